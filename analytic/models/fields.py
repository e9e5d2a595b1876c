"""Checks on the fields that queueing and fluid models share: lists, names, parameters, routing."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from functools import cached_property
from typing import Any

import sympy

from ..errors import InputError, brief, suggest
from .numbers import evaluate, is_float, number, spell, whole

MAX_STATIONS = 1000

Vector = tuple[sympy.Expr, ...]
Matrix = tuple[Vector, ...]


def is_list(value: Any) -> bool:
    """Whether `value` is an ordered collection: a list, an array, a pandas series and so on."""
    ordered = not isinstance(value, str | bytes | Mapping | set | frozenset)
    return ordered and (isinstance(value, Iterable | sympy.MatrixBase)) and _has_axes(value)


def _has_axes(value: Any) -> bool:
    return getattr(value, "ndim", 1) > 0


def entries(value: Any, field: str, like: tuple[str, int] | None = None) -> list[Any]:
    """The entries of a list; a lone number is a list of one. `like` is a field of equal length."""
    if value is None or isinstance(value, Mapping | set | frozenset):
        raise InputError(f"{field}: expected a list, not {brief(value)}. Write it as [1, 2].")
    items = list(value) if is_list(value) else [value]
    if not items:
        raise InputError(f"{field}: the list is empty. Give at least one entry.")
    if len(items) > MAX_STATIONS:
        raise InputError(f"{field}: {len(items)} entries pass the limit of {MAX_STATIONS}.")
    if like and len(items) != like[1]:
        raise InputError(
            f"{field}: it has {len(items)} {'entry' if len(items) == 1 else 'entries'}, but "
            f"{like[0]} has {like[1]}. Give both the same length."
        )
    return items


def table(given: Any, field: str, keys: Sequence[str]) -> dict[str, Any]:
    """A table with only these keys, in any letter case. A key set to null is left out."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"{field}: expected a table, not {brief(given)}. Give the keys {', '.join(keys)}."
        )
    fields: dict[str, Any] = {}
    for written, value in given.items():
        key = clean_name(written).casefold().replace("-", "_").replace(" ", "_")
        if key not in keys:
            raise InputError(
                f"{field}: the key {brief(written)} is not known. {suggest(key, keys)}"
            )
        if key in fields:
            raise InputError(f"{field}: the key '{key}' appears twice. Keep one.")
        fields[key] = value
    return {key: value for key, value in fields.items() if value is not None}


def choice(value: Any, field: str, choices: Sequence[str]) -> str:
    """One of a few words, in any letter case."""
    word = re.sub(r"[\s_]+", "-", str(value).strip().casefold())
    if word not in choices:
        raise InputError(f"{field}: {brief(value)} is not known. {suggest(word, choices)}")
    return word


def clean_name(name: Any) -> str:
    """A name without stray spaces, and with its accents in one normal form."""
    return unicodedata.normalize("NFC", " ".join(str(name).split()))


def names_of(given: Any, field: str, like: tuple[str, int]) -> tuple[str, ...]:
    """Distinct names, or 1, 2, ... where none are given."""
    if given is None:
        return tuple(str(i + 1) for i in range(like[1]))
    seen: dict[str, str] = {}
    for item in entries(given, field, like):
        name = "" if item is None or is_list(item) or isinstance(item, dict) else clean_name(item)
        if not name or not name.isprintable():
            raise InputError(f"{field}: {brief(item)} is not a name. Use printable text.")
        if name.casefold() in seen:
            raise InputError(f"{field}: '{name}' appears twice. Give each a name of its own.")
        seen[name.casefold()] = name
    return tuple(seen.values())


def position(key: Any, names: Sequence[str], field: str) -> int:
    """The index of a station, given its name or its number from 1."""
    folded = [name.casefold() for name in names]
    text = clean_name(key).casefold()
    numbered = text.isascii() and text.isdigit() and len(text) < 9 and 1 <= int(text) <= len(names)
    if text in folded:
        if numbered and not isinstance(key, str) and folded.index(text) != int(text) - 1:
            raise InputError(
                f"{field}: {key} is the name of one station and the number of another. "
                "Put the name in quotes."
            )
        return folded.index(text)
    if numbered:
        return int(text) - 1
    raise InputError(f"{field}: there is no station {brief(key)}. {suggest(key, names)}")


@dataclass(frozen=True)
class Parameters:
    """Named numbers. Each may use those before it; those that use none stay symbols in `derive`.

    Those in `fixed` went into a count or into the event, so no formula can follow a change of them.
    """

    definitions: tuple[tuple[sympy.Symbol, sympy.Expr], ...] = ()
    fixed: frozenset[sympy.Symbol] = dataclass_field(default=frozenset(), compare=False, repr=False)

    @classmethod
    def read(cls, given: Any) -> "Parameters":
        if given is None or isinstance(given, Parameters):
            return given or cls()
        if not isinstance(given, Mapping):
            raise InputError("parameters: expected a table of names and numbers, such as p = 0.1.")
        known = cls()
        for key, value in given.items():
            name = clean_name(key)
            if not re.fullmatch(r"[^\W\d]\w*", name):
                raise InputError(f"parameters: {brief(key)} is not a name. Use letters and digits.")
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
                fixed |= self.fixing(*value).fixed  # pyright: ignore[reportGeneralTypeIssues]
            elif isinstance(value, str | sympy.Expr):
                named = self.names.keys() & re.findall(r"[^\W\d]\w*", str(value))
                fixed.update(*(self.names[name].free_symbols for name in named))
        return replace(self, fixed=frozenset(fixed & self.values.keys()))

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Parameters":
        """With these values for some parameters, or for symbols that had none."""
        return Parameters(tuple((dict(self.definitions) | dict(values)).items()))

    def bounded(self, value: Any, field: str, positive: bool = False) -> sympy.Expr:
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
            raise InputError(f"{field}: {brief(spell(actual))} is not allowed. It must be {rule}.")
        return exact

    def vector(
        self, value: Any, field: str, like: tuple[str, int] | None = None, positive: bool = False
    ) -> Vector:
        items = entries(value, field, like)
        return tuple(self.bounded(x, f"{field}[{i + 1}]", positive) for i, x in enumerate(items))

    def whole(self, value: Any, field: str, least: int) -> int:
        return whole(evaluate(number(value, field, self.names), self.values, field), field, least)

    def numeric(self, expression: sympy.Expr) -> sympy.Rational:
        """The value of a model's entry, for the methods that need numbers."""
        value = evaluate(expression, self.values, "parameters")
        if not value.is_Rational:
            missing = ", ".join(sorted(map(str, value.free_symbols)))
            cause = f"{missing} has no value" if missing else f"{value} is not rational"
            raise InputError(f"parameters: {cause}, and this needs numbers. Give it a value.")
        return value

    def routing(self, value: Any, names: Sequence[str], field: str, like: str) -> Matrix:
        """A routing matrix, from rows or from a table {from: {to: share}}."""
        rows = _routing_rows(value, names, field, like)
        return tuple(self._row(row, f"{field} row {name}") for name, row in zip(names, rows))

    def _row(self, row: Sequence[Any], field: str) -> Vector:
        shares = tuple(self.bounded(x, f"{field}, entry {j + 1}") for j, x in enumerate(row))
        used = [share for share in shares if share is not sympy.S.Zero]
        total = evaluate(sympy.Add(*used), self.values, field)
        if total.is_Rational and 0 < abs(total - 1) <= len(used) * 1e-15:  # noqa: SIM102
            if all(map(is_float, used)):  # it misses 1 by rounding alone
                return tuple(share / total for share in shares)
        if (total - 1).is_positive:
            raise InputError(
                f"{field}: its entries sum to {brief(spell(total))}, which is more than 1. "
                "Lower them; what a row does not assign leaves the network."
            )
        return shares


def _routing_rows(value: Any, names: Sequence[str], field: str, like: str) -> list[list[Any]]:
    size = len(names)
    if hasattr(value, "columns") and hasattr(value, "to_dict"):  # a pandas frame
        labelled = list(value.columns) != list(range(size))
        value = value.to_dict("index") if labelled else value.to_numpy()
    if isinstance(value, sympy.MatrixBase):
        value = value.tolist()
    if value is not None and not isinstance(value, Mapping):
        rows = entries(value, field, (like, size))
        return [entries(row, f"{field} row {n}", (like, size)) for n, row in zip(names, rows)]
    rows: list[list[Any]] = [[0] * size for _ in names]
    filled = set()
    for source, targets in (value or {}).items():
        if not isinstance(targets, Mapping):
            raise InputError(f"{field}.{source}: expected a table such as {{disk = 0.5}}.")
        for target, share in targets.items():
            i, j = position(source, names, field), position(target, names, f"{field}.{source}")
            if (i, j) in filled:
                raise InputError(f"{field}.{source}: '{target}' appears twice. Keep one.")
            filled.add((i, j))
            rows[i][j] = share
    return rows


def reachable(sources: Iterable[int], edges: Sequence[Iterable[int]]) -> set[int]:
    """The nodes that a walk along `edges` can reach from `sources`, those included."""
    found = set(sources)
    waiting = list(found)
    while waiting:
        fresh = set(edges[waiting.pop()]) - found
        found |= fresh
        waiting.extend(fresh)
    return found


def transposed(edges: Sequence[Iterable[int]]) -> list[list[int]]:
    """The same graph with every edge turned round."""
    turned: list[list[int]] = [[] for _ in edges]
    for source, targets in enumerate(edges):
        for target in targets:
            turned[target].append(source)
    return turned


def substituted(vector: Vector, values: Mapping[sympy.Symbol, sympy.Expr]) -> Vector:
    return tuple(evaluate(entry, values, "parameters") for entry in vector)


def settle(model: object, **fields: Any) -> None:
    """Store the checked fields of a frozen model."""
    for name, value in fields.items():
        object.__setattr__(model, name, value)
