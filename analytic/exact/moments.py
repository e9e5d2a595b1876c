"""`moments`: the solution of the moment equations, over time and in the long run."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.polys.matrices import DomainMatrix

from ..errors import InputError, TooLarge
from ..formulas.kronecker import MomentEquations, moment_equations
from ..models.fields import entries, is_list
from ..models.fluid import Exceedance, FluidNetwork
from ..models.numbers import whole
from ..models.parameters import Parameters
from ..result import context
from ..time_limit import within
from .matrices import propagate

_MOST_TRANSIENT = 600
_SECONDS = 60
_MP = context(50)  # a covariance at a small time is a difference of nearly equal moments


@dataclass(frozen=True)
class Snapshot:
    """The moments at one time. `raw` maps powers, such as (2, 1), to E[X1**2 * X2].

    They are exact in the stationary state, where `time` is infinite, and otherwise floats.
    """

    time: float
    mean: sympy.ImmutableMatrix
    covariance: sympy.ImmutableMatrix
    raw: Mapping[tuple[int, ...], Any]

    @property
    def correlation(self) -> sympy.ImmutableMatrix:
        """NaN where a node's content does not vary."""
        spread = self.covariance.diagonal()

        def entry(i: int, j: int) -> Any:
            both = spread[i] * spread[j]
            return sympy.nan if both.is_zero else self.covariance[i, j] / sympy.sqrt(both)

        return sympy.ImmutableMatrix(*self.covariance.shape, entry)

    def to_dict(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            return None if value is sympy.nan else float(value) if value.is_number else str(value)

        record = {
            "time": self.time if math.isfinite(self.time) else "inf",
            "mean": [plain(x) for x in self.mean],
            "covariance": [[plain(x) for x in row] for row in self.covariance.tolist()],
            "correlation": [[plain(x) for x in row] for row in self.correlation.tolist()],
            "moments": [{"powers": list(key), "value": plain(x)} for key, x in self.raw.items()],
        }
        if not math.isfinite(self.time):
            covariance = [list(map(str, row)) for row in self.covariance.tolist()]
            record["exact"] = {"mean": list(map(str, self.mean)), "covariance": covariance}
        return record


@dataclass(frozen=True, repr=False)
class Moments(Sequence[Snapshot]):
    """A snapshot for each time asked for."""

    nodes: tuple[str, ...]
    results: tuple[Snapshot, ...]

    def __getitem__(self, index: Any) -> Any:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Snapshot]:
        return iter(self.results)

    def to_dict(self) -> dict[str, Any]:
        return {"nodes": list(self.nodes), "results": [one.to_dict() for one in self.results]}

    def __repr__(self) -> str:
        return "\n".join(
            f"time {one.time:g}: mean {list(one.mean)}, covariance {one.covariance.tolist()}"
            for one in self.results
        )

    def _repr_latex_(self) -> str:
        rows = (
            rf"t = {sympy.latex(sympy.nsimplify(one.time))}:"
            rf" && \mathrm{{E}}X = {sympy.latex(one.mean)}"
            rf" && \mathrm{{Cov}}X = {sympy.latex(one.covariance)}"
            for one in self.results
        )
        return "$$\\begin{aligned}" + r" \\ ".join(rows) + "\\end{aligned}$$"


def moments(
    network: FluidNetwork,
    event: Any = None,
    times: Any = None,
    order: int = 2,
    *,
    scale: Any = 1,
    symbolic: bool = False,
) -> Moments:
    """The means, covariances and raw moments up to `order`, at each of `times`.

    "inf" is the stationary state; the default is that, after the event's time if there is one.
    `scale` multiplies the arrival rate and the start; the event's own scale is not applied. With
    `symbolic`, or with symbols that have no value, stationary moments are formulas.
    """
    if times is None and (is_list(event) or not isinstance(event, Exceedance | None)):
        times = event
        event = None
    order = whole(order, "order", 1)
    known = Parameters()
    equations = moment_equations(
        network, max(order, 2), distinct=True, scale=known.bounded(scale, "scale", positive=True)
    )
    if event is not None and event.epochs:
        raise InputError(
            field="event.epochs", cause="moments need a constant arrival rate.", fix="Remove it."
        )
    snapshots = []
    for given in entries(
        [*[event and event.time] * bool(event), "inf"] if times is None else times, "times"
    ):
        if str(given).strip().casefold() in ("inf", "oo", "infinity", "∞"):
            time = math.inf
            values = stationary(network, equations, symbolic)
        else:
            exact = known.numeric(known.bounded(given, "times"))
            time = float(exact)
            values = _transient(network, equations, exact)
        snapshots.append(_snapshot(network, equations, order, time, values))
    return Moments(network.nodes, tuple(snapshots))


def _transient(network: FluidNetwork, equations: MomentEquations, time: Any) -> list[Any]:
    sizes = [len(level) for level in equations.entries]
    if sum(sizes) > _MOST_TRANSIENT:
        raise TooLarge(
            field="order",
            cause=f"it has {sum(sizes):,} moments, and at a finite time the limit is "
            f"{_MOST_TRANSIENT}.",
            fix="Lower the order, or ask for the time inf.",
        )
    numeric = network.parameters.numeric
    rows = [
        sympy.Matrix.hstack(*row, sympy.zeros(sizes[k], sum(sizes[k + 1 :])))
        for k, row in enumerate(equations.blocks)
    ]
    start = [numeric(x) for level in equations.initial for x in level]
    values = propagate(sympy.Matrix.vstack(*rows).applyfunc(numeric), time, start, _MP)
    return [sympy.Float(value, _MP.dps) for value in values]


def stationary(network: FluidNetwork, equations: MomentEquations, symbolic: bool) -> list[Any]:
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


def _stationary(equations: MomentEquations, values: Any) -> list[Any]:
    blocks = [[block.xreplace(values).as_mutable() for block in row] for row in equations.blocks]
    balance = sympy.Matrix(blocks[0][0])
    balance[0, :] = sympy.ones(1, balance.cols)
    levels = [_solved(balance, sympy.eye(balance.rows)[:, 0])]
    if levels[0] is None:
        raise InputError(
            field="fluid.switching",
            cause="some regimes never lead to each other, so there is no one stationary state.",
            fix="Connect them, or ask for finite times.",
        )
    for *lower, own in blocks[1:]:
        source = sum(
            (block * level for block, level in zip(lower, levels)), sympy.zeros(own.rows, 1)
        )
        levels.append(_solved(-own, source))
        if levels[-1] is None:
            raise InputError(
                field="fluid.drain",
                cause="some fluid never drains from the network, so there are no stationary "
                "moments.",
                fix="Give it a way out (drain and routing), or ask for finite times.",
            )
    return [value for level in levels for value in level]  # pyright: ignore[reportOptionalIterable]


def _solved(matrix: Any, right: Any) -> Any:
    system = DomainMatrix.from_Matrix(sympy.Matrix.hstack(sympy.Matrix(matrix), right)).to_field()
    reduced, pivots = system.to_dense().rref()
    return reduced[:, matrix.cols].to_Matrix() if pivots == tuple(range(matrix.cols)) else None


def _snapshot(
    network: FluidNetwork, equations: MomentEquations, order: int, time: float, values: list[Any]
) -> Snapshot:
    totals: dict[tuple[int, ...], Any] = {}
    for (_, indices), value in zip((e for level in equations.entries for e in level), values):
        totals[indices] = totals.get(indices, 0) + value

    def finished(value: Any, size: Any = 0) -> Any:
        if value.is_Float:
            return sympy.Float(value, 15) if abs(value) > 1e-40 * size else sympy.Float(0)
        return sympy.factor(value)

    def covariance(i: int, j: int) -> Any:
        both = totals[min(i, j), max(i, j)]
        return finished(both - totals[i,] * totals[j,], both)

    nodes = range(network.size)
    raw = {
        tuple(map(key.count, nodes)): finished(x)
        for key, x in totals.items()
        if 0 < len(key) <= order
    }
    mean = sympy.ImmutableMatrix([finished(totals[i,]) for i in nodes])
    return Snapshot(time, mean, sympy.ImmutableMatrix(len(nodes), len(nodes), covariance), raw)
