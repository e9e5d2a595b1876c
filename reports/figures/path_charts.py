"""Charts of paths to overflow: over time, and in the plane of two stations."""

from collections.abc import Sequence

import numpy as np

from ...analytic.aliases import StationKey
from ...analytic.errors import InputError
from ...analytic.models.fields import position
from ...simulate.queues.paths import Paths
from .chart import Chart, Series
from .style import literal

_MOST_STATIONS = 6
_MOST_PATHS = 20
_MOST_POINTS = 4000


def path_panels(paths: Paths) -> list[Chart]:
    panels = [paths_chart(paths)]
    if len(paths.stations) == 2:
        panels.append(plane_chart(paths))
    return panels


def paths_chart(paths: Paths) -> Chart:
    """The stations with the longest queues."""
    peaks = np.max([path.max(axis=0) for path in paths.paths], axis=0)
    shown = sorted(np.argsort(-peaks, kind="stable")[:_MOST_STATIONS].tolist())
    series = []
    for number, (path, times) in enumerate(zip(paths.paths[:_MOST_PATHS], paths.times)):
        rows = _thinned(len(path))
        for look, i in enumerate(shown):
            # Each point twice, so that the line goes in steps.
            x = np.repeat(times[rows], 2)[1:]
            y = np.repeat(path[rows, i], 2)[:-1]
            series.append(Series("" if number else _label(paths, i), x, y, "trace", look))
    moving = [i for i in shown if paths.fluid_states[:, i].any()]
    for number, i in enumerate(moving):
        label = "" if number else "fluid limit"
        series.append(Series(label, paths.fluid_times, paths.fluid_states[:, i], "guide"))
    return Chart("time, with the overflow at 0", "jobs", series)


def plane_chart(paths: Paths, stations: Sequence[StationKey] = (1, 2)) -> Chart:
    if len(paths.stations) < 2 or len(stations) != 2:
        raise InputError(
            field="stations", cause="a plane needs two.", fix="Use plot_paths instead."
        )
    i, j = (position(station, paths.stations, "stations") for station in stations)
    series = []
    for number, path in enumerate(paths.paths[:_MOST_PATHS]):
        states = path[_thinned(len(path))]
        series.append(Series("" if number else "paths", states[:, i], states[:, j], "trace"))
    if len(paths.fluid_times):
        limit = paths.fluid_states
        series.append(Series("fluid limit", limit[:, i], limit[:, j], "guide"))
    reach = max(path[:, [i, j]].max() for path in paths.paths)
    groups = [group for group in paths.groups[:, [i, j]] if group.any()]
    for number, (x_weight, y_weight) in enumerate(groups):
        across = paths.level / x_weight if x_weight else reach
        up = paths.level / y_weight if y_weight else reach
        x = [across, 0 if y_weight else across]
        y = [0 if x_weight else up, up]
        series.append(Series("" if number else "level", x, y, "line", look=1))
    return Chart(f"jobs at {_label(paths, i)}", f"jobs at {_label(paths, j)}", series)


def _label(paths: Paths, station: int) -> str:
    name = paths.stations[station]
    return literal(f"station {name}" if name.isdigit() else name)


def _thinned(length: int) -> np.ndarray:
    return np.unique(np.linspace(0, length - 1, _MOST_POINTS).astype(int))
