"""A half strip with its rates as they were written, and the conditions of its shape."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from ...chain.chain import Chain, Transition
from ...chain.expressions import Fault, state_symbol, variables_in
from ...chain.query import Query
from ...chain.strip import Move, State, Strip
from ...chain.strip_search import find_strip
from ...errors import InputError, NotApplicable
from ...formulas.requirement import NEARLY_TIED, Point, Requirement
from ...formulas.solved import Blocks, HalfStrip
from ...formulas.strip_decay import Decay
from ...models.branching import to_sympy
from ..draft import Draft

_TRIED_POINTS = 60


@dataclass(frozen=True, eq=False)
class WrittenStrip:
    """`point` has the parameters' values, and values that make it stable for other symbols.

    The strip may lack variables of the `whole` chain, which rates of 0 keep from mattering.
    """

    whole: Chain
    decay: Decay
    point: Point

    @classmethod
    def of(cls, draft: Draft, chain: Chain, query: Query, whole: Chain) -> "WrittenStrip":
        """Raises `NotApplicable` if the chain has another shape, or its levels do not decay."""
        refusal = NotApplicable("no values of its symbols were found at which it is stable")
        for point in _points(draft, chain):
            try:
                strip = find_strip(replace(chain, values=point).numeric(), query)
            except InputError as error:
                is_shape = isinstance(error, NotApplicable) and not isinstance(
                    error.__cause__, Fault
                )
                if is_shape or point == draft.point:
                    raise NotApplicable(error.cause.rstrip(".")) from None
                continue
            try:
                decay = Decay.of(strip)
            except NotApplicable as error:
                refusal = error
                continue
            draft.typical |= point
            return cls(whole, decay, point)
        raise refusal

    @property
    def strip(self) -> Strip:
        return self.decay.strip

    @property
    def numbers(self) -> HalfStrip:
        return self.decay.numbers

    @cached_property
    def blocks(self) -> Blocks:
        def rate_of(move: Move) -> sympy.Expr:
            written = move.row.symbolic or move.row
            return _rate(sympy.S(written.rate), written.multiplier, move.state)

        return replace(Blocks.of(self.strip, rate_of), unit=self.numbers.unit)

    @cached_property
    def far_blocks(self) -> Blocks:
        """Without the low states, on which the decay does not depend."""
        return replace(self.blocks.among(list(range(self.blocks.phases))), unit=self.blocks.unit)

    @cached_property
    def needs(self) -> list[Requirement]:
        """The same moves can happen, and the chain is stable."""
        rates = {rate.as_content_primitive()[1] for rate in self.blocks.rates}
        needs = [
            Requirement(0, "<", x, "this move does occur", sympy.true) for x in sympy.ordered(rates)
        ]
        left_out = dict.fromkeys(self._rates_left_out())
        needs += [Requirement(x, "=", 0, "the formula leaves this change out") for x in left_out]
        root = self.far_blocks.solved("z_star", "root")
        return [*needs, Requirement(1, "<", root, "the chain is stable", margin=NEARLY_TIED)]

    def _rates_left_out(self) -> Iterator[sympy.Expr]:
        """Those that are 0 only at these values of the parameters."""
        valued = replace(self.whole, values=self.point)
        yield from (sympy.S(row.rate) for row in valued.rows if valued.vanishes(row))
        states = np.array(self.strip.visited)
        for row in self.strip.chain.rows:
            written = row.symbolic or row
            if _has_parameters(written):
                is_shut = row._replace(factor=None).is_open(states) & ~row.is_open(states)
                for state in states[is_shut].tolist():
                    yield _rate(sympy.S.One, written.multiplier, tuple(state))

    def phase_text(self, phase: State) -> str:
        parts = []
        for v, (variable, value) in enumerate(zip(self.strip.chain.variables, phase)):
            if v != self.strip.variable and not variable.is_derived:
                station = "station " if variable.shown[0].isdigit() else ""
                parts.append(f"{station}{variable.shown} = {variable.origin + value}")
        return ", ".join(parts)


def _has_parameters(row: Transition) -> bool:
    return any(not variables_in(symbol) for symbol in row.multiplier.free_symbols)


def _rate(rate: sympy.Expr, multiplier: sympy.Expr, state: State) -> sympy.Expr:
    values = {state_symbol(v): sympy.Integer(state[v]) for v in variables_in(multiplier)}
    return to_sympy(rate * multiplier.xreplace(values))


def _points(draft: Draft, chain: Chain) -> Iterator[Point]:
    """The parameters' values. Any symbols without one get typical values, and then others."""
    parts = sympy.Tuple(*(x for row in chain.rows for x in (row.rate, row.multiplier)))
    unknown = [
        x for x in sympy.ordered(parts.free_symbols - draft.point.keys()) if not variables_in(x)
    ]
    if all(symbol in draft.typical for symbol in unknown):
        yield {**draft.point, **{symbol: draft.typical[symbol] for symbol in unknown}}
    draws = random.Random(0)
    for _ in range(_TRIED_POINTS if unknown else 0):
        values = (sympy.Rational(round(10 ** draws.uniform(2, 5)), 10**4 + 7) for _ in unknown)
        yield {**draft.point, **dict(zip(unknown, values))}
