"""Do the intervals for laws that are not phases hold? It writes its part of docs/calibration.md."""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure import rewrite_section

import rarenet as rn
from rarenet.reports.tables.table import Table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import embedded_chain

MODELS = 60  # of each kind
KINDS = (
    "constant",
    "lognormal",
    "gamma",
    "a skewed log",
    "a log with two modes",
    "a log of few values",
)
HEADING = "## Laws that are not phases"
SECTION = """{heading}

`benchmarks/laws_study.py` holds the interval of `exact` for the loss of M/G/1/K against the
embedded chain. Loads are from 0.2 to 1.2, and buffers from 2 to 150. A lognormal has a standard
deviation from 0.1 to 4 times its mean, and a gamma a shape from 0.2 to 20. A log has up to 3,000
times, or two to four distinct ones.

{table}
"""


class Outcome(NamedTuple):
    holds: bool
    warned: bool
    width: float  # the interval's upper end over its lower one


def random_law(rng: np.random.Generator, kind: str) -> tuple[object, tuple[np.ndarray, np.ndarray]]:
    """As rarenet takes it, and as the reference does."""

    def between(low: float, high: float) -> float:
        return round(math.exp(rng.uniform(math.log(low), math.log(high))), 3)

    if kind == "constant":
        return "constant(value=1)", embedded_chain.constant()
    if kind == "lognormal":
        sd = between(0.1, 4)
        return f"lognormal(mean=1, sd={sd})", embedded_chain.lognormal(sd)
    if kind == "gamma":
        shape = between(0.2, 20)
        return f"gamma(shape={shape}, mean=1)", embedded_chain.gamma(shape)
    count = int(between(30, 3000))
    times = rng.lognormal(0, between(0.2, 1.5) if kind == "a skewed log" else 0.2, count)
    if kind == "a log of few values":
        values = rng.lognormal(0, 1.8, rng.integers(2, 5))
        times = np.repeat(values, [int(between(1, 400)) for _ in values])
    elif kind == "a log with two modes":
        times *= np.where(rng.random(count) < between(0.01, 0.3), between(3, 30), 1)
    return rn.Samples(times / times.mean()), embedded_chain.log_of(times)


def trial(kind: str, seed: int) -> Outcome:
    rng = np.random.default_rng([KINDS.index(kind), seed])
    service, law = random_law(rng, kind)
    load, places = round(rng.uniform(0.2, 1.2), 2), int(2 * 75 ** rng.random())
    network = rn.QueueingNetwork([load], [service], buffer=[places])
    result = rn.exact(network, rn.Overflow("loss", long_run=True))
    low, high = map(float, result.interval)
    truth = embedded_chain.loss(law, load, places)
    outcome = Outcome(low <= truth <= high, bool(result.warnings), high / low if low else math.inf)
    if not outcome.holds or outcome.warned:
        print(kind, seed, load, places, f"{truth:.4g} {low:.4g} {high:.4g}", outcome, flush=True)
    return outcome


def main() -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            found = list(pool.map(trial, [kind] * MODELS, range(MODELS)))
            quiet = [x for x in found if not x.warned]
            widths = [x.width for x in quiet]
            rows.append(
                [
                    *(kind, str(MODELS), str(sum(x.holds for x in found))),
                    *(str(MODELS - len(quiet)), str(sum(not x.holds for x in quiet))),
                    f"{np.median(widths):.3f}, {max(widths):.2f}",
                ]
            )
    headers = ["law", "models", "intervals that hold", "with a warning", "silent misses"]
    table = Table.of("", [*headers, "ratio of the ends without one: median, most"], rows)
    text = SECTION.format(heading=HEADING, table=table.markdown())
    rewrite_section(HEADING, text, "calibration.md")


if __name__ == "__main__":
    main()
