"""A background path cut into cells of time, on each of which the flow of a job is a polynomial.

Cells are laid backwards from its end. On each, the share of a job at node l that is at watched node
k in the end is a Taylor polynomial in the job's place in the cell, right to about 1e-12. The same
cells carry the quadrature of log M and the simulation of the shots.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, hot, inlined, kernel
from .jobs import Laws, cumulants, log_beta
from .regime_paths import Path

TERMS = 12
LONGEST = 0.5  # a cell's length, times the norm of its matrix
_MOST_OF_ROOM = 0.6  # up to a law's limit, by which the twist may vary over a cell
_DOUBTFUL = 3  # halvings of a cell, after which the twist may be beyond a limit
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
PLACES = (_ROOTS + 1) / 2  # of the quadrature, in a cell


class Net(NamedTuple):
    """A fluid problem in arrays. The first four have an axis for the regime."""

    flows: np.ndarray
    norms: np.ndarray
    arrivals: np.ndarray
    jobs: np.ndarray  # each node's entry in `laws`, or -1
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
    most_stretches: int


class Cells(NamedTuple):
    """The work space of one path."""

    shares: np.ndarray  # cell, node, watched node, power
    rates: np.ndarray  # shots in a cell per unit of scale, were the density that of either end
    times: np.ndarray  # the later end of each cell, and then the earlier end of the last
    regimes: np.ndarray
    opens: np.ndarray  # whether the cell begins with a change of regime
    tail: np.ndarray  # the shares of what is there at time 0
    mean: np.ndarray  # the gradient of log M
    hessian: np.ndarray
    square: np.ndarray  # of one shot, its covariance; and then the matrix of a Newton step
    vectors: np.ndarray  # rows with an entry for each watched node; see below


# Rows of `vectors`, not fields, since every field costs time in every call.
SHOT_MEAN, JOB_SHARES, NEWTON_STEP, PREVIOUS_TWIST = range(4)


@kernel
def workspace(net: Net) -> Cells:
    nodes = len(net.start)
    watched = len(net.watched)
    room = net.most_cells
    return Cells(
        shares=np.empty((room, nodes, watched, TERMS)),
        rates=np.empty((room, 2)),
        times=np.empty(room + 1),
        regimes=np.empty(room, np.int64),
        opens=np.empty(room, np.bool_),
        tail=np.empty((nodes, watched)),
        mean=np.empty(watched),
        hessian=np.empty((watched, watched)),
        square=np.empty((watched, watched)),
        vectors=np.empty((4, watched)),
    )


@inlined
def share(shares: np.ndarray, cell: int, node: int, k: int, place: float) -> float:
    """The polynomial at a place from 0, the cell's later end, to 1. Two chains cut the latency."""
    even = 0.0
    odd = 0.0
    square = place * place
    for power in range(TERMS // 2):
        even = even * square + shares[cell, node, k, TERMS - 2 - 2 * power]
        odd = odd * square + shares[cell, node, k, TERMS - 1 - 2 * power]
    return even + odd * place


@hot
def shots_at(cells: Cells, cell: int, point: int) -> float:
    """The shots, per unit of scale, that one point of the quadrature stands for."""
    place = PLACES[point]
    rate = cells.rates[cell, 0] * (1 - place) + cells.rates[cell, 1] * place
    return _WEIGHTS[point] / 2 * rate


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
def is_fine(net: Net, cells: Cells, cell: int, theta: np.ndarray) -> bool:
    """Whether the twist varies little over a cell, and stays well clear of every law's limit."""
    spread = 0.0
    for node in range(len(net.start)):
        law = net.jobs[cells.regimes[cell], node]
        if law >= 0:
            low, high = twist_range(cells, cell, node, theta)
            if high - low > _MOST_OF_ROOM * (net.laws.limits[law] - high):
                return False
            spread += log_beta(net.laws, law, high) - log_beta(net.laws, law, low)
    return spread <= net.spread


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
    """Whether a cell of no width would be."""
    _expand(net, cells, cell, cells.regimes[cell], 0.0)
    return is_fine(net, cells, cell, theta)


@helper
def lay_cells(net: Net, path: Path, stretches: int, theta: np.ndarray, cells: Cells) -> int:
    """Lay cells fine enough for theta. Returns their number, or 0 if theta is too large."""
    for node in range(len(net.start)):
        for k in range(len(theta)):
            cells.tail[node, k] = node == net.watched[k]
    count = 0
    now = cells.times[0] = path.times[stretches]
    width = now
    piece = len(net.density) - 2
    span = net.time / (len(net.density) - 1)
    for stretch in range(stretches - 1, -1, -1):
        regime = path.regimes[stretch]
        begin = path.times[stretch]
        while now > begin:
            if count == net.most_cells:
                return 0
            while piece > 0 and now <= piece * span:
                piece -= 1
            floor = max(begin, piece * span)
            allowed = min(2 * width, LONGEST / float(net.norms[regime]))
            cells.regimes[count] = regime
            width = min(allowed, now - floor)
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
            earlier = floor if width == now - floor else now - width
            slope = (net.density[piece + 1] - net.density[piece]) / span
            for end, moment in enumerate((now, earlier)):
                density = net.density[piece] + slope * (moment - piece * span)
                cells.rates[count, end] = net.arrivals[regime] * width * max(density, 0.0)
            for node in range(len(net.start)):
                for k in range(len(theta)):
                    cells.tail[node, k] = share(cells.shares, count, node, k, 1.0)
            cells.opens[count] = earlier <= begin and stretch > 0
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
        cells.mean[k] = 0.0
        for node in range(len(net.start)):
            cells.mean[k] += net.start[node] * cells.tail[node, k]
        total += theta[k] * cells.mean[k]
        for other in range(watched):
            cells.hessian[k, other] = 0.0
    for cell in range(count):
        for point in range(len(PLACES)):
            shots = shots_at(cells, cell, point)
            gain = math.exp(_one_shot(net, cells, cell, PLACES[point], theta)) - 1
            total += shots * gain
            mass = shots * (1 + gain)
            for k in range(watched):
                cells.mean[k] += mass * mean[k]
                for other in range(watched):
                    cells.hessian[k, other] += mass * (
                        mean[k] * mean[other] + cells.square[k, other]
                    )
    return total


@inlined
def _one_shot(net: Net, cells: Cells, cell: int, place: float, theta: np.ndarray) -> float:
    """log beta for a shot at this place. What it leaves in the end, twisted, has its mean in
    the row SHOT_MEAN and its covariance in `square`."""
    watched = len(theta)
    total = 0.0
    for k in range(watched):
        cells.vectors[SHOT_MEAN, k] = 0.0
        for other in range(watched):
            cells.square[k, other] = 0.0
    for node in range(len(net.start)):
        law = net.jobs[cells.regimes[cell], node]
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
