"""Real systems as users write them: files, tables, cells, refusals, and the remaining verbs."""

import ciw
import pytest
from ciw.dists import Deterministic, Exponential
from random_systems import random_system
from support import close

import rarenet as rn
from rarenet.reports.figures.network_graph import graph_of

EXAMPLES = ["retry-storm", "patient-callers", "held-patients", "two-classes", "repair-fleet"]
LINE = {"arrival": [1, 0], "service": [3, 2], "routing": [[0, 1], [0, 0]], "buffer": [4, 3]}
CYCLE = {"service": [3, 2], "routing": [[0, 1], [1, 0]], "population": [5, 0]}
TWO = {"classes": [{"name": "a"}, {"name": "b", "service": [5, 4]}], "discipline": "priority"}


@pytest.mark.parametrize("ending", ["toml", "json", "yaml"])
def test_saved_models_open_again(ending, tmp_path):
    models = [*map(rn.load, EXAMPLES), *(random_system(seed).model({}) for seed in range(4, 12))]
    for number, model in enumerate(models):
        rn.save(path := tmp_path / f"{number}.{ending}", *model)
        assert rn.load(path) == model


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (LINE | {"on_full": [[0, 1], [1, 0]]}, "on_full: .*circle through 1, 2"),
        (LINE | {"on_full": [[0.5, 0], [0, 0]]}, "on_full: .*circle through 1,"),
        (LINE | {"when_full": "hold", "routing": [[0, 1], [0.5, 0]]}, "hold each other's jobs"),
        (LINE | {"batch": [[0.5, 0.4], 1]}, r"batch\[1\]: they sum to 0.9"),
        (LINE | {"batch": [1.5, 1]}, "no whole size"),
        (LINE | {"batch": [5000, 1]}, "passes the limit"),
        (LINE | {"abandon": [1]}, "abandon: it has 1 entry"),
        (LINE | {"classes": TWO["classes"]}, "discipline: order of arrival across classes"),
        (LINE | TWO | {"discipline": "fifo"}, "order of arrival across classes"),
        (LINE | TWO | {"service": ["erlang(shape=2, mean=1)", 1]}, "need exponential service"),
        (LINE | TWO | {"discipline": "sharing", "abandon": [1, 0]}, "none can abandon"),
        (LINE | TWO | {"discipline": "sharing", "when_full": "hold"}, "while it is held"),
        (
            LINE | TWO | {"service": [3, 0]},
            r"class\[a\].service: station 2 serves this class in no",
        ),
        (LINE | {"classes": [{"name": "a", "servers": [1, 1]}]}, "All classes share it"),
        (
            LINE | TWO | {"switching": [[-1, 1], [1, -1]], "regime": [{}, {"service": [1, 1]}]},
            "sets it too",
        ),
        (CYCLE | {"arrival": [1, 0]}, "a population has no arrivals"),
        (CYCLE | {"routing": [[0, 1], [0.9, 0]]}, "jobs leave from station 2"),
        (CYCLE | {"buffer": [4, 4]}, "starts with 5 jobs"),
        (CYCLE | {"population": [3, 2], "buffer": [3, 2], "when_full": "block"}, "deadlock"),
        (CYCLE | TWO, "of which classes"),
    ],
)
def test_what_cannot_combine_is_refused_by_name(keys, message):
    with pytest.raises(rn.InputError, match=message):
        rn.QueueingNetwork(**keys)


@pytest.mark.parametrize(
    ("keys", "event", "message"),
    [
        (LINE, {"level": "abandonment"}, "no job ever gives up"),
        (LINE, {"level": 3, "classes": ["a"]}, "the network has none"),
        (LINE | TWO, {"level": 3, "classes": ["c"]}, "there is no class 'c'"),
        (LINE | TWO, {"level": 8}, "holds at most 7"),
        (LINE | TWO, {"level": 5, "start": [1, 0]}, "of which classes"),
        (LINE | {"when_full": "hold"}, {"level": "loss", "target": [2]}, "no job is ever lost"),
        (
            LINE | {"buffer": None, "batch": [2, 1]},
            {"level": 9, "long_run": True},
            "2 has a load of at least 1,",
        ),
        (CYCLE, {"level": 3, "target": [2]}, "never empties"),
        (CYCLE, {"level": 3, "target": [2], "within": 1, "start": [1, 1]}, "population of 5"),
        (
            CYCLE | {"buffer": [5, 3]},
            {"level": 3, "target": [2], "long_run": True},
            "jobs leave its population",
        ),
    ],
)
def test_a_question_without_an_answer_is_refused(keys, event, message):
    for verb in (rn.exact, rn.estimate):
        with pytest.raises(rn.InputError, match=message):
            verb(rn.QueueingNetwork(**keys), rn.Overflow(**event))


def test_retries_for_ever_at_an_overloaded_station_have_no_long_run():
    network = rn.load("retry-storm", parameters={"demand": 9, "retry": 1})[0]
    with pytest.raises(rn.NotApplicable, match="unstable"):
        rn.steady(network)


def test_a_method_for_jackson_networks_names_the_feature():
    with pytest.raises(rn.NotApplicable, match="network with abandonment"):
        rn.crossing_time(*rn.load("retry-storm"))
    with pytest.raises(rn.NotApplicable, match="reversal does not apply: .*with abandonment"):
        rn.estimate(*rn.load("retry-storm"), "reversal")


@pytest.mark.filterwarnings("ignore::rarenet.analytic.errors.ReadingNote")
def test_cells():
    def changed(name, key, value):
        return rn.load(name, parameters={key: value})[0]

    assert changed("patient-callers", "agents.patience", "30s").abandon == (2,)
    assert changed("patient-callers", "agents.batch", 3).batch == (3,)
    assert changed("retry-storm", "web.on_full.to.orbit", 1).on_full[0] == (0, 1)
    assert changed("repair-fleet", "shop.population", 2).population == (30, 2, 0)
    switch = changed("two-classes", "port.service[data]", "7/ms")
    assert [own.regimes[0].service for own in switch.job_classes] == [(5,), (7,)]
    with pytest.raises(rn.InputError, match=r"between the classes.*port.service\[voice\]"):
        changed("two-classes", "port.service", 7)


def test_a_parameter_in_the_batches_moves_the_arrivals_too():
    def loss(share):
        keys = {"batch": [["1 - p", 0, "p"], 1], "parameters": {"p": share}}
        return rn.QueueingNetwork(**LINE | keys), rn.Overflow("loss", long_run=True)

    up, down = (rn.exact(*loss(x)).probability for x in ("0.300003", "0.299997"))
    truth = (up - down) / (up + down) / 1e-5
    assert close(rn.sensitivity(*loss(0.3)).elasticities["p"], truth, 1e-4)


def test_a_table_has_patience_batches_and_retries(tmp_path):
    (path := tmp_path / "centre.csv").write_text(
        "Name;Calls per min;AHT (s);Agents;Capacity;Mean patience (min);Batch size;Retries (%);"
        "Retry delay;to back\ndesk;3;30;2;6;0,5;2;40;10 min;0,25\nback;0;20;1;;-;;;;\n"
    )
    with pytest.warns(UserWarning, match="mean patience in min.*tries again"):
        network, _ = rn.load(path)
    retries = {"desk": {"desk orbit": 0.4}}
    expected = rn.QueueingNetwork(
        [3, 0, 0],
        [2, 3, 0.1],
        {"desk": {"back": 0.25}, "desk orbit": {"desk": 1}},
        ["desk", "back", "desk orbit"],
        [2, 1, "inf"],
        [6, None, None],
        abandon=[2, 0, 0],
        on_abandon=retries,
        on_full=retries,
        batch=[2, 1, 1],
    )
    assert network == expected


@pytest.mark.parametrize(
    ("header", "cell", "message"),
    [
        ("retries", "0.5", "how long a job waits"),
        ("retry delay", "5", "not the share that retries"),
        ("abandon rate", "0.05", "which is a result"),
        ("patience", "0", "endless rate"),
        ("batch size", "1.7", "no whole size"),
    ],
)
def test_an_unclear_table_is_refused(header, cell, message, tmp_path):
    (path := tmp_path / "table.csv").write_text(f"name,arrival,service,{header}\nweb,1,2,{cell}\n")
    with pytest.raises(rn.InputError, match=message):
        rn.load(path)


PAIR = {
    "arrival_distributions": [Exponential(1)] * 2,
    "service_distributions": [Exponential(3)] * 2,
    "routing": [[0.0, 0.5], [0.0, 0.0]],
    "number_of_servers": [1, 1],
}
CLASSES = {
    "arrival_distributions": {x: [Exponential(1)] for x in "ab"},
    "service_distributions": {x: [Exponential(3)] for x in "ab"},
    "number_of_servers": [1],
}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (PAIR | {"reneging_time_distributions": [Deterministic(1), None]}, "it is Deterministic"),
        (PAIR | {"batching_distributions": [ciw.dists.Poisson(2)] * 2}, "it is Poisson"),
        (PAIR | {"routing": [[0.0, 0.5], [0.0, 0.2]], "queue_capacities": [2, 2]}, "returns"),
        (CLASSES, "served in order of arrival"),
        (CLASSES | {"priority_classes": ({"a": 0, "b": 1}, ["restart"])}, "preempts by 'restart'"),
    ],
)
def test_what_ciw_does_otherwise_is_refused(keys, message):
    with pytest.raises(rn.InputError, match=message):
        rn.from_ciw(ciw.create_network(**keys))


@pytest.mark.parametrize(
    ("name", "vary", "below"),
    [
        ("patient-callers", None, 0.005),
        ("two-classes", None, 1e-12),
        ("retry-storm", None, 1e-6),
        ("repair-fleet", "level", 1e-6),
    ],
)
def test_size_gives_the_first_value_that_meets_the_goal(name, vary, below):
    found = rn.size(*rn.load(name), below, vary=vary)
    values = dict(zip(found.values, found.results))
    assert values[found.value].probability <= below < values[found.value - 1].probability
    assert found.certain and found.vary == {
        "patient-callers": "servers",
        "two-classes": "buffer",
    }.get(name, "level")


def test_paths_show_each_class():
    network = rn.QueueingNetwork(**LINE | TWO)
    drawn = rn.paths(network, rn.Overflow(4, [1], classes=["b"], start={"1[a]": 1}), seed=1)
    assert drawn.stations == ("1[a]", "1[b]", "2[a]", "2[b]")
    assert drawn.paths[0][0].tolist() == [1, 0, 0, 0] and drawn.paths[0][-1][1] == 4


def test_the_audit_of_a_changed_rate_of_abandonment():
    def variance(abandon):
        measure = rn.Measure(arrival=[3], service=[1], abandon=[abandon])
        network = rn.QueueingNetwork([1], [3], abandon=[0.1], measure=measure)
        return rn.audit(network, rn.Overflow(10))[0].relative_variance

    assert variance(0.04) < variance(0.4)


def test_the_diagram_shows_retries_and_classes():
    storm, switch = (graph_of(rn.load(name)[0]) for name in ("retry-storm", "two-classes"))
    assert storm.shares[0, 1] == "full 0.9, gave up 0.9" and storm.detours == {(0, 1)}
    assert switch.inputs == ["voice 1, data 1"] and "voice > data" in switch.notes[0]
