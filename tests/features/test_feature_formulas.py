"""What `derive` says of networks with no product form."""

import mpmath
import pytest
import sympy
from mixtures import REFERENCES
from support import close, compile_latex, tandem

import rarenet as rn

pytestmark = pytest.mark.filterwarnings("ignore:fitted")
BURSTS = {"switching": [[-0.2, 0.2], [0.8, -0.8]]}
FAILS = {"failure": [0.1], "repair": [1]}
LONG_JOBS = "hyperexponential(shares=[0.9, 0.1], rates=[5, 0.8])"
Queue = rn.QueueingNetwork
SLOPES = {
    "erlang": lambda: Queue([1], ["erlang(shape=2, mean=0.5)"]),
    "returns": lambda: Queue([1], ["erlang(shape=5, mean=1.2)"], [[0.2]], servers=[2]),
    "fit that fails": lambda: Queue([1], ["fitted(mean=0.5, scv=0.3)"], **FAILS),
    "stiff": lambda: Queue([1], [10**6], failure=[1e-6], repair=[2]),
    "all": lambda: Queue(
        [1], [LONG_JOBS], servers=[2], regime=[{}, {"arrival": [3]}], **BURSTS, **FAILS
    ),
    "line": lambda: tandem(1, LONG_JOBS, "erlang(shape=2, mean=1)", servers=[1, 2]),
    "turns": lambda: tandem(1, 5, 1, regime=[{}, {"service": [0, 6]}], **BURSTS),
    "breakdowns": lambda: rn.load("breakdowns")[0],
    "on-off-sources": lambda: rn.load(REFERENCES["on-off-sources"][0])[0],
}


def slope(models):
    first, second = (rn.exact(*model, 9).probability for model in models)
    return mpmath.log(first / second)


@pytest.mark.parametrize("name", SLOPES)
def test_the_decay_rate_is_the_slope_of_exact_values(name):
    network = SLOPES[name]()
    level = 130 if network.size == 2 else 300
    rate = rn.derive(network, rn.Overflow(9)).evaluate("decay_rate")
    assert close(rate, slope((network, rn.Overflow(n)) for n in (level, level + 1)), 1e-6)


def test_it_is_also_that_of_the_long_run_and_of_a_loss():
    network = SLOPES["fit that fails"]()
    rate = rn.derive(network, rn.Overflow(9, long_run=True)).evaluate("decay_rate")
    assert close(rate, slope((network, rn.Overflow(n, long_run=True)) for n in (120, 121)), 1e-6)
    losses = [(network.with_buffers({0: n}), rn.Overflow("loss")) for n in (120, 121)]
    assert close(rn.derive(*losses[0]).evaluate("decay_rate"), slope(losses), 1e-6)


def test_symbols_give_a_closed_form_within_its_conditions(tmp_path):
    a, m, f, r = sympy.symbols("a m f r")
    formulas = rn.derive(Queue([a], [m], failure=[f], repair=[r]))
    assert sympy.cancel(formulas["loads"][0] - a * (f + r) / (m * r)) == 0
    values = {"a": 1, "m": 5, "f": 0.05, "r": 0.8}
    assert close(formulas.lambdify("decay_rate")(**values), "0.5724133843", 1e-9)
    # With no failure the root 1 + r / a is a false one.
    assert close(formulas.evaluate("decay_rate", **values | {"f": 0}), mpmath.log(5), 1e-12)
    with pytest.raises(rn.NotApplicable, match="stable"):
        formulas.lambdify("decay_rate")(**values | {"m": 1.05})
    compile_latex(formulas.to_latex() + rn.derive(SLOPES["all"]()).to_latex(), tmp_path)


def test_a_failure_rate_of_0_is_a_condition_of_the_product_form():
    network = Queue([1], [5], failure=["f"], repair=[0.8], parameters={"f": 0})
    formulas = rn.derive(network, rn.Overflow(9))
    assert close(formulas.evaluate("decay_rate", f=0.05), "0.5724133843", 1e-9)
    with pytest.raises(rn.NotApplicable, match="leaves this change out"):
        formulas.evaluate("overflow_probability", f=0.05)


def test_flows_and_stability_are_those_of_the_chain():
    network = rn.QueueingNetwork(
        [1, 0], [LONG_JOBS, 9], [[0.1, 0.5], [0.2, 0]], regime=[{}, {"arrival": [0, 1]}], **BURSTS
    )
    formulas = rn.derive(network)
    for flow, station in zip(formulas["flows"], rn.steady(network).stations):
        assert close(flow, station.throughput, 1e-9)
    assert all(formulas.evaluate("stability"))
    assert not all(rn.derive(tandem(1, 1.5, failure=[1], repair=[1.9])).evaluate("stability"))


BLOCKED = tandem(1, 3, 3, 3, buffer=["inf", "inf", 2], when_full="block")


@pytest.mark.parametrize(
    ("network", "event", "note"),
    [
        (BLOCKED, {}, "loads below 1 are not enough"),
        (tandem(1, LONG_JOBS, 3), {"target": [2]}, "no decay rate"),
        (tandem(1, LONG_JOBS), {"within": 5}, "no decay rate"),
        (tandem(4, LONG_JOBS), {}, "load 1.22"),
        (Queue([1, 0], [LONG_JOBS, 3], [[0, 0.5], [0, 0]]), {}, "no decay rate"),
        (tandem(1, 4, 3, regime=[{}, {"routing": {}}], **BURSTS), {}, "routing changes"),
    ],
)
def test_what_is_not_known_is_said(network, event, note):
    formulas = rn.derive(network, rn.Overflow(9, **event))
    assert note in " ".join(formulas.notes) and "no product form" in formulas.notes[0]
    known = {"traffic_equations", "flows", "loads", "mean_service", "stability"}
    assert set(formulas) <= known
