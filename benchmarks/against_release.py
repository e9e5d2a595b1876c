"""This checkout beside an earlier commit, in one run: `python against_release.py COMMIT`.

The two take turns on each case, so that a busy moment hits them alike, and the median of their
ratios counts. It needs git.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import rarenet as rn

ROOT = Path(__file__).resolve().parents[1]
MOST_RATIO = 1.15
ROUNDS = 7
COLD_ROUNDS = 3
SECONDS_EACH = 5
COMMANDS = ["--help", "derive feedback", "estimate feedback", "check feedback", "check single-node"]


def exact(name: str, level: int) -> float:
    return rn.exact(*rn.load(name, level=level), 10).seconds


def estimate(name: str, method: str = "auto", count: int | None = None, **event: int) -> float:
    """To 1% on all cores; or this many replications, on one."""
    settings = {"replications": count, "workers": 1} if count else {}
    return rn.estimate(*rn.load(name, **event), method, seed=1, **settings).seconds


def restart(form: str) -> float:
    model = rn.load("breakdowns", level=25, long_run=True)
    return rn.estimate(*model, "restart", form=form, replications=500, workers=1, seed=1).seconds


def long_tandem(size: int, level: int) -> float:
    service = [f"1/{load:.6g}" for load in np.linspace(0.7, 0.2, size)]
    network = rn.JacksonNetwork([1] + [0] * (size - 1), service, np.eye(size, k=1, dtype=int))
    return rn.estimate(network, rn.Overflow(level), seed=1).seconds


def paths(level: int) -> float:
    started = time.perf_counter()
    rn.paths(*rn.load("feedback", level=level), 10, 1)
    return time.perf_counter() - started


CASES: dict[str, Callable[[], float]] = {
    "exact, feedback at 400": partial(exact, "feedback", 400),
    "exact, feedback at 10,000": partial(exact, "feedback", 10_000),
    "exact, tandem-3 at 200": partial(exact, "tandem-3", 200),
    "exact, tandem-4 at 40": partial(exact, "tandem-4", 40),
    "exact, heavy at 200": partial(exact, "heavy", 200),
    "exact, finite-6 at 14": partial(exact, "finite-6", 14),
    "exact, juneja-nicola-3 at 100": partial(exact, "juneja-nicola-3", 100),
    "exact, call-centre within a shift": lambda: rn.exact(*rn.load("call-centre"), 10).seconds,
    "1%, call-centre within a shift": partial(estimate, "call-centre"),
    "1%, feedback at 100": partial(estimate, "feedback", level=100),
    "1%, tandem-3 at 200": partial(estimate, "tandem-3", level=200),
    "1%, heavy at 200": partial(estimate, "heavy", level=200),
    "1%, finite-6 at 16": partial(estimate, "finite-6", level=16),
    "1%, thesis-gamma1-142 at 100": partial(estimate, "thesis-gamma1-142", level=100),
    "1%, juneja-nicola-7 at 50": partial(estimate, "juneja-nicola-7", level=50),
    "1%, single-node at 100": partial(estimate, "single-node", scale=100),
    "1%, modulated-1 at 5": partial(estimate, "modulated-1", scale=5),
    "1%, tandem of 50 at 1,000": partial(long_tandem, 50, 1000),
    "1%, tandem of 200 at 10,000": partial(long_tandem, 200, 10_000),
    "reversal, feedback": partial(estimate, "feedback", "reversal", 1_000_000),
    "reversal, feedback at 1e6": partial(estimate, "feedback", "reversal", 1_000_000, level=10**6),
    "reversal, heavy": partial(estimate, "heavy", "reversal", 100_000),
    "reversal, any-buffer": partial(estimate, "any-buffer", "reversal", 500_000),
    "crude, feedback": partial(estimate, "feedback", "crude", 1_000_000),
    "crude, juneja-nicola-7": partial(estimate, "juneja-nicola-7", "crude", 1_000_000),
    "crude, from an empty target": partial(estimate, "thesis-gamma0-123-buffer9", "crude", 10**6),
    "splitting, feedback": partial(estimate, "feedback", "splitting", 100),
    "blanchet, feedback": partial(estimate, "feedback", "blanchet", 100_000),
    "fixed-effort, finite-6": partial(estimate, "finite-6", "fixed-effort", 20),
    "juneja-nicola": partial(estimate, "thesis-gamma1-142", "juneja-nicola", 200_000),
    "kroese-nicola": partial(estimate, "thesis-gamma1-142", "kroese-nicola", 200_000),
    "balanced": partial(estimate, "thesis-gamma1-142", "balanced", 100_000),
    "general walk, crude": partial(estimate, "breakdowns", "crude", 500_000, level=5),
    "general walk, long run": partial(
        estimate, "breakdowns", "crude", 2000, level=5, long_run=True
    ),
    "general walk, guided": partial(estimate, "bursty-tandem", "guided", 1000),
    "general walk, cycles": partial(restart, "cycles"),
    "general walk, steered": partial(restart, "steered"),
    "twist, single-node at 100": partial(estimate, "single-node", "twist", 200_000, scale=100),
    "twist, single-node at 2,000": partial(estimate, "single-node", "twist", 10_000, scale=2000),
    "twist-regimes": partial(estimate, "modulated-1", "twist-regimes", 5000, scale=100),
    "ten paths, feedback at 1e5": partial(paths, 10**5),
}


class Version:
    """A process that times the cases with the package in `folder`/rarenet."""

    def __init__(self, folder: Path) -> None:
        self.environment = os.environ | {"PYTHONPATH": str(folder)}
        self.worker = subprocess.Popen(
            [sys.executable, __file__, "--serve", str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=self.environment,
        )

    def case(self, name: str) -> float:
        print(json.dumps(name), file=self.worker.stdin, flush=True)
        return float(self.worker.stdout.readline())

    def command(self, line: str, is_cold: bool) -> float:
        with tempfile.TemporaryDirectory() as empty:
            environment = self.environment | ({"NUMBA_CACHE_DIR": empty} if is_cold else {})
            started = time.perf_counter()
            words = [sys.executable, "-m", "rarenet", *line.split()]
            subprocess.run(words, env=environment, cwd=empty, capture_output=True, check=True)
            return time.perf_counter() - started


def serve(folder: str) -> None:
    assert rn.__file__.startswith(folder), "another copy of the package was imported"
    for line in sys.stdin:
        print(CASES[json.loads(line)](), flush=True)


def compare(label: str, new: Callable[[], float], old: Callable[[], float], rounds: int) -> bool:
    """At least this many rounds, and more if they are short."""
    pairs = [(new(), old())]
    deadline = time.perf_counter() + SECONDS_EACH
    while len(pairs) < rounds or time.perf_counter() < deadline:
        pairs.append((new(), old()))
    now, before = np.median(pairs, axis=0)
    ratio = np.median([mine / theirs for mine, theirs in pairs])
    verdict = "" if ratio <= MOST_RATIO else "  slower"
    print(f"{label:<36} {now:9.4f} s {before:9.4f} s {ratio:6.2f}{verdict}", flush=True)
    return bool(ratio <= MOST_RATIO)


def check_out(commit: str, folder: Path) -> None:
    """So that the package can be imported from this folder."""
    (folder / "rarenet").mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder / "rarenet", check=True)


def main(commit: str, *words: str) -> None:
    """With `words`, only the cases whose names have one of them."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        check_out(commit, folder / "old")
        (folder / "new").mkdir()
        (folder / "new" / "rarenet").symlink_to(ROOT)
        new = Version(folder / "new")
        old = Version(folder / "old")
        trials = {
            case: (partial(new.case, case), partial(old.case, case), ROUNDS) for case in CASES
        }
        for line in COMMANDS:
            for label, is_cold, rounds in (("", False, ROUNDS), (", first run", True, COLD_ROUNDS)):
                pair = (partial(version.command, line, is_cold) for version in (new, old))
                trials[f"rarenet {line}{label}"] = (*pair, rounds)
        print(f"{'':<36} {'now':>11} {commit:>11}  ratio")
        chosen = [label for label in trials if not words or any(word in label for word in words)]
        verdicts = [compare(label, *trials[label]) for label in chosen]
        for version in (new, old):
            version.worker.communicate()
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        serve(sys.argv[2])
    else:
        main(*sys.argv[1:])
