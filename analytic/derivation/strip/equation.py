"""The characteristic equation det A(z) = 0 of a half strip, and its root. After Neuts (1981).

A(z) is the generator of the phases far from level 0, with each rate times z**(the move's rise).
"""

from collections import defaultdict
from typing import NamedTuple

import sympy

from ...formulas import factoring
from ...formulas.requirement import DIGITS
from ...formulas.solved import Blocks
from ...formulas.statements import SHORT, InOrder
from ..draft import Draft
from .written import WrittenStrip

SOURCE = "Neuts (1981)"
_SAME_ROOT = 1e-9  # the relative gap between a closed form and the root in doubles


class Equation(NamedTuple):
    """`factors` are those of the determinant's numerator, but for z and z - 1."""

    unknown: sympy.Symbol
    factors: list[sympy.Poly]

    def statement(self, draft: Draft, in_order: bool = False) -> sympy.Eq:
        """Its terms are `in_order` of their powers only where it is shown."""
        terms = (_by_powers(draft, factor) for factor in self.factors)
        sums = (InOrder(*x, evaluate=False) if in_order else sympy.Add(*x) for x in terms)
        return sympy.Eq(sympy.Mul(*sums), 0, evaluate=False)

    def factor_at(self, written: WrittenStrip, value: float) -> sympy.Poly:
        """The one that has this root."""

        def residual(factor: sympy.Poly) -> float:
            terms = [float(x.xreplace(written.point)) * value**k for (k,), x in factor.terms()]
            return abs(sum(terms)) / (sum(map(abs, terms)) or 1)

        return min(self.factors, key=residual)

    def closed_root(self, draft: Draft, written: WrittenStrip, value: float) -> sympy.Expr | None:
        """The root that has this value, if its factor is linear or quadratic."""
        coefficients = self.factor_at(written, value).all_coeffs()
        if len(coefficients) > 3:
            return None
        if len(coefficients) == 2:
            candidates = [draft.tidy(-coefficients[1] / coefficients[0])]
        else:
            sign = -1 if coefficients[0].xreplace(written.point) < 0 else 1
            a, b, c = (sign * x for x in coefficients)
            whole, radical = _square_root(draft, b**2 - 4 * a * c)
            centre, spread = draft.tidy(-b / (2 * a)), draft.tidy(whole / (2 * a))
            candidates = [sympy.together(centre + x * radical) for x in (spread, -spread)]
        values = {x: x.xreplace(written.point).evalf(DIGITS) for x in candidates}
        return next(
            (x for x, y in values.items() if y.is_real and abs(y / value - 1) < _SAME_ROOT), None
        )


def generator(blocks: Blocks, z: sympy.Expr) -> sympy.ImmutableMatrix:
    """A(z), with a term such as rate (z - 1) for a move within a phase."""
    gains: dict[tuple[int, int, int], sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    matrix = sympy.zeros(blocks.phases)
    for source, destination, rise, rate in blocks.far:
        gains[source, destination, rise] += rate
    for (source, destination, rise), rate in gains.items():
        rate = min(sympy.factor_terms(rate), sympy.factor(rate), key=sympy.count_ops)
        if source == destination:
            matrix[source, source] += rate * (z**rise - 1)
        else:
            matrix[source, destination] += rate * z**rise
            matrix[source, source] -= rate
    for source, _, _, rate in blocks.leaving:
        matrix[source, source] -= rate
    return sympy.ImmutableMatrix(matrix)


def characteristic_equation(draft: Draft, written: WrittenStrip, name: str) -> Equation | None:
    """None if it would be too long to read, or a rate is no rational function."""
    blocks, z = written.far_blocks, draft.symbol(name)
    if blocks.phases > SHORT or not all(map(factoring.is_rational, blocks.rates)):
        return None
    determinant = draft.attempt(lambda: factoring.determinant(generator(blocks, z)))
    if determinant is None:
        return None
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(determinant))
    kept = (base for base, power in powers if power > 0 and base.has(z))
    factors = [sympy.Poly(x, z) for x in kept if x not in (z, z - 1, 1 - z)]
    if not factors or sum(factor.length() for factor in factors) > 2 * SHORT:
        return None
    size = sum(len(sympy.Add.make_args(factor.as_expr())) for factor in factors)
    return Equation(z, factors) if size <= SHORT**2 else None


def _square_root(draft: Draft, square: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """A rational factor and a radical, whose product is a square root of this, of either sign."""
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(draft.tidy(square))]
    whole = sympy.Mul(*(base ** (power // 2) for base, power in powers))
    rest = sympy.Mul(*(base ** (power % 2) for base, power in powers))
    return whole, sympy.sqrt(min([rest, square / whole**2], key=sympy.count_ops))


def _by_powers(draft: Draft, polynomial: sympy.Poly) -> list[sympy.Expr]:
    """Its terms, of which the first is positive."""

    def sign(value: sympy.Expr) -> int:
        return -1 if value.xreplace(draft.typical).is_negative else 1

    terms = (
        sign(polynomial.LC()) * sign(x) * (draft.tidy(sign(x) * x) * polynomial.gen**power)
        for (power,), x in polynomial.terms()
    )
    return [part for term in terms for part in sympy.Add.make_args(term)]
