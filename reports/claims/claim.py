"""A claim, and the five kinds of evidence that it can give."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol

import mpmath
import numpy as np
import sympy

from ...analytic.result import decimal
from ...analytic.time_limit import within
from ..figures.chart import Chart, Series
from ..table import Table
from .extrapolation import extrapolate, local_orders

HOLDS = "holds"
FAILS = "fails"
INCONCLUSIVE = "inconclusive"
NOT_APPLICABLE = "not applicable"


class Evidence(Protocol):
    @property
    def verdict(self) -> str: ...
    def table(self) -> Table: ...
    def chart(self) -> Chart: ...


@dataclass(frozen=True)
class Claim:
    """`test(network, event)` returns one piece of evidence or a list of them.

    It raises `NotApplicable` if a hypothesis fails, and it may take a `seed` too. `model` is where
    the claim is run by default: the name of an example, a path, or a network and its event.
    """

    name: str
    statement: str
    test: Callable[..., Any]
    model: Any = "feedback"
    source: str = ""


def _verdict(holds: bool, fails: bool) -> str:
    return HOLDS if holds else FAILS if fails else INCONCLUSIVE


def _logs(values: Sequence[Any]) -> np.ndarray:
    return np.array([float(mpmath.log(value)) if value > 0 else math.nan for value in values])


def _axis(what: str) -> str:
    """The subject of a title, if it fits along an axis."""
    subject = what.partition(", ")[0].removeprefix("The ")
    return subject if len(subject) <= 38 and "$" not in subject else "value"


def _text(value: Any) -> str:
    return decimal(mpmath.mpmathify(value), 7)


@dataclass(frozen=True)
class Identity:
    """Each case is (name, left, right), as SymPy expressions or rationals. Equality is proved."""

    what: str
    cases: Sequence[tuple[str, Any, Any]]

    @cached_property
    def _equal(self) -> list[bool | None]:
        def equal(left: Any, right: Any) -> bool | None:
            difference = sympy.S(left) - sympy.S(right)
            return sympy.simplify(difference) == 0 or (
                False if abs(self._number(difference)) > 1e-30 or difference.is_number else None
            )

        return [within(10, lambda case=case: equal(*case[1:])) for case in self.cases]

    @staticmethod
    def _number(value: Any) -> float:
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
        def shown(value: Any) -> str:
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
        left, right = ([self._number(case[side]) for case in self.cases] for side in (1, 2))
        wide = min(left + right) > 0 and max(left + right) > 100 * min(left + right)
        series = [
            Series("left side", numbers, left, "points"),
            Series("right side", numbers, right, "guide"),
        ]
        return Chart("case", "value", series, y_scale="log" if wide else "linear")


@dataclass(frozen=True)
class Bound:
    """Each value is at most its bound, but for rounding. With `logs`, both are logarithms."""

    what: str
    x: Sequence[float]
    values: Sequence[float]
    bounds: Sequence[float]
    x_label: str = "level"
    logs: bool = False

    @property
    def verdict(self) -> str:
        excess = [
            value - bound - 1e-9 * (1 if self.logs else abs(bound))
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
        values, bounds = (
            np.array(y, float) / (math.log(10) if self.logs else 1)
            for y in (self.values, self.bounds)
        )
        limit = Series(
            "bound", self.x, bounds, "guide" if len(bounds) > 1 else "points", len(bounds) == 1
        )
        series = [Series("value", self.x, values, "points"), limit]
        return Chart(
            self.x_label, _axis(self.what), series, y_scale="decades" if self.logs else "linear"
        )


@dataclass(frozen=True)
class Agreement:
    """Estimates, with their standard errors, are within 4 of those of the exact values."""

    what: str
    cases: Sequence[Any]
    estimates: Sequence[Any]
    errors: Sequence[Any]
    exact: Sequence[Any]

    @property
    def _distances(self) -> list[float]:
        triples = zip(self.estimates, self.errors, self.exact)
        return [
            float((a - b) / max(error, 1e-9 * abs(b))) if a != b else 0.0 for a, error, b in triples
        ]

    @property
    def verdict(self) -> str:
        sharp = all(error <= 0.1 * abs(value) for error, value in zip(self.errors, self.estimates))
        near = all(abs(distance) <= 4 for distance in self._distances)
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
        limits = [Series("limit" * (side > 0), span, [side] * 2, "guide", 1) for side in (4, -4)]
        return Chart(
            "case",
            "distance in standard errors",
            [Series("estimate", numbers, self._distances, "points"), *limits],
        )


@dataclass(frozen=True)
class Limit:
    """The values tend to `limit`, within 2% of `size` (by default the limit's own).

    They are taken as a series in x**-step. Unless `settled`, x may be too small to show a failure.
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
    def fit(self) -> tuple[float, float]:
        return extrapolate(self.x, self.values, self.errors, self.step)

    @property
    def verdict(self) -> str:
        (found, uncertainty) = self.fit
        size = self.size or abs(self.limit) or 1
        miss = abs(found - self.limit)
        slack = 0.02 * size * (1 if self.errors is None else 3)
        holds = miss <= 3 * uncertainty + slack / 4 and uncertainty <= slack
        return _verdict(holds, self.settled and miss > 5 * uncertainty + slack / 4)

    def table(self) -> Table:
        note = (
            f"Extrapolated limit {self.fit[0]:.6g} ± {self.fit[1]:.1g}; claimed {self.limit:.6g}."
        )
        rows = zip(self.x, map(_text, self.values), self.errors or [None] * len(self.x))
        return Table.of(self.what, [self.x_label, "value", "standard error"], rows, [note])

    def chart(self) -> Chart:
        bars = (
            []
            if self.errors is None
            else [np.add(self.values, z * np.array(self.errors)) for z in (-1.96, 1.96)]
        )
        series = [
            Series("value", self.x, [float(value) for value in self.values], "points", 0, *bars),
            Series("claimed limit", [min(self.x), max(self.x)], [self.limit] * 2, "guide", 1),
        ]
        return Chart(self.x_label, _axis(self.what), series, "log")


@dataclass(frozen=True)
class Growth:
    """The positive values grow as x**order: "exactly", "at most" or "at least" so fast.

    `errors` are relative. Unless `settled`, x may be too small to show a failure.
    """

    what: str
    x: Sequence[float]
    values: Sequence[Any]
    order: float
    sense: Literal["exactly", "at most", "at least"] = "exactly"
    x_label: str = "level"
    errors: Sequence[float] | None = None
    settled: bool = True

    @cached_property
    def fit(self) -> tuple[float, float]:
        """The order, and its uncertainty."""
        if np.isnan(logs := _logs(self.values)).any():
            return math.nan, math.inf
        return extrapolate(*local_orders(self.x, logs, self.errors))

    @property
    def verdict(self) -> str:
        found, uncertainty = self.fit
        miss = {
            "exactly": abs(found - self.order),
            "at most": found - self.order,
            "at least": self.order - found,
        }[self.sense]
        # The orders of this field are whole or half numbers, which a margin of 0.35 tells apart.
        return _verdict(
            miss + uncertainty < 0.35 and miss < 0.05 + 3 * uncertainty,
            self.settled and miss > 0.15 + 3 * uncertainty,
        )

    def table(self) -> Table:
        found = round(self.fit[0], 2) + 0.0
        uncertainty = self.fit[1]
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
