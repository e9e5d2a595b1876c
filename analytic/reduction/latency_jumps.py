"""Where the tail of a latency jumps: at the sum of a route's service times, if they have atoms.

Phases smooth such a jump. At the jump itself, fits of any order give the middle of it, so no change
between them shows the error. It is measured here, on jobs that find free servers everywhere.
"""

import numpy as np

from ..models.approximated_laws import ApproximatedLaw, fit_of
from ..models.queueing import QueueingNetwork
from ..problems.network_chain import NetworkChain

JUMPS = (
    "Many jobs stay for just about this long, so the share of late ones jumps here, which phases "
    "cannot follow. The interval is wide for that reason."
)
_BINS = 400  # up to the latency, and as many beyond it
_NEAR = slice(_BINS - 3, _BINS + 3)  # each service is rounded to a bin
_MOST_VISITS = 1000
_GONE = 1e-12  # of the jobs, that are left when the count ends


class FreeServers:
    """The share of late jobs by each bin, under the `true` laws and the `fitted` ones."""

    def __init__(self, network: QueueingNetwork, latency: float, order: int) -> None:
        self.latency = latency
        self._rates = NetworkChain.of(network).whole.mean_rates
        edges = (np.arange(2 * _BINS) + 0.5) * latency / _BINS
        true, fitted = [], []
        for law, rate in zip(network.job_classes[0].regimes[0].service, self._rates.service):
            own = fit = np.exp(-edges * float(rate))
            if isinstance(law, ApproximatedLaw) and len(law.outline.atoms[0]):
                times = edges / float(network.parameters.numeric(law.mean_time()))
                own = law.outline.tail(times)
                fit = fit_of(law.outline, order).even_tail(times[0], len(times))
            true.append(own)
            fitted.append(fit)
        self.true = self.fitted = np.zeros(len(edges))
        if any(own is not fit for own, fit in zip(true, fitted)):
            self.true, self.fitted = self._late(true), self._late(fitted)

    @property
    def error(self) -> float:
        """Of the fits' share at the latency."""
        return float(abs(self.true - self.fitted)[_NEAR].max())

    def true_times(self) -> tuple[float, float]:
        """Between these, the true share is that of the fits at the latency."""
        first, last = np.searchsorted(-self.true, -self.fitted[_NEAR][[0, -1]]).tolist()
        width = self.latency / _BINS
        return max(first - 1, 0) * width, (last + 1) * width

    def _late(self, tails: list[np.ndarray]) -> np.ndarray:
        """From the tail of each station's service. The last bin has all longer times."""
        rates, length = self._rates, len(tails[0])
        services = [-np.diff(tail, prepend=1, append=0) for tail in tails]
        coming = np.outer(np.array(rates.arrival, float), np.eye(1, length + 1))
        coming /= coming.sum()
        leaving = np.zeros(length + 1)
        for _ in range(_MOST_VISITS):
            leaving[-1] += coming[:, -1].sum()
            arrived, coming = coming[:, :-1], np.zeros_like(coming)
            if arrived.sum() < _GONE:
                break
            for i in np.flatnonzero(arrived.any(axis=1)).tolist():
                summed = np.convolve(arrived[i], services[i])
                served = np.append(summed[:length], summed[length:].sum())
                leaving += float(rates.exit(i)) * served
                for j, share in rates.routes[i].items():
                    coming[j] += float(share) * served
        return np.cumsum(leaving[::-1])[::-1][1:]
