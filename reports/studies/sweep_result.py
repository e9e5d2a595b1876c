"""The loop over the points of a sweep, and its result. The command line shares both."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from ...analytic.aliases import Record
from ...analytic.deadline import OutOfTime, share_of_time
from ...analytic.errors import InputError
from ...analytic.models.kinds import Event, Network
from ...analytic.result import Result, point_text
from ..tables.table import Table
from . import describe
from .audit.result import Audit
from .check_result import Check, joined
from .comparison import interrupted
from .steady_result import Steady
from .study_result import Probabilities, StudyResult, filled
from .variants import Refusal, Variant, naming

Found = Result | Check | Steady | Audit
Row = TypeVar("Row", Result, Steady, Audit)


class _Points(StudyResult, Generic[Row]):
    """A sequence of results, each of which has its point as `sweep`."""

    results: tuple[Row, ...]
    refused: tuple[Refusal, ...]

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
        return {"results": [result.to_dict() for result in self.results], **self._left_out}

    @property
    def _left_out(self) -> Record:
        refused = [{"sweep": point, "error": str(error)} for point, error in self.refused]
        return {"refused": refused} if refused else {}

    @property
    def refusal_note(self) -> str:
        if not self.refused:
            return ""
        count = len(self.refused)
        first = "1 point was left out" if count == 1 else f"{count:,} points were left out, first"
        return f"{first}: {self.refused[0].error}"

    def __repr__(self) -> str:
        notes = [*self.warnings, self.refusal_note]
        return "\n".join([super().__repr__(), *map(filled, filter(None, notes))])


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
    refused, variants
        In a grid, each point that has no answer, with its error; and the model at each point.

    Examples
    --------
    >>> found = rn.sweep(*rn.load("feedback", level=20), {"p": [0.1, 0.2]}, rn.exact, digits=3)
    >>> found[1]
    8.57e-10 (level 20, p = 0.2, exact, converged)
    """

    results: tuple[Result, ...]
    check: Check | None = None
    question: str = ""
    refused: tuple[Refusal, ...] = ()
    variants: Sequence[Variant] = field(default=(), compare=False)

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
    refused: tuple[Refusal, ...] = ()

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


@dataclass(frozen=True, repr=False)
class AuditSweep(_Points[Audit]):
    """What `sweep` gives when it runs `audit`: a sequence of `Audit`."""

    results: tuple[Audit, ...]
    refused: tuple[Refusal, ...] = ()
    variants: Sequence[Variant] = field(default=(), compare=False)

    @property
    def warnings(self) -> list[str]:
        return [warning for one in self.results for warning in one.warnings]

    def to_dict(self) -> Record:
        """The sweep as `--json` prints it. Each row has its point, and the growth there."""
        rows = [
            {"sweep": one.sweep, **row.to_dict(), **one.finding}
            for one in self.results
            for row in one
        ]
        points = [{"sweep": one.sweep, **one.finding} for one in self.results]
        return {"results": rows, "points": points, **self._left_out}

    def records(self) -> list[Record]:
        return [record for one in self.results for record in one.records()]

    def table(self) -> Table:
        """The growth stands in the last row of each point."""
        headers = [*(self.results[0].sweep or ()), *self.results[0].headers, "growth"]
        rows = (
            [*map(str, (one.sweep or {}).values()), *one.cells(row), one.growth * (row is one[-1])]
            for one in self.results
            for row in one
        )
        return Table.of("", headers, rows)

    def paragraphs(self) -> list[str | Table]:
        return [self.results[0].opening, self.table()]


AnySweep = Sweep | SteadySweep | AuditSweep


def in_turn(
    variants: Sequence[Variant],
    compute: Callable[[Network, Event | None], Found],
    shares_time: bool = True,
    may_leave_out: bool = True,
) -> Iterator[Found | Refusal]:
    """Yield the result at each point, and stop after one that Ctrl-C interrupted.

    Simulations share the time left equally. An exact solve has no partial result, so without
    `shares_time` each point may take all of it. A grid goes on past a point that is refused, if it
    `may_leave_out` any, and unless all are.
    """
    refusals: list[Refusal] = []
    for done, (point, network, event) in enumerate(variants):
        try:
            with naming(point), share_of_time(len(variants) - done if shares_time else 1):
                found = compute(network, event)
        except InputError as error:
            if not (may_leave_out and point and len(point) > 1) or isinstance(error, OutOfTime):
                raise
            refusals.append(Refusal(point, error))
            if len(refusals) == len(variants):
                raise refusals[0].error from None
            yield refusals[-1]
            continue
        yield found
        if isinstance(found, Steady) and found.interrupted:
            return
        results = found.results if isinstance(found, Check) else [found]
        if interrupted([result for result in results if isinstance(result, Result)]):
            return


def gathered(
    network: Network, variants: Sequence[Variant], found: Sequence[Found | Refusal]
) -> AnySweep:
    """The sweep so far, from the results of its first variants. `network` is the unchanged one."""
    pairs = [(variant.point, one) for variant, one in zip(variants, found)]
    refused = tuple(one for one in found if isinstance(one, Refusal))
    if steady := tuple(replace(x, sweep=point) for point, x in pairs if isinstance(x, Steady)):
        return SteadySweep(steady, refused)
    if audits := tuple(replace(x, sweep=point) for point, x in pairs if isinstance(x, Audit)):
        return AuditSweep(audits, refused, variants)
    checks = [(point, x) for point, x in pairs if isinstance(x, Check)]
    check = joined(network, checks) if checks else None
    results = tuple(replace(x, sweep=point) for point, x in pairs if isinstance(x, Result))
    results = check.results if check else results
    _, first, event = variants[0]
    question = ""
    if event and results and any(variant.event != event for variant in variants):
        question = describe.event_text(first, event, results[0].quantity)
    return Sweep(results, check, question, refused, variants)
