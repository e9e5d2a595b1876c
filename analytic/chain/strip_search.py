"""Whether a chain is a half strip, and the search for its phases, rungs and low states."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
import sympy
from gmpy2 import mpq

from ..errors import NotApplicable
from ..models.graphs import communicating_classes, reachable, transposed
from .chain import UNBOUNDED, Chain, Transition
from .conditions import narrowed
from .expressions import Fault, state_symbol, tabulate, variables_in
from .forms import box_of
from .intervals import Interval
from .query import Query
from .strip import STOP, Move, PhaseClass, State, Strip, phase_classes, plain_state, with_value

# The matrices are dense. At these sizes a solution takes a second or two.
MOST_PLACES = 400
MOST_LOW_STATES = 1500


def find_strip(chain: Chain, query: Query) -> Strip:
    """The chain is numeric, and the query's own level is not read. In the long run, the start
    gives way to a recurrent state. Raises `NotApplicable` for a chain of another shape."""
    try:
        search = _Search(chain, query)
        search.run(plain_state(chain, query.initial))
        if query.long_run:
            search.run(search.recurrent_state())
        return search.strip()
    except Fault as fault:
        raise NotApplicable(f"a rate or a change {fault.what} in some state") from fault


class _Outcome(NamedTuple):
    """Of a row in a state. After a reset, the unbounded variable has forgotten its value."""

    after: State
    rise: int
    stops: bool
    is_reset: bool
    rate: mpq
    row: Transition
    state: State


class _Far(NamedTuple):
    """The states at this level of any rung, in this phase."""

    offset: int
    phase: State


_Node = State | _Far


class _Search:
    """Finds the low states and the phases that the start leads to."""

    def __init__(self, chain: Chain, query: Query) -> None:
        self.chain = chain
        self.stop = query.stop * (not query.long_run)
        self.defined = {
            v: one.definition for v, one in enumerate(chain.variables) if one.definition is not None
        }
        unbounded = set(np.flatnonzero(chain.tops >= UNBOUNDED).tolist()) - self.defined.keys()
        if len(unbounded) != 1:
            raise NotApplicable(
                f"it is unbounded in {len(unbounded)} directions, and not in one"
                if unbounded
                else "every variable is bounded"
            )
        (self.variable,) = unbounded
        self.weights = query.groups[0]
        if query.is_union or query.counts or self.defined.keys() & query.target:
            raise NotApplicable("the target is no single weighted sum")
        if self.variable not in query.target:
            raise NotApplicable("the unbounded variable is not in the target")
        self.resets: set[int] = set()
        self.stop_least, self.is_busy_far_out = self._stop_threshold()
        self.least = max([self.stop_least, *map(self._threshold, range(len(chain.rows)))])
        self._outcomes: dict[State, list[_Outcome]] = {}

    def _level_from(self, value: int) -> int:
        """From this level on, the unbounded variable has at least that value, in any phase."""
        return (
            self._level(
                with_value(plain_state(self.chain, self.chain.tops), self.variable, value - 1)
            )
            + 1
        )

    def _constant_from(self, expression: sympy.Basic) -> tuple[int, sympy.Basic] | None:
        """The value of the unbounded variable from which the expression does not read it, and what
        is then left of the expression."""

        def beyond(least: int) -> sympy.Basic:
            box = list(box_of(self.chain.variables))
            box[self.variable] = Interval(least, math.inf)
            return narrowed(expression, box)

        def is_constant(least: int) -> bool:
            return self.variable not in variables_in(beyond(least))

        if self.variable not in variables_in(expression):
            return 0, expression
        if not is_constant(MOST_LOW_STATES):
            return None
        least = bisect_left(range(MOST_LOW_STATES), True, key=is_constant)
        return least, beyond(least)

    def _threshold(self, number: int) -> int:
        """The same for a row as it was written, so that it holds at any parameters."""
        row = self.chain.rows[number].symbolic or self.chain.rows[number]
        own = row.range_of(self.variable)
        found = [own.least, own.most + 1 if own.most < UNBOUNDED // 2 else 0]
        if found[1]:
            return found[1]
        if row.workers and row.workers.variable == self.variable:
            found.append(row.workers.most)
        changes = {v: sympy.S(x) for v, x in row.change.items() if v not in self.defined}
        if self._constant_from(changes.get(self.variable, sympy.S.Zero)) is None:
            self.resets.add(number)
            changes[self.variable] += state_symbol(self.variable)
        for expression in [*changes.values(), *filter(None, [row.factor])]:
            constant = self._constant_from(expression)
            found.append(constant[0] if constant else UNBOUNDED)
        if max(found) > MOST_LOW_STATES:
            name = self.chain.variables[self.variable].shown
            raise NotApplicable(f"'{row.label}' still changes at {name} = {MOST_LOW_STATES:,}")
        return max(found)

    def _stop_threshold(self) -> tuple[int, bool]:
        """The value from which the stop depends on the phase alone, and whether it never holds."""
        terms = (int(x) * self.defined.get(v, state_symbol(v)) for v, x in enumerate(self.stop))
        constant = self._constant_from(sympy.Gt(sympy.Add(*terms), 0, evaluate=False))
        if constant is None:
            raise NotApplicable("the stop still changes far along the unbounded variable")
        least, is_busy = constant
        return least, is_busy is sympy.true

    def _whole(self, states: list[State]) -> np.ndarray:
        whole = np.array(states, np.int64)
        for v, definition in self.defined.items():
            whole[:, v] = tabulate(definition, whole).array(int, np.int64)
        return whole

    def _state_of(self, node: _Node) -> State:
        """One far state stands for all of its phase. No move from it comes near the low ones."""
        if isinstance(node, _Far):
            return with_value(node.phase, self.variable, self.least + 2 * MOST_PLACES)
        return node

    def _look_at(self, nodes: list[_Node]) -> None:
        states = list({self._state_of(node) for node in nodes} - self._outcomes.keys())
        if not states:
            return
        self._outcomes |= {state: [] for state in states}
        whole = self._whole(states)
        for number, row in enumerate(self.chain.rows):
            if not len(sources := np.flatnonzero(row.is_open(whole))):
                continue
            before = whole[sources]
            after = row.after(before)
            stops = (before @ self.stop > 0) & (after @ self.stop == 0)
            rises = (after - before) @ self.weights
            fields = (after, rises.tolist(), stops.tolist(), row.rates(before).array(mpq))
            for source, (following, rise, ends, rate) in zip(sources.tolist(), zip(*fields)):
                state, plain = states[source], plain_state(self.chain, following)
                if plain != state:
                    outcome = _Outcome(plain, rise, ends, number in self.resets, rate, row, state)
                    self._outcomes[state].append(outcome)

    def _level(self, state: State) -> int:
        return sum(int(weight) * x for weight, x in zip(self.weights, state))

    def _node(self, state: State) -> _Node:
        if (above := self._level(state) - self.bottom) < 0:
            return state
        return _Far(above % self.height, with_value(state, self.variable, 0))

    def _landing(self, level: int, phase: State) -> State | None:
        """The low state in which a far move arrives, unless there is none or the run stops."""
        value, rest = divmod(level - self._level(phase), int(self.weights[self.variable]))
        state = with_value(phase, self.variable, value)
        if rest or value < 0 or (self.is_busy_far_out and self._whole([state])[0] @ self.stop == 0):
            return None
        return state

    def _successors(self, node: _Node) -> list[_Node]:
        found: list[_Node] = []
        for outcome in self._outcomes[self._state_of(node)]:
            if isinstance(node, _Far) and not outcome.is_reset:
                if outcome.stops and outcome.rise > 0:
                    raise NotApplicable("one move can both raise a high level and stop the run")
                offset, phase = (
                    node.offset + outcome.rise,
                    with_value(outcome.after, self.variable, 0),
                )
                self.widest = max(self.widest, abs(outcome.rise))
                if self.stop_least and not self.is_busy_far_out:
                    # The phase alone can stop the run. No far move may land where that is not so.
                    fall = outcome.state[self.variable] - outcome.after[self.variable]
                    lowest = self._level_from(self.stop_least + fall)
                    self.least_bottom = max(self.least_bottom, lowest)
                if not outcome.stops:
                    found.append(_Far(offset % self.height, phase))
                    if offset < 0 and (state := self._landing(self.bottom + offset, phase)):
                        found.append(state)
                continue
            may_be_far = not (outcome.stops or isinstance(node, _Far))
            least_bottom = self._level(outcome.after) + 1 - may_be_far * self.height
            self.least_bottom = max(self.least_bottom, least_bottom)
            if not outcome.stops:
                found.append(self._node(outcome.after))
        return found

    def run(self, start: State) -> None:
        """Search again, with a higher bottom or higher rungs, until no move needs one."""
        self.bottom, self.height = max(self._level_from(self.least), self._level(start) + 1), 1
        while True:
            self.least_bottom, self.widest = self.bottom, self.height
            self._explore(start)
            periods = (one.period or 1 for one in self._phase_classes())
            period = math.lcm(*periods)
            height = -(-self.widest // period) * period
            if height * len(self.phases) > MOST_PLACES:
                raise _too_large()
            if height != self.height:
                self.height = height
            elif self.least_bottom > self.bottom:
                self.bottom = self.least_bottom
            else:
                return

    def _explore(self, start: State) -> None:
        self.edges: dict[_Node, list[_Node]] = {}
        fresh: list[_Node] = [start]
        far = 0
        while fresh:
            far += sum(isinstance(node, _Far) for node in fresh)
            if far > MOST_PLACES or len(self.edges) + len(fresh) - far > MOST_LOW_STATES:
                raise _too_large()
            self._look_at(fresh)
            self.edges |= {node: self._successors(node) for node in fresh}
            following = (x for node in fresh for x in self.edges[node] if x not in self.edges)
            fresh = list(dict.fromkeys(following))
        phases = sorted({node.phase for node in self.edges if isinstance(node, _Far)})
        self.phases = {phase: number for number, phase in enumerate(phases)}
        if not phases:
            raise NotApplicable("no high level can be reached")

    def _far_outcomes(self) -> list[tuple[int, _Outcome]]:
        states = (self._state_of(_Far(0, phase)) for phase in self.phases)
        return [(number, x) for number, state in enumerate(states) for x in self._outcomes[state]]

    def _far_moves(self) -> list[Move]:
        return [
            Move(phase, self.phases[with_value(x.after, self.variable, 0)], x.rise, *x[4:])
            for phase, x in self._far_outcomes()
            if not (x.stops or x.is_reset)
        ]

    def _phase_classes(self) -> list[PhaseClass]:
        return phase_classes(len(self.phases), [move[:3] for move in self._far_moves()])

    def _graph(self) -> list[list[int]]:
        numbers = {node: number for number, node in enumerate(self.edges)}
        return [[numbers[x] for x in following] for following in self.edges.values()]

    def recurrent_state(self) -> State:
        graph, nodes = self._graph(), list(self.edges)
        closed = [
            members
            for members in communicating_classes(graph)
            if all(x in members for node in members for x in graph[node])
        ]
        if len(closed) > 1:
            raise NotApplicable("the start leads to more than one closed class")
        lows = [x for x in map(nodes.__getitem__, closed[0]) if not isinstance(x, _Far)]
        if not lows:
            raise NotApplicable("the chain leaves the low levels for good")
        return min(lows, key=lambda state: (self._level(state), state))

    def strip(self) -> Strip:
        nodes = list(self.edges)
        far = [number for number, node in enumerate(nodes) if isinstance(node, _Far)]
        alive = sorted(reachable(far, transposed(self._graph())).difference(far))
        lows: list[State] = [nodes[number] for number in alive]  # pyright: ignore[reportAssignmentType]
        numbers: dict[_Node | None, int] = {state: number for number, state in enumerate(lows)}
        rung = [_Far(offset, phase) for offset in range(self.height) for phase in self.phases]
        numbers |= {node: place for place, node in enumerate(rung, len(lows))}

        def move(source: int, outcome: _Outcome) -> Move:
            destination = STOP if outcome.stops else numbers.get(self._node(outcome.after), STOP)
            return Move(source, destination, outcome.rise, *outcome[4:])

        below = (self._landing(self.bottom - self.height + x.offset, x.phase) for x in rung)
        return Strip(
            chain=self.chain,
            weights=self.weights,
            variable=self.variable,
            bottom=self.bottom,
            height=self.height,
            phases=list(self.phases),
            lows=lows,
            far=self._far_moves(),
            leaving=[move(phase, x) for phase, x in self._far_outcomes() if x.stops or x.is_reset],
            near=[move(k, x) for k, state in enumerate(lows) for x in self._outcomes[state]],
            landing=[numbers.get(state, STOP) for state in below],
            visited=list(self._outcomes),
        )


def _too_large() -> NotApplicable:
    return NotApplicable(
        f"its phases times its largest jump pass {MOST_PLACES}, or more than {MOST_LOW_STATES:,} "
        "states lie below the level at which its rates stop changing"
    )
