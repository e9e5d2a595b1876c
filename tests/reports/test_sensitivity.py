"""Elasticities against fractions, and against differences of exact values."""

import json
import math
from fractions import Fraction

import finite_queue
import mpmath
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import gamma, poisson

import rarenet as rn

Queues = rn.QueueingNetwork
STEP = Fraction(1, 10**4)


def slope(value):
    """The elasticity of value(factor) at 1."""
    return float(mpmath.log(value(1 + STEP) / value(1 / (1 + STEP)))) / (2 * math.log1p(STEP))


def by_difference(model, key):
    def value(factor):
        parameters = {key: factor * Fraction(str(model["parameters"][key]))}
        return rn.exact(*rn.load(model, parameters=parameters), 10).probability

    return slope(value)


def within_errors(found, truth, most=0.05):
    """Within 4 standard errors, which are small beside the largest elasticity."""
    largest = max(map(abs, truth.values()))
    return not found.warnings and all(
        abs(found.elasticities[key] - value) <= 4 * found.errors[key] + 1e-6 <= 4 * most * largest
        for key, value in truth.items()
    )


@pytest.mark.parametrize(
    "queue", [(3, 4, 1, 9), (25, 1, 30, 70), (40, 1, 30, 45), (1, 10**6, 2, 30)]
)
@pytest.mark.parametrize("long_run", [True, False])
def test_one_queue_in_fractions(queue, long_run):
    arrival, service, servers, places = queue
    formula = finite_queue.loss if long_run else finite_queue.loss_in_a_busy_period
    truth = slope(lambda factor: mpmath.mpf(1) * formula(factor * arrival, *queue[1:]))
    network = Queues([arrival], [service], servers=[servers], buffer=[places])
    found = rn.sensitivity(network, rn.Overflow("loss", long_run=long_run))
    assert found.method == "adjoint" and set(found.errors.values()) == {0}
    assert found.elasticities == pytest.approx({"1.arrival": truth, "1.service": -truth}, abs=1e-5)


# Each rate has a parameter of its own, so that both kinds of key are held against one difference.
JACKSON = {
    "parameters": {"a": 1, "m": 2.5, "n": 3, "p": 0.2},
    "network": {"arrival": ["a", 0], "service": ["m", "n"], "routing": [[0, 1], ["p", 0]]},
}
FINITE = JACKSON | {"network": JACKSON["network"] | {"buffer": [20, 16]}}
MIXED = {
    "parameters": {"a": 1, "m": 5, "n": 6, "f": 0.1, "r": 2, "s": 1},
    "network": {
        "service": ["m", "hyperexponential(shares=[0.8, 0.2], rates=[2 * n, n / 2])"],
        "routing": [[0, 1], [0, 0]],
        "buffer": [9, 3],
        "when_full": "block",
        "failure": ["f", 0],
        "repair": ["r", 0],
        "switching": [["-s", "s"], ["3 * s", "-3 * s"]],
        "regime": [{"arrival": ["a", 0]}, {"arrival": ["2 * a", 0]}],
    },
}
STIFF = {
    "parameters": {"a": 1, "m": 9, "n": 4e-6},
    "network": {"arrival": ["a", 1e-6], "service": ["m", "n"], "buffer": [9, 3]},
}
RATES = {"a": "1.arrival", "m": "1.service", "n": "2.service"}
RATES |= {"f": "1.failure", "r": "1.repair", "s": "switching"}
TYPICAL = {"target": [2], "until": "target-empty", "start": "stationary"}
CASES = {
    "busy period": (JACKSON, {"level": 20}, "replay"),
    "typical": (JACKSON, {"level": 12, **TYPICAL}, "replay"),
    "fixed start": (JACKSON, {"level": 12, **TYPICAL, "start": [2, 1]}, "guided"),
    "share of time": (JACKSON, {"level": 22, "long_run": True, "weights": [1, 2]}, None),
    "long time": (FINITE, {"level": "loss", "target": [2], "within": 10**5}, "replay"),
    "share lost": (FINITE, {"level": "loss", "long_run": True}, "replay"),
    "time at a level": (FINITE, {"level": 22, "long_run": True}, "replay"),
    "mixed": (MIXED, {"level": "loss"}, "guided"),
    "mixed, short time": (MIXED, {"level": 10, "within": 3}, "guided"),
    "mixed, long time": (MIXED, {"level": "loss", "within": 2000}, None),
    "mixed, stationary": (MIXED, {"level": 9, "within": 1, "start": "stationary"}, "restart"),
    "mixed, share lost": (MIXED, {"level": "loss", "long_run": True}, None),
    "stiff": (STIFF, {"level": "loss"}, None),
    "stiff, by a time": (STIFF, {"level": "loss", "within": 3 * 10**6}, None),
}


@pytest.mark.parametrize("name", CASES)
def test_against_differences_of_exact(name):
    model, event, method = CASES[name]
    model = model | {"event": event}
    truth = {key: by_difference(model, key) for key in model["parameters"]}
    truth |= {RATES[key]: value for key, value in truth.items() if key in RATES}
    found = rn.sensitivity(*rn.load(model), "exact")
    assert {key: found.elasticities[key] for key in truth} == pytest.approx(truth, abs=2e-5)
    if method:
        simulated = rn.sensitivity(*rn.load(model), "simulation", rel_error=0.03, seed=1)
        assert simulated.method == method and within_errors(simulated, truth)
        assert not within_errors(simulated, {key: 1.25 * value for key, value in truth.items()})


def test_a_network_that_seldom_empties():
    model = Queues([10], [1], servers=[20], failure=[0.01], repair=[10]), rn.Overflow(32)
    simulated = rn.sensitivity(*model, "simulation", replications=1500, seed=1)
    assert within_errors(simulated, rn.sensitivity(*model).elasticities, most=0.25)


def test_a_level_far_below_the_doubles():
    found = rn.sensitivity(Queues([1], [10]), rn.Overflow(400))  # 9 / (10**400 - 1)
    assert found.elasticities["1.service"] == pytest.approx(10 / 9 - 400, abs=1e-5)


def test_a_level_that_the_first_job_reaches():
    network, _ = rn.load("feedback")
    found = rn.sensitivity(network, rn.Overflow(1, [2], "target-empty", "stationary"))
    assert found.result.probability == 1 and set(found.elasticities.values()) == {0}


def test_too_many_stations():
    with pytest.raises(rn.TooLarge, match="at most 200 stations"):
        rn.sensitivity(Queues([1] * 201, [2] * 201), rn.Overflow(10))


def test_what_is_left_out():
    network = {"arrival": [1, "z"], "service": [3, "m"], "routing": [[0, "p"], [0, 0]]}
    model = {"parameters": {"z": 0, "m": 4, "p": 1, "n": 9, "c": 2}, "event": {"level": "n"}}
    found = rn.sensitivity(*rn.load(model | {"network": network | {"servers": ["c", 1]}}))
    assert (
        set(found.elasticities) == set(found.errors) == {"1.arrival", "1.service", "2.service", "m"}
    )
    assert set(found.left_out) == {"p", "n", "c"}


TANK = {"arrival": "a", "jobs": ["exponential(mean=m)"], "drain": ["r"], "start": ["x"]}
LINE = {"jobs": ["gamma(shape=2, mean=m)", "none"], "drain": ["r", 1], "start": ["x", 0]}


@pytest.mark.parametrize(
    ("fluid", "event", "regimes"),
    [
        (TANK, {"within": 1, "level": [1.6], "scale": 15}, {}),
        (TANK, {"within": 1, "level": [0.9], "scale": 15}, {}),
        (TANK, {"time": 1, "level": [1.6], "scale": 15}, {"switching": [[-1, 1], [2, -2]]}),
        (
            TANK | LINE | {"routing": [[0, 1], [0, 0]]},
            {"time": 1, "level": [0, 0.6], "scale": 20, "epochs": [1, 3]},
            {},
        ),
    ],
)
def test_fluid_networks(fluid, event, regimes):
    model = {"parameters": {"a": 1, "r": 1, "m": 1, "x": 0.3}, "fluid": fluid, "event": event}
    truth = {key: by_difference(model, key) for key in model["parameters"]}
    truth |= {"arrival": truth["a"], "1.drain": truth["r"], "1.jobs": truth["m"]}
    truth |= {"switching": 0} if regimes else {}
    found = rn.sensitivity(*rn.load(model | {"fluid": fluid | regimes}), rel_error=0.04, seed=1)
    assert within_errors(found, truth)


def test_the_switching_of_a_fluid_network():
    """A tank that never drains gets its shots only after a switch, at a moment of known law."""

    def chance(switching=0.5, arrival=1):
        def given(moment):
            shots = np.arange(1, 200)
            tail = poisson.pmf(shots, 10 * arrival * (1 - moment)) @ gamma.sf(20, shots)
            return switching * math.exp(-switching * moment) * tail

        return quad(given, 0, 1, epsabs=0)[0]

    regimes = {"switching": [[-0.5, 0.5], [0, 0]], "regime": [{"arrival": 0}, {"arrival": 1}]}
    network = rn.FluidNetwork(jobs=["exponential(mean=1)"], drain=[0], **regimes)
    found = rn.sensitivity(network, rn.Exceedance(1, [2], 10), rel_error=0.05, seed=1)
    truth = {
        "switching": slope(lambda factor: chance(switching=0.5 * factor)),
        "arrival": slope(lambda factor: chance(arrival=float(factor))),
    }
    assert within_errors(found, truth) and found.errors["switching"] < 0.02


def test_a_probability_that_jumps_has_no_elasticity():
    network = rn.FluidNetwork(1, ["constant(value=1)"], [0])
    found = rn.sensitivity(network, rn.Exceedance(1, [2], 5), replications=3000, seed=1)
    truth = slope(lambda factor: poisson.sf(9, 5 * float(factor)))
    assert list(found.left_out) == ["1.jobs"] and within_errors(found, {"arrival": truth})


def test_the_command(cli):
    status, text, _ = cli("sensitivity feedback --level 20 --json --plot rates.svg")
    record = json.loads(text)
    assert status == 0 and list(record["elasticities"]) == list(record["errors"])
    assert list(record["elasticities"]) == ["cpu.arrival", "disk.service", "cpu.service", "p"]
    assert cli("sensitivity feedback --level 20 --plot rates.svg")[0] == 2
    assert cli("sensitivity feedback --level 20 --csv")[1].startswith("rate,elasticity,error\n")
    assert "simulated" in cli("sensitivity single-node --method exact")[2]
