"""What each station does in the long run: from the product form, or from the balance equations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ...formulas.closed_form import ClosedForm
from ...formulas.product_form import ProductForm
from ...models.overflow import Overflow
from ...problems.builders.counts import ABANDONED, ADMITTED, DIVERTED, LOST, SERVED
from ...problems.problem import Problem
from ...reduction.passages import Groups
from ...reduction.station_chain import Pace, StationChain
from ..chains import stationary
from ..chains.stationary import StationaryLaw
from ..linear.solver import ChainSolver
from . import tagged, waiting

COUNTED = (SERVED, ADMITTED, LOST, DIVERTED, ABANDONED)


class Measures(NamedTuple):
    """Of a station or a line: two means, the rates of what is `COUNTED`, and that of long waits."""

    jobs: mpfr
    busy_servers: mpfr
    services: mpfr
    admissions: mpfr
    losses: mpfr
    diversions: mpfr
    abandonments: mpfr
    waits: mpfr

    @classmethod
    def without_losses(cls, jobs: mpfr, busy: mpfr, flow: mpfr, waits: mpfr) -> "Measures":
        return cls(jobs, busy, flow, flow, mpfr(0), mpfr(0), mpfr(0), waits)


def of_product_form(law: ProductForm, wait: mpq | None) -> Iterator[Measures]:
    """A job that comes sees the stationary law, so each station is an M/M/c queue."""
    problem = law.problem
    for i, (flow, load) in enumerate(zip(law.flows, law.loads)):
        busy = mpfr(flow / problem.rates.service[i])
        if problem.is_delay[i]:
            yield Measures.without_losses(busy, busy, mpfr(flow), mpfr(0))
            continue
        all_busy = law.stations[i].probability(int(problem.servers[i])) / (1 - load)
        waits = flow * all_busy * gmpy2.exp(-(flow / load - flow) * wait) if wait is not None else 0
        jobs = busy + all_busy * load / (1 - load)
        yield Measures.without_losses(jobs, busy, mpfr(flow), mpfr(waits))


def of_closed_form(law: ClosedForm, wait: mpq | None) -> Iterator[Measures]:
    network, jobs = law.network, np.arange(law.jobs + 1)
    for i, (chances, met, flow) in enumerate(law.marginals()):
        servers = int(min(network.servers[i], law.jobs))
        waits = mpfr(0)
        if wait is not None:
            pace = Pace(servers * law.rates.service[i])
            waits = flow * (met @ waiting.still_ahead(pace, wait, (jobs[1:] - servers).clip(0)))
        busy = chances @ np.minimum(jobs, servers).astype(object)
        yield Measures.without_losses(chances @ jobs.astype(object), busy, flow, waits)


def of_parts(problem: Problem, wait: mpq | None, solver: ChainSolver) -> list[Measures]:
    """A station depends only on those upstream, so parts that do not meet are solved apart."""
    network = problem.network
    parts = [Problem.of(network, Overflow(1, [i + 1], long_run=True)) for i in problem.kept]
    found: dict[int, Measures] = {}
    for part in sorted(parts, key=lambda part: -part.size):
        if found.keys() >= set(part.kept):
            continue
        if product := ProductForm.find(part):
            found |= zip(part.kept, of_product_form(product, wait))
        else:
            found |= zip(part.kept, of_chain(StationChain.of_part(part), wait, solver, part))
    return [found[i] for i in problem.kept]


def of_chain(
    stations: StationChain, wait: mpq | None, solver: ChainSolver, part: Problem | None = None
) -> list[Measures]:
    """For each measured variable. A network's own `part` allows a smaller chain for the waits."""

    def waits(law: StationaryLaw, line: int) -> mpfr:
        if wait is None or stations.network.shares_servers(stations.station(line)):
            return mpfr(0)
        if pace := stations.pace(line):
            return waiting.at_constant_pace(law, line, stations.servers(line), pace, wait)
        if part and not stations.can_be_blocked(line):
            return waiting.at_changing_pace(
                part, law, line, wait, stations.is_halted(line, law.space.states)
            )
        return tagged.long_wait_rate(Groups(stations), law, line, wait, solver.max_memory)

    found: list[Measures] = []

    def smallest_share(law: StationaryLaw) -> mpfr:
        found[:] = _of_law(stations, law, partial(waits, law))
        busiest = max(one.admissions for one in found) or 1
        rates = (
            x for one in found for x in (one.losses, one.diversions, one.abandonments, one.waits)
        )
        shares = [*(one.busy_servers for one in found), *(rate / busiest for rate in rates)]
        return min([mpfr(1), *filter(None, shares)])

    stationary.converged_law(stations.counted, solver, smallest_share)
    return found  # those of the last truncation


def _of_law(
    stations: StationChain, law: StationaryLaw, waits: Callable[[int], mpfr]
) -> Iterator[Measures]:
    measured = range(stations.size)
    long_waits = {line: waits(line) for line in measured if stations.is_line(line)}
    for i in measured:
        chances = law.marginal(i)
        jobs = np.arange(len(chances))
        yield Measures(
            chances @ jobs.astype(object),
            chances @ np.minimum(jobs, np.int64(stations.servers(i))).astype(object),
            *(law.rate_of(stations.counts(name, i)) for name in COUNTED),
            waits=mpfr(sum(long_waits[line] for line in stations.lines(i))),
        )
