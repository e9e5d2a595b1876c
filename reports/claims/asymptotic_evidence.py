"""Evidence on where a sequence is heading: its limit, or its order of growth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import mpmath
import numpy as np

from ...analytic.aliases import Precise
from ...simulate.engine.summary import Z_95
from ..figures.chart import Chart, Series
from ..table import Table
from .evidence import axis_label, cell_text, verdict_of
from .extrapolation import Extrapolated, extrapolate, local_orders

_LIMIT_SLACK = 0.02
# The orders of this field are whole or half numbers, which these margins tell apart.
_ORDER_HOLDS_WITHIN = 0.35
_ORDER_FAILS_BEYOND = 0.15


@dataclass(frozen=True)
class Limit:
    """Evidence that values tend to a limit as x grows.

    Parameters
    ----------
    what
        The title of its table.
    x, values, errors, x_label
        The sequence, with standard errors if it is simulated.
    limit, size
        The claim holds within 2% of `size`, which is by default that of the limit.
    step
        The values are taken as a series in x**-step.
    settled
        False if x may be too small to show a failure.

    Examples
    --------
    >>> levels = [10, 20, 40, 80]
    >>> rn.Limit("1 + 1/N", levels, [1 + 1 / n for n in levels], limit=1).verdict
    'holds'
    """

    what: str
    x: Sequence[float]
    values: Sequence[float]
    limit: float
    x_label: str = "level"
    errors: Sequence[float] | None = None
    step: float = 1
    size: float | None = None
    settled: bool = True

    @cached_property
    def fit(self) -> Extrapolated:
        return extrapolate(self.x, self.values, self.errors, self.step)

    @property
    def verdict(self) -> str:
        found, uncertainty = self.fit
        size = self.size or abs(self.limit) or 1
        miss = abs(found - self.limit)
        slack = _LIMIT_SLACK * size * (1 if self.errors is None else 3)
        holds = miss <= 3 * uncertainty + slack / 4 and uncertainty <= slack
        return verdict_of(holds, self.settled and miss > 5 * uncertainty + slack / 4)

    def table(self) -> Table:
        found, uncertainty = self.fit
        note = f"Extrapolated limit {found:.6g} ± {uncertainty:.1g}; claimed {self.limit:.6g}."
        rows = zip(self.x, map(cell_text, self.values), self.errors or [None] * len(self.x))
        return Table.of(self.what, [self.x_label, "value", "standard error"], rows, [note])

    def chart(self) -> Chart:
        values = np.array(self.values, float)
        points = Series("value", self.x, values, "points")
        if self.errors is not None:
            half = Z_95 * np.array(self.errors)
            points = replace(points, low=values - half, high=values + half)
        ends = [min(self.x), max(self.x)]
        claimed = Series("claimed limit", ends, [self.limit, self.limit], "guide", look=1)
        return Chart(self.x_label, axis_label(self.what), [points, claimed], "log")


@dataclass(frozen=True)
class Growth:
    """Evidence that positive values grow as x**order.

    Parameters
    ----------
    what
        The title of its table.
    x, values, errors, x_label
        The sequence, with relative errors if it is simulated.
    order, sense
        They grow "exactly", "at most" or "at least" so fast.
    settled
        False if x may be too small to show a failure.

    Examples
    --------
    >>> levels = [10, 20, 40, 80, 160]
    >>> rn.Growth("Pairs", levels, [n * (n - 1) for n in levels], order=2).verdict
    'holds'
    """

    what: str
    x: Sequence[float]
    values: Sequence[Precise]
    order: float
    sense: Literal["exactly", "at most", "at least"] = "exactly"
    x_label: str = "level"
    errors: Sequence[float] | None = None
    settled: bool = True

    @cached_property
    def fit(self) -> Extrapolated:
        """The order, and its uncertainty."""
        if np.isnan(logs := _logs(self.values)).any():
            return Extrapolated(math.nan, math.inf)
        return extrapolate(*local_orders(self.x, logs, self.errors))

    @property
    def verdict(self) -> str:
        found, uncertainty = self.fit
        miss = {
            "exactly": abs(found - self.order),
            "at most": found - self.order,
            "at least": self.order - found,
        }[self.sense]
        return verdict_of(
            miss + uncertainty < _ORDER_HOLDS_WITHIN and miss < 0.05 + 3 * uncertainty,
            self.settled and miss > _ORDER_FAILS_BEYOND + 3 * uncertainty,
        )

    def table(self) -> Table:
        found = round(self.fit.value, 2) + 0.0  # the sum turns -0.00 into 0.00
        uncertainty = self.fit.uncertainty
        note = f"Fitted order {found:.2f} ± {uncertainty:.2f}; claimed {self.sense} {self.order:g}."
        rows = zip(self.x, map(cell_text, self.values), self.errors or [None] * len(self.x))
        return Table.of(self.what, [self.x_label, "value", "relative error"], rows, [note])

    def chart(self) -> Chart:
        logs = _logs(self.values) / math.log(10)
        x = np.array(self.x, float)
        guide = Series(
            f"order {self.order:g}", x, logs[0] + self.order * np.log10(x / x[0]), "guide", 1
        )
        return Chart(
            self.x_label,
            axis_label(self.what),
            [Series("value", x, logs, "points"), guide],
            "log",
            "decades",
        )


def _logs(values: Sequence[Precise]) -> np.ndarray:
    return np.array([float(mpmath.log(value)) if value > 0 else math.nan for value in values])
