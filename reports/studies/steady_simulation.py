"""`steady` for a network that is too large to solve. Rare shares are then found one by one."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from gmpy2 import mpfr, mpq

from ...analytic.clock import Progress
from ...analytic.deadline import seconds_left, share_of_time
from ...analytic.exact.networks.station_measures import Measures
from ...analytic.models.overflow import ABANDONMENT, LOSS, Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.builders.counts import ABANDONED, DIVERTED, LOST
from ...analytic.reduction.station_chain import StationChain
from ...analytic.result import Z_95
from ...simulate.engine.settings import Settings
from ...simulate.engine.summary import FEWEST_EFFECTIVE, Summary
from ...simulate.goal import Goal
from ...simulate.networks import stations as simulation
from ...simulate.networks.rare_sojourns import overlooked_sojourn
from .rare_losses import with_rare_share
from .steady_records import UNKNOWN, Measured, record, values_of
from .steady_result import Steady, SteadyStation
from .steady_run import simulated_long_run

_STEP = 1e-6  # relative, of a difference quotient
_SHARES = {
    LOST: "loss_probability",
    ABANDONED: "abandon_probability",
    DIVERTED: "diverted_probability",
}
_LEVELS = {LOST: LOSS, ABANDONED: ABANDONMENT}
_PLURALS = {LOSS: "losses", ABANDONMENT: "abandonments"}


def by_simulation(
    network: QueueingNetwork,
    watched: StationChain,
    wait: mpq | None,
    progress: Progress,
    settings: Settings,
) -> Measured:
    """Where a law of the network is not made of phases, `watched` has its mean alone."""
    goal = Goal.of(settings.get("rel_error"), settings.get("replications"))
    prepare = partial(simulation.prepare, network, watched, None if wait is None else float(wait))
    summary, run = simulated_long_run(prepare, "network", goal, progress, settings)
    warnings = [*run.warnings, *filter(None, [summary.sampler.unproved])]
    records, unseen = [], []
    flows, rests = np.zeros(watched.network.size), simulation.rests(watched)
    for i in range(watched.size):
        found = _with_intervals(watched, i, wait, summary)
        possible = [name for name in _SHARES if watched.can_count(name, i)]
        unknown = dict.fromkeys((_SHARES[name] for name in possible), UNKNOWN)
        rare = {"jobs": simulation.JOBS} if _is_visited(watched, i) else {}
        if DIVERTED in possible:
            rare["jobs that are sent on"] = simulation.DIVERSIONS
        station = watched.layout.stations[watched.station(i)]
        can_wait = station.failure != 0 or rests[i].any() or station.servers < station.buffer
        if rare and found.wait_probability is not None and can_wait:
            rare["long waits"], unknown["wait_probability"] = simulation.WAITS, UNKNOWN
        records.append(replace(found, intervals={**unknown, **found.intervals}))
        for what in (what for what, measure in rare.items() if _is_unseen(summary, i, measure)):
            warnings.append(f"At station {found.name}, {what} were too rare to be measured.")
        for name in (name for name in possible if name in _LEVELS and "jobs" in rare):
            if _is_unseen(summary, i, simulation.COUNTED[name]):
                unseen.append((i, _LEVELS[name]))
        if watched.is_station(i):
            flows[watched.station(i)] = found.throughput
    if sojourn := overlooked_sojourn(watched, flows, summary):
        warnings.append(f"The values may be wrong: the run {sojourn}.")
    return Measured(watched, wait, records, replace(run, warnings=tuple(warnings)), unseen)


def _is_visited(watched: StationChain, measured: int) -> bool:
    network, station = watched.network, watched.station(measured)
    if watched.is_station(measured):
        return station in network.flow.fed
    own = network.job_classes[watched.layout.lines_at(station).index(watched.kept[measured])]
    return station in network.flow_of(own, network.live_regimes).fed


def _is_unseen(summary: Summary, measured: int, measure: int) -> bool:
    return summary.effective_of(1 + simulation.MEASURES * measured + measure) < FEWEST_EFFECTIVE


def _with_intervals(
    watched: StationChain, i: int, wait: mpq | None, summary: Summary
) -> SteadyStation:
    """Each is by the delta method."""
    own = slice(1 + simulation.MEASURES * i, 1 + simulation.MEASURES * (i + 1))
    means, covariance = summary.tally.means[own], summary.tally.covariance[own, own]
    values, *moved = (
        values_of(watched, i, Measures(*map(mpfr, means + step)), wait)
        for step in (0, *np.diag(_STEP * means))
    )
    intervals = {}
    for key, value in values.items():
        if value:
            slopes = np.array([(x[key] or 0) - value for x in moved], float)
            slopes /= np.maximum(_STEP * means, 1e-300)
            half = Z_95 * math.sqrt(max(slopes @ covariance @ slopes, 0))
            intervals[key] = (max(float(value) - half, 0.0), float(value) + half)
    return replace(record(watched, i, values), intervals=intervals)


def with_rare_shares(
    network: QueueingNetwork, measured: Measured, progress: Progress, run: Settings
) -> Steady:
    watched, _, records, found, unseen = measured
    warnings, complete = list(found.warnings), found.complete
    for done, (i, level) in enumerate(unseen):
        name, station = records[i].name, watched.station(i)
        classes = None if watched.is_station(i) else [str(watched.layout.jobs_of(i).name)]
        event = Overflow(level, [network.stations[station]], long_run=True, classes=classes)
        with share_of_time(len(unseen) - done):
            goes_on = not found.interrupted and seconds_left() > 0
            better = goes_on and with_rare_share(network, event, records[i], progress, run)
            when = "" if seconds_left() else " in the time given"
        if better:
            records[i], result = better
            warnings += (f"The {level} at station {name}: {warning}" for warning in result.warnings)
            complete &= result.complete
        else:
            warnings.append(
                f"At station {name}, {_PLURALS[level]} were too rare to be measured{when}."
            )
    return replace(measured.result(), warnings=tuple(warnings), complete=complete)
