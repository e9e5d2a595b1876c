"""Sampled paths to overflow, held against their exact law."""

import math

import numpy as np

from ...analytic.formulas.product_form import ProductForm
from ...simulate.paths import paths
from . import lattice
from .evidence import Agreement
from .levels import at_level

_PATHS = 4000
_MOST_STATES = 20_000
_JOBS_ABOVE_START = 8


def path_law(law: ProductForm, seed: int) -> Agreement:
    """The length of a path, each station's jobs summed along it, and its jobs just before the end.

    Given overflow, a state s is visited G(x, s) u(s) / u(x) times, where G counts all visits.
    """
    least = law.problem.level_range.least
    level = lattice.highest_level(law, _MOST_STATES, least + _JOBS_ABOVE_START, least + 2)
    problem = at_level(law.problem, level)
    chain = lattice.build(problem, cut=lattice.cuts(law, level))
    inner, at_once = lattice.matrix(chain, lattice.jumps(chain))
    green = lattice.green(inner)
    chances = green.solve(at_once)
    is_start = (chain.states == problem.question.start).all(axis=1)
    visits = green.solve(1.0 * is_start, "T") / chances[is_start]
    along = visits * chances
    exact = [along.sum(), *(along @ chain.states), *((visits * at_once) @ chain.states)]

    drawn = (
        path[:-1, problem.kept] for path in paths(problem.network, problem.event, _PATHS, seed)
    )
    samples = np.array([[len(path), *path.sum(axis=0), *path[-1]] for path in drawn])
    names = ["moves", *(f"{name}, summed" for name in problem.names)]
    names += [f"{name}, at the end" for name in problem.names]
    seen = (samples > 0).sum(axis=0) > _PATHS / 10  # a rarely visited station shows nothing
    errors = samples.std(axis=0) / math.sqrt(_PATHS)
    return Agreement(
        f"{_PATHS:,} paths of Algorithm A to level {level}, against their exact law",
        [name for name, is_seen in zip(names, seen) if is_seen],
        samples.mean(axis=0)[seen].tolist(),
        errors[seen].tolist(),
        np.array(exact)[seen].tolist(),
    )
