"""Random networks with the features of real systems that are unkind to estimators.

Each kind has a rare cause that a smooth importance function may pass over, or a second mode. The
tests run a few of them, and `benchmarks/unkind_study.py --systems` runs them in full.
"""

import warnings

import numpy as np
from unkind import HORIZONS, Case, log_uniform, short

import rarenet as rn


def _retries(rng):
    """In half, a retry first passes a front end, whose wasted work can sustain a storm."""
    servers, share = int(rng.choice([1, 2, 4, 12])), short(rng.uniform(0.5, 0.99))
    network = {
        "arrival": [short(servers * rng.uniform(0.3, 0.9)), 0],
        "service": [1, log_uniform(rng, 0.1, 5)],
        "servers": [servers, "inf"],
        "buffer": [servers + int(rng.integers(0, 12)), 60],
        "routing": {2: {1: 1}},
        "abandon": [log_uniform(rng, 0.01, 2), 0],
        "on_abandon": {1: {2: share}},
        "on_full": {1: {2: share}},
    }
    if rng.random() < 0.5:
        network["buffer"] = [servers + int(rng.integers(0, 4)), 30, int(rng.integers(2, 7))]
        network["arrival"] = [0, 0, network["arrival"][0]]
        network["service"].append(short(servers * rng.uniform(1.2, 4)))
        network |= {"servers": [servers, "inf", 1], "routing": {2: {3: 1}, 3: {1: 1}}}
        network["abandon"].append(0)
        network["on_full"][3] = {2: share}
    return network, {"level": int(rng.integers(12, network["buffer"][1])), "target": [2]}


def _patience(rng):
    """Many servers that may be overloaded, and a second station for those who give up."""
    servers = int(rng.choice([1, 3, 20, 80]))
    network = {
        "arrival": [short(servers * rng.uniform(0.4, 1.3)), 0],
        "service": [1, short(servers * rng.uniform(0.5, 3))],
        "servers": [servers, 1],
        "buffer": [servers + int(rng.integers(8, 40)), int(rng.integers(6, 20))],
        "abandon": [log_uniform(rng, 0.02, 5), 0],
        "on_abandon": {1: {2: short(rng.random())}},
    }
    events = [("loss", 1), ("loss", 2), ("abandonment", 1), (network["buffer"][1], 2)]
    level, target = events[rng.integers(4)]
    return network, {"level": level, "target": [target]}


def _batches(rng):
    """A rare batch is nearly as large as the level."""
    level, chance = int(rng.integers(12, 40)), log_uniform(rng, 1e-9, 1e-2)
    sizes = [f"1/2 - {chance}", "1/2", *[0] * int(rng.integers(level // 4, level)), chance]
    network = {
        "arrival": [1, 0],
        "service": [short(rng.uniform(3, 12)), short(rng.uniform(3, 12))],
        "routing": {1: {2: 1}},
        "buffer": [level + 5, level],
        "batch": [sizes if rng.random() < 0.8 else 2, 1],
    }
    events = [(level, [1, 2]), (level, [1]), (level // 2, [2]), ("loss", [1, 2])]
    level, target = events[rng.integers(4)]
    return network, {"level": level, "target": target}


def _overflow(rng):
    """Three loss stations, each of which takes the overflow of the last."""
    servers = rng.integers(3, 13, 3).tolist()
    network = {
        "arrival": [short(servers[0] * rng.uniform(0.2, 0.9)), 0, log_uniform(rng, 1e-3, 0.3)],
        "service": [1, log_uniform(rng, 0.1, 3), log_uniform(rng, 0.1, 3)],
        "servers": servers,
        "buffer": servers,
        "on_full": {1: {2: 1}, 2: {3: 1}},
        "batch": [int(rng.choice([1, 1, 2])), 1, 1],
    }
    return network, {"level": "loss", "target": [3]}


def _holding(rng):
    """A rarely visited, slow station holds the servers of the first."""
    servers = int(rng.choice([1, 2, 3]))
    network = {
        "arrival": [1, 0, 0],
        "service": [short(rng.uniform(2, 6) / servers), log_uniform(rng, 0.02, 3), 3],
        "servers": [servers, int(rng.integers(1, 3)), 1],
        "buffer": [int(rng.integers(10, 30)), int(rng.integers(2, 4)), int(rng.integers(2, 6))],
        "when_full": "hold",
        "routing": {1: {2: log_uniform(rng, 1e-5, 0.02), 3: 0.7}, 2: {3: 0.5}},
    }
    if rng.random() < 0.3:
        network["service"][0] = f"erlang(shape=2, mean={short(1 / network['service'][0])})"
    level = "loss" if rng.random() < 0.5 else network["buffer"][0] - 2
    return network, {"level": level, "target": [1]}


def _classes(rng):
    """One class may be rare and slow, so that a single job of it stalls the other."""
    servers, is_rare = int(rng.choice([1, 1, 2])), rng.random() < 0.5
    slow = log_uniform(rng, 0.03, 0.5) if is_rare else short(rng.uniform(2, 6))
    usual = {"name": "usual", "arrival": [servers], "service": [short(rng.uniform(3, 8))]}
    load = log_uniform(rng, 1e-7, 1e-2) if is_rare else rng.uniform(0.1, 0.4)
    other = {"name": "other", "arrival": [short(servers * slow * load)], "service": [slow]}
    network = {
        "servers": [servers],
        "buffer": [int(rng.integers(14, 36))],
        "discipline": str(rng.choice(["priority", "preemptive", "sharing"])),
        "classes": [usual, other][:: int(rng.choice([1, -1]))],
    }
    if network["discipline"] != "sharing" and rng.random() < 0.3:
        network["abandon"] = [log_uniform(rng, 0.003, 0.3)]
    level = "loss" if rng.random() < 0.4 else network["buffer"][0] - 3
    return network, {"level": level, "classes": ["usual"] if rng.random() < 0.7 else None}


def _closed(rng):
    """A fleet whose workshop may break down, or wait for a rare and slow part."""
    jobs, parts = int(rng.integers(12, 45)), log_uniform(rng, 1e-4, 0.4)
    network = {
        "service": [short(rng.uniform(0.1, 0.6) / jobs), 1, short(parts * rng.uniform(1, 4))],
        "servers": ["inf", int(rng.integers(1, 3)), 1],
        "routing": {1: {2: 1}, 2: {1: f"1 - {parts}", 3: parts}, 3: {2: 1}},
        "population": [jobs, 0, 0],
    }
    if rng.random() < 0.4:
        network |= {"failure": [0, log_uniform(rng, 1e-7, 1e-2), 0], "repair": [0, 0.05, 0]}
    level = int(jobs * rng.uniform(0.4, 0.9))
    return network, {"level": level, "target": [2, 3] if rng.random() < 0.6 else [2]}


KINDS = [_retries, _patience, _batches, _overflow, _holding, _classes, _closed]


class SystemCase(Case):
    @property
    def spread(self):
        """The largest rate of an arrival, a service, a failure or a repair, over the least."""
        network = self.model[0]
        rates = [*network.failure, *network.repair]
        for own in network.job_classes:
            for law in own.regimes[0].service:
                rates += law.phases().rates if hasattr(law, "phases") else [law]
            rates += own.regimes[0].arrival
        positive = [float(rate) for rate in rates if rate > 0]
        return max(positive) / min(positive)


def case(seed):
    rng = np.random.default_rng([seed, 1957])
    kind = KINDS[seed % len(KINDS)]
    network, event = kind(rng)
    horizon = HORIZONS[rng.integers(3)]
    if horizon == "busy-period" and (kind is _closed or rng.random() < 0.3):
        event["until"] = "target-empty"
    elif horizon == "within":
        event["within"] = log_uniform(rng, 5, 1000)
    event["long_run"] = horizon == "long-run"
    with warnings.catch_warnings(action="ignore"):
        model = rn.QueueingNetwork(**network), rn.Overflow(**event)
    return SystemCase(kind.__name__.strip("_"), model, model)
