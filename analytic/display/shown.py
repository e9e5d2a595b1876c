"""What is shown of a formula, in text and LaTeX alike: its equalities and its conditions."""

from collections.abc import Set
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import sympy

from ..formulas.requirement import PINNED
from ..formulas.solved import Solved
from ..formulas.statements import SHORT, InOrder, Statement

_OBVIOUS = ((0, "<="), (1, "<="))  # such as 1 <= N


class Condition(NamedTuple):
    """`left relation right` for each of `lefts`. If `right` is None, they are pairwise distinct."""

    lefts: tuple[sympy.Basic, ...]
    relation: str
    right: sympy.Basic | None


AT_THE_VALUES = Condition((), "=", None)
"""That the parameters have their values, which are stated once."""


class PositiveFirst:
    """For a printer of SymPy's: it writes b - a rather than -a + b."""

    def _as_ordered_terms(self, total: sympy.Add, order: str | None = None) -> list[sympy.Expr]:
        return ordered_terms(total)


def ordered_terms(total: sympy.Add) -> list[sympy.Expr]:
    if isinstance(total, InOrder):
        return list(total.args)
    terms = total.as_ordered_terms()
    positive = [term for term in terms if not term.as_coeff_Mul()[0].is_negative]
    return sorted(terms, key=lambda term: term not in positive[:1])


def equalities(formula: Statement) -> list[list[sympy.Basic]]:
    """The chains a = b = c to display. Only a definition includes its left side."""
    written = formula.as_written.expression
    if formula.defines:
        return _definitions(formula)
    if isinstance(written, sympy.Tuple) and not formula.symbol:
        return [[statement] for statement in written]
    if isinstance(written, sympy.Expr) and not written.is_Matrix:
        return [[_one_power_each(written), *_if_short(formula.expression, written, SHORT)]]
    return [[written]]


def _definitions(formula: Statement) -> list[list[sympy.Basic]]:
    """One chain for the names that share a definition. A vector's entries add short fractions."""
    written = formula.as_written.expression
    if not isinstance(written, sympy.MatrixBase):
        return [[*formula.defines, written, *_if_short(formula.expression, written, SHORT)]]
    names: dict[tuple[sympy.Basic, ...], list[sympy.Basic]] = {}
    for name, definition, value in zip(formula.defines, written, formula.expression):
        number = _if_short(value, definition, 2) if value.is_Rational else []
        names.setdefault((definition, *number), []).append(name)
    return [[*lefts, *rights] for rights, lefts in names.items()]


def _if_short(plain: sympy.Expr, written: sympy.Expr, operations: int) -> list[sympy.Expr]:
    is_long = any(max(abs(x.p), x.q) > 10**6 for x in plain.atoms(sympy.Rational))
    is_long = is_long or plain.is_Matrix or plain.has(Solved) or sympy.count_ops(plain) > operations
    is_long = is_long or (plain.has(sympy.Float) and bool(plain.free_symbols))
    return [] if plain == written or is_long else [plain]


def _one_power_each(expression: sympy.Expr) -> sympy.Expr:
    """With rho**(N + 2) for rho**2 * rho**N."""

    def joined(product: sympy.Mul) -> sympy.Expr:
        exponents: dict[sympy.Expr, sympy.Expr] = {}
        for base, exponent in (factor.as_base_exp() for factor in product.args):
            exponents[base] = exponents.get(base, 0) + exponent
        if len(exponents) == len(product.args):
            return product
        return sympy.Mul(*(base**exponent for base, exponent in exponents.items()))

    return expression.replace(lambda part: part.is_Mul, joined)


def conditions(formula: Statement, parameters: Set[sympy.Symbol]) -> list[Condition]:
    """The conditions of its branch, and its requirements that compare two symbols or numbers.

    If all these parameters must keep their values, that implies any condition on them alone.
    """
    written = formula.as_written
    pinned = {need.left for need in written.needs if need.meaning == PINNED}
    if pinned and pinned >= parameters:
        others = (x for x, y in zip(written.needs, formula.needs) if not y.symbols <= pinned)
        return [AT_THE_VALUES, *_merged(replace(written, conditions=(), needs=tuple(others)))]
    return _merged(written)


def _merged(written: Statement) -> list[Condition]:
    found = [(x.lhs, x.rel_op.replace("==", "="), x.rhs) for x in written.conditions]
    for need in written.needs:
        if need.left.is_Atom and need.right.is_Atom and need.shown is not sympy.true:
            found.append((need.left, need.relation, need.right))
    found = [x for x in found if x[:2] not in _OBVIOUS]
    ordered = {frozenset((left, right)) for left, relation, right in found if relation == "<"}
    unequal = {frozenset((left, right)) for left, relation, right in found if relation == "!="}
    unequal -= ordered
    differing = sorted(set().union(*unequal), key=str)
    all_differ = len(differing) > 2 and unequal == set(map(frozenset, combinations(differing, 2)))
    lefts: dict[tuple[str, sympy.Basic], list[sympy.Basic]] = {}
    for left, relation, right in dict.fromkeys(found):
        if relation != "!=" or (frozenset((left, right)) in unequal and not all_differ):
            lefts.setdefault((relation, right), []).append(left)
    merged = [Condition(tuple(sides), *key) for key, sides in lefts.items()]
    if not all_differ:
        return merged
    return [*merged, Condition(tuple(differing), "!=", None)]
