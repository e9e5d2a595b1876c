"""What the reproduction of each paper is made of."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from ...analytic.clock import Progress
from ...analytic.result import Result
from ..claims.levels import simulated
from ..figures.chart import Chart
from ..table import Table, percent

_QUICK = 250  # times fewer replications
_MOST_DISTANCE = 3


@dataclass(frozen=True)
class Figure:
    title: str
    charts: Sequence[Chart]


Exhibit = tuple[str, Table | Figure]
"""The stem of its files, and its content."""


@dataclass
class Study:
    """The runs for one paper. Each has a seed of its own, and a fixed number of replications."""

    seed: int
    quick: bool
    progress: Progress
    runs: int = 0

    def next_seed(self) -> int:
        self.runs += 1
        return self.seed * 10**9 + self.runs * 10**5

    def count(self, replications: int, fewest: int = 2000) -> int:
        return (
            max(replications // _QUICK, min(replications, fewest)) if self.quick else replications
        )

    def run(
        self, network: Any, event: Any, method: str, replications: int, **options: Any
    ) -> Result:
        settings = {"replications": self.count(replications), "seed": self.next_seed()}
        return simulated(network, event, method, progress=self.progress, **settings, **options)


def printed(paper: str) -> Any:
    """A paper's numbers. Decimals stay text, so that they show the digits that were printed."""
    return json.loads(Path(__file__).with_name(f"{paper}.json").read_text("utf-8"), parse_float=str)


def misprint(text: str | None, truth: Any, relative_error: float = 0) -> str:
    """How a printed value differs from the truth, if its rounding and error do not explain it."""
    if text is None or truth is None:
        return ""
    value = Decimal(text)
    truth = float(truth)
    rounding = 0.5 * 10.0 ** int(value.as_tuple().exponent)
    gap = float(value) - truth
    if abs(gap) <= rounding + _MOST_DISTANCE * relative_error * float(value):
        return ""
    if not 0.5 < float(value) / truth < 2:
        factor = max(float(value) / truth, truth / float(value))
        return f"print is {factor:.1f} times too {'large' if gap > 0 else 'small'}"
    return f"print is {percent(abs(gap) / truth)} {'high' if gap > 0 else 'low'}"


def remark(fault: str, ours: Result, truth: Any) -> str:
    """The note of a row: on the print, and on our own run where that is in doubt."""
    notes = [fault, "our run warns of its weights" * bool(ours.warnings)]
    if truth is not None and ours.probability and ours.relative_error:
        distance = float(ours.probability / truth - 1) / ours.relative_error
        notes.append(f"ours is {distance:+.1f} standard errors off" * (abs(distance) > 3))
    return "; ".join(filter(None, notes))
