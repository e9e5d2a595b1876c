"""The equations that improve an importance function on the walks of a pilot sample.

With r(x) the logarithm of the tilted rate out of x over the true one, h is right where r = 0. A
change d of log h is to make r(x) + d(next) - d(x) vanish, as far as the tables can tell. Those are
the least-squares temporal-difference equations of Bradtke and Barto (1996).
"""

from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty, zeros
from ...analytic.chain.row_arrays import RowArrays, add_change, places
from ...analytic.compiled import allocating, hot, kernel
from ..walks.walker import copy
from .pilot import LAST
from .shape import Shape


class Basis(NamedTuple):
    """On axis j of table t, the value v lies `between[t, j, v]` of the way from a knot to the next.

    The coefficient at those two knots is the sum of the two entries of `corners`.
    """

    variables: np.ndarray
    corners: np.ndarray
    between: np.ndarray
    widths: np.ndarray  # the knots of each table's second axis


def basis_of(shape: Shape) -> Basis:
    values = np.arange(max(len(axis.weights) for pair in shape.pairs for axis in pair))
    at = [[np.interp(values, x.knots, range(len(x.knots))) for x in pair] for pair in shape.pairs]
    knots, between = np.divmod(at, 1)
    widths = np.array([len(second.knots) for _, second in shape.pairs])
    knots[:, 0] = shape.starts[:-1, None] + widths[:, None] * knots[:, 0]
    variables = places([[axis.variable for axis in pair] for pair in shape.pairs])
    return Basis(variables, places(knots), between, places(widths))


class _Sparse(NamedTuple):
    """A vector, with the places of its entries that are in use. `size` has one entry."""

    entries: np.ndarray
    used: np.ndarray
    is_used: np.ndarray
    size: np.ndarray


@hot
def _add(vector: _Sparse, place: int, amount: float) -> None:
    if amount != 0:
        vector.used[vector.size[0]] = place
        vector.size[0] += not vector.is_used[place]
        vector.is_used[place] = True
        vector.entries[place] += amount


@hot
def _clear(vector: _Sparse) -> None:
    for k in range(vector.size[0]):
        vector.entries[vector.used[k]] = 0.0
        vector.is_used[vector.used[k]] = False
    vector.size[0] = 0


@hot
def _add_cell(vector: _Sparse, basis: Basis, t: int, state: np.ndarray, weight: float) -> None:
    """The weights of the four knots around a state in table t."""
    first = min(state[basis.variables[t, 0]], basis.between.shape[2] - 1)
    second = min(state[basis.variables[t, 1]], basis.between.shape[2] - 1)
    corner = basis.corners[t, 0, first] + basis.corners[t, 1, second]
    down = basis.between[t, 0, first]
    across = basis.between[t, 1, second]
    _add(vector, corner, weight * (1 - down) * (1 - across))
    _add(vector, corner + 1, weight * (1 - down) * across)
    _add(vector, corner + basis.widths[t], weight * down * (1 - across))
    _add(vector, corner + basis.widths[t] + 1, weight * down * across)


@allocating
def _new_sparse(size: int) -> _Sparse:
    used = zeros(size + 1, np.uint32)
    return _Sparse(zeros(size), used, zeros(size, np.bool_), zeros(1, np.int64))


@kernel
def assemble(
    rows: RowArrays,
    basis: Basis,
    steps: np.ndarray,
    weights: np.ndarray,
    residuals: np.ndarray,
    matrix: np.ndarray,
    right: np.ndarray,
) -> None:
    """Add the equations of these steps of a pilot sample.

    Whole walks make the matrix positive definite, which the mean over the next moves would not.
    """
    state = empty(steps.shape[1], np.int64)
    following = empty(steps.shape[1], np.int64)
    here = _new_sparse(len(right))
    fall = _new_sparse(len(right))
    falls = zeros(len(right))
    for s in range(len(steps)):
        copy(steps[s], state)
        is_last = state[-1] == LAST
        copy(state, following)
        if not is_last:
            add_change(rows, state[-1], following)
        for t in range(len(basis.widths)):
            first, second = basis.variables[t, 0], basis.variables[t, 1]
            _add_cell(here, basis, t, state, weights[s])
            if is_last or state[first] != following[first] or state[second] != following[second]:
                _add_cell(fall, basis, t, state, 1.0)
                _add_cell(fall, basis, t, following, 0.0 if is_last else -1.0)
        for j in range(fall.size[0]):
            falls[j] = fall.entries[fall.used[j]]
        for i in range(here.size[0]):
            weight = here.entries[here.used[i]]
            line = matrix[here.used[i]]
            right[here.used[i]] += weight * residuals[s]
            for j in range(fall.size[0]):
                line[fall.used[j]] += weight * falls[j]
        _clear(here)
        _clear(fall)
