"""The method `custom`, and the formulas of a measure."""

import math
from unittest import mock

import pytest
import sympy
from dense_audit import CASES, Dense
from support import agrees, close, compile_latex, tandem

import rarenet as rn
from rarenet.reports.studies.variance_check import variance_row
from rarenet.simulate.chains import custom
from rarenet.simulate.engine.run import Budget


@pytest.mark.parametrize(("make", "seed"), CASES)
def test_the_sample_has_the_exact_mean_variance_and_steps(make, seed):
    case = make(seed)
    dense = Dense(case)
    chance, variance, steps = dense.values
    run = rn.estimate(*case.model, "custom", replications=100_000, seed=1)
    assert close(run.steps / run.replications, steps, 0.02)
    if variance == math.inf:
        assert "variance is infinite" in " ".join(run.warnings)
        return
    assert abs(float(run) / chance - 1) < 4 * math.sqrt(variance / run.replications)
    if (fourth := dense.moments(4)[0]) < math.inf:
        error = math.sqrt(fourth / chance**4 / run.replications)
        assert abs(run.details["relative_variance"] - variance) < 4 * error


def test_an_infinite_variance_ends_a_run_to_a_precision():
    with mock.patch("rarenet.simulate.estimate.ORDINARY_BUDGET", Budget(pilot_work=1e8)):
        run = rn.estimate(*rn.load("swapped-rates", level=12), "custom", rel_error=1e-4, seed=1)
    assert not run.complete and "since the variance is infinite" in " ".join(run.warnings)


def test_many_of_those_models_have_a_fourth_moment():
    assert sum(Dense(make(seed)).moments(4)[0] < math.inf for make, seed in CASES) >= 5


def test_check_compares_the_variances_and_would_see_a_wrong_one():
    model = rn.load("swapped-rates", parameters={"first": 0.9, "second": 0.2})
    done = rn.check(*model, "custom", seed=1)
    assert done.agree and done.to_dict()["variances"][0]["distance"] is not None
    other = rn.load("swapped-rates", parameters={"first": 2, "second": 0.2})
    assert abs(variance_row(*other, done.results[1], 1).distance) > 4


def test_an_importance_function_far_below_the_range_of_doubles():
    importance = "(1/5)**(N - x1 - x2)*(1 - 4*(1/4)**x2) + 4*(1/4)**(N - x1)"
    model = tandem(1, 4, 5, measure=rn.Measure(importance)), rn.Overflow(600, start=[1, 0])
    run = rn.estimate(*model, "custom", replications=3000, seed=1)
    assert agrees(run, rn.exact(*model, 6).value) and run.details["relative_variance"] < 1
    assert "too large to audit" in run.warnings[0]


def test_a_typical_busy_period():
    network = tandem(1, 9, 2, measure=rn.Measure(arrival=[2, 0], service=[9, 1]))
    model = network, rn.Overflow(12, [2], "target-empty", "stationary")
    assert agrees(rn.estimate(*model, "custom", seed=1), rn.exact(*model).value)


def test_the_interval_has_room_for_a_variance_that_the_sample_hides():
    model = rn.load("swapped-rates", parameters={"demand": 0.05, "first": 0.5}, level=30)
    run = rn.estimate(*model, "custom", replications=10_000, seed=1)
    variance = rn.audit(*model)[0].relative_variance
    assert run.details["relative_variance"] < variance / 100
    assert close(run.relative_error**2 * 10_000, variance, 1e-4)


@pytest.mark.parametrize("memory", [0.1, 1e-9])
@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ({"service": ["0 if x1 == 3 else 1"]}, "biased.*'from 1 to outside' in the state x1 = 3"),
        ({"importance": "abs(x1 - 3)"}, "biased.*'arrival at 1' in the state x1 = 2"),
        ({"importance": "5.5 - x1"}, "the importance function is negative in the state x1 = 6"),
        ({"arrival": ["1/(x1 - 2)**2"]}, "the rate of 'arrival at 1' is no number"),
    ],
)
def test_a_faulty_measure_is_refused_with_or_without_an_audit(monkeypatch, memory, measure, words):
    monkeypatch.setattr(custom, "_AUDIT_MEMORY", memory)
    model = rn.QueueingNetwork([1], [1.5], measure=rn.Measure(**measure)), rn.Overflow(8)
    with pytest.raises(rn.InputError, match=words):
        rn.estimate(*model, "custom", seed=1)


def test_a_move_that_leads_to_no_overflow_may_have_no_chance():
    moves = [rn.Transition(1, {"a": 1}, "b == 0"), rn.Transition(1, {"b": 1}, name="die")]
    chain = rn.MarkovChain({"a": 30, "b": 1}, moves, measure=rn.Measure(rates={"die": 0}))
    model = chain, rn.Overflow(30, ["a"], "false")
    assert rn.audit(*model)[0].relative_variance == 0
    assert close(rn.estimate(*model, "custom", seed=1).value, 2**-30, 1e-9)


def test_likelihood_ratios_are_those_of_the_jump_chain():
    derivation = rn.derive(*rn.load("swapped-rates", parameters={"first": 0.7, "second": 0.2}))
    for state, scale in (((3, 2), 1), ((3, 0), 9 / 8), ((0, 2), 1)):
        ratios = derivation.evaluate("likelihood_ratios", x_1=state[0], x_2=state[1])
        assert [float(x) / scale for x in ratios] == pytest.approx([1 / 2, 1, 2])


def test_only_regimes_and_phases_count_from_1_whatever_a_station_is_called():
    measure = rn.Measure(arrival=["2 if `test phase` == 0 else 4"])
    network = rn.QueueingNetwork([1], [3], stations=["test phase"], measure=measure)
    derivation = rn.derive(network, rn.Overflow(5))
    totals = [float(derivation.evaluate("changed_total_rate", x_1=jobs)) for jobs in (0, 1)]
    assert totals == [2, 7]


def test_residuals_show_where_an_importance_function_is_no_subsolution(tmp_path):
    z = sympy.Symbol("z")
    network = tandem(1, 4, 5, parameters={"z": 4}, measure=rn.Measure("z**(x1 + x2)"))
    derivation = rn.derive(network, rn.Overflow(9))
    inside = z - 1 + 5 * (1 / z - 1)
    gaps = derivation["residuals"] - sympy.Matrix([inside, z - 1, inside, z - 1])
    assert sympy.simplify(gaps).is_zero_matrix
    assert "no subsolution for: station 2 at 0; station 1 at 0 and" in " ".join(derivation.notes)
    exec(derivation.to_python(), {})
    compile_latex(derivation.to_latex(), tmp_path)


def test_residuals_of_a_chain_with_ranges_of_its_own():
    moves = [rn.Transition(1, {"a": 1}), rn.Transition("a + 3", {"a": -1})]
    chain = rn.MarkovChain({"a": [-2, 4]}, moves, measure=rn.Measure("2**a"))
    derivation = rn.derive(chain)
    a = sympy.Symbol("a")
    assert list(derivation["residuals"].expand()) == [-a / 2 - sympy.S.Half, 1, sympy.S(-7) / 2]
    assert "no subsolution for: a at -2." in " ".join(derivation.notes)
