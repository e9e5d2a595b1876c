"""What a user waits for: each method's time to 1%, large networks, and the start of the command."""

import tempfile
from bisect import bisect
from functools import partial
from unittest import mock

import numpy as np
from measure import Run, best, command, tandem

import rarenet as rn
from rarenet.analytic.exact.linear.state_space import StateSpace
from rarenet.analytic.models.kinds import Model
from rarenet.analytic.problems.either_problem import problem_of
from rarenet.reports.tables.table import Table, duration
from rarenet.simulate import methods

SECONDS = 4


def _cell(run: Run) -> str:
    if run.result is None:
        return ""
    seconds = run.result["seconds"]
    error = run.result["relative_error"]
    if run.result["method"] == "exact" or run.result["complete"]:
        text = duration(seconds) + ("!" if run.result["warnings"] else "")
    elif error and error < 0.3:
        has_doubt = len(run.result["warnings"]) > 1  # the first only says that time ran out
        text = f"~{seconds * (error / 0.01) ** 2:,.0f} s" + ("!" if has_doubt else "")
    else:
        return "too slow"
    return f"{text}, {run.mebibytes:.0f}"


def _table(first: str, cases: dict[str, Model]) -> Table:
    names = methods.names(problem_of(*next(iter(cases.values()))))
    rows = []
    for label, model in cases.items():
        line = f"estimate MODEL --seed 1 --max-seconds {SECONDS} --method"
        runs = [command(f"{line} {name}", model) for name in ["auto", *names]]
        rows.append(
            [label, *map(_cell, [command("exact MODEL --digits 10 --max-memory 1", model), *runs])]
        )
    columns = [x for x in zip([first, "exact", "auto", *names], *rows) if any(x[1:])]
    headers, *rows = zip(*columns)
    return Table.of("", headers, rows)


def whole_network() -> Table:
    cases = {f"`feedback`, level {n:,}": rn.load("feedback", level=n) for n in (5, 20, 100, 1000)}
    for size in (4, 16):
        loads = np.linspace(0.5, 0.2, size)
        cases[f"{size} stations, loads 0.5 to 0.2, level 50"] = tandem(*loads), rn.Overflow(50)
    for load in (0.5, 0.9, 0.98):
        cases[f"loads {load} and 0.4, level 200"] = tandem(load, 0.4), rn.Overflow(200)
    return _table("tandem", cases | {"`finite-6`, level 30": rn.load("finite-6")})


def one_queue() -> Table:
    levels = {
        "thesis-gamma1-142": (20, 100),
        "thesis-gamma1-122": (100,),
        "juneja-nicola-3": (20, 100),
    }
    levels |= {"thesis-gamma0-123-buffer9": (100,), "juneja-nicola-5-mu2.5": (100,)}
    levels |= {"juneja-nicola-4": (50,), "juneja-nicola-7": (50,), "overloaded-feeder": (12,)}
    return _table(
        "example, level", {f"`{x}`, {n}": rn.load(x, level=n) for x in levels for n in levels[x]}
    )


def fluid() -> Table:
    scales = {"single-node": (10, 100, 1000), "fluid-tandem": (100,), "tandem-joint": (100,)}
    scales |= {"modulated-1": (5, 100), "modulated-2": (100,)}
    return _table(
        "example, scale", {f"`{x}`, {n}": rn.load(x, scale=n) for x in scales for n in scales[x]}
    )


def _mesh(size: int) -> rn.QueueingNetwork:
    """Every station has arrivals, and sends a fifth of its jobs to each of three others."""
    rng = np.random.default_rng(1)
    routing = np.zeros((size, size))
    for row in routing:
        row[rng.choice(size, 3, replace=False)] = 0.2
    flows = np.linalg.solve(np.eye(size) - routing.T, np.ones(size))
    return rn.QueueingNetwork([1] * size, (flows / rng.uniform(0.2, 0.7, size)).round(3), routing)


def _seconds(model: Model, options: str) -> float:
    return command(f"estimate MODEL --seed 1 {options}", model).result["seconds"]


def large() -> Table:
    cases = {
        "tandem of 50, loads 0.7 to 0.2, level 1,000": (tandem(*np.linspace(0.7, 0.2, 50)), 1000),
        "tandem of 50, all loads 0.5, level 1,000": (tandem(*[0.5] * 50), 1000),
        "tandem of 200, loads 0.7 to 0.2, level 10⁴": (tandem(*np.linspace(0.7, 0.2, 200)), 10**4),
        "random mesh of 200, loads 0.7 to 0.2, level 10⁴": (_mesh(200), 10**4),
    }
    rows = []
    for label, (network, level) in cases.items():
        model = network, rn.Overflow(level)
        runs = (partial(_seconds, model, more) for more in ("", "--replications 1"))
        memory = command("estimate MODEL --seed 1", model).mebibytes
        rows.append([label, *map(duration, best(*runs, rounds=2)), f"{memory:.0f} MiB"])
    return Table.of("", ["network", "time to 1%", "of which set-up", "peak memory"], rows)


def _fits(network: rn.QueueingNetwork, level: int) -> bool:
    """`exact` refuses a system before it builds it, so nothing need be solved."""
    with mock.patch.object(StateSpace, "build", side_effect=InterruptedError):
        try:
            rn.exact(network, rn.Overflow(level), 10, max_memory=1)
        except InterruptedError:
            return True
        except rn.TooLarge:
            pass
    return False


def largest_exact() -> Table:
    rows = []
    for size in (3, 4, 5, 6, 8):
        network = tandem(*[0.5] * size)
        level = bisect(range(1, 2000), False, key=lambda n, x=network: not _fits(x, n))
        run = command("exact MODEL --digits 10 --max-memory 1", (network, rn.Overflow(level)))
        states = run.result["details"]["states"]
        time = duration(run.result["seconds"])
        rows.append([size, level, f"{states:,}", time, f"{run.mebibytes:,.0f} MiB"])
    return Table.of("", ["stations", "level", "states", "time", "peak memory"], rows)


def start_up() -> Table:
    rows = []
    for line in (
        "--help",
        "examples",
        "check missing.toml",
        "derive feedback",
        "estimate feedback",
    ):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(command, line, NUMBA_CACHE_DIR=cache)
            first = run().wall
            (warm,) = best(lambda run=run: run().wall, rounds=3)
        rows.append([f"`rarenet {line}`", duration(first), duration(warm)])
    return Table.of("", ["command", "first run", "later runs"], rows)
