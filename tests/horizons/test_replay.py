"""`replay`, and the web shop, whose stations are M/M/c/K queues but for losses of 1e-10."""

import json
import math
from fractions import Fraction
from pathlib import Path

import finite_queue
import pytest
from support import WEB_SHOP, agrees, close, tandem

import rarenet as rn

LOOP = rn.QueueingNetwork([1, 0], [2, 2.5], [[0, 1], [0.1, 0]], buffer=[25, 20])
# Its second station is flooded from the first, whose buffer is then often in the way.
FLOODED = tandem(1, 2, 3, buffer=[16, 22])
SHOP = {  # the flow, the service, the servers and the places
    "gateway": (100, 400, 1, 50),
    "web": (100, 40, 4, 60),
    "auth": (30, 50, 1, 45),
    "app": (Fraction("98.5"), 25, 6, 70),
    "cache": (Fraction("59.1"), 200, 1, 30),
    "db": (Fraction("41.37"), Fraction("31.25"), 2, 52),
    "disk": (Fraction("20.685"), 40, 1, 35),
}


@pytest.mark.parametrize(
    ("network", "event"),
    [
        (LOOP, {"level": "loss", "long_run": True}),
        (LOOP, {"level": "loss", "target": [2], "within": 10**7}),
        (LOOP, {"level": "loss", "within": 10**6, "start": "stationary"}),
        (LOOP, {"level": 32, "long_run": True, "weights": [1, 2]}),
        (FLOODED, {"level": "loss", "target": [2], "long_run": True}),
        (FLOODED, {"level": 18, "within": 10**6}),
        (tandem(20, 1, 50, servers=[30, 1], buffer=[70, 18]), {"level": "loss", "long_run": True}),
    ],
)
def test_against_exact(network, event):
    event = rn.Overflow(**event)
    result = rn.estimate(network, event, "replay", rel_error=0.02, seed=1)
    assert agrees(result, rn.exact(network, event, 6).probability) and not result.warnings


def test_the_feeders_buffer_matters_in_that_case():
    event = rn.Overflow("loss", [2], long_run=True)
    assert rn.exact(FLOODED, event, 6).probability < 0.7 * finite_queue.loss(1, 3, 1, 22)


@pytest.mark.parametrize(
    ("network", "event", "why"),
    [
        (tandem(1, 2, 3, buffer=[5, 20]), {"long_run": True}, "so common"),
        (tandem(2, 1, buffer=[9]), {"long_run": True}, "not below 1"),
        (LOOP, {"within": 20}, "too short"),
        (LOOP, {}, "for a time"),
    ],
)
def test_where_it_does_not_apply(network, event, why):
    with pytest.raises(rn.NotApplicable, match=why):
        rn.estimate(network, rn.Overflow("loss", **event), "replay")


@pytest.fixture
def shop(cli):
    Path("shop.csv").write_text(WEB_SHOP, "utf-8")

    def run(verb, flags=""):
        status, text, error = cli(f"{verb} shop.csv {flags} --seed 1 --json")
        assert status == 0 and "unit of time is the second" in error and "warning" not in error
        return json.loads(text)

    return run


def within_a_day(queues):
    return -math.expm1(-86_400 * sum(finite_queue.first_loss_rate(*queue) for queue in queues))


def test_the_values_of_the_web_shop(shop):
    lost = sum(queue[0] * finite_queue.loss(*queue) for queue in SHOP.values()) / 100
    assert close(lost, "1.035e-10", 1e-3) and close(within_a_day(SHOP.values()), "3.208e-4", 1e-3)
    for flags, truth in {"--within 1d": within_a_day(SHOP.values()), "--long-run": lost}.items():
        (result,) = shop("estimate", f"--level loss {flags}")["results"]
        assert close(result["probability"], truth, 4 * result["relative_error"])
        assert result["relative_error"] < 0.011
    for station in shop("steady", "--rel-error 0.02")["stations"]:
        queue = SHOP[station["name"]]
        assert close(station["mean_jobs"], finite_queue.mean_jobs(*queue), 1e-7)
        assert close(station["loss_probability"], finite_queue.loss(*queue), 0.08)


def test_the_elasticities_and_a_size_of_the_web_shop(shop):
    found = shop("sensitivity", "--level loss --within 1d")
    step = Fraction(1, 10**6)
    for name, (flow, service, *rest) in SHOP.items():
        faster = SHOP | {name: (flow, service * (1 + step), *rest)}
        truth = math.log(within_a_day(faster.values()) / within_a_day(SHOP.values())) / step
        key = f"{name}.service"
        assert abs(found["elasticities"][key] - truth) < 4 * found["errors"][key] < 1
    places = shop("size", "--level loss --within 1d --target db --below 1e-6")["value"]
    fewer, enough = (within_a_day([(*SHOP["db"][:3], n)]) for n in (places - 1, places))
    assert fewer > 1e-6 > enough
