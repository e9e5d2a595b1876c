"""The tuned walk, for a table in which every row moves one job.

It is the uniformised chain: each server has a clock that rings whether or not it has a job. So the
rates never change, and a step is one 64-bit draw and one look-up in an alias table (Walker, 1977).

Walkers do not share vector lanes. Each lane would have to try every move, so only a small network
in heavy traffic would gain, by milliseconds, and every first run would compile for seconds more.
"""

from typing import NamedTuple

import numpy as np

from ...analytic.chain.chain import UNBOUNDED
from ...analytic.chain.job_moves import JobMoves
from ...analytic.chain.row_arrays import weighted_sum
from ...analytic.compiled import hot
from ..engine.random import advance, bits, store, words
from ..engine.sampler import halted
from .walker import FOREVER, IDLE, End, Walker, Watch, fill_totals

SOURCE, DESTINATION, SERVER = range(3)  # the columns of `moves`
_PAUSE = 65536  # steps between two looks at `halt`


class UniformisedTable(NamedTuple):
    """A draw's top bits pick a cell. Below its threshold the draw means row 2 * cell of `moves`.

    Otherwise it means the row after that.
    """

    thresholds: np.ndarray
    moves: np.ndarray
    shift: np.uint64
    buffers: np.ndarray
    is_plain: bool  # single servers, and no finite buffer
    rate: float  # of steps, idle ones included


def uniformised_table(plain: JobMoves) -> UniformisedTable:
    moves, servers, buffers = plain
    clocks = [(i, j, server) for i, j, _ in moves for server in range(servers[i])]
    rates = np.repeat([float(move.rate) for move in moves], [servers[m.source] for m in moves])
    cell_bits = max(1, (len(clocks) - 1).bit_length())
    cells = 2**cell_bits
    shares = np.zeros(cells)
    shares[: len(clocks)] = rates / rates.sum() * cells
    kept, alias = _alias(shares.tolist())
    span = 2 ** (64 - cell_bits)  # the draws of one cell
    thresholds = [cell * span + min(round(kept[cell] * span), span - 1) for cell in range(cells)]
    # A spare cell keeps no share, so any clock will do as its own.
    choices = np.column_stack([np.arange(cells), alias]).ravel().clip(max=len(clocks) - 1)
    return UniformisedTable(
        thresholds=np.array(thresholds, np.uint64),
        moves=np.array(clocks, np.uint32)[choices],
        shift=np.uint64(64 - cell_bits),
        buffers=np.array([*buffers[:-1], FOREVER]),
        is_plain=max(servers) == 1 and min(buffers) == UNBOUNDED,
        rate=float(rates.sum()),
    )


def _alias(shares: list[float]) -> tuple[list[float], list[int]]:
    """For each cell, the share that it keeps and the cell that takes the rest."""
    alias = list(range(len(shares)))
    small = [cell for cell, share in enumerate(shares) if share < 1]
    large = [cell for cell, share in enumerate(shares) if share >= 1]
    while small and large:
        cell = small.pop()
        alias[cell] = large[-1]
        shares[large[-1]] -= 1 - shares[cell]
        if shares[large[-1]] < 1:
            small.append(large.pop())
    return shares, alias


@hot
def tree_size(table: UniformisedTable) -> int:
    return 0


@hot
def chosen(table: UniformisedTable, draw: np.uint64) -> np.uint64:
    """The row of `table.moves` that a draw stands for."""
    cell = draw >> table.shift
    return np.uint64(2) * cell + np.uint64(draw >= table.thresholds[cell])


@hot
def move_job(table: UniformisedTable, row: np.uint64, state: np.ndarray) -> tuple[int, int, int]:
    """Returns the job's source and destination, and 1 if the server had a job, else 0."""
    source = table.moves[row, SOURCE]
    destination = table.moves[row, DESTINATION]
    busy = np.int64(state[source] > np.int64(table.moves[row, SERVER]))
    if state[destination] >= table.buffers[destination]:
        destination = np.uint32(len(state) - 1)
    state[source] -= busy
    state[destination] += busy
    return source, destination, busy  # pyright: ignore[reportReturnType]


@hot
def move_plain_job(source: np.uint32, destination: np.uint32, state: np.ndarray) -> np.int64:
    """The same for single servers without buffers. Returns the change in the network's jobs."""
    outside = np.uint32(len(state) - 1)
    busy = np.int64(state[source] > 0)
    state[source] -= busy
    state[destination] += busy
    # Written without a product or a mask, of which LLVM would make a branch that is hard to guess.
    return np.int64(source == outside) - (busy & np.int64(destination == outside))


@hot
def make_move(table: UniformisedTable, row: int, state: np.ndarray) -> None:
    move_job(table, np.uint64(row), state)


@hot
def step(table: UniformisedTable, walker: Walker) -> int:
    row = chosen(table, bits(walker.rng))
    _, _, busy = move_job(table, row, walker.state)
    return int(np.int64(row)) if busy else IDLE


@hot
def plain_walk(
    table: UniformisedTable,
    state: np.ndarray,
    rng: np.ndarray,
    halt: np.ndarray,
    low: int,
    high: int,
    limit: int,
) -> tuple[int, int]:
    """The commonest walk, which watches all jobs. Returns those at its end, and its steps."""
    jobs = 0
    for i in range(len(state) - 1):
        jobs += state[i]
    steps = 0
    stream = words(rng)
    between = np.uint64(high - low - 1 if high > low else 0)
    while np.uint64(jobs - low - 1) < between:  # low < jobs < high
        draw, stream = advance(stream)
        row = chosen(table, draw)
        jobs += move_plain_job(table.moves[row, SOURCE], table.moves[row, DESTINATION], state)
        steps += 1
        if steps >= limit or halted(halt):
            break
    store(rng, stream)
    return jobs, steps  # pyright: ignore[reportReturnType]


@hot
def walk(
    table: UniformisedTable,
    watch: Watch,
    walker: Walker,
    low: int,
    high: int,
    bottom: int,
    limit: int,
) -> End:
    """One group has a loop of its own, in which its score stays in a register."""
    state = walker.state
    if table.is_plain and watch.is_total:
        low = max(low, bottom)
        jobs, steps = plain_walk(table, state, walker.rng, walker.halt, low, high, limit)
        return End(jobs, jobs, steps)
    groups, stop, _ = watch
    totals = walker.totals
    jobs = weighted_sum(stop, state)
    score = fill_totals(watch, walker)
    steps = 0
    stream = words(walker.rng)
    while low < score < high and jobs > bottom and steps < limit and not halted(walker.halt):
        pause = min(limit, steps + _PAUSE)
        if len(groups) == 1:
            while low < score < high and jobs > bottom and steps < pause:
                draw, stream = advance(stream)
                source, destination, busy = move_job(table, chosen(table, draw), state)
                score += busy * (groups[0, destination] - groups[0, source])
                jobs += busy * (stop[destination] - stop[source])
                steps += 1
            continue
        while low < score < high and jobs > bottom and steps < pause:
            draw, stream = advance(stream)
            source, destination, busy = move_job(table, chosen(table, draw), state)
            score = 0
            for g in range(len(groups)):
                totals[g] += busy * (groups[g, destination] - groups[g, source])
                score = max(score, totals[g])
            jobs += busy * (stop[destination] - stop[source])
            steps += 1
    store(walker.rng, stream)
    return End(score, jobs, steps)
