"""Geometric variables given their sum: Algorithms C and D of Blanchet (2011), Section 4."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from ...analytic.compiled import helper, kernel
from ...analytic.errors import NotApplicable
from ...analytic.formulas.product_form import ProductForm
from ...analytic.precision import log
from ..engine.random import exponential, pick, uniform
from ..walks.walker import OUTSIDE_JOBS
from .start import Marginals, draw_station, marginals

_MOST_PROPOSALS = 1e5
_MOST_LEVEL = 10**7


class Proposal(NamedTuple):
    """The proposal (16). It shares M'' jobs evenly among the stations below the highest load."""

    bottlenecks: np.ndarray
    lighter: np.ndarray
    outside: np.ndarray
    etas: np.ndarray  # per lighter station
    cumulative: np.ndarray  # of M'', up to the level
    level: int
    laws: Marginals


def proposal(law: ProductForm) -> tuple[Proposal, float]:
    """The proposal, and the logarithm of the bound on Z_N that follows from (17)."""
    question = law.question
    level = question.level
    if level > _MOST_LEVEL:
        raise NotApplicable(f"its table of M'' needs a level of at most {_MOST_LEVEL:,}")
    highest = max(law.loads[i] for i in question.target)
    bottlenecks = [i for i in question.target if law.loads[i] == highest]
    lighter = [i for i in question.target if law.loads[i] < highest]
    second = max((law.loads[i] for i in lighter), default=highest)
    log_masses = np.zeros(1)
    if lighter:
        jobs = np.arange(level + 1)
        log_masses = _log_ways(jobs, len(lighter)) + jobs * log(second / highest)
    log_bound = _log_ways(level, len(bottlenecks)) + level * log(highest) + logsumexp(log_masses)
    log_bound += sum(log(1 - law.loads[i]) for i in question.target)
    log_proposals = log_bound - log(law.occupancy(question.groups[0], level))
    if log_proposals > math.log(_MOST_PROPOSALS):
        raise NotApplicable(
            f"Algorithm D would need about 1e{log_proposals / math.log(10):.0f} proposals a draw"
        )
    tables = Proposal(
        bottlenecks=np.array(bottlenecks, np.int64),
        lighter=np.array(lighter, np.int64),
        outside=np.flatnonzero(question.weights == 0),
        etas=np.array([log(second / law.loads[i]) for i in lighter], float),
        cumulative=np.cumsum(np.exp(log_masses - log_masses.max())),
        level=level,
        laws=marginals(law),
    )
    return tables, float(log_bound)


def _log_ways(jobs: np.ndarray | int, stations: int) -> np.ndarray:
    return gammaln(jobs + stations) - gammaln(stations) - gammaln(jobs + 1)


@helper
def share_evenly(jobs: int, stations: np.ndarray, state: np.ndarray, rng: np.ndarray) -> None:
    """Algorithm C: the gaps between dividers, drawn without replacement among jobs and dividers."""
    dividers = len(stations) - 1
    for drawn in range(dividers):  # `state` holds the dividers so far, in order
        spot = int(uniform(rng) * (jobs + dividers - drawn))
        place = 0
        while place < drawn and state[stations[place]] <= spot:
            spot += 1
            place += 1
        for later in range(drawn, place, -1):
            state[stations[later]] = state[stations[later - 1]]
        state[stations[place]] = spot
    state[stations[dividers]] = jobs + dividers
    for place in range(dividers, 0, -1):
        state[stations[place]] -= state[stations[place - 1]] + 1


@helper
def propose(law: Proposal, state: np.ndarray, rng: np.ndarray) -> tuple[int, float]:
    """Steps 1 and 2 of Algorithm D. Returns M'' and the log of the chance of acceptance."""
    if len(law.lighter) == 0:
        return 0, 0.0
    jobs = pick(rng, law.cumulative)
    log_chance = 0.0
    share_evenly(jobs, law.lighter, state, rng)
    for k in range(1, len(law.bottlenecks)):
        log_chance += math.log1p(-jobs / (law.level + k))
    for k in range(len(law.lighter)):
        log_chance -= law.etas[k] * state[law.lighter[k]]
    return jobs, log_chance


@helper
def draw_at_level(law: Proposal, state: np.ndarray, rng: np.ndarray) -> int:
    """Set `state` to a stationary one given V = level. Returns the number of proposals."""
    proposals = 1
    jobs, log_chance = propose(law, state, rng)
    while log_chance < 0 and -exponential(rng) > log_chance:
        jobs, log_chance = propose(law, state, rng)
        proposals += 1
    share_evenly(law.level - jobs, law.bottlenecks, state, rng)
    for i in law.outside:
        state[i] = draw_station(law.laws, i, rng)
    state[len(state) - 1] = OUTSIDE_JOBS
    return proposals


@kernel
def count_proposals(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, law: Proposal, state: np.ndarray
) -> int:
    """For each replication, the proposals that Algorithm D makes until it accepts one."""
    for k in range(len(out)):
        out[k, 0] = draw_at_level(law, state, rng)
    return len(out)
