"""`steady`: throughput, utilisation, jobs, time and loss at each station, in the long run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

from gmpy2 import mpq

from ...analytic.aliases import Entries, Entry
from ...analytic.clock import Progress, imported, silent
from ...analytic.deadline import share_of_time
from ...analytic.errors import InputError
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.models.fields import choice
from ...analytic.models.kinds import Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.numbers import positive
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.units import read_wait
from ...analytic.reduction.rising_fits import APPROXIMATE
from ...simulate.engine.seed import seed_or_fresh
from ...simulate.engine.settings import EngineSettings, Settings, limited
from ...simulate.goal import Goal
from .exact_or_simulated import DIGITS
from .steady_chain import chain_means
from .steady_result import Steady
from .steady_stations import station_table

_METHODS = ("auto", "product-form", "exact", "simulation")
_GUARD_DIGITS = 3  # the measures are sums and ratios of the values that are solved for


def steady(
    network: Network,
    wait: Entry | None = None,
    method: str = "auto",
    *,
    percentiles: Entries | None = None,
    classes: Sequence[str] | None = None,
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
    percentiles, classes
        Percents such as [99, 99.99], at which to give the latency of the whole network; and the
        names of the classes whose latency that is.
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
        if wait is not None or percentiles is not None:
            field = "percentile" if wait is None else "wait"
            raise InputError(
                field=field, cause="a chain has no jobs that wait.", fix="Leave it out."
            )
        first = network.state_at(Overflow(1, start=start, long_run=True).start)
        with limited(settings.get("max_seconds")):
            return chain_means(network, first, method, solver, goal, settings)
    exact = None if wait is None else read_wait(wait, network.time_unit)
    time = None if exact is None else mpq(exact.p, exact.q)
    run: Settings = {**settings, "rel_error": rel_error, "replications": replications}
    run["seed"] = seed_or_fresh(settings.get("seed"))
    with limited(settings.get("max_seconds")):
        if percentiles is None:
            return station_table(network, time, method, solver, run)
        latency = imported(".percentiles", __package__)
        percents = latency.read_percents(percentiles)
        with share_of_time(2):
            values, warnings = latency.percentiles(network, percents, classes, method, solver, run)
        found = station_table(network, time, method, solver, run)
    is_simulated = any(x.method not in ("exact", APPROXIMATE) for x in values.values())
    return replace(
        found,
        percentiles=values,
        warnings=(*found.warnings, *(x for x in warnings if x not in found.warnings)),
        complete=found.complete and not (is_simulated and warnings),
        seed=run["seed"] if is_simulated else found.seed,
    )
