"""Models and results in words and tables."""

import math
from collections.abc import Sequence

import numpy as np
import sympy

from ..analytic.decimals import decimal
from ..analytic.formulas.product_form import offered_loads
from ..analytic.models.exceedance import Exceedance
from ..analytic.models.fluid import FluidNetwork
from ..analytic.models.kinds import Event, Network
from ..analytic.models.numbers import spell
from ..analytic.models.overflow import Overflow
from ..analytic.models.queueing import QueueingNetwork
from ..analytic.process.problem import Problem
from ..analytic.result import Result
from .formula_check import LABELS, FormulaRow
from .table import Table, cell, duration, interval, percent

_MOST_DESTINATIONS = 6
_MOST_TERMS = 8


def station_loads(network: QueueingNetwork) -> list[float]:
    """The offered load of every station."""
    problem = Problem.of(network, Overflow(1))
    offered = dict(zip(problem.kept, offered_loads(problem)))
    return [float(offered.get(i, 0)) for i in range(network.size)]


def network_table(network: Network) -> Table:
    return _fluid_table(network) if isinstance(network, FluidNetwork) else _queueing_table(network)


def _queueing_table(network: QueueingNetwork) -> Table:
    has_several = max(network.servers) > 1
    loads = station_loads(network)
    rows = [
        (
            name,
            _number(network, network.arrival[i]),
            _number(network, network.service[i]),
            network.servers[i] if has_several else None,
            network.buffer[i],
            None if network.servers[i] == math.inf else loads[i],
            _onward(network, network.stations, network.routing[i]),
        )
        for i, name in enumerate(network.stations)
    ]
    headers = ["station", "arrival", "service", "servers", "buffer", "load", "sends to"]
    return Table.of("", headers, rows)


def _fluid_table(network: FluidNetwork) -> Table:
    is_modulated = len(network.regimes) > 1
    rows = [
        (
            number if is_modulated else None,
            _number(network, regime.arrival),
            name,
            regime.jobs[i] or "none",
            _number(network, regime.drain[i]),
            _onward(network, network.nodes, regime.routing[i]),
        )
        for number, regime in enumerate(network.regimes, 1)
        for i, name in enumerate(network.nodes)
    ]
    return Table.of("", ["regime", "shot rate", "node", "jobs", "drain", "sends to"], rows)


def _number(network: Network, value: sympy.Expr) -> str:
    return cell(float(network.parameters.numeric(value)))


def _onward(network: Network, names: Sequence[str], row: Sequence[sympy.Expr]) -> str:
    shares = [f"{name} ({_number(network, p)})" for name, p in zip(names, row) if p != 0]
    return ", ".join(shares) if len(shares) <= _MOST_DESTINATIONS else f"{len(shares)} others"


def event_text(network: Network, event: Event) -> str:
    """The event in a sentence, for any level or scale."""
    if isinstance(network, FluidNetwork) and isinstance(event, Exceedance):
        pairs = [(name, level) for name, level in zip(network.nodes, event.level) if level != 0]
        held = [f"node {name} holds at least {spell(level)} n" for name, level in pairs]
        return f"At scale n and time {spell(event.time)}, {' and '.join(held)}."
    problem = Problem.of(network, event)
    overflow = problem.event
    groups = [_sum_text(problem, group) for group in problem.question.groups]
    if isinstance(overflow.start, str):
        start = "From empty" if overflow.start == "empty" else "In a typical busy period"
    else:
        start = f"From {list(overflow.start)}"
    emptying = overflow.until.removesuffix("-empty")
    return (
        f"{start}, the jobs at {' or at '.join(groups)} reach the level N before the "
        f"{emptying} empties."
    )


def _sum_text(problem: Problem, group: np.ndarray) -> str:
    terms = []
    for i in np.flatnonzero(group):
        weight = int(group[i]) / problem.question.per_level
        terms.append(problem.names[i] if weight == 1 else f"{spell(weight)} x {problem.names[i]}")
    if len(terms) > _MOST_TERMS:
        terms = [*terms[:2], "...", terms[-1]]
    return " + ".join(terms)


def results_table(
    results: Sequence[Result],
    distances: Sequence[float | None] = (),
    formulas: Sequence[FormulaRow] = (),
) -> Table:
    """A formula stands above the other values of its level."""
    first = results[0]
    headers = {
        "rarity": first.rarity_name,
        "method": "method",
        "value": first.quantity.replace("_", " "),
        "ratio": "ratio",
        "interval": "enclosure" if first.guarantee == "proved" else "95% interval",
        "error": "error",
        "guarantee": "guarantee",
        "distance": "distance",
        "replications": "replications",
        "time": "time",
    }
    waiting = list(formulas)
    rows = []
    for result, distance in zip(results, distances or [None] * len(results)):
        while waiting and waiting[0].rarity == result.rarity:
            rows.append(_formula_cells(waiting.pop(0)))
        rows.append(_result_cells(result, distance, is_compared=bool(distances)))
    return Table.of("", list(headers.values()), ([row.get(key) for key in headers] for row in rows))


def _formula_cells(row: FormulaRow) -> dict[str, object]:
    return {
        "rarity": row.rarity,
        "method": LABELS[row.name],
        "value": decimal(row.probability, row.digits),
        "ratio": row.ratio_text,
    }


def _result_cells(result: Result, distance: float | None, is_compared: bool) -> dict[str, object]:
    cells: dict[str, object] = {
        "rarity": result.rarity,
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
            lines.append(f"Likeliest regimes: {regimes}; decay rate {path['decay_rate']:.6g}.")
        if "particles" in details:
            lines.append(
                f"At level {result.level}, a run of splitting has {details['particles']:.4g} "
                f"particles, {details['terminal_particles']:.4g} terminal ones, and takes "
                f"{details['work']:.4g} steps."
            )
    seeds = dict.fromkeys(str(result.seed) for result in results if result.seed is not None)
    if seeds:
        lines.append(f"Seed: {', '.join(seeds)}.")
    return list(dict.fromkeys(lines))


def warnings(results: Sequence[Result]) -> list[str]:
    return [
        f"{result.method} at {result.rarity_name} {result.rarity}: {warning}"
        for result in results
        for warning in result.warnings
    ]
