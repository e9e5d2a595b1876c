"""A constant of a Jackson network's asymptote that has no closed form, from exact values."""

import math
from typing import NamedTuple

import sympy

from ..clock import imported
from ..formulas.evaluation import evaluated
from ..formulas.requirement import DIGITS
from ..problems.problem import Problem
from .draft import Draft
from .network import Traffic

AT_THE_VALUES = "for the parameters' values"


class Constant(NamedTuple):
    """`value` has only the digits that converged."""

    value: sympy.Float
    source: str
    how: str

    def add(self, draft: Draft, problem: Problem, net: Traffic) -> sympy.Expr:
        """As `overflow_factor`. Returns its name: q, or another letter if the model has a q."""
        letter = next((x for x in "qKC" if x not in draft.taken), "q")
        factor = draft.name(letter, self.value)
        meaning = f"the factor of the asymptote that has no closed form here; {self.how}"
        needs = [*net.stable, *draft.pinned(problem.network.symbols)]
        draft.add(
            "overflow_factor", letter, factor, meaning, self.source, AT_THE_VALUES, needs=needs
        )
        return factor


def solved_constant(
    draft: Draft,
    problem: Problem,
    net: Traffic,
    unit: sympy.Expr,
    load: sympy.Expr,
    power: int,
    is_next: bool = False,
) -> Constant | str:
    """See `leading_coefficient`; `load` is the bottleneck's. Or else why there is none."""
    if not (net.numbers and draft.has_values):
        return "its constant has no closed form here, so every parameter needs a value"
    if not draft.solves_numerically:
        return "its constant has no closed form here, and is solved for only with an event"
    highest, question = draft.number(load), problem.question
    feeders = [x for i, x in enumerate(net.numbers) if i not in question.target]
    if not (question.regenerates or question.watches_all) and max(feeders) >= highest:
        return (
            "from a fixed start, a feeder that is as busy as the target can change the power "
            "of N and the decay"
        )
    level, unit = draft.symbol("N"), draft.in_parameters(unit)
    # The relative error of the leading term is O(r**N), for the largest r of these.
    ratios = [highest, *(x / highest for x in net.numbers if x < highest)]
    found = imported("..exact.limit", __package__).leading_coefficient(
        problem,
        unit=lambda n: evaluated(unit, {**draft.known, level: n}, DIGITS),
        power=power,
        convergence_rate=-math.log1p(-float(1 - max(ratios))),
        seconds=draft.seconds_left / (8 if is_next else 2),
        is_next=is_next,
    )
    if found is None:
        return (
            "its constant has no closed form here, and did not converge at the levels that the "
            "exact solver reaches in the time (max_seconds)"
        )
    source = f"The exact values up to level {found.level:,}, converged to {found.digits} digits"
    source += " once extrapolated in 1/N" if power else ""
    return Constant(found.value, source, f"a number from the {found.solver} solver")
