"""Programs written against a release keep working, and what it stored keeps opening.

Each folder here was recorded from one release by `interface.py`, and is never edited.
"""

import dataclasses
import json
import pkgutil
from pathlib import Path

import interface
import mpmath
import pytest

import rarenet as rn

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
EXTRA = ("VAR_POSITIONAL", "VAR_KEYWORD")


def recorded(release, part):
    return json.loads((release / "interface.json").read_text("utf-8"))[part]


def stored(pattern):
    files = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    return pytest.mark.parametrize("path", files, ids=[f"{x.parts[-3]}-{x.name}" for x in files])


def takes_every_old_call(new, old):
    """Old arguments keep their names, places and defaults, and new ones are optional."""

    def by_position(arguments):
        return [name for name, kind, _ in arguments if "POSITIONAL" in kind]

    defaults = {name: default for name, kind, default in new if kind not in EXTRA}
    kinds = {name: kind for name, kind, _ in new}
    for name, kind, default in old:
        if kind in EXTRA:
            if kind not in kinds.values():
                return False
            continue
        if name not in defaults or default not in ("required", defaults[name]):
            return False
        if kinds[name] not in (kind, "POSITIONAL_OR_KEYWORD"):
            return False
    required = {name for name, default in defaults.items() if default == "required"}
    places = by_position(old)
    return by_position(new)[: len(places)] == places and required <= {name for name, *_ in old}


def missing(new, old, place=""):
    """The places of `old` that `new` lacks, or has with another type."""
    if old is None:
        return []
    if isinstance(old, dict) and isinstance(new, dict):
        absent = [f"{place}.{key}" for key in old if key not in new]
        shared = (key for key in old if key in new)
        return absent + [x for key in shared for x in missing(new[key], old[key], f"{place}.{key}")]
    if isinstance(old, list) and isinstance(new, list):
        if old and all(isinstance(item, dict) and "name" in item for item in old):
            return missing(*({x["name"]: x for x in items} for items in (new, old)), place)
        if old and not new:
            return [place]
        return [x for pair in zip(new, old) for x in missing(*pair, f"{place}[]")]
    return [] if type(new) is type(old) or {type(new), type(old)} == {int, float} else [place]


def test_the_comparisons_have_teeth():
    def calls(new):
        old = interface.arguments(lambda a, b=1, *, c=2: None)
        return takes_every_old_call(interface.arguments(new), old)

    assert calls(lambda a, b=1, d=0, *, c=2, e=3: None)
    assert not calls(lambda a, d=0, b=1, *, c=2: None)
    assert not calls(lambda a, b=2, *, c=2: None)
    assert not calls(lambda a, b=1, *, c=2, e: None)
    assert not calls(lambda a, b=1: None)
    assert missing({"a": [{"b": 1, "c": 2}]}, {"a": [{"b": 1.5}]}) == []
    assert missing({"a": [{"b": "1"}]}, {"a": [{"b": 1, "c": 2}]}) == [".a[].c", ".a[].b"]
    assert RELEASES


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_public_names_and_their_arguments(release):
    for name, old in recorded(release, "names").items():
        thing = pkgutil.resolve_name(":".join(name.rsplit(".", 1)))
        new = interface.describe(thing)
        assert name.count(".") > 1 or name.removeprefix("rarenet.") in rn.__all__
        assert takes_every_old_call(new["arguments"], old["arguments"]), name
        for member, arguments in old["members"].items():
            assert member in new["members"], (name, member)
            if arguments is not None and (name, member) != ("rarenet.Derivation", "evaluate"):
                assert takes_every_old_call(new["members"][member], arguments), (name, member)


def test_evaluate_takes_its_arguments_by_place_and_by_name():
    """Its signature does not show this, since a model may have a parameter called `name`."""
    derivation = rn.derive(*rn.load("feedback"))
    value = derivation.evaluate("bottleneck_load", 5, p=0.2)
    assert str(value) == "0.31250"
    assert derivation.evaluate(name="bottleneck_load", digits=5, p=0.2) == value


def test_errors_are_caught_and_raised_as_before():
    assert issubclass(rn.InputError, ValueError)
    for kind in (rn.NotApplicable, rn.TooLarge):
        assert issubclass(kind, rn.InputError)
        assert str(kind("it needs two stations")) == "it needs two stations"
    with pytest.raises(rn.InputError) as caught:
        rn.JacksonNetwork([], [])
    assert caught.value.cause == "the list is empty."


def test_models_can_be_copied_with_changes():
    network, event = rn.load("several-servers")
    assert isinstance(network, rn.JacksonNetwork)
    assert dataclasses.replace(network) == network
    assert dataclasses.replace(event, level=7).level == 7


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_flags(release):
    for verb, flags in recorded(release, "flags").items():
        assert flags and set(flags) <= set(interface.flags(verb)), verb


@stored("models/*")
def test_stored_models_open_whole(path):
    old = recorded(path.parents[1], "models")[path.stem]
    for model, fields in zip(rn.load(path), (old["network"], old["event"])):
        now = interface.fields_of(model)
        assert {name: now[name] for name in fields} == fields


@stored("results/*")
def test_stored_results_keep_their_keys_and_values(path):
    old = json.loads(path.read_text("utf-8"))
    new = json.loads(interface.output_of(f"{old['command']} --json"))
    assert missing(new, old["output"]) == []
    for now, before in zip(new.get("results", []), old["output"].get("results", [])):
        for key in before.keys() & {"probability", "mean_time_between_crossings"}:
            if before["relative_error"] is None:
                assert now[key] == before[key]
            else:
                ratio = mpmath.mpf(now[key]) / mpmath.mpf(before[key])
                assert abs(ratio - 1) < 6 * before["relative_error"] < 0.5
