"""The unkind networks are what the study says they are."""

import numpy as np
import pytest
import unkind

import rarenet as rn


def without_stalls(network):
    feeding, draining = network.regimes[0].service
    if hasattr(feeding, "phases"):
        feeding = feeding.phases().rates[0]
    return rn.QueueingNetwork(
        [1, 0], [feeding, draining], network.routing, servers=network.servers, buffer=network.buffer
    )


@pytest.mark.parametrize("seed", [2, 3, 8, 16, 18, 22, 32, 43, 48])
def test_a_flood_is_as_likely_as_the_direct_route_if_tied_and_else_far_likelier(seed):
    case = unkind.case(seed)
    network, event = case.solvable
    direct = rn.exact(without_stalls(network), event, 4).probability
    odds = rn.exact(network, event, 4).probability / direct - 1
    assert 0.1 < odds < 10 if case.kind.endswith("tied") else odds > 10


def test_a_large_network_is_too_large_to_solve():
    with pytest.raises(rn.TooLarge):
        rn.exact(*unkind.case(9).model, solver="full")


@pytest.mark.parametrize("level", [4, "loss"])
def test_a_station_in_front_keeps_the_long_run_value(level):
    network = {"arrival": [1, 0], "service": [6, 2], "routing": [[0, 1], [0, 0]], "buffer": [6, 4]}
    network |= {"switching": [[-0.1, 0.1], [0.5, -0.5]], "regime": [{}, {"service": [0, 2]}]}
    event = {"level": level, "target": [2], "long_run": True}
    longer = unkind.behind_fast_stations(np.random.default_rng(0), network, event, count=1)
    first, second = (
        rn.exact(rn.QueueingNetwork(**keys), rn.Overflow(**question), 8).text()
        for keys, question in [(network, event), longer]
    )
    assert first == second
