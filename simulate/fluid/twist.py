"""Exponential twisting, as in Boxma, Cahen, Koops and Mandjes (2017).

Without regimes one twist serves every replication. With them, the background path is drawn from its
own law, and then twisted for (Section 4.2).
"""

from dataclasses import replace

from ...analytic.formulas.shot_noise import ShotNoise
from ...analytic.models.fluid_problem import FluidProblem
from ..engine.sampler import Sampler
from . import crude
from .likeliest import likeliest_path
from .replication import STEP_COST, replications


def prepare(problem: FluidProblem) -> Sampler:
    if problem.is_modulated:
        path = likeliest_path(problem)
        plain = (
            "The event is not rare on some background paths, where the mean reaches the level. "
            "Those paths were simulated plainly."
        )
        return Sampler(
            replications(problem, None),
            step_cost=STEP_COST,
            warnings=(plain,) * (path["decay_rate"] <= 0),
            details={"likeliest_regimes": path},
        )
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
