"""The stationary M/M/c/K queue whose waiting jobs give up: Erlang A.

It is a birth and death process. With b = min(n, c) jobs in service and q = n - b that wait, the
state n has a weight in proportion to a**b y**q / (b! (x + q)!), where a is the offered traffic, and
x and y are the rates of all servers and of the arrivals over that of abandonment.
"""

import sympy

from ..formulas.finite_sum import MOST_TERMS, FiniteSum
from ..formulas.requirement import Requirement, whole_level
from ..models.overflow import ABANDONMENT, LOSS
from ..models.queueing import QueueingNetwork
from ..problems.network_chain import NetworkChain
from .draft import Draft

_SOURCE = "The balance equations of a birth and death process"


def is_erlang_a(network: QueueingNetwork) -> bool:
    whole = NetworkChain.of(network)
    is_alone = network.size == 1 and len(whole.chain.variables) == 1 and not network.links[0]
    stays_away = not any(jobs.on_abandon for jobs in whole.layout.classes)
    return whole.general_features == ["abandonment"] and is_alone and stays_away


def derive_erlang_a(
    draft: Draft, network: QueueingNetwork, asked: sympy.Symbol | str | None
) -> None:
    """`asked` is the level of a long-run event, or its word."""
    whole = NetworkChain.of(network).whole.regimes[0]
    (arrival,), (service,), (abandon,) = (
        whole.arrival,
        whole.service,
        network.job_classes[0].abandon,
    )
    servers, room = int(network.servers[0]), sympy.S(network.buffer[0] or sympy.oo)
    a = draft.name("a", arrival / service)
    x, y = draft.name("x", servers * service / abandon), draft.name("y", arrival / abandon)
    meaning = (
        "the offered traffic; the rates of all servers and of arrivals, over that of abandonment"
    )
    draft.add("erlang_a_ratios", "(a, x, y)", [a, x, y], meaning, _SOURCE)
    needs = [
        Requirement(0, "<", abandon, "jobs give up"),
        Requirement(0, "<", arrival, "jobs come"),
    ]
    needs += [Requirement(ratio, "<=", MOST_TERMS, "the sum is slow above") for ratio in (x, y)]
    k = draft.symbol("k")

    def total(first: sympy.Expr | int, factor: sympy.Expr | int = 1) -> sympy.Expr:
        """Of the weights of the states first + k."""
        jobs = first + k
        busy = servers if sympy.S(first - servers).is_nonnegative else sympy.Min(jobs, servers)
        queue, ways = jobs - busy, sympy.factorial(busy, evaluate=False)
        weight = a**busy * y**queue / (ways * sympy.factorial(x + queue))
        return FiniteSum(factor * weight, (k, 0, room if room is sympy.oo else room - first))

    constant = total(0)
    meaning = "the sum of the weights of all states"
    draft.add("normalising_constant", "G", constant, meaning, _SOURCE, needs=needs)

    def add(name: str, symbol: str, weight: sympy.Expr, meaning: str) -> None:
        shown = weight / draft.symbol("G")
        draft.add(name, symbol, weight / constant, meaning, _SOURCE, needs=needs, shown=shown)

    giving_up, share = total(servers + 1, k + 1) / y, "the share of the arriving jobs that"
    add("erlang_a", "A", giving_up, f"Erlang A: {share} gives up")
    add("all_busy_probability", "C", total(servers), f"{share} finds every server busy")
    if asked == ABANDONMENT:
        add("overflow_probability", "u", giving_up, f"{share} gives up, exactly")
    elif asked == LOSS:
        add("overflow_probability", "u", total(room), f"{share} is lost, exactly")
    elif isinstance(asked, sympy.Symbol):
        needs += [Requirement(1, "<=", asked, "the lowest level"), whole_level(asked)]
        needs += [Requirement(asked, "<=", room, "the buffer holds no more")] * room.is_finite
        meaning = "the long-run share of time at or above the level, exactly"
        add("overflow_probability", "u", total(asked), meaning)
