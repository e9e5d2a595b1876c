"""Paths to overflow as a table and as CSV."""

from ..simulate.queues.paths import Paths
from .table import Table, as_csv

_MOST_SHOWN = 20


def paths_table(paths: Paths) -> Table:
    shown = zip(paths.paths[:_MOST_SHOWN], paths.times)
    rows = [
        (number, len(path) - 1, -float(times[0]), path[0].tolist(), path[-1].tolist())
        for number, (path, times) in enumerate(shown, 1)
    ]
    notes = [f"Seed: {paths.seed}. For every state, give --csv, --json or --out."]
    if len(paths) > _MOST_SHOWN:
        notes.insert(0, f"... and {len(paths) - _MOST_SHOWN:,} more.")
    return Table.of("", ["path", "changes", "duration", "start", "overflow state"], rows, notes)


def paths_csv(paths: Paths) -> str:
    rows = (
        (number, step, time, *state)
        for number, (path, times) in enumerate(zip(paths.paths, paths.times), 1)
        for step, (time, state) in enumerate(zip(times.tolist(), path.tolist()))
    )
    return as_csv([("path", "step", "time", *paths.stations), *rows])
