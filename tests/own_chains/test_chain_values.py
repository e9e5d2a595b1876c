"""Chains that users write, and conditions: values against references and closed forms."""

import json
import math
import re

import mpmath
import numpy as np
import pytest
import sympy
import unkind_chains
from support import ROOT, agrees, close

import rarenet as rn
from rarenet import MarkovChain, Overflow, Transition

CHAINS = json.loads((ROOT / "tests/data/chains.json").read_text())
SOLVABLE = [name for name, case in CHAINS.items() if not case.get("too_large_to_solve")]


def queue(up=1, down=2, most="inf", **more):
    return MarkovChain({"x": most}, [Transition(up, {"x": 1}), Transition(down, {"x": -1})], **more)


@pytest.fixture
def no_exact_solution(monkeypatch):
    monkeypatch.setattr("rarenet.simulate.checks.cross_check.USES_EXACT", False)


@pytest.mark.parametrize("name", SOLVABLE)
def test_exact(name):
    result = rn.exact(*rn.load(CHAINS[name]["model"]), 10)
    assert close(result.value, CHAINS[name]["probability"], 1e-8) and not result.warnings


@pytest.mark.parametrize("name", CHAINS)
def test_estimate(name, no_exact_solution):
    result = rn.estimate(*rn.load(CHAINS[name]["model"]), rel_error=0.05, seed=1)
    assert agrees(result, CHAINS[name]["probability"], 0.05) and not result.warnings


@pytest.mark.parametrize("seed", range(0, 35, 4))
def test_unkind_chains(seed, no_exact_solution):
    model = unkind_chains.case(seed).model
    result = rn.estimate(*model, rel_error=0.05, seed=seed)
    assert agrees(result, rn.exact(*model, 6).value, 0.05) and not result.warnings


@pytest.mark.parametrize("name", ["slow-down-tandem", "common-cause", "service-in-pairs"])
def test_the_proof_and_the_mpmath_solver(name):
    model, truth = rn.load(CHAINS[name]["model"]), CHAINS[name]["probability"]
    low, high = rn.exact(*model, 12, prove=True).interval
    assert low <= rn.exact(*model, 20, solver="mpmath").value <= high and close(low, truth, 1e-8)


def test_sympy_expressions_give_a_formula():
    x, (up, down) = sympy.Symbol("x"), sympy.symbols("up down", positive=True)
    chain = queue(up, down * sympy.Min(x, 1))
    event = Overflow(condition=x >= 3, until=sympy.Eq(x, 0))
    assert (
        sympy.simplify(rn.exact(chain, event).value - 1 / (1 + down / up + (down / up) ** 2)) == 0
    )


def test_a_comparison_that_sympy_has_already_decided_is_refused():
    x, positive = sympy.Symbol("x"), sympy.Symbol("x", positive=True)
    with pytest.raises(rn.InputError, match="simply False"):
        Overflow(3, ["x"], until=x == 0)
    with pytest.raises(rn.InputError, match="simply True"):
        Transition(1, {"x": -1}, when=positive > 0)
    with pytest.raises(rn.InputError, match="takes x to be positive"):
        queue(1, sympy.Piecewise((positive, positive > 0), (5, True)))


def test_rates_without_a_common_denominator():
    """A birth and death chain, whose ruin is a sum of products."""
    chain = queue("1/(1 + x**7)", "(9/10)**x/(2 + x**7)")
    ratios = [sympy.Rational(9, 10) ** x * (1 + x**7) / (2 + x**7) for x in range(1, 200)]
    truth = 1 / sum(math.prod(ratios[:k]) for k in range(200))
    assert close(rn.exact(chain, Overflow(200, ["x"], "x == 0"), 60).value, truth.evalf(70), 1e-59)


def test_a_start_that_meets_until_waits_and_a_tie_overflows():
    assert close(rn.exact(queue(), Overflow(4, ["x"], "x == 0")).value, 1 / 15, 1e-14)
    assert close(rn.exact(queue(), Overflow(4, ["x"], "x == 0 or x == 4")).value, 1 / 15, 1e-14)
    assert close(rn.exact(queue(), Overflow(4, ["x"], "x <= 1")).value, 1 / 7, 1e-14)


def test_the_models_own_n_goes_first():
    event = Overflow(9, condition="x >= N", until="x == 0")
    result = rn.exact(queue(parameters={"N": 4}), event)
    assert close(result.value, 1 / 15, 1e-14) and result.to_dict()["level"] is None


def test_ranges_that_do_not_begin_at_0():
    event = Overflow(condition="x <= -3", until="x == 2", start={"x": 1})
    assert close(rn.exact(queue(2, 1, [-5, 5]), event).value, 1 / 31, 1e-14)


def test_conditions_name_stations():
    named = rn.QueueingNetwork([1, 0], [3, 4], [[0, 1], [0, 0]], stations=["web 1", "N"])
    plain = rn.QueueingNetwork([1, 0], [3, 4], [[0, 1], [0, 0]])
    truth = 3.0**-2 * 4.0**-3
    for network, text in [(named, "`web 1` >= 2 and N >= 3"), (plain, "x1 >= 2 and x2 >= 3")]:
        assert close(rn.exact(network, Overflow(condition=text, long_run=True)).value, truth, 1e-13)


@pytest.mark.parametrize("name", ["feedback", "coxian-tandem", "breakdowns", "bursty-tandem"])
def test_a_condition_gives_what_its_target_does(name):
    network, _ = rn.load(name)
    last = network.stations[-1]
    for horizon in ({}, {"within": 3}):
        truth = rn.exact(network, Overflow(5, [last], **horizon), 8).value
        event = Overflow(5, condition=f"`{last}`**2 >= N**2", **horizon)
        assert close(rn.exact(network, event, 8).value, truth, 1e-7)


def test_a_loss_until_a_condition():
    network = rn.QueueingNetwork([1], [2], buffer=[4])
    assert close(rn.exact(network, Overflow("loss", until="x1 <= 1")).value, 1 / 15, 1e-14)


def test_a_conserved_sum_bounds_its_variables():
    """Each of 6 units is on for a third of the time. No truncation, and so no doubt, is left."""
    flips = [Transition("off", {"off": -1, "on": 1}), Transition("2*on", {"off": 1, "on": -1})]
    chain = MarkovChain({"on": "inf", "off": "inf"}, flips)
    result = rn.exact(chain, Overflow(6, ["on"], start=[0, 6], long_run=True))
    assert close(result.value, 3.0**-6, 1e-14) and result.details["states"] == 7
    with pytest.raises(rn.InputError, match="no path"):
        rn.estimate(chain, Overflow(7, ["on"], start=[0, 6], within=1))


def test_a_branching_process_dies_out_with_a_warning():
    event = Overflow(condition="x == 0", until="false", start=[20])
    result = rn.exact(queue("2*x", "x"), event, 10)
    assert close(result.value, 2.0**-20, 1e-9) and "drift away" in result.warnings[0]
    assert agrees(rn.estimate(queue("2*x", "x"), event, rel_error=0.05, seed=1), 2.0**-20, 0.05)


def test_a_target_below_the_usual_states_and_at_the_start(no_exact_solution):
    moves = [Transition(rate, {x: way}) for x in "abc" for rate, way in ((7, 1), (x, -1))]
    model = MarkovChain(dict.fromkeys("abc", "inf"), moves)
    event = Overflow(condition="a + b + c <= 1", long_run=True)
    result = rn.estimate(model, event, rel_error=0.05, seed=1)
    assert agrees(result, 22 * math.exp(-21), 0.05) and not result.warnings


def test_walks_in_a_trap_come_to_an_end(no_exact_solution):
    moves = [
        Transition(1, {"x": 1}, "y == 0"),
        Transition(1, {"y": 1}),
        Transition(1, {"y": -1}, "y > 1"),
    ]
    event = Overflow(12, ["x"], until="false")
    result = rn.estimate(MarkovChain({"x": 12, "y": 2}, moves), event, rel_error=0.05, seed=1)
    assert agrees(result, 2.0**-12, 0.05) and "perhaps for ever" in result.warnings[0]


def test_a_rare_sojourn_that_keeps_the_run_alive_is_not_passed_over(no_exact_solution):
    moves = [*queue().transitions, Transition(1e-5, {"y": 1}), Transition(1e-6, {"y": -1})]
    model = MarkovChain({"x": "inf", "y": 1}, moves), Overflow(30, ["x"], "x + y == 0")
    assert rn.exact(*model).value > 5 * 2.0**-30
    assert rn.estimate(*model, "guided", rel_error=0.1, seed=1).warnings


def test_a_time_far_beyond_the_stop(no_exact_solution):
    result = rn.estimate(queue(), Overflow(30, ["x"], "x == 0", within=1e7), seed=1)
    assert agrees(result, 1 / (2**30 - 1)) and not result.warnings


FORK = [Transition(1, {"x": 1}, "x == 0"), Transition(1, {"x": 2}, "x == 0")]
RACE = [Transition("(1 + x)**2", {"x": 1}), Transition("1e-9*x", {"y": 1})]
BUSY = Overflow(9, ["x"], "x == 0")
LONG_RUN = Overflow(2, ["x"], long_run=True)


@pytest.mark.parametrize("verb", [rn.exact, rn.estimate])
@pytest.mark.parametrize(
    ("chain", "event", "words"),
    [
        (queue("4.5 - x"), BUSY, "rate of transition 1 is negative in the state x = 5"),
        (queue(-1), BUSY, "negative in the state x = 0"),
        (queue("1/abs(x - 3)"), BUSY, "no number in the state x = 3"),
        (queue("5 - x"), BUSY, "no path"),
        (queue(most=8), BUSY, "no path"),
        (queue(3, 2), LONG_RUN, "unstable"),
        (queue("1 + x**2/500", "2*x"), LONG_RUN, "explodes"),
        (MarkovChain({"x": "inf", "y": 5}, RACE), Overflow(5, ["y"], within=9), "explodes"),
        (MarkovChain({"x": 2}, FORK), LONG_RUN, "several closed classes"),
        (MarkovChain({"x": 9}, [Transition(1, {"x": "(x + 1)/2"})]), BUSY, "no whole number"),
        (
            MarkovChain({"x": "inf"}, [Transition(1, {"x": 2}), Transition(2, {"x": -2})]),
            Overflow(condition="x == 7", within=1),
            "no path",
        ),
        (queue(), Overflow(9, ["x"]), "event.until: a chain needs one"),
        (queue(), Overflow(9, within=1), "event.target: a chain needs one"),
        (queue(), Overflow(9, ["y"], within=1), "no variable 'y'"),
        (queue(), Overflow(condition="x >= N", within=1), "no level is given"),
        (queue(), Overflow(condition="x == 0", within=1), "already meets"),
        (queue(most=3), Overflow(2, ["x"], start=[4], within=1), "outside its range"),
    ],
)
def test_a_question_without_an_answer_is_refused(verb, chain, event, words):
    with pytest.raises(rn.InputError, match=re.escape(words)):
        verb(chain, event)


def test_a_critical_queue_has_no_long_run():
    with pytest.raises(rn.InputError, match="unstable"):
        rn.exact(queue(2, 2), LONG_RUN)


def test_a_simulation_names_the_state_of_a_negative_rate(no_exact_solution):
    with pytest.raises(rn.InputError, match="negative in the state x = 21"):
        rn.estimate(queue("1.025 - x/20"), Overflow(30, ["x"], "x == 0"), seed=1)


def test_a_rate_counts_only_where_its_transition_can_happen():
    chain = queue("0.7 - 0.1*x", "2*x/x + 0*log(x)", most=7)
    assert 0 < rn.exact(chain, Overflow(7, ["x"], long_run=True)).value < 1e-5


def birth_and_death(up, down, most):
    weights = [mpmath.mpf(1)]
    for x in range(most):
        weights.append(weights[-1] * up(x) / down(x + 1))
    return np.array(weights) / sum(weights)


def test_smooth_rates_with_a_far_mode():
    """Schlögl's reactions: nearly all of the mass lies beyond a valley of 1e-100."""
    chain = queue("2 + x*(x - 1)/500", "x + x*(x - 1)*(x - 2)/2000000")
    law = birth_and_death(
        lambda x: 2 + x * (x - 1) / 500, lambda x: x + x * (x - 1) * (x - 2) / 2e6, 6000
    )
    result = rn.exact(chain, Overflow(condition="x <= 10", long_run=True), 8)
    assert close(result.value, law[:11].sum(), 1e-7) and not result.warnings
    assert close(rn.steady(chain).variables[0].mean, law @ np.arange(len(law)), 1e-9)
    assert rn.steady(chain, method="simulation", seed=1).warnings


def test_rates_that_leave_the_doubles_far_out():
    law = birth_and_death(lambda x: 1, lambda x: mpmath.exp(x / 2), 30)
    result = rn.exact(queue(1, "exp(x/2)"), Overflow(6, ["x"], long_run=True), 10)
    assert close(result.value, law[6:].sum(), 1e-9)


def test_growth_with_catastrophes_is_not_called_unstable():
    resets = 0.5  # so seldom that the mean is infinite
    chain = MarkovChain(
        {"x": "inf"}, [Transition("x + 1", {"x": 1}), Transition(resets, {"x": "-x"})]
    )
    truth = math.prod(j / (j + resets) for j in range(1, 11))
    assert close(rn.exact(chain, Overflow(10, ["x"], long_run=True), 10).value, truth, 1e-9)


def test_a_second_mode_that_the_start_never_sees_is_not_passed_over(no_exact_solution):
    """From 0 the chain stays low for ages, but in the long run it is nearly always high."""
    chain = queue("1 if x < 40 else 4", 2, most=120)
    event = Overflow(condition="x == 12", long_run=True)
    assert rn.exact(chain, event).value < 1e-15
    assert rn.estimate(chain, event, rel_error=0.1, seed=1).warnings
