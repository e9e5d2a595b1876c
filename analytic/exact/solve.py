"""`exact`: the probability without simulation."""

import dataclasses
import math
from functools import partial
from typing import overload

import mpmath
import sympy

from ..aliases import Entries
from ..chain.faults import naming_faults
from ..chain.problem import pruned, reduced
from ..clock import Progress, imported, silent, stopwatch
from ..deadline import deadline, in_time
from ..errors import InputError
from ..models.fields import choice
from ..models.fluid import FluidNetwork
from ..models.kinds import Event, Network
from ..models.numbers import positive, whole
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from ..problems.either_problem import problem_of, variations
from ..problems.fluid_problem import FluidProblem
from ..problems.general_problem import GeneralProblem
from ..problems.latency import LatencyProblem, is_latency
from ..problems.problem import Problem
from ..reduction.rising_fits import probability_by_fits, rests_on_fits
from ..result import Result
from . import queues
from .chains.symbolic import rational_function
from .linear.solver import ChainSolver

MAX_DIGITS = 1000
_FIT_DIGITS = 7


@overload
def exact(  # pyright: ignore[reportOverlappingOverload]
    network: Network,
    event: Event,
    digits: int = 15,
    prove: bool = False,
    *,
    symbolic: bool = False,
    max_memory: float = 4,
    max_seconds: float | None = None,
    solver: str = "auto",
    progress: Progress = silent,
) -> Result: ...


@overload
def exact(
    network: Network,
    event: Event,
    digits: int = 15,
    prove: bool = False,
    *,
    levels: Entries | None = None,
    scales: Entries | None = None,
    symbolic: bool = False,
    max_memory: float = 4,
    max_seconds: float | None = None,
    solver: str = "auto",
    progress: Progress = silent,
) -> tuple[Result, ...]: ...


def exact(
    network: Network,
    event: Event,
    digits: int = 15,
    prove: bool = False,
    *,
    levels: Entries | None = None,
    scales: Entries | None = None,
    symbolic: bool = False,
    max_memory: float = 4,
    max_seconds: float | None = None,
    solver: str = "auto",
    progress: Progress = silent,
) -> Result | tuple[Result, ...]:
    """How likely is the overflow? The value without simulation, to any number of digits.

    For queues and chains it solves the first-passage or balance equations, or steps through the
    time `within`. For one node of a fluid network it inverts the transform of the content; `within`
    a time, that of the first passage, which needs exponential jobs. With a law of service that is
    not made of phases, the value is "approximate", and has an interval in place of its digits.

    Parameters
    ----------
    network, event
        A model of any kind.
    digits
        The number of right digits.
    prove
        For queues and chains: also give an interval that provably holds the true value.
    levels, scales
        Values at which to solve, in place of the event's own.
    symbolic
        For a small system: a SymPy rational function of the parameters. Symbols that have no value
        imply it.
    max_memory
        In GiB. A system that needs more raises `TooLarge` before it is built.
    max_seconds
        After this long it raises `TooLarge`. Compilation is not counted.
    solver
        For queues and chains: "band" or "full" forces one of the two fast solvers. "mpmath" is slow
        and plain, and checks them on a system of up to 20,000 states.
    progress
        Called with what is being done, and the share of it that is finished.

    Returns
    -------
    A `Result`, whose `probability` is an mpmath number. With `levels` or `scales`, a tuple that has
    one for each.

    Examples
    --------
    >>> rn.exact(*rn.load("feedback", level=100), digits=10).text()
    '3.045743145e-55'
    >>> [result.text() for result in rn.exact(*rn.load("feedback"), 3, levels=[20, 100])]
    ['9.60e-11', '3.05e-55']
    """
    digits = digits_given(digits)
    solver = choice(solver, "solver", queues.SOLVERS)
    max_memory = positive(max_memory, "max_memory")
    is_single = levels is None and scales is None
    events = [event] if is_single else variations(network, event, levels, scales)
    solves = [
        partial(_solve, network, one, digits, prove, symbolic, max_memory, solver) for one in events
    ]
    with deadline(math.inf if max_seconds is None else positive(max_seconds, "max_seconds")):
        results = tuple(in_time("solving", solve, progress) for solve in solves)
    return results[0] if is_single else results


def digits_given(digits: int) -> int:
    digits = whole(digits, "digits", 1)
    if digits > MAX_DIGITS:
        raise InputError(
            field="digits",
            cause=f"{digits} passes the limit.",
            fix=f"Ask for at most {MAX_DIGITS}.",
        )
    return digits


def _solve(
    network: Network,
    event: Event,
    digits: int,
    prove: bool,
    symbolic: bool,
    max_memory: float,
    solver: str,
    progress: Progress,
) -> Result:
    is_symbolic = symbolic or bool(network.symbols - network.parameters.values.keys())
    if rests_on_fits(network, event):
        if prove or is_symbolic:
            cause = "a law that is not made of phases has only an approximate value."
            raise InputError(field="prove" if prove else "symbolic", cause=cause, fix="Omit it.")
        assert isinstance(network, QueueingNetwork) and isinstance(event, Overflow)
        given = (event, _FIT_DIGITS, False, False, max_memory, solver, progress)
        return probability_by_fits(network, event, lambda x: _solve(x, *given), first_order=2)
    with stopwatch() as seconds:
        if is_latency(event):
            if is_symbolic:
                raise _needs_numbers()
            solve = imported(".networks.latency", __package__).solve
            chain_solver = ChainSolver(digits, prove, max_memory, progress)
            result = solve(LatencyProblem.of(network, event), chain_solver, solver)
            return dataclasses.replace(result, seconds=seconds())
        problem = problem_of(network, event)
        if solver == "mpmath":  # the others are passed over where there is no choice
            require_choice_of_solver(network, is_symbolic)
        if isinstance(problem, FluidProblem):
            if prove or symbolic:
                raise InputError(
                    field="prove" if prove else "symbolic",
                    cause="it is for queues and chains.",
                    fix="Leave it out.",
                )
            module = ".fluid.first_passage" if problem.is_within else ".fluid.inversion"
            result = imported(module, __package__).solve(problem, digits, progress)
        elif isinstance(problem, GeneralProblem) and problem.value_at_start is not None:
            result = decided_at_start(problem, digits)
        elif is_symbolic:
            if problem.event.has_horizon:
                raise _needs_numbers()
            result = Result(
                "exact",
                _formula(problem),
                **problem.rarity,
                guarantee="proved",
            )
        else:
            result = queues.solve(problem, ChainSolver(digits, prove, max_memory, progress), solver)
        return dataclasses.replace(result, **problem.rarity, seconds=seconds())


def _needs_numbers() -> InputError:
    return InputError(
        field="symbolic",
        cause="it is for a busy period, and on a horizon every symbol needs a value.",
        fix="`rarenet derive` has the formulas that are known.",
    )


def decided_at_start(problem: GeneralProblem, digits: int = 15) -> Result:
    """The answer of a question that its start decides, as it may in PRISM."""
    value = mpmath.mpf(problem.value_at_start)
    return Result("exact", value, **problem.rarity, guarantee="proved", digits=digits)


def _formula(problem: Problem | GeneralProblem) -> sympy.Expr:
    if isinstance(problem, Problem):
        return rational_function(*problem.symbolic_chain)
    chain, query = reduced(*pruned(*problem.symbolic_chain))
    with naming_faults(chain):
        return rational_function(chain, query)


def require_choice_of_solver(network: Network, is_symbolic: bool) -> None:
    if is_symbolic or isinstance(network, FluidNetwork):
        raise InputError(
            field="solver",
            cause="there is a choice only for queues whose rates are numbers.",
            fix="Leave it out.",
        )
