"""Whether a network has a stationary law: whether every unbounded station keeps up with its jobs.

Losses only take jobs away. So where no station is blocked, a load below 1 proves it, and a load of
1 or more with no finite buffer upstream disproves it. In any other case the chain decides.
"""

import math
from dataclasses import replace
from typing import NoReturn

import numpy as np

from ..chain.chain import UNBOUNDED, Count
from ..chain.facts import Facts
from ..chain.problem import ChainProblem
from ..chain.truncation import truncated
from ..clock import Progress, silent
from ..errors import NotApplicable, TooLarge
from ..exact.chains import stationary
from ..exact.chains.deepening import Trial, deepen, limits_at
from ..exact.linear.solver import ChainSolver
from ..formulas.product_form import offered_loads
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from ..problems.builders.pipeline import Theorem
from ..problems.network_chain import NetworkChain
from ..problems.problem import Problem
from .hints import NetworkHints
from .loads import station_loads
from .traffic import NEARLY_ONE, carried, most_flow

_DIGITS = 10
_MEMORY = 0.25  # GiB
_FIRST_DEPTH = 16.0
_FALL = 5  # of the mass at a limit whose depth doubles. At load 1 it is 2.
_DELAY_FACTOR = 1000  # infinitely many servers are saturated by this many times their usual jobs
_TAKEN, _GIVEN = Count("taken"), Count("given")


def whole_network(network: QueueingNetwork) -> Problem:
    """A long-run problem that keeps every station that jobs reach."""
    return Problem.of(network, Overflow(1, long_run=True))


def require_stable(network: QueueingNetwork, progress: Progress = silent) -> None:
    """Beyond the traffic equations, only a network that is surely unstable is refused."""
    whole = NetworkChain.of(network)
    if not whole.general_features:
        require_long_run(whole_network(network), progress)
        return
    _require_recurring_regimes(network, bool(whole.layout.switching))
    _require_lasting_populations(network)
    is_known = whole.grants(Theorem.OVERLOAD, list(range(network.size)))
    for i, load in enumerate(station_loads(network, least=True) if is_known else ()):
        if load is not None and load >= 1 and not network.buffer[i]:
            name = network.stations[i]
            _refuse(
                f"station {name} has a load of at least {float(load):.6g}, and no limit on its jobs"
            )


def _require_lasting_populations(network: QueueingNetwork) -> None:
    whole = NetworkChain.of(network)
    for row in (row for row in whole.chain.rows if not whole.chain.vanishes(row)):
        for own, lines in zip(
            network.job_classes, zip(*map(whole.layout.lines_at, range(network.size)))
        ):
            if own.population and sum(row.change.get(line, 0) for line in lines) < 0:
                raise NotApplicable(
                    field="network",
                    cause=f"jobs leave its population, so it has no long run: {row.label}.",
                    fix='Send them all on with on_full or on_abandon, or give when_full = "hold".',
                )


def _require_recurring_regimes(network: QueueingNetwork, is_modulated: bool) -> None:
    if is_modulated and not network.regimes_recur:
        raise NotApplicable(
            field="network.switching",
            cause="the regimes do not all reach each other, so there is no one long-run state.",
            fix="Join them, or ask about a time `within` from a fixed start.",
        )


def require_long_run(problem: Problem, progress: Progress = silent) -> None:
    """Refuse the stations of a question about the long run, if they are not stable."""
    _require_recurring_regimes(problem.network, problem.subnetwork.is_modulated)
    offered = offered_loads(problem)
    most = carried(problem).loads
    for i in np.flatnonzero(problem.buffers == UNBOUNDED).tolist():
        is_overloaded = offered[i] >= 1 and most[i] >= NEARLY_ONE
        if not (is_overloaded or problem.is_blockable[i] or problem.unknown_flows):
            continue
        upstream = Problem.of(problem.network, Overflow(1, [problem.kept[i] + 1], long_run=True))
        if problem.is_blockable[i]:
            doubt = "can be blocked"
        elif upstream.unknown_flows:
            capacity = float(problem.mean_rates.service[i]) * int(problem.servers[i])
            if most_flow(upstream) / capacity < NEARLY_ONE or problem.is_delay[i]:
                continue
            doubt = f"has an unknown load, since {upstream.unknown_flows}"
        elif not is_overloaded:
            continue
        elif upstream.has_finite_buffer:
            doubt = f"is offered the load {most[i]:.6g}, which the losses before it may lower"
        else:
            _refuse(f"station {problem.names[i]} has load {most[i]:.6g} and no limit on its jobs")
        try:
            _require_by_chain(upstream, ChainSolver(_DIGITS, False, _MEMORY, progress))
        except TooLarge:
            raise NotApplicable(
                field="network",
                cause=f"it may be unstable, with no long-run state: station {problem.names[i]} "
                f"{doubt}, and it could not be shown to keep up.",
                fix="Give that station a buffer, or ask about a time `within`.",
            ) from None


def _require_by_chain(problem: Problem, solver: ChainSolver) -> None:
    """For the target. Unbounded stations are truncated ever deeper, until its own tail falls."""
    (station,) = problem.question.target
    general = ChainProblem(problem.chain, problem.query, Facts(), NetworkHints(problem))
    # Infinitely many servers with phases have too many states to be saturated.
    can_saturate = not (problem.is_delay[station] and station in problem.subnetwork.laws)
    masses = [0]

    def trial(depths: np.ndarray) -> Trial[None]:
        limits = limits_at(general, depths)
        load = _saturated_load(problem, general, limits, solver) if can_saturate else 0.0
        if load >= NEARLY_ONE:
            how = "even after the losses before it"
            if problem.is_blockable[station]:
                how = "with the time for which it is blocked"
            elif problem.unknown_flows:
                how = "by its true flow"
            _refuse(
                f"{how}, station {problem.names[station]} has a load of at least "
                f"{math.floor(1000 * load + 1e-3) / 1000:g}"
            )
        if can_saturate and len(depths) == 1:
            return Trial(None, -math.inf)
        masses.append(
            stationary.truncated_law(general, limits, solver, loses=True).at_limit(station)
        )
        return Trial(None, -math.inf if _FALL * masses[-1] < masses[-2] else math.inf)

    with stationary.precision(solver):
        deepen(trial, np.full(general.is_unbounded.sum(), _FIRST_DEPTH))


def _saturated_load(
    problem: Problem, general: ChainProblem, limits: np.ndarray, solver: ChainSolver
) -> float:
    """What the target takes in, over what it gets rid of, while it never runs out of jobs.

    At 1 or more a long queue there never clears. The others' limits can only lower it.
    """
    (station,) = problem.question.target
    jobs = np.zeros(problem.size, np.int64)
    jobs[station] = problem.servers[station] + 1
    if problem.is_delay[station]:
        jobs[station] = _DELAY_FACTOR * general.hints.bulk[station]
    chain = truncated(
        general.chain, np.where(general.query.weights > 0, UNBOUNDED, limits), loses=True
    )

    rows = []
    for row in chain.rows:
        amount = row.change.get(station, 0)
        counts = {_TAKEN if amount > 0 else _GIVEN: abs(amount)}
        rows.append(row.changing(station, -amount)._replace(counts=counts))
    variables = list(chain.variables)
    variables[station] = variables[station]._replace(most=int(jobs[station]), is_derived=True)
    held = replace(general, query=replace(general.query, initial=problem.state(jobs)))
    law = stationary.law_of(held, replace(chain, variables=variables, rows=rows), solver)
    return float(law.rate_of([_TAKEN]) / law.rate_of([_GIVEN]))


def _refuse(why: str) -> NoReturn:
    raise NotApplicable(
        field="network",
        cause=f"it is unstable, and so has no long-run state: {why}.",
        fix="Raise that station's service or give it a buffer, or ask about a time `within`.",
    )
