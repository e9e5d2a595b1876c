"""`steady` for a chain: the long-run mean of each variable."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from gmpy2 import mpfr

from ...analytic.chain.conditions import linear_form
from ...analytic.chain.piloted import piloted
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.query import Query
from ...analytic.clock import Progress
from ...analytic.deadline import in_time
from ...analytic.errors import InputError, NotApplicable
from ...analytic.exact.chains import stationary
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.problems.own_chain import Encoded, encoded
from ...analytic.problems.wording import values_text
from ...analytic.result import Z_95
from ...simulate.chains import means
from ...simulate.engine.settings import EngineSettings
from ...simulate.engine.summary import FEWEST_EFFECTIVE
from ...simulate.goal import Goal
from .exact_or_simulated import exact_or_simulated
from .steady_result import Steady, SteadyVariable
from .steady_run import simulated_long_run


def chain_means(
    model: MarkovChain,
    start: Mapping[str, int],
    method: str,
    solver: ChainSolver,
    goal: Goal,
    settings: EngineSettings,
) -> Steady:
    if method == "product-form":
        raise NotApplicable(field="method", cause="a chain has no product form.", fix="Use auto.")
    own = encoded(model, start)
    if not own.chain.rows:
        raise InputError(field="chain", cause="no transition can ever happen.", fix="Check them.")
    first = np.eye(len(own.initial), dtype=np.int64)[:1]
    query = Query(first, 1, 0 * own.initial, own.initial, is_stationary=True, long_run=True)
    whole = ChainProblem.of(own.chain, query, keeps_all=True)
    problem = in_time("setting up", lambda _: piloted(whole), solver.progress)
    solve = partial(in_time, "solving", partial(_solved, own, problem, solver), solver.progress)
    simulate = partial(_simulated, own, problem, goal, solver.progress, settings)
    with problem.naming_faults():
        found = exact_or_simulated(solve, simulate, method)
    return replace(found, complete=found.complete and not found.warnings, start=values_text(start))


def _weights(own: Encoded) -> dict[str, tuple[np.ndarray, int]]:
    """For each of the model's variables, those of the chain's own, and the constant."""
    forms = {name: linear_form(value) or ({}, 0) for name, value in own.values.items()}
    return {
        name: (np.array([weights.get(v, 0) for v in range(len(own.initial))]), constant)
        for name, (weights, constant) in forms.items()
    }


def _solved(own: Encoded, problem: ChainProblem, solver: ChainSolver, progress: Progress) -> Steady:
    def means_of(law: stationary.StationaryLaw) -> np.ndarray:
        marginals = map(law.marginal, range(len(own.initial)))
        return np.array([chances @ np.arange(len(chances), dtype=object) for chances in marginals])

    def smallest(law: stationary.StationaryLaw) -> mpfr:
        return min(filter(None, means_of(law)), default=mpfr(1))

    with stationary.precision(solver):
        law = stationary.converged_law(problem, replace(solver, progress=progress), smallest)
        values = means_of(law)
        variables = tuple(
            SteadyVariable(name, float(weights.astype(object) @ values + constant))
            for name, (weights, constant) in _weights(own).items()
        )
    return Steady("exact", (), warnings=problem.assumptions, variables=variables)


def _simulated(
    own: Encoded,
    problem: ChainProblem,
    goal: Goal,
    progress: Progress,
    settings: EngineSettings,
    reason: str | None,
) -> Steady:
    prepare = partial(means.prepare, problem)
    summary, run = simulated_long_run(prepare, "chain", goal, progress, settings)
    values, covariance = summary.tally.means[1:], summary.tally.covariance[1:, 1:]
    warnings = [*run.warnings, *filter(None, [summary.sampler.unproved])]
    variables = []
    for name, (weights, constant) in _weights(own).items():
        mean = float(weights @ values + constant)
        half = Z_95 * math.sqrt(max(weights @ covariance @ weights, 0))
        variables.append(SteadyVariable(name, mean, (mean - half, mean + half)))
        seen = [summary.effective_of(1 + int(v)) for v in np.flatnonzero(weights)]
        if seen and (max(seen) < FEWEST_EFFECTIVE or half == 0):
            warnings.append(f"{name} changed too seldom for its mean to be measured.")
    return replace(run, warnings=tuple(warnings), reason=reason, variables=tuple(variables))
