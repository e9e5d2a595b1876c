"""Horizons that take too many steps: the Krylov method, its bound, and the steps on threads."""

import dense
import gmpy2
import mpmath
import numpy as np
import pytest
from support import close, tandem

import rarenet as rn
from rarenet.analytic.clock import silent
from rarenet.analytic.exact.chains import steppers, uniformisation
from rarenet.analytic.exact.chains.krylov import error_bound
from rarenet.analytic.exact.chains.krylov import solve as krylov
from rarenet.analytic.exact.linear import teamwork

Queues = rn.QueueingNetwork
MONTH = 2_592_000


def outages(buffer=5000, arrival=12, failure=MONTH, repair=60):
    rates = {"failure": [f"1/{failure}"], "repair": [f"1/{repair}"]}
    return Queues([arrival], [5], servers=[10], buffer=[buffer], **rates)


@pytest.fixture
def by_krylov(monkeypatch):
    """No steps and no dense exponential, so that a value can only come from the Krylov space."""
    monkeypatch.setattr(uniformisation, "_FEW_STEPS", 0)
    monkeypatch.setattr(uniformisation, "_by_steps", lambda *_: 0)
    monkeypatch.setattr(uniformisation, "_MOST_DENSE", 0)
    monkeypatch.setattr(krylov, "work", lambda _: 0)


def uniformised(model, monkeypatch):
    """The chain and the time that `exact` would solve."""

    def grab(chain, time, *_):
        raise StopIteration(chain, time)

    with monkeypatch.context() as patch, pytest.raises((StopIteration, RuntimeError)) as caught:
        patch.setattr(uniformisation, "probability", grab)
        rn.exact(*model)
    return (caught.value.__cause__ or caught.value).args


def test_outages_in_a_month_take_few_steps(monkeypatch):
    monkeypatch.delattr(steppers.Pairs, "advance")
    result = rn.exact(outages(), rn.Overflow("loss", within=MONTH))
    assert close(result.probability, "9.703295425e-4", 1e-9) and not result.warnings
    assert rn.size(outages(), rn.Overflow("loss", within=MONTH), below=1e-4).value == 6638


@pytest.mark.parametrize("seed", range(12))
def test_rates_far_apart_against_a_dense_exponential(seed, by_krylov):
    rng = np.random.default_rng(seed)
    fast = 10 ** int(rng.integers(2, 7))
    routing = [[0, f"1/{fast}"], [["1/2", 0][seed % 2], 0]]
    buffers = rng.integers(2, 5, 2).tolist()
    network = Queues([fast, "1/10"], [fast * int(rng.integers(2, 9)), 3], routing, buffer=buffers)
    start = ["empty", "stationary", [1, 1]][seed % 3]
    event = rn.Overflow("loss", [2], within=[2, 40, 3000][seed // 4], start=start)
    assert close(rn.exact(network, event).probability, dense.probability(network, event), 2e-15)


@pytest.mark.parametrize(
    "model",
    [
        rn.load("call-centre"),
        (tandem(1, 1.1, 2, buffer=[40, 25]), rn.Overflow("loss", [2], within=900)),
        (tandem(1, 2, 3), rn.Overflow(9, [2], within=400)),  # whose feeder is truncated
        (Queues([3], [2]), rn.Overflow(300, within=250)),  # a front that has hardly arrived
        rn.load("breakdowns", level=60, within=5000, until="front + back == 0"),
    ],
)
def test_the_krylov_space_against_the_steps(model, request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(krylov, "room", lambda *_: 0)
        stepped = rn.exact(*model, 14).probability
    request.getfixturevalue("by_krylov")
    assert close(rn.exact(*model, 14).probability, stepped, 1e-14)


def clock(phases):
    """A risk during half of a cycle that is nearly constant, beside a fast, idle flip."""
    transitions = [
        rn.Transition(phases, {"hand": 1}),
        rn.Transition(phases, {"hand": 1 - phases}, when=f"hand == {phases - 1}"),
        rn.Transition("1e-6 * (1 + flip)", {"failed": 1}, when=f"hand < {phases // 2}"),
        rn.Transition(300, {"flip": 1}),
        rn.Transition(300, {"flip": -1}),
    ]
    return rn.MarkovChain({"hand": phases - 1, "flip": 1, "failed": 1}, transitions)


def test_a_mode_that_still_swings_is_not_overlooked(request):
    """After 150 cycles its part is about 1e-6 of the answer, which the slowest mode misses."""
    values = [rn.Overflow(1, ["failed"], within=time) for time in (149.75, 150, 150.25)]
    stepped = [rn.exact(clock(400), event, 13).probability for event in values]
    assert not close(2 * stepped[1], stepped[0] + stepped[2], 1e-7)
    request.getfixturevalue("by_krylov")
    assert close(rn.exact(clock(400), values[1], 13).probability, stepped[1], 1e-13)


@pytest.mark.parametrize(
    "model",
    [
        rn.load("call-centre"),
        (outages(400, arrival=2, failure=5000, repair=30), rn.Overflow("loss", within=4000)),
        (clock(100), rn.Overflow(1, ["failed"], within=40.25)),
    ],
)
def test_the_bound_holds_at_every_step(model, monkeypatch):
    chain, time = uniformised(model, monkeypatch)
    seen, bound_of = [], error_bound.ErrorBound.of

    def watched(bound, process):
        if process.steps == 12:
            bound.try_second_path(50, 1e-26)
        seen.append((bound_of(bound, process), krylov._value(process, chain.rate * time, 18)))
        return seen[-1][0]

    monkeypatch.setattr(error_bound.ErrorBound, "of", watched)
    with gmpy2.context(precision=160):
        truth = uniformisation._by_steps(chain, time, 64, 22, silent, 0, np.inf).middle
        krylov.probability(chain, time, 18, 400, silent)
        errors = np.array([float(abs(value - truth)) for _, value in seen])
    bounds = np.array([bound for bound, _ in seen])
    assert not (errors > bounds + 1e-21 * float(truth)).any()
    assert errors[0] > 1e-14 * truth and bounds[-1] < 1e-17 * truth


def test_a_long_steady_fill_needs_the_second_path(monkeypatch, by_krylov):
    """An outage overflows if it outlasts the arrivals that fill the buffer: about exp(-50/9)."""
    network = outages(20_000, arrival=1, failure=10**9, repair=3600)
    model = network, rn.Overflow("loss", within=10**7)
    per_outage = (mpmath.mpf(3600) / 3601) ** 20_001
    assert close(rn.exact(*model).probability, (10**7 - 20_000) / 10**9 * per_outage, 2e-4)
    monkeypatch.setattr(error_bound.ErrorBound, "try_second_path", lambda *_: None)
    monkeypatch.setattr(krylov, "_MOST_STEPS", 60)
    with pytest.raises(rn.TooLarge):
        rn.exact(*model)


@pytest.mark.parametrize("kind", [steppers.Doubles, steppers.Pairs])
def test_the_steps_are_those_of_mpfr_on_any_number_of_threads(kind, monkeypatch):
    model = tandem(1, 2, 3, 2, buffer=[6, 8, 10]), rn.Overflow("loss", within=1)
    chain, _ = uniformised(model, monkeypatch)
    monkeypatch.setattr(steppers, "_JOB_TERMS", 50)
    with gmpy2.context(precision=160):
        truth = steppers.Multiple(chain).advance(40)[-1]
        traces = []
        for threads in (1, 2, 5):
            monkeypatch.setattr(steppers, "cores", lambda threads=threads: threads)
            stepper = kind(chain)
            traces.append([*stepper.advance(13), *stepper.advance(27)])
        assert chain.size % 2 and traces[0] == traces[1] == traces[2]
        assert abs(traces[0][-1] / truth - 1) < 40 * kind.rounding


def test_a_thread_holds_no_job_while_it_waits(monkeypatch):
    counters, seen = np.zeros(32, np.int64), []
    counters[[teamwork._TAKEN, teamwork._DONE]] = 3, 2

    def read(counters, place):
        seen.append(int(counters[teamwork._TAKEN]))
        counters[teamwork._DONE] = 2 + (len(seen) > 10)
        return counters[place]

    monkeypatch.setattr(teamwork, "atomic_read", read)
    monkeypatch.setattr(teamwork, "atomic_swap", lambda x, place, _, new: x.put(place, new) or True)
    assert teamwork.next_job(counters, rounds=2, jobs=3) == (1, 0)
    assert set(seen) == {3} and len(seen) > 10 and counters[teamwork._TAKEN] == 4


@pytest.mark.parametrize("level", [15, 60, 100])
def test_an_overflow_that_usually_comes_far_later(level, by_krylov):
    births = rn.MarkovChain({"x": "inf"}, [rn.Transition(1, {"x": 1})])
    result = rn.exact(births, rn.Overflow(level, ["x"], within=10), 12)
    with mpmath.workdps(30):
        assert close(result.probability, mpmath.gammainc(level, 0, 10, regularized=True), 1e-12)


def test_states_that_matter_only_by_way_of_negligible_ones(by_krylov):
    """The value is from a separate solve of the generator."""
    turns = [(0.165, 1), (18.6, 1), (588, 1), (3.05e-7, -3)]
    rows = [rn.Transition(rate, {"p": x}, when=f"p == {p}") for p, (rate, x) in enumerate(turns)]
    steps = [(0, 1.93, 1), (0, 0.51, -1), (1, 1.95, 1), (1, 0.532, -1), (2, 1.52, 2), (2, 1.7, -1)]
    rows += [rn.Transition(r, {"x": x}, when=f"p == {p}") for p, r, x in [*steps, (3, 1.84, 2)]]
    event = rn.Overflow(condition="x >= 40 and p == 1", within=31000, start=[31, 3])
    result = rn.exact(rn.MarkovChain({"x": 45, "p": 3}, rows), event, 10)
    assert close(result.probability, "0.009406720645", 1e-9)


def test_a_range_far_wider_than_the_time_needs_is_truncated():
    def model(buffer):
        return tandem(8, 1, 4, buffer=[12, buffer]), rn.Overflow("loss", [1], within=1)

    # Blocking keeps the second station in the chain.
    wide, narrow = (
        rn.exact(Queues(**{**n.fields(), "when_full": "block"}), event)
        for n, event in map(model, (100_000, 40))
    )
    assert wide.details["states"] < 1000 and close(wide.probability, narrow.probability, 1e-15)


def test_a_truncated_range_is_deepened_until_it_reaches_the_target():
    """The only way leads through a = 60, far beyond where a usually gets."""
    transitions = [
        rn.Transition(1, {"a": 1}),
        rn.Transition(1, {"done": 1}, when="a >= 60"),
    ]
    chain = rn.MarkovChain({"a": 10_000, "done": 1}, transitions)
    result = rn.exact(chain, rn.Overflow(1, ["done"], within=2))
    assert close(result.probability, mpmath.gammainc(61, 0, 2, regularized=True), 1e-14)
