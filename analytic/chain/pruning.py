"""Leaving out the variables of a chain that never change, or that cannot affect a query.

A set of variables is a Markov chain of its own if the total rate of each change of them depends on
them alone (it is *lumpable*). A job that goes on to a station with a buffer has two transitions,
with room and without. Seen from its first station they are one, whose guard no longer reads the
second. So transitions are merged before it is asked what they read.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy

from .chain import UNBOUNDED, Chain, Count, Range, Transition, Variable
from .expressions import state_symbol, variables_in

_NO_VARIABLE = -1
_Numbered = tuple[int, Transition]  # with its place in the chain, which merging keeps


class Lumping(NamedTuple):
    """The variables that are kept, in order; and the value of each that never changes."""

    kept: list[int]
    constants: dict[int, int]


def lumping(
    chain: Chain, initial: np.ndarray, wanted: Iterable[int], counts: Collection[Count] = ()
) -> Lumping:
    """The fewest variables that include those wanted, and that govern these counts.

    A count that belongs to a variable is kept with that variable.
    """
    rows = [row for row in chain.rows if not chain.vanishes(row)]
    constants = _constants(rows, initial)
    kept = set(wanted) - constants.keys()
    if len(kept) + len(constants) == len(chain.variables):
        return Lumping(sorted(kept), constants)

    rows = _with_constants(rows, constants)
    touching: dict[int | Count | None, list[int]] = defaultdict(list)
    for number, row in enumerate(rows):
        for touched in {*row.change, *row.counts, *(count.variable for count in row.counts)}:
            touching[touched].append(number)
    fresh = [*kept, *counts]
    while fresh:
        numbers = sorted({number for touched in fresh for number in touching[touched]})
        seen = _seen_by(chain, [rows[number] for number in numbers], kept, counts)
        read = set().union(*(row.reads for row in seen))
        wholes = (chain.variables[variable].part_of for variable in read)
        more = read.union(whole for whole in wholes if whole is not None) - kept
        kept |= more
        fresh = [*more]
    return Lumping(sorted(kept), constants)


def lumped(chain: Chain, lumping: Lumping, counts: Collection[Count] = ()) -> Chain:
    """The chain of the variables that are kept, which are numbered anew."""
    if len(lumping.kept) == len(chain.variables):
        return chain
    places = {variable: place for place, variable in enumerate(lumping.kept)}
    rows = _seen_by(chain, _with_constants(chain.rows, lumping.constants), places.keys(), counts)
    symbols = {state_symbol(v): state_symbol(place) for v, place in places.items()}
    symbols |= {state_symbol(v): sympy.Integer(x) for v, x in lumping.constants.items()}

    def moved(one: Variable) -> Variable:
        reads = set(map(state_symbol, variables_in(one.definition)))
        is_known = one.definition is not None and reads <= symbols.keys()
        definition = sympy.S(one.definition).xreplace(symbols) if is_known else None
        return one._replace(part_of=places.get(one.part_of), definition=definition)  # pyright: ignore

    return Chain(
        [moved(chain.variables[variable]) for variable in places],
        [_renumbered(row, places) for row in rows if row.reads <= places.keys()],  # others vanish
        chain.values,
    )


def _constants(rows: list[Transition], initial: np.ndarray) -> dict[int, int]:
    """The variables that are 0, and that no transition which can ever happen changes."""
    constants = dict.fromkeys(np.flatnonzero(initial == 0).tolist(), 0)
    while True:
        closed = []
        for row in rows:
            if all(one.least <= 0 or one.variable not in constants for one in row.ranges):
                for variable in row.change:
                    constants.pop(variable, None)
            else:
                closed.append(row)
        if len(closed) == len(rows):
            return constants
        rows = closed


def _with_constants(rows: list[Transition], constants: dict[int, int]) -> list[Transition]:
    if not constants:
        return rows
    values = {state_symbol(variable): sympy.Integer(x) for variable, x in constants.items()}
    return [
        row._replace(guard=tuple(x for x in row.guard if x.variable not in constants)).substituted(
            lambda expression: expression.xreplace(values)
        )
        for row in rows
        if all(one.least <= 0 or one.variable not in constants for one in row.ranges)
    ]


def _seen_by(
    chain: Chain, rows: list[Transition], kept: Collection[int], counts: Collection[Count]
) -> list[Transition]:
    """What these transitions do to the variables that are kept."""
    seen = []
    for row in rows:
        change = {variable: x for variable, x in row.change.items() if variable in kept}
        own = {x: number for x, number in row.counts.items() if x.variable in kept or x in counts}
        if change or own:
            seen.append(row._replace(change=change, counts=own))
    others = {one.variable for row in seen for one in row.guard if one.variable not in kept}
    return merged(chain.with_rows(seen), others).rows


def merged(chain: Chain, variables: Collection[int]) -> Chain:
    """The same chain, with guards that read these variables no more than they must."""
    alike: dict[Hashable, list[_Numbered]] = defaultdict(list)
    for number, row in enumerate(chain.rows):
        effect = frozenset(row.change.items()), frozenset(row.counts.items())
        alike[row.workers, row.factor, row.key or row.label, effect].append((number, row))

    result = []
    for rows in alike.values():
        read = {one.variable for _, row in rows for one in row.guard if one.variable in variables}
        before = math.inf
        while len(rows) < before and (read or len(rows) > 1):
            before = len(rows)
            for variable in sorted(read) or [_NO_VARIABLE]:
                rows = list(_merged_along(rows, variable, chain.variables[variable].most))
        result += rows
    return chain.with_rows(row for _, row in sorted(result, key=lambda pair: pair[0]))


def _merged_along(rows: list[_Numbered], variable: int, most: int) -> Iterator[_Numbered]:
    """Add up rows that differ only in their rate, and in their range of this variable.

    Their sum is a step function of the variable, and each of its steps becomes one row.
    """
    alike: dict[Hashable, list[_Numbered]] = defaultdict(list)
    for number, row in rows:
        others = (row.range_of(one.variable) for one in row.guard if one.variable != variable)
        alike[frozenset(others)].append((number, row))

    for own in alike.values():
        number, first = own[0]
        terms = [(row.rate, row.range_of(variable)) for _, row in own]
        ends = {end for _, one in terms for end in (one.least, one.most + 1) if end <= most}
        steps: list[tuple[int, sympy.Expr]] = []
        for value in sorted({0, *ends}):
            rate = sum(rate for rate, one in terms if one.least <= value <= one.most)
            if not (steps and _equal(rate, steps[-1][1])):
                steps.append((value, sympy.S(rate)))

        row = first._replace(guard=tuple(x for x in first.guard if x.variable != variable))
        for (least, rate), (beyond, _) in pairwise([*steps, (UNBOUNDED + 1, 0)]):
            span = Range(variable, least, beyond - 1)
            if rate != 0:
                step = row._replace(rate=rate)
                yield number, step if span == row.range_of(variable) else step.where(span)


def _equal(rate: sympy.Expr, other: sympy.Expr) -> bool:
    return rate == other or sympy.expand(rate - other) == 0


def _renumbered(row: Transition, places: Mapping[int, int]) -> Transition:
    symbols = {state_symbol(variable): state_symbol(places[variable]) for variable in row.reads}
    return row._replace(
        change={places[variable]: amount for variable, amount in row.change.items()},
        guard=tuple(one._replace(variable=places[one.variable]) for one in row.guard),
        workers=row.workers and row.workers._replace(variable=places[row.workers.variable]),
        counts={Count(name, places.get(v)): n for (name, v), n in row.counts.items()},  # pyright: ignore
    ).substituted(lambda expression: expression.xreplace(symbols))
