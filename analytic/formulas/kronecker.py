"""The moment equations of a modulated fluid network. Boxma et al. (2017), Section 4.1.

z_k stacks, regime by regime, the k-fold Kronecker power E[X x ... x X; J = j]; z_0 is the law of
the regime. Then z_k' is the sum over m <= k of a matrix times z_m. The drift of z_k is the
Kronecker sum of k copies of -R', which unlike the paper's form is regular, so stationary values
need no extra rows.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product
from math import comb
from typing import Any

import sympy

from ..errors import InputError, TooLarge
from ..models.fluid import FluidNetwork
from ..models.numbers import whole

MAX_ORDER = 12
MAX_UNKNOWNS = 5000

Entry = tuple[int, tuple[int, ...]]  # a regime, and the nodes whose contents are multiplied


@dataclass(frozen=True)
class MomentEquations:
    """z_k' is the sum of blocks[k][m] * z_m over m <= k. `entries[k]` names the rows of z_k."""

    entries: tuple[tuple[Entry, ...], ...]
    blocks: tuple[tuple[sympy.ImmutableSparseMatrix, ...], ...]
    initial: tuple[sympy.ImmutableMatrix, ...]


def moment_equations(
    network: Any, order: int = 2, *, distinct: bool = False, scale: Any = 1
) -> MomentEquations:
    """The equations up to `order`, with symbols kept.

    A Kronecker power holds each mixed moment several times. With `distinct` it is kept once.
    """
    if not isinstance(network, FluidNetwork):
        raise InputError(
            field="model",
            cause="moments are for fluid networks.",
            fix="Give a model with a [fluid] table.",
        )
    order = whole(order, "order", 1)
    regimes = range(len(network.regimes))
    nodes = range(network.size)
    if order > MAX_ORDER:
        raise InputError(
            field="order", cause=f"{order} passes the limit.", fix=f"Ask for at most {MAX_ORDER}."
        )
    count = len(regimes) * (comb(len(nodes) + order, order) if distinct else len(nodes) ** order)
    if count > MAX_UNKNOWNS:
        raise TooLarge(
            field="order",
            cause=f"it has {count:,} moments, above the limit of {MAX_UNKNOWNS:,}.",
            fix="Lower it.",
        )
    powers = [
        list(combinations_with_replacement(nodes, k) if distinct else product(nodes, repeat=k))
        for k in range(order + 1)
    ]
    entries = tuple(tuple(product(regimes, indices)) for indices in powers)
    row_of = {entry: row for level in entries for row, entry in enumerate(level)}
    blocks = []
    for k, level in enumerate(entries):
        cells: list[dict[tuple[int, int], Any]] = [defaultdict(int) for _ in range(k + 1)]
        for row, entry in enumerate(level):
            for (regime, indices), rate in _terms(network, entry, scale):
                column = row_of[regime, tuple(sorted(indices)) if distinct else indices]
                cells[len(indices)][row, column] += rate
        shapes = ((len(level), len(lower)) for lower in entries)
        blocks.append(
            tuple(sympy.ImmutableSparseMatrix(*s, dict(c)) for s, c in zip(shapes, cells))
        )

    def at_start(regime: int, indices: tuple[int, ...]) -> Any:
        return sympy.Mul(
            int(regime + 1 == network.start_regime), *(scale * network.start[i] for i in indices)
        )

    initial = tuple(
        sympy.ImmutableMatrix([at_start(*entry) for entry in level]) for level in entries
    )
    return MomentEquations(entries, tuple(blocks), initial)


def _terms(network: FluidNetwork, entry: Entry, scale: Any) -> Iterator[tuple[Entry, Any]]:
    """The generator of the process applied to one product of contents in one regime."""
    j, indices = entry
    regime = network.regimes[j]
    for place, node in enumerate(indices):
        for source in range(network.size):
            if regime.flow[source, node] != 0:
                yield (
                    (j, (*indices[:place], source, *indices[place + 1 :])),
                    -regime.flow[source, node],
                )
    entering = [(i, row[j]) for i, row in enumerate(network.switching) if row[j] != 0]
    for before, rate in entering:
        yield (before, indices), rate
    shots = [(j, scale * regime.arrival)]
    if network.shots == "switches":
        shots = [(before, rate) for before, rate in entering if before != j]
    fed = [place for place, node in enumerate(indices) if regime.jobs[node]]
    for size in range(1, len(fed) + 1):
        for places in combinations(fed, size):  # the factors in which the new job stands
            nodes = [indices[place] for place in places]
            moment = sympy.Mul(*(regime.jobs[i].moment(nodes.count(i)) for i in set(nodes)))  # pyright: ignore
            rest = tuple(node for place, node in enumerate(indices) if place not in places)
            for before, rate in shots:
                yield (before, rest), rate * moment
