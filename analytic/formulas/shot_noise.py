"""The transform of a fluid network without regimes, and its twist. Boxma et al. (2017), Section 3.

    log M(theta) = arrival * integral of (beta(exp(-R u) theta) - 1) du + start' exp(-R t) theta,

where u is the age of a shot, and beta is `shot_mgf`. Input adds its `exponent` to the integrand.
The twist is the theta >= 0 that maximises theta' level - log M(theta), and the maximum is the decay
rate (7).

`derive` states and differentiates log M in SymPy. `ShotNoise` evaluates it by quadrature, which
needs no closed form of exp(-R u) and takes milliseconds. The tests hold it against the former.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from numpy.polynomial import legendre, polynomial
from scipy.linalg import expm

from ..aliases import Number
from ..errors import NotApplicable, TooLarge
from ..models.inputs import GammaProcess
from ..models.laws import JobLaw
from ..problems.fluid_problem import FluidProblem
from .rule import lambdified

PANEL_DIGITS = 9  # that eight nodes get right on each panel
RUNS_PER_VARIANCE = sympy.Rational(196, 10) ** 2  # (1.96/0.1)**2: the paper's 10% at 95%
_FINE_RULE = legendre.leggauss(16)
_ROUGH_RULE = legendre.leggauss(8)
_MOST_PANELS = 20_000
_MOST_SHARES = 2e6  # panels times entries of the flow matrix
_MOST_NEWTON_STEPS = 500
_SERIES_REACH = 0.02  # of the law's own scale
_SERIES_TERMS = math.ceil(math.log(1e-20, _SERIES_REACH))  # so the remainder is below 1e-20


def shot_mgf(jobs: Sequence[JobLaw | None], twists: Sequence[sympy.Expr]) -> sympy.Expr:
    """beta(s) = E exp(s' B), for the independent jobs B that one shot brings to the nodes."""
    return sympy.Mul(*(job.mgf(s) for job, s in zip(jobs, twists) if job and s != 0))


def input_exponent(
    inputs: Sequence[GammaProcess | None], twists: Sequence[sympy.Expr]
) -> sympy.Expr:
    """log E exp(s' I), for the independent inputs I in a unit of time."""
    return sympy.Add(*(one.exponent(s) for one, s in zip(inputs, twists) if one))


def bahadur_rao(theta: Sequence[Number], tau: Number, decay: Number, scale: Number) -> sympy.Expr:
    """Section 3.3, for the positive entries of theta; tau is the determinant of their Hessian."""
    spread = (2 * sympy.pi * scale) ** sympy.Rational(len(theta), 2) * sympy.sqrt(tau)
    return sympy.exp(-scale * decay) / (sympy.Mul(*theta) * spread)


def runs_constant(theta: Sequence[Number], tau: Number) -> sympy.Expr:
    """The alpha of (5) and (9), for a 95% interval whose half-width is 10% of the estimate."""
    half = (sympy.pi / 2) ** sympy.Rational(len(theta), 2)
    return RUNS_PER_VARIANCE * sympy.Mul(*theta) * half * sympy.sqrt(tau)


class Transform:
    """A law's moment generating function, or an input's exponent, and its first two derivatives.

    They are lambdified for arrays. `mean` is that of a job, or the size of a large jump.
    """

    def __init__(self, law: JobLaw | GammaProcess) -> None:
        s = sympy.Dummy("s")
        mgf = sympy.S(law.mgf(s) if isinstance(law, JobLaw) else law.exponent(s))
        self._functions = [lambdified([s], mgf.diff(s, k), ["scipy", "numpy"]) for k in range(3)]
        self.limit = float(law.limit())
        self.mean = float(law.moment(1)) if isinstance(law, JobLaw) else 1 / self.limit
        # A form such as (exp(s) - 1)/s cancels near 0, where the series takes over.
        self._series = None
        if isinstance(law, JobLaw) and mgf.subs(s, 0) != 1:
            self._series = np.array(
                [float(law.moment(k)) / math.factorial(k) for k in range(_SERIES_TERMS)]
            )

    def __call__(self, s: np.ndarray, order: int = 0) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self._functions[order](s)
            if self._series is not None:
                near = polynomial.polyval(s, polynomial.polyder(self._series, order))
                reach = _SERIES_REACH * min(1 / self.mean, self.limit)
                values = np.where(abs(s) < reach, near, values)
        return np.where(np.real(s) < self.limit, values, np.inf)


transform = lru_cache(maxsize=256)(Transform)


@dataclass(frozen=True)
class Twist:
    """The solution of (7) under theta >= 0, with an entry for each watched node."""

    theta: np.ndarray
    decay: float
    hessian: np.ndarray
    arrivals: float  # the mean shots under the twist, and the inputs' log M; per unit of scale
    solved: bool

    @property
    def active(self) -> np.ndarray:
        return np.flatnonzero(self.theta > 0)

    @property
    def tau(self) -> float:
        return float(np.linalg.det(self.hessian[np.ix_(self.active, self.active)]))


class ShotNoise:
    """log M by Gauss-Legendre quadrature over the shots' ages, on adaptively halved panels.

    M is the transform of the watched contents at the event's time, or at an earlier `moment`.
    """

    def __init__(self, problem: FluidProblem, moment: float | None = None) -> None:
        if problem.is_modulated:
            raise NotApplicable("it needs a network without regimes")
        self.problem = problem
        (regime,) = problem.regimes
        jobs = regime.jobs if regime.arrival else [None] * len(regime.jobs)
        self.sources = [i for i, pair in enumerate(zip(jobs, regime.input)) if any(pair)]
        self.jobs, self.inputs = (
            {k: transform(laws[i]) for k, i in enumerate(self.sources) if laws[i]}
            for laws in (jobs, regime.input)
        )
        (self.flow,) = problem.flows
        self.arrival = float(regime.arrival)
        moment = problem.time if moment is None else moment
        self.elapsed = moment / problem.time
        self.from_start = (
            problem.floats(problem.network.start) @ self._carried(moment)[:, problem.watched]
        )
        pieces = len(problem.density) - 1
        reach = np.abs(self.flow).sum(axis=1).max() * problem.time / pieces
        self.count = pieces * max(1, math.ceil(reach / 2))
        oldest = self.elapsed * self.count
        # Panel k runs from age edges[k] to edges[k + 1], in units of time / count: exact in floats.
        if problem.event.long_run:  # most of the time is long forgotten
            self._place(np.union1d([0, oldest], 2.0 ** np.arange(math.ceil(math.log2(oldest)))))
        else:
            self._require_few_panels(math.ceil(oldest))
            self._place(np.append(0, np.arange(oldest, 0, -1)[::-1]))

    def _carried(self, ages: float | np.ndarray) -> np.ndarray:
        """exp(-R u): entry (i, k) is the share of a unit at node i that is at node k, u later."""
        return expm(-np.multiply.outer(ages, self.flow)).clip(0)

    def _require_few_panels(self, panels: int) -> None:
        if panels > _MOST_PANELS or panels * self.flow.size > _MOST_SHARES:
            raise TooLarge(
                field=self.problem.time_field,
                cause="the quadrature needs too many panels, since the time is very long beside "
                "the drain rates, or the level is extreme.",
                fix="Lower one of them.",
            )

    def _rule(self, nodes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By panel and node: the weight times the epochs' density, and exp(-R u) at its age u."""
        problem = self.problem
        widths = np.diff(self.edges)[:, None]
        places = (self.edges[:-1, None] + widths * (nodes + 1) / 2) / self.count
        density = problem.density_at(self.elapsed - places)
        masses = problem.time * density * widths * weights / (2 * self.count)
        # Few widths are distinct, so exp(-R (a + b)) = exp(-R a) exp(-R b) saves most work.
        unit = problem.time / self.count
        distinct, which = np.unique(widths[:, 0], return_inverse=True)
        within = self._carried(unit * distinct[:, None] * (nodes + 1) / 2)[..., problem.watched]
        return masses, self._to_panels[:, None] @ within[which]

    def _place(self, edges: np.ndarray) -> None:
        self.edges = edges
        self._to_panels = self._carried(edges[:-1] * self.problem.time / self.count)[
            :, self.sources
        ]
        nodes, weights = _FINE_RULE
        # The ends carry no weight, but a twist must be finite there too.
        self.masses, self.shares = self._rule(np.append(nodes, [-1, 1]), np.append(weights, [0, 0]))
        self._rough_masses, self._rough_shares = self._rule(*_ROUGH_RULE)

    def beta(self, theta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The shots' joint transform at each node of the quadrature; theta may have columns."""
        product = np.ones((*shares.shape[:2], *theta.shape[1:]), theta.dtype)
        with np.errstate(all="ignore"):
            for k, law in self.jobs.items():
                product = product * law(shares[:, :, k] @ theta)
        return product

    def _intensity(self, theta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The integrand of log M, plus the arrival rate."""
        exponents = (law(shares[:, :, k] @ theta) for k, law in self.inputs.items())
        with np.errstate(all="ignore"):
            return sum(exponents, self.arrival * self.beta(theta, shares))

    def refine(self, thetas: np.ndarray) -> None:
        """Halve panels until all columns of `thetas` integrate well."""
        for _ in range(sys.float_info.mant_dig):  # doubles resolve no more halvings
            fine = self._intensity(thetas, self.shares)
            rough = self._intensity(thetas, self._rough_shares)
            if not (np.isfinite(fine).all() and np.isfinite(rough).all()):
                return
            error = np.einsum("pn,pnt->pt", self.masses, fine)
            error -= np.einsum("pn,pnt->pt", self._rough_masses, rough)
            size = np.einsum("pn,pnt->", self.masses, abs(fine)) / thetas.shape[1]
            coarse = abs(error).max(axis=1) > 10.0**-PANEL_DIGITS * size / len(error)
            if not coarse.any():
                return
            self._require_few_panels(len(self.edges) + coarse.sum())
            self._place(np.union1d(self.edges, (self.edges[:-1] + np.diff(self.edges) / 2)[coarse]))

    def log_mgf(self, theta: np.ndarray) -> np.ndarray:
        """Infinite where M is. With columns in theta, one value for each."""
        with np.errstate(all="ignore"):
            value = (
                np.tensordot(self.masses, self._intensity(theta, self.shares) - self.arrival, 2)
                + self.from_start @ theta
            )
        return np.where(np.isfinite(value), value, np.inf)

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and Hessian of log M: the mean and covariance of the twisted contents."""
        masses = self.arrival * self.masses * self.beta(theta, self.shares)
        mean = np.zeros((*masses.shape, len(theta)))
        hessian = np.zeros((len(theta),) * 2)
        for k, law in self.jobs.items():
            shares = self.shares[:, :, k]
            mgf, first, second = (law(shares @ theta, order) for order in range(3))
            mean += (first / mgf)[..., None] * shares
            variance = second / mgf - (first / mgf) ** 2
            hessian += np.einsum("pn,pni,pnj->ij", masses * variance, shares, shares)
        hessian += np.einsum("pn,pni,pnj->ij", masses, mean, mean)
        gradient = np.tensordot(masses, mean, 2) + self.from_start
        for k, law in self.inputs.items():
            shares = self.shares[:, :, k]
            first, second = (self.masses * law(shares @ theta, order) for order in (1, 2))
            gradient += np.tensordot(first, shares, 2)
            hessian += np.einsum("pn,pni,pnj->ij", second, shares, shares)
        return gradient, hessian

    def twist(self, barrier: float = 0, enough: float = math.inf) -> Twist:
        """Maximise theta' level - log M(theta) + barrier * log(theta), by projected Newton.

        The search ends early, unsolved, once the objective exceeds `enough`.
        """
        levels = self.problem.levels
        theta = min(1e-3, barrier) / levels
        is_solved = False
        for _ in range(_MOST_NEWTON_STEPS):
            while not math.isfinite(self._objective(theta, barrier)):
                theta = 0.9 * theta
            self.refine(theta[:, None])  # coarse panels would hide the pole of a job's transform
            mean, curvature = self.derivatives(theta)
            slope = levels - mean
            if barrier:
                slope += barrier / theta
                curvature += np.diag(barrier / theta**2)
            free = (theta > 0) | (slope > 1e-13 * levels)
            is_solved = bool((abs(slope) <= 1e-12 * (levels + mean))[free].all())
            if is_solved or self._objective(theta, barrier) > enough:
                break
            before = theta
            theta = self._newton_step(theta, slope, curvature, free, barrier)
            if (theta == before).all():  # doubles cannot come nearer to a pole
                break
        return Twist(
            theta=theta,
            decay=float(theta @ levels - self.log_mgf(theta)),
            hessian=self.derivatives(theta)[1],
            arrivals=float((self.masses * self._intensity(theta, self.shares)).sum()),
            solved=is_solved,
        )

    def usable(self, theta: np.ndarray) -> np.ndarray:
        """An input's transform is finite at its pole, so the twist comes exponentially near that.

        This one keeps clear of it, and raises Chernoff's bound by a factor of at most e.
        """
        steepness = float(self.problem.event.scale) * theta @ self.problem.levels
        return theta * (1 - 1 / (2 + steepness)) if self.inputs else theta

    def _objective(self, theta: np.ndarray, barrier: float) -> float:
        if barrier and (theta <= 0).any():
            return -math.inf
        gain = theta @ self.problem.levels - self.log_mgf(theta)
        return float(gain + barrier * np.log(theta).sum() if barrier else gain)

    def _newton_step(
        self,
        theta: np.ndarray,
        slope: np.ndarray,
        curvature: np.ndarray,
        free: np.ndarray,
        barrier: float,
    ) -> np.ndarray:
        """The next theta, by a backtracking line search. Only its `free` entries move."""
        matrix = curvature[np.ix_(free, free)]
        ridge = np.diag(1e-10 * matrix.diagonal() + 1e-300)
        step = np.zeros(len(theta))
        step[free] = np.linalg.solve(matrix + ridge, slope[free])
        here = self._objective(theta, barrier)
        while self._objective((theta + step).clip(0), barrier) < here - 1e-14 * (1 + abs(here)):
            step /= 2
        return (theta + step).clip(0)
