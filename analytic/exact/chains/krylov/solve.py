"""The chance of an overflow by a time, from the Krylov space of a discounted resolvent.

With A the generator of the chain that ends at its overflow, and b the rates of overflow, the answer
is the integral of a exp(t A) b up to the horizon. The resolvent of A at a discount of a few per
horizon hardly feels the fast modes, and so a few dozen solves give a small copy of A that has all
the slow ones. Its exponential is taken in ball arithmetic. The cost barely grows with the horizon,
or with the ratio of the rates.
"""

import math

import flint
import numpy as np
from gmpy2 import mpfr

from ....aliases import Exact
from ....clock import Progress
from ....precision import bits_for, flint_precision, from_ball, to_ball
from ...linear import pairs
from ...linear.cross_section import BYTES_PER_ENTRY
from ...linear.refinement import Bracket
from ...linear.sparse import Stalled
from ..uniformised import Uniformised
from .arnoldi import Arnoldi
from .error_bound import ErrorBound
from .resolvent import Resolvent

# For each horizon. Within this range, the steps needed for a long one are about the same.
_LEAST_DISCOUNT, _MOST_DISCOUNT = 4.0, 300.0
_ON_TIME = 0.8  # paths for each horizon, from which a higher discount gains little
_LONGEST = 1e14  # steps of the chain; beyond, the discount is lost in the factors' rounding
_SMALLEST = 1e-200  # an answer whose pairs stay clear of underflow
_SPARE_DIGITS = 10  # for what a sum over states, or a path's length, makes of a small error
_USUAL_STEPS, _MOST_STEPS = 50, 400
_SLIGHT_MEMORY = 0.1  # GiB; half of what Python and the libraries take
_SMALL_COPY_WORK = 1e8  # nanoseconds, for its exponential


def work(chain: Uniformised) -> float:
    """About the nanoseconds of three factorisations, and of a few solves at each step."""
    step = 4 * (chain.space.cross_section.fill + 3 * chain.columns.shape[1] + 40) + _USUAL_STEPS
    each = 3 * chain.space.cross_section.work + _USUAL_STEPS * step
    return _SMALL_COPY_WORK + chain.size * each


def room(chain: Uniformised, gibibytes: float) -> int:
    """The steps that fit in this memory, beside two factorisations; 0 if they are too few."""
    entries = max(gibibytes, _SLIGHT_MEMORY) * 2**30 / BYTES_PER_ENTRY / chain.size
    steps = int(min(entries - 2 * chain.space.cross_section.fill - _USUAL_STEPS, _MOST_STEPS))
    return steps if steps >= _USUAL_STEPS else 0


def probability(
    chain: Uniformised, time: Exact, digits: int, room: int, progress: Progress, enough: Exact = 0
) -> Bracket | None:
    """As `uniformisation.probability`. None if doubles, or `room` steps, do not suffice."""
    horizon = chain.rate * time
    if not 1 < horizon < min(_LONGEST, 10.0 ** (1 - min(digits, 99)) / pairs.ROUNDING):
        return None
    try:
        return _probability(chain, horizon, digits, room, progress, enough)
    except Stalled:
        return None


def _probability(
    chain: Uniformised, horizon: Exact, digits: int, room: int, progress: Progress, enough: Exact
) -> Bracket | None:
    progress(f"factoring {chain.size:,} states", None)
    discount, lower, slower = _LEAST_DISCOUNT, 0.0, 0.0
    while True:
        resolvent = Resolvent(chain, discount / float(horizon), np.arange(chain.size))
        discounted = float(resolvent.start_law @ resolvent.chances)
        growth = math.exp(discount)
        if 2 * growth * max(discounted, _SMALLEST) < enough:  # by Chernoff's bound
            return Bracket(0, enough)
        if not discounted > _SMALLEST:
            return None
        # Errors are relative to Chernoff's bound, which is least where the discounted paths take
        # one horizon. Their pace is about linear in the discount, and is so for a gamma time.
        times = resolvent.visits * resolvent.chances
        pace = float(horizon) * discounted / times.sum()
        if pace > _ON_TIME or discount == _MOST_DISCOUNT or pace <= slower:
            break
        step = (1 - pace) * (discount - lower) / (pace - slower)
        lower, slower, discount = discount, pace, min(discount + step, _MOST_DISCOUNT)

    # Each is at least the discounted chance of a path that passes the state, and then overflows.
    through = times * (1 + resolvent.discount)
    slight = 10.0 ** -(digits + _SPARE_DIGITS)
    matters = through > slight * discounted / chain.size
    kept = np.flatnonzero(matters)
    while len(kept) < resolvent.size:  # some may have mattered only by way of those left out
        resolvent = Resolvent(chain, resolvent.discount, kept)
        kept = kept[(resolvent.visits > 0) & (resolvent.chances > 0)]
    tolerance = max(slight * 1e3, pairs.ROUNDING)
    least_error = growth * (through[~matters].sum() + tolerance * discounted)

    first = resolvent.times(resolvent.overflows, tolerance)
    process = Arnoldi(resolvent, first, room, tolerance)
    bound = ErrorBound(resolvent, float(horizon), depth=-math.log(slight))
    value = growth * discounted / 10  # about right where overflows come at a low, steady rate
    while not process.is_spent:
        progress(f"solving {resolvent.size:,} states", None)
        before = process.steps
        process.advance_to(before + max(4, before // 8))
        if before < _USUAL_STEPS <= process.steps:
            bound.try_second_path(_USUAL_STEPS, tolerance)
        error = bound.of(process) + least_error
        if 3 * error * 10**digits < value:
            value = _value(process, horizon, digits)
            if (bracket := Bracket(value - error, value + error)).is_within(digits):
                return bracket
            if 0 < bracket.high < enough:
                return Bracket(0, enough)
            if 3 * least_error * 10**digits > bracket.high:
                return None
            value = bracket.high
    return None


def _value(process: Arnoldi, horizon: Exact, digits: int) -> mpfr:
    """The small copy is A = c - H^-1, and b is H^-1 times the first vector.

    The integral of exp(t A) b is the last column of one exponential with a further row of zeros.
    """
    size = process.steps
    least_bits = bits_for(digits + _SPARE_DIGITS) + 2 * int(horizon).bit_length() + 32
    for bits in (least_bits, 2 * least_bits, 4 * least_bits):
        with flint_precision(bits):
            matrix, norm = process.exactly()
            inverse = (matrix.inv(nonstop=True).mid() * -to_ball(horizon)).tolist()
            for k, row in enumerate(inverse):
                row.append(-row[0])
                row[k] += to_ball(horizon) * process.resolvent.discount
            after = flint.arb_mat([*inverse, [0] * (size + 1)]).exp()
            shares = [after[k, size] for k in range(size)]
            if all(share.rad() * 10 ** (digits + _SPARE_DIGITS) < 1 for share in shares):
                factors = pairs.pairs_of(from_ball(share * norm) for share in shares)
                break
    else:
        raise Stalled
    rows, weights = process.resolvent.start
    basis = np.ascontiguousarray(process.basis[:, :, rows])
    chances = np.zeros((2, len(rows)))
    for part in factors.T:
        pairs.add_multiples(chances, np.ascontiguousarray(part), basis)
    return mpfr(weights @ pairs.joined(*chances))
