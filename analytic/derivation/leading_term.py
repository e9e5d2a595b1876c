"""The leading term of P(V = N) / P(V = 0), for each station that may be the bottleneck."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from ..display.printers import is_moderate
from ..formulas.requirement import Requirement
from .draft import Draft
from .poles import Poles


class Branch(NamedTuple):
    """The term where `load` is the highest, as `ahead` says. The `bottlenecks` have that load."""

    load: sympy.Expr
    name: sympy.Expr  # by which the load is shown
    bottlenecks: list[int]
    weight: sympy.Expr
    ahead: list[Requirement]


@dataclass(frozen=True)
class LeadingTerm:
    """It has one branch if the loads have values, and else one for each distinct load."""

    poles: Poles
    branches: list[Branch]
    distinct: list[Requirement]

    @property
    def needs(self) -> list[Requirement]:
        return [*self.poles.ties, *self._chosen, *self.distinct]

    @property
    def conditions(self) -> tuple[sympy.Basic, ...]:
        chosen = (need.shown for need in self._chosen)
        return self.poles.draft.conditions([*self.poles.tie_conditions, *chosen])

    @property
    def _chosen(self) -> list[Requirement]:
        return self.branches[0].ahead if len(self.branches) == 1 else []

    def times(self, factor: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
        """The term, times a factor that may depend on the bottleneck's load."""
        values = [(factor(x.load) * x.weight).xreplace({x.load: x.name}) for x in self.branches]
        if len(values) == 1:
            return values[0]
        tests = [sympy.And(*(need.shown for need in branch.ahead)) for branch in self.branches]
        return sympy.Piecewise(*zip(values, tests))


def leading_term(poles: Poles, highest: sympy.Expr) -> LeadingTerm:
    """`highest` is the name of the bottleneck's load."""
    if not poles.have_values:
        return LeadingTerm(poles, [_branch(poles, x, x) for x in poles.counts], poles.distinct)
    pole = max(poles.counts, key=poles.draft.number)
    name = highest if poles.draft.definitions.get(highest) == pole else pole
    distinct = [need for need in poles.distinct if pole in (need.left, need.right)]
    return LeadingTerm(poles, [_branch(poles, pole, name)], distinct)


def _branch(poles: Poles, pole: sympy.Expr, name: sympy.Expr) -> Branch:
    meaning = f"station {poles.station(pole)} is the bottleneck"
    others = [load for load in poles.counts if load != pole]
    return Branch(
        load=pole,
        name=name,
        bottlenecks=[i for i, x in zip(poles.target.places, poles.of_station) if x == pole],
        weight=poles.leading_weight(pole),
        ahead=[poles.draft.need_below(load, pole, meaning, strictly=True) for load in others],
    )


def distributed(draft: Draft, idle: sympy.Expr, weight: sympy.Expr) -> sympy.Expr | None:
    """Their product term by term, where `idle` alone might underflow and `weight` overflow."""
    if is_moderate(draft.definitions.get(idle, idle)) or not weight.is_Add:
        return None
    return sympy.Add(*(idle * term for term in weight.args))
