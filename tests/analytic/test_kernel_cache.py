"""Compiled kernels follow their sources, and need no place on the disk."""

import _thread
import errno
import os
import runpy
import shutil
import signal
import subprocess
import sys
import threading
from functools import partial

import pytest
from numba.core import caching, config
from support import ROOT

from rarenet.analytic import compiled, compiling_ahead
from rarenet.analytic.background import interruptible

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


def test_it_runs_with_numba_switched_off_and_where_no_folder_can_be_written(package):
    # A file in a folder's place stops even the superuser.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__")
    assert simulated(package, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_DISABLE_JIT="1") > 0
    assert not list(package.parent.rglob("*.nbc"))


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Gives the kernel x -> factor * x as a new process would find it, with a cache of its own."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))

    def kernel_with(factor):
        source = tmp_path / "scale.py"
        source.write_text(f"def scale(x):\n    return {factor} * x\n", "utf-8")
        compiled._read.cache_clear()
        compiled._digest.cache_clear()
        return compiled.kernel(runpy.run_path(str(source), run_name=__name__)["scale"])

    return kernel_with


def test_an_edit_that_meets_a_full_disk_does_not_revive_the_old_code(imported, monkeypatch):
    def no_space(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert imported(2)(5) == 10
    with monkeypatch.context() as disk:
        disk.setattr(caching.IndexDataCacheFile, "_save_data", no_space)
        assert imported(3)(5) == 15
    assert imported(3)(5) == 15
    mended = imported(3)
    assert mended(5) == 15
    assert mended.stats.cache_hits


def test_the_code_for_one_signature_is_not_taken_for_another(imported, tmp_path):
    scale = imported(2)
    assert (scale(5), scale(0.25)) == (10, 0.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert imported(2)(0.25) == 0.5


REHEARSAL = """
import sys
from numba.core import event
import rarenet as rn
from rarenet.analytic import compiling_ahead
from rarenet.simulate.checks import rehearsal
from rarenet.simulate.windows.search import RouteSearch
from rarenet.analytic.problems.problem import Problem
from rarenet.analytic.reduction.reduce import as_chain

compiling_ahead.cores = lambda: 2
problem = as_chain(Problem.of(*rn.load("breakdowns", level=6)))
rehearsal.compile_ahead(problem)
with event.install_recorder("numba:compile") as compiled:
    search = RouteSearch(problem, 1)
    search.sketch(0.0)
print(len(compiled.buffer), any(found.paths for found in search.findings))"""


def test_a_second_process_compiles_the_kernels_that_a_real_search_needs(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", REHEARSAL], env=environment)
    assert output.split() == [b"0", b"True"]


def test_a_rehearsal_that_fails_holds_nothing_up(monkeypatch):
    monkeypatch.setattr(compiling_ahead, "cores", lambda: 2)
    monkeypatch.setattr(compiling_ahead, "_PROMISED", {})
    compiling_ahead.start(partial(int, "no number"), ["some.module"])
    assert compiling_ahead.awaited("some.module", lambda: None) is None
    assert compiling_ahead._PROMISED["some.module"].returncode == 1


def test_an_interrupt_that_breaks_no_wait_is_still_heard():
    """`interrupt_main` only sets a flag, as Ctrl-C does on Windows."""
    released, finished = threading.Event(), threading.Event()

    def long_computation():
        released.wait(0.1)  # lets the main thread begin to wait
        _thread.interrupt_main()
        released.wait(30)
        finished.set()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptible(long_computation)()
        assert not finished.is_set()
    finally:
        released.set()
        signal.signal(signal.SIGINT, before)
