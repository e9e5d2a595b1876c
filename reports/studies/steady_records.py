"""From the means and rates of each station to the records of `steady`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gmpy2 import mpfr, mpq

from ...analytic.aliases import Number, Precise
from ...analytic.chain.chain import UNBOUNDED
from ...analytic.decimals import WIDE, public
from ...analytic.exact.networks.station_measures import Measures
from ...analytic.precision import to_mpmath
from ...analytic.reduction.station_chain import StationChain
from .steady_result import Steady, SteadyStation

UNKNOWN = (0.0, 1.0)  # the interval for the probability of an event that was never seen

Values = dict[str, Number | None]


def values_of(watched: StationChain, measured: int, means: Measures, wait: mpq | None) -> Values:
    admitted, servers = means.admissions, watched.servers(measured)
    offered = admitted + means.losses + means.diversions
    has_utilisation = watched.is_station(measured) and servers < UNBOUNDED
    has_waits = wait is not None and not watched.network.shares_servers(watched.station(measured))
    return {
        "throughput": means.services,
        "utilisation": means.busy_servers / servers if has_utilisation else None,
        "mean_jobs": means.jobs,
        "mean_time": means.jobs / admitted if admitted else None,
        "loss_probability": offered and means.losses / offered,
        "wait_probability": (admitted and means.waits / admitted) if has_waits else None,
        "abandon_probability": offered and means.abandonments / offered,
        "diverted_probability": offered and means.diversions / offered,
    }


def record(watched: StationChain, measured: int, values: Values) -> SteadyStation:
    def plain(key: str) -> float | None:
        value = values[key]
        return None if value is None else float(value)

    def precise(key: str) -> Precise | None:
        return None if values[key] is None else to_mpmath(mpfr(values[key]))

    return SteadyStation(
        name=watched.chain.variables[measured].name,
        throughput=plain("throughput") or 0.0,
        utilisation=plain("utilisation"),
        mean_jobs=plain("mean_jobs") or 0.0,
        mean_time=plain("mean_time"),
        loss_probability=precise("loss_probability"),
        wait_probability=precise("wait_probability"),
        abandon_probability=precise("abandon_probability"),
        diverted_probability=precise("diverted_probability"),
    )


class Measured(NamedTuple):
    """A record for each measured variable, and a result that as yet says only how they were found.

    `unseen` has the variables whose "loss" or "abandonment" is still to be found.
    """

    watched: StationChain
    wait: mpq | None
    records: list[SteadyStation]
    found: Steady
    unseen: Sequence[tuple[int, str]] = ()

    def result(self) -> Steady:
        """With idle records added for the stations that no job reaches."""
        watched, network, wait = self.watched, self.watched.network, self.wait
        zero = public(WIDE.zero)
        stations = []
        for i, (name, servers) in enumerate(zip(network.stations, network.servers)):
            utilisation = None if servers == math.inf else 0.0
            waits = None if wait is None else zero
            own = SteadyStation(name, 0.0, utilisation, 0.0, None, zero, waits)
            if (place := watched.places.get(i)) is not None:
                lines = watched.lines(place) if network.has_classes else ()
                own = replace(self.records[place], classes=tuple(self.records[x] for x in lines))
            stations.append(own)
        keys = {"abandon_probability": "abandon", "diverted_probability": "on_full"}
        traits = [own.traits._asdict() for own in network.job_classes]
        return replace(
            self.found,
            further=tuple(x for x, key in keys.items() if any(own[key] for own in traits)),
            stations=tuple(stations),
            wait=None if wait is None else float(wait),
            time_unit=network.time_unit,
            blocks=bool(network.blocking),
            holds=bool(network.holding),
        )
