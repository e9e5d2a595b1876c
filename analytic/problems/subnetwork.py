"""Some stations of a network, with their rates as symbols and as exact numbers."""

from dataclasses import dataclass
from functools import cached_property
from operator import mul

import sympy
from gmpy2 import mpq

from ..chain.expressions import fraction, is_rational
from ..models.job_classes import JobClass
from ..models.queue_regimes import QueueRegime
from ..models.queueing import QueueingNetwork
from ..models.regimes import long_run_shares
from ..models.service_laws import Phases, ServiceLaw, has_phases, mean_rate
from .rates import Rates


@dataclass(frozen=True, eq=False)
class Subnetwork:
    """Stations are numbered by their place in `kept`. A job sent to any other leaves.

    A feature that changes nothing here is left out: regimes that are alike, a failure rate of 0,
    and a law with one phase. The rates are those of one class, and of its batches.
    """

    network: QueueingNetwork
    kept: list[int]
    job_class: int = 0

    @property
    def _jobs(self) -> JobClass:
        return self.network.job_classes[self.job_class]

    @cached_property
    def regimes(self) -> list[Rates]:
        """As the user wrote them. A law's rate of service is one over its mean."""
        regimes = list(map(self._rates, self._jobs.regimes))
        first, *others = (regimes[j] for j in self.network.live_regimes)
        return regimes if any(other != first for other in others) else [first]

    def _rates(self, regime: QueueRegime) -> Rates:
        index = {station: i for i, station in enumerate(self.kept)}
        return Rates(
            [regime.arrival[i] for i in self.kept],
            [mean_rate(regime.service[i]) for i in self.kept],
            [{index[j]: p for j, p in regime.routes[i].items() if j in index} for i in self.kept],
        )

    @property
    def is_modulated(self) -> bool:
        return len(self.regimes) > 1

    @property
    def unknown_flows(self) -> str | None:
        """Why the mean rates do not give the offered flows, if so."""
        first, *others = self.regimes
        if others and not self.network.regimes_recur:
            return "the regimes do not all reach each other"
        if any(other.routes != first.routes for other in others):
            return "the routing changes with the regime"
        return None

    @cached_property
    def laws(self) -> dict[int, ServiceLaw]:
        """Of the stations that have phases."""
        services = enumerate(self._jobs.regimes[0].service[i] for i in self.kept)
        laws = {i: x for i, x in services if isinstance(x, ServiceLaw) and has_phases(x)}
        return {i: law.ordered(self.network.parameters.values) for i, law in laws.items()}

    @cached_property
    def failures(self) -> dict[int, tuple[sympy.Expr, sympy.Expr]]:
        """The rates of failure and of repair, of the stations that can fail."""
        network = self.network
        pairs = enumerate((network.failure[i], network.repair[i]) for i in self.kept)
        return {i: pair for i, pair in pairs if not network.vanishes(pair[0])}

    def availability(self, station: int) -> sympy.Expr:
        """The long-run share of the time in which it is in working order."""
        failure, repair = self.failures.get(station, (sympy.S.Zero, sympy.S.One))
        return repair / (failure + repair)

    def exact(self, rate: sympy.Expr) -> mpq:
        value = self.network.parameters.numeric(rate)
        return mpq(value.p, value.q)

    @cached_property
    def exact_regimes(self) -> list[Rates]:
        def numbers(rates: Rates) -> Rates:
            shares = [{j: self.exact(p) for j, p in row.items()} for row in rates.routes]
            used = [{j: p for j, p in row.items() if p} for row in shares]
            return Rates([*map(self.exact, rates.arrival)], [*map(self.exact, rates.service)], used)

        return list(map(numbers, self.regimes))

    @cached_property
    def exact_phases(self) -> dict[int, Phases]:
        numeric = self.network.parameters.numeric
        phases = {i: law.mapped(numeric).phases() for i, law in self.laws.items()}
        return {i: Phases(*(tuple(map(fraction, x)) for x in one)) for i, one in phases.items()}

    @property
    def has_root(self) -> bool:
        """Whether some fitted law has a square root, which a fraction stands for."""
        rates = sympy.Tuple(*(rate for law in self.laws.values() for rate in law.phases().rates))
        return not is_rational(rates)

    @cached_property
    def regime_shares(self) -> list[mpq]:
        """Of all the network's regimes in the long run. If it has none, they count alike."""
        network = self.network
        if network.regimes_recur:
            numeric = network.parameters.numeric
            generator = tuple(tuple(map(numeric, row)) for row in network.switching)
            return list(map(self.exact, long_run_shares(generator)))
        live = network.live_regimes
        return [mpq(int(j in live), len(live)) for j in range(len(network.switching))]

    @cached_property
    def arriving_jobs(self) -> list[mpq]:
        """The long-run rate at which jobs come to each station from outside."""
        shares = self.regime_shares if self.is_modulated else [mpq(1)]
        by_station = zip(*(rates.arrival for rates in self.exact_regimes))
        batches = (sum(map(mul, shares, rates), mpq(0)) for rates in by_station)
        return [x and x * self.exact(self._jobs.mean_batch(i)) for i, x in zip(self.kept, batches)]

    @cached_property
    def mean_rates(self) -> Rates:
        """Over the regimes and the failures. They give the loads, and serve plans and guesses."""
        if not self.is_modulated and not self.failures:
            return self.exact_regimes[0]
        shares = self.regime_shares if self.is_modulated else [mpq(1)]
        up = [self.exact(self.availability(i)) for i in range(len(self.kept))]
        return Rates.mean(self.exact_regimes, shares, up)
