"""TOML, JSON and YAML text as plain data. Decimals stay exact, and no key may appear twice."""

import json
import re
import tomllib
from collections.abc import Iterable
from typing import Any

import yaml

from ..errors import InputError, brief

MAX_NESTING = 20
MAX_VALUES = 5_000_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_WHOLE = re.compile(r"0|[1-9][0-9]{0,17}")


def parse(text: str, kind: str, name: str) -> Any:
    try:
        data = _READERS[kind](text)
    except InputError as error:
        raise InputError(field=name, cause=error.cause, fix=error.fix) from None
    except RecursionError:
        raise _too_deep(name) from None
    except (ValueError, yaml.YAMLError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise InputError(
            field=name, cause=f"it is not valid {kind.upper()}: {cause}.", fix="Correct it."
        ) from None
    return data


def _too_deep(name: str = "") -> InputError:
    return InputError(
        field=name,
        cause=f"it nests more than {MAX_NESTING} deep.",
        fix="A model needs five levels at most.",
    )


def _shallow(data: Any) -> Any:
    level = [data]
    for _ in range(MAX_NESTING + 1):
        tables = [item.values() if isinstance(item, dict) else item for item in level]
        level = [x for table in tables if isinstance(table, Iterable) for x in table]
        if not (level := [item for item in level if isinstance(item, dict | list)]):
            return data
    raise _too_deep()


def _decimal(text: str) -> str:
    return text.replace("_", "")


def _unique(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    table: dict[Any, Any] = {}
    for key, value in pairs:
        if isinstance(key, dict | list):
            raise InputError(cause=f"{brief(key)} cannot be a key.", fix="Use a name.")
        if key in table:
            raise InputError(cause=f"the key {brief(key)} appears twice.", fix="Keep one.")
        table[key] = value
    return table


def _toml(text: str) -> Any:
    if re.search(rf"^[ \t\[]*(?:[\w\"' \t-]+\.){{{10 * MAX_NESTING}}}", text, re.MULTILINE):
        raise _too_deep()  # such a key takes the TOML reader quadratic time
    return _shallow(tomllib.loads(text, parse_float=_decimal))


def _json(text: str) -> Any:
    hooks = {"parse_float": _decimal, "parse_constant": str, "object_pairs_hook": _unique}
    return _shallow(json.loads(text, **hooks))


def _yaml(text: str) -> Any:
    """Build from events, and keep scalars as text: YAML's rules read 010 as 8, `no` as False."""
    stack: list[tuple[Any, list[Any], int]] = [(None, [], 0)]
    anchors: dict[str, tuple[Any, int]] = {}
    values = 0
    for event in yaml.parse(text, _LOADER):
        anchor = getattr(event, "anchor", None)
        first = values
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append((event, [], values))
            if len(stack) > MAX_NESTING:
                raise _too_deep()
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            opening, items, first = stack.pop()
            mapping = isinstance(event, yaml.MappingEndEvent)
            anchor = opening.anchor
            value = _unique(list(zip(items[::2], items[1::2]))) if mapping else items
            values += 1
        elif isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
            values = values + 1
        elif isinstance(event, yaml.AliasEvent):
            if anchor not in anchors:
                raise InputError(
                    cause=f"the alias *{anchor} is not defined before its use.", fix="Define it."
                )
            value, size = anchors[anchor]
            values += size
        else:
            continue
        if values > MAX_VALUES:
            raise InputError(
                cause=f"it holds more than {MAX_VALUES:,} values.", fix="Use fewer aliases."
            )
        if anchor:
            anchors[anchor] = value, values - first
        stack[-1][1].append(value)
    documents = stack[0][1]
    if len(documents) > 1:
        raise InputError(cause="it holds several YAML documents.", fix="Keep one.")
    return documents[0] if documents else None


def _scalar(event: Any) -> Any:
    if event.style:  # quoted
        return event.value
    if event.value in ("", "~", "null", "Null", "NULL"):
        return None
    return int(event.value) if _PLAIN_WHOLE.fullmatch(event.value) else event.value


_READERS = {"toml": _toml, "json": _json, "yaml": _yaml}
