"""`derive`: the formulas of a model."""

from dataclasses import replace
from functools import partial
from typing import cast

import sympy

from ..clock import imported
from ..errors import NotApplicable
from ..formulas.requirement import Point
from ..formulas.statements import SHORT
from ..models.exceedance import Exceedance
from ..models.fluid import FluidNetwork
from ..models.kinds import Event, Network
from ..models.markov_chain import MarkovChain
from ..models.numbers import positive
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from ..models.service_laws import ServiceLaw
from ..problems.either_problem import problem_of
from ..problems.latency import LatencyProblem, is_latency
from ..problems.problem import Problem
from ..reduction.rising_fits import approximated
from . import validity
from .asymptote import NO_ASYMPTOTE, derive_asymptote
from .beyond_jackson import derive_beyond_jackson
from .decay import derive_decay
from .derivation import Derivation
from .draft import Draft
from .horizons import derive_on_horizon
from .network import derive_stationary, derive_traffic, product_form_fault
from .single_queue import derive_single_queue
from .strip.models import derive_for_network
from .tandem import derive_tandem
from .target_busy_period import derive_tilt
from .union import derive_union


def derive(network: Network, event: Event | None = None, *, max_seconds: float = 20) -> Derivation:
    """Which formulas hold for this model? Named parameters and SymPy symbols stay symbolic.

    Parameters
    ----------
    network, event
        A model of any kind. Without an event, a queueing network is taken as a whole. A chain, or a
        network with a condition, has the formulas "drift" and "hamiltonian". Any model with one
        unbounded direction has a "decay_rate", a tilt and an "overflow_asymptote". A model with a
        `Measure` has its "likelihood_ratios", and the "residuals" of an importance function.
        Erlang A, Engset, a closed network and processor sharing have their stationary laws. A
        latency has an "overflow_probability" where no job can overtake another.
    max_seconds
        What SymPy cannot finish within this time is given by its defining equation. Up to half of
        it goes to a constant of `overflow_asymptote` that has no closed form, given an event.

    Returns
    -------
    A `Derivation`, which maps names such as "loads" and "decay_rate" to SymPy expressions.

    Examples
    --------
    >>> derivation = rn.derive(*rn.load("feedback"))
    >>> derivation["decay_rate"]
    log(4 - 4*p)
    >>> derivation.evaluate("decay_rate", digits=5)
    1.2809
    """
    seconds = positive(max_seconds, "max_seconds")
    if isinstance(network, FluidNetwork):
        event = cast(Exceedance | None, event)  # the derivation refuses any other
        derivation = _derive_fluid(network, event, seconds)
        return replace(derivation, derive_at=partial(_derive_fluid_at, network, event, seconds))
    if isinstance(network, QueueingNetwork):
        _require_laws_of_phases(network)
    if is_latency(event):
        of_latency = imported(".latency", __package__).derive_latency
        derive_at = partial(of_latency, LatencyProblem.of(network, event), seconds)
        return replace(derive_at(network.parameters.values, None), derive_at=derive_at)
    has_no_question = event is None and (isinstance(network, MarkovChain) or network.is_closed)
    problem = None if has_no_question else problem_of(network, event or Overflow(1))
    if not isinstance(problem, Problem):
        general = imported(".hamiltonian", __package__).derive_hamiltonian
        derive_at = partial(general, network, problem, seconds)
        return replace(derive_at(network.parameters.values, None), derive_at=derive_at)
    if problem.question.long_run and network.symbols <= network.parameters.values.keys():
        imported("..reduction.stability", __package__).require_stable(problem.network)
    derivation = _derive_queues(problem, problem.level if event else None, seconds)
    return replace(derivation, derive_at=partial(_derive_queues_at, problem, seconds))


def _require_laws_of_phases(network: QueueingNetwork) -> None:
    for station, law in approximated(network).items():
        name = network.stations[station]
        cause = f"station {name} has the law {law.name}, which is known only by its fits."
        raise NotApplicable(field="network.service", cause=cause, fix="Use exact or estimate.")


def _derive_fluid(network: FluidNetwork, event: Exceedance | None, seconds: float) -> Derivation:
    return imported(".fluid", __package__).derive_fluid(network, event, seconds)


def _derive_fluid_at(
    network: FluidNetwork, event: Exceedance | None, seconds: float, values: Point, wanted: str
) -> Derivation:
    """Derive again, with `values` substituted for the model's symbols."""
    values = _of_the_model(values, network.symbols | (event.symbols if event else set()))
    return _derive_fluid(network.at(values), event and event.at(values), seconds)


def _derive_queues_at(problem: Problem, seconds: float, values: Point, wanted: str) -> Derivation:
    """Derive the formula `wanted` again, with `values` for the model's symbols and its level."""
    network = problem.network
    level = _draft(network, seconds).symbol("N")
    network = network.at(_of_the_model(values, network.symbols))
    problem = Problem.of(network, problem.event, any_level=True)
    return _derive_queues(problem, values.get(level), seconds, wanted)


def _of_the_model(values: Point, symbols: frozenset[sympy.Symbol]) -> Point:
    return {symbol: value for symbol, value in values.items() if symbol in symbols}


def _derive_queues(
    problem: Problem, level_value: int | None, seconds: float, wanted: str | None = None
) -> Derivation:
    network = problem.network
    draft = _draft(network, seconds)
    draft.names_numbers = bool(network.symbols) or problem.size <= SHORT
    draft.solves_numerically = level_value is not None or wanted is not None
    level = draft.symbol("N", level_value)
    if problem.size < network.size:
        kept = ", ".join(str(i + 1) for i in problem.kept)
        draft.notes.append(f"Only stations {kept} can affect the event, and vectors list those.")
        dropped = set(range(network.size)) - set(problem.kept)
        draft.always += validity.missing_links(network, dropped)
    draft.always += validity.absent_features(network)
    if not problem.is_plain:
        derive_beyond_jackson(draft, problem, level)
    elif problem.question.has_horizon or problem.question.is_loss:
        derive_on_horizon(draft, problem, derive_traffic(draft, problem, problem.symbolic), level)
    else:
        _derive_busy_period(draft, problem, level, wanted)
    if network.measure:
        imported(".measure", __package__).derive_measure(
            draft, network, network.measure, level_value
        )
    return draft.derivation(validity.of_queues(network))


def _derive_busy_period(
    draft: Draft, problem: Problem, level: sympy.Symbol, wanted: str | None
) -> None:
    net = derive_traffic(draft, problem, problem.symbolic)
    leading = highest = None
    if fault := product_form_fault(draft, problem, net):
        draft.notes.append(fault)
    else:
        highest = derive_decay(draft, problem, net)
        leading = derive_stationary(draft, problem, net, level, highest)
    if problem.event.until == "target-empty" and problem.question.per_level == 1:
        derive_tilt(draft, problem, net, level)
        derive_tandem(draft, problem, net, level)
    if problem.size == 1:
        derive_single_queue(draft, problem, net, level)
    if not fault and (wanted is None or wanted.startswith("overflow_")):  # it may take a solve
        question = problem.question
        if question.is_union and question.largest_weight == question.per_level == 1 and highest:
            derive_union(draft, problem, net, highest, level)
        else:
            derive_asymptote(draft, problem, net, leading)
    if (why_not := derive_for_network(draft, problem, level)) and fault:
        draft.notes.append(f"{NO_ASYMPTOTE}: there is no product form, and {why_not}.")


def _draft(network: QueueingNetwork, seconds: float) -> Draft:
    return Draft(network.parameters.values, _typical(network), network.symbols, seconds)


def _typical(network: QueueingNetwork) -> dict[sympy.Symbol, sympy.Expr]:
    """Distinct values that make the network stable: fast servers, and small rates otherwise."""
    rates = [*network.repair]
    for service in (service for regime in network.regimes for service in regime.service):
        rates += service.phases().rates if isinstance(service, ServiceLaw) else [service]
    # In a law's mean, a symbol is the divisor of a rate.
    fast = {symbol for rate in rates for symbol in rate.as_numer_denom()[0].free_symbols}
    values = {}
    for large, symbol in enumerate(sorted(network.symbols, key=str), 1000):
        values[symbol] = sympy.Integer(large) if symbol in fast else sympy.Rational(1, large)
    return values
