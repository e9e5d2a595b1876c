"""The formulas in `check`, and its count of comparisons."""

import json
from dataclasses import replace

import pytest
from support import close, tandem

import rarenet as rn

QUEUE = rn.QueueingNetwork([1], [2]), rn.Overflow(10)


def test_an_asymptote_that_is_far_off_is_no_failure(cli):
    status, printed, _ = cli("check feedback --level 3,1000 --seed 1 --json")
    done = json.loads(printed)
    low, high = done["formulas"]
    exact = [result for result in done["results"] if result["method"] == "exact"]
    assert (status, done["agree"], done["compared"], len(done["results"])) == (0, True, 4, 4)
    assert list(low) == ["level", "name", "probability", "ratio"]
    assert (low["level"], low["name"]) == (3, "overflow_asymptote")
    assert close(low["ratio"], 13 * (5 / 18) ** 3 / float(exact[0]["probability"]), 1e-9)
    assert low["ratio"] > 1.5 and high["probability"] == "6.478024483e-556"


def test_the_formula_stands_in_the_table():
    done = rn.check(*QUEUE, seed=1)
    assert ["10", "formula", "9.775171065e-4", "1.00000"] in map(str.split, repr(done).splitlines())
    assert "1/(2**N - 1)" in repr(done) and "made 3 comparisons" in done.verdict


@pytest.mark.parametrize("max_memory", [1, 1e-12])
def test_a_wrong_exact_formula_is_a_disagreement(monkeypatch, max_memory):
    """Against the exact value, and without one against the estimate."""
    assert rn.check(*QUEUE, seed=1, max_memory=max_memory).agree
    wrong = rn.derive(rn.QueueingNetwork([1], [2.1]), QUEUE[1])
    monkeypatch.setattr("rarenet.reports.check.derive", lambda *model, max_seconds: wrong)
    done = rn.check(*QUEUE, seed=1, max_memory=max_memory)
    assert not done.agree and done.verdict.startswith("DISAGREEMENT")


def test_without_an_exact_value_the_ratio_is_to_the_estimate():
    done = rn.check(*rn.load("feedback"), seed=1, max_memory=1e-12)
    (estimate,) = done.results
    assert close(done.formulas[0].ratio, 3.045743146e-55 / estimate.probability, 1e-9)
    assert done.compared == 1 and done.verdict.startswith("Nothing is confirmed")


def test_no_comparison_is_said_plainly():
    network, event = tandem(1, 2, 3), rn.Overflow(12, weights=[1, 2])
    done = rn.check(network, event, seed=1, max_memory=1e-12)
    assert done.to_dict()["compared"] == 0 and done.verdict.startswith("Nothing was compared")
    assert "periodic" in " ".join(done.notes)


def test_a_ratio_beyond_the_doubles_is_left_out_of_the_json():
    row = rn.check(*QUEUE, seed=1).formulas[0]
    assert row._replace(ratio=row.ratio * 10**400).to_dict()["ratio"] is None


def test_a_fluid_network_has_its_asymptote_at_each_scale():
    network, event = rn.load("single-node")
    done = rn.check(network, replace(event, scale=20), scales=[20, 400], seed=1, rel_error=0.05)
    low, high = done.to_dict()["formulas"]
    assert (low["name"], low["level"], high["scale"]) == ("bahadur_rao", None, 400)
    assert 1 < high["ratio"] < 1.03 < low["ratio"] and "exp(-0.0603289*n)" in repr(done)
