"""The one result type, for exact values and estimates alike."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any, TypedDict

import mpmath
from gmpy2 import mpq


class Rarity(TypedDict, total=False):
    """The field of a result that says how rare its event is."""

    level: int
    scale: int | float


class Details(dict[str, Any]):
    """What a method reports beyond the probability: a dictionary that cannot be changed."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a result cannot be changed")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse  # pyright: ignore[reportAssignmentType]

    def __reduce__(self) -> tuple[Any, ...]:
        return Details, (dict(self),)


@dataclass(frozen=True, repr=False)
class Result:
    """A probability, how it was found, and how far to trust it.

    `probability` is an `mpmath.mpf`; a SymPy expression for symbolic rates; and None where a
    weighted method saw no overflow. `interval` is a 95% interval for an estimate, and an enclosure
    for a proved value. `complete` is False when the precision asked for was not reached.
    """

    method: str
    probability: Any
    level: int | None = None
    scale: int | float | None = None
    relative_error: float | None = None
    interval: tuple[Any, Any] | None = None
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "details", Details(self.details))

    @property
    def value(self) -> Any:
        """The same as `probability`, by a name that suits any `quantity`."""
        return self.probability

    @property
    def log10(self) -> float | None:
        if not isinstance(self.probability, mpmath.mpf) or self.probability <= 0:
            return None
        return float(_WIDE.log10(_WIDE.convert(self.probability)))

    @property
    def rarity(self) -> int | float:
        """The level of a queueing result, or the scale of a fluid one."""
        return self.level or self.scale or 0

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
            return decimal(low, self.digits + 2, -1), decimal(high, self.digits + 2, 1)
        digits = max(digits, self._resolved())
        return decimal(low, digits), decimal(high, digits)

    def _resolved(self) -> int:
        """Enough digits that rounding is small beside the standard error."""
        return 2 - Decimal(self.relative_error).adjusted() if self.relative_error else 0

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        interval = self.interval_text(10)
        record = {self.rarity_name: self.rarity}
        record |= {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _RARITY}
        del record["probability"], record["quantity"]
        return record | {
            self.quantity: None if self.probability is None else self.text(10),
            "log10": self.log10,
            "interval": interval and list(interval),
            "warnings": list(self.warnings),
            "details": dict(self.details),
        }

    def __repr__(self) -> str:
        notes = [f"{self.rarity_name} {self.rarity}", self.method]
        if interval := self.interval_text():
            notes.append(f"{self.guarantee or '95%'} interval [{', '.join(interval)}]")
        elif self.guarantee:
            notes.append(self.guarantee)
        warnings = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"{self.text()} ({', '.join(notes)}){warnings}"

    def _repr_html_(self) -> str:
        return "<p>" + html.escape(repr(self)).replace("\n", "<br>") + "</p>"

    def _repr_latex_(self) -> str:
        if isinstance(self.probability, mpmath.mpf):
            return f"${latex_number(self.text())}$"
        return "no estimate" if self.probability is None else self.probability._repr_latex_()


_RARITY = ("level", "scale")


def context(digits: int) -> Any:
    """A private mpmath context, so that `mpmath.mp` is never touched."""
    private = mpmath.MPContext()
    private.dps = digits
    return private


def public(value: Any) -> Any:
    """A number of a private context as a plain `mpmath.mpf`, with all its digits."""
    return mpmath.mp.make_mpf(value._mpf_)


def from_log(log_value: float) -> mpmath.mpf:
    """The number with this logarithm, however far outside the range of doubles."""
    return public(_WIDE.exp(log_value))


def decimal(value: Any, digits: int, direction: int = 0) -> str:
    """`digits` significant digits: the nearest, or the next below (-1) or above (1)."""
    if value == 0:
        return "0"
    value = mpmath.mp.convert(value)
    text = mpmath.libmp.to_str(value._mpf_, digits, strip_zeros=False, min_fixed=-4, max_fixed=6)
    if direction:
        nearest = _exact(text)
        if (nearest - _exact(value)) * direction < 0:
            unit = _exact(f"1e{Decimal(text).adjusted() - digits + 1}")
            wide = context(digits + 10)
            stepped = nearest + direction * unit
            return decimal(public(wide.mpf(stepped.numerator) / stepped.denominator), digits)
    return text.replace(".e", "e").rstrip(".")


def _exact(value: Any) -> Any:
    if isinstance(value, str):
        return mpq(*Decimal(value).as_integer_ratio())
    return mpq(*mpmath.libmp.to_rational(value._mpf_))


def latex_number(text: str) -> str:
    """3.05e-55 as LaTeX."""
    mantissa, _, exponent = text.partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


_WIDE = context(30)
