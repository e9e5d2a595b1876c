"""Compiling a function only as a part of the kernels that call it.

Numba optimises every function and makes machine code of it, together with all that it calls. So the
code at the end of a chain of five calls is made five times, and four of them are never run. It also
starts afresh for each constant argument. A part is compiled once for each list of types, and stays
as LLVM's intermediate code until a kernel takes it in.
"""

from collections.abc import Callable, Mapping, Sequence

from numba import types
from numba.core import codegen, compiler
from numba.core.registry import CPUDispatcher
from numba.core.typing.context import Context
from numba.core.typing.templates import Signature, infer_global
from numba.extending import models, register_model

# Each is set, since a function would otherwise inherit it from its first caller.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "fastmath": False, "forceinline": False}
_OPTIONS |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _PartLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class PartCompiler(compiler.Compiler):
    """For the option `pipeline_class`. Python cannot call what it compiles."""

    def compile_extra(self, func: Callable[..., object]) -> compiler.CompileResult:
        state = self.state
        state.library = _PartLibrary(state.targetctx.codegen(), func.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(func)
        state.library.finalize()
        key = [func].copy  # Numba finds the code by its entry point, which must be a built-in
        state.targetctx.insert_user_function(key, result.fndesc, [state.library])
        return result._replace(entry_point=key)


class _PartType(types.Dispatcher):
    def __init__(self, dispatcher: CPUDispatcher) -> None:
        super().__init__(dispatcher)
        self._kept = dispatcher  # of which Numba has only a weak reference

    def get_call_type(
        self, context: Context, args: Sequence[types.Type], kws: Mapping[str, types.Type]
    ) -> Signature | None:
        named = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_type(context, tuple(map(types.unliteral, args)), named)


register_model(_PartType)(models.OpaqueModel)

OVERLOADED = {**_OPTIONS, "forceinline": True, "pipeline_class": PartCompiler}
"""The options of an `overload` whose choices are parts."""


def declare_part(
    name: Callable[..., object], function: Callable[..., object], options: Mapping[str, object]
) -> None:
    """In compiled code, a call of `name` is one of `function`. The options are those of `njit`."""
    given = {"nopython": True, **_OPTIONS, **options}
    dispatcher = CPUDispatcher(function, targetoptions=given, pipeline_class=PartCompiler)
    infer_global(name, _PartType(dispatcher))
