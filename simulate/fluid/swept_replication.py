"""A replication that follows the contents through time: twisted up to its moment, and then not.

For overflow within a time, a replication with the moment j has the weight

    L exp(-n I) * exp(-theta' (X_j - n a)) * 1{overflow} g(X_j)/(sum over all moments i of g(X_i)),

where L is the likelihood ratio of the path and of j, and g is the nearness of `sweep.py`. At a
fixed time it is the weight of `replication.py`, and the sweep serves only to record the path.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, kernel
from ...analytic.models.laws import JobLaw
from ...analytic.problems.fluid_problem import FluidProblem
from ..engine.random import draw_index, exponential, total_of, uniform
from ..engine.sampler import Kernel, halted
from . import replication
from .arrays import laws_of, net_of
from .cells import TERMS, Cells, Net, left_of_start, twist_range, workspace
from .grid import Grid, draw_point, only_the_end
from .regime_paths import empty_path
from .replication import PATH_STEPS, ChangeOfMeasure, draw_twisted, linked, one_twist, roulette
from .sweep import FAR, Monitor, Observed, Segment, segment_of, shortfall_of, sweep
from .tanks import Tanks, empty_tanks, is_at_level
from .trace import Trace, note, trace_at

STEP_COST = 20
# The columns of a replication. Times are from the start of its window, which opens at the third.
LOG_WEIGHT, OVERFLOW, OPENING = range(3)
NO_REGIME = -1  # in the last row of a whole trace
FITTING_STEPS = PATH_STEPS * replication.STEP_COST // STEP_COST  # for each cell
_CLOSE = 1e-3  # of the level: how near a plain sweep must come, to look for an overflow
_ENOUGH_SHOTS = 3  # the mean number of shots from which none is forced
_LOG_SLIGHT = -3.0  # the roulette's threshold at the moment, relative to the weight's bound


class Design(NamedTuple):
    """All that defines a swept replication."""

    net: Net
    measure: ChangeOfMeasure
    grid: Grid
    monitor: Monitor


def swept(
    problem: FluidProblem, measure: ChangeOfMeasure, grid: Grid, sharpness: np.ndarray
) -> Kernel:
    """A kernel of log weights. Given three columns, it fills them all."""
    monitor = Monitor(sharpness, grid.spacing, problem.is_within, stops=False)
    net = net_of(problem, grid.reach * grid.spacing)
    return _kernel(problem, Design(net, measure, grid, monitor))


def plainly_swept(problem: FluidProblem) -> Kernel:
    """With no twist, and up to the first overflow."""
    sharpness = FAR / (_CLOSE * float(problem.event.scale) * problem.levels)
    monitor = Monitor(sharpness, math.inf, is_within=True, stops=True)
    grid = only_the_end(problem.time)
    return _kernel(problem, Design(net_of(problem, 0), one_twist(problem), grid, monitor))


def _kernel(problem: FluidProblem, design: Design) -> Kernel:
    trace = trace_at(np.zeros(0), problem.network.size)
    return Kernel(run, {"laws": laws_of(problem), "design": design, "trace": trace}, logs=True)


def run(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    laws: Sequence[JobLaw],
    design: Design,
    trace: Trace,
) -> int:
    design = design._replace(net=linked(design.net, laws))
    return sweeps(rng, halt, out, design, empty_tanks(design.net), trace)


@kernel
def sweeps(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, design: Design, tanks: Tanks, last: Trace
) -> int:
    """`last` records the last replication."""
    net, measure, grid, monitor = design
    untraced = Trace(last.marks[:0], last.rows, last.counts, last.is_whole)
    path = empty_path(net.most_sojourns)
    cells = workspace(net)
    theta = measure.first_twist.copy()
    switching = measure.proposal.rates[0, 0]
    steps = 0
    for row in range(len(out)):
        if halted(halt):
            break
        trace = last if row == len(out) - 1 else untraced
        seen = begin(net, monitor, tanks, rng)
        regime = net.start_regime
        point = moment = log_weight = 0.0
        if not monitor.stops:
            point, log_chance = draw_point(grid, rng)
            moment = min(point, grid.reach) * grid.spacing
            count, log_weight = draw_twisted(
                net, measure, moment, log_chance, path, theta, cells, rng
            )
            steps += FITTING_STEPS * count
            if log_weight > -np.inf:
                chance = _chance_of_a_needed_shot(net, monitor, tanks, cells, count, theta)
                if chance < 1:
                    log_weight += math.log(chance)
                    seen = Observed(seen.overflow, 0.0, -math.log1p(-chance * uniform(rng)), 0)
                for cell in range(count - 1, -1, -1):  # from the earliest
                    segment = segment_of_cell(net, tanks, cells, cell, theta)
                    seen = sweep(net, monitor, tanks, trace, segment, seen, rng, halt)
                log_weight += _log_weight_at_moment(net, monitor, theta, tanks.contents, rng)
                regime = cells.regimes[0]
        end = moment
        if log_weight > -np.inf and monitor.is_within:
            end = moment + min(grid.points - point, grid.reach) * grid.spacing
            seen = untwisted(
                net, monitor, tanks, trace, switching, regime, moment, end, seen, rng, halt
            )
            if seen.overflow == np.inf and not monitor.keeps_misses:
                log_weight = -np.inf
            elif not monitor.stops:
                log_weight -= math.log(seen.nearness)
        if trace.is_whole:
            note(trace, end, NO_REGIME, tanks.contents)
        steps += seen.steps + 1
        out[row, LOG_WEIGHT] = log_weight
        if out.shape[1] > OPENING:
            out[row, OVERFLOW] = seen.overflow if monitor.is_within else moment
            out[row, OPENING] = max(point - grid.reach, 0) * grid.spacing
    return steps


@helper
def begin(net: Net, monitor: Monitor, tanks: Tanks, rng: np.ndarray) -> Observed:
    for node in range(len(net.start)):
        tanks.contents[node] = net.scale * net.start[node]
    is_over = monitor.is_within and is_at_level(net, tanks.contents)
    return Observed(0.0 if is_over else math.inf, 0.0, exponential(rng), 0)


@helper
def segment_of_cell(net: Net, tanks: Tanks, cells: Cells, cell: int, theta: np.ndarray) -> Segment:
    """Its twists are left in `tanks`."""
    for node in range(len(net.start)):
        _, tanks.bounds[node] = twist_range(cells, cell, node, theta)
        for power in range(TERMS):
            tanks.twists[node, power] = 0.0
            for k in range(len(theta)):
                tanks.twists[node, power] += cells.shares[cell, node, k, power] * theta[k]
    return segment_of(net, tanks, cells.regimes[cell], cells.times[cell + 1], cells.times[cell])


@helper
def _chance_of_a_needed_shot(
    net: Net, monitor: Monitor, tanks: Tanks, cells: Cells, count: int, theta: np.ndarray
) -> float:
    """P(a shot is proposed before the moment), if the weight is 0 without one; and otherwise 1.

    Where a node drains between shots, even twisted ones are rare. The replication is then
    conditioned on having one, and its weight multiplied by this chance.
    """
    left = tanks.sizes
    for k in range(len(theta)):
        left[net.watched[k]] = net.scale * left_of_start(net, cells, k)
    if _counts(net, monitor, left):
        return 1.0
    shots = 0.0
    for cell in range(count):
        segment = segment_of_cell(net, tanks, cells, cell, theta)
        shots += segment.rate * (segment.end - segment.begin)
        if shots > _ENOUGH_SHOTS:
            return 1.0
    return -math.expm1(-shots)


@helper
def _counts(net: Net, monitor: Monitor, contents: np.ndarray) -> bool:
    """Whether a replication with these contents at its moment can have a weight above 0."""
    if monitor.is_within or monitor.keeps_misses:
        return shortfall_of(net, monitor, contents) < FAR
    return is_at_level(net, contents)


@helper
def _log_weight_at_moment(
    net: Net, monitor: Monitor, theta: np.ndarray, contents: np.ndarray, rng: np.ndarray
) -> float:
    """log(exp(-theta' (X - n a)) g(X)), after the roulette. At a fixed time, g is 0 or 1."""
    if not _counts(net, monitor, contents):
        return -math.inf
    log_weight = -shortfall_of(net, monitor, contents) if monitor.is_within else 0.0
    for k in range(len(theta)):
        log_weight -= theta[k] * (contents[net.watched[k]] - net.scale * net.levels[k])
    return roulette(log_weight, _LOG_SLIGHT, rng)


@helper
def untwisted(
    net: Net,
    monitor: Monitor,
    tanks: Tanks,
    trace: Trace,
    switching: np.ndarray,
    regime: int,
    now: float,
    end: float,
    seen: Observed,
    rng: np.ndarray,
    halt: np.ndarray,
) -> Observed:
    """Shots and regimes follow their own laws."""
    for node in range(len(net.start)):
        tanks.bounds[node] = 0.0
    while now < end and not halted(halt) and not (monitor.stops and seen.overflow < math.inf):
        switch = min(now + exponential(rng) / total_of(switching[regime]), end)
        segment = segment_of(net, tanks, regime, now, switch)
        seen = sweep(net, monitor, tanks, trace, segment, seen, rng, halt)
        regime = draw_index(switching[regime], rng)
        now = switch
    return seen
