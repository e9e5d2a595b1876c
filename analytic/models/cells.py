"""One cell of a model, by a key such as "db.service", and the model with it changed."""

import dataclasses
import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import sympy

from ..aliases import Record
from ..errors import InputError, ReadingNote, suggest
from .fields import position
from .fluid import FluidNetwork
from .kinds import Network
from .law_text import law_name
from .markov_chain import MarkovChain
from .numbers import number
from .parameters import Parameters
from .queueing import QueueingNetwork
from .units import (
    Unit,
    model_unit,
    require_rate_or_time,
    require_whole_clock,
    split_unit,
    unit_word,
)

MEAN_TIMES = {
    "arrival": "time between arrivals",
    "service": "service time",
    "failure": "time in working order",
    "repair": "repair time",
}
"""The fields that hold a rate, and the time whose mean is one over it."""
_QUEUE_FIELDS = (*MEAN_TIMES, "servers", "buffer", "when_full")
_FLUID_FIELDS = ("drain", "jobs", "start")
_BY_REGIME = ("arrival", "service", "routing", "drain", "jobs")
_KEY = re.compile(r"(?P<cell>.*?)(?:\[(?P<regime>\d{1,3})\])?", re.DOTALL)


class Cell(NamedTuple):
    """The shot rate of a fluid network has no station, and a share of routing has two."""

    field: str
    stations: tuple[int, ...]
    regime: int | None


def is_cell(key: str, parameters: Sequence[str]) -> bool:
    """Whether a key is meant as a cell, and not as a parameter."""
    return key not in parameters and ("." in key or key.partition("[")[0] == "arrival")


def with_cell(network: Network, key: str, value: object) -> Network:
    """The network with one cell changed. A key may name a regime, as in "web.arrival[2]"."""
    if isinstance(network, MarkovChain):
        raise InputError(
            field=key, cause="a chain has no cells.", fix="Make it a parameter, and set that."
        )
    cell = _cell(network, key)
    fields = arguments_of(network)
    if isinstance(network, QueueingNetwork) and cell.field in MEAN_TIMES:
        value = _as_rate(network, key, cell, value)
    tables = fields["regime"] if cell.field in _BY_REGIME else [fields]
    if cell.regime is not None:
        tables = [tables[cell.regime]]
    if len({_entry(table, cell) for table in tables}) > 1:
        raise InputError(
            field=key, cause="it differs between the regimes.", fix=f"Name one, as in {key}[2]."
        )
    for table in tables:
        table[cell.field] = _replaced(table[cell.field], cell.stations, value)
    try:
        return rebuilt(network, fields, network.parameters.fixing(_count(cell, value)))
    except InputError as error:
        raise InputError(field=f"{key} = {value}", cause=error.cause, fix=error.fix) from None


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
        cell = Cell(
            "routing", (position(source, names, key), position(destination, names, key)), None
        )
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
    if cell.field not in _BY_REGIME or not 0 <= regime < len(network.regimes):
        raise InputError(
            field=key, cause=f"{cell.field} has no value for regime {regime + 1}.", fix="Check it."
        )
    return cell._replace(regime=regime)


def arguments_of(network: QueueingNetwork | FluidNetwork) -> Record:
    """Its constructor's arguments, without the parameters, and with a full table per regime."""
    apart = (*_BY_REGIME, "regimes", "inputs", "parameters")
    names = (field.name for field in dataclasses.fields(network) if field.name not in apart)
    regimes = [
        {field.name: getattr(regime, field.name) for field in dataclasses.fields(regime)}
        for regime in network.regimes
    ]
    if isinstance(network, FluidNetwork) and network.shots != "poisson":
        regimes = [regime | {"arrival": None} for regime in regimes]
    return {name: getattr(network, name) for name in names} | {"regime": regimes}


def rebuilt(network: Network, arguments: Record, parameters: Parameters) -> Network:
    """The inverse of `arguments_of`. Entries on which all regimes agree are shared again."""
    first, *others = regimes = arguments["regime"]
    shared = {key: x for key, x in first.items() if all(other[key] == x for other in others)}
    own = [{key: x for key, x in regime.items() if key not in shared} for regime in regimes]
    given: Record = arguments | shared | {"regime": own}
    return type(network)(**given, parameters=parameters)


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
    return value if cell.field in ("servers", "buffer") else None


def _as_rate(network: QueueingNetwork, key: str, cell: Cell, value: object) -> object:
    """A value with a unit is a rate or a mean time. A plain number is always a rate."""
    names = network.parameters.names
    unit = None
    if isinstance(value, str):
        text = value.strip()
        require_whole_clock(text, key)
        amount, unit = split_unit(text, names)
        if unit:
            if cell.field in ("service", "repair"):
                require_rate_or_time(text, key, names)
            value = _converted(network, key, cell, text, number(amount, key), unit)
    if cell.field == "service" and not law_name(value):
        (station,) = cell.stations
        if not isinstance(network.regimes[0].service[station], sympy.Expr):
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
