"""Conditional Monte Carlo: background paths as in `twist-regimes`, with the shots integrated out.

Given the path, the transform of a node's content is known, and `conditional_tail.py` inverts it. So
only the path is random, and a replication costs the same at every scale. Shots are still drawn
where the inversion does not apply: for levels at several nodes, for a law of the user's own, for
gamma input, and on a path with few shots.
"""

import math
import sys
from dataclasses import replace

import numpy as np

from ...analytic.errors import NotApplicable
from ...analytic.problems.fluid_problem import FluidProblem
from ..engine.sampler import Kernel, Sampler
from .arrays import net_of
from .cells import TAYLOR_ERROR
from .conditional_tail import TOLERANCE
from .cross_entropy import train
from .jobs import JUMPS, OWN
from .likeliest import with_likeliest_path
from .pilot import PILOT_RUNS
from .replication import FEWEST_WITH_RARE_PATHS, STEP_COST, replications

# The errors of log M are multiplied by the scale: that of its quadrature, and that of rounding.
_QUADRATURE_ERROR = 10 * TAYLOR_ERROR
_ROUNDING_ERROR = 5 * sys.float_info.epsilon


def screen(problem: FluidProblem) -> None:
    if not problem.is_modulated:
        raise NotApplicable("it needs a network with regimes")
    if problem.is_within:
        raise NotApplicable("the transform is that of one fixed time, not of any moment within it")


def prepare(problem: FluidProblem) -> Sampler:
    """`details["inverted"]` is about the share of the estimate that comes from inversion."""
    screen(problem)
    net = net_of(problem)
    training = train(problem)
    measure = training.measure(problem)
    inverts = len(net.watched) == 1 and not np.isin(net.laws.kinds, [JUMPS, OWN]).any()
    work = replications(problem, measure, inverts)
    inverted = neglected = 0.0
    if inverts:
        inverted = _inverted_share(work)
        shots = net.scale * float(net.arrivals.max()) * net.time
        rarity = -measure.log_threshold if training.rounds else 0.0
        neglected = TOLERANCE + _QUADRATURE_ERROR * rarity + _ROUNDING_ERROR * shots
    sampler = Sampler(
        work,
        fewest=FEWEST_WITH_RARE_PATHS,
        step_cost=STEP_COST,
        neglected=neglected,
        warnings=training.warnings,
        details={"inverted": inverted},
    )
    return with_likeliest_path(problem, sampler)


def _inverted_share(work: Kernel) -> float:
    """From a pilot run that draws no shots, and weighs each path by its bound."""
    out, _ = replace(work, columns=2).draw(PILOT_RUNS // 2, 0)
    log_bounds, is_inverted = out[np.isfinite(out[:, 0])].T
    weights = np.exp(log_bounds - log_bounds.max(initial=-math.inf))
    return round(float(weights @ is_inverted / weights.sum()), 2) if len(weights) else 0.0
