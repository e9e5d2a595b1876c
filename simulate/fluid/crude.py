"""Plain simulation of a fluid network."""

import numpy as np

from ...analytic.process.fluid_problem import FluidProblem
from ..engine.sampler import Sampler
from .replication import STEP_COST, replications


def prepare(problem: FluidProblem) -> Sampler:
    work = replications(problem, np.zeros(len(problem.watched)))
    return Sampler(work, binary=True, step_cost=STEP_COST)
