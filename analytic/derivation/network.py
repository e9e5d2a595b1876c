"""The formulas of a Jackson network in its stationary state."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from ..errors import NotApplicable
from ..formulas import fluid_limit, subsolution, traffic
from ..formulas.product_form import ProductForm
from ..formulas.requirement import Requirement
from ..formulas.rule import rational
from ..models.queueing import QueueingNetwork
from ..process.problem import Problem
from ..process.rates import Rates
from ..process.transitions import UNBOUNDED
from .draft import Draft
from .target_population import STABLE, Population, StationSet

_BLANCHET = "Blanchet (2011)"
_SPLITTING = "Blanchet, Leder and Shi (2011)"
_MOST_SHOWN = 60


@dataclass(frozen=True)
class Traffic:
    """Flows and loads, as expressions. `numbers` are the loads' values, if all have one."""

    flows: list[Any]
    loads: list[Any]
    in_service: list[Any]
    numbers: list[Any] | None
    stable: list[Requirement]


def missing_links(network: QueueingNetwork, stations: Collection[int]) -> list[Requirement]:
    """What a formula needs that counts on rates into or out of these stations being 0."""
    rates = [network.arrival[i] for i in stations]
    for i, row in enumerate(network.routes):
        rates += [share for j, share in row.items() if i in stations or j in stations]
    meaning = "the formula leaves this flow out"
    return [Requirement(rate, "=", 0, meaning) for rate in rates if network.vanishes(rate)]


def derive_traffic(draft: Draft, problem: Problem) -> Traffic:
    rates = problem.symbolic
    source = f"{_BLANCHET}, Section 2"
    unknown = draft.symbols("phi", problem.kept)
    inflows = [[rate] for rate in rates.arrival]
    for i, row in enumerate(rates.routes):
        for j, share in row.items():
            inflows[j].append(share * unknown[i])
    equations = [
        sympy.Eq(x, sympy.Add(*terms), evaluate=False) for x, terms in zip(unknown, inflows)
    ]
    draft.add("traffic_equations", "", equations, "the traffic equations", source)
    valued = problem.network.symbols <= draft.point.keys()
    exact = [rational(x) for x in traffic.flows(problem.rates)] if valued else None
    flows = draft.attempt(lambda: traffic.flows(rates)) if problem.network.symbols else exact
    if flows is None:
        draft.notes.append(
            "SymPy did not solve the traffic equations in time, so flows stay symbols."
        )
        draft.solved |= zip(unknown, exact or [])
        draft.always += [
            Requirement(x.lhs, "=", x.rhs, "a traffic equation", margin=1e-9, unknowns=(x.lhs,))
            for x in equations
        ]
    flows = draft.tidied(flows or unknown)
    loads = draft.tidied(map(traffic.load.at, flows, rates.service, _servers(problem)))
    in_service = draft.tidied(flow / service for flow, service in zip(flows, rates.service))
    lossless = "no job is lost, so these are offered values" * bool(problem.has_finite_buffer)
    draft.add(
        "flows", r"\phi", flows, "the jobs that pass each station in unit time", source, lossless
    )
    draft.add("loads", r"\rho", loads, "the load of each station", source, lossless)
    if problem.is_delay.any():
        meaning = "the mean jobs in service at each station"
        draft.add("jobs_in_service", "a", in_service, meaning, "Little (1961)", lossless)
    numbers = [draft.value(load) for load in loads]
    if any(draft.value(jobs) is None for jobs in in_service):
        numbers = None
    stable = [
        draft.need_below(load, sympy.S.One, f"station {name} is stable", strictly=True)
        for name, load in zip(problem.names, loads)
    ]
    return Traffic(flows, loads, in_service, numbers, stable)


def _servers(problem: Problem) -> list[sympy.Expr]:
    return [sympy.S(problem.network.servers[i]) for i in problem.kept]


def derive_stationary(draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol) -> None:
    """All that follows from the product form."""
    stable = draft.conditions(need.shown for need in net.stable)
    about = {"hypotheses": STABLE, "conditions": stable, "needs": net.stable}
    if problem.size <= _MOST_SHOWN:
        _reversed(draft, problem, net, about)
    empty = _stations(problem, net, range(problem.size)).idle_probability(draft)
    source = f"{_BLANCHET}, Section 2"
    draft.add(
        "empty_probability", r"\pi(0)", empty, "the chance of an empty network", source, **about
    )
    if (
        not problem.question.is_union
        and problem.question.largest_weight == 1 == problem.question.per_level
    ):
        entering = draft.tidied([_entering(problem, net)])[0]
        Population(
            draft, _stations(problem, net, problem.question.target), net.stable, level
        ).derive(entering)
    else:
        draft.notes.append("P(V = N) has a closed form here only for a plain sum of jobs.")
    if (
        net.numbers
        and problem.size <= _MOST_SHOWN
        and (problem.question.regenerates or problem.question.watches_all)
    ):
        corners = fluid_limit.likeliest_path(ProductForm(problem))
        if not corners:
            return
        rows = [[rational(x) for x in (time, *contents)] for time, contents in corners]
        meaning = "the corners of the likeliest path, a row (time, jobs) each, per unit of level"
        hypotheses = f"{STABLE}; for the parameters' values; tied bottlenecks share equally"
        source = "Juneja and Nicola (2005), Section 5"
        needs = [*net.stable, *draft.pinned(problem.network.symbols)]
        draft.add("likeliest_path", r"(t, y)", rows, meaning, source, hypotheses, needs=needs)


def _stations(problem: Problem, net: Traffic, chosen: Sequence[int]) -> StationSet:
    queues = [i for i in chosen if not problem.is_delay[i]]
    delayed = sympy.Add(*(net.in_service[i] for i in chosen if problem.is_delay[i]))
    return StationSet(
        names=[problem.names[i] for i in queues],
        loads=[net.loads[i] for i in queues],
        servers=problem.servers[queues].tolist(),
        delayed=delayed,
    )


def _entering(problem: Problem, net: Traffic) -> sympy.Expr:
    """The rate at which jobs enter the target from elsewhere."""
    target = problem.question.target
    rates = [problem.symbolic.arrival[i] for i in target]
    for i, row in enumerate(problem.symbolic.routes):
        if i not in target:
            rates += [net.flows[i] * share for j, share in row.items() if j in target]
    return sympy.Add(*rates)


def _reversed(draft: Draft, problem: Problem, net: Traffic, about: dict[str, Any]) -> None:
    arrival, _, routes = traffic.reverse(problem.symbolic, net.flows)
    source = f"{_BLANCHET}, Section 2"
    meaning = "the {} of the time-reversed network"
    arrival = draft.tidied(arrival)
    draft.add(
        "reversed_arrival", r"\lambda'", arrival, meaning.format("arrival rates"), source, **about
    )
    routing = routing_matrix(draft, Rates([], [], routes))
    draft.add("reversed_routing", "P'", routing, meaning.format("routing"), source, **about)


def routing_matrix(draft: Draft, rates: Rates) -> sympy.ImmutableMatrix:
    size = len(rates.routes)
    shares = draft.tidied(row.get(j, 0) for row in rates.routes for j in range(size))
    return sympy.ImmutableMatrix(size, size, shares)


def derive_decay(draft: Draft, problem: Problem, net: Traffic) -> None:
    """The bottlenecks of the target, and the decay that they set."""
    weights = problem.question.weights.tolist()
    queues = [i for i in problem.question.target if not problem.is_delay[i]]
    if not queues:
        draft.notes.append(
            "The target has infinitely many servers, so P(V = N) falls faster than exponentially, "
            "and there is no decay rate."
        )
        return
    ratios = {i: net.loads[i] ** (problem.question.per_level / weights[i]) for i in queues}
    highest = _highest(list(ratios.values()))
    ratio = highest
    conditions = ()
    if net.numbers:
        ratio = _bottlenecks(draft, problem, net, ratios)
        conditions = draft.conditions(draft.below(x, ratio) for x in ratios.values() if x != ratio)
    about = {"hypotheses": STABLE, "conditions": conditions, "needs": net.stable}
    meaning = "the decay of P(V = N) per level"
    source = f"{_SPLITTING}, Proposition 2"
    draft.add("bottleneck_load", r"\rho_*", ratio, meaning, source, general=highest, **about)
    source = f"{_SPLITTING}, Propositions 1 and 2"
    if problem.question.regenerates or problem.question.watches_all:
        add_decay_rate(draft, 1 / ratio, source, general=-sympy.log(highest), **about)
    elif net.numbers and problem.question.largest_weight == 1:
        # From a fixed start, a busier feeder changes the decay.
        target_loads = [net.loads[i] for i in problem.question.target]
        busiest = max(target_loads, key=draft.value)
        if draft.value(busiest) == max(net.numbers):
            meaning = "no feeder is busier than the target"
            feeders = [load for i, load in enumerate(net.loads) if i not in problem.question.target]
            needs = [draft.need_below(load, busiest, meaning) for load in feeders]
            about["conditions"] = draft.conditions([*conditions, *(x.shown for x in needs)])
            about["needs"] = [*net.stable, *needs]
            add_decay_rate(draft, 1 / ratio, source, general=-sympy.log(highest), **about)
    if (
        net.numbers
        and problem.question.watches_all
        and problem.question.largest_weight == 1 == problem.servers.max()
    ):
        _importance(draft, problem, net, ratio, highest, about)


def _highest(values: list[sympy.Expr]) -> sympy.Expr:
    """SymPy's own Max would compare every pair of them."""
    numbers = [value for value in values if value.is_number]
    others = {value for value in values if not value.is_number}
    return sympy.Max(*others, *([max(numbers)] if numbers else []), evaluate=False)


def _bottlenecks(
    draft: Draft, problem: Problem, net: Traffic, ratios: dict[int, sympy.Expr]
) -> sympy.Expr:
    """Add the list of the bottlenecks at the parameters' values, and return their ratio."""
    values = {i: draft.value(x) for i, x in ratios.items()}
    highest = max(values.values())
    tied = [i for i, value in values.items() if value == highest]
    ratio = ratios[tied[0]]
    needs = []
    for i, x in ratios.items():
        name = problem.names[i]
        if i not in tied:
            needs.append(draft.need_below(x, ratio, f"station {name} is no bottleneck", True))
        elif x != ratio:
            tie = sympy.Eq(x, ratio, evaluate=False)
            needs.append(Requirement(x, "=", ratio, f"station {name} is a bottleneck too", tie))
    draft.add(
        "bottlenecks",
        r"\mathcal{B}",
        sympy.Tuple(*(problem.kept[i] + 1 for i in tied)),
        "the numbers of the target's stations with the highest load",
        f"{_SPLITTING}, Proposition 2",
        conditions=draft.conditions(need.shown for need in needs),
        needs=[*net.stable, *needs],
    )
    return ratio


def add_decay_rate(draft: Draft, growth: Any, source: str, **about: Any) -> None:
    meaning = "the overflow probability falls as exp(-decay_rate N)"
    draft.add("decay_rate", r"\gamma", sympy.log(*draft.tidied([growth])), meaning, source, **about)


def _importance(
    draft: Draft,
    problem: Problem,
    net: Traffic,
    ratio: sympy.Expr,
    highest: sympy.Expr,
    about: dict[str, Any],
) -> None:
    if not problem.question.is_union and problem.size <= _MOST_SHOWN:
        state = draft.symbols("y", problem.kept)
        log_loads = [*map(sympy.log, net.loads)]
        draft.add(
            "subsolution",
            r"\bar W(y)",
            subsolution.subsolution(log_loads, sympy.log(ratio), state),
            "the subsolution that places the levels of splitting, at the state N y",
            f"{_SPLITTING}, equation (20)",
            general=subsolution.subsolution(log_loads, sympy.log(highest), state),
            **about,
        )


def product_form_fault(problem: Problem, net: Traffic) -> str | None:
    """Why there is no product form, if so. An overloaded, unbounded station is refused."""
    loads = net.numbers or net.loads
    for name, load, room in zip(problem.names, loads, problem.buffers):
        if room == UNBOUNDED == problem.buffers.min() and (load - 1).is_nonnegative:
            raise NotApplicable(
                field="network.service",
                cause=f"station {name} has load {float(load):.6g}, so there is no stationary law "
                "to derive formulas from.",
                fix="Raise its service rate, or use exact or estimate, which need none.",
            )
    for name, flow, room in zip(problem.names, net.flows, problem.buffers):
        is_unvisited = problem.network.vanishes(flow)
        if room < UNBOUNDED or is_unvisited:
            cause = "never receives a job" if is_unvisited else "has a finite buffer"
            return f"Station {name} {cause}, so formulas that need a product form are left out."
    return None
