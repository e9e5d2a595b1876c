"""Compiled kernels follow their sources, and need no place on the disk."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

SIMULATION = """
import rarenet as rn
assert rn.__path__[0].startswith(sys.argv[1])
model = rn.load("juneja-nicola-7", level=3)
print(rn.crossing_time(*model, "crude", replications=99, seed=1).value)"""


@pytest.fixture
def package(tmp_path):
    """A copy of the package, with nothing compiled."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "tests", "docs", "benchmarks")
    return shutil.copytree(ROOT, tmp_path / "rarenet", ignore=ignored)


def simulated(package, **variables):
    environment = {key: x for key, x in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", f"import sys{SIMULATION}", str(package)]
    output = subprocess.check_output(command, cwd=package.parent, env=environment | variables)
    return float(output)


def test_an_edit_to_a_helper_reaches_the_kernels_that_inline_it(package):
    before = simulated(package)
    assert list(package.rglob("*.nbc"))
    helper = package / "simulate/engine/random.py"
    source = helper.read_text("utf-8")
    helper.write_text(
        source.replace("_U(23) | total >> _U(41)", "_U(24) | total >> _U(40)"), "utf-8"
    )
    assert simulated(package) != before


def test_it_runs_where_no_folder_can_be_written(package):
    # A file in a folder's place stops even the superuser.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__")
    assert simulated(package, HOME=nowhere, XDG_CACHE_HOME=nowhere) > 0
    assert not list(package.parent.rglob("*.nbc"))
