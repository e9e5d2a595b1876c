"""How long a walk takes to end, so that a method can say at once that it would never finish."""

import math

import numpy as np
from scipy.special import gammaln

from ...analytic.errors import NotApplicable
from ...analytic.formulas.overload import carried_loads
from ...analytic.formulas.stationary import Stationary
from ...analytic.models.problem import UNBOUNDED, Problem
from .walk import Table

_LOG_LONGEST_WALK = math.log(1e10)  # half a minute, where a run needs hundreds of walks


def log_walk_steps(law: Stationary, chain: Table) -> float:
    """The logarithm of the steps in which a typical state either empties or overflows."""
    return math.log(chain.rate) - max(law.log_busy_periods, law.log_crossings)


def require_short_walks(law: Stationary, chain: Table, log_share: float = 0) -> None:
    """Refuse if a share of the walks must run to their end, and that takes too long."""
    _require_few(log_walk_steps(law, chain), log_share)


def require_short_busy_periods(problem: Problem, chain: Table, walks: int = 1) -> None:
    """The same with finite buffers, for a replication of this many walks.

    It overstates how often the network empties and overflows, so it refuses only when sure.
    """
    try:
        law = Stationary(problem, ignore_buffers=True)
    except NotApplicable:
        return
    if problem.buffers.min() == UNBOUNDED:
        require_short_walks(law, chain, math.log(walks))
        return
    offered = carried_loads(problem, problem.buffers == UNBOUNDED) * problem.servers
    busy = np.minimum(np.floor(offered), problem.buffers)
    # Being empty is less likely than having `busy` servers at work by this factor.
    log_idle = gammaln(busy + 1) - busy * np.log(offered)
    log_emptyings = math.log(chain.rate) + float(log_idle @ problem.stop)
    _require_few(math.log(chain.rate) - max(log_emptyings, law.log_crossings), math.log(walks))


def _require_few(log_steps: float, log_walks: float) -> None:
    if log_steps + log_walks > _LOG_LONGEST_WALK:
        raise NotApplicable(
            "it must follow the network until it empties, which takes about "
            f"1e{log_steps / math.log(10):.0f} steps"
        )
