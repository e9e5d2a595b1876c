"""The tables from which `crossing` draws how the stationary network crosses the level.

A move happens at its long-run rate, and the job that makes it sees the other jobs in their
stationary law. So a crossing is a move that gains weight, together with a stationary state whose V
is just too low without that job and high enough with it. V is a sum of independent parts: the
geometric tails and the heads of its stations. Their laws are tilted, so that none underflows at the
level, and then convolved.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.background import interruptible
from ...analytic.compiled import bare_kernel
from ...analytic.errors import NotApplicable
from ...analytic.formulas.product_form import ProductForm
from ...analytic.precision import log
from ..walks.walker import padded
from .start import Marginals, marginals, require_short_heads

GEOMETRIC = 1  # as the length of a part; a head of one value is no part at all
DOUBLINGS = 42  # enough for any level
NEAR = 16  # the jobs up to which a geometric draw counts rather than searches
_POWERS = np.append(2.0 ** np.arange(DOUBLINGS), np.arange(1, NEAR + 1))
_MOST_ENTRIES = 2.5e8  # 2 GB
_LEAST_CHANCE = 1e-250  # of the level under the tilt; below it, products underflow

# The columns of `ways`: the group that crosses, the move, and the V of the other jobs.
GROUP, SOURCE, DESTINATION, OTHERS = range(4)
# The columns of `parts`.
STATION, WEIGHT, LENGTH = range(3)


class Crossings(NamedTuple):
    ways: np.ndarray  # a row for each way to cross
    cumulative: np.ndarray  # of their rates
    parts: np.ndarray  # a row for each part
    first_parts: np.ndarray  # those of group g are first_parts[g] up to first_parts[g + 1]
    terms: np.ndarray  # of each part: a head's tilted law, or a tail's ratio to the `_POWERS`
    sums: np.ndarray  # of each part: the tilted law of its group's parts up to it
    groups: np.ndarray
    level: int
    laws: Marginals


def crossings(law: ProductForm) -> tuple[Crossings, float]:
    """The tables, and the logarithm of the rate of crossings, counted for each group apart."""
    level = law.question.level
    law.require_range()
    log_tilts = [law.log_tilt(group, level) for group in law.question.groups]
    layouts = [_parts(law, *pair) for pair in zip(law.question.groups, log_tilts)]
    parts = np.concatenate(layouts)
    first_parts = np.cumsum([0, *map(len, layouts)])
    if len(parts) * level > _MOST_ENTRIES:
        raise NotApplicable(
            f"its tables need {len(parts)} x {level:,} numbers, over {_MOST_ENTRIES:,.0f}"
        )
    convolved = np.delete(parts[:, LENGTH], first_parts[:-1])  # a first part is only copied
    require_short_heads(np.minimum(convolved, level))
    terms = np.zeros((len(parts), max(len(_POWERS), parts[:, LENGTH].max())))
    sums = np.empty((len(parts), level))
    groups = padded(law.question.groups)
    ways = []
    log_rates = []
    for g, (group, log_tilt) in enumerate(zip(groups, log_tilts)):
        own = slice(first_parts[g], first_parts[g + 1])
        log_scale = _fill_terms(law, log_tilt, parts[own], terms[own])
        log_scale += _convolve(parts[own], terms[own], sums[own])
        tilted = sums[own][-1]
        if tilted[-group.max() :].max() < _LEAST_CHANCE:
            raise NotApplicable("the level is too far below the number of servers for its tables")
        if group.max() == 1 and (parts[own, LENGTH] == GEOMETRIC).all():
            # The closed form keeps more digits, and holds the tilt's factor too.
            log_scale = log(law.occupancy(group[:-1], level - 1)) - math.log(tilted[-1])
            log_tilt = 0.0
        for source, destination, rate in law.throughputs:
            for others in range(max(level - group[destination], 0), level - group[source]):
                if tilted[others] > 0:
                    ways.append((g, source, destination, others))
                    log_chance = log_scale + others * log_tilt + math.log(tilted[others])
                    log_rates.append(log(rate) + log_chance)
    log_largest = max(log_rates)
    cumulative = np.cumsum(np.exp(np.array(log_rates) - log_largest))
    tables = Crossings(
        ways=np.array(ways, np.int64),
        cumulative=cumulative,
        parts=parts,
        first_parts=first_parts,
        terms=terms,
        sums=sums,
        groups=groups,
        level=level,
        laws=marginals(law),
    )
    return tables, log_largest + math.log(cumulative[-1])


def _parts(law: ProductForm, group: np.ndarray, log_tilt: float) -> np.ndarray:
    """The bottleneck comes first: it takes whatever the others leave, without a search."""
    members = sorted(np.flatnonzero(group), key=lambda i: -law.log_loads[i] / group[i])
    tails = [(i, group[i], GEOMETRIC) for i in members if law.loads[i] > 0]
    heads = [(i, group[i], law.stations[i].head_length(-group[i] * log_tilt)) for i in members]
    return np.array(tails + [head for head in heads if head[LENGTH] > 1], np.int64)


def _fill_terms(law: ProductForm, log_tilt: float, parts: np.ndarray, terms: np.ndarray) -> float:
    """Tilt each part, and return the logarithm of the constants left out."""
    log_scale = 0.0
    for (station, weight, length), row in zip(parts.tolist(), terms):
        if length == GEOMETRIC:
            log_ratio = min(law.log_loads[station] - weight * log_tilt, 0)
            row[: len(_POWERS)] = np.exp(log_ratio * _POWERS)
            log_scale += math.log(-math.expm1(law.log_loads[station]))
        else:
            jobs = np.arange(min(length, (law.question.level - 1) // weight + 1))
            tilted = law.stations[station].log_head(len(jobs)) - jobs * weight * log_tilt
            row[jobs] = np.exp(tilted - tilted.max())
            log_scale += tilted.max()
    return log_scale


@interruptible
@bare_kernel
def _convolve(parts: np.ndarray, terms: np.ndarray, sums: np.ndarray) -> float:
    """Fill `sums`, each row scaled to a largest entry of 1; return the logarithm of the scales."""
    log_scale = 0.0
    for p in range(len(parts)):
        weight = parts[p, WEIGHT]
        length = parts[p, LENGTH]
        row = sums[p]
        largest = 0.0
        for n in range(len(row)):
            if length == GEOMETRIC:
                of_no_parts = 1.0 if n == 0 else 0.0
                total = sums[p - 1, n] if p else of_no_parts
                if n >= weight:
                    total += terms[p, 0] * row[n - weight]
            elif p == 0:
                jobs, rest = divmod(n, weight)
                total = terms[p, jobs] if rest == 0 and jobs < length else 0.0
            else:
                total = 0.0
                for jobs in range(min(length, n // weight + 1)):
                    total += terms[p, jobs] * sums[p - 1, n - weight * jobs]
            row[n] = total
            largest = max(largest, total)
        for n in range(len(row)):
            row[n] *= 1 / largest
        log_scale += math.log(largest)
    return log_scale
