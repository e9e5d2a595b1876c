"""The matrix exponential to any precision, by FLINT's ball arithmetic."""

from collections.abc import Iterable

import flint
import mpmath
import sympy

from ..aliases import Precise
from ..precision import flint_precision


def propagate(
    matrix: sympy.MatrixBase,
    time: sympy.Rational | Precise,
    vector: Iterable[sympy.Rational | int],
    private: mpmath.MPContext,
) -> list[Precise]:
    """exp(time * matrix) times a vector, in the mpmath context `private`.

    The entries are rational. `time` may also be a number of that context.
    """

    def exact(value: sympy.Rational) -> flint.fmpq:
        return flint.fmpq(int(value.p), int(value.q))

    rates = flint.fmpq_mat(matrix.rows, matrix.cols, [exact(entry) for entry in matrix])
    column = flint.fmpq_mat(matrix.rows, 1, [exact(sympy.S(entry)) for entry in vector])
    bits = private.prec + 64
    while True:
        with flint_precision(bits):
            span = flint.arb(time) if hasattr(time, "_mpf_") else flint.arb(exact(time))
            balls = ((flint.arb_mat(rates) * span).exp() * flint.arb_mat(column)).entries()
            largest = max(ball.abs_upper() for ball in balls)
            if all(ball.rad() * 2**private.prec <= largest for ball in balls):
                return [private.ldexp(*map(int, ball.mid().man_exp())) for ball in balls]
        bits *= 2
