"""A region of models: a range for some parameters, cells and the level."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from ...analytic.aliases import Entry, Values
from ...analytic.errors import InputError, brief, suggest
from ...analytic.files import model_file, schema
from ...analytic.files.output import FilePath
from ...analytic.models.cells import is_cell
from ...analytic.models.fields import clean_name, is_list
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.kinds import Model
from ...analytic.models.numbers import number
from ...analytic.models.overflow import Overflow
from ..studies.variants import changed_by

Where = str | Mapping[str, Entry | Iterable[Entry]]

LEVEL = "N"
_MOST_KEYS = 8


class Span(NamedTuple):
    low: sympy.Rational
    high: sympy.Rational
    is_whole: bool = False


class Region:
    """A model from a file is read anew at each point, so a parameter may be a count too.

    N is the level or the scale, unless a parameter has that name.
    """

    def __init__(self, source: FilePath | Model, where: Where, parameters: Values) -> None:
        self._source, self._parameters = source, parameters
        self._tables = None if isinstance(source, tuple) else model_file.read(source)[0]
        self.network = self._model({})[0]
        self.names = [*{*self.network.parameters.names, *map(str, self.network.symbols)}]
        self.ranges = _ranges(where)
        for key in self.ranges:
            if key != LEVEL and key not in self.names and not is_cell(key, self.names):
                fix = suggest(key, [*sorted(self.names), LEVEL])
                raise InputError(field="where", cause=f"there is no parameter '{key}'.", fix=fix)
        self.ranges = {
            key: x._replace(is_whole=self._is_count(key)) for key, x in self.ranges.items()
        }
        for key, (low, high, is_whole) in self.ranges.items():
            if is_whole and not (low.is_Integer and high.is_Integer):
                raise InputError(field="where", cause=f"{key} takes whole numbers only.")

    def _is_count(self, key: str) -> bool:
        """Whether the model takes a whole value there, and refuses the half beside it."""
        if key == LEVEL and key not in self.names:
            return True
        low, high, _ = self.ranges[key]
        middle = sympy.floor((low + high) / 2)
        is_taken = []
        for value in (middle, middle + sympy.S.Half):
            is_taken.append(False)
            with suppress(InputError):
                is_taken[-1] = bool(self._model({key: value}))
        return bool(is_taken == [True, False] and low.is_Integer and high.is_Integer) and (
            self._is_fixed(key)
        )

    def _is_fixed(self, key: str) -> bool:
        known = self.network.parameters
        is_in_count = known.names.get(key) in known.fixed
        return is_in_count or key.rpartition(".")[2] in ("servers", "buffer")

    def values_at(self, place: np.ndarray, digits: int) -> dict[str, sympy.Rational]:
        """For a point of the unit cube. Values are short decimals, which a user can type again."""
        values = {}
        for share, (key, (low, high, is_whole)) in zip(place.tolist(), self.ranges.items()):
            if is_whole or low == high:
                value = low + math.floor(share * int(high - low + 1))
            else:
                unit = sympy.Integer(10) ** (math.floor(math.log10(high - low)) - digits)
                value = unit * round((float(low) + share * float(high - low)) / float(unit))
            values[key] = {0.0: low, 1.0: high}.get(share, min(max(value, low), high))
        return values

    def model_at(self, values: Mapping[str, sympy.Rational]) -> Model:
        level = None if LEVEL in self.names else values.get(LEVEL)
        own = {key: x for key, x in values.items() if key != LEVEL or level is None}
        network, event = self._model(own, level)
        if level is None:
            return network, event
        if isinstance(network, FluidNetwork):
            return network, event and replace(event, scale=level)
        return network, replace(event, level=level) if event else Overflow(level)

    def _model(self, values: Values, level: sympy.Rational | None = None) -> Model:
        if not isinstance(self._source, tuple):
            changes = {**self._parameters, **values}
            return schema.build(self._tables, changes, default_level=int(level or 1))
        network, event = self._source
        for key, value in values.items():
            network = changed_by(network, key, value)
        return network, event


def _ranges(where: Where) -> dict[str, Span]:
    fix = 'Write it as "m=2..10,N=2..60".'
    if isinstance(where, str):
        parts = [part.partition("=") for part in where.split(",") if part.strip()]
        given = [(key, ends.split("..")) for key, _, ends in parts]
    else:
        given = [(key, list(x) if is_list(x) else [x]) for key, x in where.items()]
    ranges = {}
    for written, ends in given:
        key = clean_name(written)
        if key in ranges or not 0 < len(ends) <= 2 or "" in map(clean_name, (key, *ends)):
            raise InputError(field="where", cause=f"{brief(key)} needs one range.", fix=fix)
        low, high = (number(end, f"where, {key}") for end in (ends[0], ends[-1]))
        if not (low.is_Rational and high.is_Rational and low <= high):
            cause = f"the range of {key} does not go from a number up to another."
            raise InputError(field="where", cause=cause, fix=fix)
        ranges[key] = Span(low, high)
    if len(ranges) > _MOST_KEYS:
        raise InputError(field="where", cause=f"it has more than {_MOST_KEYS} ranges.")
    return ranges
