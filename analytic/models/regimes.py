"""The background process that both kinds of network may have: its generator and its regimes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy.polys.matrices import DomainMatrix

from ..errors import InputError, brief
from .fields import Like, Matrix, Vector, entries, is_list, table
from .numbers import evaluate, is_float, number, spell
from .parameters import FLOAT_ROUNDING, Parameters

MAX_REGIMES = 100
_SHARED_KEYS = {
    "network": "stations servers buffer when_full failure repair switching start_regime time_unit "
    "abandon on_abandon on_full batch population discipline",
    "fluid": "nodes start shots switching start_regime",
}


class Given(NamedTuple):
    """A regime's value for one key, and the field that sets it: its own, or the shared one."""

    field: str
    value: object


def read_generator(given: object, section: str, known: Parameters) -> Matrix:
    """The key `switching` of a model file's table `section`."""
    whole_field = f"{section}.switching"
    rows = entries([[0]] if given is None else given, whole_field)
    if len(rows) > MAX_REGIMES:
        raise InputError(
            field=whole_field, cause=f"{len(rows)} regimes pass the limit of {MAX_REGIMES}."
        )
    generator = []
    for i, row in enumerate(rows):
        field = f"{whole_field} row {i + 1}"
        items = entries(row, field, Like(whole_field, len(rows)))
        rates = [known.bounded(x, f"{field}, entry {j + 1}") for j, x in enumerate(items) if j != i]
        own = number(items[i], field, known.names)
        leaving = sympy.Add(*rates)
        total = sympy.cancel(evaluate(own + leaving, known.values, field))
        rounded = (
            all(map(is_float, [own, *rates])) and abs(total) <= leaving * len(rows) * FLOAT_ROUNDING
        )
        if total != 0 and not rounded:
            raise InputError(
                field=field,
                cause=f"it sums to {brief(spell(total))}, but a generator's rows sum to 0.",
                fix=f"Set its diagonal entry to {brief(spell(-leaving))}.",
            )
        generator.append((*rates[:i], -leaving, *rates[i:]))
    return tuple(generator)


def read_start_regime(given: object, section: str, count: int, known: Parameters) -> int:
    field = f"{section}.start_regime"
    regime = known.whole(given, field, 1)
    if regime > count:
        raise InputError(
            field=field,
            cause=f"there is no regime {brief(regime)}.",
            fix=f"Give a number from 1 to {count}.",
        )
    return regime


def read_overrides(
    given: object, section: str, count: int, keys: Sequence[str]
) -> list[dict[str, Given]]:
    """For each regime, the keys that its own table sets."""
    kind = section.partition(".")[0]
    if given is None:
        given = [{}] * count
    elif isinstance(given, Mapping):
        given = [given]
    tables = list(given) if is_list(given) else []
    if len(tables) != count:
        raise InputError(
            field=f"{section}.regime",
            cause=f"{kind}.switching has {count} {'row' if count == 1 else 'rows'}.",
            fix=f"Give one [[{section}.regime]] table for each row of it.",
        )
    fix = f"All regimes share it, so put it in [{section}]. A regime may set {', '.join(keys)}."
    homes = dict.fromkeys(_SHARED_KEYS[kind].split(), fix)
    overrides = []
    for j, own in enumerate(tables, 1):
        place = f"{section}.regime[{j}]"
        fields = table(own, place, keys, homes)
        overrides.append({key: Given(f"{place}.{key}", value) for key, value in fields.items()})
    return overrides


def missing(section: str, key: str, regime: int, count: int) -> InputError:
    """The error for a key that neither a regime nor the shared table sets."""
    where = f"[{section}]" if count == 1 else f"[{section}] or to regime {regime}"
    return InputError(field=f"{section}.{key}", cause="it is missing.", fix=f"Add it to {where}.")


def long_run_shares(generator: Matrix) -> Vector:
    """The stationary distribution of an irreducible generator."""
    matrix = DomainMatrix.from_Matrix(sympy.Matrix(generator).T).to_field()
    weights = matrix.nullspace().to_Matrix()
    total = sum(weights)
    return tuple(sympy.factor(weight / total) for weight in weights)
