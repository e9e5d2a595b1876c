"""The moment equations of a modulated fluid network. Boxma et al. (2017), Section 4.1.

z_k stacks, regime by regime, the k-fold Kronecker power E[X x ... x X; J = j]; z_0 is the law of
the regime. Then z_k' is the sum over m <= k of a matrix times z_m. The drift of z_k is the
Kronecker sum of k copies of -R', which unlike the paper's form is regular, so stationary values
need no extra rows.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product
from math import comb
from typing import NamedTuple

import sympy

from ..aliases import Entry
from ..errors import InputError, TooLarge
from ..models.fluid import FluidNetwork
from ..models.kinds import require_fluid
from ..models.numbers import whole

MAX_ORDER = 12
MAX_UNKNOWNS = 5000


class Moment(NamedTuple):
    """E[the product of the contents of `nodes`; the process is in `regime`]."""

    regime: int
    nodes: tuple[int, ...]


@dataclass(frozen=True)
class MomentEquations:
    """z_k' is the sum of blocks[k][m] * z_m over m <= k. `entries[k]` names the rows of z_k."""

    entries: tuple[tuple[Moment, ...], ...]
    blocks: tuple[tuple[sympy.ImmutableSparseMatrix, ...], ...]
    initial: tuple[sympy.ImmutableMatrix, ...]

    @property
    def matrix(self) -> sympy.ImmutableMatrix:
        """The A of z' = A z, where z stacks the vectors z_k."""
        size = sum(map(len, self.entries))
        rows = [sympy.Matrix.hstack(*map(sympy.Matrix, blocks)) for blocks in self.blocks]
        filled = (row.row_join(sympy.zeros(row.rows, size - row.cols)) for row in rows)
        return sympy.ImmutableMatrix(sympy.Matrix.vstack(*filled))

    @property
    def start(self) -> sympy.ImmutableMatrix:
        """That z at time 0."""
        return sympy.ImmutableMatrix([x for vector in self.initial for x in vector])

    def stationary_system(self, lower: Sequence[sympy.Matrix]) -> tuple[sympy.Matrix, sympy.Matrix]:
        """(B, c) such that B z_k = c in the stationary state, given z_0, ..., z_(k-1).

        For k = 0 the balance equations are dependent, and sum(z_0) = 1 replaces the last.
        """
        *drives, own = self.blocks[len(lower)]
        matrix = -sympy.Matrix(own)
        right = sympy.zeros(matrix.rows, 1)
        for block, z in zip(drives, lower):
            right += block * z
        if not lower:
            matrix[-1, :] = sympy.ones(1, matrix.cols)
            right[-1] = 1
        return matrix, right


def moment_equations(
    network: FluidNetwork, order: int = 2, *, distinct: bool = False, scale: Entry = 1
) -> MomentEquations:
    """Which linear differential equations do the moments of a fluid network obey?

    Parameters
    ----------
    network
        Its symbols are kept.
    order
        The highest order.
    distinct
        A Kronecker power holds each mixed moment several times. This keeps it once.
    scale
        It multiplies the arrival rate and the start.

    Returns
    -------
    `blocks`, such that z_k' is the sum of blocks[k][m] * z_m over m <= k; `entries[k]`, the regime
    and the nodes of each row of z_k; and `initial[k]`, its value at time 0.

    Examples
    --------
    >>> network = rn.FluidNetwork(arrival=5, jobs=["exponential(mean=1)"], drain=[2])
    >>> [block[0, 0] for block in rn.moment_equations(network, order=1).blocks[1]]
    [5, -2]
    """
    network = require_fluid(network)
    order = whole(order, "order", 1)
    _require_few(network, order, distinct)
    entries = tuple(_moments_of_order(network, k, distinct) for k in range(order + 1))
    row_of = {entry: row for level in entries for row, entry in enumerate(level)}
    blocks = []
    for k, level in enumerate(entries):
        cells = [defaultdict(int) for _ in range(k + 1)]
        for row, entry in enumerate(level):
            for (regime, nodes), rate in _terms(network, entry, scale):
                column = row_of[Moment(regime, tuple(sorted(nodes)) if distinct else nodes)]
                cells[len(nodes)][row, column] += rate
        blocks.append(
            tuple(
                sympy.ImmutableSparseMatrix(len(level), len(lower), dict(block))
                for lower, block in zip(entries, cells)
            )
        )

    def at_start(entry: Moment) -> sympy.Expr:
        if entry.regime + 1 != network.start_regime:
            return sympy.S.Zero
        return sympy.Mul(*(scale * network.start[i] for i in entry.nodes))

    initial = tuple(sympy.ImmutableMatrix(list(map(at_start, level))) for level in entries)
    return MomentEquations(entries, tuple(blocks), initial)


def _require_few(network: FluidNetwork, order: int, distinct: bool) -> None:
    if order > MAX_ORDER:
        raise InputError(
            field="order", cause=f"{order} passes the limit.", fix=f"Ask for at most {MAX_ORDER}."
        )
    products = comb(network.size + order, order) if distinct else network.size**order
    count = len(network.regimes) * products
    if count > MAX_UNKNOWNS:
        raise TooLarge(
            field="order",
            cause=f"it has {count:,} moments, above the limit of {MAX_UNKNOWNS:,}.",
            fix="Lower it.",
        )


def _moments_of_order(network: FluidNetwork, order: int, distinct: bool) -> tuple[Moment, ...]:
    nodes = range(network.size)
    factors = (
        combinations_with_replacement(nodes, order) if distinct else product(nodes, repeat=order)
    )
    return tuple(Moment(*pair) for pair in product(range(len(network.regimes)), factors))


def _terms(
    network: FluidNetwork, entry: Moment, scale: sympy.Expr
) -> Iterator[tuple[Moment, sympy.Expr]]:
    """The generator of the process applied to one moment: flows, switches, input and shots."""
    j, nodes = entry
    regime = network.regimes[j]
    for place, node in enumerate(nodes):
        for source in range(network.size):
            if regime.flow[source, node] != 0:
                replaced = (*nodes[:place], source, *nodes[place + 1 :])
                yield Moment(j, replaced), -regime.flow[source, node]
    entering = [(i, row[j]) for i, row in enumerate(network.switching) if row[j] != 0]
    for before, rate in entering:
        yield Moment(before, nodes), rate
    for node, inflow in ((node, x) for node, x in enumerate(regime.input) if x):
        own = [place for place, x in enumerate(nodes) if x == node]
        for size in range(1, len(own) + 1):
            for places in combinations(own, size):  # the factors in which the new input stands
                rest = tuple(x for place, x in enumerate(nodes) if place not in places)
                yield Moment(j, rest), scale * inflow.cumulant(size)
    shots = [(j, scale * regime.arrival)]
    if network.shots == "switches":
        shots = [(before, rate) for before, rate in entering if before != j]
    jobs = {node: job for node, job in enumerate(regime.jobs) if job}
    fed = [place for place, node in enumerate(nodes) if node in jobs]
    for size in range(1, len(fed) + 1):
        for places in combinations(fed, size):  # the factors in which the new job stands
            powers = Counter(nodes[place] for place in places)
            moment = sympy.Mul(*(jobs[node].moment(power) for node, power in powers.items()))
            rest = tuple(node for place, node in enumerate(nodes) if place not in places)
            for before, rate in shots:
                yield Moment(before, rest), rate * moment
