"""Models and results in words and tables."""

import math
import textwrap
from collections.abc import Iterable, Sequence

import sympy

from ...analytic.decimals import decimal, written
from ...analytic.formulas.product_form import offered_loads
from ...analytic.models.expression_text import Expression, text_of
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.kinds import Event, Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.numbers import spell
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.service_laws import Service, ServiceLaw, has_phases, mean_rate
from ...analytic.models.units import TIME_UNITS, time_unit, unit_word
from ...analytic.problems.either_problem import problem_of
from ...analytic.problems.general_problem import GeneralProblem
from ...analytic.problems.problem import Problem
from ...analytic.problems.wording import (
    BLOCKING,
    crossings_text,
    fluid_question_text,
    question_text,
)
from ...analytic.result import Result
from ..tables.table import MOST_IN_CELL, MOST_LISTED, Table, cell, duration, interval, percent
from .formula_check import LABELS, FormulaRow

_WIDEST_EXPRESSION = 60  # characters
_COLUMNS = (
    *("sweep", "at", "method", "value", "ratio", "interval", "error", "guarantee", "distance"),
    *("replications", "time"),
)


def station_loads(network: QueueingNetwork) -> list[float | None]:
    """The offered load of every station; None where the regimes leave it unknown."""
    problem = Problem.of(network, Overflow(1))
    if problem.subnetwork.unknown_flows:
        return [None] * network.size
    offered = dict(zip(problem.kept, offered_loads(problem)))
    return [float(offered.get(i, 0)) for i in range(network.size)]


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
    has_several = max(network.servers) > 1
    regimes = network.regimes
    loads = station_loads(network)
    rows = []
    for i, name in enumerate(network.stations):
        fails = not network.vanishes(network.failure[i])
        ways = sorted({j for regime in regimes for j in regime.routes[i]})
        shares = {j: over_regimes(network, (x.routing[i][j] for x in regimes)) for j in ways}
        row = {
            "station": name,
            "arrival": over_regimes(network, (regime.arrival[i] for regime in regimes)),
            "service": service_text(network, i),
            "mean service": _mean_service(network, i),
            "servers": network.servers[i] if has_several else None,
            "buffer": network.buffer[i],
            "when full": "blocks" if i in network.blocking else None,
            "failure": _number(network, network.failure[i]) if fails else None,
            "repair": _number(network, network.repair[i]) if fails else None,
            "load": None if network.servers[i] == math.inf else loads[i],
            "sends to": _listed([f"{network.stations[j]} ({p})" for j, p in shares.items()]),
        }
        rows.append(row)
    notes = [f"Rates are per {unit_word(network.time_unit)}."] if network.time_unit else []
    if network.blocking:
        notes.append(BLOCKING)
    if len(regimes) > 1:
        notes.append(f"Ranges are over {len(regimes)} regimes, from regime {network.start_regime}.")
    return Table.of("", list(rows[0]), (list(row.values()) for row in rows), notes)


def _mean_service(network: QueueingNetwork, station: int) -> str | None:
    """The mean service time, if the network has a unit of time and all regimes agree on it."""
    service, *others = {regime.service[station] for regime in network.regimes}
    if others or not network.time_unit or network.vanishes(mean_rate(service)):
        return None
    return mean_time_text(network, service)


def service_text(network: QueueingNetwork, station: int) -> str:
    services = [regime.service[station] for regime in network.regimes]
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


def event_text(network: Network, event: Event, quantity: str = "probability") -> str:
    """The question in a sentence, for any level or scale."""
    problem = problem_of(network, event)
    if isinstance(problem, GeneralProblem):
        return question_text(problem.network, problem.event, level="the level N")
    if isinstance(problem, Problem):
        text = question_text if quantity == "probability" else crossings_text
        return text(problem.network, problem.event, level="the level N")
    return fluid_question_text(problem.network, problem.event, scale="n")


def results_table(
    results: Sequence[Result],
    distances: Sequence[float | None] = (),
    formulas: Sequence[FormulaRow] = (),
) -> Table:
    """One row for each result. The formulas of a level come before its other values."""
    first = results[0]
    waiting = list(formulas)
    rows = []
    for result, distance in zip(results, distances or [None] * len(results)):
        place = {
            "sweep": ", ".join(map(str, (result.sweep or {}).values())),
            "at": result.rarity if result.has_rarity else None,
        }
        while waiting and (waiting[0].rarity, waiting[0].sweep) == (result.rarity, result.sweep):
            formula = waiting.pop(0)
            value = decimal(formula.probability, formula.digits)
            cells = {"method": LABELS[formula.name], "value": value, "ratio": formula.ratio_text}
            rows.append(place | cells)
        rows.append(place | _result_cells(result, distance, is_compared=bool(distances)))
    headers = {
        "sweep": ", ".join(first.sweep or ()),
        "at": first.rarity_name,
        "value": first.quantity.replace("_", " "),
        "interval": "enclosure" if first.guarantee == "proved" else "95% interval",
    }
    cells = ([row.get(key) for key in _COLUMNS] for row in rows)
    return Table.of("", [headers.get(key, key) for key in _COLUMNS], cells)


def _result_cells(result: Result, distance: float | None, is_compared: bool) -> dict[str, object]:
    cells: dict[str, object] = {
        "method": result.method,
        "value": result,
        "interval": interval(result),
        "error": percent(result.relative_error),
        "distance": None if distance is None else f"{distance:+.1f}",
        "time": duration(result.seconds),
    }
    if not is_compared:
        cells["guarantee"] = result.guarantee
        cells["replications"] = None if result.replications is None else f"{result.replications:,}"
    return cells


def remarks(results: Sequence[Result]) -> list[str]:
    """Why each method was chosen, and what it found besides the probability; each said once."""
    lines = [f"auto chose {result.method}: {result.reason}." for result in results if result.reason]
    for result in results:
        details = result.details
        if path := details.get("likeliest_regimes"):
            regimes = ", ".join(map(str, path["regimes"]))
            if path["jumps"]:
                regimes += f", changing at {', '.join(map(cell, path['jumps']))}"
            if result.within is not None:
                regimes += f", with the overflow at {cell(path['moment'])}"
            lines.append(
                f"Likeliest regimes: {regimes}; decay rate {written(path['decay_rate'], 6)}."
            )
        if "particles" in details:
            lines.append(
                f"At level {result.level}, a run of splitting has {written(details['particles'])} "
                f"particles, {written(details['terminal_particles'])} terminal ones, and takes "
                f"{written(details['work'])} steps."
            )
    seeds = dict.fromkeys(str(result.seed) for result in results if result.seed is not None)
    if seeds:
        lines.append(f"Seed: {', '.join(seeds)}.")
    return list(dict.fromkeys(lines))


def warnings(results: Sequence[Result]) -> list[str]:
    places = ((f"{x.method} at {x.place}" if x.place else x.method, x) for x in results)
    return [f"{place}: {warning}" for place, x in places for warning in x.warnings]


def value_text(result: Result) -> str:
    """The number, and how far to trust it."""
    ends = None if result.guarantee else result.interval_text(3)
    return (
        f"{result.text(3)}, with a 95% interval from {ends[0]} to {ends[1]}"
        if ends
        else result.text()
    )
