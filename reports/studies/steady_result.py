"""What `steady` gives, and how it is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...analytic.aliases import Point, Precise, Record
from ...analytic.decimals import UP, WIDE, decimal, public
from ...analytic.models.units import unit_word
from ...analytic.problems.wording import BLOCKING, HOLDING
from ..tables.table import Table
from .exact_or_simulated import DIGITS, reason_text
from .study_result import StudyResult, filled

_SHOWN_DIGITS = 6
_FOUND = {
    "product-form": "The values are exact, by the product form.",
    "exact": "The values are exact, by the balance equations.",
    "approximate": "The laws of service were fitted with phases, and each range holds the error "
    "of that.",
    "rare-losses": "The buffers are so seldom full that the product form holds, within the ranges "
    "shown. Each loss was found apart, and has its 95% interval.",
    "simulation": "The values are simulated, and each has its 95% interval.",
}
HEADERS = {
    "throughput": "throughput",
    "utilisation": "utilisation",
    "mean_jobs": "mean jobs",
    "mean_time": "mean time",
    "loss_probability": "loss",
    "wait_probability": "long wait",
    "abandon_probability": "gives up",
    "diverted_probability": "sent on",
}
_PROBABILITIES = [key for key in HEADERS if key.endswith("_probability")]
_IF_ANY = ("abandon_probability", "diverted_probability")  # in a table, their zeros are blank
_ZERO = public(WIDE.zero)


@dataclass(frozen=True)
class SteadyStation:
    """One station's long run. `Steady` says what each number means."""

    name: str
    throughput: float
    utilisation: float | None
    mean_jobs: float
    mean_time: float | None
    loss_probability: Precise
    wait_probability: Precise | None = None
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    abandon_probability: Precise = _ZERO
    diverted_probability: Precise = _ZERO
    classes: Sequence["SteadyStation"] = ()

    def to_dict(self, further: Sequence[str] = ()) -> Record:
        """With these `further` shares, even if they are 0."""
        record = {"name": self.name, **{key: getattr(self, key) for key in HEADERS}}
        for key in _PROBABILITIES:
            value = record.pop(key)
            if value is not None and (value or key in further or key not in _IF_ANY):
                record[key] = decimal(value, DIGITS)
        if self.classes:
            record["classes"] = [own.to_dict(further) for own in self.classes]
        if self.intervals:
            record["intervals"] = {key: list(ends) for key, ends in self.intervals.items()}
        return record

    def cells(self) -> list[str | None]:
        return [self.name, *map(self._cell, HEADERS)]

    def _cell(self, key: str) -> str | None:
        value = getattr(self, key)
        if value is None or key not in self.intervals:
            is_blank = value is None or (key in _IF_ANY and value == 0)
            return None if is_blank else decimal(value, _SHOWN_DIGITS)
        if value == 0:
            return "none seen"
        low, high = self.intervals[key]
        half = max(high - value, value - low)
        if low == 0:  # below the floats, `high` is 0 too
            return f"at most {decimal(max(high, value), 4, UP)}"
        if half < value / 10**_SHOWN_DIGITS:
            return decimal(value, _SHOWN_DIGITS)
        return f"{decimal(value, 4)} ± {decimal(half, 2)}"


@dataclass(frozen=True)
class SteadyVariable:
    """The long-run mean of one variable of a chain. A simulated one has a 95% interval."""

    name: str
    mean: float
    interval: tuple[float, float] | None = None

    def to_dict(self) -> Record:
        intervals = {"intervals": {"mean": list(self.interval)}} if self.interval else {}
        return {"name": self.name, "mean": self.mean} | intervals

    def cells(self) -> list[str | None]:
        if self.interval is None:
            return [self.name, f"{self.mean:.{_SHOWN_DIGITS}g}"]
        return [self.name, f"{self.mean:.4g} ± {self.interval[1] - self.mean:.2g}"]


class Percentile(NamedTuple):
    """A time, how it was found, and unless that is "exact", its 95% interval."""

    time: float
    method: str
    interval: tuple[float, float] | None = None

    def cells(self) -> list[str | None]:
        digits = _SHOWN_DIGITS if self.interval is None else 4
        ends = self.interval and " to ".join(f"{x:.4g}" for x in self.interval)
        return [f"{self.time:.{digits}g}", ends, self.method]


@dataclass(frozen=True, repr=False)
class Steady(StudyResult):
    """What `steady` gives: how each station fares in the long run.

    Parameters
    ----------
    method
        "product-form" or "exact", both good to ten digits; "approximate", by fits to laws that are
        not phases; "rare-losses"; or "simulation".
    stations
        Each has its `name`, and these. `throughput` counts completed services. `utilisation` is the
        mean share of servers that hold a job, and None for "inf". `mean_jobs` has those in service.
        `mean_time` is per admitted visit. `loss_probability`, `abandon_probability` and
        `diverted_probability` are the shares of the jobs offered there that are lost, give up, or
        find no place and are sent on. `wait_probability` is the probability that an admitted job
        is still waiting after the time `wait`. The last three methods have the 95% `intervals`
        of each, by its name. `classes` has such a record for each class, without a utilisation.
    wait, seed, time_unit
        The time that was asked about, the seed of a simulation, and the network's unit.
    warnings, complete
        Every reason to doubt it. `complete` is False if there is one.
    interrupted, sweep
        Whether Ctrl-C ended its simulation early; and in a sweep, its point.
    blocks, holds
        Whether a full station blocks the one before it, or has jobs held there. The question then
        says so.
    further
        The shares that its JSON has besides: "abandon_probability" if the network has `abandon`,
        and "diverted_probability" if it has `on_full`.
    reason
        Why "auto" gave up the exact solution, if it did.
    percentiles
        For each that was asked for, such as "99.9", its `time`, `method` and `interval`. After that
        time, the rest of the arriving jobs is still in the network. `latency` has the times alone.
    variables, start
        For a chain, in place of the stations: each has its `name`, its `mean` and, if that was
        simulated, its 95% `interval`. `start` says in words from where the chain has run.

    Examples
    --------
    >>> found = rn.steady(rn.QueueingNetwork([3], [4]))
    >>> found.method, found.stations[0].mean_jobs
    ('product-form', 3.0)
    """

    method: str
    stations: Sequence[SteadyStation]
    wait: float | None = None
    seed: int | None = None
    warnings: tuple[str, ...] = ()
    complete: bool = True
    time_unit: str | None = None
    interrupted: bool = False
    sweep: Point | None = field(default=None, compare=False)
    blocks: bool = False
    reason: str | None = None
    variables: Sequence[SteadyVariable] = ()
    start: str = ""
    holds: bool = False
    further: tuple[str, ...] = ()
    percentiles: Mapping[str, Percentile] = field(default_factory=dict, hash=False)

    @property
    def latency(self) -> dict[str, float]:
        return {name: percentile.time for name, percentile in self.percentiles.items()}

    @property
    def headers(self) -> list[str]:
        return ["variable", "mean"] if self.variables else ["station", *HEADERS.values()]

    @property
    def rows(self) -> Sequence[SteadyStation | SteadyVariable]:
        return self.variables or [
            x for station in self.stations for x in (station, *station.classes)
        ]

    @property
    def question(self) -> str:
        if self.variables:
            return f"In the long run from {self.start}, what is the mean of each variable?"
        asked = "In the long run, how busy and how full is each station, and what does it lose?"
        if self.blocks:
            asked += f" {BLOCKING}"
        if self.holds:
            asked += f" {HOLDING}"
        if self.time_unit:
            asked += f" Times are in {unit_word(self.time_unit)}s."
        if self.wait is None:
            return asked
        return f"{asked} A long wait is one of more than {self.wait:g}."

    @property
    def remark(self) -> str:
        seed = "" if self.seed is None else f" Seed: {self.seed}."
        return _FOUND[self.method] + reason_text(self.reason) + seed

    def table(self) -> Table:
        return Table.of("", self.headers, (x.cells() for x in self.rows))

    def to_dict(self) -> Record:
        """The measures as `--json` prints them."""
        return {
            "method": self.method,
            "question": self.question,
            "stations": [station.to_dict(self.further) for station in self.stations],
            **({"variables": [x.to_dict() for x in self.variables]} if self.variables else {}),
            **(self._latency_record() if self.percentiles else {}),
            "wait": self.wait,
            "time_unit": self.time_unit,
            "seed": self.seed,
            "warnings": list(self.warnings),
            "complete": self.complete,
            "sweep": self.sweep,
            "reason": self.reason,
        }

    def _latency_record(self) -> Record:
        ends = {name: list(x.interval) for name, x in self.percentiles.items() if x.interval}
        methods = {name: x.method for name, x in self.percentiles.items()}
        return {"latency": self.latency, "latency_intervals": ends, "latency_methods": methods}

    def records(self) -> list[Record]:
        """One for each station, class at a station, or variable, without intervals."""
        own = (
            x.to_dict(self.further) if isinstance(x, SteadyStation) else x.to_dict()
            for x in self.rows
        )
        latency = {f"latency_{name}": time for name, time in self.latency.items()}
        return [
            {key: x for key, x in record.items() if key not in ("intervals", "classes")} | latency
            for record in own
        ]

    def paragraphs(self) -> list[str | Table]:
        paragraphs = [filled(self.question), self.table(), filled(self.remark)]
        if not self.percentiles:
            return paragraphs
        rows = ([name, *x.cells()] for name, x in self.percentiles.items())
        unit = f" ({self.time_unit})" if self.time_unit else ""
        headers = ["percentile", f"latency{unit}", "95% interval", "method"]
        said = "The latency is the time from a job's arrival until it leaves, or is lost."
        return [*paragraphs, said, Table.of("", headers, rows)]
