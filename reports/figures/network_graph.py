"""What the diagram of a network says, apart from where it is drawn."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...analytic.decimals import written
from ...analytic.errors import InputError
from ...analytic.models.approximated_laws import ApproximatedLaw
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.job_classes import JobClass
from ...analytic.models.kinds import Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.service_laws import ServiceLaw, has_phases, mean_rate
from ..studies.model_table import batch_text, offered_loads, over_regimes, patience_text
from .names import wrapped

_NAME_WIDTH = 18  # cells
_NAME_LINES = 3
_DIGITS = 3
_CAUSES = {"on_full": "full", "on_abandon": "gave up"}


class Graph(NamedTuple):
    """Each list has an entry for each station. `shares` are the labels of the routes.

    A name is in lines. A route from a station to itself is one of its notes. Only jobs that give up
    or find no place take the routes among `detours`.
    """

    names: list[list[str]]
    notes: list[list[str]]
    loads: list[float]
    inputs: list[str]
    exits: list[bool]
    routing: np.ndarray
    shares: dict[tuple[int, int], str]
    blocking: set[int]
    detours: Collection[tuple[int, int]] = ()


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
    stations, live = range(network.size), network.live_regimes
    loads = offered_loads(network)
    routing = np.zeros((network.size, network.size))
    by_route: dict[tuple[int, int], dict[str, dict[str | None, str]]] = {}  # by cause and class
    arrivals: list[dict[str | None, str]] = [{} for _ in stations]
    visitors: list[list[JobClass]] = [[] for _ in stations]
    for own in network.job_classes:
        flow = network.flow_of(own, live)
        for i in sorted(flow.fed) if network.has_classes else stations:
            visitors[i].append(own)
            ways = {
                (j, ""): [own.regimes[k].routing[i][j] for k in live] for j in sorted(flow.links[i])
            }
            for key, shares in network.detours(own, i).items():
                ways |= {(j, _CAUSES[key]): [share] for j, share in shares.items()}
            for (j, cause), values in ways.items():
                routing[i, j] = max(routing[i, j], *map(network.parameters.numeric, values))
                texts = by_route.setdefault((i, j), {}).setdefault(cause, {})
                texts[own.name] = over_regimes(network, values, _DIGITS)
            if (
                rate := over_regimes(network, (own.regimes[k].arrival[i] for k in live), _DIGITS)
            ) != "0":
                size = batch_text(network, own, i)
                arrivals[i][own.name] = f"{rate} × {size}" if size else rate
    shares = {
        (i, j): ", ".join(
            f"{cause} {_by_class(x, len(visitors[i]))}".strip() for cause, x in causes.items()
        )
        for (i, j), causes in by_route.items()
    }
    return Graph(
        names=list(map(_name_lines, network.stations)),
        notes=[
            [*_notes(network, i, loads[i], visitors[i]), *_returns(shares, i)] for i in stations
        ],
        loads=[load or 0.0 for load in loads],
        inputs=[_by_class(rates, 0 if network.has_classes else 1) for rates in arrivals],
        exits=[i in network.flow.exits for i in stations],
        routing=routing,
        shares={(i, j): share for (i, j), share in shares.items() if i != j},
        blocking=network.blocking | network.holding,
        detours={route for route, causes in by_route.items() if "" not in causes},
    )


def _by_class(texts: Mapping[str | None, str], classes: int) -> str:
    """One text, if all of so many classes have it; and otherwise each with its class."""
    if len(texts) == classes and len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    return ", ".join(f"{_name_lines(str(name))[0]} {text}" for name, text in texts.items())


def _returns(shares: dict[tuple[int, int], str], station: int) -> list[str]:
    return [f"{shares[station, station]} return"] if (station, station) in shares else []


def _notes(
    network: QueueingNetwork, station: int, load: float | None, visitors: list[JobClass]
) -> Iterator[str]:
    """A station's load, and how it differs from an M/M/1 queue."""
    servers = network.servers[station]
    if load is not None and servers < math.inf:
        yield f"load {written(load, _DIGITS)}"
    if servers > 1:
        yield f"{'∞' if servers == math.inf else servers} servers"
    services = [own.regimes[j].service[station] for own in visitors for j in network.live_regimes]
    if services and isinstance(services[0], ServiceLaw) and has_phases(services[0]):
        law = services[0]
        yield law.name if isinstance(law, ApproximatedLaw) else f"{len(law.phases().rates)} phases"
    elif len(rates := set(map(mean_rate, services))) > 1:
        yield f"service {over_regimes(network, rates, _DIGITS)}"
    if network.shares_servers(station):
        yield "sharing"
    elif network.discipline and len(visitors) > 1 and not network.never_queues(station):
        order = " > ".join(str(own.name) for own in visitors)
        yield from (network.discipline[station], *_name_lines(order))
    patiences = {own.name: x for own in visitors if (x := patience_text(network, own, station))}
    if patiences:
        yield f"patience {_by_class(patiences, len(visitors))}"
    if jobs := sum(own.population[station] for own in visitors if own.population):
        yield f"starts with {jobs}"
    if station in network.blocking | network.holding:
        yield f"{network.when_full[station]}s at {network.buffer[station]}"
    elif network.buffer[station]:
        yield f"{network.buffer[station]} places"
    failure = network.failure[station]
    if not network.vanishes(failure):
        down = network.parameters.numeric(failure / (failure + network.repair[station]))
        yield f"broken {written(100 * float(down), 2)}%"


def _name_lines(name: str) -> list[str]:
    return list(wrapped(name, _NAME_WIDTH, _NAME_LINES))
