"""A derivation: named formulas, each with its hypotheses and its source."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from ..errors import InputError, suggest
from ..models.fields import choice
from ..models.numbers import number
from . import generate, typeset


class NoFormula(InputError, KeyError):
    """The derivation has no formula of that name."""

    __str__ = InputError.__str__


@dataclass(frozen=True)
class Formula:
    """`symbol` is LaTeX for the left side, and empty if `expression` holds whole statements.

    `conditions` are those of the branch taken, such as which station is the bottleneck.
    """

    name: str
    symbol: str
    expression: Any
    meaning: str
    source: str
    hypotheses: str = ""
    conditions: tuple[Any, ...] = ()

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {typeset.latex_line(self)}$"


@dataclass(frozen=True, repr=False, eq=False)
class Derivation(Mapping[str, Any]):
    """A mapping from names to SymPy expressions. `formula(name)` gives the rest of an entry.

    `point` has the values of the model's parameters and of its level or scale. `solved` has those
    of unknowns found numerically, which hold at that point alone. `notes` says what was left out.
    """

    formulas: tuple[Formula, ...]
    point: Mapping[sympy.Symbol, Any]
    solved: Mapping[sympy.Symbol, Any]
    notes: tuple[str, ...] = ()

    @property
    def known(self) -> dict[sympy.Symbol, Any]:
        return {**self.point, **self.solved}

    def formula(self, name: str) -> Formula:
        for formula in self.formulas:
            if formula.name == name:
                return formula
        raise NoFormula(
            " ".join([f"formula: there is no '{name}'.", suggest(name, self), *self.notes])
        )

    def __getitem__(self, name: str) -> Any:
        return self.formula(name).expression

    def __iter__(self) -> Iterator[str]:
        return (formula.name for formula in self.formulas)

    def __len__(self) -> int:
        return len(self.formulas)

    def evaluate(self, name: str, digits: int = 15, **values: Any) -> Any:
        """The formula's value for this model, or with some of its symbols set otherwise."""
        return typeset.evaluated(self[name], self._with(self[name], values), digits)

    def lambdify(self, name: str, backend: str = "numpy") -> Callable[..., Any]:
        """The formula as a function of its symbols, which default to this model's values.

        An equation gives its left side less its right. The "mpmath" backend computes at mpmath's
        current precision.
        """
        backend = choice(backend, "backend", ["numpy", "mpmath"])
        return generate.function(self.formula(name), self.point, backend)

    def to_latex(self) -> str:
        """Displayed equations, ready to paste into a document that loads amsmath."""
        return typeset.latex(self)

    def to_python(self) -> str:
        """A module with a function for each formula. It needs NumPy alone."""
        return generate.module(self)

    def to_dict(self) -> dict[str, Any]:
        """The derivation as `--json` prints it."""
        return {
            "formulas": [typeset.record(formula, self.known) for formula in self.formulas],
            "values": {str(symbol): str(value) for symbol, value in self.point.items()},
            "notes": list(self.notes),
        }

    def _with(self, expression: Any, changes: Mapping[str, Any]) -> dict[sympy.Symbol, Any]:
        symbols = {str(symbol): symbol for symbol in [*expression.free_symbols, *self.point]}
        for name in changes.keys() - symbols.keys():
            raise InputError(f"{name}: the formula has no such symbol. {suggest(name, symbols)}")
        changed = {symbols[name]: number(value, name) for name, value in changes.items()}
        return {**(self.point if changed.keys() & self.point.keys() else self.known), **changed}

    def __repr__(self) -> str:
        return typeset.text(self)

    def _repr_latex_(self) -> str:
        rows = (rf"&\text{{{f.meaning}:}} && {typeset.latex_line(f)}" for f in self.formulas)
        return "$$\\begin{aligned}" + r" \\[1ex] ".join(rows) + "\\end{aligned}$$"
