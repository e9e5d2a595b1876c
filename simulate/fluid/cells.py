"""log M(theta) given a background path, by quadrature over cells of time.

Let P(u) be the product of the matrices exp(-R_j * sojourn) from time u to the end. Entry (l, k) is
the share of a job that came to node l at u and is at node k in the end. By Section 4.2 of Boxma et
al. (2017),

    log M(theta) = integral of arrival(u) (beta_u(P(u) theta) - 1) du + start' P(0) theta.

Cells are laid backwards from the end, each within one sojourn. On each, P is a Taylor polynomial.
The same cells serve to draw the shots. This is the compiled twin of `ShotNoise`, and fits a twist
over 100 times as fast. The tests hold both against the formula in SymPy.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.compiled import allocating, helper, hot
from .jobs import Laws, cumulants, log_beta
from .regime_paths import Path

TAYLOR_ERROR = 1e-12  # relative, of exp(-R u) on a cell or a step
LONGEST = 0.5  # a cell's length, times the norm of its matrix
# The terms that this error needs. `share` takes them in pairs.
TERMS = next(n for n in itertools.count(2, 2) if LONGEST**n / math.factorial(n) < TAYLOR_ERROR)
AT_LEVEL = 1 - TAYLOR_ERROR  # constant jobs can meet a level exactly, but for that error
_MOST_OF_GAP = 0.6  # the variation of a twist over a cell, over its distance from the pole
_DOUBTFUL = 3  # halvings of a cell, after which to check whether the twist is beyond a pole
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
PLACES = (_ROOTS + 1) / 2  # of the quadrature, in a cell


class Net(NamedTuple):
    """A fluid problem in arrays. The first three have an axis for the regime.

    The next two have a row for each stream in each regime, in the order of `streams_of`.
    """

    flows: np.ndarray
    norms: np.ndarray
    arrivals: np.ndarray
    jobs: np.ndarray  # each node's entry in `laws`, or -1
    streams: np.ndarray  # the stream's share of the regime's shots
    laws: Laws
    start: np.ndarray
    start_regime: int
    watched: np.ndarray
    levels: np.ndarray
    time: float
    scale: float
    density: np.ndarray
    on_switch: bool
    spread: float  # the most by which log beta may vary over a cell
    most_cells: int
    most_sojourns: int


class Cells(NamedTuple):
    """The workspace of one path."""

    shares: np.ndarray  # the Taylor coefficients of P: cell, node, watched node, power
    rates: np.ndarray  # the arrival rate at either end, times the cell's length
    times: np.ndarray  # the later end of each cell, and then the earlier end of the last
    regimes: np.ndarray
    opens: np.ndarray  # whether the cell begins with a change of regime
    tail: np.ndarray  # P at the earliest time laid, and so P(0) in the end
    mean: np.ndarray  # the gradient of log M
    hessian: np.ndarray
    square: np.ndarray  # of one shot, its covariance; and then the matrix of a Newton step
    vectors: np.ndarray  # rows with an entry for each watched node; see below


# Rows of `vectors`, not fields, since every field costs time in every call.
SHOT_MEAN, JOB_SHARES, NEWTON_STEP, PREVIOUS_TWIST = range(4)
MOMENTS = 4  # at which each node is watched, if that is before the end


@allocating
def workspace(net: Net) -> Cells:
    nodes = len(net.start)
    watched = len(net.watched)
    capacity = net.most_cells
    vectors = empty((MOMENTS + 1, watched))
    for k in range(watched):
        vectors[MOMENTS, k] = math.inf
    return Cells(
        shares=empty((capacity, nodes, watched, TERMS)),
        rates=empty((capacity, 2)),
        times=empty(capacity + 1),
        regimes=empty(capacity, np.int64),
        opens=empty(capacity, np.bool_),
        tail=empty((nodes, watched)),
        mean=empty(watched),
        hessian=empty((watched, watched)),
        square=empty((watched, watched)),
        vectors=vectors,
    )


@hot
def share(shares: np.ndarray, cell: int, node: int, k: int, place: float) -> float:
    """An entry of P, at a place from 0 (the cell's later end) to 1.

    Horner's rule runs on the even and odd terms apart, which cuts the latency.
    """
    even = 0.0
    odd = 0.0
    square = place * place
    for power in range(TERMS // 2):
        even = even * square + shares[cell, node, k, TERMS - 2 - 2 * power]
        odd = odd * square + shares[cell, node, k, TERMS - 1 - 2 * power]
    return even + odd * place


@hot
def shots_at(cells: Cells, cell: int, point: int) -> float:
    """The weight of a quadrature point, times the arrival rate there."""
    place = PLACES[point]
    rate = cells.rates[cell, 0] * (1 - place) + cells.rates[cell, 1] * place
    return _WEIGHTS[point] / 2 * rate


@hot
def density_at(net: Net, time: float) -> float:
    """The arrival rate's factor, which is linear between evenly spaced knots."""
    along = time / net.time * (len(net.density) - 1)
    knot = min(int(along), len(net.density) - 2)
    return max(net.density[knot] + (along - knot) * (net.density[knot + 1] - net.density[knot]), 0)


@hot
def left_of_start(net: Net, cells: Cells, k: int) -> float:
    """Entry k of start' P(0): what the initial contents leave at a watched node, at scale 1."""
    total = 0.0
    for node in range(len(net.start)):
        total += net.start[node] * cells.tail[node, k]
    return total


@hot
def twist_range(cells: Cells, cell: int, node: int, theta: np.ndarray) -> tuple[float, float]:
    """Bounds on the twist of a node's job over a cell: its ends, widened by its curvature."""
    first = 0.0
    last = 0.0
    bulge = 0.0
    for power in range(TERMS):
        coefficient = 0.0
        for k in range(len(theta)):
            coefficient += cells.shares[cell, node, k, power] * theta[k]
        first += coefficient if power == 0 else 0.0
        last += coefficient
        bulge += abs(coefficient) * power * (power - 1) / 8
    return max(min(first, last) - bulge, 0.0), max(first, last) + bulge


@hot
def streams_in(net: Net, regime: int) -> range:
    """Its rows of `jobs` and `streams`."""
    return range(regime, len(net.jobs), len(net.arrivals))


@hot
def is_fine(net: Net, cells: Cells, cell: int, theta: np.ndarray) -> bool:
    """Whether the twist varies little over a cell, and stays well clear of every law's limit."""
    for stream in streams_in(net, cells.regimes[cell]):
        spread = 0.0
        for node in range(len(net.start)):
            law = net.jobs[stream, node]
            if law >= 0:
                low, high = twist_range(cells, cell, node, theta)
                if high - low > _MOST_OF_GAP * (net.laws.limits[law] - high):
                    return False
                spread += log_beta(net.laws, law, high) - log_beta(net.laws, law, low)
        if not spread <= net.spread:
            return False
    return True


@hot
def _expand(net: Net, cells: Cells, cell: int, regime: int, width: float) -> None:
    """The Taylor coefficients of exp(-R * width * place) times the tail."""
    nodes, watched = cells.tail.shape
    for power in range(TERMS):
        for node in range(nodes):
            for k in range(watched):
                total = 0.0
                for other in range(nodes if power else 0):
                    total += (
                        net.flows[regime, node, other] * cells.shares[cell, other, k, power - 1]
                    )
                cells.shares[cell, node, k, power] = (
                    -total * width / power if power else cells.tail[node, k]
                )


@helper
def _is_ever_fine(net: Net, cells: Cells, cell: int, theta: np.ndarray) -> bool:
    """Whether a cell of width 0 would be fine. If not, no halving can help."""
    _expand(net, cells, cell, cells.regimes[cell], 0.0)
    return is_fine(net, cells, cell, theta)


@helper
def lay_cells(net: Net, path: Path, sojourns: int, theta: np.ndarray, cells: Cells) -> int:
    """Lay cells fine enough for theta. Returns their number, or 0 if theta is too large."""
    count = 0
    now = cells.times[0] = path.times[sojourns]
    for node in range(len(net.start)):
        for k in range(len(theta)):
            cells.tail[node, k] = node == net.watched[k] and cells.vectors[MOMENTS, k] >= now
    width = now
    piece = len(net.density) - 2
    span = net.time / (len(net.density) - 1)
    for sojourn in range(sojourns - 1, -1, -1):
        regime = path.regimes[sojourn]
        begin = path.times[sojourn]
        while now > begin:
            if count == net.most_cells:
                return 0
            while piece > 0 and now <= piece * span:
                piece -= 1
            earliest = max(begin, piece * span)
            for k in range(len(theta)):
                if cells.vectors[MOMENTS, k] < now:
                    earliest = max(earliest, cells.vectors[MOMENTS, k])
            allowed = min(2 * width, LONGEST / float(net.norms[regime]))
            cells.regimes[count] = regime
            width = min(allowed, now - earliest)
            _expand(net, cells, count, regime, width)
            halvings = 0
            while not is_fine(net, cells, count, theta):
                allowed = width = width / 2
                halvings += 1
                if width < 1e-13 * cells.times[0] or (
                    halvings == _DOUBTFUL and not _is_ever_fine(net, cells, count, theta)
                ):
                    return 0
                _expand(net, cells, count, regime, width)
            earlier = earliest if width == now - earliest else now - width
            cells.rates[count, 0] = net.arrivals[regime] * width * density_at(net, now)
            cells.rates[count, 1] = net.arrivals[regime] * width * density_at(net, earlier)
            for node in range(len(net.start)):
                for k in range(len(theta)):
                    cells.tail[node, k] = share(cells.shares, count, node, k, 1.0)
                    if node == net.watched[k] and cells.vectors[MOMENTS, k] == earlier:
                        cells.tail[node, k] = 1.0
            cells.opens[count] = earlier <= begin and sojourn > 0
            count += 1
            now = cells.times[count] = earlier
            width = allowed
    return count


@helper
def log_mgf(net: Net, cells: Cells, count: int, theta: np.ndarray) -> float:
    """log M(theta) given the path. Its gradient and Hessian are left in `cells`."""
    watched = len(theta)
    total = 0.0
    mean = cells.vectors[SHOT_MEAN]
    for k in range(watched):
        cells.mean[k] = left_of_start(net, cells, k)
        total += theta[k] * cells.mean[k]
        for other in range(watched):
            cells.hessian[k, other] = 0.0
    for cell in range(count):
        for stream in streams_in(net, cells.regimes[cell]):
            for point in range(len(PLACES)):
                shots = shots_at(cells, cell, point) * net.streams[stream]
                gain = math.exp(_one_shot(net, cells, cell, stream, PLACES[point], theta)) - 1
                total += shots * gain
                mass = shots * (1 + gain)
                for k in range(watched):
                    cells.mean[k] += mass * mean[k]
                    for other in range(watched):
                        cells.hessian[k, other] += mass * (
                            mean[k] * mean[other] + cells.square[k, other]
                        )
    return total


@hot
def _one_shot(
    net: Net, cells: Cells, cell: int, stream: int, place: float, theta: np.ndarray
) -> float:
    """log beta(P theta) for a shot of this stream at this place.

    Its gradient in theta is left in the row SHOT_MEAN, and its Hessian in `square`.
    """
    watched = len(theta)
    total = 0.0
    for k in range(watched):
        cells.vectors[SHOT_MEAN, k] = 0.0
        for other in range(watched):
            cells.square[k, other] = 0.0
    for node in range(len(net.start)):
        law = net.jobs[stream, node]
        s = 0.0
        if law < 0:
            continue
        for k in range(watched):
            cells.vectors[JOB_SHARES, k] = share(cells.shares, cell, node, k, place)
            s += cells.vectors[JOB_SHARES, k] * theta[k]
        value, size, variance = cumulants(net.laws, law, s)
        total += value
        for k in range(watched):
            cells.vectors[SHOT_MEAN, k] += size * cells.vectors[JOB_SHARES, k]
            for other in range(watched):
                cells.square[k, other] += (
                    variance * cells.vectors[JOB_SHARES, k] * cells.vectors[JOB_SHARES, other]
                )
    return total
