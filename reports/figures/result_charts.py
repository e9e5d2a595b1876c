"""Charts of probabilities against the level or the scale."""

import math
from collections.abc import Sequence
from typing import cast

import mpmath
import numpy as np

from ...analytic.errors import InputError
from ...analytic.result import Result
from ..check import Check
from .chart import Chart, Series

Results = Check | Result | Sequence[Result]

_MOST_DECADES = 3  # by which a ratio is shown to be off
_MOST_TICKS = 7


def probability_chart(results: Results) -> Chart:
    groups, x_label = _by_method(results)
    series = []
    if len(groups.get("exact", [])) > 1:
        solved = groups.pop("exact")
        values, _, _ = _log_values(solved)
        series.append(Series("exact", _rarities(solved), values, "guide"))
    for look, (method, group) in enumerate(groups.items()):
        values, lows, highs = _log_values(group)
        series.append(Series(method, _rarities(group), values, "points", look, lows, highs))
    return Chart(x_label, "overflow probability", series, y_scale="decades")


def comparison_chart(results: Results) -> Chart:
    groups, x_label = _by_method(results)
    everything = [result for group in groups.values() for result in group]
    best: dict[float, Result] = {}
    for result in sorted(everything, key=lambda result: result.relative_error or 0):
        best.setdefault(float(result.rarity), result)
    groups.pop("exact", None)
    rarities = sorted(best)
    is_wide = bool(rarities) and rarities[-1] > 8 * rarities[0]
    gap = min(np.diff(np.log(rarities) if is_wide else rarities), default=1.0)
    series = []
    is_spread = False
    for look, (method, group) in enumerate(groups.items()):
        shift = 0.5 * gap * (look - (len(groups) - 1) / 2) / len(groups)  # side by side
        x = _rarities(group) * math.exp(shift) if is_wide else _rarities(group) + shift
        decades = _log_values(group) - [best[float(result.rarity)].log10 for result in group]
        ratios, lows, highs = 10 ** decades.clip(-_MOST_DECADES, _MOST_DECADES)
        series.append(Series(method, x, ratios, "points", look, lows, highs))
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
        x_ticks=rarities if len(rarities) <= _MOST_TICKS else (),
    )


def _by_method(given: Results) -> tuple[dict[str, list[Result]], str]:
    """The results that have a value, and the label of their x axis."""
    results = [given] if isinstance(given, Result) else getattr(given, "results", given)
    results = list(cast(Sequence[Result], results))
    if not results:
        raise InputError(field="results", cause="there are none to plot.", fix="Give at least one.")
    if any(result.level == "loss" for result in results):
        raise InputError(field="results", cause="a loss has no level to plot against.")
    groups: dict[str, list[Result]] = {}
    for result in sorted(results, key=lambda result: float(result.rarity)):
        if result.log10 is not None:
            groups.setdefault(result.method, []).append(result)
    return groups, "level $N$" if results[0].scale is None else "scale $n$"


def _rarities(results: Sequence[Result]) -> np.ndarray:
    return np.array([result.rarity for result in results], float)


def _log_values(results: Sequence[Result]) -> np.ndarray:
    """Three rows of base-10 logarithms: of the values, and of the ends of their intervals."""
    columns = []
    for result in results:
        ends = result.interval or (result.probability, result.probability)
        columns.append([result.log10, *(float(mpmath.log10(end)) for end in ends)])
    return np.array(columns).T
