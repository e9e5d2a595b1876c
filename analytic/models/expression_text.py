"""The text of a rate, a change or a condition. It is parsed, and never run as code."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache

import numpy as np
import sympy
from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from sympy.printing.str import StrPrinter

from ..errors import InputError, brief, suggest
from .branching import Choice, Greatest, Least, from_sympy
from .evaluation import Evaluation, Unfit, as_number, is_condition, within_limits
from .fields import clean_name
from .numbers import TYPOGRAPHY, number, without_floats

MAX_LENGTH = 100_000

Expression = str | sympy.Basic

# Python's precedence, with the other usual spellings of its signs.
_GRAMMAR = r"""
?start: if_else
?if_else: any ("if" any "else" if_else)?
?any: all (("or" | "||" | "|") all)*
?all: factor (("and" | "&&" | "&") factor)*
?factor: ("not" | "!") factor -> negation
    | comparison
?comparison: sum (RELATION sum)*
?sum: product (SIGN product)*
?product: unary (TIMES unary)*
?unary: SIGN unary -> signed
    | power
?power: atom (_POWER unary)?
?atom: NUMBER PERCENT? -> literal
    | ("true" | "True") -> true
    | ("false" | "False") -> false
    | (NAME | QUOTED) -> name
    | NAME "(" if_else ("," if_else)* ")" -> call
    | "(" if_else ")"

RELATION: /==|!=|<=|>=|[=<>≠≤≥]/
SIGN: /[-+]/
TIMES: /\*(?!\*)|\//
_POWER: /\*\*|\^/
PERCENT: "%"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /[^\W\d]\w*/
QUOTED: /`([^`]|``)+`/
%ignore /\s+/
"""
_WORDS = {"if", "else", "or", "and", "not", "true", "false", "True", "False"}
_FIXES = {
    ",": "Write a decimal point, and no thousands separator.",
    "%": "For a remainder, write mod(a, 2).",
    "?": "Write x if c else y.",
}
_USUAL_FIX = "Write products as 2*a, and a name with spaces in backticks."


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", propagate_positions=True)


def parsed(parser: Lark, text: str, start: str = "start") -> Tree:
    """The tree of any grammar. A syntax error becomes an `Unfit`."""
    try:
        return parser.parse(text, start)
    except UnexpectedInput as error:
        word = error.char if isinstance(error, UnexpectedCharacters) else ""
        word = str(error.token) if isinstance(error, UnexpectedToken) else word
        place = Token("", word, line=error.line, column=error.column)
        if not word:
            raise Unfit("ends too soon", "Complete it.", place) from None
        raise Unfit(f"has an unexpected {brief(word)}", "", place) from None


@contextmanager
def _refusing(given: Expression, field: str) -> Iterator[None]:
    try:
        yield
    except Unfit as error:
        line, column = error.line_and_column
        place = f"line {line}, column {column}" if line > 1 else f"column {column}"
        where = f", at {place}" if error.place else ""
        fix = error.fix or _FIXES.get(str(error.place), _USUAL_FIX)
        raise InputError(
            field=field, cause=f"{brief(given)} {error.words}{where}.", fix=fix
        ) from None


@lru_cache(maxsize=4096)
def syntax_tree(text: str, field: str) -> Tree:
    with _refusing(text, field):
        if len(text) > MAX_LENGTH:
            raise Unfit(f"is longer than {MAX_LENGTH:,} characters", "Shorten it.")
        parts = unicodedata.normalize("NFC", text).split("`")
        parts[::2] = (part.translate(TYPOGRAPHY) for part in parts[::2])
        return parsed(_parser(), "`".join(parts))


def read_expression(
    given: Expression,
    field: str,
    names: Mapping[str, sympy.Expr],
    values: Mapping[sympy.Symbol, sympy.Expr],
    as_condition: bool = False,
) -> sympy.Basic:
    """A number, or else a condition, in the given `names`. `values` are those of the parameters.

    In a SymPy expression a symbol stands for its name, and an unknown one stays as it is.
    """

    def meaning(token: Token) -> sympy.Expr:
        name = clean_name(token[1:-1].replace("``", "`")) if token[0] == "`" else str(token)
        if name not in names:
            raise Unfit(f"has the unknown name {brief(name)}", suggest(name, map(quoted, names)))
        return names[name]

    with _refusing(given, field):
        if isinstance(given, str):
            evaluation, tree = Evaluation(meaning, values), syntax_tree(given, field)
            return evaluation.condition(tree) if as_condition else evaluation.number(tree)
        value = within_limits(_supported(from_sympy(without_floats(given))))
        if as_condition and not is_condition(value):
            raise Unfit("is no condition", "Write one such as a > 0, or sympy.Eq(a, 0).")
        value = value.xreplace({x: names.get(str(x), x) for x in value.free_symbols})
        return value if as_condition else as_number(value)


_CALLED = {Least: "min", Greatest: "max", sympy.Abs: "abs", sympy.ceiling: "ceil"}
_CALLED |= {sympy.floor: "floor", sympy.exp: "exp", sympy.log: "log"}
_JOINED = {sympy.And: " and ", sympy.Or: " or "}
_OTHERS = (sympy.Add, sympy.Mul, sympy.Pow, sympy.Rel, sympy.Not, sympy.Symbol, sympy.Rational)


def _supported(expression: sympy.Basic) -> sympy.Basic:
    for node in sympy.preorder_traversal(expression):
        is_known = isinstance(node, (*_CALLED, *_JOINED, *_OTHERS, Choice))
        if not (is_known or node in (sympy.E, sympy.true, sympy.false)):
            raise Unfit(f"has {type(node).__name__}, which is not supported", "Write it otherwise.")
    return expression


def condition_given(given: object, field: str) -> Expression:
    """Python and SymPy may have decided a comparison before it gets here, as they do x == 0."""
    if isinstance(given, bool | np.bool_) or given is sympy.true or given is sympy.false:
        raise InputError(
            field=field,
            cause=f"it is simply {given}, as x == 0 is in Python, or x > 0 for a positive symbol.",
            fix='Write it as text, such as "x == 0" or "false"; or use sympy.Eq on a plain symbol.',
        )
    return given if isinstance(given, sympy.Basic) else str(given)


def amount_given(given: object, field: str) -> Expression:
    """A number is the same however it was written. Any other expression is read with its model."""
    if isinstance(given, str):
        with suppress(InputError):
            return number(given, field)
    return given if isinstance(given, str | sympy.Basic) else number(given, field)


def amount_written(amount: Expression) -> Expression:
    """As a model file has it."""
    return amount if isinstance(amount, sympy.Rational) else text_of(amount)


def quoted(name: str) -> str:
    """The name as an expression spells it."""
    is_plain = re.fullmatch(r"[^\W\d]\w*", name) and name not in _WORDS
    return name if is_plain else f"`{name.replace('`', '``')}`"


def text_of(expression: Expression, field: str = "expression") -> str:
    """Text that reads back as the same expression."""
    if isinstance(expression, str):
        return expression
    return _Printer().doprint(read_expression(expression, field, {}, {}, is_condition(expression)))


class _Printer(StrPrinter):
    def _print(self, expr: sympy.Basic, **kwargs: object) -> str:
        if expr.is_Symbol:
            return quoted(str(expr))
        if expr in (sympy.true, sympy.false, sympy.E):
            return "exp(1)" if expr == sympy.E else str(expr).lower()
        if isinstance(expr, sympy.Add | sympy.Mul | sympy.Pow | sympy.Rational):
            return super()._print(expr, **kwargs)
        parts = [self._print(part) for part in expr.args]
        if expr.func in _CALLED:
            return f"{_CALLED[expr.func]}({', '.join(parts)})"
        if isinstance(expr, sympy.Rel):
            return f" {expr.rel_op} ".join(parts)
        if isinstance(expr, Choice):
            return f"({parts[1]} if {parts[0]} else {parts[2]})"
        parts = [f"({x})" if part.func in _JOINED else x for part, x in zip(expr.args, parts)]
        return _JOINED[expr.func].join(parts) if expr.func in _JOINED else f"not {parts[0]}"
