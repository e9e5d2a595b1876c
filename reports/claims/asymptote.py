"""The claim that checks `overflow_asymptote`, whose closed form rests on an argument alone."""

from ...analytic.derivation.derive import derive
from ...analytic.errors import NotApplicable
from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.kinds import Event, Network
from .asymptotic_evidence import Limit
from .catalogue import claim
from .claim import Evidence
from .levels import exact_values, queueing, settling_level
from .stable_networks import far_level

_HIGHEST_LEVEL = 2000
_LADDER = 6  # the top of a ladder of levels, over its foot


@claim("overflow-asymptote", "rarenet, The constant of the overflow probability", "feedback")
def _asymptote(network: Network, event: Event | None) -> Evidence:
    """The overflow probability over overflow_asymptote tends to 1. Where every job passes a
    bottleneck, this says that the reversed walk escapes with the chance 1 - rho."""
    problem = queueing(network, event)
    derivation = derive(problem.network, problem.event)
    if "overflow_asymptote" not in derivation:
        raise NotApplicable(derivation.notes[-1])
    law = ProductForm(problem)
    servers = int(problem.servers[~problem.is_delay].sum())
    foot = problem.level_range.least + servers
    levels, values = exact_values(problem, far_level(law, _HIGHEST_LEVEL)[0] + _LADDER * foot)
    asymptote = derivation.lambdify("overflow_asymptote", "mpmath")
    ratios = [float(u / asymptote(level)) for level, u in zip(levels, values)]
    settled = levels[-4] > foot + 4 * settling_level(law)
    return Limit("The exact value over the asymptote", levels, ratios, 1, settled=settled)
