"""Where the tail of a latency jumps: at the sum of a route's service times, if they have atoms.

Phases smooth such a jump. At the jump itself, fits of any order give the middle of it.
"""

import math

import numpy as np

from ..clock import special
from ..models.approximated_laws import ApproximatedLaw
from ..models.queueing import QueueingNetwork
from ..problems.network_chain import NetworkChain

_BINS = 200  # up to the latency. Times within two of them count as one atom.
_MOST_VISITS = 1000


def mass_of_jump(network: QueueingNetwork, latency: float, order: int) -> float:
    """About the most by which the fits of this order misjudge the share of late jobs at one.

    Every job is taken to find free servers, and the fit to blur a time t by 2 t / sqrt(order).
    """
    rates = NetworkChain.of(network).whole.mean_rates
    length = 3 * _BINS
    services = {}
    for i, law in enumerate(network.job_classes[0].regimes[0].service):
        if isinstance(law, ApproximatedLaw) and len(law.outline.atoms[0]):
            times, chances = law.outline.atoms
            mean = float(network.parameters.numeric(law.mean_time()))
            bins = np.rint(times * mean / latency * _BINS)
            services[i] = np.bincount(bins.clip(max=length).astype(int), chances, length)[:length]
    at_once = np.eye(1, length)[0] / float(sum(rates.arrival))
    coming = {i: float(rates.arrival[i]) * at_once for i in services}
    leaving: np.ndarray = np.zeros(length)
    for _ in range(_MOST_VISITS):
        served = {i: np.convolve(x, services[i])[:length] for i, x in coming.items() if x.any()}
        coming: dict[int, np.ndarray] = {i: np.zeros(length) for i in services}
        for i, chances in served.items():
            leaving += float(rates.exit(i)) * chances
            for j in rates.routes[i].keys() & services:
                coming[j] += float(rates.routes[i][j]) * chances
        if not served:
            break
    times = np.arange(1, length) / _BINS
    blurred = special().ndtr(-np.abs(times - 1) / times * math.sqrt(order) / 2)
    return float(((leaving[1:] + leaving[:-1]) * blurred).max())
