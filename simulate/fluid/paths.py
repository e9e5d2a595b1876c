"""Samples of the path to overflow in a fluid network, by rejection from twisted replications.

A replication with the weight w is accepted with probability w/c. Without regimes and at a fixed
time, c is Chernoff's bound, and the samples are exact. Otherwise c is the largest weight of a pilot
run, and a path with w > c keeps the weight w/c. An accepted replication is run again from the same
stream, to record it.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...analytic.clock import Progress
from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.formulas.fluid_memory import memory
from ...analytic.problems.fluid_problem import FluidProblem
from ..draws.path_result import Paths, frozen, require_room
from ..engine.sampler import Kernel, Sampler
from . import within
from .likeliest import likeliest_path
from .mean_path import mean_path
from .pilot import PILOT_RUNS
from .swept_replication import LOG_WEIGHT, OPENING, OVERFLOW
from .trace import CONTENTS, REGIME, TIME, trace_at

_MARKS = 500  # times at which a path is recorded
_BLOCK_STEPS = 2e5  # of a block, which is replayed up to an accepted replication
_LARGEST_BLOCK = 256  # replications
_MOST_OVERFLOWS = 0.1  # in the mean; each is drawn as if it were the first
_MOST_STEPS = 5e8  # for one path, or for the pilot: under a minute
_SHOWN_MEMORY = 0.5  # of a long path, the part before the overflow that is given


class _Source(NamedTuple):
    """Replications in numbered blocks."""

    kernel: Kernel
    block: int

    def blocks(self, seed: int, key: int) -> Iterator[tuple[int, np.ndarray]]:
        steps = 0
        for number in itertools.count():
            out, taken = self.kernel.draw(self.block, seed, key, number)
            yield number, out
            steps += taken
            if steps > _MOST_STEPS:
                raise TooLarge(
                    field="event.scale",
                    cause=f"no path was kept in {_MOST_STEPS:,.0f} steps.",
                    fix="Lower it, or the level. For the probability, run `rarenet estimate`.",
                )


class _Drawn(NamedTuple):
    rows: np.ndarray  # of a trace, with the overflow at time 0
    moment: float
    log_weight: float


def draw_paths(problem: FluidProblem, count: int, seed: int, progress: Progress) -> Paths:
    problem.require_shots_and_one_moment("paths")
    require_room(count * 3 * _MARKS * problem.network.size)
    progress("setting up", None)
    sampler = _twisted(problem)
    kernel = replace(sampler.kernel, columns=OPENING + 1)
    _, steps = kernel.draw(1, 0)
    source = _Source(kernel, int(np.clip(_BLOCK_STEPS / steps, 1, _LARGEST_BLOCK)))
    log_ceiling = sampler.log_ceiling
    if log_ceiling is None:
        log_ceiling = _pilot_ceiling(problem, source, sampler.is_count)
    drawn = []
    for number in range(count):
        progress("drawing paths", number / count)
        drawn.append(_accepted(problem, source, log_ceiling, seed, number))
    weights = count * softmax([one.log_weight for one in drawn])
    scale = float(problem.event.scale)
    paths = Paths(
        stations=problem.network.nodes,
        level=tuple((scale * problem.floats(problem.event.level)).tolist()),
        groups=frozen(np.zeros((0, problem.network.size))),
        paths=tuple(frozen(one.rows[:, CONTENTS:]) for one in drawn),
        times=tuple(frozen(one.rows[:, TIME]) for one in drawn),
        fluid_times=frozen(np.zeros(0)),
        fluid_states=frozen(np.zeros((0, problem.network.size))),
        seed=seed,
        weights=frozen(weights) if sampler.log_ceiling is None else None,
        scale=problem.rarity.get("scale"),
        moments=tuple(one.moment for one in drawn),
    )
    if problem.is_modulated:
        regimes = tuple(frozen(one.rows[:, REGIME].astype(int) + 1) for one in drawn)
        paths = replace(paths, regimes=regimes)
    with suppress(NotApplicable, TooLarge):
        paths = _with_likeliest(problem, paths)
    return paths


def _twisted(problem: FluidProblem) -> Sampler:
    """Its `log_ceiling` is given where that is proved."""
    if problem.is_within:
        sampler = within.prepare(problem, tilts_regimes=True)
        return replace(sampler, log_ceiling=0.0) if sampler.binary else sampler
    return within.swept_at_end(problem)


def _pilot_ceiling(problem: FluidProblem, source: _Source, is_count: bool) -> float:
    """The largest log weight of a pilot run, whose streams no seed changes."""
    log_weights = np.zeros(0)
    for _, out in source.blocks(0, 0):
        log_weights = np.append(log_weights, out[:, LOG_WEIGHT])
        if np.isfinite(log_weights).sum() >= PILOT_RUNS // 2:
            break
    if is_count and (overflows := np.exp(log_weights).mean()) > _MOST_OVERFLOWS:
        shorter = problem.time * _MOST_OVERFLOWS / overflows / 2
        raise NotApplicable(
            field="event.within",
            cause=f"it holds about {overflows:.1g} overflows, and a path drawn from a window of it "
            "might not be the first.",
            fix=f"Ask about {shorter:.1g}, which has the same paths.",
        )
    return float(log_weights.max())


def _accepted(
    problem: FluidProblem, source: _Source, log_ceiling: float, seed: int, number: int
) -> _Drawn:
    rng = np.random.default_rng([seed, number])
    key = number + 1
    block, out, row = next(
        (block, out, row)
        for block, out in source.blocks(seed, key)
        for row in np.flatnonzero(out[:, LOG_WEIGHT] - log_ceiling > -rng.exponential(1, len(out)))
    )
    overflow = out[row, OVERFLOW]
    trace = trace_at(_marks(problem, overflow), problem.network.size)
    source.kernel.with_arguments(trace=trace).draw(int(row) + 1, seed, key, block)
    rows = trace.recorded
    if not len(rows):  # it starts at the level
        start = float(problem.event.scale) * problem.floats(problem.network.start)
        rows = np.array([[0, problem.network.start_regime - 1, *start]])
    rows[:, TIME] -= overflow
    moment = float(out[row, OPENING] + overflow)
    return _Drawn(rows, moment, max(out[row, LOG_WEIGHT], log_ceiling))


def _marks(problem: FluidProblem, overflow: float) -> np.ndarray:
    """From the start; or, once that is long forgotten, over the last of the time."""
    shown = _SHOWN_MEMORY * memory(problem)
    first = overflow - shown if overflow > 1.5 * shown else 0.0
    return np.unique(np.linspace(first, overflow, _MARKS))


def _with_likeliest(problem: FluidProblem, paths: Paths) -> Paths:
    likeliest = likeliest_path(problem)
    moment = likeliest.moment
    begin = max(moment - memory(problem, surely=not problem.is_within), 0.0)
    mean = mean_path(problem, likeliest, _marks(problem, moment), begin)
    return replace(
        paths,
        fluid_times=frozen(mean.times - moment),
        fluid_states=frozen(float(problem.event.scale) * mean.contents),
        fluid_moment=moment,
        fluid_regimes=frozen(mean.regimes) if problem.is_modulated else None,
    )
