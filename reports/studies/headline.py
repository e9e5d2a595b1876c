"""The few formulas that `check` prints, each on one line."""

import sympy

from ...analytic.derivation.derivation import Derivation
from ...analytic.display import typeset
from ...analytic.formulas.evaluation import evaluated, integrated
from ...analytic.models.kinds import Network
from ...analytic.time_limit import within
from .formula_check import EXACT_FORMULA, rarity_symbols
from .study_result import LINE_WIDTH

_LABELS = {
    EXACT_FORMULA: "formula",
    "overflow_asymptote": "asymptote",
    "overflow_rate": "first overflows",
    "erlang_a": "Erlang A",
    "engset": "Engset",
    "erlang_b": "Erlang B",
    "erlang_c": "Erlang C",
    "level_probability": "stationary P(V = N)",
    "twist": "twist",
    "decay_rate": "decay rate",
    "likeliest_moment": "likeliest moment",
    "bahadur_rao": "asymptote",
}
_LABEL_WIDTH = max(map(len, _LABELS.values())) + 1
_FORMULA_WIDTH = LINE_WIDTH - _LABEL_WIDTH
_SECONDS_TO_SIMPLIFY = 2


def headline(network: Network, derivation: Derivation) -> str:
    names = [name for name in _LABELS if name in derivation]
    return "\n".join(_line(network, derivation, name) for name in names)


def _line(network: Network, derivation: Derivation, name: str) -> str:
    """The formula with the parameters' values in it, unless it is too long for a line."""
    formula = derivation.formula(name)
    rarity = rarity_symbols(network, derivation)
    fixed = {s: x for s, x in derivation.known.items() if s not in rarity}
    expression = integrated(formula.expression.xreplace(fixed), 6)
    text = typeset.plain(expression)
    is_long = _FORMULA_WIDTH < len(text) < 2000 or formula.expression.has(sympy.Integral)
    if not expression.free_symbols:
        number = typeset.plain(evaluated(expression, {}, 6))
        is_exact = len(text) < 30 and not expression.has(sympy.Float)
        text = f"{text} = {number}" if is_exact and text != number else number
    elif name == EXACT_FORMULA and len(text) < _FORMULA_WIDTH and not expression.has(sympy.Sum):
        text = typeset.plain(within(_SECONDS_TO_SIMPLIFY, expression.simplify) or expression)
    elif expression.is_Mul and expression.has(sympy.factorial):
        constant, rest = expression.as_independent(*expression.free_symbols)
        text = typeset.plain(constant.evalf(6) * rest)
    elif is_long and not expression.is_Add:  # rounded terms might cancel
        text = typeset.plain(_rounded(expression))
    lowest = [need for need in formula.needs if need.right in rarity and need.left > 1]
    text += "".join(f", for {need.right} >= {need.left}" for need in lowest)
    if len(text) > _FORMULA_WIDTH:
        text = "see `rarenet derive`"
    return f"{_LABELS[name]:<{_LABEL_WIDTH}} {text}"


def _rounded(expression: sympy.Expr) -> sympy.Expr:
    """Round the constants of an expression to six digits, also those in an exponent."""
    constants = {x for x in sympy.preorder_traversal(expression) if x.is_number and not x.is_Atom}
    return (
        expression.xreplace({x: x.evalf(20) for x in constants})
        .evalf(6)
        .replace(sympy.exp, lambda exponent: sympy.exp(exponent.evalf(6)))
    )
