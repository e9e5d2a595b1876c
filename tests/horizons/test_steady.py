import json
import math
from fractions import Fraction

import ciw
import numpy as np
import pytest
from support import close, tandem

import rarenet as rn

Queues = rn.QueueingNetwork
KEYS = [
    "throughput",
    "utilisation",
    "mean_jobs",
    "mean_time",
    "loss_probability",
    "wait_probability",
]
SHOP = Queues(
    [2, 0.5, 0],
    [3, 1, 2.5],
    [[0.1, 0.4, 0.4], [0, 0, 0.8], [0.1, 0, 0]],
    servers=[1, 2, 1],
    buffer=[4, 3, 5],
)


@pytest.mark.parametrize(("arrival", "servers", "room"), [(3, 2, 3), (25, 30, 200), (9, 2, 40)])
def test_a_finite_queue_in_fractions(arrival, servers, room):
    weights = [Fraction(1)]
    for jobs in range(1, room + 1):
        weights.append(weights[-1] * arrival / (4 * min(jobs, servers)))
    law = [weight / sum(weights) for weight in weights]
    admitted = arrival * (1 - law[-1])
    jobs = sum(n * chance for n, chance in enumerate(law))
    ended = [math.exp(-2 * servers) * (2 * servers) ** k / math.factorial(k) for k in range(171)]
    waits = sum(law[n] * sum(ended[: n - servers + 1]) for n in range(servers, room))
    truth = [
        admitted,
        admitted / 4 / servers,
        jobs,
        jobs / admitted,
        law[-1],
        waits / (1 - law[-1]),
    ]
    found = rn.steady(Queues([arrival], [4], servers=[servers], buffer=[room]), wait=0.5)
    assert found.method == "exact"
    for key, value in zip(KEYS, truth):
        assert close(getattr(found.stations[0], key), value, 1e-11), key


def test_the_product_form_against_the_balance_equations():
    network = Queues([1, 0], [2, 1], [[0.25, 0.5], [0.1, 0]], servers=[2, "inf"])
    closed = rn.steady(network, wait=1)
    solved = rn.steady(network.with_buffers({0: 60}), wait=1)
    assert (closed.method, solved.method) == ("product-form", "exact")
    assert closed.stations[1].utilisation is None and closed.stations[1].wait_probability == 0
    for key in set(KEYS) - {"loss_probability"}:
        assert close(getattr(closed.stations[0], key), getattr(solved.stations[0], key), 1e-11)


def test_a_system_that_is_too_large_is_simulated():
    simulated = rn.steady(SHOP, wait=0.5, max_memory=1e-6, seed=1, rel_error=0.002)
    assert simulated.method == "simulation" and simulated.complete and not simulated.warnings
    for ours, truth in zip(simulated.stations, rn.steady(SHOP, wait=0.5).stations):
        for key in KEYS:
            low, high = ours.intervals[key]
            assert abs(getattr(ours, key) - getattr(truth, key)) < high - low < 0.06 * high, key


def test_losses_that_simulation_cannot_see_are_found_apart():
    found = rn.steady(tandem(1, 4, 4, buffer=[30, 2]), method="simulation", seed=1)
    low, high = found.stations[0].intervals["loss_probability"]
    assert not found.warnings and abs((low + high) / 2 - 0.75 / 4**30) < high - low < 0.05 * high


def test_losses_that_nothing_can_find_are_a_warning():
    line = tandem(1, *["erlang(shape=3, mean=0.25)"] * 5, buffer=[2, 2, 2, 2, 30])
    found = rn.steady(line, method="simulation", seed=1)
    assert found.warnings == ("At station 5, losses were too rare to be measured.",)
    assert "none seen" in repr(found) and not found.complete


def test_ciw_agrees():
    """In Ciw a job that finds a later station full is blocked, so only the first is finite."""
    simulated = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(3), None],
        service_distributions=[ciw.dists.Exponential(2), ciw.dists.Exponential(4)],
        routing=[[0.0, 0.8], [0.0, 0.0]],
        number_of_servers=[2, 1],
        queue_capacities=[2, float("inf")],
    )
    runs = []
    for seed in range(12):
        ciw.seed(seed)
        simulation = ciw.Simulation(simulated)
        simulation.simulate_until_max_time(900)
        records = [x for x in simulation.get_all_records() if x.arrival_date > 30]
        first, second = ([x for x in records if x.node == node] for node in (1, 2))
        lost = np.mean([x.record_type == "rejection" for x in first])
        times = np.mean([x.waiting_time + x.service_time for x in second])
        runs.append(
            [lost, len(second) / 870, times, np.mean([x.waiting_time > 0.3 for x in second])]
        )
    network = Queues([3, 0], [2, 4], [[0, 0.8], [0, 0]], servers=[2, 1], buffer=[4, "inf"])
    first, second = rn.steady(network, wait=0.3).stations
    ours = [first.loss_probability, second.throughput, second.mean_time, second.wait_probability]
    errors = np.std(runs, axis=0, ddof=1) / math.sqrt(len(runs))
    assert (errors < 0.03 * np.array(ours, float)).all()
    assert (abs(np.mean(runs, axis=0) - np.array(ours, float)) < 4 * errors).all()


def test_the_command(cli):
    rn.save("shop.toml", Queues([1, 0], [2, 2], stations=["till", "unused"]))
    found = json.loads(cli("steady shop.toml --wait 1 --json")[1])
    till, unused = found["stations"]
    assert list(till) == ["name", *KEYS] and (till["loss_probability"], till["mean_time"]) == (
        "0",
        1,
    )
    assert close(till["wait_probability"], 0.5 / math.e, 1e-9)
    assert (unused["throughput"], unused["mean_time"]) == (0, None)
    assert "wait_probability" not in cli("steady shop.toml --csv")[1]
    assert "by the product form" in cli("steady shop.toml")[1]
    rn.save("full.toml", Queues([2], [2]))
    for command, words in [
        ("full.toml", "unstable"),
        ("shop.toml --wait -1", "wait"),
        ("single-node", "fluid"),
    ]:
        status, _, error = cli(f"steady {command}")
        assert status == 2 and words in error


def test_a_station_that_only_blocks_has_no_loss_to_measure():
    line = tandem(2, 3, 3, 3, buffer=[2, 2, 2], when_full="block")
    found = rn.steady(line, method="simulation", seed=1)
    assert found.complete and not found.warnings and "none seen" not in repr(found)
    first, *others = found.stations
    assert [station.loss_probability for station in others] == [0, 0]
    low, high = first.intervals["loss_probability"]
    assert abs(first.loss_probability - rn.steady(line).stations[0].loss_probability) < high - low


def test_values_that_may_be_wrong_are_not_complete(cli, monkeypatch):
    monkeypatch.setattr(
        "rarenet.reports.studies.steady_simulation.overlooked_sojourn", lambda *_: "saw no failure"
    )
    rn.save("shop.toml", SHOP)
    status, text, error = cli("steady shop.toml --method simulation --seed 1 --json")
    assert (status, json.loads(text)["complete"]) == (1, False) and "may be wrong" in error
