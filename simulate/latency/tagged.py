"""The method `tagged`: importance sampling and splitting of a tagged job, far into the tail.

A replication is a population of particles that is resampled in stages of time. A long latency may
be due to a queue that was long before the job came. Under a product form the start is drawn with
such queues, by importance sampling. Elsewhere the population first warms up without a tagged job,
and builds them by splitting.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.chain.facts import ProductLaw
from ...analytic.compiled import helper, hot, kernel
from ...analytic.errors import NotApplicable
from ...analytic.problems.latency import CURVE, LatencyProblem
from ...analytic.reduction.passages import OUTSIDE, Groups
from ..engine.random import pick
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler, halted
from ..engine.seed import SET_UP_SEED
from ..engine.set_up import set_up_halt
from ..importance.trial_times import if_it_has_one_mode
from ..networks.following import PRESENT, Following, following, jobs_in, served_in
from ..walks.general import GeneralTable, general_table, tree_size
from ..walks.mixing import mixing, tail_mixing_time
from ..walks.timed import STEP_COST, require_short_time
from .columns import FIRST_STATION
from .particles import Particles, Shares, new_particles, new_shares, resample
from .stays import NO_VARIABLE, Cells, IndependentStays
from .tagged_walk import Ways, tag, walk, ways_of

_FIRST_DEPTH = 12.0  # a depth d is the logarithm of one over the least weight that is kept
_MARGIN = 4.0  # of the depth, beyond that of the answer
_DEEPEST = 600.0  # weights are doubles
_START_MARGIN = 10.0  # the start leaves out queues that are so much rarer again
_PARTICLES = 12  # for each unit of depth, at first
_PILOTS = 16  # replications, that try a depth and a population
_MOST_VARIANCE = 1.0  # relative, of a replication; with more, few of them would carry the estimate
_MOST_PILOT_STEPS = 4e7
_BOOST = 0.05  # the share of the particles that try a rare transition in a stage


class _Plan(NamedTuple):
    """The start is `typical`, but for the first variables if they have `proposals`.

    Those are cumulative, and `ratios` has the true chance of each value over the proposed one.
    """

    typical: np.ndarray
    proposals: np.ndarray
    ratios: np.ndarray
    is_ordered: np.ndarray
    warm_up: float
    warm_up_stages: int
    latency: float
    chances: np.ndarray  # the importance function, by the stages that are left
    cells: Cells
    particles: int
    least: float
    arrivals: float


def prepare(problem: LatencyProblem, groups: Groups) -> Sampler:
    """Pilot runs go deeper until they see the answer, and grow until their weights are even."""
    method, halt = _Method(problem, groups), set_up_halt()
    depth, crowding = _FIRST_DEPTH, 1
    for key in itertools.count():
        sampler = method.sampler(depth, crowding)
        out, steps = sampler.kernel.draw(_PILOTS, SET_UP_SEED, key, halt=halt)
        values = np.exp(out[:, 0])
        needed = _MARGIN - math.log(values.mean()) if values.any() else math.inf
        is_uneven = values.any() and (values / values.mean()).var() > _MOST_VARIANCE
        if needed > depth and not halt[0]:
            if depth == _DEEPEST:
                break
            depth = min(needed + _MARGIN / 2, 2 * depth, _DEEPEST)
        elif is_uneven and steps < _MOST_PILOT_STEPS and not halt[0]:
            crowding *= 3
        else:
            return sampler
    raise NotApplicable("so long a latency is rarer than 1e-255, or cannot happen")


@dataclass(frozen=True, eq=False)
class _Method:
    problem: LatencyProblem
    groups: Groups

    @cached_property
    def _jobs(self) -> Following:
        return following(self.groups, self.groups.stations.chain, self.problem.classes)

    @cached_property
    def _table(self) -> GeneralTable:
        return general_table(self.groups.stations.chain)

    @cached_property
    def _stays(self) -> IndependentStays:
        return IndependentStays(self.problem, self.groups, float(self.problem.time))

    def sampler(self, depth: float, crowding: int) -> Sampler:
        general, latency = self.groups.stations.problem, float(self.problem.time)
        stages = CURVE * math.ceil(depth / CURVE)
        typical, warm_up = general.query.initial, 0.0
        proposals = ratios = np.zeros((0, 0))
        if law := general.facts.product_form:
            proposals, ratios = _tilted_start(law, depth + _START_MARGIN)
        else:
            require_short_time(general, general.hints.mixing_time)
            typical = mixing(general).typical
            warm_up = tail_mixing_time(general) + depth * mixing(general).relaxation / 2
        particles = int(_PARTICLES * depth * crowding)
        require_short_time(general, particles * (warm_up + latency))
        plan = _Plan(
            typical=typical.astype(np.int64),
            proposals=proposals,
            ratios=ratios,
            is_ordered=np.array([one.is_ordered for one in general.chain.variables]),
            warm_up=warm_up,
            warm_up_stages=2 * stages if warm_up else 0,
            latency=latency,
            chances=self._stays.chances(latency, stages),
            cells=self._stays.cells,
            particles=particles,
            least=math.exp(-depth),
            arrivals=float(self.problem.arrivals),
        )
        is_rare = self._table.rates * (warm_up + latency) < 1
        ways = ways_of(self._jobs, is_rare, _BOOST * stages / max(latency, warm_up / 2))
        arguments = {"table": self._table, "jobs": self._jobs, "ways": ways, "plan": plan}
        work = Kernel(_populations, arguments, FIRST_STATION + self.problem.network.size, logs=True)
        details = {"particles_kept": particles, "stages": stages}
        sampler = Sampler(work, fewest=FEWEST_LONG, step_cost=2 * STEP_COST, details=details)
        if not warm_up:
            return sampler
        sampler = replace(sampler, details=details | {"warm_up": warm_up})
        return if_it_has_one_mode(sampler, general, warm_up + latency)


def _tilted_start(law: ProductLaw, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """Each station is drawn from its own law; but about one is drawn evenly down to the depth."""
    length = 64
    while True:
        logs = np.array([one.log_weights(np.arange(length)) for one in law.stations])
        logs += law.log_idle[:, None]
        tails = logs[:, -1] - np.log(-np.expm1(np.minimum(logs[:, -1] - logs[:, -2], -1e-12)))
        if (tails < -depth).all() and (logs[:, -1] < logs[:, -2]).all():
            break
        length *= 2
    chances = np.exp(logs)
    beyond = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1] + math.exp(-depth)
    even = chances / beyond
    share = 1 / (len(chances) + 1)
    proposals = (1 - share) * chances + share * even / even.sum(axis=1, keepdims=True)
    proposals /= proposals.sum(axis=1, keepdims=True)
    return proposals.cumsum(axis=1), chances / np.maximum(proposals, 1e-300)


@helper
def _set_out(rng: np.ndarray, plan: _Plan, particles: Particles) -> None:
    for i in range(plan.particles):
        weight = 1 / plan.particles
        for variable in range(len(plan.typical)):
            particles.states[i, variable] = plan.typical[variable]
        for station in range(len(plan.proposals)):
            particles.states[i, station] = value = pick(rng, plan.proposals[station])
            weight *= plan.ratios[station, value]
        particles.groups[i], particles.ranks[i], particles.weights[i] = OUTSIDE, 0, weight
        particles.spent[i, :] = 0.0


@hot
def _importance(jobs: Following, plan: _Plan, particles: Particles, i: int, left: int) -> float:
    group, state, cells = particles.groups[i], particles.states[i], plan.cells
    if group == OUTSIDE:
        return 1.0
    served = served_in(jobs, group, jobs_in(jobs, group, PRESENT, state), state)
    place = min(max(particles.ranks[i] - served + 1, 0), cells.last[group])
    phase = 0 if cells.phase[group] == NO_VARIABLE else state[cells.phase[group]]
    return plan.chances[left, cells.first[group] + place * cells.stride[group] + phase]


@helper
def _population(
    rng: np.ndarray,
    halt: np.ndarray,
    table: GeneralTable,
    jobs: Following,
    ways: Ways,
    plan: _Plan,
    both: tuple[Particles, Particles],
    shares: Shares,
    tree: np.ndarray,
    sums: np.ndarray,
) -> int:
    """The job is tagged before stage 0. The sums are of the weights, at the points of the curve."""
    particles, spare = both
    stages = len(plan.chances) - 1
    _set_out(rng, plan, particles)
    count, steps = plan.particles, 0
    for stage in range(-plan.warm_up_stages, stages):
        for i in range(count):
            if stage == 0 and particles.weights[i] > 0:
                tag(rng, table, jobs, ways, particles, i, tree)
                particles.weights[i] /= plan.arrivals
            shares.importance[i] = _importance(jobs, plan, particles, i, stages - max(stage, 0))
        count = resample(rng, particles, count, spare, plan.is_ordered, plan.least, shares)
        particles, spare = spare, particles
        time = plan.warm_up / plan.warm_up_stages if stage < 0 else plan.latency / stages
        count *= not halted(halt)
        for i in range(count):
            steps += walk(rng, table, jobs, ways, particles, i, time, tree) + 2
            if stage >= 0 and (stage + 1) * CURVE % stages == 0:
                sums[(stage + 1) * CURVE // stages] += particles.weights[i]
    for i in range(count):
        for station in range(particles.spent.shape[1]):
            sums[FIRST_STATION + station] += particles.weights[i] * particles.spent[i, station]
    sums[0] = math.log(sums[CURVE]) if sums[CURVE] > 0 else -np.inf
    return steps


@kernel
def _populations(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: GeneralTable,
    jobs: Following,
    ways: Ways,
    plan: _Plan,
) -> int:
    width, stations = len(plan.typical), out.shape[1] - FIRST_STATION
    first = new_particles(plan.particles, width, stations)
    both = (first, new_particles(plan.particles, width, stations))
    shares = new_shares(plan.particles, len(jobs.stations) + 1)
    tree = empty(tree_size(table))
    steps = 0
    for k in range(len(out)):
        steps += _population(rng, halt, table, jobs, ways, plan, both, shares, tree, out[k])
    return steps
