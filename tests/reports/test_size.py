import csv
import json
import math
from fractions import Fraction
from itertools import count

import finite_queue
import mpmath
import pytest
from support import close, tandem

import rarenet as rn
from rarenet.reports.studies.sizing import probing
from rarenet.reports.studies.sizing.level_search import LevelSearch
from rarenet.simulate.chains import guided


def test_feedback_below_1e_50(cli):
    status, text, _ = cli("size feedback --below 1e-50 --json")
    assert (status, json.loads(text)["level"]) == (0, 92)


@pytest.mark.parametrize("below", ["0.5", "1/1023", "1e-9", "1e-400"])
def test_a_single_queue(below):
    """The probability is 1/(2**N - 1), and busy periods start at the rate 1/2."""
    found = rn.size(tandem(1, 2), below=below)
    inverse = {"0.5": 2, "1/1023": 1023, "1e-9": 10**9, "1e-400": 10**400}[below]
    assert found.certain and found.level == math.ceil(math.log2(inverse + 1))
    assert close(found.mean_time_between_overflows, 2 * (2**found.level - 1), 1e-9)


def test_a_critical_queue_has_a_size_but_no_mean_time():
    found = rn.size(tandem(1, 1), below=1e-3)
    assert (found.level, found.mean_time_between_overflows) == (1000, None)


def test_an_overloaded_queue_has_none():
    with pytest.raises(rn.InputError, match="overloaded"):
        rn.size(tandem(2, 1), below=1e-3)


def test_a_large_network_is_simulated_and_a_straddle_is_reported():
    network = tandem(1, *[3] * 10)
    found = rn.size(network, below=1e-20, seed=1)
    above, at = (rn.estimate(network, rn.Overflow(found.level - k), seed=2) for k in (1, 0))
    assert above.probability > 1e-20 > at.probability and found.certain
    tight = rn.size(network, below=float(found.probability), seed=1, rel_error=0.05)
    assert not tight.certain and "straddles" in tight.warnings[0]


@pytest.mark.parametrize("below", ["1e-2", "1e-12"])
@pytest.mark.parametrize("arrival", [3, 90])
def test_servers_and_buffers_of_one_queue_in_fractions(arrival, below):
    network = rn.QueueingNetwork([arrival], [2], servers=[50], buffer=[54])
    event = rn.Overflow("loss", long_run=True)

    def least(queue):
        return next(
            n for n in count(1) if finite_queue.loss(arrival, 2, *queue(n)) <= Fraction(below)
        )

    found = rn.size(network, event, below, vary="servers")
    assert (found.vary, found.level, found.value) == (
        "servers",
        "loss",
        least(lambda n: (n, n + 4)),
    )
    assert rn.size(network, event, below, vary="buffer").value == least(lambda n: (50, n))


def test_servers_for_a_level(cli):
    """With 3 servers it is unstable, and with any number the jobs are at least Poisson."""
    rn.save("queue.toml", rn.QueueingNetwork([3], [1]))
    command = "size queue.toml --vary servers --level 14 --long-run --json --below"
    least = next(n for n in count(4) if sum(finite_queue.law(3, 1, n, 300)[14:]) < 1e-4)
    record = json.loads(cli(f"{command} 1e-4")[1])
    assert (record["vary"], record["value"], record["level"]) == ("servers", least, 14)
    assert record["mean_time_between_overflows"] is None
    status, text, error = cli(f"{command} 0.9")
    assert json.loads(text)["value"] == 4 and "unstable" in error
    status, _, error = cli(f"{command} 1e-6")
    assert status == 2 and "even if no job ever waits there, the probability is 3.4" in error


@pytest.mark.parametrize("horizon", [{}, {"within": 50}, {"long_run": True}])
def test_all_target_stations_get_the_servers(horizon):
    def line(servers):
        laws = ["erlang(shape=2, mean=0.8)", 2]
        return tandem(1, *laws, servers=[servers] * 2, buffer=[servers + 2, servers + 1])

    event = rn.Overflow("loss", **horizon)
    found = rn.size(line(1), event, 1e-4, vary="servers").value
    fewer, enough = (rn.exact(line(n), event).probability for n in (found - 1, found))
    assert fewer > 1e-4 >= enough


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("feedback --vary buffer --level 20", "--level loss"),
        ("feedback --vary level --level loss", "finds the level itself"),
        ("feedback --vary speed", "is not known"),
        ("feedback --keep-buffer", "--vary servers"),
        ("single-node --vary servers", "has no servers"),
    ],
)
def test_what_cannot_be_varied(cli, flags, message):
    status, _, error = cli(f"size {flags} --below 1e-6")
    assert status == 2 and message in error


def test_the_answer_names_the_buffer_and_a_flag_keeps_it(cli):
    """A call centre with 220 lines, of which 40 are left to wait on."""
    centre = rn.QueueingNetwork([38], ["2/9"], servers=[180], buffer=[220], stations=["agents"])
    rn.save("centre.toml", centre)
    command = "size centre.toml --level loss --long-run --vary servers --below 1e-4"
    status, text, _ = cli(command)
    assert status == 0 and text.startswith("192 ") and "a buffer of 232 at agents" in text
    (row,) = csv.DictReader(cli(f"{command} --csv")[1].splitlines())
    assert (row["value"], row["agents.buffer"]) == ("192", "232")
    kept = json.loads(cli(f"{command} --keep-buffer --json")[1])
    assert (kept["value"], kept["buffers"], kept["certain"]) == (202, {"agents": 220}, True)
    fewer, enough = (finite_queue.loss(38, Fraction(2, 9), n, 220) for n in (201, 202))
    assert fewer > 1e-4 >= enough


def test_servers_cannot_end_the_losses_of_a_buffer_that_is_kept():
    """With a server at each of its 3 places, Erlang's formula gives 1/16."""
    queue, event = rn.QueueingNetwork([1], [1], buffer=[3]), rn.Overflow("loss", long_run=True)
    assert rn.size(queue, event, 0.07, vary="servers", keep_buffer=True).value == 3
    with pytest.raises(rn.InputError, match=r"probability is 0\.0625\. Raise the buffer"):
        rn.size(queue, event, 0.06, vary="servers", keep_buffer=True)


@pytest.fixture
def simulated_past_20(monkeypatch):
    """A queue with P = 1/(2**N - 1). More memory solves it up to a level that the test chooses."""

    def arrange(factor, solvable, **doubts):
        def exact(network, event, digits, max_memory, **_):
            if event.level > (20 if max_memory <= 0.25 else solvable):
                raise rn.TooLarge("too large")
            return rn.exact(network, event, digits)

        def estimate(network, event, method="auto", **_):
            value = mpmath.mpf(factor(event.level)) / (2**event.level - 1)
            errors = {"relative_error": 0.003, "interval": (0.994 * value, 1.006 * value)}
            return rn.Result("guided", value, event.level, **errors, **doubts)

        monkeypatch.setattr("rarenet.reports.studies.sizing.probing.exact", exact)
        monkeypatch.setattr("rarenet.reports.studies.sizing.probing.estimate", estimate)
        monkeypatch.setattr(LevelSearch, "first_guess", lambda search: 9)
        return tandem(1, 2)

    return arrange


@pytest.mark.parametrize(
    "factor",
    [lambda n: 1e-56, lambda n: 1e-56 if n > 20 else 1, lambda n: 0.3, lambda n: 3],
    ids=["far-too-low", "right-while-solvable", "too-low", "too-high"],
)
def test_a_wrong_simulation_does_not_decide_the_answer(simulated_past_20, factor):
    found = rn.size(simulated_past_20(factor, solvable=40), below=1e-9)
    assert (found.value, found.certain) == (30, True)
    assert close(found.probability, 1 / (2**30 - 1), 1e-9)
    with pytest.raises(rn.TooLarge, match="simulation is wrong: at level"):
        rn.size(simulated_past_20(factor, solvable=24), below=1e-9)


def test_a_right_simulation_passes_the_audit(simulated_past_20):
    found = rn.size(simulated_past_20(lambda n: 1.005, solvable=20), below=1e-9)
    assert (found.value, found.certain, found.warnings) == (30, True, ())


def test_an_answer_that_rests_on_a_doubtful_estimate_is_not_certain(cli, simulated_past_20):
    doubts = {"complete": False, "warnings": ("The estimate may be too low.",)}
    rn.save("queue.toml", simulated_past_20(lambda n: 1, solvable=20, **doubts))
    status, text, error = cli("size queue.toml --below 1e-9 --json")
    assert (status, json.loads(text)["certain"]) == (1, False) and "too low" in error


def test_a_value_that_is_estimated_again_is_not_fitted_again(monkeypatch):
    def too_large(*_, **__):
        raise rn.TooLarge("too large")

    fitted, asked, fit, estimate = [], [], guided.fit, probing.estimate
    monkeypatch.setattr(probing, "exact", too_large)
    monkeypatch.setattr(
        guided, "fit", lambda x, *more: fitted.append(x.query.level) or fit(x, *more)
    )
    monkeypatch.setattr(
        probing, "estimate", lambda *x, **more: asked.append(x[1].level) or estimate(*x, **more)
    )
    network, event = rn.load("breakdowns")
    found = rn.size(network, event, below=1e-13, seed=1)
    above, below = (rn.exact(network, rn.Overflow(n)).value for n in (found.value - 1, found.value))
    assert above > 1e-13 > below and asked.count(found.value) > 1 == fitted.count(found.value)


@pytest.mark.parametrize("kind", ["buffer", "level", "condition"])
def test_an_overload_gets_only_so_far_in_a_time(kind):
    """Up to about 0.2 T the probability is all but 1, which is no limit."""
    time, below = 8000, 1e-6
    models = {
        "buffer": (tandem(1.2, 1, buffer=[10]), rn.Overflow("loss", within=time)),
        "level": (tandem(1.2, 1), rn.Overflow(10, within=time)),
        "condition": (tandem(1.2, 1), rn.Overflow(10, condition="x1 >= N", within=time)),
    }
    level = rn.size(*models[kind], below=below).value + (kind == "buffer")
    near = rn.exact(tandem(1.2, 1), rn.Overflow(10, within=time), 6, levels=[level - 1, level])
    assert near[0].probability > below >= near[1].probability and level > 0.2 * time


def test_no_level_is_tried_that_the_arrivals_cannot_reach():
    queue = rn.QueueingNetwork([1], [20], buffer=[10], failure=[1e-6], repair=[1e-5])
    found = rn.size(queue, rn.Overflow("loss", within=1000), below=1e-6)
    assert found.value == 1046 and min(x.probability for x in found.results) > 1e-30
