"""The likeliest background path: the one with the least decay rate, in (16) of Boxma et al. (2017).

The search is local. It samples paths with few jumps, and optimises the jump times of the best.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...analytic.aliases import Record
from ...analytic.background import interruptible
from ...analytic.clock import imported
from ...analytic.models.exceedance import Exceedance
from ...analytic.models.fluid import FluidNetwork
from ...analytic.process.fluid_problem import FluidProblem
from ..engine.random import stream
from ..engine.set_up import CutShort, set_up_halt
from .cells import Net
from .regime_paths import Steering
from .replication import net_of
from .survey import fit_path, survey

_SAMPLES = 1500
_CANDIDATES = 4
_MOST_JUMPS = 6
_MOST_STRETCHES = 30  # of a sampled path, which has two jumps on average
IMPOSSIBLE = 1e300  # the decay rate of a path that cannot reach the level


class RegimePath(NamedTuple):
    """A background path, with its twist and its decay rate."""

    regimes: tuple[int, ...]  # numbered from 1
    jumps: tuple[float, ...]
    theta: tuple[float, ...]
    decay_rate: float

    def to_dict(self) -> Record:
        return {
            "regimes": list(self.regimes),
            "jumps": list(self.jumps),
            "theta": list(self.theta),
            "decay_rate": self.decay_rate,
        }


def likeliest_path(problem: FluidProblem) -> RegimePath:
    """It does not depend on the scale, so one search serves all."""
    return _search(problem.network, replace(problem.event, scale=1))


@lru_cache(maxsize=32)
def _search(network: FluidNetwork, event: Exceedance) -> RegimePath:
    problem = FluidProblem(network, event)
    net = net_of(problem)._replace(most_stretches=_MOST_STRETCHES)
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
    least = min(path.decay_rate for path in paths)
    # A stretch that shrinks to nothing leaves a longer path that ties with a shorter one.
    tied = [path for path in paths if path.decay_rate <= least + 1e-9]
    return min(tied, key=lambda path: len(path.regimes))


@interruptible
def _optimised(net: Net, regimes: np.ndarray, jumps: np.ndarray) -> RegimePath:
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
    numbers = (regimes + 1).tolist()
    return RegimePath(tuple(numbers), tuple(jumps.tolist()), tuple(theta.tolist()), rate)
