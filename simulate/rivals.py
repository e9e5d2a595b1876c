"""The choice between two forms of one method, by pilot runs that join no estimate."""

import math

from ..analytic.errors import NotApplicable
from .engine.run import Engine
from .engine.sampler import Sampler
from .engine.summary import Summary

_KEYS = (100, 101)  # of the pilots' streams
_PILOT_WORK = 3e8
_CHEAP = 3e9  # the work of a run, below which no rival is prepared
_FIT = 100  # replications of the first form, that a rival's fit costs on top of that
_FEWEST = 4  # effective replications, that show their spread at all
_LOPSIDED = 4  # times the work that a pilot with uneven weights seems to need
_HEAD_START = 1.5  # of the first form, since a rival's short pilot tends to flatter it
_APART = 3  # standard errors


def better_form(engine: Engine, sampler: Sampler, rel_error: float) -> Sampler:
    """The sampler or its rival. If they disagree, the lower one misses a route to overflow."""
    if sampler.rival is None:
        return sampler
    first = engine.trial(sampler, 2 * sampler.fewest, _KEYS[0], _PILOT_WORK)
    if _work(first) / rel_error**2 < _CHEAP + _FIT * _mean_work(first) and not _is_uneven(first):
        return sampler
    try:
        rival = engine.set_up(sampler.rival)
    except NotApplicable:
        return sampler
    second = engine.trial(rival, 4 * rival.fewest, _KEYS[1], _PILOT_WORK)
    if first.has_estimate and second.has_estimate:
        error = math.hypot(first.relative_error, second.relative_error)
        if abs(first.log_value - second.log_value) > _APART * error:
            return max(first, second, key=lambda pilot: pilot.log_value).sampler
    return rival if _HEAD_START * _work(second) < _work(first) else sampler


def _work(pilot: Summary) -> float:
    """Of a run, times its squared relative error."""
    if not pilot.has_estimate:
        return math.inf
    return pilot.work * pilot.relative_error**2 * (_LOPSIDED if _is_uneven(pilot) else 1)


def _mean_work(pilot: Summary) -> float:
    return pilot.work / max(pilot.tally.count, 1)


def _is_uneven(pilot: Summary) -> bool:
    """A pilot of a few long replications is not, if most of them count."""
    return pilot.is_lopsided and not pilot.effective > max(pilot.tally.count / 2, _FEWEST)
