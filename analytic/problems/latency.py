"""The question of latency: of the jobs that arrive, what share is still there a time later?"""

from dataclasses import dataclass
from functools import cached_property

from gmpy2 import mpq

from ..errors import InputError, NotApplicable
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from ..result import Rarity
from .network_chain import NetworkChain
from .question import counted_classes
from .wording import rarity_of

CURVE = 16
"""A result also has the share of late jobs at so many even times, up to its own."""


def is_latency(event: object) -> bool:
    return isinstance(event, Overflow) and event.latency is not None


@dataclass(frozen=True, eq=False)
class LatencyProblem:
    """`classes` has the places of those whose jobs count."""

    network: QueueingNetwork
    event: Overflow
    classes: list[int]

    @classmethod
    def of(cls, network: object, event: object) -> "LatencyProblem":
        if not isinstance(network, QueueingNetwork) or not isinstance(event, Overflow):
            cause = "it is for a queueing network, whose jobs come and go."
            raise InputError(field="event.latency", cause=cause, fix="Ask about a level.")
        counted = counted_classes(network, event)
        classes = [k for k in counted if not network.job_classes[k].population]
        if not classes or (event.classes and classes != counted):
            raise NotApplicable(
                field="event.latency",
                cause="the jobs of a population never arrive, and never leave.",
                fix="`rarenet steady --wait` gives their waits at each station.",
            )
        return cls(network, event, classes)

    @property
    def time(self) -> mpq:
        assert self.event.latency is not None
        return mpq(self.event.latency.p, self.event.latency.q)

    @cached_property
    def arrivals(self) -> mpq:
        """The rate of the jobs of which the answer is a share."""
        rate = sum(NetworkChain.of(self.network).arrivals(self.classes).values(), mpq(0))
        if not rate:
            cause = "no job of these classes ever arrives."
            raise InputError(field="event.classes", cause=cause, fix="Name others.")
        return rate

    @property
    def rarity(self) -> Rarity:
        """The fields of a result that say what was asked."""
        return rarity_of(self.network, self.event)
