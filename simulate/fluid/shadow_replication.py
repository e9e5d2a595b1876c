"""The kernel of `shadows`: one traced path, its score, and its replay in each shadow network."""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.compiled import helper, hot, kernel
from ..engine.sampler import halted
from .cells import LONGEST, Net
from .swept_replication import LOG_WEIGHT, Design, sweeps
from .tanks import Tanks, contents_at, expand, first_at_level, is_at_level, most_content
from .trace import CONTENTS, REGIME, TIME, Trace, used_rows


class Shadows(NamedTuple):
    """Regime j of shadow s is regime s * regimes + j of `net` and of `growths`.

    Shadow 0 is the network itself. The next two go up and down by a step in `keys[0]`, and so on.
    """

    net: Net
    starts: np.ndarray
    growths: np.ndarray  # of each node's jobs
    keys: np.ndarray
    steps: np.ndarray  # of every key
    arrivals: np.ndarray  # log slopes: key, regime
    switching: np.ndarray
    switches: np.ndarray  # log slopes: key, from, to
    is_within: bool
    log_unit: float
    counts_flips: bool  # for a pilot run: paths on which a pair of shadows differ


@kernel
def shadowed(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    design: Design,
    tanks: Tanks,
    trace: Trace,
    shadows: Shadows,
) -> int:
    one = empty((1, 1))
    steps = 0
    for k in range(len(out)):
        trace.counts[:] = 0
        steps += sweeps(rng, halt, one, design, tanks, trace)
        if halted(halt):
            break
        weight = math.exp(one[0, LOG_WEIGHT] - shadows.log_unit)
        if used_rows(trace) == len(trace.rows):
            weight = np.nan  # the engine refuses a path that did not fit
        if weight == 0:
            continue
        rows = trace.rows[: used_rows(trace)]
        if _overflows(shadows, 0, rows, tanks):
            out[k, 0] = weight
            if not shadows.counts_flips:
                _add_score(shadows, rows, weight, out[k, 1:])
        for pair, key in enumerate(shadows.keys):
            higher = _overflows(shadows, 2 * pair + 1, rows, tanks)
            change = weight * (int(higher) - int(_overflows(shadows, 2 * pair + 2, rows, tanks)))
            out[k, 1 + key] += (
                abs(change) if shadows.counts_flips else change / 2 / shadows.steps[key]
            )
        steps += len(rows) * len(shadows.starts) // 2
    return steps


@helper
def _overflows(shadows: Shadows, shadow: int, rows: np.ndarray, tanks: Tanks) -> bool:
    """Replay the traced shots in one shadow. Two rows at one time are the two sides of a shot."""
    net = shadows.net
    contents = tanks.contents
    for node in range(len(contents)):
        contents[node] = net.scale * shadows.starts[shadow, node]
    for k in range(1, len(rows)):
        if shadows.is_within and is_at_level(net, contents):
            return True
        regime = shadow * len(shadows.switching) + int(rows[k - 1, REGIME])
        left = rows[k, TIME] - rows[k - 1, TIME]
        for node in range(len(contents) if left == 0 else 0):
            size = rows[k, CONTENTS + node] - rows[k - 1, CONTENTS + node]
            contents[node] += size * shadows.growths[regime, node]
        while left > 0:
            span = min(left, LONGEST / net.norms[regime])
            terms = expand(net, tanks, regime, span)
            is_near = shadows.is_within and _may_reach(net, tanks, terms)
            if is_near and first_at_level(net, tanks, terms) <= 1:
                return True
            contents_at(tanks, terms, 1.0, contents)
            left -= span
    return is_at_level(net, contents)


@hot
def _may_reach(net: Net, tanks: Tanks, terms: int) -> bool:
    for k in range(len(net.watched)):
        if most_content(tanks, terms, net.watched[k]) < net.scale * net.levels[k]:
            return False
    return True


@helper
def _add_score(shadows: Shadows, rows: np.ndarray, weight: float, slopes: np.ndarray) -> None:
    """The score of a rate is its number of events, less their compensator."""
    net = shadows.net
    for k in range(1, len(rows)):
        regime = int(rows[k - 1, REGIME])
        following = int(rows[k, REGIME])
        stay = rows[k, TIME] - rows[k - 1, TIME]
        expected = _epochs_until(net, rows[k, TIME]) - _epochs_until(net, rows[k - 1, TIME])
        is_shot = stay == 0 and following == regime
        surplus = is_shot - net.scale * net.arrivals[regime] * expected
        for key in range(len(slopes)):
            score = surplus * shadows.arrivals[key, regime]
            for other in range(len(shadows.switching)):
                jumps = other == following and other != regime
                surplus_jumps = jumps - stay * shadows.switching[regime, other]
                score += surplus_jumps * shadows.switches[key, regime, other]
            slopes[key] += weight * score


@hot
def _epochs_until(net: Net, time: float) -> float:
    """The integral of the density of the shots' epochs."""
    span = net.time / (len(net.density) - 1)
    total = 0.0
    for knot in range(len(net.density) - 1):
        part = min(max(time - knot * span, 0.0), span)
        rise = (net.density[knot + 1] - net.density[knot]) / span
        total += part * (net.density[knot] + rise * part / 2)
    return total
