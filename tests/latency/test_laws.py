"""Laws that are not phases against the embedded chain of M/G/1/K, and the reading of logs."""

import json
import math

import embedded_chain
import numpy as np
import openpyxl
import pytest
from support import ROOT, agrees, close

import rarenet as rn

CASES = json.loads((ROOT / "tests/data/latencies.json").read_text("utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore:.*service times. Their mean")
LOSS = rn.Overflow("loss", long_run=True)
TIMES = np.random.default_rng(1).lognormal(0, 0.8, 400)
LAWS = {
    "constant": ("constant(value=1)", embedded_chain.constant()),
    "narrow": ("lognormal(mean=1, sd=0.4)", embedded_chain.lognormal(0.4)),
    "wide": ("lognormal(mean=1, sd=2)", embedded_chain.lognormal(2)),
    "gamma": ("gamma(shape=0.4, mean=1)", embedded_chain.gamma(0.4)),
    "log": (rn.Samples(TIMES / TIMES.mean()), embedded_chain.log_of(TIMES)),
}


def holds(result, truth):
    low, high = map(float, result.interval)
    return low <= truth <= high <= 1.5 * low and not result.warnings


@pytest.mark.parametrize(
    ("name", "law"),
    [("law-constant", embedded_chain.constant()), ("law-lognormal", embedded_chain.lognormal(1.5))],
)
def test_reference_values(name, law):
    (network, event), truth = rn.load(CASES[name]["model"]), float(CASES[name]["probability"])
    keys = CASES[name]["model"]["network"]
    assert close(embedded_chain.loss(law, keys["arrival"][0], keys["buffer"][0]), truth, 1e-6)
    result = rn.exact(network, event)
    assert holds(result, truth) and result.guarantee == "approximate"


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("load", "places"), [(0.4, 12), (0.85, 50), (1.3, 6)])
def test_other_loads_and_laws(name, load, places):
    result = rn.exact(rn.QueueingNetwork([load], [LAWS[name][0]], buffer=[places]), LOSS)
    assert holds(result, embedded_chain.loss(LAWS[name][1], load, places))


def test_an_estimates_interval_holds_the_error_of_the_fits():
    network = rn.QueueingNetwork([0.6], [LAWS["narrow"][0]], buffer=[15])
    result = rn.estimate(network, LOSS, rel_error=0.05, seed=1)
    assert holds(result, embedded_chain.loss(LAWS["narrow"][1], 0.6, 15))


STEPS = {
    "a few slow": [14] * 348 + [70] * 4,
    "a few quick": [2.03] * 254 + [0.22] * 4,
    "one slow in thousands": [1] * 3000 + [3],
    "nearly constant": np.linspace(0.98, 1.02, 50).tolist(),
}


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize(("load", "places"), [(0.3, 10), (0.8, 60)])
def test_a_log_of_few_values_is_held_by_its_interval(name, load, places):
    law = embedded_chain.log_of(STEPS[name])
    result = rn.exact(rn.QueueingNetwork([load], [rn.Samples(law[0])], buffer=[places]), LOSS)
    assert result.interval[0] <= embedded_chain.loss(law, load, places) <= result.interval[1]
    assert result.interval[1] < 1.5 * result.interval[0] or result.warnings


@pytest.mark.parametrize("service", [0.1, 1])
def test_a_job_that_leaves_at_the_very_latency_is_not_late(service):
    network = rn.QueueingNetwork([0.03 / service], [f"constant(value={service})"])
    assert agrees(rn.estimate(network, rn.Overflow(latency=service), rel_error=0.03, seed=1), 0.03)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_a_percentile_at_a_jump_is_in_its_interval(method):
    network = rn.QueueingNetwork([0.001], [rn.Samples([1] * 9 + [10])])
    found = rn.steady(network, method=method, percentiles=[50, 99], seed=1, rel_error=0.05)
    for name, truth in (("50", 1), ("99", 10)):
        low, high = found.percentiles[name].interval
        assert low <= truth <= high < 1.5 * low


def test_a_loss_station_needs_only_the_mean():
    network = rn.QueueingNetwork([2], [LAWS["wide"][0]], servers=[3], buffer=[3])
    result = rn.exact(network, LOSS)
    assert close(result.probability, 4 / 19, 1e-12) and result.guarantee != "approximate"


def late_in_md1(load, latency):
    """By Erlang's formula for the wait."""
    wait = latency - 1
    terms = (load * (k - wait) for k in range(math.floor(wait) + 1))
    waits_less = sum(x**k / math.factorial(k) * math.exp(-x) for k, x in enumerate(terms))
    return 1 - (1 - load) * waits_less


def test_the_latency_of_constant_service():
    result = rn.exact(rn.QueueingNetwork([0.5], ["constant(value=1)"]), rn.Overflow(latency=6.5))
    assert holds(result, late_in_md1(0.5, 6.5))


@pytest.mark.parametrize(("latency", "truth"), [(0.99, 1), (1.01, late_in_md1(0.3, 1.01))])
def test_near_a_jump_the_interval_is_wide(latency, truth):
    network = rn.QueueingNetwork([0.3], ["constant(value=1)"], buffer=[15])
    result = rn.exact(network, rn.Overflow(latency=latency))
    assert result.interval[0] <= truth <= result.interval[1] and result.warnings


def service_from(path, more="", unit="ms"):
    model = path.with_name("model.toml")
    model.write_text(
        f'[network]\ntime_unit = "{unit}"\narrival = [0.05]\nbuffer = [4]\n'
        f"service = ['samples(\"{path.name}\"{more})']\n[event]\nlevel = 'loss'\nlong_run = true\n"
    )
    return rn.load(model)[0]


def same_times(network, times):
    typed = rn.QueueingNetwork([0.05], [rn.Samples(times)], buffer=[4])
    return close(rn.exact(network, LOSS).probability, rn.exact(typed, LOSS).probability, 1e-9)


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("1.5\n2\n12\n", ""),
        ("time (s)\n0.0015\n0.002\n0.012\n", ""),
        ("\ufeffid;duration_ms\r\n7;1,5\r\n8;2\r\n9;12\r\n", ", column=duration_ms"),
        ("Queries of Monday\n\nid,Time (ms)\n1,1.5\n2,2\n3,12\nTotal,15.5\n", ", column=time"),
        ("id\ttime\na\t1.5 ms\nb\t2ms\nc\t0.012 s\n", ", column=2"),
        ("time\n3\n4\n24\n", ", scale=0.5"),
        ("duration_micros\n1500\n2000\n12000\n", ""),
        ("time（µs）\n1500\n2000\n12000\n", ", column=time"),
        ("us_elapsed\n1500\n2000\n12000\n", ""),
        ("id,t\n1,1.5\n2,2\n3,12\nSum,15.5\nAverage,5.2\nMax,12\n", ", column=t"),
    ],
)
def test_a_log_as_people_save_it(text, more, tmp_path):
    (tmp_path / "log.csv").write_bytes(text.encode())
    assert same_times(service_from(tmp_path / "log.csv", more), [1.5, 2, 12])


def test_a_log_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["query", "time (ms)"], ["a", 1.5], ["b", 2], ["c", 12]):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert same_times(service_from(tmp_path / "log.xlsx", ", column=time"), [1.5, 2, 12])


@pytest.mark.parametrize(
    ("text", "more", "said"),
    [
        ("time\n1\n-2\n3\n", "", "row 3"),
        ("time\n1\n2\ntimeout\n3\n", "", "row 4"),
        ("id,time\n1,1\n2,\n3,3\n", ", column=time", "row 3"),
        ("id,time\n1,1\n2,3\n", ", column=duration", "duration"),
        ("id,time\n1,1\n2,3\n", "", "column"),
        ("Monday\nid,time\n1,1\n2,3\n", "", "column"),
        ("t_ms\nn/a\n100\n300\n", "", "row 2"),
        ("id,t\n" + "1,2\n" * 20 + "Summe,40\n", ", column=t", "row 22.* the sum"),
        ("time\n0\n0\n", "", "above 0"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(text, more, said, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(rn.InputError, match=said):
        service_from(tmp_path / "log.csv", more)


def test_a_model_with_a_log_is_saved_elsewhere_and_opens_whole(tmp_path):
    (tmp_path / "log.csv").write_text("time\n1.5\n2\n12\n")
    (tmp_path / "other").mkdir()
    rn.save(tmp_path / "other/m.toml", service_from(tmp_path / "log.csv"), LOSS)
    opened = rn.load(tmp_path / "other/m.toml")[0]
    assert same_times(opened, [1.5, 2, 12]) and opened == service_from(tmp_path / "log.csv")


def test_the_figure_of_a_fit_has_the_data_and_the_fits():
    axes = rn.plot_fit(rn.QueueingNetwork([0.5], [LAWS["log"][0]]))
    assert len(axes.get_legend().get_texts()) == 4
