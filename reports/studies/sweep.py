"""`sweep`: the same question for several values of one cell or parameter."""

from collections.abc import Callable, Iterable, Mapping
from typing import cast, overload

import sympy

from ...analytic.aliases import Entry
from ...analytic.errors import InputError, suggest
from ...analytic.exact.solve import exact
from ...analytic.models.cells import is_cell, with_cell
from ...analytic.models.fields import entries
from ...analytic.models.kinds import Event, Network
from ...analytic.models.numbers import number
from ...analytic.models.overflow import Overflow
from ...analytic.models.scaling import with_parameter
from ...analytic.problems.either_problem import problem_of, variations
from ...analytic.result import Result
from ...simulate.engine.settings import limited
from ...simulate.estimate import estimate
from .check_result import Check
from .steady import steady
from .steady_result import Steady
from .sweep_result import SteadySweep, Sweep, gathered, in_turn
from .variants import Variant, naming, point_of


@overload
def sweep(
    network: Network,
    event: Event,
    over: Mapping[str, Iterable[Entry]],
    run: Callable[..., Result | Check] = estimate,
    **options: object,
) -> Sweep: ...


@overload
def sweep(
    network: Network,
    event: Event | None,
    over: Mapping[str, Iterable[Entry]],
    run: Callable[..., Steady],
    **options: object,
) -> SteadySweep: ...


def sweep(
    network: Network,
    event: Event | None,
    over: Mapping[str, Iterable[Entry]],
    run: Callable[..., Result | Check | Steady] = estimate,
    **options: object,
) -> Sweep | SteadySweep:
    """What happens when traffic grows? The answer for each value of one cell or parameter.

    Parameters
    ----------
    network, event
        A model of any kind. `steady` needs no event.
    over
        One key with its values, such as {"db.service": [30, 35, 40]} or {"p": [0.1, 0.2]}. Unless a
        parameter has that name, it may be "level" or "scale".
    run, options
        `estimate`, `exact`, `check` or `steady`, and its keywords. `max_seconds` bounds the whole
        sweep, and its simulations share that time.

    Returns
    -------
    A `Sweep`. For `steady`, a sequence of `Steady`, whose frame has a row for each station at each
    point.

    Examples
    --------
    >>> found = rn.sweep(*rn.load("feedback"), {"disk.service": [0.4, 0.5, 0.6]}, seed=1)
    >>> found.to_frame().columns[0], len(found)
    ('disk.service', 3)
    """
    if not isinstance(over, Mapping) or len(over) != 1:
        raise InputError(
            field="over", cause="a sweep has one key.", fix='Write {"db.service": [30, 35, 40]}.'
        )
    ((key, values),) = over.items()
    variants = _variants(network, event, str(key), values, needs_event=run is not steady)

    def compute(changed: Network, event: Event | None) -> Result | Check | Steady:
        if run is not steady:
            return run(changed, event, **options)
        return run(
            changed, **({"start": event.start} if isinstance(event, Overflow) else {}) | options
        )

    with limited(cast("float | None", options.get("max_seconds"))):
        found = list(in_turn(variants, compute, shares_time=run is not exact))
    return gathered(network, variants, found)


def _variants(
    network: Network, event: Event | None, key: str, values: Iterable[Entry], needs_event: bool
) -> list[Variant]:
    """The model at each point. All are checked before any work is done."""
    listed = cast("list[Entry]", entries(values, key))
    names = {*network.parameters.names, *map(str, network.symbols)}
    if needs_event and key in ("level", "scale") and key not in names:
        events = variations(network, event, **{f"{key}s": listed})
        return [Variant(None, network, one) for one in events]
    variants = [Variant(point_of(key, x), _changed(network, key, x), event) for x in listed]
    for variant in variants if needs_event else ():
        with naming(variant.point):
            problem_of(variant.network, event)
    return variants


def _changed(network: Network, key: str, value: object) -> Network:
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
