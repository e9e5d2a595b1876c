"""The product form of a closed network, and Engset's loss system. See `formulas.closed_form`."""

import math
from collections.abc import Sequence

import sympy

from ..formulas.closed_form import visit_ratios
from ..formulas.finite_sum import MOST_TERMS, FiniteSum
from ..formulas.requirement import Requirement, whole_level
from ..models.queueing import QueueingNetwork
from ..problems.network_chain import NetworkChain
from .draft import Draft
from .station_set import delay_weight, queue_weight

_SOURCE = "The balance equations of a closed network"
_MOST_NESTED = 6  # stations, each of which is one more sum
_AT_THE_LEVEL = "the long-run share of time at or above the level, exactly"


def _level_needs(level: sympy.Symbol, most: int) -> list[Requirement]:
    highest = Requirement(level, "<=", most, "the target holds no more")
    return [Requirement(1, "<=", level, "the lowest level"), whole_level(level), highest]


def derive_closed_form(
    draft: Draft, network: QueueingNetwork, target: Sequence[int], level: sympy.Symbol | None
) -> None:
    """With a `level`, the long-run tail of the jobs at the target too."""
    rates = NetworkChain.of(network).whole.regimes[0]
    jobs, fed = sum(network.population or ()), sorted(network.flow.fed)
    ratios = draft.attempt(lambda: visit_ratios(network, rates))
    if ratios is None:
        draft.notes.append("SymPy did not solve for the visits in time.")
        return
    visits = draft.names("v", fed, draft.tidied(ratios[i] for i in fed))
    meaning = f"the visits to each station, for each to station {network.stations[fed[0]]}"
    draft.add("visit_ratios", "v", visits, meaning, _SOURCE)
    demands = draft.names("d", fed, (x / rates.service[i] for x, i in zip(visits, fed)))
    draft.add("demands", "d", demands, "the time in service that those visits take", _SOURCE)
    if len(fed) > _MOST_NESTED or max(len(fed) - 2, 0) * jobs**2 + jobs > 4 * MOST_TERMS:
        draft.notes.append(
            "The normalising constant is too long a sum to show. `exact` computes it."
        )
        return
    indices = dict(zip(fed, draft.symbols("k", fed)))
    needs = [Requirement(0, "<", x, "every station is visited") for x in demands]

    def weight(i: int, held: sympy.Expr) -> sympy.Expr:
        demand, servers = demands[fed.index(i)], network.servers[i]
        if servers >= jobs:
            return delay_weight(demand, held)
        return queue_weight(demand / int(servers), int(servers), held)

    def constant(stations: Sequence[int], held: sympy.Expr) -> sympy.Expr:
        *others, last = stations
        if not others:
            return weight(last, held)
        index = indices[last]  # the jobs at the others
        return FiniteSum(constant(others, index) * weight(last, held - index), (index, 0, held))

    total = constant(fed, sympy.Integer(jobs))
    draft.add("normalising_constant", "G", total, "the sum of the weights", _SOURCE, needs=needs)
    state = draft.symbols("n", fed)
    whole = [*needs, Requirement(sympy.Add(*state), "=", jobs, "the population")]
    whole += [Requirement(0, "<=", held, "a number of jobs") for held in state]
    product = sympy.Mul(*map(weight, fed, state))
    meaning = f"the long-run probability of these jobs at each station, which sum to {jobs}"
    shown = product / draft.symbol("G")
    draft.add(
        "stationary_probability",
        r"\pi(n)",
        product / total,
        meaning,
        _SOURCE,
        needs=whole,
        shown=shown,
    )
    inside, outside = [i for i in fed if i in target], [i for i in fed if i not in target]
    if level is not None and inside and outside:
        index = draft.symbol("k")
        term = constant(inside, jobs - index) * constant(outside, index)
        tail = FiniteSum(term, (index, 0, jobs - level))
        needs += _level_needs(level, jobs)
        draft.add(
            "overflow_probability",
            "u",
            tail / total,
            _AT_THE_LEVEL,
            _SOURCE,
            needs=needs,
            shown=tail / draft.symbol("G"),
        )


def engset_stations(network: QueueingNetwork) -> tuple[int, int] | None:
    """The idle sources and the lines, if a source that finds all lines busy stays idle."""
    whole, jobs = NetworkChain.of(network), sum(network.population or ())
    if not jobs or len(whole.chain.variables) != 2 or network.links != [[1], [0]]:
        return None
    (own,) = whole.layout.classes
    for idle, lines in ((0, 1), (1, 0)):
        is_ample = min(network.servers[idle], network.buffer[idle] or math.inf) >= jobs
        is_loss_station = network.never_queues(lines) and (network.buffer[lines] or jobs) < jobs
        stays_idle = lines in network.blocking or own.on_full.get(lines) == {idle: 1}
        if is_ample and is_loss_station and stays_idle and not own.abandon:
            return idle, lines
    return None


def derive_engset(
    draft: Draft, network: QueueingNetwork, target: Sequence[int], level: sympy.Symbol | None
) -> None:
    """n busy lines have the weight (M choose n) beta**n. A call meets the law of M - 1 sources."""
    idle, lines = engset_stations(network) or (0, 0)
    service = NetworkChain.of(network).whole.regimes[0].service
    sources, count = sum(network.population or ()), network.buffer[lines] or 0
    beta, k = draft.name("beta", service[idle] / service[lines]), draft.symbol("k")
    source = "The balance equations of a birth and death process"
    draft.add("source_traffic", r"\beta", beta, "the traffic that an idle source offers", source)

    def tail(sources: int, first: sympy.Expr | int) -> sympy.Expr:
        def total(first: sympy.Expr | int) -> sympy.Expr:
            weight = delay_weight(beta, first + k) / sympy.factorial(sources - first - k)
            return FiniteSum(weight, (k, 0, count - first))

        return total(first) / total(0)

    meaning = "Engset: the share of the calls that finds every line busy"
    draft.add("engset", "B", tail(sources - 1, count), meaning, source)
    meaning = "the share of the time for which every line is busy"
    draft.add("time_congestion", "E", tail(sources, count), meaning, source)
    if level is not None and list(target) == [lines]:
        needs = _level_needs(level, count)
        draft.add(
            "overflow_probability", "u", tail(sources, level), _AT_THE_LEVEL, source, needs=needs
        )
