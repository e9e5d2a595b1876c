"""What an estimate costs without a product form. Run alone, it rewrites its part of the page."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import peers
from measure import best, rewrite_section
from ratios import Ratio, estimate_seconds, table_of

import rarenet as rn
from rarenet.analytic.models.kinds import Model
from rarenet.analytic.problems.problem import Problem
from rarenet.reports.tables.table import Table, duration
from rarenet.simulate import methods
from rarenet.simulate.engine.sampler import Kernel

HEADING = "## Without a product form"
SECONDS = 90
LOSS = rn.Overflow("loss", long_run=True)
SECTION = """{heading}

`benchmarks/importance_sampling.py` measures this part alone. All times but those of a step include
the importance function.
That of `fixed-effort` to 0.1% is extrapolated from its run to 1%, with no margin.

{ratios}

Each row below is one run of `auto`. A line of finite stations has arrival rate 1, service rates
from 3 to 4, and buffers of 8. The long-run loss is that of an M/M/3/19 station with load 1/3,
behind unbounded stations with rates from 2 to 3. By Burke's theorem it is {burke:.3g}. `auto` would
use that theorem, so those rows name `replay`.

{growth}
"""


def ratios() -> Iterator[Ratio]:
    model = rn.load("finite-6")
    runs = []

    def fixed_effort() -> float:
        runs.append(rn.estimate(*model, "fixed-effort", seed=1))
        return runs[-1].seconds

    slow, fast, fine = best(
        fixed_effort,
        partial(estimate_seconds, model, "auto"),
        partial(estimate_seconds, model, "auto", rel_error=0.001),
        rounds=4,
    )
    yield Ratio("`fixed-effort` / `auto` to 1%, `finite-6` at 30", slow, fast, "at least 10")
    slow *= (runs[0].relative_error / 0.001) ** 2
    yield Ratio("The same to 0.1%", slow, fine, "at least 100")
    counted = partial(estimate_seconds, model, "guided", replications=12_000)
    one, two = best(partial(counted, workers=1), partial(counted, workers=2))
    yield Ratio("`guided` on that model, one thread / two", one, two, "at least 1.7")
    for name, count in (("bursty-tandem", 3000), ("finite-6", 400)):
        work = methods.prepare("guided", Problem.of(*rn.load(name))).kernel
        plain = partial(peers.c_step_seconds, *rn.load("heavy"), 200_000)
        pair = best(partial(step_seconds, work, count), plain)
        what = f"A step of `guided` on `{name}` / of the C loop on `heavy`"
        yield Ratio(what, *pair, "at most 15")


def step_seconds(work: Kernel, count: int) -> float:
    started = time.perf_counter()
    _, steps = work.draw(count, 1)
    return (time.perf_counter() - started) / steps


def finite_line(size: int) -> Model:
    routing = np.eye(size, k=1, dtype=int)
    service = np.linspace(3, 4, size).round(2)
    network = rn.QueueingNetwork([1] + [0] * (size - 1), service, routing, buffer=[8] * size)
    return network, rn.Overflow(12 + size)


def fed_station(feeders: int) -> Model:
    network = rn.QueueingNetwork(
        arrival=[1] + [0] * feeders,
        service=[*np.linspace(2, 3, feeders).round(2), 1],
        routing=np.eye(feeders + 1, k=1, dtype=int),
        servers=[1] * feeders + [3],
        buffer=["inf"] * feeders + [19],
    )
    return network, LOSS


def cases() -> Iterator[tuple[str, Model, float]]:
    for level in (50, 100, 200, 400):
        yield f"`bursty-tandem`, level {level}", rn.load("bursty-tandem", level=level), 0.01
    for level in (25, 50, 100):
        model = rn.load("breakdowns", level=level, long_run=True)
        yield f"`breakdowns` in the long run, level {level}", model, 0.02
    for size in (2, 4, 8, 16):
        yield f"line of {size} finite stations, level {12 + size}", finite_line(size), 0.02
    for feeders in (2, 5, 10, 20):
        yield f"long-run loss behind {feeders} stations", fed_station(feeders), 0.05


def growth() -> Table:
    rows = []
    for label, model, error in cases():
        method = "replay" if model[1] is LOSS else "auto"
        result = rn.estimate(*model, method, rel_error=error, max_seconds=SECONDS, seed=1)
        time = duration(result.seconds) + ("!" if result.warnings else "")
        found = f"{float(result.probability):.3g}"
        rows.append([label, f"`{result.method}`", found, f"{error:.0%}", time])
        print(*rows[-1], sep=" | ", flush=True)
    return Table.of("", ["question", "method", "estimate", "to", "time"], rows)


def section() -> str:
    rn.estimate(*fed_station(1), "restart", replications=1)  # so that no time includes compiling
    return SECTION.format(
        heading=HEADING,
        ratios=table_of(ratios()).markdown(),
        burke=float(rn.exact(*fed_station(0)).probability),
        growth=growth().markdown(),
    )


if __name__ == "__main__":
    rewrite_section(HEADING, section())
