"""The exact tail of the latency: by the formula where no job overtakes, or by a tagged job."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import flint
import gmpy2
from gmpy2 import mpfr, mpq

from ...chain.doubles import require_comparable_rates
from ...errors import InputError, NotApplicable, SystemTooLarge
from ...formulas import sojourn
from ...formulas.product_form import ProductForm
from ...precision import bits_for, flint_precision, from_ball, to_ball, to_mpmath
from ...problems.latency import CURVE, LatencyProblem
from ...reduction.passages import Groups
from ...reduction.station_chain import StationChain
from ...result import Result
from ..chains import stationary
from ..chains.uniformisation import survival
from ..linear.solver import ChainSolver
from .tagged import latency_steps

_GUARD_DIGITS = 2
_USUAL_QUEUE = 40  # of a truncation


class Tail(NamedTuple):
    """`at` gives the share of late jobs for any time up to the problem's, in an MPFR context."""

    at: Callable[[mpq], mpfr]
    solver: str
    warnings: tuple[str, ...] = ()


def solve(problem: LatencyProblem, solver: ChainSolver, system: str = "auto") -> Result:
    """`system` is "auto", or "full" for the tagged job's chain even where there is a formula."""
    if solver.prove or system not in ("auto", "full"):
        raise NotApplicable(
            field="prove" if solver.prove else "solver",
            cause=f"{'a proof' if solver.prove else system} is for a busy period, not a latency.",
            fix="Leave it out.",
        )
    guarded = ChainSolver(solver.digits + _GUARD_DIGITS, False, solver.max_memory, solver.progress)
    with stationary.precision(guarded):
        found = tail(problem, guarded, system)
        value = to_mpmath(min(found.at(problem.time), mpfr(1)))
        times = [problem.time * k / CURVE for k in range(1, CURVE + 1)]
        curve = {"times": list(map(float, times)), "shares": [float(found.at(x)) for x in times]}
    return Result(
        "exact",
        value,
        guarantee="converged",
        digits=solver.digits,
        warnings=found.warnings,
        details={"solver": found.solver, "states": max(guarded.sizes, default=0), "tail": curve},
        **problem.rarity,
    )


def tail(problem: LatencyProblem, solver: ChainSolver, system: str = "auto") -> Tail:
    stations = StationChain.of_network(problem.network, solver.progress)
    require_comparable_rates(stations.chain)
    law = stations.problem.facts.product_form
    try:
        if (
            system == "auto"
            and isinstance(law, ProductForm)
            and not sojourn.overtaking(law.problem)
        ):
            found = Tail(_by_formula(law, solver.digits), "product-form")
        else:
            with stations.problem.naming_faults():
                chances = _by_tagged_job(problem, stations, solver)
            found = Tail(chances, "full", stations.problem.assumptions)
        found.at(problem.time)
    except (gmpy2.UnderflowResultError, gmpy2.OverflowResultError):
        cause = "so long a latency is too rare to hold."
        raise InputError(field="event.latency", cause=cause, fix="Lower it.") from None
    return found


def _by_formula(law: ProductForm, digits: int) -> Callable[[mpq], mpfr]:
    problem, stays = law.problem, []
    for i, (flow, load) in enumerate(zip(law.flows, law.loads)):
        servers = problem.network.servers[problem.kept[i]]
        all_busy = 0 if problem.is_delay[i] else law.stations[i].fractions(int(servers))[-1]
        stays.append(sojourn.stay(problem.rates.service[i], servers, flow, all_busy / (1 - load)))
    terms = sojourn.tail_terms(problem.rates, stays)

    def at(time: mpq) -> mpfr:
        bits = 2 * bits_for(digits)
        while True:  # terms with nearly the same rate cancel
            with flint_precision(bits):
                own = (
                    to_ball(c * time**k) * to_ball(-rate * time).exp()
                    for (rate, k), c in terms.items()
                )
                value = sum(own, flint.arb(0))
                if value.rel_accuracy_bits() > bits_for(digits):
                    return from_ball(value)
            bits *= 2

    return at


def _by_tagged_job(
    problem: LatencyProblem, stations: StationChain, solver: ChainSolver
) -> Callable[[mpq], mpfr]:
    groups, lines = Groups(stations), stations.lines_of(problem.classes)
    curves: list[Callable[[mpq], mpfr]] = []

    def share(law: stationary.StationaryLaw) -> mpfr:
        steps = latency_steps(groups, law, lines, solver.max_memory)
        solver.count(steps.size)
        curves[:] = [survival(steps, problem.time, solver.digits, solver.progress, "event.latency")]
        return curves[0](problem.time) / problem.arrivals

    # The tagged chain has several states for each of the network's, so that must be smaller.
    own = (stations.layout.stations[stations.station(line)] for line in lines)
    ranks = sum(1 + min(max(x.buffer - x.servers, 0), _USUAL_QUEUE) / 4 for x in own)
    smaller = replace(solver, max_memory=solver.max_memory / ranks)
    try:
        stationary.converged_law(stations.counted, smaller, share)
    except SystemTooLarge as error:
        if error.field != "event.level":
            raise
        cause = (
            f"the chain of a tagged job needs more than {solver.max_memory:g} GiB (--max-memory)."
        )
        raise SystemTooLarge(field="event.latency", cause=cause, fix=error.fix) from None
    return lambda time: curves[0](time) / problem.arrivals
