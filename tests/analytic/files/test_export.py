"""The PRISM export, solved by Storm."""

import re

import pytest
import tables
import unkind
from support import close, tandem

import rarenet as rn
from rarenet.analytic.files.prism_writer import PROPERTY, PrismWriter

stormpy = pytest.importorskip("stormpy")


def solved(text, folder):
    """By elimination, which keeps the digits of small probabilities."""
    (folder / "model.prism").write_text(text)
    program = stormpy.parse_prism_program(str(folder / "model.prism"))
    formulas = stormpy.parse_properties(PROPERTY, program)
    model = stormpy.build_model(program, formulas)
    settings = stormpy.Environment()
    settings.solver().set_linear_equation_solver_type(
        stormpy.environments.EquationSolverType.ELIMINATION
    )
    values = stormpy.model_checking(model, formulas[0], environment=settings)
    return values.get_value(model.initial_states[0])


@pytest.mark.parametrize(
    "name", ["feedback", "several-servers", "any-buffer", "thesis-gamma0-123-buffer9"]
)
def test_storm_agrees_on_examples(name, tmp_path):
    model = rn.load(name, level=9)
    assert close(solved(rn.export(*model), tmp_path), rn.exact(*model).probability, 1e-8)


def test_storm_agrees_on_unkind_networks(tmp_path):
    compared = 0
    for seed in range(40):
        network, event, _ = unkind.model(seed)
        text = "is cut" if event.start == "stationary" else rn.export(network, event)
        if "is cut" not in text:
            assert close(solved(text, tmp_path), rn.exact(network, event).probability, 1e-6), seed
            compared += 1
    assert compared >= 15


def test_a_wrong_export_would_be_caught(tmp_path):
    model = tandem(1, 4, 3), rn.Overflow(9)
    wrong = rn.export(*model).replace("(3)", "(3.001)")
    assert not close(solved(wrong, tmp_path), rn.exact(*model).probability, 1e-6)


@pytest.mark.parametrize("unit", ["1e400", "1e-400", "500000000"])
def test_rates_that_neither_doubles_nor_integers_hold(unit, tmp_path):
    network = tandem(unit, f"4*{unit}", f"3*{unit}")
    truth = rn.exact(tandem(1, 4, 3), rn.Overflow(9)).probability
    text = rn.export(network, rn.Overflow(9))
    assert close(solved(text, tmp_path), truth, 1e-9)
    # Storm's integers have 64 bits, but PRISM's have 32.
    assert sum(map(int, re.findall(r"[ (](\d+)[;)]", text))) < 2**31
    assert close(rn.exact(network, rn.Overflow(9)).probability, truth, 1e-9)


@pytest.mark.parametrize("rate", ["1e400", "1e-400"])
@pytest.mark.parametrize("verb", [rn.export, rn.exact])
def test_rates_too_far_apart_are_refused(verb, rate):
    with pytest.raises(rn.TooLarge, match="times apart"):
        verb(tandem(1, 4, rate), rn.Overflow(9))


def test_the_export_reads_any_table(tmp_path):
    text = PrismWriter(*tables.strange(25)).text()
    assert close(solved(text, tmp_path), tables.strange_probability(25), 1e-9)


def test_infinitely_many_servers(tmp_path):
    assert close(solved(rn.export(*rn.load("infinite-servers")), tmp_path), "1.186905165e-07", 1e-8)


def test_the_default_cut_lies_beyond_the_jobs_in_service(tmp_path):
    network = tandem(150, 1, 400, servers=["inf", 1])
    event = rn.Overflow(6, [2], "target-empty", [120, 1])
    truth = rn.exact(network, event).probability
    assert close(solved(rn.export(network, event), tmp_path), truth, 1e-8)
    assert not close(solved(rn.export(network, event, cut=121), tmp_path), truth, 1e-4)


def test_a_regime_in_which_nothing_ever_happens(tmp_path):
    day = tandem(1, 2, switching=[[-1, 1], [0, 0]], regime=[{}, {"arrival": [0]}])
    assert close(solved(rn.export(day, rn.Overflow(2)), tmp_path), 0.125, 1e-12)


def test_the_solver_that_the_header_names_keeps_the_digits_of_a_long_run_loss(tmp_path):
    text = rn.export(tandem(1, 2, buffer=[60]), rn.Overflow("loss", long_run=True))
    (name,) = re.findall(r"--eqsolver (\w+) keeps the digits", text)
    (tmp_path / "model.prism").write_text(text)
    program = stormpy.parse_prism_program(str(tmp_path / "model.prism"), prism_compatibility=True)
    (query,) = stormpy.parse_properties(re.findall("Property: (.*)", text)[0], program)
    model = stormpy.build_model(program, [query])
    settings = stormpy.Environment()
    solver = getattr(stormpy.environments.EquationSolverType, name.upper())
    settings.solver().set_linear_equation_solver_type(solver)
    values = stormpy.model_checking(model, query, environment=settings)
    assert close(values.get_value(model.initial_states[0]), 1 / (2**61 - 1), 1e-9)
