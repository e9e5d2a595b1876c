"""The values of its symbols at which a model is one. Outside them no formula means anything."""

from collections.abc import Iterator, Sequence

import sympy

from ..formulas.requirement import Requirement
from ..models.exceedance import Exceedance
from ..models.fields import Matrix
from ..models.fluid import FluidNetwork
from ..models.parameters import Parameters
from ..models.queueing import QueueingNetwork
from ..models.service_laws import Hyperexponential, ServiceLaw

_ZERO = sympy.S.Zero


def of_queues(network: QueueingNetwork) -> Iterator[Requirement]:
    yield from _fixed(network.parameters)
    for regime in dict.fromkeys(network.regimes):
        for name, arrival, service in zip(network.stations, regime.arrival, regime.service):
            yield Requirement(_ZERO, "<=", arrival, f"the arrival rate of station {name}")
            if isinstance(service, ServiceLaw):
                yield from _law(service, name)
            else:
                relation = "<" if len(network.regimes) == 1 else "<="
                yield Requirement(_ZERO, relation, service, f"the service rate of station {name}")
        yield from _routing(regime.routing, network.stations)
    for name, failure, repair in zip(network.stations, network.failure, network.repair):
        yield Requirement(_ZERO, "<=", failure, f"the failure rate of station {name}")
        relation = "<=" if network.vanishes(failure) else "<"
        yield Requirement(_ZERO, relation, repair, f"the repair rate of station {name}")
    yield from _switching(network.switching)


def _law(law: ServiceLaw, name: str) -> Iterator[Requirement]:
    for value in law.rates_and_times():
        yield Requirement(_ZERO, "<", value, f"a rate or mean of the service at station {name}")
    for chance in law.chances():
        meaning = f"a chance in the service at station {name}"
        yield Requirement(_ZERO, "<=", chance, meaning)
        yield Requirement(chance, "<=", sympy.S.One, meaning)
    if isinstance(law, Hyperexponential):
        meaning = f"the shares of the service at station {name}"
        yield Requirement(sympy.Add(*law.shares), "=", sympy.S.One, meaning)


def _switching(generator: Matrix) -> Iterator[Requirement]:
    for i, row in enumerate(generator):
        for rate in row[:i] + row[i + 1 :]:
            yield Requirement(_ZERO, "<=", rate, f"a rate of leaving regime {i + 1}")


def of_fluid(network: FluidNetwork, event: Exceedance | None) -> Iterator[Requirement]:
    yield from _fixed(network.parameters.fixing(event and event.epochs))
    for regime in network.regimes:
        yield Requirement(_ZERO, "<=", regime.arrival, "the arrival rate")
        for name, drain, job in zip(network.nodes, regime.drain, regime.jobs):
            yield Requirement(_ZERO, "<=", drain, f"the drain of node {name}")
            for what, value in job.positive() if job else ():
                yield Requirement(_ZERO, "<", value, f"the {what} of the jobs at node {name}")
        yield from _routing(regime.routing, network.nodes)
    for name, content in zip(network.nodes, network.start):
        yield Requirement(_ZERO, "<=", content, f"the start of node {name}")
    yield from _switching(network.switching)
    if event:
        yield Requirement(_ZERO, "<", event.end, "the event's time")
        for name, level in zip(network.nodes, event.level):
            yield Requirement(_ZERO, "<", level, f"the level of node {name}")


def _routing(routing: Matrix, names: Sequence[str]) -> Iterator[Requirement]:
    for name, row in zip(names, routing):
        shares = [share for share in row if share is not _ZERO]
        for share in shares:
            # Against 1, so that a share such as 1 - p - q may miss 0 by rounding.
            meaning = f"a share of the output of {name}"
            yield Requirement(1 - share, "<=", sympy.S.One, meaning, share >= 0)
        meaning = f"the shares of the output of {name}"
        yield Requirement(sympy.Add(*shares), "<=", sympy.S.One, meaning)


def _fixed(parameters: Parameters) -> Iterator[Requirement]:
    meaning = (
        "it sets servers, a buffer or the event, or phases; to change it, load the model again"
    )
    for symbol in sorted(parameters.fixed, key=str):
        yield Requirement(symbol, "=", parameters.values[symbol], meaning)
