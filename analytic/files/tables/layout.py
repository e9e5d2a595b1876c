"""Where the table lies among the rows of a file, and which of its columns has the names."""

import re
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

from ...errors import InputError
from ...models.fields import MAX_STATIONS
from ...models.law_text import law_name
from .headers import HEADER_FIX, NO_HEADER, column_of, is_header
from .sheet import Row, Sheet

_MOST_TITLE_ROWS = MAX_STATIONS
_MOST_ROWS = _MOST_TITLE_ROWS + MAX_STATIONS + 4  # with a header, units, totals and one too many
_MOST_COLUMNS = 2 * MAX_STATIONS
_RULE = re.compile("[-‐‑‒–—―−－─═=_:+| ]*")
_THINGS = ("service", "services", "server", "machine")  # a field's header, or that of the names


class TableKind(NamedTuple):
    """`find` gives the table among a sheet's rows. The others word what is sought, and its lack."""

    find: Callable[[Iterable[Row], str], Sheet | None]
    what: str
    lack: str
    fix: str


def _stations_in(rows: Iterable[Row], name: str) -> Sheet | None:
    kept = first_rows(rows, name)
    for place in header_places(kept):
        below = kept[place + 1 :]
        return Sheet(name, with_names_headed(kept[place], below), below)
    return None


STATIONS = TableKind(_stations_in, "a table of stations", f"no row {NO_HEADER}.", HEADER_FIX)


def is_filled(row: Row) -> bool:
    """Whether it is neither empty nor a ruled line."""
    return not _RULE.fullmatch("".join(row.cells))


def first_rows(rows: Iterable[Row], name: str) -> list[Row]:
    """Those that are filled, up to just past the limit."""
    kept = list(islice(filter(is_filled, rows), _MOST_ROWS))
    for row in kept:
        if sum(map(bool, row.cells)) > _MOST_COLUMNS:
            raise InputError(
                field=name,
                cause=f"row {row.line} has more cells than the limit of {MAX_STATIONS:,} stations "
                "allows.",
                fix="Give each station a row.",
            )
    return kept


def header_places(rows: list[Row]) -> Iterable[int]:
    return (place for place, row in enumerate(rows[: _MOST_TITLE_ROWS + 1]) if is_header(row))


def with_names_headed(header: Row, rows: list[Row]) -> Row:
    """A column headed "Service" or "Server" has the names, if none other has and it holds words."""
    if column_of(header, "stations") is not None:
        return header
    for k, title in enumerate(header.cells):
        if title.casefold() in _THINGS and _holds_names([row.cell(k) for row in rows]):
            renamed = header._replace(cells=[*header.cells[:k], "name", *header.cells[k + 1 :]])
            if is_header(renamed):
                return renamed
    return header


def _holds_names(cells: list[str]) -> bool:
    def is_name(text: str) -> bool:
        is_law = law_name(text) and "=" in text
        return text[:1].isalpha() and not is_law and text.casefold() != "inf"

    return 2 * sum(map(is_name, cells)) >= sum(map(bool, cells)) > 0
