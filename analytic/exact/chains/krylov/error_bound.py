"""A bound on what the Krylov space neglects, from the Laplace transform of the error.

Here the horizon is the unit of time, A is the generator, g the discount, and a the start's law. For
each s, the basis gives a solution of (s - A) x = b that is off by a known number r(s) times one
vector v. So the transform of the answer is off by

    r(s) (a v + (g - s) a (s - A)^-1 v) / s.

The error is the integral of exp(s) / (2 pi i) times that, along any path around the spectrum. A
mode that swings for long is thus never overlooked, as it is if successive values merely agree.

One such path is a circle just outside Gershgorin's disc, where the resolvent has a plain bound.
Far beyond the time to mix, a second one bends left, to where exp(s) is negligible. That spares the
Krylov space the many modes of a long queue that fills at a steady pace.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...linear.sparse import Stalled
from .arnoldi import Arnoldi
from .resolvent import Resolvent, factors_of

_CLEARANCE = 2.0  # between the circle and the disc; a wider one raises exp(s)
_GROWTH = 1.03  # of the height, from each piece of a path to the next
_BEND = 10.0  # the height at which the second path bends left


class _Pieces(NamedTuple):
    """Straight pieces of a path in the upper half plane, by their ends."""

    begins: np.ndarray
    ends: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray) -> "_Pieces":
        return cls(points[:-1], points[1:])

    def log_distances(self, points: np.ndarray) -> np.ndarray:
        """For each piece, the sum of the logarithms of its least distances from these points."""
        offsets, spans = points[:, None] - self.begins, self.ends - self.begins
        nearest = np.real(offsets / spans).clip(0, 1) * spans
        return np.log(np.abs(offsets - nearest)).sum(axis=0)

    def log_reaches(self, points: np.ndarray) -> np.ndarray:
        """The same for the greatest distances."""
        return np.log(np.maximum(*(np.abs(points[:, None] - end) for end in self))).sum(axis=0)


class _Model:
    """What Arnoldi's process knows of A. `rates` are the eigenvalues of its small copy."""

    def __init__(self, process: Arnoldi, horizon: float) -> None:
        self.discount = np.array([process.resolvent.discount * horizon])
        self._matrix = process.hessenberg / horizon
        self._inverses = np.linalg.eigvals(self._matrix)
        self.rates = self.discount - 1 / self._inverses
        self._log_size = np.log(process.norms).sum() - process.steps * math.log(horizon)

    def _log_determinants(self, path: _Pieces) -> np.ndarray:
        """Lower bounds on those of I + (s - g) H."""
        return np.log(np.abs(self._inverses)).sum() + path.log_distances(self.rates)

    def residuals(self, path: _Pieces) -> np.ndarray:
        """Bounds on |r(s)|, for each piece."""
        log_powers = len(self.rates) * path.log_reaches(self.discount)
        return np.exp(self._log_size + log_powers - self._log_determinants(path))

    def returns(self, path: _Pieces) -> np.ndarray:
        """Bounds on the first entry of the small copy's resolvent, by Cramer's rule."""
        rest = np.linalg.eigvals(self._matrix[1:, 1:])
        log_minors = np.log(np.abs(rest)).sum() + path.log_reaches(self.discount - 1 / rest)
        ratios = np.exp(log_minors - self._log_determinants(path))
        return (1 + ratios) / np.exp(path.log_distances(self.discount))

    def error_along(self, path: _Pieces, at_start: float, resolved: np.ndarray | float) -> float:
        """With its mirror image. The arguments bound |a v| and |a (s - A)^-1 v|."""
        sizes = at_start + np.exp(path.log_reaches(self.discount)) * resolved
        log_weights = np.maximum(np.real(path.begins), np.real(path.ends)) - path.log_distances(
            np.zeros(1)
        )
        terms = np.exp(log_weights) * np.abs(path.ends - path.begins) * self.residuals(path) * sizes
        return float(terms[log_weights > -700].sum()) / math.pi


class ErrorBound:
    """For a horizon of so many steps. The second path runs up where exp(s) is exp(-depth)."""

    def __init__(self, resolvent: Resolvent, horizon: float, depth: float) -> None:
        self._resolvent = resolvent
        self._horizon = horizon
        self._depth = depth
        self._start_size = math.hypot(*(resolvent.start_law / resolvent.scales).tolist())
        self._beside: _BesideAnchor | None = None

    @cached_property
    def _circle(self) -> np.ndarray:
        """Points on its upper half, from the right."""
        right = self._resolvent.discount * self._horizon + _CLEARANCE
        radius = self._horizon + right
        count = int(math.log(math.pi * radius) / math.log(_GROWTH)) + 2
        angles = np.append(0, np.geomspace(1 / radius, math.pi, count))
        return right - 2 * radius * np.sin(angles / 2) ** 2 + 1j * radius * np.sin(angles)

    @np.errstate(all="ignore")
    def of(self, process: Arnoldi) -> float:
        """It may be infinite, or no number."""
        model = _Model(process, self._horizon)
        if not np.real(model.rates).max() < np.real(self._circle[0]):  # as rounding may bring about
            return math.inf

        def along_circle(points: np.ndarray) -> float:
            size = self._start_size
            return model.error_along(_Pieces.through(points), size, size / _CLEARANCE)

        error = along_circle(self._circle)
        if (beside := self._beside) and beside.clears(model.rates):
            bent = model.error_along(beside.path, self._start_size, beside.resolved(process.next))
            rest = self._circle[: beside.first + 1], self._circle[beside.last :]
            error = min(error, bent + sum(map(along_circle, rest)))
        return error

    def try_second_path(self, most: int, tolerance: float) -> None:
        """It costs one more factorisation, and at `most` so many steps."""
        first = int(np.argmax(np.imag(self._circle) >= _BEND))
        last = int(np.argmax(np.real(self._circle) < -self._depth)) - 1
        if 0 < first < last and self._resolvent.size > 1:
            beside = _BesideAnchor(self._resolvent, self._horizon, self._circle, first, last)
            self._beside = beside if beside.finds_no_mode(most, tolerance) else None


class _BesideAnchor:
    """The resolvent along the path that leaves the circle at one point, and rejoins it at another.

    Split each run at its first visit to an anchor z, the likeliest state. If that visit comes soon
    enough, the transforms up to it are bounded by their values at the path's real part. What is
    left is the entry G(s) of the resolvent from z to z. A rough solution x of (s - A) x = e_z
    bounds it: |G| <= |x_z| / (1 - leak), where the leak is the residual times a cycle's visits.
    """

    def __init__(
        self, resolvent: Resolvent, horizon: float, circle: np.ndarray, first: int, last: int
    ) -> None:
        self.first, self.last = first, last
        self._resolvent, self._horizon = resolvent, horizon
        self._arc = circle[first : last + 1]
        self._corner = complex(circle[last].real, circle[first].imag)
        across = np.linspace(circle[first], self._corner, 50)
        self.path = _Pieces.through(
            np.append(across, self._corner.real + 1j * np.imag(self._arc)[1:])
        )
        self._anchor = int((resolvent.visits * resolvent.chances).argmax())

    def clears(self, rates: np.ndarray) -> bool:
        """Whether the path has them all on its inner side."""
        corner = self._corner
        return bool(((np.real(rates) < corner.real) | (np.abs(np.imag(rates)) < corner.imag)).all())

    @np.errstate(all="ignore")
    def finds_no_mode(self, most: int, tolerance: float) -> bool:
        """Whether the leak is below 1/2 between the path and the circle. Their edges tell."""
        if not self._is_anchor_soon_reached():
            return False
        unit = np.zeros((2, self._resolvent.size))
        unit[0, self._anchor] = 1
        process = Arnoldi(self._resolvent, unit, most, tolerance)
        while not process.is_spent:
            process.advance_to(process.steps + 4)
            model = _Model(process, self._horizon)
            edges = (self.path, _Pieces.through(self._arc))
            largest = np.concatenate([model.residuals(edge) for edge in edges]).max()
            if self.clears(model.rates) and largest * (self._cycle @ np.abs(process.next)) < 1 / 2:
                self._returns = 2 * model.returns(self.path)
                return True
        return False

    def _is_anchor_soon_reached(self) -> bool:
        """If so, find the visits on the way there, each with the weight exp(depth * time)."""
        generator, law, anchor = self._resolvent.generator, self._resolvent.start_law, self._anchor
        others = np.flatnonzero(np.arange(len(law)) != anchor)
        try:
            factors = factors_of(generator[others][:, others], self._corner.real / self._horizon)
        except Stalled:
            return False
        if (pivots := factors.pivots()) is None or not pivots.min() > 0:
            return False
        self._cycle = np.insert(factors.solve(generator[[anchor]].toarray()[0, others]), anchor, 1)
        self._lead_in = np.insert(factors.solve(law[others]), anchor, 0)
        self._arrival = law[anchor] + (self._lead_in @ generator)[anchor]
        return True

    def resolved(self, vector: np.ndarray) -> np.ndarray:
        """For each piece, a bound on |a (s - A)^-1 vector|."""
        sizes = np.abs(vector)
        later = self._arrival * self._returns * (self._cycle @ sizes)
        return self._lead_in @ sizes / self._horizon + later
