"""The long run of each station: by the product form, the balance equations or simulation."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import gmpy2
from gmpy2 import mpq

from ...analytic.chain.doubles import require_doubles
from ...analytic.clock import Progress
from ...analytic.deadline import in_time
from ...analytic.errors import InputError, NotApplicable
from ...analytic.exact.chains import stationary as long_run
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.exact.networks import station_measures
from ...analytic.exact.networks.station_measures import Measures
from ...analytic.formulas.closed_form import ClosedForm
from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.overflow import LOSS, Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.general_problem import GeneralProblem
from ...analytic.problems.network_chain import NetworkChain
from ...analytic.problems.problem import Problem
from ...analytic.reduction.poisson_flows import smaller, warn_of_fitted_laws
from ...analytic.reduction.rising_fits import approximated, with_means
from ...analytic.reduction.stability import require_long_run, whole_network
from ...analytic.reduction.station_chain import StationChain
from ...simulate.engine.settings import Settings
from ...simulate.networks.timers import can_be_timed
from .exact_or_simulated import exact_or_simulated
from .rare_losses import effect_of_buffers
from .steady_fits import by_fits, if_fits_converge
from .steady_records import UNKNOWN, Measured, record, values_of
from .steady_result import Steady, SteadyStation
from .steady_simulation import by_simulation, with_rare_shares

_SLIGHT = 1e-3  # the buffers' relative effect; a tenth of a simulation's default error


def station_table(
    network: QueueingNetwork,
    wait: mpq | None,
    method: str,
    solver: ChainSolver,
    run: Settings,
    finds_rare_shares: bool = True,
) -> Steady:
    """The measures of each station. Losses too rare for a simulation to see are found apart."""
    again = partial(station_table, wait=wait, run=run, finds_rare_shares=finds_rare_shares)
    progress = solver.progress
    problem, watched = in_time(
        "checking that the network is stable", partial(_set_up, network, method), progress
    )
    require_doubles(watched.chain)
    laws = approximated(watched.network)

    def simulated(reason: str | None) -> Steady:
        if laws and not can_be_timed(network):
            simulate = partial(again, method="simulation", solver=solver)
            return replace(by_fits(network, simulate, solver, first_order=4), reason=reason)
        nearly = problem and method == "auto" and _without_buffers(problem, watched, wait, solver)
        walked = StationChain.of_network(with_means(network), progress) if laws else watched
        timed = network if laws else watched.network
        found = nearly or by_simulation(timed, walked, wait, progress, run)
        found = (
            with_rare_shares(network, found, progress, run) if finds_rare_shares else found.result()
        )
        complete = found.complete and not found.warnings
        return replace(found, seed=run.get("seed"), complete=complete, reason=reason)

    def solved(progress: Progress) -> Steady:
        if not laws or method == "product-form":
            return _solved(problem, watched, wait, method, solver, progress)

        def solve(own: ChainSolver) -> Steady:
            return by_fits(network, partial(again, method="exact", solver=own), own, first_order=2)

        own = replace(solver, progress=progress)
        return if_fits_converge(solve, own) if method == "auto" else solve(own)

    return exact_or_simulated(partial(in_time, "solving", solved, progress), simulated, method)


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
