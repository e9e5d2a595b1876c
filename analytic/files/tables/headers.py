"""What the header of a column means: its field or its station, and its unit."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple, NoReturn

from ...errors import InputError, suggest
from ...models.clock_times import leading_unit
from ...models.units import KNOWN_UNITS, Unit, is_count, time_unit, unit_of
from .sheet import Row, Sheet, column_letters

NO_HEADER = "has a header for arrival and one for service"
HEADER_FIX = "Begin the table with name,arrival,service and then a column for each station fed."

Form = Literal["rate", "time"] | None  # None where only a unit can tell


class Column(NamedTuple):
    """A routing column has the field "routing", and its `station`.

    Under a header with "mm:ss" or "h:mm", `clock` is the unit before the colon.
    """

    place: int
    field: str
    form: Form = None
    unit: Unit | None = None
    is_percent: bool = False
    station: int | None = None
    clock: str | None = None


_WORDS: dict[tuple[str, Form], str] = {
    ("stations", None): "name, station, stations, station name, node, queue, component, resource, "
    "stage, tier",
    ("arrival", None): "arrival, arrivals, external arrival, external arrivals",
    ("arrival", "rate"): "arrival rate, external arrival rate, lambda, λ, calls, calls offered, "
    "offered calls, call volume, contacts offered",
    ("arrival", "time"): "interarrival, interarrival time, inter arrival time, "
    "time between arrivals, 1/lambda, 1/λ",
    ("service", None): "service",
    ("service", "rate"): "service rate, processing rate, mu, μ",
    (
        "service",
        "time",
    ): "service time, processing time, handling time, handle time, aht, 1/mu, 1/μ",
    ("servers", None): "servers, server, c, workers, threads, agents, machines, cores, instances, "
    "replicas, channels",
    ("buffer", None): "buffer, buffer size, capacity, system capacity, places, max jobs, k",
    ("waiting room", None): "waiting room, waiting places",
    ("when_full", None): "when full",
    ("failure", None): "failure",
    ("failure", "rate"): "failure rate",
    ("failure", "time"): "time to failure, time between failures, mttf, mtbf",
    ("repair", None): "repair",
    ("repair", "rate"): "repair rate",
    ("repair", "time"): "repair time, time to repair, mttr",
    ("abandon", "time"): "patience, patience time, time to abandon, timeout",
    ("batch", None): "batch, batch size, group size",
    ("retries", None): "retries, retry, retry share, retry probability, share that retries",
    ("retry delay", "time"): "retry delay, retry time, retry after, time to retry",
    ("exit", None): "exit, exits, out, leave, leaves, sink",
    ("notes", None): "note, notes, remark, remarks, comment, comments, description, descriptions",
    ("total", None): "total, sum",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split(", ")}
TIMED = ("arrival", "service", "failure", "repair", "abandon", "retry delay")
_FIRST_CLAIM = ("name", "station", "stations", "arrival", "service", "servers", "buffer")
_UNCLEAR_ROOM = re.compile(r"(max )?queue (size|length|capacity|limit)")
_UNCLEAR_ABANDON = re.compile(r"abandon(ment|ed)?( rate)? ?%?")
_TOWARDS = re.compile(r"^(to[ _:]+|-> ?|→ ?)")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_FILLERS = re.compile(r"^(mean|average|avg\.?|number of|no\. of|num|# of|#) ?| per server$")
_SYMBOLS = {"arrival": "λ lambda", "service": "μ mu", "servers": "c", "buffer": "k"}
_PLAIN_REMARKS = ("", "-", "per server", "count", "share", "fraction", "probability")


class _Title(NamedTuple):
    field: str
    form: Form
    remarks: list[str]  # such as a unit


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _title(text: str) -> _Title | None:
    """The longest run of first words that names a field. What follows may be a unit."""
    text = _folded(text)
    bracketed = [part.strip() for inside in _BRACKETS.findall(text) for part in inside.split(",")]
    plain = " ".join(
        re.sub(r"(?<=[^\W\d])-(?=[^\W\d])|[_,:*]", " ", _BRACKETS.sub(" ", text)).split()
    )
    is_mean = bool(re.match("mean|average|avg", plain))
    plain = _FILLERS.sub("", plain)
    for end in reversed([match.start() for match in re.finditer(" |/|$", plain)]):
        if meaning := _MEANINGS.get(plain[:end]):
            field, form = meaning
            rest = plain[end:].strip().removeprefix("in ")
            if leading_unit(layout := rest.replace(" ", ":")):
                rest = layout
            if rest and not _is_remark(rest, field) and not rest.startswith(("per ", "/")):
                return None
            remarks = [rest, *bracketed]
            if form is None and is_mean and field in ("service", "repair"):
                form = "time"
            return _Title(field, form, remarks)
    return None


def _is_remark(text: str, field: str) -> bool:
    return (
        bool(unit_of(text) or leading_unit(text)) or text == "%" or _says_nothing_new(text, field)
    )


def _says_nothing_new(text: str, field: str) -> bool:
    is_same_field = text in _MEANINGS and _MEANINGS[text][0] == field
    if field in TIMED:  # only an abbreviation, whose form the header has already
        is_same_field &= text in ("aht", "mttf", "mtbf", "mttr")
    is_symbol = text in _SYMBOLS.get(field, "").split()
    return text in _PLAIN_REMARKS or is_same_field or is_symbol or is_count(text)


def is_header(row: Row) -> bool:
    titles = filter(None, map(_title, filter(None, row.cells)))
    return {"arrival", "service"} <= {title.field for title in titles}


def column_of(header: Row, field: str) -> int | None:
    """The first that has this field, where a plain header goes before the others."""
    titles = enumerate(map(_title, header.cells))
    found = [k for k, title in titles if title and title.field == field]
    return min(found, key=lambda k: _folded(header.cells[k]) not in _FIRST_CLAIM, default=None)


def read_columns(sheet: Sheet, stations: Sequence[str], units: Row | None) -> list[Column]:
    """Each column that has a header. `units` is the row of units, if there is one."""
    titles = [_folded(cell) for cell in sheet.header.cells]
    routes = _routes(titles, stations)
    columns: dict[tuple[str, int | None], Column] = {}
    for k in (k for k, title in enumerate(titles) if title):
        title = _title(titles[k]) or _title(_TOWARDS.sub("", titles[k]))
        if k in routes:
            station, remarks = routes[k]
            column = Column(k, "routing", station=station)
        elif title and (title.field == "exit" or not _TOWARDS.match(titles[k])):
            remarks = title.remarks
            column = Column(k, title.field, title.form)
        else:
            _refuse_unknown(sheet, k, stations)
        if column.field == "notes":
            continue
        for remark in remarks:
            column = _with_remark(column, remark, sheet.place(sheet.header, k))
        if units and units.cell(k) != sheet.header.cells[k] and column.field != "stations":
            remark = _folded(units.cell(k)).strip("()[] ").removeprefix("in ")
            column = _with_remark(column, remark.strip("–—"), sheet.place(units, k))
        field = "buffer" if column.field == "waiting room" else column.field
        first = columns.setdefault((field, column.station), column)
        if first is not column:
            raise InputError(
                field=sheet.place(sheet.header, k),
                cause=f"the column '{sheet.header.cells[k]}' appears twice: column "
                f"{column_letters(first.place)} ({sheet.header.cells[first.place]}) has the same.",
                fix="Keep one.",
            )
    return list(columns.values())


def _routes(titles: list[str], stations: Sequence[str]) -> dict[int, tuple[int, list[str]]]:
    """The station and the remarks of each routing column, headed "disk", "to disk" or "-> disk".

    A station may have a field's name. That header is then the field, if it is one of the few that
    go first, or if another column leads to the station.
    """
    places = {_folded(station): i for i, station in enumerate(stations)}
    led_to = {_TOWARDS.sub("", title) for title in titles if _TOWARDS.match(title)}
    routes = {}
    for k, title in enumerate(titles):
        is_claimed = title in _FIRST_CLAIM and titles.index(title) == k
        if is_claimed or (title in led_to and _title(title)):
            continue
        bare = title.removesuffix("(%)").removesuffix("[%]").removesuffix("%").strip()
        for name in (title, _TOWARDS.sub("", title), bare, _TOWARDS.sub("", bare)):
            if name in places:
                is_percent = bare != title and not title.endswith(name)
                routes[k] = (places[name], ["%"] if is_percent else [])
                break
    return routes


def _with_remark(column: Column, remark: str, place: str) -> Column:
    field = column.field
    unit = unit_of(remark)
    if remark == "%" and field in ("routing", "exit", "total", "retries"):
        return column._replace(is_percent=True)
    if remark in _SYMBOLS.get(field, "").split() and field in TIMED:
        return column._replace(form=column.form or "rate")
    if field in TIMED and (clock := leading_unit(remark)):
        require_form(column, Unit(time_unit(clock, place), is_rate=False), place)
        return column._replace(form="time", clock=clock)
    if _says_nothing_new(remark, field) or (remark == "s" and field in ("stations", "servers")):
        return column
    if unit is None or field not in TIMED:
        fix = KNOWN_UNITS if field in TIMED else "Remove it, if the header holds without it."
        raise InputError(field=place, cause=f"'{remark}' is no unit for {field}.", fix=fix)
    if column.unit not in (None, unit):
        raise InputError(
            field=place, cause=f"it is both {column.unit} and {unit}.", fix="Give one unit."
        )
    require_form(column, unit, place)
    return column._replace(unit=unit)


def require_form(column: Column, unit: Unit, place: str) -> None:
    """Refuse a time under the header of a rate, and the reverse."""
    form = column.form or ("rate" if column.field in ("arrival", "failure") else None)
    if form and (form == "rate") != unit.is_rate:
        raise InputError(
            field=place,
            cause=f"the header is that of a {form}, and the unit is '{unit}'.",
            fix="Give a rate a unit such as 1/s, and a time one such as ms.",
        )


def _refuse_unknown(sheet: Sheet, column: int, stations: Sequence[str]) -> NoReturn:
    written = sheet.header.cells[column]
    title = _BRACKETS.sub("", _folded(written)).strip()
    place = sheet.place(sheet.header, column)
    if _UNCLEAR_ROOM.fullmatch(title):
        raise InputError(
            field=place,
            cause=f"'{written}' may or may not count the jobs in service.",
            fix="Head it 'capacity' if it does, and 'waiting room' if it does not.",
        )
    if _UNCLEAR_ABANDON.fullmatch(title):
        raise InputError(
            field=place,
            cause=f"'{written}' may be the share of the jobs that give up, which is a result.",
            fix="Give the mean time for which a job waits before it does, under 'patience'.",
        )
    known = stations if _TOWARDS.match(title) else [*_FIRST_CLAIM, *stations, *_MEANINGS]
    raise InputError(
        field=place,
        cause=f"the column '{written}' is no field and no station.",
        fix=f"{suggest(_TOWARDS.sub('', title), known)} A column headed 'notes' is passed over.",
    )
