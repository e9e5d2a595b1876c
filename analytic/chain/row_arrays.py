"""The transitions of a chain, as arrays that compiled code can read."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from ..compiled import hot
from .chain import Chain, Transition, Workers
from .interpreter import EVERY_VARIABLE, Instruction, change_program, run, value_program

_NO_VARIABLE = -1
_NO_PROGRAM = -1
_FACTOR, _CHANGE = range(2)  # the columns of `programs`


class RowArrays(NamedTuple):
    """The ranges of row r are those from guard_starts[r] up to guard_starts[r + 1].

    Its changes are found in the same way; one that depends on the state has the amount 0 there.
    `programs[r]` has the places in `code` of the row's factor, and of such changes. If no row
    of a network has either, `code` is None, and Numba leaves the interpreter out of the kernels.
    All chains that users write keep it in, so that they share one set of kernels.
    """

    guard_starts: np.ndarray
    guard_variables: np.ndarray
    guard_least: np.ndarray
    guard_most: np.ndarray
    change_starts: np.ndarray
    change_variables: np.ndarray
    change_amounts: np.ndarray
    worker_variables: np.ndarray
    worker_limits: np.ndarray
    programs: np.ndarray
    code: np.ndarray | None


def row_arrays(chain: Chain) -> RowArrays:
    rows = chain.rows
    ranges = [one for row in rows for one in row.guard]
    workers = [row.workers or Workers(_NO_VARIABLE, 1) for row in rows]
    code: list[Instruction] = []
    programs = np.full((len(rows), 2), _NO_PROGRAM)
    for own, row in zip(programs, rows):
        if row.factor is not None:
            own[_FACTOR] = len(code)
            code += value_program(row.factor)
        if varying := {v: x for v, x in row.change.items() if isinstance(x, sympy.Basic)}:
            own[_CHANGE] = len(code)
            code += change_program(varying)
    has_code = code or any(variable.is_written for variable in chain.variables)
    return RowArrays(
        guard_starts=starts_of(len(row.guard) for row in rows),
        guard_variables=whole_array(one.variable for one in ranges),
        guard_least=whole_array(one.least for one in ranges),
        guard_most=whole_array(one.most for one in ranges),
        change_starts=starts_of(len(row.change) for row in rows),
        change_variables=whole_array(variable for row in rows for variable in row.change),
        change_amounts=whole_array(x for row in rows for x in constant_change(row).values()),
        worker_variables=whole_array(one.variable for one in workers),
        worker_limits=whole_array(one.most for one in workers),
        programs=programs,
        code=np.array(code, float).reshape(-1, 2) if has_code else None,
    )


def constant_change(row: Transition) -> dict[int, int]:
    """With 0 for each amount that depends on the state."""
    return {v: 0 if isinstance(x, sympy.Basic) else x for v, x in row.change.items()}


def whole_array(values: Iterable[int]) -> np.ndarray:
    return np.fromiter(values, np.int64)


def places(values: ArrayLike) -> np.ndarray:
    """An array of indices. Being unsigned, they spare compiled code its test for negative ones."""
    return np.array(values, np.uint32)


def starts_of(lengths: Iterable[int]) -> np.ndarray:
    """Where each of several lists begins when they are joined, and where the last one ends."""
    return np.cumsum(whole_array([0, *lengths]))


@hot
def _has_program(code: np.ndarray | None, at: int) -> bool:
    return False if code is None else at != _NO_PROGRAM


@hot
def _run(code: np.ndarray | None, at: int, state: np.ndarray, only: int) -> float:
    return 0.0 if code is None else run(code, at, state, only)


@hot
def factor(rows: RowArrays, row: int, state: np.ndarray) -> float:
    """That of a row whose ranges hold in this state."""
    if _has_program(rows.code, rows.programs[row, _FACTOR]):
        return _run(rows.code, rows.programs[row, _FACTOR], state, EVERY_VARIABLE)
    return 1.0


@hot
def multiplier(rows: RowArrays, row: int, state: np.ndarray) -> float:
    """The row's workers times its factor in this state; 0 where its guard fails."""
    for k in range(rows.guard_starts[row], rows.guard_starts[row + 1]):
        if not rows.guard_least[k] <= state[rows.guard_variables[k]] <= rows.guard_most[k]:
            return 0.0
    variable = rows.worker_variables[row]
    workers = 1 if variable == _NO_VARIABLE else min(state[variable], rows.worker_limits[row])
    return float(workers) * (factor(rows, row, state) if workers else 1.0)


@hot
def varies(rows: RowArrays, row: int) -> bool:
    """Whether the row's change depends on the state."""
    return _has_program(rows.code, rows.programs[row, _CHANGE])


@hot
def add_change(rows: RowArrays, row: int, state: np.ndarray) -> None:
    if varies(rows, row):
        _run(rows.code, rows.programs[row, _CHANGE], state, EVERY_VARIABLE)
    for k in range(rows.change_starts[row], rows.change_starts[row + 1]):
        state[rows.change_variables[k]] += rows.change_amounts[k]


@hot
def amount(rows: RowArrays, row: int, entry: int, state: np.ndarray) -> int:
    """That of one entry of the row's change, from this state."""
    if rows.change_amounts[entry] or not varies(rows, row):
        return rows.change_amounts[entry]
    return int(_run(rows.code, rows.programs[row, _CHANGE], state, rows.change_variables[entry]))


@hot
def gain(rows: RowArrays, row: int, weights: np.ndarray, state: np.ndarray) -> int:
    """By how much the row changes weights @ state."""
    total = 0
    for k in range(rows.change_starts[row], rows.change_starts[row + 1]):
        total += weights[rows.change_variables[k]] * amount(rows, row, k, state)
    return int(total)


@hot
def weighted_sum(weights: np.ndarray, state: np.ndarray) -> int:
    total = 0
    for i in range(len(state)):
        total += weights[i] * state[i]
    return total


@hot
def highest(groups: np.ndarray, state: np.ndarray) -> int:
    """The largest entry of groups @ state."""
    best = 0
    for g in range(len(groups)):
        best = max(best, weighted_sum(groups[g], state))
    return best
