"""The stationary moments of a fluid network: the solution of A z = 0, in closed form.

Each strongly connected block of unknowns is solved in terms of the blocks before it, which keeps
every formula short.
"""

from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy
from sympy.polys.matrices import DomainMatrix

from ..formulas.covariance import shots_and_regimes
from ..formulas.kronecker import Moment, MomentEquations, moment_equations
from ..formulas.requirement import Requirement
from ..formulas.statements import SHORT, Words
from ..models.fluid import FluidNetwork
from .draft import Draft
from .tidying import in_names

SOURCE = "Boxma et al. (2017), Section 4.1"
_HYPOTHESES = "all fluid drains away in the end; at scale 1"
_LETTERS = ("pi", "m", "s")
_MEANINGS = (
    "the long-run chance pi_j of each regime j",
    "the long-run moments m_i{j} = E[X_i{J}]",
    "the long-run moments s_i_k{j} = E[X_i X_k{J}]",
)


class _Solution(NamedTuple):
    """Of one block. It is unique where the determinant is positive."""

    values: list[sympy.Expr]
    determinant: sympy.Expr


def derive_stationary_moments(draft: Draft, network: FluidNetwork, order: int) -> None:
    stationary = _Stationary(draft, network, moment_equations(network, order, distinct=True))
    for k in range(order + 1):
        if fault := stationary.derive(k):
            draft.notes.append(fault)
            return


class _Stationary:
    def __init__(self, draft: Draft, network: FluidNetwork, equations: MomentEquations) -> None:
        self.draft = draft
        self.network = network
        self.equations = equations
        self.is_modulated = len(network.regimes) > 1
        self.moments: dict[Moment, sympy.Expr] = {}
        self.averages: dict[sympy.Expr, sympy.Expr] = {}  # names, and what they stand for
        self.needs: list[Requirement] = []

    def derive(self, order: int) -> str | None:
        """Add the moments of this order, or say why not."""
        entries = self.equations.entries[order]
        if order == 0 and not self.is_modulated:
            self.moments[entries[0]] = sympy.S.One
            return None
        lower = [[self.moments[x] for x in level] for level in self.equations.entries[:order]]
        matrix, right = self.equations.stationary_system(list(map(sympy.Matrix, lower)))
        known = sympy.zeros(len(entries), 1)
        # Each group depends only on those before it.
        groups = matrix.strongly_connected_components() if order else [list(range(len(entries)))]
        for group in groups:
            inflow = (right - matrix * known)[group, :]
            solution = self.draft.attempt(partial(self._solve, matrix[group, group], inflow))
            if solution is None:
                return f"SymPy did not find the long-run moments of order {order} in time."
            if self.draft.value(solution.determinant) == 0:
                why = "some fluid never drains" if order else "they depend on the first regime"
                return f"There are no long-run moments: {why}."
            why = "all fluid drains" if order else "the regimes have one long-run law"
            self.needs.append(Requirement(0, "<", solution.determinant, why))
            for row, value in zip(group, solution.values):
                known[row] = self.draft.name(self._name(entries[row]), value)
                self.moments[entries[row]] = known[row]
        self._add(order, list(known))
        return None

    def _solve(self, matrix: sympy.Matrix, right: sympy.Matrix) -> _Solution:
        """By Cramer's rule, with the terms of each right side kept together."""
        adjugate, determinant = DomainMatrix.from_Matrix(matrix).adj_det()
        determinant = self.draft.tidy(adjugate.domain.to_sympy(determinant))
        if determinant == 0:
            return _Solution([], determinant)
        shares = adjugate.to_Matrix().applyfunc(self.draft.tidy)
        sums = shares * right.applyfunc(sympy.factor_terms)
        return _Solution([sympy.factor_terms(total) / determinant for total in sums], determinant)

    def _name(self, moment: Moment) -> str:
        numbers = [*moment.nodes, moment.regime] if self.is_modulated else moment.nodes
        return "_".join([_LETTERS[len(moment.nodes)], *(str(number + 1) for number in numbers)])

    def _add(self, order: int, names: list[sympy.Expr]) -> None:
        regime = {"j": "_j", "J": "; J = j"} if self.is_modulated else {"j": "", "J": ""}
        meaning = _MEANINGS[order].format(**regime)
        name = f"stationary_moments_{order}" if order else "stationary_regimes"
        about = {"source": SOURCE, "hypotheses": _HYPOTHESES if order else "", "needs": self.needs}
        self.draft.add(name, _LETTERS[order], names, meaning, **about)
        nodes = range(self.network.size)
        if order == 0:
            self._add_mean_arrival(names)
        if order == 1:
            means = [self._total([i]) for i in nodes]
            short = [self._in_averages(self.draft.in_parameters(x)) for x in means]
            is_short = self.is_modulated and sympy.count_ops(short) <= SHORT * len(short)
            shown = sympy.ImmutableMatrix(short) if is_short else None
            meaning = "the long-run mean of each node's content"
            self.draft.add(
                "stationary_mean", r"\mathrm{E}\,X", means, meaning, shown=shown, **about
            )
        if order == 2:
            matrix = sympy.ImmutableMatrix(len(nodes), len(nodes), self._covariance)
            meaning = "the long-run covariances of the contents"
            plain = self.draft.in_parameters(matrix)  # there, no digits cancel
            parts = self.draft.attempt(lambda: self._in_two_parts(plain, matrix))
            symbol, shown = ("", parts) if parts else (r"\mathrm{Cov}\,X", matrix)
            self.draft.add("stationary_covariance", symbol, plain, meaning, shown=shown, **about)

    def _in_averages(self, product: sympy.Expr) -> sympy.Expr:
        return in_names(self.draft.tidy(product), self.averages, self.draft.typical)

    def _in_two_parts(self, plain: sympy.Matrix, named: sympy.Matrix) -> sympy.Tuple | None:
        """Each covariance as that of the shots plus that of the regimes, where that is short."""
        if not plain.free_symbols:
            return None
        statements = []
        for i, k in combinations_with_replacement(range(plain.rows), 2):
            total = sympy.Add(*map(self._in_averages, shots_and_regimes(plain[i, k], self.network)))
            left = f"$Var X_{{{i + 1}}}$" if i == k else f"$Cov(X_{{{i + 1}}}, X_{{{k + 1}}})$"
            right = total if sympy.count_ops(total) <= SHORT**2 else named[i, k]
            statements.append(sympy.Eq(Words(left), right, evaluate=False))
        return sympy.Tuple(*statements)

    def _add_mean_arrival(self, shares: list[sympy.Expr]) -> None:
        """It and the shares of the regimes are the `averages`."""
        draft = self.draft
        rates = [regime.arrival for regime in self.network.regimes]
        if len(set(rates)) > 1 and self.network.symbols:
            mean = draft.name("lambda_bar", sympy.Add(*map(sympy.Mul, shares, rates)))
            meaning = "the long-run mean rate of shots"
            draft.add("mean_arrival", r"\bar\lambda", mean, meaning, SOURCE, needs=self.needs)
            shares = [mean, *shares]
        self.averages = {name: draft.in_parameters(name) for name in shares}

    def _total(self, nodes: Sequence[int]) -> sympy.Expr:
        """A moment over all regimes."""
        regimes = range(len(self.network.regimes))
        return sympy.Add(*(self.moments[Moment(j, tuple(sorted(nodes)))] for j in regimes))

    def _covariance(self, i: int, k: int) -> sympy.Expr:
        return self._total([i, k]) - self._total([i]) * self._total([k])
