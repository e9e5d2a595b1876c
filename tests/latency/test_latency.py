"""The tail of the latency against reference values, closed forms and Ciw's simulation."""

import json
import math

import ciw
import finite_queue
import mpmath
import numpy as np
import pytest
from ciw.dists import Deterministic, Empirical, Exponential, Gamma, Lognormal, Pmf
from random_systems import random_system
from scipy import stats
from support import ROOT, agrees, close, tandem

import rarenet as rn

CASES = json.loads((ROOT / "tests/data/latencies.json").read_text("utf-8"))


@pytest.fixture(autouse=True)
def no_exact_value_behind_an_estimate(monkeypatch):
    monkeypatch.setattr("rarenet.simulate.checks.cross_check.USES_EXACT", False)


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("latency")])
def test_reference_values(name):
    model, truth = rn.load(CASES[name]["model"]), float(CASES[name]["probability"])
    assert close(rn.exact(*model, 9).probability, truth, 1e-8)
    result = rn.estimate(*model, rel_error=0.05, seed=1)
    assert agrees(result, truth, 0.05) and result.method != "exact" and not result.warnings


@pytest.mark.parametrize("service", [(4, 6), (3, 3), (2, 5, 2)])
def test_the_formula_of_a_line_is_the_tagged_chains_value(service):
    network, event = tandem(0.25, *service), rn.Overflow(latency=6)
    chain = rn.exact(network, event, 6, solver="full").probability
    assert close(rn.exact(network, event).probability, chain, 1e-5)
    assert close(rn.derive(network, event).evaluate("overflow_probability"), chain, 1e-5)


def test_a_formula_reaches_below_the_range_of_floats():
    found = rn.exact(tandem(1, 3), rn.Overflow(latency=5000))
    assert close(mpmath.log(found.probability), -10_000, 1e-12)


@pytest.mark.parametrize(
    "keys",
    [
        {"routing": [[0, 1, 0], [0, 0, 1], [0.1, 0, 0]]},
        {"routing": [[0, 0.5, 0.5], [0, 0, 1], [0, 0, 0]]},
        {"routing": [[0, 1, 0], [0, 0, 1], [0, 0, 0]], "servers": [1, 2, 1]},
    ],
)
def test_no_formula_where_a_job_can_overtake(keys):
    network = rn.QueueingNetwork([1, 0, 0], [3, 3, 3], **keys)
    assert str(rn.derive(network, rn.Overflow(latency=5))).startswith("No formula is known")


@pytest.mark.parametrize("seed", [x for x in range(10) if not random_system(x).is_closed])
def test_random_mixtures_by_the_chain_and_by_both_estimators(seed):
    system = random_system(seed)
    counted = {"classes": ["ab"[seed % 2]]} if len(system.classes) > 1 else {}
    model = system.model({"latency": 1.5, **counted})
    truth = rn.exact(*model, 6).probability
    for method in ("crude", "tagged"):
        assert agrees(rn.estimate(*model, method, rel_error=0.03, seed=1), truth)


def late_share(arrival, service, places, time):
    """In M/M/1/K, a job that finds n others stays for n + 1 services."""
    seen = finite_queue.law(arrival, service, 1, places)[:-1]
    return sum(float(x) * stats.gamma.sf(time * service, n + 1) for n, x in enumerate(seen))


def test_a_lost_job_is_not_late():
    network = rn.QueueingNetwork([3], [2], buffer=[5])
    assert close(
        rn.exact(network, rn.Overflow(latency=9)).probability, late_share(3, 2, 5, 9), 1e-12
    )
    found = rn.steady(network, percentiles=[20, 50, 99.9999]).percentiles
    assert found["20"].time == 0  # 37% are lost
    for name in ("50", "99.9999"):
        assert close(late_share(3, 2, 5, found[name].time), 1 - float(name) / 100, 1e-6)


def test_a_simulated_percentile_has_the_true_one_near_its_interval():
    found = rn.steady(tandem(1, 2), method="simulation", percentiles=[99], seed=1, rel_error=0.02)
    low, high = found.percentiles["99"].interval
    assert abs((low + high) / 2 - math.log(100)) < high - low < 0.3


def test_late_jobs_spend_their_time_at_the_slow_station():
    """Given a long stay, that at the quick station has the rate 5 - 1."""
    network = tandem(1, 6, 2, stations=["quick", "slow"])
    found = rn.estimate(network, rn.Overflow(latency=20), "tagged", rel_error=0.02, seed=1)
    assert close(found.details["time_shares"]["quick"], 1 / 4 / 20, 0.2)


def test_a_stored_latency_opens_whole(tmp_path):
    network, event = rn.load("feedback", latency=20)
    rn.save(tmp_path / "m.toml", network, event)
    assert rn.load(tmp_path / "m.toml") == (network, event)
    result = rn.exact(network, event, 6)
    assert json.loads(json.dumps(result.to_dict()))["latency"] == 20


@pytest.mark.parametrize(
    "keys", [{"latency": -1}, {"latency": 2, "within": 3}, {"latency": 2, "level": 3}]
)
def test_a_latency_that_makes_no_sense_is_refused(keys):
    with pytest.raises(rn.InputError, match="latency"):
        rn.exact(tandem(1, 2), rn.Overflow(**keys))


LOG = [0.1] * 8 + [0.4, 2.5]
SPREAD = math.log1p(1.5**2)
TRUE_LAWS = {
    "constant and lognormal": (
        ["constant(value=0.8)", "lognormal(mean=0.4, sd=0.6)"],
        [Deterministic(0.8), Lognormal(math.log(0.4) - SPREAD / 2, math.sqrt(SPREAD))],
    ),
    "gamma and a log": (
        ["gamma(shape=0.5, mean=0.8)", rn.Samples(LOG)],
        [Gamma(0.5, 1.6), Empirical(LOG)],
    ),
}
LOOP = {"routing": [[0.0, 0.8], [0.2, 0.0]]}
IN_CIW = {
    "batches and reneging": {
        "arrival_distributions": [Exponential(0.8), None],
        "service_distributions": [Exponential(1.2), Exponential(1.5)],
        "batching_distributions": [Pmf([1, 3], [0.75, 0.25]), Deterministic(1)],
        "reneging_time_distributions": [Exponential(0.3), None],
        "number_of_servers": [2, 1],
        "queue_capacities": [5, math.inf],
        "routing": [[0.0, 0.8], [0.0, 0.0]],
    },
    "priority": {
        "arrival_distributions": {"low": [Exponential(0.9)], "high": [Exponential(1)]},
        "service_distributions": {"low": [Exponential(1)], "high": [Exponential(2)]},
        "number_of_servers": [2],
        "queue_capacities": [6],
        "priority_classes": {"low": 1, "high": 0},
    },
}


def late_in_ciw(network, time, span=1200, spans=20):
    """The share and its standard error, by the means of spans of time."""
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(span * (spans + 1))
    came, gone = {}, {}
    for x in simulation.get_all_records():
        came[x.id_number] = min(came.get(x.id_number, math.inf), x.arrival_date)
        gone[x.id_number] = max(gone.get(x.id_number, 0), x.exit_date)
    came, gone = (np.array(list(x.values())) for x in (came, gone))
    means = [(gone - came > time)[came // span == k].mean() for k in range(spans)]
    return np.mean(means), np.std(means, ddof=1) / math.sqrt(spans)


@pytest.mark.parametrize("name", IN_CIW)
def test_ciws_latencies_agree(name):
    theirs = ciw.create_network(**IN_CIW[name])
    share, error = late_in_ciw(theirs, 3)
    found = rn.exact(rn.from_ciw(theirs), rn.Overflow(latency=3), 4).probability
    assert abs(share - float(found)) < 4 * error < 0.2 * share


@pytest.mark.parametrize("name", TRUE_LAWS)
def test_ciws_latencies_with_the_true_laws_agree(name):
    ours, theirs = TRUE_LAWS[name]
    theirs = ciw.create_network(
        arrival_distributions=[Exponential(1), None],
        service_distributions=theirs,
        number_of_servers=[2, 1],
        **LOOP,
    )
    share, error = late_in_ciw(theirs, 3)
    network = rn.QueueingNetwork([1, 0], ours, servers=[2, 1], **LOOP)
    found = rn.estimate(network, rn.Overflow(latency=3), "crude", rel_error=0.01, seed=1)
    error = math.hypot(error, 0.01 * share)
    assert abs(share - float(found)) < 4 * error < 0.2 * share
