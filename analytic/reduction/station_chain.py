"""The chain from which the long run of each station is measured."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy
from gmpy2 import mpq

from ..chain.chain import Chain, Count
from ..chain.expressions import state_symbol
from ..chain.problem import ChainProblem
from ..chain.query import Query
from ..clock import Progress
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from ..problems.builders.layout import Layout
from ..problems.network_chain import NetworkChain
from ..problems.problem import Problem
from ..problems.question import start_jobs
from .reduce import as_chain, piloted_network
from .stability import require_long_run, whole_network


class Pace(NamedTuple):
    """The rate at which services end while all servers are busy, and at which a job gives up."""

    service: mpq
    abandon: mpq = mpq(0)


@dataclass(frozen=True, eq=False)
class StationChain:
    """Its `problem` is about the long run, and `chain` is that problem's with every count.

    `kept` has the variables of the network's `Layout` that it has. The first of them are
    *measured*: the stations, and with classes their lines too.
    """

    network: QueueingNetwork
    problem: ChainProblem
    chain: Chain
    kept: list[int]

    @classmethod
    def of_part(cls, part: Problem) -> "StationChain":
        return cls(part.network, as_chain(part), part.counted_chain.numeric(), part.lumping.kept)

    @classmethod
    def of_general(cls, network: QueueingNetwork) -> "StationChain":
        """For a network that only the general methods serve."""
        whole = NetworkChain.of(network)
        start = whole.state(start_jobs(network, Overflow(1)))
        first = np.eye(len(start), dtype=np.int64)[whole.layout.lines[:1]]
        query = Query(first, 1, 0 * start, start, is_stationary=True, long_run=True)
        problem = piloted_network(network, ChainProblem.of(whole.chain, query, keeps_all=True))
        return cls(network, problem, whole.chain.numeric(), list(range(len(start))))

    @classmethod
    def of_network(cls, network: QueueingNetwork, progress: Progress) -> "StationChain":
        """That of all stations. A network that is known to be unstable is refused."""
        if NetworkChain.of(network).general_features:
            return cls.of_general(network)
        whole = whole_network(network)
        require_long_run(whole, progress)
        return cls.of_part(whole)

    @property
    def layout(self) -> Layout:
        return NetworkChain.of(self.network).layout

    @property
    def counted(self) -> ChainProblem:
        return replace(self.problem, chain=self.chain)

    @cached_property
    def size(self) -> int:
        """The number of measured variables."""
        return sum(variable < self.layout.lines.stop for variable in self.kept)

    @cached_property
    def places(self) -> dict[int, int]:
        """Where each variable of the layout that is kept lies in the chain."""
        return {variable: place for place, variable in enumerate(self.kept)}

    def is_station(self, measured: int) -> bool:
        return self.kept[measured] < self.network.size

    def is_line(self, measured: int) -> bool:
        return self.kept[measured] in self.layout.lines

    def station(self, measured: int) -> int:
        """Its place in the network."""
        variable = self.kept[measured]
        return variable if self.is_station(measured) else self.layout.station_of(variable)

    def lines(self, measured: int) -> list[int]:
        """Those that it is the sum of, by their places in the chain."""
        if self.is_line(measured):
            return [measured]
        return [self.places[line] for line in self.layout.lines_at(self.kept[measured])]

    def lines_of(self, classes: Iterable[int]) -> list[int]:
        """All those of these classes, by their places in the chain."""
        lines = (self.layout.lines_at(i)[k] for k in classes for i in range(self.network.size))
        return [self.places[line] for line in lines if line in self.places]

    def counts(self, name: str, measured: int) -> list[Count]:
        return [Count(name, line) for line in self.lines(measured)]

    def can_count(self, name: str, measured: int) -> bool:
        return not self._possible_counts.isdisjoint(self.counts(name, measured))

    @cached_property
    def _possible_counts(self) -> set[Count]:
        return {count for row in self.chain.rows for count in row.counts}

    def servers(self, measured: int) -> int:
        return self.layout.stations[self.station(measured)].servers

    def can_be_blocked(self, line: int) -> bool:
        i = self.station(line)
        return bool(self.network.blocking.intersection(self.network.links[i]) - {i})

    def pace(self, line: int) -> Pace | None:
        """None unless the jobs ahead alone decide how fast a waiting job moves up."""
        layout, i, whole = self.layout, self.station(line), NetworkChain.of(self.network).whole
        if layout.has_classes or len(layout.variables_of(i)) > 1 or self.can_be_blocked(line):
            return None
        service, *others = {whole.exact(rates.service[i]) for rates in whole.regimes}
        abandon = whole.exact(sympy.S(layout.classes[0].abandon.get(i, 0)))
        return None if others else Pace(self.servers(line) * service, abandon)

    def line_forms(self, line: int) -> tuple[sympy.Expr, sympy.Expr]:
        """Its `excess` and its jobs that are `not_held`, in the chain's variables."""
        forms = self.layout.excess(self.kept[line]), self.layout.not_held(self.kept[line])
        return forms[0].xreplace(self._symbols), forms[1].xreplace(self._symbols)

    @cached_property
    def _symbols(self) -> dict[sympy.Symbol, sympy.Symbol]:
        return {state_symbol(v): state_symbol(place) for v, place in self.places.items()}

    def is_halted(self, line: int, states: np.ndarray) -> np.ndarray:
        """Whether the line has jobs in each state, and yet none of them is being served."""
        is_halted, key = states[:, line] > 0, self.layout.name_of(self.kept[line], ".service")
        for row in (row for row in self.chain.rows if row.key == key):
            is_halted &= ~row.is_open(states)
        return is_halted
