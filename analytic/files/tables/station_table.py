"""A network from a sheet: one station a row, and a routing column for each station that is fed."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence

import sympy

from ...aliases import Record
from ...errors import InputError, ReadingNote
from ...models.cells import MEAN_TIMES
from ...models.clock_times import leading_unit
from ...models.fields import MAX_STATIONS, Like, names_of
from ...models.job_traits import Batch, read_batch
from ...models.numbers import spell
from ...models.parameters import FLOAT_ROUNDING, Parameters
from ...models.station_reading import buffer_size, full_rule, server_count
from ...models.units import unit_of
from .cells import Cells, is_nothing, short_clock_unit
from .headers import TIMED, Column, column_of, read_columns
from .retries import with_orbits
from .sheet import Row, Sheet, column_letters

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|σ|∑|合计|总计|合計)( ?\(.*\))?:?")
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|(sub-?)?total\b.*|average|avg\.?|mean|max|min")
_ROUNDED_TOTAL = 0.01  # relative, for a sum that is shown with few digits
_CLOCKS = ("hours and minutes (h:mm)", "minutes and seconds (mm:ss)")
_NO_PARAMETERS = Parameters()


def network_of(sheet: Sheet) -> Record:
    """The `[network]` table of a model. A note says what had to be interpreted."""
    rows = list(sheet.rows)
    named = _name_column(sheet)
    units = rows.pop(0) if rows and _holds_units(sheet, rows[0], named) else None
    total = rows.pop() if len(rows) > 1 and _holds_totals(sheet, rows, named) else None
    if not rows:
        raise InputError(
            field=sheet.name,
            cause="there is no row below the header.",
            fix="Add one for each station.",
        )
    if len(rows) > MAX_STATIONS:
        raise InputError(
            field=sheet.name,
            cause=f"its rows pass the limit of {MAX_STATIONS:,} stations.",
            fix="Each row is a station. Of a log with a row for each job, give the arrival rate "
            "and the mean service time.",
        )
    sheet.require_values([sheet.header, *filter(None, [units])], range(len(sheet.header.cells)))
    sheet.require_values(rows, [] if named is None else [named])
    for row in rows:
        _require_whole_row(sheet, row, named)
    given = None if named is None else [row.cells[named] for row in rows]
    stations = names_of(given, f"{sheet.name}, column of names", Like("the table", len(rows)))
    cells = Cells(sheet, rows, read_columns(sheet, stations, units))
    sheet.require_values(rows, {x.place for x in cells.columns if x.field != "total"})
    cells.require_one_decimal_mark()
    _tell_of_short_clocks(cells)
    _warn_of_summaries(cells, stations)
    fields = {column.field: column for column in cells.columns}
    network: Record = {"stations": list(stations)}
    for field in (field for field in TIMED if field in fields):
        network[field] = [cells.rate(row, fields[field]) for row in rows]
    network["servers"] = [_servers(cells, row, fields) for row in rows]
    network["buffer"] = [_buffer(cells, row, fields) for row in rows]
    if "when_full" in fields:
        network["when_full"] = [_when_full(cells, row, fields["when_full"]) for row in rows]
    network["routing"] = [_routing(cells, row, fields.get("exit")) for row in rows]
    if "batch" in fields:
        network["batch"] = [_batch(cells, row, fields["batch"]) for row in rows]
    network = with_orbits(network, cells)
    if cells.unit:
        network["time_unit"] = cells.unit.symbol
    if said := list(_reading(cells, total)):
        count = f"{len(rows)} station{'' if len(rows) == 1 else 's'}"
        warnings.warn(f"{sheet.name} has {count}. {' '.join(said)}", ReadingNote, stacklevel=1)
    return network


def _name_column(sheet: Sheet) -> int | None:
    """The column of names, which may also come first and have no header."""
    named = column_of(sheet.header, "stations")
    before = range(next(k for k, title in enumerate(sheet.header.cells) if title))
    filled = [k for k in before if any(row.cell(k) for row in sheet.rows)]
    return filled[0] if named is None and filled else named


def _holds_units(sheet: Sheet, row: Row, named: int | None) -> bool:
    name = "" if named is None else row.cell(named)
    is_unnamed = is_nothing(name) or name.casefold().strip("()[]:") in ("unit", "units")
    has_numbers = any(map(_is_amount, row.cells))
    remarks = [cell.strip("()[]").removeprefix("in ") for cell in row.cells]
    has_unit = any(unit_of(remark) or leading_unit(remark) for remark in remarks)
    return (is_unnamed or name in sheet.header.cells) and has_unit and not has_numbers


def _is_amount(text: str) -> bool:
    """Whether a cell is a quantity, such as "1/30d", and not a unit, such as "1" or "1/s"."""
    unit = unit_of(text)
    return bool(re.match(r"[\d.]", text)) and text != "1" and not (unit and unit.length == 1)


def _holds_totals(sheet: Sheet, rows: Sequence[Row], named: int | None) -> bool:
    """A station may have such a name too. Then it has a column, or arrivals that are no sum."""
    last = rows[-1]
    name = "" if named is None else last.cell(named).casefold()
    if not _TOTAL.fullmatch(name) or f"to {name}" in map(str.casefold, sheet.header.cells):
        return False
    arrival, service = (column_of(sheet.header, field) or 0 for field in ("arrival", "service"))
    *others, own = (_roughly(row.cell(arrival)) for row in rows)
    is_sum = math.isclose(own, sum(others), rel_tol=_ROUNDED_TOTAL)
    has_column = name in map(str.casefold, sheet.header.cells)
    return is_sum or is_nothing(last.cell(service)) or not (own or has_column)


def _warn_of_summaries(cells: Cells, stations: Sequence[str]) -> None:
    fed = {column.station for column in cells.columns}
    for i, (name, row) in enumerate(zip(stations, cells.rows)):
        if _SUMMARY.fullmatch(name.casefold()) and i not in fed:
            warnings.warn(
                f"{cells.sheet.name}, row {row.line}: '{name}' was read as a station. If it sums "
                "up other rows, remove it.",
                stacklevel=1,
            )


def _tell_of_short_clocks(cells: Cells) -> None:
    """How "4:30" was read: in a warning, unless the column's unit settles it."""
    for column in (column for column in cells.columns if not column.clock):
        examples = {short_clock_unit(row, column): row for row in reversed(cells.rows)}
        for unit, row in examples.items():
            if unit is None:
                continue
            meant, other = _CLOCKS if unit == "h" else reversed(_CLOCKS)
            warnings.warn(
                f"{cells.sheet.place(row, column.place)}: '{row.cell(column.place)}' and its like "
                f"were read as {meant}. For {other}, put that bracket in the header.",
                ReadingNote if column.unit else UserWarning,
                stacklevel=1,
            )


def _roughly(text: str) -> float:
    match = re.match(r"\d+([.,]\d+)?([eE][-+]?\d+)?", text)
    return float(match[0].replace(",", ".")) if match else 0.0


def _require_whole_row(sheet: Sheet, row: Row, named: int | None) -> None:
    header = sheet.header
    where = sheet.row_name(row)
    service = row.cell(column_of(header, "service") or 0)
    if re.match(r"\w+ ?\(", service) and service.count("(") > service.count(")"):
        raise InputError(
            field=sheet.name,
            cause=f"{where} has '{service}', a law that ends before its bracket closes.",
            fix='Put quotes around it, as in "erlang(shape=2, mean=0.5)".',
        )
    width = max(k for k, title in enumerate(header.cells) if title) + 1
    stray = [k for k, cell in enumerate(row.cells) if cell and not header.cell(k) and k != named]
    if stray or len(row.cells) < width:
        cause = f"{len(row.cells)} cells, not {width}"
        if stray:
            cause = f"a value under no header, in column {column_letters(stray[0])}"
        commas = "; with decimal commas, separate cells by semicolons" if sheet.separator else ""
        raise InputError(
            field=sheet.name,
            cause=f"{where} has {cause}.",
            fix=f"Give each row one cell per header{commas}.",
        )
    if named is not None and not row.cells[named]:
        raise InputError(
            field=sheet.name, cause=f"{where} has no name.", fix="Name its station, or remove it."
        )


def _servers(cells: Cells, row: Row, fields: dict[str, Column]) -> float:
    column = fields.get("servers")
    if column is None:
        return 1
    place = cells.sheet.place(row, column.place)
    return server_count(cells.text(row, column) or 1, place, _NO_PARAMETERS)


def _buffer(cells: Cells, row: Row, fields: dict[str, Column]) -> int | None:
    column = fields.get("buffer") or fields.get("waiting room")
    if column is None:
        return None
    place = cells.sheet.place(row, column.place)
    text = cells.text(row, column)
    servers = _servers(cells, row, fields)
    if column.field == "waiting room":
        if not text:
            raise InputError(
                field=place, cause="nothing may mean no room or no limit.", fix="Write 0 or inf."
            )
        room = 0 if text == "0" else buffer_size(text, place, _NO_PARAMETERS)
        return None if room is None or servers == math.inf else room + int(servers)
    places = buffer_size(text, place, _NO_PARAMETERS)
    is_plain = cells.sheet.header.cells[column.place].casefold() == "buffer"  # that only warns
    if places and places < servers < math.inf and not is_plain:
        raise InputError(
            field=place,
            cause=f"{places} places are fewer than the {servers} servers.",
            fix="Count the jobs in service too, or head the column 'waiting room'.",
        )
    return places


def _batch(cells: Cells, row: Row, column: Column) -> Batch:
    place = cells.sheet.place(row, column.place)
    return read_batch(cells.text(row, column) or 1, place, _NO_PARAMETERS)


def _when_full(cells: Cells, row: Row, column: Column) -> str:
    place = cells.sheet.place(row, column.place)
    return full_rule(cells.text(row, column) or "lose", place)


def _routing(cells: Cells, row: Row, exit_column: Column | None) -> list[sympy.Expr]:
    """With a column for the exit, the row must account for every job."""
    shares = [sympy.S.Zero] * len(cells.rows)
    for column in cells.columns:
        if column.station is not None:
            shares[column.station] = cells.share(row, column)
    total = sum(shares, cells.share(row, exit_column) if exit_column else sympy.S.Zero)
    rounding = (1 + sum(share != 0 for share in shares)) * FLOAT_ROUNDING
    if total > 1 + rounding or (exit_column and total < 1 - rounding):
        fix = "Lower them; what a row does not assign leaves the network."
        place = f"{cells.sheet.name}, row {row.line}"
        if exit_column:
            fix = "Make them sum to 100%, or remove this column: what is not assigned then leaves."
            place = cells.sheet.place(row, exit_column.place)
        raise InputError(
            field=place, cause=f"the row's shares sum to {spell(100 * total)}%.", fix=fix
        )
    return shares


def _reading(cells: Cells, total: Row | None) -> Iterator[str]:
    """Say in sentences how the table differs from a plain table of rates."""
    header = cells.sheet.header
    if cells.unit:
        yield f"Its unit of time is the {cells.unit.word} ({cells.unit.symbol})."
    meanings = [
        f"'{header.cells[column.place]}' as {meaning}"
        for column in cells.columns
        if (meaning := _meaning(cells, column))
    ]
    if meanings:
        yield f"It was read with {'; '.join(meanings)}."
    if not cells.unit and any(column.form == "time" for column in cells.columns):
        yield "No unit is given, so times and rates are taken to have the same one."
    if total:
        yield f"Row {total.line} holds totals, and was passed over."


def _meaning(cells: Cells, column: Column) -> str | None:
    title = cells.sheet.header.cells[column.place].casefold()
    field = column.field
    if field in TIMED:
        units = cells.units_in(column)
        if title in (field, "patience") and not units:
            return None
        rate = "the rate of one server" if field == "service" else f"the {field} rate"
        time = f"the mean {MEAN_TIMES.get(field, field)}"
        if not units:
            return time if column.form == "time" else rate
        return ", or ".join(f"{rate if unit.is_rate else time} {unit}" for unit in units)
    if field == "retries":
        return (
            "the share that tries again after giving up or finding no place, from an added station "
            "whose name ends in 'orbit'"
        )
    return None if title == field else _OTHER_MEANINGS.get(field)


_OTHER_MEANINGS = {
    "servers": "the servers",
    "buffer": "the places, those in service included",
    "total": "a sum, which was passed over",
}
