"""Evidence on the asymptotics of a sequence: its limit, or its order of growth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import mpmath
import numpy as np

from ...analytic.aliases import Precise
from ...analytic.result import Z_95
from ..figures.chart import Chart, Series
from ..tables.table import Table
from .claim import INCONCLUSIVE, RESOLUTION
from .evidence import axis_label, cell_text, verdict_of
from .extrapolation import Extrapolated, divergence, extrapolate, slopes

# The orders in these theorems are multiples of 1/2. One is refuted if the fit is further than this
# from it, and confirmed if the fit is further than this from the next.
_ORDER_MARGIN = 0.15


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
        False if x may be below the asymptotic range. The verdict is then never "fails".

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
        """The limit, and its uncertainty. It is infinite if the values diverge."""
        if math.isinf(last := float(self.values[-1])):
            return Extrapolated(last, 0)
        side = divergence(self.x, self.values, self.errors, self.limit, self._size)
        if side:
            return Extrapolated(side * math.inf, 0)
        return extrapolate(self.x, self.values, self.errors, self.step)

    @property
    def _size(self) -> float:
        return self.size or abs(self.limit) or 1

    @property
    def verdict(self) -> str:
        found, uncertainty = self.fit
        miss = abs(found - self.limit)
        slack = RESOLUTION * self._size * (1 if self.errors is None else 3)
        holds = miss <= 3 * uncertainty + slack / 4 and uncertainty <= slack
        return verdict_of(holds, self.settled and miss > 5 * uncertainty + slack / 4)

    @property
    def remark(self) -> str:
        """Why it is inconclusive, if it is."""
        return _doubt(self, 3, "Some value is not a finite number.")

    @property
    def _note(self) -> str:
        found, uncertainty = self.fit
        finding = f"Extrapolated limit {found:.6g} ± {uncertainty:.1g}"
        if math.isinf(uncertainty):
            finding = "No limit can be extrapolated"
        elif math.isinf(found):
            finding = f"The values {'rise' if found > 0 else 'fall'} without limit"
        return f"{finding}; claimed {self.limit:.6g}."

    def table(self) -> Table:
        rows = zip(self.x, map(cell_text, self.values), self.errors or [None] * len(self.x))
        return Table.of(self.what, [self.x_label, "value", "standard error"], rows, [self._note])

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
        False if x may be below the asymptotic range. The verdict is then never "fails".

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
        """The order, and its uncertainty. It is infinite if the values outrun every power."""
        logs = _logs(self.values)
        if logs[-1] == math.inf:
            return Extrapolated(math.inf, 0)
        if not np.isfinite(logs).all():
            return Extrapolated(math.nan, math.inf)
        if len(logs) < 2:
            return Extrapolated(self.order, math.inf)
        orders = slopes(self.x, logs, self.errors, in_log_x=True)
        if side := divergence(*orders, self.order, margin=1):
            return Extrapolated(side * math.inf, 0)
        return extrapolate(*orders)

    @property
    def verdict(self) -> str:
        found, uncertainty = self.fit
        miss = {
            "exactly": abs(found - self.order),
            "at most": found - self.order,
            "at least": self.order - found,
        }[self.sense]
        return verdict_of(
            miss + uncertainty < 0.5 - _ORDER_MARGIN and miss < 0.05 + 3 * uncertainty,
            self.settled and miss > _ORDER_MARGIN + 3 * uncertainty,
        )

    @property
    def remark(self) -> str:
        """Why it is inconclusive, if it is."""
        return _doubt(self, 4, "An order of growth needs values that are positive and finite.")

    @property
    def _note(self) -> str:
        found, uncertainty = self.fit
        finding = f"Fitted order {found:z.2f} ± {uncertainty:.2f}"
        if math.isinf(uncertainty):
            finding = "No order can be fitted"
        elif math.isinf(found):
            finding = f"The values {'grow' if found > 0 else 'fall'} faster than any power"
        return f"{finding}; claimed {self.sense} {self.order:g}."

    def table(self) -> Table:
        rows = zip(self.x, map(cell_text, self.values), self.errors or [None] * len(self.x))
        return Table.of(self.what, [self.x_label, "value", "relative error"], rows, [self._note])

    def chart(self) -> Chart:
        logs = _logs(self.values) / math.log(10)
        logs[np.isinf(logs)] = math.nan
        x = np.array(self.x, float)
        line = logs[0] + self.order * np.log10(x / x[0])
        points = Series("value", x, logs, "points")
        claimed = Series(f"order {self.order:g}", x, line, "guide", 1)
        return Chart(self.x_label, axis_label(self.what), [points, claimed], "log", "decades")


def _doubt(evidence: Limit | Growth, fewest: int, if_undefined: str) -> str:
    if evidence.verdict != INCONCLUSIVE:
        return ""
    if math.isnan(evidence.fit.value):
        return if_undefined
    if math.isinf(evidence.fit.uncertainty):
        return f"There are too few values: a fit needs {fewest}."
    if not evidence.settled:
        return f"The range may be too short to show a failure. {evidence._note}"
    return f"The fit is too uncertain to confirm the claim or to refute it. {evidence._note}"


def _logs(values: Sequence[Precise]) -> np.ndarray:
    return np.array([float(mpmath.log(value)) if value > 0 else math.nan for value in values])
