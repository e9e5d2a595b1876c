"""What to do next, when a method does not apply or its estimate is in doubt.

Advice is checked before it is given: a method's hypotheses hold, and the exact system has room.
"""

from ..analytic.chain.problem import ChainProblem
from ..analytic.errors import InputError
from ..analytic.exact.room import states_to_solve
from ..analytic.formulas.product_form import ProductForm
from ..analytic.problems.fluid_problem import FluidProblem
from ..analytic.problems.general_problem import GeneralProblem
from ..analytic.problems.problem import Problem
from . import auto, methods
from .methods import AnyProblem

IS_SOLVED = "`rarenet exact` solves this model."
_BLIND = ("crude", auto.FALLBACK)  # they apply to all, and make no rare step likely


def in_place_of(problem: AnyProblem, refused: str) -> str:
    """For a method that the user named, and that does not apply."""
    better = auto.better_method(problem, refused)
    return f"Method {better} applies." if better else _without_simulation(problem)


def in_place_of_exact(problem: AnyProblem | GeneralProblem, command: str) -> str:
    """For a system that is too large to solve. `command` would simulate it."""
    if not isinstance(problem, Problem) or auto.has_quick_method(problem):
        return f"Run `{command}` instead."
    if any(methods.seems_to_apply(name, problem) for name in auto.importance_methods(problem)):
        return f"Try `{command}`, which must first fit an importance function."
    return f"No method for rare events applies either. {_other_question(problem)}"


def way_on(problem: AnyProblem, failed: str | None, is_small: bool) -> str:
    """After a run. `failed` is the method that the user named, if any.

    `is_small` says that `exact` is known to be quick.
    """
    better = failed and auto.better_method(problem, failed)
    if better and better not in _BLIND:
        return f"Method {better} applies. {IS_SOLVED if is_small else ''}".strip()
    return IS_SOLVED if is_small else _without_simulation(problem)


def _without_simulation(problem: AnyProblem) -> str:
    if isinstance(problem, FluidProblem):
        return "Run more replications, or compare with `rarenet check --method all`."
    try:
        states = states_to_solve(problem)
    except InputError:
        return f"The model is beyond `rarenet exact`. {_other_question(problem)}"
    size = f", whose system begins with about {states:,} states" if states else ""
    return f"Try `rarenet exact`{size}. {_other_question(problem)}"


def _other_question(problem: Problem | ChainProblem) -> str:
    if isinstance(problem, ChainProblem):
        if problem.query.is_stationary and not problem.facts.is_stable():
            return "Pilot runs did not settle, so the chain may be unstable, or have several modes."
        return "A nearer target is easier."
    question = problem.question
    if question.has_horizon:
        return "A model with fewer stations, servers or phases is easier."
    if _has_crossing_formula(problem):
        return "`rarenet crossings` gives the mean time between crossings at once."
    if problem.event.until == "network-empty" and len(question.target) < problem.size:
        return "The target's own busy period is shorter: --until target-empty."
    return "A lower level is easier."


def _has_crossing_formula(problem: Problem) -> bool:
    if problem.question.is_loss:
        return False
    as_given = Problem.of(problem.network, problem.event)  # with its idle buffers
    return not problem.question.is_union and ProductForm.find(as_given) is not None
