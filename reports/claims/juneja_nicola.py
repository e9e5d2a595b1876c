"""The claims of Juneja and Nicola (2005)."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from gmpy2 import mpq

from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.formulas import tilts, traffic
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.rule import rational
from ...analytic.formulas.tilts import Tilt
from ...analytic.precision import log
from ...analytic.process.problem import Problem
from ...analytic.process.rates import Move
from ...simulate import methods
from . import lattice
from .blanchet import MP
from .claim import Bound, Identity, Limit
from .levels import at_level, claim, exact_values, ladder, queueing

PAPER = "Juneja and Nicola (2005)"


def _tilted(network: Any, event: Any, stationary: bool = False) -> tuple[Problem, Tilt]:
    """The model in the target's busy period. A start that is not of Type I becomes one job each."""
    problem = queueing(network, event, until="target-empty")
    if stationary:
        problem = queueing(network, problem.event, start="stationary")
        ProductForm(problem)
    elif problem.question.start is None or problem.question.waits:
        problem = queueing(
            network, problem.event, start=[int(i in problem.kept) for i in range(network.size)]
        )
    return problem, Tilt.of(problem)


def _slopes(levels: list[int], values: list[Any]) -> dict[str, Any]:
    """The fall of the logarithm per level between neighbours, and where it was taken."""
    falls = [float(MP.log(a / b)) for a, b in pairwise(values)]
    steps = np.diff(levels)
    return {
        "x": (steps / np.diff(np.log(levels))).round(1).tolist(),
        "values": (falls / steps).tolist(),
    }


def _second_moments(problem: Problem, tilt: Tilt) -> dict[str, Any]:
    """The decay of E[L squared; overflow], from the linear system with weights p**2 / p*."""
    c = [*map(float, tilt.factors), 1]
    top = min(int(280 / math.log(c[tilt.target])), {1: 100, 2: 100, 3: 22}.get(problem.size, 0))
    levels = [n for n in ladder(top, 6, 1.3) if n >= problem.level_range.least]
    values = []
    if len(levels) < 4:
        raise TooLarge("the network has too many stations for an exact second moment")
    for level in levels:
        chain = lattice.build(
            at_level(problem, level), cut=level + (150 if problem.size < 3 else 25)
        )
        new = [
            Move(i, j, tilts.tilted_rate(float(r), c[i], c[j])) for i, j, r in problem.rates.moves()
        ]
        original = lattice.jumps(chain)
        tilted = lattice.jumps(replace(chain, rates=[m.rate for m in new]))
        squares = lattice.overflow(
            chain, np.divide(original**2, tilted, 0 * tilted, where=tilted > 0)
        )
        if problem.question.start is not None:
            values.append(MP.mpf(squares[chain.find(problem.question.start)[0]]))
            continue
        first = chain.states[:, tilt.target] == 1
        weights = np.exp(chain.states[first] @ [log(load) for load in tilt.loads])
        values.append(MP.mpf(weights @ squares[first] / weights.sum()))
    return _slopes(levels, values)


def _require_unbounded(problem: Problem) -> None:
    if any(problem.network.buffer[i] for i in problem.kept):
        raise NotApplicable("it needs unbounded buffers")


@claim("juneja-nicola-lemma-1", f"{PAPER}, Lemma 1", "juneja-nicola-4")
def _lemma_1(network: Any, event: Any) -> Any:
    """Under the tilt, the target is served more slowly than jobs reach it."""
    problem, tilt = _tilted(network, event)
    new = tilts.tilted(problem.rates, [mpq(factor) for factor in tilt.factors])
    inflow = float(tilts.tilted_flows(new, tilt.target)[tilt.target])
    number = problem.kept[tilt.target] + 1
    return Bound(
        "The tilted service rate, against the inflow",
        [number],
        [float(new.service[tilt.target])],
        [inflow * (1 - 1e-8)],
        "station",
    )


@claim("juneja-nicola-bound-15", f"{PAPER}, equation (15)", "juneja-nicola-4")
def _bound(network: Any, event: Any, seed: int) -> Any:
    """A path's likelihood ratio is at most the product of c_i^(first - last) over the stations."""
    problem, tilt = _tilted(network, event)
    levels = [problem.level_range.least + n for n in (3, 8, 23, 48)]
    worst = []
    for level in levels:
        work = methods.prepare("juneja-nicola", at_level(problem, level)).kernel
        ends = np.zeros((5000, 2, problem.size), np.int64)
        logs = work.with_arguments(ends=ends).draw(len(ends), seed, level)[0][:, 0]
        worst.append(
            math.exp((logs - (ends[:, 0] - ends[:, 1]) @ [log(c) for c in tilt.factors]).max())
        )
    return Bound(
        "The largest ratio to the bound, over 5,000 paths", levels, worst, [1] * len(levels)
    )


@claim("juneja-nicola-theorem-1", f"{PAPER}, Theorem 1", "juneja-nicola-3")
def _theorem_1(network: Any, event: Any) -> Any:
    """From a fixed start, the probability decays at the rate log c_t, and the second moment at
    twice that."""
    problem, tilt = _tilted(network, event)
    _require_unbounded(problem)
    rate = log(tilt.factors[tilt.target])
    (levels, values) = exact_values(problem, 160)
    settled = levels[-1] * rate > 30 and max(problem.event.start) < 4  # pyright: ignore
    return [
        Limit(
            "The decay of the probability per level",
            limit=rate,
            settled=settled,
            **_slopes(levels, values),
        ),
        Limit(
            "That of the second moment",
            limit=2 * rate,
            settled=settled and problem.size < 3,
            **_second_moments(problem, tilt),
        ),
    ]


@claim("juneja-nicola-theorem-2", f"{PAPER}, Theorem 2 and (34)", "juneja-nicola-5-mu3.5")
def _theorem_2(network: Any, event: Any) -> Any:
    """From a stationary start, the second moment decays at least at k log c_t, if (34) holds
    for k."""
    problem, tilt = _tilted(network, event, stationary=True)
    if tilt.failing(1):
        raise NotApplicable("condition (34) holds for no k above 1")
    power = min(
        [
            2,
            *(
                tilts.largest_power(float(tilt.loads[i]), float(tilt.closed[i]))
                for i in tilt.feeders
            ),
        ]
    )
    found = _second_moments(problem, tilt)
    claimed = [0.98 * power * log(tilt.factors[tilt.target])] * 2
    what = f"k log c_t for k = {0.98 * power:.3g}, against the decay of the second moment per level"
    return Bound(what, found["x"][-2:], claimed, found["values"][-2:])


@claim("juneja-nicola-theorem-3", f"{PAPER}, Theorem 3", "juneja-nicola-5-mu5.5")
def _theorem_3(network: Any, event: Any) -> Any:
    """From a stationary start, the tilt is asymptotically efficient if (32) holds."""
    problem, tilt = _tilted(network, event, stationary=True)
    if slow := tilt.failing(2):
        raise NotApplicable(f"condition (32) fails at feeder {problem.names[slow[0]]}")
    rate = log(tilt.factors[tilt.target])
    what = "The decay of the second moment per level"
    settled = problem.size < 3 and rate > 0.2
    return Limit(what, limit=2 * rate, settled=settled, **_second_moments(problem, tilt))


@claim("juneja-nicola-proposition-1", f"{PAPER}, Proposition 1", "juneja-nicola-5-mu2.5")
def _proposition_1(network: Any, event: Any) -> Any:
    """From a stationary start, the probability decays as the target's load to the N, whatever
    feeds it."""
    problem, tilt = _tilted(network, event, stationary=True)
    rate = -log(tilt.loads[tilt.target])
    levels, values = exact_values(problem, 40 + 60 / rate)
    return Limit(
        "The decay per level", limit=rate, settled=levels[-1] * rate > 30, **_slopes(levels, values)
    )


@claim("juneja-nicola-proposition-2", f"{PAPER}, Proposition 2", "juneja-nicola-7")
def _proposition_2(network: Any, event: Any) -> Any:
    """Under (21), the factors (23) meet Assumption 1, with the service rate (22) and the
    flows (28)."""
    problem, tilt = _tilted(network, event)
    if slow := tilt.failing(1):
        raise NotApplicable(f"condition (21) fails at feeder {problem.names[slow[0]]}")
    old = problem.rates
    new = tilts.tilted(problem.rates, tilt.closed)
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
