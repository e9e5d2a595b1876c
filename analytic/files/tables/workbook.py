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
from .layout import STATIONS, TableKind
from .number_formats import shown_duration, shown_number
from .sheet import Doubt, Row, Sheet

_MOST_CELLS = 2_000_000  # twice those of the largest network
_SPANS = re.compile(rb"""<(?:\w+:)?(?:mergeCell|hyperlink)\s[^>]*?\bref\s*=\s*["']([^"']*)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
# openpyxl cannot tell this, since it takes fullCalcOnLoad to be set where a workbook lacks it.
_STALE = re.compile(
    rb"""<(?:\w+:)?calcPr\s[^>]*?"""
    rb"""\b(?:fullCalcOnLoad\s*=\s*["'](?:1|true)|calcCompleted\s*=\s*["'](?:0|false))"""
)
_UNCOMPUTED = Doubt(
    "it has a formula, and the workbook does not hold its value.",
    "Open the workbook in a spreadsheet program, recalculate it, and save it again.",
)
_RESTYLED = Doubt(
    "a rule of conditional formatting may show it in another unit.",
    "Remove the rule, or its number format.",
)


def of_workbook(data: bytes, name: str, title: str | None, kind: TableKind = STATIONS) -> Sheet:
    """The sheet with this title, or else the one visible sheet that has such a table."""
    with _readable(name):
        parts = _unpacked(data, name)
        values = openpyxl.load_workbook(io.BytesIO(data), data_only=True, keep_links=False)
        formulas = values
        if any(map(_FORMULA.search, parts)):
            formulas = openpyxl.load_workbook(io.BytesIO(data), keep_links=False)
    is_stale = any(map(_STALE.search, parts))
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
    found = {
        x.title: kind.find(_rows(x, formulas[x.title], is_stale), f"{name}, sheet {x.title}")
        for x in chosen
    }
    sheets = {title: sheet for title, sheet in found.items() if sheet}
    if not sheets:
        raise InputError(field=name, cause=kind.lack, fix=kind.fix)
    if len(sheets) > 1:
        raise InputError(
            field=name,
            cause=f"several sheets have {kind.what}: {', '.join(sheets)}.",
            fix="Name one with --sheet." if kind is STATIONS else "Hide all but one.",
        )
    ((title, sheet),) = sheets.items()
    for row in sheet.rows:
        if pages[title].row_dimensions[row.line].hidden:
            warnings.warn(f"{sheet.name}: row {row.line} is hidden, and was read.", stacklevel=1)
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


def _unpacked(data: bytes, name: str) -> list[bytes]:
    """The archive's files. Refuse one that would unpack to too many bytes or cells."""
    parts = []
    spanned = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            _refuse_size(name, f"unpacked, it is larger than the limit of {MAX_BYTES >> 20} MiB")
        for member in archive.infolist():
            content = archive.read(member).replace(b"\0", b"")
            parts.append(content)
            if b"<!ENTITY" in content:
                _refuse_size(name, "it defines XML entities, which may expand without limit")
            for span in _SPANS.findall(content):
                left, top, right, bottom = range_boundaries(span.decode())
                spanned += ((right or 2**14) - (left or 1) + 1) * (
                    (bottom or 2**20) - (top or 1) + 1
                )
    if spanned > _MOST_CELLS:
        _refuse_size(name, f"it merges over {_MOST_CELLS:,} cells")
    return parts


def _refuse_size(name: str, cause: str) -> NoReturn:
    raise InputError(field=name, cause=f"{cause}.", fix="Copy the table into a new workbook.")


def _rows(page: Worksheet, formulas: Worksheet, is_stale: bool) -> Iterator[Row]:
    """`is_stale` says that the writer left the formulas for a spreadsheet program to compute."""
    grid = [list(cells) for cells in page.iter_rows()]
    for span in page.merged_cells.ranges:  # a value that spans several rows holds in each
        for line in grid[span.min_row : span.max_row]:
            line[span.min_col - 1] = grid[span.min_row - 1][span.min_col - 1]
    computed = {(x.row, x.column) for xs in formulas.rows for x in xs if x.data_type == "f"}
    restyled = [
        (ranges.sqref, rule.dxf.numFmt.formatCode)
        for ranges in page.conditional_formatting
        for rule in ranges.rules
        if rule.dxf and rule.dxf.numFmt
    ]

    def row_of(line: int, cells: list[Cell | MergedCell]) -> Row:
        texts = ["" if x.value is None else _shown(x, x.number_format) for x in cells]
        doubts = {}
        for k, cell in enumerate(cells):
            is_missing = cell.value is None and cell.data_type == "n"
            if (is_stale or is_missing) and (cell.row, cell.column) in computed:
                texts[k] = "a formula"
                doubts[k] = _UNCOMPUTED
            for ranges, code in restyled:
                if _shown(cell, code) != texts[k] and cell.coordinate in ranges:
                    doubts.setdefault(k, _RESTYLED)
        return Row(line, texts, {k for k, cell in enumerate(cells) if _is_number(cell)}, doubts)

    return (row_of(line, cells) for line, cells in enumerate(grid, 1))


def _is_number(cell: Cell | MergedCell) -> bool:
    return type(cell.value) in (int, float, datetime.time, datetime.timedelta)


def _shown(cell: Cell | MergedCell, code: str) -> str:
    value = cell.value
    if isinstance(value, datetime.time | datetime.timedelta):
        return shown_duration(value, code) or f"{value}, a time of day or more than the cell shows"
    if isinstance(value, datetime.date):
        return f"{value}, a date"
    if not isinstance(value, int | float) or isinstance(value, bool):
        return "" if value is None else clean_name(value)
    return clean_name(shown_number(value, code))
