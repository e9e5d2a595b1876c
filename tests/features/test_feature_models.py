"""Phases, blocking, failures and regimes as users write them, and what is said of bad ones."""

import json
from dataclasses import replace
from pathlib import Path

import ciw
import pytest
import sympy
from mixtures import Mixture
from support import close, tandem

import rarenet as rn
from rarenet.analytic.models.service_laws import Coxian

pytestmark = pytest.mark.filterwarnings("ignore:fitted")
BURSTS = {"switching": [[-0.2, 0.2], [0.8, -0.8]]}


@pytest.mark.parametrize("kind", ["toml", "json", "yaml"])
def test_mixtures_read_back_unchanged(tmp_path, kind):
    for seed in range(12):
        network, _ = rn.load({"network": Mixture(seed).network})
        rn.save(tmp_path / f"{seed}.{kind}", network)
        assert rn.load(tmp_path / f"{seed}.{kind}")[0] == network == replace(network)


def test_a_shared_rate_that_is_replaced_reaches_the_regimes():
    network = rn.QueueingNetwork([1], [5], regime=[{}, {"service": [0]}], **BURSTS)
    assert [regime.arrival for regime in replace(network, arrival=[2]).regimes] == [(2,), (2,)]


@pytest.mark.parametrize("scv", ["0.013", "0.25", "0.4", "0.99", "1.01", "30"])
def test_a_fit_has_the_two_moments_and_warns(scv):
    with pytest.warns(UserWarning, match="two moments"):
        (law,) = rn.QueueingNetwork([1], [f"fitted(mean=0.5, scv={scv})"]).service
    rates, proceed, _ = law.phases()
    s = sympy.Symbol("s")
    mgf = Coxian([x.evalf(30) for x in rates], [x.evalf(30) for x in proceed[:-1]]).mgf(s)
    assert close(mgf.diff(s).subs(s, 0), 0.5, 1e-20)
    assert close(4 * mgf.diff(s, 2).subs(s, 0) - 1, scv, 1e-20)


def test_a_fit_with_a_square_root_has_few_digits(cli):
    Path("a.csv").write_text('arrival,service\n1,"fitted(mean=0.5, scv=3)"\n')
    status, _, error = cli("exact a.csv --level 9 --digits 30")
    assert status == 2 and "at most 25" in error


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("erlang(shape=2.5, mean=1)", "shape: 5/2 is not allowed"),
        ("erlang(2, 1)", "Write erlang\\(shape=..., mean=...\\)"),
        ("erlang(shape=2, mean=1", "Close its bracket"),
        ("erlang(shape=2, mean=-1)", "must be positive"),
        ("erlang(shape=1e9, mean=1)", "the limit is 200"),
        ("erlnag(shape=2, mean=1)", "Did you mean 'erlang'"),
        ("hyperexponential(shares=[0.5, 0.4], rates=[1, 2])", "they sum to 0.9"),
        ("hyperexponential(shares=[1], rates=[1, 2])", "same length"),
        ("coxian(rates=[1, 2], proceed=[0.5, 0.5])", "one chance fewer"),
        ("coxian(rates=[1, 2], proceed=[1.2])", "above 1"),
        ("fitted(mean=1, scv=0)", "must be positive"),
        (rn.Constant(0), "must be positive"),
        ("lognormal(mean=1, sd=500)", "the limit of 100 times"),
    ],
)
def test_a_bad_law(law, message):
    with pytest.raises(rn.InputError, match=f"network.service\\[2\\].*{message}"):
        tandem(1, 2, law)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"failure": [1, 0]}, "station 1 fails, and is never repaired"),
        ({"when_full": "blok"}, "Did you mean 'block'"),
        ({"regime": [{}, {}]}, "network.switching has 1 row"),
        (BURSTS | {"start_regime": 3}, "there is no regime 3"),
        (BURSTS | {"regime": [{}, {"buffer": [1, 1]}]}, "'buffer' does not belong here"),
        (BURSTS | {"regime": [{}, {"service": [2, rn.Erlang(2, 1)]}]}, "one law in all regimes"),
        (BURSTS | {"service": [2, 0]}, "station 2 serves in no regime"),
        (BURSTS | {"arrival": None, "regime": [{"arrival": [1, 0]}, {}]}, "or to regime 2"),
        ({"routing": [[0, 1], [1, 0]], "buffer": [2, 2], "when_full": "block"}, "deadlock"),
    ],
)
def test_a_bad_network(keys, message):
    with pytest.raises(rn.InputError, match=message):
        replace(tandem(1, 2, 3), **keys)


def test_a_loss_where_only_blocked_jobs_come():
    with pytest.raises(rn.InputError, match="no job is ever lost there"):
        rn.exact(*rn.load("blocking-line", level="loss", target=["weld"]))


def test_too_many_phases_are_refused_before_any_is_listed():
    network = rn.QueueingNetwork([1] * 4, [rn.Erlang(10, 10)] * 4, servers=[30] * 4)
    with pytest.raises(rn.TooLarge, match="about 1.4e41 states"):
        rn.exact(network, rn.Overflow(200))


@pytest.mark.parametrize(
    "method", ["reversal", "blanchet", "splitting", "juneja-nicola", "balanced"]
)
def test_a_method_for_jackson_networks_names_one_that_applies(method):
    until = "network-empty" if method in ("blanchet", "splitting") else "target-empty"
    with pytest.raises(rn.NotApplicable, match="but station back breaks down. Method .* applies"):
        rn.estimate(*rn.load("breakdowns", target=[2], until=until), method)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_table(tmp_path, separator):
    law = "coxian(rates=[2.5, 1], proceed=[0.25])"
    half = "0.5" if separator == "," else "0,5"
    rows = [
        ["name", "arrival", "service", "buffer", "When full", "failure", "repair", "a", "b"],
        ["a", half, f'"{law}"' if separator == "," else law, "", "", half, "2", "", "1"],
        ["b", "", "3", "4", "Block", "", "", "", ""],
    ]
    (tmp_path / "a.csv").write_text("\n".join(map(separator.join, rows)))
    more = {"when_full": ["lose", "block"], "failure": [0.5, 0], "repair": [2, 0]}
    expected = tandem(0.5, law, 3, stations=["a", "b"], buffer=["inf", 4], **more)
    assert rn.load(tmp_path / "a.csv")[0] == expected


def test_a_station_named_repair_keeps_its_routing_column(tmp_path):
    (tmp_path / "a.csv").write_text(
        "name,arrival,service,mill,repair\nmill,1,3,0,0.5\nrepair,0,2,1,0"
    )
    network, _ = rn.load(tmp_path / "a.csv")
    assert network.routing[0][1] == sympy.S.Half
    assert network.repair == (0, 0)


def test_a_law_whose_comma_splits_its_cell(tmp_path):
    (tmp_path / "a.csv").write_text("arrival,service,notes\n1,erlang(shape=2, mean=0.5)")
    with pytest.raises(rn.InputError, match="line 2.*Put quotes around it"):
        rn.load(tmp_path / "a.csv")


@pytest.mark.parametrize("law", [ciw.dists.Deterministic(1), ciw.dists.Gamma(1.5, 1)])
def test_a_law_of_ciw_that_has_no_phases_is_refused_by_name(law):
    theirs = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1)],
        service_distributions=[law],
        number_of_servers=[3],
    )
    with pytest.raises(rn.InputError, match=f"node 1: it is {type(law).__name__}"):
        rn.from_ciw(theirs)


def test_check_shows_the_features_and_no_formula(cli):
    status, text, _ = cli("check coxian-tandem --seed 1")
    assert status == 0 and "coxian(rates=[2, 2], proceed=[0.1])" in text and "blocks" in text
    done = json.loads(cli("check breakdowns --level 6 --seed 1 --json")[1])
    assert done["agree"] and done["formulas"] == [] and "no product form" in done["notes"][0]
