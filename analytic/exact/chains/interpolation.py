"""The overflow probability as a rational function of one symbol, by evaluation and interpolation.

With polynomial rates, the product of an elimination's pivots is a polynomial, and so is the
probability times that. By the matrix-tree theorem each is a sum of products that take one rate from
each state, which bounds its degree and its coefficients. So one elimination, at enough points
modulo enough primes at once, determines both. Nothing is guessed: the result is exact.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import count

import flint
import numpy as np
import sympy

from ...aliases import Exact
from ..linear.elimination import eliminate, narrow_order
from ..linear.state_space import Payoff, StateSpace

_PRIME_BITS = 31  # so that a product of two residues fits in 64 bits


class _Residues:
    """A row for each prime, with a column for each point."""

    def __init__(self, values: np.ndarray, primes: np.ndarray) -> None:
        self.values, self.primes = values, primes

    def __add__(self, other: "_Residues") -> "_Residues":
        total = self.values + other.values
        return _Residues(np.minimum(total, total - self.primes), self.primes)  # unsigned, it wraps

    def __mul__(self, other: "_Residues") -> "_Residues":
        return _Residues(self.values * other.values % self.primes, self.primes)

    def __truediv__(self, other: "_Residues") -> "_Residues":
        return self * other.inverse

    @cached_property
    def inverse(self) -> "_Residues":
        """By Fermat's little theorem."""
        if not self.values.all():
            raise ZeroDivisionError
        result, square = np.ones_like(self.values), self
        for bit in range(_PRIME_BITS):
            is_set = (self.primes - np.uint64(2)) >> np.uint64(bit) & np.uint64(1)
            result = np.where(is_set, result * square.values % self.primes, result)
            square *= square
        return _Residues(result, self.primes)


def interpolated(
    space: StateSpace, rates: Mapping[Exact, flint.fmpz_poly], start: int, step: Callable[[], None]
) -> tuple[flint.fmpz_poly, flint.fmpz_poly]:
    """The numerator and the denominator. `rates` has the space's own, times one common factor."""

    def by_state(measure: Callable[[flint.fmpz_poly], int]) -> np.ndarray:
        is_move = np.arange(space.size) != space.successors.T
        return is_move * np.array([x.array(lambda y: measure(rates[y])) for x in space.rates])

    degree = int(by_state(lambda x: max(x.degree(), 0)).max(axis=0).sum())
    largest = math.prod(by_state(lambda x: int(sum(map(abs, x.coeffs())))).sum(axis=0))
    primes = [sympy.prevprime(2**_PRIME_BITS)]
    while math.prod(primes) <= 2 * largest:
        primes.append(sympy.prevprime(primes[-1]))
    for attempt in count():  # a pivot is 0 at about one point in ten million
        first = np.random.default_rng(attempt).integers(2 ** (_PRIME_BITS - 1))
        points = list(range(first, first + degree + 1))
        try:
            found = _evaluated(space, rates, start, primes, points, step)
        except ZeroDivisionError:
            continue
        return _polynomials(found, primes, points)
    raise AssertionError


def _evaluated(
    space: StateSpace,
    rates: Mapping[Exact, flint.fmpz_poly],
    start: int,
    primes: list[int],
    points: list[int],
    step: Callable[[], None],
) -> np.ndarray:
    """The numerator and the denominator, by prime and point."""
    moduli = np.array(primes, np.uint64)[:, None]

    def residues(values: list[int]) -> _Residues:
        return _Residues(np.array([[x % p for x in values] for p in primes], np.uint64), moduli)

    known = {rate: residues([int(x(point)) for point in points]) for rate, x in rates.items()}
    determinant = one = residues([1] * len(points))

    def note(pivot: _Residues) -> None:
        nonlocal determinant
        determinant *= pivot
        step()

    order = narrow_order(space)[0].tolist()
    value = eliminate(space, known.__getitem__, Payoff(overflow=1), {start: one}, order, note)
    return np.stack([(value * determinant).values, determinant.values], axis=-1)


def _polynomials(
    values: np.ndarray, primes: list[int], points: list[int]
) -> tuple[flint.fmpz_poly, flint.fmpz_poly]:
    """Interpolated modulo each prime, and joined by the Chinese remainder theorem."""
    size, modulus = len(points), math.prod(primes)
    total = np.zeros((size, 2), object)
    for prime, own in zip(primes, values):
        powers = np.ones((size, size), np.uint64)
        for k in range(1, size):
            powers[:, k] = powers[:, k - 1] * np.array(points, np.uint64) % np.uint64(prime)
        matrix, right = (flint.nmod_mat(x.tolist(), prime) for x in (powers, own))
        solved = np.array(list(map(int, matrix.solve(right).entries())), object).reshape(size, 2)
        total += solved * (modulus // prime * pow(modulus // prime, -1, prime))
    top, bottom = ((total + modulus // 2) % modulus - modulus // 2).T.tolist()
    return flint.fmpz_poly(top), flint.fmpz_poly(bottom)
