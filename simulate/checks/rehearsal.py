"""On a first run, the cross-check's kernels are compiled while the method's own are."""

from functools import partial

import numpy as np
import sympy

from ...analytic import compiling_ahead
from ...analytic.chain.chain import Chain, Transition, Variable, Workers
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.query import Query
from ...analytic.chain.row_arrays import row_arrays
from ...analytic.compiled import lacks_code
from ...analytic.exact.chains import level_elimination
from ...analytic.exact.chains.job_bound import JobBound
from ..windows import main_trials, paths, rounds
from ..windows.search import RouteSearch

_LEVEL = 5
_BOUND_WORK = 1e6


def compile_ahead(problem: ChainProblem) -> None:
    if lacks_code(rounds):
        has_code, has_jobs = row_arrays(problem.chain).code is not None, bool(problem.job_moves)
        modules = [rounds, main_trials, paths, *[level_elimination] * has_jobs]
        rehearsal = partial(_rehearse, has_code, has_jobs)
        compiling_ahead.start(rehearsal, [module.__name__ for module in modules])


def _rehearse(has_code: bool, has_jobs: bool) -> None:
    """On one short queue. Its arrays have the types of any chain's, with code or without."""
    rows = [
        Transition("arrival", sympy.S.One, {0: 1}),
        Transition("service", sympy.S(2), {0: -1}, workers=Workers(0, 1)),
    ]
    one = np.ones(1, np.int64)
    query = Query(groups=one[None], level=_LEVEL, stop=one, initial=0 * one)
    problem = ChainProblem.of(Chain([Variable("jobs", is_written=has_code)], rows), query)
    if has_jobs:
        JobBound(problem).improve(_BOUND_WORK)
    RouteSearch(problem, seed=0).sketch(discount=0.0)
