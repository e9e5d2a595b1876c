"""The formulas of a chain with one unbounded direction, against exact values."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy
from random_strips import random_strip
from support import close, compile_latex

import rarenet as rn
from rarenet.analytic.formulas.evaluation import evaluated

Queue, Move = rn.QueueingNetwork, rn.Transition
UNTIL_EMPTY = {"target": "n", "until": "n == 0"}


def bursts(**values):
    known = {"low": 0.5, "high": 3, "mu": 2, "alpha": 1, "beta": 2} | values
    switching = [["-alpha", "alpha"], ["beta", "-beta"]]
    regimes = [{"arrival": ["low"]}, {"arrival": ["high"]}]
    return Queue(None, ["mu"], switching=switching, regime=regimes, parameters=known)


def chain(*moves, phases=1, **values):
    return rn.MarkovChain({"n": "inf", "s": phases - 1}, moves, values)


def with_setup(rate):
    """The server is switched off when it is idle."""
    return chain(
        Move("a", {"n": 1}),
        Move("t", {"s": 1}, when="n > 0"),
        Move("m", {"n": -1}, when="s == 1"),
        phases=2,
        a=1,
        t=rate,
        m=3,
    )


# The ratio and the constant were computed apart from rarenet.
KNOWN = {
    "bursts": (bursts(), {}, "0.75", "0.36257935"),
    "failures": (Queue([1], [4], failure=[0.1], repair=[1]), {}, "0.523908903", "0.23144056"),
    "finite feeder": (
        Queue([3, 0], [2, 4], [[0, 1], [0, 0]], buffer=[5, "inf"]),
        {"target": [2]},
        "0.398444489",
        "56.810052",
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_ratio_and_the_constant_are_the_known_ones(name):
    network, event, ratio, constant = KNOWN[name]
    formulas = rn.derive(network, rn.Overflow(150, **event))
    found = sympy.exp(-formulas.evaluate("decay_rate"))
    assert close(found, ratio, 1e-8)
    assert close(formulas.evaluate("overflow_asymptote") / found**150, constant, 1e-7)


@pytest.mark.parametrize("seed", range(50))
def test_a_random_chain_has_its_asymptote_or_a_reason(seed):
    model, event = random_strip(seed)
    formulas = rn.derive(model, rn.Overflow(6000, **event))
    low, high = (
        x.probability for x in rn.exact(model, rn.Overflow(9, **event), 12, levels=[6000, 6006])
    )
    notes = " ".join(formulas.notes)
    if "decay_rate" not in formulas:
        assert "does not drift down" in notes and high > low / 1.01
        return
    assert close(formulas.evaluate("decay_rate"), mpmath.log(low / high) / 6, 1e-7)
    if "overflow_asymptote" not in formulas:
        assert "lattice of period" in notes
    else:
        assert close(formulas.evaluate("overflow_asymptote"), low, 1e-6)
    if "likelihood_bound" in formulas:
        assert formulas.evaluate("likelihood_bound") > low * (1 - 1e-9)
    # A closed form, which is what a reader sees, has the value that the solver gives.
    for name in formulas.keys() - {"drift", "hamiltonian", "tilted_generator", "decay_equations"}:
        shown, solved = (
            sympy.Matrix([x])
            for x in (evaluated(formulas[name], formulas.point, 15), formulas.evaluate(name))
        )
        assert all(x == y or close(x, y, 1e-9) for x, y in zip(shown, solved)), name


@pytest.mark.parametrize("seed", range(50, 62))
def test_the_long_run_of_a_random_chain_is_matrix_geometric(seed):
    model, event = random_strip(seed)
    event = rn.Overflow(41, event["target"], long_run=True)
    formulas = rn.derive(model, event)
    if "decay_rate" not in formulas:
        with pytest.raises(rn.InputError):
            rn.exact(model, event)
        return
    for level, result in zip([41, 42, 3000], rn.exact(model, event, 12, levels=[41, 42, 3000])):
        assert close(formulas.evaluate("overflow_probability", N=level), result.probability, 1e-10)
    if "overflow_asymptote" in formulas:
        assert close(formulas.evaluate("overflow_asymptote", N=3000), result.probability, 1e-6)


@pytest.mark.parametrize("event", [rn.Overflow(400), rn.Overflow(400, long_run=True)])
def test_every_way_to_a_value_follows_the_parameters(event):
    formulas = pickle.loads(pickle.dumps(rn.derive(bursts(), event)))
    module = {}
    exec(formulas.to_python(), module)
    rates = [2.0, 1.7, 4.5]
    truths = [rn.exact(bursts(mu=mu), event, 30).probability for mu in rates]
    for function in (formulas.lambdify("overflow_asymptote"), module["overflow_asymptote"]):
        assert all(map(close, function(mu=np.array(rates)), truths, [1e-9] * 3))
        with pytest.raises(ValueError, match="stable"):
            function(mu=1.2)
    assert close(formulas.evaluate("overflow_asymptote", digits=30, mu=4.5), truths[2], 1e-27)
    with mpmath.workdps(30):
        assert close(formulas.lambdify("overflow_asymptote", "mpmath")(mu=4.5), truths[2], 1e-27)


def test_an_equation_that_factors_gives_closed_forms():
    a, m = sympy.symbols("a m", positive=True)
    formulas = rn.derive(Queue([a], [rn.Erlang(shape=2, mean=1 / m)]), rn.Overflow(30))
    root = (a + 4 * m - sympy.sqrt(a * (a + 8 * m))) / (2 * a)
    assert sympy.simplify(formulas["decay_root"] - root) == 0
    assert sympy.simplify(formulas["harmonic_start"] - (root - 1)) == 0
    queue = chain(Move(a, {"n": 1}), Move(m, {"n": -1}))
    asymptote = rn.derive(queue, rn.Overflow(30, **UNTIL_EMPTY))["overflow_asymptote"]
    level = sympy.Symbol("N")
    assert sympy.simplify(asymptote - (m / a - 1) * (a / m) ** level) == 0


def test_symbols_without_values_have_a_named_root():
    low, high, mu, alpha, beta = sympy.symbols("low high mu alpha beta")
    regimes = [{"arrival": [low]}, {"arrival": [high]}]
    network = Queue(None, [mu], switching=[[-alpha, alpha], [beta, -beta]], regime=regimes)
    formulas = rn.derive(network, rn.Overflow(30))
    assert str(formulas["decay_rate"]) == "log(z_star(alpha, beta, high, low, mu))"
    values = {"low": 0.5, "high": 3, "mu": 2, "alpha": 1, "beta": 2}
    assert close(formulas.lambdify("decay_root")(**values), 4 / 3, 1e-13)
    assert abs(formulas.lambdify("decay_equations")(z_1=4 / 3, **values)[0]) < 1e-12


def test_the_class_of_phases_that_sets_the_decay_is_a_condition():
    event = rn.Overflow(300, **UNTIL_EMPTY)
    formulas = rn.derive(with_setup(0.5), event)
    assert "tilt_factors" not in formulas and "There is no tilt" in " ".join(formulas.notes)
    assert close(formulas.lambdify("decay_root")(t=5), 3, 1e-12)
    with pytest.raises(rn.NotApplicable, match="same phases"):
        formulas.lambdify("overflow_asymptote")(t=5)
    for rate in (0.5, 5):
        truth = rn.exact(with_setup(rate), event).probability
        assert close(formulas.evaluate("overflow_asymptote", t=rate), truth, 1e-9)
    tied = rn.derive(with_setup(2), event)
    assert "overflow_asymptote" not in tied and "same decay" in " ".join(tied.notes)


def test_a_move_whose_rate_is_0_is_a_condition():
    def model(rate):
        moves = [Move("1 + b * s", {"n": 1}), Move("b * s", {"n": 2}), Move(9, {"n": -1})]
        return chain(*moves, Move(1, {"s": "1 - 2 * s"}), phases=2, b=rate)

    event = rn.Overflow(300, **UNTIL_EMPTY)
    formulas = rn.derive(model(0), event)
    with pytest.raises(rn.NotApplicable, match="leaves this change out"):
        formulas.lambdify("decay_rate")(b=1)
    assert close(
        formulas.evaluate("overflow_asymptote", b=1), rn.exact(model(1), event).probability, 1e-9
    )


@pytest.mark.parametrize(
    "event",
    [
        {"condition": "2 * n > 3 * N + 1", "until": "n == 0"},
        {"condition": "n >= N", "until": "n == 0 or s == 2", "start": [3, 0]},
        {"condition": "n + s >= 300", "until": "n <= 1 and s == 1"},
    ],
)
def test_conditions_have_asymptotes_too(event):
    moves = [Move(1, {"n": 1}), Move(1, {"n": 2}, when="s == 1"), Move(5, {"n": -1})]
    model = chain(*moves, Move(0.1, {"s": 1}), Move(1, {"s": -1}), phases=3)
    event = rn.Overflow(301, **event)
    truth = rn.exact(model, event).probability
    assert close(rn.derive(model, event).evaluate("overflow_asymptote"), truth, 1e-9)


def test_a_loss_is_a_level_one_above_the_buffer():
    network = bursts().with_buffers({0: 200})
    truth = rn.exact(network, rn.Overflow("loss")).probability
    assert close(
        rn.derive(network, rn.Overflow("loss")).evaluate("overflow_asymptote"), truth, 1e-9
    )
    with pytest.raises(rn.NotApplicable, match="holds no more"):
        rn.derive(network, rn.Overflow(30)).evaluate("overflow_asymptote", N=201)


def test_many_phases_are_solved_in_doubles_and_say_so():
    network = Queue([1], [rn.Erlang(shape=3, mean=4)], servers=[6])
    value = rn.derive(network, rn.Overflow(200)).evaluate("overflow_asymptote", digits=30)
    assert close(value, rn.exact(network, rn.Overflow(200)).probability, 1e-9)
    assert len(str(value).partition("e")[0]) <= 11


@pytest.mark.parametrize(
    ("moves", "event", "note"),
    [
        ([Move(1, {"n": 1}), Move("n", {"n": -1})], {}, "still changes at n"),
        ([Move(2, {"n": 1}), Move(1, {"n": -1})], {}, "does not drift down"),
        ([Move(1, {"n": 1}), Move(2, {"n": -1})], {"within": 3}, "faster than exponentially"),
        ([Move(1, {"n": 1}), Move(2, {"n": -1}, when="n > 1")], {}, "may never stop"),
    ],
)
def test_another_shape_gets_a_reason(moves, event, note):
    formulas = rn.derive(chain(*moves), rn.Overflow(30, **UNTIL_EMPTY | event))
    assert set(formulas) == {"drift", "hamiltonian"} and note in " ".join(formulas.notes)


@pytest.mark.parametrize(
    "network", [bursts(), KNOWN["failures"][0], Queue([1], [rn.Erlang(shape=3, mean=0.5)])]
)
def test_check_has_a_formula_an_exact_value_and_an_estimate(network):
    done = rn.check(network, rn.Overflow(60), seed=1, rel_error=0.03)
    assert [result.method for result in done.results] == ["exact", "tilt"] and done.agree
    assert abs(done.formulas[0].ratio - 1) < 1e-6


def test_the_latex_compiles(tmp_path):
    models = [(bursts(), rn.Overflow(9, long_run=x)) for x in (False, True)]
    models += [
        (KNOWN["finite feeder"][0], rn.Overflow(9, [2])),
        (with_setup(1), rn.Overflow(9, **UNTIL_EMPTY)),
    ]
    compile_latex("".join(rn.derive(*model).to_latex() for model in models), tmp_path)


def test_the_closed_form_is_the_value_where_the_shares_of_regimes_are_named_too():
    formulas = rn.derive(bursts(), rn.Overflow(150))
    truth = rn.exact(bursts(), rn.Overflow(150)).probability
    assert close(formulas["overflow_asymptote"].subs(formulas.point).evalf(), truth, 1e-9)


@pytest.mark.parametrize("long_run", [False, True])
def test_phases_that_coincide_only_at_these_values_are_not_forgotten(long_run):
    def queue(b):
        law = rn.Hyperexponential([0.3, 0.7], ["a", "b"])
        return Queue([1], [law], parameters={"a": 2, "b": b})

    event = rn.Overflow(200, long_run=long_run)
    name = "overflow_probability" if long_run else "overflow_asymptote"
    formulas = rn.derive(queue(2), event)
    assert close(formulas.evaluate(name, b=5), rn.exact(queue(5), event).probability, 1e-9)
    with pytest.raises(rn.InputError, match="leaves this change out"):
        formulas.lambdify(name)(b=5)


@pytest.mark.parametrize("fall", ["-min(n, 2)", "-min(n, 1 + 3 * s)", "-min(n, 4)"])
def test_a_long_fall_into_a_stop_that_the_phase_shares(fall):
    moves = [Move(1, {"n": 1}), Move(2, {"n": fall}), Move(1, {"s": 1}), Move(3, {"s": -1})]
    model = chain(*moves, phases=2)
    event = rn.Overflow(100, target="n", until="n == 0 or s == 1")
    truth = rn.exact(model, event).probability
    assert close(rn.derive(model, event).evaluate("overflow_asymptote"), truth, 1e-9)
    estimate = rn.estimate(model, event, method="tilt", seed=1, rel_error=0.01)
    assert close(estimate.probability, truth, 0.02) and not estimate.warnings


def test_an_equation_with_long_coefficients_fits_the_page(tmp_path):
    values = {"l": 1, "m": 3, "n": 4, "p": 0.2}
    routing = [[0, 1], ["p", 0]]
    network = Queue(["l", 0], ["m", "n"], routing, buffer=[3, "inf"], parameters=values)
    formulas = rn.derive(network, rn.Overflow(30, [2]))
    assert formulas["decay_equations"][0].lhs.count_ops() > 60
    compile_latex(formulas.to_latex(), tmp_path)
    assert "Overfull" not in (tmp_path / "all.log").read_text(errors="replace")
