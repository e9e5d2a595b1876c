"""Regimes, failures and phases that a plain simulation has hardly met.

Such a sojourn may hold a good share of the time or of the jobs, and a sample without it looks even.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...analytic.problems.network_chain import NetworkChain
from ...analytic.problems.subnetwork import Subnetwork
from ...analytic.reduction.station_chain import StationChain
from ...analytic.reduction.traffic import switching_rates
from ..checks.rare_stations import ENOUGH_VISITS, RARE_FLOW
from ..engine.summary import Summary


class _Sojourn(NamedTuple):
    name: str
    rate: float  # at which it begins
    duration: float
    servers: float = 1  # of which it holds up only one


def overlooked_sojourn(
    watched: StationChain, flows: np.ndarray, summary: Summary, slight: float = 0
) -> str | None:
    """In words, a regime, failure or phase that the run can have met only a few times.

    `flows` has the services at each station of the network. One is passed over if it holds up its
    station for less than a `slight` share of the time.
    """
    part = max(NetworkChain.of(watched.network).classes, key=lambda own: own.is_modulated)
    sojourns = list(_sojourns(part, flows)) if summary.has_estimate else []
    if not sojourns:
        return None
    step_rate = watched.problem.hints.step_rate + sum(sojourn.rate for sojourn in sojourns)
    for name, rate, duration, servers in sojourns:
        share = rate / step_rate
        if rate * duration > 0.5:  # that is the usual state, and no sojourn
            continue
        if rate * duration / servers**2 < slight:  # the others take over nearly all of its queue
            continue
        if 0 < share < RARE_FLOW and share * summary.tally.steps < ENOUGH_VISITS:
            return f"hardly met {name}"
    return None


def _sojourns(part: Subnetwork, flows: np.ndarray) -> Iterator[_Sojourn]:
    names = part.network.stations
    for i, (failure, repair) in part.failures.items():
        rate = float(part.exact(failure * part.availability(i)))
        yield _Sojourn(f"a failure of station {names[i]}", rate, float(1 / part.exact(repair)))
    for i, (rates, proceed, _) in part.exact_phases.items():
        name = f"the last phases of service at station {names[i]}"
        for rate, ending in zip(flows[i] * np.cumprod(np.array(proceed, float)), rates[1:]):
            yield _Sojourn(name, rate, float(1 / ending), part.network.servers[i])
    if part.is_modulated:
        switching = switching_rates(part).clip(min=0)
        entries = np.array(part.regime_shares, float) @ switching
        for regime, (rate, leaving) in enumerate(zip(entries, switching.sum(axis=1)), 1):
            yield _Sojourn(f"regime {regime}", rate, 1 / max(leaving, 1e-300))
