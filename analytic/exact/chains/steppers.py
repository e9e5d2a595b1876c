"""Two vectors, stepped backwards through a uniformised chain, in four kinds of number.

After k steps, g has each state's chance to overflow at the next step, and s its chance to have
lasted so far. Only positive numbers are added, so each keeps its relative accuracy.
"""

import math
from typing import Protocol

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ...background import cores
from ..linear import pairs
from ..linear.pairs import HIGH, joined, pairs_of
from ..linear.teamwork import work_together
from .uniformised import Uniformised
from .vector_steps import (
    FLUSHED_PAIR,
    G,
    S,
    Steps,
    extreme_ratios,
    fill_couples,
    in_doubles_or_pairs,
)
from .wide_steps import EXPONENT, in_wide_numbers, narrowed, widened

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

    def trace_survival(self) -> None:
        """Before the first step: let g be s, so that `advance` gives the chance to have lasted."""
        ...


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
        fill_couples(chain.columns, chain.kinds, self.parts, starts, terms)
        chances = np.zeros((len(chain.chances), 2))
        chances[:, : self.parts] = self._in_parts(chain.chances)
        rows, weights = chain.start.rows.astype(np.int64), pairs_of(chain.start.weights)
        self._steps = Steps(starts, terms, chances.repeat(2, axis=1), rows, weights)
        self._size = chain.size
        self._buffers = np.zeros((2, 2 * couples, self.parts, 2))
        self._taken = 0
        self.both[:, :, G] = chances[chain.exits, : self.parts]
        self.both[:, HIGH, S] = 1

    def _in_parts(self, numbers: list[mpq]) -> np.ndarray:
        return np.array(numbers, float)[:, None]

    @property
    def both(self) -> np.ndarray:
        return self._buffers[self._taken % 2, : self._size]

    def advance(self, steps: int) -> np.ndarray:
        return self._traced(steps, 0)[:, HIGH]

    def trace_survival(self) -> None:
        self.both[..., G] = self.both[..., S]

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
        work_together(lambda counters: in_doubles_or_pairs(*arrays, counters), threads)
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
    least = FLUSHED_PAIR * 1e30
    parts = 2

    def _in_parts(self, numbers: list[mpq]) -> np.ndarray:
        return pairs_of(numbers)

    def advance(self, steps: int) -> np.ndarray:
        return joined(*self._traced(steps, 0).T)

    def _vectors(self, rows: np.ndarray | slice) -> np.ndarray:
        return joined(*self.both[rows].transpose(1, 0, 2))

    def hazards(self) -> tuple[mpfr, mpfr]:
        if self.both[:, HIGH, S].min() == 0:
            return mpfr(0), mpfr(1)
        least, greatest = np.divide(*self._vectors(np.array(extreme_ratios(self.both))).T)
        return least, greatest


class Wide:
    cost = 25.0
    rounding: float | mpfr = pairs.ROUNDING
    least = 0.0

    def __init__(self, chain: Uniformised) -> None:
        self.chain = chain
        self.chances = np.array([widened(mpfr(chance)) for chance in chain.chances])
        self.weights = np.array([widened(mpfr(weight)) for weight in chain.start.weights])
        ones = np.tile(widened(mpfr(1)), (chain.size, 1))
        self.both = np.array([self.chances[chain.exits], ones])

    def advance(self, steps: int) -> np.ndarray:
        chain = self.chain
        trace = np.empty((steps, 3))
        self.both = in_wide_numbers(
            chain.columns,
            chain.kinds,
            self.chances,
            chain.start.rows,
            self.weights,
            self.both,
            trace,
        )
        return narrowed(*trace.T)

    def trace_survival(self) -> None:
        self.both[G] = self.both[S]

    def _vectors(self, rows: np.ndarray | slice) -> np.ndarray:
        return narrowed(*self.both[:, rows].T)

    def hazards(self) -> tuple[mpfr, mpfr]:
        g, s = self.both
        with np.errstate(divide="ignore"):
            logs = np.log2(g[:, HIGH] / s[:, HIGH]) + (g[:, EXPONENT] - s[:, EXPONENT])
        has_converged = logs.min() > logs.max() - 1e-6  # then doubles cannot find the extremes
        rows = slice(None) if has_converged else np.array([logs.argmin(), logs.argmax()])
        ratios = np.divide(*self._vectors(rows).T)
        margin = 0 if has_converged else 1e-7
        return ratios.min() * (1 - margin), ratios.max() * (1 + margin)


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
            trace[step] = weights @ self.both[rows, G]
            self.both = (self.values * self.both[self.chain.columns]).sum(axis=1)
        return trace

    def trace_survival(self) -> None:
        self.both[:, G] = self.both[:, S]

    def hazards(self) -> tuple[mpfr, mpfr]:
        ratios = np.divide(*self.both.T)
        return ratios.min(), ratios.max()
