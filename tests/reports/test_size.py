import json
import math
from fractions import Fraction
from itertools import count

import finite_queue
import pytest
from support import close, tandem

import rarenet as rn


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
        ("single-node --vary servers", "has no servers"),
    ],
)
def test_what_cannot_be_varied(cli, flags, message):
    status, _, error = cli(f"size {flags} --below 1e-6")
    assert status == 2 and message in error
