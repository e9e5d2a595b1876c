"""Retrials that restart from a main trial, for the long run and long times. Any stable network.

There are two forms. In `thresholds`, retrials split on the level sets of a fitted guide. In
`steered`, they move at the rates of a guide in time, which needs no fit, and so serves many
stations too. That one is mostly faster, but knows less of regimes and blocking.
"""

from dataclasses import replace
from functools import partial

from ...analytic.errors import NotApplicable
from ...analytic.models.fields import choice
from ...analytic.process.directions import Directions
from ...analytic.process.problem import Problem
from ..engine.sampler import Sampler
from ..guide.trial_times import settling_of
from . import steered, thresholds

_FORMS = {"steered": steered.prepare, "thresholds": thresholds.prepare}
_MOST_STATIONS = 10  # for which thresholds are worth a try


def screen(problem: Problem) -> None:
    _settling(problem)


def _settling(problem: Problem) -> float:
    if not problem.question.has_horizon:
        raise NotApplicable("it is for a time, or for the long run")
    return settling_of(problem)


def scored(directions: Directions) -> Sampler:
    return steered.prepare(directions.problem, _settling(directions.problem), directions)


def prepare(problem: Problem, form: str = "auto") -> Sampler:
    form = choice(form, "form", ["auto", *_FORMS])
    settling = _settling(problem)
    if form != "auto":
        return _FORMS[form](problem, settling)
    rival = partial(thresholds.prepare, problem, settling)
    try:
        sampler = steered.prepare(problem, settling)
    except NotApplicable:
        return rival()
    return replace(sampler, rival=rival) if problem.size <= _MOST_STATIONS else sampler
