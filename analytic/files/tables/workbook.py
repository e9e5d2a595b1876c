"""The sheet of an .xlsx workbook, by openpyxl. A cell is read as the spreadsheet shows it."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import openpyxl
from openpyxl.cell.cell import Cell, MergedCell
from openpyxl.utils import range_boundaries
from openpyxl.worksheet.worksheet import Worksheet

from ...errors import InputError, suggest
from ...models.fields import clean_name
from ..text import MAX_BYTES
from .headers import HEADER_FIX, NO_HEADER, is_header
from .sheet import Row, Sheet

_MOST_CELLS = 2_000_000  # twice those of the largest network
_SPANS = re.compile(rb"""<(?:\w+:)?(?:mergeCell|hyperlink)\s[^>]*?\bref\s*=\s*["']([^"']*)""")
_LITERALS = re.compile(r'"([^"]*)"|\\(.)')  # in a number format
_SHOWN_DIGITS = 15


def of_workbook(data: bytes, name: str, title: str | None) -> Sheet:
    """The sheet with this title, or else the one visible sheet that has a table of stations."""
    with _readable(name):
        _require_small(data, name)
        values = openpyxl.load_workbook(io.BytesIO(data), data_only=True, keep_links=False)
        formulas = openpyxl.load_workbook(io.BytesIO(data), keep_links=False)
    pages = {page.title: page for page in values.worksheets}
    chosen = [x for x in pages.values() if x.sheet_state == "visible"]
    if title is not None:
        chosen = [x for x in pages.values() if x.title.casefold() == title.casefold()]
        if not chosen:
            raise InputError(
                field=name, cause=f"it has no sheet '{title}'.", fix=suggest(title, pages)
            )
    if sum(page.max_row * page.max_column for page in chosen) > _MOST_CELLS:
        _refuse_size(name, f"its sheets span over {_MOST_CELLS:,} cells")
    sheets = {page.title: sheet for page in chosen if (sheet := _sheet(page, name))}
    if not sheets:
        raise InputError(field=name, cause=f"no row {NO_HEADER}.", fix=HEADER_FIX)
    if len(sheets) > 1:
        raise InputError(
            field=name,
            cause=f"several sheets have a table of stations: {', '.join(sheets)}.",
            fix="Name one with --sheet.",
        )
    ((title, sheet),) = sheets.items()
    _require_plain_cells(sheet, pages[title], formulas[title])
    return sheet


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and charts
            yield
    except InputError:
        raise
    except Exception:  # a damaged archive, or its XML, can raise anything
        raise InputError(
            field=name,
            cause="it is no .xlsx workbook, or it is damaged or has a password.",
            fix="Save it again as .xlsx, or as CSV.",
        ) from None


def _require_small(data: bytes, name: str) -> None:
    """A small file may unpack to a vast one, or have openpyxl make a vast number of cells."""
    spanned = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            _refuse_size(name, f"unpacked, it is larger than the limit of {MAX_BYTES >> 20} MiB")
        for member in archive.infolist():
            content = archive.read(member).replace(b"\0", b"")
            if b"<!ENTITY" in content:
                _refuse_size(name, "it defines XML entities, which may expand without limit")
            for span in _SPANS.findall(content):
                left, top, right, bottom = range_boundaries(span.decode())
                spanned += ((right or 2**14) - (left or 1) + 1) * (
                    (bottom or 2**20) - (top or 1) + 1
                )
    if spanned > _MOST_CELLS:
        _refuse_size(name, f"it merges over {_MOST_CELLS:,} cells")


def _refuse_size(name: str, cause: str) -> NoReturn:
    raise InputError(field=name, cause=f"{cause}.", fix="Copy the table into a new workbook.")


def _sheet(page: Worksheet, name: str) -> Sheet | None:
    grid = [list(cells) for cells in page.iter_rows()]
    for span in page.merged_cells.ranges:  # a value that spans several rows holds in each
        for line in grid[span.min_row : span.max_row]:
            line[span.min_col - 1] = grid[span.min_row - 1][span.min_col - 1]
    rows = [
        Row(line, list(map(_shown, cells)), {k for k, x in enumerate(cells) if _is_number(x)})
        for line, cells in enumerate(grid, 1)
        if any(cell.value is not None for cell in cells)
    ]
    rows = [row for row in rows if any(row.cells)]
    for place, row in enumerate(rows):
        if is_header(row):
            return Sheet(f"{name}, sheet {page.title}", row, rows[place + 1 :])
    return None


def _is_number(cell: Cell | MergedCell) -> bool:
    return type(cell.value) in (int, float)


def _shown(cell: Cell | MergedCell) -> str:
    """A number has its percent sign, and any unit that its format writes after it."""
    value = cell.value
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return f"{value}, a date or a time of day"
    if not isinstance(value, int | float) or isinstance(value, bool):
        return "" if value is None else clean_name(value)
    form = re.sub(r"\[[^\]]*\]|[_*].", "", cell.number_format).split(";")[0]
    unit = "".join(quoted or escaped for quoted, escaped in _LITERALS.findall(form))
    if "%" in _LITERALS.sub("", form):
        return f"{100 * value:.{_SHOWN_DIGITS}g}%"
    return clean_name(f"{value:.{_SHOWN_DIGITS}g} {unit}")


def _require_plain_cells(sheet: Sheet, values: Worksheet, formulas: Worksheet) -> None:
    """A formula that was never computed would read as an empty cell, and a hidden row unseen."""
    for cells in formulas.iter_rows(min_row=sheet.header.line):
        for cell in (cell for cell in cells if cell.data_type == "f"):
            stored = values[cell.coordinate]
            if stored.value is None and stored.data_type == "n":
                raise InputError(
                    field=sheet.place(Row(stored.row, []), stored.column - 1),
                    cause="it has a formula, and the workbook does not hold its value.",
                    fix="Open the workbook in a spreadsheet program, and save it again.",
                )
    for row in sheet.rows:
        if values.row_dimensions[row.line].hidden:
            warnings.warn(f"{sheet.name}: row {row.line} is hidden, and was read.", stacklevel=1)
