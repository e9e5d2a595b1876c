"""The constant of an overflow probability's leading term, from exact values at rising levels.

Divided by its geometric decay, the probability is a polynomial in the level N, up to terms that are
exponentially small. The degree is one less than the number of bottlenecks. The leading coefficient
is found by Richardson extrapolation in 1/N, at ever higher levels until it converges.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import sympy

from ..clock import stopwatch
from ..decimals import public
from ..errors import InputError
from ..formulas.requirement import DIGITS
from ..formulas.richardson import interpolate
from ..problems.problem import Problem
from . import queues
from .linear.solver import ChainSolver

_LEAST_DIGITS = 3  # fewer are not reported
_MOST_DIGITS = 9  # with the solver's guard digits, what one solve in doubles gives
_FIRST_DIGITS = math.ceil(_MOST_DIGITS / 2)  # the rest would take about twice the level
_FEW_STATES = 10_000  # a larger chain is solved for the first digits only
_MOST_MEMORY = 0.5  # GiB
_GROWTH = 1.6  # from one level to the next, which multiplies the correct digits by as much


class Limit(NamedTuple):
    """`value` has only the `digits` that have converged. `level` is the highest one solved."""

    value: sympy.Float
    level: int
    solver: str
    digits: int = 0


class _OutOfTime(Exception):
    pass


def leading_coefficient(
    problem: Problem,
    unit: Callable[[sympy.Integer], sympy.Expr],
    power: int,
    convergence_rate: float,
    seconds: float,
    is_next: bool = False,
) -> Limit | None:
    """The limit of the probability over unit(N) * N**power, or None if it does not converge.

    With `is_next` it is the coefficient of N**(power - 1) instead, over that limit.

    The terms beyond the polynomial are O(exp(-convergence_rate * N)).
    """
    if convergence_rate <= 0:
        return None
    servers = int(problem.servers[~problem.is_delay].sum())
    # Start where those terms allow the fewest digits that are reported: exp(-2) is about a digit.
    past_servers = math.ceil(2 * _LEAST_DIGITS / convergence_rate)
    level = problem.level_range.least + servers + past_servers
    with stopwatch() as spent:

        def progress(task: str, share: float | None) -> None:
            if spent() > seconds:
                raise _OutOfTime

        def converge(level: int, digits: int) -> tuple[Limit | None, int]:
            """The limit to at most these digits, and the most states that it took."""
            # The extrapolation loses about a digit with each order.
            solver = ChainSolver(digits + power + 3 * is_next, False, _MOST_MEMORY, progress)
            near = partial(_near, problem, unit, power, is_next, solver)
            return _converged(near, level, digits), max(solver.sizes, default=0)

        rough, states = converge(level, _FIRST_DIGITS)
        if rough is None or states > _FEW_STATES:
            return rough
        fine, _ = converge(rough.level, _MOST_DIGITS)
        return fine if fine and fine.digits > rough.digits else rough


def _converged(near: Callable[[int], Limit], level: int, wanted: int) -> Limit | None:
    """Raise the level until `wanted` digits converge, or the time or the memory is used up."""
    previous = None
    best = None
    while best is None or best.digits < wanted:
        try:
            found = near(level)
        except (_OutOfTime, InputError):  # such as a system that is too large
            break
        digits = min(_converged_digits(previous, found.value), wanted)
        if digits >= _LEAST_DIGITS:
            rounded = sympy.Float(str(found.value.evalf(digits)), digits)
            best = found._replace(value=rounded, digits=digits)
        previous = found.value
        level = math.ceil(_GROWTH * level)
    return best


def _near(
    problem: Problem,
    unit: Callable[[sympy.Integer], sympy.Expr],
    power: int,
    is_next: bool,
    solver: ChainSolver,
    level: int,
) -> Limit:
    """The extrapolation from this level, and from `power` evenly spaced ones above it."""
    step = max(1, level // (4 * max(power, 1)))
    levels = [level + k * step for k in range(power + 1)]
    events = [replace(problem.event, level=n) for n in levels]
    results = [queues.solve(Problem.of(problem.network, event), solver) for event in events]
    ratios = [
        sympy.Float(result.probability, DIGITS) / unit(sympy.S(n)) / n**power
        for n, result in zip(levels, results)
    ]
    (value,) = interpolate(levels, ratios, DIGITS)
    if is_next:
        rests = [n * (x / sympy.Float(public(value), DIGITS) - 1) for n, x in zip(levels, ratios)]
        (value,) = interpolate(levels[1:], rests[1:], DIGITS)
    return Limit(sympy.Float(public(value), DIGITS), levels[-1], results[-1].details["solver"])


def _converged_digits(previous: sympy.Float | None, value: sympy.Float) -> int:
    """One fewer than the digits that did not change, since the remainder may decay slowly."""
    if previous is None or value == 0:
        return 0
    change = max(float(abs(previous / value - 1)), 1e-300)
    return math.floor(-math.log10(change)) - 1
