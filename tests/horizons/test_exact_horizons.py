"""Exact values of a loss, of a span of time and of the long run."""

import dense
import mpmath
import numpy as np
import pytest
from support import HORIZONS, close, random_network, random_target, tandem

import rarenet as rn
from rarenet.analytic.exact.chains import steppers, uniformisation

Queues = rn.QueueingNetwork
FEEDBACK = rn.load("feedback")[0]


def small_model(seed, cell):
    rng = np.random.default_rng(seed)
    network = random_network(rng, size=2, loads=(0.3, 1.5), servers=2)
    network = network.with_buffers({0: int(rng.integers(2, 4)), 1: int(rng.integers(2, 4))})
    return network, rn.Overflow(target=random_target(rng, 2), **dense.CELLS[cell])


@pytest.mark.parametrize("name", HORIZONS)
def test_reference_values(name):
    case = HORIZONS[name]
    assert close(rn.exact(*rn.load(case["model"]), 9).probability, case["probability"], 2e-9)


@pytest.mark.parametrize("cell", dense.CELLS)
def test_every_cell_in_every_kind_of_number(cell):
    for seed, digits in enumerate([9, 22, 45]):
        model = small_model(seed, cell)
        truth = dense.probability(*model, digits)
        assert close(rn.exact(*model, digits).probability, truth, 10.0**-digits)


def test_a_long_horizon_costs_no_more_steps(monkeypatch):
    steps = []
    advance = steppers.Doubles.advance
    monkeypatch.setattr(steppers.Doubles, "advance", lambda x, n: steps.append(n) or advance(x, n))
    assert rn.exact(FEEDBACK, rn.Overflow(20, within=10**12), 4).text() == "0.9955"
    rn.exact(FEEDBACK, rn.Overflow(20, within=1e200), 4)
    assert sum(steps) < 3000


@pytest.mark.parametrize("start", ["empty", "stationary"])
@pytest.mark.parametrize("time", [3, 10**9])
def test_pairs_of_doubles_keep_twenty_digits_over_several_blocks(monkeypatch, start, time):
    model = tandem(1, 7, 6, buffer=[10, 12]), rn.Overflow("loss", start=start, within=time)
    truth = rn.exact(*model, 32).probability  # in MPFR
    monkeypatch.delattr(steppers.Wide, "advance")
    monkeypatch.delattr(steppers.Multiple, "advance")
    result = rn.exact(*model, 20)
    assert result.details["states"] > 128 and close(result.probability, truth, 1e-20)


def test_a_value_too_small_for_pairs_keeps_its_digits():
    """In so short a time, the first 12 moves must all be arrivals."""
    soon = rn.exact(Queues([1], [2]), rn.Overflow(12, within=1e-22), 20).probability
    with mpmath.workdps(30):
        assert close(soon, mpmath.mpf(10) ** -264 / mpmath.factorial(12), 1e-20)


def test_far_below_the_smallest_double():
    queue = Queues([1], [10**4])
    with mpmath.workdps(60):
        load = mpmath.mpf(10) ** -4
        # The mean time to the level is that of an exponential, but for a few units of time.
        mean = sum((load**-k - load) / (1 - load) for k in range(100))
        assert close(rn.exact(queue, rn.Overflow(100, within=1e20)).value, 1e20 / mean, 1e-14)
        lost = (1 - load) * load**100 / (1 - load**101)
        event = rn.Overflow("loss", long_run=True)
        assert close(rn.exact(queue.with_buffers({0: 100}), event, 30).value, lost, 1e-30)
        # In so short a time, the first 100 moves must all be arrivals.
        soon = rn.exact(Queues([1], [2]), rn.Overflow(100, within=1e-20)).value
        assert close(soon, mpmath.mpf(10) ** -2000 / mpmath.factorial(100), 1e-14)


@pytest.mark.parametrize(
    "event",
    [
        {"level": 12},
        {"level": 14, "weights": [1, 3, 2]},
        {"level": 7, "target": [[1, 2], [3]]},
        {"level": 2, "target": [3]},
    ],
)
def test_the_product_form_against_the_chain(event):
    network = tandem(1, 9, 1, 8, servers=[1, "inf", 2])
    event = rn.Overflow(**event, long_run=True)
    closed, chain = (rn.exact(network, event, 8, solver=name) for name in ("auto", "full"))
    assert closed.details["solver"] == "product-form" and close(closed.value, chain.value, 1e-8)


def test_unbounded_feeders_are_cut_deep_enough():
    """The target is an M/M/1/K queue, by Burke's theorem, or behind a feeder that never rests."""
    loss = rn.Overflow("loss", long_run=True)
    truth = (1 - 0.25) * 0.25**30 / (1 - 0.25**31)
    assert close(rn.exact(tandem(1, 1.1, 4, buffer=["inf", 30]), loss, 12).value, truth, 1e-12)
    event = rn.Overflow(6, [2], start=[40, 0], within=50)
    alone = rn.exact(Queues([1], [4]), rn.Overflow(6, within=50)).value
    assert close(rn.exact(tandem(30, 1, 4), event, 10).value, alone, 1e-10)
    event = rn.Overflow(5, [2], within=30)
    roomy = rn.exact(tandem(1, 2, 3, buffer=[90, "inf"]), event).value
    assert close(rn.exact(tandem(1, 2, 3), event).value, roomy, 1e-14)


@pytest.mark.parametrize("event", [{"within": 1e9}, {"long_run": True}])
def test_rates_a_million_apart(event):
    network = Queues([1e3, 1e-6], [5e3, 1e-3], [[0, 1e-9], [0.5, 0]], buffer=[2, 3])
    event = rn.Overflow("loss", [2], **event)
    assert close(rn.exact(network, event).value, dense.probability(network, event), 1e-14)


def test_unlike_buffers_share_one_loss_event():
    network = Queues([1, 1], [2, 9], buffer=[7, 2])
    apart = [rn.exact(network, rn.Overflow("loss", [i], within=5)).value for i in (1, 2)]
    either = rn.exact(network, rn.Overflow("loss", within=5)).value
    assert close(either, 1 - (1 - apart[0]) * (1 - apart[1]), 1e-13)


@pytest.mark.parametrize(
    ("network", "why"),
    [
        (tandem(1, 2, 1), "station 2 has load 1 and no limit"),
        (tandem(3, 4, 2, buffer=[5, "inf"]), "even after the losses before it"),
        (tandem(1, 2, 0.5, buffer=[3, "inf"]), "station 2 has a load of at least 1.866"),
    ],
)
@pytest.mark.parametrize("verb", [rn.exact, rn.estimate, rn.check, rn.derive, rn.export])
def test_an_unstable_network_has_no_long_run(network, why, verb):
    with pytest.raises(rn.NotApplicable, match=f"unstable.*{why}"):
        verb(network, rn.Overflow(2, [1], long_run=True))


def test_losses_can_make_a_network_stable():
    network = tandem(3, 3, 2, buffer=[1, "inf"])  # half of the jobs are lost
    assert close(rn.exact(network, rn.Overflow(1, [2], long_run=True), 10).value, 0.75, 1e-10)
    with pytest.raises(rn.NotApplicable, match="unstable"):
        rn.exact(tandem(3, 3, 1.5, buffer=[1, "inf"]), rn.Overflow(1, start="stationary", within=1))


def test_a_hazard_that_would_take_too_long_is_refused_at_once(monkeypatch):
    """No factorisation gives so many digits."""
    monkeypatch.delattr(steppers.Multiple, "advance")
    centre = Queues([9900], [1], servers=[10_000], buffer=[22_000])
    with pytest.raises(rn.TooLarge, match="Fewer digits"):
        rn.exact(centre, rn.Overflow("loss", within=100), 30)


def test_an_overload_too_long_to_step_through_is_refused_at_once(monkeypatch):
    monkeypatch.delattr(uniformisation._Sum, "bounds")
    with pytest.raises(rn.TooLarge, match="steps to converge") as refusal:
        rn.exact(Queues([3], [1]), rn.Overflow(10**6, within=10**15))
    assert "Fewer digits" not in str(refusal.value)  # in doubles it is too long as well


def test_many_phases_at_a_high_level_are_refused_without_counting_the_states(monkeypatch):
    cumsum = np.cumsum

    def short_cumsum(values, *arguments, **options):
        assert len(values) < 10**6
        return cumsum(values, *arguments, **options)

    monkeypatch.setattr(np, "cumsum", short_cumsum)
    network = Queues([1800], ["erlang(shape=200, mean=1)"], servers=[2000])
    for level in (2100, 10**7):
        with pytest.raises(rn.TooLarge, match=r"about \d\.\de29\d states"):
            rn.exact(network, rn.Overflow(level, within=10))


def test_the_tail_of_four_stations_against_plain_convolution():
    network = tandem(3, 1, 2, 4, 9, servers=["inf", 4, 2, 1])
    weights = [1, 2, 3, 2]
    law = np.ones(1)
    for service, servers, weight in zip([1, 2, 4, 9], network.servers, weights):
        own = np.cumprod([1, *(3 / service / np.minimum(np.arange(1, 200), servers))])
        law = np.convolve(law, np.kron(own / own.sum(), np.eye(weight)[0]))
    event = rn.Overflow(61, weights=weights, long_run=True)
    assert close(rn.exact(network, event).value, law[61:].sum(), 1e-12)
