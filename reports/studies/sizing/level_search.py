"""The search for the smallest level or buffer of a queueing network that meets the goal."""

import math
from dataclasses import replace

from ....analytic.chain.chain import UNBOUNDED
from ....analytic.decimals import WIDE
from ....analytic.errors import InputError, NotApplicable
from ....analytic.formulas.product_form import ProductForm, offered_loads
from ....analytic.models.overflow import Overflow
from ....analytic.models.queueing import QueueingNetwork
from ....analytic.models.station_reading import MAX_LEVEL
from ....analytic.problems.general_problem import GeneralProblem
from ....analytic.problems.network_chain import NetworkChain
from ....analytic.problems.problem import Problem
from ....analytic.problems.question import start_jobs, target_stations
from ....analytic.reduction.reduce import as_chain
from ....analytic.reduction.stability import require_stable
from .probing import Request
from .search import BLIND_STEP, Search


class LevelSearch(Search):
    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(*problem.level_range, request)
        self.problem = problem
        if problem.question.within is not None and problem.question.start is not None:
            self.surely_enough = self._beyond_all_jobs()

    def _beyond_all_jobs(self) -> int:
        """A level that the jobs which arrive in the time hardly reach, by Bernstein's bound."""
        question, regimes = self.problem.question, self.problem.subnetwork.exact_regimes
        mean = float(question.within or 0) * float(max(sum(rates.arrival) for rates in regimes))
        rarity = -float(WIDE.log(self.below))
        jobs = question.initial.sum() + mean + math.sqrt(2 * mean * rarity) + rarity + 1
        return math.ceil(min(jobs * question.largest_weight / question.per_level, MAX_LEVEL))

    def model(self, value: int) -> tuple[QueueingNetwork, Overflow]:
        return self.problem.network, replace(self.problem.event, level=value)

    def first_guess(self) -> int:
        """Solve decay**level = goal, with the product form's decay rate where there is one."""
        question = self.problem.question
        law = ProductForm.find(self.problem, ignore_buffers=True)
        if law is None:
            return self.least + BLIND_STEP
        log_decay = max(map(law.log_decay, question.groups)) * float(question.per_level)
        # By a time T, the probability is about that of one busy period times the arrivals in T.
        tries = max(float(question.within or 0) * float(self.problem.arrivals), 1)
        allowed = self.below / tries
        # In heavy traffic the decay is slow to set in, and the guess would be far too high.
        return math.ceil(min(float(WIDE.log(allowed)) / log_decay, 2 / self.below))

    def require_decay(self, low: int, guess: float) -> None:
        is_flat = guess > 1000 * low and low > 30 and self.surely_enough == MAX_LEVEL
        if low >= MAX_LEVEL or (is_flat and self.is_overloaded()):
            raise _overloaded(self, low)

    def is_overloaded(self) -> bool:
        problem = self.problem
        if problem.is_blockable.any() or problem.unknown_flows:  # only the chain knows the loads
            try:
                require_stable(problem.network)
            except NotApplicable:
                return True
        pairs = zip(offered_loads(problem), problem.buffers)
        return any(load > 1 and room == UNBOUNDED for load, room in pairs)


class BufferSearch(Search):
    """Every station of the target gets the same buffer, which takes the place of the level.

    The loss decays as P(some station of the target reaches N) does, with unlimited buffers. Where
    the traffic equations hold, the search for that level gives the first guess and the limits.
    """

    what = "buffer"

    def __init__(self, network: QueueingNetwork, event: Overflow, request: Request) -> None:
        self.network = network
        self.event = event
        self.target = target_stations(network, event)
        self._levels = None
        if NetworkChain.of(self.model(MAX_LEVEL)[0]).general_features:
            jobs = start_jobs(network, event).reshape(network.size, -1).sum(axis=1)
            super().__init__(max(int(jobs[self.target].max()), 1), MAX_LEVEL + 1, request)
            return
        unbounded = network.with_buffers(dict.fromkeys(self.target))
        either = replace(event, level=1, target=[[i + 1] for i in self.target])
        self._levels = levels = LevelSearch(Problem.of(unbounded, either, any_level=True), request)
        # A start may fill its buffer.
        super().__init__(max(levels.least - 1, 1), min(levels.most - 1, MAX_LEVEL + 1), request)
        self.surely_enough = levels.surely_enough

    def model(self, value: int) -> tuple[QueueingNetwork, Overflow]:
        return self.network.with_buffers(dict.fromkeys(self.target, value)), self.event

    def first_guess(self) -> int:
        if self._levels:
            return self._levels.first_guess()
        sizes = (
            self.network.buffer[i] or self.network.servers[i] + BLIND_STEP for i in self.target
        )
        return int(max((x for x in sizes if x < math.inf), default=self.least + BLIND_STEP))

    def require_decay(self, low: int, guess: float) -> None:
        is_flat = guess > 1000 * low and low > 30 and self.surely_enough == MAX_LEVEL
        if low >= MAX_LEVEL or (is_flat and self._is_overloaded()):
            raise _overloaded(self, low)

    def _is_overloaded(self) -> bool:
        if self._levels:
            return self._levels.is_overloaded()
        unbounded = self.network.with_buffers(dict.fromkeys(self.target))
        try:
            as_chain(GeneralProblem.of(unbounded, Overflow(1, long_run=True)))
        except NotApplicable:
            return self.event.within is None
        return False


def _overloaded(search: Search, low: int) -> InputError:
    return InputError(
        field="below",
        cause=f"the probability stays near {search.values[low].text()} however high the "
        f"{search.what}, since the network is overloaded.",
        fix="Lower its loads.",
    )
