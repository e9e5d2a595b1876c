"""Whether `exact` has room for a problem, told without building its system."""

import math
from typing import NoReturn

import numpy as np

from ..chain.chain import Chain
from ..chain.problem import ChainProblem
from ..clock import silent
from ..problems.problem import Problem
from . import queues
from .linear.region import Region
from .linear.solver import ChainSolver

_DIGITS = 15
_MEMORY = 1  # GiB; a quarter of the default, since the truncation may have to be deepened


class _HasRoom(Exception):
    def __init__(self, states: float) -> None:
        self.states = states


class _Measuring(ChainSolver):
    def count(self, states: int) -> NoReturn:
        raise _HasRoom(states)

    def _built(self, chain: Chain, stop: np.ndarray, region: Region, drains: bool) -> NoReturn:
        raise _HasRoom(math.exp(region.log_count()))


def states_to_solve(problem: Problem | ChainProblem) -> int:
    """Those of the first system, to two digits, or 0 for a closed form. Raises as `exact` would."""
    try:
        queues.solve(problem, _Measuring(_DIGITS, False, _MEMORY, silent))
    except _HasRoom as found:
        return round(float(f"{found.states:.2g}"))
    return 0
