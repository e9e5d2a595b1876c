"""Phases, blocking, failures and regimes: every verb against a chain that is built afresh."""

import re
from dataclasses import replace

import ciw
import numpy as np
import pytest
import sympy
from mixtures import REFERENCES, Mixture
from support import agrees, close, tandem

import rarenet as rn

pytestmark = pytest.mark.filterwarnings("ignore:fitted")
BURSTS = {"switching": [[-0.2, 0.2], [0.8, -0.8]]}
LONG_JOBS = "hyperexponential(shares=[0.9, 0.1], rates=[5, 0.8])"


def model(mixture, event):
    return rn.load({"network": mixture.network, "event": event})


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_values(name):
    source, truth = REFERENCES[name]
    assert close(rn.exact(*rn.load(source), 10).probability, truth, 1e-8)


@pytest.mark.parametrize("rates", [(1, 5, 3), (5, 3, 1), (2, 2, 7), (4, 4, 4)])
def test_a_mixture_whose_rates_are_parameters_in_any_order(rates):
    def chance(written, parameters):
        law = f"hyperexponential(shares=[0.2, 0.3, 0.5], rates=[{written}])"
        tables = {"network": {"arrival": [1], "service": [law]}, "event": {"level": 5}}
        return rn.exact(*rn.load(tables | {"parameters": parameters})).value

    truth = chance(", ".join(map(str, rates)), {})
    assert close(chance("a, b, c", dict(zip("abc", rates))), truth, 1e-12)


def test_the_mixtures_have_every_feature():
    text = str([Mixture(seed).network for seed in range(12)])
    for word in ("erlang", "hyper", "coxian", "scv=3", "scv=0", "block", "inf", "0.3", "switching"):
        assert word in text


@pytest.mark.parametrize("seed", range(12))
def test_every_event_of_a_random_mixture(seed):
    mixture = Mixture(seed)
    for event in mixture.events():
        value = rn.exact(*model(mixture, event), 8).probability
        assert close(value, mixture.probability(**event), 1e-8), event


@pytest.mark.parametrize("law", [LONG_JOBS, "fitted(mean=0.4, scv=0.7)"])
def test_a_blocked_job_of_a_mixture_keeps_its_kind(law):
    """The same law in Coxian form goes on through its phases while it is blocked."""
    network = tandem(1, law, 2, buffer=[6, 1], when_full="block")
    rates, proceed, _ = network.service[0].phases()
    coxian = rn.Coxian([float(x) for x in rates], [float(x) for x in proceed[:-1]])
    for when_full, is_same in (("lose", True), ("block", False)):
        own = replace(network, when_full=when_full)
        pair = (own, replace(own, service=[coxian, 2]))
        assert close(*(rn.exact(x, rn.Overflow(6), 8).probability for x in pair), 1e-6) == is_same


@pytest.mark.parametrize("seed", range(12, 18))
def test_storm_and_crude_agree_on_a_random_mixture(seed, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    mixture = Mixture(seed, size=2)
    for fields in mixture.events():
        network, event = model(mixture, fields)
        truth = rn.exact(network, event, 6).probability
        if truth > 0.01:
            assert agrees(rn.estimate(network, event, "crude", rel_error=0.025, seed=seed), truth)
        if event.start != "stationary":
            text = rn.export(network, event)
            (tmp_path / "m.prism").write_text(text)
            program = stormpy.parse_prism_program(
                str(tmp_path / "m.prism"), prism_compatibility=event.has_horizon
            )
            (query,) = stormpy.parse_properties(re.findall("Property: (.*)", text)[0], program)
            chain = stormpy.build_model(program, [query])
            value = stormpy.model_checking(chain, query).get_value(chain.initial_states[0])
            assert close(value, truth, 1e-4), fields


@pytest.mark.parametrize("seed", range(5))
def test_steady_on_a_random_mixture(seed):
    mixture = Mixture(seed)
    states, law, moves = mixture.long_run()
    network, _ = model(mixture, {"level": 1})
    solved = rn.steady(network, wait=0.3)
    simulated = rn.steady(network, 0.3, "simulation", rel_error=0.005, seed=seed)
    for i, (station, seen) in enumerate(zip(solved.stations, simulated.stations)):
        served, lost = (sum(law[x[0]] * x[2] for x in moves if x[k] == i) for k in (3, 4))
        assert close(station.throughput, served, 1e-9)
        assert close(station.mean_jobs, law @ [state[0][i] for state in states], 1e-9)
        assert abs(station.loss_probability - lost / (lost + served)) < 1e-10
        for key, (low, high) in seen.intervals.items():
            assert abs(getattr(seen, key) - getattr(station, key)) <= 1.03 * (high - low), key


def test_the_wait_behind_long_jobs_has_the_tail_of_pollaczek_and_khinchine():
    s, t = sympy.symbols("s t", positive=True)
    transform = sympy.Rational(9, 10) * 5 / (5 + s) + sympy.Rational(2, 25) / (
        sympy.Rational(4, 5) + s
    )
    waiting = sympy.cancel((1 - (1 - sympy.Rational(61, 200)) * s / (s - 1 + transform)) / s)
    top, bottom = sympy.fraction(waiting)
    tail = sum((top / bottom.diff(s)).subs(s, x) * sympy.exp(x * t) for x in sympy.roots(bottom, s))
    (station,) = rn.steady(rn.QueueingNetwork([1], [LONG_JOBS]), wait=20).stations
    assert close(station.wait_probability, tail.subs(t, 20).evalf(15), 1e-9)


def test_a_job_waits_for_the_repair_of_an_idle_server():
    network = rn.QueueingNetwork([7], [1], servers=["inf"], failure=[0.1], repair=[0.5])
    (station,) = rn.steady(network, wait=2).stations
    assert close(station.wait_probability, np.exp(-1) / 6, 1e-9)


@pytest.mark.parametrize(
    "law",
    [
        ciw.dists.Erlang(6.0, 3),
        ciw.dists.HyperExponential([5.0, 0.6], [0.8, 0.2]),
        ciw.dists.Coxian([4.0, 1.0], [0.7, 1.0]),
        ciw.dists.Gamma(2, 0.25),
    ],
    ids=lambda law: type(law).__name__,
)
def test_ciw_simulates_the_same_queue(law):
    theirs = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(3.5)],
        service_distributions=[law],
        number_of_servers=[2],
        queue_capacities=[3],
    )
    network = rn.from_ciw(theirs)
    ciw.seed(1)
    simulation = ciw.Simulation(theirs)
    simulation.simulate_until_max_time(8000)
    records = sorted(simulation.get_all_records(), key=lambda record: record.arrival_date)
    lost = [record.record_type == "rejection" for record in records]
    late = [record.waiting_time > 0.5 for record in records if record.record_type == "service"]

    def distance(network):
        (ours,) = rn.steady(network, wait=0.5).stations
        gaps = []
        for seen, truth in ((lost, ours.loss_probability), (late, ours.wait_probability)):
            means = [batch.mean() for batch in np.array_split(seen, 30)]
            gaps.append(abs(np.mean(means) - truth) / (np.std(means, ddof=1) / np.sqrt(30)))
        return max(gaps)

    assert distance(network) < 4
    assert distance(replace(network, service=[1 / network.service[0].mean_time()])) > 4


@pytest.mark.parametrize(
    "changes",
    [
        {"service": ["erlang(shape=1, mean=2)", "hyperexponential(shares=[1], rates=[0.4])"]},
        {"service": ["fitted(mean=2, scv=1)", "coxian(rates=[0.4, 9], proceed=[0])"]},
        BURSTS | {"regime": [{}, {"arrival": [0.1, 0]}]},
        {"failure": [0, 0], "repair": [1, 0]},
        {"when_full": "block"},
    ],
)
def test_special_cases_are_the_jackson_network(changes):
    network, event = rn.load("feedback")
    special = replace(network, **changes)
    assert rn.exact(special, event, 10).text() == "3.045743145e-55"
    assert rn.estimate(special, event, seed=1).text() == rn.estimate(network, event, seed=1).text()
    assert rn.derive(special, event)["decay_rate"] == rn.derive(network, event)["decay_rate"]


def test_special_cases_that_only_the_values_show():
    network = tandem(
        1,
        "hyperexponential(shares=[0.3, 0.7], rates=[a, 3])",
        "coxian(rates=[4, 1], proceed=[a - 3])",
        servers=[2, 1],
        regime=[{}, {"arrival": ["a / 3", 0]}],
        parameters={"a": 3},
        **BURSTS,
    )
    plain = rn.exact(tandem(1, 3, 4, servers=[2, 1]), rn.Overflow(30), 20)
    assert rn.exact(network, rn.Overflow(30), 20).text() == plain.text()


def test_infinitely_many_servers_feel_only_the_mean():
    queues = (rn.QueueingNetwork([7], [x], servers=["inf"]) for x in ("fitted(mean=1, scv=4)", 1))
    first, second = (rn.exact(x, rn.Overflow(30, long_run=True), 10).text() for x in queues)
    assert first == second


def test_thirty_servers_are_counted_by_phase():
    network = rn.QueueingNetwork([20], ["erlang(shape=2, mean=1)"], servers=[30], buffer=[30])
    result = rn.exact(network, rn.Overflow("loss", long_run=True), 10, solver="full")
    weights = [sympy.Integer(20) ** n / sympy.factorial(n) for n in range(31)]
    assert close(result.probability, weights[-1] / sum(weights), 1e-10)  # Erlang B, for any law
    assert result.details["states"] == 31 * 32 // 2


@pytest.mark.parametrize("horizon", [{}, {"within": 20}, {"long_run": True}])
def test_a_cut_gives_the_value_of_an_ample_buffer(horizon):
    more = {"failure": [0.1, 0], "repair": [2, 0], "when_full": "block"}
    networks = (tandem(1, LONG_JOBS, 4, buffer=[room, 5], **more) for room in ("inf", 90))
    first, second = (rn.exact(x, rn.Overflow(5, [2], **horizon), 8).text() for x in networks)
    assert first == second


def test_the_other_solvers_agree():
    network, event = rn.load("breakdowns", level=6)
    truth = rn.exact(network, event, 20, solver="mpmath").probability
    low, high = rn.exact(network, event, prove=True).interval
    assert low <= truth <= high and close(low, truth, 1e-15)
    p, fast, slow = sympy.symbols("p fast slow")
    queue = rn.QueueingNetwork([1], [rn.Hyperexponential([p, 1 - p], [fast, slow])])
    formula = rn.exact(queue, rn.Overflow(2)).probability
    assert sympy.cancel(formula - p / (1 + fast) - (1 - p) / (1 + slow)) == 0


def test_a_day_that_ends_for_good():
    day = rn.QueueingNetwork([1], [2], switching=[[-1, 1], [0, 0]], regime=[{}, {"arrival": [0]}])
    assert rn.exact(day, rn.Overflow(2), 5).text() == "0.12500"
    assert rn.exact(day, rn.Overflow(2, within=10**6), 5).text() == "0.16667"
    with pytest.raises(rn.NotApplicable, match="never begin.*exact"):
        rn.estimate(day, rn.Overflow(2), "crude")
    with pytest.raises(rn.NotApplicable, match="do not all reach each other"):
        rn.steady(day)


@pytest.mark.parametrize(
    ("network", "why"),
    [
        (tandem(1, 1.5, 1.5, buffer=["inf", 1], when_full="block"), "blocked.*at least 1.333"),
        (tandem(1, 2, 2, buffer=["inf", 1], when_full="block"), "blocked.*at least 1\\."),
        (tandem(1, 1.5, failure=[1], repair=[2]), "load 1 and no limit"),
        (tandem(1, 1.5, regime=[{}, {"arrival": [4]}], **BURSTS), "load 1.06667"),
        (tandem(1, 4, 0.5, regime=[{}, {"routing": {}}], **BURSTS), "true flow.*at least 1.6"),
    ],
)
def test_an_unstable_network_is_refused(network, why):
    with pytest.raises(rn.NotApplicable, match=f"it is unstable.*{why}"):
        rn.steady(network)
    with pytest.raises(rn.InputError, match="overloaded"):
        rn.size(replace(network, arrival=[2] + [0] * (network.size - 1)), 1e-6)


def test_a_blocked_station_that_just_keeps_up():
    """Its jobs see one server with the two services in a row, but for the last of a busy period."""
    network = tandem(1, 2.2, 2.2, buffer=["inf", 1], when_full="block")
    first, second = rn.steady(network).stations
    assert close(first.throughput, 1, 1e-10) and close(second.utilisation, 1 / 2.2, 1e-10)
    assert first.utilisation > 0.86 and second.loss_probability == 0


def test_size_finds_the_first_safe_level():
    found = rn.size(*rn.load("breakdowns"), 1e-9)
    below, at = (rn.exact(*rn.load("breakdowns", level=found.value + k)) for k in (-1, 0))
    assert at.probability <= 1e-9 < below.probability
