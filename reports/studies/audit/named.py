"""The measures that have a name: those of the papers, and those of `tilt` and `guided`."""

from dataclasses import replace

import numpy as np
import sympy
from gmpy2 import mpq

from ....analytic.aliases import Number
from ....analytic.chain.measured import LogImportance, MeasuredChain
from ....analytic.chain.problem import ChainProblem
from ....analytic.clock import imported
from ....analytic.errors import NotApplicable
from ....analytic.formulas import tilts, traffic
from ....analytic.formulas.harmonic import Harmonic
from ....analytic.formulas.product_form import offered_loads
from ....analytic.formulas.rule import rational
from ....analytic.formulas.tandem import Tandem
from ....analytic.models.markov_chain import MarkovChain
from ....analytic.models.measure import Measure
from ....analytic.models.overflow import Overflow
from ....analytic.models.queueing import QueueingNetwork
from ....analytic.problems.network_chain import NetworkChain
from ....analytic.problems.problem import Problem
from ....analytic.reduction.measured_chain import MeasuredAt, busy_period, measured, unchanged
from ....analytic.reduction.reduce import as_chain

BEST = "best"
NAMES = ["parekh-walrand", "juneja-nicola", "kroese-nicola", "tilt", "guided", BEST]


def named(name: str, model: QueueingNetwork | MarkovChain, event: Overflow) -> MeasuredAt:
    """That of `best` has the true rates, from which its search begins."""
    if name == BEST:
        return unchanged(model)
    if name in ("guided", "tilt"):
        return lambda event: _of_a_method(name, model, event)
    try:
        if not isinstance(model, QueueingNetwork):
            raise NotApplicable("it needs a queueing network")
        problem = Problem.of(model, event)
        if name == "kroese-nicola":
            return _with_importance(model, _kroese_nicola(Tandem.of(problem)))
        factors = tilts.Tilt.of(problem).factors if name == "juneja-nicola" else _swapping(problem)
        return measured(model, tilted_by(problem, factors), keeps_all=False)
    except NotApplicable as error:
        cause = f"{name} does not apply: {error.cause.removesuffix('.')}."
        raise NotApplicable(field="measure", cause=cause, fix="Try best, or guided.") from None


def _swapping(problem: Problem) -> list[Number]:
    """The factors of the bottleneck, which is the last of the target's most loaded stations.

    In a tandem they swap its service rate with the arrival rate.
    """
    loads = offered_loads(problem, traffic.flows(problem.rates))
    if max(loads) >= 1 or not any(loads[i] for i in problem.question.target):
        raise NotApplicable("it needs every load below 1, and that of the target above 0")
    bottleneck = max(problem.question.target[::-1], key=loads.__getitem__)
    return tilts.closed_factors(problem.rates, bottleneck, loads[bottleneck])


def tilted_by(problem: Problem, factors: list[Number]) -> Measure:
    """Each move's rate times the factor of its destination, over that of its source."""
    rates = NetworkChain.of(problem.network).whole.exact_regimes[0]
    everywhere = [mpq(1)] * problem.network.size
    for station, factor in zip(problem.kept, factors):
        everywhere[station] = mpq(factor)
    arrival, service, routes = tilts.tilted(rates, everywhere)
    routing = [[rational(mpq(row.get(j, 0))) for j in range(len(routes))] for row in routes]
    return Measure(
        arrival=list(map(rational, arrival)), service=list(map(rational, service)), routing=routing
    )


def _with_importance(model: QueueingNetwork, importance: LogImportance) -> MeasuredAt:
    at = unchanged(model, keeps_all=False)
    return lambda event: replace(at(event), log_importance=importance)


def _kroese_nicola(tandem: Tandem) -> LogImportance:
    def log_importance(states: np.ndarray) -> np.ndarray:
        first, second = states[:, tandem.order].T
        decay, rises = tandem.eigenfunction(int(first.max()) + 1)
        return np.append(0, np.log(rises).cumsum())[first] - second * np.log(decay)

    return log_importance


def _of_a_method(name: str, model: QueueingNetwork | MarkovChain, event: Overflow) -> MeasuredChain:
    """The importance function of `guided` or of `tilt`. Both are 0 where the run stops."""
    problem = busy_period(model, event)
    if isinstance(problem, Problem):
        problem = problem.without_idle_buffers()
    general = as_chain(problem)
    try:
        log_importance = _fitted(general) if name == "guided" else Harmonic.of(general).log_values
    except NotApplicable as error:
        cause = f"{name} does not apply: {error.cause.removesuffix('.')}."
        raise NotApplicable(field="measure", cause=cause, fix="Try best.") from None
    chain = general.chain.with_rows(
        row._replace(rate=sympy.S(rational(row.rate)), symbolic=None) for row in general.chain.rows
    )
    rates = [None] * len(chain.rows)
    return MeasuredChain(
        chain, general.query, rates, log_importance=log_importance, never_stops=True
    )


def _fitted(problem: ChainProblem) -> LogImportance:
    """At most 1, and 1 at an overflow."""
    package = "....simulate"
    paths = imported(f"{package}.windows.first_look", __package__).first_paths(problem)
    found = imported(f"{package}.importance.fit", __package__).fit(problem, None, paths)

    def log_importance(states: np.ndarray) -> np.ndarray:
        return np.where(
            problem.query.is_reached(states), 0, found.log_importance(states).clip(max=0)
        )

    return log_importance
