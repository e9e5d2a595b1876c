"""Inputs that have tripped other tools, with the right answer to each."""

import re

import ciw
import mpmath
import pytest
import sympy
from support import agrees, close, tandem

import rarenet as rn


def test_a_row_whose_float_sum_is_just_above_one():
    assert 0.33 + 0.56 + 0.11 > 1
    network = rn.JacksonNetwork([1, 0, 0], [9, 9, 9], [[0.33, 0.56, 0.11], [0] * 3, [0] * 3])
    assert sum(network.routing[0]) == 1


def test_a_row_above_one_is_refused():
    with pytest.raises(rn.InputError, match=r"row 1.*1\.2"):
        rn.JacksonNetwork([1, 0], [9, 9], [[0.7, 0.5], [0, 0]])


def test_lengths_that_differ():
    with pytest.raises(rn.InputError, match="service: it has 3 entries, but network.arrival has 2"):
        rn.JacksonNetwork([1, 0], [9, 9, 9])


@pytest.mark.parametrize(
    ("network", "level", "top", "bottom"),
    [
        (tandem(1, 1), 1000, 1, 1000),
        (tandem(1, 10), 400, 9, 10**400 - 1),
        (tandem(2, 1), 10, 512, 1023),
        (rn.JacksonNetwork([1], [4], [[0.5]]), 10, 1, 1023),
    ],
    ids=["critical", "underflow", "overloaded", "self-loop"],
)
def test_single_queues(network, level, top, bottom):
    event, truth = rn.Overflow(level), sympy.Rational(top, bottom).evalf(40)
    assert close(rn.exact(network, event, 30).probability, truth, 1e-30)
    assert agrees(rn.estimate(network, event, rel_error=0.03, seed=1), truth)


@pytest.mark.parametrize(
    "needs_a_stationary_law",
    [rn.derive, rn.crossing_time, lambda *model: rn.estimate(*model, "reversal")],
)
def test_an_overloaded_station_is_named_with_its_load(needs_a_stationary_law):
    with pytest.raises(rn.NotApplicable, match="station web has load 2"):
        needs_a_stationary_law(tandem(2, 1, stations=["web"]), rn.Overflow(10))


@pytest.mark.parametrize("factor", ["1e6", "1e-6"])
def test_the_unit_of_time_does_not_matter(factor):
    plain, event = tandem(1, 3, 2), rn.Overflow(30)
    scaled = tandem(factor, f"3 * {factor}", f"2 * {factor}")
    assert rn.exact(scaled, event).text() == rn.exact(plain, event).text()
    assert agrees(rn.estimate(scaled, event, seed=1), rn.exact(plain, event).probability)


def test_a_station_that_no_job_reaches():
    network, event = rn.JacksonNetwork([1, 0], [2, 5]), rn.Overflow(10)
    assert close(rn.exact(network, event).probability, 1 / 1023, 1e-14)
    assert agrees(rn.estimate(network, event, seed=1), 1 / 1023)
    assert re.findall(r"formula rate\d+ = (.*);", rn.export(network, event)) == [
        "1",
        "min(q1_1, 1) * (2)",
    ]


def test_no_hit_is_not_zero_plus_or_minus_zero():
    result = rn.estimate(*rn.load("feedback"), "crude", replications=1000, seed=1)
    assert result.interval[0] == 0 and close(result.interval[1], 0.00368, 1e-3)
    assert "no overflow" in result.warnings[0]


def test_one_seed_on_one_worker_and_on_two():
    one, two = (rn.estimate(*rn.load("heavy"), seed=0, workers=count) for count in (1, 2))
    assert one == two


def test_nearly_tied_loads_lose_no_digits():
    loads = [sympy.Rational(1, 2), sympy.Rational(1, 2) + sympy.Rational(1, 10**12)]
    network, event = tandem(1, *(1 / load for load in loads)), rn.Overflow(40)
    ways = sum(loads[0] ** k * loads[1] ** (40 - k) for k in range(41))
    truth = (ways * (1 - loads[0]) * (1 - loads[1])).evalf(40)
    assert close(rn.derive(network, event).evaluate("level_probability", 30), truth, 1e-28)
    assert agrees(rn.estimate(network, event, seed=1), rn.exact(network, event).probability)
    assert mpmath.mp.dps == 15


def ciw_tandem(capacities):
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None],
        service_distributions=[ciw.dists.Exponential(2)] * 2,
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[2, 1],
        queue_capacities=capacities,
    )


def test_ciw_capacities():
    assert rn.from_ciw(ciw_tandem([10, float("inf")])).buffer == (12, None)
    held = rn.from_ciw(ciw_tandem([10, 5]))
    assert (held.buffer, held.when_full[1]) == ((12, 6), "hold")


def test_the_export_begins_with_the_first_arrival_and_avoids_reserved_words():
    text = rn.export(tandem(1, 2, 3, 4, 5, stations=["rate", "init", "P", "C"]), rn.Overflow(5))
    assert "begun : bool init false" in text and "is_over = begun &" in text
    assert not re.search(r"^\s*(rate|init|P|C) :", text, re.MULTILINE)
