"""Importance sampling by exponential twisting: Boxma, Cahen, Koops and Mandjes (2017).

Shots are drawn under dQ = exp(theta' X) dP/M(theta)**n, where theta maximises
theta' a - log M(theta) over theta >= 0. A replication with X >= n a has the weight dP/dQ. The job
laws need transforms that are finite near 0. Without regimes one twist serves every replication, and
the runs needed grow as n**(D/2), for D positive entries of theta (Proposition 2).

With regimes, the background path is drawn from its own law, and then gets its own twist (Section
4.2). `within.py` has the form for overflow at any moment up to a time.
"""

import math
from dataclasses import replace

import numpy as np

from ...analytic.formulas.shot_noise import ShotNoise
from ...analytic.problems.fluid_problem import FluidProblem
from ..engine.sampler import Sampler
from . import crude, within
from .cross_entropy import train
from .likeliest import with_likeliest_path
from .replication import LOG_NEGLIGIBLE, STEP_COST, one_twist, own_twists, replications


def prepare(problem: FluidProblem) -> Sampler:
    if problem.is_within:
        return with_likeliest_path(problem, within.prepare(problem, tilts_regimes=False))
    if problem.is_modulated:
        return _modulated(problem)
    noise = ShotNoise(problem)
    twist = noise.twist()
    if len(twist.active) == 0:
        plain = "The event is not rare, since the mean reaches the level. It was simulated plainly."
        return replace(crude.prepare(problem), warnings=(plain,))
    theta = np.zeros(problem.network.size)
    theta[problem.watched] = twist.theta
    details = {"theta": theta.tolist(), "decay_rate": twist.decay}
    if not (problem.event.long_run or problem.network.has_input):  # whose shots are endless
        details["twisted_arrivals"] = twist.arrivals
    work = replications(problem, one_twist(problem, noise.usable(twist.theta)))
    return Sampler(work, step_cost=STEP_COST, details=details)


def _modulated(problem: FluidProblem) -> Sampler:
    """Paths follow their own law. One pilot sample sets the roulette, and says if that will do."""
    rounds, warnings = train(problem, most_rounds=1)
    scale = float(problem.event.scale)
    log_threshold = -math.inf
    if rounds:  # far below the mean bound, a path would need a vast twist for no gain
        log_threshold = rounds[0].found.log_mean_bound(scale) + LOG_NEGLIGIBLE
        warnings = rounds[0].found.rare_paths_warnings(scale)
    work = replications(problem, own_twists(problem, log_threshold=log_threshold))
    sampler = Sampler(work, step_cost=STEP_COST, warnings=warnings)
    return with_likeliest_path(problem, sampler, warns=True)
