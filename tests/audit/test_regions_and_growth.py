"""Inequalities over a region, and conjectures on growth beyond Jackson networks."""

import json
from fractions import Fraction
from pathlib import Path

import pytest
from support import close

import rarenet as rn

QUEUE = rn.QueueingNetwork([1], ["m"], parameters={"m": 3}), rn.Overflow(5, start=[1])
TRUTH = "(m - 1)/(m**N - 1)"


def judged(conjecture, where="m=2..10,N=2..61", model=QUEUE, **options):
    return rn.verify(model=model, conjecture=conjecture, where=where, **options)[0]


@pytest.mark.parametrize("seed", range(20))
def test_a_bound_that_fails_on_a_hundredth_of_the_region(seed):
    """That is a tenth of each range. No corner lies in it, and no margin falls towards it."""
    bound = f"{TRUTH}*(0.999 if 4.1 < m < 4.9 and 31 <= N <= 36 else 2)"
    point = judged(f"u <= {bound}", seed=seed).details["counterexample"]
    assert 4.1 < point["m"] < 4.9 and 31 <= point["N"] <= 36


def test_a_true_bound_that_is_tight_holds():
    found = judged("u <= (1/m)**(N - 1)")
    assert found.verdict == "holds" and found.details["points"] > 1000
    assert found.details["least_margin_at"] == {"m": 10, "N": 2}
    assert close(found.details["least_margin"], 0.0953102, 1e-5)


@pytest.mark.parametrize(
    ("conjecture", "verdict"),
    [
        (f"u <= {TRUTH}", "holds"),
        (f"u - {TRUTH} >= 0", "holds"),
        (f"u == {TRUTH}", "holds"),
        (f"u <= {TRUTH}*(1 - 1e-20)", "fails"),
        (f"u == {TRUTH}*(1 + 1e-20)", "fails"),
        ("0 < u < 1 and log(u) <= -N/2", "holds"),
        (f"u < {TRUTH}", "inconclusive"),
        (f"0 < u and u <= {TRUTH}", "holds"),
        ("u > 1e-3 or N > 12", "fails"),
    ],
)
def test_ties_and_other_forms(conjecture, verdict):
    assert judged(conjecture, {"N": (2, 40)}).verdict == verdict


def test_a_descent_finds_what_the_design_misses():
    point = judged(f"u <= {TRUTH}*(1 - 1e-9 + (m - 5.4321)**2)", "m=2..10").details[
        "counterexample"
    ]
    assert abs(point["m"] - 5.4321) < 1e-4


def test_a_count_takes_whole_values_and_refused_points_are_counted(cli):
    Path("a.toml").write_text(
        '[parameters]\nc = 2\n[network]\narrival = [1.5]\nservice = [1]\nservers = ["c"]\n'
        "[event]\nlevel = 5\nlong_run = true\n"
    )
    words = ["verify", "--model", "a.toml", "--where", "c=1..4,N=3..5", "--json", "--conjecture"]
    status, printed, _ = cli([*words, "u <= 0.75**(N - 1)"])
    (claim,) = json.loads(printed)["claims"]
    assert (status, claim["verdict"], claim["points"], claim["left_out"]) == (0, "holds", 9, 3)
    status, printed, _ = cli([*words, "u <= 0.4", "--report", "a.html"])
    assert status == 1 and json.loads(printed)["claims"][0]["counterexample"] == {"c": 2, "N": 3}


def test_the_variance_of_the_models_measure():
    point = judged("relative_variance <= 1e6", "N=2..30", "swapped-rates").details["counterexample"]
    assert point["N"] >= 11
    assert judged("relative_variance <= 1e6", "N=2..10", "swapped-rates").verdict == "holds"


@pytest.mark.parametrize(
    ("conjecture", "where", "words"),
    [
        ("u <= 1", "n=1..2", "no parameter 'n'"),
        ("u <= 1", "m=3..2", "from a number up to another"),
        ("u <= 1", "m", "needs one range"),
        ("u <= 1", "N=1.5..4", "whole numbers"),
        ("m <= N", "m=2..3", "must bound u"),
        ("u <= q", "m=2..3", "unknown name 'q'"),
        ("relative_variance <= 1", "m=2..3", "the model has none"),
        ("2**(-N)", "m=2..3", "an inequality"),
    ],
)
def test_refusals(conjecture, where, words):
    with pytest.raises(rn.InputError, match=words):
        judged(conjecture, where)


def test_a_search_that_is_cut_short_or_finds_no_model_is_inconclusive():
    assert judged("u <= 1", max_seconds=1e-9).verdict == "inconclusive"
    assert judged("u <= 1", "m=-3..-1,N=2..3").verdict == "inconclusive"


def walk(up, **event):
    moves = [rn.Transition(1, {"a": up}), rn.Transition(3 * up, {"a": -1})]
    return rn.MarkovChain({"a": "inf"}, moves), rn.Overflow(9, ["a"], "a == 0", [1], **event)


def infinite_servers():
    return rn.QueueingNetwork([2], [1], servers=["inf"]), rn.Overflow(5, long_run=True)


BURSTS = {"service": [2], "switching": [[-1, 1], [2, -2]]}
BURSTS = rn.QueueingNetwork(**BURSTS, regime=[{"arrival": [0.5]}, {"arrival": [3]}]), rn.Overflow(9)


@pytest.mark.parametrize(
    ("model", "guess", "constant"),
    [
        (BURSTS, "(3/4)**N", 0.3625793525),
        (BURSTS, "N*(3/4)**N", None),
        (walk(1), "3**(-N)", 2),
        (walk(1), "0.333**N", None),
        (walk(1, long_run=True), "3**(-N)", 1),
        ((QUEUE[0], rn.Overflow(5, long_run=True)), "m**(-N)", 1),
        (infinite_servers(), "(2*exp(1)/N)**N/sqrt(N)", 0.05399096651),
        (infinite_servers(), "(2*exp(1)/N)**N", None),
    ],
)
def test_growth_on_other_models(model, guess, constant):
    found = rn.verify(model=model, conjecture=guess)[0]
    assert found.verdict == ("holds" if constant else "fails"), found.remark
    assert not constant or close(found.details["constant"], constant, 1e-6)


def test_growth_in_the_scale_of_a_fluid_network():
    """Without draining, the content is compound Poisson, with the rate (sqrt(level) - 1)**2."""
    model = rn.FluidNetwork(1, [rn.Exponential(1)], [0]), rn.Exceedance(1, [4], 10)
    assert rn.verify(model=model, conjecture="exp(-N)/sqrt(N)")[0].verdict == "holds"


def test_a_slower_route_that_takes_over_late_is_not_missed():
    moves = [rn.Transition(1, {"a": 1}), rn.Transition("3 - slow", {"a": -1})]
    moves.append(rn.Transition(Fraction(1, 10**200), {"slow": 1}))
    model = rn.MarkovChain({"a": "inf", "slow": 1}, moves), rn.Overflow(9, ["a"], "a == 0", [1, 0])
    assert rn.verify(model=model, conjecture="3**(-N)")[0].verdict != "holds"


def test_a_power_that_is_nearly_0_is_not_taken_for_0():
    """The chance of overflow is about 2**-N N**-0.001."""
    rules = [rn.Transition(1, {"x": 1}), rn.Transition("2 + 0.002/x", {"x": -1})]
    model = rn.MarkovChain({"x": "inf"}, rules), rn.Overflow(10, ["x"], "x == 0", [1])
    assert rn.verify(model=model, conjecture="2**(-N)")[0].verdict != "holds"
