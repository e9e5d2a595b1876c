"""Random mixtures of all features, in every verb, against a chain that is built afresh."""

import math

import pytest
from random_systems import random_system
from support import agrees

import rarenet as rn

pytestmark = pytest.mark.filterwarnings("ignore:.*never work")
ROUNDING = 1e-14  # of the dense solves


def possible_events(system):
    pairs = ((event, system.probability(**event)) for event in system.events() if event["level"])
    return [(event, truth) for event, truth in pairs if truth > 1e-8]


@pytest.mark.parametrize("seed", range(36))
def test_exact(seed):
    system = random_system(seed)
    for event in (event for event in system.events() if event["level"]):
        if (truth := system.probability(**event)) > ROUNDING:
            found = rn.exact(*system.model(event), 8).probability
            assert abs(found - truth) < 1e-6 * truth + ROUNDING, event
        else:
            with pytest.raises(rn.InputError):
                rn.exact(*system.model(event), 8)


def records(system, found):
    """Each station's and each class's, with the true values."""
    for i, station in enumerate(found.stations):
        yield station, system.measures(i, range(len(system.classes)))
        yield from ((own, system.measures(i, [k])) for k, own in enumerate(station.classes))


@pytest.mark.parametrize("seed", range(36))
def test_steady(seed):
    system = random_system(seed)
    found = rn.steady(system.model({})[0])
    assert found.method != "simulation" and not found.warnings
    for record, truths in records(system, found):
        for key, truth in truths.items():
            assert abs(getattr(record, key) - truth) < 1e-8 * truth + 1e-13, (record.name, key)


@pytest.mark.parametrize("seed", range(0, 36, 5))
def test_steady_by_simulation_and_its_waits(seed):
    system = random_system(seed)
    network = system.model({})[0]
    solved = rn.steady(network, wait=0.3)
    found = rn.steady(network, wait=0.3, method="simulation", seed=1, rel_error=0.003)
    for (record, truths), (exact, _) in zip(records(system, found), records(system, solved)):
        for key, truth in (truths | {"wait_probability": exact.wait_probability or 0}).items():
            low, high = record.intervals.get(key, (0, 0))
            error = (high - low) / 2 / 1.96
            assert abs((getattr(record, key) or 0) - truth) <= 4 * error + 1e-9, (record.name, key)
            assert error < 0.05 * truth or truth < 0.05


@pytest.mark.parametrize("seed", range(18))
def test_sensitivity(seed):
    system = random_system(seed)
    events = possible_events(system)
    event, _ = events[seed % len(events)]
    found = rn.sensitivity(*system.model(event))
    assert found.method == "adjoint"
    for key, elasticity in found.elasticities.items():
        up, down = (system.scaled(key, x).probability(**event) for x in (1.0001, 1 / 1.0001))
        assert abs(elasticity - math.log(up / down) / (2 * math.log(1.0001))) < 1e-4, (event, key)


@pytest.mark.parametrize("seed", range(8))
def test_estimate(seed, monkeypatch):
    monkeypatch.setattr("rarenet.simulate.checks.cross_check.USES_EXACT", False)
    system = random_system(seed)
    for event, truth in possible_events(system)[seed % 4 :: 4]:
        result = rn.estimate(*system.model(event), rel_error=0.03, seed=1)
        assert result.method != "exact" and agrees(result, truth), event
