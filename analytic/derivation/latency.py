"""The formula for the share of late jobs, in a product form in which no job overtakes another."""

import math
from itertools import combinations

import sympy

from ..formulas import sojourn, traffic
from ..formulas.finite_sum import FiniteSum
from ..formulas.requirement import NEARLY_TIED, Point, Requirement
from ..models.overflow import Overflow
from ..problems.latency import LatencyProblem
from ..problems.network_chain import NetworkChain
from ..problems.problem import Problem
from . import validity
from .derivation import Derivation
from .draft import Draft
from .horizons import NO_FORMULA

_SOURCE = "The sum of the stays on a route, which are independent if no job overtakes another"
_MOST_STATIONS = 12


def derive_latency(
    problem: LatencyProblem, seconds: float, point: Point, wanted: str | None
) -> Derivation:
    """The parameters have the values of `point`, at which two rates of decay may be the same."""
    network = problem.network
    own = network.symbols | network.parameters.values.keys()
    draft = Draft({x: value for x, value in point.items() if x in own}, {}, own, seconds)
    features = NetworkChain.of(network).general_features
    whole = None if features else Problem.of(network, Overflow(1, long_run=True))
    why_not = _fault(whole) if whole else f"the network has {features[0]}"
    if whole and not why_not:
        draft.always += validity.absent_features(network)
        draft.always += validity.missing_links(network, range(network.size))
        _derive_tail(draft, whole, draft.symbol("T", problem.event.latency))
    else:
        draft.notes.append(f"{NO_FORMULA}: {why_not}.")
    return draft.derivation(validity.of_queues(network))


def _fault(whole: Problem) -> str | None:
    if whole.features or whole.has_finite_buffer:
        return next(iter(whole.features), "a finite buffer leaves no product form")
    if whole.size > _MOST_STATIONS:
        return f"it is written out for at most {_MOST_STATIONS} stations, but `exact` uses it"
    return sojourn.overtaking(whole)


def _derive_tail(draft: Draft, whole: Problem, time: sympy.Symbol) -> None:
    rates = whole.symbolic._replace(
        routes=[
            {j: row[j] for j in links} for row, links in zip(whole.symbolic.routes, whole.links)
        ]
    )
    flows, needs, stays, waiting = traffic.flows(rates), [], [], []
    for i, (flow, service) in enumerate(zip(flows, rates.service)):
        servers, all_busy = whole.network.servers[whole.kept[i]], sympy.S.Zero
        if servers < math.inf:
            meaning = f"station {whole.names[i]} keeps up"
            needs.append(draft.need_below(flow, servers * service, meaning, strictly=True))
        if 1 < servers < math.inf:
            all_busy = draft.name(
                f"C_{whole.kept[i] + 1}", _erlang_c(draft, flow / service, int(servers))
            )
            waiting.append(all_busy)
        stays.append(sojourn.stay(service, servers, flow, all_busy))
    if waiting:
        meaning = "Erlang C: the share of the jobs that wait, where there are several servers"
        draft.add("waiting_probabilities", "C", waiting, meaning, _SOURCE, needs=needs)

    # Rates that are equal at the point give powers of the time, and share a name.
    names: dict[sympy.Expr, sympy.Expr] = {}
    ties: list[Requirement] = []

    def named(rate: sympy.Expr) -> sympy.Expr:
        value = sympy.cancel(draft.number(rate))
        if value not in names:
            names[value] = draft.name(f"r_{len(names) + 1}", draft.tidy(rate))
        ties.append(Requirement(names[value], "=", rate, "these rates of decay are equal"))
        return names[value]

    stays = [sojourn.Stay(named(x.last), x.waits, named(x.first) if x.waits else 0) for x in stays]
    ties = [x for x in ties if sympy.cancel(draft.definitions[x.left] - x.right) != 0]
    for a, b in combinations(names.values(), 2):
        ties.append(Requirement(a, "!=", b, "these rates of decay differ", margin=NEARLY_TIED))
    meaning = "the rates of the exponential times that a latency is made of"
    draft.add("latency_rates", "r", list(names.values()), meaning, _SOURCE, needs=needs)
    terms = sojourn.tail_terms(rates, stays).items()
    tail = sympy.Add(*(c * time**k * sympy.exp(-rate * time) for (rate, k), c in terms))
    meaning = (
        "the share of the arriving jobs that is still in the network after the time T, exactly"
    )
    draft.add("overflow_probability", "u", tail, meaning, _SOURCE, needs=[*needs, *ties])


def _erlang_c(draft: Draft, offered: sympy.Expr, servers: int) -> sympy.Expr:
    k = draft.symbol("k")
    full = offered**servers / (
        sympy.factorial(servers - 1, evaluate=servers < 10) * (servers - offered)
    )
    return full / (full + FiniteSum(offered**k / sympy.factorial(k), (k, 0, servers - 1)))
