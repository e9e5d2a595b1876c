"""The method `tilt`: its values, its bound on every path, and its audit."""

import math

import numpy as np
import pytest
from random_strips import random_strip
from support import close

import rarenet as rn
from rarenet.analytic.problems.either_problem import problem_of
from rarenet.analytic.reduction.reduce import as_chain
from rarenet.simulate import methods

Queue = rn.QueueingNetwork
HARD = {
    "five servers": (Queue([3], [1], servers=[5]), {}),
    "finite feeder": (Queue([3, 0], [2, 4], [[0, 1], [0, 0]], buffer=[5, "inf"]), {"target": [2]}),
    "failures": (Queue([1], [4], failure=[0.1], repair=[1]), {}),
}


@pytest.mark.parametrize("seed", range(30))
def test_it_is_right_and_every_path_keeps_the_bound(seed):
    model, event = random_strip(seed)
    event = rn.Overflow(40, **event)
    formulas = rn.derive(model, event)
    if "likelihood_bound" not in formulas:
        with pytest.raises(rn.NotApplicable):
            methods.prepare("tilt", as_chain(problem_of(model, event)))
        return
    sampler = methods.prepare("tilt", as_chain(problem_of(model, event)))
    logs = sampler.kernel.draw(4000, seed)[0][:, 0]
    assert logs.max() <= sampler.log_ceiling + 1e-9
    assert sampler.log_ceiling <= math.log(formulas.evaluate("likelihood_bound")) + 1e-9
    ratios = np.exp(logs - float(math.log(rn.exact(model, event).probability)))
    error = math.sqrt(max(ratios.var(), sampler.least_variance) / len(ratios))
    assert abs(ratios.mean() - 1) < 4 * error + 1e-9 and error < 0.1


@pytest.mark.parametrize("name", HARD)
def test_the_audit_finds_the_bounded_variance_that_it_plans_with(name):
    network, event = HARD[name]
    event = rn.Overflow(80, **event)
    audit = rn.audit(network, event, measure="tilt", levels=[10, 20, 40, 80])
    planned = methods.prepare("tilt", problem_of(network, event)).least_variance
    assert audit.growth == "bounded"
    assert abs(audit.results[-1].relative_variance - planned) < 1e-4


def test_without_the_low_levels_the_variance_is_infinite():
    network = Queue([3], [1], servers=[5], measure=rn.Measure(importance="(5/3)**x1"))
    assert rn.audit(network, rn.Overflow(40), levels=[10, 20, 40]).growth == "infinite"


def test_auto_takes_it_far_beyond_doubles():
    network, event = HARD["failures"][0], rn.Overflow(5000)
    result = rn.estimate(network, event, rel_error=0.03, seed=1)
    assert result.method == "tilt" and not result.warnings
    assert close(result.probability, rn.exact(network, event).probability, 0.12)


@pytest.mark.parametrize(
    ("network", "event", "why"),
    [
        (Queue([1, 0], [3, 3], [[0, 1], [0, 0]]), rn.Overflow(9), "unbounded in 2 directions"),
        (Queue([3], [1], servers=[12]), rn.Overflow(9), "a level of 12 or more"),
        (Queue([3], [1]), rn.Overflow(9), "does not drift down"),
    ],
)
def test_it_says_why_it_does_not_apply(network, event, why):
    with pytest.raises(rn.NotApplicable, match=why):
        rn.estimate(network, event, "tilt")
