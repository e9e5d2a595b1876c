"""A model as a table."""

import math
import textwrap
from collections.abc import Iterable, Sequence

import sympy

from ...analytic.decimals import written
from ...analytic.models.expression_text import Expression, text_of
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.job_classes import JobClass
from ...analytic.models.kinds import Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.numbers import spell
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.service_laws import Service, ServiceLaw, has_phases, mean_rate
from ...analytic.models.units import TIME_UNITS, time_unit, unit_word
from ...analytic.problems.network_chain import NetworkChain
from ...analytic.problems.wording import (
    BLOCKING,
    HOLDING,
)
from ...analytic.reduction.loads import station_loads
from ..tables.table import MOST_IN_CELL, MOST_LISTED, Table, cell

_WIDEST_EXPRESSION = 60  # characters


def offered_loads(network: QueueingNetwork) -> list[float | None]:
    """That of every station; None where the regimes or a population leave it unknown."""
    loads = [None] * network.size if network.is_closed else station_loads(network)
    return [None if load is None else float(load) for load in loads]


def network_table(network: Network) -> Table:
    if isinstance(network, MarkovChain):
        return _chain_table(network)
    return _fluid_table(network) if isinstance(network, FluidNetwork) else _queueing_table(network)


def over_regimes(network: QueueingNetwork, values: Iterable[sympy.Expr], digits: int = 6) -> str:
    """The value of an entry as text, or its range over the regimes."""
    numbers = [float(network.parameters.numeric(value)) for value in values]
    return " to ".join(written(x, digits) for x in sorted({min(numbers), max(numbers)}))


def mean_time_text(network: QueueingNetwork, rate: Service, share: float = 1) -> str:
    """A share of the mean time at this rate, in the network's unit or in one that suits it."""
    own = time_unit(network.time_unit, "network.time_unit")
    time = 1 / float(network.parameters.numeric(mean_rate(rate)))
    unit = own
    if not 1 <= time < 1000:
        filled = (x for x in TIME_UNITS[::-1] if time * own.seconds >= x.seconds)
        unit = next((x for x in filled if x.symbol != "w"), own)
    return f"{written(share * time * float(own.seconds / unit.seconds))} {unit.symbol}"


def _queueing_table(network: QueueingNetwork) -> Table:
    """With classes, a station has a row for each, and what they share stands in the first."""
    loads = offered_loads(network)
    rows = []
    for i, name in enumerate(network.stations):
        fails = not network.vanishes(network.failure[i])
        when_full = "blocks" if i in network.blocking else "holds" if i in network.holding else None
        shared = {
            "servers": network.servers[i] if max(network.servers) > 1 else None,
            "buffer": network.buffer[i],
            "discipline": network.discipline and network.discipline[i],
            "when full": when_full,
            "failure": _number(network, network.failure[i]) if fails else None,
            "repair": _number(network, network.repair[i]) if fails else None,
            "load": None if network.servers[i] == math.inf else loads[i],
        }
        for own in network.job_classes:
            ways = sorted({j for regime in own.regimes for j in regime.routes[i]})
            shares = {j: [regime.routing[i][j] for regime in own.regimes] for j in ways}
            detours = network.detours(own, i)
            row = {
                "station": name,
                "class": own.name,
                "starts with": own.population and own.population[i],
                "arrival": None
                if own.population
                else over_regimes(network, (x.arrival[i] for x in own.regimes)),
                "mean batch": batch_text(network, own, i),
                "service": service_text(network, own, i),
                "mean service": _mean_service(network, own, i),
                "mean patience": patience_text(network, own, i),
                **shared,
                "sends to": _shares(network, shares),
                "if full": _shares(
                    network, {j: [p] for j, p in detours.get("on_full", {}).items()}
                ),
                "on giving up": _shares(
                    network, {j: [p] for j, p in detours.get("on_abandon", {}).items()}
                ),
            }
            rows.append(row)
            shared = dict.fromkeys(shared)
    notes = [f"Rates are per {unit_word(network.time_unit)}."] if network.time_unit else []
    notes += [BLOCKING] * bool(network.blocking) + [HOLDING] * bool(network.holding)
    if NetworkChain.of(network).general_features and any(loads):
        notes.append("A load is what is offered if no job is lost, gives up or tries again.")
    if (regimes := len(network.switching)) > 1:
        notes.append(f"Ranges are over {regimes} regimes, from regime {network.start_regime}.")
    return Table.of("", list(rows[0]), (list(row.values()) for row in rows), notes)


def _shares(network: QueueingNetwork, shares: dict[int, list[sympy.Expr]]) -> str:
    return _listed(
        [f"{network.stations[j]} ({over_regimes(network, x)})" for j, x in shares.items()]
    )


def batch_text(network: QueueingNetwork, own: JobClass, station: int) -> str | None:
    """The mean size, unless jobs come singly."""
    mean = network.parameters.numeric(own.mean_batch(station))
    return None if mean == 1 else written(float(mean), 3)


def patience_text(network: QueueingNetwork, own: JobClass, station: int) -> str | None:
    """The mean time for which a job waits before it gives up, if any does."""
    if not network.is_impatient(own, station):
        return None
    rate = own.abandon[station]
    return (
        mean_time_text(network, rate) if network.time_unit else over_regimes(network, [1 / rate], 3)
    )


def _mean_service(network: QueueingNetwork, own: JobClass, station: int) -> str | None:
    """The mean service time, if the network has a unit of time and all regimes agree on it."""
    service, *others = {regime.service[station] for regime in own.regimes}
    if others or not network.time_unit or network.vanishes(mean_rate(service)):
        return None
    return mean_time_text(network, service)


def service_text(network: QueueingNetwork, own: JobClass, station: int) -> str:
    services = [regime.service[station] for regime in own.regimes]
    if isinstance(services[0], ServiceLaw) and has_phases(services[0]):
        return str(services[0].mapped(network.parameters.numeric))
    return over_regimes(network, map(mean_rate, services))


def _chain_table(chain: MarkovChain) -> Table:
    def text(expression: Expression) -> str:
        plain = spell(expression) if isinstance(expression, sympy.Rational) else text_of(expression)
        return textwrap.shorten(str(plain), _WIDEST_EXPRESSION, placeholder=" ...")

    def change(name: str, amount: Expression) -> str:
        if isinstance(amount, str):
            return f"{name} + ({text(amount)})"
        after = sympy.Symbol(name) + amount
        return f"{name} {int(amount):+}" if amount.is_Integer else f"{name} to {text(after)}"

    rows = [
        (
            one.name or number,
            None if one.when is None else text(one.when),
            text(one.rate),
            ", ".join(change(*pair) for pair in one.change.items()),
        )
        for number, one in enumerate(chain.transitions[: 2 * MOST_LISTED], 1)
    ]
    ranges = ", ".join(f"{x} from {low} to {high}" for x, (low, high) in chain.variables.items())
    values = ", ".join(f"{x} = {spell(value)}" for x, value in chain.parameters.definitions)
    notes = [f"... and {more:,} more."] if (more := len(chain.transitions) - len(rows)) else []
    notes += [f"Variables: {ranges}.", *([f"Parameters: {values}."] if values else [])]
    notes += [f"Rates are per {unit_word(chain.time_unit)}."] if chain.time_unit else []
    return Table.of("", ["transition", "when", "rate", "change"], rows, notes)


def _fluid_table(network: FluidNetwork) -> Table:
    is_modulated = len(network.regimes) > 1
    rows = [
        (
            number if is_modulated else None,
            _number(network, regime.arrival),
            name,
            regime.jobs[i] or "none",
            regime.input[i] or "none" if network.has_input else None,
            _number(network, regime.drain[i]),
            _onward(network, network.nodes, regime.routing[i]),
        )
        for number, regime in enumerate(network.regimes, 1)
        for i, name in enumerate(network.nodes)
    ]
    return Table.of("", ["regime", "shot rate", "node", "jobs", "input", "drain", "sends to"], rows)


def _number(network: Network, value: sympy.Expr) -> str:
    return cell(float(network.parameters.numeric(value)))


def _onward(network: Network, names: Sequence[str], row: Sequence[sympy.Expr]) -> str:
    return _listed([f"{name} ({_number(network, p)})" for name, p in zip(names, row) if p != 0])


def _listed(shares: Sequence[str]) -> str:
    return ", ".join(shares) if len(shares) <= MOST_IN_CELL else f"{len(shares)} others"
