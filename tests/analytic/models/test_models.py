import re
from fractions import Fraction

import ciw
import numpy as np
import pandas
import pytest
import sympy
from hypothesis import given, settings, strategies
from support import close, tandem

import rarenet as rn
from rarenet.analytic.models.numbers import number


@pytest.mark.parametrize(
    ("written", "value"),
    [
        (0.1, "1/10"),
        (np.float32(0.1), "1/10"),
        (Fraction(1, 3), "1/3"),
        (" 1/3", "1/3"),
        ("12.5 %", "1/8"),
        ("-2**2", "-4"),
        ("2^-1 + 1e-2", "51/100"),
        ("1 − (1/4)", "3/4"),
    ],
)
def test_a_number_is_the_rational_that_it_spells(written, value):
    assert number(written, "x") == sympy.Rational(value)


@pytest.mark.parametrize(
    "written",
    [
        "9**9**9",
        "1e999999999",
        "(" * 500 + "1" + ")" * 499,
        "__import__('os')",
        "1/0",
        "1,5",
        "",
        True,
        float("nan"),
        None,
    ],
)
def test_what_is_no_number_is_refused(written):
    with pytest.raises(rn.InputError, match="^field: "):
        number(written, "field")


@settings(max_examples=600)
@given(strategies.text("0123456789.eE+-*/^()% p", max_size=14) | strategies.text(max_size=8))
def test_any_text_gives_a_number_or_our_error(text):
    try:
        value = number(text, "x", {"p": sympy.Rational(1, 3)})
    except rn.InputError as error:
        assert str(error).startswith("x: ")
    else:
        assert value.is_Rational


def test_thirds_that_miss_one_by_rounding_count_as_one():
    network = rn.JacksonNetwork([1, 0, 0], [9] * 3, [[1 / 3] * 3, [0] * 3, [0] * 3])
    assert network.routing[0] == (sympy.Rational(1, 3),) * 3


@pytest.mark.parametrize(
    ("network", "event", "message"),
    [
        ({"servise": [1]}, {}, "'servise' is not known. Did you mean 'service'"),
        ({"arrival": [-1]}, {}, r"network.arrival\[1\]: -1"),
        ({"arrival": [0]}, {}, "every rate is 0"),
        ({"service": [0]}, {}, "must be positive"),
        ({"routing": [[1]]}, {}, "can never leave"),
        ({"servers": [1.5]}, {}, "whole number"),
        ({"arrival": [1] * 1001}, {}, "limit of 1000"),
        ({"buffer": [3]}, {}, "can never be reached"),
        ({"stations": ["cpu"]}, {"target": ["cpv"]}, "Did you mean 'cpu'"),
        ({}, {"level": 0}, "event.level"),
        ({}, {"start": [5]}, "already at level"),
        ({}, {"start": "stationary"}, "target-empty"),
        ({}, {"until": "empty"}, "event.until"),
        ({}, {"weights": [0]}, "weight 0"),
    ],
)
def test_a_bad_model_names_its_fault(network, event, message):
    tables = {"network": {"arrival": [1], "service": [2]} | network, "event": {"level": 5} | event}
    with pytest.raises(rn.InputError, match=message):
        rn.exact(*rn.load(tables))


def test_parameters_can_be_set():
    network, _ = rn.load("feedback", parameters={"p": 0.2})
    assert rn.derive(network).evaluate("flows")[0] == pytest.approx(0.125, abs=1e-14)
    with pytest.raises(rn.InputError, match="no parameter 'q'"):
        rn.load("feedback", parameters={"q": 0.2})


def test_models_and_results_are_immutable():
    result = rn.exact(tandem(1, 2), rn.Overflow(3))
    for owner, field in ((tandem(1, 2), "arrival"), (rn.Overflow(3), "level"), (result, "level")):
        with pytest.raises(AttributeError):
            setattr(owner, field, 1)
    with pytest.raises(TypeError):
        result.details["states"] = 1


def test_arrays_and_frames():
    truth = tandem(0.1, 0.5, 0.4, stations=["a", "b"])
    routing = pandas.DataFrame({"b": [1, 0], "a": [0, 0]}, index=["a", "b"])
    arrays = np.array([0.1, 0]), pandas.Series([0.5, 0.4])
    assert rn.JacksonNetwork(*arrays, routing, stations=["a", "b"]) == truth
    assert rn.from_frame(routing.assign(arrival=[0.1, 0], service=[0.5, 0.4])) == truth


def ciw_network(**changes):
    fields = {
        "arrival_distributions": [ciw.dists.Exponential(1), None],
        "service_distributions": [ciw.dists.Exponential(1), ciw.dists.Exponential(4)],
        "routing": [[0.0, 0.8], [0.25, 0.0]],
        "number_of_servers": [2, 1],
    }
    return ciw.create_network(**fields | changes)


def test_an_imported_network_agrees_with_ciws_own_simulation():
    ciw.seed(1)
    simulation = ciw.Simulation(ciw_network(), tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(25_000)
    jobs = "".join(
        "0" if n == 0 else "x" if n >= 4 else "-" for _, n in simulation.statetracker.history
    )
    periods = re.findall("[x-]+(?=0)", jobs)
    share = np.mean(["x" in period for period in periods])
    error = np.sqrt((1 - share) / share / len(periods))
    truth = rn.exact(rn.from_ciw(ciw_network()), rn.Overflow(4)).probability
    assert error < 0.03 and close(share, truth, 4 * error)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"service_distributions": [ciw.dists.Deterministic(1)] * 2}, "Deterministic"),
        ({"batching_distributions": [ciw.dists.Geometric(0.5)] * 2}, "batching"),
        ({"reneging_time_distributions": [ciw.dists.Uniform(1, 2)] * 2}, "reneging"),
        ({"number_of_servers": [ciw.Schedule([1, 2], [5, 10]), 1]}, "number_of_servers"),
        ({"system_capacity": 10}, "system_capacity"),
    ],
)
def test_ciw_features_beyond_jackson_are_refused_by_name(changes, name):
    with pytest.raises(rn.InputError, match=name):
        rn.from_ciw(ciw_network(**changes))


def routed_to(last):
    routers = [ciw.routing.Direct(to=2), ciw.routing.Direct(to=last)]
    return ciw_network(routing=ciw.routing.NetworkRouting(routers=routers))


def test_ciws_exit_is_also_the_node_after_the_last():
    assert rn.from_ciw(routed_to(3)).routing == ((0, 1), (0, 0))


@pytest.mark.parametrize("node", [0, 4, -2])
def test_a_route_of_ciw_to_no_node_is_refused(node):
    with pytest.raises(rn.InputError, match=f"there is no node {node}"):
        rn.from_ciw(routed_to(node))
