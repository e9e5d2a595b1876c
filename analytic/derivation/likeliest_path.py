"""The likeliest path to overflow of a Jackson network, in its parameters.

The parameters' values say which stations are saturated on each piece of the reversed fluid path,
and which one empties next. On that branch the corners are rational functions.
"""

from itertools import pairwise

import sympy

from ..formulas import fluid_limit, traffic
from ..formulas.product_form import ProductForm
from ..formulas.requirement import Requirement
from ..formulas.rule import rational
from ..formulas.statements import SHORT
from ..problems.problem import Problem
from .draft import Draft
from .station_set import STABLE

_LONGEST = 2 * SHORT**2  # operations, in all corners


def derive_likeliest_path(draft: Draft, problem: Problem, flows: list[sympy.Expr]) -> None:
    law = ProductForm(problem)
    if not (path := fluid_limit.likeliest_path(law)):
        return
    rows = [[rational(x) for x in (time, *contents)] for time, contents in path]
    hypotheses = f"{STABLE}; tied bottlenecks share equally"
    bottlenecks = draft.written("bottlenecks")
    needs = [*bottlenecks.needs, *draft.pinned(problem.network.symbols)]
    branch = []
    if problem.network.symbols and not problem.is_delay.any():
        flows = [draft.in_parameters(flow) for flow in flows]
        found = draft.attempt(lambda: _in_symbols(draft, law, flows))
        if found and sympy.count_ops(found[0]) <= _LONGEST:
            rows, needs = found[0][-len(path) :], [*bottlenecks.needs, *found[1]]
            branch = [x for x in needs if x.shown is not sympy.true]
    draft.add(
        "likeliest_path",
        r"(t, y)",
        sympy.ImmutableMatrix(rows),
        meaning="the corners of the likeliest path, a row (time, jobs) each, per unit of level",
        source="Juneja and Nicola (2005), Section 5",
        hypotheses=hypotheses,
        branch=branch,
        needs=needs,
    )


def _in_symbols(
    draft: Draft, law: ProductForm, flows: list[sympy.Expr]
) -> tuple[list[list[sympy.Expr]], list[Requirement]]:
    """The corners, and the conditions of their branch."""
    problem = law.problem
    backwards = traffic.reverse(problem.symbolic, flows)
    capacity = [rate * int(count) for rate, count in zip(backwards.service, problem.servers)]
    numbers = fluid_limit.corners(law, fluid_limit.likeliest_end(law))[::-1]
    time, contents = sympy.S.Zero, [rational(x) for x in numbers[0].contents]
    rows, needs = [[time, *contents]], []
    for (_, before), (_, after) in pairwise(numbers):
        saturated = fluid_limit.saturated_stations(law, before)
        inflow = list(map(draft.tidy, fluid_limit.inflows(backwards, capacity, saturated)))
        drift = [
            x - most if i in saturated else sympy.S.Zero
            for i, (x, most) in enumerate(zip(inflow, capacity))
        ]
        for i, name in enumerate(problem.names):
            if before[i] == 0 and draft.tidy(inflow[i] - capacity[i]) != 0 and inflow[i] != 0:
                sides = (capacity[i], inflow[i]) if i in saturated else (inflow[i], capacity[i])
                needs.append(draft.need_below(*sides, f"whether station {name} fills on the way"))
        first = next(i for i, (x, y) in enumerate(zip(before, after)) if x and not y)
        span = draft.tidy(-contents[first] / drift[first])
        needs.append(Requirement(0, "<", span, "the same station empties first", sympy.true))
        time = draft.tidy(time - span)
        contents = [draft.tidy(x + span * slope) for x, slope in zip(contents, drift)]
        for content, value in zip(contents, after):
            meaning = "the stations empty in the same order"
            needs.append(Requirement(0, "<" if value else "=", content, meaning, sympy.true))
        rows.append([time, *contents])
    return rows[::-1], needs
