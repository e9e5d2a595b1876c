"""Random networks that are unkind to estimators, and whose true value is cheap to compute.

`model` draws Jackson networks in a busy period. `case` draws those too, and networks with phases,
blocking, failures, regimes and stalls, on every horizon. The tests run a few of them, and
`benchmarks/unkind_study.py` runs them in full.
"""

import math
from typing import NamedTuple

import numpy as np

import rarenet as rn
from rarenet.analytic.formulas.product_form import ProductForm
from rarenet.analytic.problems.problem import Problem

MOST_STATES = 2500
MOST_MIXED_STATES = 4000
HORIZONS = ("busy-period", "within", "long-run")
_CAUSES = {"long-jobs": 0.35, "late-phase": 0.25, "regimes": 0.3, "failure": 0.1}  # of stalls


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


class Case(NamedTuple):
    """`solvable` is a small model with the same probability; as a rule, `model` itself."""

    kind: str
    model: tuple[rn.QueueingNetwork, rn.Overflow]
    solvable: tuple[rn.QueueingNetwork, rn.Overflow]

    @property
    def horizon(self):
        event = self.model[1]
        return HORIZONS[2 if event.long_run else event.within is not None]

    @property
    def spread(self):
        """The largest rate of an arrival, a phase, a failure, a repair or a switch, over the least.

        Chances of routing and of branching are not rates, so a rare one adds nothing here.
        """
        network = self.model[0]
        rates = [*network.failure, *network.repair, *np.ravel(network.switching)]
        for regime in network.regimes:
            rates += regime.arrival
            for law in regime.service:
                rates += law.phases().rates if hasattr(law, "phases") else [law]
        positive = [float(rate) for rate in rates if rate > 0]
        return max(positive) / min(positive)


def case(seed):
    """Of every ten seeds, two are Jackson networks, three mixed, four stalls, and one is large."""
    rng = np.random.default_rng([seed, 1956])
    slot = seed % 10
    if slot in (0, 5):
        jackson = model(seed)[:2]
        return Case("jackson", jackson, jackson)
    if slot == 9:
        kind, network, event = _stall(rng, "long-run", is_tied=rng.random() < 0.3)
        large = _built(*behind_fast_stations(rng, network, event, int(rng.integers(4, 8))))
        return Case(f"large:{kind}", large, _built(network, event))
    horizon = HORIZONS[rng.integers(3)]
    if slot in (1, 4, 7):
        kind, network, event = _mixed(rng, horizon)
    else:
        kind, network, event = _stall(rng, horizon, is_tied=slot in (3, 8))
    return Case(kind, _built(network, event), _built(network, event))


def _built(network, event):
    return rn.QueueingNetwork(**network), rn.Overflow(**event)


def short(number):
    return float(f"{number:.3g}")


def log_uniform(rng, low, high):
    return short(low * (high / low) ** rng.random())


def _generator(rates):
    """With the diagonal in exact numbers, so that each row sums to 0."""
    return [
        [f"-({' + '.join(map(str, row))})" if i == j else rate for j, rate in enumerate(row)]
        for i, row in enumerate(rates)
    ]


def _mixed(rng, horizon):
    """A line with finite buffers, perhaps with feedback, and at least one further feature."""
    while True:
        features, network, states = _mixed_network(rng)
        if features and states <= MOST_MIXED_STATES:
            return "+".join(sorted(features)), network, _mixed_event(rng, network, horizon)


def _mixed_network(rng):
    features = set()
    size = int(rng.choice([1, 2, 3], p=[0.15, 0.55, 0.3]))
    routing = np.diag([rng.choice([1, log_uniform(rng, 0.1, 1)]) for _ in range(size - 1)], 1)
    routing[-1, 0] = log_uniform(rng, 0.02, 0.4) * (rng.random() < 0.3)
    arrival = [1] + [log_uniform(rng, 0.05, 1) * (rng.random() < 0.25) for _ in range(size - 1)]
    flows = np.linalg.solve(np.eye(size) - routing.T, arrival)
    servers = rng.choice([1, 1, 1, 2, 3, 6], size).tolist()
    buffer = [count + int(rng.integers(2, 70 // size)) for count in servers]
    service = [short(x) for x in flows / servers / rng.uniform(0.1, 0.7, size)]
    network = {"arrival": arrival, "service": service, "routing": routing.tolist()}
    network |= {"servers": servers, "buffer": buffer}
    states = math.prod(room + 1 for room in buffer)
    for i in np.flatnonzero(rng.random(size) < 0.35):
        features.add("phases")
        service[i], phases = _law(rng, service[i])
        states *= math.comb(servers[i] + phases - 1, phases - 1)
    if size > 1 and rng.random() < 0.4:
        features.add("blocking")
        network["when_full"] = ["lose"] + ["block"] * (size - 1)
    if rng.random() < 0.35:
        features.add("failures")
        fails, repair = np.eye(size)[rng.integers(size)], log_uniform(rng, 0.1, 5)
        network["failure"] = (fails * short(repair * log_uniform(rng, 1e-5, 0.1))).tolist()
        network["repair"] = (fails * repair).tolist()
        states *= 2
    if rng.random() < 0.35:
        features.add("regimes")
        ending = log_uniform(rng, 0.1, 5)
        beginning = short(ending * log_uniform(rng, 1e-5, 0.3))
        burst = {"arrival": [log_uniform(rng, 1.5, 8), *arrival[1:]]}
        slow = {"service": [x if isinstance(x, str) else short(x / 5) for x in service]}
        network["switching"] = _generator([[0, beginning], [ending, 0]])
        network["regime"] = [
            {},
            burst if slow["service"] == service or rng.random() < 0.6 else slow,
        ]
        states *= 2
    return features, network, states


def _law(rng, rate):
    """A law whose mean is near 1 / rate, and its number of phases."""
    kind = rng.integers(3)
    if kind == 0:
        shape = int(rng.integers(2, 5))
        return f"erlang(shape={shape}, mean={short(1 / rate)})", shape
    share = log_uniform(rng, 1e-4, 0.3)
    rates = [short(1.2 * rate), short(rate * max(2 * share, log_uniform(rng, 0.01, 0.5)))]
    if kind == 1:
        return f"hyperexponential(shares=[1 - {share}, {share}], rates={rates})", 2
    return f"coxian(rates={rates}, proceed=[{share}])", 2


def _mixed_event(rng, network, horizon):
    size = len(network["buffer"])
    target = [int(rng.integers(size)) + 1] if rng.random() < 0.7 else list(range(1, size + 1))
    room = sum(network["buffer"][i - 1] for i in target)
    event = {"level": max(2, round(room * rng.uniform(0.6, 1))), "target": target}
    if (1 in target or "when_full" not in network) and rng.random() < 0.3:
        event["level"] = "loss"
    return event | _horizon(rng, horizon, log_uniform(rng, 3, 300))


def _horizon(rng, horizon, time):
    if horizon == "busy-period":
        return {"until": ["network-empty", "target-empty"][rng.integers(2)]}
    return {"within": time} if horizon == "within" else {"long_run": True}


def _stall(rng, horizon, is_tied):
    """A fast feeder stalls after one to three rare steps, and its backlog then floods the target.

    Jobs arrive at rate 1. The target reaches N by itself with a chance near `draining`**-N. It is
    flooded if the backlog reaches N (feeding - 1) / (feeding - draining) before the stall ends. The
    level is chosen from these two. If `is_tied`, the routes are about equally likely; otherwise the
    flood is 100 to 1e12 times as likely.
    """
    cause = str(rng.choice(list(_CAUSES), p=list(_CAUSES.values())))
    steps = 1 if cause == "failure" else int(rng.choice([2, 3], p=[0.6, 0.4]))
    question = _horizon(rng, horizon, time=None)
    level = 0
    while not 8 <= level <= 50:
        draining = log_uniform(rng, 2, 6)
        feeding = short(draining * rng.uniform(2, 4))
        pause = log_uniform(rng, 10, 100)  # the mean length of a stall
        chance = log_uniform(rng, 1e-14, 1e-5) ** (1 / steps)  # of each step
        odds = 10 ** (rng.uniform(-0.5, 0.5) if is_tied else rng.uniform(2, 12))
        factor = pause / 6 if horizon == "long-run" else 1 / 3  # of the odds, found by `exact`
        if cause == "long-jobs" and question.get("until") != "target-empty":
            factor *= (steps * pause) ** (steps - 1) / math.factorial(steps - 1)  # to overlap
        per_job = (feeding - 1) / (feeding - draining)
        growth = draining / (1 + 1 / pause) ** per_job  # of the odds, with each level
        if cause != "long-jobs" or chance * steps * pause < 0.1:
            level = math.ceil(math.log(odds / factor / chance**steps, growth))
    chance = short((odds / factor / growth**level) ** (1 / steps))
    backlog = level * per_job
    event = {"level": level, "target": [2], **question}
    if horizon == "within":
        event["within"] = short(backlog * rng.uniform(2, 5))

    network = {"arrival": [1, 0], "service": [feeding, draining], "routing": [[0, 1], [0, 0]]}
    network |= {"servers": [1, 1], "buffer": [round(backlog * rng.uniform(1.5, 2.5)), None]}
    if horizon == "long-run":
        network["buffer"][1] = level + int(rng.integers(6))
        if rng.random() < 0.3:
            event["level"], network["buffer"][1] = "loss", level
    network |= _stalling(cause, steps, chance, pause, network["service"])
    return f"{cause}-{steps}{'-tied' * is_tied}", network, event


def _stalling(cause, steps, chance, pause, service):
    """The keys of a feeder that stalls after so many steps, each of this chance."""
    feeding, draining = service
    ending = short(1 / pause)
    if cause == "long-jobs":
        rates = [feeding, short(ending / steps)]
        law = f"hyperexponential(shares=[1 - {chance}, {chance}], rates={rates})"
        return {"service": [law, draining], "servers": [steps, 1]}
    if cause == "late-phase":
        law = f"coxian(rates={[feeding] * steps + [ending]}, proceed={[chance] * steps})"
        return {"service": [law, draining]}
    if cause == "failure":
        return {"failure": [chance, 0], "repair": [ending, 0]}
    rates = np.diag([chance] * steps, 1)
    rates[1:, 0] = [1] * (steps - 1) + [ending]
    stalled = {"service": [0, draining]}
    return {"switching": _generator(rates.tolist()), "regime": [{}] * steps + [stalled]}


def behind_fast_stations(rng, network, event, count):
    """The same long-run value behind so many stations. Four make it too large to solve.

    A stable M/M/c station passes on a Poisson stream in the long run, by Burke's theorem. The
    feeder loses what finds it full, so nothing behind these stations acts on them.
    """
    servers = rng.choice([1, 1, 2, 3], count).tolist()
    front = {
        "service": [short(rng.uniform(2.5, 6) / c) for c in servers],
        "servers": servers,
        "buffer": [None] * count,
        "failure": [0] * count,
        "repair": [0] * count,
    }

    def widened(keys):
        return {key: front[key] + own if key in front else own for key, own in keys.items()}

    large = widened(network)
    large |= {"arrival": [1] + [0] * (count + 1), "routing": np.eye(count + 2, k=1).tolist()}
    if "regime" in network:
        large["regime"] = [widened(regime) for regime in network["regime"]]
    return large, event | {"target": [count + 2]}
