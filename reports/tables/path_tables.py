"""Paths to overflow as a table and as CSV."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from ...simulate.draws.path_result import Paths
from .table import MOST_IN_CELL, MOST_LISTED, Table, as_csv


def paths_table(paths: Paths) -> Table:
    weights = [None] * len(paths) if paths.weights is None else paths.weights.tolist()
    notes = [f"Seed: {paths.seed}. For every state, give --csv, --json or --out."]
    if len(paths) > MOST_LISTED:
        notes.insert(0, f"... and {len(paths) - MOST_LISTED:,} more.")
    if paths.weights is not None:
        cause = "The system is too large for exact paths"
        if paths.is_fluid:
            cause = "These are not quite exact samples"
        notes.insert(0, f"{cause}, so each counts by its weight.")
    if paths.is_fluid:
        headers = ["path", "overflow at", "contents then", "regimes", "weight"]
        return Table.of("", headers, _fluid_rows(paths, weights), notes)
    shown = zip(paths.paths[:MOST_LISTED], paths.times, weights)
    rows = [
        (number, len(path) - 1, -float(times[0]), path[0].tolist(), path[-1].tolist(), weight)
        for number, (path, times, weight) in enumerate(shown, 1)
    ]
    if paths.is_chain:
        notes.insert(0, f"A state lists {', '.join(paths.stations)}.")
    headers = ["path", "changes", "duration", "start", "overflow state", "weight"]
    return Table.of("", headers, rows, notes)


def _fluid_rows(paths: Paths, weights: Sequence[float | None]) -> Iterator[Sequence[object]]:
    if len(paths.fluid_times):
        visited = _visited(paths.fluid_regimes)
        yield "likeliest", paths.fluid_moment, _contents(paths.fluid_states), visited, None
    for k, path in enumerate(paths.paths[:MOST_LISTED]):
        visited = _visited(paths.regimes[k] if paths.regimes else None)
        yield k + 1, paths.moments[k], _contents(path), visited, weights[k]


def _contents(path: np.ndarray) -> str:
    return ", ".join(f"{content:.4g}" for content in path[-1])


def _visited(regimes: np.ndarray | None) -> str | None:
    if regimes is None:
        return None
    visits = [str(regime) for regime, _ in groupby(regimes)]
    return ", ".join(visits if len(visits) <= MOST_IN_CELL else ["...", *visits[-MOST_IN_CELL:]])


def paths_csv(paths: Paths) -> str:
    """After the stations come the regime, a 0 or 1 for each that was ever broken, and a weight.

    A fluid network's likeliest path comes last, and then every row ends with its path's moment.
    """
    failing = paths.failing_stations
    header = ["path", "step", "time", *paths.stations, *(["regime"] if paths.regimes else [])]
    header += [f"{paths.stations[i]} broken" for i in failing]
    header += [] if paths.weights is None else ["weight"]
    rows: list[Sequence[object]] = [[*header, "moment"] if paths.is_fluid else header]
    for k, (path, times) in enumerate(zip(paths.paths, paths.times)):
        flags = [paths.regimes[k]] if paths.regimes else []
        flags += [paths.broken[k][:, i].astype(int) for i in failing]
        last = [] if paths.weights is None else [float(paths.weights[k])]
        rows += _csv_rows(k + 1, times, [*path.T, *flags], [*last, *paths.moments[k : k + 1]])
    if paths.is_fluid:
        flags = [] if paths.fluid_regimes is None else [paths.fluid_regimes]
        last = [paths.fluid_moment] if paths.weights is None else ["", paths.fluid_moment]
        rows += _csv_rows("likeliest", paths.fluid_times, [*paths.fluid_states.T, *flags], last)
    return as_csv(rows)


def _csv_rows(
    name: int | str, times: np.ndarray, columns: Sequence[np.ndarray], last: Sequence[object]
) -> list[Sequence[object]]:
    states = zip(times.tolist(), *(column.tolist() for column in columns))
    return [(name, step, *state, *last) for step, state in enumerate(states)]
