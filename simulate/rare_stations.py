"""Stations that a run has hardly visited, though they hold jobs for a good share of the time.

A job that reaches such a station stays for ages. It may be the main way to overflow, or keep the
busy period alive while the others overflow, and a sample without it looks perfectly even. The
same goes for a rare regime, failure or phase.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..analytic.formulas.overload import ample_servers, carried, move_rate
from ..analytic.process.problem import Problem
from .engine.summary import Summary

_RARE_FLOW = 1e-2  # of the busiest station's
_ENOUGH_VISITS = 1000  # most fall in the later stages of a replication, where they count for less
_LEAST_INFLUENCE = 1e-3
_LONGEST_TILTED = 1000  # steps of a spell, whose worth a guide still learns


class _Spell(NamedTuple):
    name: str
    rate: float  # at which it begins
    duration: float


def overlooked_station(problem: Problem, summary: Summary) -> str | None:
    """In words, one that could change the estimate, if there is one."""
    if summary.sampler.binary or summary.sampler.from_stationary_law or not summary.has_estimate:
        return None
    flows, _, loads = carried(problem)
    # No walk takes more steps in a unit of time than the one with a clock for every server.
    capacities = np.array(problem.mean_rates.service, float) * ample_servers(problem)
    visits = (
        summary.tally.steps * flows / (float(sum(problem.mean_rates.arrival)) + capacities.sum())
    )
    # Each of its jobs spares the target as many unlikely ones as it weighs.
    decay_ratio = min(loads[problem.question.target].max(), 1)
    matters = loads > _LEAST_INFLUENCE * decay_ratio**problem.question.weights
    overlooked = matters & (flows < _RARE_FLOW * flows.max()) & (visits < _ENOUGH_VISITS)
    if not overlooked.any():
        return None
    name = problem.names[int(overlooked.argmax())]
    return f"hardly visited station {name}, where a job stays for very long"


def overlooked_spell(problem: Problem, summary: Summary) -> str | None:
    """In words, a regime, failure or phase that the run can have met only a few times."""
    if summary.sampler.binary or not summary.has_estimate or problem.is_plain:
        return None
    spells = list(_spells(problem))
    step_rate = move_rate(problem) + sum(spell.rate for spell in spells)
    for name, rate, duration in spells:
        share = rate / step_rate
        is_tilted = summary.sampler.tilts_spells and duration * step_rate < _LONGEST_TILTED
        if is_tilted or rate * duration > 0.5:  # that is the usual state, and no spell
            continue
        if 0 < share < _RARE_FLOW and share * summary.tally.steps < _ENOUGH_VISITS:
            return f"hardly met {name}"
    return None


def _spells(problem: Problem) -> Iterator[_Spell]:
    part = problem.subnetwork
    for i, (failure, repair) in part.failures.items():
        rate = float(part.exact(failure * part.availability(i)))
        yield _Spell(
            f"a failure of station {problem.names[i]}", rate, float(1 / part.exact(repair))
        )
    flows = carried(problem).flows
    for i, (rates, proceed, _) in part.exact_phases.items():
        name = f"the last phases of service at station {problem.names[i]}"
        for rate, ending in zip(flows[i] * np.cumprod(np.array(proceed, float)), rates[1:]):
            yield _Spell(name, rate, float(1 / ending))
    if part.is_modulated:
        switching = np.array(problem.layout.switching, float).clip(min=0)
        entries = np.array(part.regime_shares, float) @ switching
        for regime, (rate, leaving) in enumerate(zip(entries, switching.sum(axis=1)), 1):
            yield _Spell(f"regime {regime}", rate, 1 / max(leaving, 1e-300))
