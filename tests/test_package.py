"""What a user meets first: the help, and the start of the command."""

import ast
import inspect
import json
import subprocess
import sys
import textwrap
from dataclasses import dataclass

import rarenet as rn


def is_documented(thing):
    """By its source, since a dataclass without a docstring gets one from Python."""
    source = textwrap.dedent(inspect.getsource(thing))
    return bool(ast.get_docstring(ast.parse(source).body[0]))


def test_every_public_name_has_a_docstring():
    @dataclass
    class Bare:
        field: int

    assert Bare.__doc__ and not is_documented(Bare)
    assert [name for name in rn.__all__ if not is_documented(getattr(rn, name))] == []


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


def test_a_second_run_compiles_nothing():
    for arguments in ("check feedback --level 20", "estimate modulated-2 --replications 99"):
        after(arguments, "len(seen.buffer)")
        assert after(arguments, "len(seen.buffer)") == 0
