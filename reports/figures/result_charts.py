"""Charts of probabilities against the level, the scale, or the values of a sweep."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import mpmath
import numpy as np

from ...analytic.errors import InputError
from ...analytic.problems.fluid_problem import FluidProblem
from ...analytic.problems.problem import Problem
from ...analytic.result import Result
from ...simulate.methods import methods_for
from ..studies.check_result import Check
from ..studies.comparison import best_by_place
from ..studies.sweep_result import Sweep
from .chart import MOST_MARKS, Chart, Series
from .names import short_names, text_width, wrapped
from .style import AXES_WIDTH

Results = Check | Sweep | Result | Sequence[Result]

_MOST_DECADES = 3  # by which a ratio is shown to be off
_EXACT_LOOK = 14  # a grey, with a marker that no method has in that colour


def probability_chart(results: Results) -> Chart:
    groups, x_label = _by_method(results)
    if not _listed(results)[0].has_rarity:
        cause = "the condition has no level to plot against."
        raise InputError(field="results", cause=cause, fix="Write N in it, or sweep a parameter.")
    series = []
    if len(groups.get("exact", [])) > 1:
        solved = groups.pop("exact")
        values, _, _ = log_values(solved)
        series.append(Series("exact", _rarities(solved), values, "guide"))
    for method, group in groups.items():
        values, lows, highs = log_values(group)
        series.append(
            Series(method, _rarities(group), values, "points", _look(method), lows, highs)
        )
    return Chart(x_label, "overflow probability", series, y_scale="decades")


def sweep_chart(given: Results) -> Chart:
    """A curve for each level or scale, through the best value at each point."""
    results = _listed(given)
    if not all(result.sweep for result in results):
        raise InputError(field="results", cause="they are no sweep.", fix="Use plot_probability.")
    key, *others = results[0].sweep or {}
    if others:
        raise InputError(
            field="results", cause="they are a grid.", fix="Give the sweep to plot_map."
        )
    points = list(dict.fromkeys(_point(result) for result in results))
    numbers = [x for x in points if not isinstance(x, str)]
    places = dict(zip(points, numbers if numbers == points else range(len(points))))
    rarities = list(dict.fromkeys(result.rarity for result in results))
    series = []
    for look, rarity in enumerate(rarities):
        own = [x for x in results if x.rarity == rarity and x.log10 is not None]
        best = sorted({places[_point(x)]: x for x in best_by_place(own).values()}.items())
        if best:
            x = [place for place, _ in best]
            values, lows, highs = log_values([result for _, result in best])
            label = f"{own[0].rarity_name} {rarity}" if len(rarities) > 1 else ""
            series += [Series("", x, values, "line", look)] if numbers == points else []
            series.append(Series(label, x, values, "points", look, lows, highs))
    chart = Chart(
        short_names([key], AXES_WIDTH)[0], quantity_label(results[0]), series, y_scale="decades"
    )
    if numbers != points:
        cells = max(int(AXES_WIDTH / text_width("x")) // len(points), 6)
        labels = ["\n".join(wrapped(str(point), cells, 4)) for point in points]
        return replace(chart, x_ticks=range(len(points)), x_tick_labels=labels)
    is_wide = 0 < 30 * min(numbers) < max(numbers)
    return replace(chart, x_scale="log" if is_wide else "linear")


def quantity_label(result: Result) -> str:
    if not result.has_rarity:
        return "share of time" if result.long_run else "probability"
    if result.level == "abandonment":
        return (
            "share of jobs that give up" if result.long_run else "probability that a job gives up"
        )
    if result.long_run:
        return "share of jobs lost" if result.level == "loss" else "share of time at the level"
    return "probability of a loss" if result.level == "loss" else "overflow probability"


def _point(result: Result) -> int | float | str:
    (value,) = (result.sweep or {}).values()
    return value


def _look(method: str) -> int:
    """A method looks the same in every chart."""
    lists = (list(methods_for(kind)) for kind in (Problem, FluidProblem))
    return next((own.index(method) for own in lists if method in own), _EXACT_LOOK)


def comparison_chart(results: Results) -> Chart:
    groups, x_label = _by_method(results)
    best = best_by_place(result for group in groups.values() for result in group)
    groups.pop("exact", None)
    rarities = sorted({float(result.rarity) for result in best.values()})
    is_wide = bool(rarities) and rarities[-1] > 8 * rarities[0] > 0
    gap = min(np.diff(np.log(rarities) if is_wide else rarities), default=1.0)
    series = []
    is_spread = False
    for number, (method, group) in enumerate(groups.items()):
        shift = 0.5 * gap * (number - (len(groups) - 1) / 2) / len(groups)  # side by side
        x = _rarities(group) * math.exp(shift) if is_wide else _rarities(group) + shift
        decades = log_values(group) - [best[result.place].log10 for result in group]
        ratios, lows, highs = 10 ** decades.clip(-_MOST_DECADES, _MOST_DECADES)
        series.append(Series(method, x, ratios, "points", _look(method), lows, highs))
        is_spread |= bool(lows.min() <= 1 / 3 or highs.max() >= 3)
    places = [x for one in series for x in one.x] or [1]
    margin = 0 if is_wide else gap / 4
    series.append(Series("", [min(places) - margin, max(places) + margin], [1, 1], "guide"))
    is_exact = all(result.guarantee for result in best.values())
    return Chart(
        x_label,
        "estimate / exact value" if is_exact else "estimate / best value",
        series,
        x_scale="log" if is_wide else "linear",
        y_scale="log" if is_spread else "linear",
        x_ticks=rarities if len(rarities) <= MOST_MARKS else (),
    )


def _listed(given: Results) -> list[Result]:
    results = [given] if isinstance(given, Result) else getattr(given, "results", given)
    results = list(cast(Sequence[Result], results))
    if not results:
        raise InputError(field="results", cause="there are none to plot.", fix="Give at least one.")
    return results


def _by_method(given: Results) -> tuple[dict[str, list[Result]], str]:
    """The results that have a value, and the label of their x axis."""
    results = _listed(given)
    if any(isinstance(result.level, str) for result in results):
        raise InputError(
            field="results",
            cause="a loss or an abandonment has no level to plot against.",
            fix="Sweep a cell, such as a buffer.",
        )
    groups: dict[str, list[Result]] = {}
    for result in sorted(results, key=lambda result: float(result.rarity)):
        if result.log10 is not None:
            groups.setdefault(result.method, []).append(result)
    return groups, "level $N$" if results[0].scale is None else "scale $n$"


def _rarities(results: Sequence[Result]) -> np.ndarray:
    return np.array([result.rarity for result in results], float)


def log_values(results: Sequence[Result]) -> np.ndarray:
    """Three rows of base-10 logarithms: of the values, and of the ends of their intervals."""
    columns = []
    for result in results:
        ends = result.interval or (result.probability, result.probability)
        columns.append([result.log10, *(float(mpmath.log10(end)) for end in ends)])
    return np.array(columns).T
