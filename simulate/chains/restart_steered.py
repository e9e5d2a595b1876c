"""The form `steered` of `restart`: importance sampling towards an overflow at a random moment."""

import numpy as np

from ...analytic.chain.directions import Directions
from ...analytic.chain.problem import ChainProblem
from ...analytic.compiled import kernel
from ..engine.random import draw_index, uniform
from ..engine.sampler import Kernel, Sampler, halted
from ..importance.retrials import RetrialSetting, new_workspace, retrial_setting, sampler_of, trial
from ..importance.score import add_count
from ..importance.trial_times import EARLY, LATE, Times, for_the_question
from ..windows.first_look import longest_excursion


def prepare(problem: ChainProblem, warm_up: float, directions: Directions | None = None) -> Sampler:
    warm_up = max(warm_up, longest_excursion(problem))
    setting, times, coverage = retrial_setting(problem, warm_up, directions)
    work = Kernel(_trials, {"setting": setting, "times": times}, columns=2)
    return for_the_question(sampler_of(problem, work, setting, coverage), problem, times)


@kernel
def _trials(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, setting: RetrialSetting, times: Times
) -> int:
    """The count at one moment stands for all of the watched time. Being high counts at time 0."""
    plan = setting.plan
    workspace = new_workspace(setting)
    steps = 0
    for k in range(len(out)):
        if halted(halt):
            break
        aim = draw_index(plan.shares, rng)
        is_at_start = plan.is_first_passage and plan.is_high[aim]
        moment = uniform(rng) * times.end if plan.is_first_passage and not is_at_start else 0.0
        count, taken, _ = trial(rng, halt, setting, aim, moment, workspace)
        column = EARLY if moment < times.turn else LATE
        span = 1 if is_at_start else times.end
        add_count(out[k], column, count, workspace.slopes, span / plan.shares[aim])
        steps += taken
    return steps
