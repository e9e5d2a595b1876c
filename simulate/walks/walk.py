"""The walk that methods call. It is the tuned one where a table allows that, and else the general.

A kernel is written once, against `walk` and `step`. Numba compiles it for the kind of table that
it is given, so a run compiles only the walk that it uses.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numba import types
from numba.extending import overload

from ...analytic.allocation import empty
from ...analytic.chain.chain import UNBOUNDED, Chain
from ...analytic.chain.job_moves import job_moves
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.row_arrays import highest, weighted_sum
from ...analytic.compiled import allocating, helper, hot
from ...analytic.errors import NotApplicable
from ...analytic.kernel_parts import OVERLOADED
from ..engine.sampler import halted
from . import general, uniformised
from .general import GeneralTable, general_table
from .timed import STEP_COST
from .uniformised import UniformisedTable, uniformised_table
from .walker import FOREVER, NO_LOW, STUCK, End, Walker, Watch, is_at

WalkTable = UniformisedTable | GeneralTable
Function = TypeVar("Function", bound=Callable[..., object])

_LOG_LONGEST_WALK = math.log(1e10)  # half a minute, where a run needs hundreds of walks


def walk_table(chain: Chain) -> WalkTable:
    """Uniformisation gives each server a clock of its own, so it needs finitely many."""
    plain = job_moves(chain)
    has_arrivals = plain and any(move.source == len(chain.variables) for move in plain.moves)
    if plain and has_arrivals and max(plain.servers) < UNBOUNDED:
        return uniformised_table(plain)
    return general_table(chain)


def tuned_table(chain: Chain) -> UniformisedTable:
    """For a paper's own kernel, which knows only jobs that move from station to station."""
    tuned = walk_table(chain)
    if not isinstance(tuned, UniformisedTable):
        raise NotApplicable("it needs a plain Jackson network")
    return tuned


def step_cost(table: WalkTable) -> float:
    return 1 if isinstance(table, UniformisedTable) else STEP_COST


def require_short_runs(problem: ChainProblem, table: WalkTable, walks: int = 1) -> None:
    """Refuse a replication of this many walks, if they would take too long to stop or overflow."""
    hints = problem.hints
    idling = table.rate / hints.step_rate if isinstance(table, UniformisedTable) else 1
    require_few_steps(hints.log_run_length + math.log(idling), math.log(walks))


def require_few_steps(log_steps: float, log_walks: float) -> None:
    if log_steps == math.inf:
        raise NotApplicable(
            "a regime may last for ever, and a busy period may then never begin or end"
        )
    if log_steps + log_walks > _LOG_LONGEST_WALK:
        raise NotApplicable(
            "it must follow the network until it empties, which takes about "
            f"1e{log_steps / math.log(10):.0f} steps"
        )


def _by_table(declared: Function) -> Function:
    """In a kernel, a call of `declared` is one of its namesake in `uniformised` or `general`."""

    @overload(declared, jit_options=OVERLOADED, strict=False)  # pyright: ignore[reportArgumentType]
    def choose(table: types.NamedTuple, *arguments: types.Type, **keywords: types.Type) -> object:
        home = uniformised if table.instance_class is UniformisedTable else general
        return getattr(home, declared.__name__)

    return declared


@_by_table
def walk(
    table: WalkTable, watch: Watch, walker: Walker, low: int, high: int, bottom: int, limit: int
) -> End:
    """Step while low < score < high and jobs > floor, at most `limit` times."""
    raise TypeError("only a kernel can walk")


@_by_table
def step(table: WalkTable, walker: Walker) -> int:
    """Take one step. Returns its row, for `make_move`; or IDLE, or STUCK."""
    raise TypeError("only a kernel can walk")


@_by_table
def make_move(table: WalkTable, row: int, state: np.ndarray) -> None:
    """Repeat a step that was taken from this state."""
    raise TypeError("only a kernel can walk")


@_by_table
def tree_size(table: WalkTable) -> int:
    """The room that a walker needs for the rates of the rows."""
    raise TypeError("only a kernel can walk")


@allocating
def new_walker(table: WalkTable, watch: Watch, rng: np.ndarray, halt: np.ndarray) -> Walker:
    """With a state that is yet to be set."""
    return Walker(
        state=empty(len(watch.stop), np.int64),
        rng=rng,
        halt=halt,
        totals=empty(len(watch.groups), np.int64),
        rates=empty(tree_size(table)),
    )


@hot
def walk_to(table: WalkTable, watch: Watch, walker: Walker, level: int) -> End:
    """Walk until the score reaches the level, or the busy period ends."""
    return walk(table, watch, walker, NO_LOW, level, 0, FOREVER)


@hot
def wait_for_job(table: WalkTable, watch: Watch, walker: Walker, level: int) -> int:
    """Step until the watched sum is above 0, or a group is at the level. Returns the steps."""
    steps = 0
    while weighted_sum(watch.stop, walker.state) == 0 and not halted(walker.halt):
        if highest(watch.groups, walker.state) >= level or step(table, walker) == STUCK:
            break
        steps += 1
    return steps


class Visits(NamedTuple):
    seen: int  # the steps that began at the goal
    jobs: int  # at the end
    steps: int


@helper
def visits(
    table: WalkTable, watch: Watch, walker: Walker, level: int, goal: np.ndarray, enough: int
) -> Visits:
    """Walk until overflow or emptiness, or until `enough` steps have begun at `goal`."""
    goal_jobs = weighted_sum(watch.stop, goal)
    seen = 0
    steps = 0
    while True:
        end = walk(table, watch, walker, NO_LOW, level, goal_jobs, FOREVER)
        steps += end.steps
        if end.score >= level or end.jobs == 0 or halted(walker.halt):
            return Visits(seen, end.jobs, steps)
        seen += is_at(walker.state, goal)
        if seen >= enough:
            return Visits(seen, end.jobs, steps)
        step(table, walker)
        steps += 1
