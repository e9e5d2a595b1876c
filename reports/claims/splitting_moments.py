"""The exact particles, work and second moment of Algorithm SA, by a linear solve for each stage."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...analytic.errors import TooLarge
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.subsolution import stages_at_origin
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.process.problem import Problem
from ...simulate.queues.splitting import level_sets
from . import lattice
from .levels import ladder

FACTOR = 2
RIPPLE = 0.005  # the relative error that the rounding of the stages leaves on a trend


@dataclass(frozen=True)
class Expectations:
    """Expectations for one replication, for the whole network from empty.

    `generations[m]` is the number of particles that enter the m-th level set. `rounding` is the
    factor by which rounding the number of stages up has raised all counts of particles.
    """

    terminal: float
    generations: np.ndarray
    work: float
    second: float  # the second moment of the estimate, over the square of its mean
    rounding: float


@lru_cache(maxsize=64)
def expectations(network: QueueingNetwork, level: int) -> Expectations:
    problem = Problem.of(network, Overflow(level))
    law = ProductForm(problem)
    chain = lattice.build(problem)
    importance, thresholds = level_sets(law, FACTOR)
    speeds = lattice.rates(chain)
    inner, over = lattice.matrix(chain, speeds / speeds.sum(axis=1, keepdims=True))
    chances = lattice.green(inner).solve(over)
    score = chain.states @ importance
    steps = float(sum(chain.rates)) / speeds.sum(axis=1)  # of the uniformised chain, per jump
    particles = 1.0 * (score == 0)
    mean = float(particles @ chances)
    if mean < 1e-280:
        raise TooLarge("the probability is too small for doubles")
    # Each stage's particles, by where they enter it. The second moment is equation (44).
    generations = []
    work = 0.0
    second = 0.0
    overflowed = 0.0
    for born, stage in enumerate(range(len(thresholds) - 1, 0, -1)):
        inside = score < (thresholds[stage - 1] if stage > 1 else np.inf)
        visits = np.zeros(chain.size)
        if inside.any():
            visits[inside] = lattice.green(inner[inside][:, inside]).solve(particles[inside], "T")
        particles = (particles + visits @ inner) * ~inside
        overflowed = overflowed + visits @ over
        work += visits @ steps
        generations.append(particles.sum() + overflowed)
        weight = FACTOR**-born / mean
        squares = particles @ (chances * weight) ** 2 + overflowed * weight**2
        second += squares * (1 - 1 / FACTOR if stage > 1 else 1)
        particles = FACTOR * particles
        overflowed = FACTOR * overflowed
    unrounded = stages_at_origin(law.log_decay(problem.question.groups[0]), math.log(FACTOR), level)
    return Expectations(
        terminal=float(overflowed),
        generations=np.array(generations),
        work=work,
        second=second,
        rounding=FACTOR ** (len(generations) - unrounded),
    )


def smooth_levels(law: ProductForm, states: int = 6000, count: int = 5) -> list[int]:
    """Levels at which the number of stages needs nearly the same rounding, so that trends show."""
    decay = law.log_decay(law.question.groups[0])
    top = lattice.useful_level(law.problem.size, states, min(100, int(lattice.LOG_RANGE / -decay)))

    def rounding(level: int) -> float:
        return -stages_at_origin(decay, math.log(FACTOR), level) % 1

    def nearest_half(level: int) -> int:
        return min(range(level - level // 12, level + 1), key=lambda n: abs(rounding(n) - 0.5))

    return sorted(set(map(nearest_half, ladder(top, count))))
