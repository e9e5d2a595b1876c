"""Compiling with Numba, and keeping the machine code for as long as its sources are unchanged.

Numba's own cache watches only the file of a kernel, though helpers and constants from other files
are compiled into it. Ours watches every file of the package that the kernel's file imports,
directly or not.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial, wraps
from types import ModuleType
from typing import NamedTuple, TypeVar, cast

import numba
from numba.core import caching, config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime.nrt import rtsys

from .background import interruptible
from .compiling_ahead import awaited
from .kernel_parts import declare_part

Function = TypeVar("Function", bound=Callable[..., object])

_RELATIVE_IMPORT = re.compile(r"\nfrom (\.+)([\w.]*) import (\([^)]*\)|.*)")
_SETTINGS = cast(dict[str, int], vars(config))
_IS_JIT_DISABLED = bool(_SETTINGS["DISABLE_JIT"])


@contextmanager
def jit_enabled() -> Iterator[None]:
    """Sets `NUMBA_DISABLE_JIT` aside while a kernel is declared or compiled.

    Kernels cannot run as Python: they use intrinsics, and integers that wrap around. The setting
    still holds for the user's own functions.
    """
    if not _IS_JIT_DISABLED:
        yield
        return
    with global_compiler_lock:
        before = _SETTINGS["DISABLE_JIT"]
        _SETTINGS["DISABLE_JIT"] = 0
        try:
            yield
        finally:
            _SETTINGS["DISABLE_JIT"] = before


def compiled(**options: object) -> Callable[[Function], Function]:
    """A decorator like `numba.njit(cache=True, **options)`.

    Where no folder for the cache can be written, each process compiles for itself. Ctrl-C is safe
    while it compiles, so only a kernel that runs long or returns arrays has to be `interruptible`.
    """

    def decorate(function: Function) -> Function:
        dispatcher = _dispatcher(function, **options)
        with suppress(OSError):  # there is no source
            dispatcher._cache = _LateCache(function)  # pyright: ignore[reportFunctionMemberAccess]
        return dispatcher

    return decorate


def _dispatcher(function: Function, **options: object) -> Function:
    with jit_enabled():
        dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(function)  # pyright: ignore
    dispatcher.compile = _interruptible_compile(dispatcher.compile)  # pyright: ignore
    return cast(Function, dispatcher)


kernel = compiled(nogil=True, error_model="numpy")
"""For a function that Python calls. Threads run it side by side."""

bare_kernel = compiled(nogil=True, error_model="numpy", _nrt=False)
"""The same for one that allocates nothing. It is quicker to compile, and to load."""


def part(**options: object) -> Callable[[Function], Function]:
    """A decorator for a function that kernels call. From Python, it is plain Python.

    By default it allocates nothing, and skips Numba's reference counts, which dwarf a short call.
    """

    def decorate(function: Function) -> Function:
        declare_part(function, function, options)
        return function

    return decorate


def helper(function: Function) -> Function:
    """For a part that Python may call too, as tests do. That compiles it in every process."""
    alone = cache(partial(_dispatcher, function, error_model="numpy", _nrt=False))

    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        return alone()(*arguments, **keywords)

    declare_part(call, function, {})
    return cast(Function, call)


hot = part(forceinline=True)
"""For a part that LLVM inlines, since a call would pass every field of every array."""

allocating = part(forceinline=True, _nrt=True)
"""The same for one that makes a kernel's workspace."""


def lacks_code(module: ModuleType) -> bool:
    """Whether none of its kernels has been compiled, though the cache could keep them."""
    caches = (getattr(value, "_cache", None) for value in vars(module).values())
    return all(cache.is_empty for cache in caches if isinstance(cache, _LateCache))


def _interruptible_compile(compile: Callable[[object], object]) -> Callable[[object], object]:
    """Inside another compilation, such as a user's own, a new thread would wait for ever."""
    compile = jit_enabled()(compile)
    on_own_thread = interruptible(compile)
    return lambda types: (compile if global_compiler_lock.is_locked() else on_own_thread)(types)


class _LateCache(caching.NullCache):
    """Opens the cache at a kernel's first call, since a run imports many more than it uses.

    A cache that cannot be read or written costs a compilation, and never the result.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        # Taken now, since by the first call the files may no longer be those that were imported.
        self._stamp = _digest(function.__code__.co_filename)

    @cached_property
    def _cache(self) -> "_Cache | caching.NullCache":
        try:
            return _Cache(self._function, self._stamp)
        except (RuntimeError, OSError):  # Numba found no folder
            return caching.NullCache()

    def load_overload(self, sig: object, target_context: object) -> object:  # pyright: ignore
        return awaited(self._function.__module__, lambda: self._load(sig, target_context))

    @property
    def is_empty(self) -> bool:
        """Whether it can be written, and has no code for the present sources."""
        with suppress(Exception):
            return isinstance(self._cache, _Cache) and not self._cache._cache_file._load_index()
        return False

    def _load(self, sig: object, target_context: object) -> object:
        try:
            return self._cache.load_overload(sig, target_context)
        except Exception:  # unpickling a damaged or outdated file can raise anything
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, sig: object, cres: object) -> None:
        with suppress(Exception):
            self._cache.save_overload(sig, cres)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., object], stamp: str) -> None:
        super().__init__(function)
        self._cache_file = _LabelledFiles(
            cache_path=self._cache_path,
            filename_base=self._impl.filename_base,
            source_stamp=stamp,
        )

    def load_overload(self, sig: object, target_context: object) -> object:
        """Numba's own first imports its whole compiler. Machine code needs only its allocator."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class _LabelledFiles(caching.IndexDataCacheFile):
    """Each data file says from which sources, and for which signature, it was compiled.

    The index cannot vouch for that. Numba writes it first and reuses the names of data files, so
    after a failed write, or a race of two processes, it points at other machine code.
    """

    def save(self, key: object, data: object) -> None:
        super().save(key, (self._label(key), data))

    def load(self, key: object) -> object:
        match super().load(key):
            case (label, data) if label == self._label(key):
                return data
        return None

    def _label(self, key: object) -> tuple[object, ...]:
        return self._version, self._source_stamp, key


@cache
def _digest(file: str) -> str:
    """A digest of the file and of all that it imports from the package."""
    found = {file}
    waiting = [file]
    while waiting:
        fresh = _read(waiting.pop()).imports - found
        found |= fresh
        waiting.extend(fresh)
    return hashlib.sha256(b"".join(_read(one).digest for one in sorted(found))).hexdigest()


class _Source(NamedTuple):
    digest: bytes
    imports: frozenset[str]


@cache
def _read(file: str) -> _Source:
    """Its imports are the files behind `from .module import name` and `from . import module`.

    Every start reads a hundred files, so their paths are plain text and no `Path`.
    """
    with open(file, encoding="utf-8") as opened:
        text = opened.read()
    candidates = []
    for dots, dotted, names in _RELATIVE_IMPORT.findall(f"\n{text}"):
        home = os.path.normpath(os.path.join(file, *[os.pardir] * len(dots), *dotted.split(".")))
        if os.path.isdir(home):
            candidates += [os.path.join(home, f"{name}.py") for name in re.findall(r"\w+", names)]
        else:
            candidates.append(f"{home}.py")
    imports = frozenset(filter(os.path.isfile, candidates))
    return _Source(hashlib.sha256(text.encode()).digest(), imports)
