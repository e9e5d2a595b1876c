"""A chain as importance sampling reads it, with the query's sums as further variables."""

from typing import NamedTuple

import numpy as np

from ...analytic.chain.chain import UNBOUNDED, Chain, Transition, Variable
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.row_arrays import RowArrays, amount, factor, row_arrays, whole_array
from ...analytic.compiled import hot
from .open_rows import OpenRows, list_open, open_rows_of, workers

GOES_ON = -1
ENDS = -2  # as the outcome of a row; any other outcome is the group that overflows


class ChainArrays(NamedTuple):
    """After the chain's own variables come those of `sums_of`, and a 0.

    A move that takes the busy period's sum from above `bottom` to at most that ends it.
    """

    rows: RowArrays
    rates: np.ndarray
    counts: np.ndarray  # what each row adds to those of the query
    open_rows: OpenRows
    width: int  # the variables in all
    first_sum: int
    groups: int
    level: int
    bottom: int
    margin: int  # the most by which a row can change a sum
    slopes: np.ndarray  # of each row's log rate, with a column for each direction that is scored


def others_of(problem: ChainProblem) -> np.ndarray:
    """Whether each variable is a main one outside the target."""
    return problem.is_main & (problem.query.weights == 0)


def sums_of(problem: ChainProblem) -> np.ndarray:
    """The weights of each group's sum, of the stop's, of that of the others, and of nothing."""
    query, others = problem.query, others_of(problem)
    return np.vstack([query.groups, query.stop, others * (others.sum() > 1), 0 * query.stop])


def with_sums(problem: ChainProblem) -> Chain:
    chain, sums = problem.chain, sums_of(problem)

    def summed(row: Transition) -> Transition:
        for variable, gain in enumerate(list(map(row.gain, sums)), len(chain.variables)):
            row = row.changing(variable, gain) if gain != 0 else row
        return row

    added = [*(Variable("sum", is_derived=True) for _ in sums[1:]), Variable("nothing", 0)]
    return Chain([*chain.variables, *added], list(map(summed, chain.rows)), chain.values)


def with_sums_of(states: np.ndarray, problem: ChainProblem) -> np.ndarray:
    """States of the problem's chain with the sums as further variables."""
    sums = states @ sums_of(problem).T.astype(float)  # exact, and far faster than in whole numbers
    return np.concatenate([states, sums.astype(np.int64)], axis=-1)


def arrays_of(chain: Chain, problem: ChainProblem, bottom: int = 0) -> ChainArrays:
    """`chain` is the problem's with sums, and perhaps with still further variables."""
    query = problem.query
    sums = range(len(query.stop), len(query.stop) + len(query.groups) + 1)
    amounts = [row.change.get(variable, 0) for row in chain.rows for variable in sums]
    return ChainArrays(
        rows=row_arrays(chain),
        rates=np.array([float(row.rate) for row in chain.rows]),
        counts=whole_array(map(query.counted, chain.rows)),
        open_rows=open_rows_of(chain.rows),
        width=len(chain.variables),
        first_sum=len(query.stop),
        groups=len(query.groups),
        level=query.level,
        bottom=bottom,
        margin=max(abs(x) if isinstance(x, int) else UNBOUNDED for x in amounts),
        slopes=np.zeros((len(chain.rows), 0)),
    )


def is_end(arrays: ChainArrays, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """For values of the busy period's sum, whether a move from the one to the other ends it."""
    return (after <= arrays.bottom) & (arrays.bottom < before)


@hot
def rate_of(arrays: ChainArrays, row: int, state: np.ndarray) -> float:
    """That of a row which `list_open` has listed. Its factor may still make it 0."""
    rate = float(arrays.rates[row]) * workers(arrays.open_rows, row, state)
    return rate * factor(arrays.rows, row, state)


@hot
def list_rates(arrays: ChainArrays, state: np.ndarray, rows: np.ndarray, rates: np.ndarray) -> int:
    """Write the rows that can happen and their rates, and return their number."""
    count = 0
    for k in range(list_open(arrays.open_rows, state, rows)):
        rows[count] = rows[k]
        rates[count] = rate_of(arrays, rows[k], state)
        count += rates[count] > 0
    return count


@hot
def is_near_an_end(arrays: ChainArrays, state: np.ndarray) -> bool:
    """If not, no row overflows or ends the busy period."""
    is_near = 0 < state[arrays.first_sum + arrays.groups] - arrays.bottom <= arrays.margin
    for g in range(arrays.groups):
        is_near |= state[arrays.first_sum + g] + arrays.margin >= arrays.level
    return is_near


@hot
def high_groups(arrays: ChainArrays, state: np.ndarray) -> int:
    """The number of groups that are at the level."""
    count = 0
    for g in range(arrays.groups):
        count += state[arrays.first_sum + g] >= arrays.level
    return count


@hot
def outcome_between(arrays: ChainArrays, state: np.ndarray, after: np.ndarray) -> int:
    """The same as `outcome`, where the state after the move is known."""
    for group in range(arrays.groups):
        if after[arrays.first_sum + group] >= arrays.level:
            return group
    stop = arrays.first_sum + arrays.groups
    return ENDS if after[stop] <= arrays.bottom < state[stop] else GOES_ON


@hot
def outcome(arrays: ChainArrays, row: int, state: np.ndarray) -> int:
    rows = arrays.rows
    for k in range(rows.change_starts[row], rows.change_starts[row + 1]):
        group = rows.change_variables[k] - arrays.first_sum
        if not 0 <= group <= arrays.groups:
            continue
        before = state[rows.change_variables[k]]
        after = before + amount(rows, row, k, state)
        if group < arrays.groups and after >= arrays.level:
            return group
        if group == arrays.groups and after <= arrays.bottom < before:
            return ENDS
    return GOES_ON
