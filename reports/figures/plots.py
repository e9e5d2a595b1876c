"""The plots of each kind of result. Each takes it and an optional `ax`, and returns the axes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import mpmath
import numpy as np

from ...analytic.errors import InputError
from ...analytic.exact.moments import Moments, moments
from ...analytic.models.fields import choice, position
from ...analytic.result import Result
from .chart import Chart, Series
from .style import literal, on_axes

_MOST_LINES = 6
_MOST_POINTS = 4000


def plot_probability(results: Any, ax: Any = None) -> Any:
    """Probability against level or scale, with intervals. Takes a check, a result or several."""
    return on_axes(probability_chart(results), ax)


def plot_comparison(results: Any, ax: Any = None) -> Any:
    """Each estimate and its interval, divided by the exact value or else by the best estimate."""
    return on_axes(comparison_chart(results), ax)


def plot_paths(paths: Any, ax: Any = None) -> Any:
    """Queue lengths along paths to overflow, under their fluid limit."""
    return on_axes(paths_chart(paths), ax)


def plot_plane(paths: Any, ax: Any = None, stations: Sequence[Any] = (1, 2)) -> Any:
    """Paths to overflow in the plane of two stations, under their fluid limit."""
    return on_axes(plane_chart(paths, stations), ax)


def plot_moments(moments: Any, ax: Any = None, what: str = "mean") -> Any:
    """The "mean", "variance" or "correlation" over time, with stationary values as thin lines."""
    return on_axes(moments_chart(moments, what), ax)


def plot_evidence(finding: Any, ax: Any = None, part: int = 0) -> Any:
    """One piece of the evidence for a claim."""
    return on_axes(finding.evidence[part].chart(), ax)


def _log10(value: Any) -> float:
    return float(mpmath.log10(value))


def _by_method(given: Any) -> tuple[dict[str, list[Result]], str]:
    results = [given] if isinstance(given, Result) else getattr(given, "results", given)
    if not results:
        raise InputError(field="results", cause="there are none to plot.", fix="Give at least one.")
    groups: dict[str, list[Result]] = {}
    for result in sorted(results, key=lambda result: result.rarity):
        if result.log10 is not None:
            groups.setdefault(result.method, []).append(result)
    return groups, "level $N$" if results[0].scale is None else "scale $n$"


def _points(label: str, look: int, x: Any, results: Sequence[Result], offsets: Any) -> Series:
    """Logarithms of the results and their intervals, less `offsets`."""
    ends = [result.interval or [result.probability] * 2 for result in results]
    low, high = (np.array([_log10(pair[k]) for pair in ends]) - offsets for k in (0, 1))
    return Series(
        label,
        x,
        np.array([result.log10 for result in results]) - offsets,
        "points",
        look,
        low,
        high,
    )


def probability_chart(results: Any) -> Chart:
    groups, x_label = _by_method(results)
    series = []
    if len(solved := groups.get("exact", [])) > 1:
        series.append(
            Series("exact", [r.rarity for r in solved], [r.log10 for r in solved], "guide")
        )
        del groups["exact"]
    for look, (method, group) in enumerate(groups.items()):
        series.append(_points(method, look, [result.rarity for result in group], group, 0))
    return Chart(x_label, "overflow probability", series, y_scale="decades")


def comparison_chart(results: Any) -> Chart:
    groups, x_label = _by_method(results)
    best: dict[float, Result] = {}
    for result in sorted(
        (r for g in groups.values() for r in g), key=lambda r: r.relative_error or 0
    ):
        best.setdefault(result.rarity, result)
    exact = all(result.guarantee for result in best.values())
    groups.pop("exact", None)
    wide = bool(best) and max(best) > 8 * min(best)
    places = np.log(sorted(best)) if wide else np.array(sorted(best), float)
    gap = np.diff(places).min() if len(places) > 1 else 1.0
    series = []
    for look, (method, group) in enumerate(groups.items()):
        x = np.array([result.rarity for result in group], float)
        shift = 0.5 * gap * (look - (len(groups) - 1) / 2) / len(groups)  # side by side
        logs = _points(method, look, x, group, [best[result.rarity].log10 for result in group])
        y, low, high = (10 ** np.clip(values, -3, 3) for values in (logs.y, logs.low, logs.high))
        series.append(
            Series(method, x * math.exp(shift) if wide else x + shift, y, "points", look, low, high)
        )
    span = [f(series_.x) for series_ in series for f in (min, max)] or [1]
    margin = 0 if wide else gap / 4
    series.append(Series("", [min(span) - margin, max(span) + margin], [1, 1], "guide"))
    spread = any(not 1 / 3 < y < 3 for one in series[:-1] for y in (*one.low, *one.high))
    y_label = f"estimate / {'exact value' if exact else 'best value'}"
    chart = Chart(x_label, y_label, series, x_ticks=sorted(best) if len(best) < 8 else ())
    return replace(
        chart, x_scale="log" if wide else "linear", y_scale="log" if spread else "linear"
    )


def _thinned(length: int) -> np.ndarray:
    return np.unique(np.linspace(0, length - 1, _MOST_POINTS).astype(int))


def paths_chart(paths: Any) -> Chart:
    peaks = np.max([path.max(axis=0) for path in paths.paths], axis=0)
    shown = sorted(np.argsort(-peaks, kind="stable")[:_MOST_LINES].tolist())
    series = []
    for number, (path, times) in enumerate(zip(paths.paths[:20], paths.times)):
        rows = _thinned(len(path))
        for look, i in enumerate(shown):
            name = paths.stations[i]
            label = "" if number else literal(f"station {name}" if name.isdigit() else name)
            x = np.repeat(times[rows], 2)[1:]  # as steps
            y = np.repeat(path[rows, i], 2)[:-1]
            series.append(Series(label, x, y, "trace", look))
    moving = [i for i in shown if paths.fluid_states[:, i].any()]
    for i in moving:
        series.append(
            Series(
                "fluid limit" * (i == moving[0]),
                paths.fluid_times,
                paths.fluid_states[:, i],
                "guide",
            )
        )
    return Chart("time, with the overflow at 0", "jobs", series)


def plane_chart(paths: Any, stations: Sequence[Any] = (1, 2)) -> Chart:
    if len(paths.stations) < 2 or len(stations) != 2:
        raise InputError(
            field="stations", cause="a plane needs two.", fix="Use plot_paths instead."
        )
    i, j = (position(station, paths.stations, "stations") for station in stations)
    shown = [path[_thinned(len(path))] for path in paths.paths[:20]]
    series = [Series("" if k else "paths", y[:, i], y[:, j], "trace") for k, y in enumerate(shown)]
    if len(paths.fluid_times):
        limit = paths.fluid_states
        series.append(Series("fluid limit", limit[:, i], limit[:, j], "guide"))
    reach = max(path[:, [i, j]].max() for path in paths.paths)
    for number, (a, b) in enumerate(group for group in paths.groups[:, [i, j]] if group.any()):
        across, up = (paths.level / w if w else reach for w in (a, b))
        x = [across, 0 if b else across]
        y = [0 if a else up, up]
        series.append(Series("" if number else "level", x, y, "line", 1))
    names = [literal(paths.stations[k]) for k in (i, j)]
    x_label, y_label = (f"jobs at {'station ' * name.isdigit()}{name}" for name in names)
    return Chart(x_label, y_label, series)


def moments_chart(moments: Any, what: str = "mean") -> Chart:
    what = choice(what, "what", ["mean", "variance", "correlation"])
    names = [literal(name) for name in moments.nodes]
    curves = {f"node {name}": (i, i) for i, name in enumerate(names)}
    if what == "correlation":
        curves = {
            f"nodes {names[i]} and {names[j]}": (i, j)
            for i, j in combinations(range(len(names)), 2)
        }
    finite = sorted((one for one in moments if math.isfinite(one.time)), key=lambda one: one.time)
    if not finite or not curves:
        raise InputError(
            field="moments", cause="a plot needs finite times, and a correlation two nodes."
        )

    def values(one: Any) -> list[float]:
        matrix = one.correlation if what == "correlation" else one.covariance
        return [float(one.mean[i] if what == "mean" else matrix[i, j]) for i, j in curves.values()]

    times = [one.time for one in finite]
    columns = np.array([values(one) for one in finite]).T
    kind = "line" if len(times) > 8 else "points"
    series = [
        Series(label, times, y, kind, look) for look, (label, y) in enumerate(zip(curves, columns))
    ][:_MOST_LINES]
    limits = dict.fromkeys(
        x for one in moments if one.time == math.inf for x in values(one)[:_MOST_LINES]
    )
    for number, limit in enumerate(limits):
        series.append(
            Series("" if number else "stationary", [times[0], times[-1]], [limit] * 2, "guide", 2)
        )
    return Chart("time", what if what == "correlation" else f"{what} of the content", series)


def path_panels(paths: Any) -> list[Chart]:
    return [paths_chart(paths), *([plane_chart(paths)] if len(paths.stations) == 2 else [])]


def moment_panels(moments: Any) -> list[Chart]:
    kinds = ["mean", "variance", "correlation"][: 2 + (len(moments.nodes) > 1)]
    return [moments_chart(moments, what) for what in kinds]


def moments_over_time(network: Any, last: float | None = None, scale: Any = 1) -> Moments:
    """Moments on a grid fit for a plot, and in the stationary state where there is one.

    By default the grid ends when the network is close to that state.
    """
    flows = [np.array(regime.numeric(network.parameters).flow, float) for regime in network.regimes]
    last = last or 5 / max(np.linalg.eigvals(np.mean(flows, axis=0)).real.min(), 1e-3)
    grid = [f"{last * (k / 100) ** 2:.6g}" for k in range(101)]
    try:
        return moments(network, None, [*grid, "inf"], scale=scale)
    except InputError:
        return moments(network, None, grid, scale=scale)
