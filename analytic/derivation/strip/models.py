"""The half strip of a network or of a chain, and which of its formulas the event has."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy

from ...chain.chain import Chain
from ...chain.problem import pruned
from ...chain.query import Query
from ...errors import NotApplicable
from ...formulas.requirement import Point, Requirement
from ...problems.general_problem import LEVEL, GeneralProblem
from ...problems.network_chain import NetworkChain
from ...problems.problem import Problem
from ..draft import Draft
from .first_passage import add_first_passage
from .formulas import StripFormulas
from .long_run import add_long_run
from .written import WrittenStrip

_GROWS = "the buffer grows with N"


def derive_for_network(draft: Draft, problem: Problem, level: sympy.Symbol) -> str | None:
    """Add the formulas, or return why there are none. A lone target's own buffer is lifted."""
    question, event = problem.question, problem.event
    station = problem.kept[question.target[0]]
    room = problem.network.buffer[station] if len(question.target) == 1 else None
    if question.is_loss and (not room or station in problem.network.blocking):
        return "a loss has one at a single station that blocks no other"
    if question.is_loss:
        event = replace(event, level=problem.level, target=[station + 1], weights=None)
    if room:
        problem = Problem.of(problem.network.with_buffers({station: None}), event, any_level=True)
    jobs = _ceiling(level * problem.question.per_level)
    needs = []
    if room and not question.is_loss:
        needs.append(Requirement(jobs, "<=", room, "the buffer holds no more"))
    why_not = _derive(
        draft,
        problem.counted_chain.counting(()),
        problem.symbolic_chain[1],
        NetworkChain.of(problem.network).chain,
        None if room and question.long_run else jobs,
        unknown=lambda variable: f"z_{problem.lumping.kept[variable] + 1}",
        hypotheses=_GROWS if room else "",
        needs=needs,
    )
    if question.is_loss and not why_not:
        draft.notes.append(f"A job is lost when {level} is one more than the buffer.")
    return why_not


def derive_for_condition(draft: Draft, problem: GeneralProblem, values: Point) -> str | None:
    """The same for a chain, or a network with a condition, at these values of its parameters."""
    if problem.value_at_start is not None:
        return "the start decides the question"
    if problem.event.is_counted:
        return "it is for a level of jobs"
    if (jobs := problem.level_of_sum) is None:
        return "the target is no single weighted sum that rises with N, or the stop has N too"
    whole, query = problem.symbolic_chain
    chain, query = pruned(replace(whole, values=values), query)
    jobs = _ceiling(jobs.xreplace({LEVEL: draft.symbol("N")}))
    why_not = _derive(draft, chain.counting(()), query, whole, jobs, unknown=lambda _: "z")
    if not why_not and problem.has_level and draft.symbol("N") not in draft.point:
        draft.symbol("N", problem.event.level)
    return why_not


def _ceiling(level: sympy.Expr) -> sympy.Expr:
    """For a whole N."""
    is_whole = all(x.is_Integer for x in level.as_coefficients_dict().values())
    return level if is_whole else sympy.ceiling(level)


def _derive(
    draft: Draft,
    chain: Chain,
    query: Query,
    whole: Chain,
    level: sympy.Expr | None,
    unknown: Callable[[int], str],
    hypotheses: str = "",
    needs: Sequence[Requirement] = (),
) -> str | None:
    """Without a `level`, only the decay holds. `unknown` names z, given the unbounded variable."""
    if query.within is not None:
        return "by a fixed time, the probability falls faster than exponentially"
    try:
        written = WrittenStrip.of(draft, chain, query, whole)
        if not query.is_stationary:
            written.decay.require_stop()
    except NotApplicable as error:
        return error.cause
    formulas = StripFormulas(draft, written, unknown(written.strip.variable), hypotheses)
    formulas.add_decay()
    if level is not None and query.long_run:
        add_long_run(formulas, level)
    elif level is not None and not query.is_stationary:
        add_first_passage(formulas, level, needs)
    return None
