"""The sample variance of the method `custom`, against the exact one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import mpmath

from ...analytic.aliases import Point, Precise, Record
from ...analytic.clock import imported
from ...analytic.decimals import WIDE, decimal
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.reduction.measured_chain import measured
from ...analytic.result import Result, point_text
from ..tables.table import Table

_DIGITS = 6
_MOST_ERROR = 0.25  # relative, of a sample variance whose distance is about normal


class VarianceRow(NamedTuple):
    """Relative variances. Without a usable standard error, `remark` says why there is none."""

    level: int | str | None
    exact: Precise
    sampled: float
    distance: float | None = None
    remark: str = ""
    sweep: Point | None = None

    @property
    def exact_text(self) -> str:
        return "inf" if mpmath.isinf(self.exact) else decimal(self.exact, _DIGITS)

    def to_dict(self) -> Record:
        return self._asdict() | {"exact": self.exact_text}


def variance_row(
    model: QueueingNetwork | MarkovChain, event: Overflow, result: Result, max_memory: float
) -> VarianceRow:
    """The standard error of a sample variance comes from the exact third and fourth moments."""
    solve = imported("...analytic.exact.audit.solve", __package__)
    assert model.measure and result.replications
    chain = measured(model, model.measure)(event).numeric()
    found = solve.Auditor(_DIGITS, max_memory=max_memory).audit(chain)
    variance = found.values.relative_variance
    row = VarianceRow(event.level, variance, result.details["relative_variance"])
    if mpmath.isinf(variance):
        return row._replace(remark="no sample can show an infinite variance")
    if found.is_lower_bound:
        return row._replace(remark="the exact value is only a lower bound")
    third, fourth = (solve.relative_moment(found.jumps, order) for order in (3, 4))
    if mpmath.isinf(fourth):
        return row._replace(remark="the fourth moment is infinite, so a sample may be far off")
    # The sample's own mean divides its variance, so this is the delta method for both.
    second = WIDE.convert(variance) + 1
    spread = fourth - 4 * second * third + 4 * second**3 - second**2
    error = WIDE.sqrt(max(spread, 0) / result.replications) + 1e-9 * second
    if error > _MOST_ERROR * variance > 0:
        return row._replace(remark="the sample is too small to show the variance")
    distance = float((row.sampled - variance) / error)
    return row._replace(distance=distance if math.isfinite(distance) else None)


def variance_table(rows: Sequence[VarianceRow]) -> Table:
    headers = ["at", "level", "exact relative variance", "sample", "distance", "remark"]
    cells = (
        [
            *(point_text(row.sweep), row.level, row.exact_text, row.sampled),
            *(None if row.distance is None else f"{row.distance:+.1f}", row.remark),
        ]
        for row in rows
    )
    return Table.of("", headers, cells)
