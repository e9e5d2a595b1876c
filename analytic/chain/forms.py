"""From SymPy expressions to the normal forms of a transition and of a query.

A condition that is no level of a weighted sum becomes one: the chain gains a derived variable,
which measures how near a state is to meeting it. So no solver needs to know of conditions.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from ..errors import InputError, unreachable_target
from ..models.branching import Choice, Least, OutOfRange, from_sympy, may_be_undefined
from .chain import UNBOUNDED, Amount, Chain, Count, Range, Transition, Variable, Workers
from .conditions import as_range, at_least, distance, linear_form, positive_part, simplified
from .expressions import state_symbol, tabulate, variables_in
from .intervals import Box, Interval, bounds
from .query import Query

_MOST_SCALE = 1000  # by which the weights of a way to the target are brought to a common level
_FARTHEST = 10**6  # of the distances from a condition that are told apart


def box_of(variables: Sequence[Variable], row: Transition | None = None) -> Box:
    """The states within the variables' ranges, and within those of the row."""
    box = [Interval(0, one.most if one.most < UNBOUNDED else math.inf) for one in variables]
    for variable, least, most in row.ranges if row else ():
        low, high = box[variable]
        box[variable] = Interval(max(low, least), min(high, most if most < UNBOUNDED else math.inf))
    return box


def transition(
    variables: Sequence[Variable],
    label: str,
    rate: sympy.Expr | int,
    change: Mapping[int, Amount],
    when: sympy.Basic = sympy.true,
    is_strict: bool = False,
) -> Transition:
    """Its expressions are in `state_symbol`s and parameters. It leaves no variable's range.

    Where it would, it cannot happen; or if it `is_strict`, that is a fault of the model.
    """
    row, others = _guarded(variables, Transition(label, sympy.S.One, {}), from_sympy(when))
    box = box_of(variables, row)
    known = {state_symbol(v): sympy.S(box[v].low) for v in row.reads if box[v].low == box[v].high}

    def plain(given: Amount) -> sympy.Expr:
        value = from_sympy(sympy.S(given))
        return value if may_be_undefined(value) else value.xreplace(known)

    for variable, amount in change.items():
        row = row.changing(variable, plain(amount))
    factors = []
    for factor in sympy.Mul.make_args(plain(rate)):
        if not variables_in(factor):
            row = row._replace(rate=row.rate * factor)
        elif row.workers is None and (workers := _as_workers(factor)):
            row = row._replace(workers=workers)
        else:
            factors.append(factor)
    factor = sympy.Mul(*factors)
    if is_strict and (stays := _stays_in_ranges(variables, row)) is not sympy.true:
        factor = Choice(stays | sympy.Eq(factor, 0), factor, OutOfRange())
    row = row._replace(factor=None if factor == 1 else factor)
    row = (row if is_strict else within_ranges(variables, row)).only_if(others)

    # To take one from a variable that has any is the work of one server.
    served = (
        x for x in row.guard if x == Range(x.variable, 1) and row.change.get(x.variable) == -1
    )
    if row.workers is None and (one := next(served, None)):
        guard = tuple(x for x in row.guard if x != one)
        return row._replace(guard=guard, workers=Workers(one.variable, 1))
    return row


def rate_anywhere(variables: Sequence[Variable], row: Transition) -> sympy.Expr:
    """The reverse: its rate as one expression, which is 0 where it cannot happen."""
    is_ample = row.workers and row.workers.most == UNBOUNDED
    multiplier = state_symbol(row.workers.variable) if row.workers and is_ample else None
    rate = row.rate * (multiplier or row.multiplier)
    guard = Transition("", 1, {}, row.guard)
    ranges = [guard.range_of(variable) for variable in {one.variable for one in row.guard}]
    return Choice(simplified(_within(ranges), box_of(variables)), rate, 0)


def within_ranges(variables: Sequence[Variable], row: Transition) -> Transition:
    """The transition where it takes no variable out of its range."""
    if row.has_constant_change:  # which needs no SymPy
        for variable, amount in row.change.items():
            _, least, most = row.range_of(variable)
            top = variables[variable].most
            if least + amount < 0:
                row = row.where(Range(variable, least=-int(amount)))
            if top < UNBOUNDED and min(most, top) + amount > top:
                row = row.where(Range(variable, most=top - int(amount)))
        is_empty = any(low > high for low, high in box_of(variables, row))
        return row.only_if(sympy.false) if is_empty else row
    row, others = _guarded(variables, row, _stays_in_ranges(variables, row))
    return row.only_if(others)


def _stays_in_ranges(variables: Sequence[Variable], row: Transition) -> sympy.Basic:
    conditions = []
    for variable, amount in row.change.items():
        after, most = state_symbol(variable) + amount, variables[variable].most
        conditions += [after >= 0, *([after <= most] if most < UNBOUNDED else [])]
    return simplified(from_sympy(sympy.And(*conditions)), box_of(variables, row))


def _guarded(
    variables: Sequence[Variable], row: Transition, when: sympy.Basic
) -> tuple[Transition, sympy.Basic]:
    """The row with the ranges that the condition holds, and the rest of that condition."""
    while True:
        parts = sympy.And.make_args(simplified(when, box_of(variables, row)))
        ranges = {part: one for part in sympy.ordered(parts) if (one := as_range(part))}
        row, when = row.where(*ranges.values()), sympy.And(*(set(parts) - ranges.keys()))
        if any(low > high for low, high in box_of(variables, row)):
            return row, sympy.false
        if not ranges:
            return row, when


def _as_workers(factor: sympy.Expr) -> Workers | None:
    variable = min(variables_in(factor))
    if factor == state_symbol(variable):
        return Workers(variable, UNBOUNDED)
    if isinstance(factor, Least) and len(factor.args) == 2:
        most, counted = factor.args
        if most.is_Integer and 0 < most < UNBOUNDED and counted == state_symbol(variable):
            return Workers(variable, int(most))
    return None


def query(
    chain: Chain,
    target: sympy.Basic | Count | frozenset[Count],
    initial: Sequence[int],
    until: sympy.Basic = sympy.false,
    *,
    within: sympy.Rational | None = None,
    long_run: bool = False,
    is_stationary: bool = False,
    usual: Sequence[list[int]] = (),
) -> tuple[Chain, Query]:
    """The query, and the chain with the derived variables that it needs.

    The target is a condition, or a transition that has one of these counts. The run stops at the
    first move from where `until` is false to where it is true. The way to the target is measured
    from as far away as the start, or any of the `usual` states.
    """
    box = box_of(chain.variables)
    state = list(initial)

    def plain(condition: sympy.Basic) -> sympy.Basic:
        return simplified(from_sympy(condition.xreplace(chain.values)), box)

    def derived(name: str, value: sympy.Expr, most: int = UNBOUNDED) -> dict[int, int]:
        nonlocal chain
        chain = chain.with_derived(name, value, most)
        state.append(_value(value, state))
        return {len(state) - 1: 1}

    stop = {}
    if (until := plain(until)) not in (sympy.true, sympy.false):
        if long_run or is_stationary:
            cause = "it needs a fixed start."
            raise InputError(field="event.until", cause=cause, fix="Leave it out.")
        weights, constant = linear_form(gap := distance(until, box)) or ({}, 0)
        is_sum = weights and min(weights.values()) > 0 and constant == 0
        stop = weights if is_sum else derived("gap", gap if weights else Least(gap, _FARTHEST))

    counts = frozenset([target]) if isinstance(target, Count) else frozenset()
    counts = target if isinstance(target, frozenset) else counts
    condition = plain(_can_count(chain, counts) if counts else target)
    if condition is sympy.false:
        raise unreachable_target()
    ways = [condition] if counts else list(sympy.ordered(sympy.Or.make_args(condition)))
    if not counts and (sums := _as_sums(ways)):
        groups, level = sums
    else:
        distances = [distance(way, box) for way in ways]
        start = state[: len(box)]
        corners = [
            start,
            [0] * len(box),
            [x if y == math.inf else y for x, (_, y) in zip(start, box)],
        ]
        corners += usual
        top = min(max(_farthest(one, box, corners) for one in distances) + 1, _FARTHEST)
        groups = [derived("progress", positive_part(top - one, box), top) for one in distances]
        # A count has a level that no state reaches, just above those in which it can happen.
        level = top + bool(counts)
        at_top = Range(len(state) - 1, least=top)
        chain = chain.with_rows(
            x.where(at_top) if counts & x.counts.keys() else x for x in chain.rows
        )

    found = Query(
        groups=np.array([_dense(weights, len(state)) for weights in groups]),
        level=level,
        stop=_dense(stop, len(state)),
        initial=np.array(state, np.int64),
        counts=counts,
        within=within,
        long_run=long_run,
    )
    if long_run or is_stationary:
        return chain, replace(found, is_stationary=True)
    if found.is_reached(found.initial[None])[0]:
        cause = "it already meets the target."
        raise InputError(field="event.start", cause=cause, fix="Change one of the two.")
    return chain, found


def _as_sums(ways: list[sympy.Basic]) -> tuple[list[dict[int, int]], int] | None:
    """Weights for each way, and one level for all, if each is the level of a weighted sum."""
    forms = [form for way in ways if (form := at_least(way)) and min(form[0].values()) > 0]
    levels = [level for _, level in forms]
    if len(forms) < len(ways) or (common := math.lcm(*levels)) > _MOST_SCALE * min(levels):
        return None
    return [{v: x * common // own for v, x in weights.items()} for weights, own in forms], common


def _farthest(distance: sympy.Expr, box: Box, corners: list[list]) -> int:
    """The largest distance; or if that is not bounded, the largest at the start or a corner."""
    if (high := bounds(distance, box).high) < math.inf:
        return int(high)
    return max(_value(distance, x) for x in corners[: 1 if may_be_undefined(distance) else None])


def _can_count(chain: Chain, counts: frozenset[Count]) -> sympy.Basic:
    """The condition that the ranges of some transition with one of these counts hold."""
    return sympy.Or(*(_within(row.ranges) for row in chain.rows if counts & row.counts.keys()))


def _within(ranges: Sequence[Range]) -> sympy.Basic:
    condition = sympy.true
    for variable, least, most in ranges:
        value = state_symbol(variable)
        condition &= (value >= least) & (value <= most if most < UNBOUNDED else sympy.true)
    return condition


def _dense(weights: dict[int, int], size: int) -> np.ndarray:
    return np.array([weights.get(variable, 0) for variable in range(size)], np.int64)


def _value(expression: sympy.Expr, state: Sequence[int] | np.ndarray) -> int:
    return int(tabulate(expression, np.array([state])).values[0])
