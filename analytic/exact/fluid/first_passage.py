"""The first-passage probability of one fluid node with exponential jobs: its level by a given time.

Count fluid in mean jobs. With shots at rate l and the drain r, the passage time t from x to b has

    E exp(-s t) = l/(l + s) * M(s/r, (l + s)/r + 1, x) / M(s/r, (l + s)/r, b),

where M is Kummer's function: applying d/dx - 1 to the backward equation gives Kummer's equation.
The Bromwich integral is summed as an alternating series, with Euler summation. Its line lies to the
right of the saddle point, by as much as Chernoff's bound needs to keep aliasing out of the digits.
The number of terms doubles until the value has converged.
"""

import math
from collections.abc import Iterator
from itertools import accumulate

import flint
import sympy

from ...aliases import Precise
from ...clock import Progress, imported
from ...decimals import context, public
from ...errors import NotApplicable, TooLarge
from ...formulas.matrix_exponential import ball
from ...models.laws import Exponential, Gamma, JobLaw
from ...precision import bits_for, flint_precision
from ...problems.fluid_problem import FluidProblem
from ...result import Result
from . import inversion

_SPARE_DIGITS = 3
_LOG_SLACK = 20  # first guess of log(Chernoff's bound/probability); doubled if it is too small
_MOST_WORK = 5e9  # values of the transform, times the level, times the bits: about a minute
_FEWEST_VALUES = 400  # that a high level needs
_ESTIMATE = "Run `rarenet estimate`."


def solve(problem: FluidProblem, digits: int, progress: Progress) -> Result:
    start = [problem.network.parameters.numeric(x) for x in problem.network.start]
    levels = map(problem.network.parameters.numeric, problem.event.level)
    if all(content >= level for content, level in zip(start, levels)):
        value = context(digits).one
    elif not problem.flows[:, problem.watched, problem.watched].any():
        # Nodes that never drain are fullest at the end.
        return inversion.solve(problem.at_moment(problem.event.end), digits, progress)
    else:
        if fault := _fault(problem):
            raise NotApplicable(
                field="event.within",
                cause="the first-passage transform is known for one node with exponential jobs, "
                f"but {fault}.",
                fix=_ESTIMATE,
            )
        value = _Passage(problem, digits + _SPARE_DIGITS, progress).probability()
    return Result("exact", public(value), **problem.rarity, guarantee="converged", digits=digits)


def _fault(problem: FluidProblem) -> str | None:
    if problem.is_modulated:
        return "the model has regimes"
    if len(problem.watched) > 1:
        return "the model has a level at several nodes"
    if len(set(problem.density)) > 1:
        return "the model has epochs that are not uniform"
    (node,) = problem.watched
    (regime,) = problem.regimes
    name = problem.network.nodes[node]
    if (problem.flows[0, :, node] < 0).any():
        return f"another node feeds node {name}"
    if regime.input[node]:
        return f"node {name} has gamma input"
    return None if _is_exponential(regime.jobs[node]) else f"node {name} has other jobs"


def _is_exponential(job: JobLaw | None) -> bool:
    return type(job) is Exponential or (type(job) is Gamma and job.shape == 1)


def _kummer(a: flint.acb, b: flint.acb, x: sympy.Expr) -> flint.acb:
    """By its series, whose terms more than halve beyond 2x. FLINT's own choice is far slower."""
    return flint.acb(ball(x)).hypgeom([a], [b], n=math.ceil(2 * x) + flint.ctx.prec)


class _Passage:
    """Fluid is counted in mean jobs, and time in units of the drain."""

    def __init__(self, problem: FluidProblem, digits: int, progress: Progress) -> None:
        numeric = problem.network.parameters.numeric
        (node,) = problem.watched
        (regime,) = problem.regimes
        scale = problem.event.scale
        drain = regime.flow[node, node]
        mean = regime.jobs[node].moment(1)  # pyright: ignore[reportOptionalMemberAccess]
        self.rate = scale * regime.arrival / drain
        self.start = scale * numeric(problem.network.start[node]) / mean
        self.level = scale * numeric(problem.event.level[node]) / mean
        self.time = drain * numeric(problem.event.end)
        self.digits = digits
        self.progress = progress
        self.spare_bits = 64  # that Kummer's function loses; raised whenever it is too few

    def probability(self) -> Precise:
        saddle, log_bound = self._chernoff()
        slack = _LOG_SLACK
        while True:
            damping = self.digits * math.log(10) + slack
            value = self._inverted(saddle + damping / 2, bits_for(self.digits) + 2 * int(damping))
            if value > 0 and log_bound - float(value.log()) <= slack:
                mp = context(self.digits)
                mantissa, exponent = value.man_exp()
                return min(mp.ldexp(int(mantissa), int(exponent)), mp.one)
            slack *= 2

    def _require_time(self, values: int, bits: int) -> None:
        if values * (float(self.level) + bits) * (bits + self.spare_bits) > _MOST_WORK:
            raise TooLarge(
                field="event.scale",
                cause="the level is so many jobs that Kummer's function takes too long.",
                fix=_ESTIMATE,
            )

    def _transform(self, s_time: flint.acb, bits: int) -> flint.acb:
        """E exp(-s t), where `s_time` is s T and T is the event's time."""
        while True:
            self._require_time(_FEWEST_VALUES, bits)
            with flint_precision(bits + self.spare_bits):
                rate = ball(self.rate)
                s = s_time / ball(self.time)
                at_start = _kummer(s, rate + s + 1, self.start)
                value = rate / (rate + s) * at_start / _kummer(s, rate + s, self.level)
            if value.is_finite() and value.rel_accuracy_bits() >= bits:
                return value
            self.spare_bits *= 2

    def _chernoff(self) -> tuple[float, float]:
        """The s T that minimises Chernoff's bound exp(s T) E exp(-s t), and its logarithm."""

        def log_bound(log_s_time: float) -> float:
            s_time = math.exp(log_s_time)
            with flint_precision(64):
                return s_time + float(self._transform(flint.acb(s_time), 53).real.log())

        most = math.log(10 * (float(self.level) + 1))  # it is about the number of shots
        best = imported("scipy.optimize").minimize_scalar(log_bound, bounds=(-3, most))
        return math.exp(best.x), float(best.fun)

    def _inverted(self, line: float, bits: int) -> flint.arb:
        terms: list[flint.arb] = []
        count = 2 * self.digits
        previous = None
        with flint_precision(bits):
            while True:
                self._require_time(count, bits)
                for k in range(len(terms), count):
                    self.progress(f"inverting with {count:,} terms", k / count)
                    with flint_precision(2 * bits + self.spare_bits):
                        s_time = flint.acb(line, k * flint.arb.pi()).mid()
                    term = (self._transform(s_time, bits) / s_time).real
                    terms.append((-1) ** k * term if k else term / 2)
                total = sum(weight * term for weight, term in zip(_euler_weights(count), terms))
                value = (flint.arb(line).exp() * total).mid()
                if previous is not None and abs(value - previous) * 10**self.digits < abs(value):
                    return value
                previous = value
                count *= 2


def _euler_weights(count: int) -> Iterator[flint.arb]:
    """Euler summation: the binomial average of the last half of the partial sums, by term."""
    half = count // 2
    yield from [flint.arb(1)] * (count - half)
    for below in accumulate(math.comb(half, k) for k in range(half)):
        yield flint.arb(2**half - below) / 2**half
