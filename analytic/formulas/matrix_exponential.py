"""The solution of a linear system of differential equations, which stays as it is in a formula."""

import sympy
from sympy.matrices.expressions import MatrixExpr

from ..decimals import context

_GUARD_DIGITS = 30


class MatrixExponential(MatrixExpr):
    """exp(time * matrix) * start. Its arguments are the matrix, the time and the start.

    SymPy's own exp would look for the eigenvalues of the matrix at every substitution.
    """

    @property
    def shape(self) -> tuple[int, int]:
        return self.args[2].shape

    def value(self, digits: int) -> MatrixExpr:
        """In floating point, once no symbol is left."""
        if self.free_symbols:
            return self
        matrix, time, start = self.args
        mp = context(digits + _GUARD_DIGITS)

        def numbers(exact: sympy.MatrixBase) -> list[list[str]]:
            return [[str(x) for x in row] for row in exact.evalf(mp.dps).tolist()]

        solution = mp.expm(mp.matrix(numbers(time * matrix))) * mp.matrix(numbers(start))
        return sympy.ImmutableMatrix([sympy.Float(str(x), digits) for x in solution])
