"""A grid of two keys as a map: of the value, the verdict, or the dominant route."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ...analytic.aliases import Point
from ...analytic.clock import Progress, silent
from ...analytic.errors import InputError
from ...analytic.models.fields import choice
from ...analytic.result import point_text
from ..studies.check_result import Check
from ..studies.comparison import best_by_place
from ..studies.sweep_result import AuditSweep, SteadySweep, Sweep
from .chart import COLOURS, MOST_MARKS
from .names import short_names
from .result_charts import quantity_label
from .style import AXES_WIDTH, draw_legend, label_decades

Grid = Sweep | AuditSweep | SteadySweep | Check
KINDS = ["value", "verdict", "route"]

_REFUSED = "refused"
_WORDS = {  # light is good, so that the map reads in grey print too
    "bounded": "#A6D8F5",
    "polynomial": "#009E73",
    "exponential": "#E69F00",
    "infinite": "#B2182B",
    "inconclusive": "#BBBBBB",
    "met": "#A6D8F5",
    "undecided": "#BBBBBB",
    "missed": "#B2182B",
    "0": "#A6D8F5",
    "no value": "#BBBBBB",
    _REFUSED: "#F2F2F2",
}


@dataclass(frozen=True)
class Map:
    """Each cell is a word, or the base-10 logarithm of what `label` names. It draws itself."""

    cells: Sequence[tuple[Point, float | str]]
    label: str = ""
    title: str = ""
    limits: tuple[float, float] | None = None  # of the logarithms that get a colour of their own

    def __call__(self, ax: Axes) -> None:
        keys = list(self.cells[0][0])
        xs, ys = (_in_order([point[key] for point, _ in self.cells]) for key in keys)
        found = dict.fromkeys(x for _, x in self.cells if isinstance(x, str))
        words = [*(x for x in _WORDS if x in found), *sorted(found.keys() - _WORDS.keys())]
        logs, kinds = np.full((2, len(ys), len(xs)), np.nan)
        for point, value in self.cells:
            place = ys.index(point[keys[1]]), xs.index(point[keys[0]])
            if isinstance(value, str):
                kinds[place] = words.index(value)
            else:
                logs[place] = value
        edges = _edges(ax.xaxis, xs, ax.set_xscale), _edges(ax.yaxis, ys, ax.set_yscale)
        if np.isfinite(logs).any():
            self._draw_values(ax, edges, logs)
        others = [word for word in words if word not in _WORDS]
        colours = [_WORDS.get(x) or COLOURS[others.index(x) % len(COLOURS)] for x in words]
        if words:
            look = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(words) - 0.5}
            ax.pcolormesh(*edges, kinds, rasterized=True, **look)
        x_label, y_label = short_names(keys, AXES_WIDTH)
        ax.set(xlabel=x_label, ylabel=y_label)
        ax.set_title(self.title, loc="left")
        patches = [Patch(facecolor=colour, edgecolor="0.6", linewidth=0.3) for colour in colours]
        draw_legend(list(zip(patches, short_names(words, AXES_WIDTH))), ax, bool(self.title))

    def _draw_values(self, ax: Axes, edges: Sequence[np.ndarray], logs: np.ndarray) -> None:
        low, high = self.limits or (np.nanmin(logs), np.nanmax(logs))
        if high - low < 2:
            low, high = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
        colours = colormaps["viridis_r"]
        mesh = ax.pcolormesh(*edges, logs, cmap=colours, vmin=low, vmax=high, rasterized=True)
        extend = "max" if np.nanmax(logs) > high else "neither"
        bar = ax.figure.colorbar(mesh, ax=ax, label=self.label, extend=extend)
        label_decades(bar.ax.yaxis, lambda *_: None)


def _in_order(values: list[int | float | str]) -> list[int | float | str]:
    distinct = list(dict.fromkeys(values))
    return distinct if any(isinstance(x, str) for x in distinct) else sorted(distinct, key=float)


def _edges(
    axis: Axis, values: list[int | float | str], set_scale: Callable[[str], object]
) -> np.ndarray:
    """Of the cells along one axis. A few values, or words, get equal cells with a label each."""
    if len(values) <= MOST_MARKS or any(isinstance(x, str) for x in values):
        axis.set_ticks(range(len(values)), short_names(list(map(str, values)), AXES_WIDTH / 3))
        return np.arange(len(values) + 1) - 0.5
    places = np.array(values, float)
    is_geometric = places[0] > 0 and np.diff(places).max() > 10 * np.diff(places).min()
    if is_geometric:
        set_scale("log")
        places = np.log(places)
    padded = np.concatenate([[2 * places[0] - places[1]], places, [2 * places[-1] - places[-2]]])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if is_geometric else edges


def is_grid(done: Grid) -> bool:
    return any(len(result.sweep or ()) == 2 for result in done.results)


def map_of(done: Grid, what: str = "value", progress: Progress = silent) -> Map:
    """Where there are several levels, it shows the highest."""
    what = choice(what, "map", KINDS)
    if isinstance(done, SteadySweep) or not is_grid(done):
        cause = "a map needs probabilities or an audit, on a sweep of two keys."
        raise InputError(field="map", cause=cause, fix="Give --sweep twice.")
    refused = [] if isinstance(done, Check) else [(x.point, _REFUSED) for x in done.refused]
    if what == "route" and not isinstance(done, Check):
        return Map([*_routes(done, progress), *refused], title="dominant route")
    if isinstance(done, AuditSweep):
        return _of_audits(done, what, refused)
    check = done if isinstance(done, Check) else done.check
    results = sorted(best_by_place(done.results).values(), key=lambda x: str(x.rarity).zfill(20))
    levels = {result.rarity for result in results}
    is_swept = results[0].rarity_name in (results[0].sweep or ())
    title = f"{results[-1].rarity_name} {results[-1].rarity}" * (len(levels) > 1 and not is_swept)
    if what == "value":
        cells = [(x.sweep or {}, "no value" if x.log10 is None else x.log10) for x in results]
        return Map([*cells, *refused], quantity_label(results[0]), title)
    if what == "route" or not check or check.below is None:
        fix = "Use `audit`, or `check --below`." if what == "verdict" else "Give the sweep itself."
        raise InputError(field="map", cause=f"these results have no {what}.", fix=fix)
    outcomes = {row.result.place: row.outcome for row in check.goal_rows}
    return Map([(x.sweep or {}, outcomes[x.place]) for x in results], title=title)


def _of_audits(done: AuditSweep, what: str, refused: Sequence[tuple[Point, str]]) -> Map:
    if what == "verdict":
        cells = [(one.sweep or {}, one.growth) for one in done.results]
        return Map([*cells, *refused], title="growth of the relative variance")
    highest = [(one.sweep or {}, one.highest) for one in done.results]
    special: Mapping[float, str] = {math.inf: "infinite", -math.inf: "0"}
    logs = [(point, special.get(x.log10_variance, x.log10_variance)) for point, x in highest]
    levels = {row.level for _, row in highest}
    at = f" at level {levels.pop()}" if len(levels) == 1 and None not in levels else ""
    return Map([*logs, *refused], f"relative variance{at}")


def _routes(done: Sweep | AuditSweep, progress: Progress) -> list[tuple[Point, str]]:
    from ..studies.routes import dominant_route

    models = {point_text(variant.point): variant for variant in done.variants}
    for refusal in done.refused:
        models.pop(point_text(refusal.point), None)
    routes = []
    for number, (point, network, event) in enumerate(models.values()):
        progress("finding the routes", number / len(models))
        assert point and event
        routes.append((point, f"by {dominant_route(network, event)}"))
    return routes
