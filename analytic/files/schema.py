"""Models from the tables of a model file, and back."""

import inspect
import math
import warnings
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import sympy

from ..aliases import Record, Values
from ..errors import InputError, suggest
from ..models.cells import is_cell, with_cell
from ..models.exceedance import Exceedance
from ..models.fields import clean_name, is_list, table
from ..models.fluid import FluidNetwork
from ..models.kinds import Event, Model, Network
from ..models.markov_chain import MarkovChain
from ..models.measure import Measure
from ..models.numbers import number, spell
from ..models.overflow import NOT_WITH_LATENCY, Overflow, counted_level
from ..models.parameters import Parameters
from ..models.queueing import QueueingNetwork
from ..models.units import in_model_unit


class _Kind(NamedTuple):
    network: type
    event: type


_KINDS = {
    "network": _Kind(QueueingNetwork, Overflow),
    "fluid": _Kind(FluidNetwork, Exceedance),
    "chain": _Kind(MarkovChain, Overflow),
}
# The keys of arguments that a file writes as a list of tables.
_KEYS = {(MarkovChain, "transitions"): "transition", (QueueingNetwork, "classes"): "class"}
# The fields of an event that may be formulas in the parameters.
_NUMERIC = ("level", "weights", "within", "latency", "time", "scale", "epochs")
_HORIZONS = ("time", "within", "long_run")  # one that is given takes the place of the file's


def build(
    document: object,
    parameters: Values | None = None,
    event: Mapping[str, object] | None = None,
    default_level: int | None = None,
) -> Model:
    """The model of a document. `parameters` and `event` replace the values in it."""
    tables = table(
        document, "model", ["parameters", *_KINDS, "event", "measure"], _homes("network")
    )
    kinds = [kind for kind in _KINDS if kind in tables]
    if len(kinds) != 1:
        raise InputError(
            field="model",
            cause="it needs a [network], a [fluid] or a [chain] table.",
            fix="Give exactly one.",
        )
    network_type, event_type = _KINDS[kinds[0]]
    given = tables.get("parameters")
    named = list(map(clean_name, given)) if isinstance(given, Mapping) else []
    cells = {key: x for key, x in (parameters or {}).items() if is_cell(str(key), named)}
    others = {key: x for key, x in (parameters or {}).items() if key not in cells}
    known = Parameters.read(_overridden(given, others))
    fields = table(tables.get("event", {}), "event", _keys(event_type), _homes(kinds[0]))
    changes = {key: value for key, value in (event or {}).items() if value is not None}
    if changes.get("long_run") or changes.keys() & {"within", "time"}:
        fields = {key: value for key, value in fields.items() if key not in _HORIZONS}
    if "latency" in changes:
        fields = {key: x for key, x in fields.items() if key not in (*NOT_WITH_LATENCY, "long_run")}
    elif changes.keys() & {"level", "condition"}:
        fields.pop("latency", None)
    if "condition" in changes:
        replaced = ("target", "weights", *(["level"] if counted_level(fields.get("level")) else []))
        fields = {key: value for key, value in fields.items() if key not in replaced}
    elif "target" in changes or counted_level(changes.get("level")):
        fields.pop("condition", None)
    fields |= table(changes, "event", _keys(event_type))
    start = fields.get("start")
    if event_type is Overflow and isinstance(start, Mapping | list):
        known = known.fixing(start.values() if isinstance(start, Mapping) else start)
        fields["start"] = _resolved(start, "event.start", known)
    known = known.fixing(*(fields.get(key) for key in _NUMERIC))
    arguments = _arguments(tables[kinds[0]], kinds[0], network_type)
    if "measure" in tables:
        if network_type is FluidNetwork:
            cause = "it is for a [network] or a [chain]."
            raise InputError(field="measure", cause=cause, fix="Leave it out.")
        arguments["measure"] = Measure(**_arguments(tables["measure"], "measure", Measure))
    network = network_type(**arguments, parameters=known)
    for key, value in cells.items():
        network = with_cell(network, str(key), value)
    if isinstance(network, QueueingNetwork):
        warn_of_idle_servers(network)
    unit = None if isinstance(network, FluidNetwork) else network.time_unit
    for key in fields.keys() & {"within", "latency"}:
        fields[key] = in_model_unit(fields[key], f"event.{key}", unit, known.names)
    if default_level and event_type is Overflow and "latency" not in fields:
        fields.setdefault("level", default_level)
    if not fields:
        return network, None
    is_word = counted_level(level := fields.get("level")) and str(level).strip() not in known.names
    for key in (fields.keys() & _NUMERIC) - ({"level"} if is_word else set()):
        fields[key] = _resolved(fields[key], f"event.{key}", known)
    return network, event_type(**_arguments(fields, "event", event_type))


def warn_of_idle_servers(network: QueueingNetwork) -> None:
    for name, servers, places in zip(network.stations, network.servers, network.buffer):
        if places and places < servers < math.inf:
            warnings.warn(
                f"station {name} has {servers} servers and a buffer of only {places}, so some "
                "never work. A buffer counts the jobs in service too.",
                stacklevel=1,
            )


def _keys(kind: type) -> list[str]:
    names = inspect.signature(kind).parameters
    return [_KEYS.get((kind, key), key) for key in names if key not in ("parameters", "measure")]


def _homes(section: str) -> dict[str, str]:
    """For each key of this kind of model, the fix that names its table."""
    tables = {"event": _KINDS[section].event, section: _KINDS[section].network}
    homes = {key: f"Put it in [{name}]." for name, kind in tables.items() for key in _keys(kind)}
    return homes | {"classes": "Put it in [event]. A network has a [[network.class]] for each."}


def _arguments(given: object, field: str, kind: type) -> Record:
    fields = table(given, field, _keys(kind), _homes(field) if field in _KINDS else None)
    for name, argument in inspect.signature(kind).parameters.items():
        key = _KEYS.get((kind, name), name)
        if argument.default is argument.empty and key not in fields:
            raise InputError(
                field=f"{field}.{key}", cause="it is missing.", fix=f"Add it to [{field}]."
            )
        if key in fields:
            fields[name] = fields.pop(key)
    return fields


def _overridden(given: object, changes: Values) -> object:
    if given is not None and not isinstance(given, Mapping):
        return given
    values = {clean_name(key): value for key, value in (given or {}).items()}
    for name in map(str, changes):
        if name not in values:
            fix = suggest(name, values) if values else "For a cell, write db.service=40."
            raise InputError(
                field="parameters", cause=f"the model has no parameter '{name}'.", fix=fix
            )
    return values | {str(name): value for name, value in changes.items()}


def _resolved(value: object, field: str, known: Parameters) -> object:
    """Replace each formula by its value."""
    if isinstance(value, Mapping) and field == "event.start":
        return {key: _resolved(item, field, known) for key, item in value.items()}
    if is_list(value):
        return [_resolved(item, field, known) for item in value]
    return known.numeric(number(value, field, known.names)) if isinstance(value, str) else value


def document(network: Network, event: Event | None = None) -> Record:
    """The tables that `build` turns into an equal model."""
    kind = next((name for name, one in _KINDS.items() if isinstance(network, one.network)), None)
    if kind is None or not isinstance(event, _KINDS[kind].event | None):
        raise InputError(
            field="model", cause="give a network, and an event of the same kind or none."
        )
    for symbol in sorted(network.symbols, key=str):
        network.parameters.numeric(symbol)  # a file has no place for a symbol without a value
    tables = {"parameters": {str(name): value for name, value in network.parameters.definitions}}
    tables |= {kind: network.fields(), "event": event.fields() if event else {}}
    if not isinstance(network, FluidNetwork) and network.measure:
        tables["measure"] = network.measure.fields()
    if isinstance(event, Overflow) and isinstance(
        word := event.level, str
    ):  # a parameter may have taken the usual spelling
        spellings = map("".join, product(*zip(word, word.upper())))
        tables["event"]["level"] = next(x for x in spellings if x not in network.parameters.names)
    return {name: _plain(fields) for name, fields in tables.items() if fields}


def _plain(value: object) -> object:
    """Convert a value to plain dictionaries, lists, numbers and text."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if is_list(value):
        return [_plain(item) for item in value]
    return spell(value) if isinstance(value, sympy.Expr) else value
