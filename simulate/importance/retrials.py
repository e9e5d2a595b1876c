"""A main trial, and the retrials that restart from it under a time-dependent importance function.

The main trial runs until shortly before a given moment. A population of retrials then sets out from
its state. They move at the importance function's rates, and are resampled by likelihood ratio times
h. At the moment, each counts its rate of overflow, or that it is at the level. That is unbiased for
any h.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import zeros
from ...analytic.chain.directions import Directions
from ...analytic.chain.problem import ChainProblem
from ...analytic.compiled import allocating, bare_kernel, helper
from ...analytic.errors import NotApplicable
from ..engine.coverage import Coverage, Excursion, log_share_at_rarest, path_by_path
from ..engine.random import exponential, stream
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler, folded, halted
from ..engine.seed import SET_UP_SEED
from ..engine.set_up import USUAL_ERROR, set_up_halt, wanted_error
from ..walks.mixing import mixing
from .chain_arrays import (
    ENDS,
    ChainArrays,
    arrays_of,
    high_groups,
    outcome,
    rate_of,
    with_sums,
    with_sums_of,
)
from .function import (
    NO_GROUP,
    ImportanceFunction,
    TiltedWalker,
    draw_move,
    locate,
    log_chance,
    make_move,
    new_tilted_walker,
    open_moves,
    step_cost,
)
from .mean_field import TINY
from .open_rows import list_open
from .population import Walks, keep, new_walks, resample, set_out, start_at, take
from .score import add_weighted, score_move, score_stay, set_drift
from .timed_function import TimedFunction, timed_function
from .trial_times import LOG_MOST_HEAD_START, Times, times_of
from .values import log_chances

_POPULATIONS = (16, 64)  # the least and the most
_STAGE = 2  # slices of time, between two looks at the weights
_AIM_TRIALS = 4  # for each aim, which set its share
_EVEN_SHARE = 0.2  # of the replications, that all aims divide evenly
_NO_LOSS = -1


class RetrialPlan(NamedTuple):
    """A main trial is at `first` at the time `begin`. See `TimedFunction` for the clocks."""

    first: np.ndarray
    begin: float
    is_first_passage: bool  # from time 0 on
    loss_groups: np.ndarray  # of each row
    groups: np.ndarray  # of each aim, as are the next three
    is_high: np.ndarray
    log_units: np.ndarray  # of its count
    shares: np.ndarray
    clocks: np.ndarray
    lefts: np.ndarray
    population: int
    spread: float = math.nan  # see `Trial.variance`


class RetrialSetting(NamedTuple):
    arrays: ChainArrays
    importance: ImportanceFunction
    plan: RetrialPlan


class Trial(NamedTuple):
    found: float
    steps: int
    variance: float  # of the logarithms of the retrials' weights, had they not been resampled


class Workspace(NamedTuple):
    """What a trial writes into."""

    walker: TiltedWalker
    walks: Walks
    survivors: Walks
    slopes: np.ndarray  # of the trial's count, in each direction


def retrial_setting(
    problem: ChainProblem, warm_up: float, directions: Directions | None = None
) -> tuple[RetrialSetting, Times, Coverage[Sampler]]:
    query = problem.query
    centre = mixing(problem).typical
    found = timed_function(problem, with_sums(problem), centre)
    times = times_of(problem, warm_up + float(found.lefts.max()))
    first = with_sums_of(centre if query.start is None else query.start, problem)
    groups = np.array([aim.group for aim in found.aims])
    log_unit = found.log_chances[groups != ENDS].max()
    plan = RetrialPlan(
        first=found.states(first[None])[0],
        begin=times.begin,
        is_first_passage=not query.long_run,
        loss_groups=_loss_groups(problem),
        groups=groups,
        is_high=np.array([aim.is_high for aim in found.aims]),
        log_units=np.where(groups == ENDS, found.log_chances, log_unit),
        shares=np.ones(1),
        clocks=found.clocks,
        lefts=found.lefts,
        population=_population(0.0) if query.has_horizon else max(_POPULATIONS),
    )
    arrays = arrays_of(found.chain, problem)
    if directions:
        arrays = arrays._replace(slopes=directions.of_rows(found.chain))
    setting = RetrialSetting(arrays, found.importance, plan)
    if query.start is not None and _log_head_start(setting) > LOG_MOST_HEAD_START:
        raise NotApplicable("the start is far nearer to overflow than a typical state")
    setting = setting._replace(plan=_tried_out(setting, times))
    log_shares = path_by_path(partial(_log_share, setting, found))
    return setting, times, Coverage(log_shares, log_guess=log_unit)


def sampler_of(
    problem: ChainProblem, work: Kernel, setting: RetrialSetting, coverage: Coverage[Sampler]
) -> Sampler:
    arrays, importance, plan = setting
    quality = {"routes": len(plan.shares), "slices": len(plan.lefts) - 1}
    return Sampler(
        replace(work, columns=work.columns * (1 + arrays.slopes.shape[1])),
        log_factor=float(plan.log_units[0]),
        coverage=coverage,
        fewest=2 * FEWEST_LONG,
        step_cost=step_cost(arrays, importance),
        details={"guide": quality | {"spread": round(plan.spread, 3)}, "form": "steered"},
    )


def _log_share(setting: RetrialSetting, found: TimedFunction, path: Excursion) -> float:
    """At each time before the moment, h has the mean 1, and so is the boost of its state.

    A walk may pass the earlier states at another pace, so none of them counts as suppressed. The
    last one does if h is low there, as where a large batch overflows from a short queue.
    """
    arrays, importance, plan = setting
    states = found.states(path.states)
    shares = []
    for aim, share in enumerate(plan.shares):
        lefts = plan.lefts[plan.clocks[aim] : plan.clocks[aim + 1]]
        slices = np.searchsorted(lefts, path.times_left)
        states[:, -1] = np.where(slices < len(lefts), plan.clocks[aim] + slices, 0)
        logs = log_chances(arrays, importance, states)
        logs[:-1] = np.maximum(logs[:-1], 0)
        shares.append(log_share_at_rarest(path, logs) + math.log(share))
    return max(shares)


def _loss_groups(problem: ChainProblem) -> np.ndarray:
    """For each row with a count, the group of that count's variable."""
    groups = np.full(len(problem.chain.rows), _NO_LOSS)
    for number, row in enumerate(problem.chain.rows):
        for _, variable in row.counts:
            groups[number] = 0 if variable is None else problem.query.groups[:, variable].argmax()
    return groups


def _log_head_start(setting: RetrialSetting) -> float:
    """Overflows straight from such a start would come at too few moments to be met."""
    arrays, importance, plan = setting
    clocks = np.arange(int(plan.clocks[(plan.groups != ENDS).sum()]))
    states = np.column_stack([np.tile(plan.first[:-1], (len(clocks), 1)), clocks])
    logs = log_chances(arrays, importance, states)
    return float(logs.max() - logs[0])


def _tried_out(setting: RetrialSetting, times: Times) -> RetrialPlan:
    """A few trials set the share of each aim, since the mean field says little of bursts."""
    plan = setting.plan
    found = np.full((plan.groups != ENDS).sum(), TINY)
    variances = np.zeros(len(found))
    rng = stream(SET_UP_SEED)
    workspace = new_workspace(setting)
    for aim in range(len(found)):
        is_at_start = plan.is_first_passage and plan.is_high[aim]
        moment, span = (0.0, 1.0) if is_at_start else (times.end, times.end)
        for _ in range(_AIM_TRIALS):
            one = trial(rng, set_up_halt(), setting, aim, moment, workspace)
            found[aim] += span * one.found
            variances[aim] += one.variance / _AIM_TRIALS
    shares = (1 - _EVEN_SHARE) * found / found.sum() + _EVEN_SHARE / len(found)
    variance = float(shares @ variances)
    return plan._replace(
        shares=shares,
        population=max(plan.population, _population(variance)),
        spread=math.sqrt(variance),
    )


def _population(variance: float) -> int:
    """Large enough for resampling to mend this variance; and no larger than the error wanted needs.

    A retrial has a relative variance of a few, and a run has some hundred populations in any case.
    """
    least, most = _POPULATIONS
    return int(np.clip(most * max(variance, (2 * USUAL_ERROR / wanted_error()) ** 2), least, most))


@allocating
def new_workspace(setting: RetrialSetting) -> Workspace:
    arrays, size = setting.arrays, setting.plan.population
    walker = new_tilted_walker(arrays, setting.importance)
    slopes = zeros(len(walker.score))
    return Workspace(walker, new_walks(size, walker), new_walks(size, walker), slopes)


@helper
def advance(
    rng: np.ndarray, setting: RetrialSetting, walker: TiltedWalker, time: float, until: float
) -> tuple[float, int]:
    """The logarithm of the likelihood ratio, and the steps.

    On a first passage, a walk fails if it overflows on the way, or ends its busy period.
    """
    arrays, importance, plan = setting
    locate(importance, walker)
    log_ratio = 0.0
    ratio = 1.0
    steps = 0
    while True:
        set_drift(arrays, walker)
        moves = open_moves(arrays, importance, walker, NO_GROUP)
        stay = exponential(rng) / moves.tilted_rate
        log_ratio += (moves.tilted_rate - moves.true_rate) * min(stay, until - time)
        score_stay(walker, min(stay, until - time))
        time = min(time + stay, until)
        steps += 1
        is_watched = plan.is_first_passage and time > 0
        if is_watched and high_groups(arrays, walker.state):
            return -math.inf, steps
        if time == until:
            return log_ratio + math.log(ratio), steps
        chosen = draw_move(walker, moves, rng)
        row = walker.rows[chosen]
        is_loss = plan.loss_groups[row] != _NO_LOSS
        if is_watched and (is_loss or outcome(arrays, row, walker.state) == ENDS):
            return -math.inf, steps
        log_ratio, ratio = folded(log_ratio, ratio / walker.ratios[chosen])
        score_move(arrays, walker, row)
        make_move(arrays, importance, walker, chosen)


@helper
def _count(
    arrays: ChainArrays,
    plan: RetrialPlan,
    aim: int,
    walker: TiltedWalker,
    weight: float,
    slopes: np.ndarray,
) -> float:
    """The weighted rate at which the aim's group overflows here, or its part in being high."""
    state = walker.state
    group = plan.groups[aim]
    count = 0.0
    if not plan.is_high[aim]:
        for k in range(list_open(arrays.open_rows, state, walker.rows)):
            row = walker.rows[k]
            own = weight * rate_of(arrays, row, state)
            if own and (plan.loss_groups[row] == group or outcome(arrays, row, state) == group):
                own *= 1 if plan.is_first_passage else float(arrays.counts[row])
                add_weighted(arrays.slopes[row], own, slopes)
                count += own
    elif state[arrays.first_sum + group] >= arrays.level:
        count = weight / high_groups(arrays, state)
    add_weighted(walker.score, count, slopes)
    return count


@bare_kernel  # a helper that set-up calls too
def trial(
    rng: np.ndarray,
    halt: np.ndarray,
    setting: RetrialSetting,
    aim: int,
    moment: float,
    workspace: Workspace,
) -> Trial:
    """The retrials' weighted count at the moment. Its derivatives are left in the room."""
    arrays, importance, plan = setting
    walker, walks, survivors, slopes = workspace
    slopes[:] = 0.0
    last = plan.clocks[aim]
    earliest = plan.clocks[aim + 1] - 1
    restart = max(moment - float(plan.lefts[earliest]), plan.begin)
    start_at(plan.first, walker)
    log_ratio, steps = advance(rng, setting, walker, plan.begin, restart)
    set_out(walks, walker, restart)
    alive = len(walks.times) if log_ratio > -math.inf else 0
    count = 0.0
    variance = 0.0
    for clock in range(earliest, last - 1, -_STAGE):
        kept = 0
        for i in range(0 if halted(halt) else alive):
            take(walks, i, walker)
            time = walks.times[i]
            log_ratio = walks.log_ratios[i]
            for now in range(clock, max(clock - _STAGE, last - 1), -1):
                until = moment - (plan.lefts[now - 1] if now > last else 0.0)
                walker.state[-1] = now
                if until > time and log_ratio > -math.inf:
                    gain, taken = advance(rng, setting, walker, time, until)
                    log_ratio += gain
                    steps += taken
                    time = until
            if walker.state[-1] == last:
                weight = math.exp(log_ratio - plan.log_units[aim])
                count += _count(arrays, plan, aim, walker, weight, slopes)
            elif log_ratio > -math.inf:
                locate(importance, walker)
                keep(survivors, kept, walker, time, log_ratio, log_chance(walker))
                kept += 1
        alive = kept
        variance += resample(rng, survivors, alive, walks)
    return Trial(count, steps, variance)
