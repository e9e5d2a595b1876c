"""A new feature of networks is one builder. These are written here alone, and change nothing else.

Each model is described a second time, by its moves, for a dense solve.
"""

import math
from itertools import product

import numpy as np
import pytest
import sympy
from scipy.linalg import expm
from support import agrees, close, tandem

import rarenet as rn
from rarenet.analytic.chain.chain import Count, Range, Transition
from rarenet.analytic.chain.expressions import state_symbol
from rarenet.analytic.problems.builders import pipeline
from rarenet.analytic.problems.builders.counts import ARRIVED, SERVED, line_of


@pytest.fixture
def add_builder(monkeypatch):
    def add(build):
        builder = pipeline.Builder(build.__name__, build)
        monkeypatch.setattr(pipeline, "BUILDERS", [builder, *pipeline.BUILDERS])

    monkeypatch.setattr("rarenet.simulate.checks.cross_check.USES_EXACT", False)
    return add


def generator(shape, moves):
    """`moves` gives pairs of a rate and a state. One outside the shape does not happen."""
    states = list(product(*map(range, shape)))
    rates = np.zeros((len(states), len(states)))
    for row, state in enumerate(states):
        for rate, after in moves(*state):
            if all(0 <= x < size for x, size in zip(after, shape)):
                rates[row, np.ravel_multi_index(after, shape)] += rate
    return np.array(states), rates - np.diag(rates.sum(axis=1))


def long_run_law(rates):
    return np.linalg.solve(np.vstack([np.ones(len(rates)), rates.T[1:]]), np.eye(len(rates))[0])


def truths(shape, moves, is_overflow, within):
    """By the event's options: in a busy period, within a time, and in the long run."""
    states, rates = generator(shape, moves)
    is_over = is_overflow(*states.T)
    inside = rates[np.ix_(~is_over, ~is_over)]
    winning = rates[np.ix_(~is_over, is_over)].sum(axis=1)
    stopped = inside.copy()
    stopped[1:, 0] = 0
    whole = np.pad(np.column_stack([inside, winning]), ((0, 1), (0, 0)))
    return [
        ({}, np.linalg.solve(stopped, -winning)[0]),
        ({"within": within}, expm(whole * within)[0, -1]),
        ({"long_run": True}, long_run_law(rates) @ is_over),
    ]


def assert_right(network, event, expected):
    for options, truth in expected:
        model = network, rn.Overflow(**event, **options)
        assert close(rn.exact(*model, 8).probability, truth, 1e-6), options
        for method in ("auto", "restart" if "long_run" in options else "guided"):
            result = rn.estimate(*model, method, rel_error=0.03, seed=1)
            assert agrees(result, truth) and result.method != "exact", (options, method)


def priorities(layout, chain):
    """Station 2 is served only while station 1 is empty."""
    is_idle = Range(0, most=0)
    return chain.with_rows(x.where(is_idle) if line_of(x, SERVED) == 1 else x for x in chain.rows)


def test_priorities(add_builder):
    def moves(high, low):
        yield from [(1, (high + 1, low)), (1, (high, low + 1)), (3, (high - 1, low))]
        yield 4 * (high == 0), (high, low - 1)

    add_builder(priorities)
    network = rn.QueueingNetwork([1, 1], [3, 4], buffer=[8, 14])
    expected = truths((9, 15), moves, lambda high, low: low >= 12, within=3)
    assert_right(network, {"level": 12, "target": [2]}, expected)


def service_in_pairs(layout, chain):
    """A service takes two jobs, or the only one."""
    rows = []
    for row in chain.rows:
        if line_of(row, SERVED) is None:
            rows.append(row)
        else:
            rows += [row.where(Range(0, most=1)), row.where(Range(0, least=2)).changing(0, -1)]
    return chain.with_rows(rows)


def test_service_in_pairs(add_builder):
    add_builder(service_in_pairs)
    expected = truths(
        (90,), lambda x: [(1, (x + 1,)), (1.25, (max(x - 2, 0),))], lambda x: x >= 21, within=20
    )
    assert_right(tandem(1, 1.25), {"level": 21}, expected)


def batches(layout, chain):
    """Jobs come three at a time."""
    return chain.with_rows(x.changing(0, 2) if ARRIVED in x.counts else x for x in chain.rows)


def test_batches(add_builder):
    def moves(x, y):
        return [(1, (x + 3, y)), (12, (x - 1, y + 1)), (15, (x, y - 1))]

    add_builder(batches)
    expected = truths((50, 28), moves, lambda x, y: x + y >= 14, within=2)
    assert_right(tandem(1, 12, 15), {"level": 14}, expected)


def abandonment(layout, chain):
    """Each job that waits gives up at the rate 1/2."""
    waiting = sympy.Max(state_symbol(0) - layout.stations[0].servers, 0)
    gives_up = Transition(
        "gives up", sympy.S.Half, {0: -1}, factor=waiting, counts={Count("gave up", 0): 1}
    )
    return chain.with_rows([*chain.rows, gives_up])


def impatient(patience=0.5):
    return lambda x: [(1.5, (x + 1,)), (1 + patience * (x - 1), (x - 1,))]


def test_abandonment_makes_an_overloaded_station_stable(add_builder):
    add_builder(abandonment)
    network = tandem(1.5, 1)
    assert_right(network, {"level": 14}, truths((60,), impatient(), lambda x: x >= 14, within=5))

    (station,) = rn.steady(network, wait=0).stations
    assert close(station.wait_probability, 1 - 3 / math.expm1(3), 1e-9)
    assert close(station.throughput, 1 - 3 / math.expm1(3), 1e-9)
    (simulated,) = rn.steady(network, method="simulation", seed=1).stations
    assert close(simulated.mean_jobs, station.mean_jobs, 0.04)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_the_rate_of_abandonment_has_an_elasticity(add_builder, method):
    def log_truth(patience):
        return math.log(truths((60,), impatient(patience), lambda x: x >= 14, within=1)[0][1])

    add_builder(abandonment)
    truth = (log_truth(0.5 * 1.0001) - log_truth(0.5 / 1.0001)) / (2 * math.log(1.0001))
    found = rn.sensitivity(tandem(1.5, 1), rn.Overflow(14), method=method, seed=1)
    assert close(found.elasticities["gives up"], truth, 1e-4 if method == "exact" else 0.05)


def pairs(layout, chain):
    return chain.with_rows(x.changing(0, 1) if ARRIVED in x.counts else x for x in chain.rows)


def test_of_a_batch_those_that_fit_come_in(add_builder):
    add_builder(pairs)
    network = tandem(1, 4, buffer=[5])
    _, rates = generator((6,), lambda x: [(1, (min(x + 2, 5),)), (4, (x - 1,))])
    law = long_run_law(rates)
    assert close(rn.exact(network, rn.Overflow(5, long_run=True)).probability, law[5], 1e-9)
    (station,) = rn.steady(network).stations
    assert close(station.throughput, 2 - law[4] - 2 * law[5], 1e-9)


def test_a_move_that_would_pass_a_buffer_cannot_happen(add_builder):
    def jockeying(layout, chain):
        return chain.with_rows([*chain.rows, Transition("jockeys", 1, {0: -1, 1: 1})])

    def moves(x, y):
        return [(1, (x + 1, y)), (2, (x - 1, y)), (1, (x - 1, y + 1)), (0.5, (x, y - 1))]

    add_builder(jockeying)
    network = rn.QueueingNetwork([1, 0], [2, 0.5], buffer=["inf", 4])
    for options, truth in truths((40, 5), moves, lambda x, y: x + y >= 9, within=4):
        assert close(rn.exact(network, rn.Overflow(9, **options), 8).probability, truth, 1e-6)


def catastrophes(layout, chain):
    return chain.with_rows([*chain.rows, Transition("all leave", 1, {0: -state_symbol(0)})])


@pytest.mark.parametrize("servers", [1, 2])
def test_batches_and_catastrophes_at_a_station_with_phases(add_builder, servers):
    def moves(jobs, late):
        """`late` servers are in the second phase."""
        if late > min(jobs, servers):
            return [(1, (0, 0))]  # no such state occurs
        early = min(jobs, servers) - late
        served = [(4 * early, (jobs, late + 1)), (4 * late, (jobs - 1, late - 1))]
        return [(1, (jobs + 2, late)), (1, (0, 0)), *served]

    add_builder(pairs)
    add_builder(catastrophes)
    network = tandem(1, rn.Erlang(2, 0.5), servers=[servers])
    for options, truth in truths((90, servers + 1), moves, lambda x, _: x >= 10, within=4):
        assert close(rn.exact(network, rn.Overflow(10, **options), 8).probability, truth, 1e-6)


def test_a_move_that_takes_some_jobs_out_of_their_phases_is_refused(add_builder):
    def theft(layout, chain):
        return chain.with_rows([*chain.rows, Transition("theft", 1, {0: -1})])

    add_builder(theft)
    with pytest.raises(rn.NotApplicable, match="in which phases"):
        rn.exact(tandem(1, rn.Erlang(2, 0.5), servers=[2]), rn.Overflow(9))


def slowing(least, most):
    def thrashing(layout, chain):
        x = state_symbol(0)
        speed = sympy.Piecewise((sympy.Rational(1, 4), (x >= least) & (x <= most)), (1, True))
        return chain.with_rows(
            row._replace(factor=speed) if row.workers else row for row in chain.rows
        )

    return thrashing


def test_a_second_mode_beyond_the_first_truncation_counts(add_builder):
    add_builder(slowing(40, 80))
    law = np.cumprod([1, *(2 if 40 <= x <= 80 else 1 / 2 for x in range(1, 200))])
    result = rn.exact(tandem(1, 2), rn.Overflow(5, long_run=True), 6)
    assert close(result.probability, law[5:].sum() / law.sum(), 1e-5)


def test_a_chain_that_is_unstable_only_far_out_is_refused(add_builder):
    add_builder(slowing(60, sympy.oo))
    with pytest.raises(rn.NotApplicable, match="unstable.* station 1 can grow for ever"):
        rn.exact(tandem(1, 2), rn.Overflow(5, long_run=True), 6)


def test_the_warm_up_of_crude_lets_the_tail_build_up(add_builder):
    add_builder(service_in_pairs)
    model = tandem(1, 1.25), rn.Overflow(10, start="stationary", within=3)
    assert agrees(rn.estimate(*model, "crude", seed=1), rn.exact(*model, 6).probability, 0.01)
