"""Exponential twisting, as in Boxma, Cahen, Koops and Mandjes (2017).

Shots are drawn under the law tilted by exp(theta' X), where theta makes the level the mean of the
contents X. A replication that reaches the level counts with the weight M(theta) exp(-theta' X). It
needs job laws whose transforms are finite near 0, and the runs grow as a power of the scale.

Without regimes one twist serves every replication. With them, the background path is drawn from its
own law, and then twisted for (Section 4.2).
"""

import math
from dataclasses import replace

import numpy as np

from ...analytic.formulas.shot_noise import ShotNoise
from ...analytic.process.fluid_problem import FluidProblem
from ..engine.random import stream
from ..engine.sampler import Kernel, Sampler
from ..engine.set_up import CutShort
from . import crude
from .likeliest import IMPOSSIBLE, likeliest_path
from .regime_paths import Steering, curious
from .replication import DECAY_TOLERANCE, STEP_COST, net_of, replications
from .survey import survey, survey_size

_MOST_DECADES = 2.7  # one path in 500 counts: about the fewest that a short run meets
_NEGLIGIBLE = math.log(1e-6)
UNSURVEYED = (
    "The time limit cut the survey of background paths short, so rare paths that count may be "
    "missing, and the estimate too small. Raise --max-seconds."
)


def prepare(problem: FluidProblem) -> Sampler:
    if problem.is_modulated:
        return _modulated(problem)
    twist = ShotNoise(problem).twist()
    if len(twist.active) == 0:
        plain = "The event is not rare, since the mean reaches the level. It was simulated plainly."
        return replace(crude.prepare(problem), warnings=(plain,))
    theta = dict.fromkeys(problem.network.nodes, 0.0)
    theta |= zip((problem.network.nodes[i] for i in problem.watched), twist.theta.tolist())
    details = {
        "theta": list(theta.values()),
        "decay_rate": twist.decay,
        "twisted_arrivals": twist.arrivals,
    }
    return Sampler(replications(problem, twist.theta), step_cost=STEP_COST, details=details)


def for_each_path(problem: FluidProblem, work: Kernel) -> Sampler:
    """The sampler of a kernel that twists for each background path, however that is drawn."""
    try:
        path = likeliest_path(problem)
    except CutShort:  # the path is only reported, so the estimate does without it
        return Sampler(work, step_cost=STEP_COST)
    plain = (
        "The event is not rare on some background paths, where the mean reaches the level. "
        "Those paths were simulated plainly."
    )
    warnings = (plain,) if path.decay_rate <= 0 else ()
    details = {"likeliest_regimes": path.to_dict()} if path.decay_rate < IMPOSSIBLE else {}
    return Sampler(work, step_cost=STEP_COST, warnings=warnings, details=details)


def _modulated(problem: FluidProblem) -> Sampler:
    """A run cannot see the weights of paths that it never draws, so survey them beforehand."""
    net = net_of(problem)
    original = problem.switching[None]
    steer = Steering(original, curious(original, problem.time), 0.5)
    try:
        found = survey(stream(0), net, steer, survey_size(net), DECAY_TOLERANCE / net.scale)
    except CutShort:
        return Sampler(replications(problem, None), step_cost=STEP_COST, warnings=(UNSURVEYED,))
    # The first two moments of the bound on the weight, in logarithms.
    first, second = (
        np.logaddexp.reduce(found.log_ratios - k * net.scale * found.decays)
        - math.log(len(found.decays))
        for k in (1, 2)
    )
    # A path on which hardly a shot can come would need a vast twist, and adds all but nothing.
    sampler = for_each_path(problem, replications(problem, None, None, first + _NEGLIGIBLE))
    if math.isfinite(first) and (decades := (second - 2 * first) / math.log(10)) > _MOST_DECADES:
        warning = (
            f"Only about one background path in 1e{decades:.0f} counts, so the estimate may be far "
            "too small and its interval too narrow. Use method twist-regimes."
        )
        return replace(sampler, warnings=(*sampler.warnings, warning))
    return sampler
