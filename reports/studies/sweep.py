"""`sweep`: the same question for several values of one or two cells or parameters."""

from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import cast, overload

from ...analytic.aliases import Entry
from ...analytic.errors import InputError
from ...analytic.exact.solve import exact
from ...analytic.models.fields import entries
from ...analytic.models.kinds import Event, Network
from ...analytic.models.overflow import Overflow
from ...analytic.problems.either_problem import variations
from ...analytic.result import Result
from ...simulate.engine.settings import limited
from ...simulate.estimate import estimate
from .audit.audit import audit
from .audit.result import Audit
from .check import check
from .check_result import Check
from .steady import steady
from .steady_result import Steady
from .sweep_result import AnySweep, AuditSweep, Found, SteadySweep, Sweep, gathered, in_turn
from .variants import Variant, changed_by, naming, point_of, require_small_grid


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


@overload
def sweep(
    network: Network,
    event: Event,
    over: Mapping[str, Iterable[Entry]],
    run: Callable[..., Audit],
    **options: object,
) -> AuditSweep: ...


def sweep(
    network: Network,
    event: Event | None,
    over: Mapping[str, Iterable[Entry]],
    run: Callable[..., Found] = estimate,
    **options: object,
) -> AnySweep:
    """What happens when traffic grows? The answer for each value of a cell or parameter.

    Parameters
    ----------
    network, event
        A model of any kind. `steady` needs no event.
    over
        One key with its values, such as {"db.service": [30, 35, 40]} or {"p": [0.1, 0.2]}. Unless a
        parameter has that name, it may be "level" or "scale". Two keys give a grid, for `plot_map`.
    run, options
        `estimate`, `exact`, `check`, `audit` or `steady`, and its keywords. `max_seconds` bounds
        the whole sweep, and its simulations share that time.

    Returns
    -------
    A `Sweep`. For `steady`, a sequence of `Steady`, whose frame has a row for each station at each
    point; and for `audit`, one of `Audit`. But for `check`, a grid leaves out the points that have
    no answer, and lists them as `refused`.

    Examples
    --------
    >>> found = rn.sweep(*rn.load("feedback"), {"disk.service": [0.4, 0.5, 0.6]}, seed=1)
    >>> found.to_frame().columns[0], len(found)
    ('disk.service', 3)
    """
    if not isinstance(over, Mapping) or len(over) not in (1, 2):
        raise InputError(
            field="over",
            cause="a sweep has one key, or two.",
            fix='Write {"db.service": [30, 35, 40]}.',
        )
    listed = {str(key): cast("list[Entry]", entries(x, str(key))) for key, x in over.items()}
    variants = _variants(network, event, listed, needs_event=run is not steady)

    def compute(changed: Network, event: Event | None) -> Found:
        if run is not steady:
            return run(changed, event, **options)
        return run(
            changed, **({"start": event.start} if isinstance(event, Overflow) else {}) | options
        )

    with limited(cast("float | None", options.get("max_seconds"))):
        found = list(in_turn(variants, compute, run not in (exact, audit), run is not check))
    return gathered(network, variants, found)


def _variants(
    network: Network, event: Event | None, listed: dict[str, list[Entry]], needs_event: bool
) -> list[Variant]:
    """The model at each point. All are checked before any work is done."""
    require_small_grid(list(map(len, listed.values())))
    names = {*network.parameters.names, *map(str, network.symbols)}
    rarities = listed.keys() & {"level", "scale"} - names if needs_event else set()
    if len(listed) == len(rarities) == 1:
        events = variations(network, event, **{f"{key}s": x for key, x in listed.items()})
        return [Variant(None, network, one) for one in events]
    variants = []
    for values in product(*listed.values()):
        point, changed, asked = {}, network, event
        for key, value in zip(listed, values):
            point |= point_of(key, value)
            if key in rarities:
                (asked,) = variations(changed, asked, **{f"{key}s": [value]})
            else:
                changed = changed_by(changed, key, value)
        variants.append(Variant(point, changed, asked))
    for point, changed, asked in variants if needs_event else ():
        with naming(point):
            variations(changed, asked)
    return variants
