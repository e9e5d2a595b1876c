"""The rates of arrival, service and routing, from which flows and tilts are derived."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..aliases import Exact
from ..chain.job_moves import Move


class Rates(NamedTuple):
    """The rates of a network, as exact numbers or as SymPy expressions."""

    arrival: list[Exact]
    service: list[Exact]
    routes: list[dict[int, Exact]]

    @classmethod
    def mean(cls, regimes: list["Rates"], shares: Sequence[Exact], up: Sequence[Exact]) -> "Rates":
        """Over regimes with these shares of time, for stations that are `up` for such a share."""
        weighted = list(zip(shares, regimes))
        arrival, service, routes = [], [], []
        for i, availability in enumerate(up):
            arrival.append(sum(share * rates.arrival[i] for share, rates in weighted))
            speed = sum(share * rates.service[i] for share, rates in weighted)
            service.append(speed * availability)
            row: dict[int, Exact] = {}
            for share, rates in weighted:
                for j, p in rates.routes[i].items() if speed else ():
                    row[j] = row.get(j, 0) + share * rates.service[i] * p / speed
            routes.append({j: p for j, p in row.items() if p})
        return cls(arrival, service, routes)

    def exit(self, station: int) -> Exact:
        """The share of a station's jobs that leave the network."""
        return 1 - sum(self.routes[station].values())

    def matrix(self) -> np.ndarray:
        """The routing matrix in floats."""
        size = len(self.routes)
        routing = np.zeros((size, size))
        for i, row in enumerate(self.routes):
            routing[i, list(row)] = [float(p) for p in row.values()]
        return routing

    def moves(self, with_returns: bool = False) -> list[Move]:
        """A job's return to its own station changes no count, so it is left out by default."""
        outside = len(self.arrival)
        moves = [Move(outside, i, rate) for i, rate in enumerate(self.arrival)]
        for i, rate in enumerate(self.service):
            shares = self.routes[i].items()
            moves += [Move(i, j, rate * p) for j, p in shares if with_returns or j != i]
            moves.append(Move(i, outside, rate * self.exit(i)))
        return [move for move in moves if move.rate != 0]
