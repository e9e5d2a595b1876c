"""A small network as a dense generator in mpmath, written apart from rarenet's tables."""

from itertools import product

import mpmath


def number(value):
    return mpmath.mpf(value.p) / value.q


def moves(network, state):
    """Each is (rate, the next state, the station at which a job is lost or None)."""
    size = network.size
    sources = [(None, 1, network.arrival, 0)]
    for i in range(size):
        speed = min(state[i], network.servers[i]) * number(network.service[i])
        sources.append((i, speed, network.routing[i], 1 - sum(network.routing[i])))
    for source, speed, shares, leaving in sources:
        left = [jobs - (i == source) for i, jobs in enumerate(state)]
        for j, share in [*enumerate(shares), (None, leaving)]:
            if speed and share:
                is_lost = j is not None and left[j] == network.buffer[j]
                after = tuple(jobs + (i == j and not is_lost) for i, jobs in enumerate(left))
                yield speed * number(share), after, j if is_lost else None


def probability(network, event, digits=40):
    """For finite buffers, and any event whose busy period is the network's."""
    with mpmath.workdps(digits + 30):
        states = list(product(*(range(room + 1) for room in network.buffer)))
        place = {state: k for k, state in enumerate(states)}
        count = len(states)
        groups = [[i - 1 for i in group] for group in event.target or [range(1, network.size + 1)]]
        weights = event.weights or [1] * network.size

        def is_full(state):
            sums = (sum(weights[i] * state[i] for i in group) for group in groups)
            return event.level != "loss" and max(sums) >= event.level

        whole, killed = mpmath.zeros(count), mpmath.zeros(count + 1)
        losses = mpmath.zeros(1, count)
        for k, state in enumerate(states):
            for rate, after, lost in moves(network, state):
                counts = event.level == "loss" and any(lost in group for group in groups)
                losses[k] += rate * counts
                whole[k, place[after]] += rate
                whole[k, k] -= rate
                killed[k, k] -= rate
                if counts or is_full(after):
                    killed[k, count] += rate
                elif event.has_horizon or any(after) or not any(state):
                    killed[k, place[after]] += rate
        law = mpmath.zeros(count, 1)
        if event.needs_long_run:
            whole[:, 0] = mpmath.ones(count, 1)
            law = mpmath.lu_solve(whole.T, mpmath.eye(count)[:, 0])
        else:
            law[place[(0,) * network.size if event.start == "empty" else event.start]] = 1
        if event.long_run:
            chances = [losses[k] / number(sum(network.arrival)) for k in range(count)]
        elif event.within:
            chances = mpmath.expm(killed * number(event.within))[:count, count]
        else:
            chances = mpmath.lu_solve(-killed[:count, :count], killed[:count, count])
        return sum(law[k] * (1 if is_full(x) else chances[k]) for k, x in enumerate(states))


CELLS = {
    "loss": {"level": "loss"},
    "level within": {"level": 2, "within": 0.7},
    "loss within": {"level": "loss", "within": 3},
    "level within, stationary": {"level": 2, "within": 0.2, "start": "stationary"},
    "loss within, stationary": {"level": "loss", "within": 0.5, "start": "stationary"},
    "level in the long run": {"level": 2, "long_run": True},
    "loss in the long run": {"level": "loss", "long_run": True},
}
