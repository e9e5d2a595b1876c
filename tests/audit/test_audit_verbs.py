"""`audit` and grids on the command line, their figures, and a measure in a model file."""

import json
from pathlib import Path

import pytest
from support import close, tandem

import rarenet as rn
from rarenet.reports.figures.maps import map_of
from rarenet.reports.studies.routes import dominant_route

GRID = "--sweep first=0.05,0.3,0.7 --sweep second=0.2..0.3:2"


def test_the_json_of_the_contract(cli):
    status, printed, _ = cli("audit swapped-rates --level 5,20 --json")
    found = json.loads(printed)
    assert status == 0 and (found["growth"], found["order"], found["rate"]) == (
        "infinite",
        None,
        None,
    )
    low, high = found["results"]
    assert (low["level"], low["relative_variance"]) == (5, "2.303156080")
    assert high["second_moment"] == high["relative_variance"] == "inf"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--csv", "level,probability,second_moment"),
        ("--latex", r"\begin{table}"),
        ("--level 3 --symbolic", "second moment = demand**4"),
        ("--level 5,10,20 --plot a.svg", "infinite from level 11"),
        ("--level 5,20 --sweep first=0.3,0.45 --plot a.svg", "growth"),
        ("--measure best", "from 2 to outside"),
    ],
)
def test_other_outputs(cli, flags, words):
    status, printed, error = cli(f"audit swapped-rates {flags}")
    assert status == 0 and words in printed, error


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("audit feedback", "the model has none"),
        ("audit single-node", "queueing networks and chains"),
        ("audit swapped-rates --within 5", "busy period"),
        ("audit swapped-rates --measure bset", "Did you mean 'best'"),
        ("audit two-lanes --measure parekh-walrand", "needs a queueing network"),
        ("audit swapped-rates --splitting 2", "an importance function"),
        ("audit swapped-rates --level 300 --solver mpmath", "20,000 states"),
        ("audit swapped-rates --level 100000 --max-memory 0.01", "--max-memory"),
        ("estimate feedback --method custom", "no [measure]"),
        ("exact feedback --sweep p=0,0.1 --sweep p=0.2", "two keys"),
        ("exact feedback --sweep p=0.1..0.2", "how many values"),
        ("exact feedback --sweep p=0..0.2:300 --sweep level=1..300", "pass the limit"),
        ("exact feedback --sweep p=0,0.1 --plot a.svg --map route", "--sweep twice"),
        (f"exact swapped-rates {GRID} --plot a.svg --map verdict", "no verdict"),
    ],
)
def test_refusals(cli, command, words):
    status, _, error = cli(command)
    assert status == 2 and words in error


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ({}, "it is empty"),
        ({"importance": 2, "arrival": [1, 0]}, "both importance and arrival"),
        ({"arival": [1, 0]}, "Did you mean 'arrival'"),
        ({"arrival": [1]}, "it has 1 entry"),
        ({"importance": "2**y"}, "unknown name 'y'"),
        ({"importance": "2**(x1"}, "ends too soon"),
        ({"rates": {"birth": 1}}, "it is for a chain"),
        ({"routing": [[0, 1.5], [0, 0]]}, "is negative"),
        ({"failure": [1, 0]}, "cannot add such a move"),
        ({"service": ["erlang(shape=2, mean=1)", 1]}, "not its shape"),
    ],
)
def test_a_measure_that_is_written_wrongly(measure, words):
    tables = {"network": tandem(1, 2, 3).fields(), "event": {"level": 5}, "measure": measure}
    with pytest.raises(rn.InputError, match=words):
        rn.audit(*rn.load(tables))


@pytest.mark.parametrize("kind", ["toml", "json", "yaml"])
def test_a_measure_is_saved_with_its_model(tmp_path, kind):
    measure = rn.Measure(service=["1/3", "2 if x1 > 0 else 1"], routing={"1": {"2": 0.5}})
    moves = [rn.Transition(1, {"a": 1}, name="up")]
    chain = rn.MarkovChain({"a": 3}, moves, measure=rn.Measure(rates={"up": "a + 1"}))
    for number, model in enumerate([tandem(1, 2, 3, measure=measure), chain]):
        rn.save(path := tmp_path / f"{number}.{kind}", model)
        assert rn.load(path)[0] == model and rn.load(path)[0].measure == model.measure
    assert chain != rn.MarkovChain({"a": 3}, moves)


def test_a_grid_has_the_value_of_each_point(cli):
    _, printed, _ = cli("exact swapped-rates --sweep first=0.3,0.5 --sweep level=5..7 --json")
    results = json.loads(printed)["results"]
    assert [x["sweep"] for x in results] == [
        {"first": x, "level": n} for x in (0.3, 0.5) for n in (5, 6, 7)
    ]
    truth = rn.exact(*rn.load("swapped-rates", parameters={"first": 0.5}, level=6))
    assert close(float(results[4]["probability"]), truth.value, 1e-12)


@pytest.mark.parametrize(
    "command",
    [
        "exact --long-run --plot a.png",
        "estimate --level 5 --rel-error 0.1 --seed 1 --long-run",
        "steady",
        "audit --measure parekh-walrand --plot a.png --map verdict",
        "audit --measure parekh-walrand --plot a.png --map route",
    ],
)
def test_a_grid_leaves_out_its_unstable_points(cli, command):
    verb, flags = [*command.split(" ", 1), ""][:2]
    status, printed, error = cli(f"{verb} swapped-rates {GRID} {flags} --json")
    found = json.loads(printed)
    assert status == 0 and len(found["results"]) == 4 and "2 points were left out" in error
    assert [x["sweep"]["first"] for x in found["refused"]] == [0.05, 0.05]
    assert Path("a.png").exists() == ("--plot" in flags)


def test_a_check_covers_all_of_its_grid_or_none(cli):
    assert cli(f"check swapped-rates {GRID} --long-run --below 0.5 --seed 1")[0] == 2
    flags = "--rel-error 0.1 --below 1e-3 --seed 1 --plot a.svg --map verdict --report a.html"
    assert cli(f"check swapped-rates {GRID.replace('0.05,', '')} {flags}")[0] == 1
    assert "missed" in Path("a.svg").read_text("utf-8")


def test_the_cells_of_a_map():
    over = {"first": [0.45, 0.9], "second": [0.2, 0.45]}
    grid = rn.sweep(*rn.load("swapped-rates"), over, rn.audit, levels=[10, 20, 40])
    verdicts = [word for _, word in map_of(grid, "verdict").cells]
    assert verdicts == ["bounded", "infinite", "bounded", "bounded"]
    cells = map_of(grid).cells
    assert cells[1] == ({"first": 0.45, "second": 0.45}, "infinite")
    assert close(10 ** cells[0][1], grid[0][2].relative_variance, 1e-9)
    assert len(grid.to_frame()) == 12


@pytest.mark.parametrize("within", [None, 200])
@pytest.mark.parametrize(("service", "route"), [((2, 5), "1"), ((5, 2), "2")])
def test_the_dominant_route_is_by_the_bottleneck(within, service, route):
    assert dominant_route(tandem(1, *service), rn.Overflow(15, within=within)) == route
