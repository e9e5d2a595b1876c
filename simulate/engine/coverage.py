"""What a method says of itself, so that it can be held against paths that it did not draw."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

Refitted = TypeVar("Refitted")


class Excursion(NamedTuple):
    """A path from a typical state to overflow. The arrays have a row for each of its states.

    `log_frequencies` is about the share of a plain simulation's steps that are made in states like
    each, over the share of all overflows that pass such a state. The first `passage` states
    come before the first overflow. `lead_in` gives some of those that came before the path.
    """

    states: np.ndarray
    times_left: np.ndarray
    log_frequencies: np.ndarray
    passage: int
    lead_in: Callable[[], np.ndarray]


LogShares = Callable[[list[Excursion]], np.ndarray]


class Coverage(NamedTuple, Generic[Refitted]):
    """`log_shares` is about the share of the method's walks that take each path's route.

    `refitted` gives the method once more, with an importance function that knows these paths.
    `log_guess` and `discount` only direct the search for paths: the answer as the importance
    function has it, and the rate by which the walks hurry to overflow within a time. A replication
    has at least so many `walks`, however long they are.
    """

    log_shares: LogShares
    refitted: Callable[[list[Excursion]], Refitted] | None = None
    log_guess: float = -math.inf
    discount: float = 0.0
    walks: int = 0


def path_by_path(log_share: Callable[[Excursion], float]) -> LogShares:
    return lambda paths: np.array([log_share(path) for path in paths])


def log_share_at_rarest(path: Excursion, log_boosts: np.ndarray | float = 0.0) -> float:
    """For a method that makes each state of the path so many times as frequent as it really is."""
    return float((path.log_frequencies + log_boosts).min())


def log_share_by_splitting(path: Excursion, log_boosts: np.ndarray) -> float:
    """Splitting multiplies the walks in a state, but makes no step from there any likelier."""
    before = np.append(log_boosts[0], log_boosts[:-1])
    return log_share_at_rarest(path, np.minimum(log_boosts, before))
