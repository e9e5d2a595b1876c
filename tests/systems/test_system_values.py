"""Real systems against reference values, closed forms, the released networks and Ciw."""

import json
import math
from fractions import Fraction

import ciw
import mpmath
import numpy as np
import pytest
import sympy
import unkind_systems
from ciw.dists import Deterministic, Exponential, Pmf
from support import ROOT, agrees, close

import rarenet as rn

CASES = json.loads((ROOT / "tests/data/systems.json").read_text("utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name, monkeypatch):
    monkeypatch.setattr("rarenet.simulate.checks.cross_check.USES_EXACT", False)
    model, truth = rn.load(CASES[name]["model"]), float(CASES[name]["probability"])
    assert close(rn.exact(*model, 10).probability, truth, 1e-8)
    result = rn.estimate(*model, rel_error=0.05, seed=1)
    assert agrees(result, truth, 0.05) and result.method != "exact" and not result.warnings


@pytest.mark.parametrize("seed", range(2, 7))
def test_unkind_systems(seed, monkeypatch):
    monkeypatch.setattr("rarenet.simulate.checks.cross_check.USES_EXACT", False)
    model = unkind_systems.case(seed).model
    result = rn.estimate(*model, rel_error=0.05, seed=1)
    assert agrees(result, rn.exact(*model, 6).probability, 0.05) and not result.warnings


def test_a_batch_that_overflows_from_a_short_queue(monkeypatch):
    """A third of the answer. Walks that are drawn to the level hardly have such a queue."""
    monkeypatch.setattr("rarenet.simulate.checks.cross_check.USES_EXACT", False)
    bound = "rarenet.analytic.exact.chains.chain_bound.ChainBound.improve"
    monkeypatch.setattr(bound, lambda self, work: None)
    model = unkind_systems.case(345).model
    result = rn.estimate(*model, rel_error=0.05, seed=1)
    assert agrees(result, rn.exact(*model, 6).probability, 0.05) and not result.warnings


LINE = {"arrival": [1, 0], "service": [3, 2], "routing": [[0, 1], [0.1, 0]], "servers": [1, 2]}
SPECIAL = [
    {"abandon": [0, 0], "on_abandon": [[0, 1], [0, 0]]},
    {"batch": [1, [1, 0]]},
    {"when_full": "hold", "on_full": [[0, 1], [0, 0]]},
    *(
        {"classes": [{"name": "all"}], "discipline": x}
        for x in ("priority", "preemptive", "sharing")
    ),
    {"arrival": None, "classes": [{"name": "all", "arrival": [1, 0]}]},
]


@pytest.mark.parametrize("keys", SPECIAL)
def test_a_special_case_is_the_plain_network(keys):
    plain, special = rn.QueueingNetwork(**LINE), rn.QueueingNetwork(**LINE | keys)
    for event in (rn.Overflow(30), rn.Overflow(30, [2], long_run=True)):
        assert rn.exact(special, event).text() == rn.exact(plain, event).text()
        assert rn.estimate(special, event, seed=1).method == "reversal"
    assert rn.steady(special).stations == rn.steady(plain).stations


@pytest.mark.parametrize("discipline", ["priority", "preemptive", "sharing"])
def test_classes_that_are_alike_add_up_to_one(discipline):
    halves = [{"name": name, "arrival": [0.5, 0]} for name in "ab"]
    split = rn.QueueingNetwork(**LINE, buffer=[4, 5], classes=halves, discipline=discipline)
    for event in (rn.Overflow(8), rn.Overflow("loss", long_run=True)):
        truth = rn.exact(rn.QueueingNetwork(**LINE, buffer=[4, 5]), event).probability
        assert close(rn.exact(split, event).probability, truth, 1e-12)


def erlang_a_law(arrival, servers, abandon, room):
    """For service at the rate 1."""
    leaving = [min(n, servers) + abandon * max(n - servers, 0) for n in range(1, room + 1)]
    weights = np.cumprod([Fraction(1), *(Fraction(arrival) / rate for rate in leaving)])
    return weights / weights.sum()


@pytest.mark.parametrize("room", [9, None])
@pytest.mark.parametrize("level", [2, 7, "abandonment"])
def test_erlang_a(room, level):
    network = rn.QueueingNetwork([6], [1], None, None, [4], [room], {"t": 0.25}, abandon=["t"])
    derivation = rn.derive(network, rn.Overflow(level, long_run=True))
    for rate in (Fraction(1, 4), Fraction(3, 2)):
        law = erlang_a_law(6, 4, rate, room or 150)
        giving_up = rate * sum(k * x for k, x in enumerate(law[4:])) / 6
        truth = float(giving_up if level == "abandonment" else law[level:].sum())
        for name, value in (("overflow_probability", truth), ("erlang_a", float(giving_up))):
            assert close(derivation.evaluate(name, t=rate), value, 1e-12)
            assert close(derivation.lambdify(name)(t=float(rate)), value, 1e-11)
            assert close(derivation.lambdify(name, "mpmath")(t=float(rate)), value, 1e-11)


def test_the_wait_of_erlang_a():
    """The k-th in line is still there after t if it has not given up, nor k others have gone."""
    servers, abandon, wait = 4, 0.25, 1.5
    law = np.array(erlang_a_law(6, servers, Fraction(1, 4), 9), float)
    steps = servers + abandon * np.arange(5)
    lasting = mpmath.expm(
        mpmath.matrix(wait * (np.diag(steps[1:], -1) - np.diag(steps)))
    ) * mpmath.ones(5, 1)
    truth = (
        math.exp(-abandon * wait) * sum(x * y for x, y in zip(law[4:9], lasting)) / law[:9].sum()
    )
    network = rn.QueueingNetwork([6], [1], servers=[servers], buffer=[9], abandon=[abandon])
    assert close(rn.steady(network, wait).stations[0].wait_probability, truth, 1e-9)


def test_the_wait_of_a_first_class_is_that_of_its_own_queue():
    """One comes from the chain with a tagged job, and the other from a closed form."""
    own = {"arrival": [6], "service": [1], "abandon": [0.25]}
    classes = [{"name": "first", **own}, {"name": "last", "arrival": [1], "service": [1]}]
    classes[1]["abandon"] = [3]
    both = rn.QueueingNetwork(servers=[4], discipline="preemptive", classes=classes)
    first = rn.steady(both, 1.5).stations[0].classes[0]
    alone = rn.steady(rn.QueueingNetwork(servers=[4], **own), 1.5).stations[0]
    assert close(first.wait_probability, alone.wait_probability, 1e-8)


def test_the_generated_erlang_a_of_a_thousand_servers():
    network = rn.QueueingNetwork([900], [1], None, None, [1000], [1040], {"t": 1}, abandon=["t"])
    formula = rn.derive(network, rn.Overflow("abandonment", long_run=True))
    exact = rn.exact(network, rn.Overflow("abandonment", long_run=True), 12).probability
    assert close(formula.lambdify("overflow_probability")(t=1), exact, 1e-10)


def test_a_mode_that_is_seldom_entered_and_lasts_long_is_not_passed_over_in_silence():
    """Once the held jobs of `spill` take the places at `log`, they keep `web` full."""
    network = rn.QueueingNetwork(
        stations=["web", "log", "spill"],
        arrival=[2.8, 0, 0],
        service=[5, 2, 5],
        servers=[4, 1, 50],
        buffer=[8, 50, 50],
        when_full=["lose", "hold", "lose"],
        routing={"web": {"log": 0.5}, "spill": {"log": 1}},
        on_full={"web": {"spill": 1}},
    )
    event = rn.Overflow(8, ["web"], long_run=True)
    result = rn.estimate(network, event, rel_error=0.05, seed=1)
    assert agrees(result, 6.1306235e-6, 0.05) or "second mode near" in " ".join(result.warnings)


@pytest.mark.parametrize("keys", [{"on_full": {2: {1: 1}}}, {"when_full": "block"}])
def test_engset(keys):
    cycle = {"routing": [[0, 1], [1, 0]], "servers": ["inf", 3], "buffer": ["inf", 3]}
    network = rn.QueueingNetwork(service=[0.2, 1], population=[10, 0], **cycle, **keys)
    weights = {m: [math.comb(m, n) * 0.2**n for n in range(4)] for m in (9, 10)}
    calls, time = (own[3] / sum(own) for own in weights.values())
    derivation = rn.derive(network, event := rn.Overflow(3, [2], long_run=True))
    assert close(derivation.evaluate("engset"), calls, 1e-12)
    assert close(derivation.evaluate("overflow_probability"), time, 1e-12)
    assert close(derivation.lambdify("time_congestion")(), time, 1e-12)
    assert close(rn.exact(network, event).probability, time, 1e-12)
    if "on_full" in keys:
        assert close(rn.steady(network).stations[1].diverted_probability, calls, 1e-9)


@pytest.mark.parametrize("target", [["shop"], ["shop", "parts"], ["fleet", "parts"]])
def test_the_product_form_of_a_closed_network_is_its_chains_law(target):
    model = rn.load("repair-fleet", level=28 if "fleet" in target else 12, target=target)
    truth = rn.exact(*model, solver="full").probability
    found, derivation = rn.exact(*model), rn.derive(*model)
    assert found.details["solver"] == "product-form" and close(found.probability, truth, 1e-14)
    assert close(derivation.evaluate("overflow_probability"), truth, 1e-12)
    assert close(derivation.lambdify("overflow_probability")(), truth, 1e-10)
    state = rn.Overflow(condition="fleet == 25 and shop == 4", long_run=True)
    value = derivation.evaluate("stationary_probability", n_1=25, n_2=4, n_3=1)
    assert close(value, rn.exact(model[0], state).probability, 1e-12)


def test_steady_of_a_closed_network_by_its_product_form_and_by_its_chain():
    network = rn.load("repair-fleet")[0]
    product, chain = (rn.steady(network, 2, method) for method in ("auto", "exact"))
    assert (product.method, chain.method) == ("product-form", "exact")
    for first, second in zip(product.stations, chain.stations):
        for key in ("throughput", "mean_jobs", "mean_time", "wait_probability"):
            assert abs(getattr(first, key) - getattr(second, key)) <= 1e-9 * getattr(second, key)


@pytest.mark.parametrize("classes", [None, ["b"]])
def test_the_product_form_of_processor_sharing(classes):
    own = [{"name": "a", "arrival": [0.1, 0], "service": [5, 2]}]
    own += [{"name": "b", "arrival": ["r", 0], "service": [3, 4]}]
    network = rn.QueueingNetwork(
        routing={1: {2: 0.5}}, classes=own, discipline="sharing", parameters={"r": 0.2}
    )
    derivation = rn.derive(network, event := rn.Overflow(4, long_run=True, classes=classes))
    assert sympy.Symbol("r") in derivation["overflow_probability"].free_symbols
    assert close(
        derivation.evaluate("overflow_probability"), rn.exact(network, event, 6).probability, 1e-5
    )
    state = "`1[a]` == 2 and `1[b]` == 1 and `2[a]` == 0 and `2[b]` == 1"
    truth = rn.exact(network, rn.Overflow(condition=state, long_run=True), 6).probability
    value = derivation.evaluate("stationary_probability", n_1_1=2, n_1_2=1, n_2_1=0, n_2_2=1)
    assert close(value, truth, 1e-5)


def two_classes(preempts, **more):
    return {
        "arrival_distributions": {"low": [Exponential(1.2)], "high": [Exponential(1)]},
        "service_distributions": {"low": [Exponential(1)], "high": [Exponential(2)]},
        "number_of_servers": [2],
        "queue_capacities": [4],
        "priority_classes": ({"low": 1, "high": 0}, [preempts]),
        **more,
    }


def line(**more):
    return {
        "arrival_distributions": [Exponential(1.5), None],
        "service_distributions": [Exponential(1.2), Exponential(1.5)],
        "routing": [[0.0, 0.8], [0.0, 0.0]],
        "number_of_servers": [2, 1],
        "queue_capacities": [4, math.inf],
        **more,
    }


IN_CIW = {
    "reneging": line(reneging_time_distributions=[Exponential(0.7), Exponential(0.4)]),
    "batches": line(
        arrival_distributions=[Exponential(0.7), None],
        batching_distributions=[Pmf([0, 1, 3], [0.25, 0.5, 0.25]), Deterministic(1)],
    ),
    "holding": line(queue_capacities=[4, 1], reneging_time_distributions=[None, Exponential(0.4)]),
    "priority": two_classes(
        False, reneging_time_distributions={"low": [Exponential(0.5)], "high": [None]}
    ),
    "preemptive": two_classes("resume"),
}


@pytest.mark.parametrize("name", IN_CIW)
def test_ciws_own_simulation_agrees(name):
    """Its records are cut into twenty spans of time, whose means give the standard error."""
    theirs, span, spans = ciw.create_network(**IN_CIW[name]), 600, 20
    ciw.seed(1)
    simulation = ciw.Simulation(theirs)
    simulation.simulate_until_max_time(span * (spans + 1))
    records = simulation.get_all_records(only=["service", "renege", "rejection"])
    for node, station in enumerate(rn.steady(rn.from_ciw(theirs), wait=0.4).stations, 1):
        for own in station.classes or [station]:
            visits = [
                x
                for x in records
                if x.node == node and (own is station or x.customer_class in own.name)
            ]
            admitted = [x for x in visits if x.record_type != "rejection"]
            samples = {
                "loss_probability": [(x, x.record_type == "rejection") for x in visits],
                "abandon_probability": [(x, x.record_type == "renege") for x in visits],
                "mean_time": [(x, x.exit_date - x.arrival_date) for x in admitted],
            }
            if name != "preemptive":  # Ciw records the last start of service
                samples["wait_probability"] = [(x, x.waiting_time > 0.4) for x in admitted]
            for key, pairs in samples.items():
                places = np.array([int(x.arrival_date // span) for x, _ in pairs])
                values = np.array([value for _, value in pairs], float)
                means = [values[places == k].mean() for k in range(spans)]
                error = np.std(means, ddof=1) / math.sqrt(spans)
                assert abs(np.mean(means) - getattr(own, key)) <= 4 * error < 0.2, (own.name, key)
