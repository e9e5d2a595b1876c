"""What the diagram of a network says, apart from where it is drawn."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...analytic.decimals import written
from ...analytic.errors import InputError
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.kinds import Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.service_laws import ServiceLaw, has_phases, mean_rate
from ..studies.describe import over_regimes, station_loads
from .names import wrapped

_NAME_WIDTH = 18  # cells
_NAME_LINES = 3
_DIGITS = 3


class Graph(NamedTuple):
    """Each list has an entry for each station. `shares` are the labels of the routes.

    A name is in lines. A route from a station to itself is one of its notes.
    """

    names: list[list[str]]
    notes: list[list[str]]
    loads: list[float]
    inputs: list[str]
    exits: list[bool]
    routing: np.ndarray
    shares: dict[tuple[int, int], str]
    blocking: set[int]


def graph_of(network: Network) -> Graph:
    if isinstance(network, MarkovChain):
        raise InputError(field="network", cause="a chain has no stations to draw.")
    return _of_fluid(network) if isinstance(network, FluidNetwork) else _of_queues(network)


def _of_fluid(network: FluidNetwork) -> Graph:
    regime = network.regimes[network.start_regime - 1].numeric(network.parameters)
    routing = np.array(regime.routing, float)
    shares = {(i, j): written(routing[i, j], _DIGITS) for i, j in np.argwhere(routing).tolist()}
    drains = (f"drain {written(float(rate), _DIGITS)}" for rate in regime.drain)
    return Graph(
        names=list(map(_name_lines, network.nodes)),
        notes=[[drain, *_returns(shares, i)] for i, drain in enumerate(drains)],
        loads=[0.0] * network.size,
        inputs=[
            "input" if x else "shots" if job else "" for job, x in zip(regime.jobs, regime.input)
        ],
        exits=[sum(row) < 1 for row in regime.routing],
        routing=routing,
        shares={(i, j): share for (i, j), share in shares.items() if i != j},
        blocking=set(),
    )


def _of_queues(network: QueueingNetwork) -> Graph:
    regimes = [network.regimes[j] for j in network.live_regimes]
    stations = range(network.size)
    loads = station_loads(network)
    routing = np.zeros((network.size, network.size))
    shares = {}
    for i in stations:
        for j in network.links[i]:
            values = [regime.routing[i][j] for regime in regimes]
            routing[i, j] = max(map(network.parameters.numeric, values))
            shares[i, j] = over_regimes(network, values, _DIGITS)
    arrivals = [over_regimes(network, (x.arrival[i] for x in regimes), _DIGITS) for i in stations]
    return Graph(
        names=list(map(_name_lines, network.stations)),
        notes=[[*_notes(network, i, loads[i]), *_returns(shares, i)] for i in stations],
        loads=[load or 0.0 for load in loads],
        inputs=["" if rate == "0" else rate for rate in arrivals],
        exits=[i in network.flow.exits for i in stations],
        routing=routing,
        shares={(i, j): share for (i, j), share in shares.items() if i != j},
        blocking=network.blocking,
    )


def _returns(shares: dict[tuple[int, int], str], station: int) -> list[str]:
    return [f"{shares[station, station]} return"] if (station, station) in shares else []


def _notes(network: QueueingNetwork, station: int, load: float | None) -> Iterator[str]:
    """A station's load, and how it differs from an M/M/1 queue."""
    servers = network.servers[station]
    if load is not None and servers < math.inf:
        yield f"load {written(load, _DIGITS)}"
    if servers > 1:
        yield f"{'∞' if servers == math.inf else servers} servers"
    services = [network.regimes[j].service[station] for j in network.live_regimes]
    if isinstance(services[0], ServiceLaw) and has_phases(services[0]):
        yield f"{len(services[0].phases().rates)} phases"
    elif len(rates := set(map(mean_rate, services))) > 1:
        yield f"service {over_regimes(network, rates, _DIGITS)}"
    if station in network.blocking:
        yield f"blocks at {network.buffer[station]}"
    elif network.buffer[station]:
        yield f"{network.buffer[station]} places"
    failure = network.failure[station]
    if not network.vanishes(failure):
        down = network.parameters.numeric(failure / (failure + network.repair[station]))
        yield f"broken {written(100 * float(down), 2)}%"


def _name_lines(name: str) -> list[str]:
    return list(wrapped(name, _NAME_WIDTH, _NAME_LINES))
