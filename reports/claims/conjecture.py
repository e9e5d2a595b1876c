"""A user's guess at the overflow probability, up to a constant."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ...analytic.errors import InputError, NotApplicable
from ...analytic.formulas.stationary import Stationary
from ...analytic.models.jackson import JacksonNetwork
from ...analytic.models.numbers import parse
from ...analytic.result import context, decimal, public
from ..figures.chart import Chart, Series
from ..table import Table
from .claim import FAILS, HOLDS, INCONCLUSIVE, Claim
from .extrapolation import extrapolate
from .tools import exact_values, queueing, settling_level

_MP = context(40)
_N = sympy.Symbol("N", positive=True, integer=True)
_FUNCTIONS = {"sqrt": sympy.sqrt, "log": sympy.log, "exp": sympy.exp}
_TERMS = 6


def conjecture(text: str, model: tuple[Any, Any]) -> Claim:
    network, event = model
    if not isinstance(network, JacksonNetwork):
        raise InputError("conjecture: it is about a queueing model's level N. Give such a model.")
    known = network.parameters
    names = {name: known.numeric(value) for name, value in known.names.items()}
    guess = parse(text, "conjecture", {"pi": sympy.pi, "n": _N, **names, "N": _N}, _FUNCTIONS)

    def test(network: Any, event: Any) -> Fit:
        problem, needed = queueing(network, event), 0.0
        with suppress(NotApplicable):
            needed = settling_level(Stationary(problem))
        # Loads that are nearly tied settle beyond any level that can be solved, so spend little.
        top = min(100 * needed, 6000) if 2 < needed < 200 else 200
        top += 20 * problem.level_range[0]
        levels, values = exact_values(problem, top, _TERMS + 2, 1.2, 20)
        guesses = [guess.evalf(40, subs={_N: level}) for level in levels]
        if not all(value.is_positive for value in guesses):
            raise InputError(
                f"conjecture: it is not positive at every level from {levels[0]}. Correct it."
            )
        return Fit(levels, values, [_MP.mpf(value) for value in guesses], levels[0] > 8 * needed)

    return Claim(
        "conjecture",
        f"The probability divided by {guess} tends to a positive constant.",
        test,
        (network, event),
    )


@dataclass(frozen=True)
class Fit:
    """Exact values against a guess, by fitting log(value) = a + b N + c log N + a series in 1/N."""

    levels: list[int]
    values: list[Any]
    guesses: list[Any]
    settled: bool

    @cached_property
    def ratios(self) -> list[Any]:
        return [_MP.convert(value) / guess for value, guess in zip(self.values, self.guesses)]

    def _fit(self, values: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        """(a, b, c), and how much they move with fewer terms or lower levels."""

        def through(end: int, terms: int) -> np.ndarray:
            levels = [_MP.mpf(level) for level in self.levels[end - terms : end]]
            rows = [[1, n, _MP.log(n), *(n**-k for k in range(1, terms - 2))] for n in levels]
            return np.array(
                [*_MP.lu_solve(rows, [_MP.log(v) for v in values[end - terms : end]])][:3], float
            )

        count = len(values)
        terms = min(_TERMS, count - 1)
        best = through(count, terms)
        return best, np.maximum(
            abs(through(count - 1, terms) - best), abs(through(count, max(terms - 1, 3)) - best)
        )

    @cached_property
    def verdict(self) -> str:
        (_, slope, power), (_, slope_error, power_error) = self._fit(self.ratios)
        drifts = abs(slope) > 10 * slope_error + 1e-13 or abs(power) > 10 * power_error + 1e-3
        if drifts:
            return FAILS if self.settled else INCONCLUSIVE
        sharp = (
            abs(power) + power_error < 0.02 and (abs(slope) + slope_error) * self.levels[-1] < 0.02
        )
        return HOLDS if sharp else INCONCLUSIVE

    @property
    def details(self) -> dict[str, Any]:
        """The constant if the guess holds, and the decay rate and power of the exact values."""
        (_, slope, power), (_, slope_error, power_error) = self._fit(self.values)
        found = {
            "decay_rate": -slope,
            "decay_rate_error": slope_error,
            "power": power,
            "power_error": power_error,
        }
        if self.verdict == HOLDS and 1e-300 < self.ratios[-1] < 1e300:
            found["constant"], found["constant_error"] = extrapolate(self.levels, self.ratios)
        return {key: float(value) for key, value in found.items()}

    def table(self) -> Table:
        found = self.details
        notes = (
            [f"The constant is {found['constant']:.8g} ± {found['constant_error']:.1g}."]
            if "constant" in found
            else []
        )
        notes.append(
            "The exact values fit N^c exp(-b N), with the decay rate "
            f"b = {found['decay_rate']:.10g} ± {found['decay_rate_error']:.1g} "
            f"(a ratio of {np.exp(-found['decay_rate']):.8g}) and the "
            f"power c = {round(found['power'], 4) + 0:g} ± {found['power_error']:.1g}."
        )
        rows = [
            (n, decimal(u, 10), decimal(public(r), 10))
            for n, u, r in zip(self.levels, self.values, self.ratios)
        ]
        return Table.of(
            "The exact probability over the guess", ["level", "probability", "ratio"], rows, notes
        )

    def chart(self) -> Chart:
        logs = [float(_MP.log10(ratio)) for ratio in self.ratios]
        return Chart(
            "level",
            "probability / guess",
            [Series("", self.levels, logs, "points")],
            y_scale="decades",
        )
