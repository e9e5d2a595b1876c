"""The poles of the generating function of a target's jobs: one for each distinct load.

Each gives a geometric term of P(V = N); see `population`. Here the terms are weights, which means
that they are divided by P(V = 0).
"""

import math
from collections import Counter
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import sympy

from ..formulas import population
from ..formulas.finite_sum import FiniteSum
from ..formulas.requirement import NEARLY_TIED, Requirement
from .draft import Draft

MOST_WRITTEN_OUT = 4  # servers; the sum over more stays a sum


def server_sum(index: sympy.Symbol, servers: int, offered: sympy.Expr) -> sympy.Expr:
    """The sum of (servers - k) offered**k / k! over k below `servers`.

    At a station's own offered load, `servers - offered` over this is the chance that it is empty.
    """
    term = (servers - index) * offered**index / sympy.factorial(index)
    if servers > MOST_WRITTEN_OUT:
        return FiniteSum(term, (index, 0, servers - 1))
    return sympy.Add(*(term.xreplace({index: sympy.Integer(k)}) for k in range(servers)))


class StationSet(NamedTuple):
    """The places, names, loads and servers are those of the stations at which jobs can wait.

    The others together hold a Poisson number of jobs, with the mean `delayed`.
    """

    places: list[int]
    names: list[str]
    loads: list[sympy.Expr]
    servers: list[int]
    delayed: sympy.Expr

    def idle_probability(self, draft: Draft) -> sympy.Expr:
        """The chance that all of them are empty."""
        index = draft.symbol("k")
        pairs = zip(self.loads, self.servers)
        chances = [c * (1 - load) / server_sum(index, c, c * load) for load, c in pairs]
        return sympy.Mul(*draft.tidied(chances), sympy.exp(-self.delayed))


class Poles:
    """`of_station` has each station's pole. Loads that are equal for this model share one.

    `counts` has the number of stations at each pole. The terms hold from the level `least` on.
    """

    def __init__(self, draft: Draft, target: StationSet, level: sympy.Symbol) -> None:
        self.draft = draft
        self.target = target
        self.level = level
        self.least = max(0, sum(target.servers) - 2 * len(target.servers) + 1)
        keys = [draft.value(load) for load in target.loads]
        self.have_values = None not in keys
        if not self.have_values:
            keys = [draft.in_parameters(load) for load in target.loads]
        poles: dict[sympy.Expr | None, sympy.Expr] = {}
        self.of_station = [poles.setdefault(key, load) for key, load in zip(keys, target.loads)]
        self.counts = Counter(self.of_station)

    def station(self, pole: sympy.Expr) -> str:
        """The name of the first station with this load."""
        return self.target.names[self.of_station.index(pole)]

    def past_the_servers(self, shift: int = 0) -> Requirement:
        """What a term needs that is taken at the level N - `shift`."""
        why = "below it, servers stand idle" if self.least else "the lowest level"
        return Requirement(self.least + shift, "<=", self.level, why)

    @cached_property
    def ties(self) -> list[Requirement]:
        return [
            Requirement(load, "=", pole, f"station {name} has the load of another")
            for name, load, pole in zip(self.target.names, self.target.loads, self.of_station)
            if load != pole
        ]

    @cached_property
    def tie_conditions(self) -> tuple[sympy.Basic, ...]:
        return self.draft.conditions(sympy.Eq(t.left, t.right, evaluate=False) for t in self.ties)

    @cached_property
    def distinct(self) -> list[Requirement]:
        meaning = "stations {} and {} have different loads"
        names = {pole: self.station(pole) for pole in self.counts}
        return [
            Requirement(a, "!=", b, meaning.format(names[a], names[b]), margin=NEARLY_TIED)
            for a, b in combinations(self.counts, 2)
            if a.free_symbols or b.free_symbols
        ]

    def weight(self) -> sympy.Expr:
        """P(V = N) / P(V = 0), where no station has infinitely many servers."""

        def ways(top: sympy.Expr, count: int) -> sympy.Expr:
            return sympy.ff(top, count) / math.factorial(count)

        terms = population.terms(self.counts, self._heads, self.level, ways)
        return sympy.Add(*map(self._as_weight, terms))

    def tail_weight(self) -> sympy.Expr:
        """P(V >= N) / P(V = 0). A term is a polynomial f times a power, whose tail is by parts:

        the sum of f(n) x**n from N on is x**N times that of (the k-th difference of f)(N) times
        x**k / (1 - x)**(k + 1).
        """
        terms = []
        for pole, count in self.counts.items():
            coefficients = population.coefficients(pole, self.counts, self._heads)
            for j, coefficient in enumerate(coefficients):
                degree = count - j - 1
                for k in range(degree + 1):
                    ways = sympy.ff(self.level + degree, degree - k) / math.factorial(degree - k)
                    factor = coefficient * pole**k / (1 - pole) ** (k + 1)
                    terms.append(population.pole_term.at(factor, pole, count, ways, self.level))
        return sympy.Add(*map(self._as_weight, terms))

    def leading_weight(self, pole: sympy.Expr) -> sympy.Expr:
        """The leading term of P(V = N) / P(V = 0), if this is the highest load."""
        count = self.counts[pole]
        constant = population.coefficients(pole, self.counts, self._heads)[0]
        ways = self.level ** (count - 1) / math.factorial(count - 1)
        queues = self._as_weight(population.pole_term.at(constant, pole, count, ways, self.level))
        return queues * sympy.exp(self.target.delayed / pole)

    @cached_property
    def _heads(self) -> list[population.Head]:
        """Of the stations with several servers, each without its divisor, a `server_sum`."""
        index = self.draft.symbol("k")
        delayed = self.target.delayed

        def taylor(load: sympy.Expr, servers: int, pole: sympy.Expr, order: int) -> sympy.Expr:
            offered = servers * load / pole
            rest = server_sum(index, servers - order, offered)
            return (-offered) ** order / math.factorial(order) * rest

        def of_poisson(pole: sympy.Expr, order: int) -> sympy.Expr:
            """Without its factor exp(delayed/pole - delayed)."""
            return (-delayed / pole) ** order / math.factorial(order)

        pairs = zip(self.of_station, self.target.servers)
        heads = [partial(taylor, load, servers) for load, servers in pairs if servers > 1]
        return heads if delayed == 0 else [*heads, of_poisson]

    def _as_weight(self, term: sympy.Expr) -> sympy.Expr:
        """As a sum of plain products. The heads' divisors cancel against those of P(V = 0)."""
        pairs = zip(self.of_station, self.target.servers)
        spare = sympy.Mul(*(factor for load, servers in pairs for factor in (servers, 1 - load)))
        constant, varying = sympy.S(term).as_independent(self.level, as_Add=False)
        parts = [constant]
        if sums := constant.atoms(FiniteSum):
            stand_ins = {total: sympy.Dummy() for total in sorted(sums, key=str)}
            polynomial = sympy.Poly(constant.xreplace(stand_ins), *stand_ins.values())
            parts = [
                coefficient * sympy.Mul(*map(sympy.Pow, stand_ins, powers))
                for powers, coefficient in polynomial.terms()
            ]
        return sympy.Add(*(sympy.Mul(self.draft.tidy(part / spare), varying) for part in parts))
