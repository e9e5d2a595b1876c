"""Ordinary models that are hard on a solver: stiff, long, wide, or with many servers and phases."""

from itertools import product

import numpy as np

import rarenet as rn
from rarenet.analytic.models.kinds import Model

Queues = rn.QueueingNetwork
LOSS = rn.Overflow("loss", long_run=True)
_MONTH = 2_592_000  # seconds


def outages() -> Model:
    """Ten servers that are down for a minute, about once a month."""
    failure, repair = [f"1/{_MONTH}"], ["1/60"]
    network = Queues([12], [5], servers=[10], buffer=[5000], failure=failure, repair=repair)
    return network, rn.Overflow("loss", within=_MONTH)


def ward() -> Model:
    return Queues([20], ["erlang(shape=4, mean=5)"], servers=[140], buffer=[140]), LOSS


def pools(arrival: int, search: str = "1000/15") -> Queues:
    """Seven thread pools, with rates for each second."""
    return Queues(
        stations=["gateway", "auth", "app", "cache", "db", "search", "render"],
        arrival=[arrival, 0, 0, 0, 0, 0, 0],
        service=["1000/2", "1000/4", "1000/25", "1000/1.5", "1000/12", search, "1000/8"],
        servers=[32, 32, 200, 16, 32, 24, 64],
        buffer=[96, 96, 300, 48, 82, 72, 128],
        routing={
            "gateway": {"auth": 1},
            "auth": {"app": 0.98},
            "app": {"cache": 0.8, "search": 0.2},
            "cache": {"db": 0.4, "render": 0.6},
            "db": {"render": 1},
            "search": {"render": 1},
        },
    )


def pools_with_phases() -> Model:
    search = "hyperexponential(shares=[0.8, 0.2], rates=[106.67, 26.67])"
    return pools(5750, search), rn.Overflow("loss", ["search"], long_run=True)


def _sources(count: int, on: object, off: object) -> np.ndarray:
    """The generator of the number of those that are on."""
    counts = np.arange(1, count + 1).astype(object)
    rates = np.diag(on * counts[::-1], 1) + np.diag(off * counts, -1)
    return rates - np.diag(rates.sum(axis=1))


def switch() -> Model:
    """A port with nearly constant service, and eight sources that turn on and off."""
    switching = [[f"{x}/560" for x in row] for row in _sources(8, 3, 7)]
    regimes = [{"arrival": [f"{on}/4"]} for on in range(9)]
    service = ["erlang(shape=20, mean=1)"]
    return Queues(None, service, buffer=[500], switching=switching, regime=regimes), LOSS


def hospital() -> Model:
    network = Queues(
        stations=["ed", "icu", "ward"],
        arrival=[60, 0, 0],
        service=[6, "1/4", "1/5"],
        servers=[25, 12, 60],
        buffer=[25, 12, 60],
        when_full="block",
        routing={"ed": {"icu": 0.025, "ward": 0.12}, "icu": {"ward": 0.8}},
    )
    return network, rn.Overflow(72, ["icu", "ward"], within=90, start="stationary")


def slow_third() -> Model:
    routing = [[0, 1, 0], [0, 0, 2e-5], [0, 0, 0]]
    return Queues([2, 0, 0], [9, 11, 4e-5], routing), rn.Overflow(16)


def behind_six() -> Model:
    """Two servers that now and then both stall on a long job, behind six plain stations."""
    stalling = "hyperexponential(shares=[0.9999, 0.0001], rates=[6, 0.05])"
    network = Queues(
        arrival=[1] + [0] * 7,
        service=[3, 3.5, 4, 4.5, 5, 5.5, stalling, 3],
        routing=np.eye(8, k=1, dtype=int),
        servers=[1] * 6 + [2, 1],
        buffer=["inf"] * 6 + [100, 45],
    )
    return network, rn.Overflow(40, [8], long_run=True)


def bursts(level: int) -> Model:
    regimes = [{"arrival": [0.5]}, {"arrival": [3]}]
    return Queues(None, [2], switching=[[-1, 1], [2, -2]], regime=regimes), rn.Overflow(level)


def one_symbol() -> Model:
    """A tandem whose busy period has 152 states below the level."""
    return Queues([1, 0], ["mu", 3], [[0, 1], [0, 0]], parameters={"mu": 2}), rn.Overflow(17)


def on_off_sources() -> Model:
    """The buffer of Kroese and Nicola (1999): two kinds of five sources, and breakdowns."""
    switching = np.zeros((1, 1), int)
    for part in (_sources(5, 3, 2), _sources(5, 1, 4), _sources(1, 4, 3)):
        own = np.kron(np.eye(len(switching), dtype=int), part)
        switching = np.kron(switching, np.eye(len(part), dtype=int)) + own
    regimes = [
        {"arrival": [3 * light + 6 * heavy], "service": [100 * is_up]}
        for light, heavy, is_up in product(range(6), range(6), range(2))
    ]
    network = Queues(switching=switching.tolist(), regime=regimes, start_regime=3)
    return network, rn.Overflow(80, start=[1])
