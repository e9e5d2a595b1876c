"""The exact asymptotics of the overflow probability: its leading term, with the constant.

By time reversal, a stationary busy period overflows with probability q F / B. Here F is the
stationary rate of the transitions that take V up to N, and B is the rate at which busy periods
start. The escape probability q is that with which the reversed chain, from such a transition,
empties before it returns to N. If every job passes a bottleneck, q tends to 1 - rho:
docs/mathematics.md has the argument. Otherwise its limit is extrapolated from exact values.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import sympy

from ..clock import imported
from ..formulas import naming
from ..formulas.evaluation import evaluated
from ..formulas.requirement import DIGITS, Requirement
from ..models.graphs import reachable
from ..problems.problem import Problem
from .draft import Draft
from .network import Traffic, entering, station_set
from .poles import LeadingTerm
from .single_queue import start_factor
from .station_set import STABLE
from .validity import stay_zero

NO_ASYMPTOTE = "There is no overflow_asymptote"
_ARGUMENT = "Time reversal and Burke's theorem: an argument that is checked numerically, no proof"


class _Escape(NamedTuple):
    """The limit of q as a function of the bottleneck's load, on the branches of `leading`."""

    q: Callable[[sympy.Expr], sympy.Expr]
    leading: LeadingTerm
    source: str
    hypotheses: str
    needs: list[Requirement]
    remark: str = ""

    def times(self, factor: sympy.Expr) -> sympy.Expr:
        """The leading term of factor * q * P(V = N - 1) / P(V = 0)."""
        return self.leading.times(lambda load: self.q(load) * factor / load)

    def add(self, net: Traffic, name: str, symbol: str, value: sympy.Expr, what: str) -> None:
        poles = self.leading.poles
        needs = [*net.stable, poles.past_the_servers(shift=1), *self.leading.needs, *self.needs]
        meaning = f"the leading term of {what}{self.remark}"
        hypotheses = f"{STABLE}; {self.hypotheses}"
        branch = self.leading.branch
        poles.draft.add(name, symbol, value, meaning, self.source, hypotheses, branch, needs)


def derive_asymptote(
    draft: Draft, problem: Problem, net: Traffic, leading: LeadingTerm | None
) -> None:
    """Add `overflow_asymptote`, or a note that says why there is none."""
    escape = _escape(draft, problem, net, leading) if leading else _why_no_leading_term(problem)
    if isinstance(escape, str):
        draft.notes.append(f"{NO_ASYMPTOTE}: {escape}.")
    else:
        value = escape.times(_per_busy_period(draft, problem, net))
        escape.add(net, "overflow_asymptote", r"u_{\sim}", value, "the overflow probability")


def derive_overflow_rate(
    draft: Draft, typical: Problem, net: Traffic, leading: LeadingTerm
) -> sympy.Expr | str:
    """Add q F, the rate of first overflows. Returns its name, or why there is none."""
    if isinstance(escape := _escape(draft, typical, net, leading), str):
        return escape
    target = typical.question.target
    idle = station_set(typical, net, target).idle_probability(draft)
    rate = draft.name("theta", escape.times(entering(draft, typical, net, target) * idle))
    escape.add(net, "overflow_rate", r"\theta", rate, "the stationary rate of first overflows")
    return rate


def _why_no_leading_term(problem: Problem) -> str:
    question = problem.question
    if question.largest_weight > 1 or question.per_level != 1:
        return "with weights, the constant may be periodic in N"
    if question.is_union:
        return "the groups of a union compete, so take each as a target of its own"
    if problem.is_delay[question.target].all():
        return "no station of the target is a bottleneck"
    return "SymPy did not find the leading term of P(V = N) in time"


def _per_busy_period(draft: Draft, problem: Problem, net: Traffic) -> sympy.Expr:
    """F / B is this times P(V = N - 1) / P(V = 0)."""
    target = problem.question.target
    watched = problem.question.stop.nonzero()[0].tolist()
    beside = station_set(problem, net, [i for i in watched if i not in target])
    rates = entering(draft, problem, net, target) / entering(draft, problem, net, watched)
    return rates / beside.idle_probability(draft)


def _escape(draft: Draft, problem: Problem, net: Traffic, leading: LeadingTerm) -> _Escape | str:
    """q in closed form if possible, else as a number; or why there is neither."""
    vanishes = problem.network.vanishes
    closed = [x for x in leading.branches if passes_a_bottleneck(problem, x.bottlenecks, vanishes)]
    if not (closed and (problem.question.regenerates or problem.size == 1)):
        return _numerical_escape(draft, problem, net, leading)
    needs = []
    if not all(passes_a_bottleneck(problem, x.bottlenecks, lambda p: p == 0) for x in closed):
        needs = _absent_flows(problem)
    hypotheses = "every job passes a bottleneck"
    if others := [x.load for x in leading.branches if x not in closed]:
        draft.notes.append(
            "Where jobs can avoid the bottleneck, overflow_asymptote needs a value for every "
            "parameter."
        )
        if len(closed) > 1:
            highest = naming.highest(branch.load for branch in closed)
            needs += [Requirement(load, "<", highest, hypotheses) for load in others]
    start = start_factor(draft, problem, net) if problem.size == 1 else 1
    leading = replace(leading, branches=closed)
    return _Escape(lambda load: start * (1 - load), leading, _ARGUMENT, hypotheses, needs)


def _numerical_escape(
    draft: Draft, problem: Problem, net: Traffic, leading: LeadingTerm
) -> _Escape | str:
    """Add q as `overflow_factor`, extrapolated from exact values."""
    if not (net.numbers and draft.has_values):
        return "its constant has no closed form here, so every parameter needs a value"
    if not draft.solves_numerically:
        return "its constant has no closed form here, and is solved for only with an event"
    (branch,) = leading.branches
    highest = draft.number(branch.load)
    loads = [draft.number(load) for load in net.loads]
    question = problem.question
    feeders = [load for i, load in enumerate(loads) if i not in question.target]
    if not (question.regenerates or question.watches_all) and max(feeders) >= highest:
        return (
            "from a fixed start, a feeder that is as busy as the target can change the power "
            "of N and the decay"
        )
    level = leading.poles.level
    power = len(branch.bottlenecks) - 1
    factor = _per_busy_period(draft, problem, net)
    unit = draft.in_parameters(leading.times(lambda load: factor / load) / level**power)
    # The relative error of the leading term is O(r**N), for the largest r of these.
    ratios = [highest, *(load / highest for load in loads if load < highest)]
    found = imported("..exact.limit", __package__).leading_coefficient(
        problem,
        unit=lambda n: evaluated(unit, {**draft.known, level: n}, DIGITS),
        power=power,
        convergence_rate=-math.log1p(-float(1 - max(ratios))),
        seconds=draft.seconds_left / 2,
    )
    if found is None:
        return (
            "its constant has no closed form here, and did not converge at the levels that the "
            "exact solver reaches in the time (max_seconds)"
        )
    how = f"a number from the {found.solver} solver"
    source = f"The exact values up to level {found.level:,}, converged to {found.digits} digits"
    source += " once extrapolated in 1/N" if power else ""
    pinned = draft.pinned(problem.network.symbols)
    hypotheses = "for the parameters' values"
    q = draft.name("q", found.value)
    meaning = f"the factor of the asymptote that has no closed form here; {how}"
    draft.add("overflow_factor", "q", q, meaning, source, hypotheses, needs=[*net.stable, *pinned])
    return _Escape(lambda load: q, leading, source, hypotheses, pinned, f", with {how}")


def passes_a_bottleneck(
    problem: Problem, bottlenecks: Collection[int], vanishes: Callable[[sympy.Expr], bool]
) -> bool:
    """Whether every job that enters the target passes one of these, and leaves it for good."""
    rates = problem.symbolic
    links = [[j for j, share in row.items() if not vanishes(share)] for row in rates.routes]
    target = set(problem.question.target)
    outside = set(range(problem.size)) - target
    left_for = [j for i in target for j in links[i] if j in outside]
    if reachable(left_for, links) & target:
        return False
    entries = {i for i in target if not vanishes(rates.arrival[i])}
    entries |= {j for i in outside for j in links[i] if j in target}
    onward = [[] if i in bottlenecks else row for i, row in enumerate(links)]
    avoiding = reachable(entries, onward).difference(bottlenecks)
    return all(i in target and vanishes(sympy.S(rates.exit(i))) for i in avoiding)


def _absent_flows(problem: Problem) -> list[Requirement]:
    rates = problem.symbolic
    shares = [share for row in rates.routes for share in row.values()]
    flows = [*rates.arrival, *shares, *map(rates.exit, range(problem.size))]
    return stay_zero(problem.network, flows, "no job avoids the bottleneck")
