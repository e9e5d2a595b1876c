"""The formulas for one target station in its own busy period."""

from typing import Any

import sympy

from ..errors import NotApplicable
from ..formulas import tandem, tilts
from ..formulas.requirement import Requirement
from ..formulas.rule import rational
from ..process.problem import Problem
from ..process.rates import Rates
from ..process.transitions import UNBOUNDED
from .draft import Draft
from .network import Traffic, add_decay_rate, missing_links, routing_matrix

_PAPER = "Juneja and Nicola (2005)"
_THESIS = "Dhamodaran (2004)"


def derive_tilt(draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol) -> None:
    try:
        tilts.require_single_target(problem)
        tilt = tilts.Tilt.of(problem) if net.numbers else None
    except NotApplicable:
        return
    rates = problem.symbolic
    target = problem.question.target[0]
    feeders = [i for i in range(problem.size) if i != target]
    critical = tilt.critical if tilt else []
    unknown = draft.symbols("c", problem.kept)
    meaning = "the equations of the tilt's factors c"
    which = ", ".join(str(problem.kept[i] + 1) for i in critical)
    hypotheses = f"the critical feeders are {which}" if which else "no feeder is critical"
    closed = draft.attempt(lambda: tilts.closed_factors(rates, target, net.loads[target]))
    closed = closed and draft.tidied(closed)
    if closed and not critical:
        branch = _no_critical_feeder(draft, problem, net, closed, feeders)
    else:
        branch = draft.pinned(problem.network.symbols & draft.point.keys())
    needs = [*net.stable, *branch]
    equations = _equations(draft, problem, unknown, critical)
    source = f"{_PAPER}, Assumption 1"
    draft.add("tilt_equations", "", equations, meaning, source, hypotheses, needs=needs)
    if closed is None:
        draft.notes.append("SymPy did not solve the tilt equations in time.")
        return
    _conditions(draft, problem, net, closed, feeders)
    if tilt and critical:
        factors = [sympy.Float(c, 15) for c in tilt.factors]
        rates = _at_values(problem)
        source = f"{_PAPER}, Section 6.1"
        about = {"hypotheses": "solved for the parameters' values", "needs": needs}
    else:
        factors = closed
        source = f"{_PAPER}, Proposition 2"
        conditions = draft.conditions(need.shown for need in branch)
        about = {"hypotheses": "condition (21)", "conditions": conditions, "needs": needs}
    new = tilts.tilted(rates, factors)
    meaning = "the {} under the tilt"
    draft.add("tilt_factors", "c", factors, "the factor of each station", source, **about)
    draft.add(
        "tilted_arrival",
        r"\lambda^*",
        draft.tidied(new.arrival),
        meaning.format("arrival rates"),
        source,
        **about,
    )
    draft.add(
        "tilted_service",
        r"\mu^*",
        draft.tidied(new.service),
        meaning.format("service rates"),
        source,
        **about,
    )
    draft.add(
        "tilted_routing",
        "P^*",
        routing_matrix(draft, new),
        meaning.format("routing"),
        source,
        **about,
    )
    start = draft.symbols("x", problem.kept)
    end = draft.symbols("y", problem.kept)
    start[target] = sympy.S.One
    end[target] = level
    bound = tilts.likelihood_bound(factors, start, end)
    meaning = "a bound on the likelihood ratio, for feeders that go from x to y"
    draft.add("likelihood_bound", r"L_{\max}", bound, meaning, f"{_PAPER}, equation (15)", **about)
    known = any(formula.name == "decay_rate" for formula in draft.formulas)
    if problem.question.start is not None and not problem.has_finite_buffer and not known:
        if problem.question.waits and critical:
            draft.notes.append(
                "With a slow feeder and an empty target, no theorem gives the decay."
            )
            return
        add_decay_rate(draft, factors[target], f"{_PAPER}, Theorem 1", **about)
        drift = [sympy.S.Zero] * problem.size
        drift[target] = draft.tidied(
            [_inflow(new, net, factors, critical, target) - new.service[target]]
        )[0]
        meaning = "the growth of each queue on the likeliest path, a straight line"
        draft.add("likeliest_drift", r"\dot y", drift, meaning, f"{_PAPER}, Lemma 1", **about)


def _at_values(problem: Problem) -> Rates:
    arrival, service, routes = problem.rates
    shares = [{j: rational(p) for j, p in row.items()} for row in routes]
    return Rates([*map(rational, arrival)], [*map(rational, service)], shares)


def _inflow(new: Rates, net: Traffic, factors: list[Any], critical: list[int], target: int) -> Any:
    """The target's total arrival rate under the tilt: equation (28), or else (4)."""
    return (
        tilts.tilted_flows(new, target)[target] if critical else factors[target] * net.flows[target]
    )


def _equations(draft: Draft, problem: Problem, c: list[Any], critical: list[int]) -> list[Any]:
    """Equation (1), then for each feeder either an unchanged service rate or equation (2)."""
    rates = problem.symbolic
    target = problem.question.target[0]
    new = tilts.tilted(rates, c)
    changed = [target, *critical]
    before = sum(rates.arrival) + sum(rates.service[i] for i in changed)
    sides = [(sum(new.arrival) + sum(sympy.expand(new.service[i]) for i in changed), before)]
    flows = draft.symbols("gamma", problem.kept)
    outflow = [
        rates.service[i] / c[i] if i in changed else flows[i] / c[i] for i in range(problem.size)
    ]
    for i in range(problem.size):
        routed = sum(outflow[j] * row.get(i, 0) for j, row in enumerate(rates.routes))
        if i not in changed:
            sides.append((c[i], sympy.expand(new.service[i] * c[i] / rates.service[i])))
        if critical and i != target:
            total = sympy.expand(new.service[i]) if i in critical else flows[i]
            sides.append((total, c[i] * (rates.arrival[i] + routed)))
    return [sympy.Eq(left, right, evaluate=False) for left, right in sides]


def _no_critical_feeder(
    draft: Draft, problem: Problem, net: Traffic, closed: list[sympy.Expr], feeders: list[int]
) -> list[Requirement]:
    """Condition (21), with equality allowed."""
    return [
        draft.need_below(
            tilts.service_threshold.at(net.flows[i], closed[i], 1),
            problem.symbolic.service[i],
            f"condition (21): station {problem.names[i]} is no critical feeder",
        )
        for i in feeders
    ]


def _conditions(
    draft: Draft, problem: Problem, net: Traffic, closed: list[Any], feeders: list[int]
) -> None:
    """Add conditions (21), (32) and (34)."""
    service = problem.symbolic.service

    def thresholds(power: Any) -> list[Any]:
        return [tilts.service_threshold.at(net.flows[i], closed[i], power) for i in feeders]

    meanings = {
        21: (1, "the closed form holds, with no critical feeder"),
        32: (2, "the tilt is asymptotically efficient from a stationary start"),
        34: (draft.symbol("k"), "for some k > 1, the tilt beats plain simulation from that start"),
    }
    for number, (power, meaning) in meanings.items() if feeders else ():
        sides = thresholds(power) if number == 34 else draft.tidied(thresholds(power))
        statements = [sympy.Gt(service[i], side, evaluate=False) for i, side in zip(feeders, sides)]
        held = [draft.value(statement.lhs - statement.rhs) for statement in statements]
        verdict = "" if None in held else f" (it {'holds' if min(held) > 0 else 'fails'} here)"
        draft.add(
            f"condition_{number}",
            "",
            statements,
            f"if true of each feeder, {meaning}{verdict}",
            f"{_PAPER}, ({number})",
            needs=net.stable,
        )
    if feeders:
        powers = [tilts.largest_power.at(net.loads[i], closed[i]) for i in feeders]
        draft.add(
            "largest_k",
            r"k_{\sup}",
            powers,
            "for each feeder, the supremum of that k",
            f"{_PAPER}, (34)",
            needs=net.stable,
        )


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
        about = (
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
            *about,
            needs=[*needs, Requirement(3, "<=", index, "the lemma starts at the third arrival")],
        )
        draft.add(
            "balanced_bound",
            "L_m",
            sympy.exp(tandem.log_likelihood_bound.at(load, level)).simplify(),
            "a bound on the likelihood ratio of a cycle under balanced",
            f"{_THESIS}, Lemma 4",
            *about,
            needs=[*needs, Requirement(2, "<=", level, "a level above the start")],
        )
