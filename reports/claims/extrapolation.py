"""Limits of sequences, with an uncertainty that comes from trying other fits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Floats = Sequence[float] | np.ndarray


class Extrapolated(NamedTuple):
    value: float
    uncertainty: float


def extrapolate(
    x: Floats, y: Floats, errors: Floats | None = None, step: float = 1
) -> Extrapolated:
    """The limit of y as x grows, if y is a series in x**-step.

    Its uncertainty is the most by which a fit of lower degree, or without the last point, differs;
    plus one standard error, where the values have `errors`.
    """
    small = (np.asarray(x, float) / max(x)) ** -step
    y = np.asarray(y, float)
    if not np.isfinite(y).all():
        return Extrapolated(np.nan, np.inf)
    if len(y) < 3:
        return Extrapolated(float(y[-1]), np.inf)
    if errors is not None:
        weights = 1 / np.maximum(errors, 1e-9)
        fit, covariance = np.polyfit(small[1:], y[1:], 1, w=weights[1:], cov="unscaled")
        with_first = np.polyfit(small, y, 1, w=weights)[-1]
        uncertainty = np.sqrt(covariance[-1, -1]) + abs(with_first - fit[-1])
        return Extrapolated(float(fit[-1]), float(uncertainty))

    def through_points(degree: int, end: int) -> float:
        points = slice(end - degree - 1, end)
        return float(np.polyfit(small[points], y[points], degree)[-1])

    degree = min(2, len(y) - 2)
    best = through_points(degree, len(y))
    others = [through_points(degree - 1, len(y)), through_points(degree, len(y) - 1)]
    return Extrapolated(best, max(abs(other - best) for other in others))


def divergence(x: Floats, y: Floats, errors: Floats | None, origin: float, margin: float) -> int:
    """1 if y runs off upwards from `origin`, -1 if downwards, and otherwise 0.

    A series in a negative power of x moves ever less for each doubling of x. Values that move ever
    more are no such series, so `extrapolate` cannot tell where they go. The last three or four must
    do so beyond three standard errors, and end more than `margin` from the origin.
    """
    y = np.asarray(y, float)[-4:]
    if len(y) < 3 or not np.isfinite(y).all():
        return 0
    noise = np.zeros(len(y)) if errors is None else 3 * np.asarray(errors, float)[-4:]
    side = int(np.sign(y[-1] - origin))
    moves = side * np.diff(y)
    speeds = moves / np.diff(np.log(np.asarray(x, float)[-4:]))
    is_clear = (moves > noise[1:] + noise[:-1]).all() and abs(y[-1] - origin) > margin + noise[-1]
    return side if is_clear and (np.diff(speeds) > 0).all() else 0


def local_orders(
    x: Floats, logs: Floats, errors: Floats | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The slopes of a log-log plot between neighbours: where, how steep, and how uncertain."""
    x = np.asarray(x, float)
    runs = np.diff(np.log(x))
    spread = None if errors is None else np.hypot(errors[1:], errors[:-1]) / runs
    return runs / -np.diff(1 / x), np.diff(logs) / runs, spread
