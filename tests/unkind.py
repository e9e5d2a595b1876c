"""Random networks that are unkind to estimators, and small enough to solve exactly.

The tests run a few of them, and `benchmarks/unkind_study.py` runs them in full.
"""

import math

import numpy as np

import rarenet as rn
from rarenet.analytic.formulas.product_form import ProductForm
from rarenet.analytic.process.problem import Problem

MOST_STATES = 2500


def model(seed):
    """A network and an event, and the names of their unkind features."""
    rng = np.random.default_rng([seed, 2011])
    while True:
        features = set()
        try:
            network = _network(rng, features)
            event = _event(rng, network, features)
            if _states(network, event) <= MOST_STATES:
                _require_valid(network, event)
                return network, event, sorted(features)
        except rn.InputError:
            continue


def _require_valid(network, event):
    problem = Problem.of(network, event)
    if problem.question.start is None:
        ProductForm(problem)


def _network(rng, features):
    size = int(rng.choice([1, 2, 3, 4], p=[0.1, 0.45, 0.3, 0.15]))
    routing = rng.random((size, size)) * (rng.random((size, size)) < 0.3)
    routing += np.diag(rng.random(size - 1) < 0.7, 1)
    routing *= rng.uniform(0.4, 0.99, (size, 1)) / routing.sum(axis=1, keepdims=True).clip(1)
    arrival = rng.uniform(0.2, 1, size) * (rng.random(size) < 0.5)
    arrival[0] = 1
    if size > 1 and rng.random() < 0.35:
        features.add("a rarely visited station")
        rare, rarity = rng.integers(1, size), 10 ** -rng.uniform(2, 6)
        arrival[rare] *= rarity
        routing[:, rare] *= rarity
    flows = np.linalg.solve(np.eye(size) - routing.T, arrival)
    loads = rng.uniform(0.05, 0.85, size)
    servers = np.ones(size, int)
    if rng.random() < 0.3:
        features.add("many servers")
        servers[rng.integers(size)] = rng.integers(4, 41)
    if rng.random() < 0.15:
        features.add("an overloaded station")
        loads[rng.integers(size)] = rng.uniform(1, 3)
    if size > 1 and rng.random() < 0.1:
        features.add("a very fast station")
        loads[rng.integers(size)] = 10 ** -rng.uniform(2, 6)
    buffer = [None] * size
    if rng.random() < 0.45:
        features.add("finite buffers")
        buffer = [
            count + int(rng.integers(25)) if rng.random() < 0.7 else None for count in servers
        ]
    service = np.where(flows > 0, flows, 1) / servers / loads
    return rn.JacksonNetwork(
        _rounded(arrival), _rounded(service), _rounded(routing), servers=servers, buffer=buffer
    )


def _rounded(values):
    return np.vectorize(lambda x: float(f"{x:.3g}"))(values)


def _event(rng, network, features):
    size = network.size
    target = sorted(int(i) + 1 for i in rng.choice(size, rng.integers(1, size + 1), replace=False))
    servers = max(network.servers[i - 1] for i in target)
    level = int(rng.integers(4, 26))
    if servers > 1:
        level = int(rng.integers(2, 3 * servers + 10))
    if level <= servers:
        features.add("a level below the servers")
    if len(target) > 1 and rng.random() < 0.35:
        features.add("a union")
        target = [[station] for station in target]
    weights = rng.integers(1, 4, size).tolist() if rng.random() < 0.15 else None
    until = "target-empty" if rng.random() < 0.4 else "network-empty"
    starts = ["empty", "empty", rng.integers(0, 3, size).tolist()]
    starts += ["stationary"] * (until == "target-empty")
    return rn.Overflow(level, target, until, starts[rng.integers(len(starts))], weights)


def _states(network, event):
    """Roughly. `exact` cuts an unbounded station outside the target at some dozens of jobs."""
    summed = [i - 1 for i in event.target[0]] if len(event.target) == 1 else []
    watched = {i - 1 for group in event.target for i in group}
    sides = [
        min(room or math.inf, event.level if i in watched else math.inf, 40 + network.servers[i])
        for i, room in enumerate(network.buffer)
        if i not in summed
    ]
    return math.prod(sides) * math.comb(event.level + len(summed), len(summed))
