"""The time-dependent importance function of each way to overflow, as tables by clock and part."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...analytic.chain.chain import Chain, Transition, Variable
from ...analytic.chain.problem import ChainProblem
from ...analytic.errors import NotApplicable
from .chain_arrays import ENDS
from .factored import Part, parts_of
from .function import ImportanceFunction, Table, importance_function
from .mean_field import TINY, MeanField, Slices

_SLACK = 2  # jobs, by which a retrial may miss its aim
_LEEWAY = 3  # standard deviations of the other stations; less would make weights uneven
_TILTS = 10**5  # that are told apart
_STEEPEST = 20  # of those towards empty
_RARE = 1e-4  # the most that fatal states may have of a station's law
_LOG_RAREST = math.log(1e-200)
_MOST_CELLS = 10_000_000
# Factors on the time left, with their weights in h. A few parts need only the first three.
_PACES = [(1.0, 1.0), (0.75, 0.5), (1.3, 0.5), (0.55, 0.2), (1.8, 0.2)]
_FEW_PARTS = 6


class Aim(NamedTuple):
    """What a population is drawn to: a group that `is_high`, or else about to overflow.

    With ENDS as the group, it is the end of the busy period.
    """

    group: int
    is_high: bool


@dataclass(frozen=True, eq=False)
class TimedFunction:
    """`chain` ends with the number of each part's state, and the clock. At 0 that tilts nothing.

    Aim a has the values from `clocks[a]` on, and `lefts` has the time left at which each begins.
    """

    chain: Chain
    parts: list[Part]
    importance: ImportanceFunction
    aims: list[Aim]
    clocks: np.ndarray
    lefts: np.ndarray
    log_chances: np.ndarray  # of being at each aim, roughly

    def states(self, states: np.ndarray) -> np.ndarray:
        """States, one a row, with the variables that `chain` adds."""
        numbers = [states[:, part.variables] @ part.strides for part in self.parts]
        return np.column_stack([states, *numbers, np.zeros(len(states), np.int64)])


def timed_function(problem: ChainProblem, chain: Chain, typical: np.ndarray) -> TimedFunction:
    """`chain` begins with the problem's own variables, of which `typical` is a long-run state."""
    field = MeanField(problem.chain, parts_of(problem), typical)
    endings = {aim: _ending(problem, field, aim) for aim in _aims(problem)}
    if not problem.query.has_horizon:
        endings[Aim(ENDS, is_high=False)] = _emptying(problem, field), 0.0
    log_chances = np.array([_log_chance(field, x) - peak for x, peak in endings.values()])
    if log_chances.min() < _LOG_RAREST:
        raise NotApplicable("the event is too rare for a time-dependent importance function")
    is_fatal = _is_fatal(problem, field)
    most = _MOST_CELLS // (len(endings) * len(field.laws))
    slices = [field.slices(ending, is_fatal, most) for ending, _ in endings.values()]
    chain = _with_numbers(chain, field.parts)
    return TimedFunction(
        chain=chain,
        parts=field.parts,
        importance=_importance(chain, field, slices),
        aims=list(endings),
        clocks=np.cumsum([1, *(len(one.logs) for one in slices)]),
        lefts=np.concatenate([[0], *(one.edges[1:] for one in slices)]),
        log_chances=log_chances,
    )


def _aims(problem: ChainProblem) -> list[Aim]:
    """By a time from the long-run state, it also counts to be at the level at time 0."""
    query = problem.query
    may_be_high = query.start is None and not query.is_loss
    kinds = [may_be_high] if query.long_run else sorted({False, may_be_high})
    weights = query.groups.astype(object)
    reaches = query.is_loss | (weights @ problem.chain.tops.astype(object) >= query.level)
    return [Aim(group, kind) for group in np.flatnonzero(reaches).tolist() for kind in kinds]


def _led_by(field: MeanField, weights: np.ndarray) -> dict[int, int]:
    """For each part whose first variable has a weight, that weight."""
    own = enumerate(int(weights[part.variables[0]]) for part in field.parts)
    return {number: weight for number, weight in own if weight}


def _is_fatal(problem: ChainProblem, field: MeanField) -> np.ndarray:
    """The rare states in which one station has overflowed, where that ends a walk at any time."""
    query = problem.query
    is_fatal = np.zeros(len(field.laws), bool)
    for i, weight in _led_by(field, query.weights * (not query.is_stationary)).items():
        is_over = weight * field.parts[i].states[:, 0] >= query.level
        if field.split(field.laws)[i] @ is_over < _RARE:
            field.split(is_fatal)[i][:] = is_over
    return is_fatal


def _ending(problem: ChainProblem, field: MeanField, aim: Aim) -> tuple[np.ndarray, float]:
    """Every f at the last moment, and about the logarithm of their product at the aim.

    A sharp edge would give the last steps uneven weights. So the group's stations are tilted alike,
    until they hold about the level. The one that then varies most is drawn to the rest.
    """
    level = problem.query.level
    weights = problem.query.groups[aim.group]
    laws = field.split(field.laws)
    sums = {
        i: weight * field.parts[i].states[:, 0] for i, weight in _led_by(field, weights).items()
    }
    step = weights[weights > 0].min()
    goal = level if aim.is_high else level - step

    def moments(tilt: float) -> tuple[np.ndarray, np.ndarray]:
        tilted = {i: softmax(np.log(laws[i]) + tilt * np.minimum(sums[i], 2 * level)) for i in sums}
        means = np.array([tilted[i] @ sums[i] for i in sums])
        return means, np.array([tilted[i] @ sums[i] ** 2 for i in sums]) - means**2

    tilts = np.linspace(0, -_LOG_RAREST / level, _TILTS)
    tilt = tilts[bisect_left(tilts[:-1], goal - step, key=lambda x: moments(x)[0].sum())]
    means, variances = moments(tilt)
    lead = int(variances.argmax())
    width = math.hypot(_LEEWAY * math.sqrt(variances.sum() - variances[lead]), _SLACK * step)
    ending, log_peak = np.ones(len(field.laws)), tilt * level
    for k, (i, own) in enumerate(sums.items()):
        logs = tilt * np.minimum(own, level)
        if k == lead:
            logs -= np.abs(own - (goal - means.sum() + means[k])) / width
        logs = np.maximum.accumulate(logs) if aim.is_high else logs
        field.split(ending)[i][:] = np.maximum(np.exp(logs - logs.max()), TINY)
        log_peak -= logs.max()
    return ending, min(log_peak, 0.0)


def _emptying(problem: ChainProblem, field: MeanField) -> np.ndarray:
    """The stations of the busy period are tilted alike, until they are all but empty."""
    laws = field.split(field.laws)
    jobs = {i: field.parts[i].states[:, 0] for i in _led_by(field, problem.query.stop)}

    def is_enough(tilt: float) -> bool:
        return sum(softmax(np.log(laws[i]) - tilt * jobs[i]) @ jobs[i] for i in jobs) < _SLACK

    tilts = np.linspace(0, _STEEPEST, _TILTS)
    tilt = tilts[bisect_left(tilts[:-1], True, key=is_enough)]
    ending = np.ones(len(field.laws))
    for i, own in jobs.items():
        field.split(ending)[i][:] = np.maximum(np.exp(-tilt * own), TINY)
    return ending


def _log_chance(field: MeanField, ending: np.ndarray) -> float:
    return float(sum(np.log(part.sum()) for part in field.split(field.laws * ending)))


def _with_numbers(chain: Chain, parts: list[Part]) -> Chain:
    """With a variable for the number of each part's state, and last the clock."""

    def numbered(row: Transition) -> Transition:
        shifts = enumerate((part.shift(row) for part in parts), len(chain.variables))
        return row._replace(change={**row.change, **{x: shift for x, shift in shifts if shift}})

    added = [*(Variable("number") for _ in parts), Variable("clock")]
    return Chain([*chain.variables, *added], list(map(numbered, chain.rows)), chain.values)


def _importance(chain: Chain, field: MeanField, slices: list[Slices]) -> ImportanceFunction:
    """A route for each pace. The mean field alone underrates a walk that is early or late."""
    cells = sum(one.logs.size for one in slices)
    count = min(3 if len(field.parts) <= _FEW_PARTS else len(_PACES), _MOST_CELLS // cells)
    routes = []
    for pace, weight in _PACES[:count]:
        logs = np.vstack([0 * field.laws, *(one.paced(pace) for one in slices)])
        field.split(logs)[0][:] += math.log(weight)
        routes.append(_tables(chain, field, logs))
    return importance_function(chain, routes)


def _tables(chain: Chain, field: MeanField, logs: np.ndarray) -> list[Table]:
    """`logs` has a row for each value of the clock. Beyond the states of a part, it is flat."""
    clock = len(chain.variables) - 1
    tables = []
    for number, (part, own) in enumerate(zip(field.parts, field.split(logs))):
        reach = max(
            2 * int(part.strides[0]), chain.largest_change(clock - len(field.parts) + number)
        )
        last = own[:, part.states[:, 0] == part.tops[0]].max(axis=1, keepdims=True)
        values = np.hstack([own, last.repeat(2 * reach, axis=1)])
        tops = (len(values) - 1, values.shape[1] - reach - 1)
        tables.append(Table((clock, clock - len(field.parts) + number), values, tops))
    return tables
