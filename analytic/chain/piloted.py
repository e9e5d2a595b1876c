"""A chain's problem, with the hints and the test of stability that pilot runs give."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import NoAnswer, NotApplicable
from . import recurrence
from .chain import UNBOUNDED, Chain
from .conservation import supplied
from .doubles import require_doubles
from .facts import Facts, Hints
from .pilot import GOES_ON, SAMPLES, Pilot, Run, correlation_lag
from .problem import ChainProblem
from .query import Query

_RUNS = 40
_STEPS = 20_000  # of all those runs together
_LONGEST_RUN = 2_000_000
_LOG_ENDLESS = 50.0  # of the steps of a run that was not seen to end
_HIGH = 200  # units to climb; fewer seldom leave the range of doubles
_FALLS = 8  # by a factor of e, of an autocorrelation, in the mixing time


def piloted(
    problem: ChainProblem,
    is_stable: Callable[[], bool] | None = None,
    parts: Sequence[list[int]] = (),
) -> ChainProblem:
    """Refuses a chain that explodes, or that has no long run though the query needs one.

    `is_stable` is a theorem's answer, which takes the place of the pilot's. `parts` are those of
    the hints, as far as they are known.
    """
    hints = PilotHints(problem, parts)
    facts = _PilotFacts(hints, is_stable)
    query, is_unbounded = problem.query, problem.is_unbounded
    if is_unbounded.any() and not is_stable:
        with problem.naming_faults():
            is_at_risk = query.is_stationary or recurrence.may_explode(problem.chain, is_unbounded)
            found = hints.runaway if is_at_risk else None
        if found and (found.explodes or (found.is_sure and query.is_stationary)):
            raise _running_away(problem, found)
    return replace(problem, facts=facts, hints=hints)


def states_beyond_progress(chain: Chain, query: Query) -> np.ndarray:
    """Some usual states from which the target is too far for its derived variables to tell."""
    is_measured = all(chain.variables[variable].is_derived for variable in query.target)
    is_open = any(x.most == UNBOUNDED and not x.is_derived for x in chain.variables)
    if not (is_measured and is_open and query.has_horizon):
        return np.zeros((0, len(chain.variables)), np.int64)
    whole = ChainProblem.of(chain, query, keeps_all=True)
    with whole.naming_faults():
        states = PilotHints(whole).usual_states
    states = states[~states[:, query.target].any(axis=1)]
    return states[:: 1 + len(states) // _RUNS]


def _running_away(problem: ChainProblem, found: recurrence.Runaway) -> NoAnswer:
    variable = problem.chain.variables[found.variable]
    name, field, limit = variable.name, "chain", "a largest value"
    if not variable.is_written:
        name, field, limit = f"station {name}", "network", "a buffer"
    if found.explodes:
        cause = f"it explodes: {name} can pass every bound in a finite time."
        return NoAnswer(field=field, cause=cause, fix=f"Give {name} {limit}.")
    return NoAnswer(
        field=field,
        cause=f"it is unstable, and so has no long run: {name} can grow for ever.",
        fix=f"Give {name} {limit}, or ask about a time `within` from a fixed start.",
    )


class _PilotFacts(Facts):
    def __init__(self, hints: "PilotHints", is_stable: Callable[[], bool] | None) -> None:
        self._hints = hints
        self._theorem = is_stable

    def is_stable(self) -> bool:
        return self._theorem() if self._theorem else self._passes_the_test

    @cached_property
    def _passes_the_test(self) -> bool:
        hints = self._hints
        if hints.problem.is_unbounded.any() and hints.runaway and hints.runaway.is_sure:
            raise NotApplicable(_running_away(hints.problem, hints.runaway).cause)
        return self._far_modes == [] and hints.long_run.forgets_start

    @cached_property
    def _far_modes(self) -> list[np.ndarray] | None:
        """None if the chain may not come back from far out at all."""
        hints, is_unbounded = self._hints, self._hints.problem.is_unbounded
        if is_unbounded.any() and (
            hints.runaway or not recurrence.drifts_back_from_afar(hints.pilot, is_unbounded)
        ):
            return None
        return recurrence.far_modes(hints.pilot, hints.long_run.run)

    @cached_property
    def highest_modes(self) -> np.ndarray | None:
        if self._theorem or self._far_modes is None:
            return None
        return np.max(
            [np.median(self._hints.long_run.run.states, axis=0), *self._far_modes], axis=0
        ).astype(np.int64)


class PilotHints(Hints):
    """Each is measured when it is first asked for."""

    knows_routes = False

    def __init__(self, problem: ChainProblem, parts: Sequence[list[int]] = ()) -> None:
        super().__init__(problem.chain, problem.query)
        self.problem = problem
        alone = set(range(len(problem.chain.variables))).difference(*parts)
        self.parts = [*parts, *([variable] for variable in sorted(alone))]
        own = [v for v, one in enumerate(problem.chain.variables) if not one.is_derived]
        rows = problem.chain.rows
        is_plain = all(len(row.guard) <= 1 and len(row.change.keys() & own) <= 2 for row in rows)
        units = {v for row in rows for v, x in row.change.items() if x == 1 and row.factor is None}
        self.fills_region = is_plain and set(own) <= units & supplied(problem.chain)

    @cached_property
    def pilot(self) -> Pilot:
        require_doubles(self.chain)
        return Pilot(self.chain, self.query)

    @cached_property
    def runaway(self) -> recurrence.Runaway | None:
        return recurrence.runaway(self.pilot, self.problem.is_unbounded)

    @cached_property
    def may_escape(self) -> bool:
        return self.runaway is not None

    @cached_property
    def long_run(self) -> recurrence.LongRun:
        return recurrence.long_run(self.pilot)

    @cached_property
    def _runs(self) -> list[Run]:
        """From the start to the end of the query. Only the last may be unfinished."""
        pilot, query = self.pilot, self.query
        ends = pilot.untimed._replace(time=math.inf if query.is_stationary else query.time)
        runs = [pilot.run(query.initial, _STEPS, ends)]
        while len(runs) < _RUNS and sum(run.steps for run in runs) < _STEPS:
            runs.append(pilot.run(query.initial, _STEPS, ends, seed=len(runs)))
        return runs

    @cached_property
    def usual_states(self) -> np.ndarray:
        return np.concatenate([run.states for run in self._runs])

    @cached_property
    def typical(self) -> np.ndarray:
        return np.median(self.usual_states, axis=0)

    @cached_property
    def bulk(self) -> np.ndarray:
        return np.quantile(self._settled, 0.8, axis=0).astype(np.int64) + 1

    @cached_property
    def _settled(self) -> np.ndarray:
        """Without a horizon, a run that has not ended may be on its way out for ever."""
        ended = [x.states for x in self._runs if x.ending != GOES_ON or self.query.has_horizon]
        return np.concatenate([self.query.initial[None], *ended])

    @cached_property
    def decay_rates(self) -> np.ndarray:
        return _decay_rates(self._settled, self.bulk)

    @cached_property
    def step_rate(self) -> float:
        time = sum(run.time for run in self._runs)
        return sum(run.steps for run in self._runs) / time if time else super().step_rate

    @cached_property
    def mixing_time(self) -> float:
        run, forgets_start = self.long_run
        if run.ending != GOES_ON and not forgets_start:  # it ended before it could mix
            return math.inf
        moments = np.linspace(run.time / 4, run.time, SAMPLES)
        states = run.states[np.searchsorted(run.times, moments, "right") - 1]
        spacing = float(moments[1] - moments[0])
        return max(_FALLS * correlation_lag(states) * spacing, 1 / self.step_rate)

    @cached_property
    def log_run_length(self) -> float:
        runs = self._runs
        if runs[-1].ending == GOES_ON:
            steps = _LONGEST_RUN
            runs = [*runs, self.pilot.run(runs[-1].last, steps, self.pilot.untimed)]
        if runs[-1].ending == GOES_ON:
            return _LOG_ENDLESS
        return math.log(np.mean([run.steps for run in runs]))

    def lingering_state(self, steps: int) -> np.ndarray | None:
        """A scattered state may lie far out, so its run also gets the steps to come back."""
        pilot = self.pilot
        ends = pilot.untimed._replace(time=self.query.time)
        for seed, state in enumerate(pilot.scattered[::-1]):
            if (
                pilot.run(
                    state, max(steps, _STEPS * (1 + int(state.max()) // 100)), ends, seed
                ).ending
                == GOES_ON
            ):
                return state
        return None

    def lingering_mode(self, time: float) -> np.ndarray | None:
        return recurrence.lingering_mode(self.pilot, self.long_run.run, time)

    def log_chances(
        self, states: np.ndarray, overflow: bool, limits: Mapping[int, int]
    ) -> np.ndarray | None:
        """Each unit that the target lacks costs alike. That matters only beyond the doubles."""
        query = self.query
        if limits or self.problem.climb < _HIGH:
            return None
        ends = self.pilot.untimed._replace(stop=0 * query.stop)
        seen = (self.pilot.run(query.initial, _STEPS, ends).states @ query.groups.T).max(axis=1)
        decay = _decay_rates(seen, np.quantile(seen, 0.8) + 1)
        logs = decay * ((states @ query.groups.T).max(axis=1) - query.level)
        return logs if logs.min() < math.log(sys.float_info.min) else None


def _decay_rates(samples: np.ndarray, bulk: np.ndarray) -> np.ndarray:
    """Those of a geometric law with the same mean excess over the bulk."""
    excess = samples - bulk
    return np.log1p(((excess >= 0).sum(axis=0) + 1) / (excess.clip(0).sum(axis=0) + 1))
