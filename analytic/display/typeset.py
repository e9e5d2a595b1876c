"""Formulas as plain text and as LaTeX."""

import textwrap
from collections.abc import Iterable, Mapping

import sympy

from ..aliases import Record
from ..formulas.evaluation import evaluated, is_undefined
from ..formulas.requirement import Point, first_failure
from ..formulas.statements import Statement, Statements
from ..time_limit import within
from .names import latex_names

_LONGEST_FRACTION = 10**12
_WIDTH = 100
_LAST_LATIN = "\u017f"  # pdfLaTeX knows the letters up to here


def readable(expression: sympy.Basic) -> sympy.Basic:
    """With long fractions given as decimals, of as many digits as cancellation needs."""
    long = [x for x in expression.atoms(sympy.Rational) if max(abs(x.p), x.q) > _LONGEST_FRACTION]
    digits = 15 + max((int(sympy.log(abs(x.evalf(5)), 10).evalf(5)) for x in long), default=0)
    digits = max(15, digits)
    with sympy.evaluate(False):
        return expression.xreplace({x: sympy.Float(x, digits) for x in long})


def plain(expression: sympy.Basic) -> str:
    if isinstance(expression, sympy.MatrixBase) and expression.cols > 1:
        return f"[{', '.join(map(_listed, expression.tolist()))}]"
    if isinstance(expression, sympy.MatrixBase | sympy.Tuple):
        return _listed(expression)
    if isinstance(expression, sympy.Eq):
        return f"{plain(expression.lhs)} = {plain(expression.rhs)}"
    return sympy.sstr(readable(expression), full_prec=False)


def _listed(parts: Iterable[sympy.Basic]) -> str:
    return f"[{', '.join(map(plain, parts))}]"


def value_text(formula: Statement, point: Point, digits: int = 6) -> str | None:
    """The formula's value for the model, where it has one that its expression does not show."""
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


def records(derivation: Statements) -> list[Record]:
    return [
        {
            "name": formula.name,
            "meaning": formula.meaning,
            "expression": plain(formula.expression),
            "latex": line,
            "value": value_text(formula, derivation.known, 15),
            "hypotheses": formula.hypotheses,
            "conditions": [plain(condition) for condition in formula.conditions],
            "source": formula.source,
        }
        for formula, line in zip(derivation.formulas, latex_lines(derivation))
    ]


def text(derivation: Statements) -> str:
    point = ", ".join(f"{symbol} = {plain(x)}" for symbol, x in derivation.point.items())
    blocks = [f"Values are for {point}."] if point else []
    for formula in derivation.formulas:
        expression = formula.expression
        statements = isinstance(expression, sympy.Tuple) and not formula.symbol
        lines = [plain(part) for part in expression] if statements else [plain(expression)]
        about = {
            "value": value_text(formula, derivation.known),
            "where": " and ".join(map(plain, formula.conditions)),
            "needs": formula.hypotheses,
            "source": formula.source,
        }
        lines += [f"{label}: {words}" for label, words in about.items() if words]
        wrapped = (_wrapped(line, "    ") for line in lines)
        blocks.append("\n".join([f"{formula.name}: {formula.meaning}", *wrapped]))
    return "\n\n".join([*blocks, *(_wrapped(note, "") for note in derivation.notes)])


def _wrapped(line: str, indent: str) -> str:
    return textwrap.fill(
        line,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=2 * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def latex_lines(derivation: Statements) -> list[str]:
    """The line of each formula. A symbol has the same name in all of them."""
    names = latex_names(derivation.symbols)
    return [latex_line(formula, names) for formula in derivation.formulas]


def latex_line(formula: Statement, names: Mapping[sympy.Symbol, str] | None = None) -> str:
    """The formula and its conditions, without an environment around them."""
    if names is None:
        parts = [formula.expression, *formula.conditions]
        names = latex_names(symbol for part in parts for symbol in part.atoms(sympy.Symbol))

    has_words = any(r"\mathrm" in name or r"\text" in name for name in names.values())
    times = r" \, " if has_words else None  # or two words would read as one

    def latex_of(expression: sympy.Basic) -> str:
        return sympy.latex(readable(expression), symbol_names=names, mul_symbol=times)

    expression = formula.expression
    if formula.symbol and isinstance(expression, sympy.Tuple):
        line = rf"{formula.symbol} = \{{{', '.join(map(latex_of, expression))}\}}"
    elif formula.symbol:
        column = isinstance(expression, sympy.MatrixBase) and expression.cols == 1
        line = f"{formula.symbol} = {latex_of(expression.T if column else expression)}"
    elif isinstance(expression, sympy.Tuple):
        rows = r" \\ ".join(map(latex_of, expression))
        line = rf"\begin{{array}}{{l}} {rows} \end{{array}}"
    else:
        line = latex_of(expression)
    where = r",\ ".join(map(latex_of, formula.conditions))
    return rf"{line} \quad \text{{if }} {where}" if where else line


def latex(derivation: Statements) -> str:
    blocks = []
    lines = latex_lines(derivation)
    if any(letter > _LAST_LATIN for line in lines for letter in line):
        blocks.append("% Some names need XeLaTeX or LuaLaTeX, and a font that has their letters.")
    for formula, line in zip(derivation.formulas, lines):
        about = [f"{formula.name}: {formula.meaning}", formula.hypotheses, formula.source]
        comments = [f"% {words}" for words in about if words]
        blocks.append("\n".join([*comments, r"\begin{equation}", f"  {line}", r"\end{equation}"]))
    return "\n\n".join([*blocks, *(f"% {note}" for note in derivation.notes)]) + "\n"
