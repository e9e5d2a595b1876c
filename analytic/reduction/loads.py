"""The load of each station by the traffic equations, for a network with any features."""

import math

from gmpy2 import mpq

from ..formulas import traffic
from ..models.queueing import QueueingNetwork
from ..problems.network_chain import NetworkChain


def station_loads(network: QueueingNetwork, least: bool = False) -> list[mpq | None]:
    """That of all open classes together, if no job were lost, gave up or went another way.

    It is None where the regimes leave it unknown, and 0 with infinitely many servers. For the
    `least` load, only the stations that serve every job pass any on, and jobs that can give up
    bring no work. That is a lower bound on the load that a station cannot shed.
    """
    work = [mpq(0)] * network.size
    for part, own in zip(NetworkChain.of(network).classes, network.job_classes):
        if part.unknown_flows:
            return [None] * network.size
        if own.population:
            continue
        passing = network.flow_of(own, network.live_regimes).fed
        if least:
            passing = {
                i for i in passing if not (network.buffer[i] or network.is_impatient(own, i))
            }
        rates = part.mean_rates
        routes = [row if i in passing else {} for i, row in enumerate(rates.routes)]
        flows = traffic.flows(rates._replace(arrival=part.arriving_jobs, routes=routes))
        for i, (flow, rate) in enumerate(zip(flows, rates.service)):
            if flow and not (least and network.is_impatient(own, i)):
                work[i] += flow / rate
    return [mpq(0) if c == math.inf else x / int(c) for x, c in zip(work, network.servers)]
