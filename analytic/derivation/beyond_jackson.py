"""Mean rates, loads and stability for a network with phases, blocking, failures or regimes."""

from collections.abc import Sequence

import sympy

from ..models.regimes import long_run_shares
from ..problems.problem import Problem
from ..problems.rates import Rates
from .decay import NO_DECAY
from .draft import Draft
from .horizons import NO_FORMULA
from .line_decay import derive_line_decay
from .network import MOST_SHOWN, Traffic, derive_traffic
from .strip.models import derive_for_network
from .validity import stay_zero

_SOURCE = "Neuts (1981)"


def derive_beyond_jackson(draft: Draft, problem: Problem, level: sympy.Symbol) -> None:
    net = _flows_and_loads(draft, problem)
    why_not = derive_for_network(draft, problem, level)
    if why_not and net:
        why_not = derive_line_decay(draft, problem, net) and why_not
    if not any(name in draft for name in ("overflow_asymptote", "overflow_probability")):
        draft.notes.insert(
            0, f"{NO_FORMULA}: there is no product form, since {problem.features[0]}."
        )
    if why_not:
        draft.notes.append(f"{NO_DECAY}: {why_not}.")


def _flows_and_loads(draft: Draft, problem: Problem) -> Traffic | None:
    rates = None if problem.unknown_flows else _mean_rates(draft, problem)
    if rates is None:
        why = problem.unknown_flows or "SymPy did not find the shares of the regimes in time"
        draft.notes.append(f"No flows or loads are known, since {why}.")
        return None
    if problem.is_blockable.any():  # no other way may open for a blocked job
        exits = [rates.exit(i) for i in range(problem.size) if problem.is_blockable[i]]
        others = [p for row in rates.routes for p in row.values()]
        meaning = "a blocked job has no other way"
        draft.always += stay_zero(problem.network, [*exits, *others], meaning)
    net = derive_traffic(draft, problem, rates)
    _stability(draft, problem, net)
    return net


def _mean_rates(draft: Draft, problem: Problem) -> Rates | None:
    """Add the rates averaged over the stationary regimes and failures."""
    part = problem.subnetwork
    shares = [sympy.S.One]
    if part.is_modulated:
        if (found := draft.attempt(lambda: long_run_shares(problem.network.switching))) is None:
            return None
        shares = list(found)
        if len(shares) <= MOST_SHOWN:
            about = ("regime_shares", "pi", "the long-run share of time in each regime")
            shares = _add_named(draft, *about, shares, range(len(shares)))
    up = [part.availability(i) for i in range(problem.size)]
    if part.failures:
        about = ("availability", "A", "the share of time in which each station is in working order")
        up = _add_named(draft, *about, up, problem.kept)
    arrival, service, _ = Rates.mean(part.regimes, shares, up)
    if part.is_modulated:
        about = ("mean_arrival", "lambda_bar", "the mean rate of arrivals from outside")
        arrival = _add_named(draft, *about, arrival, problem.kept)
    meaning = "the mean service rate of a server that is never idle or blocked"
    service = _add_named(draft, "mean_service", "mu_bar", meaning, service, problem.kept)
    return Rates(arrival, service, part.regimes[0].routes)


def _add_named(
    draft: Draft,
    name: str,
    letter: str,
    meaning: str,
    values: list[sympy.Expr],
    numbers: Sequence[int],
) -> list[sympy.Expr]:
    """Returns the name of each value, or the value itself if that is one symbol or number."""
    written = draft.tidied(values)
    plain = [draft.in_parameters(x) for x in written]
    written = [y if y.is_Atom else x for x, y in zip(written, plain)]
    names = draft.symbols(letter, numbers)
    shown = sympy.Tuple(*(sympy.Eq(*pair, evaluate=False) for pair in zip(names, written)))
    draft.add(name, "", sympy.ImmutableMatrix(plain), meaning, _SOURCE, shown=shown)
    return [x if x.is_Atom else draft.name(symbol.name, x) for symbol, x in zip(names, written)]


def _stability(draft: Draft, problem: Problem, net: Traffic) -> None:
    is_unbounded = [problem.network.buffer[i] is None for i in problem.kept]
    queues = [i for i in range(problem.size) if is_unbounded[i] and not problem.is_delay[i]]
    if any(problem.is_blockable[i] and is_unbounded[i] for i in range(problem.size)):
        draft.notes.append(
            "No condition of stability is known, since with blocking loads below 1 are not enough. "
            "`rarenet steady` tests it numerically."
        )
    elif queues:
        statements = [sympy.Lt(net.loads[i], 1, evaluate=False) for i in queues]
        losses = "" if all(is_unbounded) else "with losses, a higher load may be stable too"
        draft.add("stability", "", statements, "the condition of stability", _SOURCE, losses)
    else:
        draft.notes.append("It is always stable, since no queue can grow without bound.")
    for i in queues if net.numbers else []:
        if (load := draft.number(net.loads[i])) >= 1:
            draft.notes.append(
                f"Station {problem.names[i]} has load {float(load):.6g}, so the flows are only "
                "what is offered."
            )
