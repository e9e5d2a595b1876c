"""An importance function as compiled code reads it, and a step under its change of measure.

h is a sum over routes, and each route's logarithm is a sum of tables. A move changes few variables,
so only the tables that it touches are read.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty, zeros
from ...analytic.chain.chain import Chain
from ...analytic.chain.row_arrays import (
    add_change,
    constant_change,
    places,
    starts_of,
    varies,
    whole_array,
)
from ...analytic.compiled import allocating, hot
from ..engine.random import uniform
from ..walks.walker import copy
from .chain_arrays import (
    ENDS,
    GOES_ON,
    ChainArrays,
    is_near_an_end,
    outcome,
    outcome_between,
    rate_of,
)
from .open_rows import list_open

ANY_GROUP = -1
NO_GROUP = -2
_STEP_COST = 20  # in plain steps; and the next, for the root of the rows of each route
_ROW_COST = 12
_MOST_TILT = 1e80  # by which one rate is changed
_LOG_MOST_FACTOR = 80.0  # by which one table changes it

_Layout = tuple[tuple[tuple[tuple[int, int], int], ...], ...]  # each table's variables and stride


class Table(NamedTuple):
    """A term of log h, by the values of two variables. Around `tops` and beyond, it is flat."""

    variables: tuple[int, int]
    values: np.ndarray
    tops: tuple[int, int]


class ImportanceFunction(NamedTuple):
    """Table t is at `values[offsets[t] + strides[t] * a + b]`, for its two variables' values.

    Those are clipped to `tops`. Route k has the tables from `route_starts[k]` on. With n = row *
    routes + k, the terms from `term_starts[n]` on are the tables of that route that the row
    touches. From a cell of such a table, the row multiplies h by `factors[term_offset + cell]`,
    unless its change depends on the state.
    """

    values: np.ndarray
    factors: np.ndarray
    variables: np.ndarray
    tops: np.ndarray
    offsets: np.ndarray
    strides: np.ndarray
    route_starts: np.ndarray
    term_starts: np.ndarray
    term_tables: np.ndarray
    term_offsets: np.ndarray


class TiltedWalker(NamedTuple):
    """A walk's state, where that lies in each table, and the moves that are open there."""

    state: np.ndarray
    after: np.ndarray  # room for the state after a move
    cells: np.ndarray
    logs: np.ndarray  # of each route's h
    credits: np.ndarray  # the logarithm of a factor on each route's share; see `credit_routes`
    shares: np.ndarray  # of each route in h
    route_rates: np.ndarray  # the tilted rate, if each route were the only one
    rows: np.ndarray  # of the open moves, as are the next three
    outcomes: np.ndarray
    ratios: np.ndarray  # h after over h before
    sums: np.ndarray  # of the tilted rates so far
    score: np.ndarray  # the slope of the path's log chance, in each direction
    drift: np.ndarray  # that of the total rate here


class Moves(NamedTuple):
    size: int
    true_rate: float  # of all moves, those that end the busy period included
    tilted_rate: float


def importance_function(chain: Chain, routes: Sequence[Sequence[Table]]) -> ImportanceFunction:
    """From the tables of each route."""
    tables = [table for route in routes for table in route]
    sides = np.array([table.values.shape for table in tables])
    offsets = starts_of(sides.prod(axis=1))
    layout = tuple(tuple((x.variables, x.values.shape[1]) for x in route) for route in routes)
    terms = _terms(chain, layout)
    joined = [term for own in terms for term in own]
    factors = {(t, shift): _factors(tables[t], shift) for t, shift in dict.fromkeys(joined)}
    starts = dict(zip(factors, starts_of(map(len, factors.values()))))
    return ImportanceFunction(
        values=np.concatenate([table.values.ravel() for table in tables]),
        factors=np.concatenate([*factors.values()]),
        variables=places([table.variables for table in tables]),
        tops=np.array([table.tops for table in tables]),
        offsets=offsets,
        strides=np.ascontiguousarray(sides[:, 1]),
        route_starts=places(starts_of(map(len, routes))),
        term_starts=places(starts_of(map(len, terms))),
        term_tables=places([t for t, _ in joined]),
        term_offsets=whole_array(starts[t, shift] - offsets[t] for t, shift in joined),
    )


@lru_cache(maxsize=8)
def _terms(chain: Chain, layout: _Layout) -> list[list[tuple[int, int]]]:
    """For each row and route, the tables that it touches, and by how many cells it moves in each.

    Every round of a fit asks for the same.
    """
    strides: dict[int, list[tuple[int, int]]] = {}
    for t, ((first, second), stride) in enumerate(table for route in layout for table in route):
        strides.setdefault(first, []).append((t, stride))
        strides.setdefault(second, []).append((t, 1))
    ranges = list(pairwise(starts_of(map(len, layout)).tolist()))
    terms = []
    for row in chain.rows:
        shifts: Counter[int] = Counter()
        for variable, amount in constant_change(row).items():
            for t, stride in strides.get(variable, ()):
                shifts[t] += amount * stride
        terms += [sorted(x for x in shifts.items() if first <= x[0] < end) for first, end in ranges]
    return terms


def _factors(table: Table, shift: int) -> np.ndarray:
    """Single precision will do, since a likelihood ratio has the very factors that were used."""
    values = table.values.ravel()
    gains = values.take(np.arange(shift, shift + len(values)), mode="clip") - values
    return np.exp(gains.clip(-_LOG_MOST_FACTOR, _LOG_MOST_FACTOR)).astype(np.float32)


def step_cost(arrays: ChainArrays, importance: ImportanceFunction) -> float:
    return _STEP_COST + _ROW_COST * len(arrays.rates) ** 0.5 * (len(importance.route_starts) - 1)


@allocating
def new_tilted_walker(arrays: ChainArrays, importance: ImportanceFunction) -> TiltedWalker:
    """With a state that is yet to be set."""
    rows = len(arrays.rates)
    routes = len(importance.route_starts) - 1
    shares = empty(routes)
    shares[:] = 1.0
    return TiltedWalker(
        state=empty(arrays.width, np.int64),
        after=empty(arrays.width, np.int64),
        cells=empty(len(importance.strides), np.uint32),
        logs=empty(routes),
        credits=zeros(routes),
        shares=shares,
        route_rates=zeros(routes),
        rows=empty(rows, np.uint32),
        outcomes=empty(rows, np.int64),
        ratios=empty(rows),
        sums=empty(rows),
        score=zeros(arrays.slopes.shape[1]),
        drift=zeros(arrays.slopes.shape[1]),
    )


@hot
def _cell(importance: ImportanceFunction, t: int, state: np.ndarray) -> int:
    first = min(state[importance.variables[t, 0]], importance.tops[t, 0])
    second = min(state[importance.variables[t, 1]], importance.tops[t, 1])
    return importance.offsets[t] + importance.strides[t] * first + second


@hot
def locate(importance: ImportanceFunction, walker: TiltedWalker) -> None:
    """Read every table afresh, after the state was set."""
    for route in range(len(walker.logs)):
        total = 0.0
        for t in range(importance.route_starts[route], importance.route_starts[route + 1]):
            walker.cells[t] = _cell(importance, t, walker.state)
            total += importance.values[walker.cells[t]]
        walker.logs[route] = total


@hot
def follow(importance: ImportanceFunction, row: int, walker: TiltedWalker) -> None:
    """Read the tables that a row has touched, after its change was made."""
    routes = len(walker.logs)
    for route in range(routes):
        total = walker.logs[route]
        own = row * routes + route
        for k in range(importance.term_starts[own], importance.term_starts[own + 1]):
            t = importance.term_tables[k]
            cell = np.uint32(_cell(importance, t, walker.state))
            total += importance.values[cell] - importance.values[walker.cells[t]]
            walker.cells[t] = cell
        walker.logs[route] = total


@hot
def log_chance(walker: TiltedWalker) -> float:
    """log h. It also sets each route's share."""
    if len(walker.logs) == 1:
        return walker.logs[0]
    highest = -np.inf
    for route in range(len(walker.logs)):
        highest = max(highest, walker.logs[route] + walker.credits[route])
    total = 0.0
    for route in range(len(walker.logs)):
        walker.shares[route] = math.exp(walker.logs[route] + walker.credits[route] - highest)
        total += walker.shares[route]
    mean_credit = 0.0
    for route in range(len(walker.logs)):
        walker.shares[route] /= total
        mean_credit += walker.shares[route] * walker.credits[route]
    return highest + math.log(total) - mean_credit


@hot
def credit_routes(walker: TiltedWalker, moves: Moves) -> None:
    """Take each route's residual off its credit, so that its share is its posterior chance.

    A route's h may be far too high off that route, but then its residuals add up to as much.
    """
    if len(walker.logs) > 1:
        for route in range(len(walker.logs)):
            tilt = walker.route_rates[route] / moves.true_rate
            walker.credits[route] -= math.log(min(max(tilt, 1 / _MOST_TILT), _MOST_TILT))


@hot
def _ratio(
    arrays: ChainArrays, importance: ImportanceFunction, row: int, rate: float, walker: TiltedWalker
) -> float:
    """h after the row, over h before it. The row joins each route's own tilted rate.

    If its change varies, the walker must have the state `after` it.
    """
    routes = len(walker.logs)
    is_varying = varies(arrays.rows, row)
    ratio = 0.0
    for route in range(routes):
        part, log_part = 1.0, 0.0
        own = np.uint32(row * routes + route)
        for k in range(importance.term_starts[own], importance.term_starts[own + 1]):
            cell = walker.cells[importance.term_tables[k]]
            if is_varying:
                after = _cell(importance, importance.term_tables[k], walker.after)
                rise = importance.values[after] - importance.values[cell]
                log_part += min(max(rise, -_LOG_MOST_FACTOR), _LOG_MOST_FACTOR)
            else:
                part *= importance.factors[np.uint32(importance.term_offsets[k] + cell)]
        if is_varying:
            part = math.exp(log_part)
        ratio += walker.shares[route] * part
        walker.route_rates[route] += rate * part
    return min(max(ratio, 1 / _MOST_TILT), _MOST_TILT)


@hot
def open_moves(
    arrays: ChainArrays, importance: ImportanceFunction, walker: TiltedWalker, group: int
) -> Moves:
    """List the moves, each at its rate times h after over h before. None ends the busy period.

    An overflow has h = 1, and is never made less likely. Unless `group` is ANY_GROUP, that of
    any other group cannot happen. With NO_GROUP, every move just goes on.

    With ANY_GROUP, as in a run, h is clipped at 1. A hump above that would hold walks back.
    """
    state = walker.state
    log_here = log_chance(walker)
    is_near = group != NO_GROUP and is_near_an_end(arrays, state)
    is_clipped = group == ANY_GROUP and log_here > -_LOG_MOST_FACTOR
    to_one = math.exp(-min(log_here, _LOG_MOST_FACTOR)) if is_clipped else np.inf
    over_one = max(1 / to_one, 1.0)
    count = 0
    total_rate = 0.0
    tilted_rate = 0.0
    for route in range(len(walker.logs)):
        walker.route_rates[route] = 0.0
    for k in range(list_open(arrays.open_rows, state, walker.rows)):
        row = walker.rows[k]
        rate = rate_of(arrays, row, state)
        if rate == 0:
            continue
        if varies(arrays.rows, row):
            copy(state, walker.after)
            add_change(arrays.rows, row, walker.after)
            result = outcome_between(arrays, state, walker.after) if is_near else GOES_ON
        else:
            result = outcome(arrays, row, state) if is_near else GOES_ON
        if result >= 0 and group != ANY_GROUP and result != group:
            continue
        total_rate += rate
        if result == ENDS:
            continue
        if result == GOES_ON:
            ratio = min(_ratio(arrays, importance, row, rate, walker), to_one) * over_one
        else:
            ratio = min(math.exp(max(-log_here, 0.0)), _MOST_TILT)
            for route in range(len(walker.logs)):
                walker.route_rates[route] += rate * ratio
        tilted_rate += rate * ratio
        walker.rows[count] = row
        walker.outcomes[count] = result
        walker.ratios[count] = ratio
        walker.sums[count] = tilted_rate
        count += 1
    return Moves(count, total_rate, tilted_rate)


@hot
def draw_move(walker: TiltedWalker, moves: Moves, rng: np.ndarray) -> int:
    """Its place in the list."""
    point = uniform(rng) * moves.tilted_rate
    chosen = 0
    for k in range(moves.size - 1):
        chosen += walker.sums[k] <= point
    return chosen


@hot
def make_move(
    arrays: ChainArrays, importance: ImportanceFunction, walker: TiltedWalker, chosen: int
) -> None:
    """One that does not overflow."""
    add_change(arrays.rows, walker.rows[chosen], walker.state)
    follow(importance, walker.rows[chosen], walker)
