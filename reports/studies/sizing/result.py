"""What `size` gives, and how it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from ....analytic.aliases import Precise, Record
from ....analytic.decimals import WIDE, decimal, public
from ....analytic.frames import frame_of_results
from ....analytic.models.fields import set_fields
from ....analytic.models.overflow import Level
from ....analytic.result import Result, point_text
from ...tables.table import Table
from ..describe import results_table
from ..exact_or_simulated import DIGITS
from ..study_result import StudyResult, filled

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, repr=False)
class Size(StudyResult):
    """What `size` gives.

    Parameters
    ----------
    level, below
        The answer, and the probability that was asked for. Where the level was not varied, it is
        the event's. For a fluid network it is a real number, per unit of scale.
    vary, value
        What was searched for, "level", "buffer", "servers" or a key, and the answer in every case.
        For several keys, it is the cost of the cheapest mix.
    mix
        With costs: the answer for each key. JSON has it as "values".
    interval
        Where a real value rests on estimates or on fits, the range in which it lies.
    values
        That value for each result.
    buffers, keep_buffer
        Where the servers were varied: the buffer that the answer needs at each station of the
        target that has one, jobs in service included; and whether those are the model's own.
    certain, complete, warnings
        The answer rests on two values: at the answer, and one step below it. `complete` is False if
        one fell short of its precision. `certain` is False then too, and if one has a warning, or
        an interval that straddles `below`.
    is_largest
        Whether a lower value is the rarer one, as for arrivals, and the answer the largest.
    remark
        More about the answer, such as how far it is from the model's own value.
    results
        The values that led to the answer, by level.
    mean_time_between_overflows
        The long-run mean time between busy periods that reach the level, in a stable network. It
        is None unless the level of a queueing network was varied, in a busy period.

    Examples
    --------
    >>> found = rn.size(*rn.load("feedback"), below=1e-9)
    >>> found.certain, found.probability < 1e-9
    (True, True)
    """

    level: Level | float
    below: Precise
    certain: bool
    results: tuple[Result, ...]
    mean_time_between_overflows: Precise | None
    warnings: tuple[str, ...]
    vary: str = "level"
    value: int | float = 0
    values: tuple[int | float, ...] = ()
    buffers: Mapping[str, int] = field(default_factory=dict, hash=False)
    keep_buffer: bool = False
    complete: bool = True
    is_largest: bool = False
    mix: Mapping[str, int] = field(default_factory=dict, hash=False)
    interval: tuple[float, float] | None = None
    remark: str = ""

    def __post_init__(self) -> None:
        if not self.value:  # a program for release 0.1.0 gives the level alone
            set_fields(
                self, value=self.level, values=tuple(result.level for result in self.results)
            )

    @property
    def probability(self) -> Precise:
        """The probability at the answer. It is 0 if the event cannot happen there."""
        found = (x for value, x in zip(self.values, self.results) if value == self.value)
        return next((result.probability for result in found), public(WIDE.zero))

    def to_dict(self) -> Record:
        time = self.mean_time_between_overflows
        return {
            "level": self.level,
            "vary": self.vary,
            "value": self.value,
            "below": decimal(self.below, DIGITS),
            "probability": decimal(self.probability, DIGITS),
            "certain": self.certain,
            "mean_time_between_overflows": time and decimal(time, self._digits),
            "warnings": list(self.warnings),
            "complete": self.complete,
            "buffers": dict(self.buffers),
            **({"values": dict(self.mix), "cost": self.value} if self.mix else {}),
            **({"interval": list(self.interval)} if self.interval else {}),
            "results": [
                result.to_dict() | {"value": value}
                for value, result in zip(self.values, self.results)
            ],
        }

    def records(self) -> list[Record]:
        """The answer as one row, with a column for each buffer."""
        row = {key: x for key, x in self.to_dict().items() if not isinstance(x, list | dict)}
        buffers = {f"{name}.buffer": places for name, places in self.buffers.items()}
        return [row | buffers | dict(self.mix)]

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each value that was tried."""
        return frame_of_results(self.to_dict()["results"])

    @property
    def _digits(self) -> int:
        return DIGITS if all(result.guarantee for result in self.results) else 3

    def paragraphs(self) -> list[str | Table]:
        what = "number of servers" if self.vary == "servers" else self.vary
        is_late = any(x.latency is not None or "wait" in x.details for x in self.results)
        goal = "a share of late jobs" if is_late else "an overflow probability"
        goal += f" of at most {decimal(self.below, 3)}"
        answer = f"{self.value} is the {'largest' if self.is_largest else 'smallest'} {what}"
        if self.mix:
            answer = f"{point_text(self.mix)} is the cheapest mix, at a cost of {self.value:g},"
        lines = [filled(f"{answer} with {goal}.")]
        if self.interval:
            lines.append("Its 95% interval is from {:.4g} to {:.4g}.".format(*self.interval))
        lines += [filled(self.remark)] if self.remark else []
        if self.buffers:
            sizes = " and ".join(f"{places} at {name}" for name, places in self.buffers.items())
            said = (
                f"That is with a buffer of {sizes}, jobs in service included: the waiting room is "
                "kept, so the buffer changes with the servers. --keep-buffer holds it fixed."
            )
            if self.keep_buffer:
                said = f"The buffer stays {sizes}, jobs in service included."
            lines.append(filled(said))
        if time := self.mean_time_between_overflows:
            lines.append(
                f"The mean time between overflows is {decimal(time, min(self._digits, 4))}."
            )
        if not self.results:
            return ["\n".join(lines)]
        table = results_table(self.results)
        if not self.mix:
            skipped = int(self.results[0].has_rarity)
            rows = [[str(value), *row[skipped:]] for value, row in zip(self.values, table.rows)]
            table = replace(table, headers=[self.vary, *table.headers[skipped:]], rows=rows)
        asked = dict(zip(self.values, self.results)).get(self.value, self.results[-1]).question
        return ["\n".join(lines), filled(asked), table]
