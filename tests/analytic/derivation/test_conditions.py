"""A formula gives the right value, or refuses and names its condition."""

import io
import math
import re
import sys
from collections import Counter
from pathlib import Path

import formula_cases
import mpmath
import numpy as np
import pytest
import sympy
from support import close, compile_latex, tandem

import rarenet as rn


def module_of(derivation):
    module = {}
    exec(derivation.to_python(), module)
    return module


def two_servers(m=2):
    return rn.derive(tandem(1, "m", 3, parameters={"m": m}), rn.Overflow(20))


def fluid_tandem(r):
    jobs = ["exponential(mean=1)", "none"]
    network = rn.FluidNetwork(1, jobs, ["r", 1], [[0, 1], [0, 0]], parameters={"r": r})
    return rn.derive(network, rn.Exceedance(1, [0, 1]))


@pytest.mark.usefixtures("no_numerical_factor")
@pytest.mark.parametrize("name", formula_cases.QUEUES | formula_cases.FLUIDS)
def test_random_values_on_both_sides_of_every_condition(name):
    case = (formula_cases.QUEUES | formula_cases.FLUIDS)[name]
    draws = 8 if name in formula_cases.QUEUES else 12 if name == "one-node" else 3
    found = Counter(formula_cases.compare(case, np.random.default_rng(1), draws))
    assert {verdict for _, verdict in found} <= {"right", "refused", "invalid"}
    assert found["evaluate", "right"] > 8 * found["evaluate", "refused"]


@pytest.mark.parametrize(
    ("arrival", "servers", "level", "name", "truth"),
    [
        (25, 30, 20, "level_probability", 0.04761442037),
        (25, 30, 20, "mean_time_between_crossings", 1.050102041),
        (143, 144, 200, "level_probability", 0.004236599136),
        (119, 120, 200, "level_probability", 0.003807468429),
        (9900, 10_000, 11_000, "mean_time_between_crossings", 1039.764989),
    ],
)
def test_many_servers(arrival, servers, level, name, truth):
    network = rn.JacksonNetwork(["a"], ["m"], servers=[servers], parameters={"a": arrival, "m": 1})
    derivation = rn.derive(network, rn.Overflow(level))
    assert len(str(derivation[name])) < 200 and len(repr(derivation).splitlines()) < 130
    assert close(derivation.evaluate(name), truth, 1e-9)
    assert close(derivation.lambdify(name)(), truth, 1e-9)
    assert close(derivation.lambdify(name, "mpmath")(), truth, 1e-9)
    assert close(module_of(derivation)[name](), truth, 1e-9)


def test_the_law_of_many_servers_sums_to_one():
    derivation = rn.derive(rn.JacksonNetwork([25], [1], servers=[30]), rn.Overflow(20))
    assert close(derivation.lambdify("level_probability")(np.arange(400)).sum(), 1, 1e-12)
    with pytest.raises(rn.NotApplicable, match="29 <= N"):
        derivation.evaluate("leading_term")
    assert "value" not in repr(derivation).partition("leading_term")[2].partition("\n\n")[0]


def test_another_bottleneck():
    derivation = two_servers()
    assert close(derivation.evaluate("decay_rate", m=5), math.log(3), 1e-14)
    assert close(derivation.lambdify("decay_rate")(m=5), math.log(3), 1e-14)
    assert close(module_of(derivation)["decay_rate"](m=5), math.log(3), 1e-14)
    assert close(derivation.evaluate("leading_term", m=5), 4 / 3 * 3.0**-20, 1e-14)
    with pytest.raises(rn.NotApplicable, match="m < 3 .station 1 is the bottleneck"):
        derivation.lambdify("leading_term")(m=5)
    with pytest.raises(ValueError, match="m < 3"):
        module_of(derivation)["leading_term"](m=5)


def test_a_tie_and_instability():
    derivation = two_servers()
    assert close(derivation.evaluate("level_probability", m=3), 21 * 4 / 9 * 3.0**-20, 1e-14)
    with pytest.raises(rn.NotApplicable, match="1 < m .station 1 is stable"):
        derivation.evaluate("level_probability", m=0.5)
    with pytest.warns(RuntimeWarning) as caught:
        values = derivation.lambdify("level_probability")(m=[0.5, 2, 3, 3 + 1e-15, 5])
    assert np.isnan(values).tolist() == [True, False, True, True, False]
    assert "is stable" in str(caught[0].message) and "different loads" in str(caught[1].message)


def test_nearly_tied_loads_refuse_what_doubles_cannot_hold():
    derivation = rn.derive(tandem(1, 2, "2.000001", "2.000002", "2.000003"), rn.Overflow(5))
    assert close(derivation.evaluate("level_probability"), math.comb(8, 3) / 2**9, 1e-4)
    with pytest.raises(rn.NotApplicable, match="loss of most digits"):
        derivation.lambdify("level_probability")()


def test_tied_drains():
    assert close(fluid_tandem(2).evaluate("decay_rate", r=1), 0.742998265935, 1e-11)
    assert close(fluid_tandem(1).evaluate("decay_rate"), 0.742998265935, 1e-11)
    for drain in (1, 1 + 1e-13):
        with pytest.raises(rn.NotApplicable, match="r != 1 .drains that are not tied"):
            fluid_tandem(2).lambdify("log_mgf")(0.5, r=drain)


def test_a_twist_must_be_the_twist_and_below_the_pole():
    derivation = fluid_tandem(2)
    decay_rate = derivation.lambdify("decay_rate")
    assert close(decay_rate(), derivation.evaluate("decay_rate"), 1e-10)
    with pytest.raises(rn.NotApplicable, match="solves the tilt equations"):
        decay_rate(r=3)
    with pytest.raises(rn.NotApplicable, match="finite transform"):
        derivation.evaluate("log_mgf", theta_2=2.1)


def test_an_integral_with_drains_a_million_apart():
    def integrand(u):
        return 1 / (1 - (mpmath.exp(-u) - mpmath.exp(-(10**6) * u)) / (2 - 2e-6)) - 1

    truth = mpmath.quad(integrand, [0, 1e-6, 1e-5, 1e-4, 1])
    assert close(fluid_tandem(2).lambdify("log_mgf")(0.5, r=1e6), truth, 1e-9)


@pytest.mark.parametrize("drain", [1e-6, 1, 40, 100])
def test_the_closed_twist_keeps_its_digits_at_any_drain(drain):
    def mean(theta):
        return -np.expm1(-drain) / drain / (1 - theta) / (1 - theta * np.exp(-drain))

    network = rn.FluidNetwork(1, ["exponential(mean=1)"], ["r"], parameters={"r": 1})
    (theta,) = rn.derive(network, rn.Exceedance(1, [3])).lambdify("twist")(r=drain)
    assert close(mean(theta), 3, 1e-8)


def test_a_time_that_is_a_parameter():
    time = sympy.Symbol("t")
    jobs = ["exponential(mean=1)", "none"]
    network = rn.FluidNetwork(1, jobs, [1, 1], [[0, 1], [0, 0]], parameters={"t": 1})
    derivation = rn.derive(network, rn.Exceedance(time, [0, 1]))
    assert close(derivation.evaluate("decay_rate"), 0.742998265935, 1e-11)


def test_a_number_found_numerically_gets_no_further_digits():
    assert len(str(fluid_tandem(2).evaluate("decay_rate", 40, r=1))) <= len("0.") + 12


@pytest.mark.parametrize("where", ["servers", "level"])
def test_a_parameter_that_became_a_count_cannot_be_changed(where):
    network = {"arrival": ["c/8"], "service": [1], "servers": ["c" if where == "servers" else 1]}
    event = {"level": "c" if where == "level" else 5}
    derivation = rn.derive(*rn.load({"parameters": {"c": 3}, "network": network, "event": event}))
    with pytest.raises(rn.NotApplicable, match="c = 3 .it sets servers, a buffer or the event"):
        derivation.evaluate("level_probability", c=4)


def test_flows_that_sympy_left_unsolved_follow_the_parameters(monkeypatch):
    monkeypatch.setattr("rarenet.analytic.derivation.draft.within", lambda seconds, compute: None)
    derivation = rn.derive(*rn.load("feedback"))
    assert derivation.solved and close(derivation.evaluate("loads", p=0.5)[1], 0.5, 1e-14)
    with pytest.raises(rn.NotApplicable, match="traffic equation"):
        derivation.lambdify("loads")(p=0.5)


@pytest.mark.parametrize("name", ["digits", "name", "self", "numpy", "float", r"\lambda", "k"])
def test_a_parameter_may_have_any_name(name):
    derivation = rn.derive(rn.JacksonNetwork([1], [sympy.Symbol(name)], servers=[6]))
    assert close(derivation.evaluate("decay_rate", **{name: 4}), math.log(24), 1e-14)
    assert close(derivation.lambdify("decay_rate")(**{name: 4}), math.log(24), 1e-14)


def test_the_name_and_the_digits_may_be_keywords():
    with mpmath.workdps(40):
        truth = mpmath.log(2)
    assert close(two_servers().evaluate(name="decay_rate", digits=35), truth, 1e-34)


def with_arrivals(names):
    parameters = {name: k + 1 for k, name in enumerate(names)}
    return rn.JacksonNetwork(names, [30] * len(names), parameters=parameters), rn.Overflow(5, [1])


def test_names_that_python_would_confuse():
    derivation = rn.derive(*with_arrivals(["lambda", "lambda_", "µ", "μ"]))
    assert module_of(derivation)["flows"]().tolist() == [1, 2, 3, 4]
    assert derivation.lambdify("flows")(**{"lambda": 7, "µ": 9}).tolist() == [7, 2, 9, 4]


def test_generated_python_in_a_code_page(cli, monkeypatch):
    rn.save("greek.toml", *with_arrivals(["λ", "lambda", "débit", "速率"]))
    with Path("formulas.py").open("wb") as file:
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(file, "cp1252"))
        assert cli("derive greek.toml --format python")[0] == 0
    module = {}
    exec(Path("formulas.py").read_bytes(), module)
    assert module["flows"]().tolist() == [1, 2, 3, 4]


def test_names_in_latex_are_upright_and_distinct(tmp_path):
    def latex_of(names):
        record = rn.derive(*with_arrivals(names)).to_dict()["formulas"][1]
        return re.findall(r"\\phi_\{\d\} = (.+?)(?:, \\|$| \\end)", record["latex"])

    assert latex_of(["поток", "速率", "lam_local", "chat", "mu_1"]) == [
        r"\text{поток}",
        r"\text{速率}",
        r"\mathrm{lam}_{\mathrm{local}}",
        r"\mathrm{chat}",
        r"\mu_{1}",
    ]
    alike = ["λ", "lambda", "µ", "μ", "mu1", "mu_1", "N", "a_b", "a__b"]
    assert len(set(latex_of(alike))) == len(alike)
    many = rn.JacksonNetwork([5, 0], [1, 2], [[0, 1], [0, 0]], servers=[8, 6]), rn.Overflow(5)
    compile_latex(
        rn.derive(*with_arrivals(alike)).to_latex() + rn.derive(*many).to_latex(), tmp_path
    )
