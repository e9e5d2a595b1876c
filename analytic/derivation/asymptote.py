"""The exact asymptotics of the overflow probability: its leading term, with the constant.

By time reversal, a stationary busy period overflows with probability q F / B. Here F is the
stationary rate of the transitions that take V up to N, and B is the rate at which busy periods
start. The escape probability q is that with which the reversed chain, from such a transition,
empties before it returns to N. If every job passes a bottleneck, q tends to 1 - rho:
docs/mathematics.md has the argument. Otherwise its limit is extrapolated from exact values.

With tied bottlenecks the next term is smaller by a factor of order 1 / N. If every job passes each
of them, each pole of P(V = N) has its own factor 1 - rho, and the term follows in the limit of a
tie.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import sympy

from ..formulas import naming
from ..formulas.requirement import Requirement
from ..formulas.statements import Words
from ..models.graphs import reachable
from ..problems.problem import Problem
from .draft import Draft
from .network import Traffic, entering, station_set
from .poles import LeadingTerm
from .single_queue import start_factor
from .solved_constant import AT_THE_VALUES, solved_constant
from .station_set import STABLE
from .validity import stay_zero

NO_ASYMPTOTE = "There is no overflow_asymptote"
ARGUMENT = "Time reversal and Burke's theorem: an argument that is checked numerically, no proof"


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
        value = escape.times(per_busy_period(draft, problem, net))
        escape.add(net, "overflow_asymptote", r"u_{\sim}", value, "the overflow probability")
        _add_next_term(draft, problem, net, escape, value)


def _add_next_term(
    draft: Draft, problem: Problem, net: Traffic, escape: _Escape, asymptote: sympy.Expr
) -> None:
    branch, *others = escape.leading.branches
    if others or (power := len(branch.bottlenecks) - 1) == 0:
        return
    poles, needs = escape.leading.poles, list(draft.written("overflow_asymptote").needs)
    passes = (
        passes_a_bottleneck(problem, [i], problem.network.vanishes) for i in branch.bottlenecks
    )
    if escape.source == ARGUMENT and all(passes):
        ratio = poles.next_ratio(branch.load) - power / (1 - branch.load)
        ratio = min([draft.tidy(ratio), ratio], key=sympy.count_ops)
        ratio = ratio.xreplace({branch.load: branch.name})
        source, hypotheses = ARGUMENT, f"{STABLE}; every job passes each bottleneck"
        needs += absent_flows(problem)
    else:
        unit = branch.load**poles.level
        found = solved_constant(draft, problem, net, unit, branch.load, power, is_next=True)
        if isinstance(found, str):
            draft.notes.append(f"There is no overflow_next_term: {found}.")
            return
        ratio, source, hypotheses = found.value, found.source, f"{STABLE}; {AT_THE_VALUES}"
        needs += draft.pinned(problem.network.symbols)
    draft.add(
        "overflow_next_term",
        r"u_{\sim}^{(2)}",
        asymptote * ratio / poles.level,
        "the next term of the overflow probability, to be added to the leading one, u_~",
        source,
        hypotheses,
        escape.leading.branch,
        needs,
        shown=Words("$u_~$") * ratio / poles.level,
    )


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
    if problem.is_delay[question.target].all():
        return "no station of the target is a bottleneck"
    return "SymPy did not find the leading term of P(V = N) in time"


def per_busy_period(draft: Draft, problem: Problem, net: Traffic) -> sympy.Expr:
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
        needs = absent_flows(problem)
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
    return _Escape(lambda load: start * (1 - load), leading, ARGUMENT, hypotheses, needs)


def _numerical_escape(
    draft: Draft, problem: Problem, net: Traffic, leading: LeadingTerm
) -> _Escape | str:
    """Add q as `overflow_factor`, extrapolated from exact values."""
    branch, *_ = leading.branches
    power = len(branch.bottlenecks) - 1
    factor = per_busy_period(draft, problem, net)
    unit = leading.times(lambda load: factor / load) / leading.poles.level**power
    if isinstance(found := solved_constant(draft, problem, net, unit, branch.load, power), str):
        return found
    q, pinned = found.add(draft, problem, net), draft.pinned(problem.network.symbols)
    return _Escape(
        lambda load: q, leading, found.source, AT_THE_VALUES, pinned, f", with {found.how}"
    )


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


def absent_flows(problem: Problem) -> list[Requirement]:
    rates = problem.symbolic
    shares = [share for row in rates.routes for share in row.values()]
    flows = [*rates.arrival, *shares, *map(rates.exit, range(problem.size))]
    return stay_zero(problem.network, flows, "no job avoids the bottleneck")
