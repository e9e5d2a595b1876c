"""Percentiles of the latency: the times after which given shares of the jobs are still there."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import gmpy2
import numpy as np
import sympy
from gmpy2 import mpq
from scipy.optimize import brentq

from ...analytic.aliases import Entries
from ...analytic.clock import Progress
from ...analytic.deadline import in_time, share_of_time
from ...analytic.errors import InputError, TooLarge, brief
from ...analytic.exact.chains import stationary
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.exact.networks import latency
from ...analytic.models.fields import entries
from ...analytic.models.numbers import number, spell
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.latency import LatencyProblem
from ...analytic.reduction.latency_jumps import JUMPS, FreeServers
from ...analytic.reduction.passages import Groups
from ...analytic.reduction.rising_fits import (
    WIDEST,
    Numbers,
    approximated,
    limit_of_fits,
    with_means,
)
from ...analytic.reduction.station_chain import StationChain
from ...analytic.result import Z_95, Result
from ...simulate.engine.set_up import USUAL_ERROR
from ...simulate.engine.settings import Settings
from ...simulate.estimate import estimate
from ...simulate.latency.stays import IndependentStays
from .comparison import uninterrupted
from .exact_or_simulated import exact_or_simulated
from .steady_fits import if_fits_converge
from .steady_result import Percentile

MOST_PERCENTILES = 20
_BEYOND = 1.08  # a run asks about so much more than the time that it expects
_NEAR = 0.8  # and serves if the answer is at least this share of its time
_ROUGH_ERROR, _MOST_ERROR = 0.2, 0.1  # of a share: to find the time, and to give it
_SLIGHT = 0.01  # of a share, by which the fits may misjudge the jobs that never wait
_MOST_RUNS = 12
_STAGES = 64  # of the first guess


class Percent(NamedTuple):
    """Such as "99.9", and the share of the jobs that is later, 0.001."""

    name: str
    late: float


class Percentiles(NamedTuple):
    values: dict[str, Percentile]
    warnings: list[str]


def read_percents(given: Entries) -> list[Percent]:
    listed = given.split(",") if isinstance(given, str) else entries(given, "percentile")
    if len(listed) > MOST_PERCENTILES:
        cause = f"{len(listed)} pass the limit of {MOST_PERCENTILES}."
        raise InputError(field="percentile", cause=cause, fix="Ask for fewer.")
    percents = {}
    for one in listed:
        text = one.strip().removeprefix("p").removesuffix("%") if isinstance(one, str) else one
        percent = number(text, "percentile")
        if not (percent.is_Rational and 1 <= percent < 100 - sympy.Rational(1, 10**200)):
            cause = f"{brief(one)} is not from 1 to below 100."
            raise InputError(field="percentile", cause=cause, fix="Give percents, as 99,99.9.")
        name = str(text if isinstance(text, str) else spell(percent))
        percents[name] = Percent(name, float(1 - percent / 100))
    return list(percents.values())


def percentiles(
    network: QueueingNetwork,
    percents: Sequence[Percent],
    classes: Sequence[str] | None,
    method: str,
    solver: ChainSolver,
    settings: Settings,
) -> Percentiles:
    """`method` is that of `steady`."""
    problem = LatencyProblem.of(network, Overflow(latency=1, classes=classes))
    guess = partial(_guesses, problem, percents)
    guesses = in_time("setting up", guess, solver.progress)

    def solved(progress: Progress) -> Percentiles:
        own = replace(solver, progress=progress)
        solve = partial(_by_fits if approximated(network) else _solved, problem, percents, guesses)
        is_optional = method == "auto" and approximated(network)
        return if_fits_converge(solve, own) if is_optional else solve(own)

    def simulated(_: str | None) -> Percentiles:
        found = Percentiles({}, [])
        for done, (percent, time) in enumerate(zip(percents, guesses)):
            with share_of_time(len(percents) - done):
                value, doubts = _simulated(problem, percent, time, settings, solver.progress)
            found.values[percent.name] = value
            found.warnings.extend(f"The percentile {percent.name}: {x}" for x in doubts)
        return found

    solve = partial(in_time, "solving", solved, solver.progress)
    return exact_or_simulated(solve, simulated, method)


def _at(problem: LatencyProblem, time: float) -> LatencyProblem:
    return replace(problem, event=replace(problem.event, latency=sympy.Rational(f"{time:.6g}")))


def _guesses(
    problem: LatencyProblem, percents: Sequence[Percent], progress: Progress
) -> list[float]:
    """The percentiles if a job's stays were independent."""
    groups = Groups(StationChain.of_network(with_means(problem.network), progress))
    time = 1 / float(max(row.rate for row in groups.stations.chain.rows))
    while True:
        shares = IndependentStays(problem, groups, time).late_shares(time, _STAGES)
        if shares[-1] < min(percent.late for percent in percents):
            times = np.linspace(0, time, _STAGES + 1)
            found = np.interp([-math.log(x.late) for x in percents], -np.log(shares), times)
            return np.maximum(found, times[1] / _STAGES).tolist()
        time *= 4


def _solved(
    problem: LatencyProblem, percents: Sequence[Percent], guesses: list[float], solver: ChainSolver
) -> Percentiles:
    least, own = min(percent.late for percent in percents), _at(problem, 1.2 * max(guesses))
    with stationary.precision(solver):
        while (tail := latency.tail(own, solver)).at(own.time) > least:
            own = _at(problem, 2 * float(own.time))

        def time_of(late: float) -> float:
            def excess(time: float) -> float:
                return float(gmpy2.log(tail.at(mpq(time)) / late))

            is_lost = excess(0) <= 0  # so many jobs are lost at once
            return 0.0 if is_lost else float(brentq(excess, 0, float(own.time), xtol=1e-300))  # pyright: ignore

        values = {x.name: Percentile(time_of(x.late), "exact") for x in percents}
    return Percentiles(values, list(tail.warnings))


def _by_fits(
    problem: LatencyProblem, percents: Sequence[Percent], guesses: list[float], solver: ChainSolver
) -> Percentiles:
    def numbers_of(found: Percentiles) -> Numbers:
        logs = np.log([x.time or math.nan for x in found.values.values()])
        return Numbers(logs, np.zeros(len(logs)), max(solver.sizes, default=0))

    limit = limit_of_fits(
        problem.network,
        lambda network: _solved(replace(problem, network=network), percents, guesses, solver),
        numbers_of,
        first_order=2,
        log_rarest=lambda _: math.log(min(percent.late for percent in percents)),
    )
    found = Percentiles({}, [*limit.values[-1].warnings, *limit.warnings])
    times = np.nan_to_num(np.exp(limit.logs)).tolist()
    for percent, time, gap in zip(percents, times, limit.gaps.tolist()):
        low, high = time / math.exp(gap), time * math.exp(gap)
        free = time and FreeServers(problem.network, time, limit.orders[-1])
        if free and free.error > _SLIGHT * percent.late:
            low, high = min(low, *free.true_times()), max(high, *free.true_times())
            if high > low * math.exp(2 * WIDEST):
                found.warnings.append(f"The percentile {percent.name}: {JUMPS}")
        found.values[percent.name] = Percentile(time, "approximate", (low, high))
    return found


def _simulated(
    problem: LatencyProblem, percent: Percent, time: float, settings: Settings, progress: Progress
) -> tuple[Percentile, Sequence[str]]:
    """Runs move to the answer along the tail that each has seen. The error is that of the time."""
    wanted = (settings.get("rel_error") or USUAL_ERROR) / 2
    run: Settings = {
        **settings,
        "rel_error": None if settings.get("replications") else _ROUGH_ERROR,
    }
    for _ in range(_MOST_RUNS):
        event = _at(problem, _BEYOND * time).event
        result = uninterrupted(estimate(problem.network, event, progress=progress, **run))
        if not result.probability or not result.interval:
            if result.details.get("stopped"):
                break
            time /= 2
            continue
        tail = _SeenTail(result)
        time, (low, high) = tail.time_of(percent.late), tail.interval(percent.late)
        is_near = _NEAR * tail.times[-1] <= time <= tail.times[-2]  # so it has a cell beyond it
        is_stopped = "stopped" in result.details
        error = min(wanted * max(tail.steepness(time), 1), _MOST_ERROR)
        is_precise = (run.get("rel_error") or 0) < 1.5 * error or tail.error < 1.5 * error
        is_lost = time == 0 and tail.is_flat  # so many jobs are lost at once
        if is_lost or (is_near and is_precise) or (is_stopped and time <= tail.times[-1]):
            return Percentile(time, result.method, (low, high)), result.warnings
        if run.get("rel_error") and _NEAR / 2 < time / tail.times[-1] < 1 / _NEAR:
            run["rel_error"] = error
        time = max(time, tail.times[1] / 2)
    cause = f"no run found the percentile {percent.name}."
    raise TooLarge(field="percentile", cause=cause, fix="Raise --max-seconds, or ask for less.")


class _SeenTail:
    """The share of late jobs up to an estimate's time. Its logarithm is linear between points."""

    def __init__(self, result: Result) -> None:
        assert result.interval
        times, shares = (np.array(result.details["tail"][key]) for key in ("times", "shares"))
        self.times = np.append(0, times)
        logs = np.log(shares) + math.log(float(result.probability) / shares[-1])
        self.falls = np.maximum.accumulate(np.append(max(logs[1] - 2 * logs[0], 0), -logs))
        self.error = math.log(float(result.interval[1] / result.probability)) / Z_95

    @property
    def is_flat(self) -> bool:
        """Whether hardly a job leaves in the first cell, so that the share at 0 is known."""
        return bool(self.falls[1] - self.falls[0] < USUAL_ERROR)

    def _cell(self, fall: float) -> int:
        return int(np.searchsorted(self.falls, fall).clip(1, len(self.falls) - 1))

    def _along(self, cell: int, fall: float) -> float:
        """By the line through this point and the one before it; at most twice as far as seen."""
        slope = (self.falls[cell] - self.falls[cell - 1]) / self.times[1]
        time = self.times[cell] + (fall - self.falls[cell]) / max(slope, 1e-300)
        return float(np.clip(time, 0, 2 * self.times[-1]))

    def time_of(self, late: float) -> float:
        fall = -math.log(late)
        return self._along(self._cell(fall), fall)

    def steepness(self, time: float) -> float:
        """The relative change of the share, for one of the time."""
        cell = int(np.searchsorted(self.times, time).clip(2, len(self.times) - 1))
        return float((self.falls[cell] - self.falls[cell - 2]) / (2 * self.times[1]) * time)

    def interval(self, late: float) -> tuple[float, float]:
        """It allows for a bend within a cell, by the lines of the cells beside it."""
        ends = []
        for fall in -math.log(late) + np.array([-1, 1]) * Z_95 * self.error:
            cell = self._cell(fall)
            own = self._along(cell, fall)
            others = (self._along(x, fall) for x in (cell - 1, cell + 1) if 0 < x < len(self.falls))
            ends += [
                own,
                *np.clip(list(others), min(own, self.times[cell - 1]), max(own, self.times[cell])),
            ]
        return float(min(ends)), float(max(ends))
