"""The formulas of a linear fluid network. Boxma, Cahen, Koops and Mandjes (2017)."""

from ..formulas.statements import Phrase
from ..models.exceedance import Exceedance
from ..models.fluid import FluidNetwork
from ..problems.fluid_problem import FluidProblem
from . import validity
from .derivation import Derivation
from .draft import Draft
from .fluid_within import derive_within
from .large_deviations import LargeDeviations
from .moments import derive_moments

_PAPER = "Boxma et al. (2017)"


def derive_fluid(network: FluidNetwork, event: Exceedance | None, seconds: float) -> Derivation:
    problem = None
    symbols = network.symbols
    if event is not None and network.shots == "poisson":
        problem = FluidProblem.of(network, event)
        symbols |= problem.event.symbols
    draft = Draft(network.parameters.values, {}, symbols, seconds)
    _flow_matrices(draft, network)
    if problem and problem.is_modulated:
        draft.notes.append(
            "With regimes, each background path has its own twist and decay rate, by equation "
            "(16). `rarenet estimate` reports the likeliest path, whose decay rate is the event's."
        )
    elif problem and problem.is_apart:
        draft.notes.append(
            "For levels that are reached apart, the decay rate is the least over each node's "
            "moment, and has no formula. `rarenet estimate` fits the law of those moments."
        )
    elif problem and problem.is_within:
        derive_within(draft, problem)
    elif problem:
        LargeDeviations(draft, problem).derive()
    derive_moments(draft, network)
    return draft.derivation(validity.of_fluid(network, problem.event if problem else None))


def _flow_matrices(draft: Draft, network: FluidNetwork) -> None:
    meaning = "the matrix of flows: between shots, x' = -transpose(R) x"
    source = f"{_PAPER}, Section 3.1"
    if len(network.regimes) == 1:
        draft.add("flow_matrix", "R", network.regimes[0].flow, meaning, source)
        return
    flows = [regime.flow for regime in network.regimes]
    for j, flow in enumerate(flows, 1):
        shown = Phrase(f"R_{{{first}}}") if (first := flows.index(flow) + 1) < j else None
        draft.add(f"flow_matrix_{j}", f"R_{{{j}}}", flow, meaning, source, shown=shown)
