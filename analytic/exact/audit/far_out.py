"""The second moment far beyond a truncation, where rates that keep changing have other values.

Past every threshold the moves are the same at any depth, and only their rates may differ. So the
deep part of a truncation is moved ever further out, and its sums are tried there.
"""

import enum
import math
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ..linear.sparse import Stalled
from .jump_chain import JumpChain
from .path_sums import path_sums

_FARTHEST = 10**9
_FURTHER = 4  # from one try to the next
_SAME = 1e-9  # a change in the logarithm of a weight that is rounding
_RISEN = 0.1  # one that is no longer the tail of a rate that levels off


class FarOut(enum.IntEnum):
    """`UNSURE` is for outward moves whose weights rise above 1, though no part alone diverges."""

    SETTLED = 0
    UNSURE = 1
    DIVERGES = 2


def far_out(jumps: JumpChain, floors: dict[int, int]) -> FarOut:
    """`floors` has, for each unbounded variable, a value above all its thresholds."""
    if jumps.measured.log_importance:  # those of the named measures end in a geometric one
        return FarOut.SETTLED
    directions = [{v: floor} for v, floor in floors.items()] + [floors] * (len(floors) > 1)
    return max(max(_along(jumps, own), default=FarOut.SETTLED) for own in directions)


def _along(jumps: JumpChain, floors: dict[int, int]) -> Iterator[FarOut]:
    states, variables = jumps.space.states, list(floors)
    heights = states[:, variables].astype(np.int64) - np.array([*floors.values()])
    jump = max(map(jumps.measured.chain.largest_change, variables))
    is_deep = np.append((heights >= jump).all(axis=1), [False] * 4) & jumps.is_on_the_way
    unit = np.outer((heights >= 0).all(axis=1), np.isin(np.arange(states.shape[1]), variables))
    graph, edges = jumps.among(is_deep, jumps.counts)
    sources, targets = jumps.moves.sources[edges], jumps.moves.targets[edges]
    is_outward = (heights[targets] > heights[sources]).any(axis=1)
    near = before = _log_weights(jumps, edges)
    distance = _FURTHER * int(states[:, variables].max())
    while len(edges) and distance < _FARTHEST:
        try:
            moved = jumps.moved(distance * unit)
        except InputError:  # the rates are out of range there
            return
        if len(moved.moves.rows) != len(jumps.moves.rows):  # a rate has come to 0, or left it
            yield FarOut.UNSURE
            return
        weights = _log_weights(moved, edges)
        if np.allclose(weights, before, rtol=0, atol=_SAME):
            return
        if (weights > before + _SAME).any():
            ones = np.zeros(graph.size)
            try:
                if path_sums(graph, weights, ones, ones) is None:
                    yield FarOut.DIVERGES
                    return
            except Stalled:
                yield FarOut.UNSURE
        if (weights > np.maximum(near + _RISEN, 0))[is_outward].any():
            yield FarOut.UNSURE
        before, distance = weights, _FURTHER * distance


def _log_weights(jumps: JumpChain, edges: np.ndarray) -> np.ndarray:
    """Of p**2 / q."""
    return (2 * jumps.log_p[edges] - jumps.log_q[edges]).clip(max=math.log(1e200))
