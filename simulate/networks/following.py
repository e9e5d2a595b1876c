"""The passages of jobs through a network, as arrays that compiled code can read."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import sympy

from ...analytic.chain.chain import Chain
from ...analytic.chain.conditions import linear_form
from ...analytic.chain.row_arrays import starts_of, whole_array
from ...analytic.compiled import hot
from ...analytic.reduction.passages import Groups

SOURCE, DESTINATION, GIVES_UP, JOBS, OFFSET = range(5)  # the columns of `moves`, as in a `Passage`
PRESENT, EXCESS = range(2)


class Following(NamedTuple):
    """The moves of row r are those from `move_starts[r]` up to the next. So are its `begins`."""

    move_starts: np.ndarray
    moves: np.ndarray
    begin_starts: np.ndarray
    begins: np.ndarray  # a group, and so many of its jobs
    first_phases: np.ndarray  # of each group, as are the next five
    keeps_order: np.ndarray
    is_counted: np.ndarray
    stations: np.ndarray
    constants: np.ndarray  # of its two linear forms
    term_starts: np.ndarray  # by group and form
    terms: np.ndarray  # a variable and its weight


def following(groups: Groups, chain: Chain, classes: Iterable[int]) -> Following:
    """For the rows of this form of their chain. The jobs of these classes count."""
    stations = groups.stations
    passages = list(map(groups.passages, chain.rows))
    forms = [
        linear_form(sympy.S(form)) or ({}, 0) for x in groups.all for form in (x.present, x.excess)
    ]
    counted = stations.lines_of(classes)
    return Following(
        move_starts=starts_of(len(own.moves) for own in passages),
        moves=np.array([move for own in passages for move in own.moves], np.int64),
        begin_starts=starts_of(len(own.starts) for own in passages),
        begins=_pairs([pair for own in passages for pair in own.starts.items()]),
        first_phases=whole_array(own.first_phase for own in groups.all),
        keeps_order=np.array([own.keeps_order for own in groups.all]),
        is_counted=np.array([own.line in counted for own in groups.all]),
        stations=whole_array(stations.station(own.line) for own in groups.all),
        constants=whole_array(constant for _, constant in forms),
        term_starts=starts_of(len(weights) for weights, _ in forms),
        terms=_pairs([term for weights, _ in forms for term in weights.items()]),
    )


def _pairs(pairs: list[tuple[int, int]]) -> np.ndarray:
    return np.array(pairs, np.int64).reshape(-1, 2)


@hot
def jobs_in(jobs: Following, group: int, form: int, state: np.ndarray) -> int:
    """The group's jobs that are PRESENT, or its EXCESS."""
    number = 2 * group + form
    value = jobs.constants[number]
    for k in range(jobs.term_starts[number], jobs.term_starts[number + 1]):
        value += jobs.terms[k, 1] * state[jobs.terms[k, 0]]
    return max(value, 0)


@hot
def served_in(jobs: Following, group: int, size: int, state: np.ndarray) -> int:
    """Of a group of this size, the jobs that do not wait."""
    return max(size - jobs_in(jobs, group, EXCESS, state), 0)
