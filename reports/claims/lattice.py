"""Small chains written out in full, for the quantities that only the claims ask about."""

import math
from collections.abc import Sequence

import flint
import numpy as np
import sympy
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import SuperLU

from ...analytic.errors import TooLarge
from ...analytic.exact.chain import OVERFLOW, Chain
from ...analytic.exact.linear import m_matrix_factors
from ...analytic.exact.region import Region
from ...analytic.formulas.rule import rational
from ...analytic.process.problem import Problem
from ...analytic.process.rates import Move

MOST_STATES = 60_000
LOG_RANGE = 550  # of the probabilities in a chain, so that doubles hold them all
_LOWEST_USEFUL = 12


def build(
    problem: Problem, moves: Sequence[Move] | None = None, cut: int = 0, most: int = MOST_STATES
) -> Chain:
    """The chain below the level. Stations outside the target lose jobs beyond `cut`."""
    caps = np.where(
        problem.question.groups.any(axis=0), problem.buffers, np.minimum(problem.buffers, cut)
    )
    region = Region(problem.question.groups, problem.question.level, caps)
    if region.log_count() > math.log(most):
        raise TooLarge(f"it needs a chain of more than {most:,} states")
    return Chain.build(
        problem.table_of(moves or problem.rates.moves(), caps), problem.question.stop, region
    )


def highest_level(stations: int, states: int) -> int:
    """The highest level below which the whole network has at most this many states."""
    level = 1
    while math.comb(level + stations, stations) <= states:
        level += 1
    return level


def useful_level(stations: int, states: int, most: int) -> int:
    """That level, but no more than `most`. It refuses one too low to show a trend."""
    level = min(highest_level(stations, states), most)
    if level < _LOWEST_USEFUL:
        raise TooLarge("the network has too many stations to solve at a useful level")
    return level


def rates(chain: Chain) -> np.ndarray:
    """The rate of each move in each state."""
    columns = [float(rate) * chain.workers(m) for m, rate in enumerate(chain.rates)]
    return np.column_stack(columns) * (chain.successors != np.arange(chain.size)[:, None])


def jumps(chain: Chain) -> np.ndarray:
    """The probability of each move in each state."""
    speeds = rates(chain)
    return speeds / speeds.sum(axis=1, keepdims=True)


def matrix(chain: Chain, weights: np.ndarray) -> tuple[csr_array, np.ndarray]:
    """From weights per state and move, the matrix among the states, and the weight of overflow."""
    rows = np.repeat(np.arange(chain.size), weights.shape[1])
    full = csr_array(
        (weights.ravel(), (rows, chain.successors.ravel())), (chain.size, chain.size + 3)
    )
    return full[:, : chain.size], full[:, [chain.size + OVERFLOW]].toarray().ravel()


def green(inner: csr_array) -> SuperLU:
    """The factors of I - inner, whose inverse counts the visits to each state."""
    return m_matrix_factors(csc_array(eye_array(inner.shape[0]) - inner))


def overflow(chain: Chain, weights: np.ndarray | None = None) -> np.ndarray:
    """From each state, the sum over paths to overflow of the product of their weights."""
    inner, right = matrix(chain, jumps(chain) if weights is None else weights)
    return green(inner).solve(right)


def exactly(chain: Chain, ends: dict[int, sympy.Rational]) -> list[sympy.Rational]:
    """From each state, in rationals, the expected value of `ends` where the chain first meets it.

    Its keys are states, or ways out; any other way out is worth 0.
    """
    system = flint.fmpq_mat(chain.size, chain.size)
    right = flint.fmpq_mat(chain.size, 1)
    for clock, rate in enumerate(chain.rates):
        successors = chain.successors[:, clock].tolist()
        for s, (to, busy) in enumerate(zip(successors, chain.workers(clock).tolist())):
            speed = flint.fmpq(int(rate.numerator) * busy, int(rate.denominator))
            system[s, s] += speed
            if to in ends and to != s:
                right[s, 0] += speed * flint.fmpq(int(ends[to].p), int(ends[to].q))
            elif to < chain.size:
                system[s, to] -= speed
    return [rational(value) for value in system.solve(right).entries()]
