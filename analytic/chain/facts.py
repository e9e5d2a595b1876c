"""What is known of a chain beyond its transitions: facts, which are proved, and hints.

A solver may rest a value on a fact. A hint may change how fast it gets a value, and whether it
tries at all, but never the value. The classes here know nothing; a model's builder overrides them.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from gmpy2 import mpq

from .chain import Chain
from .query import Query

LEAST_DECAY = 0.05
"""A first guess at an importance function takes at least this decay rate, so that it climbs."""


class Marginal(Protocol):
    """The stationary law of one variable: that of a geometric number plus a *head*."""

    def log_weights(self, jobs: np.ndarray | int) -> np.ndarray:
        """log P(X = jobs) / P(X = 0)."""
        ...

    def fractions(self, most: int) -> list[mpq]:
        """P(X = 0), ..., P(X = most)."""
        ...

    def head_length(self) -> int: ...

    def log_head(self, length: int) -> np.ndarray: ...


class ProductLaw(Protocol):
    """A stationary law under which the variables are independent."""

    @property
    def stations(self) -> Sequence[Marginal]: ...

    @property
    def log_loads(self) -> np.ndarray:
        """The logarithm of the ratio of each geometric part."""
        ...

    @cached_property
    def log_idle(self) -> np.ndarray:
        """log P(X = 0), of each."""
        ...

    @cached_property
    def entries(self) -> dict[int, mpq]:
        """In proportion, how often a busy period begins by a unit in each variable."""
        ...


class Facts:
    """Theorems about a chain and its query. Each is unknown until it is granted."""

    @cached_property
    def product_form(self) -> ProductLaw | None:
        return None

    fills_ranges: bool = False
    """Every state within the variables' ranges leads to every other, in any truncation too."""

    loss_converges: bool = False
    """If what passes a truncation is lost, the answer tends to the true one as that deepens."""

    is_monotone: bool = False
    """Such a truncation, with the start clipped to it, makes the answer no larger."""

    @cached_property
    def runaways(self) -> dict[int, int]:
        """For some variables, a value from which the target is reached all but surely."""
        return {}

    @cached_property
    def highest_modes(self) -> np.ndarray | None:
        """For each variable, a value beyond which the chain is always drawn back."""
        return None

    def is_stable(self) -> bool:
        """Whether it has one stationary law. Raises `NotApplicable` if it is known to have none.

        For a user's chain this and `highest_modes` are tested, and not proved: see `recurrence`.
        """
        return False


class Hints:
    """Guesses about a chain and its query. Each array has an entry for each variable."""

    fills_region = False
    """Most states within the variables' ranges occur, so counting them needs no search."""

    knows_routes = True
    """Raising the target's sum at its decay rate is a fair first guess at the way to overflow."""

    def __init__(self, chain: Chain, query: Query) -> None:
        self.chain = chain
        self.query = query

    @cached_property
    def typical(self) -> np.ndarray:
        """A usual value."""
        return np.zeros(len(self.chain.variables))

    @cached_property
    def bulk(self) -> np.ndarray:
        """The value from which the stationary law falls off."""
        return np.ones(len(self.chain.variables), np.int64)

    @cached_property
    def decay_rates(self) -> np.ndarray:
        """By how much its logarithm then falls with each unit; 0 or less if it does not."""
        return np.ones(len(self.chain.variables))

    @cached_property
    def may_drift(self) -> np.ndarray:
        """Whether the variable may grow without bound."""
        return self.decay_rates <= 0

    @cached_property
    def may_escape(self) -> bool:
        """Whether a run may drift away for ever, and so never end."""
        return False

    @cached_property
    def flows(self) -> np.ndarray:
        """The units by which the variable rises in a unit of time."""
        return np.full(len(self.chain.variables), self.step_rate)

    @cached_property
    def step_rate(self) -> float:
        """The transitions in a unit of time."""
        return float(sum(row.rate for row in self.chain.rows))

    @cached_property
    def mixing_time(self) -> float:
        """The time in which the chain forgets a typical state."""
        return 1 / self.step_rate

    @cached_property
    def clearing_time(self) -> float:
        """The time from the start to a typical state."""
        return 0.0

    @cached_property
    def least_time(self) -> float:
        """Before this time, the rate of first overflows has not become constant."""
        return 0.0

    @cached_property
    def log_overflow_rate(self) -> float:
        """About the logarithm of that rate, or more."""
        return math.inf

    @cached_property
    def log_run_length(self) -> float:
        """The logarithm of the steps in which a run from a typical state stops or overflows."""
        return 0.0

    @cached_property
    def seldom_stops(self) -> bool:
        """Whether most overflows before the stop come after a long time near a typical state."""
        return False

    @cached_property
    def parts(self) -> list[list[int]]:
        """Sets of variables that are nearly independent of each other, each led by its main one."""
        return [[variable] for variable in range(len(self.chain.variables))]

    @cached_property
    def importance(self) -> np.ndarray:
        """For each group of the target, weights of 0 or more that tell how near it is."""
        return self.query.groups.astype(float)

    def lingering_state(self, steps: int) -> np.ndarray | None:
        """A reachable one from which a run was seen to last for more than so many steps."""
        return None

    def lingering_mode(self, time: float) -> np.ndarray | None:
        """An unusual state near which a run was seen to stay for longer than this."""
        return None

    def log_weights(self, states: np.ndarray) -> np.ndarray:
        """The logarithm of the stationary law of these states, up to a constant."""
        return np.zeros(len(states))

    def log_chances(
        self, states: np.ndarray, overflow: bool, limits: Mapping[int, int]
    ) -> np.ndarray | None:
        """That of the chance, from each state, to pass one of these limits, or else to overflow."""
        return None
