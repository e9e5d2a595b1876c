"""A chain and its query in the PRISM language, which the PRISM and Storm model checkers read."""

import math
import re
from collections.abc import Sequence

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from ..aliases import Exact
from ..chain.chain import UNBOUNDED, Transition
from ..chain.doubles import MOST_RATE, require_comparable_rates, require_doubles
from ..chain.expressions import variables_in
from ..chain.problem import ChainProblem
from ..chain.truncation import truncated
from ..errors import NotApplicable, TooLarge
from ..models.branching import Choice, Greatest, Least, OutOfRange, from_sympy

_INTEGERS_END = 2**31  # PRISM's integers have 32 bits
_SOLVER_ADVICE = (
    "For a rare event, Storm's default solver may not finish, or may stop far from the value.",
    "--eqsolver elimination keeps the digits, and finishes up to about 2,000 states.",
    "--eqsolver eigen finishes tens of thousands, but it too may be far off.",
)


class PrismWriter:
    """Each unbounded variable is truncated at `limit`; see `truncation` for what `loses` means."""

    def __init__(self, problem: ChainProblem, limit: int, loses: bool) -> None:
        self.query = query = problem.query
        if query.is_stationary and not query.long_run:
            raise NotApplicable(
                field="event.start",
                cause="a PRISM model has one initial state.",
                fix="Give an empty or a fixed start.",
            )
        require_comparable_rates(problem.chain)
        limits = np.where(problem.is_unbounded, limit, UNBOUNDED)
        self.chain = chain = truncated(problem.chain, limits, loses).counting(query.counts)
        self.rows = [row for row in chain.rows if row.change]

        self.tops = np.minimum(chain.tops, UNBOUNDED if query.long_run else query.overflowing_jobs)
        for place, variable in enumerate(chain.variables):
            if variable.part_of is not None:
                self.tops[place] = min(self.tops[place], self.tops[variable.part_of])
            elif variable.is_derived:
                self.tops[place] = min(self.tops[place], _INTEGERS_END // 4)
        if max(*query.groups @ self.tops, query.stop @ self.tops, *self.tops + 1) >= _INTEGERS_END:
            raise TooLarge(
                field="event.level",
                cause="the sums of jobs pass PRISM's integers, which have 32 bits.",
                fix="Lower the level, the weights or the cut.",
            )
        # The prefix keeps names such as "rate" and "init" clear of the language's reserved words.
        plain = [re.sub("[^A-Za-z0-9]", "_", one.name) for one in chain.variables]
        self.names = [f"q{number}_{name}" for number, name in enumerate(plain, 1)]
        self._printer = _Printer(self.names)

    def _printed(self, expression: sympy.Expr) -> str:
        return self._printer.doprint(from_sympy(expression))

    def text(self, comments: Sequence[str] = ()) -> str:
        """Without a horizon it is the jump chain, and otherwise the chain in continuous time."""
        query = self.query
        header, formulas, commands, labels = self._in_time() if query.has_horizon else self._jumps()
        declared = zip(self.names, self.tops, query.initial)
        stopping = [
            "  // The run stops when a move empties it, so an empty start is not its end.",
            "  begun : bool init false;",
        ]
        reached = (f"{self._sum(group)} >= {query.level}" for group in query.groups)
        lines = [
            *(f"// {comment}" for comment in (*header, *comments)),
            "ctmc" if query.has_horizon else "dtmc",
            "",
            f"formula is_full = {' | '.join(reached)};",
            *(f"formula {formula};" for formula in formulas),
            "",
            "module network",
            *(stopping if query.stop.any() else ()),
            *(f"  {name} : [0..{top}] init {value};" for name, top, value in declared),
            *(f"  [] {command};" for command in commands),
            "endmodule",
            "",
            *labels,
        ]
        return "\n".join(lines) + "\n"

    @property
    def _has_stopped(self) -> str:
        return f"begun & {self._sum(self.query.stop)} = 0" if self.query.stop.any() else "false"

    def _jumps(self) -> tuple[list[str], ...]:
        """Only the rates' ratios count, so those that no double holds get another unit of time."""
        rates = [row.rate for row in self.rows]
        unit = 1 if 1 / MOST_RATE < min(rates) <= max(rates) < MOST_RATE else max(rates)
        largest = sum(rates) / unit * max(map(self._most_workers, self.rows))
        numbered = [(f"rate{k}", row) for k, row in enumerate(self.rows, 1)]
        formulas = [
            *(f"{name} = {self._rate(row, row.rate / unit, largest)}" for name, row in numbered),
            f"total = {' + '.join(name for name, _ in numbered)}",
            f"is_over = {self._has_stopped} | total = 0 & !is_full",
        ]
        jumps = "\n    + ".join(f"{name}/total : {self._update(row)}" for name, row in numbered)
        commands = [f"!is_full & !is_over ->\n      {jumps}", "is_full | is_over -> true"]
        labels = ['label "overflow" = is_full;', 'label "empty" = is_over;']
        return ['Property: P=? [ !"empty" U "overflow" ]'], formulas, commands, labels

    def _in_time(self) -> tuple[list[str], ...]:
        query = self.query
        require_doubles(self.chain)
        asked = f'P=? [ F<={query.time!r} "overflow" ]'
        labels = ['label "overflow" = is_full;']
        if query.long_run:
            asked = 'R{"lost"}=? [ S ]' if query.counts else 'S=? [ "overflow" ]'
        if query.counts:
            counted = [(row, row.rate * query.counted(row) / query.per) for row in self.chain.rows]
            rewards = (f"  true : {self._rate(row, rate)};" for row, rate in counted if rate)
            comment = "// The rate of losses, over that of all arrivals from outside."
            labels = [comment, 'rewards "lost"', *rewards, "endrewards"]
        header = [
            f"Property: {asked}",
            "Storm reads a ctmc of this language with its option --prismcompat.",
            *(_SOLVER_ADVICE if query.long_run else ()),
        ]
        numbered = list(enumerate(self.rows, 1))
        formulas = [f"rate{k} = {self._rate(row, row.rate)}" for k, row in numbered]
        guard = ""
        if not query.long_run:
            formulas.append(f"is_over = is_full | {self._has_stopped}")
            guard = "!is_over & "
        commands = [f"{guard}rate{k} > 0 -> rate{k} : {self._update(row)}" for k, row in numbered]
        return header, formulas, commands + ["is_over -> 1 : true"] * bool(guard), labels

    def _sum(self, weights: np.ndarray) -> str:
        terms = [(weight, name) for weight, name in zip(weights, self.names) if weight]
        return " + ".join(name if weight == 1 else f"{weight}*{name}" for weight, name in terms)

    def _most_workers(self, row: Transition) -> int:
        return min(row.workers.most, int(self.tops[row.workers.variable])) if row.workers else 1

    def _rate(self, row: Transition, rate: Exact, largest: Exact = 0) -> str:
        """In the present state. `largest` is the largest sum that it joins."""
        text = _number(rate, max(largest, rate * self._most_workers(row)))
        if row.workers:
            text = f"min({self.names[row.workers.variable]}, {self._most_workers(row)}) * ({text})"
        if row.factor is not None:
            text = f"({text}) * ({self._printed(row.factor)})"
        conditions = []
        for variable, least, most in row.guard if row.factor is None else row.ranges:
            if least > 0:
                conditions.append(f"{self.names[variable]} >= {least}")
            if most < UNBOUNDED:
                conditions.append(f"{self.names[variable]} <= {most}")
        return f"({' & '.join(conditions)} ? {text} : 0)" if conditions else text

    def _update(self, row: Transition) -> str:
        """A checker wants values in range even where the row's rate is 0, so they are clipped."""
        updates = []
        for variable, amount in row.change.items():
            name, top = self.names[variable], self.tops[variable]
            if not isinstance(amount, int):
                value = f"min(max({name} + floor({self._printed(amount)} + 0.5), 0), {top})"
            elif amount < 0:
                value = f"max({name} - {-amount}, 0)"
            else:
                value = f"min({name} + {amount}, {top})"
            updates.append(f"({name}' = {value})")
        if self.query.stop[list(row.change)].any():
            updates.append(f"(begun' = {self._sum(self.query.stop)} > 0)")
        return " & ".join(updates)


def _number(rate: Exact, largest: Exact) -> str:
    """As a fraction, where PRISM's integers hold its parts and the `largest` sum that it joins."""
    fits = max(largest, rate.numerator, rate.denominator) < _INTEGERS_END
    return str(rate) if fits else f"{float(rate):.17e}"


class _Printer(StrPrinter):
    """SymPy's expressions in PRISM's notation, whose quotients are always real."""

    _JOINED = {sympy.And: " & ", sympy.Or: " | "}  # noqa: RUF012
    _CALLED = {Least: "min", Greatest: "max", sympy.floor: "floor", sympy.ceiling: "ceil"}  # noqa: RUF012

    def __init__(self, names: list[str]) -> None:
        super().__init__()
        self._names = names

    def _print(self, expr: sympy.Basic, **kwargs: object) -> str:
        if isinstance(expr, OutOfRange):
            return "0"
        if expr.is_Symbol:
            return self._names[min(variables_in(expr))]
        if expr in (sympy.true, sympy.false):
            return str(expr).lower()
        if isinstance(expr, sympy.Add | sympy.Mul | sympy.Rational):
            return super()._print(expr, **kwargs)
        if expr.is_number:
            return f"{float(expr):.17e}"
        first, *others = parts = [self._print(part) for part in expr.args]
        if isinstance(expr, sympy.Rel):
            return f"({first} {expr.rel_op.replace('==', '=')} {others[0]})"
        if expr.func in self._JOINED:
            return f"({self._JOINED[expr.func].join(parts)})"
        if expr.func in self._CALLED:
            return f"{self._CALLED[expr.func]}({', '.join(parts)})"
        forms = {
            Choice: "({0} ? {1} : {2})",
            sympy.Not: "(!{0})",
            sympy.Abs: "max({0}, -({0}))",
            sympy.Pow: "pow(1.0*({0}), {1})",
            sympy.exp: f"pow({math.e!r}, {{0}})",
            sympy.log: f"log({{0}}, {math.e!r})",
        }
        return forms[expr.func].format(*parts)
