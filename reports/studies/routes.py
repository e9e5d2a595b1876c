"""The dominant route to overflow, named by the station or the variable that it moves furthest."""

from contextlib import suppress

import numpy as np

from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.exact.audit.jump_chain import JumpChain
from ...analytic.exact.audit.moments import ROOT, Conditioned
from ...analytic.exact.audit.solve import Auditor
from ...analytic.exact.linear.sparse import Stalled
from ...analytic.models.kinds import Event, Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.reduction.measured_chain import busy_period, unchanged
from ...simulate.paths import paths

_PATHS = 20
_MEMORY = 0.1  # GiB


def dominant_route(network: Network, event: Event) -> str:
    """That which is furthest from its start, on average over the steps of a path to overflow.

    The mean is exact for a small system in a busy period, and otherwise that of a few paths.
    """
    with suppress(NotApplicable, TooLarge, Stalled):
        problem = busy_period(network, event)
        model = problem.network
        chain = unchanged(model, keeps_all=False)(problem.event).numeric()
        means = _mean_distances(Auditor(2, max_memory=_MEMORY).audit(chain).jumps)
        own = {
            one.name: mean
            for one, mean in zip(chain.chain.variables, means)
            if (one.is_written if isinstance(model, MarkovChain) else one.name in model.stations)
        }
        return max(own, key=own.__getitem__)
    drawn = paths(network, event, _PATHS, seed=1)
    sums = [np.abs(path - path[0]).sum(axis=0) for path in drawn.paths]
    return drawn.stations[np.average(sums, axis=0, weights=drawn.weights).argmax()]


def _mean_distances(jumps: JumpChain) -> np.ndarray:
    given = Conditioned(jumps)
    is_state = given.nodes < jumps.space.size
    distances = np.abs(jumps.space.states[given.nodes[is_state]] - jumps.measured.query.initial)
    return given.chances.visits(ROOT)[is_state] @ distances
