"""Networks from the Ciw simulator, where they are Jackson networks."""

import math
from typing import TYPE_CHECKING, NoReturn

from ..errors import InputError, brief
from ..models.queueing import QueueingNetwork

if TYPE_CHECKING:
    import ciw


def from_ciw(network: "ciw.Network") -> QueueingNetwork:
    """The network that a model for the Ciw simulator describes.

    What rarenet lacks is refused by name. Ciw sets processor sharing on the simulation, not on the
    network, so this cannot see it.

    Parameters
    ----------
    network
        The result of `ciw.create_network`, with one class of jobs and exponential times.

    Returns
    -------
    A `QueueingNetwork`.

    Examples
    --------
    >>> import ciw
    >>> theirs = ciw.create_network(
    ...     arrival_distributions=[ciw.dists.Exponential(1)],
    ...     service_distributions=[ciw.dists.Exponential(2)],
    ...     number_of_servers=[3],
    ... )
    >>> rn.from_ciw(theirs).servers
    (3,)
    """
    if type(network).__name__ != "Network" or not hasattr(network, "service_centres"):
        raise InputError(field="network", cause="expected the result of ciw.create_network.")
    if len(network.customer_classes) != 1:
        _refuse("customer classes", f"there are {len(network.customer_classes)}", "Merge them.")
    (jobs,) = network.customer_classes.values()
    nodes = range(len(network.service_centres))
    if network.system_capacity != math.inf:
        _refuse("system_capacity", "it is finite", "Remove it.")
    for i in nodes:
        _require_plain(network.service_centres[i], jobs, i)
    routing = _routing(jobs.routing, len(nodes))
    servers = [centre.number_of_servers for centre in network.service_centres]
    waiting = [centre.queueing_capacity for centre in network.service_centres]
    for j in nodes:
        if waiting[j] + servers[j] != math.inf and any(row[j] for row in routing):
            _refuse(
                f"queue_capacities, node {j + 1}",
                "Ciw blocks a routed job at a full node, where rarenet loses it",
                "Make that queue unbounded.",
            )
    arrivals = jobs.arrival_distributions
    services = jobs.service_distributions
    return QueueingNetwork(
        [0 if arrivals[i] is None else _rate(arrivals[i], "arrival", i) for i in nodes],
        [_rate(services[i], "service", i) for i in nodes],
        routing,
        servers=servers,
        # Ciw's capacity leaves out the jobs in service.
        buffer=[places + count for places, count in zip(waiting, servers)],
    )


def _refuse(field: str, cause: str, fix: str) -> NoReturn:
    raise InputError(
        field=field, cause=f"{cause}, so this is not a Jackson network for rarenet.", fix=fix
    )


def _rate(law: "ciw.dists.Exponential", kind: str, node: int) -> float:
    if type(law).__name__ != "Exponential":
        field = f"{kind}_distributions, node {node + 1}"
        _refuse(field, f"it is {type(law).__name__}", "Use ciw.dists.Exponential.")
    return law.rate


def _require_plain(
    centre: "ciw.network.ServiceCentre", jobs: "ciw.network.CustomerClass", node: int
) -> None:
    batches = jobs.batching_distributions[node]
    single = type(batches).__name__ == "Deterministic" and batches.value == 1
    discipline = getattr(centre.service_discipline, "__name__", "")
    servers = centre.number_of_servers
    features = {
        "number_of_servers": type(servers) is not int and servers != math.inf,
        "batching_distributions": not single,
        "baulking_functions": jobs.baulking_functions[node] is not None,
        "reneging_time_distributions": jobs.reneging_time_distributions[node] is not None,
        "ps_thresholds": centre.ps_threshold != 1,
        # With exponential service, the order of service does not affect the queue lengths.
        "service_disciplines": discipline not in ("FIFO", "LIFO", "SIRO"),
    }
    for name, used in features.items():
        if used:
            fix = "Give a fixed number." if name == "number_of_servers" else "Remove it."
            _refuse(f"{name}, node {node + 1}", "it has a setting that rarenet lacks", fix)


def _routing(router: "ciw.routing.NetworkRouting", size: int) -> list[list[float]]:
    if type(router).__name__ not in ("TransitionMatrix", "NetworkRouting"):
        _refuse("routing", f"it is {type(router).__name__}", "Use a transition matrix.")
    rows: list[list[float]] = [[0] * size for _ in range(size)]
    for i, (row, node) in enumerate(zip(rows, router.routers)):
        kind = type(node).__name__
        if kind not in ("Probabilistic", "Direct", "Leave"):
            _refuse(f"routing, node {i + 1}", f"it is {kind}", "Use probabilities.")
        shares = []
        if kind == "Probabilistic":
            shares = zip(node.destinations, node.probs)
        elif kind == "Direct":
            shares = [(node.to, 1)]
        for destination, share in shares:
            if destination in range(1, size + 1):
                row[int(destination) - 1] += share
            elif destination not in (-1, size + 1):  # Ciw's two names for the exit
                raise InputError(
                    field=f"routing, node {i + 1}",
                    cause=f"there is no node {brief(destination)}.",
                    fix=f"Use 1 to {size}, or -1 for the exit.",
                )
    return rows
