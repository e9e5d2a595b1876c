"""A run ends cleanly: at its time limit, on Ctrl-C, or when its workers or its output fail."""

import json
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager

import distributed
import pytest
from support import HARD, agrees, case

import rarenet as rn
from rarenet.simulate.engine import executors
from rarenet.simulate.fluid import twist_regimes

COMMAND = [sys.executable, "-m", "rarenet"]
HUNG_SECONDS = 600  # only a test that fails waits so long
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs signals and /dev/full")


@contextmanager
def local_cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **settings)
    with cluster, distributed.Client(cluster.scheduler_address, timeout=30) as client:
        yield cluster, client


def test_the_time_limit_covers_set_up(clock, monkeypatch):
    begun, released, ended = (threading.Event() for _ in range(3))

    def endless(problem):
        begun.set()
        released.wait(HUNG_SECONDS)
        ended.set()
        raise rn.NotApplicable("it was released")

    def tick(task, share):
        clock.now += begun.is_set() / 4

    monkeypatch.setattr(twist_regimes, "prepare", endless)
    model = rn.load(HARD["regimes-stiff"]["model"])
    try:
        result = rn.estimate(*model, max_seconds=1, seed=1, progress=tick)
        assert not ended.is_set()
    finally:
        released.set()
    assert result.details["stopped"] == "time" and result.seconds == 1.25


def interrupted(trigger, *arguments):
    """A command in a process of its own, which `trigger` makes interrupt itself."""
    code = f"""
import os, signal, sys, threading
def interrupt():
    os.kill(os.getpid(), signal.SIGINT)
{trigger}
from rarenet.cli.main import main
main()"""
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=HUNG_SECONDS)


@posix_only
def test_ctrl_c_during_set_up(tmp_path):
    rn.save(tmp_path / "model.toml", *rn.load(HARD["regimes-stiff"]["model"]))
    trigger = """
from rarenet.simulate.fluid import twist_regimes
prepare = twist_regimes.prepare
def interrupting(problem):
    interrupt()
    return prepare(problem)
twist_regimes.prepare = interrupting"""
    done = interrupted(trigger, "estimate", str(tmp_path / "model.toml"), "--json")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert json.loads(done.stdout)["results"][0]["details"]["stopped"] == "interrupt"


@posix_only
def test_ctrl_c_inside_an_import_that_would_swallow_it():
    trigger = """
class Careless:
    def find_spec(self, name, path, target=None):
        if name == "sympy":
            try:
                interrupt()
                threading.Event().wait(0.2)
            except BaseException:
                pass
sys.meta_path.insert(0, Careless())"""
    done = interrupted(trigger, "derive", "feedback")
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


@posix_only
def test_a_full_disk_gets_one_message():
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [*COMMAND, "examples"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr) == (2, "error: output: No space left on device.\n")


def test_a_dask_client_is_an_executor():
    model = rn.load("feedback")
    with local_cluster() as (_, client):
        assert rn.estimate(*model, seed=1, executor=client) == rn.estimate(*model, seed=1)


def test_a_scheduler_that_closes_leaves_the_estimate_so_far():
    network, event, truth = case("feedback", 100)
    with local_cluster() as (cluster, client):

        def close_it(task, share):
            if task == "simulating" and share > 0.01 and cluster.status.name == "running":
                cluster.close()

        settings = {"replications": 10**8, "seed": 1, "progress": close_it}
        result = rn.estimate(network, event, executor=client.get_executor(pure=False), **settings)
    assert not result.complete and "lost its workers" in result.warnings[0]
    assert agrees(result, truth)


def test_any_error_of_an_executor_that_has_worked_leaves_the_estimate_so_far():
    class Failing(Executor):
        def __init__(self, tasks):
            self.tasks = tasks

        def submit(self, function, *arguments):
            future = Future()
            self.tasks -= 1
            if self.tasks < 0:
                future.set_exception(ValueError("too many values to unpack"))
            else:
                future.set_result(function(*arguments))
            return future

    network, event, truth = case("feedback", 100)
    result = rn.estimate(network, event, replications=10**8, seed=1, executor=Failing(8))
    assert "lost its workers" in result.warnings[0] and agrees(result, truth)
    with pytest.raises(ValueError, match="unpack"):
        rn.estimate(network, event, seed=1, executor=Failing(0))


def test_a_cluster_may_have_more_threads_than_one_machine(monkeypatch):
    model = rn.load("feedback")
    with local_cluster() as (cluster, _):
        monkeypatch.setattr(distributed.Client, "nthreads", lambda client: {"all": 1100})
        result = rn.estimate(*model, seed=1, cluster=cluster.scheduler_address)
    assert executors.MAX_THREADS < 1100 and result == rn.estimate(*model, seed=1)


def test_a_process_pool_is_free_again_after_the_time_limit(monkeypatch):
    # One busy period of this queue takes some 10**9 steps.
    model = rn.JacksonNetwork([19], [1], servers=[60]), rn.Overflow(100)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            rn.estimate(*rn.load("feedback", level=3), "crude", replications=1, executor=pool)
            sent, submit = [], pool.submit
            monkeypatch.setattr(pool, "submit", lambda *x: sent.append(submit(*x)) or sent[-1])
            result = rn.estimate(*model, "crude", max_seconds=0.5, seed=1, executor=pool)
            assert result.details["stopped"] == "time"
            tallies = [task.result(HUNG_SECONDS) for task in sent if not task.cancelled()]
            assert None in tallies  # the worker cut its own block short
        finally:
            for worker in pool._processes.values():
                worker.kill()
