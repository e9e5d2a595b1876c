"""Charts of a fluid network's moments over time."""

import math
from itertools import combinations

import numpy as np

from ...analytic.aliases import Entry
from ...analytic.errors import InputError
from ...analytic.exact.moment_results import Moments, Snapshot
from ...analytic.exact.moments import moments
from ...analytic.models.fields import choice
from ...analytic.models.fluid import FluidNetwork
from .chart import Chart, Series
from .style import literal

_MOST_LINES = 6
_MOST_AS_POINTS = 8  # times; more are joined to a line
_RELAXATIONS = 5  # of the slowest mode, after which the network is close to its stationary state


def moment_panels(moments: Moments) -> list[Chart]:
    panels = [moments_chart(moments, "mean"), moments_chart(moments, "variance")]
    if len(moments.nodes) > 1:
        panels.append(moments_chart(moments, "correlation"))
    return panels


def moments_chart(moments: Moments, what: str = "mean") -> Chart:
    what = choice(what, "what", ["mean", "variance", "correlation"])
    curves = _curves(moments, what)
    finite = sorted((one for one in moments if math.isfinite(one.time)), key=lambda one: one.time)
    if not finite or not curves:
        raise InputError(
            field="moments", cause="a plot needs finite times, and a correlation two nodes."
        )

    def values(snapshot: Snapshot) -> list[float]:
        if what == "mean":
            return [float(snapshot.mean[i]) for i, _ in curves.values()]
        matrix = snapshot.correlation if what == "correlation" else snapshot.covariance
        return [float(matrix[i, j]) for i, j in curves.values()]

    times = [snapshot.time for snapshot in finite]
    lines = np.array([values(snapshot) for snapshot in finite]).T
    kind = "line" if len(times) > _MOST_AS_POINTS else "points"
    series = [Series(label, times, lines[look], kind, look) for look, label in enumerate(curves)]
    limits = dict.fromkeys(x for one in moments if one.time == math.inf for x in values(one))
    for number, limit in enumerate(limits):
        label = "" if number else "stationary"
        series.append(Series(label, [times[0], times[-1]], [limit, limit], "guide", look=2))
    return Chart("time", what if what == "correlation" else f"{what} of the content", series)


def _curves(moments: Moments, what: str) -> dict[str, tuple[int, int]]:
    """The label of each curve, and its two nodes."""
    names = [literal(name) for name in moments.nodes]
    if what != "correlation":
        return {f"node {name}": (i, i) for i, name in enumerate(names[:_MOST_LINES])}
    pairs = list(combinations(range(len(names)), 2))[:_MOST_LINES]
    return {f"nodes {names[i]} and {names[j]}": (i, j) for i, j in pairs}


def moments_over_time(
    network: FluidNetwork, last: float | None = None, scale: Entry = 1
) -> Moments:
    """Moments on a grid fit for a plot, and in the stationary state where there is one.

    By default the grid ends when the network is close to that state.
    """
    flows = [np.array(regime.numeric(network.parameters).flow, float) for regime in network.regimes]
    slowest = np.linalg.eigvals(np.mean(flows, axis=0)).real.min()
    last = last or _RELAXATIONS / max(slowest, 1e-3)
    grid = [f"{last * (k / 100) ** 2:.6g}" for k in range(101)]
    try:
        return moments(network, None, [*grid, "inf"], scale=scale)
    except InputError:
        return moments(network, None, grid, scale=scale)
