"""Formulas as Python functions, for NumPy or mpmath."""

import keyword
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import sympy
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.pycode import MpmathPrinter

from ..errors import InputError
from .typeset import plain

if TYPE_CHECKING:
    from .derivation import Derivation, Formula

_HEAD = '''"""Formulas derived by rarenet.

Arguments default to the model's values. An equation gives its left side less its right.
"""

import functools
import math

import numpy


def _integral(integrand, low, high, panels=64):
    """Composite Gauss-Legendre quadrature."""
    nodes, weights = numpy.polynomial.legendre.leggauss(16)
    width = (high - low) / panels
    points = ((k + (x + 1) / 2, w) for k in range(panels) for x, w in zip(nodes, weights))
    return sum(w * integrand(low + width * x) for x, w in points) * width / 2


def _matrix(rows):
    """Entries that are arrays broadcast against the others, along the last axes."""
    entries = numpy.broadcast_arrays(*(numpy.asarray(x) for row in rows for x in row))
    shape = (len(rows), len(rows[0])) if len(rows[0]) > 1 else (len(rows),)
    return numpy.reshape(entries, shape + entries[0].shape)
'''
_TAKEN = {"numpy", "mpmath", "math", "functools", "abs", "float", "_integral", "_matrix"}


class _Statements:
    """What both printers do alike."""

    _print: Callable[[Any], str]

    def _print_Equality(self, equation: Any) -> str:
        return self._print(sympy.Add(equation.lhs, -equation.rhs, evaluate=False))

    def _print_Tuple(self, parts: Any) -> str:
        return f"[{', '.join(map(self._print, parts))}]"

    _print_list = _print_Tuple

    def _quadrature(self, integral: Any, template: str) -> str:
        ((variable, low, high),) = integral.limits
        return template.format(*map(self._print, (variable, integral.function, low, high)))


class _NumPy(_Statements, NumPyPrinter):
    def _print_Integral(self, integral: Any) -> str:
        return self._quadrature(integral, "_integral(lambda {}: {}, {}, {})")

    def _print_MatrixBase(self, matrix: Any) -> str:
        return f"_matrix({self._print(matrix.tolist())})"

    def _print_Rational(self, number: Any) -> str:
        long = max(abs(number.p), number.q) > 2**53
        return repr(float(number)) if long else f"{number.p}/{number.q}"

    def _print_Integer(self, number: Any) -> str:
        return repr(float(number)) if abs(number) > 2**53 else str(number.p)

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        # NumPy's integers overflow in silence, and refuse negative powers.
        if power.base.is_Integer and power.exp.free_symbols:
            return f"({float(power.base)!r})**({self._print(power.exp)})"
        return super()._print_Pow(power, rational)

    _print_ImmutableDenseMatrix = _print_MatrixBase


class _Mpmath(_Statements, MpmathPrinter):
    def _print_Integral(self, integral: Any) -> str:
        return self._quadrature(integral, "mpmath.quad(lambda {}: {}, [{}, {}])")

    def _print_MatrixBase(self, matrix: Any) -> str:
        return f"mpmath.matrix({self._print(matrix.tolist())})"

    def _print_Rational(self, number: Any) -> str:
        return f"(mpmath.mpf({number.p:#x})/{number.q:#x})"

    def _print_Integer(self, number: Any) -> str:
        return f"mpmath.mpf({number.p:#x})"

    _print_ImmutableDenseMatrix = _print_MatrixBase


def _identifier(symbol: sympy.Symbol) -> str:
    name = re.sub(r"\W", "_", symbol.name)
    name = name if name.isidentifier() else f"x_{name.encode('ascii', 'ignore').decode()}"
    return f"{name}_" if keyword.iskeyword(name) or name in _TAKEN else name


def _source(formula: "Formula", point: Mapping[sympy.Symbol, Any], backend: str) -> str:
    printer = _NumPy() if backend == "numpy" else _Mpmath()
    expression = formula.expression
    symbols = sorted(expression.free_symbols, key=lambda s: (s in point, s.name))
    names = {
        s: sympy.Symbol(_identifier(s), **s.assumptions0) for s in expression.atoms(sympy.Symbol)
    }
    with sympy.evaluate(False):
        expression = expression.xreplace({s: new for s, new in names.items() if s != new})
    arguments = [
        f"{names[s]}={printer.doprint(point[s])}" if s in point else str(names[s]) for s in symbols
    ]
    convert = "numpy.asarray({}, float)" if backend == "numpy" else "mpmath.mpmathify({})"
    where = " and ".join(map(plain, formula.conditions))
    about = [
        f"{formula.meaning.capitalize()}.",
        formula.source,
        formula.hypotheses,
        where and f"Where {where}",
    ]
    note = "\n\n    ".join(words for words in about if words).replace("\\", "/").replace('"', "'")
    return "\n    ".join(
        [
            f"def {formula.name}({', '.join(arguments)}):",
            f'"""{note}\n    """',
            *(f"{names[s]} = {convert.format(names[s])}" for s in symbols),
            f"return {printer.doprint(expression)}\n",
        ]
    )


def _is_explicit(formula: "Formula") -> bool:
    """Not so a defining equation that SymPy could not solve."""
    unknown = (sympy.core.function.AppliedUndef, sympy.Derivative, sympy.Sum, sympy.MatrixSymbol)
    return not formula.expression.has(*unknown)


def function(
    formula: "Formula", point: Mapping[sympy.Symbol, Any], backend: str
) -> Callable[..., Any]:
    if not _is_explicit(formula):
        raise InputError(
            f"formula: {formula.name} is a definition with no closed form. Use another."
        )
    namespace: dict[str, Any] = {}
    head = _HEAD if backend == "numpy" else "import mpmath\n"
    exec(head + _source(formula, point, backend), namespace)  # printed from SymPy, as lambdify does
    return namespace[formula.name]


def module(derivation: "Derivation") -> str:
    parts = [
        _source(formula, derivation.point, "numpy")
        if _is_explicit(formula)
        else f"# {formula.name} has no closed form: {plain(formula.expression)}\n"
        for formula in derivation.formulas
    ]
    return "\n\n".join([_HEAD, *parts])
