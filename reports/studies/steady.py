"""`steady`: throughput, utilisation, jobs, time and loss at each station, in the long run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ...analytic.aliases import Entries, Entry, Number, Precise
from ...analytic.chain.chain import UNBOUNDED
from ...analytic.chain.doubles import require_doubles
from ...analytic.clock import Progress, silent
from ...analytic.deadline import in_time, seconds_left, share_of_time
from ...analytic.decimals import WIDE, public
from ...analytic.errors import InputError, NotApplicable
from ...analytic.exact.chains import stationary as long_run
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.exact.networks import station_measures
from ...analytic.exact.networks.station_measures import Measures
from ...analytic.exact.networks.waiting import require_order_of_arrival
from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.fields import choice
from ...analytic.models.kinds import Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.numbers import number, positive
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.units import in_model_unit
from ...analytic.precision import to_mpmath
from ...analytic.problems.problem import Problem
from ...analytic.reduction.poisson_flows import smaller, warn_of_fitted_laws
from ...analytic.reduction.reduce import as_chain
from ...analytic.reduction.stability import require_long_run, whole_network
from ...simulate.engine.seed import seed_or_fresh
from ...simulate.engine.settings import EngineSettings, Settings, limited
from ...simulate.engine.summary import FEWEST_EFFECTIVE, Z_95, Summary
from ...simulate.goal import Goal
from ...simulate.networks import stations as simulation
from ...simulate.networks.rare_sojourns import overlooked_sojourn
from .exact_or_simulated import DIGITS, exact_or_simulated
from .rare_losses import effect_of_buffers, with_rare_loss
from .steady_chain import chain_means
from .steady_result import Steady, SteadyStation
from .steady_run import simulated_long_run

_METHODS = ("auto", "product-form", "exact", "simulation")
_GUARD_DIGITS = 3  # the measures are sums and ratios of the values that are solved for
_UNKNOWN = (0.0, 1.0)  # the interval for the probability of an event that was never seen
_SLIGHT = 1e-3  # the buffers' relative effect; a tenth of a simulation's default error
_STEP = 1e-6  # relative, of a difference quotient

_Values = dict[str, Number | None]


def steady(
    network: Network,
    wait: Entry | None = None,
    method: str = "auto",
    *,
    start: Entries | Mapping[str, Entry] = "empty",
    max_memory: float = 1,
    rel_error: float | None = None,
    replications: int | None = None,
    progress: Progress = silent,
    **settings: Unpack[EngineSettings],
) -> Steady:
    """How does each station fare in the long run: its throughput, jobs, time and losses?

    Parameters
    ----------
    network
        A stable queueing network. Jobs are served in the order in which they come. Or a chain, of
        which it gives each variable's mean.
    wait
        A time. Each station then also has the probability that a job waits longer for service.
        If the network has a unit, it may be "200ms".
    method
        "auto" takes the first that applies of "product-form", "exact" and "simulation". Before
        the last, it tries the product form, if the buffers are almost never full.
    start
        Of a chain, as in an `Overflow`. It matters where a sum is conserved.
    max_memory
        In GiB. A larger exact system is simulated.
    rel_error, replications, progress, settings
        As for `estimate`. The relative error is that of the mean jobs in the whole network.
        `max_seconds` bounds the whole, and "auto" simulates if half of it does not give an exact
        solution.

    Returns
    -------
    A `Steady`, with a record for each station or variable.

    Examples
    --------
    >>> (desk,) = rn.steady(rn.QueueingNetwork([3], [4], servers=[2], buffer=[3])).stations
    >>> f"{float(desk.loss_probability):.6f}", round(desk.throughput, 6)
    ('0.049360', 2.85192)
    """
    if not isinstance(network, QueueingNetwork | MarkovChain):
        raise InputError(
            field="model",
            cause="steady is for queueing networks and chains.",
            fix="For a fluid network, run `rarenet moments --times inf`.",
        )
    method = choice(method, "method", _METHODS)
    goal = Goal.of(rel_error, replications)
    solver = ChainSolver(
        DIGITS + _GUARD_DIGITS, False, positive(max_memory, "max_memory"), progress
    )
    if isinstance(network, MarkovChain):
        if wait is not None:
            raise InputError(
                field="wait", cause="a chain has no jobs that wait.", fix="Leave it out."
            )
        first = network.state_at(Overflow(1, start=start, long_run=True).start)
        with limited(settings.get("max_seconds")):
            return chain_means(network, first, method, solver, goal, settings)
    time = None if wait is None else _time(in_model_unit(wait, "wait", network.time_unit))
    problem = whole_network(network)
    warn_of_fitted_laws(problem)
    if method != "simulation":
        problem = smaller(problem)

    def simulated(reason: str | None) -> Steady:
        settings["seed"] = seed_or_fresh(settings.get("seed"))
        run: Settings = {**settings, "rel_error": rel_error, "replications": replications}
        nearly = _without_buffers(problem, time, solver) if method == "auto" else None
        found, unseen = nearly or _by_simulation(problem, time, goal, progress, settings)
        found = _with_rare_losses(network, found, unseen, progress, run)
        complete = found.complete and not found.warnings
        return replace(found, seed=settings["seed"], complete=complete, reason=reason)

    with limited(settings.get("max_seconds")):
        in_time("checking that the network is stable", partial(require_long_run, problem), progress)
        require_doubles(problem.chain)
        solve = partial(_solved, problem, time, method, solver)
        return exact_or_simulated(partial(in_time, "solving", solve, progress), simulated, method)


def _without_buffers(
    problem: Problem, wait: mpq | None, solver: ChainSolver
) -> tuple[Steady, list[str]] | None:
    """The product-form values, if the buffers hardly matter, and the stations that lose jobs."""
    law = ProductForm.find(problem, ignore_buffers=True)
    if law is None or not (effect := effect_of_buffers(law)) < _SLIGHT:
        return None
    stations = []
    losing = [problem.names[i] for i in sorted(problem.losing)]
    for station in _stations(problem, wait, law, solver):
        intervals = {"loss_probability": _UNKNOWN} if station.name in losing else {}
        for key in ("throughput", "utilisation", "mean_jobs", "mean_time", "wait_probability"):
            if value := getattr(station, key):
                # A wait may be so long that only a nearly full station gives it.
                error = effect * (1 if key == "wait_probability" else float(value))
                intervals[key] = (max(float(value) - error, 0.0), float(value) * (1 + effect))
        stations.append(replace(station, intervals=intervals))
    return _steady("rare-losses", problem, wait, stations), losing


def _by_simulation(
    problem: Problem, wait: mpq | None, goal: Goal, progress: Progress, settings: EngineSettings
) -> tuple[Steady, list[str]]:
    """The simulated values, and the stations at which losses were too rare to be measured."""
    if wait is not None:
        require_order_of_arrival(problem)
    prepare = partial(simulation.prepare, problem, None if wait is None else float(wait))
    summary, run = simulated_long_run(prepare, "network", goal, progress, settings)
    found = _simulated(problem, wait, summary)
    unseen = [
        problem.names[i]
        for i in sorted(problem.losing)
        if _is_unseen(summary, i, simulation.LOSSES)
    ]
    warnings = (*run.warnings, *found.warnings)
    found = replace(found, warnings=warnings, complete=run.complete, interrupted=run.interrupted)
    return found, unseen


def _is_unseen(summary: Summary, station: int, measure: int) -> bool:
    return summary.effective_of(1 + simulation.MEASURES * station + measure) < FEWEST_EFFECTIVE


def _with_rare_losses(
    network: QueueingNetwork, found: Steady, names: list[str], progress: Progress, run: Settings
) -> Steady:
    stations = {station.name: station for station in found.stations}
    warnings = list(found.warnings)
    complete = found.complete
    for done, name in enumerate(names):
        with share_of_time(len(names) - done):
            goes_on = not found.interrupted and seconds_left() > 0
            better = goes_on and with_rare_loss(network, stations[name], progress, run)
            when = "" if seconds_left() else " in the time given"
        if better:
            stations[name], result = better
            warnings += (f"The loss at station {name}: {warning}" for warning in result.warnings)
            complete &= result.complete
        else:
            warnings.append(f"At station {name}, losses were too rare to be measured{when}.")
    return replace(
        found, stations=tuple(stations.values()), warnings=tuple(warnings), complete=complete
    )


def _time(wait: object) -> mpq:
    exact = number(wait, "wait")
    if not exact.is_zero:
        positive(wait, "wait")
    return mpq(exact.p, exact.q)


def _solved(
    problem: Problem, wait: mpq | None, method: str, solver: ChainSolver, progress: Progress
) -> Steady:
    law = None if method == "exact" else ProductForm.find(problem)
    if method == "product-form" and law is None:
        cause = "a finite buffer leaves no product form."
        if problem.features:
            cause = f"there is no product form, since {problem.features[0]}."
        raise NotApplicable(field="method", cause=cause, fix="Use auto.")
    stations = _stations(problem, wait, law, replace(solver, progress=progress))
    found = _steady("product-form" if law else "exact", problem, wait, stations)
    return replace(found, warnings=as_chain(problem).assumptions)


def _stations(
    problem: Problem, wait: mpq | None, law: ProductForm | None, solver: ChainSolver
) -> list[SteadyStation]:
    with long_run.precision(solver):
        try:
            if law:
                measures = list(station_measures.of_product_form(law, wait))
            else:
                measures = station_measures.of_chains(problem, wait, solver)
        except gmpy2.UnderflowResultError:
            raise InputError(
                field="wait", cause="so long a wait is too rare to hold.", fix="Lower it."
            ) from None
        values = [_values(problem, i, one, wait) for i, one in enumerate(measures)]
        return [_station(name, one) for name, one in zip(problem.names, values)]


def _values(problem: Problem, station: int, means: Measures, wait: mpq | None) -> _Values:
    admitted = means.admissions
    servers = int(problem.servers[station])
    is_visited = admitted > 0
    return {
        "throughput": means.services,
        "utilisation": None if servers == UNBOUNDED else means.busy_servers / servers,
        "mean_jobs": means.jobs,
        "mean_time": means.jobs / admitted if is_visited else None,
        "loss_probability": means.losses / (admitted + means.losses) if is_visited else 0,
        "wait_probability": None if wait is None else means.waits / admitted if is_visited else 0,
    }


def _station(name: str, values: _Values) -> SteadyStation:
    def plain(key: str) -> float | None:
        value = values[key]
        return None if value is None else float(value)

    def precise(key: str) -> Precise | None:
        return None if values[key] is None else to_mpmath(mpfr(values[key]))

    return SteadyStation(
        name=name,
        throughput=plain("throughput") or 0.0,
        utilisation=plain("utilisation"),
        mean_jobs=plain("mean_jobs") or 0.0,
        mean_time=plain("mean_time"),
        loss_probability=precise("loss_probability"),
        wait_probability=precise("wait_probability"),
    )


def _steady(
    method: str, problem: Problem, wait: mpq | None, visited: Sequence[SteadyStation]
) -> Steady:
    """The result, with idle records added for the stations that no job reaches."""
    network = problem.network
    by_name = {station.name: station for station in visited}
    zero = public(WIDE.zero)
    stations = []
    for name, servers in zip(network.stations, network.servers):
        utilisation = None if servers == math.inf else 0.0
        idle = SteadyStation(
            name, 0.0, utilisation, 0.0, None, zero, None if wait is None else zero
        )
        stations.append(by_name.get(name, idle))
    time = None if wait is None else float(wait)
    blocks = bool(network.blocking)
    return Steady(method, tuple(stations), time, time_unit=network.time_unit, blocks=blocks)


def _simulated(problem: Problem, wait: mpq | None, summary: Summary) -> Steady:
    """Each interval is by the delta method."""
    tally = summary.tally
    covariance = tally.covariance
    losing = sorted(problem.losing)
    stations = []
    warnings = [summary.sampler.unproved] if summary.sampler.unproved else []
    for i, name in enumerate(problem.names):
        own = slice(1 + simulation.MEASURES * i, 1 + simulation.MEASURES * (i + 1))
        means = tally.means[own]
        values = _values(problem, i, Measures(*map(mpfr, means)), wait)
        moved = [
            _values(problem, i, Measures(*map(mpfr, means + step)), wait)
            for step in np.diag(_STEP * means)
        ]
        intervals = {}
        for key, value in values.items():
            if value:
                slopes = np.array([(x[key] or 0) - value for x in moved], float)
                slopes /= np.maximum(_STEP * means, 1e-300)
                half = Z_95 * math.sqrt(max(slopes @ covariance[own, own] @ slopes, 0))
                intervals[key] = (max(float(value) - half, 0.0), float(value) + half)
        rare = {"jobs": simulation.JOBS}
        if i in losing:
            intervals.setdefault("loss_probability", _UNKNOWN)
        can_halt = i in problem.subnetwork.failures or simulation.rests(problem)[i].any()
        if wait is not None and (can_halt or problem.servers[i] < problem.buffers[i]):
            rare["long waits"] = simulation.WAITS
            intervals.setdefault("wait_probability", _UNKNOWN)
        stations.append(replace(_station(name, values), intervals=intervals))
        for what, measure in rare.items():
            if _is_unseen(summary, i, measure):
                warnings.append(f"At station {name}, {what} were too rare to be measured.")
    if sojourn := overlooked_sojourn(problem, summary):
        warnings.append(f"The values may be wrong: the run {sojourn}.")
    return replace(_steady("simulation", problem, wait, stations), warnings=tuple(warnings))
