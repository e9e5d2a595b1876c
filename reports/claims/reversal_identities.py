"""The terms of the identities of time reversal, for a whole small network, in fractions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy

from ...analytic.errors import TooLarge
from ...analytic.exact.chain import EMPTY, OVERFLOW
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.rule import rational
from . import lattice
from .evidence import Identity
from .levels import at_level

_MOST_STATES = 120
_HIGHEST_LEVEL = 8
_ONE = sympy.S.One


class Terms(NamedTuple):
    """For one start x. All but the first are rates in the stationary network."""

    start: np.ndarray
    overflow: sympy.Rational  # u(x)
    visiting: sympy.Rational  # crossings whose reversed walk visits x
    emptying: sympy.Rational  # those whose walk then also empties
    reaching: sympy.Rational  # busy periods that reach x
    escaping: sympy.Rational  # departures from x that never return


def identity(law: ProductForm, ratio: Callable[[Terms], sympy.Rational]) -> Identity:
    """Evidence that u(x) equals this ratio of terms, from three starts."""
    level = min(lattice.highest_level(law.problem.size, _MOST_STATES), _HIGHEST_LEVEL)
    if level < 3:
        raise TooLarge("the network has too many stations for exact arithmetic")
    unit = np.eye(law.problem.size, dtype=int)
    starts = [unit[0], unit[0] + unit[-1], (level - 1) * unit[-1]]
    found = [_terms(law, level, start) for start in starts]
    cases = [(f"x = {terms.start.tolist()}", terms.overflow, ratio(terms)) for terms in found]
    return Identity(f"u(x) and the ratio, for the whole network at level {level}", cases)


def _chance(law: ProductForm, state: np.ndarray) -> sympy.Rational:
    chances = (station.fractions(jobs)[-1] for station, jobs in zip(law.stations, state.tolist()))
    return sympy.Mul(*map(rational, chances))


def _terms(law: ProductForm, level: int, start: np.ndarray) -> Terms:
    problem = at_level(law.problem, level)
    arrivals = rational(sum(problem.rates.arrival))
    empty = np.zeros_like(start)

    backward = lattice.build(problem, law.reversed.moves())
    (there,) = backward.find(start).tolist()
    visits = lattice.exactly(backward, {there: _ONE})
    visits[there] = _ONE
    empties = lattice.exactly(backward, {backward.size + EMPTY: _ONE})
    top = np.flatnonzero(backward.states.sum(axis=1) == level - 1)
    visiting = sympy.Add(*(arrivals * _chance(law, backward.states[s]) * visits[s] for s in top))

    forward = lattice.build(problem)
    (here,) = forward.find(start).tolist()
    (origin,) = forward.find(empty).tolist()
    returns = lattice.exactly(forward, {here: _ONE})
    busy = [*np.minimum(start, 1).tolist(), 1]
    leaving = sum(rational(move.rate) * busy[move.source] for move in problem.rates.moves())
    return Terms(
        start=start,
        overflow=lattice.exactly(forward, {forward.size + OVERFLOW: _ONE})[here],
        visiting=visiting,
        emptying=visiting * empties[there],
        reaching=_chance(law, empty) * arrivals * returns[origin],
        escaping=_chance(law, start) * (1 - returns[here]) * leaving,
    )
