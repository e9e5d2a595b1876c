"""The sheet of a CSV file, or of a pandas frame."""

import csv
import io
import re
from typing import TYPE_CHECKING

from ...errors import InputError
from ...models.fields import clean_name
from .headers import HEADER_FIX, NO_HEADER, column_of
from .layout import first_rows, header_places, with_names_headed
from .sheet import Row, Sheet

if TYPE_CHECKING:
    import pandas

# A number, perhaps with a unit; or the start of a law.
_SERVICE = re.compile(r'"?[0-9][0-9.,/:]*(?:[eE][-+]?[0-9]+)?[ /]*[^\W\d]*"?|"?\w+\(\w+ ?=.*')


def of_csv(text: str, name: str) -> Sheet:
    """Lines above the header are taken as a title."""
    found = []
    for separator in ",;\t|":
        rows = _rows(text, separator, name)
        headers = list(header_places(rows))
        if headers:  # a title may have the words of a header, but hardly as many cells
            place = max(headers, key=lambda place: sum(map(bool, rows[place].cells)))
            below = rows[place + 1 :]
            found.append(Sheet(name, with_names_headed(rows[place], below), below, separator))
    if not found:
        raise InputError(field=name, cause=f"no line {NO_HEADER}.", fix=HEADER_FIX)
    sheet = max(found, key=lambda sheet: len(sheet.header.cells))
    _require_closed_quotes(text, sheet)
    return sheet


def of_frame(frame: "pandas.DataFrame") -> Sheet:
    """Without a column of names, its index names the rows."""
    if not hasattr(frame, "to_csv") or not hasattr(frame, "columns"):
        raise InputError(
            field="frame", cause=f"expected a pandas DataFrame, not {type(frame).__name__}."
        )
    named = column_of(Row(0, list(map(clean_name, frame.columns))), "stations") is not None
    indexed = not named and list(frame.index) != list(range(len(frame)))
    return of_csv(frame.to_csv(index=indexed, index_label=indexed and "name"), "frame")


def _rows(text: str, separator: str, name: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = (Row(reader.line_num, list(map(clean_name, x))) for x in reader if any(x))
        return first_rows(rows, name)
    except csv.Error as error:
        raise InputError(
            field=name, cause=f"line {reader.line_num} is not CSV ({error}).", fix="Correct it."
        ) from None


def _require_closed_quotes(text: str, sheet: Sheet) -> None:
    """A quote that is left open takes in the rows below it, up to the next quote or the end."""
    lines = [*io.StringIO(text), "\n"]  # only an open quote joins this last line to another
    separator = str(sheet.separator)
    service = column_of(sheet.header, "service") or 0

    def is_station(line: str) -> bool:
        cells = line.split(separator)
        wide_enough = len(cells) >= max(len(sheet.header.cells) - 1, service + 1)
        return wide_enough and bool(_SERVICE.fullmatch(cells[service].strip()))

    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    first = 1
    for _ in reader:
        joined = lines[first : reader.line_num]
        ends_later = lines[first - 1].count(separator) < service  # so the last line is its own
        takes_in_rows = any(map(is_station, joined[:-1] if ends_later else joined))
        if joined and (reader.line_num == len(lines) or takes_in_rows):
            raise InputError(
                field=sheet.name,
                cause=f"line {first} opens a quote and does not close it, so the lines below "
                "would be read as part of one cell.",
                fix="Close the quote, or remove it.",
            )
        first = reader.line_num + 1
