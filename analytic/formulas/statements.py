"""Named formulas with their conditions, as plain data: what `display` prints."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import sympy

from .requirement import PINNED, Point, Requirement

SHORT = 8  # the terms or operations that can be read at a glance; more are not written out
_ROUND = str.maketrans("{}", "()")


class Phrase(sympy.Symbol):
    """A symbol whose name is mathematical notation, such as P(V = N - 1).

    The name serves as its LaTeX too, with "(x)" for the Kronecker product.
    """

    __slots__ = ()

    def _latex(self, printer: object, exp: str | None = None) -> str:
        return self.name.replace("(x)", r"\otimes")


class InOrder(sympy.Add):
    """A sum that is shown with its terms in the order given."""

    __slots__ = ()


class Words(Phrase):
    """A definition in words. Its mathematics stands between dollar signs."""

    __slots__ = ()

    def _sympystr(self, printer: object) -> str:
        return re.sub(r"\{(\d+)\}", r"\1", self.name.replace("$", "")).translate(_ROUND)

    def _latex(self, printer: object, exp: str | None = None) -> str:
        parts = self.name.split("$")
        parts[::2] = (words and rf"\text{{{words}}}" for words in parts[::2])
        parts[1::2] = (
            re.sub(r"\b(det|min|max|Var|Cov)\b", r"\\operatorname{\1}", x) for x in parts[1::2]
        )
        return "".join(parts).replace("_star", "_*").replace("~", r"{\sim}")


@dataclass(frozen=True)
class Statement:
    """One formula. `rarenet.Formula` describes the fields."""

    name: str
    symbol: str
    expression: sympy.Basic
    meaning: str
    source: str
    hypotheses: str = ""
    conditions: tuple[sympy.Basic, ...] = ()
    needs: tuple[Requirement, ...] = ()
    general: sympy.Basic | None = None
    written: "Statement | None" = None
    defines: tuple[sympy.Symbol, ...] = ()

    @property
    def as_written(self) -> "Statement":
        return self.written or self

    @property
    def computed(self) -> sympy.Basic:
        return self.expression if self.general is None else self.general

    @property
    def unknowns(self) -> set[sympy.Symbol]:
        """The symbols that stand for the solution of an equation."""
        return {symbol for need in self.needs for symbol in need.unknowns}


@dataclass(frozen=True, repr=False, eq=False)
class Statements:
    """The formulas of one model. `rarenet.Derivation` describes the fields."""

    formulas: tuple[Statement, ...]
    point: Point
    solved: Point
    notes: tuple[str, ...] = ()
    validity: tuple[Requirement, ...] = ()
    definitions: Point = field(default_factory=dict)

    @property
    def known(self) -> Point:
        """The value of every symbol that has one."""
        return {**self.point, **self.solved}

    @cached_property
    def parameters(self) -> frozenset[sympy.Symbol]:
        """Those for whose values some formula was worked out."""
        needs = (need for formula in self.formulas for need in formula.needs)
        return frozenset(need.left for need in needs if need.meaning == PINNED)

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        """The symbols of the formulas and conditions, with indices but no named quantities."""
        requirements = [*self.validity, *(need for f in self.formulas for need in f.needs)]
        parts = [
            part for formula in self.formulas for part in (formula.expression, formula.computed)
        ]
        parts += [side for one in requirements for side in (one.left, one.right, *(one.over or ()))]
        return frozenset(self.point).union(*(part.atoms(sympy.Symbol) for part in set(parts)))
