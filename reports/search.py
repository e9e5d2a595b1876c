"""The search for the smallest whole number at which an overflow is rare enough."""

import math
from abc import ABC, abstractmethod
from functools import partial

from ..analytic.aliases import Precise
from ..analytic.clock import Progress
from ..analytic.decimals import WIDE
from ..analytic.errors import NotApplicable, TooLarge
from ..analytic.exact.solve import exact
from ..analytic.models.kinds import Event, Network
from ..analytic.models.overflow import Overflow
from ..analytic.models.station_reading import MAX_LEVEL
from ..analytic.process.problem import Problem
from ..analytic.result import Result
from ..simulate import auto
from ..simulate.engine.settings import Settings
from ..simulate.estimate import estimate
from .comparison import interrupted, is_under_floor

ROUGH_ERROR = 0.1
BLIND_STEP = 8  # where nothing tells how far to go
_MEMORY = 0.25  # GiB; a larger system is quicker to simulate
_QUICK_MEMORY = 0.01
_SHARPER_ERROR = 0.002  # for a value whose interval straddles the target
_CLEAR = 5  # standard errors from the target, beyond which a rough value settles its side
_MOST_SECANT_STEPS = 30  # and then it bisects


class Search(ABC):
    """The secant method on the logarithm of the probability. `values` keeps what it has found."""

    what = "level"
    digits = 10
    most_sharpened = 4
    unsolved: tuple[type[NotApplicable | TooLarge], ...] = (TooLarge,)  # these lead to an estimate

    def __init__(
        self, least: int, most: int, below: Precise, settings: Settings, progress: Progress
    ) -> None:
        self.least = least
        self.most = most
        self.below = below
        self.settings = settings
        self.progress = progress
        self.values: dict[int, Result] = {}
        self._rough: set[int] = set()  # those of the values that are

    @abstractmethod
    def model(self, value: int) -> tuple[Network, Event]:
        """With this value of what is searched for."""

    @abstractmethod
    def first_guess(self) -> int: ...

    @abstractmethod
    def require_decay(self, low: int, guess: float) -> None:
        """Raise an error if no value above `low` can do. `guess` is where the secant points."""

    def shown(self, value: int) -> int | float:
        """The value as the user reads it."""
        return value

    def value(self, network: Network, event: Event, rel_error: float | None = None) -> Result:
        """Exact where the system is small, and otherwise estimated."""
        try:
            return self._solved(network, event)
        except self.unsolved:
            settings = self.settings.copy()
            if rel_error:
                settings["rel_error"] = rel_error
                settings.pop("replications", None)
            result = estimate(network, event, progress=self.progress, **settings)
        if interrupted([result]):
            raise KeyboardInterrupt
        if is_under_floor(result):
            raise TooLarge(
                field="below",
                cause="near the answer the system is too large to solve, and simulation fails.",
                fix=result.warnings[0],
            )
        if not result.probability:
            raise TooLarge(
                field="below",
                cause="near the answer the system is too large to solve, and no overflow was seen.",
                fix="Raise --max-seconds.",
            )
        return result

    def _solved(self, network: Network, event: Event) -> Result:
        """On a horizon a large system takes minutes, where some estimates take a moment."""
        solve = partial(exact, network, event, self.digits, progress=self.progress)
        if isinstance(event, Overflow) and event.has_horizon:
            try:
                return solve(max_memory=_QUICK_MEMORY)
            except TooLarge:
                if auto.has_quick_method(Problem.of(network, event)):
                    raise
        return solve(max_memory=_MEMORY)

    def straddles(self, level: int) -> bool:
        interval = self.values[level].interval if level in self.values else None
        if interval is None:
            return False
        low, high = interval
        return bool(low <= self.below < high)

    def run(self) -> int:
        too_likely = self.least - 1
        rare_enough = self.most + 1
        level = self.first_guess()
        sharpened = set()
        while True:
            while rare_enough - too_likely > 1:
                level = min(max(level, too_likely + 1), rare_enough - 1, MAX_LEVEL)
                self._place(level)
                if self._excess(level) > 0:
                    too_likely = level
                else:
                    rare_enough = level
                level = self._next_guess(too_likely, rare_enough)
            if rare_enough in self._rough:
                self._find(rare_enough)
            ends = (too_likely, rare_enough)
            doubtful = [n for n in ends if self.straddles(n) and n not in sharpened]
            if not doubtful or len(sharpened) >= self.most_sharpened or self._precision_is_given:
                return rare_enough
            for level in doubtful:
                sharpened.add(level)
                self._find(level, _SHARPER_ERROR)
            likely = [n for n in self.values if self._excess(n) > 0]
            too_likely = max(likely, default=self.least - 1)
            rare_enough = min((n for n in self.values if n > too_likely), default=self.most + 1)

    @property
    def _precision_is_given(self) -> bool:
        return bool(self.settings.get("rel_error") or self.settings.get("replications"))

    def _find(self, level: int, rel_error: float | None = None) -> None:
        self.values[level] = self.value(*self.model(level), rel_error)
        self._rough.discard(level)

    def _place(self, level: int) -> None:
        """Find a value, well enough to tell on which side of the target it lies."""
        self._find(level, None if self._precision_is_given else ROUGH_ERROR)
        found = self.values[level]
        if found.guarantee or self._precision_is_given:
            return
        if abs(self._excess(level)) > _CLEAR * ROUGH_ERROR and not found.warnings:
            self._rough.add(level)
        else:
            self._find(level)

    def _excess(self, level: int) -> float:
        """The logarithm of the probability over the target. A tie within the digits counts as 0."""
        excess = float(WIDE.log(self.values[level].probability / self.below))
        return 0.0 if abs(excess) < 10.0 ** -(self.digits + 1) else excess

    def _next_guess(self, low: int, high: int) -> int:
        """Where the line through the two values nearest the target meets it."""
        nearest, *others = sorted(self.values, key=lambda n: abs(self._excess(n)))
        if not others:
            stride = max(1, nearest // 50)
            return nearest + stride if nearest == low else nearest - stride
        slope = (self._excess(others[0]) - self._excess(nearest)) / (others[0] - nearest)
        guess = nearest - self._excess(nearest) / slope if slope < 0 else math.inf
        if high <= self.most:
            is_usable = low - 1 < guess < high + 1 and len(self.values) < _MOST_SECANT_STEPS
            return math.ceil(guess) if is_usable else (low + high) // 2
        self.require_decay(low, guess)
        return math.ceil(min(guess, 4 * low + BLIND_STEP))
