"""The moment equations of a fluid network, compared with crude Monte Carlo."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import sympy

from ...analytic.clock import Progress
from ...analytic.errors import NotApplicable
from ...analytic.formulas.fluid_memory import memory
from ...analytic.models.exceedance import Exceedance
from ...analytic.models.fluid import FluidNetwork
from ...analytic.problems.fluid_problem import FluidProblem
from ...simulate.engine.settings import EngineSettings, running
from ..tables.moment_tables import product_name
from ..tables.table import Table
from .exact_or_simulated import OPTIONAL_PART_SECONDS

_REPLICATIONS = 200_000  # four standard errors are then under 1% of a standard deviation
_MOST_NODES = 8  # with 44 moments, one passes four standard errors by chance in 0.3% of checks


class MomentRow(NamedTuple):
    name: str
    time: float
    exact: float
    simulated: float
    standard_error: float
    distance: float


def moment_rows(
    network: FluidNetwork, event: Exceedance | None, settings: EngineSettings, progress: Progress
) -> list[MomentRow]:
    """The first two orders, at scale 1, and at the event's time or else at 1."""
    from ...analytic.exact.fluid.moments import moments  # a check of queues needs neither
    from ...simulate.fluid.moments import simulated_moments

    if network.size > _MOST_NODES or (event and event.epochs):
        raise NotApplicable(f"they are checked for up to {_MOST_NODES} nodes, at uniform epochs.")
    time = event.end if event else 1
    if event and event.time is None:
        problem = FluidProblem(network, event)
        mixing_time = memory(problem)
        if mixing_time < problem.time or event.long_run:  # a longer run would show nothing new
            time = sympy.Rational(f"{mixing_time:.2g}")
    raw = moments(network, times=[time])[0].raw
    with running(
        seed=settings.get("seed"),
        max_seconds=settings.get("max_seconds") or OPTIONAL_PART_SECONDS,
        workers=settings.get("workers"),
        executor=settings.get("executor"),
        cluster=settings.get("cluster"),
        progress=progress,
    ) as engine:
        simulated = simulated_moments(engine, network, time, list(raw), _REPLICATIONS)
    if simulated is None:
        return []
    means, errors = simulated
    rows = []
    for (powers, value), mean, error in zip(raw.items(), means.tolist(), errors.tolist()):
        exact = float(value)
        # With hardly a shot in the sample, the standard error says little.
        spread = max(error, 1e-6 * exact, 1e-300) if mean else math.inf
        name = product_name(network.nodes, powers)
        rows.append(MomentRow(name, float(time), exact, mean, error, (mean - exact) / spread))
    return rows


def moment_table(rows: Sequence[MomentRow]) -> Table:
    headers = ["moment", "time", "exact", "simulated", "standard error", "distance"]
    cells = [
        (row.name, row.time, row.exact, row.simulated, row.standard_error, f"{row.distance:+.1f}")
        for row in rows
    ]
    return Table.of("", headers, cells)
