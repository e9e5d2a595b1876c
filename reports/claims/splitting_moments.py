"""The exact particles, work and second moment of Algorithm SA, by the audit of splitting."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...analytic.errors import TooLarge
from ...analytic.exact.audit.graph import log_sums
from ...analytic.exact.audit.jump_chain import JumpChain
from ...analytic.exact.audit.moments import Conditioned
from ...analytic.exact.audit.solve import Auditor, Solution
from ...analytic.exact.audit.splitting import Stage, splitting, stages_of
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.subsolution import stages_at_origin, stages_per_job
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.problem import Problem
from ...analytic.reduction.measured_chain import unchanged
from ...simulate.networks.splitting import level_sets
from . import lattice

FACTOR = 2


class Quantities(NamedTuple):
    """What the paper bounds, with the effect of rounding the number of stages divided out."""

    particles: float
    steps: float
    variance: float  # relative
    cost: float  # steps times relative variance

    @classmethod
    def of(cls, terminal: float, work: float, variance: float, rounding: float) -> "Quantities":
        return cls(terminal / rounding, work / rounding, variance * rounding, work * variance)


@dataclass(frozen=True)
class Expectations:
    """Expectations for one replication.

    `generations[m]` is the number of particles that enter the m-th level set. `rounding` is the
    factor by which rounding the number of stages up has raised all counts of particles.
    """

    terminal: float
    generations: np.ndarray
    work: float
    second: float  # the second moment of the estimate, over the square of its mean
    rounding: float

    @property
    def quantities(self) -> Quantities:
        return Quantities.of(self.terminal, self.work, self.second - 1, self.rounding)


@lru_cache(maxsize=64)
def expectations(
    network: QueueingNetwork, event: Overflow, by_population: bool = False
) -> Expectations:
    """`by_population` places the levels on the total number of jobs, in place of (20)."""
    problem = Problem.of(network, event)
    law = ProductForm(problem)
    log_decay = law.log_decay(problem.question.weights)
    log_loads = np.full(problem.size, log_decay) if by_population else law.log_loads
    importance, thresholds = level_sets(law, FACTOR, log_loads)
    count = len(thresholds) - 1

    def stages_in(jumps: JumpChain) -> np.ndarray:
        """The level sets that each state lies in, without the start's own and the overflow."""
        return np.searchsorted(thresholds[-2:0:-1], jumps.space.states @ importance, "right")

    def solve(jumps: JumpChain) -> Solution:
        passed[:] = stages_of(jumps, stages_in(jumps))
        return Solution(splitting(Conditioned(jumps), stages_in(jumps), FACTOR, passed))

    passed: list[Stage] = []
    values, jumps, doubts, *_ = Auditor(6).audit(unchanged(network, False)(event).numeric(), solve)
    if doubts:
        raise TooLarge("the stations outside the target cannot be truncated deep enough")

    # The method counts uniformised steps, and each overflow enters all level sets that are left.
    uniform_rate = float(sum(row.rate for row in problem.chain.rows))
    log_steps = np.log(uniform_rate / jumps.space.speeds().sum(axis=1))
    stages = np.append(stages_in(jumps), count)
    log_entries = np.full(count + 1, -np.inf)
    work = 0.0
    for number, log_visits, log_exits, _ in passed:
        work += np.exp(log_visits[: len(log_steps)] + log_steps + number * math.log(FACTOR)).sum()
        log_onward = log_sums(count + 1, stages, log_exits[: jumps.overflow + 1])
        log_further = np.logaddexp.accumulate(log_onward[::-1])[::-1]
        log_entries[number + 1 :] = np.logaddexp(log_entries, log_further)[number + 1 :]
    return Expectations(
        terminal=float(values.probability * FACTOR**count),
        generations=np.exp(log_entries[1:] + np.arange(count) * math.log(FACTOR)),
        work=float(work),
        second=float(values.relative_variance) + 1,
        rounding=FACTOR ** (count - _unrounded_stages(law, log_loads, problem.level)),
    )


def _unrounded_stages(law: ProductForm, log_loads: np.ndarray, level: int) -> float:
    total = stages_at_origin(law.log_decay(law.question.weights), math.log(FACTOR), level)
    return total - stages_per_job(log_loads, math.log(FACTOR)) @ law.question.start


def smooth_levels(law: ProductForm, states: int = 6000) -> list[int]:
    """Levels at which the number of stages is rounded by about the same amount, 1/2."""

    def rounding(level: int) -> float:
        return -_unrounded_stages(law, law.log_loads, level) % 1

    def nearest_half(level: int) -> int:
        return min(range(level - level // 12, level + 1), key=lambda n: abs(rounding(n) - 0.5))

    return sorted(set(map(nearest_half, lattice.useful_levels(law, states, 100, ratio=1.4))))
