"""Compiling with Numba, and keeping the machine code for as long as its sources are unchanged.

Numba's own cache watches only the file of a kernel, though helpers and constants from other files
are compiled into it. Ours watches every file of the package that the kernel's file imports,
directly or not.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import caching
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(**options: object) -> Callable[[Function], Function]:
    """A decorator like `numba.njit(cache=True, **options)`.

    Where no folder for the cache can be written, each process compiles for itself.
    """

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(function)  # pyright: ignore
        with suppress(RuntimeError, OSError):  # Numba found no folder, or there is no source
            dispatcher._cache = _Cache(function)  # pyright: ignore[reportAttributeAccessIssue]
        return cast(Function, dispatcher)

    return decorate


kernel = compiled(nogil=True, error_model="numpy")
"""For a function that Python calls. Threads run it side by side."""

helper = compiled(error_model="numpy", _nrt=False)
"""For one that allocates nothing. It skips Numba's reference counts, which dwarf a short call."""

HOT = {"error_model": "numpy", "_nrt": False, "forceinline": True}
hot = register_jitable(**HOT)
"""For a helper that LLVM inlines, since a call would pass every field of every array.

It is compiled only as a part of its callers. Called from Python, it is plain Python.
"""

inlined = compiled(inline="always", error_model="numpy")
"""For a few lines that Numba copies into their caller."""


class _Cache(caching.FunctionCache):
    """A cache that cannot be read or written costs a compilation, and never the result."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file = caching.IndexDataCacheFile(
            cache_path=self._cache_path,
            filename_base=self._impl.filename_base,
            source_stamp=_digest(Path(function.__code__.co_filename)),
        )

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged or outdated file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


@cache
def _digest(file: Path) -> str:
    """A digest of the file and of all that it imports from the package."""
    found = {file}
    waiting = [file]
    while waiting:
        fresh = _imports(waiting.pop()) - found
        found |= fresh
        waiting.extend(fresh)
    return hashlib.sha256("\0".join(map(_source, sorted(found))).encode()).hexdigest()


@cache
def _source(file: Path) -> str:
    return file.read_text("utf-8")


@cache
def _imports(file: Path) -> frozenset[Path]:
    """The files behind `from .module import name` and `from .package import module`."""
    candidates = []
    for dots, dotted, names in _RELATIVE_IMPORT.findall(_source(file)):
        home = file.parents[len(dots) - 1].joinpath(*dotted.split("."))
        if home.is_dir():
            candidates += [home / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            candidates.append(home.with_suffix(".py"))
    return frozenset(candidate for candidate in candidates if candidate.is_file())
