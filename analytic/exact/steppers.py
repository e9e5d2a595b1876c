"""Two vectors, stepped backwards through a passage, in three kinds of number.

After k steps, g has each state's chance to overflow at the next step, and s its chance to have
lasted so far. Only positive numbers are added, so each keeps its relative accuracy.
"""

import math
from typing import Protocol

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ..background import interruptible
from ..compiled import hot, kernel
from .passage import Passage

_G, _S = range(2)
_FLUSHED = 1e-290  # a smaller double counts as 0, since arithmetic near underflow is slow


class Stepper(Protocol):
    """Its numbers are those of the current MPFR context, or doubles."""

    cost: float  # of a term, in those of doubles
    rounding: float | mpfr  # the relative error that one step may add
    least: float  # an answer below this for each step would be spoilt by underflow

    def advance(self, steps: int) -> np.ndarray:
        """Take these steps, and return the start's g before each."""
        ...

    def vectors(self, rows: np.ndarray | slice) -> np.ndarray:
        """The g and s of these states, as columns."""
        ...

    def hazards(self) -> tuple[mpfr, mpfr]:
        """The least and the greatest g/s. No later step has a hazard outside them."""
        ...


class Doubles:
    cost = 1.0
    rounding: float | mpfr = 2.0**-52
    least = 1e-260

    def __init__(self, passage: Passage) -> None:
        chances = np.array(passage.chances, float)
        self.columns = passage.columns.view(np.uint32)
        self.values = chances[passage.kinds]
        self.rows = passage.start.rows
        self.weights = passage.start.weights.astype(float)
        self.both = np.column_stack([chances[passage.exits], np.ones(passage.size)])

    def advance(self, steps: int) -> np.ndarray:
        trace = np.empty(steps)
        self.both = _in_doubles(
            self.columns, self.values, self.rows, self.weights, self.both, trace
        )
        return trace

    def vectors(self, rows: np.ndarray | slice) -> np.ndarray:
        return self.both[rows]

    def hazards(self) -> tuple[mpfr, mpfr]:
        g, s = self.both.T
        if s.min() == 0:
            return mpfr(0), mpfr(1)
        return mpfr((g / s).min()), mpfr((g / s).max())


@interruptible
@kernel
def _in_doubles(
    columns: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    old: np.ndarray,
    trace: np.ndarray,
) -> np.ndarray:
    new = np.empty_like(old)
    for step in range(len(trace)):
        total = 0.0
        for k in range(len(rows)):
            total += weights[k] * old[rows[k], _G]
        trace[step] = total
        for state in range(len(columns)):
            g = 0.0
            s = 0.0
            for k in range(columns.shape[1]):
                g += values[state, k] * old[columns[state, k], _G]
                s += values[state, k] * old[columns[state, k], _S]
            new[state, _G] = g if g > _FLUSHED else 0.0
            new[state, _S] = s if s > _FLUSHED else 0.0
        old, new = new, old
    return old


# A wide number is (high + low) * 2**exponent: a pair of doubles (Dekker, 1971), and any exponent.
_HIGH, _LOW, _EXPONENT = range(3)
_NO_EXPONENT = -1e18  # that of 0
_SPLITTER = 2.0**27 + 1
_ORDINARY = 2.0**16  # a high part stays within this factor of 1
_SHIFTS = 2.0 ** -np.append(np.arange(200.0), np.inf)


class Wide:
    cost = 20.0
    rounding: float | mpfr = 2.0**-98
    least = 0.0

    def __init__(self, passage: Passage) -> None:
        self.passage = passage
        self.chances = np.array([_widened(mpfr(chance)) for chance in passage.chances])
        self.weights = np.array([_widened(mpfr(weight)) for weight in passage.start.weights])
        ones = np.tile(_widened(mpfr(1)), (passage.size, 1))
        self.both = np.array([self.chances[passage.exits], ones])

    def advance(self, steps: int) -> np.ndarray:
        passage = self.passage
        trace = np.empty((steps, 3))
        self.both = _in_wide_numbers(
            passage.columns,
            passage.kinds,
            self.chances,
            passage.start.rows,
            self.weights,
            self.both,
            trace,
        )
        return _narrowed(*trace.T)

    def vectors(self, rows: np.ndarray | slice) -> np.ndarray:
        return _narrowed(*self.both[:, rows].T)

    def hazards(self) -> tuple[mpfr, mpfr]:
        g, s = self.both
        with np.errstate(divide="ignore"):
            logs = np.log2(g[:, _HIGH] / s[:, _HIGH]) + (g[:, _EXPONENT] - s[:, _EXPONENT])
        is_settled = logs.min() > logs.max() - 1e-6  # then doubles cannot find the extremes
        rows = slice(None) if is_settled else np.array([logs.argmin(), logs.argmax()])
        ratios = np.divide(*self.vectors(rows).T)
        margin = 0 if is_settled else 1e-7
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
        a = first[i, _HIGH] * shift
        b = second[j, _HIGH]
        product = a * b
        total = high + product
        added = total - high
        low += (high - (total - added)) + (product - added) + _product_error(a, b, product)
        low += a * second[j, _LOW] + first[i, _LOW] * shift * b
        high = total
    total = high + low
    low -= total - high
    if total == 0:
        exponent = _NO_EXPONENT
    elif not 1 / _ORDINARY < total < _ORDINARY:
        total, power = math.frexp(total)
        low = math.ldexp(low, -power)
        exponent += power
    out[_HIGH] = total
    out[_LOW] = low
    out[_EXPONENT] = exponent


@hot
def _product_error(a: float, b: float, product: float) -> float:
    """Exactly what rounding took from a * b."""
    a_high = _SPLITTER * a - (_SPLITTER * a - a)
    b_high = _SPLITTER * b - (_SPLITTER * b - b)
    a_low = a - a_high
    b_low = b - b_high
    return ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


class Multiple:
    """In MPFR, for any number of digits."""

    cost = 400.0
    rounding: float | mpfr = 0.0  # each instance has that of its precision
    least = 0.0

    def __init__(self, passage: Passage) -> None:
        self.passage = passage
        self.rounding = gmpy2.exp2(4 - gmpy2.get_context().precision)
        chances = np.array([*map(mpfr, passage.chances)], object)
        self.values = chances[passage.kinds][:, :, None]
        self.both = np.column_stack([chances[passage.exits], np.full(passage.size, mpfr(1))])

    def advance(self, steps: int) -> np.ndarray:
        rows, weights = self.passage.start
        trace = np.empty(steps, object)
        for step in range(steps):
            trace[step] = weights @ self.both[rows, _G]
            self.both = (self.values * self.both[self.passage.columns]).sum(axis=1)
        return trace

    def vectors(self, rows: np.ndarray | slice) -> np.ndarray:
        return self.both[rows]

    def hazards(self) -> tuple[mpfr, mpfr]:
        ratios = np.divide(*self.both.T)
        return ratios.min(), ratios.max()
