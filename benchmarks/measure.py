"""Timing in this process, and the time and memory of a command in a new one."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import rarenet as rn
from rarenet.analytic.aliases import Record
from rarenet.analytic.background import cores
from rarenet.analytic.models.kinds import Model
from rarenet.reports.html.page import versions

DOCS = Path(__file__).parents[1] / "docs"
UNKIND_HEADING = "## Unkind networks"  # where unkind_study.py takes over calibration.md


def best(*measures: Callable[[], float], rounds: int = 5) -> list[float]:
    """The least of each measure. They take turns, so that a busy moment hits them alike."""
    return np.min([[measure() for measure in measures] for _ in range(rounds)], axis=0).tolist()


def clocked(compute: Callable[[], object]) -> float:
    started = time.perf_counter()
    compute()
    return time.perf_counter() - started


def python_seconds(*arguments: str, **environment: str) -> float:
    """The wall time of a new process."""
    line = [sys.executable, *arguments]
    variables = os.environ | environment
    return clocked(lambda: subprocess.run(line, check=True, capture_output=True, env=variables))


class Run(NamedTuple):
    result: Record | None  # None if the input was refused
    wall: float
    mebibytes: float


def command(arguments: str, model: Model | None = None, **environment: str) -> Run:
    """Run rarenet as a user does. With a model, the word MODEL stands for its file.

    A run that added to the package's cache of kernels is repeated, since compiling takes memory.
    """
    started = time.time()
    run = _command(arguments, model, environment)
    folders = (Path(rn.__path__[0], name) for name in ("analytic", "simulate"))
    if any(file.stat().st_mtime > started for x in folders for file in x.rglob("*.nbc")):
        return _command(arguments, model, environment)
    return run


def _command(arguments: str, model: Model | None, environment: dict[str, str]) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        words = arguments.split()
        if model:
            rn.save(f"{folder}/model.json", *model)
            words = [*(f"{folder}/model.json" if w == "MODEL" else w for w in words), "--json"]
        # A child's peak starts from its parent's, so a small process stands between.
        parent = (
            "import resource, subprocess, sys; subprocess.run(sys.argv[1:]); "
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        line = [sys.executable, "-S", "-c", parent, sys.executable, "-m", "rarenet", *words]
        started = time.perf_counter()
        done = subprocess.run(line, capture_output=True, text=True, env=os.environ | environment)
        wall = time.perf_counter() - started
    if "Traceback" in done.stderr:
        raise SystemExit(done.stderr)
    *printed, peak = done.stdout.splitlines()
    result = json.loads(printed[0])["results"][0] if model and printed else None
    return Run(result, wall, int(peak) / (2**20 if sys.platform == "darwin" else 2**10))


def tandem(*loads: float) -> rn.QueueingNetwork:
    size = len(loads)
    service = [f"1/{load:.6g}" for load in loads]
    return rn.QueueingNetwork([1] + [0] * (size - 1), service, np.eye(size, k=1, dtype=int))


def machine() -> str:
    about = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    name = re.search(r"model name\s*: (.*)", about)
    return f"{name[1] if name else platform.machine()}, {cores()} cores; {versions()}"


def rewrite_section(heading: str, section: str, name: str = "performance.md") -> None:
    """In that page of the docs, from the heading up to the next one."""
    page = DOCS / name
    before, _, rest = page.read_text("utf-8").partition(heading)
    _, mark, after = rest.partition("\n## ")
    page.write_text(before + section + mark + after, "utf-8")
