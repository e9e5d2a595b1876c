"""From the parse tree of an expression to SymPy. Chains, conditions and PRISM share these rules.

A value is a number or a condition. A condition may stand for a number, 1 or 0, but not the reverse.
"""

import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, NoReturn, cast

import sympy
from lark import Token, Tree

from ..errors import suggest
from .branching import Choice, Greatest, Least
from .numbers import MAX_DIGITS

MAX_DEPTH = 60  # of an expression, with all formulas in it written out
MAX_TERMS = 20_000
MAX_DEGREE = 1000

Node = Tree | Token

_RELATIONS = {"=": "==", "≠": "!=", "≤": "<=", "≥": ">="}


class Unfit(Exception):
    """`words` end a sentence about an expression. `place` is the part of it that they concern."""

    def __init__(self, words: str, fix: str, place: Node | None = None) -> None:
        self.words = words
        self.fix = fix
        self.place = place

    @property
    def line_and_column(self) -> tuple[int, int]:
        where = self.place.meta if isinstance(self.place, Tree) else self.place
        return getattr(where, "line", 1), getattr(where, "column", 1)


class _Function(NamedTuple):
    build: Callable[..., sympy.Expr]
    fewest: int = 1  # of its arguments
    most: float = 1


def is_condition(value: sympy.Basic) -> bool:
    return not isinstance(value, sympy.Expr)


def as_number(value: sympy.Basic) -> sympy.Expr:
    return Choice(value, 1, 0) if is_condition(value) else value


class Evaluation:
    """`meaning` gives the value of a name. `values` are those of the parameters.

    Each rule of a grammar is a method here, which takes the rule's children.
    """

    def __init__(
        self, meaning: Callable[[Token], sympy.Basic], values: Mapping[sympy.Symbol, sympy.Expr]
    ) -> None:
        self.meaning = meaning
        self._values = values
        self._depth = 0
        self._functions = {
            "min": _Function(Least, 2, math.inf),
            "max": _Function(Greatest, 2, math.inf),
            "abs": _Function(sympy.Abs),
            "floor": _Function(sympy.floor),
            "ceil": _Function(sympy.ceiling),
            "round": _Function(lambda x: sympy.floor(x + sympy.S.Half)),
            "mod": _Function(lambda x, y: x - y * sympy.floor(x / y), 2, 2),
            "exp": _Function(lambda x: self._raised(sympy.E, x)),
            "log": _Function(sympy.log, 1, 2),
            "sqrt": _Function(sympy.sqrt),
            "pow": _Function(self._raised, 2, 2),
        }

    def value(self, node: Node) -> sympy.Basic:
        assert isinstance(node, Tree)
        self._depth += 1
        try:
            if self._depth > MAX_DEPTH:
                _too_deep()
            return within_limits(getattr(self, f"_{node.data}")(*node.children))
        except Unfit as error:
            error.place = error.place or node
            raise
        except (TypeError, ValueError):  # SymPy refuses to compare what is no real number
            raise Unfit("has no real value", "Check its divisors and roots.", node) from None
        finally:
            self._depth -= 1

    def number(self, node: Node) -> sympy.Expr:
        return as_number(self.value(node))

    def condition(self, node: Node) -> sympy.Basic:
        if not is_condition(value := self.value(node)):
            raise Unfit("has a number in place of a condition", "Compare it, as in a > 0.", node)
        return value

    def _literal(self, digits: Token, percent: Token | None = None) -> sympy.Expr:
        if len(digits) > MAX_DIGITS or abs(int(digits.lower().partition("e")[2] or 0)) > MAX_DIGITS:
            _too_many_digits()
        return sympy.Rational(*Decimal(digits).as_integer_ratio()) / (100 if percent else 1)

    def _name(self, name: Token) -> sympy.Basic:
        return self.meaning(name)

    def _true(self) -> sympy.Basic:
        return sympy.true

    def _false(self) -> sympy.Basic:
        return sympy.false

    def _call(self, name: Token, *arguments: Node) -> sympy.Expr:
        if (function := self._functions.get(name)) is None:
            raise Unfit(f"has the unknown function '{name}'", suggest(name, self._functions))
        if not function.fewest <= len(arguments) <= function.most:
            needs = f"{function.fewest}{' or more' if function.most == math.inf else ''}"
            raise Unfit(f"gives {name} the wrong number of arguments", f"Give it {needs}.")
        return function.build(*map(self.number, arguments))

    def _power(self, base: Node, exponent: Node) -> sympy.Expr:
        return self._raised(self.number(base), self.number(exponent))

    def _raised(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        size = exponent.xreplace(self._values)
        if size.is_number and abs(size) * _size(base.xreplace(self._values)).degree > MAX_DEGREE:
            _too_many_digits()
        return base**exponent

    def _signed(self, sign: Token, operand: Node) -> sympy.Expr:
        return self.number(operand) * (-1 if sign == "-" else 1)

    def _product(self, first: Node, *rest: Node) -> sympy.Expr:
        pairs = zip(rest[::2], map(self.number, rest[1::2]))
        return sympy.Mul(self.number(first), *(1 / x if sign == "/" else x for sign, x in pairs))

    def _sum(self, first: Node, *rest: Node) -> sympy.Expr:
        pairs = zip(rest[::2], map(self.number, rest[1::2]))
        return sympy.Add(self.number(first), *(-x if sign == "-" else x for sign, x in pairs))

    def _comparison(self, *parts: Node) -> sympy.Basic:
        """In a row of them, as in 0 < a < 5, all hold."""
        signs = (_RELATIONS.get(str(sign), str(sign)) for sign in parts[1::2])
        return sympy.And(*map(_compared, pairwise(map(self.value, parts[::2])), signs))

    def _negation(self, operand: Node) -> sympy.Basic:
        return sympy.Not(self.condition(operand))

    def _all(self, *operands: Node) -> sympy.Basic:
        return sympy.And(*map(self.condition, operands))

    def _any(self, *operands: Node) -> sympy.Basic:
        return sympy.Or(*map(self.condition, operands))

    def _implication(self, cause: Node, effect: Node) -> sympy.Basic:
        return ~self.condition(cause) | self.condition(effect)

    def _equivalence(self, one: Node, other: Node) -> sympy.Basic:
        return _compared((self.condition(one), self.condition(other)), "==")

    def _if_else(self, yes: Node, test: Node, no: Node) -> sympy.Basic:
        return self._choice(test, yes, no)

    def _choice(self, test: Node, yes: Node, no: Node) -> sympy.Basic:
        condition = self.condition(test)
        if condition in (sympy.true, sympy.false):  # the other side may have no value
            return self.value(yes if condition else no)
        first, second = self.value(yes), self.value(no)
        if is_condition(first) and is_condition(second):
            return (condition & first) | (~condition & second)
        return Choice(condition, as_number(first), as_number(second))


def _compared(sides: tuple[sympy.Basic, sympy.Basic], sign: str) -> sympy.Basic:
    left, right = sides
    if is_condition(left) and is_condition(right) and sign in ("==", "!="):
        right = right if sign == "==" else ~right
        return (left & right) | (~left & ~right)
    return sympy.Rel(as_number(left), as_number(right), sign)


class _Size(NamedTuple):
    """`degree` bounds that of a polynomial, and the digits of a number."""

    terms: int
    depth: int
    degree: float


@lru_cache(maxsize=2**16)
def _size(value: sympy.Basic) -> _Size:
    if value.is_Rational:
        return _Size(1, 0, math.log10(max(abs(value.p), value.q)))
    if value in (sympy.zoo, sympy.nan, sympy.I, sympy.oo, -sympy.oo):
        raise Unfit("has no real value", "Check its divisors and roots.")
    if not value.args:
        return _Size(1, 0, 0.5)
    terms, depths, degrees = zip(*map(_size, value.args))
    degree = sum(degrees) if value.is_Mul else max(degrees)
    if value.is_Pow and value.exp.is_Rational:
        degree = degrees[0] * float(abs(value.exp))
    return _Size(1 + sum(terms), 1 + max(depths), degree)


def within_limits(value: sympy.Basic) -> sympy.Basic:
    """The value, unless it is too large to work with."""
    size = _size(cast(sympy.Basic, sympy.S(value)))
    if size.depth > MAX_DEPTH:
        _too_deep()
    if size.terms > MAX_TERMS:
        raise Unfit(f"has more than {MAX_TERMS:,} terms when written out", "Simplify it.")
    if size.degree > MAX_DEGREE:
        _too_many_digits()
    return value


def _too_deep() -> NoReturn:
    raise Unfit(f"nests more than {MAX_DEPTH} deep", "Simplify it.")


def _too_many_digits() -> NoReturn:
    raise Unfit(f"has a number or a power of more than {MAX_DIGITS} digits", "Use a smaller one.")
