"""Limits of sequences, with an uncertainty that comes from trying other fits."""

from typing import Any

import numpy as np


def extrapolate(x: Any, y: Any, errors: Any = None, step: float = 1) -> tuple[float, float]:
    """The limit of y as x grows, if y is a series in x**-step, and its uncertainty.

    That is the most by which a fit of lower degree, or without the last point, differs; plus one
    standard error, where the values have `errors`.
    """
    small = (np.asarray(x, float) / max(x)) ** -step
    y = np.asarray(y, float)
    if len(y) < 3:
        return float(y[-1]), np.inf
    if errors is None:
        degree = min(2, len(y) - 2)
        best, *others = (
            np.polyfit(small[end - d - 1 : end], y[end - d - 1 : end], d)[-1]
            for d, end in ((degree, len(y)), (degree - 1, len(y)), (degree, len(y) - 1))
        )
        return float(best), float(max(abs(other - best) for other in others))
    weights = 1 / np.maximum(errors, 1e-9)
    fit, covariance = np.polyfit(small[1:], y[1:], 1, w=weights[1:], cov="unscaled")
    other = np.polyfit(small, y, 1, w=weights)[-1]
    return float(fit[-1]), float(np.sqrt(covariance[-1, -1]) + abs(other - fit[-1]))


def local_orders(x: Any, logs: Any, errors: Any = None) -> tuple[np.ndarray, np.ndarray, Any]:
    """The slopes of a log-log plot between neighbours: where, how steep, and how uncertain."""
    x = np.asarray(x, float)
    runs = np.diff(np.log(x))
    spread = None if errors is None else np.hypot(errors[1:], errors[:-1]) / runs
    return runs / -np.diff(1 / x), np.diff(logs) / runs, spread
