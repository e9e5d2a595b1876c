"""Rankings: of the elasticities, and of the stations at which jobs are lost."""

from collections.abc import Mapping

import numpy as np

from ...analytic.result import Z_95, Result
from ..studies.sensitivity import Sensitivity
from ..tables.table import MOST_LISTED
from .chart import Ranking
from .names import literal, short_names
from .result_charts import log_values, quantity_label


def sensitivity_ranking(found: Sensitivity) -> Ranking:
    keys = list(found.elasticities)[:MOST_LISTED]
    stations = list(dict.fromkeys(key.rpartition(".")[0] for key in found.elasticities))
    short = dict(zip(stations, short_names(stations)))
    parts = (key.rpartition(".") for key in keys)
    labels = [f"{short[station]}{dot}{literal(rate)}" for station, dot, rate in parts]
    values = np.array([found.elasticities[key] for key in keys])
    half = Z_95 * np.array([found.errors[key] for key in keys])
    title = _title(len(found.elasticities), "rates")
    return Ranking("elasticity", labels, values, values - half, values + half, title=title)


def loss_ranking(losses: Mapping[str, Result]) -> Ranking:
    """`losses` has the likeliest first, and no value that is 0."""
    results = list(losses.values())[:MOST_LISTED]
    labels = short_names(list(losses))[:MOST_LISTED]
    values, low, high = log_values(results)
    title = _title(len(losses), "stations")
    return Ranking(quantity_label(results[0]), labels, values, low, high, True, title)


def _title(count: int, what: str) -> str:
    return f"The first {MOST_LISTED} of {count} {what}" if count > MOST_LISTED else ""
