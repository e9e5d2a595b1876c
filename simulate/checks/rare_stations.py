"""Stations that a run has hardly visited, though they hold jobs for a good share of the time.

A job that reaches such a station stays for ages. It may be the main way to overflow, or keep the
busy period alive while the others overflow, and a sample without it looks perfectly even. The
weight windows cannot tell, since such a path has millions of steps.
"""

import numpy as np

from ...analytic.chain.problem import ChainProblem
from ..engine.summary import Summary

RARE_FLOW = 1e-2  # of the busiest station's
ENOUGH_VISITS = 1000  # most fall in the later stages of a replication, where they count for less
_LEAST_INFLUENCE = 1e-3
_LINGERS = 100  # times the steps of a usual walk, as where Russian roulette sets in
_MOST_STEPS = 1e7


def lingering(problem: ChainProblem, walk_steps: float) -> str:
    """The same doubt for a chain without stations, as a warning; empty if there is none."""
    state = problem.hints.lingering_state(int(min(_LINGERS * walk_steps, _MOST_STEPS)))
    if state is None:
        return ""
    return (
        f"From the state {problem.chain.state_text(state)}, a run lasts far longer than those "
        "simulated, and perhaps for ever. The estimate may leave out what such runs add."
    )


def overlooked_station(problem: ChainProblem, summary: Summary) -> str | None:
    """In words, one that could change the estimate, if there is one."""
    if summary.sampler.binary or summary.sampler.from_stationary_law or not summary.has_estimate:
        return None
    query, hints, is_main = problem.query, problem.hints, problem.is_main
    flows, loads = hints.flows, np.exp(-hints.decay_rates)
    # No walk takes more steps in a unit of time than the one with a clock for every server.
    visits = summary.tally.steps * flows / max((flows / loads)[is_main].sum(), hints.step_rate)
    # A job of weight w held here multiplies the probability by about decay_ratio**-w.
    decay_ratio = min(loads[query.target].max(), 1)
    matters = is_main & (loads > _LEAST_INFLUENCE * decay_ratio**query.weights)
    is_rare = flows < RARE_FLOW * flows[is_main].max(initial=0)
    overlooked = matters & is_rare & (visits < ENOUGH_VISITS)
    if not overlooked.any():
        return None
    name = problem.chain.variables[int(overlooked.argmax())].name
    return f"hardly visited station {name}, where a job stays for very long"
