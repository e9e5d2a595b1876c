"""The overflow probability of a small finite system, as a rational function of its rates."""

import math
import time
from dataclasses import dataclass
from functools import reduce

import flint
import numpy as np
import sympy
from sympy.polys.rings import PolyElement

from ...chain.chain import UNBOUNDED, Chain
from ...chain.expressions import is_rational, variables_in
from ...chain.query import Query
from ...errors import NotApplicable, TooLarge
from ..linear.elimination import eliminate
from ..linear.exploration import Reachable, TooManyStates
from ..linear.state_space import Payoff, StateSpace
from .interpolation import interpolated
from .starts import fixed_start

MAX_STATES = 300
MAX_TERMS = 5000
MAX_SECONDS = 30


def rational_function(chain: Chain, query: Query) -> sympy.Expr:
    """The chain has its rates as they were written, and the query has no horizon."""
    if not all(is_rational(row.rate * row.multiplier) for row in chain.rows):
        raise NotApplicable(
            field="symbolic",
            cause="a rate is irrational, as a square root or a fitted law is, so the probability "
            "is no rational function.",
            fix="Give such a rate a symbol of its own, or write the law as coxian or "
            "hyperexponential.",
        )
    space = small_space(chain, query).without_traps()
    field = RationalFunctions([sympy.S.One, *space.distinct_rates])
    first = int(fixed_start(space, query).rows[0])
    if field.has_one_symbol:
        return field.formula(field.interpolated(space, first))
    start = {first: field.of(sympy.S.One)}
    order = np.argsort(-space.states.sum(axis=1), kind="stable").tolist()
    payoff = Payoff(overflow=1)
    value = eliminate(space, field.of, payoff, start, order, lambda _: field.require_time())
    return field.formula(value)


class RationalFunctions:
    """The field of these expressions, for a computation that may take `MAX_SECONDS`."""

    def __init__(self, expressions: list[sympy.Expr]) -> None:
        field, fractions = sympy.sfield(expressions, domain=sympy.ZZ)
        self._symbols = field.symbols or [sympy.Dummy()]
        ring = flint.fmpz_mpoly_ctx.get(("x", len(self._symbols)))

        def convert(polynomial: PolyElement) -> flint.fmpz_mpoly:
            return ring.from_dict({powers or (0,): int(c) for powers, c in polynomial.items()})

        self._ratios = {
            expression: _Ratio(convert(fraction.numer), convert(fraction.denom))
            for expression, fraction in zip(expressions, fractions)
        }
        self._deadline = time.monotonic() + MAX_SECONDS

    def of(self, expression: sympy.Expr) -> "_Ratio":
        return self._ratios[expression]

    @property
    def has_one_symbol(self) -> bool:
        return len(self._symbols) == 1

    def interpolated(self, space: StateSpace, start: int) -> "_Ratio":
        common = reduce(lambda a, b: a * b / a.gcd(b), (x.bottom for x in self._ratios.values()))
        rates = {}
        for rate, ratio in self._ratios.items():
            terms = (ratio.top * common / ratio.bottom).to_dict()
            size = max(terms, default=(0,))[0] + 1
            rates[rate] = flint.fmpz_poly([terms.get((power,), 0) for power in range(size)])
        found = interpolated(space, rates, start, self.require_time)
        ring = common.context()
        return _Ratio.reduced(
            *(ring.from_dict({(k,): c for k, c in enumerate(x.coeffs())}) for x in found)
        )

    def require_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise _too_large(f"takes more than {MAX_SECONDS} seconds")

    def formula(self, value: "_Ratio") -> sympy.Expr:
        (above, top), (below, bottom) = map(self._factored, (value.top, value.bottom))
        return sympy.Rational(above, below) * (top / bottom)

    def _factored(self, polynomial: flint.fmpz_mpoly) -> tuple[int, sympy.Expr]:
        constant, factors = polynomial.factor()
        signs = [1 if p.coeffs()[-1] > 0 else -1 for p, _ in factors]  # 1 - p rather than p - 1
        powers = [(self._restored(s * p), s, int(power)) for s, (p, power) in zip(signs, factors)]
        constant = int(constant) * math.prod(sign**power for _, sign, power in powers)
        return constant, sympy.Mul(*(base**power for base, _, power in powers))

    def _restored(self, polynomial: flint.fmpz_mpoly) -> sympy.Expr:
        terms = {tuple(map(int, powers)): int(c) for powers, c in polynomial.terms()}
        return sympy.Poly(terms, *self._symbols).as_expr()


def small_space(chain: Chain, query: Query) -> StateSpace:
    """The states of a chain whose rates are as they were written."""

    def at_any_values(factor: sympy.Expr) -> sympy.Expr:
        symbols = (x for x in factor.free_symbols if not variables_in(x))
        return factor.xreplace(
            {symbol: chain.values.get(symbol, sympy.S.One) for symbol in symbols}
        )

    region = Reachable(
        groups=query.groups,
        level=query.level,
        limits=chain.tops,
        chain=chain.with_rows(row.substituted(at_any_values) for row in chain.rows),
        stop=query.stop,
        root=query.initial,
        leading=range(len(chain.variables)),
        is_filled=False,
        most=MAX_STATES - 1,
    )
    try:
        if not query.is_stationary:
            return StateSpace.build(chain, query.stop, region)
    except TooManyStates:
        if max(region.extents) <= UNBOUNDED:
            raise _too_large(f"has more than {MAX_STATES} states") from None
    raise NotApplicable(
        field="network.buffer",
        cause="a formula needs a fixed start and finitely many states.",
        fix="Give every station outside the target a buffer, or give the symbols values.",
    )


def _too_large(cause: str) -> TooLarge:
    return TooLarge(
        field="event.level",
        cause=f"the formula for this system {cause}.",
        fix="Lower the level, or use fewer symbols.",
    )


@dataclass(frozen=True)
class _Ratio:
    """A quotient of FLINT polynomials in lowest terms. SymPy's own gcd is too slow for this."""

    top: flint.fmpz_mpoly
    bottom: flint.fmpz_mpoly

    @classmethod
    def reduced(cls, top: flint.fmpz_mpoly, bottom: flint.fmpz_mpoly) -> "_Ratio":
        common = top.gcd(bottom)
        ratio = cls(top / common, bottom / common)
        if len(ratio.top) + len(ratio.bottom) > MAX_TERMS:
            raise _too_large(f"has more than {MAX_TERMS:,} terms")
        return ratio

    def __add__(self, other: "_Ratio") -> "_Ratio":
        common = self.bottom.gcd(other.bottom)
        mine = self.bottom / common
        theirs = other.bottom / common
        return self.reduced(self.top * theirs + other.top * mine, mine * other.bottom)

    def __sub__(self, other: "_Ratio") -> "_Ratio":
        return self + _Ratio(-other.top, other.bottom)

    def __mul__(self, other: "_Ratio") -> "_Ratio":
        left = self.reduced(self.top, other.bottom)
        right = self.reduced(other.top, self.bottom)
        return _Ratio(left.top * right.top, left.bottom * right.bottom)

    def __truediv__(self, other: "_Ratio") -> "_Ratio":
        return self * _Ratio(other.bottom, other.top)
