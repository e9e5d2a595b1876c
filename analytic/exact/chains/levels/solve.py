"""A first passage or a long-run share, for a chain with one long variable and few other states.

Both are the ratio of two gains that a run expects. In the long run, a run is one cycle from the
start back to it. The cost grows with the logarithm of the level or the buffer.
"""

import math
from typing import NamedTuple

import flint
import gmpy2
import numpy as np
from flint import arb_mat

from ....chain.chain import UNBOUNDED
from ....chain.expressions import Fault
from ....chain.problem import ChainProblem
from ....chain.truncation import truncated
from ....errors import NoAnswer, TooLarge
from ....precision import bits_for, flint_precision, from_ball, to_ball, wide
from ...linear.refinement import Bracket
from ...linear.region import Region
from ...linear.solver import ChainSolver
from ..starts import reachable
from ..stationary import unstable
from . import cyclic_reduction
from .cyclic_reduction import Link, Rung, Side
from .ladder import Ladder, TooManyPhases

_WANTED, _WHOLE, _AT_LIMIT, _ENDED = _GAINS = range(4)
_SPARE_BITS = 24  # for the number of eliminations, and two guard digits
_FAR = 2**34  # beyond the level, the truncation of an unbounded variable

# Nanoseconds of the sparse solvers: for each state, and for each GiB that a caller allows.
_PASSAGE_WORK, _LONG_RUN_WORK, _WORK_PER_GIB = 2e3, 1e4, 4e10
_USUAL_ELIMINATIONS = 2 * _FAR.bit_length()
_SLIGHT_MEMORY = 0.02  # GiB; a system that is solved in a fraction of a second


class _Far(NamedTuple):
    """The rates at which the last stretch is crossed, and whether nothing is gained within it."""

    up: flint.arb
    down: flint.arb
    is_idle: bool


def bracket(problem: ChainProblem, solver: ChainSolver, has_rival: bool = True) -> Bracket | None:
    """None if the chain has another shape, or if its rivals, the sparse solvers, are quicker."""
    if (ladder := _ladder(problem, solver.max_memory, has_rival)) is None:
        return None
    solver.count(size := _size(ladder))
    needed = bits_for(solver.digits) + (size + _FAR).bit_length() + _SPARE_BITS
    bits = needed + 2 * _FAR.bit_length() + max(map(len, ladder.moves.values()))
    try:
        with flint_precision(bits):
            gains, far = _gains(ladder, needed, solver)
            value = gains[_WANTED] / gains[_WHOLE]
    except ZeroDivisionError:  # as where a run can be trapped
        return None
    if not (value > 0 and value.rel_accuracy_bits() > bits_for(solver.digits + 2)):
        return None
    if ladder.is_truncated:
        is_long_run, at_limit = problem.query.long_run, gains[_AT_LIMIT]
        if is_long_run and at_limit * _FAR**2 > gains[_WHOLE] and not problem.facts.loss_converges:
            raise unstable(NoAnswer)
        is_rare = at_limit * _FAR * 10**solver.digits < gains[_WANTED]
        if is_long_run and not (is_rare and far.up * _FAR < far.down):
            return None
        escapes = far.is_idle and far.down * _FAR**2 * 10**solver.digits < far.up * value
        if not (is_rare or (escapes and not solver.prove)):
            return None
    if not value > flint.arb(2) ** gmpy2.context().emin * 10**solver.digits * 2**bits:
        raise TooLarge(
            field="event.level",
            cause="the probability is below 1e-300000000, the smallest that can be held.",
            fix="Lower the level or the buffer.",
        )
    with wide(bits):
        middle = from_ball(value)
        error = middle / 10 ** (solver.digits + 1)
        return Bracket(middle - error, middle + error)


def memory_of_rival(problem: ChainProblem, gibibytes: float) -> float:
    """What the sparse solvers may take before they give way.

    How deep a first passage must truncate the long variable is not known beforehand, and where a
    run can drift away, no truncation is deep enough.
    """
    if problem.query.has_horizon or not problem.is_unbounded.any():
        return gibibytes
    if (shape := _shape(problem)) is None:
        return gibibytes
    return min(gibibytes, max(shape.work(_USUAL_ELIMINATIONS) / _WORK_PER_GIB, _SLIGHT_MEMORY))


class _Shape(NamedTuple):
    """`states` are about those of the sparse solvers, and `phases` those of a rung."""

    ladder: Ladder
    states: float
    phases: float

    def work(self, eliminations: float) -> float:
        """As measured: the searches for phases and thresholds; then Python's part, and FLINT's."""
        searches = 2e6 + 3e7 * len(self.ladder.expressions)
        return searches + eliminations * (1e5 + 4e3 * self.phases**2 + 110 * self.phases**3)


def _shape(problem: ChainProblem) -> _Shape | None:
    chain, query, is_unbounded = problem.chain, problem.query, problem.is_unbounded
    if query.within is not None or is_unbounded.sum() > 1:
        return None
    if query.is_stationary and not query.long_run:
        return None
    # The sparse solvers truncate soon after the level, if the variable has one.
    level = np.maximum(query.overflowing_jobs * (query.weights > 0), chain.thresholds)
    level = np.maximum(level, query.initial)
    limits = np.where(is_unbounded, level, chain.tops)
    groups = 0 * query.groups if query.long_run else query.groups
    region = reachable(problem, chain, query.stop, Region(groups, query.level, limits))
    reach = np.where(is_unbounded, np.minimum(level + _FAR, UNBOUNDED // 2), region.reach)
    limits = np.where(is_unbounded, reach, chain.tops)
    finite = truncated(chain, limits, problem.facts.loss_converges)
    ladder = Ladder(finite, query, reach, is_truncated=bool(is_unbounded.any()))
    if not ladder.has_rungs or ladder.reach[ladder.variable] >= UNBOUNDED:
        return None
    if ladder.is_truncated and not is_unbounded[ladder.variable]:
        return None
    states = math.exp(min(region.log_count(), 100))
    return _Shape(ladder, states, states / (region.reach[ladder.variable] + 1) * ladder.height)


def _ladder(problem: ChainProblem, gibibytes: float, has_rival: bool) -> Ladder | None:
    if (shape := _shape(problem)) is None:
        return None
    ladder, states, phases = shape
    each = _LONG_RUN_WORK if problem.query.long_run else _PASSAGE_WORK

    def pays(eliminations: float, states: float) -> bool:
        rival = states * each if has_rival else math.inf
        return shape.work(eliminations) <= min(rival, gibibytes * _WORK_PER_GIB)

    if not pays(1, states):  # which needs no search for thresholds
        return None
    if ladder.is_truncated:  # the chain's own thresholds were a rough bound
        states = min(states, ladder.plain_from / ladder.height * phases)
    if not pays(ladder.eliminations, states):
        return None
    try:
        ladder.explore(most_phases=2 * phases + 10)
    except (TooManyPhases, Fault):  # which may lie in a phase that its rung never has
        return None
    return ladder


def _size(ladder: Ladder) -> int:
    """The states, up to the last rung that is unlike its neighbours, if the ladder is truncated."""
    sizes = [(len(phases), ladder.stretches[k].rungs) for k, phases in ladder.moves.items()]
    return sum(phases * rungs for phases, rungs in sizes if 2 * rungs * ladder.height < _FAR)


def _gains(ladder: Ladder, bits: int, solver: ChainSolver) -> tuple[list[flint.arb], _Far]:
    """Those that a run expects."""
    far = _Far(flint.arb(0), flint.arb(1), is_idle=False)
    numbers = range(min(ladder.moves), max(ladder.moves) + 1)
    rungs, links, start = [], [_link(ladder, numbers[0] - 1, numbers[0])], 0
    for number in numbers:
        solver.progress("reducing the levels", (number - numbers[0]) / len(numbers))
        start = len(rungs) if number == ladder.start[0] else start
        rungs.append(_rung(ladder, number))
        if (count := ladder.stretches[number].rungs) > 1:
            link = _link(ladder, number, number)
            links.append(cyclic_reduction.repeated(link, rungs[-1], count - 1, bits))
            up, down = (sum(side.across.entries(), flint.arb(0)) for side in links[-1])
            far = _Far(up, down, all(row[_WANTED] == 0 for row in rungs[-1].gains.tolist()))
            rungs.append(rungs[-1])
        links.append(_link(ladder, number, number + 1))
    totals = cyclic_reduction.totals(rungs, links, start, bits)
    return [totals[0, gain] for gain in _GAINS], far  # the start is its rung's first phase


def _rates(ladder: Ladder, number: int, climb: int, reached: int) -> arb_mat:
    """Of the moves from one stretch that climb so far, to the phases of a stretch."""
    sources = ladder.moves.get(number, {})
    places = {phase: place for place, phase in enumerate(ladder.moves.get(reached, {}))}
    rates = arb_mat(len(sources), len(places))
    for source, moves in enumerate(sources.values()):
        for move in moves:
            if move.climb == climb and not _ends(ladder, reached, move.phase):
                rates[source, places[move.phase or ()]] += to_ball(move.rate)
    return rates


def _ends(ladder: Ladder, reached: int, phase: tuple[int, ...] | None) -> bool:
    return phase is None or (ladder.query.long_run and (reached, phase) == ladder.start)


def _link(ladder: Ladder, lower: int, upper: int) -> Link:
    up, down = _rates(ladder, lower, 1, upper), _rates(ladder, upper, -1, lower)
    return Link(Side.direct(up, len(_GAINS)), Side.direct(down, len(_GAINS)))


def _rung(ladder: Ladder, number: int) -> Rung:
    query = ladder.query
    is_high = query.is_reached(ladder.states(number)) & (query.long_run and not query.counts)
    gains = []
    for moves, high in zip(ladder.moves[number].values(), is_high.tolist()):
        counted = sum((x.rate * x.counted for x in moves), gmpy2.mpq(0)) / query.per
        ended = sum(
            (x.rate for x in moves if _ends(ladder, number + x.climb, x.phase)), 0 * counted
        )
        at_limit = int(ladder.is_truncated and number >= len(ladder.stretches) - 2)
        if not query.long_run:  # a run ends there as soon as it would move
            at_limit *= sum((x.rate for x in moves), 0 * counted)
            ended += at_limit
        whole = 1 if query.long_run else ended
        gains.append([to_ball(gmpy2.mpq(x)) for x in (counted + high, whole, at_limit, ended)])
    return Rung(_rates(ladder, number, 0, number), arb_mat(gains))
