"""Arnoldi's process for a resolvent R: an orthonormal basis V with R V = V H + h v e', in pairs.

The inner products are taken in doubles. That leaves the basis orthonormal only to their accuracy,
but the relation itself holds to that of the pairs, and the value rests on nothing else.
"""

import flint
import numpy as np

from ...linear.pairs import HIGH, add_multiples
from .resolvent import Resolvent

_PASSES = 2  # of Gram and Schmidt; one leaves too much of a vector that nearly cancels
_EXHAUSTED = 1e-26  # what is left of a new vector that is nothing but rounding


class Arnoldi:
    """The basis begins with `first`, and has room for `most` steps."""

    def __init__(
        self, resolvent: Resolvent, first: np.ndarray, most: int, tolerance: float
    ) -> None:
        self.resolvent = resolvent
        self.most = min(most, resolvent.size)
        self.steps = 0
        self._tolerance = tolerance
        self._basis = np.zeros((self.most + 1, 2, resolvent.size))  # takes memory as it fills
        self._shares = np.zeros((_PASSES, self.most, self.most))  # their sum is H's upper triangle
        self._factors = np.empty(self.most + 1)  # that gave each vector the norm 1
        self._add(first)

    @property
    def is_spent(self) -> bool:
        return self.steps >= self.most

    @property
    def basis(self) -> np.ndarray:
        return self._basis[: self.steps]

    @property
    def next(self) -> np.ndarray:
        """The vector v, in doubles."""
        return self._basis[self.steps, HIGH]

    @property
    def norms(self) -> np.ndarray:
        """That of `first`, then H's subdiagonal, and last h."""
        return 1 / self._factors[: self.steps + 1]

    @property
    def hessenberg(self) -> np.ndarray:
        """H, in doubles."""
        upper = self._shares[:, : self.steps, : self.steps].sum(axis=0)
        return upper + np.diag(self.norms[1:-1], -1)

    def exactly(self) -> tuple[flint.arb_mat, flint.arb]:
        """H and the norm of `first`, at FLINT's precision."""
        first, second = (
            flint.arb_mat(x[: self.steps, : self.steps].tolist()) for x in self._shares
        )
        matrix = first + second
        norm, *below = (1 / flint.arb(factor) for factor in self._factors[: self.steps].tolist())
        for k, entry in enumerate(below):
            matrix[k + 1, k] = entry
        return matrix, norm

    def advance_to(self, steps: int) -> None:
        resolvent = self.resolvent
        while self.steps < min(steps, self.most):
            vector = resolvent.times(self._basis[self.steps], self._tolerance)
            whole = resolvent.norm(vector[HIGH])
            self.steps += 1
            for shares in self._shares[:, : self.steps, self.steps - 1]:
                weighted = resolvent.scales * (resolvent.scales * vector[HIGH])
                shares[:] = np.einsum("ks,s->k", self.basis[:, HIGH], weighted)
                add_multiples(vector, -shares, self.basis)
            if self._add(vector) < _EXHAUSTED * whole:
                self.most = self.steps

    def _add(self, vector: np.ndarray) -> float:
        norm = max(self.resolvent.norm(vector[HIGH]), 1e-300)
        self._factors[self.steps] = 1 / norm
        add_multiples(self._basis[self.steps], self._factors[self.steps :][:1], vector[None])
        return norm
