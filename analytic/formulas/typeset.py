"""Formulas as plain text and as LaTeX."""

import re
import textwrap
import unicodedata
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import sympy

from .patience import within

if TYPE_CHECKING:
    from .derivation import Derivation, Formula

_LONGEST_FRACTION = 10**12
_WIDTH = 100


def evaluated(expression: Any, point: Mapping[sympy.Symbol, Any], digits: int) -> Any:
    """The expression at these values of its symbols, in floating point."""
    if isinstance(expression, sympy.Tuple):
        return sympy.Tuple(*(evaluated(part, point, digits) for part in expression))
    if isinstance(expression, sympy.MatrixBase):
        return expression.applyfunc(lambda entry: evaluated(entry, point, digits))
    if not isinstance(expression, sympy.Expr):
        return expression.xreplace(point)
    if expression.is_Integer:
        return expression
    # Exact powers would have as many digits as the level, and nearly tied loads cancel.
    huge = {symbol: x for symbol, x in point.items() if x.is_Rational and abs(x) > 1000}
    small = {symbol: x for symbol, x in point.items() if symbol not in huge}
    return expression.subs(small).evalf(digits, subs=huge, maxn=10_000)


def readable(expression: Any) -> Any:
    """With long fractions given as decimals, of as many digits as cancellation needs."""
    long = [x for x in expression.atoms(sympy.Rational) if max(abs(x.p), x.q) > _LONGEST_FRACTION]
    digits = 15 + max((int(sympy.log(abs(x.evalf(5)), 10).evalf(5)) for x in long), default=0)
    digits = max(15, digits)
    with sympy.evaluate(False):
        return expression.xreplace({x: sympy.Float(x, digits) for x in long})


def plain(expression: Any) -> str:
    if isinstance(expression, sympy.MatrixBase):
        return plain(list(expression) if expression.cols == 1 else expression.tolist())
    if isinstance(expression, sympy.Tuple | list):
        return f"[{', '.join(map(plain, expression))}]"
    if isinstance(expression, sympy.Eq):
        return f"{plain(expression.lhs)} = {plain(expression.rhs)}"
    return sympy.sstr(readable(expression), full_prec=False)


def value_text(
    formula: "Formula", point: Mapping[sympy.Symbol, Any], digits: int = 6
) -> str | None:
    """The formula's value for the model, where it has one that its expression does not show."""
    expression = formula.expression
    if expression.has(sympy.Eq) or not expression.free_symbols <= point.keys():
        return None
    parts = expression if isinstance(expression, sympy.MatrixBase) else [expression]
    if digits < 15 and all(part.is_Float for part in parts):
        return None
    text = within(2, lambda: plain(evaluated(expression, point, digits)))
    return None if text == plain(expression) else text


def record(formula: "Formula", point: Mapping[sympy.Symbol, Any]) -> dict[str, Any]:
    return {
        "name": formula.name,
        "meaning": formula.meaning,
        "expression": plain(formula.expression),
        "latex": latex_line(formula),
        "value": value_text(formula, point, 15),
        "hypotheses": formula.hypotheses,
        "conditions": [plain(condition) for condition in formula.conditions],
        "source": formula.source,
    }


def text(derivation: "Derivation") -> str:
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
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(
        line, _WIDTH, initial_indent=indent, subsequent_indent=2 * indent, **options
    )


def latex_of(expression: Any) -> str:
    names = {symbol: _latex_name(symbol) for symbol in expression.atoms(sympy.Symbol)}
    return sympy.latex(readable(expression), symbol_names=names)


def _latex_name(symbol: sympy.Symbol) -> str:
    """Greek letters by their commands, accents dropped, and a word set as one."""
    letters = []
    for letter in unicodedata.normalize("NFKD", symbol.name):
        if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(letter, "")):
            word = greek[2].replace("LAMDA", "LAMBDA")
            letters.append(word.lower() if greek[1] == "SMALL" else word.title())
        elif re.fullmatch(r"[A-Za-z0-9_]", letter):
            letters.append(letter)
    latex = sympy.latex(sympy.Symbol("".join(letters).strip("_") or "x"))
    return re.sub(r"^[A-Za-z]{2,}", r"\\mathit{\g<0>}", latex)


def latex_line(formula: "Formula") -> str:
    """The formula and its conditions, without an environment around them."""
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


def latex(derivation: "Derivation") -> str:
    blocks = []
    for formula in derivation.formulas:
        about = [f"{formula.name}: {formula.meaning}", formula.hypotheses, formula.source]
        comments = [f"% {words}" for words in about if words]
        lines = [r"\begin{equation}", f"  {latex_line(formula)}", r"\end{equation}"]
        blocks.append("\n".join(comments + lines))
    return "\n\n".join([*blocks, *(f"% {note}" for note in derivation.notes)]) + "\n"
