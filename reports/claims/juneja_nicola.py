"""The claims of Juneja and Nicola (2005)."""

import math

import numpy as np

from ...analytic.aliases import Precise
from ...analytic.decimals import WIDE
from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.formulas import tilts, traffic
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.rule import rational
from ...analytic.formulas.tilts import Tilt
from ...analytic.models.kinds import Event, Network
from ...analytic.precision import log
from ...analytic.problems.problem import Problem
from ...simulate import methods
from ..studies.audit.audit import audit
from .asymptotic_evidence import Limit
from .claim import Evidence, claim
from .evidence import TOLERANCE, Bound, Identity
from .extrapolation import FITTED, slopes
from .levels import at_level, exact_values, from_one_job_each, ladder, queueing
from .simulation import PATHS

PAPER = "Juneja and Nicola (2005)"
_HIGHEST_LEVELS = {1: 100, 2: 100, 3: 12}  # of a second moment, by the number of stations


def tilted_model(
    network: Network, event: Event | None, stationary: bool = False
) -> tuple[Problem, Tilt]:
    """The model in the target's busy period, and its tilt.

    Unless `stationary`, a start that is not of the paper's Type I is replaced by one job at each
    station.
    """
    problem = queueing(network, event, until="target-empty")
    if stationary:
        problem = queueing(network, problem.event, start="stationary")
        ProductForm(problem)  # it refuses a network that has none
    elif problem.question.start is None or problem.question.waits:
        problem = from_one_job_each(problem)
    return problem, Tilt.of(problem)


def _decay(levels: list[int], values: list[Precise]) -> tuple[list[float], list[float]]:
    """The local decay rates -d(log value) / dN, and the levels at which they apply."""
    x, rates, _ = slopes(levels, [float(WIDE.log(values[0] / value)) for value in values])
    return x, rates


def _second_moment_decay(problem: Problem) -> tuple[list[float], list[float]]:
    """The local decay rates of the second moment, at levels that the audit reaches."""
    top = _HIGHEST_LEVELS.get(problem.size, 0)
    levels = [n for n in ladder(top, count=6, ratio=1.3) if n >= problem.level_range.least]
    if len(levels) < FITTED:
        raise TooLarge("the network has too many stations for an exact second moment")
    done = audit(problem.network, problem.event, "juneja-nicola", levels=levels, digits=6)
    if not done.complete:
        raise TooLarge("the feeders cannot be truncated deep enough for an exact second moment")
    return _decay(levels, [row.second_moment for row in done])


@claim("juneja-nicola-lemma-1", f"{PAPER}, Lemma 1", "juneja-nicola-4")
def _lemma_1(network: Network, event: Event | None) -> Evidence:
    """Under the tilt, the target is served more slowly than jobs reach it."""
    problem, tilt = tilted_model(network, event)
    service = float(tilt.rates.service[tilt.target])
    inflow = float(tilts.tilted_flows(tilt.rates, tilt.target)[tilt.target])
    strictly_below = inflow * (1 - 10 * TOLERANCE)
    what = "The tilted service rate, against the inflow"
    return Bound(what, [problem.kept[tilt.target] + 1], [service], [strictly_below], "station")


@claim("juneja-nicola-bound-15", f"{PAPER}, equation (15)", "juneja-nicola-4")
def _bound(network: Network, event: Event | None, seed: int) -> Evidence:
    """A path's likelihood ratio is at most the product of c_i^(first - last) over the stations."""
    problem, tilt = tilted_model(network, event)
    levels = [problem.level_range.least + n for n in (3, 8, 23, 48)]
    worst = []
    for level in levels:
        ends = np.zeros((PATHS, 2, problem.size), np.int64)
        work = methods.prepare("juneja-nicola", at_level(problem, level)).kernel
        out, _ = work.with_arguments(ends=ends).draw(PATHS, seed, level)
        worst.append(math.exp((out[:, 0] - tilt.log_bounds(*ends.swapaxes(0, 1))).max()))
    what = f"The largest ratio to the bound, over {PATHS:,} paths"
    return Bound(what, levels, worst, [1] * len(levels))


@claim("juneja-nicola-theorem-1", f"{PAPER}, Theorem 1", "juneja-nicola-3")
def _theorem_1(network: Network, event: Event | None) -> list[Evidence]:
    """From a fixed start, the probability decays at the rate log c_t, and the second moment at
    twice that."""
    problem, tilt = tilted_model(network, event)
    if problem.has_finite_buffer:
        raise NotApplicable("it needs unbounded buffers")
    rate = tilt.decay_rate
    # With several unbounded feeders, a higher level than convergence needs would take minutes.
    levels, values = exact_values(problem, 160 if problem.size < 3 else min(160, 60 / rate))
    converged = levels[-1] * rate > 30 and max(map(int, problem.event.start)) < 4
    first = _decay(levels, values)
    second = _second_moment_decay(problem)
    return [
        Limit("The decay of the probability per level", *first, rate, settled=converged),
        Limit(
            "That of the second moment", *second, 2 * rate, settled=converged and problem.size < 3
        ),
    ]


@claim("juneja-nicola-theorem-2", f"{PAPER}, Theorem 2 and (34)", "juneja-nicola-5-mu3.5")
def _theorem_2(network: Network, event: Event | None) -> Evidence:
    """From a stationary start, the second moment decays at least at k log c_t, if (34) holds
    for k."""
    problem, tilt = tilted_model(network, event, stationary=True)
    if tilt.failing(1):
        raise NotApplicable("condition (34) holds for no k above 1")
    powers = [
        tilts.largest_power(float(tilt.loads[i]), float(tilt.closed[i])) for i in tilt.feeders
    ]
    power = 0.98 * min([2, *powers])  # (34) is strict
    claimed = power * tilt.decay_rate
    levels, rates = _second_moment_decay(problem)
    what = f"k log c_t for k = {power:.3g}, against the decay of the second moment per level"
    return Bound(what, levels[-2:], [claimed, claimed], rates[-2:])


@claim("juneja-nicola-theorem-3", f"{PAPER}, Theorem 3", "juneja-nicola-5-mu5.5")
def _theorem_3(network: Network, event: Event | None) -> Evidence:
    """From a stationary start, the tilt is asymptotically efficient if (32) holds."""
    problem, tilt = tilted_model(network, event, stationary=True)
    if slow := tilt.failing(2):
        raise NotApplicable(f"condition (32) fails at feeder {problem.names[slow[0]]}")
    rate = tilt.decay_rate
    what = "The decay of the second moment per level"
    converged = problem.size < 3 and rate > 0.2
    return Limit(what, *_second_moment_decay(problem), 2 * rate, settled=converged)


@claim("juneja-nicola-proposition-1", f"{PAPER}, Proposition 1", "juneja-nicola-5-mu2.5")
def _proposition_1(network: Network, event: Event | None) -> Evidence:
    """From a stationary start, the probability decays as the target's load to the N, whatever
    feeds it."""
    problem, tilt = tilted_model(network, event, stationary=True)
    rate = -log(tilt.loads[tilt.target])
    levels, values = exact_values(problem, 40 + 60 / rate)
    return Limit(
        "The decay per level", *_decay(levels, values), rate, settled=levels[-1] * rate > 30
    )


@claim("juneja-nicola-proposition-2", f"{PAPER}, Proposition 2", "juneja-nicola-7")
def _proposition_2(network: Network, event: Event | None) -> Evidence:
    """Under (21), the factors (23) meet Assumption 1, with the service rate (22) and the
    flows (28)."""
    problem, tilt = tilted_model(network, event)
    if slow := tilt.failing(1):
        raise NotApplicable(f"condition (21) fails at feeder {problem.names[slow[0]]}")
    old = problem.rates
    new = tilt.rates
    t = tilt.target
    own = traffic.visits(old, t)[t]
    flows = tilts.tilted_flows(new, t)
    cases = [
        ("(1), the total rate", sum(new.arrival + new.service), sum(old.arrival + old.service)),
        ("(22)", new.service[t], ((own - 1) * old.service[t] + tilt.flows[t]) / own),
        *((f"service at {problem.names[i]}", new.service[i], old.service[i]) for i in tilt.feeders),
        *(
            (f"(28) at {name}", flows[i], tilt.closed[i] * tilt.flows[i])
            for i, name in enumerate(problem.names)
        ),
    ]
    return Identity(
        "The tilted network, against the proposition",
        [(name, rational(a), rational(b)) for name, a, b in cases],
    )
