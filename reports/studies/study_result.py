"""The forms that the result of every study takes: text, JSON, CSV and a pandas frame."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ...analytic.aliases import Record
from ...analytic.frames import flat, frame_of
from ..tables.table import ShownAsText, Table

if TYPE_CHECKING:
    import pandas

LINE_WIDTH = 100
_RESULT_COLUMNS = (
    *("method", "probability", "log10", "relative_error", "low", "high", "guarantee", "distance"),
    *("replications", "steps", "seconds", "seed", "warnings", "within", "long_run"),
)


class StudyResult(ShownAsText, ABC):
    """A study gives `to_dict`, `records` and `paragraphs`, from which the other forms follow."""

    @abstractmethod
    def to_dict(self) -> Record: ...

    @abstractmethod
    def records(self) -> list[Record]: ...

    @abstractmethod
    def paragraphs(self) -> Sequence[str | Table]:
        """Its text, as paragraphs and tables. Empty ones are left out."""

    def csv_rows(self) -> list[Sequence[object]]:
        """The header and the rows that `--csv` prints."""
        records = self.records()
        return [list(records[0]), *(list(record.values()) for record in records)]

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each of the `records`."""
        return frame_of(self.records())

    def __repr__(self) -> str:
        return text_of(self.paragraphs())


class Probabilities(StudyResult):
    """A study whose rows are the "results" of its JSON."""

    def records(self) -> list[Record]:
        """One for each result. In a sweep, the first key is what was swept."""
        return list(map(flat, self.to_dict()["results"]))

    def csv_rows(self) -> list[Sequence[object]]:
        results = self.to_dict()["results"]
        first = results[0] if results else {}
        columns = ["scale" if "scale" in first else "level", *_RESULT_COLUMNS]
        rows = ([*(x["sweep"] or {}).values(), *map(flat(x).get, columns)] for x in results)
        keys = (f"swept {key}" if key == columns[0] else key for key in first.get("sweep") or ())
        return [[*keys, *columns], *rows]


def text_of(blocks: Iterable[str | Table]) -> str:
    return "\n\n".join(x.text() if isinstance(x, Table) else x for x in blocks if x)


def filled(*sentences: str) -> str:
    """Start each sentence on a new line, and wrap it. A flag or a name is not split."""
    return "\n".join(textwrap.fill(text, LINE_WIDTH, break_on_hyphens=False) for text in sentences)
