"""The formulas of a Jackson network in its stationary state."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import sympy

from ..errors import NotApplicable
from ..models.problem import UNBOUNDED, Problem, Rates
from . import fluid_limit, population, subsolution, traffic
from .rule import rational
from .sheet import Sheet
from .stationary import Stationary

_BLANCHET = "Blanchet (2011)"
_SPLITTING = "Blanchet, Leder and Shi (2011)"
_STABLE = "unbounded buffers, and every load below 1"
_MOST_SHOWN = 60


@dataclass(frozen=True)
class Traffic:
    """Flows and loads, as expressions. `numbers` are the loads' values, if all have one."""

    flows: list[Any]
    loads: list[Any]
    numbers: list[Any] | None


def derive_traffic(sheet: Sheet, problem: Problem) -> Traffic:
    rates, source = problem.symbolic, f"{_BLANCHET}, Section 2"
    unknown = sheet.symbols("phi", problem.kept)
    inflows = [[rate] for rate in rates.arrival]
    for i, row in enumerate(rates.routes):
        for j, share in row.items():
            inflows[j].append(share * unknown[i])
    equations = [
        sympy.Eq(x, sympy.Add(*terms), evaluate=False) for x, terms in zip(unknown, inflows)
    ]
    sheet.add("traffic_equations", "", equations, "the traffic equations", source)
    valued = problem.network.symbols <= sheet.point.keys()
    exact = [rational(x) for x in traffic.flows(problem.rates)] if valued else None
    flows = sheet.attempt(lambda: traffic.flows(rates)) if problem.network.symbols else exact
    if flows is None:
        sheet.notes.append(
            "SymPy did not solve the traffic equations in time, so flows stay symbols."
        )
        sheet.solved |= zip(unknown, exact or [])
    flows = sheet.tidied(flows or unknown)
    loads = sheet.tidied(map(traffic.load.at, flows, rates.service, problem.servers.tolist()))
    lossless = "no job is lost, so these are offered values" * bool(
        problem.buffers.min() < UNBOUNDED
    )
    sheet.add(
        "flows", r"\phi", flows, "the jobs that pass each station in unit time", source, lossless
    )
    sheet.add("loads", r"\rho", loads, "the load of each station", source, lossless)
    numbers = [sheet.value(load) for load in loads]
    return Traffic(flows, loads, None if None in numbers else numbers)


def derive_stationary(sheet: Sheet, problem: Problem, net: Traffic, level: sympy.Symbol) -> None:
    """All that follows from the product form."""
    stable = sheet.conditions(sheet.below(load, 1, True) for load in net.loads)
    about = {"hypotheses": _STABLE, "conditions": stable}
    if problem.size <= _MOST_SHOWN:
        _reversed(sheet, problem, net, about)
    servers = problem.servers.tolist()
    idle = [(1 - x) * population.head(x, c)[0] for x, c in zip(net.loads, servers)]
    empty = sympy.Mul(*sheet.tidied(idle))
    source = f"{_BLANCHET}, Section 2"
    sheet.add(
        "empty_probability", r"\pi(0)", empty, "the chance of an empty network", source, **about
    )
    if len(problem.groups) == 1 and problem.groups.max() == 1 == problem.per_level:
        _population(sheet, problem, net, level)
    else:
        sheet.notes.append("P(V = N) has a closed form here only for a plain sum of jobs.")
    if net.numbers and problem.size <= _MOST_SHOWN and (problem.regenerates or problem.stop.all()):
        corners = fluid_limit.likeliest_path(Stationary(problem))
        rows = [[rational(x) for x in (time, *contents)] for time, contents in corners]
        meaning = "the corners of the likeliest path, a row (time, jobs) each, per unit of level"
        hypotheses = f"{_STABLE}; for the parameters' values; tied bottlenecks share equally"
        source = "Juneja and Nicola (2005), Section 5"
        sheet.add("likeliest_path", r"(t, y)", rows, meaning, source, hypotheses)


def _reversed(sheet: Sheet, problem: Problem, net: Traffic, about: dict[str, Any]) -> None:
    arrival, _, routes = traffic.reverse(problem.symbolic, net.flows)
    source = f"{_BLANCHET}, Section 2"
    meaning = "the {} of the time-reversed network"
    arrival = sheet.tidied(arrival)
    sheet.add(
        "reversed_arrival", r"\lambda'", arrival, meaning.format("arrival rates"), source, **about
    )
    routing = routing_matrix(sheet, Rates([], [], routes))
    sheet.add("reversed_routing", "P'", routing, meaning.format("routing"), source, **about)


def routing_matrix(sheet: Sheet, rates: Rates) -> sympy.ImmutableMatrix:
    size = len(rates.routes)
    shares = sheet.tidied(row.get(j, 0) for row in rates.routes for j in range(size))
    return sympy.ImmutableMatrix(size, size, shares)


def derive_decay(sheet: Sheet, problem: Problem, net: Traffic) -> None:
    """The bottlenecks of the target, and the decay that they set."""
    weights = problem.groups.max(axis=0).tolist()
    ratios = {i: net.loads[i] ** (problem.per_level / weights[i]) for i in problem.target}
    ratio, conditions = sympy.Max(*ratios.values(), evaluate=not net.numbers), ()
    source = f"{_SPLITTING}, Proposition 2"
    if net.numbers:
        values = {i: sheet.value(x) for i, x in ratios.items()}
        highest = max(values.values())
        tied = [i for i, x in values.items() if x == highest]
        ratio = ratios[tied[0]]
        conditions = sheet.conditions(sheet.below(x, ratio) for x in ratios.values() if x != ratio)
        stations = sympy.Tuple(*(problem.kept[i] + 1 for i in tied))
        meaning = "the numbers of the target's stations with the highest load"
        sheet.add("bottlenecks", r"\mathcal{B}", stations, meaning, source, conditions=conditions)
    about = {"hypotheses": _STABLE, "conditions": conditions}
    sheet.add(
        "bottleneck_load", r"\rho_*", ratio, "the decay of P(V = N) per level", source, **about
    )
    slowest = net.numbers and max(net.numbers) == max(net.numbers[i] for i in problem.target)
    if problem.regenerates or problem.stop.all() or (slowest and problem.groups.max() == 1):
        if not (problem.regenerates or problem.stop.all()):
            others = (sheet.below(load, ratio) for load in net.loads if load != ratio)
            about["conditions"] = sheet.conditions([*conditions, *others])
        add_decay_rate(sheet, 1 / ratio, f"{_SPLITTING}, Propositions 1 and 2", **about)
    if net.numbers and problem.stop.all() and problem.groups.max() == 1 == problem.servers.max():
        _importance(sheet, problem, net, ratio, about)


def add_decay_rate(sheet: Sheet, growth: Any, source: str, **about: Any) -> None:
    meaning = "the overflow probability falls as exp(-decay_rate N)"
    sheet.add("decay_rate", r"\gamma", sympy.log(*sheet.tidied([growth])), meaning, source, **about)


def _importance(
    sheet: Sheet, problem: Problem, net: Traffic, ratio: Any, about: dict[str, Any]
) -> None:
    if len(problem.groups) == 1 and problem.size <= _MOST_SHOWN:
        state = sheet.symbols("y", problem.kept)
        value = subsolution.subsolution([*map(sympy.log, net.loads)], sympy.log(ratio), state)
        meaning = "the subsolution that places the levels of splitting, at the state N y"
        sheet.add(
            "subsolution", r"\bar W(y)", value, meaning, f"{_SPLITTING}, equation (20)", **about
        )


def _population(sheet: Sheet, problem: Problem, net: Traffic, level: sympy.Symbol) -> None:
    target, servers = problem.target, problem.servers.tolist()
    # Loads that are equal at the parameters' values form one pole, on that condition.
    poles: dict[Any, Any] = {}
    merged = [poles.setdefault((net.numbers or net.loads)[i], net.loads[i]) for i in target]
    counts = Counter(merged)
    ties = sheet.conditions(
        sympy.Eq(net.loads[i], x, evaluate=False)
        for i, x in zip(target, merged)
        if x != net.loads[i]
    )
    heads = [population.head(net.loads[i], servers[i]) for i in target if servers[i] > 1]
    least = sum(servers[i] - 1 for i in target) - len(target) + 1
    hypotheses = (
        _STABLE
        + "; the loads that appear differ" * (len(counts) > 1)
        + f"; N >= {least}" * (least > 0)
    )

    def ways(top: Any, count: int) -> Any:
        return sympy.ff(top, count) / math.factorial(count)

    def closed_form() -> Any:
        terms = population.terms(counts, heads, level, ways)
        return sympy.Add(*(_tidy_term(sheet, term, level) for term in terms))

    law, meaning = sheet.attempt(closed_form), "the stationary chance that the target holds N jobs"
    source = f"{_BLANCHET}, Section 4"
    if law is None:
        z = sheet.symbol("z")
        factors = [(1 - net.loads[i]) / (1 - net.loads[i] * z) for i in target]
        factors += [sum(p * z**m for m, p in enumerate(head)) for head in heads]
        series = sympy.Sum(sympy.Function("P")(level) * z**level, (level, 0, sympy.oo))
        equation = sympy.Eq(series, sympy.Mul(*factors), evaluate=False)
        sheet.add("level_probability", "", equation, f"{meaning}, by its series", source, _STABLE)
        return
    sheet.add("level_probability", "P(V = N)", law, meaning, source, hypotheses, ties)
    _leading_term(sheet, counts, heads, level, ties)
    entering = sum(problem.symbolic.arrival[i] for i in target) + sum(
        net.flows[i] * share
        for i, row in enumerate(problem.symbolic.routes)
        for j, share in row.items()
        if j in target and i not in target
    )
    time = 1 / (sheet.tidied([entering])[0] * law.xreplace({level: level - 1}))
    meaning = "the mean time between moves that take the target up to N jobs"
    hypotheses = hypotheses.replace(f">= {least}", f"> {least}")
    source = "Juneja and Nicola (2005), Section 3.2"
    sheet.add("mean_time_between_crossings", r"\zeta", time, meaning, source, hypotheses, ties)


def _tidy_term(sheet: Sheet, term: Any, level: sympy.Symbol) -> Any:
    constant, varying = sympy.S(term).as_independent(level, as_Add=False)
    return sympy.Mul(sheet.tidy(constant), varying)


def _leading_term(
    sheet: Sheet, counts: Counter[Any], heads: list[Any], level: sympy.Symbol, ties: tuple[Any, ...]
) -> None:
    def term(pole: Any) -> Any:
        count, constant = counts[pole], population.coefficients(pole, counts, heads)[0]
        ways = level ** (count - 1) / math.factorial(count - 1)
        return _tidy_term(sheet, population.pole_term.at(constant, pole, count, ways, level), level)

    def ahead(pole: Any) -> list[Any]:
        return [sheet.below(load, pole, True) for load in counts if load != pole]

    if all(sheet.value(load) is not None for load in counts):
        pole = max(counts, key=sheet.value)
        leading, ties = sheet.attempt(lambda: term(pole)), sheet.conditions([*ties, *ahead(pole)])
    else:
        leading = sheet.attempt(
            lambda: sympy.Piecewise(*((term(x), sympy.And(*ahead(x))) for x in counts))
        )
    if leading is not None:
        meaning, source = "the leading term of P(V = N)", f"{_BLANCHET}, Proposition 1"
        sheet.add("leading_term", r"P_{\sim}(V = N)", leading, meaning, source, _STABLE, ties)


def product_form_fault(problem: Problem, net: Traffic) -> str | None:
    """Why there is no product form, if so. An overloaded, unbounded station is refused."""
    loads = net.numbers or net.loads
    for name, load, room in zip(problem.names, loads, problem.buffers):
        if room == UNBOUNDED == problem.buffers.min() and (load - 1).is_nonnegative:
            raise NotApplicable(
                f"network.service: station {name} has load {float(load):.6g}, so there is no "
                "stationary law to derive formulas from. Raise its service rate, or use exact or "
                "estimate, which need none."
            )
    for name, load, room in zip(problem.names, loads, problem.buffers):
        if room < UNBOUNDED or load == 0:
            cause = "has a finite buffer" if load else "never receives a job"
            return f"Station {name} {cause}, so formulas that need a product form are left out."
    return None
