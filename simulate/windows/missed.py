"""What the weight windows found, and an estimate has left out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engine.coverage import Excursion, LogShares
from ..engine.summary import Summary
from .finding import Finding

# The windows are unbiased, so they pass k times the truth with a chance of at most 1/k.
_LOG_GROSS = math.log(20)
_USUAL_WALKS = 1e5  # of a run
MATTERS = 0.02  # of the answer
MOST_PATHS = 300


class Missed(NamedTuple):
    """`log_value` is about what a run leaves out, and `paths` are a sample of that."""

    log_value: float
    paths: list[Excursion]


def missed_by(summary: Summary, findings: Sequence[Finding]) -> Missed:
    """A path is left out if the run expects to draw its like so seldom, that each draw would move
    the estimate by more than its standard error. So is everything, if the estimate is far too low.
    """
    assert summary.sampler.coverage
    paths, logs = _pooled(findings)
    fewest = summary.tally.count * summary.sampler.coverage.walks
    log_walks = np.log([max(summary.tally.steps / len(path.states), fewest) for path in paths])
    log_draws = log_walks + _weighed(summary.sampler.coverage.log_shares, findings)
    is_missed = log_draws < -math.log(summary.relative_error)
    if not all(finding.is_comparable for finding in findings):
        logs += summary.log_value - np.logaddexp.reduce(logs)
    elif np.logaddexp.reduce(logs[~is_missed]) > summary.log_value + _LOG_GROSS:
        is_missed[:] = True
    return _sample(paths, logs, is_missed)


def beyond_reach(
    log_shares: LogShares, findings: Sequence[Finding], walks: float = _USUAL_WALKS
) -> list[Excursion]:
    """Before any run: the paths that so many walks would not draw, if they matter."""
    paths, logs = _pooled(findings)
    missed = _sample(paths, logs, _weighed(log_shares, findings) < -math.log(walks))
    return missed.paths if missed.log_value > np.logaddexp.reduce(logs) + math.log(MATTERS) else []


def least_drawn(log_shares: LogShares, findings: Sequence[Finding]) -> list[Excursion]:
    """The tenth of the paths whose weights would be the largest."""
    paths = _pooled(findings)[0]
    order = np.argsort(_weighed(log_shares, findings), kind="stable")
    return [paths[k] for k in order[: len(paths) // 10]]


def heaviest(findings: Sequence[Finding]) -> list[Excursion]:
    """The paths that carry the most of the windows' estimate."""
    paths, logs = _pooled(findings)
    return _sample(paths, logs, np.ones(len(paths), bool)).paths


def _weighed(log_shares: LogShares, findings: Sequence[Finding]) -> np.ndarray:
    return np.concatenate([[], *(finding.weighed(log_shares) for finding in findings)])


def _pooled(findings: Sequence[Finding]) -> tuple[list[Excursion], np.ndarray]:
    """All paths, and the logarithm of what each stands for. Runs count by their effort."""
    effort = sum(finding.effort for finding in findings)
    logs = [x.log_value + np.log(x.shares * x.effort / effort) for x in findings]
    return [path for finding in findings for path in finding.paths], np.concatenate([[], *logs])


def _sample(paths: list[Excursion], logs: np.ndarray, is_missed: np.ndarray) -> Missed:
    heaviest = np.argsort(-logs, kind="stable")
    sample = [paths[k] for k in heaviest[is_missed[heaviest]][:MOST_PATHS]]
    return Missed(float(np.logaddexp.reduce(logs[is_missed])), sample)
