"""The tail of the latency, where late jobs spend their time, and the fits to a law of service."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...analytic.aliases import Precise, StationKey
from ...analytic.errors import InputError
from ...analytic.models.approximated_laws import Log, fit_of
from ...analytic.models.fields import position
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.reduction.rising_fits import approximated
from ...analytic.result import Result
from ..tables.table import MOST_LISTED
from .chart import Chart, Kind, Ranking, Series
from .names import short_names
from .result_charts import log_values

_USUAL_ORDERS = (4, 16, 64)
_DECADES = 9  # of a tail without an end
_POINTS = 400
_PAST_THE_END = 2  # decades below the longest time of a log, and a factor beyond it


def _time_label(what: str, unit: str | None) -> str:
    return f"{what} ({unit})" if unit else what


def tail_chart(result: Result, below: Precise | None = None, model: object = None) -> Chart:
    """With a goal, the tail is to pass under the corner of its two dotted lines."""
    if result.latency is None or "tail" not in result.details or not result.probability:
        raise InputError(field="result", cause="it is no latency.", fix="Ask about one.")
    times, shares = (np.array(result.details["tail"][key]) for key in ("times", "shares"))
    is_seen = shares > 0
    value, low, high = log_values([result])
    series = [
        Series("", times[is_seen], np.log10(shares[is_seen])),
        Series(result.method, [result.latency], value, "points", 0, low, high),
    ]
    if below is not None:
        goal = float(math.log10(below)) if below > 1e-300 else -300.0
        x, y = [0, result.latency, result.latency], [goal, goal, min(goal, *value) - 0.5]
        series.append(Series("goal", x, y, "level", 1))
    label = _time_label("time since arrival", getattr(model, "time_unit", None))
    return Chart(label, "share still in the network", series, y_scale="decades")


def time_ranking(shares: Mapping[str, float]) -> Ranking:
    names = sorted(shares, key=lambda name: -shares[name])[:MOST_LISTED]
    values = 100 * np.array([shares[name] for name in names])
    return Ranking("time of the late jobs (%)", short_names(names), values, values, values)


def fit_chart(
    network: QueueingNetwork, station: StationKey | None = None, orders: Sequence[int] = ()
) -> Chart:
    laws = approximated(network)
    place = next(iter(laws), None)
    if station is not None:
        place = position(station, network.stations, "station")
    if place not in laws:
        cause = "it has no law that is fitted: constant, gamma, lognormal or samples."
        raise InputError(field="station", cause=cause, fix="Name another.")
    law = laws[place]
    outline, mean = law.outline, float(network.parameters.numeric(law.mean_time()))
    atoms, chances = outline.atoms
    least, last = 10.0**-_DECADES, outline.target(16).last
    if len(atoms):
        least, last = chances[-1] / 10**_PAST_THE_END, atoms[-1] * _PAST_THE_END
    times = np.geomspace(0.1, last, _POINTS)
    label = f"{len(outline.times):,} samples" if isinstance(outline, Log) else law.name
    series = [_above(least, label, mean * times, outline.tail(times), "bold", 6)]
    for look, order in enumerate(orders or _USUAL_ORDERS):
        times, tail = fit_of(outline, order).tail(0.1, last)
        series.append(_above(least, f"{order} phases", mean * times, tail, "line", look))
    label = _time_label(
        f"service time at {short_names(network.stations)[place]}", network.time_unit
    )
    return Chart(label, "share that is longer", series, "log", "decades")


def _above(
    least: float, label: str, times: np.ndarray, tail: np.ndarray, kind: Kind, look: int
) -> Series:
    """Up to where it meets the bottom of the chart."""
    logs, bottom = np.log10(np.maximum(tail, 1e-300)), math.log10(least)
    count = int((logs > bottom).sum())
    if count < len(logs):
        pair = slice(count, count - 2 if count > 1 else None, -1)
        times = np.append(times[:count], np.interp(bottom, logs[pair], times[pair]))
    return Series(label, times, np.maximum(logs[: len(times)], bottom), kind, look)
