"""The kinds of model. Each is a network or a chain, and an event."""

from ..errors import InputError
from .exceedance import Exceedance
from .fluid import FluidNetwork
from .markov_chain import MarkovChain
from .overflow import Overflow
from .queueing import QueueingNetwork

Network = QueueingNetwork | FluidNetwork | MarkovChain
Event = Overflow | Exceedance
Model = tuple[Network, Event | None]


def require_fluid(network: object) -> FluidNetwork:
    if not isinstance(network, FluidNetwork):
        raise InputError(
            field="model",
            cause="moments are for fluid networks.",
            fix="Give a model with a [fluid] table.",
        )
    return network
