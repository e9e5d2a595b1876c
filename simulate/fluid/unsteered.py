"""Whether background paths that follow their own law can be trusted to meet those that count."""

import math

import numpy as np

from .survey import NEVER, Survey

# A path whose bound is so far under the mean plays roulette: it would need a vast twist, in vain.
LOG_NEGLIGIBLE = math.log(1e-6)
_MOST_DECADES = 2.7  # one path in 500 counts: about the fewest that a short run meets


def rare_paths_warnings(found: Survey, scale: float) -> tuple[str, ...]:
    """A run cannot see the weights of paths that it never draws, but a steered survey can."""
    if found.decays.min() >= NEVER:
        return ()
    log_squares = 2 * found.log_bounds(scale) - found.log_steering
    log_mean_square = np.logaddexp.reduce(log_squares) - math.log(len(log_squares))
    decades = (log_mean_square - 2 * found.log_mean_bound(scale)) / math.log(10)
    if decades <= _MOST_DECADES:
        return ()
    warning = (
        f"Only about one background path in 1e{decades:.0f} counts, so the estimate may be far "
        "too small and its interval too narrow. Use method twist-regimes."
    )
    return (warning,)
