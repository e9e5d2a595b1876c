"""One cell of a model, by a key such as "db.service", and the model with it changed."""

import dataclasses
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import sympy

from ..aliases import Record
from ..errors import InputError, ReadingNote, suggest
from .fields import position
from .fluid import FluidNetwork
from .job_traits import Traits
from .kinds import Network
from .law_text import law_name
from .markov_chain import MarkovChain
from .numbers import INFINITE, number
from .parameters import Parameters
from .queueing import QueueingNetwork
from .units import (
    Unit,
    in_model_unit,
    model_unit,
    require_rate_or_time,
    require_whole_clock,
    split_unit,
    unit_word,
)

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

MEAN_TIMES = {
    "arrival": "time between arrivals",
    "service": "service time",
    "failure": "time in working order",
    "repair": "repair time",
    "abandon": "patience",
}
"""The fields that hold a rate, and the time whose mean is one over it."""
_QUEUE_FIELDS = (*MEAN_TIMES, "servers", "buffer", "when_full", "patience", "batch", "population")
_FLUID_FIELDS = ("drain", "jobs", "start")
_BY_REGIME = ("arrival", "service", "routing", "drain", "jobs")
_KEY = re.compile(r"(?P<cell>.*?)(?:\[(?P<regime>\d{1,3})\])?", re.DOTALL)


class Cell(NamedTuple):
    """The shot rate of a fluid network has no station, and a share of routing has two."""

    field: str
    stations: tuple[int, ...]
    regime: int | None
    job_class: int | None = None


def is_cell(key: str, parameters: Sequence[str]) -> bool:
    """Whether a key is meant as a cell, and not as a parameter."""
    return key not in parameters and ("." in key or key.partition("[")[0] == "arrival")


def with_cell(network: Network, key: str, value: object) -> Network:
    """The network with one cell changed. A key may name a class and then a regime, as in
    "web.arrival[voice][2]"."""
    if isinstance(network, MarkovChain):
        raise InputError(
            field=key, cause="a chain has no cells.", fix="Make it a parameter, and set that."
        )
    cell = cell_of(network, key)
    fields = arguments_of(network)
    if cell.field == "patience":
        cell, value = cell._replace(field="abandon"), _as_time(network, key, value)
    if isinstance(network, QueueingNetwork) and cell.field in MEAN_TIMES:
        value = _as_rate(network, key, cell, value)
    owners = tables_of(fields, cell)
    for tables in owners:
        if len({_entry(table, cell) for table in tables}) > 1:
            raise InputError(
                field=key, cause="it differs between the regimes.", fix=f"Name one, as in {key}[2]."
            )
    if len({_entry(tables[0], cell) for tables in owners}) > 1:
        fix = f"Name one, as in {key}[{fields['classes'][0]['name']}]."
        raise InputError(field=key, cause="it differs between the classes.", fix=fix)
    for table in (table for tables in owners for table in tables):
        table[cell.field] = _replaced(table[cell.field], cell.stations, value)
    try:
        return rebuilt(network, fields, network.parameters.fixing(_count(cell, value)))
    except InputError as error:
        raise InputError(field=f"{key} = {value}", cause=error.cause, fix=error.fix) from None


def entry_of(network: QueueingNetwork | FluidNetwork, key: str) -> object:
    """What a cell holds, in its first regime and class. A patience gives its rate."""
    cell = cell_of(network, key)
    cell = cell._replace(field="abandon") if cell.field == "patience" else cell
    return _entry(tables_of(arguments_of(network), cell)[0][0], cell)


def tables_of(arguments: Record, cell: Cell) -> list[list[Record]]:
    """For each class that the cell is of, those of the `arguments_of` a network that hold it."""
    if cell.field not in (*_BY_REGIME, *Traits._fields):
        return [[arguments]]
    owners = arguments["classes"] if len(arguments.get("classes", ())) > 1 else [arguments]
    if cell.job_class is not None:
        owners = [owners[cell.job_class]]
    if cell.field not in _BY_REGIME:
        size = len(arguments["stations"])
        absent = (
            [[0] * size] * size
            if cell.field.startswith("on_")
            else [int(cell.field == "batch")] * size
        )
        for own in owners:
            own[cell.field] = own[cell.field] or absent
        return [[own] for own in owners]
    return [
        own["regime"] if cell.regime is None else [own["regime"][cell.regime]] for own in owners
    ]


def cell_of(network: QueueingNetwork | FluidNetwork, key: str) -> Cell:
    """With the class, if the key names one."""
    names = (
        [str(own.name) for own in network.classes] if isinstance(network, QueueingNetwork) else []
    )
    for k, name in enumerate(names):
        if match := re.fullmatch(
            rf"(.*)\[{re.escape(name)}\](\[\d+\])?", key.strip(), re.IGNORECASE
        ):
            cell = _cell(network, match[1] + (match[2] or ""))
            if cell.field not in (*_BY_REGIME, *Traits._fields, "patience"):
                raise InputError(field=key, cause="all classes share it.", fix="Name none.")
            return cell._replace(job_class=k)
    return _cell(network, key)


def _cell(network: QueueingNetwork | FluidNetwork, key: str) -> Cell:
    is_fluid = isinstance(network, FluidNetwork)
    names = network.nodes if is_fluid else network.stations
    known = _FLUID_FIELDS if is_fluid else _QUEUE_FIELDS
    match = _KEY.fullmatch(key.strip())
    assert match
    station, _, field = match["cell"].rpartition(".")
    source, towards, destination = match["cell"].partition(".to.")
    field = field.strip().casefold()
    if is_fluid and field == "arrival":
        cell = Cell(field, (), None)
    elif towards:
        station, _, field = source.rpartition(".")
        if is_fluid or field not in ("on_full", "on_abandon"):
            station, field = source, "routing"
        cell = Cell(field, (position(station, names, key), position(destination, names, key)), None)
    elif station and field in known:
        cell = Cell(field, (position(station, names, key),), None)
    else:
        example = f"{names[0]}.{known[1]}, and a share of routing as {names[0]}.to.{names[-1]}"
        hint = f"{suggest(field, known)} " if station else ""
        raise InputError(
            field=key, cause="there is no such cell.", fix=f"{hint}Write one as {example}."
        )
    if match["regime"] is None:
        return cell
    regime = int(match["regime"]) - 1
    if cell.field not in _BY_REGIME or not 0 <= regime < len(network.switching):
        raise InputError(
            field=key, cause=f"{cell.field} has no value for regime {regime + 1}.", fix="Check it."
        )
    return cell._replace(regime=regime)


def arguments_of(network: QueueingNetwork | FluidNetwork) -> Record:
    """Its constructor's arguments, without the parameters, and with a full table per regime. With
    several classes, each has those tables, and all else that is said of its jobs."""
    apart = (*_BY_REGIME, "regimes", "inputs", "parameters")
    names = (field.name for field in dataclasses.fields(network) if field.name not in apart)
    arguments = {name: getattr(network, name) for name in names}
    if isinstance(network, QueueingNetwork) and network.has_classes:
        classes = [
            {"name": own.name, "regime": _tables(own.regimes), **own.traits._asdict()}
            for own in network.job_classes
        ]
        return arguments | Traits()._asdict() | {"regime": None, "classes": classes}
    regimes = _tables(network.regimes)
    if isinstance(network, FluidNetwork) and network.shots != "poisson":
        regimes = [regime | {"arrival": None} for regime in regimes]
    return arguments | {"regime": regimes}


def _tables(regimes: Sequence["DataclassInstance"]) -> list[Record]:
    return [
        {field.name: getattr(regime, field.name) for field in dataclasses.fields(regime)}
        for regime in regimes
    ]


def rebuilt(network: Network, arguments: Record, parameters: Parameters) -> Network:
    """The inverse of `arguments_of`."""
    if arguments["regime"] is None:
        given: Record = arguments | {"classes": list(map(_shared_again, arguments["classes"]))}
    else:
        given = _shared_again(arguments)
    return type(network)(**given, parameters=parameters)


def _shared_again(table: Record) -> Record:
    """With the entries on which all its regimes agree outside them."""
    first, *others = regimes = table["regime"]
    shared = {key: x for key, x in first.items() if all(other[key] == x for other in others)}
    own = [{key: x for key, x in regime.items() if key not in shared} for regime in regimes]
    return table | shared | {"regime": own}


def _entry(table: Record, cell: Cell) -> object:
    entry = table[cell.field]
    for station in cell.stations:
        entry = entry[station]
    return entry


def _replaced(entries: Sequence[object], places: Sequence[int], value: object) -> object:
    if not places:
        return value
    changed: list = list(entries)
    changed[places[0]] = _replaced(changed[places[0]], places[1:], value)
    return changed


def _count(cell: Cell, value: object) -> object:
    """The value, if it is a count: a parameter in that can no longer vary."""
    return value if cell.field in ("servers", "buffer", "batch", "population") else None


def _as_time(network: QueueingNetwork | FluidNetwork, key: str, value: object) -> object:
    """A patience as the rate of abandonment. It is a mean time, with or without a unit."""
    names, unit = network.parameters.names, getattr(network, "time_unit", None)
    if str(value).strip().casefold() in INFINITE:
        return 0
    time = in_model_unit(value, key, unit, names)
    if unit and time is value:
        _note(f"{key} is read as a mean time in {unit_word(unit)}s. Or add its unit: 90s.")
    return 1 / network.parameters.bounded(time, key, positive=True)


def _as_rate(network: QueueingNetwork, key: str, cell: Cell, value: object) -> object:
    """A value with a unit is a rate or a mean time. A plain number is always a rate."""
    names = network.parameters.names
    unit = None
    if isinstance(value, str):
        text = value.strip()
        require_whole_clock(text, key)
        amount, unit = split_unit(text, names)
        if unit:
            if cell.field in ("service", "repair", "abandon"):
                require_rate_or_time(text, key, names)
            value = _converted(network, key, cell, text, number(amount, key), unit)
    if cell.field == "service" and not law_name(value):
        (station,) = cell.stations
        if not isinstance(network.job_classes[0].regimes[0].service[station], sympy.Expr):
            _note(f"{key} had a law, and is now exponential.")
        if network.time_unit and not unit:
            word = unit_word(network.time_unit)
            _note(f"{key} is read as a rate per {word}. For a mean time, add its unit: 25ms.")
    return value


def _converted(
    network: QueueingNetwork, key: str, cell: Cell, text: str, amount: sympy.Expr, unit: Unit
) -> sympy.Expr:
    """The rate in the model's unit, with a note of how the text was read."""
    own = model_unit(network.time_unit, text, key)
    converted = unit.convert(amount, own)
    if converted == 0 and not unit.is_rate:
        raise InputError(field=key, cause="a mean time of 0 is an endless rate.", fix="Raise it.")
    rate = converted if unit.is_rate else 1 / converted
    meaning = f"a rate of {float(rate):.6g} per {own.word}"
    if not unit.is_rate:
        time = f"{float(amount):.6g} {unit.time.word}{'' if amount == 1 else 's'}"
        meaning = f"a mean {MEAN_TIMES[cell.field]} of {time}, which is {meaning}"
    _note(f"{key} = {text} is read as {meaning}.")
    return rate


def _note(text: str) -> None:
    warnings.warn(text, ReadingNote, stacklevel=1)
