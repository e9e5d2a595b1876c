"""The choice of a method: by the hypotheses that hold, or else by a pilot run."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, cast

from ..analytic.chain.problem import ChainProblem
from ..analytic.clock import imported
from ..analytic.errors import NotApplicable
from ..analytic.problems.fluid_problem import FluidProblem
from ..analytic.problems.problem import Problem
from ..analytic.reduction.reduce import as_chain
from . import methods
from .checks.cross_check import CrossCheck
from .checks.lower_bound_check import LowerBoundCheck
from .engine.run import ORDINARY_BUDGET, STEP_SECONDS, Budget, Engine
from .engine.sampler import NOTICEABLE, Sampler
from .engine.summary import Summary
from .methods import AnyProblem

_PILOT_REPLICATIONS = (4096, 131_072)  # the second round runs if the first convinces of none
_PILOT_WORK = 2e8
_HORIZON_PILOT_WORK = 3e7
_WORTH_A_FIT = 6e8  # the work to 1% above which fitting one pays
FALLBACK = "fixed-effort"
# With more crossings of the level for each busy period, few reversed walks count.
_LOG_MOST_CROSSINGS = math.log(30)
_LEAST_INVERTED = 0.5  # of the estimate, for twist-inversion to differ much from twist-regimes
_LOG_RARE = math.log(0.1)
_LOG_LONG_WALKS = math.log(1e-6)  # with more crossings in a window, reversal ends few walks early
_SLIGHT = 0.002  # the share of the answer that replay may neglect, where reversal applies too
_LOG_BEYOND_CRUDE = math.log(2e-8)
_BRIEF_BUDGET = Budget(pilot_work=5e8, block_seconds=2, run_work=180 / STEP_SECONDS)
_BEFORE_SOLVING = Budget(pilot_work=5e8, block_seconds=2, run_work=3 / STEP_SECONDS, is_firm=True)


class Choice(NamedTuple):
    name: str
    sampler: Sampler
    reason: str


def choices(problem: AnyProblem, engine: Engine, check: CrossCheck) -> Iterator[Choice]:
    """The best method; and, for as long as the caller asks, the best of the others."""
    tried = set()
    if choice := engine.set_up(partial(_decided, problem)):
        tried.add(choice.name)
        yield choice
    if isinstance(problem, FluidProblem):
        return
    samplers = engine.set_up(partial(_untried, problem, tried))
    winner, work = _by_pilot(problem, samplers, engine, check.lower_bound)
    if isinstance(problem, ChainProblem):  # whose fit starts blind, and so is dear at any precision
        work *= (0.01 / check.rel_error) ** 2
    if winner and work <= _WORTH_A_FIT:
        tried.add(winner.name)
        yield winner
    why = "no formula makes this question cheap, so an importance function was fitted to it"
    put_off = []
    check.get_ready()
    for name in importance_methods(problem):
        if sampler := engine.set_up(partial(_applicable, name, problem)):
            if sampler.can_learn or not check.beyond_reach(sampler):
                yield Choice(name, sampler, why)
            else:
                put_off.append(Choice(name, sampler, why))
    yield from put_off
    if winner and work > _WORTH_A_FIT:
        tried.add(winner.name)
        yield winner
    if choice := engine.set_up(partial(_last_resort, problem, tried)):
        yield choice


def has_quick_method(problem: Problem) -> bool:
    """Whether one is chosen by its hypotheses alone, and so needs no importance function."""
    return _decided(problem.without_idle_buffers()) is not None


def has_horizon(problem: AnyProblem) -> bool:
    return not isinstance(problem, FluidProblem) and as_chain(problem).query.has_horizon


def is_hopeless(
    name: str, problem: AnyProblem, engine: Engine, lower_bound: LowerBoundCheck
) -> bool:
    """Whether only a slow method is left, and the lower bound shows that it would be in vain.

    That is `fixed-effort` where the lower bound is exact, or `crude` on a horizon far beyond its
    reach.
    """
    if name == FALLBACK:
        return lower_bound.is_exact
    if name != "crude" or not has_horizon(problem) or engine.deadline:
        return False
    return lower_bound.is_close and lower_bound.log_value < _LOG_BEYOND_CRUDE


def budget_of(name: str, problem: AnyProblem, check: CrossCheck) -> Budget:
    """It is brief on a model that `exact` solves in a moment, or if only `crude` is left."""
    if check.can_solve_at_once:
        return _BEFORE_SOLVING
    return _BRIEF_BUDGET if name == "crude" and has_horizon(problem) else ORDINARY_BUDGET


def better_method(problem: AnyProblem, failed: str) -> str | None:
    """A method that suits the problem better than `failed`."""
    if isinstance(problem, FluidProblem):
        is_as_good = failed == "twist-inversion" and methods.seems_to_apply(failed, problem)
        return None if is_as_good or failed == _twist_for(problem) else _twist_for(problem)
    decided = _decided(problem)
    if decided and decided.name != failed:
        return decided.name
    if decided:
        return None
    others = [*importance_methods(problem), "crude" if has_horizon(problem) else FALLBACK]
    return next((x for x in others if x != failed and methods.seems_to_apply(x, problem)), None)


def importance_methods(problem: Problem | ChainProblem) -> list[str]:
    """The likelier to serve first."""
    general = as_chain(problem)
    if not general.query.has_horizon:
        return ["guided"]
    if general.query.is_stationary:
        return ["restart"]
    is_short = general.query.time < max(general.hints.least_time, general.hints.mixing_time / 2)
    return ["guided", "restart"] if is_short else ["restart", "guided"]


def _applicable(name: str, problem: Problem | ChainProblem) -> Sampler | None:
    try:
        return methods.prepare(name, problem)
    except NotApplicable:
        return None


def _untried(problem: Problem | ChainProblem, tried: set[str]) -> dict[str, Sampler]:
    known = methods.methods_for(type(problem)).values()
    names = [x.name for x in reversed(known) if x.is_contestant and x.name not in tried]
    prepared = {name: _applicable(name, problem) for name in names}
    return {name: sampler for name, sampler in prepared.items() if sampler}


def _decided(problem: AnyProblem) -> Choice | None:
    if isinstance(problem, FluidProblem):
        return _decided_for_fluid(problem)
    if isinstance(problem, ChainProblem):
        return None
    if problem.question.has_horizon:
        return _decided_on_a_horizon(problem)
    sampler = _applicable("reversal", problem) if problem.question.regenerates else None
    if sampler and (sampler.log_ceiling or 0) < _LOG_MOST_CROSSINGS:
        why = "the network has a product form and the event concerns a typical busy period"
        return Choice("reversal", sampler, f"{why}, so the cost does not grow with the level")
    start = problem.question.start
    is_near_empty = start is not None and not problem.question.waits and start.max() <= 1
    is_unbounded = not any(problem.network.buffer[i] for i in problem.kept)
    sampler = _applicable("juneja-nicola", problem) if is_near_empty and is_unbounded else None
    if sampler and not sampler.details["critical"] and problem.size <= 3:
        why = "the start is fixed and no feeder is critical, so Theorem 1 bounds the weights"
        return Choice("juneja-nicola", sampler, why)
    return None


def _twist_for(problem: FluidProblem) -> str:
    """The twist that serves every event of this network."""
    return "twist-regimes" if problem.is_modulated else "twist"


def _decided_for_fluid(problem: FluidProblem) -> Choice:
    name = _twist_for(problem)
    if problem.is_within:
        sampler = methods.prepare(name, problem)
        if imported(".fluid.within", __package__).is_plain_cheaper(problem, sampler):
            why = "the event is not rare enough for a twist to pay"
            return Choice("crude", methods.prepare("crude", problem), why)
        return Choice(name, sampler, "the overflow may come at any moment, so twists are mixed")
    if not problem.is_modulated:
        why = "without regimes, one twist suits every replication"
        return Choice(name, methods.prepare(name, problem), why)
    why = "the network has regimes, so their path is twisted"
    sampler = methods.prepare("twist-inversion", problem) if len(problem.watched) == 1 else None
    if sampler and cast(float, sampler.details["inverted"]) >= _LEAST_INVERTED:
        return Choice("twist-inversion", sampler, f"{why}, and given it the tail is known")
    return Choice(name, methods.prepare(name, problem), f"{why} too")


def _decided_on_a_horizon(problem: Problem) -> Choice | None:
    reversal = _applicable("reversal", problem)
    is_slow = reversal and problem.question.within and reversal.log_rarity > _LOG_LONG_WALKS
    if is_slow or (problem.has_finite_buffer and not reversal):
        replay = _applicable("replay", problem)
        if replay and replay.neglected < (_SLIGHT if reversal else NOTICEABLE):
            why = "without buffers the network has a product form, and its overflows come far apart"
            return Choice("replay", replay, why)
    why = "the network has a product form, and the event is rare within its mixing time"
    is_rare = reversal and reversal.log_rarity < _LOG_RARE
    return Choice("reversal", reversal, why) if reversal and is_rare else None


def _by_pilot(
    problem: Problem | ChainProblem,
    prepared: dict[str, Sampler],
    engine: Engine,
    lower_bound: LowerBoundCheck,
) -> tuple[Choice | None, float]:
    """The cheapest, and its work to 1%. No sample of a pilot joins the estimate."""
    is_alone = has_horizon(problem) and len(prepared) == 1
    most_work = _HORIZON_PILOT_WORK if is_alone else _PILOT_WORK
    samplers = {name: sampler for name, sampler in prepared.items() if not sampler.warnings}
    keys = itertools.count(2)

    def has_importance_method() -> bool:
        return any(methods.seems_to_apply(name, problem) for name in importance_methods(problem))

    if "crude" in samplers and _is_beyond_pilots(problem) and has_importance_method():
        del samplers["crude"]

    def costs_of(names: list[str], replications: int) -> dict[str, float]:
        """The work that 1% would take, for each method whose pilot is sound."""
        costs = {}
        for name in names:
            pilot = engine.trial(samplers[name], replications, next(keys), most_work)
            if pilot.obstacle or (
                name == "crude" and not pilot.has_estimate and has_importance_method()
            ):
                del samplers[name]
            elif _is_sound(pilot) and not lower_bound.refutes(pilot):
                costs[name] = pilot.work * (pilot.relative_error / 0.01) ** 2
        return costs

    for replications in _PILOT_REPLICATIONS:
        costs = costs_of(list(samplers), replications)
        if costs:
            best = min(costs, key=costs.__getitem__)
            others = " and ".join(name for name in costs if name != best)
            why = f"it was faster than {others}" if others else "it alone had sound weights"
            return Choice(best, samplers[best], f"in a pilot run {why}"), costs[best]
    return None, math.inf


def _is_beyond_pilots(problem: Problem | ChainProblem) -> bool:
    """Whether the hints say that plain simulation would see no overflow in a pilot's steps."""
    general = as_chain(problem)
    log_steps = math.log(general.hints.step_rate) - general.hints.log_overflow_rate
    return log_steps > math.log(_PILOT_WORK) and not general.query.initial.any()


def _last_resort(problem: Problem | ChainProblem, tried: set[str]) -> Choice | None:
    why = "no other method suits this model, and splitting needs no hypothesis"
    if FALLBACK not in tried and (sampler := _applicable(FALLBACK, problem)):
        return Choice(FALLBACK, sampler, why)
    for name, sampler in _untried(problem, tried).items():
        return Choice(name, sampler, "it applies, though its pilot run was not convincing")
    return None


def _is_sound(pilot: Summary) -> bool:
    """Whether the weights look even, and no weight that the pilot missed could be far larger."""
    if pilot.is_lopsided:
        return False
    ceiling = pilot.sampler.log_ceiling
    return ceiling is None or ceiling - pilot.log_value < math.log(pilot.tally.count)
