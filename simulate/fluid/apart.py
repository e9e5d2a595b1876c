"""Levels that are reached at moments which may differ: equation (18) of Boxma et al. (2017).

The partition of `within.py` is applied to each watched node k, with its own nearness g_k. So the
probability is a sum over tuples of moments (j_1, j_2, ...) of the mean of

    the product over k of 1{node k overflows} g_k(X_k at j_k) / (sum over i of g_k(X_k at i)).

A replication draws one tuple, and is twisted by exp(sum of theta_k X_k at j_k). The tuple is drawn
as its last moment, and the lead of each node before that. Each node is then followed by a sweep of
its own, and all these sweeps replay the same random numbers.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...analytic.compiled import helper, kernel
from ...analytic.models.laws import JobLaw
from ..engine.random import bits
from ..engine.sampler import Kernel, halted
from .cells import MOMENTS, Cells, Net, workspace
from .grid import Leads, draw_moments, draw_point
from .regime_paths import empty_path
from .replication import draw_twisted, linked
from .sweep import FAR, Monitor, shortfall_of, sweep
from .swept_replication import FITTING_STEPS, Design, begin, segment_of_cell, untwisted
from .tanks import Tanks, empty_tanks
from .trace import Trace


def apart(swept: Kernel, leads: Leads) -> Kernel:
    """The same design for levels that are reached apart."""
    return Kernel(run, {**swept.arguments, "leads": leads}, logs=True)


def run(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    laws: Sequence[JobLaw],
    design: Design,
    trace: Trace,
    leads: Leads,
) -> int:
    """The kernel writes each watched node in turn into the network and the monitor `alone`."""
    net, monitor = linked(design.net, laws), design.monitor
    alone = design._replace(
        net=net._replace(watched=net.watched[:1].copy(), levels=net.levels[:1].copy()),
        monitor=monitor._replace(sharpness=monitor.sharpness[:1].copy()),
    )
    return _sweeps(rng, halt, out, design._replace(net=net), alone, leads, empty_tanks(net), trace)


@kernel
def _sweeps(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    design: Design,
    alone: Design,
    leads: Leads,
    tanks: Tanks,
    trace: Trace,
) -> int:
    net, measure, grid, monitor = design
    path, cells, theta = empty_path(net.most_sojourns), workspace(net), measure.first_twist.copy()
    seeds, replayed = rng.copy(), rng.copy()
    steps = 0
    for row in range(len(out)):
        if halted(halt):
            break
        count, log_weight = 0, 0.0
        if not monitor.stops:
            point, log_chance = draw_point(grid, rng)
            log_chance += draw_moments(leads, point, grid.spacing, cells.vectors[MOMENTS], rng)
            log_weight = -np.inf
            if log_chance < np.inf:
                end = point * grid.spacing
                count, log_weight = draw_twisted(
                    net, measure, end, log_chance, path, theta, cells, rng
                )
                steps += FITTING_STEPS * count
        for word in range(len(seeds)):
            seeds[word] = bits(rng)
        for k in range(len(theta)):
            if log_weight > -np.inf:
                for word in range(len(seeds)):
                    replayed[word] = seeds[word]
                alone.net.watched[0], alone.net.levels[0] = net.watched[k], net.levels[k]
                alone.monitor.sharpness[0] = monitor.sharpness[k]
                log_factor, taken = _follow(
                    alone, tanks, trace, cells, count, theta, k, replayed, halt
                )
                log_weight += log_factor
                steps += taken
        out[row, 0] = log_weight
        steps += 1
    return steps


@helper
def _follow(
    alone: Design,
    tanks: Tanks,
    trace: Trace,
    cells: Cells,
    count: int,
    theta: np.ndarray,
    k: int,
    rng: np.ndarray,
    halt: np.ndarray,
) -> tuple[float, int]:
    """The logarithm of the watched node k's factor of the weight, and the steps taken."""
    net, measure, _, monitor = alone
    seen = begin(net, monitor, tanks, rng)
    log_factor = now = 0.0
    regime = net.start_regime
    for cell in range(count - 1, -1, -1):  # from the earliest
        segment = segment_of_cell(net, tanks, cells, cell, theta)
        seen = sweep(net, monitor, tanks, trace, segment, seen, rng, halt)
        now, regime = cells.times[cell], cells.regimes[cell]
        if now == cells.vectors[MOMENTS, k]:
            log_factor = _log_factor_at_moment(net, monitor, theta[k], tanks.contents)
            if log_factor == -math.inf:
                return log_factor, seen.steps
    switching = measure.proposal.rates[0, 0]
    seen = untwisted(net, monitor, tanks, trace, switching, regime, now, net.time, seen, rng, halt)
    if seen.overflow == math.inf:
        return -math.inf, seen.steps
    return log_factor - (0.0 if monitor.stops else math.log(seen.nearness)), seen.steps


@helper
def _log_factor_at_moment(net: Net, monitor: Monitor, theta: float, contents: np.ndarray) -> float:
    """log(exp(-theta (X - n a)) g(X))."""
    shortfall = shortfall_of(net, monitor, contents)
    excess = contents[net.watched[0]] - net.scale * net.levels[0]
    return -theta * excess - shortfall if shortfall < FAR else -math.inf
