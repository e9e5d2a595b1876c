"""Whether a network has a long run: whether every unbounded station keeps up with its jobs.

Finite buffers only take jobs away. So a load below 1 settles it, and so does a load of 1 or more
with no finite buffer upstream. Between those, the chain is solved with deeper and deeper cuts.
"""

import math
from typing import NoReturn

import numpy as np

from ..clock import Progress, silent
from ..errors import NotApplicable, TooLarge
from ..formulas.overload import ample_servers, carried
from ..formulas.product_form import offered_loads
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from ..process.problem import Problem
from ..process.transitions import UNBOUNDED
from . import long_run
from .chain_solver import ChainSolver

_DIGITS = 10
_MEMORY = 0.25  # GiB
_FIRST_CUT = 16
_FALL = 5  # of the mass at a cut that doubles. At load 1 it is 2.
_NEARLY_ONE = 1 - 1e-9


def whole_network(network: QueueingNetwork) -> Problem:
    """A long-run problem that keeps every station that jobs reach."""
    return Problem.of(network, Overflow(1, long_run=True))


def require_stable(network: QueueingNetwork, progress: Progress = silent) -> None:
    problem = whole_network(network)
    loads = offered_loads(problem)
    doubtful = [i for i, load in enumerate(loads) if load >= 1 and problem.buffers[i] == UNBOUNDED]
    if not doubtful:
        return
    most = carried(problem).loads
    for i in (i for i in doubtful if most[i] >= _NEARLY_ONE):
        upstream = Problem.of(network, Overflow(1, [problem.kept[i] + 1], long_run=True))
        if not upstream.has_finite_buffer:
            _refuse(f"station {problem.names[i]} has load {most[i]:.6g} and no limit on its jobs")
        try:
            _require_falling_mass(upstream, ChainSolver(_DIGITS, False, _MEMORY, progress))
        except TooLarge:
            _refuse(
                f"station {problem.names[i]} is offered the load {most[i]:.6g}, and the losses "
                "before it could not be shown to bring that below 1"
            )


def _require_falling_mass(problem: Problem, solver: ChainSolver) -> None:
    (station,) = problem.question.target
    capacity = problem.rates.service[station] * int(problem.servers[station])
    capacity *= 1 - problem.rates.routes[station].get(station, 0)
    depth = _FIRST_CUT
    previous = 0
    with long_run.precision(solver):
        while True:
            caps = np.where(
                problem.buffers == UNBOUNDED, ample_servers(problem) + depth, problem.buffers
            )
            law = long_run.law_with_cuts(problem, caps, solver)
            offers = [row for row in law.table.rows if row.brings_job_to(station)]
            load = law.marginal(station, offers).sum() / capacity  # a cut only lowers it
            if load >= _NEARLY_ONE:
                _refuse(
                    f"even after the losses before it, station {problem.names[station]} has a load "
                    f"of at least {math.floor(1000 * float(load) + 1e-3) / 1000:g}"
                )
            mass = law.marginal(station)[-1]
            if _FALL * mass < previous:
                return
            previous = mass
            depth *= 2


def _refuse(why: str) -> NoReturn:
    raise NotApplicable(
        field="network",
        cause=f"it is unstable, and so has no long-run state: {why}.",
        fix="Raise that station's service or give it a buffer, or ask about a time `within`.",
    )
