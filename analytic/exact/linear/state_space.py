"""A chain on a finite region: its states, and where each of its clocks leads from them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ...aliases import Exact
from ...chain.chain import UNBOUNDED, Chain, Transition
from ...chain.expressions import Tabulated
from ...chain.row_arrays import constant_change
from ...errors import TooLarge
from .cross_section import BYTES_PER_ENTRY, CrossSection
from .exploration import Reachable
from .region import Region, keys, weighted

# The ways to leave the region. In `successors` they follow the states: size + OVERFLOW, and so on.
OVERFLOW, EMPTY, TRUNCATED = range(3)

_MOST_SCALE_BITS = 4096  # of a common denominator, which every state would have to carry


class Payoff(NamedTuple):
    """What each way of leaving is worth: 0 or 1."""

    overflow: int = 0
    empty: int = 0
    truncated: int = 0


@dataclass(frozen=True)
class StateSpace:
    """`successors[s, c]` is where clock c of the chain leads from state s; s if it cannot ring."""

    chain: Chain
    region: Region
    states: np.ndarray
    successors: np.ndarray
    bytes_for_factors: float = math.inf

    @classmethod
    def build(
        cls, chain: Chain, stop: np.ndarray, region: Region, drains: bool = False
    ) -> "StateSpace":
        """Reaching the region's level is an OVERFLOW, and passing one of its limits is TRUNCATED.

        Taking `stop @ state` down to 0 is EMPTY, and so is falling below the region's band. For
        `drains`, see `_sorting_order`.
        """
        leading = region.leading if isinstance(region, Reachable) else range(len(stop))
        order = _sorting_order(chain, leading, drains)
        states = region.states(order)
        return cls(chain, region, states, _successors(chain, stop, region, states, order))

    @property
    def size(self) -> int:
        return len(self.states)

    @cached_property
    def cross_section(self) -> CrossSection:
        if not isinstance(self.region, Reachable):
            return CrossSection.of(self.region.extents, self.size)
        columns = zip(self.chain.variables, self.states.T)
        sides = [len(np.unique(values)) for variable, values in columns if not variable.is_derived]
        return CrossSection.of(sides, self.size)

    @property
    def elimination_work(self) -> float:
        """As a `LinearSolver` takes it."""
        needed = self.size * self.cross_section.fill * BYTES_PER_ENTRY
        return self.cross_section.work if needed <= self.bytes_for_factors else math.inf

    @cached_property
    def rates(self) -> list[Tabulated]:
        """The exact rate of each clock. It means nothing in a state in which that cannot ring."""
        rates = []
        for clock in self.chain.clocks:
            if clock[0].factor is None:
                rates.append(clock[0].rates(self.states))
                continue
            rings = np.any([row.is_open(self.states) for row in clock], axis=0)
            values, own = clock[0].rates(self.states[rings])
            kinds = np.zeros(self.size, np.int64)
            kinds[rings] = own
            rates.append(Tabulated(values or [clock[0].rate], kinds))
        return rates

    @cached_property
    def distinct_rates(self) -> list[Exact]:
        return list(dict.fromkeys(value for rate in self.rates for value in rate.values))

    def whole_rates(self, parts: int = 1) -> tuple[list[np.ndarray], Exact] | None:
        """Those of each clock as multiples of a unit: their common one, divided into `parts`.

        They are machine integers if their sum fits in one, and otherwise Python's. Rates such as
        1/(1 + x*y) have no common unit of a useful size, and give None.
        """
        scale = 1
        for denominator in {int(rate.denominator) for rate in self.distinct_rates}:
            if (scale := math.lcm(scale, denominator)).bit_length() > _MOST_SCALE_BITS:
                return None
        scale *= parts
        fits = scale * sum(max(rate.values) for rate in self.rates) < 2**61
        kind = np.int64 if fits else object
        return [rate.array(lambda x: int(x * scale), kind) for rate in self.rates], mpq(1, scale)

    def whole_rates_by_state(self) -> list[np.ndarray]:
        """The same, where each state may have a unit of its own."""
        if common := self.whole_rates():
            return common[0]
        belows = [rate.array(lambda x: int(x.denominator)) for rate in self.rates]
        scales = reduce(np.frompyfunc(math.lcm, 2, 1), belows)
        aboves = (rate.array(lambda x: int(x.numerator)) for rate in self.rates)
        return [above * (scales // below) for above, below in zip(aboves, belows)]

    def moves(self, clock: int) -> np.ndarray:
        """Whether the clock changes each state."""
        return self.successors[:, clock] != self._numbers

    @cached_property
    def _numbers(self) -> np.ndarray:
        return np.arange(self.size, dtype=np.int32)

    def speeds(self, convert: Callable[[Exact], float] = float) -> np.ndarray:
        """By state and clock, the rate in doubles. It is 0 where the state would stay."""
        speeds = np.empty(self.successors.shape, order="F")
        for clock, rate in enumerate(self.rates):
            np.multiply(self.moves(clock), rate.array(convert, float), out=speeds[:, clock])
        return speeds

    def rows(self) -> Iterator[tuple[Transition, int, np.ndarray]]:
        """Each transition of the chain, with its clock and the states in which it is open."""
        for number, clock in enumerate(self.chain.clocks):
            yield from ((row, number, np.flatnonzero(row.is_open(self.states))) for row in clock)

    def find(self, state: np.ndarray) -> np.ndarray:
        return np.flatnonzero((self.states == state).all(axis=1))

    def _graph(self, starts: np.ndarray) -> csr_array:
        """After the states come the ways to leave, which lead nowhere, and the starts' root."""
        size, clocks = self.successors.shape
        ends = np.append(self.successors, starts.astype(np.int32))
        row_starts = np.append(np.arange(size + 1) * clocks, [size * clocks] * 3 + [len(ends)])
        return csr_array((np.ones(len(ends)), ends, row_starts), shape=(size + 4, size + 4))

    def can_leave(self, starts: np.ndarray, way: int) -> bool:
        """Whether some path from one of `starts` leaves the region in this way."""
        if isinstance(self.region, Reachable):  # from its root, which is the start
            return bool(len(starts) and (self.successors == self.size + way).any())
        found = breadth_first_order(self._graph(starts), self.size + 3, return_predecessors=False)
        return self.size + way in found

    def _closed_classes(self) -> np.ndarray:
        """For each state, the number of its class if the chain can never leave that; or else -1."""
        graph = self._graph(np.zeros(0))
        graph.sum_duplicates()  # SciPy's search for strong components may not end otherwise
        count, classes = connected_components(graph, connection="strong")
        is_left = np.zeros(count, bool)
        own = classes[: self.size]
        is_left[own[(classes[self.successors] != own[:, None]).any(axis=1)]] = True
        return np.where(is_left[own], -1, own)

    def without_traps(self) -> "StateSpace":
        """A move into a class of states that the chain can never leave counts as EMPTY."""
        if (self.successors > self._numbers[:, None]).any(axis=1).all():  # ever on, and then out
            return self
        return self._only(self._closed_classes() < 0)

    def recurrent(self) -> "StateSpace | None":
        """For a chain that is never left: its one closed class, or None if it has several."""
        classes = self._closed_classes()
        return self._only(classes >= 0) if np.isin(classes, (-1, classes.max())).all() else None

    def _only(self, is_kept: np.ndarray) -> "StateSpace":
        if is_kept.all():
            return self
        size = int(is_kept.sum())
        numbers = np.append(
            np.where(is_kept, is_kept.cumsum() - 1, size + EMPTY), size + np.arange(3)
        )
        successors = numbers.astype(np.int32)[self.successors[is_kept]]
        return replace(self, states=self.states[is_kept], successors=np.asfortranarray(successors))


def _sorting_order(chain: Chain, leading: Sequence[int], drains: bool) -> np.ndarray:
    """The leading variables by the number of moves left to a unit, and then the rest.

    The iteration is quick if the paths that matter keep one direction in the lexicographic order,
    since its incomplete factors are then nearly complete. With the upstream variables first, only
    arrivals go against the other moves; with the downstream ones first, only departures. Paths to
    an overflow have more arrivals than departures, unless the question is how the chain `drains`.
    """
    places = {variable: place for place, variable in enumerate(leading)}
    lowering: list[list[tuple[Exact, list[int]]]] = [[] for _ in places]
    is_symbolic = any(getattr(row.rate, "free_symbols", None) for row in chain.rows)
    has_arrivals = False
    for row, *_ in chain.clocks:
        amounts = {places[v]: x for v, x in constant_change(row).items() if v in places}
        raised = [place for place, amount in amounts.items() if amount > 0]
        has_arrivals |= 0 < len(raised) == len(amounts)
        for place in (place for place, amount in amounts.items() if amount < 0):
            lowering[place].append((1 if is_symbolic else row.rate, raised))
    shares = np.zeros((len(places), len(places)))
    for own, moves in zip(shares, lowering):
        total = sum(rate for rate, _ in moves)
        for rate, raised in moves:
            own[raised] += float(rate / total) / max(len(raised), 1)
    # The small leak keeps the system regular where a unit is never gone.
    steps = np.linalg.solve((1 + 1e-9) * np.eye(len(places)) - shares, np.ones(len(places)))
    ordered = np.take(leading, np.argsort(-steps, kind="stable"))
    rest = [variable for variable in range(len(chain.variables)) if variable not in places]
    return np.array([*(ordered[::-1] if has_arrivals and not drains else ordered), *rest])


def _successors(
    chain: Chain, stop: np.ndarray, region: Region, states: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """One transition at a time. A state is found by its key, which the transition merely shifts."""
    size = len(states)
    states = np.asfortranarray(states)
    numbers, units = keys(states, order)
    edges = _Edges(stop, region, states)
    successors = np.empty((size, len(chain.clocks)), np.int32, order="F")
    for column, clock in zip(successors.T, chain.clocks):
        column[:] = np.arange(size)
        for row in (row for row in clock if row.change):
            staying = row.is_open(states)
            change = _change(row, states, staying)
            for way, passing in edges.passed_by(change):
                column[staying & passing] = size + way
                staying &= ~passing
            shifts = {
                v: x[staying].astype(numbers.dtype) if isinstance(x, np.ndarray) else x
                for v, x in change.items()
            }
            column[staying] = _places(numbers[staying] + _gain(shifts, units), numbers)
    return successors


_Change = Mapping[int, int | np.ndarray]


def _change(row: Transition, states: np.ndarray, is_open: np.ndarray) -> _Change:
    """What it adds to each variable: a number, or else an array with one for each state."""
    if row.has_constant_change:
        return constant_change(row)
    change = {variable: np.zeros(len(states), np.int64) for variable in row.change}
    for variable, amounts in change.items():
        amounts[is_open] = row.amount(variable, states[is_open])
    return change


def _gain(change: _Change, weights: np.ndarray | list[int]) -> int | np.ndarray:
    return sum(int(weights[variable]) * amount for variable, amount in change.items())


def _places(wanted: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Where each of `wanted` is in `numbers`. In a run only the first needs a search."""
    is_first = np.ones(len(wanted) + 1, bool)  # and one for the end
    is_first[1:-1] = wanted[1:] != wanted[:-1] + 1
    firsts = np.flatnonzero(is_first)
    offsets = numbers.searchsorted(wanted[firsts[:-1]]) - firsts[:-1]
    places = offsets.astype(np.int32).repeat(firsts[1:] - firsts[:-1])
    places += np.arange(len(wanted), dtype=np.int32)
    lasts = firsts[1:] - 1
    if (numbers.take(places[lasts], mode="clip") != wanted[lasts]).any():
        raise TooLarge(  # the states were found in doubles, and their moves exactly
            field="chain",
            cause="double precision cannot decide one of its conditions or roundings.",
            fix="Write them in whole numbers, or away from a tie.",
        )
    return places


class _Edges:
    """How far each state is from the ends of its region."""

    def __init__(self, stop: np.ndarray, region: Region, states: np.ndarray) -> None:
        self.region = region
        self.states = states
        self.stop = stop
        self.totals = [weighted(group, states) for group in region.groups]
        self.watched = weighted(stop, states)

    def passed_by(self, change: _Change) -> Iterator[tuple[int, np.ndarray]]:
        """Each way to leave by this change, with the states that would. The first one counts."""
        region = self.region
        for group, totals in zip(region.groups, self.totals):
            if np.any((gain := _gain(change, group)) > 0):
                yield OVERFLOW, totals >= region.level - gain
        if np.any((gain := _gain(change, self.stop)) < 0):
            yield EMPTY, (self.watched == -gain) & (gain < 0)
        if region.low > 0 and np.any((gain := _gain(change, region.groups[0])) < 0):
            yield EMPTY, self.totals[0] < region.low - gain
        for variable, amount in change.items():
            if region.limits[variable] < UNBOUNDED and np.any(amount > 0):
                yield TRUNCATED, self.states[:, variable] > region.limits[variable] - amount
