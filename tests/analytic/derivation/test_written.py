"""Formulas as a paper writes them: in named quantities, and short."""

import re

import numpy as np
import pytest
import sympy
from support import close, compile_latex, tandem

import rarenet as rn

LOOP = rn.QueueingNetwork(
    ["lambda", 0, 0],
    ["mu_1", "mu_2", "mu_3"],
    [[0, 1, 0], [0, 0, 1], ["p", 0, 0]],
    parameters={"lambda": 1, "mu_1": 4, "mu_2": 3, "mu_3": 2, "p": 0.2},
)
REGIMES = {
    "parameters": {"lambda_1": 1, "lambda_2": 3, "r_1": 2, "r_2": 1, "q_1": 1, "q_2": 2},
    "fluid": {
        "jobs": ["exponential(mean=1)", "none"],
        "drain": ["r_1", "r_2"],
        "routing": [[0, 1], [0, 0]],
        "switching": [["-q_1", "q_1"], ["q_2", "-q_2"]],
        "regime": [{"arrival": "lambda_1"}, {"arrival": "lambda_2"}],
    },
}


@pytest.fixture(scope="module")
def loop():
    return rn.derive(LOOP, rn.Overflow(50))


@pytest.fixture(scope="module")
def regimes():
    return rn.derive(*rn.load(REGIMES))


def test_what_is_shown_is_named_and_what_is_mapped_is_in_the_parameters(loop):
    records = {record["name"]: record for record in loop.to_dict()["formulas"]}
    assert records["loads"]["shown"].startswith("rho_1 = phi_1/mu_1\n")
    assert records["overflow_asymptote"]["shown"] == (
        "rho_star**(N + 1)*(1 - rho_star)/((rho_star - rho_1)*(rho_star - rho_2))"
    )
    assert r"\text{if } \rho_{1}, \rho_{2} < \rho_{3}" in records["overflow_asymptote"]["latex"]
    assert "rho_1 = phi_1/mu_1" in loop.to_python()
    for name in ["loads", "level_probability", "overflow_asymptote", "mean_time_between_crossings"]:
        assert loop[name].free_symbols <= loop.point.keys()


@pytest.mark.parametrize(
    "name", ["feedback", "several-servers", "infinite-servers", "juneja-nicola-4", "single-node"]
)
def test_what_is_shown_has_the_value_of_what_is_mapped(name):
    derivation = rn.derive(*rn.load(name))
    compared = 0
    for formula in derivation.formulas:
        if formula.symbol and formula.expression.free_symbols <= derivation.known.keys():
            shown = formula.written.expression
            for symbol, definition in reversed(derivation.definitions.items()):
                shown = shown.xreplace({symbol: definition})
            if formula.name != "moment_matrix":  # it is shown by its blocks
                value = np.array(sympy.Matrix([shown]).xreplace(derivation.known).evalf(), float)
                truth = np.array(derivation.evaluate(formula.name), float)
                np.testing.assert_allclose(value.ravel(), truth.ravel(), rtol=1e-10)
                compared += 1
    assert compared > 10


def test_each_formula_fits_on_two_lines_of_a_page(loop, regimes, tmp_path):
    formulas = [x["latex"].split(r"\text{if }")[0] for x in loop.to_dict()["formulas"]]
    assert max(formula.count(r"\\[") for formula in formulas) == 1
    compile_latex(loop.to_latex() + regimes.to_latex(), tmp_path)
    assert not re.findall("Overfull.*", (tmp_path / "all.log").read_text(errors="replace"))


def test_a_name_that_the_user_has_taken():
    network = tandem(
        "phi_1", "rho_1", "rho_star", parameters={"phi_1": 1, "rho_1": 2, "rho_star": 5}
    )
    derivation = rn.derive(network, rn.Overflow(120))
    truth = rn.exact(tandem(1, 3, 5), rn.Overflow(120)).probability
    assert close(derivation.lambdify("overflow_asymptote")(rho_1=3), truth, 1e-10)
    assert derivation.lambdify("traffic_equations")(phi_1_=1, phi_2=3) == [0, 2]


def test_the_moment_equations_have_their_kronecker_form(regimes):
    q_1, q_2, r_1, r_2 = (
        next(s for s in regimes.point if s.name == x) for x in ["q_1", "q_2", "r_1", "r_2"]
    )
    switching = sympy.Matrix([[-q_1, q_1], [q_2, -q_2]])
    drift = -sympy.Matrix([[r_1, -r_1], [0, r_2]]).T
    kron, one = sympy.kronecker_product, sympy.eye(2)
    second = kron(switching.T, one, one) + kron(one, drift, one) + kron(one, one, drift)
    assert regimes["moment_matrix_2_2"] == second
    assert regimes["moment_equations"][2].has(sympy.ImmutableMatrix(second))
    assert "z_1' = A_{1,0}*z_0 + A_{1,1}*z_1" in repr(regimes)


def test_their_solution_at_a_time_and_in_the_long_run(regimes):
    values = {"q_1": 0.001, "r_1": 1000, "lambda_2": 7}
    network, _ = rn.load(REGIMES | {"parameters": REGIMES["parameters"] | values})
    early, late = rn.moments(network, times=[0.5, "inf"])
    solution = np.array(regimes.evaluate("moment_solution", t=0.5, **values), float).ravel()
    assert close(solution[3] + solution[5], early.raw[0, 1], 1e-12)
    assert close(solution[7] + solution[11], early.raw[1, 1], 1e-12)
    for name, truth in {"mean": late.mean, "covariance": late.covariance}.items():
        value = regimes.lambdify(f"stationary_{name}")(**values)
        np.testing.assert_allclose(value.ravel(), np.array(truth, float).ravel(), rtol=1e-12)
    with pytest.raises(rn.NotApplicable, match="all fluid drains"):
        regimes.evaluate("stationary_mean", r_2=0)


@pytest.mark.parametrize(
    ("change", "why"),
    [({"drain": [1, 0]}, "never drains"), ({"switching": [[0, 0], [0, 0]]}, "first regime")],
)
def test_no_long_run_moments(change, why):
    derivation = rn.derive(*rn.load(REGIMES | {"fluid": REGIMES["fluid"] | change}))
    assert "stationary_mean" not in derivation and why in " ".join(derivation.notes)
