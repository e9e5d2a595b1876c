"""The formulas for the overflow probability itself, against the exact solvers."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from support import close, generators, random_network, random_target, tandem

import rarenet as rn

Queues = rn.QueueingNetwork
THREE = Queues([1, 0, 0], [9, 4, 12], [[0, 1, 0], [0.1, 0, 0.7], [0, 0.2, 0]])
APART = Queues([1, 1], [3, 8])
SPLIT = Queues([1, 0], [9, 2], [[0, 0.6], [0, 0]])
LOOP = Queues([1, 0], [8, 4], [[0, 1], [0.5, 0]])
TYPICAL = {"until": "target-empty", "start": "stationary"}


def ratio(network, event, derivation=None):
    derivation = derivation or rn.derive(network, event)
    value = derivation.evaluate("overflow_asymptote", N=event.level)
    return float(value / rn.exact(network, event, 10).probability)


@pytest.mark.parametrize(
    ("network", "event", "is_closed"),
    [
        (rn.load("feedback")[0], {}, True),
        (THREE, {}, True),
        (rn.load("several-servers")[0], {}, True),
        (rn.load("infinite-servers")[0], {}, True),
        (Queues([1, 0], [5, 8], [[0.5, 0.5], [0, 0.25]]), {}, True),
        (tandem(1, 2, 4), {"target": [2]}, True),
        (tandem(1, 2, 4), {"target": [2], **TYPICAL}, True),
        (Queues([6], [1], servers=[9]), {"start": [12]}, True),
        (APART, {}, False),
        (SPLIT, {}, False),
        (Queues([4, 1], [1, 3], servers=[6, 1]), {}, False),
        (Queues([1, 0], [4, "2e-6"], [[0, "1e-6"], [0, 0]]), {}, False),
        (LOOP, {"target": [2]}, False),
        (LOOP, {"target": [1], **TYPICAL}, False),
        (tandem(1, 2, 4), {"start": [3, 2]}, False),
        (tandem(1, 8, 2), {"target": [2], "until": "target-empty", "start": [1, 1]}, False),
    ],
)
def test_one_clear_bottleneck(network, event, is_closed):
    event = rn.Overflow(120, **event)
    derivation = rn.derive(network, event)
    assert abs(ratio(network, event, derivation) - 1) < 1e-7
    assert ("overflow_factor" not in derivation) == is_closed
    assert ("a number from the" in derivation.formula("overflow_asymptote").meaning) != is_closed


@settings(max_examples=12)
@given(generators)
def test_random_networks_and_targets(rng):
    network = random_network(rng, size=2, servers=3, loads=(0.15, 0.6))
    low, high = sorted(rn.derive(network).evaluate("loads"))
    level = math.ceil(30 + 16 / min(math.log(high / low), -math.log(high)))
    event = rn.Overflow(level, random_target(rng, 2), **(TYPICAL if rng.random() < 0.5 else {}))
    assert abs(ratio(network, event) - 1) < 1e-4


@pytest.mark.parametrize(
    ("network", "target", "share"),
    [
        (rn.load("feedback")[0], None, "1.00000000"),
        (THREE, None, "1.00000000"),
        (rn.load("two-bottlenecks")[0], None, "0.99929"),
        (Queues([1, 2], [4, 8]), None, "0.99808"),
        (APART, None, "0.850660934"),
        (SPLIT, None, "0.880603357"),
        (LOOP, [2], "0.576"),
    ],
)
def test_the_chance_of_escape_as_a_share_of_one_less_the_load(network, target, share):
    """The shares at level 400 were computed apart from rarenet."""
    event = rn.Overflow(400, target)
    derivation = rn.derive(network, event)
    spare = 1 - derivation.evaluate("bottleneck_load")
    found = 1 / ratio(network, event, derivation)
    if "overflow_factor" in derivation:
        found = float(derivation.evaluate("overflow_factor") / spare)
    assert abs(found - float(share)) <= 10.0 ** (2 - len(share)) * (2 if len(share) > 10 else 0.5)


@pytest.mark.parametrize("network", [tandem(1, 3, 3), Queues([1, 1, 1], [3, 3, 30])])
def test_with_tied_bottlenecks_the_ratio_closes_as_one_over_the_level(network):
    derivation = rn.derive(network, rn.Overflow(9))
    gaps = [level * (ratio(network, rn.Overflow(level), derivation) - 1) for level in (60, 240)]
    assert abs(gaps[0]) > 0.1 and close(*gaps, 0.05)


@pytest.mark.parametrize(
    ("network", "event", "why"),
    [
        (APART, {"weights": [1, 2]}, "periodic"),
        (tandem(1, 2, 3, 4, buffer=[5, "inf", "inf"]), {}, "product form"),
        (Queues([1, 1], [3, 8], servers=["inf", "inf"]), {}, "no station"),
        (tandem(1, 2, 2), {"target": [2], "until": "target-empty", "start": [1, 1]}, "feeder"),
        (Queues([1, 1], [3, "3.000001"]), {}, "did not converge"),
        (Queues([1, 1], [3, 8 + sympy.Symbol("m")]), {"start": [1, 1]}, "needs a value"),
    ],
)
def test_a_missing_constant_is_explained(network, event, why):
    with pytest.raises(KeyError, match=f"There is no overflow_asymptote: [^.]*{why}"):
        rn.derive(network, rn.Overflow(20, **event))["overflow_asymptote"]


def test_without_an_event_nothing_is_solved_numerically():
    assert "only with an event" in rn.derive(APART).notes[-1]


def test_the_closed_form_is_not_used_where_jobs_avoid_the_bottleneck():
    def network(p, m=2):
        return Queues([1, 0], [9, "m"], [[0, "p"], [0, 0]], parameters={"p": p, "m": m})

    event = rn.Overflow(120)
    closed = rn.derive(network(1), event)
    numerical = rn.derive(network(0.6), event)
    for derivation, values in [
        (closed, {"p": 0.6}),
        (closed, {"p": 1, "m": 20}),
        (numerical, {"p": 1}),
    ]:
        truth = rn.exact(network(**values), event).probability
        assert close(derivation.evaluate("overflow_asymptote", **values), truth, 1e-7)
        with pytest.raises(rn.NotApplicable, match="it needs"):
            derivation.lambdify("overflow_asymptote")(**values)


def test_symbols_without_values_get_each_closed_branch():
    m, n = sympy.symbols("m n", positive=True)
    event = rn.Overflow(120)
    line = rn.derive(tandem(1, m, n), event).lambdify("overflow_asymptote")
    for rates in [(2, 5), (5, 2)]:
        truth = rn.exact(tandem(1, *rates), event).probability
        assert close(line(**dict(zip("mn", rates))), truth, 1e-9)
    split = rn.derive(Queues([1, 0], [m, n], [[0, 0.6], [0, 0]]), event)
    assert close(split.evaluate("overflow_asymptote", m=9, n=2), rn.exact(SPLIT, event).value, 1e-7)
    with pytest.raises(rn.NotApplicable, match="station 1 is the bottleneck"):
        split.lambdify("overflow_asymptote")(m=9, n=2)


@pytest.mark.parametrize(
    ("arrival", "more", "event"),
    [
        (0.5, {}, {"level": 300}),
        (0.5, {}, {"level": 1}),
        ("0.999999", {}, {"level": 50, "start": [7]}),
        ("1e-6", {"routing": [[0.25]]}, {"level": 40}),
        (1, {"buffer": [60]}, {"level": 60, "start": [3]}),
        (3, {"buffer": [900]}, {"level": 900, "start": [2]}),
        (25, {"servers": [30]}, {"level": 20}),
        (25, {"servers": [30]}, {"level": 200, "start": [45]}),
        (2, {"servers": [3]}, {"level": 3}),
        (3, {"servers": [3], "buffer": [50]}, {"level": 50, "start": [4]}),
        (9, {"servers": [3], "buffer": [50]}, {"level": 40}),
        (1, {"servers": [400]}, {"level": 260, "start": [200]}),
        (4, {"servers": ["inf"]}, {"level": 60, "start": [2]}),
        (0.5, {}, {"level": 9, "weights": [0.3]}),
        (2, {"servers": [3]}, {"level": 25, "weights": [2], **TYPICAL}),
    ],
)
def test_a_single_queue_to_forty_digits(arrival, more, event):
    network = Queues(["a"], [1], parameters={"a": arrival}, **more)
    event = rn.Overflow(**event)
    derivation = rn.derive(network, event)
    truth = rn.exact(network, event, 42, solver="mpmath").probability
    assert close(derivation.evaluate("overflow_probability", 42), truth, 1e-40)
    assert close(derivation.lambdify("overflow_probability")(), truth, 1e-9)
    with mpmath.workdps(50):
        assert close(derivation.lambdify("overflow_probability", "mpmath")(), truth, 1e-40)


def test_a_single_queue_outside_its_branch():
    network = Queues(["a"], [1], buffer=[30], parameters={"a": 0.5})
    derivation = rn.derive(network, rn.Overflow(20))
    assert close(derivation.evaluate("overflow_probability", a=1), 1 / 20, 1e-14)
    assert close(derivation.lambdify("overflow_probability")(a=2), 0.5 / (1 - 2**-20), 1e-14)
    with pytest.raises(rn.NotApplicable, match="the buffer holds no more"):
        derivation.evaluate("overflow_probability", N=31)
    with pytest.warns(RuntimeWarning, match="the load is not 1"):
        assert np.isnan(derivation.lambdify("overflow_probability")(a=[1])).all()


def test_ten_thousand_servers():
    model = Queues([9900], [1], servers=[10_000]), rn.Overflow(200_000)
    value = rn.derive(*model).evaluate("overflow_probability")
    assert close(value, rn.exact(*model).probability, 1e-13)
