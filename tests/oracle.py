"""The first-passage problem written the slow, obvious way. It shares no code with the solvers."""

from collections import defaultdict

import mpmath
import numpy as np


def moves(network, state):
    """The rate of each next state."""

    def after(source, destination):
        jobs = list(state)
        if source is not None:
            jobs[source] -= 1
        if destination is not None and jobs[destination] < (network.buffer[destination] or 1e9):
            jobs[destination] += 1
        return tuple(jobs)

    rates, value = defaultdict(int), network.parameters.numeric
    for i in range(network.size):
        rates[after(None, i)] += value(network.arrival[i])
        if speed := min(state[i], network.servers[i]) * value(network.service[i]):
            for j, share in enumerate(network.routing[i]):
                rates[after(i, j)] += speed * value(share)
            rates[after(i, None)] += speed * (1 - value(sum(network.routing[i])))
    return {to: rate for to, rate in rates.items() if rate and to != state}


def chain(network, event):
    """The states from the start on, and for each the chance of every jump that does not empty."""
    groups = event.target or [range(1, network.size + 1)]
    weights = event.weights or [1] * network.size
    watched = {i for group in groups for i in group if weights[i - 1]}
    if event.until == "network-empty":
        watched = range(1, network.size + 1)

    def overflows(state):
        return any(sum(weights[i - 1] * state[i - 1] for i in g) >= event.level for g in groups)

    def busy(state):
        return any(state[i - 1] for i in watched)

    states, jumps = [(0,) * network.size if event.start == "empty" else event.start], []
    for state in states:
        rates = moves(network, state)
        total = sum(rates.values())
        jumps.append({to: x / total for to, x in rates.items() if busy(to) or not busy(state)})
        states += [to for to in jumps[-1] if to not in states and not overflows(to)]
    return states, jumps


def probability(network, event, digits=30):
    states, jumps = chain(network, event)
    with mpmath.workdps(digits + 20):
        matrix, right = mpmath.eye(len(states)), mpmath.zeros(len(states), 1)
        for row, chances in enumerate(jumps):
            for to, chance in chances.items():
                if to in states:
                    matrix[row, states.index(to)] -= mpmath.mpf(chance.p) / chance.q
                else:
                    right[row] += mpmath.mpf(chance.p) / chance.q
        return mpmath.lu_solve(matrix, right)[0]


def conditioned(network, event, longest):
    """Given overflow, the law of the number of jumps, and that of the last state."""
    states, jumps = chain(network, event)
    ends = sorted({to for chances in jumps for to in chances} - set(states))
    matrix = np.array([[float(row.get(to, 0)) for to in states + ends] for row in jumps])
    inner, out = matrix[:, : len(states)], matrix[:, len(states) :]
    last = np.linalg.solve(np.eye(len(states)) - inner, out)[0]
    lengths, mass = {}, np.eye(len(states))[0]
    for length in range(1, longest):
        lengths[length], mass = (mass @ out).sum() / last.sum(), mass @ inner
    return lengths, dict(zip(ends, last / last.sum()))
