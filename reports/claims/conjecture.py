"""A user's conjecture on the asymptotics of the overflow probability, up to a constant.

The exact values and the guess are each reduced to a shape C N**power exp(-decay N). That of the
values is fitted, and is used only in the asymptotic range. With weights C may be periodic in N, so
each residue class of N is fitted separately.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import mpmath
import sympy

from ...analytic.decimals import context, decimal, public
from ...analytic.errors import InputError, NotApplicable, capitalised
from ...analytic.models.kinds import Event, Model, Network
from ...analytic.models.numbers import parse
from ..figures.chart import Chart, Series
from ..tables.table import Table
from .any_range import AnyRange
from .asymptotic_range import AsymptoticRange
from .claim import FAILS, HOLDS, INCONCLUSIVE, SECONDS, Claim
from .extrapolation import extrapolate
from .levels import highest_solved, ladder, queueing
from .trend import DIGITS, LEVELS, Shape, Trend, shape_of_formula

_MP = context(2 * DIGITS)
_N = sympy.Symbol("N", positive=True, integer=True)
_FUNCTIONS = {"sqrt": sympy.sqrt, "log": sympy.log, "exp": sympy.exp}
_RATIO = 1.2  # of neighbouring levels, so that the LEVELS of a fit span a factor of 3.6
# The range of a fit's highest level. A single station's may be a hundred times higher.
_LOWEST_TOP = 200
_HIGHEST_TOP = 6000
_MOST_RESIDUES = 12  # each costs a fit of its own


def conjecture(text: str, model: Model) -> Claim:
    network, event = model
    known = network.parameters
    names = {name: known.numeric(value) for name, value in known.names.items()}
    guess = parse(text, "conjecture", {"pi": sympy.pi, "n": _N, **names, "N": _N}, _FUNCTIONS)

    def test(network: Network, event: Event | None) -> Fit:
        if event is None:
            raise NotApplicable("the model has no event")
        try:
            asymptotic = AsymptoticRange(queueing(network, event))
        except NotApplicable:
            asymptotic = AnyRange(network, event)
        return _fit(asymptotic, guess)

    statement = f"The probability divided by {guess} tends to a positive constant."
    return Claim("conjecture", statement, test, (network, event))


def _fit(asymptotic: AsymptoticRange | AnyRange, guess: sympy.Expr) -> "Fit":
    alternates = any(power.base.is_negative for power in guess.atoms(sympy.Pow))
    period = math.lcm(asymptotic.period, 2 if alternates else 1)
    shapes = [_shape_of_guess(guess, period, k) for k in range(min(period, _MOST_RESIDUES))]
    # Only a Jackson network is known to have a whole or half power of N, and no other factor.
    is_usual = all(
        is_plain and abs(2 * x.power - round(2 * x.power)) < 1e-9 for x, is_plain in shapes
    )
    by_ratios = isinstance(asymptotic, AnyRange) and not is_usual

    def trend_of(levels: list[int], values: list[mpmath.mpf]) -> Trend:
        if by_ratios:
            values = [_MP.convert(u) / _guess_at(guess, n) for n, u in zip(levels, values)]
        if min(values) <= 0:
            raise NotApplicable("the guess is not positive at the levels that can be solved")
        return Trend(levels, values, partial(_guess_at, guess) if by_ratios else None)

    trend, doubt = _highest_trend(asymptotic, period, trend_of)
    trends = [trend]
    while not doubt and len(trends) < len(shapes):
        levels = [level + len(trends) for level in trends[0].levels]
        trends.append(trend_of(levels, asymptotic.exact_at(levels)))
        doubt = asymptotic.doubt(trends[-1])
    if by_ratios:
        shapes = [(Shape(_MP.zero, _MP.zero, _MP.zero), True)] * len(shapes)
    residues = [Residue(trend, *shape) for trend, shape in zip(trends, shapes)]
    return Fit(guess, residues, period, asymptotic.known_decay, doubt)


def _guess_at(guess: sympy.Expr, level: int) -> mpmath.mpf:
    """-1 where it is not positive."""
    value = guess.evalf(2 * DIGITS, subs={_N: level})
    return _MP.mpf(value if value.is_positive else -1)


def _shape_of_guess(guess: sympy.Expr, period: int, residue: int) -> tuple[Shape, bool]:
    shape = shape_of_formula(guess, _N, period, residue)
    if shape is None:
        raise InputError(
            field="conjecture", cause="it is not positive at every high level.", fix="Correct it."
        )
    return shape


def _highest_trend(
    asymptotic: AsymptoticRange | AnyRange,
    period: int,
    trend_of: Callable[[list[int], list[mpmath.mpf]], Trend],
) -> tuple[Trend, str | None]:
    """Double the levels until their trend converges, or the time is used up; and any doubt."""
    highest = _HIGHEST_TOP * (100 if asymptotic.is_one_queue else 1)
    least_top = (asymptotic.lowest + period) * _RATIO**LEVELS
    # Where the asymptotic range is out of reach, spend little.
    top = _LOWEST_TOP + 20 * asymptotic.levels[0]
    if least_top < highest:
        top = max(top, least_top, min(100 * asymptotic.scale, highest), 30 * period)
    rungs = partial(ladder, count=LEVELS, ratio=_RATIO, multiple=period)
    deadline = time.monotonic() + SECONDS
    while True:
        trend = trend_of(*highest_solved(asymptotic.exact_at, rungs, top, asymptotic.levels))
        can_rise = max(least_top, 2 * top) < highest and trend.levels[-1] > top - period
        if not ((doubt := asymptotic.doubt(trend)) and can_rise and time.monotonic() < deadline):
            return trend, doubt
        top *= 2


@dataclass(frozen=True)
class Residue:
    """The exact values and the guess, on one residue class of the level."""

    trend: Trend
    guess: Shape
    guess_has_constant: bool

    @cached_property
    def constant(self) -> tuple[mpmath.mpf, float]:
        """The limit of the ratio, if the shapes agree; and its relative error."""
        log_constant, decay, power = map(_MP.convert, self.guess)
        ratios = [
            _MP.convert(value) / _MP.exp(log_constant - decay * n + power * _MP.log(n))
            for n, value in zip(self.trend.levels, self.trend.values)
        ]
        limit, error = extrapolate(self.trend.levels, [ratio / ratios[-1] for ratio in ratios])
        return limit * ratios[-1], error / abs(limit)


@dataclass(frozen=True)
class Fit:
    """The evidence on a conjecture. `doubt` says why the levels are not in the asymptotic range."""

    guess: sympy.Expr
    residues: list[Residue]
    period: int
    known_decay: float | None
    doubt: str | None

    @cached_property
    def _judgement(self) -> tuple[str, str]:
        """The verdict, and its reason."""
        if self.doubt:
            return INCONCLUSIVE, self.doubt
        if cause := next(filter(None, map(self._mismatch, self.residues)), None):
            return FAILS, cause
        if any(abs(r.guess.power - r.trend.plain_power) > 1e-10 for r in self.residues):
            return INCONCLUSIVE, "the power of N is too near the fitted one to be told from it"
        constants, errors = zip(*(residue.constant for residue in self.residues))
        spread = max(constants) / min(constants) - 1
        if spread > 10 * max(errors) + 1e-9:
            cycle = ", ".join(decimal(public(constant), 6) for constant in constants)
            return (
                FAILS,
                f"the ratio is periodic in N: from a multiple of {self.period} on, {cycle}",
            )
        if len(self.residues) < self.period:
            return (
                INCONCLUSIVE,
                f"the ratio may have period {self.period}, which is too long to try",
            )
        return HOLDS, ""

    def _mismatch(self, residue: Residue) -> str | None:
        trend = residue.trend
        guess = residue.guess
        decay = trend.shape.decay
        margin = trend.decay_margin
        if self.known_decay is not None:
            decay = self.known_decay
            margin = 1e-13 * self.known_decay
        if abs(guess.decay - decay) > margin:
            return "the guess has another decay rate than the exact values"
        if not residue.guess_has_constant:
            return "the guess has a factor, such as a logarithm, that the exact values lack"
        if abs(guess.power - trend.shape.power) > trend.power_margin:
            return "the guess has another power of N than the exact values"
        return None

    @property
    def verdict(self) -> str:
        verdict, _ = self._judgement
        return verdict

    @property
    def remark(self) -> str:
        _, reason = self._judgement
        return f"{capitalised(reason)}." if reason else ""

    @property
    def details(self) -> dict[str, float]:
        """The constant if the guess holds, and the decay rate and power that were fitted."""
        trend = self.residues[0].trend
        found = {
            "decay_rate": trend.shape.decay,
            "decay_rate_error": trend.error.decay,
            "power": trend.shape.power,
            "power_error": trend.error.power,
        }
        if self.verdict == HOLDS:
            constant, error = self.residues[0].constant
            if 1e-300 < constant < 1e300:
                found |= {"constant": constant, "constant_error": constant * error}
        return {key: float(value) for key, value in found.items()}

    @cached_property
    def _rows(self) -> list[tuple[int, mpmath.mpf, mpmath.mpf]]:
        """The level, the probability and the ratio, wherever the guess is positive."""
        rows = []
        for trend in (residue.trend for residue in self.residues):
            for level, value in zip(trend.levels, trend.values):
                if (guess := _guess_at(self.guess, level)) > 0:
                    ratio = _MP.convert(value) / (1 if trend.divisor else guess)
                    rows.append((level, public(ratio * guess), public(ratio)))
        return sorted(rows)

    def table(self) -> Table:
        found = self.details
        notes = []
        if "constant" in found:
            notes.append(
                f"The constant is {found['constant']:.8g} ± {found['constant_error']:.1g}."
            )
        fitted = "ratios" if self.residues[0].trend.divisor else "exact values"
        notes.append(
            f"At these levels the {fitted} fit N^c exp(-b N), with the decay rate "
            f"b = {found['decay_rate']:.10g} ± {found['decay_rate_error']:.1g} "
            f"(a ratio of {math.exp(-found['decay_rate']):.8g}) and the "
            f"power c = {round(found['power'], 4) + 0:g} ± {found['power_error']:.1g}."
        )
        rows = [(level, decimal(u, 10), decimal(ratio, 10)) for level, u, ratio in self._rows]
        headers = ["level", "probability", "ratio"]
        return Table.of("The exact probability over the guess", headers, rows, notes)

    def chart(self) -> Chart:
        levels = [level for level, _, _ in self._rows]
        logs = [float(_MP.log10(ratio)) for _, _, ratio in self._rows]
        series = [Series("", levels, logs, "points")]
        return Chart("level", "probability / guess", series, y_scale="decades")
