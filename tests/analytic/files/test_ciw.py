"""Laws, capacities and orders of service from Ciw."""

import warnings

import ciw
import numpy as np
import pytest
import sympy
from ciw.dists import Erlang, Exponential, Gamma, HyperErlang, HyperExponential, PhaseType
from support import close

import rarenet as rn


def queue(service, servers=1, **more):
    return ciw.create_network(
        [Exponential(0.8)], number_of_servers=[servers], service_distributions=[service], **more
    )


def transform(law, s):
    """E exp(-sS) of one of Ciw's laws, from its own generator."""
    if hasattr(law, "d1"):
        return transform(law.d1, s) * transform(law.d2, s)
    if isinstance(law, Exponential):
        return law.rate / (law.rate + s)
    if isinstance(law, Gamma):
        return (1 + law.scale * s) ** -law.shape
    generator = np.array(law.absorbing_matrix)[:-1]
    inside = s * np.eye(len(generator)) - generator[:, :-1]
    return law.initial_state[:-1] @ np.linalg.solve(inside, generator[:, -1])


def acyclic(seed):
    rng = np.random.default_rng(seed)
    rates = np.triu(rng.exponential(size=(7, 7)) * 10.0 ** rng.integers(-2, 3, (7, 1)), 1)
    order = [*rng.permutation(6), 6]
    generator = (rates - np.diag(rates.sum(1)))[np.ix_(order, order)]
    return PhaseType([*rng.dirichlet(np.ones(6)).tolist(), 0], generator.tolist())


@pytest.mark.parametrize(
    "law",
    [
        Exponential(3) + Exponential(2),
        Erlang(4, 2) + HyperExponential([5, 0.5], [0.9, 0.1]) + Gamma(2, 0.1),
        HyperErlang([5, 0.7, 5], [0.5, 0.2, 0.3], [3, 2, 1]),
        HyperErlang([40.1, 17.3], [0.3, 0.7], [25, 15]),
        *map(acyclic, range(3)),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_law_in_phases_keeps_its_transform(law):
    (ours,) = rn.from_ciw(queue(law)).service
    for s in (0.01, 1, 30):
        assert close(float(ours.mgf(-sympy.Rational(str(s)))), transform(law, s), 1e-10)


def test_a_sum_of_exponentials_agrees_with_pollaczek_and_khinchine():
    mean, variance = 1 / 3 + 1 / 2, 1 / 9 + 1 / 4
    jobs = 0.8 * mean + 0.8**2 * (variance + mean**2) / (2 * (1 - 0.8 * mean))
    found = rn.steady(rn.from_ciw(queue(Exponential(3) + Exponential(2))))
    assert close(found.stations[0].mean_jobs, jobs, 1e-6)


def test_a_mixture_is_read_from_what_every_release_of_ciw_keeps():
    law = HyperExponential([5, 0.5], [0.9, 0.1])
    vars(law).pop("rates", None)
    vars(law).pop("probs", None)
    assert rn.from_ciw(queue(law)).service[0].mean_time() == sympy.Rational(38, 100)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (PhaseType([1, 0, 0], [[-2, 1, 1], [1, -3, 2], [0, 0, 0]]), "return to a phase"),
        (PhaseType([0.5, 0.5], [[-2, 2], [0, 0]]), "no time"),
        (PhaseType([1, 0, 0], [[-2, 1, 1], [0, 0, 0], [0, 0, 0]]), "never ends"),
        (Exponential(3) * Exponential(2), "product"),
        (Exponential(3) + ciw.dists.Deterministic(1), "Deterministic"),
        (Exponential(3) + Gamma(10**9, 1), "limit is 200"),
    ],
)
def test_other_laws_are_refused(law, message):
    with pytest.raises(rn.InputError, match=f"node 1: .*{message}"):
        rn.from_ciw(queue(law))


@pytest.mark.parametrize(("room", "capacity"), [(9, 3), (1, 9)])
def test_the_capacity_of_a_single_node_is_the_most_that_ciw_holds(room, capacity):
    theirs = queue(Exponential(0.1), 2, queue_capacities=[room], system_capacity=capacity)
    ciw.seed(1)
    simulation = ciw.Simulation(theirs, tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(200)
    assert rn.from_ciw(theirs).buffer == (max(n for _, n in simulation.statetracker.history),)


def test_nodes_without_routing_are_refused_as_ciw_refuses_them():
    laws = [Exponential(1)] * 2
    theirs = ciw.create_network(laws, number_of_servers=[2, 2], service_distributions=laws)
    with pytest.raises(ValueError, match="transition matrix"):
        ciw.Simulation(theirs)
    with pytest.raises(rn.InputError, match="routing: .*2 nodes"):
        rn.from_ciw(theirs)


@pytest.mark.parametrize("order", [ciw.disciplines.LIFO, ciw.disciplines.SIRO])
def test_another_order_of_service_is_warned_of_where_it_changes_waits(order):
    with pytest.warns(UserWarning, match=f"{order.__name__}.*long wait"):
        rn.from_ciw(queue(Exponential(2), service_disciplines=[order]))
    with warnings.catch_warnings(action="error"):
        rn.from_ciw(queue(Exponential(2), service_disciplines=[order], queue_capacities=[1]))
        rn.from_ciw(queue(Exponential(2)))
