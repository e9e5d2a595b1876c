"""The parameter values for which a model is valid: rates are positive, and shares at most 1."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import sympy

from ..formulas.requirement import Requirement
from ..models.exceedance import Exceedance
from ..models.fields import Matrix
from ..models.fluid import FluidNetwork
from ..models.job_classes import JobClass
from ..models.parameters import Parameters
from ..models.queueing import QueueingNetwork
from ..models.service_laws import Hyperexponential, ServiceLaw


def stay_zero(
    network: QueueingNetwork, rates: Iterable[sympy.Expr], meaning: str
) -> list[Requirement]:
    """Requirements that those of the rates which are 0 at the parameters' values remain so."""
    return [Requirement(rate, "=", 0, meaning) for rate in rates if network.vanishes(sympy.S(rate))]


def missing_links(network: QueueingNetwork, stations: Collection[int]) -> list[Requirement]:
    """Requirements that the rates into and out of these stations which are 0 remain so."""
    rates = []
    for regime in (regime for own in network.job_classes for regime in own.regimes):
        rates += [regime.arrival[i] for i in stations]
        for i, row in enumerate(regime.routes):
            rates += [share for j, share in row.items() if i in stations or j in stations]
    return stay_zero(network, rates, "the formula leaves this flow out")


def absent_features(network: QueueingNetwork) -> list[Requirement]:
    """Requirements that the rates and shares of features which are 0 remain so."""
    rates = [*network.failure, *(rate for row in network.switching for rate in row)]
    rates += (x for own in network.job_classes for x in own.traits.numbers if x.free_symbols)
    return stay_zero(network, rates, "the formula leaves this change out")


def of_queues(network: QueueingNetwork) -> Iterator[Requirement]:
    yield from fixed_parameters(network.parameters)
    regimes = [regime for own in network.job_classes for regime in own.regimes]
    for own in network.job_classes:
        yield from _traits(own, network.stations)
    for regime in dict.fromkeys(regimes):
        for name, arrival, service in zip(network.stations, regime.arrival, regime.service):
            yield Requirement(0, "<=", arrival, f"the arrival rate of station {name}")
            if isinstance(service, ServiceLaw):
                yield from _law(service, name)
            else:
                relation = "<" if len(regimes) == 1 else "<="
                yield Requirement(0, relation, service, f"the service rate of station {name}")
        yield from _routing(regime.routing, network.stations)
    for name, failure, repair in zip(network.stations, network.failure, network.repair):
        yield Requirement(0, "<=", failure, f"the failure rate of station {name}")
        relation = "<=" if network.vanishes(failure) else "<"
        yield Requirement(0, relation, repair, f"the repair rate of station {name}")
    yield from _switching(network.switching)


def _traits(own: JobClass, names: Sequence[str]) -> Iterator[Requirement]:
    abandon, on_abandon, on_full, batch, population = own.traits
    for name, rate in zip(names, abandon or ()):
        yield Requirement(0, "<=", rate, f"the rate of abandonment at station {name}")
    yield from _routing(on_abandon or (), names)
    yield from _routing(on_full or (), names)
    for name, shares in zip(names, own.batches if batch else ()):
        meaning = f"the shares of the batches at station {name}"
        yield Requirement(sympy.Add(*shares.values()), "=", 1, meaning)
        yield from (Requirement(0, "<=", share, meaning) for share in shares.values())
    for name, row in zip(names, own.regimes[0].routes if population else ()):
        if row:
            yield Requirement(sympy.Add(*row.values()), "=", 1, f"no job leaves from {name}")


def _law(law: ServiceLaw, name: str) -> Iterator[Requirement]:
    for value in law.rates_and_times():
        yield Requirement(0, "<", value, f"a rate or mean of the service at station {name}")
    for chance in law.chances():
        meaning = f"a probability in the service at station {name}"
        yield Requirement(0, "<=", chance, meaning)
        yield Requirement(chance, "<=", 1, meaning)
    if isinstance(law, Hyperexponential):
        meaning = f"the shares of the service at station {name}"
        yield Requirement(sympy.Add(*law.shares), "=", 1, meaning)


def _switching(generator: Matrix) -> Iterator[Requirement]:
    for i, row in enumerate(generator):
        for rate in row[:i] + row[i + 1 :]:
            yield Requirement(0, "<=", rate, f"a rate of leaving regime {i + 1}")


def of_fluid(network: FluidNetwork, event: Exceedance | None) -> Iterator[Requirement]:
    yield from fixed_parameters(network.parameters.fixing(event and event.epochs))
    for regime in network.regimes:
        yield Requirement(0, "<=", regime.arrival, "the arrival rate")
        for name, drain, job in zip(network.nodes, regime.drain, regime.jobs):
            yield Requirement(0, "<=", drain, f"the drain of node {name}")
            for what, value in job.positive() if job else ():
                yield Requirement(0, "<", value, f"the {what} of the jobs at node {name}")
        for name, inflow in zip(network.nodes, regime.input):
            for what, value in inflow.arguments.items() if inflow else ():
                yield Requirement(0, "<", value, f"the {what} of the input at node {name}")
        yield from _routing(regime.routing, network.nodes)
    for name, content in zip(network.nodes, network.start):
        yield Requirement(0, "<=", content, f"the start of node {name}")
    yield from _switching(network.switching)
    if event:
        yield Requirement(0, "<", event.end, "the event's time")
        for name, level in zip(network.nodes, event.level):
            yield Requirement(0, "<", level, f"the level of node {name}")


def _routing(routing: Matrix, names: Sequence[str]) -> Iterator[Requirement]:
    for name, row in zip(names, routing):
        shares = [share for share in row if share is not sympy.S.Zero]
        for share in shares:
            # Against 1, so that a share such as 1 - p - q may miss 0 by rounding.
            meaning = f"a share of the output of {name}"
            yield Requirement(1 - share, "<=", 1, meaning, share >= 0)
        meaning = f"the shares of the output of {name}"
        yield Requirement(sympy.Add(*shares), "<=", 1, meaning)


def fixed_parameters(parameters: Parameters) -> Iterator[Requirement]:
    meaning = (
        "it sets servers, a buffer or the event, or phases; to change it, load the model again"
    )
    for symbol in sorted(parameters.fixed, key=str):
        yield Requirement(symbol, "=", parameters.values[symbol], meaning)
