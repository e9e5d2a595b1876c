"""The rates and parameters for which elasticities are wanted, and the slope of each transition."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from ..aliases import Exact
from ..models.branching import Greatest, Least, from_sympy
from .chain import Chain, Transition
from .expressions import tabulate
from .facts import ProductLaw
from .problem import ChainProblem


@dataclass(frozen=True)
class Directions:
    """A key is that of some transitions, or a parameter's name. `left_out` says why others are not.

    A slope is d log(rate) / d log(key).
    """

    problem: ChainProblem
    keys: list[str]
    left_out: dict[str, str]

    @classmethod
    def of(
        cls, problem: ChainProblem, symbolic: Chain, fixed: Iterable[sympy.Symbol] = ()
    ) -> "Directions":
        """`symbolic` is the chain as it was written, but for the `fixed` parameters."""
        why = "it sets a range, a threshold, a power, a change or the event"
        left_out = parameters_without_slope(symbolic) | dict.fromkeys(sorted(map(str, fixed)), why)
        names = (str(symbol) for symbol, value in symbolic.values.items() if value != 0)
        return cls(
            problem, [*rate_keys(symbolic), *(x for x in names if x not in left_out)], left_out
        )

    @cached_property
    def _parameters(self) -> dict[sympy.Symbol, int]:
        """The place of each among the keys."""
        values = self.problem.chain.values
        return {
            symbol: self.keys.index(str(symbol)) for symbol in values if str(symbol) in self.keys
        }

    def _slopes(self, expression: sympy.Expr | None) -> dict[int, sympy.Expr]:
        symbols = getattr(expression, "free_symbols", set()) & self._parameters.keys()
        slopes = {self._parameters[x]: x * sympy.diff(expression, x) / expression for x in symbols}
        return {key: slope.xreplace(self.problem.chain.values) for key, slope in slopes.items()}

    def of_rows(self, chain: Chain) -> np.ndarray:
        """By row and key, but for the rows' factors. The chain is derived from the problem's."""
        slopes = np.zeros((len(chain.rows), len(self.keys)))
        places = {key: place for place, key in enumerate(self.keys)}
        for own, row in zip(slopes, chain.rows):
            assert row.symbolic
            own[places[row.key or row.label]] = 1
            for key, slope in self._slopes(row.symbolic.rate).items():
                own[key] += float(slope)
        return slopes

    def of_factor(self, row: Transition, states: np.ndarray) -> dict[int, np.ndarray]:
        """By key, the slopes of its factor in states in which it is open."""
        assert row.symbolic
        slopes = self._slopes(row.symbolic.factor).items()
        return {key: tabulate(sympy.S(slope), states).floats() for key, slope in slopes}

    @property
    def varying(self) -> list[str]:
        """The keys whose slopes depend on the state."""
        factors = (row.symbolic.factor for row in self.problem.chain.rows if row.symbolic)
        return [self.keys[key] for key in sorted({k for x in factors for k in self._slopes(x)})]

    def of_per(self) -> np.ndarray:
        """By key, the slope of the query's `per`."""
        return np.zeros(len(self.keys))

    def of_product_form(self, numbers: Callable[[ProductLaw], Iterable[Exact]]) -> np.ndarray:
        """By number and key, the slopes of some numbers of the problem's product form."""
        raise NotImplementedError("only the builder that grants a product form knows its slopes")


def rate_keys(chain: Chain) -> list[str]:
    return list(dict.fromkeys(x.key or x.label for x in chain.rows if not chain.vanishes(x)))


def parameters_without_slope(chain: Chain) -> dict[str, str]:
    """Those at whose value the answer may have no derivative, each with the reason."""
    left_out = {}
    for row in chain.rows:
        steps = [x for x in row.change.values() if isinstance(x, sympy.Basic)]
        if row.factor is not None:
            steps += from_sympy(row.factor).atoms(
                sympy.Rel, Least, Greatest, sympy.Abs, sympy.floor
            )
        for symbol in sympy.Tuple(*steps).free_symbols & chain.values.keys():
            left_out[str(symbol)] = "it sets a threshold, or the size of a change"
        if chain.vanishes(row):
            for symbol in sympy.S(row.rate).free_symbols:
                if (symbol * sympy.diff(row.rate, symbol)).xreplace(chain.values) != 0:
                    left_out[str(symbol)] = "any change of it opens new moves"
    return left_out
