"""The loop over the points of a sweep, and its result. The command line shares both."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from ...analytic.aliases import Record
from ...analytic.deadline import share_of_time
from ...analytic.models.kinds import Event, Network
from ...analytic.result import Result, point_text
from ..tables.table import Table
from . import describe
from .check_result import Check, joined
from .comparison import interrupted
from .steady_result import Steady
from .study_result import Probabilities, StudyResult, filled
from .variants import Variant, naming

Found = Result | Check | Steady
Row = TypeVar("Row", Result, Steady)


class _Points(StudyResult, Generic[Row]):
    """A sequence of results, each of which has its point as `sweep`."""

    results: tuple[Row, ...]

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> Row:
        return self.results[index]

    @property
    def complete(self) -> bool:
        return all(result.complete for result in self.results)

    @property
    @abstractmethod
    def warnings(self) -> list[str]: ...

    def to_dict(self) -> Record:
        """The sweep as `--json` prints it."""
        return {"results": [result.to_dict() for result in self.results]}

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *map(filled, self.warnings)])


@dataclass(frozen=True, repr=False)
class Sweep(_Points[Result], Probabilities):
    """What `sweep` gives. It is also a sequence of its results.

    Parameters
    ----------
    results
        Each has its point as `sweep`, unless the level or the scale was swept.
    check
        Where `check` was run, all its findings together; and otherwise None.
    question
        What was asked, for any level or scale, if there are several.

    Examples
    --------
    >>> found = rn.sweep(*rn.load("feedback", level=20), {"p": [0.1, 0.2]}, rn.exact, digits=3)
    >>> found[1]
    8.57e-10 (level 20, p = 0.2, exact, converged)
    """

    results: tuple[Result, ...]
    check: Check | None = None
    question: str = ""

    @property
    def complete(self) -> bool:
        return self.check.complete if self.check else super().complete

    @property
    def warnings(self) -> list[str]:
        return describe.warnings(self.results)

    def to_dict(self) -> Record:
        """The sweep as `--json` prints it."""
        return self.check.to_dict() if self.check else super().to_dict()

    def paragraphs(self) -> list[str | Table]:
        if self.check:
            return self.check.paragraphs()
        table = describe.results_table(self.results)
        remarks = list(map(filled, describe.remarks(self.results)))
        return [filled(self.question or self.results[0].question), replace(table, notes=remarks)]


@dataclass(frozen=True, repr=False)
class SteadySweep(_Points[Steady]):
    """What `sweep` gives when it runs `steady`: a sequence of `Steady`."""

    results: tuple[Steady, ...]

    @property
    def warnings(self) -> list[str]:
        return [f"{point_text(x.sweep)}: {warning}" for x in self.results for warning in x.warnings]

    @property
    def remarks(self) -> list[str]:
        """What each method in the table stands for."""
        return list(dict.fromkeys(f"{found.method}: {found.remark}" for found in self.results))

    def table(self) -> Table:
        headers = [*(self.results[0].sweep or ()), *self.results[0].headers, "method"]
        rows = (
            [*map(str, (found.sweep or {}).values()), *row.cells(), found.method]
            for found in self.results
            for row in found.rows
        )
        return Table.of("", headers, rows)

    def records(self) -> list[Record]:
        """One for each point and station. Its first key is what was swept."""
        return [
            {f"swept {key}" if key in row else key: x for key, x in (found.sweep or {}).items()}
            | row
            for found in self.results
            for row in found.records()
        ]

    def paragraphs(self) -> list[str | Table]:
        return [filled(self.results[0].question), self.table(), filled(*self.remarks)]


def in_turn(
    variants: Sequence[Variant],
    compute: Callable[[Network, Event | None], Found],
    shares_time: bool = True,
) -> Iterator[Found]:
    """Yield the result at each point, and stop after one that Ctrl-C interrupted.

    Simulations share the time left equally. An exact solve has no partial result, so without
    `shares_time` each point may take all of it.
    """
    for done, (point, network, event) in enumerate(variants):
        with naming(point), share_of_time(len(variants) - done if shares_time else 1):
            found = compute(network, event)
        yield found
        if isinstance(found, Steady):
            if found.interrupted:
                return
        elif interrupted(found.results if isinstance(found, Check) else [found]):
            return


def gathered(
    network: Network, variants: Sequence[Variant], found: Sequence[Found]
) -> Sweep | SteadySweep:
    """The sweep so far, from the results of its first variants. `network` is the unchanged one."""
    pairs = [(variant.point, one) for variant, one in zip(variants, found)]
    if steady := tuple(replace(x, sweep=point) for point, x in pairs if isinstance(x, Steady)):
        return SteadySweep(steady)
    checks = [(point, x) for point, x in pairs if isinstance(x, Check)]
    check = joined(network, checks) if checks else None
    results = tuple(replace(x, sweep=point) for point, x in pairs if isinstance(x, Result))
    results = check.results if check else results
    _, first, event = variants[0]
    question = ""
    if event and results and any(variant.event != event for variant in variants):
        question = describe.event_text(first, event, results[0].quantity)
    return Sweep(results, check, question)
