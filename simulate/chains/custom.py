"""Importance sampling under the model's own measure: the estimator that `audit` solves for.

An infinite variance looks finite in every sample. So a small system is audited first, and its
interval is never narrower than the exact variance allows. For a large one there is a warning.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import mpmath
import numpy as np
import sympy

from ...analytic.allocation import zeros
from ...analytic.chain import forms
from ...analytic.chain.chain import Chain, Transition, Variable
from ...analytic.chain.expressions import Fault, state_symbol
from ...analytic.chain.measured import MeasuredChain
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.row_arrays import (
    RowArrays,
    add_change,
    highest,
    multiplier,
    row_arrays,
    varies,
    weighted_sum,
)
from ...analytic.chain.scaled import ratio_of
from ...analytic.clock import imported
from ...analytic.compiled import helper, hot, kernel
from ...analytic.errors import NotApplicable, TooLarge
from ..draws.start import NO_MARGINALS, Starts, draw_start, one_job_among
from ..engine.random import draw_index
from ..engine.sampler import Kernel, Sampler, folded, halted

_AUDIT_MEMORY = 0.1  # GiB: some 40,000 states, which take about a second
_MOST_STEPS = 1e9  # of a walk, on average
_MOST_VARIANCE = 1e18  # more replications than that are never planned
_ROW_COST = 4  # in plain steps


class _Rates(NamedTuple):
    """The rows, and the constant part of each one's rate."""

    rows: RowArrays
    constants: np.ndarray


class _Walk(NamedTuple):
    """Unless the measure `is_audited`, it may give the chance 0 only to a move that stops."""

    true: _Rates
    changed: _Rates
    groups: np.ndarray
    level: int
    stop: np.ndarray
    is_audited: bool


def prepare(problem: ChainProblem, measured: MeasuredChain | None = None) -> Sampler:
    """The walk is that of `measured`, whose chain has all the variables that the model has."""
    if measured is None:
        raise NotApplicable("the model has no [measure]")
    chain, query = measured.chain, measured.query
    begin = Starts(query.initial, np.zeros(0), query.stop, NO_MARGINALS)
    if measured.law:
        begin = one_job_among(measured.law, measured.law.entries, query.stop)
    true, changed = (_rates(chain, rows) for rows in (chain.rows, _changed_rows(measured)))
    walk = _Walk(true, changed, query.groups, query.level, query.stop, is_audited=False)
    arguments = {"walk": walk, "begin": begin._replace(fixed=query.initial)}
    sampler = Sampler(
        Kernel(_walks, arguments, logs=True),
        step_cost=_ROW_COST * len(chain.rows),
        reports_variance=True,
        unproved="The system is too large to audit, and a sample cannot show that this measure's "
        "variance is finite. Audit it at lower levels.",
    )
    with suppress(TooLarge):
        sampler = _audited(sampler, walk, measured)
    return sampler


def _audited(sampler: Sampler, walk: _Walk, measured: MeasuredChain) -> Sampler:
    solve = imported("...analytic.exact.audit.solve", __package__)
    found = solve.Auditor(6, max_memory=_AUDIT_MEMORY).audit(measured)
    variance, steps = found.values.relative_variance, found.values.steps
    if steps > _MOST_STEPS:
        length = "may never end" if mpmath.isinf(steps) else f"takes {float(steps):.0e} steps"
        raise NotApplicable(f"a walk under this measure {length}")
    work = sampler.kernel.with_arguments(walk=walk._replace(is_audited=True))
    sampler = replace(sampler, kernel=work)
    if mpmath.isinf(variance):
        warning = (
            "This measure's variance is infinite, by an exact audit. So the interval means nothing."
        )
        return replace(sampler, unproved="", is_futile=True, warnings=(warning,))
    sampler = replace(sampler, least_variance=float(min(variance, _MOST_VARIANCE)))
    return sampler if found.is_lower_bound else replace(sampler, unproved="")


def _changed_rows(measured: MeasuredChain) -> list[Transition]:
    """Each has no guard, since it is read only where the true one is open. The last is for the
    moves that the measure has added."""
    rates = []
    for row, rate in zip(measured.chain.rows, measured.rates):
        rate = sympy.Rational(str(row.rate)) * row.multiplier if rate is None else rate
        if (importance := measured.importance) is not None:
            after = {state_symbol(v): state_symbol(v) + x for v, x in row.change.items()}
            rate *= ratio_of(importance.xreplace(after), importance)
        rates.append(rate)
    rates.append(sympy.Add(*(move.rate for move in measured.added)))
    return [_quick_to_read(measured.chain.variables, rate) for rate in rates]


def _quick_to_read(variables: list[Variable], rate: sympy.Expr) -> Transition:
    """In the normal form, which seldom needs the interpreter; unless that has no proper rate."""
    row = forms.transition(variables, "", rate, {})
    is_proper = row.rate.is_nonnegative and row.rate.is_finite
    return row if is_proper else Transition("", sympy.S.One, {}, factor=rate)


def _rates(chain: Chain, rows: list[Transition]) -> _Rates:
    """Always with the interpreter, so that one kernel serves every model."""
    arrays = row_arrays(chain.with_rows(rows))
    arrays = arrays._replace(code=np.zeros((0, 2))) if arrays.code is None else arrays
    return _Rates(arrays, np.array([float(row.rate) for row in rows]))


@kernel
def _walks(rng: np.ndarray, halt: np.ndarray, out: np.ndarray, walk: _Walk, begin: Starts) -> int:
    state, after = np.empty_like(begin.fixed), np.empty_like(begin.fixed)
    rates = zeros((2, len(walk.changed.constants)))
    steps = 0
    for k in range(len(out)):
        draw_start(begin, state, rng)
        out[k, 0], taken = _follow(rng, halt, walk, state, after, rates[0], rates[1])
        if math.isnan(out[k, 0]):
            raise Fault(state.copy(), "has no chance")
        steps += taken
    return steps


@helper
def _follow(
    rng: np.ndarray,
    halt: np.ndarray,
    walk: _Walk,
    state: np.ndarray,
    after: np.ndarray,
    true: np.ndarray,
    changed: np.ndarray,
) -> tuple[float, int]:
    """The logarithm of the walk's value, which is NaN where it may be biased; and its steps."""
    rows, added = walk.true.rows, len(walk.true.constants)
    log_ratio, ratio = 0.0, 1.0
    steps = 0
    while highest(walk.groups, state) < walk.level:
        can_stop = weighted_sum(walk.stop, state) > 0
        true_total = 0.0
        changed_total = changed[added] = _rate(walk.changed, added, state)
        for row in range(added):
            true[row], changed[row] = _rate(walk.true, row, state), 0.0
            if true[row] == 0 or (varies(rows, row) and not _moves(rows, row, state, after)):
                continue
            changed[row] = _rate(walk.changed, row, state)
            true_total += true[row]
            changed_total += changed[row]
            if changed[row] == 0 and not walk.is_audited:
                _moves(rows, row, state, after)
                stops = can_stop and weighted_sum(walk.stop, after) == 0
                if not stops or highest(walk.groups, after) >= walk.level:
                    return math.nan, steps
        if changed_total == 0 or halted(halt):
            return -math.inf, steps
        row = draw_index(changed, rng)
        steps += 1
        if row == added:
            return -math.inf, steps
        ratio *= (true[row] / true_total) * (changed_total / changed[row])
        log_ratio, ratio = folded(log_ratio, ratio)
        add_change(rows, row, state)
        stops = can_stop and weighted_sum(walk.stop, state) == 0
        if stops and highest(walk.groups, state) < walk.level:
            return -math.inf, steps
    return log_ratio + math.log(ratio), steps


@hot
def _rate(rates: _Rates, row: int, state: np.ndarray) -> float:
    return float(rates.constants[row]) * multiplier(rates.rows, row, state)


@hot
def _moves(rows: RowArrays, row: int, state: np.ndarray, after: np.ndarray) -> bool:
    """Whether the row changes the state. It writes the state `after` it."""
    for i in range(len(state)):
        after[i] = state[i]
    add_change(rows, row, after)
    moves = False
    for i in range(len(state)):
        moves |= after[i] != state[i]
    return moves
