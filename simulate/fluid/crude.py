"""Plain simulation of a fluid network: the shots of `twist`, with theta = 0.

It needs no hypothesis. Each replication is 0 or 1, so the cost grows as one over the probability.
"""

import numpy as np

from ...analytic.process.fluid_problem import FluidProblem
from ..engine.sampler import Sampler
from .replication import STEP_COST, replications


def prepare(problem: FluidProblem) -> Sampler:
    work = replications(problem, np.zeros(len(problem.watched)))
    return Sampler(work, binary=True, step_cost=STEP_COST)
