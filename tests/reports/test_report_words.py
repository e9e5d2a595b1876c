"""What a report and a question say in words."""

import html
import re
from dataclasses import replace

import pytest
from support import close, tandem

import rarenet as rn
from rarenet.reports.figures.network_graph import graph_of
from rarenet.reports.html.advice import advice
from rarenet.reports.html.assumptions import assumptions

SHEET = "Station,Arrival rate (1/s),Mean service time (ms),Buffer\nsearch,{},15,12\n"
LOSS = rn.Overflow("loss", long_run=True)


def report_text(done, folder):
    rn.write_report(done, folder / "report.html", overwrite=True)
    return html.unescape(re.sub("<[^>]*>", "", (folder / "report.html").read_text("utf-8")))


@pytest.mark.filterwarnings("ignore:.*has 1 station")
def test_advice_on_a_sheet_of_times_is_a_shorter_time(tmp_path):
    (tmp_path / "pool.csv").write_text(SHEET.format(20), "utf-8")
    network = rn.load(tmp_path / "pool.csv")[0]
    text = report_text(rn.check(network, LOSS, seed=1, rel_error=0.05), tmp_path)
    assert "Raising" not in text and "A shorter service time at station search helps most" in text
    fall = re.search(r"\(14.85 ms in place of 15 ms\) makes the answer about (\d+)% lower", text)

    def loss(load):
        return (1 - load) * load**12 / (1 - load**13)

    assert close(int(fall[1]) / 100, 1 - loss(20 * 0.01485) / loss(20 * 0.015), 0.05)


def test_advice_names_a_repair_by_its_time_and_a_parameter_by_its_name():
    network = rn.QueueingNetwork(
        [1], ["speed"], buffer=[3], failure=[0.001], repair=[0.1], parameters={"speed": 4}
    )
    said = advice(replace(network, time_unit="h"), rn.sensitivity(network, LOSS))
    assert "shorter mean repair time at station 1 (9.9 h in place of 10 h)" in said
    assert "(14.85 min in place of 15 min)" in said and "A rise of 1% in speed" in said


@pytest.mark.parametrize(("below", "verdict"), [(1e-2, "PASS"), (1e-4, "FAIL")])
def test_the_report_has_its_goal_and_its_assumptions(tmp_path, below, verdict):
    done = rn.check(rn.QueueingNetwork([1], [2], buffer=[9]), LOSS, below=below, seed=1)
    text = report_text(done, tmp_path)
    assert text.index(f"{verdict}: the goal") < text.index("are Poisson")
    assert all(x in text for x in ("are exponential", "order of arrival", "no place is lost"))


def test_the_assumptions_are_those_of_the_model():
    network = rn.QueueingNetwork(
        arrival=[1, 0, 0],
        service=[2, rn.Erlang(2, 0.25), 3],
        routing=[[0, 1, 0], [0, 0, 1], [0, 0, 0]],
        stations=["a", "b", "c"],
        buffer=[5, 4, "inf"],
        when_full="block",
        failure=[0, 0, 0.1],
        repair=[0, 0, 1],
    )
    said = " ".join(assumptions(network, LOSS))
    for words in (
        "at stations a and c are exponential",
        "at station b follow the law erlang(shape=2, mean=0.25)",
        "At station a, a job that finds no place is lost",
        "blocking at station b. A blocked job stays in service",
        "room for every job at station c",
        "Failures at station c",
        "routed at random",
    ):
        assert words in said
    assert "regime" not in said
    fluid = " ".join(assumptions(*rn.load("modulated-1")))
    assert "Shots of work are Poisson" in fluid and "between 2 regimes" in fluid


@pytest.mark.parametrize("event", [rn.Overflow(3), rn.Overflow(3, within=1), LOSS])
def test_a_result_says_which_blocking_is_meant(event):
    for when_full in ("block", "lose"):
        result = rn.exact(tandem(1, 2, 3, buffer=[4, 2], when_full=when_full), event, 3)
        assert ("not blocking after service" in repr(result)) == (when_full == "block")


def test_a_diagram_has_a_rate_as_people_write_it():
    assert graph_of(rn.QueueingNetwork([5750], [9000])).inputs == ["5750"]


@pytest.mark.parametrize("wait", [500, 567, 1000])
def test_a_wait_that_is_only_bounded_is_shown_as_a_bound(wait):
    network = tandem(1, 2, 3, 4, buffer=[300] * 3)
    found = rn.steady(network, wait)
    cell = found.stations[0].cells()[found.headers.index("long wait")]
    assert cell.startswith("at most ") and cell != "at most 0"


def test_steady_says_which_blocking_is_meant():
    found = rn.steady(tandem(1, 2, 3, buffer=[4, 2], when_full="block"))
    assert "not blocking after service" in found.question


def test_an_absurd_need_of_memory_has_no_digits():
    with pytest.raises(rn.TooLarge, match="needs more than 1,000 TiB"):
        rn.exact(tandem(1, *[2] * 8, buffer=[200] * 8), LOSS)
