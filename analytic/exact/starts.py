"""The start of a busy period, as weights on the states of a chain."""

from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ..errors import InputError
from ..formulas.product_form import ProductForm
from ..process.problem import Problem
from .chain import CUT, OVERFLOW, Chain
from .refine import Start


class StartMass(NamedTuple):
    """The start's law on a chain, and the rest of its probability."""

    inside: Start
    overflowed: mpq = mpq(0)  # the first job alone reaches the level
    beyond_cuts: mpq = mpq(0)


def fixed_start(problem: Problem, chain: Chain) -> Start:
    assert problem.question.start is not None
    rows = chain.find(problem.question.start)
    if not (chain.can_leave(rows, OVERFLOW) or chain.can_leave(rows, CUT)):
        raise unreachable_level(problem)
    return Start(rows, weights=np.array([mpq(1)], object))


def unreachable_level(problem: Problem) -> InputError:
    if problem.question.is_loss:
        return InputError(
            field="event.target",
            cause="no path from the start loses a job there.",
            fix="Check arrival and routing.",
        )
    return InputError(
        field="event.level",
        cause=f"no path from the start reaches {problem.event.level}.",
        fix="Lower the level.",
    )


def typical_start(law: ProductForm, chain: Chain) -> StartMass:
    """One job has entered the target. By the arrival theorem, the others are stationary."""
    question = law.question
    total = sum(law.entries.values())
    shares = {station: rate / total for station, rate in law.entries.items()}
    heavy = [share for i, share in shares.items() if question.weights[i] >= question.level]
    overflowed = sum(heavy, mpq(0))
    has_entered = chain.states[:, list(shares)].any(axis=1)
    rows = np.flatnonzero((chain.states @ question.stop == 1) & has_entered)
    weights = np.full(len(rows), mpq(1), object)
    for i, jobs in enumerate(chain.states[rows].T):
        if question.stop[i]:
            factors = [1, shares.get(i, 0)]
        else:
            factors = law.stations[i].fractions(int(jobs.max(initial=0)))
        weights *= np.array(factors, object)[jobs]
    return StartMass(Start(rows, weights), overflowed, 1 - overflowed - weights.sum())
