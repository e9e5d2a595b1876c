"""Charts of paths to overflow in queues: over time, and in the plane of two stations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...analytic.aliases import StationKey
from ...analytic.errors import InputError
from ...analytic.models.fields import position
from ...simulate.draws.path_result import Paths
from .chart import Chart, Series, coloured, family
from .fluid_path_charts import fluid_path_panels, fluid_paths_chart, fluid_plane_chart
from .path_parts import (
    MOST_PANELS,
    REGIME_LOOKS,
    TIME,
    regime_sojourns,
    samples,
    sojourns,
    station_label,
    station_series,
)

_MOST_POINTS = 4000  # of one curve: several to a pixel
_SHOWN_CLIMBS = 3  # the time shown, over that of the last climb from the median
_BY_STATE = ("paths", "times", "regimes", "broken")


def path_panels(paths: Paths) -> list[Chart]:
    """With regimes or failures, the first few paths get a panel each."""
    if paths.is_fluid:
        return fluid_path_panels(paths)
    panels = [paths_chart(paths)]
    if paths.regimes or paths.broken:
        alone = [_only(paths, k) for k in range(min(len(paths), MOST_PANELS))]
        panels = list(map(paths_chart, alone))
        if paths.regimes and len(np.unique(paths.regimes[0])) > len(REGIME_LOOKS) + 1:
            panels = [chart for one in alone[:2] for chart in (paths_chart(one), _regimes(one))]
    if len(paths.stations) == 2:
        panels.append(plane_chart(paths))
    return panels


def _only(paths: Paths, number: int) -> Paths:
    own = slice(number, number + 1)
    kept = {key: getattr(paths, key)[own] for key in _BY_STATE}
    return replace(paths, **kept)


def _last_part(paths: Paths) -> tuple[Paths, str]:
    """Drop a long stretch of ordinary behaviour that would hide the climb to the level."""
    climbs = []
    for times, path in samples(paths):
        heights = (path @ paths.groups.T).max(axis=1)
        if not paths.groups.any():  # a condition: how far the state is from the usual one
            heights = np.abs(path - np.quantile(path[:-1], 0.5, axis=0, method="lower")).sum(axis=1)
        climbs.append(-times[np.flatnonzero(heights <= np.median(heights))[-1]])
    shown = _SHOWN_CLIMBS * max(climbs)
    if not 0 < 5 * shown < max(-times[0] for times, _ in samples(paths)):
        return paths, ""
    firsts = [np.searchsorted(times, -shown) for times in paths.times]
    kept = {
        key: tuple(array[first:] for array, first in zip(getattr(paths, key), firsts))
        for key in _BY_STATE
    }
    return replace(paths, **kept), "The last part of the way"


def _regimes(paths: Paths) -> Chart:
    paths, _ = _last_part(paths)
    return Chart(TIME, "regime", [Series("", *_steps(paths.times[0], paths.regimes[0]), "trace")])


def _steps(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of a step function, with each point twice."""
    rows = _thinned(len(times))
    return np.repeat(times[rows], 2)[1:], np.repeat(values[rows], 2)[:-1]


def _background(paths: Paths, looks: dict[int, int]) -> Iterator[Series]:
    """Shade the first path's sojourns in each regime, and its stations' times out of order."""
    times = paths.times[0]
    if paths.regimes:
        yield from regime_sojourns(times, paths.regimes[0])
    for i, look in looks.items() if paths.broken else ():
        if paths.broken[0][:-1, i].any():
            label = f"{station_label(paths, i)} broken"
            yield Series(label, *sojourns(times, paths.broken[0][:, i]), "hatched", look)


def paths_chart(paths: Paths) -> Chart:
    """Show the stations with the longest queues. One that fails gains half the peak in rank."""
    if paths.is_fluid:
        return fluid_paths_chart(paths)
    paths, title = _last_part(paths)
    peaks = np.max([path.max(axis=0) for path in paths.paths], axis=0)
    if paths.broken:
        peaks = peaks + (peaks.max() // 2) * paths.broken[0].any(axis=0)
    shown = coloured(np.argsort(-peaks, kind="stable").tolist())
    stresses_first = bool(paths.regimes or paths.broken or paths.own_limits)
    series = list(station_series(paths, samples(paths), shown, stresses_first, _steps))
    series += _background(paths, {i: look for look, i in enumerate(shown)})
    (times, limit), *_ = _limits(paths)
    moving = ((times, limit[:, i]) for i in shown if limit[:, i].any())
    series += family("fluid limit", moving, "guide")
    return Chart(TIME, "value" if paths.is_chain else "jobs", series, title=title)


def plane_chart(paths: Paths, stations: Sequence[StationKey] = (1, 2)) -> Chart:
    if len(paths.stations) < 2 or len(stations) != 2:
        raise InputError(
            field="stations", cause="a plane needs two.", fix="Use plot_paths instead."
        )
    i, j = (position(station, paths.stations, "stations") for station in stations)
    if paths.is_fluid:
        return fluid_plane_chart(paths, i, j)
    paths, title = _last_part(paths)
    thinned = (path[_thinned(len(path))] for _, path in samples(paths))
    series = family("paths", ((path[:, i], path[:, j]) for path in thinned), "trace")
    if len(paths.fluid_times):
        label = "fluid limit of each" if len(paths.own_limits) > 1 else "fluid limit"
        series += family(label, ((x[:, i], x[:, j]) for _, x in _limits(paths)), "guide")
    level = np.max(paths.level or 0)
    reach = max(path[:, [i, j]].max() for path in paths.paths)
    groups = [group for group in paths.groups[:, [i, j]] if group.any()]
    for number, (x_weight, y_weight) in enumerate(groups):
        across = level / x_weight if x_weight else reach
        up = level / y_weight if y_weight else reach
        x = [across, 0 if y_weight else across]
        y = [0 if x_weight else up, up]
        series.append(Series("" if number else "level", x, y, "line", look=1))
    counted = "" if paths.is_chain else "jobs at "
    x_label, y_label = (f"{counted}{station_label(paths, station)}" for station in (i, j))
    return Chart(x_label, y_label, series, title=title)


def _limits(paths: Paths) -> Sequence[tuple[np.ndarray, np.ndarray]]:
    return paths.own_limits or [(paths.fluid_times, paths.fluid_states)]


def _thinned(length: int) -> np.ndarray:
    return np.unique(np.linspace(0, length - 1, _MOST_POINTS).astype(int))
