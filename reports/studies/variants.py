"""A model at each point of a sweep. Nothing here imports a solver, so a bad value fails fast."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import sympy

from ...analytic.aliases import Point
from ...analytic.errors import InputError, suggest
from ...analytic.models.cells import is_cell, with_cell
from ...analytic.models.kinds import Event, Network
from ...analytic.models.numbers import number
from ...analytic.models.scaling import with_parameter
from ...analytic.result import point_text

MOST_POINTS = 40_000


class Variant(NamedTuple):
    """The model at one point. The point is None without a sweep, and in one of levels or scales."""

    point: Point | None
    network: Network
    event: Event | None


class Refusal(NamedTuple):
    """A point of a grid that has no answer, such as one at which the network is unstable."""

    point: Point
    error: InputError


def require_small_grid(sizes: Sequence[int]) -> None:
    if math.prod(sizes) > MOST_POINTS:
        cause = f"{math.prod(sizes):,} points pass the limit of {MOST_POINTS:,}."
        raise InputError(field="sweep", cause=cause, fix="Take fewer values.")


def point_of(key: str, value: object) -> Point:
    """The point of a sweep. A plain number stays a number, and any other value becomes text."""
    with suppress(InputError):
        given = number(value, key)
        if given.is_Rational:
            return {key: int(given) if given.is_Integer else float(given)}
    return {key: str(value).strip()}


@contextmanager
def naming(point: Point | None) -> Iterator[None]:
    """Add the point to the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        if point is None:
            raise
        where = point_text(point)
        field = error.field if error.field == where else f"{where}, {error.field}".rstrip(", ")
        raise type(error)(field=field, cause=error.cause, fix=error.fix) from None


def changed_by(network: Network, key: str, value: object) -> Network:
    """With this value for a cell or a parameter."""
    known = network.parameters
    symbols = {str(symbol): symbol for symbol in (*network.symbols, *known.values)}
    if is_cell(key, list(symbols)):
        return with_cell(network, key, value)
    if key in symbols and symbols[key] not in known.fixed:
        given: sympy.Expr = number(value, key)
        with naming(point_of(key, value)):
            return with_parameter(network, symbols[key], given)
    if key in known.names:
        raise InputError(
            field=key,
            cause="its value has gone into a count, the event or other formulas.",
            fix="Load the model once for each value, with `parameters`.",
        )
    fix = suggest(key, symbols) if symbols else "For a cell, write db.service."
    raise InputError(field="over", cause=f"the model has no parameter '{key}'.", fix=fix)
