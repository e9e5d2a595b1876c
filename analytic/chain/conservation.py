"""The bounds that a chain's conservation laws put on its variables, or on a sum of them.

After n_r moves of each transition r, the state is the start plus the sum of n_r times its change.
So no reachable state passes the optimum of a linear program in n >= 0, with every variable in its
range. A variable that some transition changes by a varying amount is taken as free in its range.
"""

import math
from dataclasses import replace

import numpy as np

from .chain import UNBOUNDED, Chain
from .row_arrays import constant_change

_MOST_VARIABLES = 100  # each needs a program of its own
_SLACK = 1e-6  # relative, for the solver's rounding


def with_conserved_ranges(chain: Chain, initial: np.ndarray) -> Chain:
    """The same chain, with no variable's range larger than the laws allow from this start."""
    variables = list(chain.variables)
    if len(variables) <= _MOST_VARIABLES:
        for v in set(range(len(variables))) - supplied(chain):
            most = largest_sum(chain, initial, np.eye(len(variables))[v])
            variables[v] = variables[v]._replace(most=int(min(most, variables[v].most)))
    return replace(chain, variables=variables)


def supplied(chain: Chain) -> set[int]:
    """The variables that a transition raises at the expense of nothing, or of other such ones."""
    found: set[int] = set()
    while True:
        before = len(found)
        for change in map(constant_change, chain.rows):  # with 0 for a varying amount
            if all(amount >= 0 or variable in found for variable, amount in change.items()):
                found.update(variable for variable, amount in change.items() if amount >= 0)
        if len(found) == before:
            return found


def largest_sum(chain: Chain, initial: np.ndarray, weights: np.ndarray) -> float:
    """A bound on weights @ state, which may be infinite."""
    from scipy.optimize import linprog  # slow to import, and most chains have no such law

    size = len(chain.variables)
    changes = np.zeros((size, len(chain.rows)))
    is_free = np.zeros(size, bool)
    for column, row in zip(changes.T, chain.rows):
        for variable, amount in constant_change(row).items():
            column[variable] = amount
            is_free[variable] |= amount == 0
    ranges = [(0, top if top < UNBOUNDED else None) for top in chain.tops.tolist()]
    solved = linprog(
        c=np.append(-weights, np.zeros(len(chain.rows))),
        A_eq=np.hstack([np.eye(size), -changes])[~is_free],
        b_eq=initial[~is_free],
        bounds=ranges + [(0, None)] * len(chain.rows),
    )
    return math.floor(-solved.fun * (1 + _SLACK) + _SLACK) if solved.success else math.inf
