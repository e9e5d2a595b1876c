"""An importance function for a tagged job: its chance to be late, were its stays independent.

The job alone is then a small chain. Its state is its place in the queue, from 1, or 0 in service;
and the phase of the service. At each station it meets a fresh queue, that of a lone M/M/c/K station
with the same load. Overtaking, failures and blocking are left out, which costs only speed.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu
from scipy.special import softmax

from ...analytic.chain.chain import UNBOUNDED
from ...analytic.formulas import traffic
from ...analytic.formulas.station_law import poisson_reach
from ...analytic.problems.latency import LatencyProblem
from ...analytic.problems.network_chain import NetworkChain
from ...analytic.reduction.passages import OUTSIDE, Groups

NO_VARIABLE = -1
_LONGEST_QUEUE = 5000  # beyond which places are alike
_MOST_LOAD = 0.99  # of a queue without a limit, whose true load the traffic equations may overrate
_STEPS = 8  # of Euler's implicit method in a stage, which keeps every chance positive
_LEAST = 1e-300


class Cells(NamedTuple):
    """By group. A job's state is first + min(place, last) * stride + the value of `phase`."""

    first: np.ndarray
    last: np.ndarray
    stride: np.ndarray
    phase: np.ndarray


class _Line(NamedTuple):
    """`met` has the chance of each place for a job that joins it, and `onward` is by line."""

    servers: int
    pace: float  # of the services that end while all servers are busy
    abandon: float
    rates: list[float]
    proceed: list[float]
    met: np.ndarray
    onward: dict[int, float]
    after_giving_up: dict[int, float]
    arrival: float

    @property
    def stride(self) -> int:
        """The states of one place. Only a lone server's phase is kept while the job waits."""
        return len(self.rates) if self.servers == 1 else 1

    @property
    def size(self) -> int:
        return len(self.rates) + (len(self.met) - 1) * self.stride

    def cell(self, place: int, phase: int = 0) -> int:
        """Several servers' phases come after all places, and the first of them is the place 0."""
        if self.servers == 1 or not phase:
            return place * self.stride + phase
        return len(self.met) - 1 + phase


class IndependentStays:
    """For times up to `time`."""

    def __init__(self, problem: LatencyProblem, groups: Groups, time: float) -> None:
        self.groups = groups
        self.lines = dict(_lines(problem, groups, time))
        sizes = [line.size for line in self.lines.values()]
        self.firsts = dict(zip(self.lines, np.cumsum([0, *sizes]).tolist()))
        self.size = sum(sizes)

    @cached_property
    def cells(self) -> Cells:
        """A job of another class is never tagged. A held one counts as in service."""
        stations, found = self.groups.stations, []
        for number, group in enumerate(self.groups.all):
            if (line := self.lines.get(group.line)) is None:
                found.append((0, 0, 0, NO_VARIABLE))
                continue
            first, own = self.firsts[group.line], self.groups.numbers[group.line]
            phases = stations.layout.phases.get(stations.station(group.line), ())
            if number == own:
                variable = stations.places.get(phases[0]) if phases and line.stride > 1 else None
                variable = NO_VARIABLE if variable is None else variable
                found.append((first, len(line.met) - 1, line.stride, variable))
                continue
            first_phase = self.groups.all[own].first_phase
            phase = 0 if first_phase == OUTSIDE else min(number - first_phase, len(line.rates) - 1)
            found.append((first + line.cell(0, phase), 0, 0, NO_VARIABLE))
        return Cells(*np.array(found, np.int64).T.copy())

    def chances(self, time: float, stages: int) -> np.ndarray:
        """Row k has each state's chance to last for k / stages of the time, and at least 1e-300."""
        sources, targets, rates = map(np.array, zip(*self._moves()))
        leaving, stays = np.bincount(sources, rates, self.size), targets != OUTSIDE
        moves = coo_array((rates[stays], (sources[stays], targets[stays])), (self.size, self.size))
        step = time / (stages * _STEPS)
        matrix = diags_array(1 + step * leaving) - step * moves
        solver = splu(matrix.tocsc(), diag_pivot_thresh=0)
        chances = np.ones((stages + 1, self.size))
        for stage in range(1, stages + 1):
            chances[stage] = chances[stage - 1]
            for _ in range(_STEPS):
                chances[stage] = solver.solve(chances[stage]).clip(_LEAST, 1)
        return chances

    def late_shares(self, time: float, stages: int) -> np.ndarray:
        """Those of the arriving jobs, at the same times."""
        start = np.zeros(self.size)
        total = sum(line.arrival for line in self.lines.values())
        for cell, chance in self._joining(
            {x: own.arrival / total for x, own in self.lines.items()}
        ):
            start[cell] += chance
        return self.chances(time, stages) @ start

    def _joining(self, shares: dict[int, float]) -> Iterator[tuple[int, float]]:
        for number, share in shares.items():
            line, first = self.lines[number], self.firsts[number]
            yield from ((first + line.cell(k), share * x) for k, x in enumerate(line.met))

    def _leaving(self, cell: int, rate: float, shares: dict[int, float]) -> Iterator[tuple]:
        yield from ((cell, target, rate * chance) for target, chance in self._joining(shares))
        yield cell, OUTSIDE, rate * max(1 - sum(shares.values()), 0)

    def _moves(self) -> Iterator[tuple[int, int, float]]:
        for number, line in self.lines.items():
            first = self.firsts[number]
            for phase, (rate, proceed) in enumerate(zip(line.rates, line.proceed)):
                own = first + line.cell(0, phase)
                yield from self._leaving(own, rate * (1 - proceed), line.onward)
                if proceed:
                    yield own, first + line.cell(0, phase + 1), rate * proceed
            speed = line.pace / (line.servers * _mean_rate(line.rates, line.proceed))
            ahead = list(zip(line.rates, line.proceed)) if line.stride > 1 else None
            # Where it goes after giving up, it is taken to find a free server.
            retries = {self.firsts[x]: share for x, share in line.after_giving_up.items()}
            for place in range(1, len(line.met)):
                for phase, (rate, proceed) in enumerate(ahead or [(line.pace / speed, 0)]):
                    own = first + line.cell(place, phase)
                    yield own, own + 1 if proceed else own, speed * rate * proceed
                    yield own, first + line.cell(place - 1), speed * rate * (1 - proceed)
                    yield own, first + line.cell(place - 1, phase), line.abandon * (place - 1)
                    yield from ((own, cell, line.abandon * x) for cell, x in retries.items())
                    yield own, OUTSIDE, line.abandon * max(1 - sum(retries.values()), 0)


def _mean_rate(rates: list[float], proceed: list[float]) -> float:
    return 1 / float(np.cumprod([1, *proceed[:-1]]) @ np.reciprocal(rates))


def _lines(problem: LatencyProblem, groups: Groups, time: float) -> Iterator[tuple[int, _Line]]:
    stations, network, layout = groups.stations, problem.network, groups.stations.layout
    parts = NetworkChain.of(network).classes
    work = np.zeros((len(parts), network.size))  # the servers that each class keeps busy
    for k, part in enumerate(parts):
        if not network.job_classes[k].population:
            flows = traffic.flows(part.mean_rates._replace(arrival=part.arriving_jobs))
            work[k] = [x and x / (rate or 1) for x, rate in zip(flows, part.mean_rates.service)]
    for k in problem.classes:
        part, jobs = parts[k], layout.classes[k]
        places = {i: stations.places.get(layout.lines_at(i)[k]) for i in range(network.size)}
        lines = {i: x for i, x in places.items() if x is not None and part.mean_rates.service[i]}
        for i, line in lines.items():
            station, rate = layout.stations[i], float(part.mean_rates.service[i])
            rates, proceed, _ = part.exact_phases.get(i) or ((rate,), (0,), ())
            abandon = float(part.exact(jobs.abandon[i])) if i in jobs.abandon else 0.0
            pace = rate * max(
                station.servers - work[:k, i].sum(), (1 - _MOST_LOAD) * station.servers
            )
            longest = min(station.buffer - station.servers, _LONGEST_QUEUE)
            if network.never_queues(i) or network.shares_servers(i):
                longest = 0
            longest = min(longest, poisson_reach(pace * time, -1) + int(abandon > 0) * longest)
            met = _met(work[:, i].sum(), station.servers, abandon / rate, station.buffer, longest)
            routes, retries = part.mean_rates.routes[i], jobs.on_abandon.get(i, {})
            yield (
                line,
                _Line(
                    station.servers,
                    pace,
                    abandon,
                    list(map(float, rates)),
                    list(map(float, proceed)),
                    met,
                    {lines[j]: float(x) for j, x in routes.items() if j in lines},
                    {lines[j]: float(part.exact(x)) for j, x in retries.items() if j in lines},
                    float(part.arriving_jobs[i]),
                ),
            )


def _met(work: float, servers: int, abandon: float, buffer: int, longest: int) -> np.ndarray:
    """The chance of each place, by the balance equations of a birth and death process."""
    if not longest:
        return np.ones(1)
    jobs = np.arange(1, min(buffer, servers + _LONGEST_QUEUE))
    ratios = max(work, _LEAST) / (np.minimum(jobs, servers) + abandon * (jobs - servers).clip(0))
    if buffer == UNBOUNDED and not abandon:
        ratios[servers - 1 :] = ratios[servers - 1 :].clip(max=_MOST_LOAD)
    seen = softmax(np.append(0, np.log(ratios).cumsum()))
    return np.bincount((np.arange(len(seen)) - servers + 1).clip(0, longest), seen, longest + 1)
