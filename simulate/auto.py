"""The choice of a method: by the hypotheses that hold, or else by a pilot run."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from ..analytic.errors import NotApplicable
from ..analytic.models.fluid_problem import FluidProblem
from ..analytic.models.problem import Problem
from . import methods
from .engine.run import Engine
from .engine.sampler import Sampler
from .engine.summary import Summary

_PILOT_REPLICATIONS = (4096, 131_072)  # the second round runs if the first convinces of none
_PILOT_WORK = 2e8
_DEAR = 10 * _PILOT_WORK  # above this, the fallback's slow pilot is worth its time
_FALLBACK = "fixed-effort"
_MOST_PILOT_LEVEL = 200  # beyond it, a few of its replications would outlast the pilot
# Algorithms B and SA are left out: reversal applies wherever they do, and is faster.
_CONTESTANTS = ("juneja-nicola", "kroese-nicola", "balanced", "reversal", "crude")

Choice = tuple[str, Sampler, str]  # a method's name, its sampler, and why


def choose(problem: Any, engine: Engine) -> Choice:
    return _decided(problem) or _by_pilot(problem, engine) or _last_resort(problem)


def advice(problem: Any, failed: str) -> str:
    """A sentence that names a method which suits the problem better than `failed`."""
    decided = _decided(problem)
    for name in [decided[0]] if decided else [_FALLBACK]:
        if name != failed and (decided or _applicable(name, problem)):
            return f"Method {name} applies."
    return "Use method auto, or more replications."


def _applicable(name: str, problem: Any) -> Sampler | None:
    try:
        return methods.prepare(name, problem)
    except NotApplicable:
        return None


def _decided(problem: Problem | FluidProblem) -> Choice | None:
    if isinstance(problem, FluidProblem):
        name, why = "twist", "without regimes, one twist suits every replication"
        if problem.is_modulated:
            name, why = "twist-regimes", "the network has regimes, so their path is steered too"
        return name, methods.prepare(name, problem), why
    if problem.regenerates and (sampler := _applicable("reversal", problem)):
        why = "the network has a product form and the event concerns a typical busy period"
        return "reversal", sampler, f"{why}, so the cost does not grow with the level"
    near = problem.start is not None and not problem.waits and problem.start.max() <= 1
    unbounded = not any(problem.network.buffer[i] for i in problem.kept)
    sampler = _applicable("juneja-nicola", problem) if near and unbounded else None
    if sampler and not sampler.details["critical"] and problem.size <= 3:
        why = "the start is fixed and no feeder is critical, so Theorem 1 bounds the weights"
        return "juneja-nicola", sampler, why
    return None


def _by_pilot(problem: Any, engine: Engine) -> Choice | None:
    """The pilots have streams of their own, and none of their samples joins the estimate."""
    prepared = {name: _applicable(name, problem) for name in _CONTESTANTS}
    samplers = {name: one for name, one in prepared.items() if one and not one.warnings}
    keys = itertools.count(2)
    for replications in _PILOT_REPLICATIONS:
        costs = _costs(samplers, engine, replications, keys)
        dear = min(costs.values(), default=0) > _DEAR and problem.event.level <= _MOST_PILOT_LEVEL
        if dear and (last := _applicable(_FALLBACK, problem)):
            samplers[_FALLBACK] = last
            costs |= _costs({_FALLBACK: last}, engine, replications, keys)
        if costs:
            best = min(costs, key=costs.__getitem__)
            others = " and ".join(name for name in costs if name != best)
            why = f"it was faster than {others}" if others else "it alone had sound weights"
            return best, samplers[best], f"in a pilot run {why}"
    return None


def _costs(
    samplers: dict[str, Sampler], engine: Engine, replications: int, keys: Iterator[int]
) -> dict[str, float]:
    """The work that 1% would take, for each sampler whose pilot is sound."""
    pilots = {
        name: engine.fixed(sampler, replications, next(keys), _PILOT_WORK)
        for name, sampler in samplers.items()
    }
    return {
        name: pilot.work * (pilot.relative_error / 0.01) ** 2
        for name, pilot in pilots.items()
        if _is_sound(pilot)
    }


def _last_resort(problem: Any) -> Choice:
    why = "no tilt or time reversal suits this model, and splitting needs no hypothesis"
    if sampler := _applicable(_FALLBACK, problem):
        return _FALLBACK, sampler, why
    for name in _CONTESTANTS[:-1]:
        if sampler := _applicable(name, problem):
            return name, sampler, "it applies, though its pilot run was not convincing"
    return "crude", methods.prepare("crude", problem), "no other method applies"


def _is_sound(pilot: Summary) -> bool:
    """Whether the weights look even, and no weight that the pilot missed could be far larger."""
    if pilot.is_lopsided:
        return False
    ceiling = pilot.sampler.log_ceiling
    return ceiling is None or ceiling - pilot.log_value < math.log(pilot.tally.count)
