"""What each station does in the long run: from the product form, or from the balance equations."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ..formulas.product_form import ProductForm
from ..models.overflow import Overflow
from ..process.problem import Problem
from ..process.transitions import UNBOUNDED
from . import long_run
from .chain_solver import ChainSolver
from .long_run import LongRunLaw


class Measures(NamedTuple):
    """The means of one station. The last two are rates: of jobs lost, and of long waits."""

    jobs: mpfr
    busy_servers: mpfr
    losses: mpfr
    waits: mpfr


def of_product_form(law: ProductForm, wait: mpq | None) -> Iterator[Measures]:
    """A job that comes sees the stationary law, so each station is an M/M/c queue."""
    problem = law.problem
    for i, (flow, load) in enumerate(zip(law.flows, law.loads)):
        busy = mpfr(flow / problem.rates.service[i])
        if problem.is_delay[i]:
            yield Measures(busy, busy, mpfr(0), mpfr(0))
            continue
        all_busy = law.stations[i].probability(int(problem.servers[i])) / (1 - load)
        waits = flow * all_busy * gmpy2.exp(-(flow / load - flow) * wait) if wait is not None else 0
        yield Measures(busy + all_busy * load / (1 - load), busy, mpfr(0), mpfr(waits))


def of_chains(problem: Problem, wait: mpq | None, solver: ChainSolver) -> list[Measures]:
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
            law = long_run.settled_law(part, solver, partial(_smallest_share, part, wait))
            found |= zip(part.kept, _of_law(part, wait, law))
    return [found[i] for i in problem.kept]


def _smallest_share(problem: Problem, wait: mpq | None, law: LongRunLaw) -> mpfr:
    busiest = max(problem.rates.service) * int(problem.servers[~problem.is_delay].max(initial=1))
    shares = [
        share
        for one in _of_law(problem, wait, law)
        for share in (one.busy_servers, one.losses / busiest, one.waits / busiest)
    ]
    return min([mpfr(1), *filter(None, shares)])


def _of_law(problem: Problem, wait: mpq | None, law: LongRunLaw) -> Iterator[Measures]:
    for i in range(problem.size):
        servers = int(problem.servers[i])
        service = problem.rates.service[i]
        chances = law.marginal(i)
        jobs = np.arange(len(chances))
        busy = chances * np.minimum(jobs, servers).astype(object)
        # By the jobs that it finds, the rate at which a job comes. One that returns is not there.
        offers = law.marginal(i, [row for row in law.table.rows if row.brings_job_to(i)])
        offers[:-1] += busy[1:] * mpfr(service * problem.rates.routes[i].get(i, 0))
        waits = mpfr(0)
        if wait is not None and servers < len(offers) - 1:
            queued = offers[servers:-1]
            waits = queued @ long_waits(len(queued), servers * service * wait)
        losses = offers[-1] if problem.buffers[i] < UNBOUNDED else mpfr(0)
        yield Measures(chances @ jobs.astype(object), busy.sum(), losses, waits)


def long_waits(count: int, services: mpq) -> np.ndarray:
    """For a job with 0, 1, ... waiting ahead, the chance that no more than so many services end.

    `services` is the mean number that end in the time asked about.
    """
    chances = [gmpy2.exp(-mpfr(services))]
    for ended in range(1, count):
        chances.append(chances[-1] * services / ended)
    return np.cumsum(np.array(chances, object))
