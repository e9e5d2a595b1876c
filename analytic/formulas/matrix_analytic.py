"""A chain with one unbounded direction, by matrix-analytic methods.

Far from level 0, rates depend on the phase alone. Levels are grouped into rungs, and a move goes at
most to the next rung. A logarithmic reduction then gives the chances of a first passage to the rung
below (G) and to the rung above (H). The spectral radius of H is the decay from rung to rung.

Nothing is subtracted, so small entries keep their digits. Rates may be arrays of doubles, or
numbers of any precision. This text needs NumPy alone, since `derive` copies it into the code that
it writes.
"""

import functools
from collections.abc import Iterable, Sequence

import numpy

_Matrix = numpy.ndarray
_Moves = Sequence[tuple[int, int, int, float]]


def _bits(rounding: float) -> int:
    return int(1 / rounding).bit_length()


def _row_sums(matrix: _Matrix) -> _Matrix:
    return matrix.sum(axis=-1, keepdims=True)


def _sojourns(rates: _Matrix, exits: _Matrix) -> _Matrix:
    """From each state, the mean time in each before an exit. The diagonal of `rates` is not read.

    It is the elimination of Grassmann, Taksar and Heyman (1985), by halves.
    """
    if (half := rates.shape[-1] // 2) == 0:
        return 1 / exits
    onwards, back = rates[..., :half, half:], rates[..., half:, :half]
    second = _sojourns(rates[..., half:, half:], exits[..., half:, :] + _row_sums(back))
    entered = onwards @ second
    first_exits = exits[..., :half, :] + entered @ exits[..., half:, :]
    times = numpy.empty_like(rates)
    times[..., :half, :half] = first = _sojourns(
        rates[..., :half, :half] + entered @ back, first_exits
    )
    times[..., :half, half:] = first @ entered
    times[..., half:, :half] = returned = second @ back @ first
    times[..., half:, half:] = second + returned @ entered
    return times


def _perron(matrix: _Matrix, rounding: float) -> tuple[_Matrix, _Matrix]:
    """The spectral radius r, and the limit of (matrix / r)**n, by repeated squaring."""

    def total(entries: _Matrix) -> _Matrix:
        return entries.sum(axis=(-2, -1), keepdims=True)

    power = matrix / total(matrix)
    spare = 6  # squarings after convergence, which take what vanishes in the limit below 1e-800
    for _ in range(spare + _bits(rounding)):
        square = power @ power
        size = total(square)
        change = total(abs(square / size - power))
        power = square / size
        if not (spare := spare - (not numpy.any(change > 100 * rounding))):
            break
    return total(matrix @ power)[..., 0, 0], power / total(power @ power)


class _HalfStrip:
    """A move is (source, destination, rise of the level, rate), and the destination -1 is the stop.

    From the level `bottom` on, `far` moves go from phase to phase, and `leaving` ones to one of the
    `lows` states below it. `near` moves go from those to each other, or to a place of the first
    rung. `landing` has the low state at each place of the rung below that. The start is state 0.
    """

    def __init__(
        self,
        phases: int,
        height: int,
        far: _Moves,
        leaving: _Moves,
        near: _Moves = (),
        landing: Sequence[int] = (),
        lows: int = 0,
        bottom: int = 0,
        unit: int = 0,
        rounding: float = 2.0**-53,
    ) -> None:
        self.phases, self.height, self.lows = phases, height, lows
        self.bottom, self.unit, self.rounding = bottom, unit, rounding
        self._zero = numpy.asarray(0 * sum(move[3] for move in (*far, *leaving, *near)))
        size = self.size = phases * height
        three_rungs = (
            (k * phases + source, size + (k + rise) * phases + destination, rate)
            for source, destination, rise, rate in far
            for k in range(height)
        )
        self.down, self.inner, self.up = numpy.split(
            self._array(size, 3 * size, three_rungs), 3, -1
        )
        ends = ((k * phases + i, j, rate) for i, j, _, rate in leaving for k in range(height))
        self.leaving = self._array(size, lows + 1, ends)
        self.landing = self._array(size, lows + 1, ((i, j, 1) for i, j in enumerate(landing)))
        to_lows = ((i, j, rate) for i, j, _, rate in near if j < lows)
        self.near = self._array(lows, lows + 1, to_lows)
        to_rung = ((i, j - lows, rate) for i, j, _, rate in near if j >= lows)
        self.entering = self._array(lows, size, to_rung)

    def _array(self, rows: int, columns: int, entries: Iterable[tuple[int, int, float]]) -> _Matrix:
        matrix = numpy.tile(self._zero[..., None, None], (rows, columns))
        for row, column, rate in entries:
            matrix[..., row, column] += rate
        return matrix

    @functools.cached_property
    def _stages(self) -> list[tuple[_Matrix, _Matrix, _Matrix, _Matrix]]:
        """Stage k watches every 2**k-th rung. It has the mean visits to its rung, the chances to go
        up and down from there, and the time spent meanwhile in each place."""
        leaves = _row_sums(self.leaving)
        visits = _sojourns(self.inner, _row_sums(self.up + self.down) + leaves)
        stages = [(visits, visits @ self.up, visits @ self.down, visits)]
        for _ in range(12 + _bits(self.rounding)):
            _, up, down, spent = stages[-1]
            if not numpy.any(up > self.rounding**2):
                break
            higher, lower, spent = up @ up, down @ down, spent + (up + down) @ spent
            visits = _sojourns(up @ down + down @ up, _row_sums(higher + lower) + spent @ leaves)
            stages.append((visits, visits @ higher, visits @ lower, visits @ spent))
        return stages

    @functools.cached_property
    def _passages(self) -> tuple[_Matrix, _Matrix, _Matrix]:
        """H, G, and the time in each place before the passage down."""
        _, ascent, descent, time = self._stages[-1]
        for _, up, down, spent in reversed(self._stages[:-1]):
            ascent, descent, time = up + down @ ascent, down + up @ descent, spent + up @ time
        return ascent, descent, time

    @property
    def descent(self) -> _Matrix:
        return self._passages[1]

    @property
    def inner_root(self) -> _Matrix:
        """The eigenvalue of G, if it has only one besides 0 and 1."""
        can_stop = bool(numpy.any(self.leaving > 0))
        return numpy.trace(self.descent, axis1=-2, axis2=-1) - (not can_stop)

    @functools.cached_property
    def _limit(self) -> tuple[_Matrix, _Matrix]:
        return _perron(self._passages[0], self.rounding)

    @functools.cached_property
    def root(self) -> _Matrix:
        """The z at which the tilted generator A(z) has the largest eigenvalue 0."""
        return numpy.asarray(self._limit[0] ** (-(self._zero + 1) / self.height))

    @property
    def _rises(self) -> _Matrix:
        """z to the power of each place's level in its rung."""
        return self.root[..., None] ** (numpy.arange(self.size) // self.phases).astype(
            self.root.dtype
        )

    @functools.cached_property
    def factors(self) -> _Matrix:
        """The right eigenvector v of A(z), which is 1 in the phase `unit`."""
        by_place = self._limit[1].sum(axis=-1) / self._rises
        by_phase = by_place.reshape((*by_place.shape[:-1], self.height, self.phases)).sum(axis=-2)
        return by_phase / by_phase[..., self.unit, None]

    @functools.cached_property
    def tilt(self) -> _Matrix:
        """z**level v(phase) in the first rung, as a column. Here levels count from `bottom`."""
        return (self._rises * numpy.tile(self.factors, self.height))[..., None]

    @property
    def overshoot(self) -> _Matrix:
        """Far from level 0, the chance to rise by n from the phase `unit` is this times z**-n."""
        return self._limit[1][..., self.unit, :].sum(axis=-1)

    @property
    def arrival_law(self) -> _Matrix:
        """In proportion, the places in which a high rung is first reached."""
        return self._limit[1].sum(axis=-2)

    @functools.cached_property
    def escape(self) -> _Matrix:
        """The part of `tilt` that is owed to paths which never come down."""
        ratio = numpy.asarray(self._limit[0])[..., None, None]
        climbed = up = self._stages[0][1] / ratio
        for visits, *_ in self._stages[1:]:
            up = visits @ up @ up
            climbed = climbed @ up
        return climbed @ self.tilt

    @functools.cached_property
    def resets(self) -> _Matrix:
        """The chance of a `leaving` move to each low state, before the passage down."""
        return self._passages[2] @ self.leaving

    @functools.cached_property
    def returns(self) -> _Matrix:
        """From the first rung, the chance that each low state is the next; and the stop."""
        return self.descent @ self.landing + self.resets

    @functools.cached_property
    def harmonic(self) -> _Matrix:
        """In the low states, the harmonic function that is 0 at the stop and `tilt` far out."""
        rates = self.near + self.entering @ self.returns
        return _sojourns(rates[..., :-1], rates[..., -1:]) @ (self.entering @ self.escape)

    @property
    def start(self) -> _Matrix:
        """The same at the start, where levels count from 0."""
        return self.harmonic[..., 0, 0] * self.root**self.bottom

    @functools.cached_property
    def _rung_times(self) -> _Matrix:
        """The time in each place of a rung, before the chain is below it."""
        exits = _row_sums(self.down) + _row_sums(self.leaving) + self.up @ _row_sums(self.resets)
        return _sojourns(self.inner + self.up @ self.descent, exits)

    @functools.cached_property
    def rate_matrix(self) -> _Matrix:
        """R: the stationary law of a rung is that of the one below, times R."""
        return self.up @ self._rung_times

    @functools.cached_property
    def _beyond(self) -> _Matrix:
        """(I + R + R**2 + ...) 1."""
        total, power = self._array(self.size, 1, ()) + 1, self.rate_matrix
        for _ in self._stages:
            total, power = total + power @ total, power @ power
        return total

    @functools.cached_property
    def first_rung(self) -> _Matrix:
        """Its stationary law, as a row, from the times in a cycle from state 0 back to it."""
        rates = (self.near + self.entering @ self.returns)[..., :-1]
        lows = self._array(1, 1, ()) + 1
        if self.lows > 1:
            others = rates[..., :1, 1:] @ _sojourns(rates[..., 1:, 1:], rates[..., 1:, :1])
            lows = numpy.concatenate([lows, others], axis=-1)
        first = lows @ self.entering @ self._rung_times
        return first / (_row_sums(lows) + first @ self._beyond)

    def tail(self, level: "int | _Matrix") -> _Matrix:
        """The stationary probability of this level or more, from `bottom` on."""
        above = numpy.nan_to_num(numpy.asarray(level, float)) - self.bottom
        rungs, offset = numpy.divmod(above.clip(0).astype(int)[..., None, None], self.height)
        law, power = self.first_rung, self.rate_matrix
        for bit in range(int(rungs.max()).bit_length()):
            law, power = numpy.where(rungs >> bit & 1, law @ power, law), power @ power
        is_high = numpy.arange(self.size)[:, None] // self.phases >= offset
        return (law @ (is_high + self.rate_matrix @ self._beyond))[..., 0, 0]

    @property
    def tail_constant(self) -> _Matrix:
        """The limit of z**N times that."""
        limit = _perron(self.rate_matrix, self.rounding)[1]
        return (self.first_rung @ limit @ self._beyond)[..., 0, 0] * self.root**self.bottom
