"""The uniformised chain of a network, which the queueing kernels share.

A state has one entry more than there are stations: the outside, which is never empty or full.
One step takes one 64-bit draw and one look-up in an alias table (Walker, 1977).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...analytic.models.problem import UNBOUNDED, Move, Problem
from ..engine.random import advance, bits, helper, hot, inlined
from ..engine.sampler import halted

OUTSIDE_JOBS = 2**50
FOREVER = 2**62
_PAUSE = 65536  # steps between two looks at `halt`


class Table(NamedTuple):
    """A draw's top bits pick a cell. Below the cell's threshold it means row 2 * cell of `moves`,
    and otherwise the next row: a source, a destination, and the number of the server."""

    thresholds: np.ndarray
    moves: np.ndarray
    shift: Any
    buffers: np.ndarray
    plain: bool  # single servers, and no finite buffer
    rate: float  # of steps, idle ones included


def table(problem: Problem, moves: Sequence[Move] | None = None) -> Table:
    """The table of the problem's own moves, or of others on the same stations."""
    moves = problem.rates.moves() if moves is None else moves
    servers = [*problem.servers.tolist(), 1]
    rows = [(i, j, server) for i, j, _ in moves for server in range(servers[i])]
    rates = np.repeat([float(move.rate) for move in moves], [servers[m.source] for m in moves])
    width = max(1, (len(rows) - 1).bit_length())
    shares = np.zeros(2**width)
    shares[: len(rows)] = rates / rates.sum() * 2**width
    kept, alias = _alias(shares.tolist())
    span = 2 ** (64 - width)
    thresholds = [
        cell * span + min(round(share * span), span - 1) for cell, share in enumerate(kept)
    ]
    own = np.minimum(np.arange(2**width), len(rows) - 1)
    return Table(
        np.array(thresholds, np.uint64),
        np.array(rows, np.uint32)[np.column_stack([own, alias]).ravel().clip(max=len(rows) - 1)],
        np.uint64(64 - width),
        np.append(problem.buffers, FOREVER),
        bool(problem.servers.max() == 1 and problem.buffers.min() == UNBOUNDED),
        float(rates.sum()),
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


def padded(values: np.ndarray) -> np.ndarray:
    """Weights per station, with a 0 for the outside."""
    return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)


def state(jobs: np.ndarray) -> np.ndarray:
    return np.append(jobs, OUTSIDE_JOBS)


@inlined
def chosen(chain: Table, draw: Any) -> Any:
    """The row of `chain.moves` that a draw stands for."""
    cell = draw >> chain.shift
    return np.uint64(2) * cell + np.uint64(draw >= chain.thresholds[cell])


@inlined
def apply(chain: Table, row: Any, x: np.ndarray) -> tuple[Any, Any, Any]:
    """Make a move. Returns its source, its destination, and 1 if its server was busy, else 0."""
    source, destination = chain.moves[row, 0], chain.moves[row, 1]
    busy = np.int64(x[source] > np.int64(chain.moves[row, 2]))
    if x[destination] >= chain.buffers[destination]:
        destination = np.uint32(len(x) - 1)
    x[source] -= busy
    x[destination] += busy
    return source, destination, busy


@hot
def step(chain: Table, x: np.ndarray, rng: np.ndarray) -> tuple[Any, Any, int]:
    return apply(chain, chosen(chain, bits(rng)), x)


@hot
def count(weights: np.ndarray, x: np.ndarray) -> int:
    total = 0
    for i in range(len(x)):
        total += weights[i] * x[i]
    return total


@helper
def highest(groups: np.ndarray, x: np.ndarray) -> int:
    best = 0
    for g in range(len(groups)):
        best = max(best, count(groups[g], x))
    return best


@hot
def copy(source: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(x)):
        x[i] = source[i]


class Gauge(NamedTuple):
    """What a walk watches: its score, the highest of groups @ x, and its jobs, stop @ x."""

    groups: np.ndarray
    stop: np.ndarray
    total: bool = False  # both are the plain sum of all jobs


def gauge(problem: Problem) -> Gauge:
    total = len(problem.groups) == 1 and bool((problem.groups == 1).all())
    return Gauge(padded(problem.groups), padded(problem.stop), total)


@hot
def _plain_walk(
    chain: Table, x: np.ndarray, rng: np.ndarray, halt: np.ndarray, low: int, high: int, limit: int
) -> tuple[Any, int]:
    """The commonest walk, which watches all jobs and has the least to do at each step."""
    outside, jobs, steps = np.uint32(len(x) - 1), 0, 0
    for i in range(outside):
        jobs += x[i]
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    while np.uint64(jobs - low - 1) < np.uint64(max(high - low - 1, 0)):  # low < jobs < high
        draw, a, b, c, d = advance(a, b, c, d)
        row = chosen(chain, draw)
        source, destination = chain.moves[row, 0], chain.moves[row, 1]
        busy = np.int64(x[source] > 0)
        x[source] -= busy
        x[destination] += busy
        jobs += -busy & (np.int64(source == outside) - np.int64(destination == outside))
        steps += 1
        if steps >= limit or halted(halt):
            break
    rng[0], rng[1], rng[2], rng[3] = a, b, c, d
    return jobs, steps


@hot
def walk(
    chain: Table,
    watch: Gauge,
    x: np.ndarray,
    rng: np.ndarray,
    halt: np.ndarray,
    totals: np.ndarray,
    low: int,
    high: int,
    floor: int,
    limit: int,
) -> tuple[int, int, int]:
    """Step while low < score < high and jobs > floor, at most `limit` times.

    Returns the score, the jobs and the steps taken. `totals` is scratch, one entry a group.
    """
    if chain.plain and watch.total:
        jobs, steps = _plain_walk(chain, x, rng, halt, max(low, floor), high, limit)
        return jobs, jobs, steps
    groups, stop = watch.groups, watch.stop
    jobs, score, steps = count(stop, x), 0, 0
    for g in range(len(groups)):
        totals[g] = count(groups[g], x)
        score = max(score, totals[g])
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    while low < score < high and jobs > floor and steps < limit and not halted(halt):
        pause = min(limit, steps + _PAUSE)
        if len(groups) == 1:
            while low < score < high and jobs > floor and steps < pause:
                draw, a, b, c, d = advance(a, b, c, d)
                source, destination, busy = apply(chain, chosen(chain, draw), x)
                score += busy * (groups[0, destination] - groups[0, source])
                jobs += busy * (stop[destination] - stop[source])
                steps += 1
            continue
        while low < score < high and jobs > floor and steps < pause:
            draw, a, b, c, d = advance(a, b, c, d)
            source, destination, busy = apply(chain, chosen(chain, draw), x)
            score = 0
            for g in range(len(groups)):
                totals[g] += busy * (groups[g, destination] - groups[g, source])
                score = max(score, totals[g])
            jobs += busy * (stop[destination] - stop[source])
            steps += 1
    rng[0], rng[1], rng[2], rng[3] = a, b, c, d
    return score, jobs, steps


@hot
def wait_for_job(
    chain: Table, stop: np.ndarray, x: np.ndarray, rng: np.ndarray, halt: np.ndarray
) -> int:
    """Step until a watched station holds a job, and return the steps taken."""
    jobs, steps = count(stop, x), 0
    while jobs == 0 and not halted(halt):
        _, destination, busy = step(chain, x, rng)
        jobs, steps = busy * stop[destination], steps + 1
    return steps


@helper
def same(x: np.ndarray, goal: np.ndarray) -> bool:
    for i in range(len(x) - 1):  # noqa: SIM110
        if x[i] != goal[i]:
            return False
    return True


@helper
def visits(
    chain: Table,
    watch: Gauge,
    x: np.ndarray,
    rng: np.ndarray,
    halt: np.ndarray,
    totals: np.ndarray,
    level: int,
    goal: np.ndarray,
    enough: int,
) -> tuple[int, int, int]:
    """Walk until overflow or emptiness, and count the steps that begin at `goal`, up to `enough`.

    Returns that count, the jobs at the end, and the steps taken.
    """
    near, seen, steps = count(watch.stop, goal), 0, 0
    while True:
        score, jobs, taken = walk(chain, watch, x, rng, halt, totals, -1, level, near, FOREVER)
        steps += taken
        if score >= level or jobs == 0 or halted(halt):
            return seen, jobs, steps
        seen += same(x, goal)
        if seen >= enough:
            return seen, jobs, steps
        step(chain, x, rng)
        steps += 1
