"""A log of service times: one column of a CSV file or of a workbook."""

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from ...errors import InputError, ReadingNote, brief, suggest
from ...models.approximated_laws import Log
from ...models.clock_times import leading_unit
from ...models.fields import clean_name
from ...models.units import Unit, unit_of
from ..text import decode, read_bytes
from .cells import Cells
from .headers import Column
from .layout import TableKind, is_filled
from .sheet import Row, Sheet

_MOST_TITLE_ROWS = 100
_PLAIN = re.compile(r"[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]{1,3})?")
_DIGITS_ALIKE = str.maketrans("23456789", "11111111")
_PART_OF_A_SECOND = re.compile(r"(milli|micro|nano)(?:s|secs?|seconds?)|[mnuμ]s")
_MOST_TOTALS = 8  # rows
_TOTALS = re.compile(r"(grand )?(total|sum|mean|average|median|max|min|count):?", re.IGNORECASE)


def read_log(path: str, column: str | int | None) -> Log:
    data = read_bytes(Path(path))
    wanted = None if column is None else _title(column)
    if Path(path).suffix.lower() in (".xlsx", ".xlsm"):
        from .workbook import of_workbook  # openpyxl is slow to import

        kind = TableKind(partial(_sheet, wanted), "such a column", *_lack(wanted, []))
        sheet = of_workbook(data, path, None, kind)
    else:
        sheet = _of_csv(decode(data, path), path, wanted)
    place = _place(sheet.header, wanted)
    assert place is not None
    times, unit = _times(sheet, place)
    log = Log.of(times, unit and unit.time, path)
    word = f" {unit.time.symbol}" if unit else ", in the unit of the model's other times"
    warnings.warn(
        f"{path} has {len(times):,} service times. Their mean is {log.mean:.4g} and the longest "
        f"{times.max():.4g}{word}. The model has none longer.",
        ReadingNote,
        stacklevel=1,
    )
    return log


def _title(text: str | int) -> str:
    return unicodedata.normalize("NFKC", clean_name(text))


def _lack(wanted: str | None, headers: list[str]) -> tuple[str, str]:
    """The cause and the fix, where no column is found."""
    if wanted is None:
        example = next(reversed(headers), "time")
        return "it has no lone column of times.", f'Name one, as in column="{example}".'
    return f"it has no column '{wanted}'.", suggest(wanted, headers) if headers else "Check it."


def _of_csv(text: str, name: str, wanted: str | None) -> Sheet:
    """The separator is the one that gives the widest header."""

    def rows(separator: str) -> Iterable[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            yield from (Row(reader.line_num, list(map(str.strip, cells))) for cells in reader)
        except csv.Error as error:
            cause = f"line {reader.line_num} is not CSV ({error})."
            raise InputError(field=name, cause=cause, fix="Correct it.") from None

    heads = {x: list(islice(filter(is_filled, rows(x)), _MOST_TITLE_ROWS)) for x in ";\t|,"}
    if not heads[","]:
        raise InputError(field=name, cause="it is empty.", fix="Give it a time on each line.")
    found = {x: _sheet(wanted, head, name) for x, head in heads.items()}
    # A line that starts with a number and has no header may be split at its decimal comma.
    widths = {x: sum(map(bool, sheet.header.cells)) for x, sheet in found.items() if sheet}
    if not widths:
        headers = max((row.cells for own in heads.values() for row in own[:5]), key=len)
        cause, fix = _lack(wanted, [cell for cell in headers if not cell[:1].isdigit()])
        raise InputError(field=name, cause=cause, fix=fix)
    separator = max(widths, key=widths.__getitem__)
    sheet = _sheet(wanted, rows(separator), name)
    assert sheet
    return Sheet(name, sheet.header, sheet.rows, separator if "," in text else ",")


def _sheet(wanted: str | None, rows: Iterable[Row], name: str) -> Sheet | None:
    """The header is the last row that has the column, before the first time in it."""
    filled = filter(is_filled, rows)
    head = list(islice(filled, _MOST_TITLE_ROWS))
    header = None
    for count, row in enumerate(head):
        above = header or Row(0, [""] * len(row.cells))
        place = _place(above, wanted)
        if place is not None and (_is_time(row.cell(place)) or _is_sure(header, wanted, row)):
            is_under_several = count and not header and wanted is None  # such as "id,time"
            return None if is_under_several else Sheet(name, above, [*head[count:], *filled])
        if _place(row, wanted) is not None:
            header = row._replace(cells=list(map(_title, row.cells)))
        elif wanted is None:
            header = None
            if sum(map(bool, row.cells)) > 1:
                return None
    return header and Sheet(name, header, [])


def _is_sure(header: Row | None, wanted: str | None, below: Row) -> bool:
    """Whether that is the header and no title: it has the name, or a unit which `below` lacks."""
    units = [any(_column(x, 0).unit for x in row.cells if x) for row in (header or below, below)]
    return bool(header and (wanted or units == [True, False]))


def _is_time(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,:'’ eE+-]*[^\W\d]*", text))


def _place(header: Row, wanted: str | None) -> int | None:
    """A header may be named without its unit. Without a name, there must be one column alone."""
    titles = [_title(cell).casefold() for cell in header.cells]
    if wanted is None:
        used = [k for k, title in enumerate(titles) if title] or range(len(titles))
        return used[0] if len(used) == 1 and not re.search("[;\t|,]", titles[used[0]]) else None
    for own in (titles, [re.sub(r" ?[(\[].*", "", title) for title in titles]):
        if own.count(wanted.casefold()) > 1:
            cause = f"the column '{wanted}' appears twice."
            raise InputError(field="column", cause=cause, fix="Give its number, from 1.")
        if wanted.casefold() in own:
            return own.index(wanted.casefold())
    return int(wanted) - 1 if wanted.isdecimal() and 0 < int(wanted) <= len(titles) else None


def _column(title: str, place: int) -> Column:
    """Its unit is the header's last word, as in "time (ms)" or "timeMs", or as in "ms_used"."""
    *words, last = re.split(r"[\s_/(\[-]|(?<=[a-z])(?=[A-Z])", title.strip(" )]"))
    is_letter = last == title and len(last) == 1 and last != "s"  # such as a column y
    unit = None if is_letter else unit_of(last)
    unit = unit if unit and not unit.is_rate else None
    for word in (last, *words):  # not "min" or "second", which have other meanings there
        if not unit and (found := _PART_OF_A_SECOND.fullmatch(word.casefold())):
            unit = unit_of(f"{found[1]}seconds" if found[1] else found[0])
    return Column(place, "service", "time", unit=unit, clock=leading_unit(last))


def _times(sheet: Sheet, place: int) -> tuple[np.ndarray, Unit | None]:
    """Cells that differ only in their digits are read alike, so one of each form is enough."""
    column, rows = _column(sheet.header.cell(place), place), sheet.rows
    while rows and any(map(_TOTALS.fullmatch, rows[-1].cells[:place][:1])):
        rows = rows[:-1]
    sheet.require_values(rows, [place])
    forms: dict[tuple[str, bool], Row] = {}
    for row in rows:
        if any(row.cells[len(sheet.header.cells) :]):
            cause = f"{sheet.row_name(row)} has more cells than the header."
            raise InputError(field=sheet.name, cause=cause, fix="Put quotes around its text.")
        forms.setdefault((row.cell(place).translate(_DIGITS_ALIKE), place in row.numbers), row)
    cells = Cells(sheet, list(forms.values()), [column])
    cells.require_one_decimal_mark()
    for row in forms.values():
        if not cells.text(row, column):
            cause = f"{brief(row.cell(place))} is no time." if row.cell(place) else "it is empty."
            raise InputError(field=sheet.place(row, place), cause=cause, fix="Remove that row.")
        cells.time(row, column)
    factors: dict[str, float] = {}  # by the unit that follows the number

    def time_of(row: Row) -> float:
        text = row.cell(place)
        plain = _PLAIN.match(text)
        if not plain or re.search(r"\d", rest := text[plain.end() :]):
            return float(cells.time(row, column))
        if rest not in factors:
            one = row._replace(cells=[*row.cells[:place], f"1{rest}"])
            factors[rest] = float(cells.time(one, column))
        return float(plain[0].replace(",", ".")) * factors[rest]

    times = np.array(list(map(time_of, rows)))
    for k in range(max(len(rows) - _MOST_TOTALS, _MOST_TOTALS), len(rows)):
        if times[k] and math.isclose(times[k], times[:k].sum(), rel_tol=1e-3):
            cause, fix = "it is the sum of the times above it.", "Remove the rows of totals."
            raise InputError(field=sheet.place(rows[k], place), cause=cause, fix=fix)
    return times, next(iter(cells.units_in(column)), None)
