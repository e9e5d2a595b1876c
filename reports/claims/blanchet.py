"""The claims of Blanchet (2011)."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from scipy.signal import lfilter

from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.exact.chain import EMPTY, OVERFLOW
from ...analytic.exact.solve import exact
from ...analytic.formulas import population
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.rule import rational
from ...analytic.precision import log
from ...analytic.process.problem import Problem
from ...analytic.result import context
from ...simulate import methods
from ...simulate.draws.conditioned_sums import proposal
from ...simulate.queues.blanchet import require_hypotheses
from ...simulate.queues.paths import paths
from . import lattice
from .claim import Agreement, Bound, Growth, Identity, Limit
from .levels import (
    MEMORY,
    at_level,
    claim,
    exact_values,
    ladder,
    queueing,
    settling_level,
    simulated,
    with_errors,
)

PAPER = "Blanchet (2011)"
MP = context(20)
_ONE = sympy.S.One
_ZERO = sympy.S.Zero


def stable(network: Any, event: Any, **changes: Any) -> ProductForm:
    """The law of a model that meets the hypotheses of this paper and of the one on splitting."""
    problem = queueing(network, event, **changes)
    require_hypotheses(problem)
    return ProductForm(problem)


def whole(network: Any, event: Any) -> ProductForm:
    """The same for the whole network from empty, where the states below a level are finite."""
    stable(network, event)
    return stable(network, event, target=None, weights=None, start="empty", until="network-empty")


def scaled_law(law: ProductForm, top: int) -> np.ndarray:
    """P(V = n) over the highest load to the n, for n up to `top`, by plain convolution."""
    loads = [law.loads[i] for i in law.problem.question.target]
    masses = np.append(1.0, np.zeros(top))
    for load in loads:
        masses = lfilter([float(1 - load)], [1, -float(load / max(loads))], masses)
    return np.asarray(masses)


def far(law: ProductForm, most: float = 1e6) -> tuple[int, bool]:
    """A level at which the leading term rules, or else `most`; and which of the two it is."""
    needed = 100 * settling_level(law) + 20 * len(law.problem.question.target)
    return int(min(needed, most)), needed <= most


def against_stationary(law: ProductForm) -> dict[str, Any]:
    """The exact u over P(V = N), on a ladder of levels."""
    levels, values = exact_values(law.problem, far(law, 2000)[0])
    ratios = [
        u / MP.exp(log(law.occupancy(law.problem.question.groups[0], n)))
        for n, u in zip(levels, values)
    ]
    return {"x": levels, "values": ratios, "settled": levels[-4] > 4 * settling_level(law)}


@claim("blanchet-proposition-1", f"{PAPER}, Proposition 1", "tandem-3")
def _proposition_1(network: Any, event: Any) -> Any:
    """P(V = N) over P(M1 = N) tends to a constant w*, where M1 counts the bottlenecks' jobs."""
    law = stable(network, event)
    counts = Counter(law.loads[i] for i in law.problem.question.target)
    highest = max(counts)
    (top, settled) = far(law)
    masses = scaled_law(law, top)
    ties = counts[highest]
    ratios = [
        masses[n] / math.comb(n + ties - 1, n) / float(1 - highest) ** ties for n in ladder(top)
    ]
    constant = float(population.coefficients(highest, counts, [])[0])
    return Limit("P(V = N) / P(M1 = N)", ladder(top), ratios, constant, settled=settled)


@claim("blanchet-proposition-2", f"{PAPER}, Proposition 2", "tandem-3")
def _proposition_2(network: Any, event: Any, seed: int) -> Any:
    """Algorithm D needs boundedly many proposals, and Z_N is unbiased and strongly efficient."""
    law = stable(network, event, start="empty")
    (top, settled) = far(law, 1e5)
    group = law.problem.question.groups[0]
    levels = ladder(top)
    proposals = []
    means = []
    errors = []
    squares = []
    for level in levels:
        problem = at_level(law.problem, level)
        proposals.append(
            math.exp(proposal(ProductForm(problem))[1] - log(law.occupancy(group, level)))
        )
        logs = methods.prepare("blanchet", problem, cut=1).kernel.draw(20_000, seed, level)[0][:, 0]
        scaled = np.exp(logs) * proposals[-1]
        means = [*means, scaled.mean()]
        errors = [*errors, scaled.std() / math.sqrt(len(scaled))]
        squares.append(float(np.mean(scaled**2)))
    return [
        Growth(
            "The expected number of proposals", levels, proposals, 0, "at most", settled=settled
        ),
        Agreement("The mean of Z_N / P(V = N)", levels, means, errors, [1] * len(levels)),
        Bound(
            "Its second moment, against (20)", levels, squares, [count**2 for count in proposals]
        ),
    ]


@dataclass(frozen=True)
class Reversal:
    """The terms of the identities of time reversal, for the whole network, in rationals."""

    law: ProductForm
    level: int

    @classmethod
    def small(cls, law: ProductForm) -> "Reversal":
        level = min(lattice.highest_level(law.problem.size, 120), 8)
        if level < 3:
            raise TooLarge("the network has too many stations for exact arithmetic")
        return cls(law, level)

    def starts(self) -> list[np.ndarray]:
        unit = np.eye(self.law.problem.size, dtype=int)
        return [unit[0], unit[0] + unit[-1], (self.level - 1) * unit[-1]]

    def chance(self, state: Any) -> Any:
        return sympy.Mul(
            *(rational(self.law.stations[i].fraction(int(n))) for i, n in enumerate(state))
        )

    def terms(self, start: np.ndarray) -> dict[str, Any]:
        problem = at_level(self.law.problem, self.level)
        ahead = lattice.build(problem)
        back = lattice.build(problem, self.law.reversed.moves())
        here = int(ahead.find(start)[0])
        there = int(back.find(start)[0])
        origin = int(ahead.find(0 * start)[0])
        arrivals = rational(sum(problem.rates.arrival))
        top = np.flatnonzero(back.states.sum(axis=1) == self.level - 1)
        visit = lattice.exactly(back, {there: _ONE})
        empty = lattice.exactly(back, {back.size + EMPTY: _ONE})
        returns = lattice.exactly(ahead, {here: _ONE})
        busy = [*np.minimum(start, 1).tolist(), 1]
        return {
            "overflow": lattice.exactly(ahead, {ahead.size + OVERFLOW: _ONE})[here],
            # The rate of crossings whose reversed walk visits the start, and then also empties.
            "visiting": (
                rate := sum(
                    arrivals * self.chance(back.states[s]) * (1 if s == there else visit[s])
                    for s in top
                )
            ),
            "emptying": rate * empty[there],
            "reaching": self.chance(0 * start) * arrivals * returns[origin],
            "escaping": self.chance(start)
            * (1 - returns[here])
            * sum(rational(r) * busy[i] for i, _, r in problem.rates.moves()),
        }


@claim("blanchet-proposition-3", f"{PAPER}, Proposition 3", "feedback")
def _proposition_3(network: Any, event: Any) -> Any:
    """The overflow probability from x equals the ratio (2), of a reversed and a forward chance."""
    reversal = Reversal.small(whole(network, event))
    found = [(start, reversal.terms(start)) for start in reversal.starts()]
    cases = [(f"x = {x.tolist()}", t["overflow"], t["emptying"] / t["reaching"]) for x, t in found]
    return Identity(f"u(x) and the ratio, for the whole network at level {reversal.level}", cases)


@claim("blanchet-corollary-2", f"{PAPER}, Corollary 2", "feedback")
def _corollary_2(network: Any, event: Any) -> Any:
    """The overflow probability is at most a constant times P(V = N)."""
    return Growth(
        "u / P(V = N)", order=0, sense="at most", **against_stationary(stable(network, event))
    )


@claim("blanchet-proposition-4", f"{PAPER}, Proposition 4", "two-bottlenecks")
def _proposition_4(network: Any, event: Any) -> Any:
    """The reversed walk's chance to empty stays away from 0; so u is at least a constant times
    P(V = N)."""
    what = "u / P(V = N), which by (2) is that chance up to a constant"
    return Growth(what, order=0, sense="at least", **against_stationary(stable(network, event)))


@claim("blanchet-theorem-1", f"{PAPER}, Theorem 1", "feedback")
def _theorem_1(network: Any, event: Any, seed: int) -> Any:
    """Algorithm A's paths take O(N) steps. From 0, Algorithm B is unbiased and strongly
    efficient."""
    law = stable(network, event, start="empty")
    levels = ladder(min(30 * settling_level(law) + 200, 2000), 5, 2)
    count = 40_000
    events = [at_level(law.problem, level).event for level in levels]
    runs = [
        simulated(network, one, "blanchet", replications=count, seed=seed + one.level)
        for one in events
    ]
    lengths = [
        np.array([len(path) for path in paths(network, one, 100, seed).paths]) for one in events
    ]
    squares = [1 + count * (run.relative_error or math.inf) ** 2 for run in runs]
    settled = levels[1] > 2 * settling_level(law)
    evidence: list[Any] = [
        Growth(
            "The mean length of a path",
            levels,
            [x.mean() for x in lengths],
            1,
            "at most",
            errors=[x.std() / x.mean() / 10 for x in lengths],
            settled=settled,
        ),
        Growth(
            "The second moment over u squared",
            levels,
            squares,
            0,
            "at most",
            errors=[math.sqrt(x / count) for x in squares],
            settled=settled,
        ),
    ]
    values = [exact(network, one, 6, max_memory=MEMORY).probability for one in events[:2]]
    return [
        *evidence,
        Agreement(
            "Algorithm B against the exact value", levels[:2], *with_errors(runs[:2]), values
        ),
    ]


@claim("blanchet-remark-1", f"{PAPER}, Remark 1", "feedback")
def _remark_1(network: Any, event: Any) -> Any:
    """Ending the reversed walk at N - kappa biases the estimate up, by exponentially little."""
    law = whole(network, event)
    level = min(lattice.highest_level(law.problem.size, 5000), 60)
    if level < 12:
        raise TooLarge("the network has too many stations to solve at a useful level")
    chain = lattice.build(at_level(law.problem, level), law.reversed.moves())
    jobs = chain.states.sum(axis=1)
    cuts = list(range(2, min(level // 2, 12) + 1))
    weights = np.exp(chain.states @ (law.log_loads - law.log_loads.max())) * (jobs == level - 1)
    returns = lattice.overflow(chain)
    inner = lattice.matrix(chain, lattice.jumps(chain))[0]
    biases = []
    for cut in cuts:  # the walks that reach the cut, and would have returned from there
        above = jobs > level - cut
        missed = lattice.green(inner[above][:, above]).solve(
            inner[above][:, ~above] @ returns[~above]
        )
        biases.append(float(weights[above] @ missed / (weights @ (1 - returns))))
    if min(biases) < 1e-290:
        raise NotApplicable("the bias is too small for doubles")
    ratios = np.divide(biases[1:], biases[:-1]).tolist()
    return [
        Bound(
            f"The relative bias, as a bound on 0, for the whole network at level {level}",
            cuts,
            [0] * len(cuts),
            biases,
            "kappa",
        ),
        Bound(
            "The factor by which it falls with each job more",
            cuts[1:],
            ratios,
            [1 - 1e-6] * len(ratios),
            "kappa",
        ),
    ]


def bottlenecks(law: ProductForm) -> int:
    problem: Problem = law.problem
    loads = [law.loads[i] for i in problem.question.target]
    return loads.count(max(loads))
