"""A network with one of its rates, or one parameter, multiplied by a factor."""

from dataclasses import replace
from typing import cast

import sympy

from .cells import arguments_of, rebuilt
from .job_classes import of_class
from .kinds import Network
from .markov_chain import MarkovChain
from .queueing import QueueingNetwork
from .service_laws import mean_rate, scaled_service

SWITCHING = "switching"  # stands for all rates of the background process


def rate_keys(network: QueueingNetwork) -> list[str]:
    """Such as "db.service", for each rate that is not 0."""
    keys = []
    for i, name in enumerate(network.stations):
        for own in network.job_classes:
            rates = {
                "arrival": [regime.arrival[i] for regime in own.regimes],
                "service": [mean_rate(regime.service[i]) for regime in own.regimes],
                "abandon": [own.abandon[i]],
            }
            used = (x for x, values in rates.items() if not all(map(network.vanishes, values)))
            keys += [
                of_class(f"{name}.{x}", own.name if network.has_classes else None) for x in used
            ]
        rates = {"failure": network.failure[i], "repair": network.repair[i]}
        keys += [f"{name}.{x}" for x, rate in rates.items() if not network.vanishes(rate)]
    switches = not all(network.vanishes(rate) for row in network.switching for rate in row)
    return [*keys, switching_key(network)] if switches else keys


def switching_key(network: Network) -> str:
    return f"network.{SWITCHING}" if SWITCHING in network.parameters.names else SWITCHING


def with_scaled_rate(network: QueueingNetwork, key: str, factor: sympy.Expr) -> QueueingNetwork:
    """In every phase and every regime, of a network with one class."""
    arguments = arguments_of(network)
    name, _, field = key.rpartition(".")
    if field == SWITCHING:
        arguments[field] = [[factor * rate for rate in row] for row in network.switching]
    else:
        station = network.stations.index(name)
        for table in arguments["regime"] if field in ("arrival", "service") else [arguments]:
            table[field] = list(table[field])
            table[field][station] = scaled_service(table[field][station], factor)
    return cast(QueueingNetwork, rebuilt(network, arguments, network.parameters))


def with_parameter(network: Network, symbol: sympy.Symbol, value: sympy.Expr) -> Network:
    """The symbol stays in the network's formulas."""
    parameters = network.parameters.at({symbol: value})
    if isinstance(network, MarkovChain):
        return replace(network, parameters=replace(parameters, fixed=network.parameters.fixed))
    return rebuilt(network, arguments_of(network), parameters)
