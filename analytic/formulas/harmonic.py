"""The harmonic function h of a half strip, in doubles: the change of measure of the method `tilt`.

It is 0 at the stop, and tends to z**level v(phase) far out. Multiply each rate by h(after) /
h(before). The total rate of every state stays as it is, no run stops, and a path's likelihood ratio
is h at its start over h at its end. So that ratio is bounded, and so is the relative error. The
plain tilt by z**level v(phase) is not harmonic in the low states, and its variance can be infinite.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..chain.problem import ChainProblem
from ..chain.strip import STOP
from ..chain.strip_search import find_strip
from ..errors import NotApplicable
from .strip_decay import Decay

_CONVERGED = 1e-13  # the relative change from one rung to the next, beyond their growth
_MOST_ENTRIES = 2e6  # rungs times the moves of one
_LEAST_START = 1e-200  # so that an h which underflows to 0 hides no share of the probability


@dataclass(frozen=True, eq=False)
class Harmonic:
    """`rungs[k]` is h in the rung k + 1, over growth**k. The last stands for all further ones.

    Levels count from the strip's bottom, and `level` is that of the overflow.
    """

    decay: Decay
    lows: np.ndarray
    rungs: np.ndarray
    level: int

    @classmethod
    def of(cls, problem: ChainProblem) -> "Harmonic":
        query = problem.query
        if query.start is None:
            raise NotApplicable("it needs an empty or a fixed start")
        strip = find_strip(problem.chain, query)
        if query.level < strip.bottom:
            raise NotApplicable(
                f"it needs a level of {strip.bottom} or more, where rates are constant"
            )
        decay = Decay.of(strip)
        decay.require_stop()
        if decay.why_no_tilt:
            raise NotApplicable(decay.why_no_tilt)
        numbers, level = decay.numbers, query.level - strip.bottom
        found = cls(decay, numbers.harmonic[:, 0], _rungs(decay, level // strip.height + 2), level)
        if found.lows[0] < _LEAST_START or found.log_bound == math.inf:
            raise NotApplicable("the tilt gives no chance to some way to overflow")
        return found

    @property
    def log_growth(self) -> float:
        """From rung to rung."""
        return self.decay.strip.height * math.log(self.decay.root)

    def log_at(self, rungs: np.ndarray, places: np.ndarray) -> np.ndarray:
        """log h, for rungs and places as `Strip.places` gives them."""
        far = self.rungs[(rungs - 1).clip(0, len(self.rungs) - 1), np.where(rungs > 0, places, 0)]
        low = np.append(self.lows, 0)[np.where(rungs > 0, STOP, places)]
        with np.errstate(divide="ignore"):
            return np.where(rungs > 0, np.log(far) + (rungs - 1) * self.log_growth, np.log(low))

    def log_values(self, states: np.ndarray) -> np.ndarray:
        return self.log_at(*self.decay.strip.places(states))

    @property
    def log_bound(self) -> float:
        """Of the likelihood ratio: h at the start, over its least at an overflow."""
        strip = self.decay.strip
        count = len(strip.phases)
        ends = {(k, move.destination) for move in strip.far for k in range(move.rise)}
        entries = (divmod(move.destination - len(self.lows), count) for move in strip.near)
        ends |= {(offset - self.level, phase) for offset, phase in entries if offset >= self.level}
        overshoots, phases = np.array(list(ends)).T
        rungs, offsets = np.divmod(self.level + overshoots, strip.height)
        return math.log(self.lows[0]) - float(
            self.log_at(rungs + 1, offsets * count + phases).min()
        )

    @property
    def relative_variance(self) -> float:
        """Of the likelihood ratio, in the limit of a high level."""
        numbers = self.decay.numbers
        is_reached = (numbers.arrival_law > 0) & (numbers.tilt[:, 0] > 0)
        law, tilt = numbers.arrival_law[is_reached], numbers.tilt[is_reached, 0]
        return float((law @ tilt) * (law @ (1 / tilt)) / law.sum() ** 2 - 1)


def _rungs(decay: Decay, most: int) -> np.ndarray:
    """From a rung, a run first comes to the one below, or is reset, or never comes down."""
    numbers, strip = decay.numbers, decay.strip
    growth = decay.root**strip.height
    lows = np.append(numbers.harmonic, 0)
    escape, resets = numbers.escape[:, 0], numbers.resets @ lows
    rungs = [numbers.returns @ lows + escape]
    while len(rungs) < most:
        resets = resets / growth
        rungs.append(numbers.descent @ rungs[-1] / growth + resets + escape)
        if (abs(rungs[-1] - rungs[-2]) <= _CONVERGED * rungs[-1]).all():
            break
        if len(rungs) * strip.height * (len(strip.far) + len(strip.leaving)) > _MOST_ENTRIES:
            raise NotApplicable("the decay is so slow that the tilt's table would be too large")
    return np.array(rungs)
