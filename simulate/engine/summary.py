"""From sums to an estimate, its interval, and a judgement of whether to trust that interval."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...analytic.clock import special
from ...analytic.decimals import WIDE, from_log, public
from ...analytic.result import Z_95, Result
from .quantiles import binomial_score, clopper_pearson, student_95
from .sampler import Sampler
from .tally import Tally

FEWEST_EFFECTIVE = 30
MOST_DISTANCE = 4  # standard errors; chance alone passes it once in 30,000 runs, on either side
# The usual limit on the estimated relative variance of the sample variance.
MOST_VARIANCE_OF_VARIANCE = 0.1

_LEAST_SPREAD = 25  # squared means; a smaller sum of squares is too small to matter, however uneven
_LOG_VAST = 6  # of a mean count, beyond which one or more is certain in doubles
_START_COST = 5  # of a replication, in steps


@dataclass(frozen=True)
class Summary:
    sampler: Sampler
    tally: Tally
    obstacle: str | None = None  # why the run could not go on

    @cached_property
    def powers(self) -> np.ndarray:
        return np.array(self.sampler.powers)

    @property
    def has_estimate(self) -> bool:
        return self.tally.count > 0 and bool((self.tally.sums[self._essential] > 0).all())

    @cached_property
    def _essential(self) -> np.ndarray:
        """The columns without whose hits there is no estimate."""
        return np.flatnonzero(self.powers)

    @property
    def work(self) -> float:
        """In steps of the plain queueing walk."""
        return self.tally.steps * self.sampler.step_cost + _START_COST * self.tally.count

    @property
    def log_value(self) -> float:
        if self.sampler.combine:
            return self.sampler.combine(self.tally.means)
        if self.sampler.is_count:
            return min(self._log_product, _LOG_VAST) + math.log(special().exprel(-self._count))
        return self._log_product

    @property
    def _count(self) -> float:
        return math.exp(min(self._log_product, _LOG_VAST))

    @property
    def _log_product(self) -> float:
        log_means = np.log(self.tally.means[: len(self.powers)])
        log_means[0] += self.tally.shift
        return self.sampler.log_factor + float(self.powers @ log_means)

    @cached_property
    def relative_error(self) -> float:
        """The standard error over the estimate, by the delta method.

        Two imagined replications of 0 join the variance. Then a sample in which nothing varied
        gets the interval of the rule of three, rather than one of no width.
        """
        if not self.has_estimate:
            return math.inf
        variance = max(self._variance, self.sampler.least_variance / self.tally.count)
        return math.sqrt(variance + 2 / self.tally.count**2)

    @property
    def _variance(self) -> float:
        """Of the estimate's logarithm, as the sample shows it."""
        used = len(self.powers)
        gradient = self._gradient()
        return max(float(gradient @ self.tally.covariance[:used, :used] @ gradient), 0)

    def _gradient(self) -> np.ndarray:
        """Of the estimate's logarithm, in the means."""
        means = self.tally.means[: len(self.powers)]
        combine = self.sampler.combine
        if combine is None:
            saturation = special().exprel(self._count) if self.sampler.is_count else 1
            return self.powers / means / saturation
        steps = 1e-4 * means + 1e-300
        return np.array([combine(means + step) - combine(means) for step in np.diag(steps)]) / steps

    def distance(self, log_reference: float) -> float:
        """The standard errors by which the estimate lies above a value; 0 if there is none."""
        if self.sampler.binary and self.tally.count:
            hits = int(self.tally.hits[0])
            return binomial_score(hits, self.tally.count, math.exp(log_reference))
        if not self.has_estimate:
            return 0.0
        gap = self.log_value - log_reference
        return math.copysign(max(abs(gap) - self.sampler.neglected, 0), gap) / self.relative_error

    @cached_property
    def effective(self) -> float:
        """The number of equal weights that would carry the estimate as well as these do."""
        if not self.has_estimate:
            return 0.0
        return min(map(self.effective_of, self._essential))

    def effective_of(self, column: int) -> float:
        """The same for the mean of one column."""
        total = self.tally.sums[column]
        return float(total**2 / self.tally.products[column, column]) if total else 0.0

    @cached_property
    def is_lopsided(self) -> bool:
        """Whether a few replications carry the estimate, or its variance."""
        if self.effective < FEWEST_EFFECTIVE:
            return True
        tally = self.tally
        mean = tally.means[0]
        count = tally.count
        second = tally.products[0, 0]
        third, fourth = tally.higher
        spread = second - count * mean**2
        tail = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * count * mean**4
        return bool(
            spread > _LEAST_SPREAD * mean**2 and tail > MOST_VARIANCE_OF_VARIANCE * spread**2
        )

    @property
    def doubt(self) -> str | None:
        """Why the interval cannot be trusted, if it cannot."""
        count = self.tally.count
        if count == 0:
            return "no replication finished, so there is no estimate"
        if not self.has_estimate:
            what = "only an upper bound" if self.sampler.binary else "no estimate"
            return f"{count:,} replications showed no overflow, so there is {what}"
        if self.is_lopsided and not self.sampler.binary:
            return (
                f"a few of the {count:,} replications carry the estimate (they count as "
                f"{self.effective:,.0f}), so its interval cannot be trusted"
            )
        return None

    def result(self, method: str) -> Result:
        """The estimate and its interval, with nothing said about them."""
        tally = self.tally
        probability = relative_error = interval = None
        if self.has_estimate:
            probability = from_log(self.log_value)
            relative_error = math.hypot(self.relative_error, self.sampler.neglected / Z_95)
        if self.sampler.binary and tally.count:
            hits = int(tally.hits[0])
            probability = public(WIDE.mpf(hits) / tally.count)
            low, high = clopper_pearson(hits, tally.count)
            interval = (public(WIDE.mpf(low)), public(WIDE.mpf(high)))
        elif self.has_estimate:
            # Symmetric in logarithms, which suits weights that are skewed to the right.
            half = student_95(max(tally.count - 1, 1)) * self.relative_error
            half += self.sampler.neglected
            interval = (from_log(self.log_value - half), from_log(self.log_value + half))
        return Result(
            method,
            probability,
            relative_error=relative_error,
            interval=interval,
            replications=tally.count,
            steps=tally.steps,
        )

    def observed(self) -> dict[str, float]:
        """The means of the further columns, with their standard errors."""
        seen: dict[str, float] = {}
        if self.sampler.reports_variance and self.has_estimate:
            seen["relative_variance"] = self._variance * self.tally.count
        for column, name in enumerate(self.sampler.observed, len(self.powers)):
            if self.tally.count:
                seen[name] = float(self.tally.means[column])
                seen[f"{name}_error"] = math.sqrt(max(self.tally.covariance[column, column], 0))
        return seen
