"""The mean field's guide to each way of overflowing, as tables by a clock and by each part's state."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...analytic.errors import NotApplicable
from ...analytic.process.problem import Problem
from ...analytic.process.transitions import Transition, Transitions, Variable
from .factored import Part, parts_of
from .guide import Guide, Table, guide_of
from .mean_field import TINY, MeanField, Slices

_SLACK = 2  # jobs, by which a retrial may miss the level
_TILTS = 10**5  # that are told apart
_LOG_RAREST = math.log(1e-200)
_MOST_CELLS = 10_000_000


class Aim(NamedTuple):
    """What a population is steered to: a group that `is_high`, or else about to overflow."""

    group: int
    is_high: bool


@dataclass(frozen=True, eq=False)
class TimedGuide:
    """`table` ends with the number of each part's state, and the clock. Its value 0 steers nothing.

    Aim a has the values from `clocks[a]` on, and `lefts` has the time left at which each begins.
    """

    table: Transitions
    parts: list[Part]
    guide: Guide
    aims: list[Aim]
    clocks: np.ndarray
    lefts: np.ndarray
    log_chance: float  # of the likeliest aim, roughly

    def state(self, state: np.ndarray) -> np.ndarray:
        """With the variables that `table` adds."""
        return np.array([*state, *(part.number(state) for part in self.parts), 0])


def timed_guide(problem: Problem, table: Transitions, typical: np.ndarray) -> TimedGuide:
    """`table` begins with the problem's own variables, of which `typical` is a long-run state."""
    field = MeanField(problem.transitions, parts_of(problem), typical)
    endings = {aim: _ending(problem, field, aim) for aim in _aims(problem)}
    log_chance = max(_log_chance(field, ending) for ending in endings.values())
    if log_chance < _LOG_RAREST:
        raise NotApplicable("an overflow is too rare for its guide")
    slices = [field.slices(ending) for ending in endings.values()]
    table = _with_numbers(table, field.parts)
    return TimedGuide(
        table=table,
        parts=field.parts,
        guide=_guide(table, field, slices),
        aims=list(endings),
        clocks=np.cumsum([1, *(len(one.logs) for one in slices)]),
        lefts=np.concatenate([[0], *(one.edges[1:] for one in slices)]),
        log_chance=log_chance,
    )


def _aims(problem: Problem) -> list[Aim]:
    """By a time from the long-run state, it also counts to be at the level at time 0."""
    question = problem.question
    may_be_high = question.start is None and not question.is_loss
    kinds = [may_be_high] if question.long_run else sorted({False, may_be_high})
    weights = question.groups.astype(object)
    reaches = question.is_loss | (weights @ problem.capacities.astype(object) >= question.level)
    return [Aim(group, kind) for group in np.flatnonzero(reaches).tolist() for kind in kinds]


def _ending(problem: Problem, field: MeanField, aim: Aim) -> np.ndarray:
    """Every f at the last moment. A sharp edge would give the last steps uneven weights.

    The group's stations are tilted alike, until they hold about the level. The one that then
    varies most is drawn to what the others leave over.
    """
    level = problem.question.level
    weights = problem.question.groups[aim.group]
    laws = field.split(field.laws)
    sums = {i: weights[i] * field.parts[i].states[:, 0] for i in np.flatnonzero(weights).tolist()}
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
    width = math.sqrt(variances.sum() - variances[lead] + (_SLACK * step) ** 2)
    ending = np.ones(len(field.laws))
    for k, (i, own) in enumerate(sums.items()):
        logs = tilt * np.minimum(own, level)
        if k == lead:
            logs -= np.abs(own - (goal - means.sum() + means[k])) / width
        logs = np.maximum.accumulate(logs) if aim.is_high else logs
        field.split(ending)[i][:] = np.maximum(np.exp(logs - logs.max()), TINY)
    return ending


def _log_chance(field: MeanField, ending: np.ndarray) -> float:
    return float(sum(np.log(part.sum()) for part in field.split(field.laws * ending)))


def _with_numbers(table: Transitions, parts: list[Part]) -> Transitions:
    """With a variable for the number of each part's state, and last the guide's clock."""

    def numbered(row: Transition) -> Transition:
        shifts = enumerate((part.shift(row) for part in parts), len(table.variables))
        return row._replace(change={**row.change, **{x: shift for x, shift in shifts if shift}})

    added = [*(Variable("number") for _ in parts), Variable("clock")]
    return Transitions([*table.variables, *added], list(map(numbered, table.rows)))


def _guide(table: Transitions, field: MeanField, slices: list[Slices]) -> Guide:
    """Beyond the states of a part, its table is flat."""
    logs = np.vstack([0 * field.laws, *(one.logs for one in slices)])
    if logs.size > _MOST_CELLS:
        raise NotApplicable(f"its guide would have {logs.size:,} entries")
    clock = len(table.variables) - 1
    tables = []
    for number, (part, own) in enumerate(zip(field.parts, field.split(logs))):
        reach = 2 * int(part.strides[0])  # of a row
        last = own[:, part.states[:, 0] == part.sizes[0] - 1].max(axis=1, keepdims=True)
        values = np.hstack([own, last.repeat(2 * reach, axis=1)])
        tops = (len(values) - 1, values.shape[1] - reach - 1)
        tables.append(Table((clock, clock - len(field.parts) + number), values, tops))
    return guide_of(table, [tables])
