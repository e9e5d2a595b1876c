"""The new questions in files, flags and every verb."""

import json
import math
import re
from fractions import Fraction
from pathlib import Path

import dense
import pytest
import stormpy
from support import HORIZONS, close, tandem
from test_exact_horizons import FEEDBACK, small_model

import rarenet as rn

Queues = rn.QueueingNetwork
LOSS = rn.Overflow("loss", long_run=True)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"level": 3, "within": 1, "long_run": True}, "long_run is given too"),
        ({"level": "loss", "weights": [1, 2]}, "no weight"),
        ({"level": "loss", "target": [1]}, "no station of the target has a finite buffer"),
        ({"level": 3, "within": 0}, "event.within"),
        ({"level": 3, "long_run": "yes"}, "true or false"),
        ({"level": 3, "start": "stationary"}, "or a time `within`"),
        (
            {"level": "loss", "target": [2], "until": "target-empty", "start": "stationary"},
            "product",
        ),
    ],
)
def test_contradictions(event, words):
    with pytest.raises(rn.InputError, match=words):
        rn.exact(tandem(1, 2, 3, buffer=["inf", 4]), rn.Overflow(**event))


def test_what_a_horizon_ignores():
    plain = rn.exact(FEEDBACK, rn.Overflow(5, [2], long_run=True))
    with pytest.warns(UserWarning, match="is ignored"):
        other = rn.exact(FEEDBACK, rn.Overflow(5, [2], "target-empty", [9, 9], long_run=True))
    assert other.probability == plain.probability


@pytest.mark.parametrize("ending", ["toml", "json", "yaml"])
def test_a_parameter_named_loss_keeps_its_meaning(tmp_path, ending):
    tables = {"parameters": {"loss": 3}, "network": {"arrival": [1], "service": [2], "buffer": [5]}}
    network, event = rn.load(tables, level="loss", within="loss/7")
    assert event == rn.Overflow(3, within="3/7")
    for number, saved in enumerate([event, LOSS]):
        rn.save(tmp_path / f"{number}.{ending}", network, saved)
        assert rn.load(tmp_path / f"{number}.{ending}")[1] == saved


def test_flags_and_json(cli):
    rn.save("desk.toml", Queues([3], [4], servers=[2], buffer=[3]), LOSS)
    (share,) = json.loads(cli("exact desk.toml --json")[1])["results"]
    assert (share["level"], share["within"], share["long_run"]) == ("loss", None, True)
    assert close(share["probability"], Fraction(27, 547), 1e-14)
    (soon,) = json.loads(cli("estimate desk.toml --level loss --within 2.5 --json")[1])["results"]
    assert (soon["within"], soon["long_run"]) == (2.5, False)
    asked = "From empty, how likely is it that a job is lost at station 1 by time 2.5?"
    assert soon["question"] == asked and cli("exact desk.toml --within 2.5")[1].startswith(asked)
    assert cli("exact desk.toml --within 1 --long-run")[0] == 2
    for verb in ("paths", "crossings", "exact --prove", "exact --symbolic", "exact --solver band"):
        assert cli(f"{verb} desk.toml")[0] == 2


@pytest.mark.parametrize("flags", ["loss", "loss --within 9", "loss --long-run", "2,3 --long-run"])
def test_check_and_its_report(cli, flags):
    rn.save("desk.toml", Queues([3], [4], servers=[2], buffer=[3]))
    status, printed, _ = cli(f"check desk.toml --level {flags} --seed 1 --json --report a.html")
    done = json.loads(printed)
    assert status == 0 and done["compared"] >= 2 and done["formulas"]
    assert "how likely" in Path("a.html").read_text() or "--long-run" in flags


@pytest.mark.parametrize("cell", [cell for cell in dense.CELLS if "stationary" not in cell])
def test_storm_agrees(cell, tmp_path):
    for seed in range(5):
        network, event = small_model(seed, cell)
        if seed == 4 and event.level != "loss":
            network = tandem(1, 4, 3)
        text = rn.export(network, event)
        (tmp_path / "model.prism").write_text(text)
        program = stormpy.parse_prism_program(
            str(tmp_path / "model.prism"), prism_compatibility=True
        )
        (query,) = stormpy.parse_properties(re.findall("Property: (.*)", text)[0], program)
        model = stormpy.build_model(program, [query])
        value = stormpy.model_checking(model, query).get_value(model.initial_states[0])
        assert close(value, rn.exact(network, event).probability, 1e-4)


@pytest.mark.parametrize(
    ("network", "event"),
    [
        (Queues([25], [1], servers=[30], buffer=[30]), LOSS),
        (Queues([9900], [1], servers=[10_000], buffer=[10_000]), LOSS),
        (Queues([9900], [1], servers=[10_000], buffer=[10_500]), LOSS),
        (Queues([3], [1], servers=[3], buffer=[9]), LOSS),
        (Queues([3, 1], [1, 2], [[0.25, 0], [0, 0]], buffer=[9, "inf"]), LOSS),
        (Queues([3], [1], servers=["inf"], buffer=[9]), LOSS),
        (Queues([3], [1], servers=[12], buffer=[9]), 4),
        (Queues([1], [2], buffer=[9]), 9),
        (Queues([1], [1], buffer=[9]), 1),
        (Queues([5], [1], servers=[3], buffer=[9]), 2),
        (Queues([5], [1], servers=[3], buffer=[9]), 7),
        (Queues([9900], [1], servers=[10_000]), 9000),
        (Queues([9900], [1], servers=[10_000]), 30_000),
        (Queues([1], [2]), 1),
        (FEEDBACK, 20),
        (tandem(1, 3, 3, 3, 5), 9),
        (tandem(3, 1, 2, servers=[6, 3]), 30),
        (Queues([25], [1], servers=[30], buffer=[60]), rn.Overflow("loss")),
    ],
)
def test_exact_formulas(network, event):
    event = rn.Overflow(event, long_run=True) if isinstance(event, int) else event
    derivation = rn.derive(network, event)
    truth = rn.exact(network, event, 20).probability
    assert close(derivation.evaluate("overflow_probability", 20), truth, 1e-19)
    assert close(derivation.lambdify("overflow_probability")(), truth, 1e-8)
    assert len(repr(derivation)) < 6000 and derivation.to_latex() and derivation.to_python()


def test_erlang_b_and_c():
    derivation = rn.derive(Queues([2], [1], servers=[3]), rn.Overflow(3, long_run=True))
    assert close(derivation.evaluate("erlang_b"), Fraction(4, 19), 1e-14)
    assert close(derivation.evaluate("erlang_c"), Fraction(4, 9), 1e-14)


@pytest.mark.parametrize(
    ("network", "event"),
    [
        (FEEDBACK, {"level": 100}),
        (Queues([1, 1], [3, 8]), {"level": 40}),
        (Queues([25], [1], servers=[30], buffer=[300]), {"level": "loss"}),
    ],
)
def test_the_rate_of_first_overflows(network, event):
    event = rn.Overflow(**event, within=10**10)
    derivation = rn.derive(network, event)
    truth = rn.exact(network, event, 8).probability
    assert close(derivation.evaluate("overflow_approximation"), truth, 1e-6)
    assert close(derivation.lambdify("overflow_approximation")(), truth, 1e-6)
    assert close(derivation.evaluate("overflow_rate") * 10**10, -math.log1p(-truth), 1e-6)
    assert "level_probability" not in derivation and "decay_rate" not in derivation


def test_no_product_form_is_shown_for_a_loss():
    derivation = rn.derive(*rn.load(HORIZONS["shop-first-loss"]["model"]))
    assert list(derivation) == ["traffic_equations", "flows", "loads"]
    assert "No formula is known" in derivation.notes[-1]


def test_size_on_every_horizon(cli):
    def lost(room):
        return Fraction(1, 2**room) / (2 - Fraction(1, 2**room))

    rn.save("queue.toml", Queues([1], [2]))
    found = json.loads(cli("size queue.toml --level loss --long-run --below 1e-9 --json")[1])
    assert (found["vary"], found["level"], found["mean_time_between_overflows"]) == (
        "buffer",
        "loss",
        None,
    )
    assert lost(found["value"]) <= 1e-9 < lost(found["value"] - 1)
    assert close(found["probability"], lost(found["value"]), 1e-9)
    assert rn.size(Queues([1], [2]), rn.Overflow(1, long_run=True), 1e-9).level == 30
    found = rn.size(FEEDBACK, rn.Overflow(1, within=1000), 1e-8)
    assert (found.level, found.mean_time_between_overflows) == (20, None)
    assert rn.size(Queues([1], [2]), rn.Overflow("loss"), 1e-9).value == 29
    with pytest.raises(rn.InputError, match="however high the buffer"):
        rn.size(Queues([3], [2]), LOSS, 1e-3)
