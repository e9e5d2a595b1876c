"""The full first-passage system, for every event. Blanchet, Leder and Shi (2011), Section 2.

An unbounded station outside the target is cut. Passing a cut counts as a failure for the lower
bound and as an overflow for the upper one, and the cuts deepen until the two bounds agree.
"""

import math
from contextlib import suppress

import numpy as np
from gmpy2 import mpq
from scipy.special import logsumexp

from ..errors import InputError, NotApplicable
from ..formulas import traffic
from ..formulas.stationary import Stationary, loads, log
from ..models.problem import UNBOUNDED, Problem
from .chain import CUT, OVERFLOW, Chain
from .job import Job
from .refine import Bracket, Guess, Start
from .region import Region


def solve(job: Job) -> Bracket:
    system = _System(job)
    if not system.cut.any():
        return system.bounds(math.inf, job.digits)
    depth, history = 12 * system.decays[system.cut].min(), []
    while True:
        # The first cuts only show how fast the gap closes, which takes few digits.
        bounds = system.bounds(depth, job.digits + 1 if history or system.reflects else 3)
        if bounds.is_within(job.digits):
            return bounds
        gap = log((bounds.high - bounds.low) / bounds.low) / math.log(10) if bounds.low else 99.0
        needed = 2 * depth
        if history and gap < history[-1][1] - 0.1:
            slope = (history[-1][1] - gap) / (depth - history[-1][0])
            needed = depth + 1.05 * (gap + job.digits + 0.5) / slope
        history.append((depth, gap))
        depth = min(max(needed, 1.1 * depth), 4 * depth)


def fixed_start(problem: Problem, chain: Chain) -> Start:
    assert problem.start is not None
    start = Start(chain.find(problem.start), np.array([mpq(1)], object))
    if not (chain.can_leave(start.rows, OVERFLOW) or chain.can_leave(start.rows, CUT)):
        raise InputError(
            f"event.level: no path from the start reaches {problem.event.level}. Lower the level."
        )
    return start


class _System:
    """The system at any depth of its cuts. At depth D, a cut is D decades of probability out."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.problem = problem = job.problem
        self.caps = problem.capacities
        self.cut = (self.caps == UNBOUNDED) & ~problem.groups.any(axis=0)
        offered = np.array([float(x) for x in loads(problem, traffic.flows(problem.rates))])
        # An overloaded station reaches any cut, so there a lower bound must lose the job instead.
        # Losing jobs can only make an overflow less likely, by a monotone coupling.
        self.reflects = bool(problem.stop.all() and (offered[self.cut] >= 1).any())
        slowest = 0.01 if problem.stop.all() or problem.start is None else 0.1
        self.decays = np.where(offered < 1, -np.log10(np.maximum(offered, 0.1)), 0.1).clip(slowest)
        self.law = Stationary(problem) if problem.start is None else None
        with suppress(NotApplicable):
            self.law = self.law or Stationary(problem, ignore_buffers=True)

    def bounds(self, depth: float, digits: int) -> Bracket:
        job, problem = self.job, self.problem
        caps = self.caps.copy()
        held = problem.servers + (0 if problem.start is None else problem.start)
        caps[self.cut] = held[self.cut] + np.ceil(depth / self.decays[self.cut]).astype(np.int64)
        single = len(problem.groups) == 1 and problem.groups.max() < problem.level
        low = int(single and not problem.waits and problem.event.until == "target-empty")
        region = Region(problem.groups, problem.level, caps, low)
        moves = problem.rates.moves()
        chain = job.chain(moves, region, problem.buffers)
        start, certain, beyond = self._start(chain)

        def part(chain: Chain, overflow: int, cut: int, digits: int) -> Bracket:
            ways = [way for way, counts in ((OVERFLOW, overflow), (CUT, cut)) if counts]
            if not any(chain.can_leave(start.rows, way) for way in ways):
                return Bracket(mpq(0), mpq(0))
            guess = Guess(self._exponents(chain, overflow, cut))
            return job.bracket(chain, (overflow, 0, cut), start, digits, guess)

        if self.reflects:
            losing = job.chain(moves, region, np.where(self.cut, caps, problem.buffers))
            return Bracket(part(losing, 1, 0, digits).low, part(chain, 1, 1, digits).high)
        inner = part(chain, 1, 0, digits)
        gap = part(chain, 0, 1, 1).high if self.cut.any() else 0
        return Bracket(certain + inner.low, certain + inner.high + gap + beyond)

    def _start(self, chain: Chain) -> tuple[Start, mpq, mpq]:
        """The start's law on the chain, and its mass at the level and beyond the cuts."""
        problem, law = self.problem, self.law
        if problem.start is not None or law is None:
            return fixed_start(problem, chain), mpq(0), mpq(0)
        total = sum(law.entries.values())
        heavy = problem.groups.max(axis=0) >= problem.level
        certain = sum((rate for i, rate in law.entries.items() if heavy[i]), mpq(0)) / total
        entered = chain.states[:, list(law.entries)].any(axis=1)
        rows = np.flatnonzero((chain.states @ problem.stop == 1) & entered)
        weights = np.full(len(rows), mpq(1), object)
        for i, jobs in enumerate(chain.states[rows].T):
            if problem.stop[i]:
                factors = [1, law.entries.get(i, 0) / total]
            else:
                factors = [law.marginal(i, n) for n in range(jobs.max(initial=0) + 1)]
            weights *= np.array(factors, object)[jobs]
        return Start(rows, weights), certain, 1 - certain - weights.sum()

    def _exponents(self, chain: Chain, overflow: int, cut: int) -> np.ndarray | None:
        """A guess at the scale, from u(x) <= K P(V = N) / P(x) (their Proposition 1)."""
        law, problem = self.law, self.problem
        if law is None:
            return None
        tails = [law.log_tail(group, problem.level) for group in problem.groups] * overflow
        if cut:
            caps = chain.region.caps
            tails += [law.log_marginals(i, caps[i]) for i in np.flatnonzero(self.cut).tolist()]
        log_states = sum(law.log_marginals(i, jobs) for i, jobs in enumerate(chain.states.T))
        exponents = np.floor((logsumexp(tails) - np.asarray(log_states)) / math.log(2))
        return np.minimum(exponents, 0).astype(np.int64)
