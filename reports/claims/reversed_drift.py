"""Lemma 1 of Blanchet (2011): how the reversed network's jobs change in m steps, far from empty.

In m steps a station with m jobs cannot empty, so it stands for every fuller one. That makes the
supremum over all distant states a maximum over a box.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...analytic.errors import TooLarge
from ...analytic.formulas.product_form import ProductForm

_MOST_WORK = 3e8  # states times steps times moves
_MOST_HALVINGS = 30  # of the twist


def steps_that_drain(law: ProductForm) -> int:
    """An m after which, from every distant state, more jobs are expected to leave than to come."""
    moves = len(law.reversed.moves())
    steps = 2
    while (steps + 1) ** law.problem.size * steps * moves <= _MOST_WORK:
        if fewest_departures(law, steps) > 1.01 * arrivals(law, steps):
            return steps
        steps = math.ceil(1.5 * steps)
    raise TooLarge("the drift is not yet negative after as many steps as can be solved")


def twist_that_shrinks(law: ProductForm, steps: int) -> float:
    """A theta for which `largest_moment` is below 1; else the last that was tried."""
    twists = [2.0**-k for k in range(_MOST_HALVINGS)]
    return next((x for x in twists if largest_moment(law, steps, x) < 1), twists[-1])


def arrivals(law: ProductForm, steps: int) -> float:
    total = sum(move.rate for move in law.reversed.moves())
    return steps * float(sum(law.reversed.arrival) / total)


def fewest_departures(law: ProductForm, steps: int) -> float:
    """The least expected number, over the distant states."""
    counts = _expected(law, steps, 0.0, lambda later, gain: later + (gain < 0))
    return min(float(face.min()) for face in _distant(counts))


def largest_moment(law: ProductForm, steps: int, twist: float) -> float:
    """The most that E exp(twist * the change in jobs) is, over the distant states."""
    moments = _expected(law, steps, 1.0, lambda later, gain: later * math.exp(twist * gain))
    return max(float(face.max()) for face in _distant(moments))


def _distant(values: np.ndarray) -> Iterator[np.ndarray]:
    return (values.take(-1, axis) for axis in range(values.ndim))


def _expected(
    law: ProductForm, steps: int, last: float, after: Callable[[np.ndarray, int], np.ndarray]
) -> np.ndarray:
    """By backward recursion. `after` joins the later value with a move's gain in jobs."""
    outside = law.problem.size
    moves = law.reversed.moves()
    total = sum(move.rate for move in moves)
    jobs = np.arange(steps + 1)
    values = np.full((steps + 1,) * outside, last)
    for _ in range(steps):
        earlier = np.zeros_like(values)
        for source, destination, rate in moves:
            later = values
            if destination != outside:
                later = later.take(np.minimum(jobs + 1, steps), destination)
            if source != outside:
                later = later.take(np.maximum(jobs - 1, 0), source)
            later = after(later, (source == outside) - (destination == outside))
            if source != outside:  # an idle station does nothing
                np.moveaxis(later, source, 0)[0] = np.moveaxis(values, source, 0)[0]
            earlier += float(rate / total) * later
        values = earlier
    return values
