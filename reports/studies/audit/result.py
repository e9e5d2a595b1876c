"""The result of `audit`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import mpmath

from ....analytic.aliases import Point, Precise, Record
from ....analytic.decimals import WIDE, decimal, written
from ....analytic.result import point_text
from ...tables.table import Table
from ..study_result import StudyResult, filled
from .growth import Verdict

_QUANTITIES = ("probability", "second_moment", "relative_variance", "steps")
_SHOWN_DIGITS = 6  # in a table, unless more than doubles have were asked for


@dataclass(frozen=True)
class AuditRow:
    """One level. Its numbers are those of mpmath, which may be infinite; or else formulas.

    `digits` of them are right, and `variance_digits` of the relative variance. For `best`,
    `factors` has the factor on each true rate, and `rates` the result where that is a constant.
    Unless it `has_steps`, they are a lower bound.
    """

    level: int | str | None
    probability: Precise
    second_moment: Precise
    relative_variance: Precise
    steps: Precise
    digits: int | None = None
    variance_digits: int | None = None
    states: int | None = None
    is_lower_bound: bool = False
    warnings: tuple[str, ...] = ()
    factors: Mapping[str, float] | None = None
    rates: Mapping[str, float] | None = None
    has_steps: bool = True

    def text(self, quantity: str, most: int | None = None) -> str:
        value = getattr(self, quantity)
        digits = self.variance_digits if quantity == "relative_variance" else self.digits
        if digits is None or mpmath.isinf(value):
            return "inf" if value == mpmath.inf else str(value)
        return decimal(value, min(digits, most or digits))

    def to_dict(self) -> Record:
        record: Record = {"level": self.level, **{key: self.text(key) for key in _QUANTITIES}}
        record |= {"digits": self.digits, "states": self.states}
        record |= {"lower_bound": self.is_lower_bound, "warnings": list(self.warnings)}
        if self.factors is not None:
            record |= {"factors": dict(self.factors), "rates": dict(self.rates or {})}
        return record

    @property
    def log10_variance(self) -> float:
        return float(WIDE.log10(WIDE.convert(self.relative_variance)))


@dataclass(frozen=True, repr=False)
class Audit(StudyResult):
    """What `audit` gives. It is also a sequence of its rows, one for each level.

    Parameters
    ----------
    results
        Each has `level`, `probability`, `second_moment`, `relative_variance` and `steps`.
    growth
        Of the relative variance, on these levels: "bounded", "polynomial", "exponential",
        "infinite" or "inconclusive".
    order, rate, infinite_from
        It grows as N**order, or as exp(rate N); or it is infinite from that level on.
    estimator, question, reason
        In words: what was audited, for which event, and why there is no verdict.
    sweep
        In a sweep, its point.

    Examples
    --------
    >>> done = rn.audit(*rn.load("swapped-rates"), levels=[10, 20, 40])
    >>> done.growth, done.infinite_from, done[0].text("relative_variance", 4)
    ('infinite', 11, '688.7')
    """

    results: tuple[AuditRow, ...]
    growth: Verdict
    order: float | None = None
    rate: float | None = None
    infinite_from: int | None = None
    estimator: str = ""
    question: str = ""
    reason: str = ""
    sweep: Point | None = field(default=None, compare=False)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> AuditRow:
        return self.results[index]

    def __iter__(self) -> Iterator[AuditRow]:
        return iter(self.results)

    @property
    def highest(self) -> AuditRow:
        """The row of the highest level."""
        return max(self.results, key=_height)

    @property
    def complete(self) -> bool:
        """Whether every number is the value itself, and no lower bound."""
        return not any(row.is_lower_bound for row in self.results)

    @property
    def warnings(self) -> list[str]:
        return [
            f"{', '.join(filter(None, [_place(row), point_text(self.sweep)]))}: {x}".lstrip(": ")
            for row in self.results
            for x in row.warnings
        ]

    @property
    def finding(self) -> Record:
        return {key: getattr(self, key) for key in ("growth", "order", "rate", "infinite_from")}

    def to_dict(self) -> Record:
        """The audit as `--json` prints it."""
        results = [row.to_dict() for row in self.results]
        return {"results": results, **self.finding, "estimator": self.estimator}

    def records(self) -> list[Record]:
        """One for each level. In a sweep, the first keys are what was swept."""
        records = []
        for row in map(AuditRow.to_dict, self.results):
            factors, rates = row.pop("factors", {}), row.pop("rates", {})
            row |= {"warnings": " ".join(row["warnings"]), **self.finding}
            row |= {f"rate of {x}": rates[x] for x in rates}
            row |= {f"factor on {x}": factors[x] for x in factors if x not in rates}
            swept = (self.sweep or {}).items()
            records.append({f"swept {key}" if key in row else key: x for key, x in swept} | row)
        return records

    @property
    def verdict(self) -> str:
        """The growth, in a sentence."""
        if self.growth == "infinite":
            since = f" from level {self.infinite_from} on" if self.infinite_from is not None else ""
            return f"The variance is infinite{since}, however sound a sample may look."
        finite = (
            self.results if self.results[0].digits is None else above_the_infinite(self.results)
        )
        levels = [row.level for row in finite if isinstance(row.level, int)]
        aside = " At a lower level the variance is infinite." * (len(finite) < len(self))
        if self.growth == "inconclusive":
            return f"There is no verdict on the growth: {self.reason}.{aside}"
        finding = "is bounded"
        if self.order is not None:
            finding = f"is polynomial, about N^{self.order:.2f}"
        if self.rate is not None:
            finding = f"is exponential, about exp({written(self.rate, 3)} N)"
        return f"On levels {min(levels)} to {max(levels)}, the relative variance {finding}.{aside}"

    @property
    def headers(self) -> list[str]:
        return ["level", *(key.replace("_", " ") for key in _QUANTITIES)]

    def cells(self, row: AuditRow) -> list[object]:
        most = _SHOWN_DIGITS if (row.digits or 0) <= 10 else None
        sign = "≥ " if row.is_lower_bound else ""
        signs = (sign, sign, "about " * row.is_lower_bound, "" if row.has_steps else "≥ ")
        texts = (row.text(key, most) for key in _QUANTITIES)
        return [row.level, *(text if text == "inf" else x + text for x, text in zip(signs, texts))]

    def table(self) -> Table:
        """It has the forms `text`, `markdown`, `csv` and `latex`."""
        return Table.of("", self.headers, map(self.cells, self.results))

    def _best_rates(self) -> Table | str:
        if not (factors := self.results[0].factors):
            return ""
        rows = (
            [
                x,
                *(
                    f"{(y.rates or {})[x]:g}"
                    if x in (y.rates or {})
                    else f"× {(y.factors or {}).get(x, 1):g}"
                    for y in self
                ),
            ]
            for x in factors
        )
        return Table.of("", ["best rate of", *(_place(row) for row in self.results)], rows)

    @property
    def opening(self) -> str:
        return filled(self.question, f"The estimator is {self.estimator}.")

    def paragraphs(self) -> list[str | Table]:
        if self.results[0].digits is None:
            return [self.opening, *("\n".join(_formulas(row)) for row in self.results)]
        return [self.opening, self.table(), self._best_rates(), filled(self.verdict)]


def above_the_infinite(rows: Sequence[AuditRow]) -> list[AuditRow]:
    """Those above every level with an infinite variance. A measure that reads N may have some."""
    infinite = [_height(row) for row in rows if mpmath.isinf(row.relative_variance)]
    return [row for row in rows if all(_height(row) > level for level in infinite)]


def _height(row: AuditRow) -> int:
    return row.level if isinstance(row.level, int) else 0


def _place(row: AuditRow) -> str:
    return "" if row.level is None else f"level {row.level}"


def _formulas(row: AuditRow) -> Iterator[str]:
    yield from filter(None, [_place(row)])
    yield from (f"{key.replace('_', ' ')} = {row.text(key)}" for key in _QUANTITIES)
