"""The claims of Blanchet, Leder and Shi (2011). Those on splitting use exact expectations."""

from collections.abc import Callable

import numpy as np
import sympy

from ...analytic.decimals import WIDE
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.rule import rational
from ...analytic.formulas.subsolution import subsolution
from ...analytic.models.kinds import Event, Network
from ...analytic.models.overflow import Overflow
from . import lattice, reversal_identities
from .asymptotic_evidence import Growth
from .catalogue import claim
from .claim import Evidence
from .evidence import Agreement, Bound, Identity
from .levels import at_level, ladder, settling_level
from .simulation import simulated
from .splitting_moments import RIPPLE, Expectations, expectations, smooth_levels
from .stable_networks import (
    against_occupancy,
    bottlenecks,
    far_level,
    far_values,
    log_occupancy,
    scaled_law,
    stable,
    whole_network,
)

PAPER = "Blanchet, Leder and Shi (2011)"


@claim("splitting-subsolution", f"{PAPER}, equations (14) and (20)", "feedback")
def _subsolution(network: Network, event: Event | None) -> list[Evidence]:
    """W of (20) solves the Isaacs equation where all stations are busy, and is at most 0 on the
    target. On the boundary, (14) is meant in the viscosity sense, and is not checked."""
    law = stable(network, event)
    problem = law.problem
    logs = [sympy.log(rational(load)) for load in law.loads]
    state = sympy.symbols(f"y1:{problem.size + 1}")
    value = subsolution(logs, max((logs[i] for i in problem.question.target), key=float), state)
    slopes = [*(-value.diff(y) for y in state), 0]
    moves = problem.rates.moves()
    tilted = sum(
        rational(rate) * sympy.exp(slopes[j]) / sympy.exp(slopes[i]) for i, j, rate in moves
    )
    corners = [
        float(value.subs({y: int(y == state[i]) for y in state})) for i in problem.question.target
    ]
    numbers = [problem.kept[i] + 1 for i in problem.question.target]
    return [
        Identity(
            "E exp(-grad W . step) is 1",
            [("all busy", tilted / rational(sum(m.rate for m in moves)), 1)],
        ),
        Bound(
            "W at the corners of the target, where it is largest",
            numbers,
            corners,
            [0] * len(corners),
            "station",
        ),
    ]


def _small_levels(law: ProductForm, states: int) -> list[int]:
    most = min(120, int(lattice.LOG_RANGE / -law.log_loads.min()))
    return ladder(lattice.useful_level(law.problem.size, states, most), count=5, ratio=1.3)


@claim("splitting-proposition-1", f"{PAPER}, Proposition 1", "feedback")
def _proposition_1(network: Network, event: Event | None) -> list[Evidence]:
    """u(x) is at most K P(V = n)/P(x), for one K; and for a fixed x it is of that order."""
    law = whole_network(network, event)
    levels = _small_levels(law, 8000)
    largest = []
    for level in levels:
        chain = lattice.build(at_level(law.problem, level))
        logs = np.log(lattice.overflow(chain)) + chain.states @ law.log_loads
        largest.append(WIDE.exp(logs.max() - log_occupancy(law, level)))
    what = "The largest u(x) P(x) / (P(0) P(V = n)), for the whole network"
    settled = levels[1] > 4 * settling_level(law)
    own_start = stable(network, event)
    return [
        Growth(what, levels, largest, order=0, sense="at most", settled=settled),
        against_occupancy(own_start, "u / P(V = n), from the model's start", "exactly"),
    ]


@claim("splitting-proposition-2", f"{PAPER}, Proposition 2", "tandem-4")
def _proposition_2(network: Network, event: Event | None) -> Evidence:
    """P(V = n) is of the order of n^(beta - 1) rho^n, for beta bottlenecks of load rho."""
    law = stable(network, event)
    top, settled = far_level(law)
    values = scaled_law(law, top)[ladder(top)].tolist()
    return Growth("P(V = n) / rho^n", ladder(top), values, bottlenecks(law) - 1, settled=settled)


@claim("splitting-proposition-3", f"{PAPER}, Proposition 3", "feedback")
def _proposition_3(network: Network, event: Event | None) -> list[Evidence]:
    """u(x) equals the ratio (23), and the chance of not returning to x stays away from 0."""
    law = whole_network(network, event)
    ratio = reversal_identities.identity(law, lambda terms: terms.visiting / terms.escaping)
    levels = _small_levels(law, 900)
    least = []
    for level in levels:
        chain = lattice.build(at_level(law.problem, level))
        inner, _ = lattice.matrix(chain, lattice.jumps(chain))
        visits = lattice.green(inner).solve(np.eye(chain.size)).diagonal()
        least.append(1 / visits.max())
    what = "The least chance of not returning"
    settled = levels[1] * -law.log_loads.max() > 4
    return [ratio, Growth(what, levels, least, order=0, sense="at least", settled=settled)]


@claim("splitting-proposition-4", f"{PAPER}, Proposition 4", "two-bottlenecks")
def _proposition_4(network: Network, event: Event | None, seed: int) -> list[Evidence]:
    """The expected number of terminal particles is of the order of n^(beta - 1)."""
    law = stable(network, event)
    levels, values, settled = far_values(law)
    decay = law.log_decay(law.question.groups[0])
    particles = [u * WIDE.exp(-decay * n) for n, u in zip(levels, values)]
    level = min(lattice.highest_level(law.problem.size, 3000), 8)
    run = simulated(network, Overflow(level), "splitting", replications=200_000, seed=seed).details
    known = expectations(network, level)
    names = ["terminal_particles", "work"]
    return [
        Growth(
            "Terminal particles, without the rounding of the stages",
            levels,
            particles,
            bottlenecks(law) - 1,
            settled=settled,
        ),
        Agreement(
            f"A run for the whole network at level {level}",
            ["terminal particles", "steps"],
            [run[name] for name in names],
            [run[f"{name}_error"] for name in names],
            [known.terminal, known.work],
        ),
    ]


def _growth(
    network: Network,
    event: Event | None,
    what: str,
    value: Callable[[Expectations], float],
    order: Callable[[int], int],
) -> Growth:
    law = whole_network(network, event)
    levels = smooth_levels(law)
    values = [value(expectations(network, level)) for level in levels]
    settled = levels[-2] > 6 * settling_level(law)
    ripple = [RIPPLE] * len(levels)
    return Growth(
        f"{what}, for the whole network",
        levels,
        values,
        order(bottlenecks(law)),
        "at most",
        errors=ripple,
        settled=settled,
    )


def _work(found: Expectations) -> float:
    return found.work / found.rounding


def _cost(found: Expectations) -> float:
    return found.work * (found.second - 1)


@claim("splitting-proposition-5", f"{PAPER}, Proposition 5", "two-bottlenecks")
def _proposition_5(network: Network, event: Event | None) -> Evidence:
    """One replication of splitting takes O(n^(beta + 1)) steps."""
    return _growth(network, event, "The expected steps", _work, lambda beta: beta + 1)


@claim("splitting-proposition-6", f"{PAPER}, Proposition 6", "two-bottlenecks")
def _proposition_6(network: Network, event: Event | None) -> Evidence:
    """A particle reaches the m-th level set with probability O(m^(beta - 1) r^-m)."""
    law = whole_network(network, event)
    level = smooth_levels(law)[-1]
    counts = expectations(network, level).generations
    stages = [m for m in ladder(0.85 * len(counts), 5) if m > 4]
    # A job is worth several stages, so single generations ripple, and their sums do not.
    sums = np.cumsum(counts)[stages].tolist()
    what = f"r^m times that probability, summed up to m, for the whole network at level {level}"
    ripple = [RIPPLE] * len(stages)
    settled = level * -law.log_loads.max() > 20
    return Growth(
        what,
        stages,
        sums,
        order=bottlenecks(law),
        sense="at most",
        x_label="generation",
        errors=ripple,
        settled=settled,
    )


@claim("splitting-proposition-7", f"{PAPER}, Proposition 7", "two-bottlenecks")
def _proposition_7(network: Network, event: Event | None) -> Evidence:
    """The second moment of the splitting estimator is u squared times O(n^beta)."""
    return _growth(
        network,
        event,
        "The second moment over u squared",
        lambda found: (found.second - 1) * found.rounding + 1,
        lambda beta: beta,
    )


@claim("splitting-theorem-1", f"{PAPER}, Theorem 1", "two-bottlenecks")
def _theorem_1(network: Network, event: Event | None) -> Evidence:
    """Splitting reaches a given relative error in O(n^(2 beta + 1)) steps."""
    return _growth(
        network, event, "Steps times relative variance", _cost, lambda beta: 2 * beta + 1
    )


@claim("splitting-remark-1", f"{PAPER}, Remark 1", "two-bottlenecks")
def _remark_1(network: Network, event: Event | None) -> Evidence:
    """A conjecture: splitting reaches a given relative error in O(n^beta) steps."""
    return _growth(network, event, "Steps times relative variance", _cost, lambda beta: beta)
