"""Networks from the Ciw simulator, where rarenet has the same model."""

import math
import operator
import warnings
from typing import TYPE_CHECKING, NoReturn

import sympy

from ..errors import InputError, brief
from ..models.fields import MAX_STATIONS
from ..models.numbers import number, without_floats
from ..models.phase_type import PhaseType
from ..models.queueing import QueueingNetwork
from ..models.service_laws import Coxian, Erlang, Hyperexponential, ServiceLaw, require_few_phases

if TYPE_CHECKING:
    import ciw

_LAWS_FIX = "Use Exponential, Erlang, HyperExponential, HyperErlang, Coxian or a sum of them."


def from_ciw(network: "ciw.Network") -> QueueingNetwork:
    """The network that a model for the Ciw simulator describes.

    What rarenet lacks is refused by name. Ciw sets processor sharing on the simulation, not on the
    network, so this cannot see it. LIFO and SIRO give a warning: they leave the queue lengths and
    the mean wait as they are, but `steady` gives the chance of a long wait for FIFO.

    Parameters
    ----------
    network
        The result of `ciw.create_network`, with one class of jobs and Poisson arrivals. Service may
        be Exponential, Erlang, HyperExponential, HyperErlang, Coxian, a PhaseType without cycles,
        Gamma with a whole shape, or a sum of these.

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
    if len(nodes) > MAX_STATIONS:
        raise InputError(
            field="network", cause=f"{len(nodes)} nodes pass the limit of {MAX_STATIONS}."
        )
    if network.system_capacity != math.inf and len(nodes) > 1:
        _refuse("system_capacity", "several nodes share it", "Remove it.")
    for i in nodes:
        _require_plain(network.service_centres[i], jobs, i)
    routing = _routing(jobs.routing, len(nodes))
    servers = [centre.number_of_servers for centre in network.service_centres]
    waiting = [centre.queueing_capacity for centre in network.service_centres]
    for j in nodes:
        if waiting[j] + servers[j] != math.inf and any(row[j] for row in routing):
            _refuse(
                f"queue_capacities, node {j + 1}",
                "Ciw blocks a job after its service, and rarenet loses it or keeps it in service",
                "Make that queue unbounded.",
            )
    arrivals = jobs.arrival_distributions
    services = jobs.service_distributions
    # Ciw's capacity of a queue leaves out the jobs in service, and that of the system counts them.
    buffer = [min(room + count, network.system_capacity) for room, count in zip(waiting, servers)]
    imported = QueueingNetwork(
        [0 if arrivals[i] is None else _arrival(arrivals[i], i) for i in nodes],
        [_service(services[i], i) for i in nodes],
        routing,
        servers=servers,
        buffer=buffer,
    )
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


def _refuse(field: str, cause: str, fix: str) -> NoReturn:
    raise InputError(field=field, cause=f"{cause}, so rarenet has no such network.", fix=fix)


def _arrival(law: "ciw.dists.Distribution", node: int) -> float:
    if (kind := type(law).__name__) != "Exponential":
        field = f"arrival_distributions, node {node + 1}"
        _refuse(field, f"it is {kind}", "Use ciw.dists.Exponential.")
    return vars(law)["rate"]


def _service(law: "ciw.dists.Distribution", node: int) -> float | ServiceLaw:
    field = f"service_distributions, node {node + 1}"
    kind = type(law).__name__
    if kind == "Exponential":
        return vars(law)["rate"]
    if kind == "Gamma":
        shape = _whole_shape(law, field)
        return Erlang(shape, shape * number(vars(law)["scale"], field))
    if kind not in ("Erlang", "HyperExponential", "Coxian"):
        return _phase_type(law, field).coxian(field)
    # Only the generator is kept by every release of Ciw. Its last state is the end.
    rows = vars(law)["absorbing_matrix"][:-1]
    rates = tuple(number(-row[j], field) for j, row in enumerate(rows))
    if kind == "Erlang":
        return Erlang(sympy.S(len(rates)), len(rates) / rates[0])
    if kind == "HyperExponential":
        return Hyperexponential(vars(law)["initial_state"][:-1], rates)
    ends = (_exact(-row[-1] / row[j]) for j, row in enumerate(rows[:-1]))
    return Coxian(rates, tuple(1 - chance for chance in ends))


def _phase_type(law: "ciw.dists.Distribution", field: str) -> PhaseType:
    kind = type(law).__name__
    given = getattr(law, "__dict__", {})
    if kind == "Exponential":
        return PhaseType.erlang(1, _exact(given["rate"]))
    if kind == "Gamma":
        require_few_phases(shape := int(_whole_shape(law, field)), field)
        return PhaseType.erlang(shape, 1 / _exact(given["scale"]))
    if kind == "CombinedDistribution" and given.get("operator") is operator.add:
        return _phase_type(given["d1"], field).then(_phase_type(given["d2"], field))
    if kind not in ("PhaseType", "Erlang", "HyperExponential", "HyperErlang", "Coxian"):
        what = "a difference, product or quotient" if kind == "CombinedDistribution" else kind
        _refuse(field, f"it is {what}", _LAWS_FIX)
    *start, at_once = given["initial_state"]
    if at_once:
        _refuse(field, "a service may take no time", "Start it in one of its phases.")
    rows = given["absorbing_matrix"][:-1]
    return PhaseType(
        list(map(_exact, start)),
        [{j: _exact(x) for j, x in enumerate(row[:-1]) if x > 0} for row in rows],
        [_exact(row[-1]) for row in rows],
    )


def _whole_shape(law: "ciw.dists.Distribution", field: str) -> sympy.Expr:
    if not (shape := number(vars(law)["shape"], field)).is_Integer:
        _refuse(field, "it is Gamma, with a shape that is not whole", _LAWS_FIX)
    return shape


def _exact(value: float) -> sympy.Expr:
    return without_floats(sympy.Float(float(value)))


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
        # None of these looks at a job or interrupts one, so the queue lengths are the same.
        "service_disciplines": discipline not in ("FIFO", "LIFO", "SIRO"),
    }
    for name, used in features.items():
        if used:
            fix = "Give a fixed number." if name == "number_of_servers" else "Remove it."
            _refuse(f"{name}, node {node + 1}", "it has a setting that rarenet lacks", fix)


def _routing(router: "ciw.routing.NetworkRouting", size: int) -> list[list[float]]:
    if type(router).__name__ not in ("TransitionMatrix", "NetworkRouting"):
        _refuse("routing", f"it is {type(router).__name__}", "Use a transition matrix.")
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
