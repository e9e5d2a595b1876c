"""`moments`: transient and stationary solutions of the moment equations z' = A z."""

import math
import warnings
from itertools import pairwise

import sympy
from sympy.polys.matrices import DomainMatrix

from ...aliases import Entries, Entry
from ...decimals import context
from ...errors import InputError, TooLarge
from ...formulas import factoring
from ...formulas.covariance import shots_and_regimes
from ...formulas.kronecker import MomentEquations, moment_equations
from ...formulas.matrix_exponential import propagate
from ...formulas.requirement import Point
from ...models.exceedance import Exceedance
from ...models.fields import entries
from ...models.fluid import FluidNetwork
from ...models.numbers import whole
from ...models.parameters import Parameters
from ...time_limit import within
from .moment_results import Moments, Snapshot

_MOST_TRANSIENT = 600  # rows of A, whose exponential is dense
_SECONDS = 60  # for the exact stationary solution
_MP = context(50)  # a covariance at a small time is a difference of nearly equal moments


def moments(
    network: FluidNetwork,
    event: Exceedance | Entries | None = None,
    times: Entries | None = None,
    order: int = 2,
    *,
    scale: Entry = 1,
    symbolic: bool = False,
) -> Moments:
    """What are the means, covariances and higher moments of a fluid network's contents?

    Parameters
    ----------
    network, event
        A fluid model. The event only lends its time, and `times` may stand in its place.
    times
        "inf" is the stationary state. The default is that, after the event's time if there is one.
    order
        The highest order of the raw moments.
    scale
        It multiplies the arrival rate and the start. The event's own scale is not applied.
    symbolic
        Give stationary moments as formulas in the parameters. Symbols with no value imply it.

    Returns
    -------
    `Moments`, with a snapshot for each time. Stationary ones are exact.

    Examples
    --------
    >>> network = rn.FluidNetwork(arrival=3, jobs=["exponential(mean=1)"], drain=[2])
    >>> (stationary,) = rn.moments(network)
    >>> stationary.mean[0], stationary.covariance[0, 0]
    (3/2, 3/2)
    """
    if times is None and not isinstance(event, Exceedance):
        times = event
    order = whole(order, "order", 1)
    known = Parameters()
    scale = known.bounded(scale, "scale", positive=True)
    equations = moment_equations(network, max(order, 2), distinct=True, scale=scale)
    if isinstance(event, Exceedance) and event.epochs:
        raise InputError(
            field="event.epochs", cause="moments need a constant arrival rate.", fix="Remove it."
        )
    if not (is_given := times is not None):
        has_time = isinstance(event, Exceedance) and not event.long_run
        times = [event.end, "inf"] if has_time else ["inf"]  # pyright: ignore
    asked = [
        math.inf if _is_endless(given) else known.numeric(known.bounded(given, "times"))
        for given in entries(times, "times")
    ]
    if symbolic and is_given and any(time != math.inf for time in asked):
        warnings.warn(
            "only the stationary moments are formulas. For those at a time, `derive` has the "
            "equations and their solution exp(t A) z(0).",
            stacklevel=1,
        )
    finite = sorted({time for time in asked if time != math.inf})
    values = {math.inf: stationary(network, equations, symbolic)} if math.inf in asked else {}
    values.update(zip(finite, _transient(network, equations, finite) if finite else []))
    snapshots = (_snapshot(network, equations, order, float(x), values[x]) for x in asked)
    return Moments(network.nodes, tuple(snapshots))


def _is_endless(time: object) -> bool:
    return str(time).strip().casefold() in ("inf", "oo", "infinity", "∞")


def _transient(
    network: FluidNetwork, equations: MomentEquations, times: list[sympy.Expr]
) -> list[list[sympy.Expr]]:
    """z(t) = exp(t A) z(0) at each of these increasing times."""
    count = sum(map(len, equations.entries))
    if count > _MOST_TRANSIENT:
        raise TooLarge(
            field="order",
            cause=f"it has {count:,} moments, and at a finite time the limit is {_MOST_TRANSIENT}.",
            fix="Lower the order, or ask for the time inf.",
        )
    numeric = network.parameters.numeric
    start = [numeric(x) for x in equations.start]
    matrix = equations.matrix.applyfunc(numeric)
    steps = [later - earlier for earlier, later in pairwise([0, *times])]
    found = propagate(matrix, steps, start, _MP, entrywise=True)
    return [[sympy.Float(value, _MP.dps) for value in values] for values in found]


def stationary(
    network: FluidNetwork, equations: MomentEquations, symbolic: bool
) -> list[sympy.Expr]:
    """All entries of z_0, z_1, ... in the long run."""
    values = {} if symbolic else network.parameters.values
    solved = within(_SECONDS, lambda: _stationary(equations, values))
    if solved is None:
        raise TooLarge(
            field="order",
            cause=f"the exact solution takes over {_SECONDS} seconds.",
            fix="Lower it, or use fewer symbols.",
        )
    return solved


def _stationary(equations: MomentEquations, values: Point) -> list[sympy.Expr]:
    """Order by order, since A is block lower triangular."""
    orders: list[sympy.Matrix] = []
    for _ in equations.blocks:
        solved = _solved(*(side.xreplace(values) for side in equations.stationary_system(orders)))
        if solved is None and not orders:
            raise InputError(
                field="fluid.switching",
                cause="some regimes never lead to each other, so there is no one stationary state.",
                fix="Connect them, or ask for finite times.",
            )
        if solved is None:
            raise InputError(
                field="fluid.drain",
                cause="some fluid never drains from the network, so there are no stationary "
                "moments.",
                fix="Give it a way out (drain and routing), or ask for finite times.",
            )
        orders.append(solved)
    return [value for order in orders for value in order]


def _solved(matrix: sympy.MatrixBase, right: sympy.MatrixBase) -> sympy.Matrix | None:
    is_rational = all(map(factoring.is_rational, [*matrix, *right]))
    is_symbolic = is_rational and matrix.free_symbols | right.free_symbols
    if is_symbolic and (solved := factoring.solve(matrix, right, math.inf)) is not None:
        return solved
    system = DomainMatrix.from_Matrix(sympy.Matrix.hstack(sympy.Matrix(matrix), right)).to_field()
    reduced, pivots = system.to_dense().rref()
    return reduced[:, matrix.cols].to_Matrix() if pivots == tuple(range(matrix.cols)) else None


def _snapshot(
    network: FluidNetwork,
    equations: MomentEquations,
    order: int,
    time: float,
    values: list[sympy.Expr],
) -> Snapshot:
    totals: dict[tuple[int, ...], sympy.Expr] = {}
    for (_, indices), value in zip((e for level in equations.entries for e in level), values):
        totals[indices] = totals.get(indices, 0) + value

    def finished(value: sympy.Expr, size: sympy.Expr = 0) -> sympy.Expr:
        """A difference of moments of this `size` is 0 if it is within their rounding error."""
        if value.is_Float:
            return sympy.Float(value, 15) if abs(value) > 1e-40 * size else sympy.Float(0)
        return sympy.Mul(*factoring.factors(value)) if value.free_symbols else value

    def covariance(i: int, j: int) -> sympy.Expr:
        both = totals[min(i, j), max(i, j)]
        if both.is_zero and time < math.inf:  # perhaps too small to hold, though the means are not
            return sympy.Float(0)
        value = finished(both - totals[i,] * totals[j,], both)
        return sympy.Add(*shots_and_regimes(value, network)) if value.free_symbols else value

    nodes = range(network.size)
    raw = {
        tuple(map(key.count, nodes)): finished(x)
        for key, x in totals.items()
        if 0 < len(key) <= order
    }
    mean = sympy.ImmutableMatrix([finished(totals[i,]) for i in nodes])
    return Snapshot(time, mean, sympy.ImmutableMatrix(len(nodes), len(nodes), covariance), raw)
