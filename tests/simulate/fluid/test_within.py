"""Overflow of a fluid network at any moment up to a time."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import sympy
from scipy.linalg import expm
from scipy.optimize import minimize_scalar
from support import PEAKS, agrees, close

import rarenet as rn
from rarenet.simulate.fluid import within

JOBS = "exponential(mean=1)"
TANDEM = {"jobs": [JOBS, "none"], "drain": [2, 1], "routing": [[0, 1], [0, 0]]}
LOOP = {"drain": [3, 1], "routing": [[0, 0.8], [0.3, 0]]}


def tank(**changes):
    return rn.FluidNetwork(**{"arrival": 1, "jobs": [JOBS], "drain": [1], **changes})


def by(time, level, scale, **more):
    return rn.Exceedance(within=time, level=level, scale=scale, **more)


def estimated(network, event, method="auto", rel_error=0.04):
    result = rn.estimate(network, event, method, rel_error=rel_error, seed=1)
    assert not result.warnings
    return result


def matches(result, other):
    error = math.hypot(result.relative_error, other.relative_error)
    return error < 0.06 and close(result.probability, other.probability, 4 * error)


@pytest.mark.parametrize("name", PEAKS)
def test_reference_values(name):
    case = PEAKS[name]
    model = rn.load(case["model"])
    result = estimated(*model, "twist")
    assert agrees(result, case["probability"], 0.04, slack=0.01 * (case["digits"] < 3))
    if case["digits"] > 3:
        assert close(rn.exact(*model, 10).probability, case["probability"], 1e-9)


def test_exact_against_limits_that_have_closed_forms():
    # A tank that drains at once overflows by one job alone, of which ten are expected.
    alone = rn.exact(tank(drain=[10**9]), by(1, [2], 10), 10).probability
    assert close(alone, -math.expm1(-10 * math.exp(-20)), 1e-6)
    # One that hardly drains is fullest at the end.
    kept = rn.exact(tank(drain=[0], start=[0.5]), rn.Exceedance(1, [2], 30)).probability
    assert rn.exact(tank(drain=[0], start=[0.5]), by(1, [2], 30)).probability == kept
    assert close(rn.exact(tank(drain=[1e-10], start=[0.5]), by(1, [2], 30)).probability, kept, 1e-8)
    assert rn.exact(tank(start=[2]), by(1, [2], 30)).probability == 1


def test_exact_digits_against_another_inversion():
    """Talbot's contour, in other units of time and of fluid, and with a start."""
    network = tank(arrival=3, jobs=["exponential(mean=0.5)"], drain=[4], routing=[[0.5]], start=[1])

    def transform(s):
        at_start = mpmath.hyp1f1(s / 2, (12 + s) / 2 + 1, 8)
        return 12 / (12 + s) * at_start / mpmath.hyp1f1(s / 2, (12 + s) / 2, 20) / s

    with mpmath.workdps(60):
        truth = mpmath.invertlaplace(transform, 1.5)
    event = by(1.5, [2.5], 4)
    assert close(rn.exact(network, event, 30).probability, truth, 1e-29)
    assert agrees(estimated(network, event, "twist"), truth, 0.04)


def test_a_peak_between_shots_is_found_to_nine_digits():
    """No shot comes. Node 2 holds 2 (exp(-t) - exp(-2t)), which is 1/2 at t = log 2."""
    network = rn.FluidNetwork(0, **TANDEM, start=[1, 0])

    def hits(level):
        return rn.estimate(network, by(3, [0, level], 1), "crude", replications=5).probability

    assert (hits(0.499999999), hits(0.500000001)) == (1, 0)


def test_joint_levels_must_hold_at_one_moment():
    """Node 1 is down to 0.36 when node 2 reaches 0.48."""
    network = rn.FluidNetwork(0, **TANDEM, start=[1, 0])

    def hits(first):
        event = by(3, [first, 0.48], 1)
        return rn.estimate(network, event, "crude", replications=5).probability

    assert (hits(0.359999), hits(0.360001)) == (1, 0)


def on_a_lattice(network, event, count, steps=300):
    """Plain simulation in NumPy for exponential jobs, with all events at the middle of steps."""
    rng = np.random.default_rng(1)
    step = float(event.within) / steps
    scale = float(event.scale)
    regimes = network.regimes
    halves = np.array([expm(-step / 2 * np.array(x.flow, float)) for x in regimes])
    rates = np.array([float(x.arrival) for x in regimes]) * scale * step
    means = np.array([[float(job.mean) if job else 0 for job in x.jobs] for x in regimes])
    moves = expm(step * np.array(network.switching, float)).cumsum(axis=1)
    levels = scale * np.array(event.level, float)
    contents = np.zeros((count, network.size))
    regime = np.zeros(count, int)
    hit = np.zeros(count, bool)
    for _ in range(steps):
        contents = np.einsum("pi,pik->pk", contents, halves[regime])
        contents += rng.gamma(rng.poisson(rates[regime])[:, None], means[regime])
        hit |= (contents >= levels).all(axis=1)
        regime = (rng.random((count, 1)) > moves[regime]).sum(axis=1)
        contents = np.einsum("pi,pik->pk", contents, halves[regime])
    return hit.mean()


def test_a_network_with_regimes_and_joint_levels_against_a_plain_loop():
    regimes = [{"arrival": 1}, {"arrival": 3, "jobs": [JOBS, JOBS], "drain": [1, 2]}]
    network = rn.FluidNetwork(
        jobs=[JOBS, "none"], **LOOP, switching=[[-1, 1], [2, -2]], regime=regimes
    )
    event = by(2, [3, 2.6], 3)
    truth = on_a_lattice(network, event, 15_000)
    assert 0.05 < truth < 0.14
    for method in ("crude", "twist", "twist-regimes"):
        result = estimated(network, event, method, 0.03)
        assert result.details.keys() >= ({"grid_spacing"} if method != "crude" else set())
        assert agrees(result, truth, slack=0.06)


ON_OFF = {"switching": [[-0.2, 0.2], [3, -3]], "regime": [{"drain": [1]}, {"drain": [0]}]}
RARE_BURST = {"switching": [[-0.01, 0.01], [1, -1]], "regime": [{"arrival": 1}, {"arrival": 4}]}


@pytest.mark.parametrize(
    ("network", "event"),
    [
        (tank(jobs=["constant(value=1)"]), by(3, [1.6], 10)),
        (tank(jobs=["uniform(low=0, high=2)"]), by(3, [1.8], 10)),
        (tank(jobs=["gamma(shape=0.3, mean=1)"]), by(3, [3], 10)),
        (tank(), by(4, [3], 10, epochs=[0, 5, 0, 1])),
        (tank(arrival=2, **TANDEM), by(2, [1.5, 2.2], 10)),
        (tank(**TANDEM, start=[3, 0]), by(3, [0, 2.4], 6)),
        (tank(**ON_OFF), by(10, [3], 10)),
        (tank(**RARE_BURST), by(5, [2.6], 10)),
    ],
)
def test_the_mixture_against_plain_simulation(network, event):
    result = estimated(network, event, "twist-regimes" if len(network.regimes) > 1 else "twist")
    assert "grid_spacing" in result.details
    assert matches(result, estimated(network, event, "crude"))


@pytest.mark.parametrize(
    ("network", "event"),
    [
        (tank(start=[1.9]), by(5, [2], 60)),  # early or never
        (tank(start=[1.7]), by(10**4, [3], 15)),
        (tank(), by(10**20, [5], 25)),
        (tank(), by(10**7, [4], 10)),  # many windows, in which an overflow is not rare
        (tank(), by(1, [2], 1e-6)),  # a shot is rare
    ],
)
def test_unkind_tanks_against_the_exact_value(network, event):
    result = estimated(network, event, rel_error=0.05)
    assert agrees(result, rn.exact(network, event, 6).probability, 0.05)


def test_identical_regimes_change_nothing_over_a_long_time():
    event = by(10**5, [4], 12)
    result = estimated(tank(switching=[[-3, 3], [1, -1]]), event, rel_error=0.05)
    assert result.method == "twist-regimes" and 0 < result.details["neglected"] < 1e-4
    assert agrees(result, rn.exact(tank(), event, 6).probability, 0.05)


def test_the_lower_bound_is_the_value_at_a_fixed_time_and_refutes_a_low_estimate(monkeypatch):
    network, event = tank(), by(1, [1], 100)
    result = rn.estimate(network, event, replications=3000, seed=1)
    assert close(result.details["lower_bound"], 2.240474905e-4, 2e-3)
    early = rn.estimate(tank(start=[1.5]), by(4, [2], 150), replications=3000, seed=1)
    at_the_end = rn.exact(tank(start=[1.5]), rn.Exceedance(4, [2], 150), 3).probability
    assert 100 * at_the_end < float(early.details["lower_bound"]) < early.probability

    prepare = within.prepare
    monkeypatch.setattr(
        within, "prepare", lambda *args, **keys: replace(prepare(*args, **keys), log_factor=-5)
    )
    wrong = rn.estimate(network, event, replications=3000, seed=1)
    assert wrong.details["under_floor"] and "is wrong" in wrong.warnings[0]


def test_the_lower_bound_with_regimes_and_joint_levels(monkeypatch):
    monkeypatch.setattr("rarenet.analytic.exact.fluid.lower_bound._MOST_SECONDS", 600)  # under load
    network = tank(**TANDEM, switching=[[-0.1, 0.1], [1, -1]], regime=[{}, {"arrival": 0.5}])
    result = estimated(network, by(2, [0.8, 1.2], 20), "twist-regimes")
    alone = [rn.exact(tank(**TANDEM), rn.Exceedance(2, x, 20)) for x in ([0.8, 0], [0, 1.2])]
    bound = math.exp(-0.2) * alone[0].probability * alone[1].probability
    assert close(result.details["lower_bound"], bound, 3e-3) and bound < result.probability


def test_derive_from_empty_keeps_its_symbols():
    rate, time = sympy.symbols("r T", positive=True)
    derivation = rn.derive(tank(drain=[rate]), by(time, [2], 10))
    assert derivation["likeliest_moment"] == time and "bahadur_rao" not in derivation
    fixed = rn.derive(tank(drain=[3]), rn.Exceedance(2, [2]))
    assert close(derivation.evaluate("decay_rate", r=3, T=2), fixed.evaluate("decay_rate"), 1e-10)
    # In the long run the content has a gamma law, whose rate at twice its mean is 1 - log 2.
    stationary = rn.derive(tank(), by(10**9, [2], 10))
    assert close(stationary.evaluate("decay_rate"), 1 - math.log(2), 1e-8)


def test_derive_finds_an_early_moment():
    def decay(time):
        left = math.exp(-time)

        def gain(theta):
            return theta * (2 - 1.5 * left) - math.log((1 - theta * left) / (1 - theta))

        return -minimize_scalar(lambda x: -gain(x), bounds=(0, 1), options={"xatol": 1e-10}).fun

    best = minimize_scalar(decay, bounds=(0.01, 5), options={"xatol": 1e-8})
    derivation = rn.derive(tank(start=[1.5]), by(100, [2], 10))
    assert close(derivation.evaluate("decay_rate"), best.fun, 1e-7)
    assert close(derivation.evaluate("likeliest_moment"), best.x, 1e-4)
    # The mean, 1 - exp(-t), reaches 1/2 at log 2.
    common = rn.derive(tank(), by(3, [0.5], 10))
    assert common["decay_rate"] == 0
    assert close(common.evaluate("likeliest_moment"), math.log(2), 1e-4)


def test_derive_finds_the_moment_after_a_rush():
    network, event = tank(), by(4, [3], 400, epochs=[0, 5, 0, 1])
    derivation = rn.derive(network, event)
    assert 4 / 3 < derivation.evaluate("likeliest_moment") < 8 / 3
    rate = -math.log(estimated(network, event, rel_error=0.2).probability) / 400
    assert close(derivation.evaluate("decay_rate"), rate, 0.02)


def test_check_and_size():
    network, event = rn.load("single-node", within=1, scale=30)
    done = rn.check(network, event, rel_error=0.03, seed=1)
    assert done.agree and [(x.method, x.within) for x in done.results] == [
        ("exact", 1),
        ("twist", 1),
    ]
    assert "likeliest moment" in repr(done) and not done.formulas
    found = rn.size(network, event, 1e-6)
    above, below = (rn.exact(network, by(1, [x], 30)) for x in (0.999 * found.value, found.value))
    assert found.certain and below.probability <= 1e-6 < above.probability


def test_size_by_simulation_gives_every_watched_node_one_level():
    network = tank(arrival=2, **TANDEM)
    found = rn.size(network, by(1, [2, 0.1], 5), 0.01, rel_error=0.04, seed=1)
    plain = estimated(network, by(1, [found.value] * 2, 5), "crude", 0.03)
    assert 0.007 < plain.probability < 0.012 and found.to_dict()["level"] == found.value


def test_the_event_in_files_and_its_refusals(tmp_path):
    model = rn.load("long-and-rare")
    rn.save(tmp_path / "model.toml", *model)
    assert rn.load(tmp_path / "model.toml") == model
    assert rn.load("long-and-rare", time=2)[1] == rn.Exceedance(2, [2], 200)
    with pytest.raises(rn.InputError, match="time is given too"):
        rn.Exceedance(1, [1], within=2)
    with pytest.raises(rn.InputError, match="within for any moment"):
        rn.Exceedance(level=[1])
    with pytest.raises(rn.NotApplicable, match="another node feeds node 2. Run `rarenet estimate`"):
        rn.exact(*rn.load("fluid-tandem", within=1))
    with pytest.raises(rn.NotApplicable, match="Method twist-regimes applies"):
        rn.estimate(*rn.load("modulated-1", within=1), "twist-inversion")
    with pytest.raises(rn.InputError, match=r"holds at most 0\.5\d* by then"):
        rn.estimate(rn.FluidNetwork(0, **TANDEM, start=[1, 0]), by(3, [0, 0.6], 1))


def test_a_tank_that_stands_still_at_times_forgets_too():
    """Overflows come at a steady rate, which a time too short for windows measures as well."""
    network = tank(switching=[[-1, 1], [4, -4]], regime=[{"drain": [4]}, {"drain": [0]}])
    long, short = (rn.estimate(network, by(x, [7], 4), rel_error=0.1, seed=1) for x in (10**5, 50))
    assert long.details["neglected"] < 1e-3 and "neglected" not in short.details
    error = math.hypot(long.relative_error, short.relative_error)
    assert (
        close(-math.log1p(-long.probability), 2000 * short.probability, 4 * error) and error < 0.12
    )
    with pytest.raises(rn.TooLarge, match="use method crude"):
        rn.estimate(network, by(10**6, [13], 1, epochs=[1, 2]))
