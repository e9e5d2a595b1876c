"""The eigenvectors, the constant and the rate matrix of a small half strip, in its roots.

A passage to the rung below is known from the roots of det A(z) in the unit disc, with their
eigenvectors: G has those eigenvalues, and besides only 0. There are as many as the matrix of the
downward moves has rank. One is 1, unless the run can stop far out. Where at most one other is left,
it is real, and everything is a rational function of that root eta and of the decay's root z.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from ...chain.strip import STOP
from ...formulas import factoring
from ...formulas.evaluation import is_undefined
from ...formulas.naming import expanded
from ...formulas.solved import HalfStrip
from ...formulas.statements import SHORT
from ..draft import Draft
from .equation import Equation, generator
from .written import WrittenStrip

_LONGEST = SHORT**2  # operations, in a formula that is worth printing
_AGREEMENT = 1e-8  # with the solution in doubles


class Mode(NamedTuple):
    """A root with its right and left eigenvectors, by phase. Their first entries are 1."""

    root: sympy.Expr
    right: list[sympy.Expr]
    left: list[sympy.Expr]


class ClosedForms:
    """Each result is None if it is not known or too long. Results are in symbols, whose `meanings`
    are in the roots `z` and `eta`, and whose `values` are those at the strip's point."""

    def __init__(self, draft: Draft, written: WrittenStrip, equation: Equation | None) -> None:
        self.draft, self.written, self.equation = draft, written, equation
        self.blocks = blocks = written.blocks
        self.z, self.eta = draft.symbol("z_star"), draft.symbol("eta")
        self.meanings: dict[sympy.Symbol, sympy.Expr] = {}
        self.values = {**written.point, self.z: sympy.Float(written.decay.root)}
        is_rational = all(map(factoring.is_rational, blocks.rates))
        self.has_vectors = bool(equation) and is_rational and len(written.strip.classes) == 1

    def _checked(self, form: sympy.Expr | None, value: float) -> sympy.Expr | None:
        """A form may divide by something that is 0 at these parameters."""
        if form is None or sympy.count_ops(form) > _LONGEST:
            return None
        own = form.xreplace(self.values)
        return form if own.is_real and abs(own - value) <= _AGREEMENT * abs(value) else None

    def _null_vector(self, matrix: sympy.MatrixBase) -> list[sympy.Expr] | None:
        """One equation follows from the others. Leave out whichever gives the shortest result."""
        found = []
        for skipped in range(matrix.rows):
            rows = [row for row in range(matrix.rows) if row != skipped]
            solved = factoring.solve(matrix[rows, 1:], -matrix[rows, 0])
            if solved is not None and not is_undefined(solved.xreplace(self.values)):
                found.append([sympy.S.One, *map(self.draft.tidy, solved)])
        return min(found, key=sympy.count_ops, default=None)

    def _vector(self, name: str, matrix: sympy.MatrixBase) -> list[sympy.Expr] | None:
        if (entries := self._null_vector(matrix) if matrix.rows > 1 else [sympy.S.One]) is None:
            return None
        return [self._named(f"{name}_{phase + 1}", x) for phase, x in enumerate(entries)]

    def _named(self, name: str, value: sympy.Expr) -> sympy.Expr:
        if value.is_Atom:
            return value
        symbol = self.draft.symbol(name)
        self.meanings[symbol] = self.draft.tidy(value)
        self.values[symbol] = value.xreplace(self.values)
        return symbol

    def in_roots(self, form: sympy.Expr) -> sympy.Expr:
        """A share is in the entries of eigenvectors, and those are in the roots."""
        return expanded(expanded(form, self.meanings), self.meanings)

    def _mode(self, root: sympy.Expr, right: str, left: str) -> Mode | None:
        matrix = generator(self.blocks, root)
        vectors = self._vector(right, matrix), self._vector(left, matrix.T)
        return Mode(root, vectors[0], vectors[1]) if vectors[0] and vectors[1] else None

    @cached_property
    def outer(self) -> Mode | None:
        return self._mode(self.z, "v", "w") if self.has_vectors else None

    def factors(self) -> list[sympy.Expr] | None:
        """The eigenvector v, in z."""
        entries = [self.meanings.get(x, x) for x in self.outer.right] if self.outer else []
        return self._all_checked(entries, self.written.numbers.factors)

    @cached_property
    def _arrays(self) -> HalfStrip:
        """For its matrices alone."""
        return self.blocks.solver()

    def _matrix(self, name: str) -> sympy.Matrix:
        return sympy.Matrix(getattr(self._arrays, name))

    @cached_property
    def _inner(self) -> tuple[sympy.Matrix, sympy.Matrix, list[Mode]] | None:
        """The downward moves as a product P Q of full rank, and the modes in the unit disc."""
        blocks = self.blocks
        has_resets = any(destination != STOP for _, destination, _, _ in blocks.leaving)
        if not self.outer or has_resets or max(blocks.phases * blocks.height, blocks.lows) > SHORT:
            return None
        down = self._matrix("down")
        reduced, pivots = DomainMatrix.from_Matrix(down).to_field().rref()
        modes = [] if blocks.leaving else [self._mode(sympy.S.One, "v_one", "q")]
        if len(pivots) == len(modes) + 1 and blocks.height == 1:
            self.values[self.eta] = sympy.Float(self.written.numbers.inner_root)
            modes.append(self._mode(self.eta, "v_eta", "w_eta"))
        if not pivots or len(pivots) != len(known := [mode for mode in modes if mode]):
            return None
        return down[:, list(pivots)], reduced.to_Matrix()[: len(pivots), :], known

    def _column(self, mode: Mode) -> sympy.Matrix:
        return sympy.Matrix(
            [mode.root**k * x for k in range(self.blocks.height) for x in mode.right]
        )

    def _row(self, mode: Mode) -> sympy.Matrix:
        return sympy.Matrix(
            [x / mode.root**k for k in range(self.blocks.height) for x in mode.left]
        ).T

    def _powers(self, modes: list[Mode]) -> sympy.Matrix:
        return sympy.diag(*(mode.root**self.blocks.height for mode in modes))

    @cached_property
    def _descent(self) -> sympy.Matrix | None:
        """G."""
        if self._inner is None:
            return None
        _, entry, modes = self._inner
        vectors = sympy.Matrix.hstack(*map(self._column, modes))
        shares = factoring.solve(entry * vectors, entry)
        return None if shares is None else vectors * self._powers(modes) * shares

    def _staying(self, rates: sympy.Matrix, *others: str) -> sympy.Matrix:
        """Minus a generator, from the `rates` within a set and the matrices of all its moves."""
        totals = sympy.Matrix.hstack(*map(self._matrix, others))
        return sympy.diag(*(sum(totals.row(k)) for k in range(totals.rows))) - rates

    @cached_property
    def _among_lows(self) -> sympy.Matrix | None:
        """Minus the generator of the chain while it is watched in the low states alone."""
        if self._descent is None:
            return None
        rates = self._matrix("near") + self._matrix("entering") * self._descent * self._matrix(
            "landing"
        )
        return self._staying(rates[:, :-1], "near", "entering")

    def _parts(self, name: str, shares: sympy.Matrix) -> sympy.Matrix:
        """The shares of the inner modes in an outer one. If there are two, they get names."""
        if len(shares) == 1:
            return shares
        return sympy.Matrix([self._named(f"{name}_{k + 1}", x) for k, x in enumerate(shares)])

    def start(self) -> sympy.Expr | None:
        """The harmonic function at the start. Far out it is the outer mode, less inner ones."""
        if not (self.outer and self._inner and self._among_lows):
            return None
        _, entry, modes = self._inner
        vectors, tilt = sympy.Matrix.hstack(*map(self._column, modes)), self._column(self.outer)
        shares = factoring.solve(entry * vectors, entry * tilt)
        entries = factoring.solve(self._among_lows, self._matrix("entering"))
        if not (shares and entries):
            return None
        height = self.blocks.height
        escape = self.z**height * tilt - vectors * self._powers(modes) * self._parts("a", shares)
        total = sympy.Add(*(self.draft.tidy(x) * y for x, y in zip(entries.row(0), escape)))
        form = self._shortest(sympy.factor_terms(total) * self.z ** (self.blocks.bottom - height))
        return self._checked(form, float(self.written.numbers.start))

    def overshoot(self) -> sympy.Expr | None:
        """The flux of two solutions across a cut is the same at every level. One is the chance to
        reach the level N. The other is the invariant measure that is 0 there."""
        if not (self.outer and self._inner):
            return None
        exits, _, modes = self._inner
        vectors = sympy.Matrix.vstack(*map(self._row, modes))
        left, right = self._row(self.outer), self._column(self.outer)
        if (shares := factoring.solve((vectors * exits).T, (left * exits).T)) is None:
            return None
        growth, up = self.z**self.blocks.height, self._matrix("up")
        measure = growth * left - self._parts("b", shares).T * self._powers(modes) * vectors
        top = sympy.Add(*(x * sum(up.row(k)) for k, x in enumerate(measure)))
        rising, falling = (
            self.draft.tidy((left * x * right)[0]) for x in (up, self._matrix("down"))
        )
        form = self._shortest(top / (growth * rising - falling / growth))
        return self._checked(form, float(self.written.numbers.overshoot))

    @cached_property
    def _rung_times(self) -> sympy.Matrix | None:
        if self._descent is None:
            return None
        rates = self._matrix("inner") + self._matrix("up") * self._descent
        staying = self._staying(rates, "down", "inner", "up")
        return factoring.solve(staying, sympy.eye(staying.rows))

    def _all_checked(self, forms: list[sympy.Expr], values: np.ndarray) -> list[sympy.Expr] | None:
        is_right = all(self._checked(*pair) is not None for pair in zip(forms, values.flat))
        return forms if forms and is_right and sympy.count_ops(forms) <= _LONGEST else None

    def rate_matrix(self) -> list[sympy.Expr] | None:
        """The entries of R, row by row."""
        if self._rung_times is None:
            return None
        forms = self._matrix("up") * self._rung_times
        return self._all_checked([*map(self._shortest, forms)], self.written.numbers.rate_matrix)

    def first_rung(self) -> list[sympy.Expr] | None:
        if not (self._rung_times and self._among_lows):
            return None
        lows = self._null_vector(self._among_lows.T) if self.blocks.lows > 1 else [sympy.S.One]
        complement = sympy.eye(self._rung_times.rows) - self._matrix("up") * self._rung_times
        beyond = factoring.solve(complement, sympy.ones(complement.rows, 1))
        if not (lows and beyond):
            return None
        first = sympy.Matrix([lows]) * self._matrix("entering") * self._rung_times
        forms = first / (sum(lows) + (first * beyond)[0])
        return self._all_checked([*map(self._shortest, forms)], self.written.numbers.first_rung)

    def _shortest(self, form: sympy.Expr) -> sympy.Expr:
        """As it is; factored; in z alone; or as a polynomial in z of the least degree."""
        named = self.draft.tidy(form)
        forms = [form, named]
        if self.equation and not self.in_roots(form).has(self.eta):
            forms.append(in_roots := self.draft.tidy(self.in_roots(named)))
            factor = self.equation.factor_at(self.written, self.written.decay.root)
            modulus = factor.as_expr().xreplace({factor.gen: self.z})
            if (remainder := factoring.remainder(in_roots, modulus, self.z)) is not None:
                forms.append(self.draft.tidy(remainder))
        return min(reversed(forms), key=sympy.count_ops)
