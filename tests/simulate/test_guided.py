"""The fitted guide, and `guided`, against exact values."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numba
import numpy as np
import pytest
from mixtures import REFERENCES, Mixture
from support import HARD, HORIZONS, agrees, close, tandem

import rarenet as rn
from rarenet.analytic.problems.problem import Problem
from rarenet.analytic.reduction.reduce import as_chain
from rarenet.simulate import methods
from rarenet.simulate.engine.random import stream
from rarenet.simulate.importance.fit import Fit, fit
from rarenet.simulate.importance.function import ANY_GROUP, Table, importance_function
from rarenet.simulate.importance.open_rows import list_open, open_rows_of, workers
from rarenet.simulate.importance.pilot import pilot_sample
from rarenet.simulate.importance.values import log_chances

pytestmark = pytest.mark.filterwarnings("ignore:fitted")
CASES = REFERENCES | {
    name: (case["model"], case.get("probability")) for name, case in (HORIZONS | HARD).items()
}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("bursty-tandem", "guided"),
        ("slow-finite-feeder", "guided"),
        ("tandem-full", "restart"),
    ],
)
def test_auto_takes_them_where_nothing_else_is_cheap(name, method):
    source, truth = CASES[name]
    result = rn.estimate(*rn.load(source), rel_error=0.05, seed=1)
    assert result.method == method and agrees(result, truth, 0.05) and not result.warnings
    assert result.details["guide"]["spread"] < 3


@pytest.mark.parametrize("name", ["hyperexponential", "on-off-sources"])
def test_it_is_still_right_where_auto_takes_the_tilt(name):
    source, truth = CASES[name]
    chosen, guided = (
        rn.estimate(*rn.load(source), method, rel_error=0.05, seed=1)
        for method in ("auto", "guided")
    )
    assert chosen.method == "tilt" and guided.details["guide"]["spread"] < 3
    assert all(agrees(result, truth, 0.05) and not result.warnings for result in (chosen, guided))


@pytest.mark.parametrize("name", ["shop-first-loss", "feedback-within"])
def test_reference_values(name):
    source, truth = CASES[name]
    result = rn.estimate(*rn.load(source), "guided", rel_error=0.04, seed=1)
    assert agrees(result, truth, 0.04) and not result.warnings


@pytest.mark.parametrize("seed", range(20, 24))
def test_every_event_of_a_random_mixture_from_a_fixed_start(seed):
    mixture = Mixture(seed, size=2)
    for event in mixture.events():
        if event.get("start") != "stationary" and "long_run" not in event:
            model = rn.load({"network": mixture.network, "event": event})
            result = rn.estimate(*model, "guided", rel_error=0.03, seed=seed)
            assert agrees(result, mixture.probability(**event)), event


@pytest.mark.parametrize(
    ("network", "event"),
    [
        (lambda: tandem(2, 1, 3, buffer=[15, "inf"]), rn.Overflow(20, [2])),
        (lambda: tandem(10, rn.Erlang(2, 1), servers=[15]), rn.Overflow(36)),
        (lambda: tandem(10, 1, servers=[14], buffer=[22]), rn.Overflow("loss", start=[3])),
    ],
    ids=["overloaded feeder", "phases", "overflow is likely"],
)
def test_a_network_that_seldom_empties(network, event):
    result = rn.estimate(network(), event, "guided", rel_error=0.06, seed=1)
    assert result.details["form"] == "steered"
    assert agrees(result, rn.exact(network(), event, 6).probability, 0.06)


def test_a_finer_goal_gets_a_richer_guide():
    sampler = methods.prepare("guided", Problem.of(*rn.load("finite-6", level=20)))
    plain, rich = (sampler.sharpened(error).details["guide"] for error in (0.05, 0.001))
    assert rich["coefficients"] > 2 * plain["coefficients"] and rich["spread"] < plain["spread"]


def test_the_open_rows_are_those_of_the_table():
    """This one has more rows than a word has bits."""
    table = Problem.of(*rn.load(REFERENCES["on-off-sources"][0])).chain
    rows = table.rows
    tops = [min(variable.most, 90) for variable in table.variables]
    states = np.random.default_rng(1).integers(np.add(tops, 1), size=(60, len(tops)))
    counts = np.rint([row.speeds(states) / float(row.rate) for row in rows]).T
    open_rows, found = open_rows_of(rows), np.zeros(len(rows), np.uint32)
    compiled_list_open = numba.njit(list_open)
    assert len(rows) > 64
    for state, expected in zip(states, counts):
        size = compiled_list_open(open_rows, state, found)
        assert found[:size].tolist() == np.flatnonzero(expected).tolist()
        assert [workers(open_rows, row, state) for row in found[:size]] == [*expected[expected > 0]]


def test_the_importance_function_of_one_queue_is_that_of_the_gambler():
    found = fit(as_chain(Problem.of(tandem(1, 3), rn.Overflow(12))))
    jobs = np.array([1, 2, 3, 9, 10, 11])  # all of them knots
    states = np.column_stack([jobs, jobs, jobs, 0 * jobs])
    logs = log_chances(found.arrays, found.importance(found.chain), states)
    assert np.abs(logs - np.log((3.0**jobs - 1) / (3**12 - 1))).max() < 0.05


def test_a_step_reads_the_tables_that_a_fresh_look_does():
    """Each residual comes from the touched tables alone. Here it is found from all of them."""
    problem = Problem.of(*rn.load(HORIZONS["shop-first-loss"]["model"]))
    found = fit(as_chain(problem))
    importance = found.importance(found.chain)
    assert len(found.parts) > 1
    walks = pilot_sample(
        stream(1), found.arrays, importance, ANY_GROUP, 0, found.first[None], 0, 0, 500
    )
    for state, residual in zip(walks.steps[:-1, :-1], walks.residuals):
        rates = np.array([x.speeds(state[None])[0] for x in found.chain.rows])
        nexts = np.tile(state, (len(rates), 1))
        for following, row, rate in zip(nexts, found.chain.rows, rates):
            following[list(row.change)] += np.array(list(row.change.values())) * (rate > 0)
        logs = log_chances(found.arrays, importance, np.vstack([nexts, state]))
        ratios = np.exp(logs[:-1] - logs[-1]) * (nexts[:, :3].any(axis=1) | ~state[:3].any())
        if (nexts[:, :3] <= problem.network.buffer).all():
            assert close(rates @ ratios / rates.sum(), np.exp(residual), 1e-6)


@pytest.mark.parametrize(
    ("method", "horizon"),
    [("guided", {}), ("guided", {"within": 5}), ("restart", {"long_run": True})],
)
def test_a_wrong_importance_function_only_costs_variance(monkeypatch, method, horizon):
    right = methods.prepare

    def spoilt(name, problem):
        sampler = right(name, problem, **({"form": "thresholds"} if name == "restart" else {}))
        importance = sampler.kernel.arguments["importance"]
        noise = np.random.default_rng(1).normal(0, 0.1, len(importance.values))
        wrong = importance._replace(
            values=0.9 * importance.values + noise, factors=importance.factors**0.9
        )
        arguments = {"importance": wrong}
        if name == "guided":
            arguments["plan"] = sampler.kernel.arguments["plan"]._replace(population=32, stage=4)
        return replace(sampler, kernel=sampler.kernel.with_arguments(**arguments), sharpened=None)

    monkeypatch.setattr(methods, "prepare", spoilt)
    model = rn.load("breakdowns", level=12, **horizon)
    result = rn.estimate(*model, method, rel_error=0.02, seed=1)
    assert agrees(result, rn.exact(*model, 6).probability, 0.02)


@pytest.mark.parametrize(("method", "horizon"), [("guided", {}), ("restart", {"long_run": True})])
def test_one_seed_gives_the_same_digits_anywhere(method, horizon):
    model = rn.load("breakdowns", level=15, **horizon)
    with ThreadPoolExecutor(3) as pool:
        places = ({"workers": 1}, {"workers": 2}, {"executor": pool})
        results = [rn.estimate(*model, method, replications=200, seed=5, **x) for x in places]
    assert len({result.probability for result in results}) == 1


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (lambda: rn.load("breakdowns"), "restart", "for a time.*Method guided applies"),
        (lambda: rn.load("breakdowns", long_run=True), "guided", "Method restart applies"),
        (lambda: rn.load("feedback", within=1e9), "guided", "the time is long"),
        (lambda: (tandem(2, 1, 3), rn.Overflow(9, [2], within=1e6)), "restart", "must mix"),
    ],
)
def test_what_they_cannot_do_is_said(model, method, message):
    with pytest.raises(rn.NotApplicable, match=message):
        rn.estimate(*model(), method)


def test_a_dip_in_the_importance_function_adds_no_heavy_tail_within_a_time(monkeypatch):
    """The guided rate out of the dip is 20 times the true one, but its stays are no shorter."""

    def dipped(found, table):
        dip = np.zeros((12, 1))
        dip[5] = -3
        term = Table((0, len(found.chain.variables) - 1), dip, (11, 0))
        return importance_function(table, [[*found.parts[0].tables, term]])

    monkeypatch.setattr(Fit, "importance", dipped)
    model = tandem(1, 2), rn.Overflow(10, within=3)
    result = rn.estimate(*model, "guided", replications=200_000, seed=1)
    assert agrees(result, rn.exact(*model).probability) and not result.warnings


def test_weighted_paths_have_the_law_of_the_exact_ones():
    model = rn.load("bursty-tandem", level=20)
    exact = rn.paths(*model, 600, seed=1)
    guided = rn.paths(*model, 600, seed=1, max_memory=1e-4)
    assert exact.weights is None and close(guided.weights.mean(), 1, 1e-12)
    assert guided.to_dict()["weights"] == guided.weights.tolist()
    first, second = (np.array([path[-1] for path in drawn]) for drawn in (exact, guided))
    assert (second.sum(axis=1) == 20).all()
    gaps = first.mean(axis=0) - guided.weights @ second / 600
    assert (np.abs(gaps) < 4 * first.std(axis=0) * np.sqrt(2.3 / 600)).all()


def test_no_station_that_can_lose_a_job_is_left_out():
    """Eight alike, and one whose load is far lower but which breaks down."""
    fails = {"failure": [0] * 8 + [0.01], "repair": [0] * 8 + [0.5]}
    network = rn.QueueingNetwork([1] * 9, [5] * 8 + [1000], buffer=[5] * 8 + [9], **fails)
    alone = [rn.exact(network, rn.Overflow("loss", [i], within=3), 6).probability for i in (1, 9)]
    result = rn.estimate(network, rn.Overflow("loss", within=3), "guided", rel_error=0.03, seed=1)
    assert agrees(result, 1 - (1 - alone[0]) ** 8 * (1 - alone[1]))
    assert result.details["guide"]["routes"] == 9
