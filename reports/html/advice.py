"""Elasticities as advice: the change in the real system that each stands for, and what it brings.

An elasticity is of a rate, but most people know service and repair by their mean times. So advice
names the time, and never says to "raise" what a reader may take for one.
"""

import math
from typing import NamedTuple

from ...analytic.decimals import from_log, written
from ...analytic.models.cells import MEAN_TIMES, cell_of
from ...analytic.models.kinds import Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.scaling import rate_keys, switching_key
from ..studies.model_table import mean_time_text
from ..studies.sensitivity import Sensitivity
from ..tables.table import percent

_MOST_NAMED = 3  # rates
_WORTH_NAMING = 0.1  # of the largest elasticity
_STEP = 0.01  # the 1% that the sentences speak of


class _Change(NamedTuple):
    name: str
    step: str  # the same change, by 1%
    factor: float = 1 + _STEP  # by which that step multiplies the rate


def advice(network: Network, found: Sensitivity) -> str:
    """Rates to raise come first, since it is easier to add service than to remove traffic."""
    clear = found.significant
    least = _WORTH_NAMING * max(map(abs, clear.values()), default=0)
    large = [(key, value) for key, value in clear.items() if abs(value) >= least]
    helping = [(_change(network, key), x) for key, x in large if x < 0][:_MOST_NAMED]
    harming = [(_change(network, key), x) for key, x in large if x > 0][:1]
    sentences = [
        f"{change.step} makes the answer about {_effect(elasticity * math.log(change.factor))}."
        for change, elasticity in helping + harming
    ]
    if helping:
        sentences.insert(0, f"{helping[0][0].name} helps most.")
    return " ".join(sentences) or "No rate clearly moves the answer."


def _change(network: Network, key: str) -> _Change:
    """The change in the real system that raises this rate or parameter."""
    if key == switching_key(network):
        return _Change("Faster switching of regimes", "Switching that is 1% faster")
    if isinstance(network, MarkovChain) and key not in network.parameters.names:
        key = f'the rate of "{key}"'
    if not (isinstance(network, QueueingNetwork) and key in rate_keys(network)):
        return _Change(f"Raising {key}", f"A rise of 1% in {key}")
    cell = cell_of(network, key)
    (station,), field = cell.stations, cell.field
    own = network.job_classes[cell.job_class or 0]
    where = f"at station {network.stations[station]}"
    where = where if cell.job_class is None else f"of class {own.name} {where}"
    if field in ("arrival", "failure"):
        what = f"{field} rate {where}"
        return _Change(f"A higher {what}", f"A 1% higher {what}")
    what = f"{MEAN_TIMES[field]} {where}"
    step = f"A 1% shorter mean {what}"
    rates = {regime.service[station] for regime in own.regimes}
    if field != "service":
        rates = {(network.repair if field == "repair" else own.abandon)[station]}
    if network.time_unit and len(rates) == 1:
        after, now = (mean_time_text(network, next(iter(rates)), share) for share in (1 - _STEP, 1))
        step += f" ({after} in place of {now})"
    return _Change(f"A shorter {what}", step, 1 / (1 - _STEP))


def _effect(log_factor: float) -> str:
    """A factor in words: as a percentage, or beyond 2 as so many times."""
    side = "lower" if log_factor < 0 else "higher"
    if abs(log_factor) > math.log(2):
        return f"{written(from_log(abs(log_factor)), 2)} times {side}"
    return f"{percent(abs(math.expm1(log_factor)))} {side}"
