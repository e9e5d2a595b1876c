"""The contents x' exp(-R u) over one short step without shots, as a Taylor polynomial in u.

Places in a step run from 0 to 1. The first place with every node at its level is found on the
polynomial, so an overflow is also seen where a downstream node peaks between shots.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import hot
from .cells import AT_LEVEL, TAYLOR_ERROR, TERMS, Net


class Tanks(NamedTuple):
    """The workspace of a sweep."""

    links: np.ndarray  # the entries of R that are not 0 in some regime
    contents: np.ndarray
    terms: np.ndarray  # of the contents over one step: power, node
    sizes: np.ndarray  # of one shot's jobs
    twists: np.ndarray  # of each node's job over a segment, from its later end: node, power
    bounds: np.ndarray  # on those; all 0 for a segment that is not twisted
    rates: np.ndarray  # at which each stream's shots are proposed, in proportion


def empty_tanks(net: Net) -> Tanks:
    nodes = len(net.start)
    return Tanks(
        links=np.ascontiguousarray(np.argwhere(net.flows.any(axis=0))),
        contents=np.empty(nodes),
        terms=np.empty((TERMS + 1, nodes)),
        sizes=np.empty(nodes),
        twists=np.empty((nodes, TERMS)),
        bounds=np.empty(nodes),
        rates=np.empty(len(net.jobs) // len(net.arrivals)),
    )


@hot
def is_at_level(net: Net, contents: np.ndarray) -> bool:
    for k in range(len(net.watched)):
        if contents[net.watched[k]] < net.scale * net.levels[k] * AT_LEVEL:
            return False
    return True


@hot
def expand(net: Net, tanks: Tanks, regime: int, span: float) -> int:
    """Fill the terms of the contents over a step without shots. Returns their number."""
    terms = tanks.terms
    for node in range(len(tanks.contents)):
        terms[0, node] = tanks.contents[node]
    size = 1.0  # of the next term, relative to the linear one
    power = 1
    while size > TAYLOR_ERROR and power < len(terms):
        for node in range(len(tanks.contents)):
            terms[power, node] = 0.0
        for link in range(len(tanks.links)):
            i = tanks.links[link, 0]
            k = tanks.links[link, 1]
            terms[power, k] -= terms[power - 1, i] * (net.flows[regime, i, k] * span / power)
        power += 1
        size *= net.norms[regime] * span / power
    return power


@hot
def content_at(tanks: Tanks, terms: int, node: int, place: float) -> float:
    content = 0.0
    for power in range(terms - 1, -1, -1):
        content = content * place + tanks.terms[power, node]
    return content


@hot
def contents_at(tanks: Tanks, terms: int, place: float, contents: np.ndarray) -> None:
    for node in range(len(contents)):
        contents[node] = content_at(tanks, terms, node, place)


@hot
def most_content(tanks: Tanks, terms: int, node: int) -> float:
    """An upper bound over the step."""
    most = 0.0
    for power in range(terms):
        most += max(tanks.terms[power, node], 0)
    return most


@hot
def first_at_level(net: Net, tanks: Tanks, terms: int) -> float:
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
