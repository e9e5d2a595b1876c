"""The asymptote of a union of plain sums in a Jackson network. After Blanchet (2011), Section 7.

The groups with the most bottlenecks lead. If those share no bottleneck, then on the way of one to
the level the others stay far below it, so their terms add up. Otherwise the constant is a number.
"""

from dataclasses import replace

import sympy

from ..problems.problem import Problem
from .asymptote import ARGUMENT, NO_ASYMPTOTE, absent_flows, passes_a_bottleneck, per_busy_period
from .draft import Draft
from .network import Traffic, station_set
from .poles import Poles
from .solved_constant import solved_constant
from .station_set import STABLE


def derive_union(
    draft: Draft, problem: Problem, net: Traffic, highest: sympy.Expr, level: sympy.Symbol
) -> None:
    """`highest` names the bottlenecks' load."""
    if not net.numbers:
        draft.notes.append(f"{NO_ASYMPTOTE}: for a union, every parameter needs a value.")
        return
    question = problem.question
    tied = {i for i in question.target if net.numbers[i] == draft.number(highest)}
    owned = [tied.intersection(group.nonzero()[0].tolist()) for group in question.groups]
    most = max(map(len, owned))
    parts = [
        (replace(problem, question=replace(question, groups=group[None])), own)
        for group, own in zip(question.groups, owned)
        if len(own) == most
    ]
    branch = draft.written("bottlenecks").needs
    needs, source = list(branch), ARGUMENT
    is_closed = all(passes_a_bottleneck(*part, problem.network.vanishes) for part in parts)
    are_apart = len(set().union(*(own for _, own in parts))) == most * len(parts)
    if is_closed and are_apart and question.regenerates and question.watches_all:
        value = sympy.S.Zero
        for part, _ in parts:
            poles = Poles(draft, station_set(part, net, part.question.target), level)
            leading, factor = poles.leading_term(highest), per_busy_period(draft, part, net)
            (own,) = leading.branches
            term = leading.times(lambda load, factor=factor: (1 - load) * factor / load)
            value += term.xreplace({own.load: highest})
            needs += [poles.past_the_servers(shift=1), *leading.needs, *absent_flows(part)]
        value = sympy.factor_terms(value)
    else:
        found = solved_constant(draft, problem, net, highest**level, highest, most - 1)
        if isinstance(found, str):
            draft.notes.append(f"{NO_ASYMPTOTE}: {found}.")
            return
        source = found.source
        value = found.add(draft, problem, net) * level ** (most - 1) * highest**level
        needs += draft.pinned(problem.network.symbols)
    meaning = "the leading term of the overflow probability"
    draft.add("overflow_asymptote", r"u_{\sim}", value, meaning, source, STABLE, branch, needs)
