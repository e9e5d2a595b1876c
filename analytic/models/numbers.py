"""Exact numbers and small formulas, read by a grammar of their own and never by `eval`."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import NamedTuple, NoReturn

import sympy

from ..errors import InputError, brief, suggest

MAX_LENGTH = 1000
MAX_DEPTH = 30
MAX_DIGITS = 1000
MAX_DEGREE = 100
INFINITE = frozenset({"inf", "+inf", ".inf", "infinity", "infinite", "unbounded", "∞", "oo"})

_FINITE_FIX = 'Give a finite number. For no limit on servers or a buffer, write "inf" there.'
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|\S))"
)
TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*"})

Names = Mapping[str, sympy.Expr]
Functions = Mapping[str, Callable[[sympy.Expr], sympy.Expr]]


def number(value: object, field: str, names: Names | None = None) -> sympy.Expr:
    """The exact value that `value` spells: 0.1 is 1/10, and "1 - p" is a formula in `names`."""
    if isinstance(value, str):
        return parse(value, field, names or {})
    if isinstance(value, sympy.Expr):
        return _from_sympy(value, field)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        exact = sympy.Rational(int(value.numerator), int(value.denominator))
        return _within_limits(exact, field)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        if not Decimal(str(value)).is_finite():
            raise InputError(
                field=field, cause=f"{value} is not a finite number.", fix="Give a finite one."
            )
        return parse(str(value), field, {})
    raise InputError(
        field=field,
        cause=f"{brief(value)} is not a number.",
        fix='Write one such as 0.5, "1/3" or "1 - p".',
    )


def whole(value: object, field: str, least: int, names: Names | None = None) -> int:
    """A whole number of at least `least`."""
    exact = number(value, field, names)
    if not exact.is_Integer or exact < least:
        raise InputError(
            field=field,
            cause=f"{brief(value)} is not allowed.",
            fix=f"Give a whole number of at least {least}.",
        )
    return int(exact)


def positive(value: object, field: str) -> float:
    """An option's value, which must be above 0."""
    exact = number(value, field)
    if not (exact.is_Rational and 0 < float(exact) < math.inf):
        raise InputError(
            field=field, cause=f"{brief(value)} is not allowed.", fix="Give a positive number."
        )
    return float(exact)


def parse(text: str, field: str, names: Names, functions: Functions | None = None) -> sympy.Expr:
    """Read numbers, names, + - * / ** ^, % and brackets.

    Without `functions` the result is rational in `names`, since powers must then be whole.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(
            field=field,
            cause=f"the text is longer than {MAX_LENGTH} characters.",
            fix="Shorten it.",
        )
    return _Parser(text, field, names, functions or {}).read()


def evaluate(
    expression: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr], field: str
) -> sympy.Expr:
    """The expression with the parameters' values in place of their symbols."""
    if expression.is_Rational:
        return expression
    value = expression.xreplace(values)
    if value.has(sympy.zoo, sympy.nan):
        raise InputError(
            field=field, cause=f"{expression} divides by zero.", fix="Change the parameters."
        )
    return _within_limits(value, field)


def spell(value: sympy.Expr) -> int | float | str:
    """The simplest literal that `number` reads back as the same value."""
    if value.is_Integer and abs(value) < 2**53:
        return int(value)
    return float(value) if is_float(value) else str(value)


def is_float(value: sympy.Expr) -> bool:
    """Whether some float is written as exactly this number."""
    if not value.is_Rational or not math.isfinite(float(value)):
        return False
    return sympy.Rational(repr(float(value))) == value


def without_floats(expression: sympy.Expr) -> sympy.Expr:
    """Each float as the simple fraction that rounds to it, such as 1/3, or else as its decimal."""

    def exact(value: sympy.Float) -> sympy.Rational:
        decimal = sympy.Rational(repr(float(value)))
        simple = decimal.limit_denominator(10**6)
        return simple if abs(simple - decimal) <= 2 * math.ulp(value) else decimal

    return expression.xreplace({x: exact(x) for x in expression.atoms(sympy.Float)})


def _from_sympy(value: sympy.Expr, field: str) -> sympy.Expr:
    if value.is_Rational:
        return _within_limits(value, field)
    floats = {x: parse(str(x), field, {}) for x in value.atoms(sympy.Float)}
    value = value.xreplace(floats)
    if value.is_number and not value.is_Rational:
        raise InputError(
            field=field, cause=f"{brief(value)} is not rational.", fix="Give a decimal close to it."
        )
    return value


def _within_limits(value: sympy.Expr, field: str) -> sympy.Expr:
    if _digits(value) > MAX_DIGITS:
        raise InputError(
            field=field, cause=f"the number has more than {MAX_DIGITS} digits.", fix="Shorten it."
        )
    return value


def _digits(value: sympy.Expr) -> float:
    parts = [value] if value.is_Rational else value.atoms(sympy.Rational)
    return max((math.log10(max(abs(x.p), x.q)) for x in parts), default=0.0)


def _degree(value: sympy.Expr) -> float:
    """A bound on the degree of a formula, were it expanded."""
    if value.is_Pow and value.exp.is_Rational:
        return _degree(value.base) * abs(float(value.exp))
    if value.is_Mul:
        return sum(map(_degree, value.args))
    return max(map(_degree, value.args), default=float(value.is_Symbol))


class _Token(NamedTuple):
    kind: str | None  # "number", "name" or "sign"
    text: str


class _Parser:
    """Recursive descent, with Python's precedence."""

    def __init__(self, text: str, field: str, names: Names, functions: Functions) -> None:
        self.text = text
        self.field = field
        self.names = names
        self.functions = functions
        matches = _TOKEN.finditer(text.translate(TYPOGRAPHY))
        # Last first, so that `pop` takes the next one.
        self.tokens = [_Token(match.lastgroup, match.group().strip()) for match in matches][::-1]
        self.depth = 0

    def read(self) -> sympy.Expr:
        value = self.sum()
        if self.tokens:
            self.unexpected()
        if _degree(value) > MAX_DEGREE:
            self.refuse(f"has a degree above {MAX_DEGREE}", "Use smaller powers.")
        if value.has(sympy.zoo, sympy.nan, sympy.I):
            self.refuse("has no real value", "Check its logarithms and roots.")
        return _within_limits(value, self.field)

    def refuse(self, cause: str, fix: str) -> NoReturn:
        raise InputError(field=self.field, cause=f"{brief(self.text)} {cause}.", fix=fix)

    def unexpected(self) -> NoReturn:
        if self.text.strip().casefold() in INFINITE:
            self.refuse("is not finite", _FINITE_FIX)
        fix = 'Write a number such as 0.5, "1/3" or "1 - p".'
        if not self.tokens:
            self.refuse("is incomplete" if self.text.strip() else "is empty", fix)
        token = self.tokens[-1].text
        if token == ",":
            self.refuse("has a comma", "Write a decimal point, and no thousands separator.")
        self.refuse(f"has an unexpected {token!r}", fix)

    def take(self, *signs: str) -> str | None:
        found = self.tokens and self.tokens[-1].text in signs
        return self.tokens.pop().text if found else None

    def sum(self) -> sympy.Expr:
        value = self.product()
        while sign := self.take("+", "-"):
            value = value + self.product() if sign == "+" else value - self.product()
        return value

    def product(self) -> sympy.Expr:
        value = self.signed()
        while sign := self.take("*", "/"):
            factor = self.signed()
            value = value * (factor if sign == "*" else self.power(factor, sympy.S.NegativeOne))
        return value

    def signed(self) -> sympy.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"nests more than {MAX_DEPTH} deep", "Simplify it.")
        if sign := self.take("+", "-"):
            value = self.signed() if sign == "+" else -self.signed()
        else:
            value = self.atom()
            if self.take("**", "^"):
                value = self.power(value, self.signed())
        self.depth -= 1
        return value

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if not (exponent.is_Integer or self.functions):
            self.refuse("has a power that is not a whole number", "Give the value as a decimal.")
        if base == 0 and exponent.is_negative:
            self.refuse("divides by zero", "Correct it.")
        self.require_flat(exponent)
        size = max((abs(x) for x in exponent.atoms(sympy.Rational)), default=1)
        if size * max(_digits(base), 0.1) > MAX_DIGITS:
            self.refuse(f"has a power of more than {MAX_DIGITS} digits", "Use a smaller one.")
        return base**exponent

    def require_flat(self, exponent: sympy.Expr) -> None:
        """A tower of powers is too large to evaluate."""
        if exponent.has(sympy.exp) or any(not x.exp.is_Rational for x in exponent.atoms(sympy.Pow)):
            self.refuse("has a power inside an exponent", "Use one level of powers.")

    def atom(self) -> sympy.Expr:
        if self.take("("):
            return self.bracketed()
        if not self.tokens or self.tokens[-1].kind == "sign":
            self.unexpected()
        kind, token = self.tokens.pop()
        if kind == "number":
            mantissa, _, exponent = token.lower().partition("e")
            value = sympy.Rational(*Decimal(mantissa).as_integer_ratio())
            value *= self.power(sympy.Integer(10), sympy.Integer(int(exponent or 0)))
            return value / 100 if self.take("%") else value
        if token in self.functions and self.take("("):
            argument = self.bracketed()
            if token == "exp":
                return self.power(sympy.E, argument)
            return self.functions[token](argument)
        if token not in self.names:
            if token.casefold() in INFINITE:
                self.refuse("is not finite", _FINITE_FIX)
            known = [*self.names, *self.functions]
            fix = suggest(token, known) if known else "Write a number, or define it as a parameter."
            if token == self.text.strip():
                self.refuse("is no number and no parameter", fix)
            self.refuse(f"has the unknown name '{token}'", fix)
        return self.names[token]

    def bracketed(self) -> sympy.Expr:
        value = self.sum()
        if not self.take(")"):
            self.unexpected()
        return value
