"""A derivation: named formulas, each with its hypotheses and its source."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from ..errors import InputError, NotApplicable, suggest
from ..models.fields import choice
from ..models.numbers import number, whole
from . import generate, typeset
from .evaluation import evaluated, is_undefined
from .requirement import Point, Requirement, first_failure


class NoFormula(InputError, KeyError):
    """The derivation has no formula of that name."""

    __str__ = InputError.__str__


@dataclass(frozen=True)
class Formula:
    """`symbol` is LaTeX for the left side, and empty if `expression` holds whole statements.

    `conditions` are those of the branch taken, such as which station is the bottleneck. Values
    come from the `general` form if there is one, which covers more branches or loses fewer digits.
    `needs` is all that must hold for a value to be right.
    """

    name: str
    symbol: str
    expression: Any
    meaning: str
    source: str
    hypotheses: str = ""
    conditions: tuple[Any, ...] = ()
    needs: tuple[Requirement, ...] = ()
    general: sympy.Basic | None = None

    @property
    def computed(self) -> sympy.Basic:
        return self.expression if self.general is None else self.general

    @property
    def unknowns(self) -> set[sympy.Symbol]:
        """The symbols that stand for the solution of an equation."""
        return {symbol for need in self.needs for symbol in need.unknowns}

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {typeset.latex_line(self)}$"


@dataclass(frozen=True, repr=False, eq=False)
class Derivation(Mapping[str, Any]):
    """A mapping from names to SymPy expressions. `formula(name)` gives the rest of an entry.

    `point` has the values of the model's parameters and of its level or scale. `solved` has those
    of unknowns found numerically, which hold at that point alone. `notes` says what was left out.
    `validity` says which values make a model, and `derive_at` derives anew for other values.
    """

    formulas: tuple[Formula, ...]
    point: Mapping[sympy.Symbol, Any]
    solved: Mapping[sympy.Symbol, Any]
    notes: tuple[str, ...] = ()
    validity: tuple[Requirement, ...] = ()
    derive_at: Callable[[Point], "Derivation"] | None = None

    @property
    def known(self) -> dict[sympy.Symbol, Any]:
        return {**self.point, **self.solved}

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        """Every symbol of the formulas and their conditions, indices included."""
        requirements = [*self.validity, *(need for f in self.formulas for need in f.needs)]
        parts = [
            part for formula in self.formulas for part in (formula.expression, formula.computed)
        ]
        parts += [side for one in requirements for side in (one.left, one.right, *(one.over or ()))]
        return frozenset(self.point).union(*(part.atoms(sympy.Symbol) for part in set(parts)))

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

    def evaluate(self, name: str | None = None, digits: int = 15, /, **values: Any) -> Any:
        """The formula's value for this model, or with some of its symbols set otherwise.

        Values outside the formula's conditions get the formula that holds there, or else an error
        that names the condition. `name` and `digits` may be keywords, unless the model has a
        parameter of that name.
        """
        spellings = {python: s for s, python in generate.python_names(self).items()}
        spellings |= {symbol.name: symbol for symbol in self.symbols}
        if "digits" not in spellings:
            digits = values.pop("digits", digits)
        formula = self.formula(values.pop("name", "") if name is None else name)
        for key in values.keys() - spellings.keys():
            fix = suggest(key, [symbol.name for symbol in self.symbols])
            raise InputError(f"{key}: the formula has no such symbol. {fix}")
        changes = {spellings[key]: number(value, key) for key, value in values.items()}
        return self._value(formula, changes, whole(digits, "digits", 1))

    def _value(self, formula: Formula, changes: Point, digits: int) -> sympy.Basic:
        model = {symbol for requirement in self.validity for symbol in requirement.symbols}
        is_same_model = all(changes[s] == self.point.get(s) for s in model & changes.keys())
        point = {**(self.known if is_same_model else self.point), **changes}
        if invalid := first_failure(self.validity, point):
            raise NotApplicable(f"{formula.name}: it needs {invalid}, which fails at these values.")
        is_numeric = all(symbol in point and point[symbol].is_Rational for symbol in model)
        if failed := first_failure(formula.needs, point):
            cause = f"it needs {failed}, which fails at these values"
        elif is_numeric and formula.unknowns - point.keys():
            cause = "its equations have no solution at these values"
        elif is_undefined(value := evaluated(formula.computed, point, digits)):
            cause = "it has no finite, real value at these values"
        else:
            return value
        if self.derive_at:
            try:
                other = self.derive_at({s: x for s, x in point.items() if x.is_Rational})
                return other._own_value(formula, changes, digits)
            except InputError as error:
                if not failed and not isinstance(error, NoFormula):
                    cause += f" ({error.cause.rstrip('.')})"
        raise NotApplicable(f"{formula.name}: {cause}.")

    def _own_value(self, wanted: Formula, changes: Point, digits: int) -> sympy.Basic:
        """The value of the formula of that name, with no further derivation."""
        formula = self.formula(wanted.name)
        point = {**self.known, **changes}
        gives_unknown = wanted.unknowns & changes.keys()
        if not gives_unknown and not first_failure(formula.needs, point):
            value = evaluated(formula.computed, point, digits)
            if not is_undefined(value):
                return value
        raise NoFormula(f"formula: {formula.name} does not hold here.")

    def lambdify(self, name: str, backend: str = "numpy") -> Callable[..., Any]:
        """The formula as a function of its symbols, which default to this model's values.

        An equation gives its left side less its right. The "mpmath" backend computes at mpmath's
        current precision. Outside the formula's conditions the function raises an error that names
        the condition; in an array, it gives NaN there and warns.
        """
        backend = choice(backend, "backend", ["numpy", "mpmath"])
        return generate.function(self, self.formula(name), backend)

    def to_latex(self) -> str:
        """Displayed equations, ready to paste into a document that loads amsmath."""
        return typeset.latex(self)

    def to_python(self, ascii_only: bool = False) -> str:
        """A module with a function for each formula. It needs NumPy alone.

        Save it as UTF-8, or set `ascii_only`, which spells names such as μ in Latin letters.
        """
        return generate.module(self, ascii_only)

    def to_dict(self) -> dict[str, Any]:
        """The derivation as `--json` prints it."""
        return {
            "formulas": typeset.records(self),
            "values": {str(symbol): str(value) for symbol, value in self.point.items()},
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return typeset.text(self)

    def _repr_latex_(self) -> str:
        lines = zip(self.formulas, typeset.latex_lines(self))
        rows = (rf"&\text{{{formula.meaning}:}} && {line}" for formula, line in lines)
        return "$$\\begin{aligned}" + r" \\[1ex] ".join(rows) + "\\end{aligned}$$"
