"""The stationary law of the jobs in the target, and what follows from it. Blanchet (2011).

Past the servers, the law is a sum of geometric terms; see `population`. Below them it is the
convolution of the stations' own laws. So it is at every level if some have infinitely many servers.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import sympy

from ..formulas import population
from ..formulas.finite_sum import FiniteSum
from ..formulas.requirement import NEARLY_TIED, Requirement
from .draft import Draft

STABLE = "unbounded buffers, and every load below 1"
_SOURCE = "Blanchet (2011), Section 4"
_MEANING = "the stationary chance that the target holds N jobs"
_MOST_WRITTEN_OUT = 4  # servers; the sum over more stays a sum
# A convolution of three or more stations takes N**2 steps, and NumPy an axis for each station.
_HIGHEST_FOR_TWO = 100_000
_HIGHEST_FOR_MORE = 2000
_MOST_CONVOLVED = 20


def server_sum(index: sympy.Symbol, servers: int, offered: sympy.Expr) -> sympy.Expr:
    """The sum of (servers - k) offered**k / k! over k below `servers`.

    At a station's own offered load, `servers - offered` over this is the chance that it is empty.
    """
    term = (servers - index) * offered**index / sympy.factorial(index)
    if servers > _MOST_WRITTEN_OUT:
        return FiniteSum(term, (index, 0, servers - 1))
    return sympy.Add(*(term.xreplace({index: sympy.Integer(k)}) for k in range(servers)))


class StationSet(NamedTuple):
    """The names, loads and servers are those of the stations at which jobs can wait.

    The others together hold a Poisson number of jobs, with the mean `delayed`.
    """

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


@dataclass(frozen=True)
class _Law:
    """P(V = N), which holds from the level `least` on, and up to `highest` if there is one."""

    expression: sympy.Expr
    least: int = 0
    highest: int | None = None
    hypotheses: str = STABLE
    conditions: tuple[sympy.Basic, ...] = ()
    needs: list[Requirement] = field(default_factory=list)


class Population:
    """The formulas for a target that is a plain sum of jobs. `stable` is what all of them need."""

    def __init__(
        self, draft: Draft, target: StationSet, stable: Sequence[Requirement], level: sympy.Symbol
    ) -> None:
        self.draft = draft
        self.level = level
        self.stable = stable
        self.target = target
        self.names, self.loads, self.servers, self.delayed = target
        # The closed form holds from this level on.
        self.least = max(0, sum(self.servers) - 2 * len(self.servers) + 1)

    def derive(self, entering: sympy.Expr) -> None:
        """`entering` is the rate at which jobs enter the target."""
        law = self._convolution()
        if law is None and self.delayed == 0:
            law = self.draft.attempt(self._closed_form)
        if law is None:
            self._add_series()
            if self.delayed != 0:
                self._add_leading_term()
            return
        self._add("level_probability", "P(V = N)", law.expression, _MEANING, _SOURCE, law, 0)
        self._add_leading_term()
        time = 1 / (entering * law.expression.xreplace({self.level: self.level - 1}))
        meaning = "the mean time between moves that take the target up to N jobs"
        source = "Juneja and Nicola (2005), Section 3.2"
        self._add("mean_time_between_crossings", r"\zeta", time, meaning, source, law, 1)

    def _add(
        self,
        name: str,
        symbol: str,
        expression: sympy.Expr,
        meaning: str,
        source: str,
        law: _Law,
        shift: int,
    ) -> None:
        """Add a formula that uses the law at the level N - `shift`."""
        least = law.least + shift
        hypotheses = law.hypotheses + (f"; N >= {least}" if law.least else "")
        why = "below it, servers stand idle" if law.least else "the lowest level"
        needs = [*self.stable, Requirement(least, "<=", self.level, why), *law.needs]
        general = None
        if law.highest:
            needs.append(Requirement(self.level, "<=", law.highest, "a convolution is slow above"))
            needs.append(Requirement(self.level, "=", sympy.floor(self.level), "a whole level"))
            general = expression.xreplace({self.level: sympy.Min(self.level, law.highest)})
        about = (meaning, source, hypotheses, law.conditions)
        self.draft.add(name, symbol, expression, *about, needs=needs, general=general)

    def _convolution(self) -> _Law | None:
        """The law at any level, where the closed form does not reach or is no simpler."""
        weights: list[Callable[[sympy.Expr], sympy.Expr]] = [
            partial(self._weight, i) for i in range(len(self.loads))
        ]
        if self.delayed != 0:
            weights.append(lambda jobs: self.delayed**jobs / sympy.factorial(jobs))
        count = len(weights)
        level = self.draft.value(self.level)
        level = math.inf if level is None else level
        is_low = self.delayed != 0 or (self.least > 0 and level <= self.least)
        if count == 1 and (is_low or self.servers[0] > _MOST_WRITTEN_OUT):
            return _Law(self._idle() * weights[0](self.level))
        highest = _HIGHEST_FOR_TWO if count == 2 else _HIGHEST_FOR_MORE
        if not is_low or count > _MOST_CONVOLVED or highest < level < math.inf:
            return None
        # The first i + 1 stations together hold totals[i] jobs.
        totals = [*self.draft.symbols("j", range(count - 1)), self.level]
        weight = weights[0](totals[0])
        for i in range(1, count):
            term = weight * weights[i](totals[i] - totals[i - 1])
            weight = FiniteSum(term, (totals[i - 1], 0, totals[i]))
        return _Law(self._idle() * weight, highest=highest)

    def _idle(self) -> sympy.Expr:
        return self.target.idle_probability(self.draft)

    def _weight(self, station: int, jobs: sympy.Expr) -> sympy.Expr:
        """The chance that a station holds this many jobs, over the chance that it holds none."""
        servers = self.servers[station]
        if servers == 1:
            return self.loads[station] ** jobs
        busy = sympy.Min(jobs, servers)
        return self.loads[station] ** jobs * servers**busy / sympy.factorial(busy)

    @cached_property
    def _poles(self) -> list[sympy.Expr]:
        """Each station's pole. Loads that are equal at the parameters' values share one."""
        values = [self.draft.value(load) for load in self.loads]
        keys = self.loads if None in values else values
        poles: dict[sympy.Expr, sympy.Expr] = {}
        return [poles.setdefault(key, load) for key, load in zip(keys, self.loads)]

    @cached_property
    def _ties(self) -> list[Requirement]:
        return [
            Requirement(load, "=", pole, f"station {name} has the load of another")
            for name, load, pole in zip(self.names, self.loads, self._poles)
            if load != pole
        ]

    @cached_property
    def _tie_conditions(self) -> tuple[sympy.Basic, ...]:
        return self.draft.conditions(sympy.Eq(t.left, t.right, evaluate=False) for t in self._ties)

    @cached_property
    def _distinct(self) -> list[Requirement]:
        station = {pole: self.names[self._poles.index(pole)] for pole in self._poles}
        meaning = "stations {} and {} have different loads"
        return [
            Requirement(a, "!=", b, meaning.format(station[a], station[b]), margin=NEARLY_TIED)
            for a, b in combinations(station, 2)
            if a.free_symbols or b.free_symbols
        ]

    @cached_property
    def _heads(self) -> list[population.Head]:
        """Of the stations with several servers, each without its divisor `_head_total`."""
        index = self.draft.symbol("k")

        def taylor(load: sympy.Expr, servers: int, pole: sympy.Expr, order: int) -> sympy.Expr:
            offered = self.draft.tidy(servers * load / pole)
            rest = server_sum(index, servers - order, offered)
            return (-offered) ** order / math.factorial(order) * rest

        def of_poisson(pole: sympy.Expr, order: int) -> sympy.Expr:
            """Without its factor exp(delayed/pole - delayed)."""
            return (-self.delayed / pole) ** order / math.factorial(order)

        pairs = zip(self._poles, self.servers)
        heads = [partial(taylor, load, servers) for load, servers in pairs if servers > 1]
        return heads if self.delayed == 0 else [*heads, of_poisson]

    @cached_property
    def _head_total(self) -> sympy.Expr:
        index = self.draft.symbol("k")
        return sympy.Mul(*(server_sum(index, c, c * x) for x, c in zip(self._poles, self.servers)))

    def _tidy(self, term: sympy.Expr) -> sympy.Expr:
        """One pole's term, as a sum of plain products."""
        constant, varying = sympy.S(term).as_independent(self.level, as_Add=False)
        parts = [constant]
        if sums := constant.atoms(FiniteSum):
            stand_ins = {total: sympy.Dummy() for total in sorted(sums, key=str)}
            polynomial = sympy.Poly(constant.xreplace(stand_ins), *stand_ins.values())
            parts = [
                coefficient * sympy.Mul(*map(sympy.Pow, stand_ins, powers))
                for powers, coefficient in polynomial.terms()
            ]
        tidy = self.draft.tidy
        return sympy.Add(*(sympy.Mul(tidy(part / self._head_total), varying) for part in parts))

    def _closed_form(self) -> _Law:
        def ways(top: sympy.Expr, count: int) -> sympy.Expr:
            return sympy.ff(top, count) / math.factorial(count)

        counts = Counter(self._poles)
        terms = population.terms(counts, self._heads, self.level, ways)
        return _Law(
            sympy.Add(*map(self._tidy, terms)),
            least=self.least,
            hypotheses=STABLE + ("; the loads that appear differ" if len(counts) > 1 else ""),
            conditions=self._tie_conditions,
            needs=[*self._ties, *self._distinct],
        )

    def _add_series(self) -> None:
        z = self.draft.symbol("z")
        index = self.draft.symbol("k")
        factors = [
            (1 - load)
            / (1 - load * z)
            * server_sum(index, servers, servers * load * z)
            / server_sum(index, servers, servers * load)
            for load, servers in zip(self.loads, self.servers)
        ]
        level = self.level
        series = sympy.Sum(sympy.Function("P")(level) * z**level, (level, 0, sympy.oo))
        factors.append(sympy.exp(self.delayed * (z - 1)))
        equation = sympy.Eq(series, sympy.Mul(*factors), evaluate=False)
        meaning = f"{_MEANING}, by its series"
        self.draft.add("level_probability", "", equation, meaning, _SOURCE, STABLE)

    def _add_leading_term(self) -> None:
        draft = self.draft
        counts = Counter(self._poles)
        if not counts:
            return

        def term(pole: sympy.Expr) -> sympy.Expr:
            count = counts[pole]
            constant = population.coefficients(pole, counts, self._heads)[0]
            ways = self.level ** (count - 1) / math.factorial(count - 1)
            queues = self._tidy(population.pole_term.at(constant, pole, count, ways, self.level))
            return queues * sympy.exp(draft.tidy(self.delayed / pole - self.delayed))

        def ahead(pole: sympy.Expr) -> list[Requirement]:
            meaning = f"station {self.names[self._poles.index(pole)]} is the bottleneck"
            return [draft.need_below(x, pole, meaning, True) for x in counts if x != pole]

        def cases() -> sympy.Expr:
            pairs = [(term(x), sympy.And(*(need.shown for need in ahead(x)))) for x in counts]
            return sympy.Piecewise(*pairs)

        if all(draft.value(pole) is not None for pole in counts):
            highest = max(counts, key=draft.number)
            leading = draft.attempt(lambda: term(highest))
            branch = ahead(highest)
            distinct = [need for need in self._distinct if highest in (need.left, need.right)]
        else:
            leading = draft.attempt(cases)
            branch = []
            distinct = self._distinct
        if leading is None:
            return
        conditions = draft.conditions([*self._tie_conditions, *(need.shown for need in branch)])
        needs = [*self._ties, *branch, *distinct]
        law = _Law(leading, self.least, conditions=conditions, needs=needs)
        meaning = "the leading term of P(V = N)"
        source = "Blanchet (2011), Proposition 1"
        self._add("leading_term", r"P_{\sim}(V = N)", leading, meaning, source, law, 0)
