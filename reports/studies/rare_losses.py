"""The long run of a network whose losses are too rare for crude Monte Carlo to see."""

import math
from dataclasses import replace
from functools import partial

from ...analytic.aliases import Precise
from ...analytic.chain.chain import UNBOUNDED
from ...analytic.clock import Progress
from ...analytic.errors import InputError
from ...analytic.exact.solve import exact
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.station_law import log_at_least
from ...analytic.models.overflow import LOSS, Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.network_chain import NetworkChain
from ...analytic.problems.question import counted_classes
from ...analytic.reduction.time_scales import mixing_time
from ...analytic.result import Result
from ...simulate.engine.settings import Settings
from ...simulate.estimate import estimate
from .comparison import uninterrupted
from .exact_or_simulated import ANY_REFUSAL, DIGITS, QUICK_MEMORY, exact_or_simulated
from .steady_result import SteadyStation


def effect_of_buffers(law: ProductForm) -> float:
    """A cautious estimate of the share of time in which the buffers make any difference.

    Couple the network with its copy that has unlimited buffers. The two differ only from a loss
    until the jobs then present have left. So sum, over the stations, the rate of losses times that
    duration.
    """
    problem = law.problem
    effect = 0.0
    for i, station in enumerate(law.stations):
        if (places := int(problem.buffers[i])) < UNBOUNDED:
            flow = float(law.flows[i])
            spare = float(problem.rates.service[i]) * min(int(problem.servers[i]), places) - flow
            lasts = mixing_time(problem) + (places / spare if spare > 0 else math.inf)
            effect += flow * math.exp(max(log_at_least(station, places), -700)) * lasts
    return effect


def with_rare_share(
    network: QueueingNetwork,
    event: Overflow,
    station: SteadyStation,
    progress: Progress,
    settings: Settings,
) -> tuple[SteadyStation, Result] | None:
    """The station with the share that this long-run event is about, by `exact` or by a method for
    rare events; None if neither serves."""
    whole = NetworkChain.of(network)
    method = "auto" if whole.general_features else "replay"
    try:
        result = exact_or_simulated(
            partial(exact, network, event, DIGITS, max_memory=QUICK_MEMORY, progress=progress),
            lambda _: estimate(network, event, method, progress=progress, **settings),
            refusals=ANY_REFUSAL,
        )
    except InputError:
        return None
    if not uninterrupted(result).probability or not station.throughput:
        return None
    arrivals = float(sum(whole.arrivals(counted_classes(network, event)).values()))
    key, other = "loss_probability", station.abandon_probability
    if event.level != LOSS:
        key, other = "abandon_probability", station.loss_probability
    served_or_counted = 1 - other - station.diverted_probability

    def of_those_offered(share: Precise) -> Precise:
        return served_or_counted * share * arrivals / (station.throughput + share * arrivals)

    # The throughput may have an error of its own.
    least, most = station.intervals.get("throughput", (station.throughput,) * 2)
    low, high = map(of_those_offered, result.interval or [result.probability] * 2)
    ends = (float(low) * least / station.throughput, float(high) * most / station.throughput)
    found = {key: of_those_offered(result.probability)}
    return replace(station, **found, intervals={**station.intervals, key: ends}), result
