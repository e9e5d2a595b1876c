"""Random networks with every feature of real systems, and their chains, built afresh.

Unlike the package, this follows each server, and moves one job at a time by the rules of the
manual.
"""

import copy
import math
from collections import Counter, defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

import rarenet as rn

MOST_STATES = 700
FEATURES = ("abandon", "on_full", "batch", "hold", "closed", "classes", "phases", "others")
_RATE_KEYS = ("arrival", "service", "abandon")


class Station(NamedTuple):
    """A server is (class, phase, the station that its job is held for, or -1). Under "preemptive"
    and "sharing", only held jobs are listed with servers."""

    servers: tuple
    waiting: tuple

    @property
    def jobs(self):
        return len(self.servers) + sum(self.waiting)

    def of_class(self, k):
        return self.waiting[k] + sum(server[0] == k for server in self.servers)


def put(items, i, value):
    return (*items[:i], value, *items[i + 1 :])


def shares(rng, size, allowed, total):
    """A row in tenths, over some of the allowed places."""
    row = [0] * size
    for j in rng.choice(allowed, total) if len(allowed) else ():
        row[j] += 1
    return [f"{x}/10" for x in row]


def numbers(entries):
    return [numbers(x) for x in entries] if isinstance(entries, list) else float(Fraction(entries))


def random_network(rng, has):
    size = int(rng.integers(2 if has["closed"] or has["hold"] else 1, 4))
    everywhere = list(range(size))
    servers = rng.choice([1, 1, 2], size).tolist()
    network = {"servers": servers, "buffer": [c + int(rng.integers(3)) for c in servers]}
    network["when_full"] = ["lose"] * size
    if has["hold"]:
        network["when_full"] = ["lose", *rng.choice(["hold"] * 4 + ["block"], size - 1).tolist()]
    tables = [{"name": name} for name in "ab"] if has["classes"] else [network]
    for own in tables:
        own["service"] = rng.integers(1, 6, size).tolist()
        own["routing"] = []
        for i in everywhere:
            allowed = [j for j in everywhere if j >= i or j == 0 or not has["hold"]]
            total = 10 if has["closed"] else int(rng.integers(2, 9))
            own["routing"].append(shares(rng, size, [*allowed, *[(i + 1) % size] * 2], total))
        if has["closed"]:
            own["population"] = [1] * size if len(tables) == 1 else [0] * size
            own["population"][tables.index(own)] = 1
        else:
            own["arrival"] = (rng.integers(0, 2, size) + np.eye(size, dtype=int)[0]).tolist()
        if has["abandon"]:
            own["abandon"] = [f"{x}/2" for x in rng.integers(0, 4, size)]
            totals = [10] * size if has["closed"] else rng.choice([0, 6, 10], size)
            own["on_abandon"] = [
                shares(rng, size, everywhere[: 1 + i], n) for i, n in enumerate(totals)
            ]
        if has["on_full"] or has["closed"]:
            totals = [10] * size if has["closed"] else rng.choice([5, 10], size)
            order = everywhere if has["closed"] else rng.permutation(size).tolist()
            before = [order[: order.index(i)] for i in everywhere]
            own["on_full"] = [shares(rng, size, x, n) for x, n in zip(before, totals)]
        if has["batch"] and not has["closed"]:
            own["batch"] = [[["1/2", "1/5", "3/10"], 2, 1][k] for k in rng.integers(3, size=size)]
    if has["closed"]:
        network["buffer"][0] = 4
        network["on_full"] = None
    if has["classes"]:
        network["class"] = tables
        network["discipline"] = rng.choice(["priority", "preemptive", "sharing"], size).tolist()
    elif has["phases"]:
        for i in np.flatnonzero(rng.random(size) < 0.7):
            network["service"][i] = f"coxian(rates=[{rng.integers(3, 9)}, 4], proceed=[0.5])"
    if has["others"]:
        fails = np.eye(size)[rng.integers(size)] * (rng.random() < 0.6)
        network |= {"failure": (0.25 * fails).tolist(), "repair": (1.5 * fails).tolist()}
        if not (fails.any() or has["closed"]):
            network["switching"] = [[-0.5, 0.5], [2, -2]]
            tables[0]["regime"] = [{}, {"arrival": rng.integers(0, 4, size).tolist()}]
    if has["closed"] and not has["classes"]:
        before = [everywhere[:i] for i in everywhere]
        network["on_full"] = [shares(rng, size, x, 10) for x in before]
    return network


def random_system(seed):
    """Each seed has two features for certain, and any other by chance."""
    rng = np.random.default_rng([seed, 36])
    certain = {FEATURES[seed % 6], FEATURES[seed // 6 % 8]}
    while True:
        has = {x: x in certain or rng.random() < (0.1 if x == "closed" else 0.45) for x in FEATURES}
        try:
            system = System(random_network(rng, has))
            system.model({"level": 1, "long_run": True})
            if len(system.chain[0]) > 4:
                return system
        except (rn.InputError, OverflowError):
            continue


class System:
    """`network` is the table of a model file. Every buffer is finite."""

    def __init__(self, network):
        self.network = network
        self.size = len(network["servers"])
        self.classes = network.get("class", [network])
        self.is_closed = "population" in self.classes[0]
        self._chain = None

    def model(self, event):
        return rn.load({"network": self.network, "event": event})

    def scaled(self, key, factor):
        """With the rate of this key of an elasticity multiplied."""
        network = copy.deepcopy(self.network)
        station, _, field = key.partition("[")[0].partition(".")
        own = network["class"]["ab".index(key[-2])] if "[" in key else network
        if key == "switching":
            network[key] = (factor * np.array(network[key])).tolist()
        for table in [own, *own.get("regime", ())] if field else ():
            if field == "service" and isinstance(table.get(field, [0] * 3)[int(station) - 1], str):
                network["speed"] = put((1,) * self.size, int(station) - 1, factor)
            elif field in table:
                table[field][int(station) - 1] = factor * numbers(table[field][int(station) - 1])
        return System(network)

    def entry(self, k, key, i, default=0, regime=0):
        own = self.classes[k]
        table = own | own.get("regime", [{}] * 2)[regime]
        return numbers(table[key][i]) if table.get(key) else default

    def law(self, k, i):
        """The rate of each phase, and the chance to go on from it."""
        service = self.classes[k]["service"][i]
        if not isinstance(service, str):
            return [(service, 0)]
        speed = self.network.get("speed", [1] * self.size)[i]
        return [(speed * int(service[14]), 0.5), (speed * 4, 0)]

    def discipline(self, i):
        return self.network.get("discipline", ["priority"] * self.size)[i]

    def seated(self, i, station):
        """Idle servers take the first classes that wait."""
        servers, waiting = list(station.servers), list(station.waiting)
        while (
            self.discipline(i) == "priority"
            and len(servers) < self.network["servers"][i]
            and any(waiting)
        ):
            k = int(np.flatnonzero(waiting)[0])
            waiting[k] -= 1
            servers.append((k, 0, -1))
        return Station(tuple(sorted(servers)), tuple(waiting))

    def changed(self, stations, i, k, jobs=0, without=None, server=None):
        servers = list(stations[i].servers) + ([server] if server else [])
        if without:
            servers.remove(without)
        waiting = put(stations[i].waiting, k, stations[i].waiting[k] + jobs)
        return put(stations, i, self.seated(i, Station(tuple(servers), waiting)))

    def is_full(self, stations, i):
        return stations[i].jobs >= self.network["buffer"][i]

    def offered(self, stations, i, k):
        """(chance, stations, what happened) when a job that cannot be held comes to station i."""
        if not self.is_full(stations, i):
            yield 1, self.changed(stations, i, k, +1), [("admitted", i, k)]
            return
        row = self.entry(k, "on_full", i, [0])
        yield round(1 - sum(row), 12), stations, [("lost", i, k)]
        for j in np.flatnonzero(row):
            for chance, after, seen in self.offered(stations, j, k):
                yield row[j] * chance, after, [("diverted", i, k), *seen]

    def released(self, stations, j):
        held = [(i, x) for i, own in enumerate(stations) for x in own.servers if x[2] == j]
        if not held or self.is_full(stations, j):
            yield 1, stations, []
            return
        for i, server in held:
            moved = self.changed(self.changed(stations, i, 0, without=server), j, server[0], +1)
            for chance, after, seen in self.released(moved, i):
                yield chance / len(held), after, [("admitted", j, server[0]), *seen]

    def leaving(self, stations, i, k, j):
        """A job that has left station i goes to j, or out."""
        for chance, after, seen in (
            [(1, stations, [])] if j is None else self.offered(stations, j, k)
        ):
            for share, last, more in self.released(after, i):
                yield chance * share, last, seen + more

    def working(self, i, station):
        """(speed, class, server) of the services that go on; and by class, the jobs that wait."""
        if self.discipline(i) == "priority":
            return [(1, x[0], x) for x in station.servers if x[2] < 0], station.waiting
        free = self.network["servers"][i] - len(station.servers)
        if self.discipline(i) == "sharing":
            speed = min(1, free / max(sum(station.waiting), 1))
            return [(n * speed, k, None) for k, n in enumerate(station.waiting) if n], [0, 0]
        served = np.diff(np.minimum(np.cumsum([0, *station.waiting]), free))
        return [(n, k, None) for k, n in enumerate(served) if n], station.waiting - served

    def services(self, stations, i, k, server):
        phase = server[1] if server else 0
        rate, onward = self.law(k, i)[phase]
        if onward:
            yield rate * onward, self.changed(stations, i, k, 0, server, (k, phase + 1, -1)), []
        row, jobs = self.entry(k, "routing", i), 0 if server else -1
        for j, share in [*enumerate(row), (None, round(1 - sum(row), 12))]:
            rule = (
                self.network["when_full"][j]
                if j not in (None, i) and self.is_full(stations, j)
                else "lose"
            )
            ways = []
            if rule == "hold":
                ways = [(1, self.changed(stations, i, k, jobs, server, (k, 0, j)), [])]
            elif rule == "lose":
                ways = self.leaving(self.changed(stations, i, k, jobs, server), i, k, j)
            for chance, after, seen in ways:
                yield rate * (1 - onward) * share * chance, after, [("served", i, k), *seen]

    def arrivals(self, stations, i, k):
        batch = self.entry(k, "batch", i, 1)
        sizes = dict(enumerate(batch, 1)) if isinstance(batch, list) else {int(batch): 1}
        ways = [(1, stations, [])]
        for size in range(1, max(sizes) + 1):
            ways = [
                (chance * share, last, [*seen, *more, ("arrived", i, k)])
                for chance, after, seen in ways
                for share, last, more in self.offered(after, i, k)
                if share
            ]
            yield from ((sizes.get(size, 0) * chance, *rest) for chance, *rest in ways)

    def moves(self, state):
        """(rate, next state, what happened)."""
        stations, broken, regime = state
        for i, station in enumerate(stations):
            working, waiting = self.working(i, station)
            found = []
            for speed, k, server in () if broken[i] else working:
                found.append((speed, self.services(stations, i, k, server)))
            for k in range(len(self.classes)):
                found.append(
                    (self.entry(k, "arrival", i, 0, regime), self.arrivals(stations, i, k))
                )
                row = self.entry(k, "on_abandon", i, [0])
                for j, share in [*enumerate(row), (None, round(1 - sum(row), 12))] * bool(
                    waiting[k]
                ):
                    ways = self.leaving(self.changed(stations, i, k, -1), i, k, j)
                    ways = [(x, after, [("abandoned", i, k), *seen]) for x, after, seen in ways]
                    found.append((share * waiting[k] * self.entry(k, "abandon", i), ways))
            for rate, ways in found:
                yield from ((rate * x, (after, broken, regime), seen) for x, after, seen in ways)
            flip = self.network.get("repair" if broken[i] else "failure", [0] * self.size)[i]
            yield flip, (stations, put(broken, i, not broken[i]), regime), []
        for other, rate in enumerate(self.network.get("switching", [[0]])[regime]):
            yield max(rate, 0), (stations, broken, other), []

    @property
    def chain(self):
        """The states, of which the first is the start, and (from, to, rate, what happened)."""
        if self._chain is None:
            jobs = [
                [int(self.entry(k, "population", i)) for k in range(len(self.classes))]
                for i in range(self.size)
            ]
            start = tuple(self.seated(i, Station((), tuple(own))) for i, own in enumerate(jobs))
            states, moves = [(start, (False,) * self.size, 0)], []
            places = {states[0]: 0}
            for state in states:
                for rate, after, seen in (move for move in self.moves(state) if move[0]):
                    if places.setdefault(after, len(states)) == len(states):
                        states.append(after)
                    moves.append((places[state], places[after], rate, seen))
                if len(states) > MOST_STATES:
                    raise OverflowError
            self._chain = states, moves
        return self._chain

    def long_run(self):
        """The stationary law, and the rate of all that can happen."""
        states, moves = self.chain
        balance = np.zeros((len(states), len(states)))
        for source, destination, rate, _ in moves:
            balance[destination, source] += rate
            balance[source, source] -= rate
        balance[0] = 1
        law, rates = np.linalg.solve(balance, np.eye(len(states))[0]), defaultdict(float)
        for source, _, rate, seen in moves:
            for what, count in Counter(seen).items():
                rates[what] += count * rate * law[source]
        return law, rates

    def jobs(self, stations, classes):
        """In each state."""
        return np.array(
            [sum(x[0][i].of_class(k) for i in stations for k in classes) for x in self.chain[0]]
        )

    def probability(
        self, level, target, classes=None, start=None, within=None, long_run=False, until=None
    ):
        """The target is a list of stations, from 1. NaN if the start is at the level."""
        states, moves = self.chain
        target, everyone = [i - 1 for i in target], range(len(self.classes))
        classes = ["ab".index(name) for name in classes] if classes else everyone
        name = {"loss": "lost", "abandonment": "abandoned"}.get(level)
        counted = {(name, i, k) for i in target for k in classes}
        is_high = self.jobs(target, classes) >= (math.inf if name else level)
        first, rates = self.long_run() if long_run or start else (np.eye(len(states))[0], {})
        if long_run:
            arriving = sum(
                x for (what, _, k), x in rates.items() if what == "arrived" and k in classes
            )
            return (
                sum(rates[x] for x in counted) / (arriving or math.nan) if name else first @ is_high
            )
        if is_high[0] and not start:
            return math.nan
        watched = self.jobs(target, classes) if until else self.jobs(range(self.size), everyone)
        generator = np.zeros((len(states) + 1, len(states) + 1))
        for source, destination, rate, seen in moves:
            generator[source, source] -= rate
            if is_high[source] or is_high[destination] or counted.intersection(seen):
                generator[source, -1] += rate
            elif within or watched[destination] or not watched[source]:
                generator[source, destination] += rate
        if within:
            return first @ np.where(is_high, 1, expm(within * generator)[:-1, -1])
        return first @ np.linalg.lstsq(-generator[:-1, :-1], generator[:-1, -1])[0]

    def events(self):
        """One of each kind and horizon. Some may be impossible."""
        everywhere = list(range(1, self.size + 1))
        last = {"classes": ["b"]} if len(self.classes) > 1 else {}
        high = {
            "level": int(self.jobs([self.size - 1], [len(self.classes) - 1]).max()),
            "target": [self.size],
            **last,
        }
        total = {"level": sum(self.network["buffer"]) - 1, "target": everywhere}
        events = [
            high | {"until": "target-empty"},
            high | {"within": 1.5},
            high | {"long_run": True},
        ]
        events += [high | {"start": "stationary", "within": 1}]
        for level, own in (("loss", last), ("abandonment", {})):
            counted = {"level": level, "target": everywhere, **own}
            events += [counted | {"within": 2}, counted | {"start": "stationary", "within": 1}]
            events += [] if self.is_closed else [counted, counted | {"long_run": True}]
        return events if self.is_closed else [*events, total]

    def measures(self, i, classes):
        """Those of `steady`, for these classes at a station."""
        law, rates = self.long_run()
        names = ("served", "admitted", "lost", "abandoned", "diverted")
        served, admitted, *shares = (sum(rates[x, i, k] for k in classes) for x in names)
        offered = admitted + shares[0] + shares[2]
        keys = ("loss_probability", "abandon_probability", "diverted_probability")
        found = {key: offered and rate / offered for key, rate in zip(keys, shares)}
        return found | {"throughput": served, "mean_jobs": law @ self.jobs([i], classes)}
