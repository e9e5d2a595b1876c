"""`derive`: the formulas of a model."""

from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from ..clock import imported
from ..models.fluid import Exceedance, FluidNetwork
from ..models.jackson import JacksonNetwork, Overflow
from ..models.numbers import positive
from ..models.problem import Problem
from . import derive_network, derive_tilts, validity
from .derivation import Derivation
from .requirement import Point
from .sheet import Sheet


def derive(network: Any, event: Any = None, *, max_seconds: float = 20) -> Derivation:
    """The formulas of a model, by name. Named parameters and SymPy symbols stay symbolic.

    What SymPy cannot finish within `max_seconds` is given by its defining equation.
    """
    seconds = positive(max_seconds, "max_seconds")
    if isinstance(network, FluidNetwork):
        derivation = _derive_fluid(network, event, seconds, {})
        return replace(derivation, derive_at=partial(_derive_fluid, network, event, seconds))
    problem = Problem.of(network, event or Overflow(1))
    derivation = _derive_queues(problem, event and event.level, seconds)
    return replace(derivation, derive_at=partial(_derive_queues_at, problem, seconds))


def _derive_fluid(
    network: FluidNetwork, event: Exceedance | None, seconds: float, values: Point
) -> Derivation:
    """With `values` in place of the model's symbols."""
    if values:
        values = _of_the_model(values, network.symbols | (event.symbols if event else set()))
        network = network.at(values)
        event = event and event.at(values)
    return imported(".derive_fluid", __package__).derive_fluid(network, event, seconds)


def _derive_queues_at(problem: Problem, seconds: float, values: Point) -> Derivation:
    """With `values` in place of the model's symbols and of its level."""
    network = problem.network
    level = _sheet(network, seconds).symbol("N")
    network = network.at(_of_the_model(values, network.symbols))
    problem = Problem.of(network, problem.event, any_level=True)
    return _derive_queues(problem, values.get(level), seconds)


def _of_the_model(values: Point, symbols: frozenset[sympy.Symbol]) -> Point:
    return {symbol: value for symbol, value in values.items() if symbol in symbols}


def _derive_queues(problem: Problem, level_value: int | None, seconds: float) -> Derivation:
    network = problem.network
    sheet = _sheet(network, seconds)
    level = sheet.symbol("N", level_value)
    if problem.size < network.size:
        kept = ", ".join(str(i + 1) for i in problem.kept)
        sheet.notes.append(f"Only stations {kept} can affect the event, and vectors list those.")
        dropped = set(range(network.size)) - set(problem.kept)
        sheet.always += derive_network.missing_links(network, dropped)
    net = derive_network.derive_traffic(sheet, problem)
    if fault := derive_network.product_form_fault(problem, net):
        sheet.notes.append(fault)
    else:
        derive_network.derive_decay(sheet, problem, net)
        derive_network.derive_stationary(sheet, problem, net, level)
    if problem.event.until == "target-empty" and problem.per_level == 1:
        derive_tilts.derive_tilt(sheet, problem, net, level)
        derive_tilts.derive_tandem(sheet, problem, net, level)
    return sheet.derivation(validity.of_queues(network))


def _sheet(network: JacksonNetwork, seconds: float) -> Sheet:
    return Sheet(network.parameters.values, _typical(network), network.symbols, seconds)


def _typical(network: JacksonNetwork) -> dict[sympy.Symbol, Any]:
    """Values that make the network stable: fast servers, and small rates otherwise."""
    fast = {symbol for rate in network.service for symbol in rate.free_symbols}
    ordered = enumerate(sorted(network.symbols, key=str))
    return {
        s: sympy.Integer(1000 + k) if s in fast else sympy.Rational(1, 1000 + k) for k, s in ordered
    }
