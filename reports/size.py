"""`size`: the smallest level whose overflow probability is at most a target."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from ..analytic.clock import Progress, silent
from ..analytic.errors import InputError, TooLarge
from ..analytic.exact.solve import exact
from ..analytic.formulas.product_form import ProductForm, offered_loads
from ..analytic.models.numbers import number
from ..analytic.models.queueing import MAX_LEVEL, Overflow, QueueingNetwork
from ..analytic.process.problem import Problem
from ..analytic.process.transitions import UNBOUNDED
from ..analytic.result import Result, context, decimal, public
from ..simulate.estimate import estimate
from .check import interrupted, is_under_floor
from .describe import results_table

_MP = context(30)
_MEMORY = 0.25  # GiB; a larger system is quicker to simulate


@dataclass(frozen=True, repr=False)
class Size:
    """`level` is the answer, and `results` are the values that led to it, by level.

    `certain` is False if an interval straddles the target. `mean_time_between_overflows` is the
    long-run mean time between the busy periods that reach the level, in a stable network.
    """

    level: int
    below: Any
    certain: bool
    results: tuple[Result, ...]
    mean_time_between_overflows: Any
    warnings: tuple[str, ...]

    @property
    def probability(self) -> Any:
        """At `level`. It is 0 if the buffers cannot hold that much."""
        return next(
            (r.probability for r in self.results if r.level == self.level), public(_MP.zero)
        )

    def to_dict(self) -> dict[str, Any]:
        time = self.mean_time_between_overflows
        return {
            "level": self.level,
            "below": decimal(self.below, 10),
            "probability": decimal(self.probability, 10),
            "certain": self.certain,
            "mean_time_between_overflows": time and decimal(time, self._digits),
            "warnings": list(self.warnings),
            "results": [result.to_dict() for result in self.results],
        }

    @property
    def _digits(self) -> int:
        return 10 if all(result.guarantee for result in self.results) else 3

    def __repr__(self) -> str:
        lines = [
            f"{self.level} is the smallest level with an overflow probability of at most "
            f"{decimal(self.below, 3)}."
        ]
        if time := self.mean_time_between_overflows:
            lines.append(
                f"The mean time between overflows is {decimal(time, min(self._digits, 4))}."
            )
        return "\n".join(lines + ["", results_table(self.results).text()] * bool(self.results))


def size(
    network: QueueingNetwork,
    event: Overflow | None = None,
    below: Any = 1e-9,
    *,
    progress: Progress = silent,
    **settings: Any,
) -> Size:
    """Search from the decay rate's guess. The event's own level plays no part.

    Values are exact where the system is small, and otherwise estimated with `settings`.
    """
    if not isinstance(network, QueueingNetwork):
        raise InputError(
            field="model",
            cause="size is for queueing networks.",
            fix="Give a model with a [network] table.",
        )
    if event is not None and not isinstance(event, Overflow):
        below = event
        event = None
    target = number(below, "below")
    if not (target.is_Rational and 0 < target < 1):
        raise InputError(
            field="below",
            cause=f"{below} is not between 0 and 1.",
            fix="Give a probability such as 1e-9.",
        )
    search = _Search(
        network, event or Overflow(1), _MP.mpf(target.p) / target.q, progress, settings
    )
    level = search.run()
    doubtful = [n for n in (level - 1, level) if search.straddles(n)]
    warnings = [
        w for n in (level - 1, level) if n in search.values for w in search.values[n].warnings
    ]
    warnings += [
        f"At level {n} the interval straddles the target, so the answer may be a little "
        f"{'higher' if n == level else 'lower'}. A smaller --rel-error may settle it."
        for n in doubtful
    ]
    if level > search.most:
        warnings.append(
            f"The target holds at most {search.most} jobs, so level {level} is never reached."
        )
    results = tuple(search.values[n] for n in sorted(search.values))
    return Size(
        level, public(search.below), not doubtful, results, search.mean_time(level), tuple(warnings)
    )


class _Search:
    def __init__(
        self,
        network: QueueingNetwork,
        event: Overflow,
        below: Any,
        progress: Progress,
        settings: dict[str, Any],
    ) -> None:
        self.network = network
        self.event = event
        self.below = below
        self.progress = progress
        self.settings = {key: value for key, value in settings.items() if value is not None}
        self.values: dict[int, Result] = {}
        self.problem = Problem.of(network, event, any_level=True)
        self.least, self.most = self.problem.level_range

    def _value(self, event: Overflow, **settings: Any) -> Result:
        try:
            return exact(self.network, event, 10, max_memory=_MEMORY, progress=self.progress)
        except TooLarge:
            result = estimate(
                self.network, event, progress=self.progress, **self.settings | settings
            )
        if interrupted([result]):
            raise KeyboardInterrupt
        if is_under_floor(result):
            raise TooLarge(
                field="below",
                cause=f"at level {event.level} the system is too large to solve, and simulation "
                "fails.",
                fix=f"{result.warnings[0]}",
            )
        if not result.probability:
            raise TooLarge(
                field="below",
                cause=f"no overflow was seen at level {event.level}.",
                fix="Raise --max-seconds.",
            )
        return result

    def straddles(self, level: int) -> bool:
        ends = self.values[level].interval if level in self.values else None
        return bool(ends and ends[0] <= self.below < ends[1])

    def _excess(self, level: int) -> float:
        """The logarithm of the probability over the target. A tie within the digits counts as 0."""
        excess = float(_MP.log(self.values[level].probability / self.below))
        return 0.0 if abs(excess) < 1e-11 else excess

    def run(self) -> int:
        low = self.least - 1  # too likely, and rare enough
        high = self.most + 1
        level = self._guess()
        sharpened = set()
        while True:
            while high - low > 1:
                level = min(max(level, low + 1), high - 1, MAX_LEVEL)
                self.values[level] = self._value(dataclasses.replace(self.event, level=level))
                low, high = (level, high) if self._excess(level) > 0 else (low, level)
                level = self._next(low, high)
            near = [n for n in (low, high) if self.straddles(n) and n not in sharpened]
            if not near or len(sharpened) >= 4 or "rel_error" in self.settings:
                return high
            for level in near:
                sharpened.add(level)
                self.values[level] = self._value(
                    dataclasses.replace(self.event, level=level), rel_error=0.002
                )
            low = max((n for n in self.values if self._excess(n) > 0), default=self.least - 1)
            high = min((n for n in self.values if n > low), default=self.most + 1)

    def _guess(self) -> int:
        problem = self.problem
        law = ProductForm.find(problem, ignore_buffers=True)
        if law is None:
            return self.least + 8
        log_decay = max(map(law.log_decay, problem.question.groups)) * float(
            problem.question.per_level
        )
        # In heavy traffic the decay is slow to set in, and the guess would be far too high.
        return math.ceil(min(float(_MP.log(self.below)) / log_decay, 2 / self.below))

    def _next(self, low: int, high: int) -> int:
        """Where the line through the two values nearest the target meets it."""
        near = sorted(self.values, key=lambda n: abs(self._excess(n)))[:2]
        if len(near) == 1:
            return near[0] + (1 if near[0] == low else -1) * max(1, near[0] // 50)
        slope = (self._excess(near[1]) - self._excess(near[0])) / (near[1] - near[0])
        guess = near[0] - self._excess(near[0]) / slope if slope < 0 else math.inf
        if high <= self.most:
            return (
                math.ceil(guess)
                if low - 1 < guess < high + 1 and len(self.values) < 30
                else (low + high) // 2
            )
        if low >= MAX_LEVEL or (guess > 1000 * low and low > 30 and self._is_overloaded()):
            raise InputError(
                field="below",
                cause=f"the probability stays near {self.values[low].text()} however high the "
                "level, since the network is overloaded.",
                fix="Lower its loads.",
            )
        return math.ceil(min(guess, 4 * low + 8))

    def _is_overloaded(self) -> bool:
        offered = offered_loads(self.problem)
        return any(
            load > 1 and room == UNBOUNDED for load, room in zip(offered, self.problem.buffers)
        )

    def mean_time(self, level: int) -> Any:
        start = "empty" if self.event.until == "network-empty" else "stationary"
        typical = dataclasses.replace(self.event, level=level, start=start)
        try:
            log_rate = ProductForm(
                Problem.of(self.network, typical, any_level=True)
            ).log_busy_periods
        except InputError:
            return None
        result = self.values[level] if self.problem.question.regenerates else self._value(typical)
        return public(1 / (_MP.exp(log_rate) * result.probability))
