"""Two vectors, stepped backwards through a uniformised chain, in four kinds of number.

After k steps, g has each state's chance to overflow at the next step, and s its chance to have
lasted so far. Only positive numbers are added, so each keeps its relative accuracy.
"""

import math
from typing import NamedTuple, Protocol

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ...background import cores, interruptible
from ...compiled import bare_kernel, hot, kernel
from ..linear import pairs
from ..linear.lanes import fused, load, spread, store, where_above
from ..linear.pairs import HIGH, LOW, joined, normalised, pairs_of, plus_product
from ..linear.teamwork import end_job, next_job, work_together
from .uniformised import Uniformised

_G, _S = range(2)
FLUSHED = 1e-290  # a smaller double counts as 0, since arithmetic near underflow is slow
_FLUSHED_PAIR = FLUSHED * 2.0**106  # so that the low part stays clear of underflow too
_JOB_TERMS = 2000  # some microseconds of work, beside which it costs little to hand a job out
_JOBS_PER_THREAD = 2  # at the least, so that threads seldom wait for each other
_MOST_THREADS = 4  # they spin while they wait, and a container may have fewer cores than it shows
_MOST_JOBS = 16  # of a step, for each thread


class Stepper(Protocol):
    """Its numbers are those of the current MPFR context, or doubles."""

    cost: float  # about the nanoseconds of a term
    rounding: float | mpfr  # the relative error that one step may add
    least: float  # an answer below this for each step would be spoilt by underflow

    def advance(self, steps: int) -> np.ndarray:
        """Take these steps, and return the start's g before each."""
        ...

    def hazards(self) -> tuple[mpfr, mpfr]:
        """The least and the greatest g/s. No later step has a hazard outside them."""
        ...


class _Steps(NamedTuple):
    """A `Uniformised` chain, for two neighbouring states at a time: a couple.

    Its `terms` lie from its entry of `starts` on. Each has the places of the two chances, and then
    those of the two successors. Chances and weights are pairs, and a chance is there for g and s.
    """

    starts: np.ndarray
    terms: np.ndarray
    chances: np.ndarray
    rows: np.ndarray
    weights: np.ndarray


class Doubles:
    """`both[state, part, vector]`. The g and s of a couple of states fill one vector register."""

    cost = 0.2
    rounding: float | mpfr = 2.0**-52
    least = 1e-260
    parts = 1

    def __init__(self, chain: Uniformised) -> None:
        couples = (chain.size + 1) // 2
        starts = np.zeros(couples + 1, np.uint64)
        terms = np.empty((couples * chain.columns.shape[1], 4), np.uint32)
        _couple(chain.columns, chain.kinds, self.parts, starts, terms)
        chances = np.zeros((len(chain.chances), 2))
        chances[:, : self.parts] = self._in_parts(chain.chances)
        rows, weights = chain.start.rows.astype(np.int64), pairs_of(chain.start.weights)
        self._steps = _Steps(starts, terms, chances.repeat(2, axis=1), rows, weights)
        self._size = chain.size
        self._buffers = np.zeros((2, 2 * couples, self.parts, 2))
        self._taken = 0
        self.both[:, :, _G] = chances[chain.exits, : self.parts]
        self.both[:, HIGH, _S] = 1

    def _in_parts(self, numbers: list[mpq]) -> np.ndarray:
        return np.array(numbers, float)[:, None]

    @property
    def both(self) -> np.ndarray:
        return self._buffers[self._taken % 2, : self._size]

    def advance(self, steps: int) -> np.ndarray:
        return self._traced(steps, 0)[:, HIGH]

    def history(self, steps: int) -> np.ndarray:
        """The same, but return every state's g before each."""
        return self._traced(steps, len(self.both))[:, 2:]

    def _traced(self, steps: int, states: int) -> np.ndarray:
        """For each step, the start's g as a pair, and then the g of so many states."""
        trace = np.empty((steps, 2 + states))
        jobs = math.ceil(int(self._steps.starts[-1]) * self.parts / _JOB_TERMS)
        threads = min(cores(), _MOST_THREADS, jobs // _JOBS_PER_THREAD)
        jobs = min(jobs, _MOST_JOBS * threads or 1)
        arrays = (self._steps, self._buffers, self._taken, trace, jobs)
        work_together(lambda counters: _in_doubles_or_pairs(*arrays, counters), threads)
        self._taken += steps
        return trace

    def hazards(self) -> tuple[mpfr, mpfr]:
        g, s = self.both[:, HIGH].T
        if s.min() == 0:
            return mpfr(0), mpfr(1)
        ratio = g / s
        return mpfr(ratio.min()), mpfr(ratio.max())


class Pairs(Doubles):
    cost = 0.4
    rounding: float | mpfr = pairs.ROUNDING
    least = _FLUSHED_PAIR * 1e30
    parts = 2

    def _in_parts(self, numbers: list[mpq]) -> np.ndarray:
        return pairs_of(numbers)

    def advance(self, steps: int) -> np.ndarray:
        return joined(*self._traced(steps, 0).T)

    def _vectors(self, rows: np.ndarray | slice) -> np.ndarray:
        return joined(*self.both[rows].transpose(1, 0, 2))

    def hazards(self) -> tuple[mpfr, mpfr]:
        if self.both[:, HIGH, _S].min() == 0:
            return mpfr(0), mpfr(1)
        least, greatest = np.divide(*self._vectors(np.array(_extreme_ratios(self.both))).T)
        return least, greatest


@bare_kernel
def _in_doubles_or_pairs(
    chain: _Steps,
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
def _trace(chain: _Steps, old: np.ndarray, trace: np.ndarray) -> None:
    high, low = 0.0, 0.0
    for k in range(len(chain.rows)):
        g = old[chain.rows[k], HIGH, _G]
        g_low = old[chain.rows[k], LOW, _G] if old.shape[1] == 2 else 0.0
        high, low = plus_product(high, low, chain.weights[k, HIGH], chain.weights[k, LOW], g, g_low)
    trace[HIGH], trace[LOW] = normalised(high, low)
    for state in range(len(trace) - 2):
        trace[2 + state] = old[state, HIGH, _G]


@hot
def _in_doubles(chain: _Steps, old: np.ndarray, new: np.ndarray, first: int, end: int) -> None:
    term = chain.starts[first]
    for couple in range(first, end):
        total = spread(0.0)
        while term != chain.starts[np.uint32(couple + 1)]:
            chance = load(chain.chances, chain.terms[term, 0], chain.terms[term, 1])
            total = fused(chance, load(old, chain.terms[term, 2], chain.terms[term, 3]), total)
            term += np.uint64(1)
        store(new, 4 * couple, 4 * couple + 2, where_above(total, spread(FLUSHED), total))


@hot
def _in_pairs(chain: _Steps, old: np.ndarray, new: np.ndarray, first: int, end: int) -> None:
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
        store(new, 8 * couple, 8 * couple + 4, where_above(high, spread(_FLUSHED_PAIR), high))
        store(new, 8 * couple + 2, 8 * couple + 6, where_above(high, spread(_FLUSHED_PAIR), low))


@bare_kernel
def _couple(
    columns: np.ndarray, kinds: np.ndarray, parts: int, starts: np.ndarray, terms: np.ndarray
) -> None:
    """Fill the arrays of `_Steps`. An odd state out is coupled with itself."""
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
def _extreme_ratios(both: np.ndarray) -> tuple[int, int]:
    """The states with the least and the greatest g/s, which doubles alone cannot tell."""
    lowest = highest = 0
    least, greatest = (np.inf, 0.0), (-np.inf, 0.0)
    for state in range(len(both)):
        g, s = both[state, HIGH, _G], both[state, HIGH, _S]
        rest = fused(-g / s, s, g) + both[state, LOW, _G] - g / s * both[state, LOW, _S]
        ratio = normalised(g / s, rest / s)
        if ratio < least:
            lowest, least = state, ratio
        if ratio > greatest:
            highest, greatest = state, ratio
    return lowest, highest


# A wide number is (high + low) * 2**exponent: a pair that cannot underflow.
_EXPONENT = 2
_NO_EXPONENT = -1e18  # that of 0
_ORDINARY = 2.0**16  # a high part stays within this factor of 1
_SHIFTS = 2.0 ** -np.append(np.arange(200.0), np.inf)


class Wide:
    cost = 25.0
    rounding: float | mpfr = pairs.ROUNDING
    least = 0.0

    def __init__(self, chain: Uniformised) -> None:
        self.chain = chain
        self.chances = np.array([_widened(mpfr(chance)) for chance in chain.chances])
        self.weights = np.array([_widened(mpfr(weight)) for weight in chain.start.weights])
        ones = np.tile(_widened(mpfr(1)), (chain.size, 1))
        self.both = np.array([self.chances[chain.exits], ones])

    def advance(self, steps: int) -> np.ndarray:
        chain = self.chain
        trace = np.empty((steps, 3))
        self.both = _in_wide_numbers(
            chain.columns,
            chain.kinds,
            self.chances,
            chain.start.rows,
            self.weights,
            self.both,
            trace,
        )
        return _narrowed(*trace.T)

    def _vectors(self, rows: np.ndarray | slice) -> np.ndarray:
        return _narrowed(*self.both[:, rows].T)

    def hazards(self) -> tuple[mpfr, mpfr]:
        g, s = self.both
        with np.errstate(divide="ignore"):
            logs = np.log2(g[:, HIGH] / s[:, HIGH]) + (g[:, _EXPONENT] - s[:, _EXPONENT])
        has_converged = logs.min() > logs.max() - 1e-6  # then doubles cannot find the extremes
        rows = slice(None) if has_converged else np.array([logs.argmin(), logs.argmax()])
        ratios = np.divide(*self._vectors(rows).T)
        margin = 0 if has_converged else 1e-7
        return ratios.min() * (1 - margin), ratios.max() * (1 + margin)


def _widened(number: mpfr) -> tuple[float, float, float]:
    if not number:
        return 0.0, 0.0, _NO_EXPONENT
    exponent, mantissa = gmpy2.frexp(number)
    return float(mantissa), float(mantissa - float(mantissa)), exponent


def _narrow(high: float, low: float, exponent: float) -> mpfr:
    return (mpfr(high) + low) * gmpy2.exp2(int(exponent)) if high else mpfr(0)


_narrowed = np.frompyfunc(_narrow, 3, 1)


@interruptible
@kernel
def _in_wide_numbers(
    columns: np.ndarray,
    kinds: np.ndarray,
    chances: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    old: np.ndarray,
    trace: np.ndarray,
) -> np.ndarray:
    new = np.empty_like(old)
    each = np.arange(len(rows)).astype(np.int32)
    for step in range(len(trace)):
        _dot(weights, each, old[_G], rows, trace[step])
        for vector in range(2):
            for state in range(len(columns)):
                _dot(chances, kinds[state], old[vector], columns[state], new[vector, state])
        old, new = new, old
    return old


@hot
def _dot(
    first: np.ndarray, these: np.ndarray, second: np.ndarray, those: np.ndarray, out: np.ndarray
) -> None:
    """The sum of first[these[k]] * second[those[k]], all of them wide numbers."""
    exponent = _NO_EXPONENT
    for k in range(len(these)):
        exponent = max(exponent, first[these[k], _EXPONENT] + second[those[k], _EXPONENT])
    high = 0.0
    low = 0.0
    for k in range(len(these)):
        i = these[k]
        j = those[k]
        gap = exponent - first[i, _EXPONENT] - second[j, _EXPONENT]
        shift = _SHIFTS[int(min(gap, len(_SHIFTS) - 1))]
        a, a_low = first[i, HIGH] * shift, first[i, LOW] * shift
        high, low = plus_product(high, low, a, a_low, second[j, HIGH], second[j, LOW])
    total = high + low
    low -= total - high
    if total == 0:
        exponent = _NO_EXPONENT
    elif not 1 / _ORDINARY < total < _ORDINARY:
        total, power = math.frexp(total)
        low = math.ldexp(low, -power)
        exponent += power
    out[HIGH] = total
    out[LOW] = low
    out[_EXPONENT] = exponent


class Multiple:
    """In MPFR, for any number of digits."""

    cost = 500.0
    rounding: float | mpfr = 0.0  # each instance has that of its precision
    least = 0.0

    def __init__(self, chain: Uniformised) -> None:
        self.chain = chain
        self.rounding = gmpy2.exp2(4 - gmpy2.get_context().precision)
        chances = np.array([*map(mpfr, chain.chances)], object)
        self.values = chances[chain.kinds][:, :, None]
        self.both = np.column_stack([chances[chain.exits], np.full(chain.size, mpfr(1))])

    def advance(self, steps: int) -> np.ndarray:
        rows, weights = self.chain.start
        trace = np.empty(steps, object)
        for step in range(steps):
            trace[step] = weights @ self.both[rows, _G]
            self.both = (self.values * self.both[self.chain.columns]).sum(axis=1)
        return trace

    def hazards(self) -> tuple[mpfr, mpfr]:
        ratios = np.divide(*self.both.T)
        return ratios.min(), ratios.max()
