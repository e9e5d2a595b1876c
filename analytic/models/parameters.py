"""Named parameters, and the checked entries of a model, which may be formulas in them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from functools import cached_property
from typing import TYPE_CHECKING, cast

import sympy

from ..errors import InputError, brief
from .fields import Like, Matrix, Vector, clean_name, entries, is_list, position
from .numbers import evaluate, is_float, number, spell, whole

if TYPE_CHECKING:
    import pandas

FLOAT_ROUNDING = 1e-15  # of each float in a sum


@dataclass(frozen=True)
class Parameters:
    """Named numbers. Each may use those before it; those that use none stay symbols in `derive`.

    Those in `fixed` went into a count or into the event, so no formula can follow a change of them.
    """

    definitions: tuple[tuple[sympy.Symbol, sympy.Expr], ...] = ()
    fixed: frozenset[sympy.Symbol] = dataclass_field(default=frozenset(), compare=False, repr=False)

    @classmethod
    def read(cls, given: object) -> "Parameters":
        if given is None or isinstance(given, Parameters):
            return given or cls()
        if not isinstance(given, Mapping):
            raise InputError(
                field="parameters", cause="expected a table of names and numbers, such as p = 0.1."
            )
        known = cls()
        for key, value in given.items():
            name = clean_name(key)
            if not re.fullmatch(r"[^\W\d]\w*", name):
                raise InputError(
                    field="parameters",
                    cause=f"{brief(key)} is not a name.",
                    fix="Use letters and digits.",
                )
            symbol = key if isinstance(key, sympy.Symbol) else sympy.Symbol(name)
            definition = number(value, f"parameters.{name}", known.names)
            evaluate(definition, known.values, f"parameters.{name}")
            known = cls((*known.definitions, (symbol, definition)))
        return known

    @cached_property
    def names(self) -> dict[str, sympy.Expr]:
        """What each name stands for in a model's formulas."""
        return {str(s): s if value.is_Rational else value for s, value in self.definitions}

    @cached_property
    def values(self) -> dict[sympy.Symbol, sympy.Expr]:
        return {s: value for s, value in self.definitions if value.is_Rational}

    def fixing(self, *given: object) -> "Parameters":
        """The same parameters, with those that these entries name among the fixed ones."""
        fixed = set(self.fixed)
        for value in given:
            if is_list(value):
                fixed |= self.fixing(*value).fixed
            elif isinstance(value, str | sympy.Expr):
                named = self.names.keys() & re.findall(r"[^\W\d]\w*", str(value))
                fixed.update(*(self.names[name].free_symbols for name in named))
        return replace(self, fixed=frozenset(fixed & self.values.keys()))

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Parameters":
        """The parameters with these values, which may also be for symbols that had none."""
        return Parameters(tuple((dict(self.definitions) | dict(values)).items()))

    def bounded(self, value: object, field: str, positive: bool = False) -> sympy.Expr:
        """A number or formula whose value, where it has one, is not negative (or is positive)."""
        if type(value) is int and value == 0 and not positive:
            return sympy.S.Zero
        exact = number(value, field, self.names)
        if not exact.is_Rational:
            # A user's own Symbol("p", positive=True) is the parameter of that name.
            exact = exact.xreplace({s: self.names.get(str(s), s) for s in exact.free_symbols})
        actual = evaluate(exact, self.values, field)
        if actual.is_negative or (positive and actual.is_zero):
            rule = "positive" if positive else "0 or more"
            raise InputError(
                field=field,
                cause=f"{brief(spell(actual))} is not allowed.",
                fix=f"It must be {rule}.",
            )
        return exact

    def vector(
        self, value: object, field: str, like: Like | None = None, positive: bool = False
    ) -> Vector:
        items = entries(value, field, like)
        return tuple(self.bounded(x, f"{field}[{i + 1}]", positive) for i, x in enumerate(items))

    def whole(self, value: object, field: str, least: int) -> int:
        return whole(evaluate(number(value, field, self.names), self.values, field), field, least)

    def numeric(self, expression: sympy.Expr) -> sympy.Rational:
        """The value of a model's entry, for the methods that need numbers."""
        value = evaluate(expression, self.values, "parameters")
        if not value.is_Rational:
            missing = ", ".join(sorted(map(str, value.free_symbols)))
            cause = f"{missing} has no value" if missing else f"{value} is not rational"
            raise InputError(
                field="parameters",
                cause=f"{cause}, and this needs numbers.",
                fix="Give it a value.",
            )
        return value

    def routing(self, value: object, names: Sequence[str], field: str, like: str) -> Matrix:
        """A routing matrix, from rows or from a table {from: {to: share}}."""
        rows = routing_rows(value, names, field, like)
        return tuple(self._row(row, f"{field} row {name}") for name, row in zip(names, rows))

    def _row(self, row: Sequence[object], field: str) -> Vector:
        shares = tuple(self.bounded(x, f"{field}, entry {j}") for j, x in enumerate(row, 1))
        used = [share for share in shares if share is not sympy.S.Zero]
        total = evaluate(sympy.Add(*used), self.values, field)
        is_nearly_one = total.is_Rational and 0 < abs(total - 1) <= len(used) * FLOAT_ROUNDING
        if is_nearly_one and all(map(is_float, used)):
            return tuple(share / total for share in shares)
        if (total - 1).is_positive:
            raise InputError(
                field=field,
                cause=f"its entries sum to {brief(spell(total))}, which is more than 1.",
                fix="Lower them; what a row does not assign leaves the network.",
            )
        return shares


def routing_rows(value: object, names: Sequence[str], field: str, like: str) -> list[list[object]]:
    square = Like(like, len(names))
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        frame = cast("pandas.DataFrame", value)
        is_labelled = list(frame.columns) != list(range(len(names)))
        value = frame.to_dict("index") if is_labelled else frame.to_numpy()
    if isinstance(value, sympy.MatrixBase):
        value = cast(sympy.MatrixBase, value).tolist()
    if value is None or isinstance(value, Mapping):
        return _rows_of_table(value or {}, names, field)
    rows = entries(value, field, square)
    return [entries(row, f"{field} row {name}", square) for name, row in zip(names, rows)]


def _rows_of_table(
    table: Mapping[object, object], names: Sequence[str], field: str
) -> list[list[object]]:
    rows: list[list[object]] = [[0] * len(names) for _ in names]
    filled = set()
    for source, targets in table.items():
        own = f"{field}.{source}"
        if not isinstance(targets, Mapping):
            raise InputError(field=own, cause="expected a table such as {disk = 0.5}.")
        for target, share in targets.items():
            i = position(source, names, field)
            j = position(target, names, own)
            if (i, j) in filled:
                raise InputError(field=own, cause=f"'{target}' appears twice.", fix="Keep one.")
            filled.add((i, j))
            rows[i][j] = share
    return rows


def substituted(vector: Vector, values: Mapping[sympy.Symbol, sympy.Expr]) -> Vector:
    return tuple(evaluate(entry, values, "parameters") for entry in vector)
