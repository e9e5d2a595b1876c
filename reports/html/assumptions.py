"""The assumptions of a model, in words that a reader can compare with the real system."""

import math
from collections.abc import Iterator, Sequence

from ...analytic.models.approximated_laws import Samples
from ...analytic.models.exceedance import Exceedance
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.kinds import Event, Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.service_laws import Fitted, has_phases
from ...analytic.problems.wording import BLOCKING, HOLDING, stations_text
from ..studies.model_table import batch_text, service_text

_DISCIPLINES = {
    "priority": "a server that comes free takes a job of class {}. No service is interrupted.",
    "preemptive": "the servers work for class {}. A service is interrupted for a higher class.",
    "sharing": "all jobs are served at once, each with an equal share of the servers, up to one.",
}


def assumptions(network: Network, event: Event | None) -> list[str]:
    """A sentence or two for each."""
    if isinstance(network, MarkovChain):
        return list(_of_chain(network))
    own = _of_fluid(network, event) if isinstance(network, FluidNetwork) else _of_queues(network)
    return [*own, *_regimes(network)]


def _of_chain(chain: MarkovChain) -> Iterator[str]:
    yield (
        "The variables hold all that matters of the past. Each transition comes after an "
        "exponential time, at its rate in the present state, and takes no time."
    )
    if not chain.strict_ranges:
        yield "A transition that would take a variable out of its range does not happen at all."


def _of_queues(network: QueueingNetwork) -> Iterator[str]:
    yield from _arrivals(network)
    yield from _service(network)
    yield from _waiting(network)
    if any(network.links):
        yield (
            'After service a job is routed at random, by the shares under "sends to", whatever its '
            "past. The rest leave. A move takes no time"
            + ("." if network.holding else ", and the job keeps no server behind it.")
        )
    else:
        yield "After service a job leaves."
    yield from _full_stations(network)
    if failing := [i for i, rate in enumerate(network.failure) if not network.vanishes(rate)]:
        yield (
            f"Failures at {stations_text(network, failing)} come whether or not there is work, and "
            "stop all the servers there while jobs still arrive. The times to failure and to "
            "repair are exponential."
        )
    else:
        yield "No server fails or takes a break."


def _arrivals(network: QueueingNetwork) -> Iterator[str]:
    varies = "that the regime sets" if len(network.switching) > 1 else "that never changes"
    classes, stations = network.job_classes, range(network.size)
    if any(batch_text(network, own, i) for own in classes for i in stations):
        yield (
            f"Batches from outside are Poisson, at a rate {varies}, and their sizes are "
            "independent. Of a batch, as many jobs come in as there is room for."
        )
    elif not all(own.population for own in classes):
        yield (
            "Arrivals from outside are Poisson: jobs come one at a time and independently, at a "
            f"rate {varies}. Arrivals in bunches or peaks may overflow far more often."
        )
    if network.is_closed:
        yield "A population has no arrivals: the same jobs go round and round."


def _waiting(network: QueueingNetwork) -> Iterator[str]:
    classes = network.job_classes
    queues = [i for i in range(network.size) if not network.never_queues(i)]
    by_discipline: dict[str, list[int]] = {}
    for i in queues if network.discipline else ():
        if network.discipline and (network.has_classes or network.shares_servers(i)):
            by_discipline.setdefault(network.discipline[i], []).append(i)
    order = ", then ".join(str(own.name) for own in classes)
    for discipline, stations in by_discipline.items():
        yield f"At {stations_text(network, stations)}, {_DISCIPLINES[discipline].format(order)}"
    if not by_discipline:
        yield "A station serves its jobs in the order of arrival, each by one server."
    if impatient := [i for i in queues if any(network.is_impatient(own, i) for own in classes)]:
        yield (
            f"At {stations_text(network, impatient)}, a job that has no server gives up after an "
            'exponential time, and one that has a server never does. It goes where "on giving up" '
            "says, whatever its past, or else leaves."
        )
    else:
        yield "No job leaves because it has waited too long."


def _service(network: QueueingNetwork) -> Iterator[str]:
    first = network.job_classes[0]
    services = first.regimes[0].service
    if plain := [i for i, service in enumerate(services) if not has_phases(service)]:
        yield (
            f"Service times at {stations_text(network, plain)} are exponential: their standard "
            "deviation equals their mean. Times that vary more may overflow far more often."
        )
    by_law: dict[str, list[int]] = {}
    for i, service in enumerate(services):
        if has_phases(service):
            fit = ", of which only two moments are given" if isinstance(service, Fitted) else ""
            if isinstance(service, Samples):
                fit = f", a log of {len(service.outline.times):,} times. None is longer than those"
            by_law.setdefault(service_text(network, first, i) + fit, []).append(i)
    for law, stations in by_law.items():
        yield f"Service times at {stations_text(network, stations)} follow the law {law}."
    yield "Service times are independent of each other, and of the length of the queue."


def _full_stations(network: QueueingNetwork) -> Iterator[str]:
    def where(stations: Sequence[int]) -> str:
        return stations_text(network, stations)

    finite = [i for i, places in enumerate(network.buffer) if places]
    if finite:
        yield "A buffer counts all places of a station, those in service included."
    classes = network.job_classes
    sending = [i for i in finite if any("on_full" in network.detours(own, i) for own in classes)]
    if sending:
        yield (
            f'At {where(sending)}, a job that finds no place goes where "if full" says, whatever '
            "its past. The rest are lost."
        )
    if network.holding:
        yield f"Jobs are held for {where(sorted(network.holding))}. {HOLDING}"
    if losing := [i for i in finite if i not in network.blocking.union(network.holding, sending)]:
        yield f"At {where(losing)}, a job that finds no place is lost, and does not try again."
    if network.blocking:
        yield f"There is blocking at {where(sorted(network.blocking))}. {BLOCKING}"
    if unbounded := [i for i, places in enumerate(network.buffer) if not places]:
        yield f"There is room for every job at {where(unbounded)}."
    if ample := [i for i, servers in enumerate(network.servers) if servers == math.inf]:
        yield f"There is a server for every job at {where(ample)}."


def _of_fluid(network: FluidNetwork, event: Event | None) -> Iterator[str]:
    if network.shots != "poisson":
        yield "A shot of work comes at each change of regime, and at no other time."
    elif isinstance(event, Exceedance) and event.epochs:
        yield "Shots of work are Poisson, at a rate that varies in time as `epochs` gives it."
    else:
        yield "Shots of work are Poisson: they come one at a time and independently."
    if network.has_input:
        yield 'Under "input" are gamma processes, independent of each other and of the shots.'
    yield 'A shot feeds all nodes at once, with independent amounts of the laws under "jobs".'
    yield (
        "A node drains in proportion to its content, and has no upper limit. Its outflow is split "
        'by the shares under "sends to", and the rest leaves.'
    )
    if event:
        yield "The scale n multiplies all input, the levels and the contents at the start."


def _regimes(network: QueueingNetwork | FluidNetwork) -> Iterator[str]:
    if len(network.switching) > 1:
        yield (
            f"A background Markov chain switches between {len(network.switching)} regimes. Each "
            "lasts for an exponential time, whatever the network holds."
        )
