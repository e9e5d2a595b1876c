"""Random models with a measure, and their moments by dense matrices, apart from rarenet's own."""

from typing import NamedTuple

import numpy as np

import rarenet as rn


class Case(NamedTuple):
    """`moves(state)` yields each rate, changed rate and next state. `end` gives 1, 0 or None."""

    model: tuple
    start: tuple
    moves: object
    end: object


class Dense:
    def __init__(self, case):
        self.states, self.edges = [case.start], []
        for k, state in enumerate(self.states):
            moves = [move for move in case.moves(state) if move[2] != state and any(move[:2])]
            true, changed = (sum(move[i] for move in moves) for i in (0, 1))
            for rate, other, after in moves:
                end = case.end(state, after) if rate else 0
                if end is None and after not in self.states:
                    self.states.append(after)
                following = self.states.index(after) if end is None else None
                self.edges.append((k, following, end, rate / true, other / changed))

    def system(self, weight):
        matrix, right = np.zeros((len(self.states),) * 2), np.zeros(len(self.states))
        for k, following, end, p, q in self.edges:
            if end is None:
                matrix[k, following] += weight(p, q)
            elif end:
                right[k] += weight(p, q)
        return matrix, right

    def moments(self, order):
        """From each state; all infinite if the spectral radius says so."""
        matrix, right = self.system(lambda p, q: p**order / q ** (order - 1))
        if np.abs(np.linalg.eigvals(matrix)).max() >= 1:
            return np.full(len(right), np.inf)
        return np.linalg.solve(np.eye(len(right)) - matrix, right)

    @property
    def values(self):
        matrix, right = self.system(lambda p, q: q)
        steps = np.linalg.solve(np.eye(len(right)) - matrix, np.ones(len(right)))[0]
        chance = self.moments(1)[0]
        return chance, self.moments(2)[0] / chance**2 - 1, steps

    def splitting(self, stage, factor):
        """The relative variance and the steps, by a recursion down the highest stage."""
        chances, (matrix, right) = self.moments(1), self.system(lambda p, q: p)
        stages = np.array([max(stage(state), 0) for state in self.states])
        second, steps = np.zeros((2, len(stages)))  # of one particle that has just set its record
        for highest in sorted(set(stages), reverse=True):
            inside, copies = stages <= highest, float(factor) ** (stages - highest)
            exits = matrix[np.ix_(inside, ~inside)]
            visits = np.linalg.inv(np.eye(inside.sum()) - matrix[np.ix_(inside, inside)])
            squares = (second + (copies - 1) * chances**2) / copies
            second[inside] = visits @ (right[inside] + exits @ squares[~inside])
            steps[inside] = visits @ (1 + exits @ (copies * steps)[~inside])
        return second[0] / chances[0] ** 2 - 1, steps[0]


def rounded(rng, low, high, size=None):
    return np.round(rng.uniform(low, high, size), 2).tolist()


def random_chain(seed, importance=None):
    """Two variables, with jumps of two, a reset, and rates and a measure that read the state."""
    rng = np.random.default_rng(seed)
    level, top = int(rng.integers(5, 10)), int(rng.integers(2, 5))
    r, tilts = rounded(rng, 0.3, 1.5, 6), rounded(rng, 0.45, 1.8, 6)
    rules = {
        "one": (f"{r[0]}*(1 + b/4)", "1", "0"),
        "two": (f"{r[1]}/5", "2", "0"),
        "down": (f"{r[2]}*3*min(a, 2)", "-1", "0"),
        "pass": (f"{r[3]}*a*b/(a + b)", "-1", "1"),
        "fill": (f"{r[4]}", "0", "1"),
        "clear": (f"{r[5]}", "0", "-b"),
    }
    rates = {name: f"{x}*({rule[0]})" for (name, rule), x in zip(rules.items(), tilts)}
    rates["one"] = f"{2 * tilts[0]} if b > 0 else {tilts[1]}"
    rates["pass"] = f"{tilts[3]}"  # which adds a move where b is 0
    if importance is None and seed % 2:
        importance = f"{1 + 2 * tilts[0]}**a*(1 + {tilts[1]}*b) + {tilts[2]}*N"
    measure = rn.Measure(importance) if importance else rn.Measure(rates=rates)
    transitions = [
        rn.Transition(x, {"a": i, "b": j}, name=name) for name, (x, i, j) in rules.items()
    ]
    chain = rn.MarkovChain({"a": "inf", "b": top}, transitions, measure=measure)

    def value(text, state):
        return eval(text, {"a": state[0], "b": state[1], "N": level})

    def moves(state):
        for name, (text, *change) in rules.items():
            after = tuple(x + value(amount, state) for x, amount in zip(state, change))
            if after[0] >= 0 and after[1] <= top:
                rate = value(text, state)
                other = rate * value(importance, after) if importance else value(rates[name], state)
                yield rate, other, after

    def end(state, after):
        return 1 if after[0] >= level else 0 if after[0] == 0 else None

    return Case((chain, rn.Overflow(level, ["a"], "a == 0", [1, 0])), (1, 0), moves, end)


def random_network(seed):
    """With buffers, servers and feedback. The last station cannot affect the target."""
    rng = np.random.default_rng(seed)
    servers, buffers = rng.integers(1, 3, 3).tolist(), rng.integers(3, 5, 3).tolist()

    def settings():
        onward, back = rounded(rng, 0.3, 0.45), rounded(rng, 0.1, 0.3, 2)
        routing = [[0, 2 * onward, 0], [back[0], back[1], onward - 0.1], [0, 0, 0]]
        routing = np.round(routing, 2).tolist()
        arrival = [*rounded(rng, 0.4, 1.5, 2), 0]
        return {"arrival": arrival, "service": rounded(rng, 1, 3, 3), "routing": routing}

    own, other = settings(), settings()
    if seed >= 12:  # a mild measure, which as a rule has a fourth moment
        other = own | {"arrival": [round(1.1 * x, 3) for x in own["arrival"]]}
    slope = 0.02 if seed >= 12 else 0.25
    is_loss, level = seed % 3 == 0, buffers[1]
    measure = rn.Measure(**other | {"service": [f"{x}*(1 + {slope}*x1)" for x in other["service"]]})
    network = rn.QueueingNetwork(**own, servers=servers, buffer=buffers, measure=measure)
    watched = [1] if seed % 2 else [0, 1, 2]

    def of(given, state, speed):
        for j in range(3):
            yield given["arrival"][j], None, j
        for i, row in enumerate(given["routing"]):
            rate = speed * given["service"][i] * min(state[i], servers[i])
            yield from ((rate * share, i, j) for j, share in enumerate(row))
            yield rate * (1 - sum(row)), i, None

    def moves(state):
        pairs = zip(of(own, state, 1), of(other, state, 1 + slope * state[0]))
        for (rate, i, j), (changed, _, _) in pairs:
            after = [jobs - (k == i) for k, jobs in enumerate(state)]
            if j is not None and (after[j] < buffers[j] or (is_loss and j == 1)):
                after[j] += 1
            yield rate, changed, tuple(after)

    def end(state, after):
        if after[1] >= level + is_loss:
            return 1
        stops = any(state[i] for i in watched) and not any(after[i] for i in watched)
        return 0 if stops else None

    until = "target-empty" if seed % 2 else "network-empty"
    event = rn.Overflow("loss" if is_loss else level, [2], until)
    return Case((network, event), (0, 0, 0), moves, end)


def random_features(seed):
    """Phases, failures, regimes and blocking. Only the measure sends jobs to the first station."""
    rng = np.random.default_rng(seed)
    blocks, is_mixture, places = seed % 2, seed // 2 % 2, {"a": 3, "b": 2}
    # The mixture's phases have its rates in decreasing order, and a blocked job stays in its phase.
    law = rn.Hyperexponential([0.5, 0.5], [2, 8]) if is_mixture else rn.Coxian([8, 2], [0.375])
    mean = 1 / 8 + 0.375 / 2

    def settings(astray):
        rates, (back, onward) = rounded(rng, 0.8, 1.2, 8), rounded(rng, 0.2, 0.4, 2)
        named = dict(zip(("calm", "busy", "a", "b", "fails", "mends", "up", "down"), rates))
        return named | {"idle": astray, "back": back, "onward": onward}

    def tables(x, service):
        return {
            "service": [1, service, x["b"]],
            "routing": [[0, 0, 0], [x["idle"], x["back"], x["onward"]], [0, 0, 0]],
            "failure": [0, x["fails"] / 10, 0],
            "repair": [0, x["mends"], 0],
            "switching": [[-x["up"], x["up"]], [x["down"], -x["down"]]],
            "regime": [{"arrival": [0, x["calm"] / 2, 0]}, {"arrival": [0, x["busy"], 0]}],
        }

    own, other = settings(0) | {"a": 1}, settings(0.02)
    measure = rn.Measure(**tables(other, f"{other['a']}/{mean}"))
    when_full = "block" if blocks else "lose"
    buffers = [2, *places.values()]
    network = rn.QueueingNetwork(
        **tables(own, law), buffer=buffers, when_full=when_full, measure=measure
    )

    def of(x, state):
        a, b, phase, broken, busy = state
        yield x["busy"] if busy else x["calm"] / 2, (min(a + 1, places["a"]), *state[1:])
        yield x["down" if busy else "up"], (*state[:4], 1 - busy)
        yield x["mends"] if broken else x["fails"] / 10, (*state[:3], 1 - broken, busy)
        yield x["b"] * (b > 0), (a, b - (b > 0), *state[2:])
        if a and not broken:
            is_blocked = blocks and b == places["b"]
            rate, goes_on = x["a"] * (8, 2)[phase], (0.375, 0)[phase]
            stays = x["onward"] * (is_blocked and is_mixture)
            yield rate * goes_on * (1 - stays), (a, b, 1, broken, busy)
            ends, done = rate * (1 - goes_on), (0, broken, busy)
            yield ends * x["onward"] * (not is_blocked), (a - 1, min(b + 1, places["b"]), *done)
            yield ends * x["back"], (a, b, *done)
            yield ends * x["idle"], (-1, b, *done)
            yield ends * (1 - x["onward"] - x["back"] - x["idle"]), (a - 1, b, *done)

    def moves(state):
        return [(x, y, after) for (x, after), (y, _) in zip(of(own, state), of(other, state))]

    def end(state, after):
        return 1 if sum(after[:2]) >= 5 else 0 if any(state[:2]) and not any(after[:2]) else None

    return Case((network, rn.Overflow(5, [2, 3], start=[0, 1, 0])), (1, 0, 0, 0, 0), moves, end)


CASES = [(make, seed) for make in (random_chain, random_network) for seed in range(12)]
CASES += [(random_features, seed) for seed in range(8)]
CASES += [(random_network, seed) for seed in range(12, 20)]
