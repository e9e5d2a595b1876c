"""The share of the jobs that wait long, as a result that a search can hold against a goal."""

import math

import sympy
from gmpy2 import mpq

from ...analytic.clock import Progress, stopwatch
from ...analytic.decimals import WIDE, public
from ...analytic.errors import NotApplicable
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.models.numbers import spell
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.units import time_text
from ...analytic.problems.question import counted_classes, target_stations
from ...analytic.problems.wording import stations_text
from ...analytic.reduction.rising_fits import APPROXIMATE
from ...analytic.result import Z_95, Result
from ...simulate.engine.seed import seed_or_fresh
from ...simulate.engine.settings import Settings
from .exact_or_simulated import DIGITS
from .steady_stations import station_table

_MEMORY = 1  # GiB, as in `steady`


def long_waits(
    network: QueueingNetwork,
    event: Overflow,
    wait: sympy.Rational,
    settings: Settings,
    progress: Progress,
) -> Result:
    """The highest share among the stations of the event's target, and the classes it names."""
    solver = ChainSolver(DIGITS + 3, False, _MEMORY, progress)
    run: Settings = {**settings, "seed": seed_or_fresh(settings.get("seed"))}
    with stopwatch() as seconds:
        time = mpq(wait.p, wait.q)
        found = station_table(network, time, "auto", solver, run, finds_rare_shares=False)
        spent = seconds()
    if found.interrupted:
        raise KeyboardInterrupt
    target, classes = target_stations(network, event), counted_classes(network, event)
    records = [found.stations[i] for i in target]
    if event.classes and network.has_classes:
        records = [x.classes[k] for x in records for k in classes if x.classes]
    records = [x for x in records if x.wait_probability is not None]
    if not records:
        cause = "jobs that share the servers never wait."
        raise NotApplicable(field="wait", cause=cause, fix="Ask about a latency.")
    worst = max(records, key=lambda x: x.wait_probability or 0)
    value, ends = worst.wait_probability, worst.intervals.get("wait_probability")
    said = time_text(wait, network.time_unit) if network.time_unit and wait else spell(wait)
    where = stations_text(network, target) if len(target) == 1 else "the worst station"
    is_exact = found.method in ("product-form", "exact")
    return Result(
        "exact" if is_exact or found.method == APPROXIMATE else found.method,
        value,
        relative_error=math.log(ends[1] / value) / Z_95 if ends and value else None,
        interval=ends and (public(WIDE.mpf(ends[0])), public(WIDE.mpf(ends[1]))),
        seconds=spent,
        seed=found.seed,
        warnings=tuple(x for x in found.warnings if not x.startswith("At ") or worst.name in x),
        guarantee="converged" if is_exact else APPROXIMATE if found.method == APPROXIMATE else None,
        digits=DIGITS if is_exact else None,
        details={"wait": float(wait), "station": worst.name},
        long_run=True,
        question=f"In the long run, what share of the admitted jobs waits for longer than {said} "
        f"at {where}?",
    )
