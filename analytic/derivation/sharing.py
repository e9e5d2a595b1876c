"""The product form of an open network whose classes share every server.

The stations are independent. The jobs at one are those of an M/M/c queue with the load of all
classes together, and each is of a class in proportion to its load. So at a lone server the jobs of
some classes, with the load r of the whole load rho, are geometric with the ratio r / (1 - rho + r).
"""

import math
from collections.abc import Sequence

import sympy

from ..formulas import traffic
from ..formulas.requirement import Requirement
from ..models.queueing import QueueingNetwork
from ..problems.network_chain import NetworkChain
from .draft import Draft
from .horizons import add_tail
from .station_set import STABLE, StationSet, delay_weight, idle_probability, queue_weight

_SOURCE = "The balance equations of processor sharing"


def has_sharing_form(network: QueueingNetwork) -> bool:
    whole = NetworkChain.of(network)
    is_steady = not (whole.layout.broken or whole.layout.switching or any(network.buffer))
    shares = all(network.shares_servers(i) or network.never_queues(i) for i in network.flow.fed)
    return whole.general_features == ["classes"] and is_steady and shares


def derive_sharing(
    draft: Draft,
    network: QueueingNetwork,
    target: Sequence[int],
    classes: Sequence[int],
    level: sympy.Symbol | None,
) -> None:
    """With a `level`, the long-run tail of the jobs of these classes at the target too."""
    stations = sorted(network.flow.fed)
    by_class = draft.attempt(lambda: _offered(network))
    if by_class is None:
        draft.notes.append("SymPy did not solve the traffic equations in time.")
        return
    offered = {i: draft.tidied(own[i] for own in by_class) for i in stations}
    meaning = "the mean work that each class brings to each station, in a unit of time"
    draft.add("class_traffic", "a", sympy.ImmutableMatrix([*offered.values()]), meaning, _SOURCE)
    servers = {i: int(network.servers[i]) for i in stations if network.servers[i] < math.inf}
    loads = dict(
        zip(servers, draft.names("rho", servers, (sum(offered[i]) / servers[i] for i in servers)))
    )
    if loads:
        draft.add("loads", r"\rho", [*loads.values()], "the load of each shared station", _SOURCE)
    stable = [
        draft.need_below(load, sympy.S.One, f"station {network.stations[i]} is stable", True)
        for i, load in loads.items()
    ]
    if any((draft.value(load) or 0) >= 1 for load in loads.values()):
        draft.notes.append("A load is 1 or more, so there is no stationary law.")
        return
    factors, needs = [], list(stable)
    for i, works in offered.items():
        jobs = {draft.symbol(f"n_{i + 1}_{k + 1}"): x for k, x in enumerate(works) if x != 0}
        needs += [Requirement(0, "<=", held, "a number of jobs") for held in jobs]
        factors += [delay_weight(work, held) for held, work in jobs.items()]
        if i in loads:
            total, idle = sum(jobs), idle_probability(draft.symbol("k"), loads[i], servers[i])
            factors += [
                idle,
                sympy.factorial(total) * queue_weight(1 / sympy.S(servers[i]), servers[i], total),
            ]
        else:
            factors.append(sympy.exp(-sum(works)))
    meaning = "the long-run probability of these jobs, by station and class"
    draft.add(
        "stationary_probability",
        r"\pi(n)",
        sympy.Mul(*factors),
        meaning,
        _SOURCE,
        STABLE,
        stable,
        needs,
    )
    counted = {i: sum(offered[i][k] for k in classes) for i in target if i in offered}
    counted = {i: work for i, work in counted.items() if not network.vanishes(work)}
    if level is None or not counted or not counted.keys() <= loads.keys():
        return
    ratios = []
    for i, work in counted.items():
        if work != sum(offered[i]) and servers[i] > 1:
            return
        ratios.append(loads[i] if work == sum(offered[i]) else work / (1 - loads[i] + work))
    names = [network.stations[i] for i in counted]
    if ratios != [loads[i] for i in counted]:
        ratios = draft.names("r", counted, ratios)
        draft.add(
            "class_ratios", "r", ratios, "the geometric ratio of the jobs that count", _SOURCE
        )
    jobs = StationSet([*counted], names, ratios, [servers[i] for i in counted], sympy.S.Zero)
    add_tail(draft, jobs, jobs.idle_probability(draft), level, stable, _SOURCE)


def _offered(network: QueueingNetwork) -> list[list[sympy.Expr]]:
    """By class and station, the flow over the rate of service."""
    found = []
    for part, own in zip(NetworkChain.of(network).classes, network.job_classes):
        fed, rates = network.flow_of(own, network.live_regimes).fed, part.regimes[0]
        routes = [row if i in fed else {} for i, row in enumerate(rates.routes)]
        flows = enumerate(traffic.flows(rates._replace(routes=routes)))
        found.append([flow / rates.service[i] if i in fed else sympy.S.Zero for i, flow in flows])
    return found
