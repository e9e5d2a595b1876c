"""`steady` for laws that are not phases: each measure's limit over fits of rising order."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from ...analytic.deadline import share_of_time
from ...analytic.decimals import WIDE, from_log
from ...analytic.errors import SystemTooLarge, TooLarge
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.reduction.rising_fits import APPROXIMATE, NOT_CONVERGED, Numbers, limit_of_fits
from ...analytic.result import Z_95
from .steady_result import HEADERS, Steady, SteadyStation

_THRIFT = 8


class _Warned(Protocol):
    @property
    def warnings(self) -> Sequence[str]: ...


Value = TypeVar("Value", bound=_Warned)


def if_fits_converge(solve: Callable[[ChainSolver], Value], solver: ChainSolver) -> Value:
    """For "auto", which can simulate the true laws instead, and so spends little on large fits."""
    with suppress(SystemTooLarge):
        found = solve(replace(solver, max_memory=solver.max_memory / _THRIFT))
        if NOT_CONVERGED not in " ".join(found.warnings):
            return found
    raise TooLarge(field="network", cause="fits with enough phases have too many states.")


def by_fits(
    network: QueueingNetwork,
    measure: Callable[[QueueingNetwork], Steady],
    solver: ChainSolver,
    first_order: int,
) -> Steady:
    """Such a network has one class. `solver` collects the sizes of the systems that are solved."""

    def of_fit(fitted: QueueingNetwork) -> Steady:
        with share_of_time(2):  # so that there is time for the next
            return measure(fitted)

    def numbers_of(found: Steady) -> Numbers:
        logs, errors = np.array([x for station in found.stations for x in _logs(station)]).T
        return Numbers(logs, errors, max(solver.sizes, default=0), found.interrupted)

    def log_rarest(found: Steady) -> float:
        shares = (getattr(x, key) for x in found.stations for key in HEADERS if _is_share(key))
        return min((float(WIDE.log(share)) for share in shares if share), default=0.0)

    limit = limit_of_fits(network, of_fit, numbers_of, first_order, log_rarest)
    last = limit.values[-1]
    halves = Z_95 * limit.errors + limit.gaps
    rows = zip(last.stations, *(x.reshape(-1, len(HEADERS)).tolist() for x in (limit.logs, halves)))
    return replace(
        last,
        method=last.method if last.seed is not None else APPROXIMATE,
        stations=tuple(_with_limits(*row) for row in rows),
        warnings=(*last.warnings, *limit.warnings),
        complete=last.complete and not limit.warnings,
    )


def _is_share(key: str) -> bool:
    return key.endswith("_probability")


def _logs(station: SteadyStation) -> Iterator[tuple[float, float]]:
    """Of each measure, with its standard error."""
    for key in HEADERS:
        if not (value := getattr(station, key)):
            yield math.nan, 0.0
            continue
        high = station.intervals.get(key, (0, value))[1]
        yield float(WIDE.log(value)), max(float(high / value) - 1, 0) / Z_95


def _with_limits(station: SteadyStation, logs: list[float], halves: list[float]) -> SteadyStation:
    values, intervals = {}, dict(station.intervals)
    for key, log, half in zip(HEADERS, logs, halves):
        if not math.isnan(log):
            top = 0.0 if _is_share(key) or key == "utilisation" else math.inf
            log = min(log, top)
            values[key] = from_log(log) if _is_share(key) else math.exp(log)
            intervals[key] = (math.exp(log - half), math.exp(min(log + half, top, 700)))
    return replace(station, **values, intervals=intervals)
