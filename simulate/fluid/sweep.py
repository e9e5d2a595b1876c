"""The contents of a fluid network, followed forwards in time from shot to shot.

Between shots they are a Taylor polynomial, right to about 1e-12. On it the first moment with every
node at its level is found, also where a node peaks between shots, and the nearness to the level is
added up over the moments of a grid. Shots are twisted as in `shots.py`, by thinning.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, hot, kernel
from ..engine.random import exponential, uniform
from ..engine.sampler import halted
from . import jobs
from .cells import LONGEST, TERMS, Net
from .shots import AT_LEVEL
from .trace import Trace, due_mark, note, wants_regime, wants_shot

FAR = 7.0  # the shortfall beyond which the nearness is 0
_MOST_TERMS = 14  # that the longest step needs
_STEP_ERROR = 1e-12  # of the fluid that a step moves
_ROUNDING = 1 + 4e-15  # so that a step that ends at a moment of the grid counts it


class Watch(NamedTuple):
    """The shortfall is the sum over the watched nodes of `sharpness` times what each lacks of its
    level. The nearness is exp(-shortfall)."""

    sharpness: np.ndarray
    spacing: float  # of the grid
    is_within: bool  # if not, nothing is looked for on the way
    stops: bool  # at the first overflow
    links: np.ndarray  # the entries of R that are not 0 in some regime


class Tanks(NamedTuple):
    """The work space of a sweep."""

    contents: np.ndarray
    terms: np.ndarray  # of the contents over one step: power, node
    sizes: np.ndarray  # of one shot's jobs
    twists: np.ndarray  # of each node's job over a stretch, from its later end: node, power
    bounds: np.ndarray  # on those; all 0 for a stretch that is not twisted


class Seen(NamedTuple):
    overflow: float  # the time of the first; infinite if there is none yet
    nearness: float  # the sum over the moments passed
    steps: int


@kernel
def empty_tanks(nodes: int) -> Tanks:
    return Tanks(
        contents=np.empty(nodes),
        terms=np.empty((_MOST_TERMS, nodes)),
        sizes=np.empty(nodes),
        twists=np.empty((nodes, TERMS)),
        bounds=np.empty(nodes),
    )


@hot
def is_at_level(net: Net, contents: np.ndarray) -> bool:
    for k in range(len(net.watched)):
        if contents[net.watched[k]] < net.scale * net.levels[k] * AT_LEVEL:
            return False
    return True


@hot
def shortfall_of(net: Net, watch: Watch, contents: np.ndarray) -> float:
    total = 0.0
    for k in range(len(net.watched)):
        total += watch.sharpness[k] * max(net.scale * net.levels[k] - contents[net.watched[k]], 0)
    return total


@helper
def sweep(
    net: Net,
    watch: Watch,
    tanks: Tanks,
    trace: Trace,
    regime: int,
    begin: float,
    end: float,
    seen: Seen,
    rng: np.ndarray,
    halt: np.ndarray,
) -> Seen:
    """Take the contents through a stretch of one regime."""
    overflow, nearness, steps = seen
    is_traced = len(trace.marks) > 0
    if is_traced and wants_regime(trace, begin, regime):
        note(trace, begin, regime, tanks.contents)
    densest = _densest(net)
    rate = net.scale * net.arrivals[regime] * densest * _largest_beta(net, tanks, regime)
    longest = LONGEST / net.norms[regime]
    now = begin
    shot = begin + exponential(rng) / rate
    while now < end and not halted(halt) and not (watch.stops and overflow < math.inf):
        later = min(shot, end, now + longest)
        terms = _expand(net, watch, tanks, regime, later - now)
        if watch.is_within and _least_shortfall(net, watch, tanks, terms) < FAR:
            nearness += _nearness(net, watch, tanks, terms, now, later)
            place = _first_at_level(net, tanks, terms) if overflow == math.inf else math.inf
            if place <= 1:
                overflow = min(now + place * (later - now), later)
        if is_traced:
            _note_marks(tanks, trace, regime, terms, now, later)
        _move_to(tanks, terms, 1.0, tanks.contents)
        now = later
        steps += 1
        if now == shot:
            shot += exponential(rng) / rate
            if _draw_shot(net, tanks, regime, now, (end - now) / (end - begin), densest, rng):
                _add_shot(tanks, trace, regime, now)
                if watch.is_within and overflow == math.inf and is_at_level(net, tanks.contents):
                    overflow = now
    return Seen(overflow, nearness, steps)


@hot
def _densest(net: Net) -> float:
    most = 0.0
    for density in net.density:
        most = max(most, density)
    return most


@hot
def _largest_beta(net: Net, tanks: Tanks, regime: int) -> float:
    total = 0.0
    for node in range(len(tanks.bounds)):
        if net.jobs[regime, node] >= 0:
            total += jobs.log_beta(net.laws, net.jobs[regime, node], tanks.bounds[node])
    return math.exp(total)


@hot
def _draw_shot(
    net: Net, tanks: Tanks, regime: int, time: float, place: float, densest: float, rng: np.ndarray
) -> bool:
    """Propose a shot's jobs at the bounds of the twist and the density, and say if it is kept."""
    excess = 0.0
    for node in range(len(tanks.sizes)):
        law = net.jobs[regime, node]
        bound = tanks.bounds[node]
        tanks.sizes[node] = jobs.draw_one(net.laws, law, bound, rng) if law >= 0 else 0.0
        if bound > 0:
            twist = 0.0
            for power in range(TERMS):
                twist = twist * place + tanks.twists[node, TERMS - 1 - power]
            excess += tanks.sizes[node] * (bound - twist)
    if densest > 1:
        along = time / net.time * (len(net.density) - 1)
        knot = min(int(along), len(net.density) - 2)
        density = net.density[knot] + (along - knot) * (net.density[knot + 1] - net.density[knot])
        if uniform(rng) * densest > density:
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


@hot
def _expand(net: Net, watch: Watch, tanks: Tanks, regime: int, span: float) -> int:
    """Fill the terms of the contents over a step, at places from 0 to 1. Returns their number."""
    terms = tanks.terms
    for node in range(len(tanks.contents)):
        terms[0, node] = tanks.contents[node]
    size = 1.0  # of the next term, over the first that moves fluid
    power = 1
    while size > _STEP_ERROR and power < _MOST_TERMS:
        factor = span / power
        for node in range(len(tanks.contents)):
            terms[power, node] = 0.0
        for link in range(len(watch.links)):
            source = watch.links[link, 0]
            node = watch.links[link, 1]
            terms[power, node] -= terms[power - 1, source] * (
                net.flows[regime, source, node] * factor
            )
        power += 1
        size *= net.norms[regime] * span / power
    return power


@hot
def _content_at(tanks: Tanks, terms: int, node: int, place: float) -> float:
    content = 0.0
    for power in range(terms - 1, -1, -1):
        content = content * place + tanks.terms[power, node]
    return content


@hot
def _move_to(tanks: Tanks, terms: int, place: float, contents: np.ndarray) -> None:
    for node in range(len(contents)):
        contents[node] = _content_at(tanks, terms, node, place)


@hot
def _note_marks(
    tanks: Tanks, trace: Trace, regime: int, terms: int, now: float, later: float
) -> None:
    mark = due_mark(trace, later)
    while mark >= 0:
        _move_to(tanks, terms, (mark - now) / (later - now) if mark > now else 0.0, tanks.sizes)
        note(trace, mark, regime, tanks.sizes)
        mark = due_mark(trace, later)


@hot
def _least_shortfall(net: Net, watch: Watch, tanks: Tanks, terms: int) -> float:
    """A lower bound over the step."""
    total = 0.0
    for k in range(len(net.watched)):
        lack = net.scale * net.levels[k]
        for power in range(terms):
            lack -= max(tanks.terms[power, net.watched[k]], 0)
        total += watch.sharpness[k] * max(lack, 0)
    return total


@hot
def _nearness(net: Net, watch: Watch, tanks: Tanks, terms: int, now: float, later: float) -> float:
    """The sum over the moments of the grid after `now`, up to `later`."""
    total = 0.0
    per_time = _ROUNDING / watch.spacing
    for point in range(int(now * per_time) + 1, int(later * per_time) + 1):
        place = min((point * watch.spacing - now) / (later - now), 1.0)
        shortfall = 0.0
        for k in range(len(net.watched)):
            lack = net.scale * net.levels[k] - _content_at(tanks, terms, net.watched[k], place)
            shortfall += watch.sharpness[k] * max(lack, 0)
        if shortfall < FAR:
            total += math.exp(-shortfall)
    return total


@hot
def _first_at_level(net: Net, tanks: Tanks, terms: int) -> float:
    """The first place at which every node is at its level; above 1 if the step has none.

    Each stride is one over which a parabola above some node's content stays below its level.
    """
    place = 0.0
    while place <= 1:
        stride = 0.0
        for k in range(len(net.watched)):
            node = net.watched[k]
            level = net.scale * net.levels[k]
            content = slope = bend = 0.0
            for power in range(terms - 1, -1, -1):
                slope = slope * place + content
                content = content * place + tanks.terms[power, node]
                bend += power * (power - 1) * max(tanks.terms[power, node], 0)
            if content < level * AT_LEVEL:
                lack = level - content
                closing = slope + math.sqrt(slope**2 + 2 * bend * lack)
                stride = max(stride, 2 * lack / closing if closing > 0 else math.inf)
        if place + stride == place:
            break
        place += stride
    return place
