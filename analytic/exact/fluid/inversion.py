"""The tail of one node of a fluid network, by inverting its transform through the saddle point.

    P(Y >= x) = (1/pi) * integral over y > 0 of Re[E exp(z Y) exp(-z x)/z],   z = theta + i y.

The only error of the trapezoidal rule here is aliasing, which Chernoff's bound controls. At a small
scale the integrand decays slowly, so a smooth window truncates it; the window doubles until the
value has converged. Terms that are small enough are computed in doubles, and the others in mpmath
and FLINT. The model must have no regimes, and a level at one node.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import flint
import numpy as np
import sympy
from scipy.special import erfc

from ...aliases import Precise
from ...clock import Progress
from ...decimals import context, public
from ...errors import NotApplicable, TooLarge
from ...formulas.matrix_exponential import propagate
from ...formulas.rule import in_balls
from ...formulas.shot_noise import PANEL_DIGITS, ShotNoise, input_exponent, shot_mgf
from ...precision import flint_precision
from ...problems.fluid_problem import FluidProblem
from ...result import Result

_MOST_PRECISE = 1.5e6  # evaluations of a job's transform, in high precision
_MOST_DOUBLES = 4e8  # and in doubles
_LEAST_AGREEMENT = 1e-4  # of a term that is computed both ways
_DOUBLE_ERROR = 3e-16  # of a term in doubles, for each unit in the size of its exponent
_FIRST_WIDTH = 40  # of the window, in inverse standard deviations of the twisted content
_TIE = 10**5  # roundings, within which the content counts as at the level


class _Node(NamedTuple):
    """A node of the quadrature over the shots' ages."""

    mass: Precise  # its share of the shots
    shares: list[Precise]  # of each source's job, that is at the watched node in the end


def solve(problem: FluidProblem, digits: int, progress: Progress, effort: float = 1) -> Result:
    """`effort` is the share of the usual work after which it gives up."""
    if problem.is_modulated or len(problem.watched) > 1:
        cause = "has regimes" if problem.is_modulated else "has a level at several nodes"
        raise NotApplicable(
            field="event",
            cause=f"the inversion needs no regimes and one level above 0, but the model {cause}.",
            fix="Run `rarenet estimate`.",
        )
    tail = _Tail(replace(problem, digits=digits + 2), digits + 2, effort)
    value = tail.elementary()
    right = digits
    if value is None:
        value, error = tail.inverted(progress)
        right = digits if error < 10.0 ** -(digits + 1) else math.floor(-math.log10(error)) - 1
    if value is None or right < 1:
        raise TooLarge(
            field="event.scale",
            cause="the inversion does not converge here.",
            fix="Run `rarenet estimate`.",
        )
    warning = f"Only {right} digits converged, since the law is not smooth near the level."
    return Result(
        "exact",
        public(min(value, tail.mp.one)),
        **problem.rarity,
        guarantee="converged",
        digits=right,
        complete=right == digits,
        warnings=(warning,) if right < digits else (),
    )


class _Tail:
    """`needed` is the level less what is left of the start. `seen` lists the node's sources."""

    def __init__(self, problem: FluidProblem, digits: int, effort: float) -> None:
        self.problem = problem
        self.effort = effort
        self.digits = digits
        self.noise = ShotNoise(problem)
        (self.node,) = problem.watched
        (self.regime,) = problem.regimes
        self.scale = float(problem.event.scale)
        numeric = problem.network.parameters.numeric
        rate = self.regime.arrival + sum(one.shape for one in self.regime.input if one)
        self.size = self.scale * max(float(rate) * problem.time, 1)
        self.mp = context(digits + 12 + math.ceil(math.log10(1 + self.size)))
        self.time = problem.end
        self._drift = -self.regime.flow
        left = self._shares(self.time)
        start = self.mp.fdot([self._mp(numeric(x)) for x in problem.network.start], left)
        self.level = numeric(problem.event.level[self.node])
        self.needed = (self._mp(self.level) - start) * self._mp(problem.event.scale)
        self.shots = self._mp(self.regime.arrival * self.time * problem.event.scale)
        shares = self.noise.shares.max(axis=(0, 1, 3))
        self.seen = [i for i, share in zip(self.noise.sources, shares) if share > 1e-200]
        self.precise: dict[int, Precise] = {}
        self.spent = 0
        self._panels: dict[tuple[float, float], list[_Node]] = {}

    def _mp(self, value: sympy.Expr) -> Precise:
        value = sympy.Rational(value)
        return self.mp.mpf(value.p) / value.q

    def _shares(self, age: sympy.Expr | Precise) -> list[Precise]:
        """The watched node's column of exp(-R * age)."""
        unit = [int(i == self.node) for i in range(self.problem.network.size)]
        return propagate(self._drift, [age], unit, self.mp)[0]

    def elementary(self) -> Precise | None:
        """The probability if it is 1, or if every shot adds the same amount; otherwise None."""
        mp = self.mp
        if self.needed <= _TIE * mp.eps * self._mp(self.level) * self.scale:
            return mp.one
        if any(self.regime.input[i] for i in self.seen):
            return None
        sizes = sympy.zeros(1, len(self.regime.jobs))
        for i, job in enumerate(self.regime.jobs):
            if job and i in self.seen:
                if job.moment(2) != job.moment(1) ** 2:
                    return None
                sizes[i] = job.moment(1)
        amount = sizes[self.node]
        for _ in self.regime.jobs:  # every derivative in the shot's age must vanish
            sizes *= self.regime.flow
            if sizes[self.node] != 0:
                return None
        count = mp.ceil(self.needed / self._mp(amount) * (1 - _TIE * mp.eps))
        return mp.gammainc(count, 0, self.shots, regularized=True)

    def inverted(self, progress: Progress) -> tuple[Precise | None, float]:
        """The probability, and the relative change that the last widening made."""
        saddle = self.noise.twist(barrier=1 / self.scale)
        self.theta = float(self.noise.usable(saddle.theta)[0])
        if not np.isfinite(self._log_integrand(np.array([self.theta * (1 + 1e-8)]))).all():
            raise TooLarge(
                field="event.level",
                cause="it is so high that the saddle point meets the pole of a job's transform.",
                fix="Lower it.",
            )
        _, hessian = self.noise.derivatives(np.array([self.theta]))
        spread = math.sqrt(self.scale * hessian[0, 0] + self.theta**-2)
        self.peak = float(self._log_integrand(np.array([self.theta]))[0])
        # Against the peak, the integral is about 1/(theta * spread), unless the atom at 0 fills it.
        share = -math.expm1(-self.scale * saddle.arrivals) / (10 * self.theta * spread)
        self.tolerance = 10.0**-self.digits * share
        self.step = 2 * math.pi / self._period()
        width = max(_FIRST_WIDTH / spread, 3 * self._last_side_lobe())
        terms = np.zeros(0)
        previous = None
        error = 1.0
        while True:
            count = math.ceil(width / self.step)
            progress(f"inverting with {count:,} terms", None)
            heights = width * np.array([0, 0.05, 0.2, 0.45, 0.7])
            self.noise.refine((self.theta + 1j * heights[self._is_significant(heights)])[None])
            if count * self.noise.masses.size > self.effort * _MOST_DOUBLES:
                return previous, error
            terms = np.concatenate(
                [terms, self._double_terms(np.arange(len(terms), count) * self.step)]
            )
            value = self._windowed(terms, width)
            if value is None:
                return previous, error
            if previous is not None and value > 0:
                error = float(abs(previous / value - 1))
                if error < 10.0**-self.digits * 10:
                    return value, error
            previous = value
            width = 2 * width

    def _log_integrand(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.scale * (self.noise.log_mgf(z[None]) - z * self.problem.levels[0])

    def _period(self) -> float:
        """The period 2 pi/step at which the aliased copies of the tail are within the tolerance."""
        theta = self.theta
        allowed = self.peak + math.log(self.tolerance / 4)
        shifts = theta * np.geomspace(1e-7, 1, 80)
        below = (self._log_integrand(theta - shifts) - allowed) / shifts
        shifts = theta * np.geomspace(1e-9, 1e3, 120)
        safe = np.isfinite(self._log_integrand(theta + 1.5 * shifts))
        above = (self._log_integrand(theta + shifts[safe]) - allowed) / shifts[safe]
        return max(below.min(), above.min())

    def _double_terms(self, heights: np.ndarray) -> np.ndarray:
        """The integrand over its peak, without the atom of no shots, which adds nothing."""
        terms = [np.zeros(0, complex)]
        for part in np.array_split(heights, 1 + len(heights) * self.noise.masses.size // 10**6):
            z = self.theta + 1j * part
            atom = -float(self.shots) - z * float(self.needed) - self.peak
            terms.append((np.exp(self._log_integrand(z) - self.peak) - np.exp(atom)) / z)
        return np.concatenate(terms)

    def _is_significant(self, heights: np.ndarray) -> np.ndarray:
        return abs(self._double_terms(heights)) * (heights + self.theta) > self.tolerance * 1e-6

    def _last_side_lobe(self) -> float:
        """The height y of the last side lobe of the integrand that exceeds the tolerance.

        Side lobes arise if the jobs are nearly of one size, so that the law is nearly on a lattice.
        """
        noise = self.noise
        laws = (*noise.jobs.items(), *noise.inputs.items())
        largest = sum(law.mean * noise.shares[:, :, k].max() for k, law in laws)
        heights = np.linspace(0, 30 / largest, 1500)[1:]
        noise.refine((self.theta + 1j * heights[[100, 500, -1]])[None])
        logs = np.real(self._log_integrand(self.theta + 1j * heights)) - self.peak
        tops = np.flatnonzero((logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:])) + 1
        between = logs[tops] + (2 * logs[tops] - logs[tops - 1] - logs[tops + 1]) / 4
        return float(heights[tops[between > math.log(self.tolerance)]].max(initial=0))

    def _windowed(self, terms: np.ndarray, width: float) -> Precise | None:
        """The trapezoidal sum under a window that falls to 0 over `width`; None if too costly."""
        mp = self.mp
        sharpness = 2 * math.sqrt(math.log(10) * self.digits + 5)
        heights = np.arange(len(terms)) * self.step
        weights = erfc((heights / width - 0.5) * sharpness) / 2 * np.where(heights > 0, 1, 0.5)
        noise = _DOUBLE_ERROR * (
            10 + self.size + abs(self.peak) + (heights + self.theta) * abs(float(self.needed))
        )
        atom = math.exp(-float(self.shots) - self.theta * float(self.needed) - self.peak)
        sizes = abs(terms) + atom / abs(self.theta + 1j * heights)
        errors = sizes * weights * noise * self.step
        order = np.argsort(errors)
        in_doubles = np.cumsum(errors[order]) < self.tolerance
        fresh = [k for k in order[~in_doubles].tolist() if k not in self.precise]
        nodes = self._precise_nodes() if fresh else []
        self.spent += len(fresh) * len(nodes)
        # Without a first window there is no answer at all, so that one may cost more.
        if self.spent > self.effort * _MOST_PRECISE * (1 if self.precise else 4):
            return None
        if fresh:
            self.precise |= zip(fresh, self._precise_terms(fresh, nodes))
            first = min(fresh)
            allowed = (_LEAST_AGREEMENT + 100 * noise[first]) * sizes[first]
            if not abs(self.precise[first] - np.real(terms[first])) <= allowed:
                raise NotApplicable(
                    field="fluid.jobs",
                    cause="a law's mgf has one value in doubles and another in high precision.",
                    fix="Write it in elementary functions, or run `rarenet estimate`.",
                )
        total = mp.mpf(math.fsum((np.real(terms) * weights)[order[in_doubles]]))
        for k in order[~in_doubles].tolist():
            window = mp.erfc((mp.mpf(k) * self.step / width - 0.5) * sharpness) / (2 if k else 4)
            total += self.precise[k] * window
        return total * mp.exp(self.peak) * self.step / mp.pi

    def _precise_terms(self, numbers: list[int], nodes: list[_Node]) -> list[Precise]:
        """The sum over the nodes is FLINT's, which is many times as fast as mpmath there."""
        mp = self.mp
        twists = [sympy.Dummy() for _ in self.seen]
        intensity = self.regime.arrival * shot_mgf([self.regime.jobs[i] for i in self.seen], twists)
        intensity += input_exponent([self.regime.input[i] for i in self.seen], twists)
        span = self._mp(self.time * self.problem.event.scale)
        terms = []
        with flint_precision(mp.prec + 16):
            at = in_balls(twists, intensity, mp)
            rows = [[*map(flint.acb, [node.mass, *node.shares])] for node in nodes]
            masses, *shares = np.array(rows, object).T
            for k in numbers:
                z = mp.mpc(self.theta, mp.mpf(k) * self.step)
                mean = mp.convert((masses @ at(*(row * flint.acb(z) for row in shares))).mid())
                rest = mp.exp(-self.shots - z * self.needed - self.peak)
                terms.append((rest * mp.expm1(span * mean) / z).real)
        return terms

    def _precise_nodes(self) -> list[_Node]:
        """The quadrature in mpmath: for each node its share of the shots, and where they are."""
        mp = self.mp
        noise = self.noise
        if not self._panels:
            wanted = self.digits + 3 + math.log10(1 + self.size + abs(self.peak))
            count = math.ceil(8 * wanted / PANEL_DIGITS)
            with flint_precision(mp.prec):
                rule = [flint.arb.legendre_p_root(count, k, weight=True) for k in range(count)]
            self._rule = [(mp.convert(x.mid()), mp.convert(weight.mid())) for x, weight in rule]
        density = [self._mp(value) for value in self.problem.density[::-1]]
        panels = list(zip(noise.edges[:-1].tolist(), noise.edges[1:].tolist()))
        for low, high in set(panels) - self._panels.keys():
            self._panels[low, high] = []
            for node, weight in self._rule:
                place = (low + (high - low) * (node + 1) / 2) / noise.count
                along = place * (len(density) - 1)
                knot = int(along)
                rate = density[knot] + (along - knot) * (density[knot + 1] - density[knot])
                shares = self._shares(place * self._mp(self.time))
                mass = rate * weight * (high - low) / (2 * noise.count)
                self._panels[low, high].append(_Node(mass, [shares[i] for i in self.seen]))
        return [node for panel in panels for node in self._panels[panel]]
