"""A network's problem as a chain's, with the theorems that its builders grant as facts."""

from functools import cache, cached_property, lru_cache

from ..chain.facts import Facts
from ..chain.piloted import piloted, states_beyond_progress
from ..chain.problem import ChainProblem
from ..clock import imported
from ..errors import NotApplicable
from ..formulas.product_form import ProductForm
from ..models.queueing import QueueingNetwork
from ..problems.general_problem import GeneralProblem
from ..problems.network_chain import NetworkChain
from ..problems.problem import Problem
from .hints import NetworkHints
from .traffic import runaways

CountingProblem = Problem | GeneralProblem | ChainProblem
"""Any problem but a fluid network's."""


@lru_cache(maxsize=8)
def as_chain(problem: CountingProblem) -> ChainProblem:
    """What a general method receives. The same problem gives the same object."""
    if isinstance(problem, ChainProblem):
        return problem
    if isinstance(problem, GeneralProblem):
        return with_pilot(problem)
    hints = NetworkHints(problem)
    return ChainProblem(problem.chain, problem.query, _NetworkFacts(hints), hints)


def with_pilot(problem: GeneralProblem, keeps_all: bool = False) -> ChainProblem:
    """See `ChainProblem.of` for `keeps_all`."""
    asked = problem.symbolic_chain
    if len(usual := states_beyond_progress(*asked)):
        asked = problem.chain_and_query(usual[:, : len(problem.encoded.initial)].tolist())
    general = ChainProblem.of(*asked, keeps_all)
    if not isinstance(problem.network, QueueingNetwork):
        return piloted(general)
    return piloted_network(problem.network, general)


def piloted_network(network: QueueingNetwork, general: ChainProblem) -> ChainProblem:
    """Its stability is a theorem's to decide, where the traffic equations hold.

    Elsewhere they can only disprove it. Retries may also give a stable network a second mode, which
    the pilot runs look for.
    """
    whole = NetworkChain.of(network)

    @cache
    def is_stable() -> bool:
        imported(".stability", __package__).require_stable(network)
        return True

    if general.query.is_stationary:
        is_stable()
    if not whole.general_features:
        return piloted(general, is_stable)
    places = {variable.name: place for place, variable in enumerate(general.chain.variables)}
    stations = (
        () if whole.layout.has_classes else map(whole.layout.variables_of, range(network.size))
    )
    names = ([whole.chain.variables[v].name for v in variables] for variables in stations)
    parts = [[places[x] for x in own if x in places] for own in names if own[0] in places]
    return piloted(general, parts=parts if len(places) == len(general.chain.variables) else ())


class _NetworkFacts(Facts):
    def __init__(self, hints: NetworkHints) -> None:
        self._hints = hints
        self._problem = problem = hints.problem
        question = problem.question
        self.loss_converges = question.has_horizon or question.watches_all
        is_all_jobs = len(problem.lumping.kept) == len(problem.fed) == problem.size
        self.fills_ranges = is_all_jobs and not problem.unknown_flows
        # The real target's busy period may begin earlier than that of a truncated network.
        begins_alike = question.has_horizon or question.watches_all or not question.waits
        self.is_monotone = problem.is_monotone and begins_alike

    @cached_property
    def product_form(self) -> ProductForm | None:
        return ProductForm.find(self._problem)

    @cached_property
    def runaways(self) -> dict[int, int]:
        return runaways(self._problem)

    def is_stable(self) -> bool:
        problem = self._problem
        if len(problem.fed) < problem.size:
            raise NotApplicable("a station starts with jobs but never receives one")
        imported(".stability", __package__).require_long_run(self._hints.long_run)
        return True
