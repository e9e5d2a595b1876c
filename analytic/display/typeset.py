"""Formulas as plain text."""

import textwrap
from collections.abc import Iterable

import sympy
from sympy.printing.str import StrPrinter

from ..aliases import Record
from ..formulas.evaluation import evaluated, is_undefined
from ..formulas.requirement import Point, first_failure
from ..formulas.statements import Statement, Statements
from ..time_limit import within
from .shown import AT_THE_VALUES, Condition, PositiveFirst, conditions, equalities

_LONGEST_FRACTION = 10**12
_WIDTH = 100


class _Printer(PositiveFirst, StrPrinter):
    def __init__(self) -> None:
        StrPrinter.__init__(self, {"full_prec": False})


def long_fractions(expression: sympy.Basic) -> list[sympy.Rational]:
    return [x for x in expression.atoms(sympy.Rational) if max(abs(x.p), x.q) > _LONGEST_FRACTION]


def readable(expression: sympy.Basic) -> sympy.Basic:
    """With long fractions given as decimals, of as many digits as cancellation needs."""
    if not (long := long_fractions(expression)):
        return expression
    digits = 15 + max(0, *(int(sympy.log(abs(x.evalf(5)), 10).evalf(5)) for x in long))
    with sympy.evaluate(False):
        return expression.xreplace({x: sympy.Float(x, digits) for x in long})


def plain(expression: sympy.Basic) -> str:
    if isinstance(expression, sympy.MatrixBase) and expression.cols > 1:
        return f"[{', '.join(map(_listed, expression.tolist()))}]"
    if isinstance(expression, sympy.MatrixBase | sympy.Tuple):
        return _listed(expression)
    if isinstance(expression, sympy.Eq):
        return f"{plain(expression.lhs)} = {plain(expression.rhs)}"
    return _Printer().doprint(readable(expression))


def _listed(parts: Iterable[sympy.Basic]) -> str:
    return f"[{', '.join(map(plain, parts))}]"


def value_text(formula: Statement, point: Point, digits: int = 6) -> str | None:
    """The formula's numerical value, or None if it has none or the expression already shows it."""
    expression = formula.expression
    if expression.has(sympy.Eq) or not expression.free_symbols <= point.keys():
        return None
    parts = expression if isinstance(expression, sympy.MatrixBase) else [expression]
    if digits < 15 and all(part.is_Float for part in parts):
        return None
    if first_failure((need for need in formula.needs if not need.unknowns), point):
        return None
    value = within(2, lambda: evaluated(expression, point, digits))
    if value is None or is_undefined(value) or plain(value) == plain(expression):
        return None
    return plain(value)


def shown_value(formula: Statement, point: Point) -> str | None:
    """The same, unless it is a large matrix, which would bury the formula."""
    value = value_text(formula, point)
    return None if _is_grid(formula.expression) and len(value or "") > _WIDTH * 2 // 3 else value


def records(derivation: Statements, latex_lines: list[str]) -> list[Record]:
    return [
        {
            "name": formula.name,
            "meaning": formula.meaning,
            "expression": plain(formula.expression),
            "shown": "\n".join(_lines(formula)),
            "latex": line,
            "value": value_text(formula, derivation.known, 15),
            "hypotheses": formula.hypotheses,
            "conditions": [plain(condition) for condition in formula.conditions],
            "source": formula.source,
        }
        for formula, line in zip(derivation.formulas, latex_lines)
    ]


def text(derivation: Statements) -> str:
    point = ", ".join(f"{symbol} = {plain(x)}" for symbol, x in derivation.point.items())
    blocks = [f"Values are for {point}."] if point else []
    for formula in derivation.formulas:
        about = {
            "value": shown_value(formula, derivation.known),
            "where": " and ".join(map(_condition, conditions(formula, derivation.parameters))),
            "needs": formula.hypotheses,
            "source": formula.source,
        }
        lines = _lines(formula) + [f"{label}: {words}" for label, words in about.items() if words]
        wrapped = (_wrapped(line, "    ") for line in lines)
        blocks.append("\n".join([f"{formula.name}: {formula.meaning}", *wrapped]))
    return "\n\n".join([*blocks, *(_wrapped(note, "") for note in derivation.notes)])


def _is_grid(expression: sympy.Basic) -> bool:
    """Whether it is a matrix that is too long for one line."""
    is_matrix = isinstance(expression, sympy.MatrixBase) and min(expression.shape) > 1
    return is_matrix and len(plain(expression)) > _WIDTH * 2 // 3


def _lines(formula: Statement) -> list[str]:
    expression = formula.as_written.expression
    if _is_grid(expression):
        cells = [list(map(plain, row)) for row in expression.tolist()]
        widths = [max(map(len, column)) for column in zip(*cells)]
        if sum(widths) + 2 * len(widths) > _WIDTH - 4:
            return list(map(_listed, expression.tolist()))
        return [f"[{'  '.join(map(str.rjust, row, widths))}]" for row in cells]
    return [" = ".join(map(plain, sides)) for sides in equalities(formula)]


def _condition(condition: Condition) -> str:
    if condition == AT_THE_VALUES:
        return "the parameters have their values"
    lefts = ", ".join(map(plain, condition.lefts))
    if condition.right is None:
        return f"{lefts} differ"
    return f"{lefts} {condition.relation} {plain(condition.right)}"


def _wrapped(line: str, indent: str) -> str:
    return textwrap.fill(
        line,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=2 * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
