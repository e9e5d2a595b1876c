"""The numbers in a table's cells: their digits, their decimal mark and their units."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import sympy

from ...errors import InputError, brief
from ...models.approximated_laws import Samples
from ...models.clock_times import clock_parts, in_last_part
from ...models.law_text import law_name
from ...models.numbers import INFINITE
from ...models.parameters import Parameters
from ...models.service_laws import Service, scaled_service
from ...models.service_reading import read_service
from ...models.units import KNOWN_UNITS, TimeUnit, Unit, require_rate_or_time, split_unit, unit_of
from .headers import TIMED, Column, require_form
from .sheet import Row, Sheet

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NOTHING = re.compile("[-‐‑‒–—―−－]*")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3} ?%?")  # 1,234 may or may not be 1234
_SPACED = re.compile(r"[1-9][0-9]{0,2}(?:[ '’][0-9]{3})+(?:[.,][0-9]+)?")  # 1 234 surely is
_NO_PARAMETERS = Parameters()
_HOUR = 3600
_UNIT_ORDER = ("arrival", "failure", "repair", "service", "abandon", "retry delay")


def is_nothing(text: str) -> bool:
    """Whether a cell is empty, or has a dash."""
    return bool(_NOTHING.fullmatch(text))


@dataclass(frozen=True)
class Cells:
    """The cells of the rows that are stations. Each method reads one, and an error names it."""

    sheet: Sheet
    rows: list[Row]
    columns: list[Column]

    def text(self, row: Row, column: Column) -> str:
        """The cell's text without its unit, and with a decimal point. A dash gives ""."""
        amount, _ = _parts(row, column)
        return amount if law_name(amount) else amount.replace(",", ".")

    def share(self, row: Row, column: Column) -> sympy.Expr:
        text = self.text(row, column)
        share = self._number(row, column)
        if column.is_percent and not text.endswith("%"):
            share /= 100
        if share > 1:
            raise InputError(
                field=self.sheet.place(row, column.place),
                cause=f"{brief(text)} is more than all of the station's jobs.",
                fix="Write a share as 0.3 or as 30%.",
            )
        return share

    def rate(self, row: Row, column: Column) -> Service:
        """The cell as a rate in the table's unit, also if it holds a mean time; or as a law."""
        place = self.sheet.place(row, column.place)
        text = self.text(row, column)
        is_service = column.field == "service"
        if is_service and not text:
            raise InputError(
                field=place, cause="it is empty.", fix="Give each station its service."
            )
        if is_service and law_name(text):
            law = read_service(text, place, _NO_PARAMETERS, positive=True)
            if isinstance(law, Samples) and law.outline.unit:  # which the network converts
                return law
            unit = self._unit(row, column)
            per_unit = self.unit.seconds / unit.seconds if unit and self.unit else sympy.S.One
            return scaled_service(law, per_unit)
        if column.field == "abandon" and text.casefold() in INFINITE:
            return sympy.S.Zero
        value = self._number(row, column, positive=is_service)
        if column.form is None and column.unit is None and column.field in ("service", "repair"):
            require_rate_or_time(_written(row, column), place)
        if value == 0 and not (text and column.form == "time"):
            return value
        unit = self._unit(row, column)
        if unit and self.unit:
            value = unit.convert(value, self.unit)
        if unit.is_rate if unit else column.form != "time":
            return value
        if value == 0:
            raise InputError(
                field=place, cause="a mean time of 0 is an endless rate.", fix="For none, write -."
            )
        return 1 / value

    def time(self, row: Row, column: Column) -> sympy.Expr:
        """The cell as a time in the table's unit."""
        value, unit = self._number(row, column), self._unit(row, column)
        return unit.convert(value, self.unit) if unit and self.unit else value

    @cached_property
    def unit(self) -> TimeUnit | None:
        """The table's unit of time, which is that of the arrivals; None if it has no units."""
        timed = sorted(
            (x for x in self.columns if x.field in TIMED), key=lambda x: _UNIT_ORDER.index(x.field)
        )
        return next((unit.time for column in timed for unit in self.units_in(column)), None)

    def units_in(self, column: Column) -> list[Unit]:
        """The distinct units in a column: its header's first, and then its cells'."""
        units = [column.unit, *(_parts(row, column)[1] for row in self.rows)]
        return list(dict.fromkeys(filter(None, units)))

    def _unit(self, row: Row, column: Column) -> Unit | None:
        place = self.sheet.place(row, column.place)
        _, own = _parts(row, column)
        if own:
            require_form(column, own, place)
        elif column.clock and column.unit is None:
            raise InputError(
                field=place,
                cause=f"{brief(row.cell(column.place))} has no colon, unlike the header's times.",
                fix="Write it as 0:04:30, or with a unit.",
            )
        elif column.unit is None and self.unit:
            raise InputError(
                field=place,
                cause=f"{brief(row.cell(column.place))} has no unit, and other cells have one.",
                fix="Give the unit in the cell, or in the header, as in (1/s) or (ms).",
            )
        return own or column.unit

    def _number(self, row: Row, column: Column, positive: bool = False) -> sympy.Expr:
        place = self.sheet.place(row, column.place)
        text = self.text(row, column)
        if re.search(r"[^\W\deE]|:", text):
            fix = f"Write one, such as 2.5. {KNOWN_UNITS if column.field in TIMED else ''}"
            raise InputError(field=place, cause=f"{brief(text)} is not a number.", fix=fix)
        if re.search(r"\d ?[-–] ?\d", text) and self.unit:
            raise InputError(
                field=place, cause=f"{brief(text)} is a range.", fix="Give one number."
            )
        return _NO_PARAMETERS.bounded(text or 0, place, positive)

    def require_one_decimal_mark(self) -> None:
        """The table as a whole must show which mark is the decimal one.

        A law always has decimal points, since commas part its arguments.
        """
        marked = list(self._marked())
        telling = [text for _, _, text in marked if not _GROUPED.fullmatch(text)]
        sure = {mark for text in telling for mark in ".," if mark in text}
        if not sure and self.sheet.separator == ",":
            sure = {"."}
        if len(sure) > 1:  # the rarer mark is the one to show
            sure = {max(".,", key=lambda mark: sum(mark in text for text in telling))}
        for row, column, text in marked:
            if sure != set(text) & set(".,"):
                raise InputError(
                    field=self.sheet.place(row, column.place),
                    cause=f"the table does not show whether the mark in '{text}' is a decimal one "
                    "or separates thousands.",
                    fix="Use one decimal mark, and no other.",
                )

    def _marked(self) -> Iterable[tuple[Row, Column, str]]:
        for row in self.rows:
            for column in (x for x in self.columns if x.field not in ("stations", "total")):
                text, _ = _parts(row, column)
                has_mark = re.search(r"\d[.,]|[.,]\d", text) and not law_name(text)
                is_clock = clock_parts(_written(row, column))
                if has_mark and not is_clock and column.place not in row.numbers:
                    yield row, column, text


def short_clock_unit(row: Row, column: Column) -> str | None:
    """The unit before the colon of a cell such as "4:30". None for any other cell.

    The header's goes first, and then that of a workbook, which stores such a time as hours.
    """
    if column.field not in TIMED or clock_parts(_written(row, column)) != 2:
        return None
    if column.clock:
        return column.clock
    if column.unit and not column.unit.is_rate:
        return "h" if column.unit.seconds >= _HOUR else "min"
    return "h" if column.place in row.numbers else "min"


def _written(row: Row, column: Column) -> str:
    return row.cell(column.place).translate(_FULL_WIDTH)


def _parts(row: Row, column: Column) -> tuple[str, Unit | None]:
    text = _written(row, column)
    if leading := short_clock_unit(row, column):
        return in_last_part(text), unit_of("min" if leading == "h" else "s")
    is_time = column.form == "time" or bool(column.unit and not column.unit.is_rate)
    amount, unit = split_unit(text, is_time=is_time) if column.field in TIMED else (text, None)
    if _SPACED.fullmatch(amount):
        amount = re.sub("[ '’]", "", amount)
    return "" if is_nothing(amount) else amount, unit
