"""The chance that a uniformised chain has overflowed by a time. Jensen (1953).

The steps up to that time are a Poisson number M. With A(k) the chance of an overflow in k steps,
the answer is E A(M). Once the hazard of a step is the same from every state, the rest has a closed
form, and the cost no longer grows with the time.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NoReturn

import flint
import gmpy2
import numpy as np
from gmpy2 import mpfr

from ...aliases import Exact
from ...clock import Progress
from ...errors import SystemTooLarge
from ...precision import bits_for, flint_precision, from_ball, to_ball
from ..linear.refinement import Bracket
from ..linear.solver import ChainSolver
from .krylov import solve as krylov
from .steppers import Doubles, Multiple, Pairs, Stepper, Wide
from .uniformised import Uniformised

# Work is counted in nanoseconds, roughly.
_MOST_WORK = 1.5e11
_CHUNK_WORK = 2e7  # between two looks at the bounds
_STEP_OVERHEAD = 100  # terms, whatever the size of the chain
_MOST_DENSE = 700  # states
_DENSE_WORK = 200  # for each cube of the states
_FIRST_CHUNK = 64  # steps
_FEW_STEPS = 2000  # they cost less than the solves of any Krylov space


def probability(
    chain: Uniformised,
    time: Exact,
    least_time: float,
    digits: int,
    solver: ChainSolver,
    enough: Exact = 0,
) -> Bracket:
    """In the current MPFR context. An upper bound below `enough` will do without digits.

    The hazard hardly converges before `least_time`, but nobody knows how much later. So the chain
    is stepped until that has cost half of what a factorisation would, if it would cost less.
    """
    steps = chain.rate * time
    likely_steps = max(int(min(steps, chain.rate * gmpy2.mpq(least_time))), _FIRST_CHUNK)
    stepped = partial(_by_steps, chain, time, likely_steps, digits, solver.progress, enough)
    if steps > _FEW_STEPS:
        work, room = krylov.work(chain), krylov.room(chain, solver.max_memory)
        kind = Pairs if _is_too_rough(Doubles.rounding, int(steps), digits) else Doubles
        if room and work < min(steps * _step_work(chain, kind), _MOST_WORK):
            found = stepped(work / 2)
            if not isinstance(found, Bracket):
                found = krylov.probability(chain, time, digits, room, solver.progress, enough)
            if found is not None:
                return found
    is_small = chain.size <= _MOST_DENSE
    found = stepped(_DENSE_WORK * (chain.size + 100) ** 3 if is_small else _MOST_WORK)
    if isinstance(found, Bracket):
        return found
    return _by_squaring(chain, time, digits) if is_small else _refuse(chain, found)


def _by_steps(
    chain: Uniformised,
    time: Exact,
    likely_steps: int,
    digits: int,
    progress: Progress,
    enough: Exact,
    most_work: float,
) -> Bracket | int:
    """In the cheapest numbers that keep the digits. Past the work, the steps that are too few."""
    for kind in (Doubles, Pairs, Wide, Multiple):
        if _is_too_rough(kind.rounding, likely_steps, digits):
            continue
        if likely_steps * _step_work(chain, kind) > most_work:
            return likely_steps
        stepper = kind(chain)
        run = _Sum(chain, stepper, time, digits)
        for bounds in run.bounds():
            progress(f"stepping {chain.size:,} states", float(min(run.steps / run.mean, 1)))
            if max(bounds.high, stepper.least * (run.mean + 1)) < enough:
                return Bracket(0, enough)
            is_spoilt = bounds.high < stepper.least * (run.mean + 1)
            if is_spoilt or _is_too_rough(stepper.rounding, run.steps, digits):
                break
            if bounds.is_within(digits) or bounds.high == 0:
                error = bounds.high * run.steps * stepper.rounding
                return Bracket(bounds.low - error, bounds.high + error)
            if run.work > most_work:
                return run.steps
    raise AssertionError("MPFR has all the digits")


def _step_work(chain: Uniformised, kind: type[Stepper]) -> float:
    return kind.cost * (2 * chain.columns.size + _STEP_OVERHEAD)


def lower_bound(chain: Uniformised, time: Exact, work: float) -> mpfr:
    """The best that this much work gives, in doubles."""
    run = _Sum(chain, Doubles(chain), time, digits=6)
    enough = (x for x in run.bounds() if x.is_within(6) or not x.high or run.work > work)
    return next(enough).low * (1 - run.steps * Doubles.rounding)


def survival(
    chain: Uniformised, time: Exact, digits: int, progress: Progress, field: str
) -> Callable[[Exact], mpfr]:
    """The chance that the chain has not overflowed, by any time up to this one.

    It falls with each step, so the steps beyond those that are taken count for less than their
    Poisson chance does.
    """
    mean, log_neglected = float(chain.rate * time), digits * math.log(10)
    count = int(mean + math.sqrt(2 * mean * log_neglected) + log_neglected) + 1
    for kind in (Doubles, Pairs, Wide, Multiple):
        if _is_too_rough(kind.rounding, count, digits):
            continue
        if count * _step_work(chain, kind) > _MOST_WORK:
            raise SystemTooLarge(
                field=field,
                cause=f"the exact chance takes {count:.0e} steps of {chain.size:,} states.",
                fix="Lower it, or simulate it.",
            )
        stepper, traces = kind(chain), []
        stepper.trace_survival()
        chunk = math.ceil(10 * _CHUNK_WORK / _step_work(chain, kind))
        for done in range(0, count, chunk):
            progress(f"stepping {chain.size:,} states", done / count)
            traces.append(stepper.advance(min(chunk, count - done)))
        lasted = partial(_at_a_poisson_step, np.concatenate(traces).tolist(), chain.rate)
        if lasted(time) >= stepper.least or not len(chain.start.rows):
            return lasted
    raise AssertionError("MPFR has all the digits")


def _at_a_poisson_step(values: list[mpfr], rate: Exact, time: Exact) -> mpfr:
    mean, total = mpfr(rate * time), mpfr(0)
    for steps in range(len(values), 0, -1):
        total = total * mean / steps + values[steps - 1]
    return total * gmpy2.exp(-mean)


def poisson_chances(mean: float, count: int) -> np.ndarray:
    """Of 0, 1, ..., count - 1 steps, where the rest is negligible."""
    mode = int(mean)
    below = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    chances = np.concatenate([below, [1], np.cumprod(mean / np.arange(mode + 1, count))])
    return chances / chances.sum()


def _is_too_rough(rounding: float | mpfr, steps: int, digits: int) -> bool:
    """The bound on rounding is far from tight, so it may use up one of the guard digits."""
    return mpfr(rounding) * steps * 10 ** (digits - 1) > 1


class _Sum:
    """`reached` is A(steps), and `total` the terms of E A(M) so far."""

    def __init__(self, chain: Uniformised, stepper: Stepper, time: Exact, digits: int) -> None:
        self.chain = chain
        self.stepper = stepper
        self.mean = mpfr(chain.rate * time)
        self.log_neglected = (digits + 12) * math.log(10)
        self.step_work = _step_work(chain, type(stepper))
        self.whole = mpfr(chain.start.weights.sum())
        self.steps = 0
        self.reached = mpfr(0)
        self.total = mpfr(0)

    @property
    def work(self) -> float:
        return self.steps * self.step_work

    def bounds(self) -> Iterator[Bracket]:
        """Yield tightening bounds on the chance of an overflow by the time."""
        fewest = self._fewest(self.mean)
        while self.steps < fewest:
            trace = self._advance(min(self._chunk(), fewest - self.steps))
            self.reached += trace.sum()
            lasting = self._lasting()
            least, greatest = self.stepper.hazards()
            low = self.reached + lasting * self._later(least, otherwise=0)
            yield Bracket(low, self.reached + lasting * self._later(greatest, otherwise=1))
        log_chance = fewest * gmpy2.log(self.mean) - self.mean - gmpy2.lngamma(fewest + 1)
        chance = gmpy2.exp(log_chance)  # that M is the present number of steps
        while True:
            first = self.steps + 1
            for steps, overflow in enumerate(self._advance(self._chunk()).tolist(), first):
                self.total += chance * self.reached
                self.reached += overflow
                chance *= self.mean / steps
            rest = 1
            if self.steps + 1 > self.mean:  # from here the chances fall at least geometrically
                rest = min(chance / (1 - self.mean / (self.steps + 1)), 1)
            later = min(self.stepper.hazards()[1] * (self.mean + 1), 1)
            yield Bracket(self.total, self.total + rest * (self.reached + self._lasting() * later))

    def _chunk(self) -> int:
        steps = min(max(_FIRST_CHUNK, self.steps // 6), max(_CHUNK_WORK / self.step_work, 8))
        return math.ceil(steps)

    def _advance(self, steps: int) -> np.ndarray:
        self.steps += steps
        return self.stepper.advance(steps)

    def _lasting(self) -> mpfr:
        """Where this difference cancels, it is negligible beside what was reached."""
        return max(self.whole - self.reached, mpfr(0))

    def _fewest(self, mean: mpfr) -> int:
        """A Poisson number with this mean is all but never below this."""
        return max(int(mean - gmpy2.sqrt(2 * mean * self.log_neglected)), 0)

    def _later(self, hazard: mpfr, otherwise: int) -> mpfr:
        """The chance of an overflow in the steps that are left, if each has this hazard."""
        if hazard >= 1 or self.steps > self._fewest(self.mean * (1 - hazard)):
            return mpfr(otherwise)
        exponent = self.mean * hazard + self.steps * gmpy2.log1p(-hazard)
        return -gmpy2.expm1(-min(exponent, 2 * self.log_neglected))


def _by_squaring(chain: Uniformised, time: Exact, digits: int) -> Bracket:
    """For a small chain whose rates are so far apart that its hazard takes ages to converge."""
    size = chain.size
    mean = chain.rate * time
    bits = 2 * bits_for(digits) + 2 * int(mean).bit_length() + 64
    while True:
        with flint_precision(bits):
            chances = [to_ball(chance * mean) for chance in chain.chances]
            generator = flint.arb_mat(size + 1, size + 1)
            for state in range(size):
                generator[state, size] = chances[chain.exits[state]]
                generator[state, state] = -to_ball(mean)
                for column, kind in zip(chain.columns[state].tolist(), chain.kinds[state]):
                    generator[state, column] += chances[kind]
            after = generator.exp()
            rows, weights = chain.start
            terms = (
                to_ball(weight) * after[row, size] for row, weight in zip(rows.tolist(), weights)
            )
            value = sum(terms, flint.arb(0))
            if value.rel_accuracy_bits() > bits_for(digits) + 2:
                return Bracket(from_ball(value), from_ball(value))
        bits *= 2


def _refuse(chain: Uniformised, steps: int) -> NoReturn:
    fits_in_doubles = steps * _step_work(chain, Doubles) <= _MOST_WORK
    fewer = " Fewer digits may be much faster." if fits_in_doubles else ""
    raise SystemTooLarge(
        field="event.within",
        cause=f"the exact system has {chain.size:,} states, and its hazard takes over "
        f"{steps:.0e} steps to converge.{fewer}",
        fix="Run `rarenet estimate` instead.",
    )
