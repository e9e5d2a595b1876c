"""The registry of methods: what each needs, which horizons it serves, and how `auto` meets it.

A method is a module with `prepare(problem, **options) -> Sampler`. One whose set-up is slow also
has `screen(problem)`, which tests what it can of its hypotheses quickly.
"""

import inspect
from types import ModuleType
from typing import NamedTuple

from ..analytic.chain.directions import Directions
from ..analytic.chain.problem import ChainProblem
from ..analytic.clock import imported
from ..analytic.errors import InputError, NotApplicable, suggest
from ..analytic.problems.fluid_problem import FluidProblem
from ..analytic.problems.general_problem import GeneralProblem
from ..analytic.problems.problem import Problem
from ..analytic.reduction.reduce import as_chain
from .engine.sampler import Sampler

AnyProblem = Problem | ChainProblem | FluidProblem


class Method(NamedTuple):
    """It `takes` one kind of problem; a queueing network's is reduced to a chain's if need be.

    It has a module for each horizon that it serves. `module` is for a busy period, or for fluids.
    """

    name: str
    takes: type
    module: str | None
    within: str | None = None
    long_run: str | None = None
    is_contestant: bool = False  # in the pilot runs of `auto`, since it needs no fit
    is_fitted: bool = False  # so its set-up is long, and the cross-check gets ready meanwhile
    scored_by: str | None = None  # the module with `scored(directions)`, for elasticities


CUSTOM = "custom"
"""It alone needs more than a problem: the model's measure, as the option `measured`."""

OF_LATENCY = {"crude": ".crude", "tagged": ".tagged"}
"""Those in the folder `latency`. They follow jobs, so `prepare` takes their groups too."""

_CRUDE, _GUIDED, _RESTART = ".chains.crude_horizon", ".chains.guided", ".chains.restart"
_REPLAY = ".networks.replay"

# Algorithms B and SA are no contestants: reversal applies wherever they do, and is faster.
METHODS = [
    Method("crude", ChainProblem, ".chains.crude", _CRUDE, _CRUDE, is_contestant=True),
    Method(
        "reversal",
        Problem,
        ".networks.reversal",
        within=".networks.reversal_within",
        long_run=".networks.reversal_long_run",
        is_contestant=True,
    ),
    Method("guided", ChainProblem, _GUIDED, within=_GUIDED, is_fitted=True, scored_by=_GUIDED),
    Method("restart", ChainProblem, None, _RESTART, _RESTART, is_fitted=True, scored_by=_RESTART),
    Method("tilt", ChainProblem, ".chains.tilt", is_contestant=True),
    Method("replay", Problem, None, _REPLAY, _REPLAY, scored_by=_REPLAY),
    Method("blanchet", Problem, ".networks.blanchet"),
    Method("splitting", Problem, ".networks.splitting"),
    Method("fixed-effort", ChainProblem, ".chains.fixed_effort"),
    Method("juneja-nicola", Problem, ".networks.juneja_nicola", is_contestant=True),
    Method("kroese-nicola", Problem, ".networks.kroese_nicola", is_contestant=True),
    Method("balanced", Problem, ".networks.balanced", is_contestant=True),
    Method(CUSTOM, ChainProblem, ".chains.custom"),
    Method("crude", FluidProblem, ".fluid.crude"),
    Method("twist", FluidProblem, ".fluid.twist"),
    Method("twist-regimes", FluidProblem, ".fluid.twist_regimes"),
    Method("twist-inversion", FluidProblem, ".fluid.twist_inversion"),
]


def methods_for(kind: type) -> dict[str, Method]:
    """By name, those that take this kind of problem."""
    kinds = (kind, ChainProblem) if kind is Problem else (kind,)
    return {method.name: method for method in METHODS if method.takes in kinds}


def names(problem: AnyProblem | GeneralProblem) -> list[str]:
    return list(methods_for(ChainProblem if isinstance(problem, GeneralProblem) else type(problem)))


def _module_and_problem(name: str, problem: AnyProblem) -> tuple[ModuleType, AnyProblem]:
    method = methods_for(type(problem)).get(name)
    if method is None:
        raise NotApplicable("it needs a queueing network")
    module = method.module
    if not isinstance(problem, FluidProblem):
        query = problem.question if isinstance(problem, Problem) else problem.query
        if query.has_horizon:
            module = method.long_run if query.long_run else method.within
        problem = as_chain(problem) if method.takes is ChainProblem else problem
    if module is None:
        horizons = {"a busy period": method.module, "a time": method.within}
        horizons["for the long run"] = method.long_run
        raise NotApplicable(f"it is for {', or '.join(x for x in horizons if horizons[x])}")
    return imported(module, __package__), problem


def scored(method: Method, directions: Directions) -> Sampler:
    """Its sampler, with the columns again for each direction."""
    assert method.scored_by
    return imported(method.scored_by, __package__).scored(directions)


def seems_to_apply(name: str, problem: AnyProblem) -> bool:
    """As far as can be told quickly."""
    try:
        module, problem = _module_and_problem(name, problem)
        getattr(module, "screen", module.prepare)(problem)
    except NotApplicable:
        return False
    return True


def prepare(name: str, problem: AnyProblem, **options: object) -> Sampler:
    """The method's sampler for this problem. Raises `NotApplicable` if a hypothesis fails."""
    module, problem = _module_and_problem(name, problem)
    known = list(inspect.signature(module.prepare).parameters)[1:]
    for option in options:
        if option not in known:
            fix = suggest(option, known) if known else "Leave it out."
            raise InputError(field=option, cause=f"method {name} has no such option.", fix=fix)
    return module.prepare(problem, **options)
