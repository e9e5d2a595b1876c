"""Estimates on unkind random networks, against exact values. Writes its part of calibration.md.

Each network is estimated by `auto`, and by every named method that applies to it. With names of
methods as arguments, only their rows are measured again.
"""

import math
import sys
import textwrap
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

from measure import DOCS, UNKIND_HEADING

import rarenet as rn
from rarenet.analytic.process.problem import Problem
from rarenet.reports.comparison import distance
from rarenet.reports.table import Table
from rarenet.simulate.methods import METHODS

sys.path.append(str(DOCS.parent / "tests"))
import unkind

NETWORKS = 500
MOST_DISTANCE = 5
NAMES = ["auto", *(name for name in METHODS[Problem] if name != "restart")]  # for busy periods
AUTO = {"rel_error": 0.05, "max_seconds": 10}
NAMED = {"rel_error": 0.05, "max_seconds": 0.5}
TEXT = """{networks} random networks from `tests/unkind.py` have rates up to a million apart,
rarely visited stations, finite buffers, overload, up to 40 servers, unions, weights and levels
below the servers. `auto` runs to {auto[rel_error]:.0%} or for {auto[max_seconds]} seconds,
and solves a network on which it gives up sooner.
Each named method that applies runs to {named[rel_error]:.0%} or for {named[max_seconds]} seconds,
so many of its warnings only say that time ran out. A silent error is an estimate that has no
warning, and lies more than {most} standard errors from the exact value."""


class Outcome(NamedTuple):
    seed: int
    method: str
    warned: bool
    under_floor: bool
    distance: float

    @property
    def is_silent_error(self) -> bool:
        return not self.warned and self.distance > MOST_DISTANCE


def outcomes(names: list[str], seed: int) -> list[Outcome]:
    network, event, _ = unkind.model(seed)
    truth = rn.exact(network, event, 8)
    found = []
    for method in names:
        settings = AUTO if method == "auto" else NAMED
        try:
            result = rn.estimate(network, event, method, seed=seed, workers=1, **settings)
        except rn.NotApplicable:
            continue
        away = distance(result, truth)
        outcome = Outcome(
            seed,
            method,
            warned=bool(result.warnings),
            under_floor="under_floor" in result.details,
            distance=math.inf if away is None else abs(away),
        )
        if outcome.is_silent_error:
            print(outcome, flush=True)
        found.append(outcome)
    return found


def row(method: str, found: list[Outcome]) -> list[str]:
    own = [outcome for outcome in found if outcome.method == method]
    quiet = [outcome.distance for outcome in own if not outcome.warned]
    return [
        method,
        str(len(own)),
        f"{1 - len(quiet) / len(own):.1%}",
        str(sum(outcome.under_floor for outcome in own)),
        str(sum(outcome.is_silent_error for outcome in own)),
        f"{max(quiet, default=0):.1f}",
    ]


def main(names: list[str]) -> None:
    if not set(names) <= set(NAMES):
        raise SystemExit(f"Name some of {', '.join(NAMES)}; or none for the whole study.")
    with ProcessPoolExecutor() as pool:
        found = [x for some in pool.map(partial(outcomes, names), range(NETWORKS)) for x in some]
    page = DOCS / "calibration.md"
    before, _, old = page.read_text("utf-8").partition(UNKIND_HEADING)
    kept = [line[2:-2].split(" | ") for line in old.splitlines() if line.startswith("| ")]
    rows = {cells[0]: cells for cells in kept if cells[0] not in names}
    rows |= {name: row(name, found) for name in {outcome.method for outcome in found}}
    headers = ["method", "estimates", "with a warning", "under the floor", "silent errors"]
    headers.append("largest silent distance")
    table = Table.of("", headers, [rows[name] for name in NAMES if name in rows])
    text = TEXT.format(networks=NETWORKS, auto=AUTO, named=NAMED, most=MOST_DISTANCE)
    parts = [before.rstrip(), UNKIND_HEADING, textwrap.fill(text, 100), table.markdown().rstrip()]
    page.write_text("\n\n".join(parts) + "\n", "utf-8")
    print(table.text())
    sys.exit(any(outcome.is_silent_error for outcome in found))


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
