"""What `steady` gives, and how it is shown."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..analytic.aliases import Precise, Record
from ..analytic.decimals import decimal
from .table import Table

_DIGITS = 10
_FOUND = {
    "product-form": "The values are exact, by the product form.",
    "exact": "The values are exact, by the balance equations.",
    "simulation": "The values are simulated, and each has its 95% interval.",
}
_HEADERS = {
    "throughput": "throughput",
    "utilisation": "utilisation",
    "mean_jobs": "mean jobs",
    "mean_time": "mean time",
    "loss_probability": "loss",
    "wait_probability": "long wait",
}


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

    def to_dict(self) -> Record:
        record = {"name": self.name, **{key: getattr(self, key) for key in _HEADERS}}
        record["loss_probability"] = decimal(self.loss_probability, _DIGITS)
        if record.pop("wait_probability") is not None:
            record["wait_probability"] = decimal(self.wait_probability, _DIGITS)
        if self.intervals:
            record["intervals"] = {key: list(ends) for key, ends in self.intervals.items()}
        return record

    def cells(self) -> list[str | None]:
        return [self.name, *map(self._cell, _HEADERS)]

    def _cell(self, key: str) -> str | None:
        value = getattr(self, key)
        if value is None or key not in self.intervals:
            return None if value is None else decimal(value, 6)
        if value == 0:
            return "none seen"
        low, high = self.intervals[key]
        return f"{decimal(value, 4)} ± {decimal(max(high - value, value - low), 2)}"


@dataclass(frozen=True, repr=False)
class Steady:
    """What `steady` gives: how each station fares in the long run.

    Parameters
    ----------
    method
        "product-form" or "exact", both good to ten digits; or "simulation".
    stations
        Each has its `name`, and these. `throughput` counts completed services. `utilisation` is the
        mean share of servers that hold a job, and None for "inf". `mean_jobs` has those in service.
        `mean_time` is per admitted visit. `loss_probability` is the share of the jobs offered
        there. `wait_probability` is the chance that an admitted job waits longer than `wait` for
        service. A simulation has the 95% `intervals` of each, by its name.
    wait, seed
        The time that was asked about, and the seed of a simulation.
    warnings, complete
        Every reason to doubt it. `complete` is False if the precision asked for was not reached.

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

    @property
    def question(self) -> str:
        asked = "In the long run, how busy and how full is each station, and what does it lose?"
        if self.wait is None:
            return asked
        return f"{asked} A long wait is one of more than {self.wait:g}."

    def table(self) -> Table:
        return Table.of("", ["station", *_HEADERS.values()], (x.cells() for x in self.stations))

    def to_dict(self) -> Record:
        """The measures as `--json` prints them."""
        return {
            "method": self.method,
            "question": self.question,
            "stations": [station.to_dict() for station in self.stations],
            "wait": self.wait,
            "seed": self.seed,
            "warnings": list(self.warnings),
            "complete": self.complete,
        }

    def __repr__(self) -> str:
        found = _FOUND[self.method] + ("" if self.seed is None else f" Seed: {self.seed}.")
        return "\n\n".join([textwrap.fill(self.question, 100), self.table().text(), found])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
