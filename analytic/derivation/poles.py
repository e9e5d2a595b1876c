"""P(V = N) / P(V = 0) by partial fractions, where V counts the jobs in the target.

E z**V has a pole for each distinct load: see `formulas.population`. A pole is identified here by
its load. A "weight" is a probability divided by P(V = 0).
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import sympy

from ..display.printers import is_moderate
from ..formulas import population
from ..formulas.finite_sum import FiniteSum
from ..formulas.requirement import NEARLY_TIED, Requirement
from .draft import Draft
from .station_set import StationSet, delay_weight, server_sum


def _binomial(top: sympy.Expr, count: int) -> sympy.Expr:
    """The binomial coefficient, as a polynomial in `top`."""
    return sympy.ff(top, count) / math.factorial(count)


class Branch(NamedTuple):
    """The leading term where `load` is the highest, which is the condition `ahead`."""

    load: sympy.Expr
    name: sympy.Expr  # by which the load is shown
    bottlenecks: list[int]
    weight: sympy.Expr
    ahead: list[Requirement]


@dataclass(frozen=True)
class LeadingTerm:
    """One branch if the loads have values, and otherwise one for each distinct load."""

    poles: "Poles"
    branches: list[Branch]
    distinct: list[Requirement]

    @property
    def needs(self) -> list[Requirement]:
        return [*self.branch, *self.distinct]

    @property
    def branch(self) -> list[Requirement]:
        """Which loads are tied and, unless the term is piecewise, which is the highest."""
        return [*self.poles.ties, *(self.branches[0].ahead if len(self.branches) == 1 else [])]

    def times(self, factor: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
        """The term, times a factor that may depend on the bottleneck's load."""
        values = [(factor(x.load) * x.weight).xreplace({x.load: x.name}) for x in self.branches]
        if len(values) == 1:
            return values[0]
        tests = [sympy.And(*(need.shown for need in branch.ahead)) for branch in self.branches]
        return sympy.Piecewise(*zip(values, tests))


def distributed(draft: Draft, idle: sympy.Expr, weight: sympy.Expr) -> sympy.Expr | None:
    """idle * weight multiplied out, where `idle` alone might underflow and `weight` overflow."""
    if is_moderate(draft.definitions.get(idle, idle)) or not weight.is_Add:
        return None
    return sympy.Add(*(idle * term for term in weight.args))


class Poles:
    """`of_station` is each station's pole, and `counts` is each pole's order.

    Loads that are equal at the parameters' values share a pole. The expansion holds for N >=
    `least`.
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
        """The condition under which the expansion holds at the level N - `shift`."""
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
        terms = population.terms(self.counts, self._heads, self.level, _binomial)
        return sympy.Add(*map(self._as_weight, terms))

    def tail_weight(self) -> sympy.Expr:
        """P(V >= N) / P(V = 0), by summation by parts.

        For a polynomial f with the forward difference D, the sum of f(n) x**n over n >= N is x**N
        times the sum over k of (D**k f)(N) x**k / (1 - x)**(k + 1).
        """
        terms = []
        for pole, count in self.counts.items():
            coefficients = population.coefficients(pole, self.counts, self._heads)
            for j, coefficient in enumerate(coefficients):
                degree = count - j - 1
                for k in range(degree + 1):
                    ways = _binomial(self.level + degree, degree - k)
                    factor = coefficient * pole**k / (1 - pole) ** (k + 1)
                    terms.append(population.pole_term(factor, pole, count, ways, self.level))
        return sympy.Add(*map(self._as_weight, terms))

    def leading_term(self, highest: sympy.Expr) -> LeadingTerm:
        """Of P(V = N) / P(V = 0). `highest` is the name of the bottleneck's load."""
        if not self.have_values:
            return LeadingTerm(self, [self._branch(x, x) for x in self.counts], self.distinct)
        pole = max(self.counts, key=self.draft.number)
        name = highest if self.draft.definitions.get(highest) == pole else pole
        distinct = [need for need in self.distinct if pole in (need.left, need.right)]
        return LeadingTerm(self, [self._branch(pole, name)], distinct)

    def next_ratio(self, pole: sympy.Expr) -> sympy.Expr:
        """At a multiple pole: N times the next term of P(V = N), over its leading one."""
        count = self.counts[pole]
        leading, following, *_ = population.coefficients(pole, self.counts, self._heads)
        return (count - 1) * (sympy.Rational(count, 2) + self.draft.tidy(following / leading))

    def _branch(self, pole: sympy.Expr, name: sympy.Expr) -> Branch:
        count = self.counts[pole]
        constant = population.coefficients(pole, self.counts, self._heads)[0]
        ways = self.level ** (count - 1) / math.factorial(count - 1)
        queues = self._as_weight(population.pole_term(constant, pole, count, ways, self.level))
        bottlenecks = [i for i, x in zip(self.target.places, self.of_station) if x == pole]
        meaning = f"station {self.station(pole)} is the bottleneck"
        others = [load for load in self.counts if load != pole]
        ahead = [self.draft.need_below(load, pole, meaning, strictly=True) for load in others]
        weight = queues * sympy.exp(self.target.delayed / pole)
        return Branch(pole, name, bottlenecks, weight, ahead)

    @cached_property
    def _heads(self) -> list[population.Head]:
        """The Taylor series of each head, without its normalising `server_sum`."""
        index = self.draft.symbol("k")
        delayed = self.target.delayed

        def taylor(load: sympy.Expr, servers: int, pole: sympy.Expr, order: int) -> sympy.Expr:
            offered = servers * load / pole
            return delay_weight(-offered, order) * server_sum(index, servers - order, offered)

        def of_poisson(pole: sympy.Expr, order: int) -> sympy.Expr:
            """Without its factor exp(delayed/pole - delayed)."""
            return delay_weight(-delayed / pole, order)

        pairs = zip(self.of_station, self.target.servers)
        heads = [partial(taylor, load, servers) for load, servers in pairs if servers > 1]
        return heads if delayed == 0 else [*heads, of_poisson]

    def _as_weight(self, term: sympy.Expr) -> sympy.Expr:
        """The term divided by P(V = 0), which cancels the heads' normalising sums."""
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
