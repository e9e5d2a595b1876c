"""The values of its symbols at which a model is one. Outside them no formula means anything."""

from collections.abc import Iterator, Sequence

import sympy

from ..formulas.requirement import Requirement
from ..models.exceedance import Exceedance
from ..models.fields import Matrix
from ..models.fluid import FluidNetwork
from ..models.parameters import Parameters
from ..models.queueing import QueueingNetwork

_ZERO = sympy.S.Zero


def of_queues(network: QueueingNetwork) -> Iterator[Requirement]:
    yield from _fixed(network.parameters)
    for name, arrival, service in zip(network.stations, network.arrival, network.service):
        yield Requirement(_ZERO, "<=", arrival, f"the arrival rate of station {name}")
        yield Requirement(_ZERO, "<", service, f"the service rate of station {name}")
    yield from _routing(network.routing, network.stations)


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
    for i, row in enumerate(network.switching):
        for rate in row[:i] + row[i + 1 :]:
            yield Requirement(_ZERO, "<=", rate, f"a rate of leaving regime {i + 1}")
    if event:
        yield Requirement(_ZERO, "<", event.time, "the event's time")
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
    meaning = "it sets servers, a buffer or the event; for another value, load the model again"
    for symbol in sorted(parameters.fixed, key=str):
        yield Requirement(symbol, "=", parameters.values[symbol], meaning)
