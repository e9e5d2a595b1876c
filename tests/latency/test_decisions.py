"""Headroom, staff and the cheapest mix against M/M/c/K in fractions, and a search of all mixes."""

import itertools
from fractions import Fraction

import finite_queue
import pytest
from scipy import stats
from support import close

import rarenet as rn

LOSS = rn.Overflow("loss", long_run=True)


def waits_longer(arrival, service, servers, places, wait):
    """Of the admitted jobs. The k-th in line waits for k services."""
    seen = finite_queue.law(arrival, service, servers, places)[:-1]
    ends = float(servers * service * wait)
    late = sum(float(x) * stats.poisson.cdf(k, ends) for k, x in enumerate(seen[servers:]))
    return late / float(sum(seen))


def desk(arrival=4, **keys):
    return rn.QueueingNetwork([arrival], ["1/3.5"], stations=["desk"], time_unit="min", **keys)


@pytest.mark.parametrize("room", [None, 3, 10])
def test_staff_for_a_wait(room):
    network = desk(buffer=[room and room + 1])
    shares = {
        c: waits_longer(4, Fraction(2, 7), c, c + (room or 400), Fraction(1, 3))
        for c in range(10, 20)
    }
    found = rn.size(network, below=0.2, wait="20s")
    assert found.value == min(c for c, share in shares.items() if share <= 0.2)
    assert close(found.probability, shares[found.value], 1e-8) and found.certain
    assert room or found.value == 18


@pytest.mark.parametrize("arrival", [1, 40])
def test_the_headroom_of_the_arrivals(arrival):
    found = rn.size(desk(arrival, servers=[18], buffer=[25]), LOSS, 1e-6, vary="desk.arrival")
    at, above = (
        finite_queue.loss(Fraction(found.value * x), Fraction(2, 7), 18, 25) for x in (1, 1.000002)
    )
    assert at <= 1e-6 < above and found.is_largest


def test_the_least_rate_of_service_for_a_latency():
    """In M/M/1 the latency is exponential, with the rate of service less that of the arrivals."""
    found = rn.size(rn.QueueingNetwork([2], [1]), rn.Overflow(latency=5), 1e-9, vary="1.service")
    assert close(found.value, 2 + stats.expon.isf(1e-9) / 5, 2e-6) and not found.is_largest


def test_a_parameter_that_sets_counts_is_whole(cli, tmp_path):
    keys = 'arrival = [4]\nservice = [1]\nservers = ["2*n"]\nbuffer = ["2*n+5"]'
    (tmp_path / "m.toml").write_text(f"[parameters]\nn = 3\n[network]\n{keys}")
    least = next(n for n in range(1, 20) if finite_queue.loss(4, 1, 2 * n, 2 * n + 5) <= 1e-6)
    said = cli("size m.toml --level loss --long-run --below 1e-6 --vary n")[1]
    assert said.startswith(f"{least} is the smallest n")


def test_a_goal_that_is_met_everywhere_or_only_by_losses_is_said_to_be():
    network, event = rn.QueueingNetwork([3], [1], buffer=[5]), rn.Overflow(latency=8)
    with pytest.raises(rn.InputError, match="met at every value"):
        rn.size(network, event, 0.05, vary="1.arrival")
    assert "loses jobs" in rn.size(network, event, 0.02, vary="1.arrival").warnings[0]


@pytest.mark.parametrize("costs", [(5, 1), (1, 1), (1, 4), (30, 1)])
def test_the_cheapest_servers_and_buffer(costs):
    mixes = [(c, k) for c in range(1, 16) for k in range(c, 60)]
    enough = [x for x in mixes if finite_queue.loss(3, 1, *x) <= 1e-4]
    network = rn.QueueingNetwork([3], [1], servers=[2], buffer=[6])
    found = rn.size(network, LOSS, 1e-4, vary=["1.servers", "1.buffer"], cost=costs)
    assert tuple(found.mix.values()) in enough and found.certain
    assert found.value == min(costs[0] * c + costs[1] * k for c, k in enough)


def test_the_cheapest_mix_of_a_network():
    def loop(servers, first, second):
        routing = [[0, 0.7], [0.2, 0]]
        return rn.QueueingNetwork([1, 0], [2, 3], routing, None, [servers, 1], [first, second])

    mixes = [x for x in itertools.product((1, 2, 3), range(1, 9), range(1, 7)) if x[0] <= x[1]]
    mixes.sort(key=lambda x: 3 * x[0] + x[1] + 2 * x[2])
    best = next(x for x in mixes if rn.exact(loop(*x), LOSS, 6).probability <= 0.03)
    keys = ["1.servers", "1.buffer", "2.buffer"]
    found = rn.size(loop(1, 2, 2), LOSS, 0.03, vary=keys, cost=[3, 1, 2])
    assert found.value == 3 * best[0] + best[1] + 2 * best[2]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--vary cpu.arrival,cpu.servers --cost 1,1", "whole numbers"),
        ("--vary cpu.servers,disk.servers --cost 1", "cost"),
        ("--vary nobody.servers", "nobody"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(flags, said, cli):
    status, _, errors = cli(f"size feedback --below 1e-9 {flags}")
    assert status == 2 and said in errors


def test_the_report_names_the_station_that_adds_most(cli, tmp_path):
    network = rn.QueueingNetwork([1, 0], [6, 2], [[0, 1], [0, 0]], stations=["quick", "<slow>"])
    rn.save("line.toml", network, rn.Overflow(latency=8))
    status, *_ = cli("check line.toml --below 1e-3 --rel-error 0.05 --seed 1 --report r.html")
    assert status == 0
    assert "Station &lt;slow&gt; adds most" in (tmp_path / "r.html").read_text("utf-8")
