"""`paths`: samples of the path to overflow."""

from ..analytic.clock import Progress, imported, silent
from ..analytic.models.fluid import FluidNetwork
from ..analytic.models.kinds import Event, Network
from ..analytic.models.numbers import positive, whole
from ..analytic.problems.either_problem import problem_of
from ..analytic.problems.general_problem import GeneralProblem
from ..analytic.reduction.rising_fits import warn_of_one_fit
from .draws.path_result import Paths
from .engine.seed import seed_or_fresh


def paths(
    network: Network,
    event: Event,
    count: int = 1,
    seed: int | None = None,
    progress: Progress = silent,
    *,
    max_memory: float = 1,
) -> Paths:
    """How does the network overflow, when it does? Independent paths, and the likeliest one.

    They are drawn exactly where that can be done, and otherwise they have `weights`.

    Parameters
    ----------
    network, event
        A queueing model or a chain, in a busy period or `within` a time; or a fluid model.
    count
        The number of paths.
    seed
        The same seed gives the same paths. By default a fresh one, which the result reports.
    progress
        Called with what is being done, and the share of it that is finished.
    max_memory
        In GiB, for the exact solution of queues. A level in a busy period with a product form needs
        none.

    Returns
    -------
    `Paths`, with each path's states and times.

    Examples
    --------
    >>> (path,) = rn.paths(*rn.load("feedback", level=50), seed=1).paths
    >>> path[0].tolist(), int(path[-1].sum())
    ([0, 0], 50)
    """
    count = whole(count, "count", 1)
    seed = seed_or_fresh(seed)
    max_memory = positive(max_memory, "max_memory")
    if isinstance(network, FluidNetwork):
        fluid = imported(".fluid.paths", __package__)
        return fluid.draw_paths(problem_of(network, event), count, seed, progress)
    problem = problem_of(network, event)
    warn_of_one_fit(network, event)
    if isinstance(problem, GeneralProblem):
        general = imported(".chains.paths", __package__)
        return general.draw_paths(problem, count, seed, progress, max_memory)
    queues = imported(".networks.paths", __package__)
    return queues.draw_paths(network, event, count, seed, progress, max_memory)
