"""The contents of a fluid network, followed forwards in time from shot to shot.

A sweep finds the first overflow, and sums the nearness g over the moments of a grid, where

    g(x) = exp(-shortfall) 1{shortfall < FAR},   shortfall = sum of sharpness_k max(n a_k - x_k, 0).

So g is a smoothed indicator of overflow. Twisted shots are drawn by thinning, as in `shots.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, hot
from ..engine.random import draw_index, exponential, uniform
from ..engine.sampler import halted
from . import jobs
from .cells import LONGEST, TERMS, Net, density_at, streams_in
from .tanks import (
    Tanks,
    content_at,
    contents_at,
    expand,
    first_at_level,
    is_at_level,
    most_content,
)
from .trace import Trace, due_mark, note, wants_regime, wants_shot

FAR = 7.0  # the shortfall beyond which the nearness is 0
_ROUNDING = 1 + 4e-15  # so that a step that ends at a moment of the grid counts it


class Monitor(NamedTuple):
    """What a sweep looks for."""

    sharpness: np.ndarray
    spacing: float  # of the grid
    is_within: bool  # if not, nothing is looked for on the way
    stops: bool  # at the first overflow
    keeps_misses: bool = False  # a path that only comes near the level then has a weight too


class Segment(NamedTuple):
    """A part of one sojourn.

    Its shots are proposed at `rate`, for the largest twists and the `densest` arrival epochs.
    """

    regime: int
    begin: float
    end: float
    rate: float
    densest: float


class Observed(NamedTuple):
    overflow: float  # the time of the first; infinite if there is none yet
    nearness: float  # the sum over the moments passed
    wait: float  # until the next proposal of a shot, in units of their mean gap
    steps: int


@helper
def segment_of(net: Net, tanks: Tanks, regime: int, begin: float, end: float) -> Segment:
    densest = rate = 0.0
    for density in net.density:
        densest = max(densest, density)
    for stream in streams_in(net, regime):
        log_beta = 0.0
        for node in range(len(tanks.bounds)):
            if net.jobs[stream, node] >= 0:
                log_beta += jobs.log_beta(net.laws, net.jobs[stream, node], tanks.bounds[node])
        tanks.rates[stream // len(net.arrivals)] = own = net.streams[stream] * math.exp(log_beta)
        rate += net.scale * net.arrivals[regime] * densest * own
    return Segment(regime, begin, end, rate, densest)


@hot
def shortfall_of(net: Net, monitor: Monitor, contents: np.ndarray) -> float:
    total = 0.0
    for k in range(len(net.watched)):
        total += monitor.sharpness[k] * max(net.scale * net.levels[k] - contents[net.watched[k]], 0)
    return total


@helper
def sweep(
    net: Net,
    monitor: Monitor,
    tanks: Tanks,
    trace: Trace,
    segment: Segment,
    seen: Observed,
    rng: np.ndarray,
    halt: np.ndarray,
) -> Observed:
    """Take the contents through the segment."""
    overflow, nearness, wait, steps = seen
    regime = segment.regime
    now = segment.begin
    is_traced = len(trace.marks) > 0
    if is_traced and wants_regime(trace, now, regime):
        note(trace, now, regime, tanks.contents)
    longest = LONGEST / net.norms[regime]
    shot = now + wait / segment.rate
    while now < segment.end and not halted(halt) and not (monitor.stops and overflow < math.inf):
        later = min(shot, segment.end, now + longest)
        terms = expand(net, tanks, regime, later - now)
        if monitor.is_within and _least_shortfall(net, monitor, tanks, terms) < FAR:
            nearness += _nearness(net, monitor, tanks, terms, now, later)
            place = first_at_level(net, tanks, terms) if overflow == math.inf else math.inf
            if place <= 1:
                overflow = min(now + place * (later - now), later)
        if is_traced:
            _note_marks(tanks, trace, regime, terms, now, later)
        contents_at(tanks, terms, 1.0, tanks.contents)
        now = later
        steps += 1
        if now == shot:
            shot += exponential(rng) / segment.rate
            if _draw_shot(net, tanks, segment, now, rng):
                _add_shot(tanks, trace, regime, now)
                if monitor.is_within and overflow == math.inf and is_at_level(net, tanks.contents):
                    overflow = now
    if segment.rate > 0:
        wait = (shot - now) * segment.rate
    return Observed(overflow, nearness, wait, steps)


@hot
def _draw_shot(net: Net, tanks: Tanks, segment: Segment, time: float, rng: np.ndarray) -> bool:
    """Propose a shot's jobs, and say if it is kept."""
    place = (segment.end - time) / (segment.end - segment.begin)
    excess = 0.0
    stream = segment.regime
    if len(tanks.rates) > 1:
        stream += len(net.arrivals) * draw_index(tanks.rates, rng)
    for node in range(len(tanks.sizes)):
        law = net.jobs[stream, node]
        bound = tanks.bounds[node]
        tanks.sizes[node] = jobs.draw_one(net.laws, law, bound, rng) if law >= 0 else 0.0
        if law >= 0 and bound > 0:
            twist = 0.0
            for power in range(TERMS):
                twist = twist * place + tanks.twists[node, TERMS - 1 - power]
            excess += tanks.sizes[node] * (bound - twist)
    if segment.densest > 1 and uniform(rng) * segment.densest > density_at(net, time):
        return False
    return excess <= 0 or exponential(rng) > excess


@hot
def _add_shot(tanks: Tanks, trace: Trace, regime: int, time: float) -> None:
    is_noted = len(trace.marks) > 0 and wants_shot(trace, time)
    if is_noted:
        note(trace, time, regime, tanks.contents)
    for node in range(len(tanks.sizes)):
        tanks.contents[node] += tanks.sizes[node]
    if is_noted:
        note(trace, time, regime, tanks.contents)


@helper
def _note_marks(
    tanks: Tanks, trace: Trace, regime: int, terms: int, now: float, later: float
) -> None:
    mark = due_mark(trace, later)
    while mark >= 0:
        contents_at(tanks, terms, (mark - now) / (later - now) if mark > now else 0.0, tanks.sizes)
        note(trace, mark, regime, tanks.sizes)
        mark = due_mark(trace, later)


@hot
def _least_shortfall(net: Net, monitor: Monitor, tanks: Tanks, terms: int) -> float:
    """A lower bound over the step."""
    total = 0.0
    for k in range(len(net.watched)):
        lack = net.scale * net.levels[k] - most_content(tanks, terms, net.watched[k])
        total += monitor.sharpness[k] * max(lack, 0)
    return total


@hot
def _nearness(
    net: Net, monitor: Monitor, tanks: Tanks, terms: int, now: float, later: float
) -> float:
    """The sum over the moments of the grid after `now`, up to `later`."""
    total = 0.0
    per_time = _ROUNDING / monitor.spacing
    for point in range(int(now * per_time) + 1, int(later * per_time) + 1):
        place = min((point * monitor.spacing - now) / (later - now), 1.0)
        shortfall = 0.0
        for k in range(len(net.watched)):
            lack = net.scale * net.levels[k] - content_at(tanks, terms, net.watched[k], place)
            shortfall += monitor.sharpness[k] * max(lack, 0)
        if shortfall < FAR:
            total += math.exp(-shortfall)
    return total
