"""PRISM files: against Storm, read back from an export, and refused with a cause."""

import json
import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from random_prism import random_model
from support import close

import rarenet as rn

QUEUE = """ctmc
const int c;
const double mu = 2;
module q
  x : [0..c] init 1;
  [] x < c -> 1 : (x'=x+1);
  [] x > 0 -> mu : (x'=x-1);
endmodule
"""


@pytest.fixture
def load(tmp_path):
    def read(text, asked=None, **constants):
        (tmp_path / "m.prism").write_text(text, "utf-8")
        return rn.load(tmp_path / "m.prism", property=asked, parameters=constants)

    return read


@pytest.mark.parametrize("seed", range(12))
def test_exact_agrees_with_storm(load, storm, seed):
    text, properties = random_model(seed)
    for asked in properties:
        truth = storm(f"// Property: {asked}\n{text}")
        try:
            value = float(rn.exact(*load(text, asked), digits=8))
        except rn.InputError as error:
            assert "no path" in str(error)
            value = 0
        assert value == pytest.approx(truth, rel=2e-5, abs=1e-12), asked


@pytest.mark.parametrize("seed", range(3))
def test_a_saved_prism_model_is_the_same(load, tmp_path, seed):
    text, properties = random_model(seed)
    model = load(text, properties[2])
    rn.save(tmp_path / "m.toml", *model)
    assert rn.load(tmp_path / "m.toml") == model
    assert rn.exact(*rn.load(tmp_path / "m.toml"), 8) == rn.exact(*model, 8)


@pytest.mark.parametrize(
    ("name", "event"),
    [
        ("feedback", {"level": 12}),
        ("coxian-tandem", {"level": 6}),
        ("blocking-line", {"level": "loss", "within": 5}),
        ("two-lanes", {"level": 9}),
        ("two-lanes", {"condition": "fast - slow >= 3 and slow > 1", "within": 4}),
        ("disk-array", {}),
        ("disk-array", {"long_run": True, "condition": "down == 2"}),
    ],
)
def test_an_export_read_back_gives_the_same_value(load, name, event):
    model = rn.load(name, **event)
    again = load(rn.export(*model, cut=40))
    assert close(rn.exact(*again, 10).value, rn.exact(*model, 10).value, 1e-9)


def test_until_means_what_it_does_in_prism(load):
    def value(asked):
        return float(rn.exact(*load(QUEUE, asked, c=5)))

    assert close(value("P=? [x > 0 U x = c]"), 1 / 31, 1e-12)
    assert value("P=? [x > 1 U x = c]") == 0  # a start that fails does not wait
    assert value("P=? [x > 1 U x = 1]") == value("P=? [F<=1 x = 1]") == value("P=? [F x = c]") == 1
    assert float(rn.estimate(*load(QUEUE, "P=? [x > 1 U x = c]", c=5))) == 0


def test_an_unbounded_integer_may_go_below_0(load):
    walk = "ctmc module w x : int; [] true -> 1 : (x'=x+1) + 2 : (x'=x-1); endmodule"
    ruin = (2**4 - 1) / (2**10 - 1)
    assert close(rn.exact(*load(walk, "P=? [x > -4 U x = 6]")).value, ruin, 1e-12)


def test_constants_are_parameters(load):
    model = load(QUEUE, "S=? [x = c]", c=3)
    found = rn.sensitivity(*model)
    assert found.elasticities["mu"] == pytest.approx(-(3 - 11 / 15), 1e-4)
    assert "c" in found.left_out


def test_the_command_line(cli):
    Path("q.sm").write_text(QUEUE)
    asked = ["--property", "P=? [x > 0 U x >= N]", "--level", "3,4"]
    rows = json.loads(cli(["exact", "q.sm", "--set", "c=9", *asked, "--json"])[1])["results"]
    assert [float(row["probability"]) for row in rows] == pytest.approx([1 / 7, 1 / 15])
    assert "0.733333" in cli("steady q.sm --set c=3")[1]
    assert "--property" in cli("exact q.sm --set c=3")[2]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ctmc", "dtmc", "type dtmc"),
        ("ctmc", "mdp", "type mdp"),
        ("ctmc", "", "names no type"),
        ("mu : (x'", "nu : (x'", "unknown name nu, at line 7, column 15"),
        ("x < c ->", "x < c", "unexpected '1', at line 6"),
        ("mu = 2", "mu", "leaves the constant mu open"),
        ("mu = 2", "mu = 2*mu", "defines mu by itself"),
        ("mu = 2", "mu = x", "variable in place of a constant"),
        ("double mu = 2", "int mu = 1/2", "gives the int mu the value 1/2"),
        ("mu = 2", "mu = pow(10, pow(10, 10))", "more than 1000 digits"),
        ("mu = 2", f"mu = {'-' * 200}2", "nests more than"),
        ("x < c ->", "x ->", "number in place of a condition"),
        ("x < c ->", "true ->", "takes a variable out of its range in the state x = 4"),
        ("init 1", "init 7", "outside its range"),
        ("endmodule", "endmodule init x = 1 endinit", "block init"),
        ("endmodule", "endmodule module r = q [c=d] endmodule", "defines x twice"),
    ],
)
def test_a_bad_model_is_refused(load, old, new, words):
    with pytest.raises(rn.InputError, match=re.escape(words)):
        rn.exact(*load(QUEUE.replace(old, new), "S=? [x = 2]", c=4))


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ('R{"jobs"}=? [S]', "reward"),
        ("Pmax=? [F x = 2]", "Pmax"),
        ("P>0.5 [F x = 2]", "bound on a probability"),
        ("P=? [G x < 2]", "operator G"),
        ("P=? [X x = 2]", "operator X"),
        ("P=? [x < 3 W x = 2]", "operator W"),
        ("P=? [F>=1 x = 2]", "lower bound on the time"),
        ("P=? [F[1,2] x = 2]", "lower bound on the time"),
        ('P=? [F "full"]', 'unknown name "full"'),
    ],
)
def test_other_properties_are_refused_by_name(load, asked, words):
    with pytest.raises(rn.InputError, match=re.escape(words)):
        load(QUEUE, asked, c=4)


def test_formulas_that_double_are_refused_at_once(load):
    doubling = "".join(f"formula f{k + 1} = min(f{k} + 1, 2*f{k});" for k in range(40))
    with pytest.raises(rn.InputError, match="written out|nests"):
        load(f"{QUEUE} formula f0 = x; {doubling}", "S=? [f40 > 2]", c=4)


def mutated(text, rng):
    words = re.findall(r"\w+|\s+|.", text)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(words))
        words[at : at + rng.integers(2)] = rng.choice([*words, "0", "-1", "1e999"], rng.integers(2))
    return "".join(words)


@pytest.mark.parametrize("seed", range(4))
def test_fuzzed_models_are_read_or_refused(load, seed):
    rng = np.random.default_rng(seed)
    text, properties = random_model(seed)
    read = 0
    for number in range(60):
        asked = properties[number % 4]
        given = (mutated(text, rng), asked) if number % 3 else (text, mutated(asked, rng))
        with suppress(rn.InputError):
            model = load(*given)
            read += 1
            assert read > 5 or math.isfinite(float(rn.exact(*model, 3, max_memory=0.01)))
    assert 0 < read < 60
