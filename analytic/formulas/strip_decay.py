"""How the levels of a half strip decay, in doubles: which class of phases sets the rate.

Each class has its own root z, and the least is the chain's. If it is alone and its class has the
period 1, then z**N times the chance to reach the level N has a limit. The right eigenvector v of
the tilted generator A(z) is above 0 in the phases that lead to that class.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..chain.strip import PhaseClass, Strip
from ..errors import NotApplicable
from .requirement import NEARLY_TIED
from .solved import Blocks, HalfStrip


@dataclass(frozen=True, eq=False)
class Decay:
    """`roots` has each class in which the level can climb, with its root; the least is first."""

    strip: Strip
    numbers: HalfStrip
    roots: list[tuple[float, PhaseClass]]

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, strip: Strip) -> "Decay":
        """Raises `NotApplicable` unless high levels are exponentially unlikely."""
        blocks = Blocks.of(strip, lambda move: float(move.rate))
        numbers = blocks.solver()
        if not np.isfinite(numbers.descent).all():
            raise NotApplicable("in some phases the level neither rises nor falls for good")
        roots = [(float(numbers.root), strip.classes[0])]
        if len(strip.classes) > 1:
            roots = [(float(blocks.among(x.phases).solver().root), x) for x in strip.classes]
        roots = sorted(pair for pair in roots if math.isfinite(pair[0]))
        if not roots:
            raise NotApplicable("the level cannot keep rising")
        if roots[0][0] < 1 + NEARLY_TIED:
            raise NotApplicable("far from 0, the level does not drift down")
        if not numbers.factors[0] > 0:
            numbers = replace(blocks, unit=roots[0][1].phases[0]).solver()
        return cls(strip, numbers, roots)

    @property
    def root(self) -> float:
        return self.roots[0][0]

    @property
    def period(self) -> int:
        return self.roots[0][1].period

    @property
    def is_tied(self) -> bool:
        return any(other < self.root * (1 + NEARLY_TIED) for other, _ in self.roots[1:])

    @property
    @np.errstate(all="ignore")
    def why_no_tilt(self) -> str | None:
        """Under the tilt, no way to a high level may have the chance 0."""
        if self.is_tied:
            return "two classes of phases have the same decay"
        if not (self.numbers.factors[self.strip.entered] > 0).all():
            return "some phases in which the level rises do not lead to those that set the decay"
        return None

    @np.errstate(all="ignore")
    def require_stop(self) -> None:
        """That a run ends, and that the start leads to the class that sets the decay."""
        start = self.numbers.harmonic[0, 0] if self.strip.lows else 0.0
        if not np.isfinite(start):
            raise NotApplicable("a run may never stop, or takes longer than doubles can hold")
        if not start > 0:
            raise NotApplicable("the start does not lead to the phases that climb most easily")
