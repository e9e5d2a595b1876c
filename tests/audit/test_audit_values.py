"""The audit's numbers, against references, dense solves and closed forms."""

import json
import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import sympy
from dense_audit import CASES, Dense, random_chain, random_features
from scipy.optimize import minimize
from support import ROOT, close, tandem

import rarenet as rn
from rarenet.analytic.exact.audit import path_sums
from rarenet.reports.studies.audit.growth import trend_of

REFERENCES = json.loads((ROOT / "tests/data/audits.json").read_text())
QUANTITIES = ("probability", "relative_variance", "steps")


def matches(row, values, tolerance=1e-8):
    found = (getattr(row, name) for name in QUANTITIES)
    return all(x == y or (y != math.inf and close(x, y, tolerance)) for x, y in zip(found, values))


def queue(**measure):
    return rn.QueueingNetwork([1], [3], measure=rn.Measure(**measure))


@pytest.mark.parametrize("name", REFERENCES)
def test_references(name):
    case = REFERENCES[name]
    done = rn.audit(*rn.load(case["model"]), levels=list(case["levels"]))
    assert done.growth == case["growth"]
    for row, truth in zip(done, case["levels"].values(), strict=True):
        assert matches(row, [float(truth[key]) for key in QUANTITIES])


@pytest.mark.parametrize(("make", "seed"), CASES)
def test_random_models_against_a_dense_solve(monkeypatch, make, seed):
    case = make(seed)
    truth = Dense(case).values
    assert matches(rn.audit(*case.model)[0], truth)
    assert matches(rn.audit(*case.model, solver="mpmath")[0], truth)
    monkeypatch.setattr(path_sums, "_is_thick", lambda graph: True)
    monkeypatch.setattr(path_sums, "_by_factors", None)
    assert matches(rn.audit(*case.model)[0], truth)


def test_those_models_have_both_finite_and_infinite_variances():
    count = sum(Dense(make(seed)).values[1] == math.inf for make, seed in CASES)
    assert 3 <= count <= len(CASES) - 10


def test_the_first_infinite_level():
    network, event = rn.load("swapped-rates")
    first = rn.audit(network, event, levels=[40]).infinite_from
    before, then = rn.audit(network, event, levels=[first - 1, first], solver="mpmath")
    assert mpmath.isfinite(before.relative_variance) and then.relative_variance == mpmath.inf


@pytest.mark.parametrize("solver", ["auto", "mpmath"])
@pytest.mark.parametrize(("rate", "is_finite"), [("7 - 1/10**14", True), ("7", False)])
def test_the_very_edge_of_an_infinite_variance(solver, rate, is_finite):
    """The cycle of the states 1 and 2 has the weight (1/4)/(1/2) * (1/4)/q, and q is 1/8 at 7."""
    measure = rn.Measure(arrival=[f"{rate} if x1 == 2 else 1"], service=[1])
    model = rn.QueueingNetwork([1], [1], measure=measure), rn.Overflow(3, start=[1])
    variance = rn.audit(*model, solver=solver)[0].relative_variance
    assert variance > 1e14 and mpmath.isfinite(variance) == is_finite


@pytest.mark.parametrize("level", [3, 50, 2000])
def test_the_true_chance_of_overflow_has_the_variance_0(level):
    model = queue(importance="(3**x1 - 1)/(3**N - 1)"), rn.Overflow(level, start=[1])
    assert rn.audit(*model)[0].relative_variance == 0
    assert (
        rn.estimate(*model, "custom", replications=50, seed=1).details["relative_variance"] < 1e-12
    )


def test_so_has_that_of_a_chain_in_two_variables():
    case = random_chain(0)
    dense = Dense(case)
    cases = (
        f"{x!r} if a == {a} and b == {b} else"
        for (a, b), x in zip(dense.states, dense.moments(1).tolist())
    )
    importance = f"{' '.join(cases)} 1 if a >= N else 0"
    assert rn.audit(*case.model, rn.Measure(importance))[0].relative_variance < 1e-20


def test_a_small_variance_keeps_its_digits():
    model = queue(importance="3**x1 - 1 + 1/10**8"), rn.Overflow(20, start=[1])
    row, truth = rn.audit(*model)[0], rn.audit(*model, digits=20)[0]
    assert 0 < truth.relative_variance < 1e-7 and row.variance_digits >= 6
    assert close(row.relative_variance, truth.relative_variance, 10.0**-row.variance_digits)


def test_numbers_outside_the_range_of_doubles():
    """Under the true rates, a replication is 0 or 1."""
    event, chance = rn.Overflow(3000, start=[1]), 2 / (mpmath.mpf(3) ** 3000 - 1)
    swapped, plain = (rn.audit(queue(arrival=[x], service=[4 - x]), event)[0] for x in (3, 1))
    assert close(swapped.probability, chance, 1e-9) and close(swapped.relative_variance, 0.5, 1e-9)
    assert close(plain.relative_variance, 1 / chance, 1e-9) and close(plain.steps, 2, 1e-9)


def test_a_chain_too_slow_for_doubles_goes_to_mpmath():
    moves = [rn.Transition(f"{10**15}*a", {"a": -1}), rn.Transition(10**15, {"a": 1})]
    moves += [rn.Transition(1, {"b": 1}, name="up"), rn.Transition(2, {"b": -1})]
    chain = rn.MarkovChain({"a": 1, "b": 4}, moves, measure=rn.Measure(rates={"up": 1}))
    row = rn.audit(chain, rn.Overflow(4, ["b"], "b == 0", {"b": 1}))[0]
    assert close(row.probability, 1 / 15, 1e-9) and close(row.relative_variance, 14, 1e-9)


@pytest.mark.parametrize(
    ("features", "changes"),
    [
        ({"service": ["erlang(shape=2, mean=0.25)"]}, {"service": [2]}),
        ({"service": [4], "failure": [0.2], "repair": [1]}, {"failure": [0.5], "repair": [0.7]}),
        (
            {"service": [4], "switching": [[-1, 1], [2, -2]], "regime": [{}, {"arrival": [3]}]},
            {"switching": [[-2, 2], [1, -1]], "regime": [{"arrival": [1.5]}, {}]},
        ),
    ],
)
def test_features_are_changed_as_in_a_network_with_those_values(features, changes):
    """A walk under the measure is a walk of that network, whose steps the true rates give."""
    given, event = {"arrival": [1], **features}, rn.Overflow(6)
    if "regime" in changes:
        same = given | changes | {"regime": [{"arrival": [1.5]}, {"arrival": [3]}]}
    else:
        same = given | changes | ({"service": [rn.Erlang(2, 0.5)]} if "service" in changes else {})
    row = rn.audit(rn.QueueingNetwork(**given), event, rn.Measure(**changes))[0]
    other = rn.audit(rn.QueueingNetwork(**same), event, rn.Measure(importance=1))[0]
    assert close(row.steps, other.steps, 1e-9) and not close(
        row.probability, other.probability, 0.1
    )
    assert close(row.probability, rn.exact(rn.QueueingNetwork(**given), event).value, 1e-9)


def feeder(**measure):
    """The first variable is unbounded, and bears on the second only by its share of the moves."""
    moves = {
        "in": (1, {"a": 1}),
        "out": (2, {"a": -1}),
        "up": (0.01, {"b": 1}),
        "down": (0.01, {"b": -1}),
    }
    rows = [rn.Transition(*move, name=name) for name, move in moves.items()]
    chain = rn.MarkovChain({"a": "inf", "b": 2}, rows, measure=rn.Measure(**measure))
    return chain, rn.Overflow(2, ["b"], "b == 0", {"b": 1})


def test_a_truncation_is_deepened_until_the_digits_stand():
    chain, event = feeder(rates={"up": 0.02, "in": 1.05})
    bounded = replace(chain, variables={"a": 400, "b": 2})
    truth = rn.audit(bounded, event)[0]
    assert matches(rn.audit(chain, event)[0], [getattr(truth, name) for name in QUANTITIES])


@pytest.mark.parametrize(
    "rates", [{"in": "1 if a < 70 else 1e-9"}, {"out": "2 if a < 70 else 0.1"}]
)
def test_a_variance_that_is_infinite_only_far_out(rates):
    chain, event = feeder(rates=rates)
    assert rn.audit(replace(chain, variables={"a": 60, "b": 2}), event)[0].relative_variance < 2
    assert rn.audit(chain, event).growth == "infinite"


def test_a_truncation_that_cannot_be_deepened_gives_lower_bounds():
    done = rn.audit(*feeder(rates={"in": 1.05}), max_memory=4e-5)
    assert done[0].is_lower_bound and "lower bounds" in done.warnings[0]


@pytest.mark.parametrize(("seed", "factor"), [(1, 2), (3, 2), (5, 3), (7, 10)])
def test_splitting_against_a_backward_recursion(seed, factor):
    case = random_chain(seed, "2.7**a*(1 + b/2)")
    row = rn.audit(*case.model, splitting=factor)[0]

    def stage(state):
        return math.floor(math.log(2.7 ** (state[0] - 1) * (1 + state[1] / 2), factor) + 1e-9)

    variance, steps = Dense(case).splitting(stage, factor)
    assert close(row.relative_variance, variance, 1e-9) and close(row.steps, steps, 1e-9)


def test_splitting_on_one_queue_grows_in_proportion_to_the_level():
    model = queue(importance="3**x1"), rn.Overflow(9, start=[1])
    done = rn.audit(*model, splitting=3, levels=[20, 40, 80, 160])
    assert done.growth == "polynomial" and abs(done.order - 1) < 0.05


def test_no_search_finds_better_constant_rates_than_best():
    network, event = tandem(1, 4, 4.5), rn.Overflow(8)
    best = rn.audit(network, event, "best")[0]

    def variance(rates):
        measure = rn.Measure(arrival=[1, 0], service=np.exp(rates).tolist())
        return min(float(rn.audit(network, event, measure)[0].relative_variance), 1e9)

    found = minimize(variance, [0, 0], method="Nelder-Mead", options={"xatol": 1e-3, "fatol": 1e-7})
    assert 1 - 1e-9 < found.fun / best.relative_variance < 1 + 1e-4
    arrival, *service = best.rates.values()
    again = rn.audit(network, event, rn.Measure(arrival=[arrival, 0], service=service))[0]
    assert close(again.relative_variance, best.relative_variance, 1e-9)


@pytest.mark.parametrize(("service", "swapped"), [((5, 2), (2, 5, 1)), ((2, 5), (2, 1, 5))])
def test_parekh_and_walrand_swap_the_slowest_rate(service, swapped):
    model = tandem(1, *service), rn.Overflow(12)
    own = rn.audit(*model, rn.Measure(arrival=[swapped[0], 0], service=swapped[1:]))[0]
    assert close(rn.audit(*model, "parekh-walrand")[0].second_moment, own.second_moment, 1e-9)


@pytest.mark.parametrize(
    ("name", "start"),
    [("juneja-nicola", [1, 1]), ("juneja-nicola", "stationary"), ("kroese-nicola", [1, 1])],
)
def test_a_named_measure_has_the_variance_of_its_method(name, start):
    model = tandem(1, 9, 2), rn.Overflow(12, [2], "target-empty", start)
    row, run = rn.audit(*model, name)[0], rn.estimate(*model, name, replications=200_000, seed=1)
    assert close(row.probability, rn.exact(*model).value, 1e-9)
    assert close(run.relative_error**2 * run.replications, row.relative_variance, 0.03)


def test_the_fitted_measure_is_far_better_than_any_constant_one():
    model = rn.load("swapped-rates", level=20)
    assert 0 < rn.audit(*model, "guided")[0].relative_variance < 0.05
    assert rn.audit(*model, "best")[0].relative_variance > 10


def test_best_has_a_factor_for_each_move_of_a_job_or_regime():
    case = random_features(0)
    best = rn.audit(*case.model, "best")[0]
    assert best.factors.keys() == {
        *("arrival at 2", "next phase at 2", "failure of 2", "repair of 2"),
        *(f"from 2 to {where}" for where in (2, 3, "outside")),
        *("from 1 to outside", "from 3 to outside", "from regime 1 to 2", "from regime 2 to 1"),
    }


def second_queue(arrival, service, /, **measure):
    network = replace(tandem(arrival, *service), measure=rn.Measure(**measure))
    return network, rn.Overflow(5, [2], start=[1, 0])


def test_a_second_moment_that_diverges_only_far_out():
    """Past some 1,800 jobs, an arrival and two services have a weight above 1 together."""
    model = second_queue(0.1, (0.7, 0.2), arrival=["0.2*(1 + x1/20)", 0], service=[0.7, 0.1])
    assert rn.audit(*model)[0].relative_variance == math.inf
    level_off = second_queue(
        0.1, (0.7, 0.2), arrival=["0.2*(1 + x1/(20 + x1))", 0], service=[0.7, 0.1]
    )
    row = rn.audit(*level_off)[0]
    assert row.relative_variance < 2 and not row.warnings


@pytest.mark.parametrize(("leaving", "is_finite"), [("0.9*a", True), ("a*(1 + a/50)", False)])
def test_a_server_for_every_job_far_out(leaving, is_finite):
    """Under the second measure, a job that comes and passes through has a weight of the order a."""
    rules = [
        rn.Transition(0.4, {"a": 1}),
        rn.Transition("a", {"a": -1}, name="leave"),
        rn.Transition("a/2", {"a": -1, "b": 1}),
        rn.Transition(1.5, {"b": -1}),
    ]
    measure = rn.Measure(rates={"leave": leaving})
    chain = rn.MarkovChain({"a": "inf", "b": "inf"}, rules, measure=measure)
    row = rn.audit(chain, rn.Overflow(4, ["b"], "b == 0", [0, 1]))[0]
    assert (row.relative_variance < math.inf) == is_finite and not row.is_lower_bound


def test_an_outward_weight_that_rises_late_leaves_a_lower_bound():
    """No path comes back by small steps, so no part alone diverges. The whole sum does."""
    rules = [
        rn.Transition(1, {"a": 1}, name="grow"),
        rn.Transition(1, {"a": "-a", "b": 1}, name="count"),
        rn.Transition(1, {"b": -1}, name="lose"),
    ]
    measure = rn.Measure(rates={"grow": "1/(1 + a/10**4)"})
    chain = rn.MarkovChain({"a": "inf", "b": 3}, rules, measure=measure)
    assert rn.audit(chain, rn.Overflow(3, ["b"], "b == 0", [0, 1]))[0].is_lower_bound


def test_an_infinite_variance_does_not_wait_for_a_deep_truncation():
    network, event = second_queue(0.3, (0.2, 0.5), service=[0.25, 0.45])
    event = replace(event, level=10)
    row = rn.audit(network, event)[0]
    assert row.relative_variance == math.inf and row.states < 100_000
    assert close(row.probability, rn.exact(network, event).value, 1e-9)


def test_long_walks_leave_only_the_steps_open(monkeypatch):
    monkeypatch.setattr("rarenet.analytic.exact.audit.solve._MOST_FOR_STEPS", 5000)
    network, event = second_queue(0.19, (0.2, 0.5), arrival=[0.2, 0], service=[0.198, 0.5])
    done = rn.audit(network, replace(event, level=8))
    assert done.complete and not done[0].has_steps and str(done).count("≥") == 1
    assert close(done[0].probability, rn.exact(network, replace(event, level=8)).value, 1e-9)


def test_the_verdict_is_that_of_the_highest_levels():
    done = rn.audit(queue(arrival=["3 + 200/N"], service=[1]), rn.Overflow(5), levels=[10, 400])
    assert done[0].relative_variance == math.inf > done[1].relative_variance
    assert done.growth == "inconclusive" and "At a lower level" in done.verdict


def test_no_formula_is_made_of_rounded_values():
    with pytest.raises(rn.NotApplicable, match="irrational"):
        rn.audit(queue(importance="exp(x1)"), rn.Overflow(3), symbolic=True)


def test_formulas_in_the_parameters():
    fast, tilt = sympy.symbols("fast tilt", positive=True)
    network = rn.QueueingNetwork([1], [fast], measure=rn.Measure(arrival=[tilt], service=[1]))
    row = rn.audit(network, rn.Overflow(3, start=[1]))[0]
    up, down = (1 + tilt) / (1 + fast) ** 2 / tilt, fast**2 * (1 + tilt) / (1 + fast) ** 2
    assert sympy.simplify(row.second_moment - up**2 / (1 - up * down)) == 0
    case = random_chain(2)
    formulas = rn.audit(case.model[0], replace(case.model[1], level=3), symbolic=True)[0]
    numbers = rn.audit(case.model[0], replace(case.model[1], level=3))[0]
    assert matches(numbers, [float(getattr(formulas, name)) for name in QUANTITIES])


@pytest.mark.parametrize(
    ("variance", "growth"),
    [
        (lambda n: 0, "bounded"),
        (lambda n: 3 - 5 / n, "bounded"),
        (lambda n: 1 + 4 / n, "bounded"),
        (lambda n: n / 2 + 1, "polynomial"),
        (lambda n: n**2 / 100, "polynomial"),
        (lambda n: n**3 / 10**4, "polynomial"),
        (lambda n: math.sqrt(n), "polynomial"),
        (lambda n: math.expm1(n / 1000), "exponential"),
        (lambda n: n * 1.1**n, "exponential"),
        (lambda n: math.log(n), "inconclusive"),
        (lambda n: n / 1000, "inconclusive"),
        (lambda n: 2 + 20 / n + 1.02**n, "inconclusive"),
    ],
)
def test_the_growth_of_known_sequences(variance, growth):
    levels = [10, 20, 40, 80]
    assert trend_of(levels, [mpmath.mpf(variance(n)) for n in levels]).growth == growth
    assert trend_of([78, 79, 80], [mpmath.mpf(variance(80))] * 3).growth == "inconclusive"
