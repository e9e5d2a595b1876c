"""Networks from the Ciw simulator, where rarenet has the same model."""

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..aliases import Record
from ..errors import InputError, brief
from ..models.fields import MAX_STATIONS
from ..models.numbers import number
from ..models.queueing import QueueingNetwork
from .ciw_laws import batch_shares, exponential_rate, refuse, service

if TYPE_CHECKING:
    import ciw


def from_ciw(network: "ciw.Network") -> QueueingNetwork:
    """The network that a model for the Ciw simulator describes.

    What rarenet lacks is refused by name. Ciw sets processor sharing on the simulation, not on the
    network, so this cannot see it. LIFO and SIRO give a warning: they leave the queue lengths and
    the mean wait as they are, but `steady` gives the chance of a long wait for FIFO.

    Parameters
    ----------
    network
        The result of `ciw.create_network`, with Poisson arrivals. Service may
        be Exponential, Erlang, HyperExponential, HyperErlang, Coxian, a PhaseType without cycles,
        Gamma with a whole shape, or a sum of these. It may have exponential reneging, batches that
        are Deterministic or Pmf, classes with a priority each, and blocking where a node has one
        feeder.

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
    nodes = range(len(network.service_centres))
    if len(nodes) > MAX_STATIONS:
        raise InputError(
            field="network", cause=f"{len(nodes)} nodes pass the limit of {MAX_STATIONS}."
        )
    if network.system_capacity != math.inf and len(nodes) > 1:
        refuse("system_capacity", "several nodes share it", "Remove it.")
    centres = network.service_centres
    classes = sorted(network.customer_classes.items(), key=lambda pair: pair[1].priority_class)
    tables = [_class_table(jobs, centres) for _, jobs in classes]
    shared: Record = tables[0]
    if len(classes) > 1:
        named = [{"name": name, **table} for (name, _), table in zip(classes, tables)]
        shared = {"classes": named, "discipline": _disciplines(network, tables)}
    servers = [centre.number_of_servers for centre in centres]
    waiting = [centre.queueing_capacity for centre in centres]
    # Ciw's capacity of a queue leaves out the jobs in service, and that of the system counts them.
    buffer = [min(room + count, network.system_capacity) for room, count in zip(waiting, servers)]
    when_full = [_when_full(centres, tables, j) for j in nodes]
    imported = QueueingNetwork(**shared, servers=servers, buffer=buffer, when_full=when_full)
    for i, centre in enumerate(network.service_centres):
        order = centre.service_discipline.__name__
        if order != "FIFO" and buffer[i] > servers[i] + 1:  # so two jobs can wait
            warnings.warn(
                f"node {i + 1} serves in the order {order}, and rarenet in the order of arrival. "
                "Queue lengths, losses and mean waits are the same. The chance of a long wait, "
                "from steady(wait=...), is not: the true one may be far higher.",
                stacklevel=2,
            )
    return imported


def _class_table(
    jobs: "ciw.network.CustomerClass", centres: "Sequence[ciw.network.ServiceCentre]"
) -> Record:
    """A batch of no jobs is no arrival."""
    table: Record = {"arrival": [], "service": [], "abandon": [], "batch": []}
    for i, centre in enumerate(centres):
        _require_plain(centre, jobs, i)
        rate = exponential_rate(jobs.arrival_distributions[i], "arrival_distributions", i)
        empty, *shares = batch_shares(jobs.batching_distributions[i], i) if rate else (0, 1)
        patience, law = jobs.reneging_time_distributions[i], jobs.service_distributions[i]
        table["arrival"].append(rate if empty == 0 else number(rate, "arrival") * (1 - empty))
        table["batch"].append(
            1 if len(shares) == 1 or empty == 1 else [x / (1 - empty) for x in shares]
        )
        table["abandon"].append(exponential_rate(patience, "reneging_time_distributions", i))
        table["service"].append(0 if law is None else service(law, i))
    unused = {"abandon": [0] * len(centres), "batch": [1] * len(centres)}
    table = {key: entries for key, entries in table.items() if entries != unused.get(key)}
    return table | {"routing": _routing(jobs.routing, len(centres))}


def _disciplines(network: "ciw.Network", tables: Sequence[Record]) -> list[str]:
    if network.number_of_priority_classes < len(tables):
        cause = "some classes have the same, and are served in order of arrival"
        refuse("priority_classes", cause, "Give each its own, or merge them.")
    disciplines = []
    for i, centre in enumerate(network.service_centres):
        field = f"priority_classes, node {i + 1}"
        if centre.class_change_matrix is not None or centre.class_change_time:
            refuse(f"class changes, node {i + 1}", "a job may change its class", "Remove them.")
        if centre.priority_preempt not in (False, "resume", "resample"):
            refuse(field, f"it preempts by {centre.priority_preempt!r}", 'Use "resume".')
        if centre.priority_preempt and any(x["abandon"][i] for x in tables[1:] if "abandon" in x):
            refuse(field, "a preempted job keeps its first date of reneging", "Remove one of them.")
        disciplines.append("preemptive" if centre.priority_preempt else "priority")
    return disciplines


def _when_full(
    centres: "Sequence[ciw.network.ServiceCentre]", tables: Sequence[Record], node: int
) -> str:
    """Ciw gives a free place to the job that was blocked first, and rarenet to any. That is the
    same if those jobs are all alike."""
    lines = [
        (i, k)
        for k, table in enumerate(tables)
        for i, row in enumerate(table["routing"])
        if row[node]
    ]
    if not lines or centres[node].queueing_capacity + centres[node].number_of_servers == math.inf:
        return "lose"
    feeder, *others = sorted({i for i, _ in lines})
    why = None
    if feeder == node or node in others:
        why = "Ciw blocks a job that returns to this node, though it has a place there"
    elif others or (len(lines) > 1 and centres[feeder].number_of_servers > 1):
        why = "jobs of several feeders or classes can be blocked, and Ciw lets them in by age"
    elif len(tables) > 1 and centres[feeder].priority_preempt:
        why = "Ciw may preempt a blocked job"
    if why:
        refuse(f"queue_capacities, node {node + 1}", why, "Make that queue unbounded.")
    return "hold"


def _require_plain(
    centre: "ciw.network.ServiceCentre", jobs: "ciw.network.CustomerClass", node: int
) -> None:
    discipline = getattr(centre.service_discipline, "__name__", "")
    servers = centre.number_of_servers
    features = {
        "number_of_servers": type(servers) is not int and servers != math.inf,
        "baulking_functions": jobs.baulking_functions[node] is not None,
        "ps_thresholds": centre.ps_threshold != 1,
        # None of these looks at a job or interrupts one, so the queue lengths are the same.
        "service_disciplines": discipline not in ("FIFO", "LIFO", "SIRO"),
    }
    for name, used in features.items():
        if used:
            fix = "Give a fixed number." if name == "number_of_servers" else "Remove it."
            refuse(f"{name}, node {node + 1}", "it has a setting that rarenet lacks", fix)


def _routing(router: "ciw.routing.NetworkRouting", size: int) -> list[list[float]]:
    if type(router).__name__ not in ("TransitionMatrix", "NetworkRouting"):
        refuse("routing", f"it is {type(router).__name__}", "Use a transition matrix.")
    count = len(router.routers)
    if count < size or (count > size and type(router).__name__ == "TransitionMatrix"):
        raise InputError(
            field="routing",
            cause=f"it does not have one row for each of the {size} nodes, so Ciw cannot run it.",
            fix="Give create_network a routing matrix. Where every job leaves, it is all 0.0.",
        )
    rows: list[list[float]] = [[0] * size for _ in range(size)]
    for i, (row, node) in enumerate(zip(rows, router.routers)):
        kind = type(node).__name__
        if kind not in ("Probabilistic", "Direct", "Leave"):  # so a job that reneges leaves
            refuse(f"routing, node {i + 1}", f"it is {kind}", "Use probabilities.")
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
