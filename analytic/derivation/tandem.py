"""The formulas for the second queue of a tandem of two, in its own busy period."""

import sympy

from ..errors import NotApplicable
from ..formulas import tandem
from ..formulas.requirement import Requirement
from ..process.problem import Problem
from ..process.transitions import UNBOUNDED
from .decay import add_decay_rate
from .draft import Draft
from .network import Traffic, missing_links

_THESIS = "Dhamodaran (2004)"


def derive_tandem(draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol) -> None:
    try:
        feeder, target = tandem.tandem_order(problem)
    except NotApplicable:
        return
    rates = problem.symbolic
    arrival = rates.arrival[feeder]
    first = rates.service[feeder]
    second = rates.service[target]
    load = net.loads[target]
    index = draft.symbol("i")
    if problem.buffers[feeder] < UNBOUNDED:
        if net.numbers and problem.buffers[target] == UNBOUNDED and not problem.question.waits:
            try:
                decay = tandem.Tandem.of(problem).eigenfunction(0)[0]
            except NotApplicable:
                return
            add_decay_rate(
                draft,
                sympy.Float(1 / decay, 13),
                "Kroese and Nicola (2002)",
                hypotheses="an eigenvalue, for the parameters' values",
                needs=draft.pinned(problem.network.symbols),
            )
        return
    plain = [*net.stable, *missing_links(problem.network, problem.kept)]
    plain.append(Requirement(1 - rates.exit(feeder), "=", 1, "every job goes on to the target"))
    if draft.value(first < second) is not sympy.false:
        hypotheses = "the first server is the slower"
        draft.add(
            "decay_equation",
            "",
            sympy.Eq(tandem.decay_equation.at(arrival, first, second, draft.symbol("eta")), 0),
            "its root below 1 is the decay ratio of kroese-nicola",
            "Kroese and Nicola (2002)",
            hypotheses,
            draft.conditions([first < second]),
            needs=[*plain, Requirement(first, "<", second, hypotheses)],
        )
    if draft.value(first >= second) is not sympy.false:
        scope = (
            "the start (1, 1), and a first server no slower than the second",
            draft.conditions([first >= second]),
        )
        needs = [*plain, Requirement(second, "<=", first, "the first server is no slower")]
        draft.add(
            "arrival_ratio_bound",
            "M(i)",
            tandem.ratio_bound.at(load, index),
            "a bound on the likelihood ratio of the i-th arrival under balanced, for i >= 3",
            f"{_THESIS}, Lemma 2",
            *scope,
            needs=[*needs, Requirement(3, "<=", index, "the lemma starts at the third arrival")],
        )
        draft.add(
            "balanced_bound",
            "L_m",
            sympy.exp(tandem.log_likelihood_bound.at(load, level)).simplify(),
            "a bound on the likelihood ratio of a cycle under balanced",
            f"{_THESIS}, Lemma 4",
            *scope,
            needs=[*needs, Requirement(2, "<=", level, "a level above the start")],
        )
