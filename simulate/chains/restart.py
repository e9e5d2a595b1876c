"""Retrials that restart from a main trial, for the long run and long times. Any stable chain.

There are three forms. In `steered`, retrials move at the rates of a time-dependent importance
function, which needs no fit, and so serves many stations too. It is mostly the fastest, but knows
less of regimes, blocking and stalls. In `cycles` they move under a fitted importance function, from
typical states. In `thresholds` they split on the level sets of one, which serves where the network
seldom comes back to its low states.
"""

from dataclasses import replace
from functools import partial

from ...analytic.chain.directions import Directions
from ...analytic.chain.problem import ChainProblem
from ...analytic.errors import NotApplicable
from ...analytic.models.fields import choice
from ..engine.sampler import Sampler
from ..importance.factored import parts_of
from ..importance.trial_times import require_mixing, warm_up_of
from . import restart_cycles as cycles
from . import restart_steered as steered
from . import restart_thresholds as thresholds

_FORMS = {"steered": steered.prepare, "cycles": cycles.prepare, "thresholds": thresholds.prepare}
_MOST_STATIONS = 10  # for which a fitted importance function is worth a try


def screen(problem: ChainProblem) -> None:
    _require_horizon(problem)
    require_mixing(problem)
    try:
        parts_of(problem)
    except NotApplicable:  # too large for the form `steered`
        cycles.screen(problem)


def _require_horizon(problem: ChainProblem) -> None:
    if not problem.query.has_horizon or problem.query.stop.any():
        raise NotApplicable("it is for a time without `until`, or for the long run")


def _warm_up(problem: ChainProblem) -> float:
    _require_horizon(problem)
    return warm_up_of(problem)


def scored(directions: Directions) -> Sampler:
    warm_up = _warm_up(directions.problem)
    try:
        return steered.prepare(directions.problem, warm_up, directions)
    except NotApplicable:
        return cycles.CycleMethod(directions.problem, warm_up, directions).sampler()


def prepare(problem: ChainProblem, form: str = "auto") -> Sampler:
    form = choice(form, "form", ["auto", *_FORMS])
    screen(problem)  # before the pilot run for the warm-up, which may be long
    warm_up = _warm_up(problem)
    if form != "auto":
        return _FORMS[form](problem, warm_up)
    by_cycles = cycles.CycleMethod(problem, warm_up)
    rival = partial(_fitted, by_cycles)
    try:
        sampler = steered.prepare(problem, warm_up)
    except NotApplicable:
        return rival()
    if problem.is_main.sum() > _MOST_STATIONS:
        return sampler
    coverage = sampler.coverage and sampler.coverage._replace(refitted=by_cycles.sampler)
    return replace(sampler, rival=rival, coverage=coverage)


def _fitted(by_cycles: cycles.CycleMethod) -> Sampler:
    try:
        return by_cycles.sampler()
    except NotApplicable:
        return thresholds.prepare(by_cycles.problem, by_cycles.warm_up)
