"""Chains with one long direction, against closed forms, dense solves and the sparse solvers."""

import math

import finite_queue
import mpmath
import numpy as np
import pytest
from mixtures import Mixture
from support import close

import rarenet as rn
from rarenet.analytic.clock import silent
from rarenet.analytic.exact.chains.levels import solve as by_levels
from rarenet.analytic.exact.linear.solver import ChainSolver
from rarenet.analytic.problems.either_problem import problem_of
from rarenet.analytic.reduction.reduce import as_chain

Queues, Transition = rn.QueueingNetwork, rn.Transition
BURSTS = Queues(
    None, [2], switching=[[-1, 1], [2, -2]], regime=[{"arrival": [0.5]}, {"arrival": [3]}]
)


@pytest.fixture
def both(monkeypatch):
    """The value by cyclic reduction, or None where that declines; and by the sparse solvers."""
    bracket = by_levels.bracket
    monkeypatch.setattr(by_levels, "_PASSAGE_WORK", math.inf)
    monkeypatch.setattr(by_levels, "_LONG_RUN_WORK", math.inf)

    def values(*model):
        found = []
        monkeypatch.setattr(
            by_levels, "bracket", lambda *x, **more: found.append(bracket(*x, **more))
        )
        sparse = rn.exact(*model, 12, solver="full").probability
        return found[0] and mpmath.mpf(str(found[0].low)), sparse

    return values


@pytest.mark.parametrize("level", [5000, 10**6 + 1, 10**9])
@pytest.mark.parametrize("service", ["1.001", "1", "0.9"])
def test_one_queue_at_any_level(level, service):
    queue = Queues([1], [service], buffer=[level])
    with mpmath.workdps(80):
        ratio = mpmath.mpf(service)
        reach, lost = 1 / mpmath.mpf(level), 1 / mpmath.mpf(level + 1)
        if ratio != 1:
            reach, lost = ((ratio - 1) / (ratio**n - 1) for n in (level, level + 1))
    assert close(rn.exact(queue, rn.Overflow(level), 40, solver="full").value, reach, 1e-40)
    assert close(rn.exact(queue, rn.Overflow("loss", long_run=True), 40).value, lost, 1e-40)


def test_the_constant_of_a_queue_with_bursts():
    result = rn.exact(BURSTS, rn.Overflow(10**6), prove=True)
    with mpmath.workdps(30):
        assert close(result.probability / (mpmath.mpf(3) / 4) ** 10**6, "0.3625793525", 2e-10)
    low, high = result.interval
    assert low < result.probability < high and result.details["states"] == 2 * 10**6


def test_a_long_run_tail_without_a_buffer():
    near, far = (rn.exact(BURSTS, rn.Overflow(n, long_run=True)).value for n in (200, 10**6 + 200))
    with mpmath.workdps(30):
        assert close(far / near, (mpmath.mpf(3) / 4) ** 10**6, 1e-14)


@pytest.mark.parametrize("seed", range(16))
def test_mixtures_of_features_with_one_long_buffer(seed, both):
    mixture = Mixture(seed)
    table = dict(mixture.network, servers=[min(count, 3) for count in mixture.servers])
    table["buffer"] = [37 + seed if i == mixture.target else 2 for i in range(mixture.size)]
    events = [
        rn.Overflow("loss", long_run=True),
        rn.Overflow(25, [mixture.target + 1], long_run=True),
        rn.Overflow(30),
        rn.Overflow(20, [mixture.target + 1], until="target-empty", start=[1] * mixture.size),
    ]
    reduced, sparse = both(Queues(**table), events[seed % 4])
    assert close(reduced, sparse, 1e-12)


@pytest.mark.parametrize("seed", range(16))
def test_batches_thresholds_and_parts_that_never_mix(seed, both):
    rng = np.random.default_rng(seed)
    up, down, turn = rng.integers(1, 4), rng.integers(1, 4), rng.integers(20, 70)
    transitions = [
        Transition("1 + mode", {"x": up}),
        Transition(int(rng.integers(2, 9)), {"x": -down}, when=f"x <= {turn}"),
        Transition(int(rng.integers(2, 9)), {"x": -down}, when=f"x > {turn}"),
        Transition("1/3", {"x": -1}, when="x <= 2"),
        Transition("1/5", {"mode": 1}),
        Transition("1/2", {"mode": -1}, when="x <= 3" if seed % 4 < 2 else None),
    ]
    chain = rn.MarkovChain({"x": 120, "mode": 2}, transitions)
    asked = (
        {"long_run": True} if seed % 2 else {"until": "x == 0", "start": [6 * (seed - 2) % 60, 0]}
    )
    reduced, sparse = both(chain, rn.Overflow(100, ["x", "mode"], **asked))
    assert close(reduced, sparse, 1e-12)


def drawn_question(seed):
    """Rates that bend or jump at thresholds, and conditions that are no level of a sum."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.integers(15, 110, 3)

    def one_of(*options):
        return options[rng.integers(len(options))]

    rise = one_of(f"2 if x < {a} else 1 + mode", f"1 + max(0, 3 - abs(x - {a}))", "1 + mode")
    fall = one_of(f"1 + min(x, {b // 8})", f"4 if x + 3*mode > {b} or mode == 2 else 1", "3")
    transitions = [
        Transition(rise, {"x": one_of(1, 2)}),
        Transition(f"({fall}) * (2 if x > 125 else 1)", {"x": -1}),
        Transition("1/5", {"mode": one_of(1, f"1 if x <= {c} else 2 - mode")}),
        Transition("1/2", {"mode": -1}, when=one_of(None, f"x != {c}", f"2*x - 5*mode < {c}")),
        Transition(9, {"x": -1}, when="x > 130"),
    ]
    chain = rn.MarkovChain({"x": one_of(150, "inf"), "mode": 2}, transitions)
    low = one_of("x == 0", "x <= 7", "x + mode < 9", "x < 12 and mode == 1 or x == 0")
    high = one_of("x >= 120", "x > 115 and mode == 2", "x == 118", "x - 2*mode >= 117")
    start = [int(rng.integers(13, 112)), int(rng.integers(3))]
    return chain, one_of(
        rn.Overflow(condition=high, until=low, start=start),
        rn.Overflow(condition=low, until=high, start=start),
        rn.Overflow(condition=high, until=low),
        rn.Overflow(condition=one_of(low, high), long_run=True),
    )


@pytest.mark.parametrize("seed", range(24))
def test_conditions_and_rates_with_thresholds(seed, both):
    reduced, sparse = both(*drawn_question(seed))
    assert close(reduced, sparse, 1e-12)


@pytest.mark.parametrize("top", ["inf", 10**9])
def test_a_target_far_below_the_start(top):
    walk = rn.MarkovChain({"x": top}, [Transition("1.001", {"x": 1}), Transition(1, {"x": -1})])
    ruin = rn.Overflow(condition="x <= 50", start=[10**6 + 50], until="x >= 1002050")
    with mpmath.workdps(40):
        ratio = 1 / mpmath.mpf("1.001")
        truth = (ratio**10**6 - ratio**1002000) / (1 - ratio**1002000)
    assert close(rn.exact(walk, ruin, 25).probability, truth, 1e-25)


@pytest.mark.parametrize(
    "other",
    [
        Transition("1/100", {"x": "-x"}),
        Transition("1/100", {"stuck": 1}),
    ],
)
def test_other_shapes_are_left_to_the_sparse_solvers(other, both):
    moves = [Transition(rate, {"x": x}, when="stuck == 0") for rate, x in ((1, 1), (2, -1))]
    chain = rn.MarkovChain({"x": "inf", "stuck": 1}, [*moves, other])
    reduced, sparse = both(chain, rn.Overflow(60, ["x"], until="x == 0"))
    assert reduced is None and 0 < sparse < 2.0**-59


@pytest.mark.parametrize("start", [3, 10**4, 10**8])
def test_a_walk_that_may_drift_away(start):
    walk = rn.MarkovChain({"x": "inf"}, [Transition("1.001", {"x": 1}), Transition(1, {"x": -1})])
    result = rn.exact(walk, rn.Overflow(condition="x == 0", until="false", start=[start]))
    with mpmath.workdps(40):
        assert close(result.probability, mpmath.mpf("1.001") ** -start, 1e-15)


def test_an_escape_does_not_end_a_run_whose_target_is_far_out_too(monkeypatch):
    monkeypatch.setattr(by_levels, "_PASSAGE_WORK", math.inf)
    moves = [Transition(2, {"x": 1}), Transition(1, {"x": -1}), Transition("1e-14", {"hit": 1})]
    chain = rn.MarkovChain({"x": "inf", "hit": 1}, moves)
    problem = as_chain(problem_of(chain, rn.Overflow(1, ["hit"], until="x == 0", start=[5, 0])))
    assert by_levels.bracket(problem, ChainSolver(10, False, 4, silent)) is None


def test_two_modes_that_doubles_cannot_weigh(monkeypatch):
    """It is reversible, with the law 0.2**n up to n = a + b = 60, and rising by 2.5 from there."""
    monkeypatch.setattr("rarenet.analytic.exact.chains.stationary._MOST_ELIMINATION", 0)
    monkeypatch.setattr(by_levels, "_LONG_RUN_WORK", 0)
    rise = "0.2 if a + b < 60 else 2.5"
    moves = [Transition(rate, {v: x}) for v in "ab" for rate, x in ((rise, 1), (1, -1))]
    chain = rn.MarkovChain({"a": 160, "b": 5}, moves)
    totals = np.add.outer(range(161), range(6)).ravel()
    law = 0.2 ** totals.clip(max=60) * 2.5 ** (totals - 60).clip(min=0)
    result = rn.exact(chain, rn.Overflow(condition="a + b <= 3", long_run=True), 12)
    assert close(result.probability, law[totals <= 3].sum() / law.sum(), 1e-11)


def test_a_chain_that_turns_unstable_far_out_gets_no_value():
    rates = [(1, 1, None), (2, -1, "x <= 100000"), ("1/2", -1, "x > 100000")]
    chain = rn.MarkovChain({"x": "inf"}, [Transition(r, {"x": x}, when=w) for r, x, w in rates])
    with pytest.raises(rn.InputError, match="unstable"):
        rn.exact(chain, rn.Overflow(50_000, ["x"], long_run=True))


def test_many_phases_keep_their_digits_over_a_long_stretch():
    """The second station is an M/M/1/20 queue behind one that never rests."""
    network = Queues([3, 0], [2, 3], [[0, 1], [0, 0]], buffer=[10**9, 20])
    truth = sum(finite_queue.law(2, 3, 1, 20)[10:])
    assert close(rn.exact(network, rn.Overflow(10, [2], long_run=True)).value, truth, 1e-15)


def test_a_chain_too_slow_for_any_pilot_run():
    chain = rn.MarkovChain({"x": "inf"}, [Transition(1, {"x": 1}), Transition("1.0001", {"x": -1})])
    result = rn.exact(chain, rn.Overflow(10**6, ["x"], long_run=True))
    assert close(result.probability, "3.73872168830189e-44", 2e-15)


def test_a_value_below_the_smallest_is_refused_by_that_name():
    with pytest.raises(rn.TooLarge, match="smallest that can be held"):
        rn.exact(Queues([1], ["erlang(shape=2, mean=0.001)"]), rn.Overflow(10**9))
