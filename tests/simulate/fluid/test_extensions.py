"""The stationary tail, gamma input, and levels that are reached apart."""

import mpmath
import numpy as np
import pytest
import sympy
from support import agrees, close, compile_latex

import rarenet as rn

Fluid, Event = rn.FluidNetwork, rn.Exceedance
JOB, GAMMA = "exponential(mean=1)", "gamma(mean=1, variance=2)"
TANDEM = {"drain": [2, 1], "routing": [[0, 1], [0, 0]]}
SWITCHING = [[-1, 1], [2, -2]]
# The first two values were computed apart from rarenet.
CASES = {
    "stationary": (
        Fluid(1, [JOB], [1]),
        Event(long_run=True, level=[2], scale=60),
        "5.032006312e-10",
    ),
    "gamma": (Fluid(drain=[1], input=[GAMMA]), Event(1, [1.5], 100), "8.395739827e-12"),
    "shots and two inputs": (
        Fluid(1, [JOB, "none"], input=[GAMMA, "gamma(mean=0.5, variance=0.1)"], **TANDEM),
        Event(1, [0, 2], 20),
        None,
    ),
    "one large jump": (Fluid(drain=[1], input=[GAMMA]), Event(1, [14], 2), None),
    "both": (
        Fluid(input=[GAMMA, "none"], **TANDEM),
        Event(long_run=True, level=[0, 3], scale=5),
        None,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_exact_and_estimate_agree(name):
    network, event, known = CASES[name]
    truth = rn.exact(network, event, 10 if known else 4).probability
    assert not known or close(truth, known, 2e-9)
    result = rn.estimate(network, event, rel_error=0.03, seed=1)
    assert agrees(result, truth, 0.035) and not result.warnings


@pytest.mark.parametrize(("scale", "digits"), [(3, 8), (200, 25)])
def test_the_stationary_law_of_one_node_is_gamma(scale, digits):
    network = Fluid(3, ["exponential(mean=0.5)"], [2], start=[50])
    result = rn.exact(network, Event(long_run=True, level=[2], scale=scale), digits)
    with mpmath.workdps(40):
        truth = mpmath.gammainc(1.5 * scale, 4 * scale, regularized=True)
    assert result.long_run and close(result.probability, truth, 10.0 ** (1 - digits))


def test_a_node_that_does_not_drain_holds_its_gamma_input():
    result = rn.exact(Fluid(drain=[0], input=[GAMMA]), Event(3, [4], 40))
    assert close(result.probability, mpmath.gammainc(60, 80, regularized=True), 1e-12)


def test_regimes_that_are_alike_change_nothing():
    event = Event(long_run=True, level=[2], scale=8)
    truth = rn.exact(Fluid(0.5, [JOB], [1], input=["gamma(mean=0.5, variance=0.2)"]), event, 6)
    network = Fluid(
        0.5,
        [JOB],
        [1],
        input=["gamma(mean=0.5, variance=0.2)"],
        switching=SWITCHING,
        regime=[{}, {}],
    )
    assert agrees(rn.estimate(network, event, rel_error=0.05, seed=1), truth.probability, 0.055)


def test_moments_of_gamma_input_follow_from_its_cumulants():
    mean, variance, drain = sympy.symbols("m v r", positive=True)
    (found,) = rn.moments(Fluid(drain=[drain], input=[rn.GammaProcess(mean, variance)]), order=3)
    first, second, third = (
        mean / drain,
        variance / (2 * drain),
        2 * variance**2 / mean / (3 * drain),
    )
    assert sympy.simplify(found.raw[(3,)] - (third + 3 * second * first + first**3)) == 0
    regimes = [
        {"input": [GAMMA, "none"]},
        {"input": ["none", GAMMA], "arrival": 1, "jobs": [JOB, JOB]},
    ]
    done = rn.check(Fluid(switching=SWITCHING, regime=regimes, **TANDEM), seed=1)
    assert len(done.moments) == 5 and done.agree


def test_derive_has_the_dilogarithm_and_the_stationary_twist(tmp_path):
    gamma = rn.derive(*CASES["gamma"][:2])
    expected = (mpmath.polylog(2, 0.8) - mpmath.polylog(2, 0.8 / mpmath.e)) / 2
    assert close(gamma.lambdify("log_mgf")(theta_1=0.4), expected, 1e-13)
    assert abs(gamma.lambdify("tilt_equations", "mpmath")(gamma["twist"][0])[0]) < 1e-11
    network = Fluid("a", ["exponential(mean=m)"], ["r"], parameters={"a": 1, "m": 1, "r": 1})
    stationary = rn.derive(network, CASES["stationary"][1])
    a, m, r = sympy.symbols("a m r")
    assert sympy.simplify(stationary["twist"][0] - (1 / m - a / (2 * r))) == 0
    both = rn.derive(*CASES["both"][:2])
    assert close(both.lambdify("log_mgf")(theta_2=0.2), both.evaluate("log_mgf", theta_2=0.2), 1e-9)
    compile_latex(gamma.to_latex() + stationary.to_latex() + both.to_latex(), tmp_path)


def by_small_steps(levels, count):
    """The tandem at scale 2, on a grid of times: whether each node ever is at its level."""
    rng, step = np.random.default_rng(1), 0.004
    contents, was_high = np.zeros((2, count)), np.zeros((2, count), bool)
    for _ in range(500):
        passed = contents[0] * -np.expm1(-2 * step)
        contents[1] = (contents[1] + passed / 2) * np.exp(-step) + passed / 2
        contents[0] -= passed
        shots = rng.integers(count, size=rng.poisson(2 * step * count))
        np.add.at(contents[0], shots, rng.exponential(1, len(shots)))
        was_high |= contents >= 2 * np.array(levels)[:, None]
    return was_high.all(axis=0).mean()


def test_levels_reached_apart_agree_with_a_plain_simulation():
    network, event = (
        Fluid(1, [JOB, "none"], **TANDEM),
        Event(within=2, level=[2, 1.3], scale=2, together=False),
    )
    truth = by_small_steps([2, 1.3], 100_000)
    for method in ("crude", "twist"):
        assert agrees(
            rn.estimate(network, event, method, rel_error=0.01, seed=1), truth, slack=0.02
        )
    together = rn.estimate(
        network, Event(within=2, level=[2, 1.3], scale=2), rel_error=0.02, seed=1
    )
    assert together.probability < 0.8 * truth


APART = {
    "tandem": (Fluid(1, [JOB, "none"], **TANDEM), 2, [1.6, 1.2], 8),
    "from a start": (Fluid(1, [JOB, "none"], start=[1.2, 0], **TANDEM), 3, [1.7, 1.7], 8),
    "regimes": (
        Fluid(
            1,
            None,
            switching=SWITCHING,
            regime=[{"jobs": [JOB, "none"]}, {"jobs": ["none", JOB]}],
            drain=[2, 2],
        ),
        3,
        [1.2, 1],
        6,
    ),
    "gamma input": (Fluid(input=[GAMMA, "none"], **TANDEM), 1.5, [2.5, 1.5], 4),
}


@pytest.mark.parametrize("name", APART)
def test_the_twist_for_levels_reached_apart_agrees_with_crude(name):
    network, time, level, scale = APART[name]
    event = Event(within=time, level=level, scale=scale, together=False)
    crude = rn.estimate(network, event, "crude", rel_error=0.04, seed=1)
    twist = rn.estimate(
        network, event, "twist-regimes" if name == "regimes" else "twist", rel_error=0.04, seed=2
    )
    assert "grid_spacing" in twist.details and not twist.warnings
    assert agrees(twist, crude.probability, 0.045, slack=2 * crude.relative_error)


def test_independent_nodes_reach_their_levels_independently():
    network = Fluid(2, ["none", JOB], [1, 3], input=["gamma(mean=1, variance=4)", "none"])
    apart = Event(within=0.5, level=[2.5, 2], scale=10, together=False)
    result = rn.estimate(network, apart, rel_error=0.05, seed=1)
    first = rn.estimate(
        network, Event(within=0.5, level=[2.5, 0], scale=10), rel_error=0.02, seed=1
    )
    second = rn.exact(network, Event(within=0.5, level=[0, 2], scale=10), 6)
    assert result.probability < 1e-6
    assert agrees(result, first.probability * second.probability, 0.055, slack=0.04)


def test_the_new_keys_survive_a_file(tmp_path):
    for network, event in [
        CASES["both"][:2],
        (APART["tandem"][0], Event(within=2, level=[1, 1], together=False)),
    ]:
        rn.save(tmp_path / "model.toml", network, event, overwrite=True)
        assert tuple(rn.load(tmp_path / "model.toml")) == (network, event)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: Event(1, [1], long_run=True), "time is given too"),
        (lambda: Event(1, [1, 1], together=False), "only within a time"),
        (lambda: Fluid(drain=[1], input=[JOB]), "no known input"),
        (lambda: Fluid(drain=[1], input=["gamma(shape=1, mean=1)"]), "wrong arguments"),
        (lambda: Fluid(1, drain=[1], input=[GAMMA]), "jobs"),
        (lambda: rn.exact(Fluid(1, [JOB], [0]), Event(long_run=True, level=[2])), "never drains"),
        (lambda: rn.paths(*CASES["gamma"][:2]), "shots alone"),
        (lambda: rn.sensitivity(*CASES["gamma"][:2]), "shots alone"),
    ],
)
def test_what_cannot_be_asked_is_refused(ask, message):
    with pytest.raises(rn.InputError, match=message):
        ask()
