"""`exact`: the probability without simulation."""

import dataclasses
from typing import Any

from ..clock import Progress, imported, silent, stopwatch
from ..errors import InputError
from ..models.fields import choice
from ..models.numbers import positive, whole
from ..process.either_problem import problem_of
from ..process.fluid_problem import FluidProblem
from ..result import Result
from . import queues
from .chain_solver import ChainSolver
from .symbolic import rational_function

MAX_DIGITS = 1000


def exact(
    network: Any,
    event: Any,
    digits: int = 15,
    prove: bool = False,
    *,
    symbolic: bool = False,
    max_memory: float = 4,
    solver: str = "auto",
    progress: Progress = silent,
) -> Result:
    """The overflow probability, as an mpmath number with `digits` right digits.

    With `prove`, the result's interval provably holds the true value. With `symbolic`, or with
    symbols that have no value, the probability of a small system is a SymPy rational function.
    A system that needs more than `max_memory` GiB raises `TooLarge` before it is built. `solver`
    forces the "band" or the "full" system.
    """
    digits = whole(digits, "digits", 1)
    if digits > MAX_DIGITS:
        raise InputError(
            field="digits",
            cause=f"{digits} passes the limit.",
            fix=f"Ask for at most {MAX_DIGITS}.",
        )
    solver = choice(solver, "solver", ["auto", "band", "full"])
    max_memory = positive(max_memory, "max_memory")
    with stopwatch() as seconds:
        problem = problem_of(network, event)
        if isinstance(problem, FluidProblem):
            if prove or symbolic:
                raise InputError(
                    field="prove" if prove else "symbolic",
                    cause="it is for queues only.",
                    fix="Leave it out.",
                )
            result = imported(".inversion", __package__).solve(problem, digits, progress)
        elif symbolic or network.symbols - network.parameters.values.keys():
            result = Result(
                "exact", rational_function(problem), **problem.rarity, guarantee="proved"
            )
        else:
            result = queues.solve(problem, ChainSolver(digits, prove, max_memory, progress), solver)
        return dataclasses.replace(result, seconds=seconds())
