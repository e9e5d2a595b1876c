"""Exact elasticities of a chain's probability, each horizon by one adjoint solve."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, NoReturn

import gmpy2
import numpy as np
from gmpy2 import mpq

from ...aliases import Exact
from ...chain.directions import Directions
from ...chain.doubles import require_comparable_rates
from ...chain.facts import ProductLaw
from ...chain.problem import ChainProblem
from ...chain.query import Query
from ...errors import SystemTooLarge
from ...precision import log
from ..linear.solver import ChainSolver
from ..linear.sparse import Stalled
from ..linear.state_space import EMPTY, OVERFLOW, StateSpace
from . import adjoint_in_time, first_passage, stationary, transient
from .adjoint import Adjoint, Moves
from .starts import start_in, start_mass, typical_start
from .stationary import StationaryLaw
from .steppers import Doubles

DIGITS = 30  # of the arithmetic, beside those that a difference quotient of a product form loses
_CERTAIN = 1 - 1e-9
_CONVERGED = 1e-6  # the change of an elasticity, or of the probability's logarithm, that is ignored

_log = np.frompyfunc(gmpy2.log, 1, 1)


class Elasticities(NamedTuple):
    """`values` has one for each key of the directions."""

    method: str
    probability: Exact
    values: np.ndarray


def solve(directions: Directions, solver: ChainSolver) -> Elasticities:
    """Raises `SystemTooLarge` where only simulation can tell."""
    query = directions.problem.query
    require_comparable_rates(directions.problem.chain)
    with stationary.precision(replace(solver, digits=DIGITS)):
        try:
            if query.long_run:
                return _in_the_long_run(directions, solver)
            if query.within is not None:
                return _by_a_time(directions, solver)
            return _before_the_stop(directions, solver)
        except Stalled:
            _refuse("is too ill-conditioned for double precision")


def _refuse(why: str) -> NoReturn:
    raise SystemTooLarge(field="event", cause=f"the adjoint system {why}.", fix="Simulate instead.")


def _by_key(
    directions: Directions, space: StateSpace, moves: Moves, by_move: np.ndarray
) -> np.ndarray:
    """From derivatives in the logarithm of each move's rate, those in that of each key."""
    rows = space.chain.rows
    total = np.bincount(moves.rows, by_move, len(rows)) @ directions.of_rows(space.chain)
    for number, row in enumerate(rows):
        if row.factor is not None:
            own = moves.rows == number
            for key, slopes in directions.of_factor(row, space.states[moves.sources[own]]).items():
                total[key] += by_move[own] @ slopes
    return total


def _before_the_stop(directions: Directions, solver: ChainSolver) -> Elasticities:
    """Each run's end leads to a hub, and that to the next start. The probability is then a ratio
    of two long-run flows, which stays well conditioned where runs are long."""
    problem = directions.problem
    bracket, space = first_passage.solve(problem, solver)
    start = start_mass(problem, space)
    if start.overflowed == 1:
        return Elasticities("adjoint", bracket.middle, np.zeros(len(directions.keys)))
    own = Moves.of(space)
    hub = space.size
    firsts = np.append(start.inside.rows, hub + OVERFLOW)
    ends = np.append(own.targets, firsts)
    moves = Moves(
        size=hub + 1,
        sources=np.append(own.sources, np.full(len(firsts), hub)),
        targets=np.minimum(ends, hub),
        speeds=np.append(own.speeds, np.array([*start.inside.weights, start.overflowed], float)),
        rows=np.append(own.rows, np.zeros(len(firsts), np.int32)),
    )

    states = moves.only(moves.speeds > 0).reached_from(hub)
    kept = np.isin(moves.sources, states) & (moves.speeds > 0)
    moves = moves.only(kept)
    sources, targets = (np.searchsorted(states, end) for end in (moves.sources, moves.targets))
    moves = replace(moves, size=len(states), sources=sources, targets=targets)
    log_guess = problem.hints.log_weights(space.states)
    log_guess = np.append(log_guess, log_guess[start.inside.rows].max())[states]
    adjoint = Adjoint(moves, space.elimination_work, log_guess, solver.progress)
    by_move = np.zeros(len(ends))
    by_move[kept] = adjoint.of_flow(ends[kept] == hub + OVERFLOW, per=ends[kept] >= hub)

    def start_weights(law: ProductLaw) -> list[Exact]:
        mass = typical_start(law, problem.query, space)
        return [*mass.inside.weights, mass.overflowed]

    values = _by_key(directions, space, own, by_move[: -len(firsts)])
    if problem.query.is_stationary:
        values += by_move[-len(firsts) :] @ directions.of_product_form(start_weights)
    return Elasticities("adjoint", bracket.middle, values)


def _adjoint_of(law: StationaryLaw, solver: ChainSolver) -> Adjoint:
    log_guess = _log(law.chances).astype(float)
    return Adjoint(Moves.of(law.space), law.space.elimination_work, log_guess, solver.progress)


def _counted(query: Query, space: StateSpace, moves: Moves) -> np.ndarray:
    """How much each move adds to the query's counts."""
    return np.array([query.counted(row) for row in space.chain.rows])[moves.rows]


def _in_the_long_run(directions: Directions, solver: ChainSolver) -> Elasticities:
    query = directions.problem.query
    law = stationary.law_for_the_query(directions.problem, solver)
    adjoint = _adjoint_of(law, solver)
    if query.counts:
        by_move = adjoint.of_flow(_counted(query, law.space, adjoint.moves))
    else:
        by_move = adjoint.of_time(1.0 * query.is_reached(law.space.states))
    values = _by_key(directions, law.space, adjoint.moves, by_move) - directions.of_per()
    return Elasticities("adjoint", stationary.overflow_share(query, law), values)


class _Point(NamedTuple):
    """At one time: minus the logarithm of the chance of no overflow, and its derivatives."""

    hazard: float
    slopes: np.ndarray


def _by_a_time(directions: Directions, solver: ChainSolver) -> Elasticities:
    problem, query = directions.problem, directions.problem.query
    adjoint = None
    if query.is_stationary:
        bracket, law = transient.from_stationary_law(problem, solver)
        space, adjoint = law.space, _adjoint_of(law, solver)
        start = adjoint.chances
    else:
        bracket, space = transient.from_fixed_start(problem, solver)
        start = np.bincount(start_in(space, query).rows, minlength=space.size)
    probability = bracket.middle
    if probability > _CERTAIN:
        return Elasticities("adjoint", probability, np.zeros(len(directions.keys)))
    if probability < Doubles.least:
        _refuse("has a probability that is too small for double precision")

    # After the states come one for a run that has stopped, and then the overflow.
    size = space.size
    is_high = query.is_reached(space.states)
    start = np.append(start * ~is_high, 0.0)
    following = np.append(np.where(is_high, size + 1, np.arange(size)), [size + 1] * 3)
    following[size + EMPTY] = size
    moves = Moves.of(space)
    targets = np.where(_counted(query, space, moves), size + 1, following[moves.targets])
    moves = replace(moves, size=size + 1, targets=targets.astype(np.int32))
    moves = moves.only(~is_high[moves.sources] & (moves.sources != moves.targets))

    def at(time: float) -> _Point:
        if _work(moves, time) <= adjoint_in_time.MOST_WORK / 20 or not _is_small(moves):
            chances, by_move = adjoint_in_time.by_steps(moves, start, time, solver.progress)
        else:
            chances, by_move = adjoint_in_time.by_squaring(moves, start, time)
        slopes = _by_key(directions, space, moves, by_move)
        chance = float(start @ chances)
        if adjoint:
            chances = np.where(is_high, 1, chances[:size])
            chance = float(adjoint.chances @ chances)
            slopes += chance * _by_key(directions, space, adjoint.moves, adjoint.of_time(chances))
        return _Point(-math.log1p(-chance), slopes / (1 - chance))

    return Elasticities("adjoint", probability, _extended(problem, moves, at, mpq(probability)))


def _work(moves: Moves, time: float) -> float:
    return adjoint_in_time.step_rate(moves) * time * len(moves.sources)


def _is_small(moves: Moves) -> bool:
    return moves.size <= adjoint_in_time.MOST_DENSE


def _extended(
    problem: ChainProblem, moves: Moves, at: Callable[[float], _Point], probability: mpq
) -> np.ndarray:
    """Once the chain has mixed, a `_Point` is linear in the time. So double a shorter time until
    the line through the last two stands still, and leads to the known probability."""
    end = problem.query.time
    time = problem.hints.mixing_time / 2
    earlier = None
    previous = None
    while True:
        is_slow = _work(moves, time) > adjoint_in_time.MOST_WORK / 20
        if 3 * time > end or (is_slow and _is_small(moves)):
            time = end
        if _work(moves, time) > adjoint_in_time.MOST_WORK and not _is_small(moves):
            _refuse(f"has {moves.size:,} states, and takes too many steps to mix")
        point = at(time)
        if time == end:
            return point.slopes / math.expm1(point.hazard)
        if earlier and point.hazard > earlier.hazard:
            halves = 2 * (end - time) / time
            hazard = point.hazard + halves * (point.hazard - earlier.hazard)
            values = (point.slopes + halves * (point.slopes - earlier.slopes)) / math.expm1(hazard)
            is_right = abs(math.log(-math.expm1(-hazard)) - log(probability)) < 10 * _CONVERGED
            if (
                is_right
                and previous is not None
                and np.allclose(values, previous, _CONVERGED, _CONVERGED)
            ):
                return values
            previous = values
        earlier = point
        time *= 2
