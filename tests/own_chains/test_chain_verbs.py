"""Chains and conditions through the verbs beyond `exact` and `estimate`, and in files."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import sympy

import rarenet as rn
from rarenet import MarkovChain, Overflow, Transition

BIRTHS = [Transition("up", {"x": 1}, name="birth"), Transition("down*x", {"x": -1}, name="death")]
POISSON = MarkovChain({"x": "inf"}, BIRTHS, {"up": 20, "down": 1})


def poisson(counts, mean=20):
    return sum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in counts)


def test_size_upwards_and_downwards():
    high = rn.size(POISSON, Overflow(1, condition="x > N", long_run=True), 1e-6)
    assert poisson(range(high.value + 1, 200)) <= 1e-6 < poisson(range(high.value, 200))
    low = rn.size(POISSON, Overflow(1, condition="x <= N", long_run=True), 1e-4)
    assert poisson(range(low.value + 1)) <= 1e-4 < poisson(range(low.value + 2))
    assert high.certain and low.certain and "largest level" in repr(low)
    with pytest.raises(rn.InputError, match="no level brings"):
        rn.size(POISSON, Overflow(1, condition="x <= N", long_run=True), 1e-12)
    with pytest.raises(rn.InputError, match="inequalities"):
        rn.size(POISSON, Overflow(1, condition="x == N", long_run=True), 1e-4)


def test_size_from_a_start_and_up_to_a_range():
    moves = [Transition(1, {"x": 1}), Transition(2, {"x": -1})]
    chain, event = MarkovChain({"x": 20}, moves), Overflow(1, ["x"], "x == 0", start=[3])
    assert rn.size(chain, event, 7 / 1000).value == 10  # 7/(2**N - 1)
    assert "never reached" in rn.size(chain, event, 1e-9).warnings[0]


def test_size_at_negative_levels():
    stock = MarkovChain({"s": [-40, 0]}, [Transition(2, {"s": 1}), Transition(1, {"s": -1})])
    assert rn.size(stock, Overflow(1, condition="s <= N", long_run=True), 1e-3).value == -10


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_elasticities(method):
    event = Overflow(40, ["x"], long_run=True)
    slope = 20 * poisson([39]) / poisson(range(40, 200))
    found = rn.sensitivity(POISSON, event, method, seed=1)
    for key, sign in {"birth": 1, "up": 1, "death": -1, "down": -1}.items():
        assert abs(found.elasticities[key] - sign * slope) < 4 * found.errors[key] + 1e-4 < 2.5


def test_a_threshold_has_no_elasticity_but_can_be_swept():
    moves = [Transition(1, {"x": 1}, "x < top"), Transition(2, {"x": -1})]
    model = (
        MarkovChain({"x": "inf"}, moves, {"top": 3}),
        Overflow(condition="x == top", long_run=True),
    )
    assert "top" in rn.sensitivity(*model).left_out
    found = rn.sweep(*model, {"top": [1, 2]}, rn.exact)
    assert [float(result) for result in found] == pytest.approx([1 / 3, 1 / 7])


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_steady(method):
    moves = [*BIRTHS, Transition(1, {"s": 1}), Transition(3, {"s": -1})]
    chain = MarkovChain({"x": "inf", "s": [-1, 0], "c": 9}, moves, {"up": 20, "down": 1}, {"c": 4})
    found = rn.steady(chain, method=method, seed=1)
    for variable, mean in zip(found.variables, (20, -3 / 4, 4), strict=True):
        half = variable.interval[1] - variable.mean if variable.interval else 0
        assert abs(variable.mean - mean) <= 2 * half + 1e-9 < 0.5
    assert found.complete and found.to_dict()["variables"][0]["name"] == "x"


def test_paths_are_in_the_models_own_variables():
    moves = [
        Transition(2, {"x": 1}),
        Transition(1, {"x": -1}),
        Transition(1, {"clock": "1 - 2*clock"}),
    ]
    chain = MarkovChain({"x": [-4, 9], "clock": 1}, moves)
    drawn = rn.paths(chain, Overflow(condition="x == -4", until="x == 2", start=[1, 0]), 5, seed=1)
    for path in drawn:
        assert (path[0, 0], path[-1, 0], path[:, 0].max()) == (1, -4, 1)
        assert (np.abs(np.diff(path, axis=0)).sum(axis=1) == 1).all()
    assert any(path[:, 1].any() for path in drawn)
    assert rn.plot_paths(drawn).get_ylabel() == "value" and rn.plot_plane(drawn).get_xlabel() == "x"


def test_the_drift_and_the_hamiltonian():
    derivation = rn.derive(*rn.load("two-lanes"))
    at = dict(zip(sympy.symbols("fast slow demand"), (3, 0, sympy.Rational(6, 5))))
    assert list(derivation["drift"].subs(at)) == [sympy.Rational(-5, 2), sympy.Rational(6, 5)]
    value = derivation.evaluate("hamiltonian", fast=1, slow=1, theta_1=1, theta_2=2)
    assert float(value) == pytest.approx(
        1.2 * math.expm1(1) + 2 * math.expm1(-1) + 0.8 * math.expm1(-2)
    )
    assert derivation.lambdify("hamiltonian")(
        fast=1, slow=1, theta_1=1, theta_2=2
    ) == pytest.approx(float(value))
    wards = rn.derive(*rn.load("both-wards")).evaluate("drift", x_1=14, x_2=10)
    assert list(map(float, wards)) == pytest.approx([-3.5, 3 + 0.9 * 3.5 - 2])


@pytest.mark.parametrize("name", ["two-lanes", "disk-array"])
def test_storm_solves_the_export(storm, name):
    model = rn.load(name, level=8)
    assert storm(rn.export(*model)) == pytest.approx(float(rn.exact(*model)), rel=1e-4, abs=0)


@pytest.mark.parametrize("ending", ["toml", "json", "yaml"])
def test_a_saved_chain_is_the_same(tmp_path, ending):
    x = sympy.Symbol("my x")
    rate = sympy.Piecewise((sympy.Min(x, 2) / 3, (x > 1) | (x < 0)), (sympy.exp(-x), True))
    moves = [Transition(0.1, {"my x": 1}, "true"), Transition(rate, {x: -1}, x >= 1, "out")]
    written = MarkovChain({"my x": [0, math.inf]}, moves), Overflow(condition=x > 4, within=2)
    for number, model in enumerate([written, rn.load("two-lanes"), rn.load("disk-array")]):
        rn.save(tmp_path / f"{number}.{ending}", *model)
        again = rn.load(tmp_path / f"{number}.{ending}")
        assert again == model and rn.exact(*again) == rn.exact(*model)


def test_flags_replace_the_files_event(cli):
    def rows(*flags):
        return json.loads(cli(["exact", "two-lanes", "--json", *flags])[1])["results"]

    by_target = rows("--target", "slow", "--level", "4,6", "--start", "fast=2")
    by_condition = rows("--condition", "slow >= N", "--level", "4,6", "--start", "2,0")
    assert [x["probability"] for x in by_target] == [x["probability"] for x in by_condition]
    assert rows("--condition", "slow >= 4")[0]["level"] is None
    assert "no N" in cli(["exact", "two-lanes", "--condition", "slow >= 4", "--level", "4,6"])[2]


@pytest.mark.parametrize("name", ["two-lanes", "disk-array", "both-wards"])
def test_check_with_its_report_and_figure(cli, name):
    status, text, _ = cli(f"check {name} --seed 1 --rel-error 0.05 --report r.html --plot p.svg")
    assert status == 0 and "All agree" in text and "level 0" not in text
    assert "What would help most" in Path("r.html").read_text("utf-8") and Path("p.svg").exists()


def test_a_users_names_stay_text_in_the_report(tmp_path):
    name = "<b>$x$"
    moves = [Transition(1, {name: 1}, name="<i>in"), Transition(3, {name: -1})]
    event = Overflow(6, condition=f"`{name}` >= N", until=f"`{name}` == 0")
    rn.write_report(rn.check(MarkovChain({name: 9}, moves), event, seed=1), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;i&gt;in" in page and name not in page and "<i>in" not in page
