"""`derive`: the formulas of a model."""

from typing import Any

import sympy

from ..clock import imported
from ..models.fluid import FluidNetwork
from ..models.jackson import JacksonNetwork, Overflow
from ..models.numbers import positive
from ..models.problem import Problem
from . import derive_network, derive_tilts
from .derivation import Derivation
from .sheet import Sheet


def derive(network: Any, event: Any = None, *, max_seconds: float = 20) -> Derivation:
    """The formulas of a model, by name. Named parameters and SymPy symbols stay symbolic.

    What SymPy cannot finish within `max_seconds` is given by its defining equation.
    """
    seconds = positive(max_seconds, "max_seconds")
    if isinstance(network, FluidNetwork):
        return imported(".derive_fluid", __package__).derive_fluid(network, event, seconds)
    problem = Problem.of(network, event or Overflow(1))
    sheet = Sheet(network.parameters.values, _typical(network), network.symbols, seconds)
    level = sheet.symbol("N", event and event.level)
    if problem.size < network.size:
        kept = ", ".join(str(i + 1) for i in problem.kept)
        sheet.notes.append(f"Only stations {kept} can affect the event, and vectors list those.")
    net = derive_network.derive_traffic(sheet, problem)
    if fault := derive_network.product_form_fault(problem, net):
        sheet.notes.append(fault)
    else:
        derive_network.derive_decay(sheet, problem, net)
        derive_network.derive_stationary(sheet, problem, net, level)
    if problem.event.until == "target-empty" and problem.per_level == 1:
        derive_tilts.derive_tilt(sheet, problem, net, level)
        derive_tilts.derive_tandem(sheet, problem, net, level)
    return sheet.derivation()


def _typical(network: JacksonNetwork) -> dict[sympy.Symbol, Any]:
    """Values that make the network stable: fast servers, and small rates otherwise."""
    fast = {symbol for rate in network.service for symbol in rate.free_symbols}
    ordered = enumerate(sorted(network.symbols, key=str))
    return {
        s: sympy.Integer(1000 + k) if s in fast else sympy.Rational(1, 1000 + k) for k, s in ordered
    }
