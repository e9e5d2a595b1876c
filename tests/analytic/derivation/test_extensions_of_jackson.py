"""The next term, unions, the likeliest path in symbols, and formulas that are fit to print."""

import re

import pytest
import sympy
from support import agrees, close, compile_latex, tandem

import rarenet as rn

Queue = rn.QueueingNetwork
LOOP = [[0, 1], [0.3, 0]]
TIED = {
    "tandem": (tandem(1, 3, 3), {}, False),
    "feedback": (Queue([1, 0], [4, 4], LOOP), {}, False),
    "servers and a light station": (tandem(1, 3, 8, 1.5, servers=[1, 1, 2]), {}, False),
    "side by side": (Queue([1, 2], [3, 6]), {}, True),
    "a fixed start": (tandem(1, 3, 3), {"start": [1, 1]}, True),
}


@pytest.mark.parametrize("name", TIED)
def test_two_tied_bottlenecks_have_two_terms_and_no_more(name):
    network, event, is_solved = TIED[name]
    event = rn.Overflow(60, **event)
    formulas, truth = rn.derive(network, event), rn.exact(network, event, 10).probability
    leading, following = map(formulas.evaluate, ["overflow_asymptote", "overflow_next_term"])
    assert close(leading + following, truth, 1e-7) and not close(leading, truth, 1e-3)
    assert formulas["overflow_next_term"].has(sympy.Float) == is_solved


UNIONS = {
    "one bottleneck": (tandem(1, 3, 6), [[1], [2]], False),
    "tied": (tandem(1, 3, 3), [[1], [2]], False),
    "side by side": (Queue([1, 2], [3, 6]), [[1], [2]], False),
    "with returns": (Queue([1, 0], [9, 4], LOOP), [[1], [2]], True),
    "a shared bottleneck": (tandem(1, 8, 3, 9), [[1, 2], [2, 3]], True),
}


@pytest.mark.parametrize("name", UNIONS)
def test_a_union_has_its_asymptote(name):
    network, groups, is_solved = UNIONS[name]
    event = rn.Overflow(45 if network.size == 2 else 20, groups)
    formulas = rn.derive(network, event)
    assert close(
        formulas.evaluate("overflow_asymptote"), rn.exact(network, event, 8).probability, 2e-5
    )
    assert ("overflow_factor" in formulas) == is_solved


@pytest.mark.parametrize(
    ("network", "event"),
    [
        (tandem(1, 8, 3, 3.1), rn.Overflow(14, [[1, 2], [2, 3]])),
        (Queue([1, 0], [4, 2], LOOP), rn.Overflow(31, weights=[3, 1])),
        (tandem(1, 4, 2), rn.Overflow(31, weights=[2, 1], start=[1, 1])),
        (tandem(1, 4, 2, 3), rn.Overflow(15, [[1, 2], [3]], weights=[2, 1, 1.5])),
    ],
)
def test_blanchet_serves_unions_and_weights(network, event):
    result = rn.estimate(network, event, "blanchet", rel_error=0.01, seed=1)
    assert agrees(result, rn.exact(network, event, 6).probability, 0.011) and not result.warnings


def loop(**values):
    known = {"lambda": 1, "mu_1": 5, "mu_2": 4, "mu_3": 6, "p": 0.2, "q": 0.25} | values
    routing = [[0, 1, 0], ["q", 0, "1 - q"], ["p", 0, 0]]
    return Queue(["lambda", 0, 0], ["mu_1", "mu_2", "mu_3"], routing, parameters=known)


def test_the_likeliest_path_follows_the_parameters_on_its_branch():
    event = rn.Overflow(9, [3])
    path = rn.derive(loop(), event, max_seconds=4).lambdify("likeliest_path")
    numbers = loop(mu_3=7, p=0.1)
    numbers = numbers.at(numbers.parameters.values)
    expected = rn.paths(numbers, event, 1, 1).fluid_times
    assert abs(path(mu_3=7, p=0.1)[:, 0] * 9 - expected).max() < 1e-12
    with pytest.raises(rn.NotApplicable, match="fills on the way"):
        path(mu_1=3)


def test_the_latex_states_each_thing_once(tmp_path):
    event = rn.Overflow(30, [3], "target-empty", [0, 0, 1])
    latex = rn.derive(loop(), event).to_latex()
    labels = re.findall(r"\\label\{(.*?)\}", latex)
    assert len(set(labels)) == len(labels) == latex.count(r"\begin{equation}")
    assert set(re.findall(r"\\eqref\{(.*?)\}", latex)) <= set(labels)
    assert latex.count(r"\lambda = 1") == latex.count(r"\rho_{1}, \rho_{2}, \rho_{3} < 1") == 1
    assert not re.search(r"\d{7}", latex) and "c_{1}^{x_{1} - y_{1}}" in latex
    compile_latex(latex, tmp_path)


def test_a_variance_is_that_of_the_shots_plus_that_of_the_regimes():
    values = {"a": 1, "b": 3, "r": 2, "m": 1, "alpha": 1, "beta": 2}
    network = rn.FluidNetwork(
        jobs=["exponential(mean=m)"],
        drain=["r"],
        switching=[["-alpha", "alpha"], ["beta", "-beta"]],
        regime=[{"arrival": "a"}, {"arrival": "b"}],
        parameters=values,
    )
    a, b, r, m, alpha, beta, first, second, mean = sympy.symbols(
        [*values, "pi_1", "pi_2", "lambda_bar"]
    )
    known = mean * m**2 / r + m**2 * first * second * (b - a) ** 2 / (r * (r + alpha + beta))
    formulas = rn.derive(network)
    assert formulas.formula("stationary_covariance").written.expression[0].rhs == known
    (stationary,) = rn.moments(network, symbolic=True)
    known = known.subs(formulas.definitions).subs(formulas.definitions)
    assert sympy.cancel(stationary.covariance[0, 0] - known) == 0
    assert len(stationary.covariance[0, 0].args) == 2 and stationary.correlation[0, 0] == 1
    with pytest.warns(UserWarning, match="only the stationary"):
        rn.moments(network, times=[1], symbolic=True)


@pytest.mark.parametrize("rates", [([1, 0], ["m", 3]), ([0.3, 0], ["1/m", "2 - m"])])
def test_one_symbol_is_interpolated_exactly(rates):
    def network(value):
        return Queue(*rates, LOOP, parameters={"m": value})

    formula = rn.exact(network(1), rn.Overflow(9), symbolic=True).probability
    for value in (sympy.Rational(1, 7), sympy.Rational(3, 2)):
        truth = rn.exact(network(value), rn.Overflow(9), 40).probability
        assert close(formula.subs("m", value).evalf(50), truth, 1e-38)
