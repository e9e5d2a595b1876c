"""Fitting one route's importance function h: walk under it, solve for a better one, repeat.

The walks of a poor importance function miss the states that it underrates, and so it would never
learn of them. Two things work against that. Further walks set out from states that were jolted off
the path. And walks that turned out better than the importance function expected count for more.

A route that they still miss is learnt from examples, which are paths that the weight windows found.
The first importance function imitates them. From then on they are fitted beside its own walks.
Since examples leave gaps, many short walks also set out from one move beside the states that are
least visited.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..engine.random import stream
from ..engine.seed import SET_UP_SEED
from ..engine.set_up import set_up_halt
from .chain_arrays import ChainArrays
from .equations import assemble, basis_of
from .function import ImportanceFunction, Table, importance_function
from .imitation import imitating
from .pilot import PilotSample, deviation, pilot_sample, sample_along
from .route import Route
from .shape import Shape
from .values import log_chances

_WALKS = 80  # from the start, in a round
_LEAST_STEPS = 8000  # of those walks together
_MOST_STEPS = 300_000
_ALL_STEPS = 4_000_000  # of all rounds
_MOST_ROUNDS = 40
_PATIENCE = 2  # rounds without a gain
POOR_SPREAD = 3.0
_WILD_SPREAD = 4.0
_WORSE = 1.5  # times the spread, beyond what chance explains
_LEAST_GAIN = 0.1
_AVERAGED = (2 / 3, 2 / 5)  # the shares that the last rounds take of their steps
_DAMPED = 2 / 3  # and that all take with examples, whose equations make a full step overshoot
_SMOOTHING = 0.02  # of a change, where one walk's visit counts 1
_FORGETTING = 0.2  # of the slopes that an imitation has left where no walk goes, in a round
_RIDGE = 1e-6  # the tables share their constants
_LARGEST_CHANGE = 1.5  # in one round, of the logarithm of a rate that some walk used
_LOG_MOST_FAVOUR = 1.5  # of a walk that turned out well
_EARLY = 0.3  # standard deviations, by which walks are to end before the time
_ON_TIME = 0.35  # and by which they may miss that
_HASTE = 2.5  # the least that the discount times the time of a walk may be
_HASTE_PER_STEP = 0.6  # that product never reaches the steps of the shortest walk


class Trial(NamedTuple):
    """An importance function, and what its walks from the start were like."""

    coefficients: np.ndarray
    log_chance: float  # of the start, by the importance function
    walks: PilotSample
    log_neglect: float  # of the examples' mean likelihood ratio, over the usual one of the walks

    @property
    def log_weight(self) -> float:
        """Of its route, as the likelihood ratios of its walks have it."""
        return self.log_chance + _log_mean(self.walks.residual_sums)

    @property
    def merit(self) -> float:
        """It is highest for the true h. One that misses a route has lighter walks."""
        log_usual = self.log_chance + float(np.median(self.walks.residual_sums))
        return log_usual - self.walks.spread**2 - self.log_neglect

    @property
    def is_consistent(self) -> bool:
        """Whether its walks weigh about as much as it says."""
        spread = self.walks.spread
        gap = abs(np.median(self.walks.residual_sums)) + self.log_neglect
        return gap < 1 + spread**2 and spread < _WILD_SPREAD


class PolicyIteration:
    """With a `time`, h is E exp(-discount * the time to overflow), and walks take no longer.

    A walk sets out from one of `firsts`, which are equally likely. Unless it `keeps_examples`, they
    give only the first guess.
    """

    def __init__(
        self,
        route: Route,
        arrays: ChainArrays,
        firsts: np.ndarray,
        time: float | None,
        examples: Sequence[np.ndarray] = (),
        shape: Shape | None = None,
        keeps_examples: bool = True,
    ) -> None:
        self.examples = examples
        self.route = route
        self.arrays = arrays
        self.firsts = firsts
        self.time = time
        self.discount = 0.0 if time is None else max(1 / time, route.pace)
        self.rounds = 0
        self.shape = shape or route.shape
        self._set(route.first_coefficients(self.shape))
        self._basis = basis_of(self.shape)
        self._stream = stream(SET_UP_SEED, route.group)
        self._rng = np.random.default_rng([SET_UP_SEED, route.group])
        self._length = 4.0 * route.problem.climb  # of a walk
        self._steps = 0
        if examples:
            self._follow_examples()
        self.examples = examples if keeps_examples else []
        self._is_plain = not self.examples and self.shape is not route.rich_shape
        self.trial = self._run()

    @property
    def tables(self) -> list[Table]:
        return self.shape.tables(self.coefficients)

    @property
    def can_be_enriched(self) -> bool:
        return self._is_plain and self.trial.walks.spread < math.inf and not self._is_spent

    def enrich(self) -> None:
        """Go on in the rich shape, unless that turns out worse."""
        plain = (self.shape, self.discount, self.trial)
        spread = self.trial.walks.spread
        coefficients = self.route.rich_shape.taken_over(self.shape, self.coefficients)
        self.shape = self.route.rich_shape
        self._basis = basis_of(self.shape)
        self._set(coefficients)
        self.trial = self._run()
        if self.trial.walks.spread > min(_WORSE * spread, max(spread, POOR_SPREAD)):
            self.shape, self.discount, self.trial = plain
            self._set(self.trial.coefficients)
        self._is_plain = False

    def _follow_examples(self) -> None:
        steps = np.concatenate(self.examples)
        self._length = len(steps) / len(self.examples)
        if self.time is not None:
            time = (1 / self.route.chain.leaving_rates(steps)).sum() / len(self.examples)
            self.discount = _HASTE / min(time, self.time)
        known = (self.route.chain, self.arrays, self._basis, self.examples, self.discount)
        self._set(imitating(*known, self.coefficients, self._smoothing()[0]))

    def _smoothing(self) -> tuple[np.ndarray, np.ndarray]:
        """The equations of a change before any walk is added: it is to be flat."""
        matrix = _SMOOTHING * self.shape.roughness
        matrix[np.diag_indices_from(matrix)] += _RIDGE
        return matrix, np.zeros(len(matrix))

    def _along(self, paths: Sequence[np.ndarray]) -> PilotSample:
        return sample_along(self.arrays, self.importance, self.route.group, self.discount, paths)

    def _run(self) -> Trial:
        """Improve h until that gains nothing, and then average out some of its noise."""
        best = None
        stalled = 0
        is_full_step = False
        while stalled < _PATIENCE and not self._is_spent:
            trial = self._try(effort=1)
            if best and trial.is_consistent and self._changes_discount(trial.walks):
                best = None
                continue
            if best is None or trial.merit > best.merit + _LEAST_GAIN:
                stalled = 0
            elif trial.is_consistent and (is_full_step or trial.walks.spread < 1):
                stalled += 1
            if best is None or trial.merit > best.merit:
                best = trial
            is_full_step = self._improve(trial.walks, share=_DAMPED if self.examples else 1)
        if best:
            self._set(best.coefficients)
        for share in _AVERAGED if stalled == _PATIENCE else ():
            self._improve(self._try(effort=2).walks, share)
        last = self._try(effort=1)
        if best and last.merit < best.merit - 1:
            self._set(best.coefficients)
            return best
        return last

    @property
    def _is_spent(self) -> bool:
        return bool(self.rounds >= _MOST_ROUNDS or self._steps > _ALL_STEPS or set_up_halt()[0])

    def _importance_of(self, coefficients: np.ndarray) -> ImportanceFunction:
        return importance_function(self.route.chain, [self.shape.tables(coefficients)])

    def _set(self, coefficients: np.ndarray) -> None:
        self.coefficients = coefficients
        self.importance = self._importance_of(coefficients)

    def _pilot_sample(
        self, firsts: np.ndarray, jolts: int, steps: float, longest: float
    ) -> PilotSample:
        tilted = (self.arrays, self.importance, self.route.group, self.discount)
        walks = pilot_sample(self._stream, *tilted, firsts, jolts, int(steps), int(longest))
        self._steps += len(walks.steps)
        return walks

    def _try(self, effort: int) -> Trial:
        self.rounds += 1
        logs = log_chances(self.arrays, self.importance, self.firsts)
        rng = np.random.default_rng([SET_UP_SEED, self.rounds])
        overrun = 3 if self.examples else 8  # examples show how long a walk should be
        walks = self._pilot_sample(
            firsts=rng.choice(self.firsts, 4 * effort * _WALKS, p=_defensive(logs)),
            jolts=0,
            steps=min(effort * max(_WALKS * self._length, _LEAST_STEPS), _MOST_STEPS),
            longest=min(overrun * self._length + 100, _MOST_STEPS / 4),
        )
        if not self.examples:
            self._length = float(walks.lengths.mean())
            return Trial(self.coefficients, _log_mean(logs), walks, 0.0)
        gaps = self._along(self.examples).residual_sums - np.median(walks.residual_sums)
        return Trial(self.coefficients, _log_mean(logs), walks, max(_log_mean(gaps), 0.0))

    def _improve(self, own: PilotSample, share: float) -> bool:
        """Take this share of a step, or less if that is too bold. Returns whether it was not."""
        if not len(own.steps):
            return False
        shape = self.shape
        matrix, right = self._smoothing()
        if self.examples:
            right -= _FORGETTING * matrix @ self.coefficients
            samples = [own, self._probes(own), self._neglected_examples(len(own.lengths))]
        else:
            samples = [own, self._jolted(own)]
        for walks in (walks for walks in samples if len(walks.steps)):
            self._add_equations(walks, 1 / len(own.lengths), matrix, right)
        change = np.linalg.solve(matrix, right)
        along = log_chances(self.arrays, self._importance_of(change), own.steps)
        slope = np.abs(np.diff(along))[~own.is_last[:-1]].max(initial=1e-9)
        scale = min(share, _LARGEST_CHANGE / slope)
        coefficients = self.coefficients + scale * change
        # A constant changes no rate but those of overflow, so it is taken in full.
        if len(at_overflow := along[np.cumsum(own.lengths)[own.overflowed] - 1]):
            coefficients[: shape.starts[1]] += (share - scale) * at_overflow.mean()
        self._set(coefficients)
        return scale == share

    def _jolted(self, own: PilotSample) -> PilotSample:
        """Short walks from near the importance function's own, half as much in all as those."""
        chosen = self._rng.integers(len(own.steps), size=4 * len(own.lengths))
        return self._pilot_sample(
            firsts=own.steps[chosen, :-1].astype(np.int64),
            jolts=self.route.problem.climb // 2 + 3,
            steps=len(own.steps) / 2,
            longest=min(self._length / 2, len(own.steps) / 10) + 20,
        )

    def _probes(self, own: PilotSample) -> PilotSample:
        """Each value of a variable is about as likely a start as any other that was visited."""
        steps = np.concatenate([own.steps, *self.examples[::5]])
        chances = np.full(len(steps), 1e-12)
        for values in steps[:, : self.arrays.first_sum].T:
            visits = np.bincount(values)
            count = np.count_nonzero(visits)
            chances += math.log(count) / count / visits[values]
        chosen = self._rng.choice(len(steps), 16 * len(own.lengths), p=chances / chances.sum())
        firsts = steps[chosen, :-1].astype(np.int64)
        return self._pilot_sample(
            firsts, 2, steps=2 * len(own.steps), longest=self._length / 5 + 20
        )

    def _neglected_examples(self, count: int) -> PilotSample:
        """They are drawn by their part in the variance."""
        sums = self._along(self.examples).residual_sums
        drawn = self._rng.choice(len(sums), count, p=_defensive(sums))
        return self._along([self.examples[k] for k in drawn])

    def _add_equations(
        self, walks: PilotSample, weight: float, matrix: np.ndarray, right: np.ndarray
    ) -> None:
        """A step that was taken many times is added once, with all their weight.

        Walks count by their likelihood ratios once those are close. Before, that makes it swing.
        """
        sums = walks.residual_sums
        scores = (sums - np.median(sums)) * (deviation(sums) < 1)
        favours = np.exp(np.minimum(scores, _LOG_MOST_FAVOUR))
        keys = walks.steps @ self._rng.integers(2**62, size=walks.steps.shape[1])
        _, kept, same = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(same, np.repeat(weight * favours / favours.mean(), walks.lengths))
        steps = (walks.steps[kept], weights, walks.residuals[kept])
        assemble(self.arrays.rows, self._basis, *steps, matrix, right)

    def _changes_discount(self, walks: PilotSample) -> bool:
        """By Newton's method: the mean time falls with the discount at the rate of its variance.

        Walks are not let idle before they climb, since the tables cannot tell those two apart.
        """
        if self.time is None:
            return False
        time = float(walks.times.mean())
        time_spread = math.sqrt(walks.time_variance)
        late = time + _EARLY * time_spread - self.time
        before = self.discount
        wanted = before + max(late, -time) / walks.time_variance
        if late > 0:
            wanted = max(wanted, before * time / self.time)
        if abs(late) < _ON_TIME * time_spread:
            wanted = before
        haste = min(_HASTE, _HASTE_PER_STEP * walks.lengths.mean())
        if wanted * time < haste or late <= -time:
            wanted = before if 0.8 < before * time / haste < 1.5 else haste / time
        self.discount = float(np.clip(wanted, before / 2, 5 * before))
        return self.discount != before


def _log_mean(logs: np.ndarray) -> float:
    return float(np.logaddexp.reduce(logs)) - math.log(len(logs))


def _defensive(logs: np.ndarray) -> np.ndarray:
    """Chances that are half even, and half in proportion to the exponentials."""
    return (softmax(logs) + 1 / len(logs)) / 2
