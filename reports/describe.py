"""Models and results in words and tables."""

import math
from collections.abc import Sequence
from typing import Any

import sympy

from ..analytic.exact.moments import Moments, Snapshot
from ..analytic.formulas.product_form import offered_loads
from ..analytic.models.fluid import Exceedance, FluidNetwork
from ..analytic.models.kinds import Network
from ..analytic.models.numbers import spell
from ..analytic.models.queueing import Overflow, QueueingNetwork
from ..analytic.process.problem import Problem
from ..analytic.result import Result
from .table import Table, as_csv, cell, duration, interval, percent

_MOST_PATHS = 20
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


def event_text(network: Any, event: Overflow | Exceedance) -> str:
    """The event in a sentence, for any level or scale."""
    if isinstance(event, Exceedance):
        held = (
            f"node {name} holds at least {spell(a)} n"
            for name, a in zip(network.nodes, event.level)
            if a != 0
        )
        return f"At scale n and time {spell(event.time)}, {' and '.join(held)}."
    problem = Problem.of(network, event)

    def total(group: Any) -> str:
        weights = [event.weights[i] if event.weights else 1 for i in problem.kept]
        terms = [
            n if w == 1 else f"{spell(w)} x {n}"
            for n, w, g in zip(problem.names, weights, group)
            if g
        ]  # pyright: ignore
        return " + ".join(terms if len(terms) < 9 else [*terms[:2], "...", terms[-1]])

    groups = [total(group) for group in problem.question.groups]
    starts = {"empty": "From empty", "stationary": "In a typical busy period"}
    start = starts[event.start] if isinstance(event.start, str) else f"From {list(event.start)}"
    return (
        f"{start}, the jobs at {' or at '.join(groups)} reach the level N before the "
        f"{event.until.split('-')[0]} empties."
    )


def results_table(results: Sequence[Result], distances: Sequence[float | None] = ()) -> Table:
    rows = [
        (
            result.rarity,
            result.method,
            result,
            interval(result),
            percent(result.relative_error),
            None if distances else result.guarantee,
            None if distance is None else f"{distance:+.1f}",
            None if distances or result.replications is None else f"{result.replications:,}",
            duration(result.seconds),
        )
        for result, distance in zip(results, distances or [None] * len(results))
    ]
    first = results[0]
    headers = [first.rarity_name, "method", first.quantity.replace("_", " ")]
    headers += [
        "enclosure" if first.guarantee == "proved" else "95% interval",
        "error",
        "guarantee",
    ]
    return Table.of("", [*headers, "distance", "replications", "time"], rows)


def remarks(results: Sequence[Result]) -> list[str]:
    """Why each method was chosen, and what it found besides the probability; each said once."""
    lines = [f"auto chose {result.method}: {result.reason}." for result in results if result.reason]
    for result in results:
        details = result.details
        if path := details.get("likeliest_regimes"):
            jumps = f", changing at {', '.join(map(cell, path['jumps']))}" * bool(path["jumps"])
            regimes = ", ".join(map(str, path["regimes"]))
            lines.append(
                f"Likeliest regimes: {regimes}{jumps}; decay rate {path['decay_rate']:.6g}."
            )
        if "particles" in details:
            lines.append(
                f"At level {result.level}, a run of splitting has {details['particles']:.4g} "
                f"particles, {details['terminal_particles']:.4g} terminal ones, and takes "
                f"{details['work']:.4g} steps."
            )
    seeds = dict.fromkeys(str(result.seed) for result in results if result.seed is not None)
    return [*dict.fromkeys(lines), *[f"Seed: {', '.join(seeds)}."] * bool(seeds)]


def warnings(results: Sequence[Result]) -> list[str]:
    return [
        f"{result.method} at {result.rarity_name} {result.rarity}: {warning}"
        for result in results
        for warning in result.warnings
    ]


def moments_tables(moments: Moments) -> list[Table]:
    nodes = moments.nodes
    rows = []
    higher = []

    def number(value: Any) -> str:
        if value.is_Rational and value.q > 1 and value.q < 10**6:
            return f"{value} = {float(value):.6g}"
        if not value.is_number:
            return str(value)
        return f"{float(value):.6g}" if value.is_finite else ""

    for one in moments:
        for i, node in enumerate(nodes):
            correlations = [number(x) for x in one.correlation[i, :]] if 1 < len(nodes) < 5 else []
            rows.append(
                [
                    f"{one.time:g}",
                    node,
                    number(one.mean[i]),
                    *map(number, one.covariance[i, :]),
                    *correlations,
                ]
            )
        higher += [
            (f"{one.time:g}", product_name(nodes, key), number(x))
            for key, x in one.raw.items()
            if sum(key) > 2
        ]
    headers = [
        "time",
        "node",
        "mean",
        *(f"cov with {n}" for n in nodes),
        *(f"corr with {n}" for n in nodes),
    ]
    tables = [Table.of("", headers[: len(rows[0])], rows)]
    return tables + [Table.of("", ["time", "moment", "value"], higher)] * bool(higher)


def moments_csv(moments: Moments) -> str:
    rows: list[Sequence[Any]] = [("time", "moment", "value")]
    for one in map(Snapshot.to_dict, moments):
        for kind in ("covariance", "correlation"):
            pairs = (
                (a, b, x)
                for a, row in zip(moments.nodes, one[kind])
                for b, x in zip(moments.nodes, row)
            )
            rows += [(one["time"], f"{kind}({a}; {b})", x) for a, b, x in pairs]
        rows += [
            (one["time"], product_name(moments.nodes, x["powers"]), x["value"])
            for x in one["moments"]
        ]
    return as_csv(rows)


def paths_table(paths: Any) -> Table:
    shown = zip(range(1, _MOST_PATHS + 1), paths.paths, paths.times)
    rows = [
        (k, len(path) - 1, -float(times[0]), path[0].tolist(), path[-1].tolist())
        for k, path, times in shown
    ]
    more = [f"... and {len(paths) - _MOST_PATHS:,} more."] * (len(paths) > _MOST_PATHS)
    notes = [*more, f"Seed: {paths.seed}. For every state, give --csv, --json or --out."]
    return Table.of("", ["path", "changes", "duration", "start", "overflow state"], rows, notes)


def paths_csv(paths: Any) -> str:
    rows = (
        (number, step, time, *state)
        for number, (path, times) in enumerate(zip(paths.paths, paths.times), 1)
        for step, (time, state) in enumerate(zip(times.tolist(), path.tolist()))
    )
    return as_csv([("path", "step", "time", *paths.stations), *rows])


def product_name(nodes: Sequence[str], powers: Sequence[int]) -> str:
    return f"E[{' '.join(f'X({n})' + f'^{k}' * (k > 1) for n, k in zip(nodes, powers) if k)}]"
