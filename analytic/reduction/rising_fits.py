"""An answer for laws that are not phases: the limit of those for fits of rising order.

Each fit has twice the phases of the last. Where a law varies less than so few phases can, its fit
is an Erlang law. The logarithm of an answer is then smooth in the excess of variance, so it is
extrapolated to none. The error that is left is judged from the last two changes.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..clock import stopwatch
from ..decimals import WIDE, from_log
from ..errors import NotApplicable, TooLarge
from ..models.approximated_laws import ORDERS, USUAL_ORDER, ApproximatedLaw, fit_of
from ..models.cells import arguments_of, rebuilt
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from ..models.service_laws import Service, mean_rate
from ..problems.either_problem import problem_of
from ..problems.latency import is_latency
from ..problems.problem import Problem
from ..result import Z_95, Result
from .latency_jumps import JUMPS, FreeServers
from .poisson_flows import smaller

Value = TypeVar("Value")

APPROXIMATE = "approximate"
NOT_CONVERGED = "The fits to the laws of service have not converged"
ONE_FIT = (
    f"laws that are not phases are replaced by fits with {USUAL_ORDER} phases here. The error of "
    "that is not measured, and may be large."
)
WIDEST = math.log(1.5) / 2  # of an interval's half, in logarithms, that gets no warning

_POINTS = 3  # through which the extrapolation goes
# Errors were seen to fall by a factor of 0.7 or less, so 2.3 times the last change is left at most.
# The change before that guards against two fits that agree by chance. Fits to a log may all miss it
# in the same way, so what is left of their misfit is added.
_LAST, _BEFORE, _MISFIT = 3.0, 0.5, 1.5
_LEAST_ERROR = 1e-4
_SMALL_ERROR, _FAIR_ERROR = 0.005, 0.1  # enough; and enough if the next system would be dear
_LOG_ERROR = 0.02  # enough for a log, whose own sampling error is seldom less
_CHEAP_STATES = 20_000
_SAFETY = 100  # an answer over the chance of a service that the fit ignores


class Numbers(NamedTuple):
    """What one fit gave: logarithms, with their standard errors. NaN stands for no value."""

    logs: np.ndarray
    errors: np.ndarray
    states: int = 0
    is_last: bool = False  # so that no higher order is tried


class Limit(NamedTuple, Generic[Value]):
    """`logs` with their standard `errors`, and the `gaps` by which the fits may still be off."""

    values: list[Value]
    orders: list[int]
    logs: np.ndarray
    errors: np.ndarray
    gaps: np.ndarray
    warnings: list[str]


def approximated(network: object) -> dict[int, ApproximatedLaw]:
    """By station."""
    if not isinstance(network, QueueingNetwork):
        return {}
    services = enumerate(network.job_classes[0].regimes[0].service)
    return {i: law for i, law in services if isinstance(law, ApproximatedLaw)}


def rests_on_fits(network: object, event: object) -> bool:
    """Whether the answer depends on more than the means of such laws."""
    if not approximated(network) or not isinstance(event, Overflow):
        return False
    assert isinstance(network, QueueingNetwork)
    if is_latency(event) or not isinstance(problem := problem_of(network, event), Problem):
        return True
    problem = smaller(problem)
    return bool(approximated(problem.network).keys() & problem.kept)


def warn_of_one_fit(network: object, event: object) -> None:
    """For a verb that does not measure the error of the fit."""
    if rests_on_fits(network, event):
        warnings.warn(ONE_FIT, stacklevel=1)


def with_fits(network: QueueingNetwork, order: int) -> QueueingNetwork:
    return _with_laws(network, lambda law: law.fit(order))


def with_means(network: QueueingNetwork) -> QueueingNetwork:
    """With exponential service in place of each such law."""
    return _with_laws(network, mean_rate) if approximated(network) else network


def _with_laws(
    network: QueueingNetwork, change: Callable[[ApproximatedLaw], Service]
) -> QueueingNetwork:
    arguments = arguments_of(network)
    for table in arguments["regime"]:
        laws = table["service"]
        table["service"] = [change(x) if isinstance(x, ApproximatedLaw) else x for x in laws]
    changed = rebuilt(network, arguments, network.parameters)
    assert isinstance(changed, QueueingNetwork)
    return changed


def limit_of_fits(
    network: QueueingNetwork,
    compute: Callable[[QueueingNetwork], Value],
    numbers_of: Callable[[Value], Numbers],
    first_order: int,
    log_rarest: Callable[[Value], float],
) -> Limit[Value]:
    """`log_rarest` is that of the least chance, for one job, on which a value rests."""
    laws = approximated(network).values()
    limit: Limit[Value] = Limit([], [], np.zeros(0), np.zeros(0), np.zeros(0), [])
    found: list[Numbers] = []
    is_covered = True
    for order in (order for order in ORDERS if order >= first_order):
        try:
            value = compute(with_fits(network, order))
        except (TooLarge, NotApplicable):
            if len(found) < 2:
                raise
            break
        numbers = numbers_of(value)
        if len(found) > 1 and np.isnan(numbers.logs).all():
            break
        found.append(numbers)
        orders = [*limit.orders, order]
        excess = [max(_excess(law, x) for law in laws) for x in orders]
        logs, errors, gaps = _judged(excess, found)
        misfit = max(fit_of(law.outline, order).misfit for law in laws)
        limit = Limit([*limit.values, value], orders, logs, errors, gaps + _MISFIT * misfit, [])
        ignored = max(law.outline.neglected(order) for law in laws)
        is_covered = not ignored or log_rarest(value) > math.log(_SAFETY * ignored)
        enough = _LOG_ERROR if misfit else _SMALL_ERROR
        enough = enough if numbers.states < _CHEAP_STATES else _FAIR_ERROR
        is_close = ~(limit.gaps > np.maximum(enough, Z_95 * limit.errors))
        if numbers.is_last or (len(found) > 2 and is_covered and is_close.all()):
            break
    widest, phases = np.nan_to_num(limit.gaps).max(initial=0), limit.orders[-1]
    if len(found) < _POINTS or widest > WIDEST:
        limit.warnings.append(
            f"{NOT_CONVERGED} by {phases} phases, so the interval is wide, and may still miss the "
            "true value."
        )
    if not is_covered:
        limit.warnings.append(
            f"The value may be too low: the fit with {phases} phases ignores the longest services, "
            "and they are not much rarer than the event."
        )
    return limit


def _excess(law: ApproximatedLaw, order: int) -> float:
    """Of the variance, if the fit is an Erlang law that still varies too much."""
    is_erlang = np.ptp(fit_of(law.outline, order).rates) == 0
    return max(1 / order - law.outline.variance, 0.0) * is_erlang


def _judged(
    excess: Sequence[float], found: Sequence[Numbers]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The limit, its standard error, and its gap. Noise is taken out of each change."""
    logs, errors = np.array([x.logs for x in found]), np.array([x.errors for x in found])
    weights = np.eye(len(found))
    for last in np.flatnonzero(excess):
        used = range(max(last + 1 - _POINTS, 0), last + 1)
        for k in used:  # Lagrange's polynomials, at 0
            weights[last, k] = math.prod(
                excess[j] / (excess[j] - excess[k]) for j in used if j != k
            )

    def combined(row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        used = np.flatnonzero(row)
        return row[used] @ logs[used], np.sqrt(row[used] ** 2 @ errors[used] ** 2)

    gaps = np.full(logs.shape[1], _LEAST_ERROR)
    for factor, row in zip((_LAST, _BEFORE), np.diff(weights, axis=0)[::-1]):
        change, noise = combined(row)
        gaps = np.fmax(gaps, factor * np.sqrt((change**2 - (Z_95 * noise) ** 2).clip(0)))
    limit, error = combined(weights[-1])
    is_known = ~np.isnan(limit)
    return np.where(is_known, limit, logs[-1]), np.where(is_known, error, errors[-1]), gaps


def probability_by_fits(
    network: QueueingNetwork,
    event: Overflow,
    compute: Callable[[QueueingNetwork], Result],
    first_order: int,
) -> Result:
    """The result of `exact` or `estimate`, with an interval that holds the error of the fits."""

    def log_of(result: Result) -> float:
        return float(WIDE.log(result.probability)) if result.probability else math.nan

    def numbers_of(result: Result) -> Numbers:
        error, is_last = result.relative_error or 0.0, result.details.get("stopped") == "interrupt"
        is_last |= not result.probability
        states = result.details.get("states", 0)
        return Numbers(np.array([log_of(result)]), np.array([error]), states, is_last)

    rate = sum(map(network.parameters.numeric, network.job_classes[0].regimes[0].arrival))
    log_jobs = math.log(max(float(rate * (event.within or 0)), 1))
    with stopwatch() as seconds:
        limit = limit_of_fits(
            network, compute, numbers_of, first_order, lambda x: log_of(x) - log_jobs
        )
        spent = seconds()
    last, used = limit.values[-1], limit.values[-_POINTS:]
    if not last.probability:
        return last
    log_value, half = min(limit.logs[0], 0.0), Z_95 * limit.errors[0] + limit.gaps[0]
    low, high = from_log(log_value - half), from_log(min(log_value + half, 0.0))
    doubts = [*last.warnings, *limit.warnings]
    if event.latency:
        jump = FreeServers(network, float(event.latency), limit.orders[-1]).error
        low, high = max(low - jump, 0 * low), min(high + jump, high**0)
        half += math.log1p(min(jump * math.exp(min(-log_value, 700)), 1e300))
        doubts += [JUMPS] * (jump > WIDEST * math.exp(log_value))
    fits = [{"phases": x, "probability": y.text(6)} for x, y in zip(limit.orders, limit.values)]
    is_exact = all(result.guarantee for result in used)
    details = {key: x for key, x in last.details.items() if key != "lower_bound"}  # of the fit
    return replace(
        last,
        probability=from_log(log_value),
        relative_error=float(half) / Z_95,
        interval=(low, high),
        guarantee=APPROXIMATE if is_exact else None,
        digits=None,
        warnings=tuple(doubts),
        complete=all(x.complete for x in used) and len(doubts) == len(last.warnings),
        details=details | {"fits": fits},
        seconds=spent,
    )
