"""A network and an event, checked against each other and reduced to what the methods need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from gmpy2 import mpq

from ..chain.chain import UNBOUNDED, Chain
from ..chain.job_moves import JobMoves, Move, job_moves
from ..chain.problem import reduced
from ..chain.pruning import Lumping, lumped, lumping
from ..chain.query import Query
from ..errors import InputError, NotApplicable
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from ..result import Rarity
from .builders.counts import LOST
from .builders.layout import Layout, Station
from .builders.pipeline import Theorem, jackson_chain
from .event_checks import LevelRange, require_consistent, require_jobs_at_target, require_uncertain
from .network_chain import NetworkChain
from .question import question_of
from .rates import Rates
from .subnetwork import Subnetwork
from .wording import rarity_of


@dataclass(frozen=True, eq=False)
class Problem:
    """A question about a queueing network, on the stations `kept`, which can affect the answer.

    The traffic equations hold for the network. Any other has a `GeneralProblem`.

    Stations are numbered by their place in `kept`, and `question` has an entry for each. The
    `chain` has their jobs as its first variables, and `query` is the question about that.

    From a fixed start, a first loss is the network without the target's limits taking one of those
    stations past its limit. `buffers` then leaves those limits out, so that every method for a
    level serves a loss too. `blocks` has the jobs at which each station blocks its feeders.
    """

    network: QueueingNetwork
    event: Overflow
    lumping: Lumping
    question: Query
    buffers: np.ndarray
    blocks: np.ndarray

    @classmethod
    def of(
        cls,
        network: object,
        event: object,
        downstream: bool = False,
        any_level: bool = False,
        is_whole: bool = False,
    ) -> "Problem":
        """`downstream` keeps the stations that hold jobs but cannot affect the event. One that
        `is_whole` keeps every variable, so that no two moves are merged.

        With `any_level`, the event's level is not held against the start and the buffers.
        """
        if not isinstance(network, QueueingNetwork) or not isinstance(event, Overflow):
            raise InputError(
                field="model",
                cause="this needs a queueing network and its overflow event, not "
                f"{type(network).__name__} and {type(event).__name__}.",
            )
        if event.has_conditions:
            raise NotApplicable(
                field="event", cause="this needs a target and a level, and takes no condition."
            )
        whole = NetworkChain.of(network)
        if whole.general_features:
            cause = f"this does not serve a network with {whole.general_features[0]}."
            raise NotApplicable(field="network", cause=cause)
        require_consistent(event)
        question = question_of(network, event)
        if is_whole:
            needed = Lumping(list(range(len(whole.chain.variables))), {})
        else:
            wanted = np.flatnonzero(question.weights + question.stop + downstream).tolist()
            needed = lumping(whole.chain, whole.state(question.initial), wanted)
        kept = [variable for variable in needed.kept if variable < network.size]

        buffers = np.array([network.buffer[i] or UNBOUNDED for i in kept], np.int64)
        entered = {j for i in kept for j in network.links[i] if j != i}
        blocks = np.where(np.isin(kept, [*network.blocking & entered]), buffers, UNBOUNDED)
        question = question.restricted(kept)
        if question.is_loss and question.start is not None:
            buffers[question.target] = UNBOUNDED
        problem = cls(network, event, needed, question, buffers, blocks)

        require_jobs_at_target(question, problem.losing if question.is_loss else set())
        if not (any_level or question.is_loss):
            require_uncertain(problem.level, problem.level_range)
        return problem

    @cached_property
    def kept(self) -> list[int]:
        return [variable for variable in self.lumping.kept if variable < self.network.size]

    @cached_property
    def subnetwork(self) -> Subnetwork:
        whole = NetworkChain.of(self.network).whole
        return whole if self.kept == whole.kept else Subnetwork(self.network, self.kept)

    @cached_property
    def is_monotone(self) -> bool:
        return NetworkChain.of(self.network).grants(Theorem.MONOTONE, self.kept)

    @cached_property
    def features(self) -> list[str]:
        """In words, all that a Jackson network with losses does not have."""
        part = self.subnetwork
        names = self.names
        return [
            *(f"station {names[i]} has service in phases" for i in part.laws),
            *(f"station {names[i]} breaks down" for i in part.failures),
            *(f"station {names[i]} blocks" for i in np.flatnonzero(self.blocks < UNBOUNDED)),
            *(["the rates change with the regime"] if part.is_modulated else []),
        ]

    @property
    def is_plain(self) -> bool:
        return not self.features

    def require_plain(self) -> None:
        if self.features:
            raise NotApplicable(f"it needs a Jackson network, but {self.features[0]}")

    @cached_property
    def counted_chain(self) -> Chain:
        """That of the stations kept, with every count, and with the rates as they were written."""
        return lumped(NetworkChain.of(self.network).chain, self.lumping)

    @cached_property
    def symbolic_chain(self) -> tuple[Chain, Query]:
        """The same with only what the question needs, and the query about it."""
        question = self.question
        further = len(self.lumping.kept) - self.size
        query = replace(
            question,
            groups=np.hstack(
                [question.groups, np.zeros((len(question.groups), further), np.int64)]
            ),
            stop=np.append(question.stop, np.zeros(further, np.int64)),
            initial=self.state(question.initial),
        )
        return reduced(self.counted_chain, query)

    @cached_property
    def chain(self) -> Chain:
        return self.symbolic_chain[0].numeric()

    @cached_property
    def query(self) -> Query:
        query = self.symbolic_chain[1]
        return replace(query, per=self.arrivals) if query.is_loss else query

    def state(self, jobs: np.ndarray) -> np.ndarray:
        """That of the chain with these jobs, whose services have just begun."""
        everywhere = np.zeros(self.network.size, np.int64)
        everywhere[self.kept] = jobs
        return NetworkChain.of(self.network).state(everywhere)[self.lumping.kept]

    def places(self, variables: Sequence[int | None]) -> list[int]:
        """Where those of these variables of the network's `Layout` that are kept lie in `chain`."""
        return [self.lumping.kept.index(x) for x in variables if x in self.lumping.kept]

    @property
    def layout(self) -> Layout:
        """That of the whole network."""
        return NetworkChain.of(self.network).layout

    @cached_property
    def losing(self) -> set[int]:
        """The stations at which a job can be lost."""
        chain = self.counted_chain
        counts = (count for row in chain.rows if not chain.vanishes(row) for count in row.counts)
        return {i for name, i in counts if name == LOST and i is not None}

    @cached_property
    def job_moves(self) -> JobMoves | None:
        """The chain as moves of single jobs, if it is no more than that."""
        return job_moves(self.chain) if self.is_plain else None

    def chain_of(self, moves: Sequence[Move], limits: np.ndarray | None = None) -> Chain:
        """That of other moves between these plain stations, such as reversed or tilted ones.

        With `limits`, a station also loses the jobs beyond its limit.
        """
        buffers = self.buffers if limits is None else np.minimum(self.buffers, limits)
        stations = list(map(Station, self.names, self.servers.tolist(), buffers.tolist()))
        return jackson_chain(Layout(stations), moves)

    @property
    def size(self) -> int:
        return len(self.kept)

    @property
    def rarity(self) -> Rarity:
        """The fields of a result that say what was asked."""
        return rarity_of(self.network, self.event)

    @property
    def level(self) -> int:
        """The event's level. For a loss, the jobs that its largest buffer has no room for."""
        if not isinstance(self.event.level, int):
            return int(self.question.overflowing_jobs[self.question.target].max())
        return self.event.level

    @property
    def arrivals(self) -> mpq:
        """The mean rate of all arrivals from outside, at the stations that are not kept too."""
        return sum(NetworkChain.of(self.network).arrivals().values(), mpq(0))

    @cached_property
    def names(self) -> list[str]:
        return [self.network.stations[i] for i in self.kept]

    @cached_property
    def servers(self) -> np.ndarray:
        return np.array([min(self.network.servers[i], UNBOUNDED) for i in self.kept], np.int64)

    @cached_property
    def is_delay(self) -> np.ndarray:
        """Whether each station has infinitely many servers, so that it only delays its jobs."""
        return self.servers == UNBOUNDED

    @property
    def has_finite_buffer(self) -> bool:
        return bool(self.buffers.min() < UNBOUNDED)

    def without_idle_buffers(self) -> "Problem":
        """The same event, with no limit on a station that cannot fill before the overflow.

        A stationary start depends on every buffer, so it keeps them.
        """
        idle = (self.question.overflowing_jobs <= self.buffers) & (self.buffers < UNBOUNDED)
        if self.question.start is None or not idle.any():
            return self
        buffers, blocks = np.where(idle, UNBOUNDED, [self.buffers, self.blocks])
        return replace(self, buffers=buffers, blocks=blocks)

    @property
    def symbolic(self) -> Rates:
        """The rates of a Jackson network, as the user wrote them. Any other is refused."""
        self.require_plain()
        return self.subnetwork.regimes[0]

    @property
    def rates(self) -> Rates:
        """The same as exact numbers."""
        self.require_plain()
        return self.subnetwork.exact_regimes[0]

    @property
    def mean_rates(self) -> Rates:
        """Those of the Jackson network that has the same loads."""
        return self.subnetwork.mean_rates

    @cached_property
    def links(self) -> list[list[int]]:
        """For each station, the stations that it sends jobs to."""
        index = {station: i for i, station in enumerate(self.kept)}
        return [[index[j] for j in self.network.links[i] if j in index] for i in self.kept]

    @cached_property
    def fed(self) -> set[int]:
        """The stations that jobs from outside reach."""
        fed = self.network.flow.fed
        return {i for i, station in enumerate(self.kept) if station in fed}

    @cached_property
    def is_blockable(self) -> np.ndarray:
        """Whether each station sends jobs to one that blocks."""
        blocking = set(np.flatnonzero(self.blocks < UNBOUNDED).tolist())
        return np.array([bool(blocking.intersection(x) - {i}) for i, x in enumerate(self.links)])

    @cached_property
    def unknown_flows(self) -> str | None:
        """Why the traffic equations do not even bound the flows, if so."""
        if why := self.subnetwork.unknown_flows:
            return why
        first = self.subnetwork.regimes[0]
        for i in np.flatnonzero(self.is_blockable).tolist():
            if len(self.links[i]) > 1 or not self.network.vanishes(first.exit(i)):
                return f"a blocked job at station {self.names[i]} may go another way"
        return None

    @cached_property
    def capacities(self) -> np.ndarray:
        """The most jobs that each station can come to hold, whatever the level."""
        room = self.buffers.copy()
        unfed = [i for i in range(self.size) if i not in self.fed]
        if self.question.start is not None:
            room[unfed] = np.minimum(room[unfed], self.question.start[unfed].sum())
        return room

    @property
    def level_range(self) -> LevelRange:
        question = self.question
        at_start = 0 if question.start is None else int((question.groups @ question.start).max())
        # In Python's integers, since weights times unbounded capacities may pass 64 bits.
        fullest = max(question.groups.astype(object) @ self.capacities.astype(object))
        return LevelRange(
            least=int(at_start / question.per_level) + 1, most=int(fullest / question.per_level)
        )
