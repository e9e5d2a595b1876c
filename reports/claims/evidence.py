"""The five kinds of evidence that a claim can give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import mpmath
import numpy as np
import sympy

from ...analytic.aliases import Precise
from ...analytic.decimals import decimal
from ...analytic.time_limit import within
from ...simulate.engine.summary import MOST_DISTANCE, Z_95
from ..figures.chart import Chart, Series
from ..table import Table
from .claim import FAILS, HOLDS, INCONCLUSIVE
from .extrapolation import Extrapolated, extrapolate, local_orders

_SECONDS_TO_SIMPLIFY = 10
_ROUNDING = 1e-9
_SHARP_ERROR = 0.1  # an estimate with a larger relative error shows nothing
_LIMIT_SLACK = 0.02
# The orders of this field are whole or half numbers, which these margins tell apart.
_ORDER_HOLDS_WITHIN = 0.35
_ORDER_FAILS_BEYOND = 0.15


def _verdict(holds: bool, fails: bool) -> str:
    if holds:
        return HOLDS
    return FAILS if fails else INCONCLUSIVE


def _logs(values: Sequence[Precise]) -> np.ndarray:
    return np.array([float(mpmath.log(value)) if value > 0 else math.nan for value in values])


def _axis(what: str) -> str:
    """The subject of a title, if it fits along an axis."""
    subject = what.partition(", ")[0].removeprefix("The ")
    return subject if len(subject) <= 38 and "$" not in subject else "value"


def _text(value: Precise) -> str:
    return decimal(mpmath.mpmathify(value), 7)


@dataclass(frozen=True)
class Identity:
    """Evidence that expressions are equal, which is proved in exact arithmetic.

    Parameters
    ----------
    what
        The title of its table.
    cases
        Each is (name, left, right), with SymPy expressions or fractions as its sides.

    Examples
    --------
    >>> from sympy.abc import x
    >>> rn.Identity("A square", [("x", (x + 1) ** 2, x**2 + 2 * x + 1)]).verdict
    'holds'
    """

    what: str
    cases: Sequence[tuple[str, sympy.Expr, sympy.Expr]]

    @cached_property
    def _equal(self) -> list[bool | None]:
        def equal(left: sympy.Expr, right: sympy.Expr) -> bool | None:
            difference = sympy.S(left) - sympy.S(right)
            if sympy.simplify(difference) == 0:
                return True
            return False if difference.is_number or abs(self._number(difference)) > 1e-30 else None

        return [
            within(_SECONDS_TO_SIMPLIFY, lambda case=case: equal(*case[1:])) for case in self.cases
        ]

    @staticmethod
    def _number(value: sympy.Expr) -> float:
        """At an arbitrary point, where there are symbols."""
        value = sympy.S(value)
        point = {
            s: 3 + k if s.is_integer else sympy.Rational(3, 7 + 4 * k)
            for k, s in enumerate(sorted(value.free_symbols, key=str))
        }
        return float(value.xreplace(point).evalf(50))

    @property
    def verdict(self) -> str:
        return _verdict(all(self._equal), False in self._equal)

    def table(self) -> Table:
        def shown(value: sympy.Expr) -> str:
            fractions = sympy.S(value).atoms(sympy.Rational)
            short = sympy.count_ops(value) < 30 and all(x.q < 10**12 for x in fractions)
            return str(value) if short else _text(self._number(value))

        words = {True: "proved equal", False: "different", None: "undecided"}
        rows = [
            (name, shown(a), shown(b), words[equal])
            for (name, a, b), equal in zip(self.cases, self._equal)
        ]
        return Table.of(self.what, ["case", "left", "right", "in exact arithmetic"], rows)

    def chart(self) -> Chart:
        numbers = list(range(1, len(self.cases) + 1))
        left = [self._number(side) for _, side, _ in self.cases]
        right = [self._number(side) for _, _, side in self.cases]
        wide = min(left + right) > 0 and max(left + right) > 100 * min(left + right)
        series = [
            Series("left side", numbers, left, "points"),
            Series("right side", numbers, right, "guide"),
        ]
        return Chart("case", "value", series, y_scale="log" if wide else "linear")


@dataclass(frozen=True)
class Bound:
    """Evidence that each value is at most its bound, but for rounding.

    Parameters
    ----------
    what
        The title of its table.
    x, x_label
        Where the values were taken.
    values, bounds, logs
        With `logs`, both are logarithms.

    Examples
    --------
    >>> rn.Bound("Loads", x=[1, 2], values=[0.5, 0.9], bounds=[1, 1]).verdict
    'holds'
    """

    what: str
    x: Sequence[float]
    values: Sequence[float]
    bounds: Sequence[float]
    x_label: str = "level"
    logs: bool = False

    @property
    def verdict(self) -> str:
        excess = [
            value - bound - _ROUNDING * (1 if self.logs else abs(bound))
            for value, bound in zip(self.values, self.bounds)
        ]
        return _verdict(bool(excess) and all(x <= 0 for x in excess), any(x > 0 for x in excess))

    def table(self) -> Table:
        def shown(value: float) -> str:
            return _text(mpmath.exp(value) if self.logs else value)

        rows = [
            (x, shown(value), shown(bound))
            for x, value, bound in zip(self.x, self.values, self.bounds)
        ]
        return Table.of(self.what, [self.x_label, "value", "bound"], rows)

    def chart(self) -> Chart:
        unit = math.log(10) if self.logs else 1
        values = Series("value", self.x, np.array(self.values, float) / unit, "points")
        bounds = Series("bound", self.x, np.array(self.bounds, float) / unit, "guide")
        if len(self.bounds) == 1:  # no line goes through one point
            bounds = replace(bounds, kind="points", look=1)
        scale = "decades" if self.logs else "linear"
        return Chart(self.x_label, _axis(self.what), [values, bounds], y_scale=scale)


@dataclass(frozen=True)
class Agreement:
    """Evidence that estimates lie within 4 standard errors of exact values.

    Parameters
    ----------
    what
        The title of its table.
    cases
        A name for each.
    estimates, errors, exact
        The errors are standard errors, and must be below a tenth of the estimates.

    Examples
    --------
    >>> rn.Agreement("A mean", ["first"], estimates=[1.02], errors=[0.01], exact=[1]).verdict
    'holds'
    """

    what: str
    cases: Sequence[object]
    estimates: Sequence[Precise]
    errors: Sequence[Precise]
    exact: Sequence[Precise]

    @property
    def _distances(self) -> list[float]:
        triples = zip(self.estimates, self.errors, self.exact)
        return [
            float((a - b) / max(error, _ROUNDING * abs(b))) if a != b else 0.0
            for a, error, b in triples
        ]

    @property
    def verdict(self) -> str:
        sharp = all(
            error <= _SHARP_ERROR * abs(value) for error, value in zip(self.errors, self.estimates)
        )
        near = all(abs(distance) <= MOST_DISTANCE for distance in self._distances)
        return _verdict(near and sharp, sharp and not near)

    def table(self) -> Table:
        columns = (map(_text, values) for values in (self.estimates, self.errors, self.exact))
        rows = zip(self.cases, *columns, (f"{distance:+.1f}" for distance in self._distances))
        return Table.of(
            self.what, ["case", "estimate", "standard error", "exact", "distance"], rows
        )

    def chart(self) -> Chart:
        numbers = list(range(1, len(self.cases) + 1))
        span = [0.5, len(self.cases) + 0.5]
        limits = [
            Series("limit", span, [MOST_DISTANCE, MOST_DISTANCE], "guide", look=1),
            Series("", span, [-MOST_DISTANCE, -MOST_DISTANCE], "guide", look=1),
        ]
        return Chart(
            "case",
            "distance in standard errors",
            [Series("estimate", numbers, self._distances, "points"), *limits],
        )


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
        (found, uncertainty) = self.fit
        size = self.size or abs(self.limit) or 1
        miss = abs(found - self.limit)
        slack = _LIMIT_SLACK * size * (1 if self.errors is None else 3)
        holds = miss <= 3 * uncertainty + slack / 4 and uncertainty <= slack
        return _verdict(holds, self.settled and miss > 5 * uncertainty + slack / 4)

    def table(self) -> Table:
        found, uncertainty = self.fit
        note = f"Extrapolated limit {found:.6g} ± {uncertainty:.1g}; claimed {self.limit:.6g}."
        rows = zip(self.x, map(_text, self.values), self.errors or [None] * len(self.x))
        return Table.of(self.what, [self.x_label, "value", "standard error"], rows, [note])

    def chart(self) -> Chart:
        values = np.array(self.values, float)
        points = Series("value", self.x, values, "points")
        if self.errors is not None:
            half = Z_95 * np.array(self.errors)
            points = replace(points, low=values - half, high=values + half)
        ends = [min(self.x), max(self.x)]
        claimed = Series("claimed limit", ends, [self.limit, self.limit], "guide", look=1)
        return Chart(self.x_label, _axis(self.what), [points, claimed], "log")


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
        return _verdict(
            miss + uncertainty < _ORDER_HOLDS_WITHIN and miss < 0.05 + 3 * uncertainty,
            self.settled and miss > _ORDER_FAILS_BEYOND + 3 * uncertainty,
        )

    def table(self) -> Table:
        found = round(self.fit.value, 2) + 0.0  # the sum turns -0.00 into 0.00
        uncertainty = self.fit.uncertainty
        note = f"Fitted order {found:.2f} ± {uncertainty:.2f}; claimed {self.sense} {self.order:g}."
        rows = zip(self.x, map(_text, self.values), self.errors or [None] * len(self.x))
        return Table.of(self.what, [self.x_label, "value", "relative error"], rows, [note])

    def chart(self) -> Chart:
        logs = _logs(self.values) / math.log(10)
        x = np.array(self.x, float)
        guide = Series(
            f"order {self.order:g}", x, logs[0] + self.order * np.log10(x / x[0]), "guide", 1
        )
        return Chart(
            self.x_label,
            _axis(self.what),
            [Series("value", x, logs, "points"), guide],
            "log",
            "decades",
        )
