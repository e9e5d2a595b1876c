"""Checks on the fields that queueing and fluid models share: lists, tables, words and names."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeGuard, TypeVar, cast

import sympy

from ..aliases import Record
from ..errors import InputError, brief, suggest

MAX_STATIONS = 1000

Item = TypeVar("Item")
Vector = tuple[sympy.Expr, ...]
Matrix = tuple[Vector, ...]


class Like(NamedTuple):
    """Another field, whose length a list must have."""

    field: str
    length: int


class ByName(dict[str, Item]):
    """A table in a frozen model, which is never changed, and so has a hash."""

    def __hash__(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return hash(frozenset(self.items()))


def is_list(value: object) -> TypeGuard[Iterable[object]]:
    """Whether `value` is an ordered collection: a list, an array, a pandas series and so on."""
    if isinstance(value, str | bytes | Mapping | set | frozenset):
        return False
    has_axes = getattr(value, "ndim", 1) > 0
    return has_axes and isinstance(value, Iterable | sympy.MatrixBase)


def entries(
    value: Iterable[Item] | Item | None, field: str, like: Like | None = None
) -> list[Item]:
    """The entries of a list; a lone number is a list of one. `like` is a field of equal length."""
    if value is None or isinstance(value, Mapping | set | frozenset):
        raise InputError(
            field=field, cause=f"expected a list, not {brief(value)}.", fix="Write it as [1, 2]."
        )
    items = cast(list[Item], list(value) if is_list(value) else [value])
    if not items:
        raise InputError(field=field, cause="the list is empty.", fix="Give at least one entry.")
    if len(items) > MAX_STATIONS:
        raise InputError(
            field=field, cause=f"{len(items)} entries pass the limit of {MAX_STATIONS}."
        )
    if like and len(items) != like.length:
        raise InputError(
            field=field,
            cause=f"it has {len(items)} {'entry' if len(items) == 1 else 'entries'}, but "
            f"{like.field} has {like.length}.",
            fix="Give both the same length.",
        )
    return items


def table(
    given: object, field: str, keys: Sequence[str], homes: Mapping[str, str] | None = None
) -> Record:
    """A table with only these keys, in any letter case. A key set to null is left out.

    `homes` has, for keys that belong elsewhere, the fix that says where.
    """
    if not isinstance(given, Mapping):
        raise InputError(
            field=field,
            cause=f"expected a table, not {brief(given)}.",
            fix=f"Give the keys {', '.join(keys)}.",
        )
    fields: Record = {}
    for written, value in given.items():
        key = clean_name(written).casefold().replace("-", "_").replace(" ", "_")
        if key not in keys and homes and key in homes:
            raise InputError(
                field=field, cause=f"the key {brief(written)} does not belong here.", fix=homes[key]
            )
        if key not in keys:
            raise InputError(
                field=field, cause=f"the key {brief(written)} is not known.", fix=suggest(key, keys)
            )
        if key in fields:
            raise InputError(field=field, cause=f"the key '{key}' appears twice.", fix="Keep one.")
        fields[key] = value
    return {key: value for key, value in fields.items() if value is not None}


def choice(value: object, field: str, choices: Sequence[str]) -> str:
    """One of a few words, in any letter case."""
    word = re.sub(r"[\s_]+", "-", str(value).strip().casefold())
    if word not in choices:
        raise InputError(
            field=field, cause=f"{brief(value)} is not known.", fix=suggest(word, choices)
        )
    return word


def truth(value: object, field: str) -> bool:
    word = str(value).strip().casefold()
    if word not in ("true", "false"):
        raise InputError(
            field=field, cause=f"{brief(value)} is not allowed.", fix="Write true or false."
        )
    return word == "true"


def clean_name(name: object) -> str:
    """A name without stray spaces, and with its accents in one normal form."""
    return unicodedata.normalize("NFC", " ".join(str(name).split()))


def names_of(given: object, field: str, like: Like) -> tuple[str, ...]:
    """Distinct names, or 1, 2, ... where none are given."""
    if given is None:
        return tuple(str(i + 1) for i in range(like.length))
    seen: dict[str, str] = {}
    for item in entries(given, field, like):
        is_scalar = not (item is None or is_list(item) or isinstance(item, dict))
        name = clean_name(item) if is_scalar else ""
        if not name or not name.isprintable():
            raise InputError(
                field=field, cause=f"{brief(item)} is not a name.", fix="Use printable text."
            )
        if name.casefold() in seen:
            raise InputError(
                field=field, cause=f"'{name}' appears twice.", fix="Give each a name of its own."
            )
        seen[name.casefold()] = name
    return tuple(seen.values())


def position(key: object, names: Sequence[str], field: str, kind: str = "station") -> int:
    """The index of a station, given its name or its number from 1."""
    if key in names:  # a chain's variables may differ by their case alone
        return names.index(str(key))
    folded = [name.casefold() for name in names]
    text = clean_name(key).casefold()
    numbered = bool(re.fullmatch("[0-9]{1,8}", text)) and 1 <= int(text) <= len(names)
    if text in folded:
        if numbered and not isinstance(key, str) and folded.index(text) != int(text) - 1:
            raise InputError(
                field=field,
                cause=f"{key} is the name of one station and the number of another.",
                fix="Put the name in quotes.",
            )
        return folded.index(text)
    if numbered:
        return int(text) - 1
    raise InputError(
        field=field, cause=f"there is no {kind} {brief(key)}.", fix=suggest(key, names)
    )


def offered_names(model: object, *others: str) -> list[str]:
    """For `__dir__`, and so for tab completion: a model's fields, and what else is for users."""
    special = [name for name in dir(type(model)) if name.startswith("__")]
    return [*getattr(model, "__dataclass_fields__", ()), *others, *special]


def set_fields(model: object, **fields: object) -> None:
    """Store the checked fields of a frozen model."""
    for name, value in fields.items():
        object.__setattr__(model, name, value)
