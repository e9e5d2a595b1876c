"""Random chains through every general estimator, against a dense solve.

With every hint wrong, an estimate agrees all the same, or has a warning, or is refused.
"""

from dataclasses import replace

import numpy as np
import pytest
from random_chains import HORIZONS, TARGETS, Dense, case
from support import agrees

import rarenet as rn
from rarenet.analytic.chain.facts import Facts
from rarenet.analytic.chain.problem import ChainProblem
from rarenet.analytic.clock import silent
from rarenet.analytic.exact.linear.solver import ChainSolver
from rarenet.simulate import elasticities, methods
from rarenet.simulate.chains.paths import path_sampler
from rarenet.simulate.engine.random import stream
from rarenet.simulate.engine.settings import running
from rarenet.simulate.estimate import estimate_problem
from rarenet.simulate.goal import Goal

TIMES = ("within", "stationary within")
SERVED = {
    "auto": HORIZONS,
    "crude": HORIZONS,
    "guided": ("stop", "within", "within and stop"),
    "restart": (*TIMES, "long run"),
    "fixed-effort": ("stop",),
}
PAIRS = [(method, horizon) for method, horizons in SERVED.items() for horizon in horizons]
EVERY_TARGET = pytest.mark.parametrize(("seed", "target"), list(enumerate(TARGETS)))


@pytest.fixture(autouse=True)
def no_exact_solution(monkeypatch):
    """These chains are so small that the cross-check would otherwise solve them."""
    monkeypatch.setattr("rarenet.simulate.checks.cross_check.USES_EXACT", False)


def estimate(problem, method, **options):
    with running(seed=1) as engine:
        return estimate_problem(problem, method, Goal.of(0.04, None), engine, options)


def test_these_are_all_general_methods():
    """But for the one that needs a measure, which `tests/audit` has, and that of `tests/strips`."""
    assert {"auto", *methods.methods_for(ChainProblem)} == {*SERVED, methods.CUSTOM, "tilt"}


@EVERY_TARGET
@pytest.mark.parametrize(("method", "horizon"), PAIRS)
def test_an_estimate(method, horizon, seed, target):
    chain = case(seed + HORIZONS.index(horizon), target, horizon, is_rare=method != "crude")
    result = estimate(chain.problem(), method)
    assert agrees(result, chain.truth, 0.04) and not result.warnings
    assert result.method != "exact"


@EVERY_TARGET
@pytest.mark.parametrize(("method", "horizon"), PAIRS)
def test_an_estimate_with_wrong_hints(method, horizon, seed, target):
    chain = case(seed + HORIZONS.index(horizon), target, horizon, is_rare=method != "crude")
    result = estimate(chain.problem(wrong_hints=True), method)
    assert result.warnings or agrees(result, chain.truth, 0.04)


@pytest.mark.parametrize("method", SERVED)
@pytest.mark.parametrize("horizon", HORIZONS)
def test_a_method_refuses_the_horizons_that_it_does_not_serve(method, horizon):
    problem = case(0, "sum", horizon).problem()
    assert method == "auto" or methods.seems_to_apply(method, problem) == (
        horizon in SERVED[method]
    )


@pytest.mark.parametrize("form", ["cycles", "thresholds"])
@EVERY_TARGET
def test_each_form_of_restart(form, seed, target):
    chain = case(seed, target, "long run")
    assert agrees(estimate(chain.problem(), "restart", form=form), chain.truth, 0.04)


def test_a_chain_that_is_not_known_to_be_stable_warns():
    problem = replace(case(1, "sum", "long run", is_rare=False).problem(), facts=Facts())
    assert "Only a pilot run supports that" in estimate(problem, "crude").warnings[0]


@pytest.mark.parametrize("horizon", HORIZONS)
def test_the_cross_check_refutes_a_low_estimate(horizon, monkeypatch):
    def low(name, problem, right=methods.prepare):
        sampler = right(name, problem)
        unchanging = replace(sampler, sharpened=None, rival=None, coverage=None)
        return replace(unchanging, log_factor=sampler.log_factor - 1)

    monkeypatch.setattr(methods, "prepare", low)
    method = "guided" if horizon in SERVED["guided"] else "restart"
    result = estimate(case(0, "joint", horizon).problem(), method)
    assert not result.complete and "The estimate is wrong" in result.warnings[0]


@EVERY_TARGET
@pytest.mark.parametrize("horizon", HORIZONS)
def test_simulated_elasticities(horizon, seed, target):
    chain = case(seed, target, horizon)
    with running(seed=1) as engine:
        found = elasticities.simulate(chain.directions(), Goal.of(0.03, None), engine)
    for key in ("reset", "demand", "serve a"):
        assert abs(found.values[key] - chain.elasticity(key)) < 4 * found.errors[key] < 1
    assert "half" in found.left_out


@EVERY_TARGET
@pytest.mark.parametrize("horizon", ["stop", "within", "within and stop"])
@pytest.mark.parametrize("wrong_hints", [False, True])
def test_paths_take_as_long_as_the_conditioned_chain(wrong_hints, horizon, seed, target):
    """The mean time to the target, given that it is reached, depends on every step."""
    chain = case(seed, target, horizon)
    draw = path_sampler(chain.problem(wrong_hints), ChainSolver(6, False, 1, silent), seed=1)
    rng, numbers = np.random.default_rng(1), stream(1)
    times = np.array([-draw(numbers, rng).times[0] for _ in range(300)])
    error = times.std() / np.sqrt(len(times))
    assert abs(times.mean() - Dense(chain).mean_time()) < 4 * error < 0.3 * times.mean()


def test_a_method_for_networks_is_unknown_to_a_chain():
    with pytest.raises(rn.InputError, match="reversal"):
        estimate(case(0, "sum", "stop").problem(), "reversal")
