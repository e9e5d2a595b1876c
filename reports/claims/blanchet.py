"""The claims of Blanchet (2011)."""

import math
from collections import Counter

import numpy as np

from ...analytic.errors import NotApplicable
from ...analytic.formulas import population
from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.kinds import Event, Network
from ...simulate import methods
from ...simulate.draws.conditioned_sums import proposal
from ...simulate.queues.paths import paths
from . import lattice, reversal_identities
from .asymptotic_evidence import Growth, Limit
from .catalogue import claim
from .claim import Evidence
from .evidence import Agreement, Bound
from .levels import at_level, exact_at, ladder, settling_level
from .simulation import simulated, with_errors
from .stable_networks import (
    against_occupancy,
    far_level,
    log_occupancy,
    scaled_law,
    stable,
    target_loads,
    whole_network,
)

PAPER = "Blanchet (2011)"
_PROPOSALS = 20_000
_REPLICATIONS = 40_000
_PATHS = 100


@claim("blanchet-proposition-1", f"{PAPER}, Proposition 1", "tandem-3")
def _proposition_1(network: Network, event: Event | None) -> Evidence:
    """P(V = N) over P(M1 = N) tends to a constant w*, where M1 counts the bottlenecks' jobs."""
    law = stable(network, event)
    counts = Counter(target_loads(law))
    highest = max(counts)
    ties = counts[highest]
    top, settled = far_level(law)
    levels = ladder(top)
    masses = scaled_law(law, top)
    ratios = [masses[n] / math.comb(n + ties - 1, n) / float(1 - highest) ** ties for n in levels]
    constant = float(population.coefficients(highest, counts, [])[0])
    return Limit("P(V = N) / P(M1 = N)", levels, ratios, constant, settled=settled)


@claim("blanchet-proposition-2", f"{PAPER}, Proposition 2", "tandem-3")
def _proposition_2(network: Network, event: Event | None, seed: int) -> list[Evidence]:
    """Algorithm D needs boundedly many proposals, and Z_N is unbiased and strongly efficient."""
    law = stable(network, event, start="empty")
    top, settled = far_level(law, most=1e5)
    levels = ladder(top)
    proposals = []
    samples = []  # of Z_N / P(V = N)
    for level in levels:
        problem = at_level(law.problem, level)
        _, log_bound = proposal(ProductForm(problem))
        proposals.append(math.exp(log_bound - log_occupancy(law, level)))
        out, _ = methods.prepare("blanchet", problem, cut=1).kernel.draw(_PROPOSALS, seed, level)
        samples.append(np.exp(out[:, 0]) * proposals[-1])
    means = [sample.mean() for sample in samples]
    errors = [sample.std() / math.sqrt(_PROPOSALS) for sample in samples]
    squares = [float(np.mean(sample**2)) for sample in samples]
    bounds = [count**2 for count in proposals]
    what = "The expected number of proposals"
    return [
        Growth(what, levels, proposals, order=0, sense="at most", settled=settled),
        Agreement("The mean of Z_N / P(V = N)", levels, means, errors, [1] * len(levels)),
        Bound("Its second moment, against (20)", levels, squares, bounds),
    ]


@claim("blanchet-proposition-3", f"{PAPER}, Proposition 3", "feedback")
def _proposition_3(network: Network, event: Event | None) -> Evidence:
    """The overflow probability from x equals the ratio (2), of a reversed and a forward chance."""
    law = whole_network(network, event)
    return reversal_identities.identity(law, lambda terms: terms.emptying / terms.reaching)


@claim("blanchet-corollary-2", f"{PAPER}, Corollary 2", "feedback")
def _corollary_2(network: Network, event: Event | None) -> Evidence:
    """The overflow probability is at most a constant times P(V = N)."""
    return against_occupancy(stable(network, event), "u / P(V = N)", "at most")


@claim("blanchet-proposition-4", f"{PAPER}, Proposition 4", "two-bottlenecks")
def _proposition_4(network: Network, event: Event | None) -> Evidence:
    """The reversed walk's chance to empty stays away from 0; so u is at least a constant times
    P(V = N)."""
    what = "u / P(V = N), which by (2) is that chance up to a constant"
    return against_occupancy(stable(network, event), what, "at least")


@claim("blanchet-theorem-1", f"{PAPER}, Theorem 1", "feedback")
def _theorem_1(network: Network, event: Event | None, seed: int) -> list[Evidence]:
    """Algorithm A's paths take O(N) steps. From 0, Algorithm B is unbiased and strongly
    efficient."""
    law = stable(network, event, start="empty")
    queues = law.problem.network
    levels = ladder(min(30 * settling_level(law) + 200, 2000), count=5, ratio=2)
    events = [at_level(law.problem, level).event for level in levels]
    settled = levels[1] > 2 * settling_level(law)

    lengths = [np.array(list(map(len, paths(queues, one, _PATHS, seed).paths))) for one in events]
    steps = Growth(
        "The mean length of a path",
        levels,
        [sample.mean() for sample in lengths],
        order=1,
        sense="at most",
        errors=[sample.std() / sample.mean() / math.sqrt(_PATHS) for sample in lengths],
        settled=settled,
    )
    runs = [simulated(queues, one, "blanchet", _REPLICATIONS, seed + one.level) for one in events]
    squares = [1 + _REPLICATIONS * (run.relative_error or math.inf) ** 2 for run in runs]
    efficiency = Growth(
        "The second moment over u squared",
        levels,
        squares,
        order=0,
        sense="at most",
        errors=[math.sqrt(square / _REPLICATIONS) for square in squares],
        settled=settled,
    )
    values = exact_at(law.problem, levels[:2], digits=6)
    what = "Algorithm B against the exact value"
    return [steps, efficiency, Agreement(what, levels[:2], *with_errors(runs[:2]), values)]


@claim("blanchet-remark-1", f"{PAPER}, Remark 1", "feedback")
def _remark_1(network: Network, event: Event | None) -> list[Evidence]:
    """Ending the reversed walk at N - kappa biases the estimate up, by exponentially little."""
    law = whole_network(network, event)
    level = lattice.useful_level(law.problem.size, states=5000, most=60)
    cuts = list(range(2, min(level // 2, 12) + 1))
    biases = _biases(law, level, cuts)
    if min(biases) < 1e-290:
        raise NotApplicable("the bias is too small for doubles")
    ratios = np.divide(biases[1:], biases[:-1]).tolist()
    positive = f"The relative bias, as a bound on 0, for the whole network at level {level}"
    falling = "The factor by which it falls with each job more"
    return [
        Bound(positive, cuts, [0] * len(cuts), biases, x_label="kappa"),
        Bound(falling, cuts[1:], ratios, [1 - 1e-6] * len(ratios), x_label="kappa"),
    ]


def _biases(law: ProductForm, level: int, cuts: list[int]) -> list[float]:
    """The walks that reach each cut and would have returned from there, over those that empty."""
    chain = lattice.build(at_level(law.problem, level), law.reversed.moves())
    jobs = chain.states.sum(axis=1)
    starts = np.exp(chain.states @ (law.log_loads - law.log_loads.max())) * (jobs == level - 1)
    returns = lattice.overflow(chain)
    inner, _ = lattice.matrix(chain, lattice.jumps(chain))
    biases = []
    for cut in cuts:
        above = jobs > level - cut
        at_the_cut = inner[above][:, ~above] @ returns[~above]
        missed = lattice.green(inner[above][:, above]).solve(at_the_cut)
        biases.append(float(starts[above] @ missed / (starts @ (1 - returns))))
    return biases
