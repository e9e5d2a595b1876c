"""The Markov chain of a whole queueing network, from which each question takes what it needs."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from gmpy2 import mpq

from ..chain.chain import UNBOUNDED, Chain
from ..chain.job_moves import Move
from ..models.job_classes import JobClass
from ..models.queueing import QueueingNetwork
from ..models.scaling import switching_key
from .builders.layout import Jobs, Layout, Station
from .builders.pipeline import Builder, Theorem, beyond_traffic, build_chain
from .subnetwork import Subnetwork


@dataclass(frozen=True, eq=False)
class NetworkChain:
    """Its rates are as the user wrote them. `builders` are those that had something to add.

    `classes` has all the stations, with the rates of each class.
    """

    classes: list[Subnetwork]
    layout: Layout
    chain: Chain
    builders: list[Builder]

    @classmethod
    def of(cls, network: QueueingNetwork) -> "NetworkChain":
        """It is kept with the network, since many questions may be asked of one."""
        if "_chain" not in vars(network):
            stations = list(range(network.size))
            classes = [Subnetwork(network, stations, k) for k in range(len(network.job_classes))]
            layout = _layout(classes)
            regimes = range(max(len(layout.switching), 1))
            moves = [[_moves(own, regime) for own in classes] for regime in regimes]
            chain, builders = build_chain(layout, moves)
            chain = replace(chain, values=network.parameters.values)
            vars(network)["_chain"] = cls(classes, layout, chain, builders)
        return vars(network)["_chain"]

    @property
    def whole(self) -> Subnetwork:
        """With the rates of the first class, which as a rule is the only one."""
        return self.classes[0]

    @cached_property
    def general_features(self) -> list[str]:
        """Those that only the general methods serve, such as "abandonment"."""
        return beyond_traffic(self.layout, self.builders)

    def grants(self, theorem: Theorem, stations: list[int]) -> bool:
        return all(theorem in one.grants(self.layout, stations) for one in self.builders)

    def state(self, jobs: np.ndarray) -> np.ndarray:
        """The start with these jobs in each line. Variables that a builder has added are 0."""
        return self.widened(self.layout.state(jobs))

    def widened(self, entries: np.ndarray) -> np.ndarray:
        """Rows with an entry for each of the first variables, and 0 for the others."""
        more = np.zeros((*entries.shape[:-1], len(self.chain.variables) - entries.shape[-1]), int)
        return np.concatenate([entries, more], axis=-1)

    def arrivals(self, classes: Iterable[int] | None = None) -> dict[str, mpq]:
        """The long-run rate at which jobs of these classes come from outside, by its key."""
        rates = {}
        for own in self.classes if classes is None else (self.classes[k] for k in classes):
            for i, rate in enumerate(own.arriving_jobs):
                if rate:
                    line = self.layout.lines_at(i)[own.job_class]
                    rates[self.layout.name_of(line, ".arrival")] = rate
        return rates


def _layout(classes: list[Subnetwork]) -> Layout:
    whole, network = classes[0], classes[0].network
    stations = []
    for i, name in enumerate(network.stations):
        servers, buffer = int(min(network.servers[i], UNBOUNDED)), network.buffer[i] or UNBOUNDED
        phases = whole.laws[i].phases() if i in whole.laws else None
        failures = whole.failures.get(i, (0, 0))
        station = Station(name, servers, buffer, network.when_full[i], phases, *failures)
        if network.has_classes and network.discipline and not network.never_queues(i):
            station = station._replace(discipline=network.discipline[i])
        stations.append(station)
    layout = Layout(stations, classes=[_jobs(network, own) for own in network.job_classes])
    if not any(own.is_modulated for own in classes):
        return layout
    return replace(
        layout,
        switching=network.switching,
        start_regime=network.start_regime - 1,
        switching_key=switching_key(network),
    )


def _jobs(network: QueueingNetwork, own: JobClass) -> Jobs:
    flow = network.flow_of(own, network.live_regimes) if network.has_classes else network.flow
    stations = range(network.size)
    ways = {i: network.detours(own, i) for i in stations}
    is_batched = (
        i
        for i in stations
        if not all(network.vanishes(share) for size, share in own.batches[i].items() if size > 1)
    )
    return Jobs(
        name=own.name,
        batches={i: own.batches[i] for i in is_batched},
        abandon={i: own.abandon[i] for i in stations if network.is_impatient(own, i)},
        on_abandon={i: own.on_abandon[i] for i in stations if "on_abandon" in ways[i]},
        on_full={i: own.on_full[i] for i in stations if "on_full" in ways[i]},
        held_for={i: sorted(flow.links[i] & network.holding - {i}) for i in stations},
        population=sum(own.population) if own.population else None,
    )


def _moves(whole: Subnetwork, regime: int) -> list[Move]:
    """A regime that cannot occur is like the first, so that it adds nothing."""
    network = whole.network
    regime = regime if regime in network.live_regimes else network.start_regime - 1
    rates = whole.regimes[regime if whole.is_modulated else 0]
    service = [sympy.S.One if i in whole.laws else x for i, x in enumerate(rates.service)]
    return rates._replace(service=service).moves(with_returns=True)
