"""The formula for a probability, compared with the exact value or else the best estimate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import sympy

from ...analytic.aliases import Point, Precise, Record
from ...analytic.decimals import WIDE, decimal, public
from ...analytic.derivation.derivation import Derivation
from ...analytic.errors import NotApplicable
from ...analytic.formulas.evaluation import evaluated, is_undefined, significant_digits
from ...analytic.formulas.requirement import first_failure
from ...analytic.models.kinds import Network
from ...analytic.models.overflow import Level
from ...analytic.result import Result
from .comparison import best_of, distance
from .exact_or_simulated import DIGITS

EXACT_FORMULA = "overflow_probability"
# What each formula is called in a table. All but the first hold only asymptotically.
LABELS = {
    EXACT_FORMULA: "formula",
    "overflow_asymptote": "asymptote",
    "bahadur_rao": "asymptote",
    "overflow_approximation": "approximation",
}


class FormulaRow(NamedTuple):
    """A formula's value at one level or scale, and its `ratio` to the best other value.

    An exact formula also has a `distance`: from an estimate, in its standard errors; from an exact
    value, 0 if the two agree and infinite if not.
    """

    name: str
    level: Level | None
    scale: int | float | None
    probability: Precise
    digits: int
    ratio: Precise | None
    distance: float | None
    sweep: Point | None = None

    @property
    def rarity(self) -> Level | float:
        """As that of a `Result`."""
        return self.level or self.scale or 0

    @property
    def ratio_text(self) -> str | None:
        return None if self.ratio is None else decimal(self.ratio, min(self.digits, 6))

    def to_dict(self) -> Record:
        ratio = None if self.ratio is None else float(self.ratio)
        return {
            "level": self.level,
            **({} if self.scale is None else {"scale": self.scale}),
            **({} if self.sweep is None else {"sweep": self.sweep}),
            "name": self.name,
            "probability": decimal(self.probability, self.digits),
            "ratio": ratio if ratio and math.isfinite(ratio) else None,
        }


def formula_rows(
    network: Network, derivation: Derivation, results: Sequence[Result], notes: list[str]
) -> list[FormulaRow]:
    """Evaluate the formulas at the level or scale that all these results share."""
    rows = []
    first = results[0]
    best = best_of(results)
    for name in (name for name in LABELS if name in derivation):
        try:
            value = _value(
                network, derivation, name, first.rarity if first.latency is None else None
            )
        except NotApplicable as error:
            notes.append(f"No {name} at {first.rarity_name} {first.rarity}: {error.cause}")
            continue
        probability = WIDE.mpf(value)
        ratio = public(probability / best.probability) if best else None
        gap = _distance(probability, best) if best and name == EXACT_FORMULA else None
        digits = significant_digits(value, DIGITS)
        rows.append(
            FormulaRow(name, first.level, first.scale, public(probability), digits, ratio, gap)
        )
    return rows


def rarity_symbols(network: Network, derivation: Derivation) -> set[sympy.Symbol]:
    """The derivation's symbol for the level or the scale, if it has one."""
    return derivation.point.keys() - network.parameters.values.keys()


def _value(
    network: Network, derivation: Derivation, name: str, rarity: Level | float | None
) -> sympy.Float:
    formula = derivation.formula(name)
    point = dict(derivation.known)
    if isinstance(rarity, int | float):
        point |= dict.fromkeys(rarity_symbols(network, derivation), sympy.Rational(str(rarity)))
    if failed := first_failure(formula.needs, point):
        raise NotApplicable(cause=f"it needs {failed}.")
    value = evaluated(formula.computed, point, 2 * DIGITS)
    if is_undefined(value) or not value.is_Number:
        raise NotApplicable(cause="it has no value there.")
    return value if value.is_Float else sympy.Float(value, 2 * DIGITS)


def _distance(probability: Precise, best: Result) -> float | None:
    if best.guarantee:
        is_same = abs(probability / best.probability - 1) <= 10.0 ** (1 - DIGITS)
        return 0.0 if is_same else math.inf
    return distance(best, Result("formula", public(probability), guarantee="proved"))
