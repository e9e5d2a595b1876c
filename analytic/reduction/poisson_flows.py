"""Two theorems that make a stationary question smaller, and leave its answer as it is.

Call a station *calm* if it has no limit on its jobs, keeps up with them, is never down or blocked,
has exponential service or infinitely many servers, and is fed only from outside and by other calm
stations. In the long run, the calm stations have a product form in which a law counts by its mean
alone. What leaves them is Poisson, and independent of what they hold (Burke's theorem).

So calm stations that only feed the target give way to Poisson arrivals. And at a loss station that
only they feed, the long-run count and loss depend on the mean service time alone: Erlang's formula
holds for any law. That is not so by a time, or for the stations behind a loss station.
"""

import math
import warnings
from dataclasses import replace
from functools import lru_cache

import sympy
from gmpy2 import mpq

from ..formulas import traffic
from ..models.graphs import reachable, transposed
from ..models.queueing import QueueingNetwork
from ..models.service_laws import FIT_WARNING, has_phases, mean_rate
from ..problems.general_problem import GeneralProblem
from ..problems.problem import Problem
from ..problems.subnetwork import Subnetwork


@lru_cache(maxsize=8)
def smaller(problem: Problem) -> Problem:
    """The same question about fewer stations or phases; or else the problem itself."""
    network = problem.network
    if not _is_stationary(problem):
        return problem
    service = list(network.regimes[0].service)
    for i in (laws := _insensitive(problem)):
        service[i] = mean_rate(service[i])
    feeders = _feeders(problem)
    if not (laws or feeders):
        return problem
    simple = replace(network, service=service, regime=None, measure=None)
    flows = {i: flow for i, flow in _calm_flows(problem).items() if i in feeders}
    return Problem.of(_fed_from_outside(simple, flows), problem.event)


def warn_of_fitted_laws(problem: Problem | GeneralProblem) -> None:
    """Where no job queues, a fitted law warns only if the question may depend on it."""
    network = problem.network
    if not isinstance(network, QueueingNetwork):
        return
    fitted = set(filter(network.never_queues, network.fitted))
    if fitted and isinstance(problem, Problem) and _is_stationary(problem):
        fitted = fitted.intersection(problem.kept) - _insensitive(problem) - _feeders(problem)
    if fitted:
        warnings.warn(FIT_WARNING, stacklevel=1)


def _is_stationary(problem: Problem) -> bool:
    """Whether the network runs in its long-run state, at rates that are constant numbers."""
    network, question = problem.network, problem.question
    has_numbers = network.symbols <= network.parameters.values.keys()
    is_constant = len(network.switching) == 1 and not network.regime
    return question.is_stationary and question.has_horizon and has_numbers and is_constant


def _target(problem: Problem) -> set[int]:
    return {problem.kept[i] for i in problem.question.target}


def _is_undisturbed(network: QueueingNetwork, station: int) -> bool:
    is_blockable = network.blocking.intersection(network.links[station]) - {station}
    return network.vanishes(network.failure[station]) and not is_blockable


@lru_cache(maxsize=8)
def _calm_flows(problem: Problem) -> dict[int, mpq]:
    """The flow through each calm station that can affect the answer."""
    network = problem.network
    services = network.regimes[0].service

    def without(calm: set[int], others: set[int]) -> set[int]:
        return calm - reachable(others & network.flow.fed, network.links)

    calm = {
        i
        for i in problem.kept
        if network.buffer[i] is None
        and _is_undisturbed(network, i)
        and (network.never_queues(i) or not has_phases(services[i]))
    }
    calm = without(calm, set(range(network.size)) - calm)
    if not calm:
        return {}
    rates = Subnetwork(network, sorted(calm)).exact_regimes[0]
    flows = dict(zip(sorted(calm), traffic.flows(rates)))
    overloaded = {
        i
        for (i, flow), service in zip(flows.items(), rates.service)
        if network.servers[i] < math.inf and flow >= service * network.servers[i]
    }
    return {i: flows[i] for i in without(calm, overloaded)}


def _feeders(problem: Problem) -> set[int]:
    """The calm stations that are neither in the target nor behind it."""
    calm, target = _calm_flows(problem).keys(), _target(problem)
    if problem.question.long_run and target <= calm:  # the product form serves as well
        return set()
    return calm - reachable(target, problem.network.links)


def _insensitive(problem: Problem) -> set[int]:
    """The stations whose laws of service count by their means alone."""
    network = problem.network
    laws = {i for i in problem.kept if has_phases(network.regimes[0].service[i])}
    if not (laws and problem.question.long_run):
        return set()
    calm, feeders = _calm_flows(problem).keys(), transposed(network.links)

    def is_last_loss_station(i: int) -> bool:
        is_poisson = all(j in calm or j not in network.flow.fed for j in feeders[i])
        is_last = _target(problem).isdisjoint(reachable(network.links[i], network.links))
        return network.never_queues(i) and _is_undisturbed(network, i) and is_poisson and is_last

    return {i for i in laws if i in calm or is_last_loss_station(i)}


def _fed_from_outside(network: QueueingNetwork, flows: dict[int, mpq]) -> QueueingNetwork:
    """The stations with these flows pass nothing on, and others get those jobs from outside.

    The jobs that never got further still arrive, at one of them, since a loss is a share of all.
    """
    if not flows:
        return network
    arrival = list(network.regimes[0].arrival)
    routing = [[row.get(j, 0) for j in range(network.size)] for row in network.routes]
    leaving = sympy.S.Zero
    for i, flow in flows.items():
        rate = sympy.Rational(int(flow.numerator), int(flow.denominator))
        shares = {j: network.parameters.numeric(share) for j, share in network.routes[i].items()}
        for j in shares.keys() - flows.keys():
            arrival[j] += rate * shares[j]
        leaving += rate * (1 - sum(shares.values()))
        arrival[i], routing[i] = sympy.S.Zero, [0] * network.size
    arrival[min(flows)] = leaving
    servers = [math.inf if i in flows else count for i, count in enumerate(network.servers)]
    return replace(network, arrival=arrival, routing=routing, servers=servers)
