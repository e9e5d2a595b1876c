"""The steps of `Doubles` and `Pairs`, in vector registers and on several threads."""

from typing import NamedTuple

import numpy as np

from ...compiled import bare_kernel, hot
from ..linear.lanes import fused, load, spread, store, where_above
from ..linear.pairs import HIGH, LOW, normalised, plus_product
from ..linear.teamwork import end_job, next_job

G, S = range(2)
FLUSHED = 1e-290  # a smaller double counts as 0, since arithmetic near underflow is slow
FLUSHED_PAIR = FLUSHED * 2.0**106  # so that the low part stays clear of underflow too


class Steps(NamedTuple):
    """A `Uniformised` chain, for two neighbouring states at a time: a couple.

    Its `terms` lie from its entry of `starts` on. Each has the places of the two chances, and then
    those of the two successors. Chances and weights are pairs, and a chance is there for g and s.
    """

    starts: np.ndarray
    terms: np.ndarray
    chances: np.ndarray
    rows: np.ndarray
    weights: np.ndarray


@bare_kernel
def in_doubles_or_pairs(
    chain: Steps,
    buffers: np.ndarray,
    taken: int,
    trace: np.ndarray,
    jobs: int,
    counters: np.ndarray,
) -> None:
    """A step's first job is its trace, and each of the others is a block of states."""
    size = len(chain.starts) - 1
    while True:
        step, job = next_job(counters, len(trace), jobs + 1)
        if step == len(trace):
            return
        old, new = buffers[(taken + step) % 2], buffers[(taken + step + 1) % 2]
        first, end = (job - 1) * size // jobs, job * size // jobs
        if job == 0:
            _trace(chain, old, trace[step])
        elif old.shape[1] == 1:
            _in_doubles(chain, old, new, first, end)
        else:
            _in_pairs(chain, old, new, first, end)
        end_job(counters)


@hot
def _trace(chain: Steps, old: np.ndarray, trace: np.ndarray) -> None:
    high, low = 0.0, 0.0
    for k in range(len(chain.rows)):
        g = old[chain.rows[k], HIGH, G]
        g_low = old[chain.rows[k], LOW, G] if old.shape[1] == 2 else 0.0
        high, low = plus_product(high, low, chain.weights[k, HIGH], chain.weights[k, LOW], g, g_low)
    trace[HIGH], trace[LOW] = normalised(high, low)
    for state in range(len(trace) - 2):
        trace[2 + state] = old[state, HIGH, G]


@hot
def _in_doubles(chain: Steps, old: np.ndarray, new: np.ndarray, first: int, end: int) -> None:
    term = chain.starts[first]
    for couple in range(first, end):
        total = spread(0.0)
        while term != chain.starts[np.uint32(couple + 1)]:
            chance = load(chain.chances, chain.terms[term, 0], chain.terms[term, 1])
            total = fused(chance, load(old, chain.terms[term, 2], chain.terms[term, 3]), total)
            term += np.uint64(1)
        store(new, 4 * couple, 4 * couple + 2, where_above(total, spread(FLUSHED), total))


@hot
def _in_pairs(chain: Steps, old: np.ndarray, new: np.ndarray, first: int, end: int) -> None:
    term = chain.starts[first]
    for couple in range(first, end):
        high, low = spread(0.0), spread(0.0)
        while term != chain.starts[np.uint32(couple + 1)]:
            i, j = chain.terms[term, 0], chain.terms[term, 1]
            chance, chance_low = load(chain.chances, i, j), load(chain.chances, i + 2, j + 2)
            i, j = chain.terms[term, 2], chain.terms[term, 3]
            value, value_low = load(old, i, j), load(old, i + 2, j + 2)
            high, low = plus_product(high, low, chance, chance_low, value, value_low)
            term += np.uint64(1)
        high, low = normalised(high, low)
        store(new, 8 * couple, 8 * couple + 4, where_above(high, spread(FLUSHED_PAIR), high))
        store(new, 8 * couple + 2, 8 * couple + 6, where_above(high, spread(FLUSHED_PAIR), low))


@bare_kernel
def fill_couples(
    columns: np.ndarray, kinds: np.ndarray, parts: int, starts: np.ndarray, terms: np.ndarray
) -> None:
    """Fill the arrays of `Steps`. An odd state out is coupled with itself."""
    count = 0
    for couple in range(len(starts) - 1):
        x, y = 2 * couple, min(2 * couple + 1, len(columns) - 1)
        for k in range(columns.shape[1]):
            if kinds[x, k] or kinds[y, k]:
                terms[count, 0], terms[count, 1] = 4 * kinds[x, k], 4 * kinds[y, k]
                terms[count, 2] = 2 * parts * columns[x, k]
                terms[count, 3] = 2 * parts * columns[y, k]
                count += 1
        starts[couple + 1] = count


@bare_kernel
def extreme_ratios(both: np.ndarray) -> tuple[int, int]:
    """The states with the least and the greatest g/s, which doubles alone cannot tell."""
    lowest = highest = 0
    least, greatest = (np.inf, 0.0), (-np.inf, 0.0)
    for state in range(len(both)):
        g, s = both[state, HIGH, G], both[state, HIGH, S]
        rest = fused(-g / s, s, g) + both[state, LOW, G] - g / s * both[state, LOW, S]
        ratio = normalised(g / s, rest / s)
        if ratio < least:
            lowest, least = state, ratio
        if ratio > greatest:
            highest, greatest = state, ratio
    return lowest, highest
