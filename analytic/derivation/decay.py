"""The bottlenecks of a target, and the decay rate that they set. Blanchet, Leder and Shi (2011)."""

from collections.abc import Sequence
from typing import NamedTuple, Unpack

import sympy

from ..formulas import naming
from ..formulas.requirement import Requirement
from ..formulas.subsolution import subsolution
from ..problems.problem import Problem
from .draft import Draft, Scope
from .network import MOST_SHOWN, Traffic
from .station_set import STABLE

_SPLITTING = "Blanchet, Leder and Shi (2011)"
NO_DECAY = "There is no decay rate"
DECAY = "the overflow probability falls as exp(-decay_rate N)"


class Highest(NamedTuple):
    """The bottleneck load: its name on this branch, its form as a maximum, and its scope."""

    name: sympy.Expr
    general: sympy.Expr
    scope: Scope

    def add_decay_rate(self, draft: Draft, source: str, more: Sequence[Requirement] = ()) -> None:
        """Add -log(rho_*). It holds under the further conditions `more`."""
        scope = self.scope.copy()
        scope["branch"] = [*scope.get("branch", []), *more]
        scope["needs"] = [*scope.get("needs", []), *more]
        add_decay_rate(draft, 1 / self.name, source, -sympy.log(self.general), **scope)


def derive_bottlenecks(draft: Draft, problem: Problem, net: Traffic) -> Highest | None:
    weights = problem.question.weights.tolist()
    queues = [i for i in problem.question.target if not problem.is_delay[i]]
    if not queues:
        draft.notes.append(
            "The target has infinitely many servers, so P(V = N) falls faster than exponentially, "
            "and there is no decay rate."
        )
        return None
    ratios = {i: net.loads[i] ** (problem.question.per_level / weights[i]) for i in queues}
    highest = naming.highest(ratios.values())
    ratio = _bottlenecks(draft, problem, net, ratios) if net.numbers else highest
    others = [x for x in ratios.values() if net.numbers and x != ratio]
    branch = [draft.need_below(x, ratio, "no load is higher") for x in others]
    scope: Scope = {"hypotheses": STABLE, "branch": branch, "needs": net.stable}
    ratio = draft.name("rho_star", ratio)
    meaning = "the decay of P(V = N) per level"
    source = f"{_SPLITTING}, Proposition 2"
    draft.add("bottleneck_load", r"\rho_*", ratio, meaning, source, general=highest, **scope)
    return Highest(ratio, highest, scope)


def derive_decay(draft: Draft, problem: Problem, net: Traffic) -> sympy.Expr | None:
    """Add the bottlenecks and the decay rate in a busy period, and return their load."""
    if (found := derive_bottlenecks(draft, problem, net)) is None:
        return None
    question = problem.question
    is_unweighted = question.largest_weight == 1
    source = f"{_SPLITTING}, Propositions 1 and 2"
    if question.regenerates or question.watches_all:
        found.add_decay_rate(draft, source)
    elif net.numbers and is_unweighted:
        # From a fixed start, a busier feeder changes the decay.
        busiest = max((net.loads[i] for i in question.target), key=draft.number)
        if draft.value(busiest) == max(net.numbers):
            meaning = "no feeder is busier than the target"
            feeders = [load for i, load in enumerate(net.loads) if i not in question.target]
            needs = [draft.need_below(load, busiest, meaning) for load in feeders]
            found.add_decay_rate(draft, source, needs)
    if net.numbers and is_unweighted and question.watches_all and problem.servers.max() == 1:
        _subsolution(draft, problem, net, found)
    return found.name


def _bottlenecks(
    draft: Draft, problem: Problem, net: Traffic, ratios: dict[int, sympy.Expr]
) -> sympy.Expr:
    """Add the list of the bottlenecks at the parameters' values, and return their ratio."""
    values = {i: draft.number(x) for i, x in ratios.items()}
    highest = max(values.values())
    tied = [i for i, value in values.items() if value == highest]
    ratio = ratios[tied[0]]
    needs = []
    for i, x in ratios.items():
        name = problem.names[i]
        if i not in tied:
            needs.append(
                draft.need_below(x, ratio, f"station {name} is no bottleneck", strictly=True)
            )
        elif x != ratio:
            tie = sympy.Eq(x, ratio, evaluate=False)
            needs.append(Requirement(x, "=", ratio, f"station {name} is a bottleneck too", tie))
    draft.add(
        "bottlenecks",
        r"\mathcal{B}",
        sympy.Tuple(*(problem.kept[i] + 1 for i in tied)),
        "the numbers of the target's stations with the highest load",
        f"{_SPLITTING}, Proposition 2",
        branch=needs,
        needs=[*net.stable, *needs],
    )
    return ratio


def add_decay_rate(
    draft: Draft,
    growth: sympy.Expr,
    source: str,
    general: sympy.Expr | None = None,
    **scope: Unpack[Scope],
) -> None:
    """Add the decay rate log(growth)."""
    decay = sympy.log(*draft.tidied([growth]))
    draft.add("decay_rate", r"\gamma", decay, DECAY, source, general=general, **scope)


def _subsolution(draft: Draft, problem: Problem, net: Traffic, found: Highest) -> None:
    ratio, highest, scope = found
    if not problem.question.is_union and problem.size <= MOST_SHOWN:
        state = draft.symbols("y", problem.kept)
        log_loads = [*map(sympy.log, net.loads)]
        draft.add(
            "subsolution",
            r"\bar W(y)",
            subsolution(log_loads, sympy.log(ratio), state),
            "the subsolution that places the levels of splitting, at the state N y",
            f"{_SPLITTING}, equation (20)",
            general=subsolution(log_loads, sympy.log(highest), state),
            **scope,
        )
