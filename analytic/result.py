"""The one result type, for exact values and estimates alike."""

import html
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypedDict

import mpmath
import numpy as np

from .aliases import Point, Precise, Record
from .decimals import DOWN, UP, WIDE, decimal, latex_number
from .frames import frame_of_results

if TYPE_CHECKING:
    import pandas

Z_95 = 1.96  # standard errors, to either side of a 95% interval


class Rarity(TypedDict, total=False):
    """The fields of a result that say what was asked."""

    level: int | Literal["loss", "abandonment"] | None
    scale: int | float
    within: int | float | None
    long_run: bool
    latency: float
    question: str


class Details(Record):
    """What a method reports beyond the probability: a dictionary that cannot be changed."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("a result cannot be changed")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse  # pyright: ignore[reportAssignmentType]

    def __reduce__(self) -> tuple[object, ...]:
        return Details, (dict(self),)


@dataclass(frozen=True, repr=False)
class Result:
    """A probability, how it was found, and how far to trust it. Every solver and method gives one.

    It serves as a number in `float`, in a format such as ".3e", and in NumPy's functions. `np.log`
    and `np.log10` of a result are right below 1e-308 too, where `float` raises an error.

    Parameters
    ----------
    method, reason
        How it was found, and why "auto" chose that.
    probability
        An `mpmath.mpf`; a SymPy expression for symbolic rates; and None where a weighted method saw
        no overflow. `text()` has all of its digits.
    level, scale, within, long_run, latency, quantity, question
        What it is the value of. `question` says that in a sentence.
    relative_error, interval
        The standard error over the estimate, and a 95% interval. For a proved value, an enclosure.
    guarantee, digits
        Of an exact value: "proved" or "converged", and its right digits.
    warnings, complete
        Every reason to doubt it. `complete` is False if the precision asked for was not reached.
    replications, steps, seconds, seed
        The cost of the run, and how to repeat it.
    details
        What the method found besides.
    sweep
        In a sweep, its point, such as {"db.service": 30}.

    Examples
    --------
    >>> result = rn.exact(*rn.load("feedback", level=1000), digits=5)
    >>> result
    6.4780e-556 (level 1000, exact, converged)
    >>> round(result.log10, 2)
    -555.19
    >>> f"{result:.2e}"
    '6.48e-556'
    """

    method: str
    probability: Precise
    level: int | Literal["loss", "abandonment"] | None = None
    scale: int | float | None = None
    relative_error: float | None = None
    interval: tuple[Precise, Precise] | None = None
    replications: int | None = None
    steps: int | None = None
    seconds: float = field(default=0.0, compare=False)
    seed: int | None = None
    warnings: tuple[str, ...] = ()
    guarantee: str | None = None
    digits: int | None = None
    complete: bool = True
    reason: str | None = None
    quantity: str = "probability"
    details: Mapping[str, Any] = field(default_factory=Details, compare=False)
    within: int | float | None = None
    long_run: bool = False
    question: str = field(default="", compare=False)
    sweep: Point | None = field(default=None, compare=False)
    latency: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "details", Details(self.details))

    @property
    def value(self) -> Precise:
        """The same as `probability`, by a name that suits any `quantity`."""
        return self.probability

    @property
    def log10(self) -> float | None:
        if not isinstance(self.probability, mpmath.mpf) or self.probability <= 0:
            return None
        return float(WIDE.log10(WIDE.convert(self.probability)))

    @property
    def _number(self) -> mpmath.mpf:
        if self.probability is None or getattr(self.probability, "free_symbols", None):
            raise TypeError(f"this result is no number, but {self.text()}")
        return WIDE.convert(self.probability)

    @property
    def _fits_a_float(self) -> bool:
        return self._number == 0 or sys.float_info.min <= self._number <= sys.float_info.max

    def __float__(self) -> float:
        if not self._fits_a_float:
            raise OverflowError(
                f"{self.text()} is outside the range of a float. Use its `log10` or its `value`."
            )
        return float(self._number)

    def __format__(self, spec: str) -> str:
        """A format of numbers applies to the value, and any other to the usual text."""
        precision = re.search(r"\.(\d+)", spec)
        if not (precision or spec.endswith(tuple("eEfFgG%"))):
            return format(repr(self), spec)
        digits = int(precision[1]) if precision else 0
        if self._fits_a_float and digits < sys.float_info.dig:
            return format(float(self), spec)
        return format(Decimal(decimal(self._number, digits + WIDE.dps)), spec)

    def __array_ufunc__(
        self, function: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        if function in _LOG_BASES and method == "__call__" and not options:
            return np.float64(WIDE.log(self._number, _LOG_BASES[function]))
        # A result equals another result, and never a number.
        kind = object if function in (np.equal, np.not_equal) else float
        operands = (np.array(x, kind) if isinstance(x, Result) else x for x in inputs)
        return getattr(function, method)(*operands, **options)

    @property
    def rarity(self) -> int | float | Literal["loss", "abandonment"]:
        """The level, or the scale of a fluid result. It is 0 for a condition without a level."""
        return self.level or self.scale or 0

    @property
    def has_rarity(self) -> bool:
        return self.level is not None or self.scale is not None

    @property
    def rarity_name(self) -> str:
        return "level" if self.scale is None else "scale"

    def text(self, digits: int = 4) -> str:
        """The probability: every digit of an exact value, and `digits` of an estimate."""
        if isinstance(self.probability, mpmath.mpf):
            return decimal(self.probability, self.digits or max(digits, self._resolved()))
        return "no estimate" if self.probability is None else str(self.probability)

    def interval_text(self, digits: int = 4) -> tuple[str, str] | None:
        """The interval. An enclosure is rounded outwards, so that it stays one."""
        if self.interval is None:
            return None
        low, high = self.interval
        if self.digits:
            return decimal(low, self.digits + 2, DOWN), decimal(high, self.digits + 2, UP)
        digits = max(digits, self._resolved())
        return decimal(low, digits), decimal(high, digits)

    def _resolved(self) -> int:
        """Enough digits that rounding is small beside the standard error."""
        return 2 - Decimal(self.relative_error).adjusted() if self.relative_error else 0

    def to_dict(self) -> Record:
        """The result as `--json` prints it."""
        interval = self.interval_text(10)
        record: Record = {self.rarity_name: self.level if self.scale is None else self.scale}
        record |= {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _RARITY}
        del record["probability"], record["quantity"]
        if self.latency is None:
            del record["latency"]
        return record | {
            self.quantity: None if self.probability is None else self.text(10),
            "log10": self.log10,
            "interval": interval and list(interval),
            "warnings": list(self.warnings),
            "details": dict(self.details),
        }

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame of one row."""
        return frame_of_results([self.to_dict()])

    @property
    def place(self) -> str:
        """Its level or scale, and its point of a sweep."""
        place = f"{self.rarity_name} {self.rarity}" if self.has_rarity else ""
        return ", ".join(filter(None, [place, point_text(self.sweep)]))

    def __repr__(self) -> str:
        notes = [*filter(None, [self.place]), self.method]
        if interval := self.interval_text():
            notes.append(f"{self.guarantee or '95%'} interval [{', '.join(interval)}]")
        elif self.guarantee:
            notes.append(self.guarantee)
        warnings = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        is_usual = self.within is None and not self.long_run and isinstance(self.level, int)
        is_usual |= self.scale is not None and self.within is None
        question = "" if is_usual and "blocking" not in self.question else f"{self.question}\n"
        question = question.lstrip()
        return f"{question}{self.text()} ({', '.join(notes)}){warnings}"

    def _repr_html_(self) -> str:
        return "<p>" + html.escape(repr(self)).replace("\n", "<br>") + "</p>"

    def _repr_latex_(self) -> str:
        if isinstance(self.probability, mpmath.mpf):
            return f"${latex_number(self.text())}$"
        return "no estimate" if self.probability is None else self.probability._repr_latex_()


_RARITY = ("level", "scale")
_LOG_BASES = {np.log: WIDE.e, np.log2: 2, np.log10: 10}


def point_text(point: Mapping[str, int | float | str] | None) -> str:
    return ", ".join(f"{key} = {value}" for key, value in (point or {}).items())
