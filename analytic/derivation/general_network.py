"""Which stationary formulas a network has, where the traffic equations do not hold for it."""

from ..formulas.closed_form import has_closed_form
from ..models.queueing import QueueingNetwork
from ..problems.general_problem import GeneralProblem
from .closed_network import derive_closed_form, derive_engset, engset_stations
from .draft import Draft
from .erlang_a import derive_erlang_a, is_erlang_a
from .sharing import derive_sharing, has_sharing_form
from .validity import absent_features, missing_links


def derive_general_network(
    draft: Draft, network: QueueingNetwork, problem: GeneralProblem | None
) -> None:
    event = problem and problem.event
    target = problem.summed_stations if problem and problem.event.long_run else []
    level = draft.symbol("N", event.level) if event and target else None
    before = draft.always
    draft.always = [
        *before,
        *absent_features(network),
        *missing_links(network, range(network.size)),
    ]
    if is_erlang_a(network):
        is_counted = event and event.long_run and event.is_counted
        derive_erlang_a(draft, network, str(event.level) if event and is_counted else level)
    elif has_closed_form(network):
        derive_closed_form(draft, network, target, level)
    elif engset_stations(network):
        derive_engset(draft, network, target, level)
    elif has_sharing_form(network):
        derive_sharing(draft, network, target, problem.classes if problem else [], level)
    draft.always = before
