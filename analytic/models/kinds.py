"""The two kinds of model. Each is a network and an event."""

from .fluid import Exceedance, FluidNetwork
from .queueing import Overflow, QueueingNetwork

Network = QueueingNetwork | FluidNetwork
Event = Overflow | Exceedance
Model = tuple[Network, Event | None]
