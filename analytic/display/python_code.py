"""Formulas as Python functions, for NumPy or mpmath. Each checks its conditions first."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import fields
from itertools import starmap

import sympy
from sympy.core.function import AppliedUndef

from ..errors import InputError, NotApplicable, capitalised, suggest
from ..formulas import matrix_analytic
from ..formulas.finite_sum import FiniteSum
from ..formulas.matrix_exponential import MatrixExponential
from ..formulas.requirement import Requirement
from ..formulas.solved import Blocks
from ..formulas.statements import Phrase, Statement, Statements
from . import mpmath_support, numpy_support
from .names import identifiers
from .printers import ForMpmath, ForNumPy
from .quantities import Group, Quantities
from .typeset import plain

_HELPER = "_named_"
_TAKEN = {"numpy", "mpmath", "math", "functools", "abs", "float", "min", "max"}
_TAKEN |= {"_sums", "_invalid", "_name", "_wrong"}
_TAKEN |= {
    name
    for name in [*vars(numpy_support), *vars(mpmath_support), *vars(matrix_analytic)]
    if name.startswith("_")
}


class NoArgument(InputError, TypeError):
    """A formula was given a name that is none of its symbols."""


def argument_names(derivation: Statements, ascii_only: bool = False) -> dict[sympy.Symbol, str]:
    return identifiers(derivation.symbols, _TAKEN, ascii_only)


def function(derivation: Statements, formula: Statement, backend: str) -> Callable[..., object]:
    """It takes a symbol by its own name too, where Python's differs: `lambda` for `lambda_`."""
    if not _is_explicit(formula):
        raise InputError(
            field="formula",
            cause=f"{formula.name} is a definition with no closed form.",
            fix="Use another.",
        )
    writer = _Writer(derivation, backend)
    source = "".join([writer.validity(), writer.function(formula), *writer.helpers()])
    if isinstance(writer.printer, ForMpmath):
        namespace = {**vars(mpmath_support), "_sums": writer.printer.sums}
    else:
        namespace = {}
        source = f"{inspect.getsource(numpy_support)}\n_Refusal = _NotApplicable\n{source}"
    namespace["_NotApplicable"] = NotApplicable
    exec(source, namespace)  # printed from SymPy, as lambdify does
    generated = namespace[formula.name]
    spellings = {name: name for name in inspect.signature(generated).parameters}
    spellings |= {s.name: name for s, name in writer.names.items() if name in spellings}

    @functools.wraps(generated)
    def call(*values: object, **named: object) -> object:
        for name in named.keys() - spellings.keys():
            raise NoArgument(
                field=name, cause="the formula has no such symbol.", fix=suggest(name, spellings)
            )
        try:
            return generated(*values, **{spellings[name]: x for name, x in named.items()})
        except ZeroDivisionError:
            raise NotApplicable(
                field=formula.name, cause="it divides by 0 at these values."
            ) from None

    return call


def module(derivation: Statements, ascii_only: bool) -> str:
    writer = _Writer(derivation, "numpy", ascii_only)
    parts = []
    for formula in derivation.formulas:
        if _is_explicit(formula):
            parts.append(writer.function(formula))
        else:
            shown = plain(formula.as_written.expression)
            parts.append(f"# {formula.name} has no closed form: {shown}\n")
    shared = [inspect.getsource(numpy_support), writer.validity(), *writer.helpers()]
    source = "\n\n".join([*shared, *parts])
    return source.encode("ascii", "backslashreplace").decode() if ascii_only else source


def _is_explicit(formula: Statement) -> bool:
    """Not so a defining equation that SymPy could not solve."""
    unknown = (AppliedUndef, sympy.Derivative, sympy.MatrixSymbol, MatrixExponential, Phrase)
    are_finite = all(isinstance(total, FiniteSum) for total in formula.expression.atoms(sympy.Sum))
    return are_finite and not formula.expression.has(*unknown)


def _symbols_of(requirements: Iterable[Requirement]) -> set[sympy.Symbol]:
    return {symbol for requirement in requirements for symbol in requirement.symbols}


class _Writer:
    """Writes the source of one derivation's functions."""

    def __init__(self, derivation: Statements, backend: str, ascii_only: bool = False) -> None:
        self.derivation = derivation
        self.is_numpy = backend == "numpy"
        self.names = argument_names(derivation, ascii_only)
        self.quantities = Quantities(derivation)
        taken = {*_TAKEN, *self.names.values()}
        self.names |= identifiers(self.quantities.groups - self.names.keys(), taken, ascii_only)
        self.used: dict[str, Group] = {}  # the groups of quantities that the functions call for
        self.printer = ForNumPy() if self.is_numpy else ForMpmath()
        self.printer.names = self.names
        self.parameters = sorted(_symbols_of(derivation.validity), key=str)

    def validity(self) -> str:
        """The conditions that all formulas share."""
        validity = self.derivation.validity
        lines = [
            f"def _invalid({self._listed(self.parameters, '_name')}):",
            '"""Where these values make no model."""',
            *self._outside("return ", "_name", validity, validity),
        ]
        return "\n    ".join(lines) + "\n"

    def function(self, formula: Statement) -> str:
        defaults = self._defaults(formula)
        arguments = [
            self.names[symbol] if default is None else f"{self.names[symbol]}={default}"
            for symbol, default in defaults.items()
        ]
        convert = "numpy.asarray({}, float)" if self.is_numpy else "mpmath.mpmathify({})"
        name = f'"{formula.name}"'
        lines = [
            f"def {formula.name}({', '.join(arguments)}):",
            f'"""{_docstring(formula)}\n    """',
            *(f"{self.names[s]} = {convert.format(self.names[s])}" for s in defaults),
            f"_wrong = _invalid({self._listed(self.parameters, name)})",
        ]
        checks = len(lines)
        needs, computed = self.quantities.to_compute(formula)
        first = self.quantities.behind(_symbols_of(needs) - defaults.keys())
        lines += map(self._call, first)
        if needs:
            lines += self._outside("_wrong = _wrong | ", name, formula.needs, needs)
        rest = self.quantities.behind(computed.free_symbols - defaults.keys())
        lines += [self._call(group) for group in rest if group not in first]
        lines.append(f"return {self._answer(name, computed)}\n")
        lines[checks:checks] = self._solutions(lines[checks:])
        quiet = '@numpy.errstate(all="ignore")\n' if self.is_numpy else ""
        return quiet + "\n    ".join(lines)

    def helpers(self) -> list[str]:
        """A function for each group of named quantities that `function` has called so far."""
        sources = []
        for group in self.used.values():
            values = group.definitions.items()
            body = [f"{self.names[name]} = {self.printer.doprint(x)}" for name, x in values]
            lines = [
                f"def {self._signature(group)}:",
                f'"""{_quoted(capitalised(group.meaning))}."""',
                *self._solutions(body),
                *body,
                f"return {self._listed(group.definitions)}\n",
            ]
            sources.append("\n    ".join(lines))
        if strips := self._strips:
            sources += [inspect.getsource(matrix_analytic), *starmap(self._strip, strips.items())]
        return sources

    @property
    def _strips(self) -> dict[Blocks, str]:
        return self.printer.strips if isinstance(self.printer, ForNumPy) else {}

    def _solutions(self, lines: list[str]) -> list[str]:
        """A line that solves each half strip of which these lines read something."""
        return [
            f"{variable} = _solved{variable}({self._listed(blocks.parameters)})"
            for blocks, variable in self._strips.items()
            if any(f"{variable}." in line for line in lines)
        ]

    def _strip(self, blocks: Blocks, variable: str) -> str:
        lines = [f"def _solved{variable}({self._listed(blocks.parameters)}):", "return _HalfStrip("]
        printed = blocks.mapped(self.printer.doprint)
        for field in fields(blocks):
            value = getattr(printed, field.name)
            if field.name in ("far", "leaving", "near"):
                moves = (f"        ({i}, {j}, {rise}, 1.0 * ({x}))," for i, j, rise, x in value)
                lines += [f"    {field.name}=[", *moves, "    ],"]
            else:
                lines.append(f"    {field.name}={value},")
        return "\n    ".join([*lines, ")\n"])

    def _signature(self, group: Group) -> str:
        return f"{_HELPER}{group.name}({self._listed(sorted(group.inputs, key=str))})"

    def _call(self, group: Group) -> str:
        self.used[group.name] = group
        return f"{self._listed(group.definitions)} = {self._signature(group)}"

    def _defaults(self, formula: Statement) -> dict[sympy.Symbol, str | None]:
        """The arguments in order: those of the expression, then those of its conditions alone."""
        point = self.derivation.point
        known = self.derivation.known if formula.unknowns else point
        own = sorted(formula.expression.free_symbols, key=lambda s: (s in point, s.name))
        others = formula.computed.free_symbols | _symbols_of(formula.needs) | {*self.parameters}
        defaults = {s: self.printer.doprint(known[s]) if s in known else None for s in own}
        for symbol in sorted(others - {*own}, key=str):
            unset = "numpy.nan" if self.is_numpy else "mpmath.nan"
            defaults[symbol] = self.printer.doprint(known[symbol]) if symbol in known else unset
        return dict(sorted(defaults.items(), key=lambda item: item[1] is not None))

    def _listed(self, symbols: Iterable[sympy.Symbol], *first: str) -> str:
        return ", ".join([*first, *(self.names[symbol] for symbol in symbols)])

    def _outside(
        self, start: str, name: str, told: Iterable[Requirement], tested: Iterable[Requirement]
    ) -> list[str]:
        """The messages are in the parameters, and the tests may be in named quantities."""
        failures = [f"    {str(a)!r}: {self.printer.failure(b)}," for a, b in zip(told, tested)]
        return [f"{start}_outside({name}, {{", *failures, "})"]

    def _answer(self, name: str, expression: sympy.Basic) -> str:
        if not isinstance(expression, sympy.MatrixBase):
            return f"_answer({name}, _wrong, {self.printer.doprint(expression)})"
        matrix = "_matrix" if self.is_numpy else "mpmath.matrix"
        return f"{matrix}(_answer({name}, _wrong, {self.printer.doprint(expression.tolist())}))"


def _docstring(formula: Statement) -> str:
    meaning = capitalised(formula.meaning)
    about = [f"{meaning}.", formula.source, formula.hypotheses]
    return _quoted("\n\n    ".join(words for words in about if words))


def _quoted(words: str) -> str:
    return words.replace("\\", "/").replace('"', "'")
