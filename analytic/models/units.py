"""Units of time, and of rates: "ms", "per minute", "req/s"."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

import sympy

from ..errors import InputError, brief
from .clock_times import clock_parts, in_last_part
from .numbers import number, positive, spell


class TimeUnit(NamedTuple):
    symbol: str
    word: str
    seconds: sympy.Rational


class Unit(NamedTuple):
    """A span of time; or, if it `is_rate`, once in that span. "Per 30 min" has the `length` 30."""

    time: TimeUnit
    is_rate: bool
    length: sympy.Rational = sympy.S.One

    def __str__(self) -> str:
        if self.length != 1:
            return f"per {spell(self.length)} {self.time.word}s"
        return f"per {self.time.word}" if self.is_rate else f"in {self.time.word}s"

    @property
    def seconds(self) -> sympy.Rational:
        return self.length * self.time.seconds

    def convert(self, value: sympy.Expr, wanted: TimeUnit) -> sympy.Expr:
        ratio = self.seconds / wanted.seconds
        return value / ratio if self.is_rate else value * ratio


TIME_UNITS = (
    TimeUnit("ns", "nanosecond", sympy.Rational(1, 10**9)),
    TimeUnit("us", "microsecond", sympy.Rational(1, 10**6)),
    TimeUnit("ms", "millisecond", sympy.Rational(1, 1000)),
    TimeUnit("s", "second", sympy.Integer(1)),
    TimeUnit("min", "minute", sympy.Integer(60)),
    TimeUnit("h", "hour", sympy.Integer(3600)),
    TimeUnit("d", "day", sympy.Integer(86_400)),
    TimeUnit("w", "week", sympy.Integer(7 * 86_400)),
    TimeUnit("y", "year", sympy.Integer(365 * 86_400)),
)
KNOWN_UNITS = f"The units of time are {', '.join(unit.symbol for unit in TIME_UNITS)}."
_BY_NAME = {name: x for x in TIME_UNITS for name in (x.symbol, x.word, f"{x.word}s")}
_SPELLINGS = {"μs": "us", "usec": "us", "msec": "ms", "sec": "s", "secs": "s", "mins": "min"}
_SPELLINGS |= {"hr": "h", "hrs": "h", "wk": "w", "yr": "y"}
_RATES = {"hz": "s", "rps": "s", "qps": "s", "tps": "s"}
# Only these may be counted. Any other word might carry a factor, as "kreq" or "MB" do.
_COUNTED = (
    "(?:1|#|(?:job|req|request|call|customer|client|order|item|part|piece|pc|packet|pkt|message|msg"
    "|task|user|visit|patient|transaction|tx|unit|arrival|event|op|contact)s?|query|queries)"
)
# A length such as 1.000 is left out, since its mark may separate thousands.
_LENGTH = r"(?![1-9][0-9]{0,2}\.[0-9]{3}\b)[0-9]{1,9}(?:\.[0-9]{1,9})?(?:e-?[0-9]{1,2})?"
_RATE = re.compile(
    rf"{_COUNTED}? ?(?:/|\bper\b) ?(?:(?P<length>{_LENGTH}|half|quarter)[ -]?)?([^\W\d]+)"
    r"|(\w+) ?\^?[-−]1"
)
_LENGTHS = {"half": "1/2", "quarter": "1/4"}
_TIME = re.compile(rf"(\w+)\.?(?: ?(?:/|\bper\b) ?{_COUNTED})?")


def unit_of(text: str) -> Unit | None:
    """The unit of time or of a rate that the text names, or None."""
    text = unicodedata.normalize("NFKC", text).casefold().strip()
    if text in _RATES:
        return Unit(_BY_NAME[_RATES[text]], is_rate=True)
    for pattern in (_RATE, _TIME):
        if match := pattern.fullmatch(text):
            name = match[match.lastindex or 0]
            if time := _BY_NAME.get(_SPELLINGS.get(name, name)):
                written = match.groupdict().get("length") or "1"
                length = sympy.Rational(_LENGTHS.get(written, written))
                return Unit(time, pattern is _RATE, length) if length else None
    return None


def is_count(text: str) -> bool:
    """Whether the text names what is counted, such as "jobs"."""
    return bool(re.fullmatch(_COUNTED, text.casefold().strip()))


def split_unit(
    text: str, names: Collection[str] = (), is_time: bool = False
) -> tuple[str, Unit | None]:
    """The number in text such as "5/min", "25 ms" or "0:04:30", and its unit if it has one.

    "1/2h" is one in two hours; but where a time is expected, as `is_time` says, it is half an hour.
    With a parameter among the `names`, "5/h" is a formula.
    """
    if clock_parts(text) == 3:
        return in_last_part(text), unit_of("s")
    if any(word in names for word in re.findall(r"(?<![\w.])(?<!\d )[^\W\d]\w*", text)):
        return text, None
    for match in re.finditer(r"[\d.)](?= |/|[^\W\d])", text):
        rest = text[match.end() :]
        is_divisor = is_time and re.match(r" ?/ ?\d", rest)
        if not is_divisor and (unit := unit_of(rest)):
            return text[: match.end()], unit
    return text, None


def require_rate_or_time(text: str, field: str, names: Collection[str] = ()) -> None:
    """Where a rate and a mean time are both usual, refuse a proper fraction such as "1/4h"."""
    amount, unit = split_unit(text, names)
    fraction, other = split_unit(text, names, is_time=True)
    if unit and other and unit != other and number(fraction, field) < 1:
        symbol = unit.time.symbol
        raise InputError(
            field=field,
            cause=f"{brief(text)} may be a rate or a mean time.",
            fix=f"Write '{amount} per {spell(unit.length)} {symbol}' for the rate, or "
            f"'({fraction}) {symbol}' for the time.",
        )


def time_unit(given: object, field: str) -> TimeUnit:
    unit = unit_of(str(given))
    if unit is None or unit.is_rate:
        raise InputError(field=field, cause=f"{brief(given)} is no unit of time.", fix=KNOWN_UNITS)
    return unit.time


def read_wait(given: object, symbol: str | None) -> sympy.Rational:
    """A time of 0 or more, as a number of the model's unit."""
    wait = in_model_unit(given, "wait", symbol)
    exact = number(wait, "wait")
    if not exact.is_zero:
        positive(wait, "wait")
    return exact


def in_model_unit(
    given: object, field: str, symbol: str | None, names: Collection[str] = ()
) -> object:
    """A time such as "30min" as a number of the model's unit. Anything else is left as it is."""
    if not isinstance(given, str):
        return given
    amount, unit = split_unit(given.strip(), names, is_time=True)
    if unit is None:
        require_whole_clock(amount, field)
        if re.fullmatch(r"[\d.]+ ?[^\W\d]+", amount):
            raise InputError(field=field, cause=f"{brief(given)} is no time.", fix=KNOWN_UNITS)
        return given
    if unit.is_rate:
        raise InputError(field=field, cause=f"{brief(given)} is a rate.", fix="Give a time.")
    return unit.convert(number(amount, field), model_unit(symbol, given, field))


def require_whole_clock(text: str, field: str) -> None:
    """Refuse "4:30", which is ambiguous where no table's header gives its unit."""
    if clock_parts(text) == 2:
        raise InputError(
            field=field,
            cause=f"{brief(text)} may be minutes and seconds, or hours and minutes.",
            fix=f"Write 0:{text:0>5} or {text}:00.",
        )


def model_unit(symbol: str | None, given: str, field: str) -> TimeUnit:
    """The model's unit of time. Without one, `given` cannot be converted and is refused."""
    if symbol is None:
        raise InputError(
            field=field,
            cause=f"{brief(given)} has a unit, and the model has none.",
            fix="Give a plain number, in the unit of its rates. Or give a table's columns their "
            "units, or a queueing model its time_unit.",
        )
    return _BY_NAME[symbol]


def time_text(time: sympy.Expr, symbol: str) -> str:
    """A time of the model in words, in the largest unit of which it is a whole number."""
    own = _BY_NAME[symbol]
    whole = (x for x in TIME_UNITS[::-1] if (time * own.seconds / x.seconds).is_Integer)
    unit = next(whole, own)
    if unit.seconds < own.seconds and time > 1:
        unit = own
    amount = time * own.seconds / unit.seconds
    return f"{spell(amount)} {unit.word}{'' if amount == 1 else 's'}"


def unit_word(symbol: str) -> str:
    return _BY_NAME[symbol].word
