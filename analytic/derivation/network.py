"""The formulas of a queueing network in its stationary state."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from ..chain.chain import UNBOUNDED
from ..errors import NotApplicable
from ..formulas import traffic
from ..formulas.requirement import Requirement
from ..formulas.rule import rational
from ..problems.problem import Problem
from ..problems.rates import Rates
from .draft import Draft, Scope
from .likeliest_path import derive_likeliest_path
from .poles import LeadingTerm, Poles
from .station_set import STABLE, StationSet
from .target_population import derive_population

_SOURCE = "Blanchet (2011), Section 2"
MOST_SHOWN = 60  # stations, in a matrix or a path


@dataclass(frozen=True)
class Traffic:
    """Flows and loads, as named quantities. `numbers` are the loads' values, if all have one."""

    flows: list[sympy.Expr]
    loads: list[sympy.Expr]
    in_service: list[sympy.Expr]
    numbers: list[sympy.Expr] | None
    stable: list[Requirement]


def derive_traffic(draft: Draft, problem: Problem, rates: Rates) -> Traffic:
    """Add the traffic equations and their solution, for the network's rates or their means."""
    unknown = draft.symbols("phi", problem.kept)
    inflows = [[rate] for rate in rates.arrival]
    for i, row in enumerate(rates.routes):
        for j, share in row.items():
            inflows[j].append(share * unknown[i])
    equations = [
        sympy.Eq(x, sympy.Add(*terms), evaluate=False) for x, terms in zip(unknown, inflows)
    ]
    draft.add("traffic_equations", "", equations, "the traffic equations", _SOURCE)
    exact = [rational(x) for x in traffic.flows(problem.mean_rates)] if draft.has_values else None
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
    flows = draft.names("phi", problem.kept, draft.tidied(flows)) if flows else unknown
    servers = [problem.network.servers[i] for i in problem.kept]
    loads = map(traffic.load.at, flows, rates.service, servers)
    loads = draft.names("rho", problem.kept, loads)
    in_service = [flow / service for flow, service in zip(flows, rates.service)]
    has_losses = problem.has_finite_buffer or problem.question.is_loss
    lossless = "no job is lost, so these are offered values" if has_losses else ""
    draft.add("flows", r"\phi", flows, "the throughput of each station", _SOURCE, lossless)
    draft.add("loads", r"\rho", loads, "the load of each station", _SOURCE, lossless)
    if problem.is_delay.any() and problem.is_plain:
        in_service = draft.names("a", problem.kept, in_service)
        meaning = "the mean jobs in service at each station"
        draft.add("jobs_in_service", "a", in_service, meaning, "Little (1961)", lossless)
    numbers = [draft.value(load) for load in loads]
    if any(draft.value(jobs) is None for jobs in in_service):
        numbers = None
    stable = [
        draft.need_below(load, sympy.S.One, f"station {name} is stable", strictly=True)
        for name, load, is_delay in zip(problem.names, loads, problem.is_delay)
        if not is_delay
    ]
    return Traffic(flows, loads, in_service, numbers, stable)


def derive_stationary(
    draft: Draft, problem: Problem, net: Traffic, level: sympy.Symbol, highest: sympy.Expr | None
) -> LeadingTerm | None:
    """All that follows from the product form. `highest` names the bottleneck's load."""
    scope: Scope = {"hypotheses": STABLE, "branch": net.stable, "needs": net.stable}
    if problem.size <= MOST_SHOWN:
        _reversed(draft, problem, net, scope)
    empty = station_set(problem, net, range(problem.size)).idle_probability(draft)
    empty = draft.name("pi_0", empty)
    draft.add(
        "empty_probability",
        r"\pi(0)",
        empty,
        "the probability of an empty network",
        _SOURCE,
        **scope,
    )
    question = problem.question
    leading = None
    if question.is_plain_sum and question.per_level == 1:
        target = station_set(problem, net, question.target)
        idle = empty if len(question.target) == problem.size else target.idle_probability(draft)
        inflow = entering(draft, problem, net, question.target)
        leading = derive_population(Poles(draft, target, level), idle, inflow, net.stable, highest)
    else:
        draft.notes.append("P(V = N) has a closed form here only for a plain sum of jobs.")
    has_fluid_limit = question.regenerates or question.watches_all
    if has_fluid_limit and net.numbers and problem.size <= MOST_SHOWN:
        derive_likeliest_path(draft, problem, net.flows)
    return leading


def station_set(problem: Problem, net: Traffic, chosen: Sequence[int]) -> StationSet:
    queues = [i for i in chosen if not problem.is_delay[i]]
    delayed = sympy.Add(*(net.in_service[i] for i in chosen if problem.is_delay[i]))
    return StationSet(
        places=queues,
        names=[problem.names[i] for i in queues],
        loads=[net.loads[i] for i in queues],
        servers=problem.servers[queues].tolist(),
        delayed=delayed,
    )


def entering(draft: Draft, problem: Problem, net: Traffic, chosen: Sequence[int]) -> sympy.Expr:
    """The rate at which jobs enter these stations from elsewhere."""
    rates = [problem.symbolic.arrival[i] for i in chosen]
    for i, row in enumerate(problem.symbolic.routes):
        if i not in chosen:
            rates += [net.flows[i] * share for j, share in row.items() if j in chosen]
    return draft.tidied([sympy.Add(*rates)])[0]


def _reversed(draft: Draft, problem: Problem, net: Traffic, scope: Scope) -> None:
    arrival, _, routes = traffic.reverse(problem.symbolic, net.flows)
    meaning = "the {} of the time-reversed network"
    arrival = draft.tidied(arrival)
    draft.add(
        "reversed_arrival", r"\lambda'", arrival, meaning.format("arrival rates"), _SOURCE, **scope
    )
    routing = routing_matrix(draft, routes)
    draft.add("reversed_routing", "P'", routing, meaning.format("routing"), _SOURCE, **scope)


def routing_matrix(draft: Draft, routes: list[dict[int, sympy.Expr]]) -> sympy.ImmutableMatrix:
    size = len(routes)
    shares = draft.tidied(row.get(j, 0) for row in routes for j in range(size))
    return sympy.ImmutableMatrix(size, size, shares)


def product_form_fault(draft: Draft, problem: Problem, net: Traffic) -> str | None:
    """Why there is no product form, if so. An overloaded, unbounded station is refused."""
    loads = net.numbers or map(draft.in_parameters, net.loads)
    for name, load in zip(problem.names, loads):
        if not problem.has_finite_buffer and (load - 1).is_nonnegative:
            raise NotApplicable(
                field="network.service",
                cause=f"station {name} has load {float(load):.6g}, so there is no stationary law "
                "to derive formulas from.",
                fix="Raise its service rate, or use exact or estimate, which need none.",
            )
    for name, flow, room in zip(problem.names, net.flows, problem.buffers):
        is_unvisited = problem.network.vanishes(draft.in_parameters(flow))
        if room < UNBOUNDED or is_unvisited:
            cause = "never receives a job" if is_unvisited else "has a finite buffer"
            return f"Station {name} {cause}, so formulas that need a product form are left out."
    return None
