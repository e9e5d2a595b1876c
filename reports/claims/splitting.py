"""The claims of Blanchet, Leder and Shi (2011). Those on splitting use exact expectations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from ...analytic.errors import TooLarge
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.rule import rational
from ...analytic.formulas.subsolution import subsolution
from ...analytic.models.queueing import Overflow
from ...analytic.precision import log
from . import lattice
from .blanchet import MP, Reversal, against_stationary, bottlenecks, far, scaled_law, stable, whole
from .claim import Agreement, Bound, Growth, Identity
from .levels import at_level, claim, exact_values, ladder, settling_level, simulated
from .splitting_moments import Moments, moments, smooth_levels

PAPER = "Blanchet, Leder and Shi (2011)"


@claim("splitting-subsolution", f"{PAPER}, equations (14) and (20)", "feedback")
def _subsolution(network: Any, event: Any) -> Any:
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
    top = min(lattice.highest_level(law.problem.size, states), 120, int(550 / -law.log_loads.min()))
    if top < 12:
        raise TooLarge("the network has too many stations to solve at a useful level")
    return ladder(top, 5, 1.3)


@claim("splitting-proposition-1", f"{PAPER}, Proposition 1", "feedback")
def _proposition_1(network: Any, event: Any) -> Any:
    """u(x) is at most K P(V = n)/P(x), for one K; and for a fixed x it is of that order."""
    law = whole(network, event)
    levels = _small_levels(law, 8000)
    largest = []
    for level in levels:
        chain = lattice.build(at_level(law.problem, level))
        logs = np.log(lattice.overflow(chain)) + chain.states @ law.log_loads
        largest.append(
            MP.exp(logs.max() - log(law.occupancy(law.problem.question.groups[0], level)))
        )
    settled = levels[1] > 4 * settling_level(law)
    return [
        Growth(
            "The largest u(x) P(x) / (P(0) P(V = n)), for the whole network",
            levels,
            largest,
            0,
            "at most",
            settled=settled,
        ),
        Growth(
            "u / P(V = n), from the model's start",
            order=0,
            **against_stationary(stable(network, event)),
        ),
    ]


@claim("splitting-proposition-2", f"{PAPER}, Proposition 2", "tandem-4")
def _proposition_2(network: Any, event: Any) -> Any:
    """P(V = n) is of the order of n^(beta - 1) rho^n, for beta bottlenecks of load rho."""
    law = stable(network, event)
    top, settled = far(law)
    values = scaled_law(law, top)[ladder(top)].tolist()
    return Growth("P(V = n) / rho^n", ladder(top), values, bottlenecks(law) - 1, settled=settled)


@claim("splitting-proposition-3", f"{PAPER}, Proposition 3", "feedback")
def _proposition_3(network: Any, event: Any) -> Any:
    """u(x) equals the ratio (23), and the chance of not returning to x stays away from 0."""
    law = whole(network, event)
    reversal = Reversal.small(law)
    found = [(start, reversal.terms(start)) for start in reversal.starts()]
    cases = [(f"x = {x.tolist()}", t["overflow"], t["visiting"] / t["escaping"]) for x, t in found]
    levels = _small_levels(law, 900)
    least = []
    for level in levels:
        chain = lattice.build(at_level(law.problem, level))
        inner = lattice.matrix(chain, lattice.jumps(chain))[0]
        least.append(1 / lattice.green(inner).solve(np.eye(chain.size)).diagonal().max())
    return [
        Identity(f"u(x) and the ratio, for the whole network at level {reversal.level}", cases),
        Growth(
            "The least chance of not returning",
            levels,
            least,
            0,
            "at least",
            settled=levels[1] * -law.log_loads.max() > 4,
        ),
    ]


@claim("splitting-proposition-4", f"{PAPER}, Proposition 4", "two-bottlenecks")
def _proposition_4(network: Any, event: Any, seed: int) -> Any:
    """The expected number of terminal particles is of the order of n^(beta - 1)."""
    law = stable(network, event)
    levels, values = exact_values(law.problem, far(law, 2000)[0])
    decay = law.log_decay(law.problem.question.groups[0])
    particles = [u * MP.exp(-decay * n) for n, u in zip(levels, values)]
    settled = levels[-4] > 4 * settling_level(law)
    level = min(lattice.highest_level(law.problem.size, 3000), 8)
    run = simulated(network, Overflow(level), "splitting", replications=200_000, seed=seed).details
    known = moments(network, level)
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
    network: Any,
    event: Any,
    what: str,
    value: Callable[[Moments], float],
    order: Callable[[int], int],
) -> Growth:
    law = whole(network, event)
    levels = smooth_levels(law)
    values = [value(moments(network, level)) for level in levels]
    settled = levels[-2] > 6 * settling_level(law)
    ripple = [0.005] * len(levels)  # what the rounding of the stages leaves on the trend
    return Growth(
        f"{what}, for the whole network",
        levels,
        values,
        order(bottlenecks(law)),
        "at most",
        errors=ripple,
        settled=settled,
    )


def _work(found: Moments) -> float:
    return found.work / found.rounding


def _cost(found: Moments) -> float:
    return found.work * (found.second - 1)


@claim("splitting-proposition-5", f"{PAPER}, Proposition 5", "two-bottlenecks")
def _proposition_5(network: Any, event: Any) -> Any:
    """One replication of splitting takes O(n^(beta + 1)) steps."""
    return _growth(network, event, "The expected steps", _work, lambda beta: beta + 1)


@claim("splitting-proposition-6", f"{PAPER}, Proposition 6", "two-bottlenecks")
def _proposition_6(network: Any, event: Any) -> Any:
    """A particle reaches the m-th level set with probability O(m^(beta - 1) r^-m)."""
    law = whole(network, event)
    level = smooth_levels(law)[-1]
    counts = moments(network, level).generations
    stages = [m for m in ladder(0.85 * len(counts), 5) if m > 4]
    # A job is worth several stages, so single generations ripple, and their sums do not.
    sums = np.cumsum(counts)[stages].tolist()
    what = f"r^m times that probability, summed up to m, for the whole network at level {level}"
    ripple = [0.005] * len(stages)
    settled = level * -law.log_loads.max() > 20
    return Growth(what, stages, sums, bottlenecks(law), "at most", "generation", ripple, settled)


@claim("splitting-proposition-7", f"{PAPER}, Proposition 7", "two-bottlenecks")
def _proposition_7(network: Any, event: Any) -> Any:
    """The second moment of the splitting estimator is u squared times O(n^beta)."""
    return _growth(
        network,
        event,
        "The second moment over u squared",
        lambda found: (found.second - 1) * found.rounding + 1,
        lambda beta: beta,
    )


@claim("splitting-theorem-1", f"{PAPER}, Theorem 1", "two-bottlenecks")
def _theorem_1(network: Any, event: Any) -> Any:
    """Splitting reaches a given relative error in O(n^(2 beta + 1)) steps."""
    return _growth(
        network, event, "Steps times relative variance", _cost, lambda beta: 2 * beta + 1
    )


@claim("splitting-remark-1", f"{PAPER}, Remark 1", "two-bottlenecks")
def _remark_1(network: Any, event: Any) -> Any:
    """A conjecture: splitting reaches a given relative error in O(n^beta) steps."""
    return _growth(network, event, "Steps times relative variance", _cost, lambda beta: beta)
