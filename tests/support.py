"""Reference values, random models, and the comparisons that the tests share."""

import json
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import strategies

import rarenet as rn

ROOT = Path(__file__).parents[1]
QUEUES = json.loads((ROOT / "tests/data/queues.json").read_text())
FLUID = json.loads((ROOT / "tests/data/fluid.json").read_text())
HORIZONS = json.loads((ROOT / "tests/data/horizons.json").read_text())
PEAKS = json.loads((ROOT / "tests/data/peaks.json").read_text())
HARD = json.loads((ROOT / "tests/data/hard.json").read_text())
WEB_SHOP = (ROOT / "docs/web-shop.md").read_text("utf-8").split("```")[1].partition("\n")[2]
# A random model is a function of one seed, so that a failure prints how to build it again.
generators = strategies.integers(0, 10**6).map(np.random.default_rng)


def case(name, rarity=None):
    """The network, the event and the reference probability of a case."""
    entry = (QUEUES | FLUID)[name]
    rarity = rarity or int(next(iter(entry["probability"])))
    model = rn.load(entry["model"], **{"level" if name in QUEUES else "scale": rarity})
    return *model, mpmath.mpf(entry["probability"][str(rarity)])


def close(value, truth, tolerance):
    with mpmath.workdps(120):
        return abs(mpmath.mpmathify(value) / mpmath.mpmathify(truth) - 1) <= tolerance


def agrees(result, truth, most_error=0.03, slack=0):
    """Within 4 standard errors, which are small enough for that to mean something."""
    error = result.relative_error
    return error <= most_error and close(result.probability, truth, 4 * error + slack)


def tandem(arrival, *service, **more):
    size = len(service)
    routing = np.eye(size, k=1, dtype=int)
    return rn.JacksonNetwork([arrival] + [0] * (size - 1), service, routing, **more)


def random_network(rng, size=None, loads=(0.15, 0.7), servers=1, buffers=False):
    """With feedback and self-loops. Every station is fed."""
    size = size or int(rng.integers(1, 4))
    shares = rng.integers(0, 4, (size, size)) + 3 * np.eye(size, k=1, dtype=int)
    totals = shares.sum(axis=1) + rng.integers(2, 6, size)
    routing = [[Fraction(int(x), int(total)) for x in row] for row, total in zip(shares, totals)]
    arrival = rng.integers(0, 3, size) + np.eye(size, dtype=int)[0]
    flows = np.linalg.solve(np.eye(size) - np.array(routing, float).T, arrival)
    counts = rng.integers(1, servers + 1, size)
    service = np.round(flows / counts / rng.uniform(*loads, size), 3)
    room = rng.integers(3, 7, size) if buffers else None
    return rn.JacksonNetwork(arrival, service, routing, servers=counts, buffer=room)


def random_target(rng, size):
    return sorted(rng.choice(size, rng.integers(1, size + 1), replace=False) + 1)


def compile_latex(body, folder):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    packages = r"\documentclass{article}\usepackage{amsmath,booktabs,graphicx}"
    (folder / "all.tex").write_text(
        f"{packages}\\begin{{document}}\n{body}\n\\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
