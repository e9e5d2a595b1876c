"""An importance function's values in given states, each a row. Further entries are passed over."""

import math

import numpy as np

from ...analytic.allocation import empty
from ...analytic.compiled import kernel
from ..walks.walker import copy
from .chain_arrays import ChainArrays
from .function import ImportanceFunction, locate, log_chance, new_tilted_walker, open_moves


def log_chances(
    arrays: ChainArrays, importance: ImportanceFunction, states: np.ndarray
) -> np.ndarray:
    """log h."""
    return _values(arrays, importance, False, 0, 0.0, np.ascontiguousarray(states, np.int64))


def residuals_at(
    arrays: ChainArrays,
    importance: ImportanceFunction,
    group: int,
    discount: float,
    states: np.ndarray,
) -> np.ndarray:
    """The logarithm of the tilted rate out of each, over the true one and the discount."""
    states = np.ascontiguousarray(states, np.int64)
    return _values(arrays, importance, True, group, discount, states)


@kernel
def _values(
    arrays: ChainArrays,
    importance: ImportanceFunction,
    are_residuals: bool,
    group: int,
    discount: float,
    states: np.ndarray,
) -> np.ndarray:
    """One kernel serves both, since a first run waits for each."""
    walker = new_tilted_walker(arrays, importance)
    values = empty(len(states))
    for s in range(len(states)):
        copy(states[s], walker.state)
        locate(importance, walker)
        if are_residuals:
            moves = open_moves(arrays, importance, walker, group)
            values[s] = math.log(moves.tilted_rate / (moves.true_rate + discount))
        else:
            values[s] = log_chance(walker)
    return values
