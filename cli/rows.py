"""The rows of a sweep, printed as they finish, so that a run that is killed leaves them behind."""

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from . import console
from .options import Output

if TYPE_CHECKING:  # these are slow to import
    from ..analytic.models.kinds import Event, Network
    from ..reports.studies.sweep_result import AnySweep, Found
    from ..reports.studies.variants import Refusal, Variant
    from ..reports.tables.table import Table

_SLACK = 3  # characters, by which a number may be longer than those above it
_MANY = 100  # points; beyond them rows come in batches, since each batch lays out the whole table
_PATIENCE = 20  # the time between two batches, over that which one took


def print_sweep(
    variants: Sequence["Variant"],
    compute: Callable[..., "Found"],
    output: Output | None,
    shares_time: bool = True,
    unswept: "Network | None" = None,
    may_leave_out: bool = True,
) -> "AnySweep":
    """Call `compute(network, event, progress=...)` at each point, and print its rows at once.

    After a refusal, the rest of the output follows for the points that are done. A check is the
    exception, since its verdict would seem to cover them all. Without an `output`, only warnings
    are printed.
    """
    from ..reports.studies.sweep_result import Sweep, gathered, in_turn

    def shown(network: "Network", event: "Event | None") -> "Found":
        label = f"{len(found) + 1} of {len(variants)}: " if len(variants) > 1 else ""
        with console.progress(label) as progress:  # the bar is gone before the row is printed
            return compute(network, event, progress=progress)

    def print_new(before: "AnySweep") -> "AnySweep":
        done = gathered(unswept or variants[0].network, variants, found)
        if output and output.as_csv and (done.results or not done.refused):
            printer.print_csv(done.csv_rows())
        elif output and not output.as_json and (done.results or not done.refused):
            printer.print_text(done.paragraphs())
        for warning in done.warnings[len(before.warnings) :]:
            console.warn(warning)
        return done

    def print_rest(done: "AnySweep") -> None:
        if output and output.as_json:
            console.print_json(done.to_dict())
        elif output and not output.as_csv:
            printer.print_rest()
        if done.refused:
            console.warn(done.refusal_note)

    found: list[Found | Refusal] = []
    printer = Rows(variants)
    done = Sweep(())
    due = 0.0
    try:
        for one in in_turn(variants, shown, shares_time, may_leave_out):
            found.append(one)
            if len(found) < _MANY or time.monotonic() > due:
                started = time.monotonic()
                done = print_new(done)
                due = started + _PATIENCE * (time.monotonic() - started)
    except BaseException:
        done = print_new(done) if found else done
        if done.results and not (isinstance(done, Sweep) and done.check):
            print_rest(done)
        raise
    done = print_new(done)
    print_rest(done)
    return done


class Rows:
    """Each call receives the whole output so far, and prints only the rows that are new."""

    def __init__(self, variants: Sequence["Variant"]) -> None:
        self._is_growing = len(variants) > 1
        self._labels = [", ".join(map(str, (x.point or {}).values())) for x in variants]
        self._printed = 0
        self._headers: Sequence[str] = ()
        self._widths: list[int] = []
        self._rest = ""

    def print_csv(self, rows: Sequence[Sequence[object]]) -> None:
        """The first row is the header."""
        console.print_rows(rows[self._printed :])
        self._printed = len(rows)

    def print_text(self, paragraphs: Sequence["str | Table"]) -> None:
        """The first table grows. What follows it is kept for `print_rest`."""
        from ..reports.studies.study_result import text_of

        self._rest = text_of(paragraphs)
        for place, table in enumerate(paragraphs):
            if not isinstance(table, str):
                if not self._printed:
                    print(text_of(paragraphs[:place]), end="\n\n")
                self.print_table(table)
                after = text_of(paragraphs[place + 1 :])
                self._rest = "\n".join([*table.notes, *(["", after] if after else [])])
                return

    def print_rest(self) -> None:
        if self._rest:
            print(self._rest, flush=True)

    def print_table(self, table: "Table") -> None:
        """If a column appears that was empty so far, the header is printed again."""
        from rich.cells import cell_len

        from ..reports.tables.table import aligned, heading

        def room(text: str) -> int:
            return cell_len(text) + (_SLACK * len(text.split(", ")) if self._is_growing else 0)

        lines = []
        if table.headers != self._headers:
            self._headers = table.headers
            first, *others = zip(*table.rows)
            columns = zip(table.headers, [(*first, *self._labels), *others])
            self._widths = [max(cell_len(header), *map(room, cells)) for header, cells in columns]
            lines = [""] * bool(self._printed) + heading(table.headers, self._widths)
        lines += (aligned(row, self._widths) for row in table.rows[self._printed :])
        self._printed = len(table.rows)
        print("".join(f"{text}\n" for text in lines), end="", flush=True)
