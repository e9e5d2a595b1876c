"""What the reproductions of the papers share: seeded runs, printed numbers, and notes on them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from ...analytic.aliases import Precise, Record
from ...analytic.clock import Progress
from ...analytic.files.model_file import load
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.kinds import Event, Network
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.fluid_problem import FluidProblem
from ...analytic.problems.problem import Problem
from ...analytic.result import Result
from ..claims.simulation import simulated
from ..figures.style import Panel
from ..tables.table import Table, interval, percent

_QUICK = 250  # times fewer replications
_MOST_DISTANCE = 3  # standard errors, beyond which a row gets a note


@dataclass(frozen=True)
class Figure:
    title: str
    charts: Sequence[Panel]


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
        """The paper's replications, or far fewer for a quick run."""
        if not self.quick:
            return replications
        return max(replications // _QUICK, min(replications, fewest))

    def run(
        self, network: Network, event: Event, method: str, replications: int, cut: int | None = None
    ) -> Result:
        count = self.count(replications)
        return simulated(network, event, method, count, self.next_seed(), self.progress, cut)


def printed(paper: str) -> Record:
    """A paper's numbers. Decimals stay text, so that they show the digits that were printed."""
    return json.loads(Path(__file__).with_name(f"{paper}.json").read_text("utf-8"), parse_float=str)


def misprint(
    text: str | None, truth: Precise | None, relative_error: float = 0, subject: str = "print"
) -> str:
    """How a printed value differs from the truth, if its rounding and error do not explain it."""
    if text is None or truth is None:
        return ""
    value = float(text)
    true = float(truth)
    rounding = 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent)
    gap = value - true
    if abs(gap) <= rounding + _MOST_DISTANCE * relative_error * value:
        return ""
    if not 0.5 < value / true < 2:
        factor = max(value / true, true / value)
        return f"{subject} is {factor:.1f} times too {'large' if gap > 0 else 'small'}"
    return f"{subject} is {percent(abs(gap) / true)} {'high' if gap > 0 else 'low'}"


def remark(fault: str, ours: Result, truth: Precise | None) -> str:
    """A row's note: `fault` in the printed value, and any doubt about our own run."""
    notes = [fault] if fault else []
    if ours.warnings:
        notes.append("our run warns of its weights")
    if truth is not None and ours.probability and ours.relative_error:
        distance = float(ours.probability / truth - 1) / ours.relative_error
        if abs(distance) > _MOST_DISTANCE:
            notes.append(f"ours is {distance:+.1f} standard errors off")
    return "; ".join(notes)


def shown(ours: Result) -> list[object]:
    """The cells of our own estimate: its value, its interval and its relative error."""
    return [ours, interval(ours), percent(ours.relative_error)]


def inefficiency(result: Result) -> float | None:
    """The work-normalised relative variance: the steps times the squared relative error."""
    return (result.steps or 0) * (result.relative_error or 0) ** 2 or None


def queueing_example(name: str, **event: object) -> tuple[QueueingNetwork, Overflow]:
    problem = Problem.of(
        *load(name, parameters=None, encoding=None, sheet=None, property=None, **event)
    )
    return problem.network, problem.event


def fluid_example(name: str) -> FluidProblem:
    network, event = load(name)
    assert isinstance(network, FluidNetwork)
    return FluidProblem.of(network, event)
