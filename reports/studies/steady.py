"""`steady`: throughput, utilisation, jobs, time and loss at each station, in the long run."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Unpack

import gmpy2
from gmpy2 import mpq

from ...analytic.aliases import Entries, Entry
from ...analytic.chain.doubles import require_doubles
from ...analytic.clock import Progress, silent
from ...analytic.deadline import in_time
from ...analytic.errors import InputError, NotApplicable
from ...analytic.exact.chains import stationary as long_run
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.exact.networks import station_measures
from ...analytic.exact.networks.station_measures import Measures
from ...analytic.formulas.closed_form import ClosedForm
from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.fields import choice
from ...analytic.models.kinds import Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.numbers import number, positive
from ...analytic.models.overflow import LOSS, Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.units import in_model_unit
from ...analytic.problems.general_problem import GeneralProblem
from ...analytic.problems.network_chain import NetworkChain
from ...analytic.problems.problem import Problem
from ...analytic.reduction.poisson_flows import smaller, warn_of_fitted_laws
from ...analytic.reduction.stability import require_long_run, whole_network
from ...analytic.reduction.station_chain import StationChain
from ...simulate.engine.seed import seed_or_fresh
from ...simulate.engine.settings import EngineSettings, Settings, limited
from ...simulate.goal import Goal
from .exact_or_simulated import DIGITS, exact_or_simulated
from .rare_losses import effect_of_buffers
from .steady_chain import chain_means
from .steady_records import UNKNOWN, Measured, record, values_of
from .steady_result import Steady, SteadyStation
from .steady_simulation import by_simulation, with_rare_shares

_METHODS = ("auto", "product-form", "exact", "simulation")
_GUARD_DIGITS = 3  # the measures are sums and ratios of the values that are solved for
_SLIGHT = 1e-3  # the buffers' relative effect; a tenth of a simulation's default error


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
        A stable queueing network. The jobs of a class are served in the order in which they come.
        Or a chain, of which it gives each variable's mean.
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
    with limited(settings.get("max_seconds")):
        problem, watched = in_time(
            "checking that the network is stable", partial(_set_up, network, method), progress
        )
        require_doubles(watched.chain)

        def simulated(reason: str | None) -> Steady:
            settings["seed"] = seed_or_fresh(settings.get("seed"))
            run: Settings = {**settings, "rel_error": rel_error, "replications": replications}
            nearly = (
                problem and method == "auto" and _without_buffers(problem, watched, time, solver)
            )
            found = nearly or by_simulation(watched, time, goal, progress, settings)
            found = with_rare_shares(network, found, progress, run)
            complete = found.complete and not found.warnings
            return replace(found, seed=settings["seed"], complete=complete, reason=reason)

        solve = partial(_solved, problem, watched, time, method, solver)
        return exact_or_simulated(partial(in_time, "solving", solve, progress), simulated, method)


def _set_up(
    network: QueueingNetwork, method: str, progress: Progress
) -> tuple[Problem | None, StationChain]:
    """There is a `Problem` where the traffic equations hold."""
    if NetworkChain.of(network).general_features:
        warn_of_fitted_laws(GeneralProblem(network, Overflow(1, long_run=True)))
        return None, StationChain.of_general(network)
    problem = whole_network(network)
    warn_of_fitted_laws(problem)
    problem = problem if method == "simulation" else smaller(problem)
    require_long_run(problem, progress)
    return problem, StationChain.of_part(problem)


def _without_buffers(
    problem: Problem, watched: StationChain, wait: mpq | None, solver: ChainSolver
) -> Measured | None:
    """The product-form values, if the buffers hardly matter. Every loss is then unseen."""
    law = ProductForm.find(problem, ignore_buffers=True)
    if law is None or not (effect := effect_of_buffers(law)) < _SLIGHT:
        return None
    records = _records(watched, wait, solver, lambda: station_measures.of_product_form(law, wait))
    for i, station in enumerate(records):
        intervals = {"loss_probability": UNKNOWN} if i in problem.losing else {}
        for key in ("throughput", "utilisation", "mean_jobs", "mean_time", "wait_probability"):
            if value := getattr(station, key):
                # A wait may be so long that only a nearly full station gives it.
                error = effect * (1 if key == "wait_probability" else float(value))
                intervals[key] = (max(float(value) - error, 0.0), float(value) * (1 + effect))
        records[i] = replace(station, intervals=intervals)
    unseen = [(i, LOSS) for i in sorted(problem.losing)]
    return Measured(watched, wait, records, Steady("rare-losses", ()), unseen)


def _time(wait: object) -> mpq:
    exact = number(wait, "wait")
    if not exact.is_zero:
        positive(wait, "wait")
    return mpq(exact.p, exact.q)


def _solved(
    problem: Problem | None,
    watched: StationChain,
    wait: mpq | None,
    method: str,
    solver: ChainSolver,
    progress: Progress,
) -> Steady:
    solver = replace(solver, progress=progress)
    law = problem and method != "exact" and ProductForm.find(problem)
    closed = not problem and method != "exact" and ClosedForm.find(watched.network)
    if method == "product-form" and not (law or closed):
        cause = "a finite buffer leaves no product form."
        if not problem:
            feature = NetworkChain.of(watched.network).general_features[0]
            cause = f"it does not serve this network, which has {feature}."
        elif problem.features:
            cause = f"there is no product form, since {problem.features[0]}."
        raise NotApplicable(field="method", cause=cause, fix="Use auto.")

    def measures() -> Iterable[Measures]:
        if law:
            return station_measures.of_product_form(law, wait)
        if closed:
            return station_measures.of_closed_form(closed, wait)
        if problem:
            return station_measures.of_parts(problem, wait, solver)
        return station_measures.of_chain(watched, wait, solver)

    with watched.problem.naming_faults():
        records = _records(watched, wait, solver, measures)
    found = Steady(
        "product-form" if law or closed else "exact", (), warnings=watched.problem.assumptions
    )
    return Measured(watched, wait, records, found).result()


def _records(
    watched: StationChain,
    wait: mpq | None,
    solver: ChainSolver,
    measures: Callable[[], Iterable[Measures]],
) -> list[SteadyStation]:
    with long_run.precision(solver):
        try:
            found = list(measures())
        except gmpy2.UnderflowResultError:
            raise InputError(
                field="wait", cause="so long a wait is too rare to hold.", fix="Lower it."
            ) from None
        return [record(watched, i, values_of(watched, i, x, wait)) for i, x in enumerate(found)]
