import math
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import distributed
import numpy as np
import pytest
from scipy import stats
from support import agrees, case, close

import rarenet as rn
from rarenet.simulate.engine import random
from rarenet.simulate.engine.quantiles import student_95
from rarenet.simulate.engine.sampler import Kernel, Sampler
from rarenet.simulate.engine.summary import Summary
from rarenet.simulate.engine.tally import Tally, tally_block

HALT = np.zeros(1, np.int64)


def test_the_generator_is_xoshiro256_plus_plus():
    def rotated(x, k):
        return (x << k | x >> 64 - k) % 2**64

    rng = random.stream(7)
    a, b, c, d = rng.tolist()
    for _ in range(100):
        assert random.bits(rng) == (rotated((a + d) % 2**64, 23) + a) % 2**64
        shifted, c, d = (b << 17) % 2**64, c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ shifted, rotated(d, 45)


def test_exponentials_have_their_law_far_into_the_tail():
    draws = np.empty(4_000_000)
    random.exponentials(random.stream(1), 1.0, draws)
    edges = np.append(np.linspace(0, 11, 221), np.inf)
    expected = -np.diff(np.exp(-edges)) * len(draws)
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-4
    rng = random.stream(1)
    assert [random.exponential(rng) for _ in range(1000)] == draws[:1000].tolist()


@pytest.mark.parametrize("parameter", [0.3, 4.0, 29.0, 31.0, 5000.0])
def test_gamma_and_poisson_draws(parameter):
    rng, count = random.stream(1), 40_000
    draws = [random.gamma(rng, parameter) for _ in range(count)]
    assert stats.kstest(draws, stats.gamma(parameter).cdf).pvalue > 1e-4
    counts = np.array([random.poisson(rng, parameter) for _ in range(count)])
    law = stats.poisson(parameter)
    spread = law.cdf(counts) - law.pmf(counts) * np.random.default_rng(1).random(count)
    assert stats.kstest(spread, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("degrees", [1, 30, 499, 500, 999, 10**5, 10**18])
def test_the_width_of_an_interval_is_that_of_students_law(degrees):
    assert student_95(degrees) == pytest.approx(stats.t(degrees).ppf(0.975), rel=1e-13, abs=0)


def tally_of(logs):
    def fill(rng, halt, out):
        out[:, 0] = logs
        return 0

    return tally_block(Kernel(fill, {}, logs=True), len(logs), 0, (), HALT)


def summary_of(*blocks):
    return Summary(Sampler(Kernel(print, {})), sum(map(tally_of, blocks), Tally.empty(1)))


def test_sums_carry_their_own_exponent():
    weights = np.random.default_rng(1).exponential(size=3000)
    summary = summary_of(*np.split(np.sort(np.log(weights)) - 5000, 3))
    assert summary.log_value == pytest.approx(math.log(weights.mean()) - 5000, abs=1e-10)
    assert close(summary.relative_error, stats.sem(weights) / weights.mean(), 1e-3)
    assert summary.doubt is None


def test_a_few_heavy_weights_are_reported():
    assert "carry the estimate" in summary_of(np.random.default_rng(1).normal(0, 4, 5000)).doubt


def test_a_weight_that_is_no_number_is_not_dropped():
    with pytest.raises(FloatingPointError):
        tally_of(np.array([0, np.nan]))


def test_a_weighted_method_without_hits_gives_no_estimate():
    result = summary_of(np.full(50, -np.inf)).result("reversal")
    assert result.probability is None and result.interval is None


def test_seeds():
    model = rn.load("feedback")
    fresh = rn.estimate(*model)
    assert rn.estimate(*model, seed=fresh.seed) == fresh == pickle.loads(pickle.dumps(fresh))
    assert rn.estimate(*model, seed=0) == rn.estimate(*model, seed=0) != rn.estimate(*model, seed=1)


@pytest.mark.parametrize("name", ["heavy", "thesis-gamma0-123-buffer9", "modulated-2"])
def test_any_executor_gives_the_same_digits(name):
    model = rn.load(name)
    with ThreadPoolExecutor(3) as executor:
        assert rn.estimate(*model, seed=5, executor=executor) == rn.estimate(
            *model, seed=5, workers=1
        )


@pytest.fixture
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        yield client


def test_a_dask_cluster_gives_the_same_digits_though_a_worker_dies(client):
    model, settings = rn.load("heavy"), {"replications": 400_000, "seed": 3}
    alone = rn.estimate(*model, workers=1, **settings)
    assert rn.estimate(*model, workers=2, **settings) == alone
    assert rn.estimate(*model, cluster=client.scheduler.address, **settings) == alone
    executor = client.get_executor(pure=False)
    with killing(client, 1) as progress:
        assert rn.estimate(*model, executor=executor, progress=progress, **settings) == alone
    # Each kernel is sent once. It must reach the workers that take the place of those that had it.
    for name, method, event, replications, deaths in (
        ("bursty-tandem", "guided", {"level": 20}, 20_000, 2),
        ("breakdowns", "restart", {"level": 10, "long_run": True}, 3000, 1),
    ):
        run = partial(
            rn.estimate, *rn.load(name, **event), method, replications=replications, seed=3
        )
        alone = run(workers=1)
        assert run(workers=2) == alone
        with killing(client, deaths) as progress:
            assert run(executor=client, progress=progress) == alone


@contextmanager
def killing(client, deaths):
    """A progress callback that kills so many workers amid a run."""
    client.wait_for_workers(2)
    victims = list(client.run(os.getpid).values())[:deaths]

    def kill(task, share):
        while share and share > 0.3 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    yield kill
    assert not victims


def test_a_local_cluster_from_the_command_line():
    command = [sys.executable, "-m", "rarenet", "estimate", "single-node", "--seed=1", "--csv"]
    rows = [
        subprocess.check_output(command + more, text=True) for more in ([], ["--cluster=local"])
    ]
    assert len({tuple(text.splitlines()[1].split(",")[:5]) for text in rows}) == 1


def test_running_out_of_time_gives_the_estimate_so_far(clock):
    network, event, truth = case("feedback", 100)
    result, again = (
        rn.estimate(network, event, rel_error=1e-7, max_seconds=0.2, seed=1) for _ in range(2)
    )
    assert 0.2 < result.seconds < 0.3 and result.replications == again.replications
    assert not result.complete and "ran out of time" in result.warnings[0]
    assert agrees(result, truth, slack=2e-3)


def test_ctrl_c_gives_the_estimate_so_far():
    def interrupt(task, share):
        if task == "simulating" and share > 0.01:
            signal.raise_signal(signal.SIGINT)

    network, event, truth = case("feedback", 100)
    result = rn.estimate(network, event, rel_error=2e-4, seed=1, progress=interrupt)
    assert not result.complete and "interrupted" in result.warnings[0]
    assert agrees(result, truth, slack=2e-3)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("feedback", "auto"),
        ("heavy", "auto"),
        ("two-bottlenecks", "blanchet"),
    ],
)
def test_intervals_cover_95_percent(name, method):
    network, event, truth = case(name)
    results = (
        rn.estimate(network, event, method, rel_error=0.06, seed=seed) for seed in range(400)
    )
    covered = sum(result.interval[0] <= truth <= result.interval[1] for result in results)
    assert stats.binomtest(covered, 400, 0.95).pvalue > 1e-3


@pytest.mark.parametrize(
    "settings",
    [
        {"rel_error": 0},
        {"rel_error": 5},
        {"rel_error": 0.1, "replications": 9},
        {"seed": -1},
        {"workers": 0},
        {"method": "reverse"},
        {"factor": 2},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(rn.InputError, match=f"^{next(iter(settings))}: "):
        rn.estimate(*rn.load("feedback"), **settings)
