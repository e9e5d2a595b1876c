"""Insensitivity and Burke's theorem: used where they hold, and nowhere else."""

import warnings

import finite_queue
import pytest
from support import agrees, close, tandem

import rarenet as rn
from rarenet.analytic.problems.problem import Problem
from rarenet.analytic.reduction.poisson_flows import smaller

Queues = rn.QueueingNetwork
ERLANG = "erlang(shape=2, mean=1/2)"
LONG = "hyperexponential(shares=[0.9, 0.1], rates=[9, 1/4])"
LOSS = rn.Overflow("loss", long_run=True)
SECOND_LOSS = rn.Overflow("loss", [2], long_run=True)
WARD = Queues([20], ["erlang(shape=4, mean=5)"], servers=[140], buffer=[140])
FORK = [[0, 0.5, 0.3], [0.2, 0, 0.6], [0, 0, 0]]


def test_a_ward_with_phases_has_erlangs_loss():
    truth = finite_queue.loss(20, "1/5", 140, 140)
    assert close(rn.exact(WARD, LOSS).probability, truth, 1e-15)
    assert close(rn.steady(WARD).stations[0].loss_probability, truth, 1e-10)
    assert rn.size(WARD, LOSS, below=1e-3, vary="servers").value == 128
    assert agrees(rn.estimate(WARD, LOSS, rel_error=0.02, seed=1), float(truth))


def test_a_stall_behind_six_stations():
    stalling = "hyperexponential(shares=[0.9999, 0.0001], rates=[6, 0.05])"
    more = {"servers": [1] * 6 + [2, 1], "buffer": ["inf"] * 6 + [100, 45]}
    network = tandem(1, 3, 3.5, 4, 4.5, 5, 5.5, stalling, 3, **more)
    assert close(
        rn.exact(network, rn.Overflow(40, [8], long_run=True)).value, "3.969758913e-9", 1e-6
    )


HOLDS = {
    "feeders with feedback, whose other jobs count in the share": (
        Queues([1, 0.5, 0.2], [30, 40, ERLANG], FORK, buffer=["inf", "inf", 4]),
        LOSS,
    ),
    "infinitely many servers before a loss station": (
        tandem(0.4, ERLANG, LONG, servers=["inf", 3], buffer=["inf", 3]),
        LOSS,
    ),
    "their sum": (
        tandem(0.4, ERLANG, LONG, servers=["inf", 3], buffer=["inf", 3]),
        rn.Overflow(5, long_run=True),
    ),
    "by a time, from the long run": (
        tandem(0.4, ERLANG, LONG, servers=["inf", 2], buffer=["inf", 4]),
        rn.Overflow("loss", within=2, start="stationary"),
    ),
    "infinitely many servers in a loop": (
        Queues([0.2, 0], [ERLANG, 9], [[0, 1], [0.3, 0]], servers=["inf", 1]),
        rn.Overflow(3, [1], long_run=True),
    ),
}


@pytest.mark.parametrize("name", HOLDS)
def test_the_smaller_question_has_the_answer_of_the_whole_chain(name):
    small, whole = (rn.exact(*HOLDS[name], 7, solver=solver) for solver in ("auto", "full"))
    assert close(small.probability, whole.probability, 1e-7)
    assert 3 * small.details["states"] < whole.details["states"]


@pytest.mark.parametrize(
    ("network", "event"),
    [
        (Queues([1], [LONG], servers=[3], buffer=[4]), LOSS),
        (Queues([1], [LONG], servers=[3], buffer=[3]), rn.Overflow("loss", within=5)),
        (Queues([1], [LONG], servers=["inf"]), rn.Overflow(4, within=5, start="stationary")),
        (Queues([1], [LONG], servers=[3], buffer=[3], failure=[0.1], repair=[1]), LOSS),
        (tandem(1, LONG, 3, servers=[2, 1], buffer=[2, 9]), SECOND_LOSS),
        (tandem(1, 3, LONG, servers=[1, 2], buffer=[5, 2]), SECOND_LOSS),
        (tandem(1, ERLANG, 3, buffer=["inf", 4]), LOSS),
        (tandem(1, 3, 3, buffer=["inf", 4], when_full="block"), rn.Overflow(3, [2], long_run=True)),
        (tandem(1, 3, 3, buffer=["inf", 4], failure=[0.1, 0], repair=[1, 0]), LOSS),
        (tandem(1, 3, 3, buffer=["inf", 4]), rn.Overflow("loss", within=2)),
        (Queues([1, 0], [5, 5], [[0, 1], [0.3, 0]], buffer=["inf", 4]), LOSS),
        (tandem(1, 0.5, 3, buffer=["inf", 4]), LOSS),
        (Queues(None, [LONG], None, None, [3], [3], switching=[[-1, 1], [1, -1]],
                regime=[{"arrival": [1]}, {"arrival": [3]}]), LOSS),
    ],
)  # fmt: skip
def test_where_a_hypothesis_fails_nothing_is_changed(network, event):
    problem = Problem.of(network, event)
    assert smaller(problem) is problem


def test_an_unstable_feeder_is_still_refused():
    with pytest.raises(rn.NotApplicable, match="unstable"):
        rn.exact(tandem(1, 9, 0.5, 3, buffer=["inf", "inf", 4]), LOSS)


def test_a_fitted_law_warns_only_where_more_than_its_mean_matters():
    with warnings.catch_warnings(action="error"):
        ward = Queues([2], ["fitted(mean=1, scv=0.5)"], servers=[5], buffer=[5])
        assert close(rn.exact(ward, LOSS).value, finite_queue.loss(2, 1, 5, 5), 1e-15)
        rn.steady(ward)
    soon = rn.Overflow("loss", within=3)
    for verb in (rn.exact, rn.estimate, rn.sensitivity, rn.paths, rn.derive):
        with pytest.warns(UserWarning, match="two moments"):
            verb(ward, soon)
    for verb in (rn.derive, rn.check, rn.export):
        with pytest.warns(UserWarning, match="two moments"):
            verb(ward, rn.Overflow(condition="x1 >= 4", within=3))
