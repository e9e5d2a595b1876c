"""The loss of M/G/1/K by the chain at its departures, as a reference. A service has the mean 1."""

import math

import numpy as np
from scipy import special, stats


def constant():
    """A law is some times with their chances: here one, and elsewhere a rule of quadrature."""
    return np.ones(1), np.ones(1)


def lognormal(sd):
    spread, z = math.sqrt(math.log1p(sd**2)), np.arange(-8, 16, 0.01)
    return np.exp(spread * z - spread**2 / 2), stats.norm.pdf(z) * 0.01


def gamma(shape):
    times = np.exp(np.arange(-90, 7, 0.01))
    return times, stats.gamma(shape, scale=1 / shape).pdf(times) * times * 0.01


def log_of(times):
    return np.array(times) / np.mean(times), np.full(len(times), 1 / len(times))


def loss(law, load, places):
    """By the flow across each cut, which needs no subtraction of like terms."""
    means, chances = load * law[0], law[1]
    more_than = (
        special.pdtrc(np.arange(places)[:, None], means) @ chances
    )  # k arrivals in a service
    rest = means * special.pdtrc(places - 1, means) - places * special.pdtrc(places, means)
    excess = np.cumsum(np.append(more_than, rest @ chances)[::-1])[::-1]  # their mean beyond k
    left = [1.0]  # the weight of each number that a departure leaves behind
    for n in range(1, places):
        up = sum(weight * more_than[n - max(j, 1)] for j, weight in enumerate(left))
        left.append(up / (1 - more_than[0]))
    lost = sum(weight * excess[places - max(j, 1)] for j, weight in enumerate(left)) / sum(left)
    return lost / (1 + lost)
