"""A user's inequality over a region of models: a search for a counterexample.

It tries the corners, then a scrambled Sobol design, and then minimises the margin from the points
that came closest. A part that fills 1% of the region has about ten points of the design in it.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy

from ...analytic.aliases import Point, Record
from ...analytic.clock import Progress, imported
from ...analytic.deadline import OutOfTime, deadline
from ...analytic.decimals import written
from ...analytic.errors import InputError
from ...analytic.result import point_text
from ..figures.chart import Chart, Series
from ..studies.variants import point_of
from ..tables.table import Table
from .claim import FAILS, HOLDS, INCONCLUSIVE
from .inequality import Inequality, Trial
from .region_models import Region

_DESIGN = 1024  # as many independent points would miss such a part once in 30,000 searches
_DESCENTS = 3
_EVALUATIONS = 40  # of a descent, for each dimension
_COARSE, _FINE = 3, 6  # the decimal digits of a coordinate, beside the width of its range
_SHOWN = 5


class _Refuted(Exception):
    pass


@dataclass(frozen=True)
class Search:
    """The evidence. `left_out` has the points at which the model was refused, and why."""

    trials: list[tuple[Point, Trial]]
    left_out: list[tuple[Point, str]]
    is_complete: bool

    @property
    def _closest(self) -> list[tuple[Point, Trial]]:
        return sorted(self.trials, key=lambda pair: (not pair[1].fails, pair[1].margin))

    @property
    def verdict(self) -> str:
        if any(trial.fails for _, trial in self.trials):
            return FAILS
        return HOLDS if self.trials and self.is_complete and not self._open else INCONCLUSIVE

    @property
    def _open(self) -> list[Point]:
        return [point for point, trial in self.trials if trial.is_open]

    @property
    def remark(self) -> str:
        if self.verdict == FAILS:
            where = point_text(self._closest[0][0]) or "the model's own values"
            return f"A counterexample, confirmed by an exact solve: {where}."
        if not self.is_complete:
            return "The time ran out before the search was complete. Raise --max-seconds."
        if self._open:
            where = point_text(self._open[0]) or "the model's own values"
            return f"The two sides agree in all their digits at {where}. It holds with <= or >=."
        return "" if self.trials else f"Every point was refused: {self.left_out[0][1]}"

    @property
    def details(self) -> Record:
        found: Record = {"points": len(self.trials), "left_out": len(self.left_out)}
        for point, trial in self._closest[:1]:
            found |= {"least_margin": trial.margin}
            found |= {"counterexample" if trial.fails else "least_margin_at": point}
        return found

    def table(self) -> Table:
        closest = self._closest[: 1 if self.verdict == FAILS else _SHOWN]
        notes = [f"Points tried: {len(self.trials):,}. Left out: {len(self.left_out):,}."]
        notes += [f"At {point_text(point)}: {why}" for point, why in self.left_out[:1]]
        if not closest:
            return Table.of("", [], [], notes)
        notes.append("The margin is log(larger side / smaller side), or else their difference.")
        headers = [*closest[0][0], *closest[0][1].values, "margin"]
        rows = (
            [*map(str, point.values()), *(written(x, 10) for x in one.values.values()), one.shown]
            for point, one in closest
        )
        return Table.of("The points with the least margin", headers, rows, notes)

    def chart(self) -> Chart:
        margins = np.array([trial.margin for _, trial in self.trials])
        numbers = np.arange(1, len(margins) + 1)
        series = [Series("", numbers, np.minimum.accumulate(margins), "line")]
        series.append(Series("", [1, max(len(margins), 2)], [0, 0], "guide", look=1))
        return Chart("points tried", "least margin so far", series)


def search(
    inequality: Inequality, region: Region, seed: int, max_seconds: float, progress: Progress
) -> Search:
    tried: dict[tuple[sympy.Rational, ...], tuple[np.ndarray, Point, Trial | str]] = {}
    size = len(region.ranges)
    planned = 2**size + _DESIGN + _DESCENTS * _EVALUATIONS * size

    def margin(place: np.ndarray, digits: int = _FINE) -> float:
        values = region.values_at(place, digits)
        if (key := tuple(values.values())) not in tried:
            progress("searching for a counterexample", min(len(tried) / planned, 1))
            tried[key] = place.copy(), _point(values), _trial(inequality, region, values)
        if isinstance(trial := tried[key][2], str):
            return math.inf
        if trial.fails:
            raise _Refuted
        return trial.margin

    is_complete = False
    with deadline(max_seconds), suppress(_Refuted, OutOfTime), np.errstate(invalid="ignore"):
        for place in _design(size, seed):
            margin(place, _COARSE)
        solved = [(x.margin, place) for place, _, x in tried.values() if isinstance(x, Trial)]
        for _, start in sorted(solved, key=lambda pair: pair[0])[: _DESCENTS * bool(size)]:
            simplex = [start, *(start + np.diag(np.where(start > 0.5, -0.05, 0.05)))]
            options = {"maxfev": _EVALUATIONS * size, "initial_simplex": simplex, "fatol": 1e-9}
            minimize = imported("scipy.optimize").minimize
            minimize(margin, start, method="Nelder-Mead", bounds=[(0, 1)] * size, options=options)
        is_complete = True
    return Search(
        [(point, x) for _, point, x in tried.values() if isinstance(x, Trial)],
        [(point, x) for _, point, x in tried.values() if isinstance(x, str)],
        is_complete,
    )


def _design(size: int, seed: int) -> Iterator[np.ndarray]:
    yield from map(np.array, product((0.0, 1.0), repeat=size))
    if size:
        yield from imported("scipy.stats.qmc").Sobol(size, seed=seed).random(_DESIGN)


def _point(values: Mapping[str, sympy.Rational]) -> Point:
    return {key: point_of(key, value)[key] for key, value in values.items()}


def _trial(
    inequality: Inequality, region: Region, values: Mapping[str, sympy.Rational]
) -> Trial | str:
    try:
        return inequality.trial(region.model_at(values), values)
    except InputError as error:
        if isinstance(error, OutOfTime):
            raise
        return f"{error.field}: {error.cause}".removeprefix(": ")
