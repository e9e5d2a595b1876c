"""The formulas for the second queue of a tandem of two, in its own busy period."""

import sympy

from ..chain.chain import UNBOUNDED
from ..errors import NotApplicable
from ..formulas import tandem
from ..formulas.requirement import Requirement
from ..problems.problem import Problem
from .draft import Draft
from .network import Traffic
from .validity import missing_links

_THESIS = "Dhamodaran (2004)"
_KROESE_NICOLA = "Kroese and Nicola (2002)"


def derive_tandem(draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol) -> None:
    try:
        feeder, target = tandem.tandem_order(problem)
    except NotApplicable:
        return
    if problem.buffers[feeder] < UNBOUNDED:
        return
    rates = problem.symbolic
    first = rates.service[feeder]
    second = rates.service[target]
    needs = [*net.stable, *missing_links(problem.network, problem.kept)]
    needs.append(Requirement(1 - rates.exit(feeder), "=", 1, "every job goes on to the target"))
    if draft.value(first < second) is not sympy.false:
        hypotheses = "the first server is the slower"
        slower = Requirement(first, "<", second, hypotheses)
        equation = tandem.decay_equation.at(
            rates.arrival[feeder], first, second, draft.symbol("eta")
        )
        draft.add(
            "decay_equation",
            "",
            sympy.Eq(equation, 0),
            meaning="its root below 1 is the decay ratio of kroese-nicola",
            source=_KROESE_NICOLA,
            hypotheses=hypotheses,
            branch=[slower],
            needs=[*needs, slower],
        )
    if draft.value(first >= second) is not sympy.false:
        no_slower = Requirement(second, "<=", first, "the first server is no slower")
        _balanced_bounds(draft, net.loads[target], level, no_slower, [*needs, no_slower])


def _balanced_bounds(
    draft: Draft,
    load: sympy.Expr,
    level: sympy.Symbol,
    branch: Requirement,
    needs: list[Requirement],
) -> None:
    hypotheses = "the start (1, 1), and a first server no slower than the second"
    index = draft.symbol("i")
    draft.add(
        "arrival_ratio_bound",
        "M(i)",
        tandem.ratio_bound.at(load, index),
        meaning="a bound on the likelihood ratio of the i-th arrival under balanced, for i >= 3",
        source=f"{_THESIS}, Lemma 2",
        hypotheses=hypotheses,
        branch=[branch],
        needs=[*needs, Requirement(3, "<=", index, "the lemma starts at the third arrival")],
    )
    draft.add(
        "balanced_bound",
        "L_m",
        tandem.likelihood_bound(load, level),
        meaning="a bound on the likelihood ratio of a cycle under balanced",
        source=f"{_THESIS}, Lemma 4",
        hypotheses=hypotheses,
        branch=[branch],
        needs=[*needs, Requirement(2, "<=", level, "a level above the start")],
    )
