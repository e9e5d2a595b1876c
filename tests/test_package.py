"""What a user meets first: the help, and the start of the command."""

import contextlib
import doctest
import inspect
import json
import os
import pty
import re
import subprocess
import sys

import pytest
from matplotlib import pyplot

import rarenet as rn


def sections(thing):
    return set(re.findall(r"^(\w+)\n-+$", inspect.getdoc(thing), re.MULTILINE))


@pytest.mark.parametrize("name", rn.__all__)
def test_the_help_names_every_parameter_and_the_result(name):
    thing = getattr(rn, name)
    if inspect.isclass(thing) and thing.__bases__ == (rn.InputError,):
        return  # its parameters are those of its parent
    signature = inspect.signature(thing)
    listed = inspect.getdoc(thing).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    headings = [line for line in listed.splitlines() if not line.startswith(" ")]
    assert {word for line in headings for word in line.split(", ")} == set(signature.parameters)
    if inspect.isfunction(thing) and signature.return_annotation is not None:
        assert "Returns" in sections(thing)


@pytest.mark.parametrize("name", rn.__all__)
def test_the_example_in_the_help(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rn.JobLaw, "known", dict(rn.JobLaw.known))
    text = getattr(rn, name).__doc__
    examples = doctest.DocTestParser().get_doctest(text, {"rn": rn}, name, None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed


def after(arguments, expression):
    """The value of an expression after a command, in a new process."""
    code = f"""
import contextlib, json, sys
from rarenet.cli.main import main
{"from numba.core import event; seen = event.RecordingListener()" if "seen" in expression else ""}
{"event.register('numba:compile', seen)" if "seen" in expression else ""}
with contextlib.suppress(SystemExit):
    main({arguments.split()})
print(json.dumps({expression}))"""
    return json.loads(
        subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1]
    )


def test_help_imports_nothing_heavy():
    for arguments in ("--help", "check --help", "examples"):
        assert not {"sympy", "numba", "numpy"} & set(after(arguments, "list(sys.modules)"))


def test_an_error_in_a_model_comes_before_the_numerical_libraries(tmp_path):
    path = tmp_path / "bad.toml"
    path.write_text("[network]\narrival = [1]\nservice = [-2]\n[event]\nlevel = 5")
    for verb in ("check", "estimate", "size --below 1e-9"):
        assert not {"numba", "scipy"} & set(after(f"{verb} {path}", "list(sys.modules)"))


def test_the_commonest_check_loads_only_what_it_needs():
    after("check feedback", "0")  # compiles
    loaded = set(after("check feedback", "list(sys.modules)"))
    assert "rarenet.analytic.exact.networks.band" in loaded
    slow = {"scipy.special", "scipy.optimize", "numba.np.arrayobj", "matplotlib"}
    assert not loaded & {*slow, "rarenet.analytic.exact.horizons"}


def test_a_terminal_shows_that_a_first_run_compiles(tmp_path):
    screen, terminal = pty.openpty()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "TERM": "xterm"}
    command = [sys.executable, "-m", "rarenet", "exact", "tandem-3", "--level", "40"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as run:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # the end of a terminal's output
            while more := os.read(screen, 4096):
                shown += more
        os.close(screen)
        assert b"compiling" in shown and b"compiling" not in run.stdout.read()
    assert run.returncode == 0


def test_python_ends_cleanly_while_large_factors_are_held():
    code = """
from scipy.sparse import eye_array
from rarenet.analytic.exact.linear.sparse import Factors
factors = Factors(eye_array(5000).tocsc())
print("made")
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "made\n", "")


def test_a_second_run_compiles_nothing():
    for arguments in ("check feedback --level 20", "estimate modulated-2 --replications 99"):
        after(arguments, "len(seen.buffer)")
        assert after(arguments, "len(seen.buffer)") == 0
