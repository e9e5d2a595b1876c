"""Quantities of a half strip that have no closed form, as SymPy functions of the parameters.

Such a function has a name, like the root z_star of the characteristic equation. Its value comes
from `matrix_analytic`, in `evalf` and in generated code alike.
"""

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import gmpy2
import numpy as np
import sympy
from sympy.printing.printer import Printer

from ..chain.strip import STOP, Move, Strip
from ..precision import GUARD_BITS, to_mpmath
from .matrix_analytic import _HalfStrip

HalfStrip: TypeAlias = _HalfStrip
Rate: TypeAlias = "sympy.Expr | float | gmpy2.mpfr"
Moves = tuple[tuple[int, int, int, Rate], ...]
DOUBLE_DIGITS = 10  # that a solution in doubles keeps, unless the chain is all but unstable
_ROUGH_BITS = 24  # SymPy asks for so few where it only wants a sign
# With more places or low states, a solution in MPFR numbers takes over a second.
_MOST_PRECISE = (20, 100)


@dataclass(frozen=True)
class Blocks:
    """The arguments of `HalfStrip`, with rates of any kind."""

    phases: int
    height: int
    far: Moves
    leaving: Moves
    near: Moves = ()
    landing: tuple[int, ...] = ()
    lows: int = 0
    bottom: int = 0
    unit: int = 0

    @classmethod
    def of(cls, strip: Strip, rate_of: Callable[[Move], Rate]) -> "Blocks":
        far, leaving, near = (
            tuple((*move[:3], rate_of(move)) for move in moves)
            for moves in (strip.far, strip.leaving, strip.near)
        )
        shape = (len(strip.phases), strip.height)
        return cls(*shape, far, leaving, near, tuple(strip.landing), len(strip.lows), strip.bottom)

    def among(self, phases: list[int]) -> "Blocks":
        """The far moves of a run that ends when it leaves these phases."""
        numbers = {phase: number for number, phase in enumerate(phases)}
        own = [
            (numbers[i], numbers.get(j, STOP), *rest) for i, j, *rest in self.far if i in numbers
        ]
        own += [(numbers[i], STOP, *rest) for i, _, *rest in self.leaving if i in numbers]
        far, leaving = (tuple(x for x in own if (x[1] == STOP) == ends) for ends in (False, True))
        return Blocks(len(phases), self.height, far, leaving)  # pyright: ignore[reportArgumentType]

    @property
    def rates(self) -> set[sympy.Expr]:
        """Of blocks in symbols."""
        return {cast(sympy.Expr, move[3]) for move in (*self.far, *self.leaving, *self.near)}

    def mapped(self, change: Callable[[sympy.Expr], Rate]) -> "Blocks":
        new = {rate: change(rate) for rate in self.rates}
        far, leaving, near = (
            tuple((*move[:3], new[move[3]]) for move in moves)
            for moves in (self.far, self.leaving, self.near)
        )
        return replace(self, far=far, leaving=leaving, near=near)

    def solver(self, rounding: float = 2.0**-53) -> HalfStrip:
        given = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return HalfStrip(**given, rounding=rounding)

    @functools.cached_property
    def parameters(self) -> list[sympy.Symbol]:
        return sorted(sympy.Tuple(*self.rates).free_symbols, key=str)

    @property
    def is_small(self) -> bool:
        return self.phases * self.height <= _MOST_PRECISE[0] and self.lows <= _MOST_PRECISE[1]

    @functools.cached_property
    def digest(self) -> str:
        """SymPy orders and hashes expressions at every step, which this makes quick."""
        numbers = {rate: k for k, rate in enumerate(sympy.ordered(self.rates))}
        text = f"{self.mapped(numbers.__getitem__)} {list(map(sympy.srepr, numbers))}"
        return hashlib.sha256(text.encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def solved(
        self, label: str, attribute: str, *index: int, level: sympy.Expr | None = None
    ) -> "Solved":
        """An attribute of the `HalfStrip` or an entry of one; or its method of a level."""
        levels = [] if level is None else [level]
        return Solved(Quantity(label, self, attribute, index), *self.parameters, *levels)


class Quantity(sympy.AtomicExpr):
    """The first argument of `Solved`, which says what it stands for."""

    __slots__ = ("attribute", "blocks", "index", "label")
    is_number = is_commutative = True

    def __new__(
        cls, label: str, blocks: Blocks, attribute: str, index: tuple[int, ...]
    ) -> "Quantity":
        made = super().__new__(cls)
        made.label, made.blocks, made.attribute, made.index = label, blocks, attribute, index
        return made

    def __getnewargs__(self) -> tuple[str, Blocks, str, tuple[int, ...]]:  # pyright: ignore
        return self.label, self.blocks, self.attribute, self.index

    def _hashable_content(self) -> tuple[str, str, str, tuple[int, ...]]:  # pyright: ignore
        return self.label, self.blocks.digest, self.attribute, self.index

    def _sympystr(self, printer: Printer) -> str:
        return self.label


class Solved(sympy.Function):
    """Its arguments are a `Quantity`, the parameters of its rates, and perhaps a level."""

    is_real = True

    @property
    def quantity(self) -> Quantity:
        return self.args[0]

    @property
    def most_digits(self) -> float:
        return np.inf if self.quantity.blocks.is_small else DOUBLE_DIGITS

    def _sympystr(self, printer: Printer) -> str:
        values = ", ".join(map(printer.doprint, self.args[1:]))
        return f"{self.quantity.label}({values})" if values else self.quantity.label

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if self.free_symbols:
            return None
        quantity = self.quantity
        count = len(quantity.blocks.parameters)
        bits = 0
        if quantity.blocks.is_small and prec > _ROUGH_BITS:
            bits = -(-(prec + GUARD_BITS) // 256) * 256  # so that one solution serves most calls
        solver = _solver(quantity.blocks, self.args[1 : 1 + count], bits)
        with gmpy2.context(precision=bits or 53), np.errstate(all="ignore"):
            value = getattr(solver, quantity.attribute)
            value = value(*map(int, self.args[1 + count :])) if callable(value) else value
            value = gmpy2.mpfr(np.asarray(value)[quantity.index])
        is_lost = not gmpy2.is_finite(value) or (
            not bits and quantity.attribute == "tail" and value < 1e-290
        )
        return sympy.nan if is_lost else sympy.Float(to_mpmath(value), precision=prec)


@functools.lru_cache(maxsize=16)
def _solver(blocks: Blocks, values: tuple[sympy.Expr, ...], bits: int) -> HalfStrip:
    """In doubles, if `bits` is 0."""
    point = dict(zip(blocks.parameters, values))
    valued = blocks.mapped(lambda rate: sympy.S(rate.xreplace(point)).evalf(bits // 3 + 20))
    if not bits:
        return valued.mapped(lambda rate: float(rate) if rate.is_real else np.nan).solver()
    with gmpy2.context(precision=bits):
        numbers = valued.mapped(lambda rate: gmpy2.mpfr(str(rate) if rate.is_real else "nan"))
        return numbers.solver(rounding=gmpy2.exp2(-bits))
