"""A Coxian law with a given number of phases, fitted to the whole tail of another law.

Let the phases have falling rates. Every acyclic phase-type law with those rates is then a mixture
of the sums of the first phases (Cumani, 1982), so the best weights solve a linear problem:
non-negative least squares on the relative errors of the tail and of the moments. The rates lie on a
curve with three parameters, which are searched for. The law has the mean 1.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls
from threadpoolctl import threadpool_limits

_POINTS = 6  # at which the tail is compared, each time that the time doubles
_EXACT = 1e4  # the weight of the total and the mean, beside that of a point
_MOMENT = 100.0  # and that of the second moment; each higher one has half that of the last
_NARROW = 0.5  # of an Erlang law's standard deviation, within which a log's shape hardly matters
_BLUR = 1.5  # the factor in time over which a fit may spread a step
_TRIES = 150  # of the rates
_WIDEST = 1e9  # the fastest rate over the slowest


class Target(NamedTuple):
    """A law with the mean 1. Its `tail` matters from `first` to `last`, and down to `least`.

    `moments` are those from the second on that matter. A log's tail has steps, which no fit can
    follow. So it has an `excess`, the integral of the tail from a time on, which is fitted instead;
    and a `reach`, the most by which a time differs from the mean.
    """

    tail: Callable[[np.ndarray], np.ndarray]
    first: float
    last: float
    least: float
    moments: Sequence[float]
    excess: Callable[[np.ndarray], np.ndarray] | None = None
    reach: float = 0.0


class Fit(NamedTuple):
    """A share `weights[j]` of the services ends with phase j.

    For a log, `misfit` is the largest relative error that is left.
    """

    rates: np.ndarray
    weights: np.ndarray
    misfit: float = 0.0

    @property
    def reached(self) -> np.ndarray:
        """The share of the services that get as far as each phase."""
        return np.cumsum(self.weights[::-1])[::-1]

    @property
    def proceed(self) -> np.ndarray:
        return self.reached[1:] / self.reached[:-1]

    def tail(self, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
        """Times that span these two, and the chance of a longer service at each."""
        times, tails = _tails(self.rates, first, last)
        return times, tails @ self.weights

    def even_tail(self, first: float, count: int) -> np.ndarray:
        """That chance at the first odd multiples of this time."""
        half = _moves(self.rates, first)
        whole, laws = half @ half, [half[0]]
        for _ in range(count - 1):
            laws.append(laws[-1] @ whole)
        return np.array(laws) @ self.reached


def erlang_fit(phases: int) -> Fit:
    """The law that varies least."""
    return Fit(np.full(phases, float(phases)), np.eye(phases)[-1])


@threadpool_limits.wrap(1, "blas")  # on a busy machine, threads make small products far slower
def fit(target: Target, phases: int) -> Fit:
    if target.moments[0] <= 1 + 1 / phases and target.reach <= _NARROW / math.sqrt(phases):
        return erlang_fit(phases)._replace(misfit=target.reach / 2)

    def rates_at(point: np.ndarray) -> np.ndarray:
        log_slowest, span, log_bend = point
        places = np.linspace(1, 0, phases) ** math.exp(np.clip(log_bend, -3, 3))
        return np.exp(np.clip(log_slowest, -20, 8) + min(abs(span), math.log(_WIDEST)) * places)

    def misfit(point: np.ndarray) -> float:
        return math.log(_weights(target, rates_at(point))[1] + 1e-9)

    # The slowest phase gives the far tail, or else all phases together do.
    slowest = np.log(np.array([-math.log(target.least), phases / 2, phases]) / target.last)
    fastest = np.log([2, phases, 2 / target.first])
    starts = [
        np.array([low, max(high - low, 0.1), bend])
        for low in slowest
        for high in fastest
        for bend in (-0.7, 0, 1, 2)
    ]
    start = min(starts, key=misfit)
    simplex = start + np.vstack([np.zeros(3), 0.3 * np.eye(3)])
    options = {"maxfev": _TRIES, "initial_simplex": simplex, "xatol": 1e-2, "fatol": 1e-2}
    rates = rates_at(minimize(misfit, start, method="Nelder-Mead", options=options).x)
    weights = _weights(target, rates)[0]
    used = int(np.flatnonzero(weights).max()) + 1
    rates, weights = rates[:used], weights[:used] / weights.sum()
    rates = rates * (weights @ np.cumsum(1 / rates))
    own, wanted = _points(target, rates)
    return Fit(rates, weights, float(abs(own @ weights - wanted).max()) * bool(target.excess))


def _points(target: Target, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each sum of phases has at each time, and what the target has; both in relative terms."""
    times, own = _tails(rates, target.first, target.last)
    if not target.excess:
        truth = target.tail(times)
        scales = truth + target.least
    else:  # just after a step, an error counts against the tail before it
        own, truth = np.cumsum(own / rates, axis=1), target.excess(times)
        scales = truth + times * (target.tail(times / _BLUR) + target.least)
    return own / scales[:, None], truth / scales


def _weights(target: Target, rates: np.ndarray) -> tuple[np.ndarray, float]:
    """The best ones, and the norm of their errors."""
    tails, truth = _points(target, rates)
    moments = np.array([1, 1, *target.moments])
    counts = np.array([_EXACT, _EXACT, *_MOMENT / 2 ** np.arange(len(target.moments))])
    own = _moments(rates, len(moments) - 1)
    matrix = np.vstack([tails, own * (counts / moments)[:, None]])
    units = np.linalg.norm(matrix, axis=0)
    wanted = np.append(truth, counts)
    weights, error = nnls(matrix / units, wanted, maxiter=100 * len(rates))
    return weights / units, float(error)


def _moments(rates: np.ndarray, highest: int) -> np.ndarray:
    """By order from 0, those of the sums of the first phases."""
    rows = [np.ones(len(rates))]
    for order in range(1, highest + 1):
        rows.append(order * np.cumsum(rows[-1] / rates))
    return np.array(rows)


def _moves(rates: np.ndarray, time: float) -> np.ndarray:
    """The chances from phase to phase in this time. Nothing is subtracted, so they keep digits."""
    halvings = max(math.ceil(math.log2(rates[0] * time)), 0) + 2
    mean = rates[0] * time / 2**halvings
    chances = rates / rates[0]
    term = matrix = np.eye(len(rates))
    for steps in range(1, 16):  # the series of uniformisation, over a short time
        moved = np.roll(term * chances, 1, axis=1)
        moved[:, 0] = 0
        term = (term * (1 - chances) + moved) * (mean / steps)
        matrix = matrix + term
    return np.linalg.matrix_power(matrix * math.exp(-mean), 2**halvings)


def _tails(rates: np.ndarray, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Times, and at each the tails of those sums."""
    matrix = _moves(rates, first / _POINTS)
    step, law = first / _POINTS, np.linalg.matrix_power(matrix, _POINTS)[0]
    times, laws = [first], [law]
    while times[-1] < last:
        for _ in range(_POINTS):
            times.append(times[-1] + step)
            laws.append(laws[-1] @ matrix)
        step, matrix = 2 * step, matrix @ matrix
    kept = int(np.searchsorted(times, last)) + 1
    return np.array(times[:kept]), np.cumsum(laws[:kept], axis=1)
