"""The change of measure of Juneja and Nicola (2005), for one station in its own busy period."""

import sympy

from ..errors import NotApplicable
from ..formulas import tilts, traffic
from ..formulas.requirement import Requirement
from ..formulas.rule import rational
from ..problems.problem import Problem
from .decay import add_decay_rate
from .draft import Draft, Scope
from .network import Traffic, routing_matrix

_PAPER = "Juneja and Nicola (2005)"
_SOLVED_DIGITS = 12  # that the program of Section 6.1 leaves to its factors


def derive_tilt(draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol) -> None:
    """Add the tilt, its conditions and its decay rate, if the paper's hypotheses hold."""
    try:
        tilts.require_single_target(problem)
        tilt = tilts.Tilt.of(problem) if net.numbers else None
    except NotApplicable:
        return
    (target,) = problem.question.target
    feeders = [i for i in range(problem.size) if i != target]
    critical = tilt.critical if tilt else []
    rates = problem.symbolic
    closed = draft.attempt(lambda: tilts.closed_factors(rates, target, net.loads[target]))
    closed = closed and draft.tidied(closed)
    if closed and not critical:
        branch = _no_critical_feeder(draft, problem, net, closed, feeders)
    else:
        branch = draft.pinned(problem.network.symbols & draft.point.keys())
    needs = [*net.stable, *branch]
    _add_equations(draft, problem, critical, needs)
    if closed is None:
        draft.notes.append("SymPy did not solve the tilt equations in time.")
        return
    _conditions(draft, problem, net, closed, feeders)

    scope: Scope
    if tilt and critical:
        numbers = [sympy.Float(c, _SOLVED_DIGITS) for c in tilt.factors]
        factors = draft.names("c", problem.kept, numbers)
        new = tilts.tilted(traffic.converted(problem.rates, rational), numbers)
        source = f"{_PAPER}, Section 6.1"
        scope = {"hypotheses": "solved for the parameters' values", "needs": needs}
    else:
        factors = draft.names("c", problem.kept, closed)
        new = tilts.tilted(rates, factors)
        source = f"{_PAPER}, Proposition 2"
        scope = {"hypotheses": "condition (21)", "branch": branch, "needs": needs}
    draft.add("tilt_factors", "c", factors, "the factor of each station", source, **scope)
    for name, symbol, value, what in (
        ("tilted_arrival", r"\lambda^*", draft.tidied(new.arrival), "arrival rates"),
        ("tilted_service", r"\mu^*", draft.tidied(new.service), "service rates"),
        ("tilted_routing", "P^*", routing_matrix(draft, new.routes), "routing"),
    ):
        draft.add(name, symbol, value, f"the {what} under the tilt", source, **scope)
    _add_likelihood_bound(draft, problem, factors, level, scope)

    if "decay_rate" in draft or problem.question.start is None or problem.has_finite_buffer:
        return
    if problem.question.waits and critical:
        draft.notes.append("With a slow feeder and an empty target, no theorem gives the decay.")
        return
    add_decay_rate(draft, factors[target], f"{_PAPER}, Theorem 1", **scope)
    # With no critical feeder, (28) gives the tilted flow without a symbolic solve.
    closed_drift = factors[target] * net.flows[target] - new.service[target]
    drift = [sympy.S.Zero] * problem.size
    (drift[target],) = draft.tidied([tilts.target_drift(new, target) if critical else closed_drift])
    meaning = "the growth of each queue on the likeliest path, a straight line"
    draft.add("likeliest_drift", r"\dot y", drift, meaning, f"{_PAPER}, Lemma 1", **scope)


def _add_equations(
    draft: Draft, problem: Problem, critical: list[int], needs: list[Requirement]
) -> None:
    equations = _equations(draft, problem, draft.symbols("c", problem.kept), critical)
    which = ", ".join(str(problem.kept[i] + 1) for i in critical)
    hypotheses = f"the critical feeders are {which}" if which else "no feeder is critical"
    meaning = "the equations of the tilt's factors c"
    source = f"{_PAPER}, Assumption 1"
    draft.add("tilt_equations", "", equations, meaning, source, hypotheses, needs=needs)


def _add_likelihood_bound(
    draft: Draft, problem: Problem, factors: list[sympy.Expr], level: sympy.Symbol, scope: Scope
) -> None:
    (target,) = problem.question.target
    start = draft.symbols("x", problem.kept)
    end = draft.symbols("y", problem.kept)
    start[target] = sympy.S.One
    end[target] = level
    bound = tilts.likelihood_bound(factors, start, end)
    meaning = "a bound on the likelihood ratio, for feeders that go from x to y"
    draft.add("likelihood_bound", r"L_{\max}", bound, meaning, f"{_PAPER}, equation (15)", **scope)


def _equations(
    draft: Draft, problem: Problem, c: list[sympy.Expr], critical: list[int]
) -> list[sympy.Expr]:
    """Equation (1), then for each feeder an unchanged service rate, or (2) if it is critical.

    `tilts.Tilt` solves them numerically.
    """
    rates = problem.symbolic
    target = problem.question.target[0]
    new = tilts.tilted(rates, c)
    onward = [
        sum(p * c[j] for j, p in row.items()) + rates.exit(i) for i, row in enumerate(rates.routes)
    ]
    service = [rate * mean / factor for rate, mean, factor in zip(rates.service, onward, c)]
    changed = [target, *critical]
    before = sum(rates.arrival) + sum(rates.service[i] for i in changed)
    sides = [(sum(new.arrival) + sum(service[i] for i in changed), before)]
    flows = draft.symbols("gamma", problem.kept)
    outflow = [
        rates.service[i] / c[i] if i in changed else flows[i] / c[i] for i in range(problem.size)
    ]
    for i in range(problem.size):
        routed = sum(outflow[j] * row.get(i, 0) for j, row in enumerate(rates.routes))
        if i not in changed:
            sides.append((c[i], onward[i]))
        if critical and i != target:
            total = service[i] if i in critical else flows[i]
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
    draft: Draft, problem: Problem, net: Traffic, closed: list[sympy.Expr], feeders: list[int]
) -> None:
    """Add conditions (21), (32) and (34)."""
    if not feeders:
        return
    service = problem.symbolic.service

    def thresholds(power: sympy.Expr) -> list[sympy.Expr]:
        return [tilts.service_threshold.at(net.flows[i], closed[i], power) for i in feeders]

    meanings = {
        21: (1, "the closed form holds, with no critical feeder"),
        32: (2, "the tilt is asymptotically efficient from a stationary start"),
        34: (draft.symbol("k"), "for some k > 1, the tilt beats plain simulation from that start"),
    }
    for number, (power, meaning) in meanings.items():
        sides = thresholds(power) if number == 34 else draft.tidied(thresholds(power))
        statements = [sympy.Gt(service[i], side, evaluate=False) for i, side in zip(feeders, sides)]
        margins = [draft.number(statement.lhs - statement.rhs) for statement in statements]
        verdict = ""
        if not any(margin.free_symbols for margin in margins):
            verdict = " (it holds here)" if min(margins) > 0 else " (it fails here)"
        draft.add(
            f"condition_{number}",
            "",
            statements,
            f"if true of each feeder, {meaning}{verdict}",
            f"{_PAPER}, ({number})",
            needs=net.stable,
        )
    powers = [tilts.largest_power.at(net.loads[i], closed[i]) for i in feeders]
    draft.add(
        "largest_k",
        r"k_{\sup}",
        powers,
        "for each feeder, the supremum of that k",
        f"{_PAPER}, (34)",
        needs=net.stable,
    )
