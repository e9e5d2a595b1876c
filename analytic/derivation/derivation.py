"""A derivation: named formulas, each with its hypotheses and its source."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import sympy

from ..aliases import Entry, Number, Record
from ..display import latex, python_code, typeset
from ..errors import InputError, NotApplicable, suggest
from ..formulas.evaluation import evaluated, is_undefined
from ..formulas.requirement import Point, first_failure
from ..formulas.statements import Statement, Statements
from ..models.fields import choice
from ..models.numbers import number, whole


class NoFormula(InputError, KeyError):
    """The derivation has no formula of that name."""

    __str__ = InputError.__str__


class Formula(Statement):
    """One formula of a `Derivation`, with all that a reader needs to use it.

    Parameters
    ----------
    name, expression, meaning, source
        Its key in the derivation, its right side, what it is in words, and where it comes from.
    symbol
        LaTeX for the left side; empty if `expression` holds whole statements.
    hypotheses, conditions
        What it assumes in words, and the conditions of its branch, such as which station is the
        bottleneck.
    needs
        All that must hold for a value to be right.
    general
        A form that covers more branches or loses fewer digits. Values come from it, if given.
    written, defines
        The same formula in named quantities, as it is shown; and those that it gives a name to.

    Examples
    --------
    >>> rn.derive(*rn.load("feedback")).formula("flows").source
    'Blanchet (2011), Section 2'
    """

    def _repr_latex_(self) -> str:
        alone = replace(self, written=None, defines=())  # with no names that others define
        return f"$\\displaystyle {latex.lines(Statements((alone,), {}, {}))[0]}$"


@dataclass(frozen=True, repr=False, eq=False)
class Derivation(Statements, Mapping[str, sympy.Basic]):
    """What `derive` gives: a mapping from names to SymPy expressions.

    `formula(name)` has the rest of an entry, `evaluate` and `lambdify` give values, and `to_latex`
    and `to_python` give text.

    Parameters
    ----------
    formulas, notes
        Each `Formula`, and what was left out.
    point, solved
        The values of the model's parameters and of its level or scale; and those of unknowns that
        were found numerically, which hold at that point alone.
    definitions
        Each named quantity, such as a load, in the parameters and the quantities before it.
    validity, derive_at
        Which values make a model, and a function that derives a formula anew for other values.

    Examples
    --------
    >>> derivation = rn.derive(*rn.load("feedback"))
    >>> derivation.evaluate("bottleneck_load", digits=4, p=0.2)
    0.3125
    """

    formulas: tuple[Formula, ...]  # pyright: ignore[reportIncompatibleVariableOverride]
    derive_at: Callable[[Point, str], "Derivation"] | None = None

    def formula(self, name: str) -> Formula:
        for formula in self.formulas:
            if formula.name == name:
                return formula
        fix = " ".join([suggest(name, self), *self.notes])
        raise NoFormula(field="formula", cause=f"there is no '{name}'.", fix=fix)

    def __getitem__(self, name: str) -> sympy.Basic:
        return self.formula(name).expression

    def __iter__(self) -> Iterator[str]:
        return (formula.name for formula in self.formulas)

    def __len__(self) -> int:
        return len(self.formulas)

    def evaluate(
        self, name: str | None = None, digits: int = 15, /, **values: Entry
    ) -> sympy.Basic:
        """The formula's value for this model, or with some of its symbols set otherwise.

        Values outside the formula's conditions get the formula that holds there, or else an error
        that names the condition. `name` and `digits` may be keywords, unless the model has a
        parameter of that name.
        """
        spellings = {python: s for s, python in python_code.argument_names(self).items()}
        spellings |= {symbol.name: symbol for symbol in self.symbols}
        if "digits" not in spellings:
            digits = whole(values.pop("digits", digits), "digits", 1)
        formula = self.formula(str(values.pop("name", "")) if name is None else name)
        for key in values.keys() - spellings.keys():
            fix = suggest(key, [symbol.name for symbol in self.symbols])
            raise InputError(field=key, cause="the formula has no such symbol.", fix=fix)
        changes = {spellings[key]: number(value, key) for key, value in values.items()}
        return self._value(formula, changes, whole(digits, "digits", 1))

    def _value(self, formula: Formula, changes: Point, digits: int) -> sympy.Basic:
        model = {symbol for requirement in self.validity for symbol in requirement.symbols}
        is_same_model = all(changes[s] == self.point.get(s) for s in model & changes.keys())
        point = {**(self.known if is_same_model else self.point), **changes}
        if invalid := first_failure(self.validity, point):
            raise NotApplicable(
                field=formula.name, cause=f"it needs {invalid}, which fails at these values."
            )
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
                exact = {s: x for s, x in point.items() if x.is_Rational}
                other = self.derive_at(exact, formula.name)
                return other._own_value(formula, changes, digits)
            except InputError as error:
                if not failed and not isinstance(error, NoFormula):
                    cause += f" ({error.cause.rstrip('.')})"
        raise NotApplicable(field=formula.name, cause=f"{cause}.")

    def _own_value(self, wanted: Formula, changes: Point, digits: int) -> sympy.Basic:
        """The value of the formula of that name, with no further derivation."""
        formula = self.formula(wanted.name)
        point = {**self.known, **changes}
        gives_unknown = wanted.unknowns & changes.keys()
        if not gives_unknown and not first_failure(formula.needs, point):
            value = evaluated(formula.computed, point, digits)
            if not is_undefined(value):
                return value
        raise NoFormula(field="formula", cause=f"{formula.name} does not hold here.")

    def lambdify(self, name: str, backend: str = "numpy") -> Callable[..., Number]:
        """The formula as a function of its symbols, which default to this model's values.

        An equation gives its left side less its right. The "mpmath" backend computes at mpmath's
        current precision. Outside the formula's conditions the function raises an error that names
        the condition; in an array, it gives NaN there and warns.
        """
        backend = choice(backend, "backend", ["numpy", "mpmath"])
        return python_code.function(self, self.formula(name), backend)

    def to_latex(self) -> str:
        """Displayed equations, ready to paste into a document that loads amsmath."""
        return latex.equations(self)

    def to_python(self, ascii_only: bool = False) -> str:
        """A module with a function for each formula. It needs NumPy alone.

        Save it as UTF-8, or set `ascii_only`, which spells names such as μ in Latin letters.
        """
        return python_code.module(self, ascii_only)

    def to_dict(self) -> Record:
        """The derivation as `--json` prints it."""
        return {
            "formulas": typeset.records(self, latex.lines(self)),
            "definitions": {str(name): typeset.plain(x) for name, x in self.definitions.items()},
            "values": {str(symbol): str(value) for symbol, value in self.point.items()},
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return typeset.text(self)

    def _repr_latex_(self) -> str:
        lines = zip(self.formulas, latex.lines(self))
        rows = (rf"&\text{{{formula.meaning}:}} && {line}" for formula, line in lines)
        return "$$\\begin{aligned}" + r" \\[1ex] ".join(rows) + "\\end{aligned}$$"
