"""The stationary law of the jobs in the target, and what follows from it. Blanchet (2011).

Past the servers, the law is a sum of geometric terms; see `population`. Below them it is the
convolution of the stations' own laws. So it is at every level if some have infinitely many servers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import sympy

from ..formulas.finite_sum import FiniteSum
from ..formulas.requirement import Requirement, whole_level
from ..formulas.statements import Phrase
from .draft import Draft
from .leading_term import LeadingTerm, distributed, leading_term
from .poles import MOST_WRITTEN_OUT, Poles, StationSet, server_sum

STABLE = "unbounded buffers, and every load below 1"
_SOURCE = "Blanchet (2011), Section 4"
_MEANING = "the stationary chance that the target holds N jobs"
# A convolution of three or more stations takes N**2 steps, and NumPy an axis for each station.
_HIGHEST_FOR_TWO = 100_000
_HIGHEST_FOR_MORE = 2000
_MOST_CONVOLVED = 20


@dataclass(frozen=True)
class _Law:
    """P(V = N) / P(V = 0), from the level `least` on, and up to `highest` if there is one."""

    weight: sympy.Expr
    least: int = 0
    highest: int | None = None
    hypotheses: str = STABLE
    conditions: tuple[sympy.Basic, ...] = ()
    needs: list[Requirement] = field(default_factory=list)


class Population:
    """The formulas for a target that is a plain sum of jobs.

    `idle` is the chance that it holds none, and `stable` is what all the formulas need.
    """

    def __init__(
        self,
        draft: Draft,
        target: StationSet,
        idle: sympy.Expr,
        stable: Sequence[Requirement],
        level: sympy.Symbol,
    ) -> None:
        self.draft = draft
        self.level = level
        self.idle = idle
        self.stable = stable
        self.poles = Poles(draft, target, level)
        self.loads = target.loads
        self.servers = target.servers
        self.delayed = target.delayed
        self.least = self.poles.least

    def derive(self, entering: sympy.Expr, highest: sympy.Expr | None) -> LeadingTerm | None:
        """`entering` is the rate at which jobs enter the target, and `highest` its highest load."""
        law = self._convolution()
        if law is None and self.delayed == 0:
            law = self.draft.attempt(self._closed_form)
        if law is None:
            self._add_series()
        else:
            self._add_law(law)
        leading = None
        if highest is not None:
            leading = self.draft.attempt(lambda: leading_term(self.poles, highest))
        if leading:
            self._add_leading_term(leading)
        if law:
            self._add_mean_time(law, entering)
        return leading

    def _add_law(self, law: _Law) -> None:
        chance = self.idle * law.weight
        general = distributed(self.draft, self.idle, law.weight)
        self._add("level_probability", "P(V = N)", chance, general, _MEANING, _SOURCE, law, 0)

    def _add_mean_time(self, law: _Law, entering: sympy.Expr) -> None:
        weight = law.weight.xreplace({self.level: self.level - 1})
        below = self.draft.name(Phrase(f"P(V = {self.level} - 1)"), self.idle * weight)
        general = distributed(self.draft, self.idle, weight)
        self._add(
            "mean_time_between_crossings",
            r"\zeta",
            1 / (entering * below),
            None if general is None else 1 / (entering * general),
            meaning="the mean time between moves that take the target up to N jobs",
            source="Juneja and Nicola (2005), Section 3.2",
            law=law,
            shift=1,
        )

    def _add_leading_term(self, leading: LeadingTerm) -> None:
        self.draft.add(
            "leading_term",
            r"P_{\sim}(V = N)",
            leading.times(lambda load: self.idle),
            "the leading term of P(V = N)",
            "Blanchet (2011), Proposition 1",
            STABLE + (f"; N >= {self.least}" if self.least else ""),
            leading.conditions,
            needs=[*self.stable, self.poles.past_the_servers(), *leading.needs],
        )

    def _add(
        self,
        name: str,
        symbol: str,
        expression: sympy.Expr,
        general: sympy.Expr | None,
        meaning: str,
        source: str,
        law: _Law,
        shift: int,
    ) -> None:
        """Add a formula that uses the law at the level N - `shift`."""
        least = law.least + shift
        hypotheses = law.hypotheses + (f"; N >= {least}" if law.least else "")
        lowest = Requirement(least, "<=", self.level, "the lowest level")
        if law.least:
            lowest = self.poles.past_the_servers(shift)
        needs = [*self.stable, lowest, *law.needs]
        if law.highest:
            needs.append(Requirement(self.level, "<=", law.highest, "a convolution is slow above"))
            needs.append(whole_level(self.level))
            unnamed = expression.xreplace(self.draft.definitions)
            general = unnamed.xreplace({self.level: sympy.Min(self.level, law.highest)})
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
        if count == 1 and (is_low or self.servers[0] > MOST_WRITTEN_OUT):
            return _Law(weights[0](self.level))
        highest = _HIGHEST_FOR_TWO if count == 2 else _HIGHEST_FOR_MORE
        if not is_low or count > _MOST_CONVOLVED or highest < level < math.inf:
            return None
        # The first i + 1 stations together hold totals[i] jobs.
        totals = [*self.draft.symbols("j", range(count - 1)), self.level]
        weight = weights[0](totals[0])
        for i in range(1, count):
            term = weight * weights[i](totals[i] - totals[i - 1])
            weight = FiniteSum(term, (totals[i - 1], 0, totals[i]))
        return _Law(weight, highest=highest)

    def _weight(self, station: int, jobs: sympy.Expr) -> sympy.Expr:
        """The chance that a station holds this many jobs, over the chance that it holds none."""
        servers = self.servers[station]
        if servers == 1:
            return self.loads[station] ** jobs
        busy = sympy.Min(jobs, servers)
        return self.loads[station] ** jobs * servers**busy / sympy.factorial(busy)

    def _closed_form(self) -> _Law:
        poles = self.poles
        return _Law(
            poles.weight(),
            least=self.least,
            hypotheses=STABLE + ("; the loads that appear differ" if len(poles.counts) > 1 else ""),
            conditions=poles.tie_conditions,
            needs=[*poles.ties, *poles.distinct],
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
