"""Results go to standard output; progress and warnings go to standard error."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer

from ..analytic.errors import InputError

_COLUMNS = ("method", "probability", "log10", "relative_error", "low", "high", "guarantee")
_COLUMNS += ("distance", "replications", "steps", "seconds", "seed", "warnings")


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def warn_about(results: Sequence[Any]) -> None:
    from ..reports.describe import warnings

    for warning in warnings(results):
        warn(warning)


def one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("--json: --csv is given too. Give one of the two.")


def print_json(record: Any) -> None:
    print(json.dumps(record, allow_nan=False))


def print_csv(records: Sequence[dict[str, Any]]) -> None:
    """The records of results, one a row."""
    from ..reports.table import as_csv

    rows = [
        record
        | dict(zip(("low", "high"), record["interval"] or ()))
        | {"warnings": " ".join(record["warnings"])}
        for record in records
    ]
    first = "scale" if rows and "scale" in rows[0] else "level"
    print(
        as_csv(
            [(first, *_COLUMNS), *([row.get(key) for key in (first, *_COLUMNS)] for row in rows)]
        ),
        end="",
    )


def finish(succeeded: bool) -> None:
    if not succeeded:
        raise typer.Exit(1)


@contextmanager
def progress() -> Iterator[Callable[[str, float | None], None]]:
    """A bar that leaves no trace, where standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda task, share: None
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
        job = bar.add_task("starting (a first run compiles)", total=None)

        def show(task: str, share: float | None) -> None:
            bar.tasks[0].total = None if share is None else 1
            bar.update(job, description=task, completed=share or 0)

        yield show
