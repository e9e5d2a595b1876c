"""The moment equations of a fluid network, held against plain simulation."""

import math
from typing import Any, NamedTuple

from ..analytic.errors import NotApplicable
from ..analytic.exact.moments import moments
from ..analytic.models.fluid import FluidNetwork
from ..simulate.engine.settings import running
from ..simulate.fluid.moments import simulated_moments
from .describe import product_name

_REPLICATIONS = 200_000
_MOST_NODES = 8
_SECONDS = 30
_SHARED = ("seed", "workers", "executor", "cluster", "progress")


class MomentRow(NamedTuple):
    name: str
    time: float
    exact: float
    simulated: float
    standard_error: float
    distance: float


def moment_rows(network: FluidNetwork, event: Any, settings: dict[str, Any]) -> list[MomentRow]:
    """The first two orders, at scale 1, and at the event's time or else at 1."""
    if network.size > _MOST_NODES or (event and event.epochs):
        raise NotApplicable(f"they are checked for up to {_MOST_NODES} nodes, at uniform epochs.")
    time = event.time if event else 1
    raw = moments(network, times=[time])[0].raw
    shared = {key: settings[key] for key in _SHARED if key in settings}
    with running(**shared, max_seconds=settings.get("max_seconds") or _SECONDS) as engine:
        simulated = simulated_moments(engine, network, time, list(raw), _REPLICATIONS)
    rows = []
    for (powers, value), *sample in zip(raw.items(), *simulated or ([], [])):
        exact, mean, error = map(float, (value, *sample))
        # With hardly a shot in the sample, the standard error says little.
        spread = max(error, 1e-6 * exact, 1e-300) if mean else math.inf
        name = product_name(network.nodes, powers)
        rows.append(MomentRow(name, float(time), exact, mean, error, (mean - exact) / spread))
    return rows
