"""Moments of a fluid network by plain simulation, to hold the moment equations against."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...analytic.models.fluid import Exceedance, FluidNetwork
from ...analytic.models.fluid_problem import FluidProblem
from ..engine.run import Engine
from ..engine.sampler import Kernel, Sampler
from .replication import STEP_COST, replications, run


def simulated_moments(
    engine: Engine, network: FluidNetwork, time: Any, powers: Sequence[tuple[int, ...]], count: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The mean of each product of powers of the contents, and its standard error.

    None if the engine was stopped before it had a sample worth a normal interval.
    """
    problem = FluidProblem(network, Exceedance(time, [1] * network.size))
    contents = replications(problem, np.zeros(network.size))
    work = Kernel(products, (np.array(powers), *contents.arguments), len(powers))
    tally = engine.fixed(Sampler(work, step_cost=STEP_COST), count).tally
    if tally.count < 1000:
        return None
    return tally.means, np.sqrt(tally.covariance.diagonal().clip(0))


def products(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, powers: np.ndarray, *rest: Any
) -> int:
    contents = np.zeros((len(out), powers.shape[1] + 1))
    steps = run(rng, halt, contents, *rest)
    for column, row in enumerate(powers):
        out[:, column] = np.prod(contents[:, 1:][:, row > 0] ** row[row > 0], axis=1)
    out[np.isnan(contents[:, 0])] = np.nan
    return steps
