"""The formulas for a loss, for an overflow by a fixed time, and for the stationary tail."""

import sympy
from sympy.codegen.cfunctions import expm1

from ..errors import NotApplicable
from ..formulas.requirement import Requirement
from ..models.overflow import Overflow
from ..problems.problem import Problem
from .asymptote import derive_overflow_rate
from .decay import derive_bottlenecks
from .draft import Draft
from .lone_station import derive_lone_station
from .network import Traffic, derive_stationary, product_form_fault, station_set
from .poles import Poles, distributed
from .single_queue import derive_single_queue
from .station_set import STABLE, StationSet
from .strip.models import derive_for_network

NO_FORMULA = "No formula is known for this event"


def derive_on_horizon(draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol) -> None:
    """Add the formulas for the event's horizon, or a note that says why there are none."""
    question = problem.question
    if question.long_run:
        why_not = _long_run(draft, problem, net, level)
    elif question.within is not None:
        why_not = _within(draft, problem, net, level)
    elif problem.size == 1:
        derive_single_queue(draft, problem, net, sympy.Integer(problem.level))
        why_not = None
    else:
        why_not = "a loss in a busy period has one for a lone queue"
    has_decay = "decay_rate" in draft and "overflow_probability" in draft
    if not has_decay and question.within is None:
        derive_for_network(draft, problem, level)
    if why_not and not any(
        name in draft for name in ("overflow_asymptote", "overflow_probability")
    ):
        draft.notes.append(f"{NO_FORMULA}: {why_not}.")


def _long_run(draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol) -> str | None:
    question = problem.question
    fault = product_form_fault(draft, problem, net)
    is_plain = question.is_plain_sum and question.per_level == 1
    if not fault:
        highest = derive_bottlenecks(draft, problem, net)
        if highest is not None:
            highest.add_decay_rate(draft, "Blanchet, Leder and Shi (2011), Proposition 2")
        derive_stationary(draft, problem, net, level, highest and highest.name)
    if problem.size == 1 and derive_lone_station(draft, problem, net, level):
        return None if question.is_loss or is_plain else "weights have none"
    if fault:
        return "a network with finite buffers has no product form"
    if not is_plain or problem.is_delay[question.target].any():
        return "the tail has one for a plain sum of jobs at stations with finitely many servers"
    return _add_tail(draft, problem, net, level)


def _add_tail(draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol) -> str | None:
    target = station_set(problem, net, problem.question.target)
    idle = target.idle_probability(draft)
    if len(problem.question.target) == problem.size and draft.symbol("pi_0") in draft.definitions:
        idle = draft.symbol("pi_0")
    return add_tail(draft, target, idle, level, net.stable, "Jackson (1957)")


def add_tail(
    draft: Draft,
    target: StationSet,
    idle: sympy.Expr,
    level: sympy.Symbol,
    stable: list[Requirement],
    source: str,
) -> str | None:
    """That of independent stations, which are all empty with the probability `idle`."""
    poles = Poles(draft, target, level)
    weight = draft.attempt(poles.tail_weight)
    if weight is None:
        return "SymPy did not sum the tail in time"
    draft.add(
        "overflow_probability",
        "u",
        idle * weight,
        "the long-run share of time at or above the level, exactly",
        source,
        STABLE,
        poles.ties,
        needs=[*stable, poles.past_the_servers(), *poles.ties, *poles.distinct],
        general=distributed(draft, idle, weight),
    )
    return None


def _within(draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol) -> str | None:
    question = problem.question
    if not question.is_plain_sum or question.per_level != 1:
        return "the rate of first overflows has one for a plain sum of jobs, or one finite station"
    try:
        fault = product_form_fault(draft, problem, net)
    except NotApplicable:
        return "with a load of 1 or more, first overflows have no stationary rate"
    if fault:
        return "a network with finite buffers has no product form"
    highest = derive_bottlenecks(draft, problem, net)
    if highest is None:
        return "no station of the target is a bottleneck"
    target = station_set(problem, net, question.target)
    if question.is_loss:
        draft.notes.append(f"A job is lost when {level} is one more than the buffer.")
    leading = draft.attempt(lambda: Poles(draft, target, level).leading_term(highest.name))
    if leading is None:
        return "SymPy did not find the leading term of P(V = N) in time"
    if isinstance(rate := derive_overflow_rate(draft, _typical(problem), net, leading), str):
        return rate
    draft.add(
        "overflow_approximation",
        r"u_{\sim}",
        -expm1(-rate * question.within),
        "an approximation to the probability of an overflow by the time",
        "First overflows as a Poisson process",
        "a high level, and a time much longer than the climb to it",
        needs=draft.formulas[-1].as_written.needs,
        shown=1 - sympy.exp(-rate * question.within),
    )
    return None


def _typical(problem: Problem) -> Problem:
    """The target's busy period from a stationary start, which defines the escape probability q."""
    network = problem.network
    target = [problem.kept[i] + 1 for i in problem.question.target]
    unbounded = network.with_buffers({i - 1: None for i in target})
    event = Overflow(problem.level, target, "target-empty", "stationary")
    return Problem.of(unbounded, event, any_level=True)
