"""A conjectured inequality in a model's exact quantities, and its margin on one model."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import product
from typing import NamedTuple

import gmpy2
import mpmath
import sympy
from gmpy2 import mpq

from ...analytic.aliases import Precise
from ...analytic.chain.exact_values import NO_VALUE, exact_function
from ...analytic.errors import InputError, NotApplicable, TooLarge
from ...analytic.exact.solve import exact
from ...analytic.models.expression_text import read_expression
from ...analytic.models.kinds import Event, Model, Network
from ...analytic.models.overflow import Overflow
from ...analytic.precision import log, wide
from ..studies.audit.audit import audit_at_one_level

_AUDITED = ("relative_variance", "second_moment", "steps")
_DIGITS = 7  # of u in the search
_CONFIRMING_DIGITS = 30  # where those refute the claim, or cannot decide
_MEMORY = 1  # GiB
_VAST = mpq(2) ** 90_000  # stands for infinity. Exact arithmetic rounds somewhat beyond it
_FARTHEST = 1e300


def is_inequality(text: str) -> bool:
    return bool(re.search("[<>=≤≥]", text))


class Trial(NamedTuple):
    """It `fails` only if no error within the digits of its `values` could save it.

    A tie satisfies <=, but leaves < open.
    """

    values: dict[str, Precise]
    margin: float
    fails: bool
    is_tied: bool
    is_open: bool

    @property
    def shown(self) -> float | None:
        """The margin, unless it rests on a stand-in for infinity."""
        return None if any(map(mpmath.isinf, self.values.values())) else self.margin


class Inequality:
    """`keys` are the names that it may have, besides u, N and the quantities of an audit."""

    def __init__(self, text: str, keys: Iterable[str]) -> None:
        names = {name: sympy.Symbol(name) for name in (*keys, "N", "u", *_AUDITED)}
        read = read_expression(text, "conjecture", names, {}, as_condition=True)
        self._claim = sympy.to_nnf(read, simplify=False)
        weak = self._claim.atoms(sympy.Le, sympy.Ge, sympy.Eq)
        self._strict = self._claim.xreplace(dict.fromkeys(weak, sympy.true))
        self._symbols = tuple(sympy.ordered(self._claim.free_symbols))
        self.names = list(map(str, self._symbols))
        if not {"u", *_AUDITED} & set(self.names) or self._claim.has(sympy.Ne):
            raise InputError(
                field="conjecture",
                cause="it must bound u, relative_variance, second_moment or steps.",
                fix='Write one such as "u <= (1/2)**N".',
            )

    @property
    def needs_measure(self) -> bool:
        return bool(set(_AUDITED) & set(self.names))

    def trial(self, model: Model, point: Mapping[str, sympy.Rational]) -> Trial:
        network, event = model
        if event is None:
            raise InputError(field="event", cause="the model has none.")
        given = self._given(network, event, point)
        audited = self._audited(network, event) if self.needs_measure else {}
        if "u" not in self.names:
            return self._judged(given, audited)

        def judged(digits: int) -> Trial:
            u = exact(network, event, digits, max_memory=_MEMORY).probability
            return self._judged(given, {"u": (u, digits), **audited})

        trial = judged(_DIGITS)
        return judged(_CONFIRMING_DIGITS) if trial.fails or trial.is_tied else trial

    def _given(
        self, network: Network, event: Event, point: Mapping[str, sympy.Rational]
    ) -> dict[str, mpq]:
        known = network.parameters
        values = {name: known.numeric(value) for name, value in known.names.items()}
        rarity = event.level if isinstance(event, Overflow) else event.scale
        if "N" in self.names and "N" not in values and rarity in (None, "loss", "abandonment"):
            raise NotApplicable(field="conjecture", cause="it has N, but the event has no level.")
        values = {"N": rarity, **values, **point}
        return {name: mpq(str(x)) for name, x in values.items() if name in self.names}

    def _audited(self, network: Network, event: Event) -> dict[str, tuple[Precise, int]]:
        row = audit_at_one_level(network, event, _MEMORY)
        if row.is_lower_bound or ("steps" in self.names and not row.has_steps):
            raise TooLarge(field="audit", cause=row.warnings[-1])
        digits = {"relative_variance": row.variance_digits}
        names = (name for name in _AUDITED if name in self.names)
        return {x: (getattr(row, x), digits.get(x, row.digits) or 1) for x in names}

    def _judged(self, given: dict[str, mpq], found: dict[str, tuple[Precise, int]]) -> Trial:
        middles = {name: _fraction(value) for name, (value, _) in found.items()}
        ends = [
            [middles[name] * (1 + side * mpq(10) ** (1 - digits)) for side in (-1, 1)]
            for name, (_, digits) in found.items()
        ]
        points = [given | dict(zip(found, x)) for x in (middles.values(), *product(*ends))]
        margin, *others = (self._margin(self._claim, point) for point in points)
        fails = max(margin, *others) < 0
        is_tied = not fails and min(margin, *others) < 0
        if self._claim.has(sympy.Eq):  # an equality fails on both sides of a tie
            fails = fails and abs(margin) > max(abs(other - margin) for other in others)
            is_tied = not fails and margin < 0
        is_open = not fails and min(self._margin(self._strict, x) for x in points) <= 0
        values = {name: value for name, (value, _) in found.items()}
        return Trial(values, 0.0 if is_tied else margin, fails, is_tied, is_open)

    def _margin(self, claim: sympy.Basic, values: dict[str, mpq]) -> float:
        """Positive where the claim holds."""
        if claim is sympy.true:
            return math.inf
        if isinstance(claim, sympy.And | sympy.Or):
            margins = (self._margin(part, values) for part in claim.args)
            return min(margins) if isinstance(claim, sympy.And) else max(margins)
        sides = claim.args if isinstance(claim, sympy.Eq) else (claim.lts, claim.gts)
        point = [values[name] for name in self.names]
        try:
            with wide(300):
                small, large = (mpq(exact_function(x, self._symbols)(point)) for x in sides)
        except NO_VALUE:
            raise NotApplicable(field="conjecture", cause="it has no value there.") from None
        if small > 0 and large > 0:
            margin = log(large / small)
        else:  # a difference below the range of doubles keeps its sign
            size = min(max(abs(large - small), 1 / mpq(_FARTHEST)), mpq(_FARTHEST))
            margin = gmpy2.sign(large - small) * float(size)
        return -abs(margin) if isinstance(claim, sympy.Eq) else margin


def _fraction(value: Precise) -> mpq:
    if mpmath.isinf(value):
        return _VAST
    fraction = mpq(int(value.man)) * mpq(2) ** int(value.exp)
    if fraction and not 1 / _VAST < fraction < _VAST:
        raise TooLarge(field="conjecture", cause="a value lies outside 1e-27000 to 1e27000.")
    return fraction
