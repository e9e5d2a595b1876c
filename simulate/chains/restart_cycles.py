"""The form of `restart` whose retrials are the cycles of a main trial, by importance sampling.

A cycle begins whenever the network comes down into a set of typical states. From such a start,
tilted walks go to an overflow before the next one, and on from there at the true rates. The main
trial sums what they count over its cycles. Unlike splitting, this makes a rare step likely. And
since the main trial says when a cycle begins, one importance function serves quick routes and slow
ones.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...analytic.chain.directions import Directions
from ...analytic.chain.problem import ChainProblem, with_level_for_counts
from ...analytic.errors import NotApplicable
from ..engine.coverage import Coverage, Excursion
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler
from ..importance.chain_arrays import ChainArrays, sums_of, with_sums_of
from ..importance.fit import Fit, fit_from, require_room
from ..importance.function import step_cost
from ..importance.trial_times import Times, for_the_question, times_of
from ..importance.weighted_walks import plan_of
from ..windows.first_look import first_paths
from ..windows.passage import Passage, passage_of
from .cycle_trials import PLAIN_STEPS_PER_TILTED, Cycles, trials
from .typical_set import BOTTOM, TypicalSet, typical_set


def screen(problem: ChainProblem) -> None:
    require_room(_one_cycle(problem, problem.query.stop))


def prepare(problem: ChainProblem, warm_up: float) -> Sampler:
    return CycleMethod(problem, warm_up).sampler()


@dataclass(frozen=True, eq=False)
class CycleMethod:
    """Nothing is fitted until a sampler is asked for, and the first fit is made only once."""

    problem: ChainProblem
    warm_up: float
    directions: Directions | None = None

    def sampler(self, paths: list[Excursion] | None = None) -> Sampler:
        """`paths` are those of a route that another method has missed."""
        return self._refitted(self._first_fit, paths) if paths else self._under(self._first_fit)

    @cached_property
    def _passage(self) -> Passage:
        passage = passage_of(self._typical.problem)
        return passage._replace(arrays=self._scored(passage.arrays))

    def _scored(self, arrays: ChainArrays) -> ChainArrays:
        if self.directions is None:
            return arrays
        return arrays._replace(slopes=self.directions.of_rows(self._typical.problem.chain))

    @cached_property
    def _typical(self) -> TypicalSet:
        return typical_set(self.problem)

    @cached_property
    def _first_fit(self) -> Fit:
        typical = self._typical
        cycle = _one_cycle(typical.problem, typical.weights)
        paths = typical.widened(first_paths(self.problem))
        return fit_from(typical.starts, cycle, None, paths, BOTTOM)

    def _refitted(self, found: Fit, paths: list[Excursion]) -> Sampler:
        return self._under(found.with_route_of(self._typical.widened(paths)))

    def _under(self, found: Fit) -> Sampler:
        def sharpened(rel_error: float) -> Sampler:
            return self._under(found) if found.enrich_for(rel_error) else sampler

        query = self.problem.query
        lag = max(float(part.trial.walks.times.mean()) for part in found.parts)
        if query.start is not None and lag > (query.within or math.inf):
            raise NotApplicable("the time is too short for cycles, whose walks do not hurry")
        times = times_of(self.problem, self.warm_up + lag)
        importance = found.importance(found.chain)
        plan = plan_of(found, found.steps, math.inf if query.long_run else times.end, 0.0)
        cycles = self._cycles(found, times, lag, found.steps * plan.population)
        arrays = self._scored(found.arrays)
        arguments = {"arrays": arrays, "importance": importance, "plan": plan, "cycles": cycles}
        log_shares = found.log_shares()
        coverage = Coverage(
            log_shares=lambda paths: log_shares(self._typical.widened(paths)),
            refitted=partial(self._refitted, found),
            log_guess=found.log_chance - math.log(self._typical.steps),
        )
        sampler = Sampler(
            Kernel(trials, arguments, columns=2 * (1 + arrays.slopes.shape[1])),
            log_factor=found.log_chance,
            sharpened=sharpened,
            coverage=coverage,
            fewest=FEWEST_LONG,
            step_cost=step_cost(found.arrays, importance),
            warnings=found.warnings,
            details=found.details | {"form": "cycles"},
        )
        sampler = for_the_question(sampler, self.problem, times)
        return sampler  # which `sharpened` may return again

    def _cycles(self, found: Fit, times: Times, lag: float, tilted_steps: float) -> Cycles:
        """Populations, of so many steps each, are to take as long as their main trial."""
        typical, query = self._typical, self._typical.problem.query
        trial_steps = typical.step_rate * (times.end - times.begin)
        counted_steps = typical.step_rate * (times.end + min(lag, -times.begin))
        populations = max(trial_steps / (PLAIN_STEPS_PER_TILTED * tilted_steps), 1)
        first = typical.starts[0] if query.start is None else query.start
        return Cycles(
            passage=self._passage,
            times=times,
            first=with_sums_of(first, typical.problem),
            stop=typical.weights,
            sums=sums_of(found.problem),
            share=populations / max(counted_steps / typical.steps, 1),
            lag=lag,
        )


def _one_cycle(problem: ChainProblem, stop: np.ndarray) -> ChainProblem:
    """The first overflow before that stop. The chain's rows keep their places."""
    chain, query = with_level_for_counts(problem.chain, problem.query)
    query = replace(query, stop=stop, is_stationary=False, within=None, long_run=False)
    return replace(problem, chain=chain, query=query)
