"""The directions of a network's elasticities: its rates and its parameters.

The slopes of a product form come from a copy of the network in which one thing is larger by a tiny
share. Its numbers are fractions in both, so their quotient is the slope.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..aliases import Exact
from ..chain.directions import Directions, parameters_without_slope, rate_keys
from ..chain.facts import ProductLaw
from ..errors import TooLarge
from ..formulas.product_form import ProductForm
from ..models.queueing import QueueingNetwork
from ..models.scaling import with_scaled_rate
from ..problems.directions import NUDGE, nudged_parameters
from ..problems.general_problem import GeneralProblem
from ..problems.network_chain import NetworkChain
from ..problems.problem import Problem
from .reduce import as_chain

_MOST_STATIONS = 200  # the copies take about a minute, which grows as the cube


@dataclass(frozen=True)
class NetworkDirections(Directions):
    """`nudged` has the network after the change of each parameter."""

    network_problem: Problem
    nudged: dict[str, QueueingNetwork]

    @classmethod
    def of_network(cls, problem: Problem) -> "NetworkDirections":
        if problem.size > _MOST_STATIONS:
            raise TooLarge(
                field="network",
                cause=f"elasticities are found for at most {_MOST_STATIONS} stations.",
                fix="Compare values with --sweep.",
            )
        network = problem.network
        whole = NetworkChain.of(network).chain
        left_out: dict[str, str] = {}
        with warnings.catch_warnings(action="ignore"):  # the network has given them already
            changed = dict(nudged_parameters(network, network.parameters.fixed, left_out))
        left_out = parameters_without_slope(whole) | left_out
        nudged = {
            key: x
            for key, x in changed.items()
            if key not in left_out and isinstance(x, QueueingNetwork)
        }
        return cls(as_chain(problem), [*rate_keys(whole), *nudged], left_out, problem, nudged)

    @classmethod
    def none(cls, problem: Problem) -> "NetworkDirections":
        return cls(as_chain(problem), [], {}, problem, {})

    @cached_property
    def _problems(self) -> list[Problem]:
        problem = self.network_problem
        with warnings.catch_warnings(action="ignore"):
            networks = [
                self.nudged.get(key) or with_scaled_rate(problem.network, key, 1 + NUDGE)
                for key in self.keys
            ]
        return [replace(problem, network=network) for network in networks]

    def log_slopes(self, numbers: Callable[[Problem], Iterable[Exact]]) -> np.ndarray:
        """By number and key, for a Jackson network."""
        before = list(numbers(self.network_problem))
        columns = [list(map(_slope, before, numbers(other))) for other in self._problems]
        return np.ascontiguousarray(np.array(columns).reshape(len(columns), len(before)).T)

    def of_product_form(self, numbers: Callable[[ProductLaw], Iterable[Exact]]) -> np.ndarray:
        return self.log_slopes(lambda problem: numbers(ProductForm(problem)))

    def of_per(self) -> np.ndarray:
        if not (self.problem.query.long_run and self.problem.query.is_loss):
            return super().of_per()
        return _slopes_of_arrivals(self.network_problem.network, None, self.keys, self.nudged)


@dataclass(frozen=True)
class GeneralDirections(Directions):
    """Those of a chain, or of a network that only the general methods serve."""

    general_problem: GeneralProblem

    @classmethod
    def of_model(cls, problem: GeneralProblem) -> "GeneralDirections":
        found = Directions.of(as_chain(problem), problem.encoded.chain, problem.fixed)
        return cls(found.problem, found.keys, found.left_out, problem)

    def of_per(self) -> np.ndarray:
        network, query = self.general_problem.network, self.problem.query
        if not (query.long_run and query.counts and isinstance(network, QueueingNetwork)):
            return super().of_per()
        with warnings.catch_warnings(action="ignore"):
            changed = dict(nudged_parameters(network, self.general_problem.fixed, {}))
        nudged = {key: x for key, x in changed.items() if isinstance(x, QueueingNetwork)}
        return _slopes_of_arrivals(network, self.general_problem.classes, self.keys, nudged)


def _slopes_of_arrivals(
    network: QueueingNetwork,
    classes: list[int] | None,
    keys: list[str],
    nudged: dict[str, QueueingNetwork],
) -> np.ndarray:
    """By key, that of the rate at which jobs of these classes come from outside."""
    rates = NetworkChain.of(network).arrivals(classes)
    total = sum(rates.values())
    slopes = {key: float(rate / total) for key, rate in rates.items()}
    for key, other in nudged.items():
        slopes[key] = _slope(total, sum(NetworkChain.of(other).arrivals(classes).values()))
    return np.array([slopes.get(key, 0.0) for key in keys])


def _slope(old: Exact, new: Exact) -> float:
    return float((new - old) / old) / float(NUDGE) if old else 0.0
