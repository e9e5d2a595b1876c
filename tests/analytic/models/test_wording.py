"""How a value with a unit is read, what a refusal says, and what help shows."""

import inspect
import json
from fractions import Fraction

import pytest
from support import close

import rarenet as rn

QUEUE = {"stations": ["q"], "arrival": [1], "service": [4], "repair": [1], "time_unit": "min"}


def test_a_count_per_interval_is_a_rate(cli):
    rn.save("q.toml", rn.QueueingNetwork(**QUEUE))
    status, text, error = cli("steady q.toml --set q.arrival=6/2min --json")
    assert status == 0 and close(json.loads(text)["stations"][0]["mean_jobs"], 3, 1e-9)
    assert "q.arrival = 6/2min is read as a rate of 3 per minute." in error


@pytest.mark.parametrize(
    ("field", "text", "rate", "note"),
    [
        ("arrival", "120/30min", 4, "a rate of 4 per minute"),
        ("arrival", "120 calls per half hour", 4, "a rate of 4 per minute"),
        ("arrival", "20s", 3, "a mean time between arrivals of 20 seconds, which is a rate of 3 "),
        ("failure", "1/30d", "1/43200", "a rate of 2.31481e-05 per minute"),
        ("service", "120/30 min", 4, "a rate of 4 per minute"),
        ("service", "1/2/s", 30, "a rate of 30 per minute"),
        ("service", "0:00:12", 5, "a mean service time of 12 seconds"),
        ("repair", "(1/4) h", "1/15", "a mean repair time of 0.25 hours"),
        ("repair", "1 per 4 h", "1/240", "a rate of 0.00416667 per minute"),
    ],
)
def test_a_value_with_a_unit_says_how_it_was_read(field, text, rate, note):
    with pytest.warns(UserWarning, match=f"is read as {note}"):
        network, _ = rn.load({"network": QUEUE}, parameters={f"q.{field}": text})
    assert getattr(network, field) == (Fraction(rate),)


def test_where_a_time_is_expected_a_fraction_is_one():
    network = rn.QueueingNetwork(**QUEUE)
    assert [network.duration(x) for x in ("1/2h", "3/2 min", "1:30:00")] == [30, Fraction(3, 2), 90]


@pytest.mark.parametrize(
    ("changes", "more", "message"),
    [
        ({}, {"parameters": {"q.repair": "1/4h"}}, r"'1 per 4 h' .* '\(1/4\) h'"),
        ({}, {"parameters": {"q.service": "3:30"}}, "Write 0:03:30 or 3:30:00"),
        ({}, {"level": 5, "within": "3:30"}, "Write 0:03:30 or 3:30:00"),
        ({}, {"level": "inf"}, "event.level: 'inf' is not finite"),
        ({"service": [".inf"]}, {}, "'.inf' is not finite"),
        ({"service": ["fast"]}, {}, "'fast' is no number and no parameter"),
        ({"regime": [{"servers": [2]}]}, {}, r"'servers' does not belong here.*in \[network\]"),
        ({"level": 5}, {}, r"'level' does not belong here. Put it in \[event\]"),
    ],
)
def test_a_refusal_names_the_cause(changes, more, message):
    with pytest.raises(rn.InputError, match=message):
        rn.load({"network": QUEUE | changes}, **more)


@pytest.mark.parametrize("kind", [rn.QueueingNetwork, rn.FluidNetwork, rn.Overflow, rn.Exceedance])
def test_help_opens_with_a_signature_of_named_types(kind):
    signature = inspect.signature(kind)
    assert len(str(signature)) < 70 * len(signature.parameters)


def test_tab_completion_offers_what_is_for_users():
    network, event = rn.load("feedback")
    for model in (network, event, *rn.load("single-node"), rn.Erlang(2, 1)):
        assert all(hasattr(model, name) for name in dir(model))
        assert not {"fields", "job_flow", "vanishes", "has_horizon", "checked"} & set(dir(model))
    assert {"arrival", "buffer", "duration"} <= set(dir(network))
