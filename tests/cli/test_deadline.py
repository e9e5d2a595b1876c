"""`--max-seconds` bounds the whole of a verb. The clock here moves only when a test moves it."""

import json
import threading
from importlib import import_module
from types import SimpleNamespace

import pytest
from support import tandem

import rarenet as rn
from rarenet.analytic.deadline import OutOfTime, deadline, in_time, seconds_left
from rarenet.analytic.exact import queues
from rarenet.analytic.exact.linear.solver import ChainSolver
from rarenet.simulate.engine.settings import running


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.perf_counter = lambda: clock.now
    monkeypatch.setattr("rarenet.analytic.clock.time", clock)
    return clock


@pytest.fixture
def stuck_solver(clock, monkeypatch):
    """The first chain uses up all the time that it has, and neither ends nor reports."""
    released = threading.Event()
    build = ChainSolver.space
    allowed = []

    def chain(*arguments):
        if not allowed:
            allowed.append(seconds_left())
            clock.now += min(allowed[0], 1000)
            released.wait(60)
        return build(*arguments)

    monkeypatch.setattr(ChainSolver, "space", chain)
    yield allowed
    released.set()


QUEUE = tandem(1, 2, buffer=[3]), rn.Overflow("loss", long_run=True)


@pytest.mark.parametrize("verb", ["steady --method exact", "sensitivity --method exact", "exact"])
def test_an_exact_solve_is_given_up(cli, stuck_solver, verb):
    rn.save("queue.toml", *QUEUE)
    status, text, error = cli(f"{verb} queue.toml --max-seconds 8")
    assert (status, text, stuck_solver) == (2, "", [8]) and "the time ran out" in error


def test_steady_simulates_after_half_the_time(stuck_solver):
    found = rn.steady(QUEUE[0], max_seconds=8, seed=1)
    low, high = found.stations[0].intervals["loss_probability"]
    assert (found.method, found.complete, stuck_solver) == ("simulation", True, [4])
    assert abs(found.stations[0].loss_probability - 1 / 15) < high - low < 0.01


def test_sensitivity_simulates_after_half_the_time(stuck_solver):
    """The loss is r**3 / (1 + r + r**2 + r**3), at the load r = 1/2."""
    found = rn.sensitivity(*QUEUE, max_seconds=8, rel_error=0.02, seed=1)
    assert stuck_solver == [4] and 0 < found.errors["1.arrival"] < 0.1
    assert abs(found.elasticities["1.arrival"] - (3 - 11 / 15)) < 4 * found.errors["1.arrival"]


@pytest.mark.parametrize(
    ("verb", "simulation"),
    [("steady", "steady_stations.by_simulation"), ("sensitivity", "sensitivity.simulate")],
)
def test_the_advice_is_more_time_if_only_the_solve_can_serve(
    cli, stuck_solver, monkeypatch, verb, simulation
):
    def refuse(*arguments):
        raise rn.NotApplicable(cause="no simulation applies.", fix="Raise --max-memory.")

    monkeypatch.setattr(f"rarenet.reports.studies.{simulation}", refuse)
    rn.save("queue.toml", *QUEUE)
    status, _, error = cli(f"{verb} queue.toml --max-seconds 8")
    assert status == 2 and error.endswith("and no simulation applies. Raise --max-seconds.\n")


def test_a_search_ends_at_the_deadline_with_what_it_knows(clock, monkeypatch):
    solve = queues.solve

    def slow(*arguments):
        clock.now += 6 if clock.now else 3
        return solve(*arguments)

    monkeypatch.setattr(queues, "solve", slow)
    with pytest.raises(rn.TooLarge, match=r"the search ended\. The nearest .* at level 30\."):
        rn.size(tandem(1, 2), 1e-9, max_seconds=8, seed=1)


def using_up_time(clock, compute, allowed):
    """The first call takes a second, and each later one all that a simulation would get."""

    def call(*arguments, **keywords):
        found = compute(*arguments, **keywords)
        with running(max_seconds=keywords["max_seconds"]) as engine:
            clock.now += engine.deadline if allowed else 1
            allowed.append(engine.deadline)
        return found

    return call


@pytest.mark.parametrize(
    ("verb", "module"),
    [
        ("estimate", "simulate.estimate"),
        ("check", "reports.studies.check"),
        ("steady", "reports.studies.steady"),
    ],
)
def test_the_points_of_a_sweep_share_the_time(cli, clock, monkeypatch, verb, module):
    import_module("rarenet.reports.studies.sweep")  # it must keep the true functions
    home = import_module(f"rarenet.{module}")
    allowed = []
    monkeypatch.setattr(home, verb, using_up_time(clock, getattr(home, verb), allowed))
    command = f"{verb} feedback --sweep p=0.1,0.2,0.3 --max-seconds 9 --seed 1 --json"
    status, text, _ = cli(command)
    assert (status, allowed, clock.now) == (0, [3, 4, 4], 9)
    assert {result["sweep"]["p"] for result in json.loads(text)["results"]} == {0.1, 0.2, 0.3}


def test_so_do_those_of_a_sweep_in_python(clock):
    allowed = []
    run = using_up_time(clock, rn.estimate, allowed)
    rn.sweep(*rn.load("feedback"), {"level": [5, 6, 7]}, run, max_seconds=9, seed=1)
    assert allowed == [3, 4, 4]


def test_work_that_is_left_behind_ends_at_its_next_report(clock):
    released, ended = threading.Event(), threading.Event()
    steps = []

    def work(progress):
        clock.now += 2
        try:
            released.wait(60)
            progress("working", None)
            steps.append("went on")
        finally:
            ended.set()

    with deadline(1), pytest.raises(OutOfTime):
        in_time("working", work, lambda task, share: None)
    released.set()
    assert ended.wait(60) and steps == []


def test_the_estimates_and_exact_values_of_a_check_share_the_time(clock, monkeypatch):
    allowed = []
    slow = using_up_time(clock, rn.estimate, allowed)
    monkeypatch.setattr("rarenet.reports.studies.check.estimate", slow)
    done = rn.check(*rn.load("feedback"), levels=[5, 6], max_seconds=12, seed=1)
    assert allowed == [3, 5.5]
    assert [result.method for result in done.results] == ["exact", "reversal"] * 2


def test_a_study_says_why_it_simulated():
    small = {"max_memory": 1e-9, "replications": 2000, "seed": 1}
    for found in (rn.steady(QUEUE[0], **small), rn.sensitivity(*QUEUE, **small)):
        assert "--max-memory" in found.to_dict()["reason"] and found.reason in found.remark
    assert rn.steady(QUEUE[0], method="simulation", **small).reason is None
    assert rn.steady(QUEUE[0]).reason is rn.sensitivity(*QUEUE).reason is None
