"""The likeliest background path: the one with the least decay rate, in (16) of Boxma et al. (2017).

The search is local. It samples paths with few jumps, and optimises the jump times of the best.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ...analytic.background import interruptible
from ...analytic.clock import imported
from ...analytic.models.fluid import Exceedance, FluidNetwork
from ...analytic.process.fluid_problem import FluidProblem
from ..engine.random import stream
from ..engine.set_up import CutShort, set_up_halt
from .background import Steering
from .cells import Net
from .replication import net_of
from .survey import fit_path, survey

_SAMPLES = 1500
_CANDIDATES = 4
_MOST_JUMPS = 6
IMPOSSIBLE = 1e300  # the decay rate of a path that cannot reach the level


def likeliest_path(problem: FluidProblem) -> dict[str, Any]:
    """Its regimes, numbered from 1, its jump times, its twist and its decay rate."""
    event = problem.event
    regimes, jumps, theta, decay = _search(
        problem.network, Exceedance(event.time, event.level, 1, event.epochs)
    )
    return {
        "regimes": list(regimes),
        "jumps": list(jumps),
        "theta": list(theta),
        "decay_rate": decay,
    }


@lru_cache(maxsize=32)
def _search(network: FluidNetwork, event: Exceedance) -> tuple[Any, ...]:
    problem = FluidProblem(network, event)
    net = net_of(problem)[0]._replace(most_stretches=30)
    possible = problem.switching > 0
    # The decay rate depends on which jumps can happen, and not on their rates.
    rates = (2 * possible / possible.sum(axis=1, keepdims=True).clip(1) / problem.time)[None]
    found = survey(stream(0), net, Steering(rates, rates, 1.0), _SAMPLES, 1e-10)
    starts: dict[tuple[int, ...], np.ndarray] = {}
    for row in np.argsort(found.decays):
        stretches = found.stretches[row]
        if 0 < stretches <= _MOST_JUMPS + 1 and len(starts) < _CANDIDATES:
            starts.setdefault(
                tuple(found.regimes[row, :stretches].tolist()), found.times[row, 1:stretches]
            )
    paths = [_optimised(net, np.array(regimes), jumps) for regimes, jumps in starts.items()]
    least = min(path[-1] for path in paths)
    # A stretch that shrinks to nothing leaves a longer path that ties with a shorter one.
    return min((path for path in paths if path[-1] <= least + 1e-9), key=lambda path: len(path[0]))


@interruptible
def _optimised(net: Net, regimes: np.ndarray, jumps: np.ndarray) -> tuple[Any, ...]:
    theta = np.zeros(len(net.watched))

    def decay(times: np.ndarray) -> float:
        if set_up_halt()[0]:
            raise CutShort
        theta[:] = 0.0
        return min(fit_path(net, regimes, np.sort(times.clip(0, net.time)), theta), IMPOSSIBLE)

    if len(jumps):
        options = {"xatol": 1e-5 * net.time, "fatol": 1e-12, "maxfev": 400}
        best = imported("scipy.optimize").minimize(
            decay, jumps, method="Nelder-Mead", options=options
        )
        jumps = np.sort(best.x.clip(0, net.time))
    rate = max(decay(jumps), 0.0)
    return tuple((regimes + 1).tolist()), tuple(jumps.tolist()), tuple(theta.tolist()), rate
