"""The independent streams of shots into a network: its own, and one for each gamma input.

A gamma process with the shape a and the limit c has jumps of size x at the rate a exp(-c x) / x.
Less a gamma process with a far higher limit d, that is a Poisson stream at the rate a log(d / c),
by Frullani's integral. Its jobs are exponential, with a rate that is log-uniform between c and d.
What is left out has the share c / d of the mean input.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from ...analytic.models.laws import JobLaw
from ...analytic.problems.fluid_problem import FluidProblem

# This over the scale n is left out. The probability changes by about this share, times theta' a.
_LEFT_OUT = sympy.Rational(1, 10**7)


@dataclass(frozen=True)
class GammaJumps(JobLaw):
    """Exponential jobs, whose rate is log-uniform from `slowest` to `fastest`."""

    is_named = False
    slowest: sympy.Expr
    fastest: sympy.Expr

    @property
    def width(self) -> sympy.Expr:
        return sympy.log(self.fastest / self.slowest)

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        return 1 + (sympy.log(1 - s / self.fastest) - sympy.log(1 - s / self.slowest)) / self.width

    def limit(self) -> sympy.Expr:
        return self.slowest

    def moment(self, order: int) -> sympy.Expr:
        return (
            sympy.factorial(order - 1) * (self.slowest**-order - self.fastest**-order) / self.width
        )


class Stream(NamedTuple):
    """A shot brings an independent job to each node that has a law."""

    rate: float
    jobs: Sequence[JobLaw | None]


def jobs_by_regime(problem: FluidProblem) -> list[Sequence[JobLaw | None]]:
    """None in a regime without shots, whose laws must not limit the twist."""
    on_switch = problem.network.shots == "switches"
    none = [None] * problem.network.size
    return [regime.jobs if regime.arrival or on_switch else none for regime in problem.regimes]


def streams_of(problem: FluidProblem) -> list[Stream]:
    """The network's own in each regime, and then the same for each node that has input."""
    regimes, nodes = problem.regimes, range(problem.network.size)
    streams = [Stream(float(x.arrival), jobs) for x, jobs in zip(regimes, jobs_by_regime(problem))]
    ratio = sympy.ceiling(problem.event.scale) / _LEFT_OUT
    for node in (i for i in nodes if any(regime.input[i] for regime in regimes)):
        for own in (regime.input[node] for regime in regimes):
            law = own and GammaJumps(own.limit(), own.limit() * ratio)
            rate = float(own.shape * law.width) if own and law else 0.0
            streams.append(Stream(rate, [law if i == node else None for i in nodes]))
    return streams
