"""The search for the fewest servers with which an overflow is rare enough."""

import math
from bisect import bisect_left
from dataclasses import replace

from ....analytic.decimals import decimal
from ....analytic.errors import InputError
from ....analytic.models.overflow import ABANDONMENT, LOSS, Overflow
from ....analytic.models.queueing import QueueingNetwork
from ....analytic.models.station_reading import MAX_SERVERS
from ....analytic.problems.either_problem import problem_of
from ....analytic.problems.general_problem import GeneralProblem
from ....analytic.problems.latency import is_latency
from ....analytic.problems.question import target_stations
from ....analytic.reduction.reduce import as_chain
from ....analytic.reduction.stability import require_stable
from ....analytic.result import Result
from .probing import ROUGH_ERROR, Request
from .search import Search


class ServerSearch(Search):
    """Every station of the target gets the same servers, and keeps its waiting room or buffer."""

    what = "servers"

    def __init__(
        self, network: QueueingNetwork, event: Overflow, request: Request, keep_buffer: bool
    ) -> None:
        super().__init__(1, MAX_SERVERS, request)
        self.network = network
        self.event = event
        self.keep_buffer = keep_buffer
        self.target = target_stations(network, event)
        self._limit: Result | None = None
        if keep_buffer and event.level == ABANDONMENT and self.wait is None:
            # With a server for each place, none waits.
            places = max(network.buffer[i] or MAX_SERVERS for i in self.target)
            self.most = max(min(places - 1, MAX_SERVERS), 1)
        self._require_question(self.most)
        if not self._has_question(1):
            self.least = bisect_left(range(self.most), True, 2, key=self._has_question)

    def model(self, value: float) -> tuple[QueueingNetwork, Overflow]:
        servers = list(self.network.servers)
        buffers = list(self.network.buffer)
        for i in self.target:
            places = buffers[i]
            if places is not None and not self.keep_buffer:
                waiting = max(places - servers[i], 0)
                buffers[i] = None if value == math.inf else int(waiting + value)
            servers[i] = min(value, buffers[i] or math.inf)
        return replace(self.network, servers=servers, buffer=buffers), self.event

    def buffers(self, value: int) -> dict[str, int]:
        """The finite buffers of the target's stations, with this many servers."""
        network, _ = self.model(value)
        return {network.stations[i]: size for i in self.target if (size := network.buffer[i])}

    def first_guess(self) -> int:
        now = (self.network.servers[i] for i in self.target)
        return int(max((count for count in now if count < math.inf), default=self.least))

    def require_decay(self, low: int, guess: float) -> None:
        """Refuse a goal that infinitely many servers miss, since jobs in service count too."""
        is_loss = self.event.level == LOSS
        can_vanish = self.event.level == ABANDONMENT or (is_loss and not self.keep_buffer)
        if can_vanish or self.wait is not None or len(self.values) < 2 or self._limit:
            return
        self._limit = self.value(*self.model(math.inf), ROUGH_ERROR / 4)
        if self._limit.probability > self.below:
            least = decimal(self._limit.probability, 3)
            what = "latency" if self.event.latency else "buffer" if is_loss else "level"
            raise InputError(
                field="below",
                cause=f"even if no job ever waits there, the probability is {least}.",
                fix=f"Raise the {what}, or the rate of service.",
            )

    def _require_question(self, servers: int) -> None:
        """With too few servers the network is unstable, or cannot hold the level or the start."""
        network, event = self.model(servers)
        problem = None if is_latency(event) else problem_of(network, event)
        if isinstance(problem, GeneralProblem):
            as_chain(problem)  # which tests the start, and the stability
        elif event.needs_long_run or event.start == "stationary":
            require_stable(network)

    def _has_question(self, servers: int) -> bool:
        try:
            self._require_question(servers)
        except InputError:
            return False
        return True
