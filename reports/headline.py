"""The few formulas that `check` prints, each on one line."""

import sympy

from ..analytic.derivation.derivation import Derivation
from ..analytic.display import typeset
from ..analytic.formulas.evaluation import evaluated
from ..analytic.models.kinds import Network

_LABELS = {
    "level_probability": "stationary P(V = N)",
    "leading_term": "its leading term",
    "twist": "twist",
    "decay_rate": "decay rate",
    "bahadur_rao": "Bahadur-Rao",
}
_LABEL_WIDTH = 20
_FORMULA_WIDTH = 80


def headline(network: Network, derivation: Derivation) -> str:
    names = [name for name in _LABELS if name in derivation]
    return "\n".join(_line(network, derivation, name) for name in names)


def _line(network: Network, derivation: Derivation, name: str) -> str:
    """The formula with the parameters' values in it, unless it is too long for a line."""
    formula = derivation.formula(name)
    rarity = derivation.point.keys() - network.parameters.values.keys()  # the level or the scale
    fixed = {s: x for s, x in derivation.known.items() if s not in rarity}
    expression = formula.expression.xreplace(fixed)
    text = typeset.plain(expression)
    if not expression.free_symbols:
        number = typeset.plain(evaluated(expression, {}, 6))
        text = f"{text} = {number}" if len(text) < 30 and text != number else number
    elif expression.is_Mul and expression.has(sympy.factorial):
        constant, rest = expression.as_independent(*expression.free_symbols)
        text = typeset.plain(constant.evalf(6) * rest)
    elif _FORMULA_WIDTH < len(text) < 2000 and not expression.is_Add:  # rounded terms might cancel
        text = typeset.plain(expression.evalf(6))
    lowest = [need for need in formula.needs if need.right in rarity and need.left > 0]
    text += "".join(f", for {need.right} >= {need.left}" for need in lowest)
    if len(text) > _FORMULA_WIDTH:
        text = "see `rarenet derive`"
    return f"{_LABELS[name]:<{_LABEL_WIDTH}} {text}"
