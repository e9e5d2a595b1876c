"""Charts of an audit: the relative variance against the level, or against a swept key."""

import math
from collections.abc import Sequence
from itertools import pairwise

from ...analytic.errors import InputError
from ..studies.audit.result import Audit, AuditRow
from ..studies.sweep_result import AuditSweep
from .chart import Chart, Series
from .names import short_names
from .style import AXES_WIDTH

_LABEL = "relative variance"


def audit_chart(done: Audit | AuditSweep) -> Chart:
    """A sweep has a curve for each level. Where the variance is infinite, the chart is hatched."""
    if isinstance(done, Audit):
        if not all(isinstance(row.level, int) and row.digits for row in done):
            raise InputError(field="--plot", cause="this audit has no numbers against a level.")
        rows = sorted(((float(row.level or 0), row) for row in done), key=lambda pair: pair[0])
        series = _curve("", rows, 0)
        if done.infinite_from is not None:
            series.append(_infinite([done.infinite_from, max(rows[-1][0], done.infinite_from + 1)]))
        return Chart("level $N$", _LABEL, series, y_scale="decades")
    (key,) = done[0].sweep or {}
    values = [(one.sweep or {})[key] for one in done.results]
    is_text = any(isinstance(value, str) for value in values)
    places = list(map(float, range(len(values)) if is_text else values))
    order = sorted(range(len(places)), key=places.__getitem__)
    series = []
    for look, first in enumerate(done[0]):
        rows = [(places[k], done[k][look]) for k in order]
        series += _curve(f"level {first.level}" if len(done[0]) > 1 else "", rows, look)
    half = min((abs(places[a] - places[b]) for a, b in pairwise(order)), default=1) / 2
    infinite = [places[k] for k in order if done[k].growth == "infinite"]
    if infinite:
        series.append(_infinite([x + side * half for x in infinite for side in (-1, 1)]))
    ticks = (places, list(map(str, values))) if is_text else ((), ())
    return Chart(short_names([key], AXES_WIDTH)[0], _LABEL, series, "linear", "decades", "", *ticks)


def _curve(label: str, rows: Sequence[tuple[float, AuditRow]], look: int) -> list[Series]:
    x = [place for place, _ in rows]
    logs = [y if math.isfinite(y := row.log10_variance) else math.nan for _, row in rows]
    return [Series("", x, logs, "line", look), Series(label, x, logs, "points", look)]


def _infinite(ends: list[float]) -> Series:
    return Series("infinite", ends, [1, 0] * (len(ends) // 2), "hatched", look=7)
