"""Estimates on unkind random networks or chains, against exact values.

`estimate` runs without `exact`, as a check or as a fallback. The study passes if no estimate
without a warning is 5 standard errors off, if `auto` warns on at most 5% of the models whose rates
are at most 1e4 apart, and if it warns on no bundled example. `unkind.case(seed)` gives a model.
"""

import argparse
import hashlib
import json
import math
import os
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import mpmath
from measure import DOCS, UNKIND_HEADING

import rarenet as rn
from rarenet.analytic.exact.chains.chain_bound import ChainBound
from rarenet.analytic.problems.problem import Problem
from rarenet.reports.studies.comparison import distance
from rarenet.reports.tables.table import Table
from rarenet.simulate import estimate
from rarenet.simulate.checks import cross_check
from rarenet.simulate.methods import CUSTOM, methods_for

sys.path.append(str(DOCS.parent / "tests"))
import unkind
import unkind_chains
import unkind_systems

cross_check.USES_EXACT = False
estimate.smaller = lambda problem: problem  # Burke's theorem would make the large networks small

NAMES = ["auto", *(name for name in methods_for(Problem) if name != CUSTOM)]
DIGITS = 6
REL_ERROR = 0.05
MOST_DISTANCE = 5
MODERATE_SPREAD = 1e4
MOST_WARNED = 0.05
SLOW_SECONDS = 10
EXAMPLE_SECONDS = 120  # they run first, so this covers the compilation of the kernels
TEXT = """{models} random networks from `tests/unkind.py` have phases, blocking, failures and
regimes, on all three horizons. A fifth are Jackson networks with rates up to a million apart,
rarely visited stations, overload, up to 40 servers, unions and weights. In half, a feeder stalls
after one to three rare steps and then floods the target, often at a level that the target is about
as likely to reach by itself. A tenth are too large to solve: four to seven M/M/c stations stand in
front, and Burke's theorem gives the true value. `exact` is switched off, both as a check and as a
fallback. `auto` runs to {error:.0%} or for {seconds:g} seconds, on one thread.
A silent error is an estimate that has no warning, and lies more than {most} standard errors from
the exact value."""
CHAINS_TEXT = """{models} random chains from `tests/unkind_chains.py` are of seven kinds: two queues
that depend on each other, a flood after up to four rare steps, a repair shop with common causes,
an enzyme, an epidemic, a chain with two modes, and transitions drawn at random. Their targets are
sums, unions, conjunctions and products, upwards and downwards, on five horizons. The study is as
above, with a limit of {seconds:g} seconds. The lower bound is switched off too, since for chains
this small it is the exact value."""
SYSTEMS_TEXT = """{models} random networks from `tests/unkind_systems.py` are of seven kinds: a
retry storm, up to 80 servers whose jobs give up, a rare and huge batch, overflow through three
stations, a rarely visited station that holds the first, two classes of which one may be rare and
slow, and a closed fleet. They ask about levels, losses and abandonment, on all three horizons. The
study is as above, with a limit of {seconds:g} seconds, and without the lower bound."""


class Family(NamedTuple):
    """Models that one module draws, and their section of the docs."""

    case: Callable[[int], unkind.Case]
    heading: str
    text: str


FAMILIES = {
    "networks": Family(unkind.case, UNKIND_HEADING, TEXT),
    "chains": Family(unkind_chains.case, "## Unkind chains", CHAINS_TEXT),
    "systems": Family(unkind_systems.case, "## Unkind systems", SYSTEMS_TEXT),
}
NAMED_TEXT = """ Each named method that applies runs for at most {named_seconds:g} seconds, so many
of its warnings only say that time ran out."""

Item = TypeVar("Item")
Found = TypeVar("Found")


class Outcome(NamedTuple):
    seed: int
    kind: str
    horizon: str
    spread: float
    asked: str
    method: str
    distance: float  # infinite if there is no estimate
    warned: bool
    seconds: float

    @property
    def is_silent_error(self) -> bool:
        return not self.warned and abs(self.distance) > MOST_DISTANCE

    def __str__(self) -> str:
        method = self.method if self.asked == self.method else f"{self.asked}:{self.method}"
        verdict = "SILENT-ERROR" if self.is_silent_error else "warned" if self.warned else "quiet"
        return (
            f"{self.seed:4}  {self.kind:32}  {self.horizon:11}  {self.spread:7.1e}  {method:17}  "
            f"{self.distance:+8.1f}  {verdict:12}  {self.seconds:5.1f} s"
        )


class Trial(NamedTuple):
    """All that one model gave. `key` names its truth in the cache."""

    key: str
    truth: str
    outcomes: list[Outcome]


def trial(options: argparse.Namespace, truths: dict[str, str], seed: int) -> Trial:
    case = FAMILIES[options.family].case(seed)
    if options.family != "networks":  # so small that the lower bound would be their exact value
        ChainBound.improve = lambda self, work: None
    key = f"{seed}-{hashlib.sha256(repr(case.solvable).encode()).hexdigest()[:12]}"
    truth = truths.get(key) or rn.exact(*case.solvable, DIGITS).text()
    reference = rn.Result(
        "exact", mpmath.mpf(truth), relative_error=10.0 ** (1 - DIGITS), guarantee="converged"
    )
    outcomes = []
    for name in options.methods:
        seconds = options.seconds if name == "auto" else options.named_seconds
        started = time.perf_counter()
        try:
            result = rn.estimate(
                *case.model, name, rel_error=REL_ERROR, max_seconds=seconds, seed=seed, workers=1
            )
        except rn.InputError as error:
            if name != "auto":
                continue
            result = rn.Result("refused", None, warnings=(str(error),))
        except Exception as error:  # one crash must not end the study: it counts as a silent error
            print(f"Seed {seed}, {name}: {error!r}", file=sys.stderr)
            result = rn.Result("crashed", None)
        away = distance(result, reference)
        outcomes.append(
            Outcome(
                seed,
                case.kind,
                case.horizon,
                case.spread,
                name,
                result.method,
                math.inf if away is None else away,
                bool(result.warnings),
                time.perf_counter() - started,
            )
        )
    return Trial(key, truth, outcomes)


def example_warnings(name: str) -> tuple[str, tuple[str, ...]]:
    result = rn.estimate(
        *rn.load(name), rel_error=REL_ERROR, max_seconds=EXAMPLE_SECONDS, seed=0, workers=1
    )
    return name, result.warnings


def as_they_end(
    compute: Callable[[Item], Found], items: Iterable[Item], processes: int
) -> Iterator[Found]:
    if processes == 1:
        yield from map(compute, items)
        return
    pool = ProcessPoolExecutor(processes)
    try:
        for future in as_completed([pool.submit(compute, item) for item in items]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def cached(cache: Path | None) -> dict[str, str]:
    return json.loads(cache.read_text("utf-8")) if cache and cache.exists() else {}


def keep(cache: Path, found: Trial) -> None:
    """The file is read again and replaced whole, since another run may share it."""
    draft = cache.with_suffix(f".{os.getpid()}")
    draft.write_text(json.dumps(cached(cache) | {found.key: found.truth}, indent=0), "utf-8")
    draft.replace(cache)


def table_of(found: list[Outcome]) -> Table:
    headers = ["method", "estimates", "with a warning", "of those with rates within 1e4"]
    headers += ["silent errors", "largest silent distance", f"over {SLOW_SECONDS} s"]
    rows = []
    for name in NAMES:
        if own := [outcome for outcome in found if outcome.asked == name]:
            quiet = [abs(outcome.distance) for outcome in own if not outcome.warned]
            shares = [f"{warned_share(some):.1%}" for some in (own, moderate(own))]
            errors = sum(outcome.is_silent_error for outcome in own)
            slow = sum(outcome.seconds > SLOW_SECONDS for outcome in own)
            largest = f"{max(quiet, default=0):.1f}"
            rows.append([name, str(len(own)), *shares, str(errors), largest, str(slow)])
    return Table.of("", headers, rows)


def moderate(found: list[Outcome]) -> list[Outcome]:
    return [outcome for outcome in found if outcome.spread <= MODERATE_SPREAD]


def warned_share(found: list[Outcome]) -> float:
    return sum(outcome.warned for outcome in found) / max(len(found), 1)


def verdicts(found: list[Outcome], examples: dict[str, tuple[str, ...]]) -> dict[str, bool]:
    """Each condition of the study in words, and whether it holds."""
    silent = sorted({outcome.seed for outcome in found if outcome.is_silent_error})
    conditions = {f"Seeds with a silent error: {silent or 'none'}.": not silent}
    if own := moderate([outcome for outcome in found if outcome.asked == "auto"]):
        seeds = sorted(outcome.seed for outcome in own if outcome.warned)
        words = (
            f"Of {len(own)} models with rates at most 1e4 apart, auto warns on "
            f"{warned_share(own):.1%}, and may on {MOST_WARNED:.0%}. Seeds: {seeds or 'none'}."
        )
        conditions[words] = warned_share(own) <= MOST_WARNED
    if examples:
        names = sorted(name for name, warnings in examples.items() if warnings)
        conditions[
            f"Of {len(examples)} bundled examples, these warn: {names or 'none'}."
        ] = not names
    return conditions


def write_docs(options: argparse.Namespace, table: Table) -> None:
    """Each run replaces its own section, or adds it at the end."""
    page, family = DOCS / "calibration.md", FAMILIES[options.family]
    before, _, rest = page.read_text("utf-8").partition(family.heading)
    _, mark, after = rest.partition("\n## ")
    template = family.text + ("" if options.methods == ["auto"] else NAMED_TEXT)
    text = template.format(**vars(options), error=REL_ERROR, most=MOST_DISTANCE)
    parts = [before, family.heading, textwrap.fill(text, 100), table.markdown(), mark + after]
    page.write_text("\n\n".join(part.strip() for part in parts if part) + "\n", "utf-8")


def parsed() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("models", type=int, nargs="?", default=500, help="how many; 500 by default")
    parser.set_defaults(family="networks")
    for family, what in (("chains", "Markov chains"), ("systems", "retries, classes and so on")):
        add(
            f"--{family}", dest="family", action="store_const", const=family, help=f"{what} instead"
        )
    add("--first-seed", type=int, default=0)
    add("--seeds", type=int, nargs="+", help="these models, in place of a range")
    add("--seconds", type=float, default=120, help="the cap on each estimate by auto")
    add("--named-seconds", type=float, default=0.5, help="that on each by a named method")
    add(
        "--methods",
        nargs="*",
        choices=[*NAMES, "all"],
        default=["auto"],
        help="auto by default; with none, only the true values are computed",
    )
    add("--processes", type=int, default=1)
    add("--cache", type=Path, metavar="FILE", help="keeps the true values between runs")
    add("--no-examples", action="store_true", help="leave out the bundled examples")
    add("--write-docs", action="store_true", help="write the table into docs/calibration.md")
    options = parser.parse_args()
    if "all" in options.methods:
        options.methods = NAMES
    options.seeds = options.seeds or range(options.first_seed, options.first_seed + options.models)
    options.models = len(options.seeds)
    return options


def main() -> None:
    options = parsed()
    examples = {}
    if "auto" in options.methods and options.family == "networks" and not options.no_examples:
        names = [name for name in rn.examples() if rn.load(name)[1] is not None]  # with an event
        for name, warnings in as_they_end(example_warnings, names, options.processes):
            print(f"example {name}: {' '.join(warnings) or 'quiet'}", flush=True)
            examples[name] = warnings
    truths = cached(options.cache)
    found = []
    for one in as_they_end(partial(trial, options, truths), options.seeds, options.processes):
        if options.cache and one.key not in truths:
            keep(options.cache, one)
        print(*one.outcomes or [f"{one.key}  {one.truth}"], sep="\n", flush=True)
        found += one.outcomes
    if not (found or examples):
        return
    table = table_of(found)
    print(f"\n{table.text()}\n")
    conditions = verdicts(found, examples)
    for words, holds in conditions.items():
        print("holds:" if holds else "FAILS:", words)
    if options.write_docs:
        write_docs(options, table)
    sys.exit(not all(conditions.values()))


if __name__ == "__main__":
    main()
