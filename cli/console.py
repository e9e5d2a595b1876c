"""Results go to standard output; progress and warnings go to standard error."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from .heartbeat import HEARTBEAT

if TYPE_CHECKING:  # these are slow to import
    from ..analytic.aliases import Record
    from ..reports.studies.audit.result import Audit
    from ..reports.studies.sensitivity import Sensitivity
    from ..reports.studies.sizing.size import Size
    from ..reports.studies.steady_result import Steady
    from .options import Output


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def print_json(record: "Record") -> None:
    print(json.dumps(record, allow_nan=False))


def print_rows(rows: Sequence[Sequence[object]]) -> None:
    from ..reports.tables.table import as_csv

    print(as_csv(rows), end="", flush=True)


def show(found: "Size | Steady | Sensitivity | Audit", output: "Output | None") -> None:
    """Without an `output`, only its warnings."""
    if output and output.as_json:
        print_json(found.to_dict())
    elif output and output.as_csv:
        print_rows(found.csv_rows())
    elif output:
        print(found)
    for warning in found.warnings:
        warn(warning)


def finish(succeeded: bool) -> None:
    if not succeeded:
        raise typer.Exit(1)


@contextmanager
def progress(label: str = "") -> Iterator[Callable[[str, float | None], None]]:
    """A bar that leaves no trace where standard error is a terminal, and else the heartbeat."""
    from ..analytic.clock import watching_compilation

    if not sys.stderr.isatty():
        HEARTBEAT.show(f"{label}working", None)
        with watching_compilation(HEARTBEAT.show_compiling):
            yield lambda task, share: HEARTBEAT.show(label + task, share)
        HEARTBEAT.show("working", None)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        job = bar.add_task(f"{label}starting", total=None)
        compiling = bar.add_task("compiling (later runs skip this)", total=None, visible=False)

        def show(task: str, share: float | None) -> None:
            bar.tasks[0].total = None if share is None else 1
            bar.update(job, description=label + task, completed=share or 0)

        def show_compiling(is_compiling: bool) -> None:
            bar.update(compiling, visible=is_compiling)
            bar.update(job, visible=not is_compiling)

        with watching_compilation(show_compiling):
            yield show
