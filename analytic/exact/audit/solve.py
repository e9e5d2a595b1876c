"""The audit of one estimator at one level, with its unbounded variables truncated.

A path that passes a limit counts as 0, so a truncation can only lower each moment. Digits that
stand do not yet show that the second moment is finite. It may still diverge in three ways:

- by paths that go ever further out, with a share that is tiny but grows. So the share of the paths
  that touch a limit must be falling.
- by long paths that only a wider truncation has room for. Confining a walk with steps of size j to
  d values costs at most about (π j / d)**2 / 2 in each step, so the sum must stay finite with every
  weight raised by that much.
- far out, where rates that keep changing have other values. `far_out` looks there.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import mpmath
import numpy as np
import sympy

from ...aliases import Precise
from ...chain.chain import Transition
from ...chain.doubles import require_comparable_rates
from ...chain.expressions import is_rational
from ...chain.facts import Facts, Hints
from ...chain.faults import naming_faults
from ...chain.measured import MeasuredChain
from ...chain.problem import ChainProblem
from ...clock import Progress, silent
from ...decimals import from_log
from ...errors import TooLarge, unreachable_target
from ..chains.symbolic import small_space
from ..linear.exploration import Reachable, TooManyStates
from ..linear.region import Region
from ..linear.sparse import Stalled
from ..linear.state_space import TRUNCATED, StateSpace
from . import elimination
from .far_out import FarOut, far_out
from .jump_chain import JumpChain
from .moments import INFINITY, ROOT, Conditioned, Exactly, importance_sampling
from .path_sums import PathSums, path_sums

DOUBLE_DIGITS = 12  # more need mpmath
_FEWEST_DIGITS = 6  # with which doubles are content, where more were asked for
_FIRST_DEPTH = 8
_DEEPER = 1.6
_FAR = 100  # units beyond twice every threshold, from where on the rates are taken to repeat
_BYTES_PER_STATE = 2500
_PROBABILITY, _VARIANCE, _STEPS = range(3)  # their places in an `Exactly`
_MOST_FOR_STEPS = 100_000  # states, beyond which no truncation is deepened for the steps alone
_GROWS = "Every truncation has a finite second moment, but that grows geometrically with its depth."
_DIVERGES = "The rates keep changing, and far beyond the truncation the second moment diverges."
_UNSURE = (
    "The rates keep changing beyond the truncation, and some likelihood ratios rise. The second "
    "moment was not seen to diverge there, but it may."
)


class Solution(NamedTuple):
    """`has_room` says whether the second moment is still finite with its weights so much higher.

    `sampled` is the jump chain of importance sampling, if it is truncated and that moment finite.
    """

    values: Exactly
    edge_share: float = 0.0  # the visits to the limits, of a path drawn by its share in that moment
    has_room: Callable[[float], bool] = lambda log_rise: True
    sampled: JumpChain | None = None


class Audited(NamedTuple):
    """Unless it `has_steps`, they are a lower bound. All values are if it `is_lower_bound`."""

    values: Exactly
    jumps: JumpChain
    doubts: tuple[str, ...] = ()
    is_lower_bound: bool = False
    has_steps: bool = True


@dataclass(frozen=True)
class Auditor:
    """`max_memory` is in GiB."""

    digits: int = 10
    in_mpmath: bool = False
    max_memory: float = 4
    progress: Progress = silent

    def sampling(self, jumps: JumpChain, given: Conditioned | None = None) -> Solution:
        """Of importance sampling. mpmath takes over where doubles have too few digits."""
        jumps.require_unbiased()
        given = given or Conditioned(jumps)
        try:
            second = given.moment(jumps.log_q)
            found = Solution(importance_sampling(given, jumps, second))
            if second and jumps.is_truncated:
                found = _with_edges(found, given, jumps, second)
        except Stalled:
            found = None
        wants_doubles = not self.in_mpmath and self.digits <= DOUBLE_DIGITS
        allowed = 10.0 ** -min(self.digits, _FEWEST_DIGITS)
        if found and wants_doubles and found.values.error < allowed:
            return found
        try:
            values = elimination.in_mpmath(jumps, self.digits, self.progress)
        except TooLarge as error:
            if self.in_mpmath:
                raise
            why = "has too few digits" if self.digits > DOUBLE_DIGITS else "is too ill-conditioned"
            cause = f"double precision {why} here, and {error.cause}"
            raise TooLarge(field="event.level", cause=cause, fix="Lower the level.") from None
        return found._replace(values=values) if found else Solution(values)

    def audit(
        self,
        measured: MeasuredChain,
        solve: Callable[[JumpChain], Solution] | None = None,
        probability: Callable[[], Precise] | None = None,
    ) -> Audited:
        """`solve` takes the place of `sampling`, on each truncation of the numeric chain.

        Once the variance is infinite, no truncation is deepened for what `probability` can give.
        """
        solve = solve or self.sampling
        require_comparable_rates(measured.chain)
        chain, query = measured.chain, measured.query
        problem = ChainProblem(chain, query, Facts(), Hints(chain, query))
        is_unbounded = problem.is_unbounded
        reach = _last_threshold(measured, problem) if is_unbounded.any() else 0
        floors = dict.fromkeys(np.flatnonzero(is_unbounded).tolist(), reach + 1)
        depth = reach + _FIRST_DEPTH
        history: list[Solution] = []
        last = None
        while True:
            limits = np.where(is_unbounded, query.initial + depth, chain.tops)
            is_far = depth > 2 * reach + _FAR
            try:
                jumps = JumpChain.of(measured, self._space(measured, limits))
                self.progress(f"solving {jumps.space.size:,} states", None)
                if jumps.is_on_the_way[ROOT]:
                    history.append(solve(jumps))
                elif is_far or not jumps.is_truncated:
                    raise unreachable_target()
            except TooLarge:
                if last is None:
                    raise
                return _unsettled(last, is_unbounded)
            if history:
                last = Audited(history[-1].values, jumps)
                room = sum((math.pi * chain.largest_change(v) / depth) ** 2 / 2 for v in floors)
                if not jumps.is_truncated:
                    return last
                if is_far and _diverges(history):
                    last = _as_infinite(last, _GROWS)
                has_steps = self._stands(history, _STEPS)
                is_deep = is_far and jumps.space.size > _MOST_FOR_STEPS
                if (has_steps or is_deep) and self._has_moment(last, history, room):
                    last = last._replace(has_steps=has_steps)
                    if self._stands(history, _PROBABILITY):
                        return _seen_from_afar(last, history[-1], floors)
                    with suppress(TooLarge):
                        if probability:
                            values = last.values._replace(probability=probability())
                            return last._replace(values=values)
                    probability = None
            depth = math.ceil(_DEEPER * depth)

    def _has_moment(self, last: Audited, history: list[Solution], room: float) -> bool:
        """Whether the second moment is infinite, or needs no deeper truncation."""
        if mpmath.isinf(last.values.relative_variance):
            return True
        if not (self._stands(history, _PROBABILITY) and self._stands(history, _VARIANCE)):
            return False
        before, now = history[-2:]
        return not room or (now.edge_share <= before.edge_share and now.has_room(room))

    def _stands(self, history: list[Solution], part: int) -> bool:
        if len(history) < 2:
            return False
        before, now = (solution.values for solution in history[-2:])
        allowed = max(10.0**-self.digits, 2 * (now.error + before.error))
        floor = allowed**2 if part == _VARIANCE else 0  # a relative variance may be 0
        old, new = before[part], now[part]
        return old == new or (
            INFINITY not in (old, new) and abs(new - old) <= allowed * new + floor
        )

    def _space(self, measured: MeasuredChain, limits: np.ndarray) -> StateSpace:
        chain, query = measured.chain, measured.query
        most = self.max_memory * 2**30 / _BYTES_PER_STATE
        region = Region(query.groups, query.level, limits)
        try:
            if not query.is_stationary:
                start = {"chain": chain, "stop": query.stop, "root": query.initial}
                leading = range(len(limits))
                region = Reachable(
                    **vars(region), **start, leading=leading, is_filled=False, most=most
                )
            elif region.log_count() > math.log(most):
                raise TooManyStates
            with naming_faults(chain):
                return StateSpace.build(chain, query.stop, region)
        except TooManyStates:
            raise TooLarge(
                field="event.level",
                cause=f"the audit needs more than {self.max_memory:g} GiB (--max-memory).",
                fix="Lower the level.",
            ) from None


def _diverges(history: list[Solution]) -> bool:
    """Whether the second moment's logarithm grows as the depth does."""
    moments = (x.probability**2 * (1 + x.relative_variance) for x, *_ in history[-4:])
    logs = [float(mpmath.log(moment)) for moment in moments]
    rises = np.diff([log for log in logs if log < math.inf])
    is_linear = len(rises) == 3 and (rises[1:] > 0.95 * _DEEPER * rises[:-1]).all()
    return bool(is_linear and rises[0] > 1)


def _last_threshold(measured: MeasuredChain, problem: ChainProblem) -> int:
    """The largest value at which a rate, the measure or the target may change its behaviour."""
    chain = measured.chain
    rows = [Transition("", sympy.S.One, {}, factor=x) for x in measured.expressions]
    return max(int(chain.with_rows([*chain.rows, *rows]).thresholds.max()), problem.climb)


def _with_edges(
    found: Solution, given: Conditioned, jumps: JumpChain, second: PathSums
) -> Solution:
    at_edge = jumps.moves.sources[jumps.moves.targets == jumps.space.size + TRUNCATED]
    is_at_edge = np.isin(given.nodes, at_edge) & (given.nodes != jumps.root)
    weights = given.log_weights(jumps.log_q)

    def has_room(log_rise: float) -> bool:
        try:
            return bool(path_sums(given.graph, weights + log_rise, given.log_ends, second.logs))
        except Stalled:
            return False

    return found._replace(
        edge_share=float(second.visits(ROOT)[is_at_edge].sum()), has_room=has_room, sampled=jumps
    )


def _as_infinite(last: Audited, why: str) -> Audited:
    values = last.values._replace(relative_variance=INFINITY)
    return last._replace(values=values, doubts=(f"{why} It is taken to be infinite.",))


def _seen_from_afar(last: Audited, solution: Solution, floors: dict[int, int]) -> Audited:
    found = far_out(solution.sampled, floors) if solution.sampled and floors else FarOut.SETTLED
    if found == FarOut.DIVERGES:
        return _as_infinite(last, _DIVERGES)
    if found == FarOut.UNSURE:
        return last._replace(doubts=(_UNSURE,), is_lower_bound=True)
    return last


def _unsettled(last: Audited, is_unbounded: np.ndarray) -> Audited:
    chain, limits = last.jumps.measured.chain, last.jumps.space.region.limits
    where = ", ".join(
        f"{chain.variables[v].shown} at {limits[v]:,}" for v in np.flatnonzero(is_unbounded)
    )
    doubt = (
        f"The deepest truncation that could be solved, of {where}, was not seen to suffice. The "
        "probability, the second moment and the steps are lower bounds."
    )
    return last._replace(doubts=(*last.doubts, doubt), is_lower_bound=True)


def relative_moment(jumps: JumpChain, order: int) -> Precise:
    """That of importance sampling on these states, over the probability to that power."""
    try:
        sums = Conditioned(jumps).moment(jumps.log_q, order)
    except Stalled:  # it is on the edge of being infinite
        return INFINITY
    return from_log(sums.logs[ROOT]) if sums else INFINITY


def formulas(measured: MeasuredChain) -> Exactly:
    """The probability, the relative variance and the steps of a small system, in its parameters."""
    is_exact = measured.chain.is_rational and all(map(is_rational, measured.expressions))
    if measured.log_importance or not is_exact:
        raise elimination.not_rational()
    jumps = JumpChain.of(measured, small_space(measured.chain, measured.query))
    if not jumps.is_on_the_way[ROOT]:
        raise unreachable_target()
    jumps.require_unbiased()
    return elimination.in_the_parameters(jumps)
