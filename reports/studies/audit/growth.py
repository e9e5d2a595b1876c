"""How a relative variance v grows with the level N, as far as a few levels can show.

Between neighbouring levels, 1 + v has a local order, d log(1 + v) / d log N. It dies away if v is
bounded, settles if v is polynomial, and grows in proportion to N if v is exponential.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import mpmath
import numpy as np

from ....analytic.aliases import Precise

Verdict = Literal["bounded", "polynomial", "exponential", "infinite", "inconclusive"]

FEWEST_LEVELS = 3
_SPACING = 1.25  # the least ratio of two levels that are compared, so that ripples matter little
_FLAT = 1e-6  # a local order that is rounding
_SLIGHT = 0.15  # one that may be dying away: the powers of queueing theory are multiples of 1/2
_STEEP = 1.5  # one that a v of the order N, or of a young N**2, cannot have while it rises
_STEADY = 0.02  # the relative change of a local rate that has settled


class Trend(NamedTuple):
    """v is about N**`order`, or exp(`rate` N). `reason` says why there is no verdict."""

    growth: Verdict
    order: float | None = None
    rate: float | None = None
    reason: str = ""


def trend_of(levels: Sequence[int], variances: Sequence[Precise]) -> Trend:
    """From the highest four that are well apart. The variances are finite."""
    kept: list[tuple[int, Precise]] = []
    for level, variance in sorted(zip(levels, variances), reverse=True):
        if level > 0 and len(kept) < 4 and not (kept and kept[-1][0] < _SPACING * level):
            kept.append((level, variance))
    if len(kept) < FEWEST_LEVELS:
        reason = f"that needs {FEWEST_LEVELS} levels that are well apart, such as 10, 20, 40, 80"
        return Trend("inconclusive", reason=reason)
    x = np.array([level for level, _ in kept[::-1]], float)
    logs = np.array([float(mpmath.log1p(v)) for _, v in kept[::-1]])
    spans = np.diff(np.log(x))
    orders, rates = np.diff(logs) / spans, np.diff(logs) / np.diff(x)
    doublings = (spans[1:] + spans[:-1]) / 2 / math.log(2)  # from one local order to the next
    if _is_bounded(orders, doublings):
        return Trend("bounded")
    if (orders > 0).all() and kept[-1][1] > 0:
        # v itself shows a power sooner than 1 + v does.
        own = np.diff([float(mpmath.log(v)) for _, v in kept[::-1]]) / spans
        changes = np.diff(own) / doublings
        gains = (orders[1:] / orders[:-1]) ** (1 / doublings)
        # The local rate of a young v = a N seems steady too, but it falls by about v's rise.
        allowed = min(_STEADY, (logs[-1] - logs[0]) / 10) / (1 if len(rates) > 2 else 10)
        is_steady = np.ptp(rates) < allowed * rates[-1]
        if is_steady or (orders[-1] > _STEEP and (gains > 1.4).all() and changes[-1] > 0.3):
            return Trend("exponential", rate=float(rates[-1]))
        has_settled = len(changes) > 1 and abs(changes[-1]) < min(_SLIGHT, abs(changes[0]) + 0.05)
        if has_settled and own[-1] > 0.5 - _SLIGHT and kept[0][1] >= 1:
            return Trend("polynomial", order=float(own[-1]))
    return Trend("inconclusive", reason="the trend has not settled. Try higher levels")


def _is_bounded(orders: np.ndarray, doublings: np.ndarray) -> bool:
    """The local order must be dying away, and must not be levelling off as it does so."""
    last, before = orders[-1], orders[-2]
    if abs(last) < _FLAT or last <= min(before, 0):
        return True
    with np.errstate(all="ignore"):
        shares = np.abs(orders[1:] / orders[:-1]) ** (1 / doublings)
    has_turned_up = before < 0 < last
    return bool(last < _SLIGHT and shares[-1] < min(0.78, 1.1 * shares[0]) and not has_turned_up)
