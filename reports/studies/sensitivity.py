"""`sensitivity`: which rate matters most, and by how much."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

from gmpy2 import mpfr

from ...analytic.aliases import Record
from ...analytic.chain.directions import Directions
from ...analytic.clock import Progress, silent, stopwatch
from ...analytic.deadline import in_time
from ...analytic.errors import NotApplicable
from ...analytic.exact import queues
from ...analytic.exact.chains import elasticities as of_any_chain
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.exact.networks import elasticities as exactly
from ...analytic.models.fields import choice
from ...analytic.models.kinds import Event, Network
from ...analytic.models.numbers import positive
from ...analytic.precision import to_mpmath, wide
from ...analytic.problems.either_problem import EitherProblem, problem_of
from ...analytic.problems.fluid_directions import FluidDirections
from ...analytic.problems.fluid_problem import FluidProblem
from ...analytic.problems.general_problem import GeneralProblem
from ...analytic.reduction.directions import GeneralDirections, NetworkDirections
from ...analytic.reduction.rising_fits import warn_of_one_fit
from ...analytic.reduction.stability import require_stable
from ...analytic.result import Result
from ...simulate.elasticities import simulate
from ...simulate.engine.settings import EngineSettings, limited, running
from ...simulate.engine.summary import MOST_DISTANCE
from ...simulate.goal import Goal
from ..tables.table import Table
from .describe import value_text
from .exact_or_simulated import exact_or_simulated, reason_text
from .study_result import StudyResult, filled

_DIGITS = 7  # of the solves, which leaves five in the elasticities
_FOUND = {
    "formula": "They are exact, by the formula of the product form.",
    "adjoint": "They are exact, by an adjoint solve.",
}


@dataclass(frozen=True, repr=False)
class Sensitivity(StudyResult):
    """What `sensitivity` gives. At an elasticity of -9, a 1% higher rate gives 9% less risk.

    Parameters
    ----------
    method
        "formula" or "adjoint", which are good to about five digits; or that of the simulation.
    elasticities, errors
        d log(probability) / d log(rate) by keys such as "db.service", the largest in size first;
        and the standard error of each, which is 0 for an exact one.
    result
        The probability itself, with the seed and the warnings of a simulation.
    left_out
        Why each parameter that has no elasticity has none.
    reason
        Why "auto" gave up the exact solution, if it did.

    Examples
    --------
    >>> found = rn.sensitivity(rn.QueueingNetwork([1], [2]), rn.Overflow(10, long_run=True))
    >>> found.elasticities
    {'1.arrival': 10.0, '1.service': -10.0}
    """

    method: str
    elasticities: Mapping[str, float]
    errors: Mapping[str, float]
    result: Result
    left_out: Mapping[str, str]
    reason: str | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.result.warnings

    @property
    def complete(self) -> bool:
        return self.result.complete

    @property
    def significant(self) -> dict[str, float]:
        """The elasticities that are clearly not 0."""
        pairs = self.elasticities.items()
        return {key: x for key, x in pairs if abs(x) > MOST_DISTANCE * self.errors[key]}

    def table(self) -> Table:
        rows = []
        for key, value in self.elasticities.items():
            error = self.errors[key]
            decimals = 4 if error < 0.001 else 3 if error < 0.01 else 2 if error < 1 else 1
            shown = f"{round(value, decimals) + 0:+.{decimals}f}"
            rows.append([key, shown, None if self.method in _FOUND else f"{error:.{decimals}f}"])
        notes = [f"{key} is left out, since {why}." for key, why in self.left_out.items()]
        return Table.of("", ["rate", "elasticity", "standard error"], rows, notes)

    def to_dict(self) -> Record:
        """The elasticities as `--json` prints them."""
        return {
            "method": self.method,
            "elasticities": dict(self.elasticities),
            "errors": dict(self.errors),
            "left_out": dict(self.left_out),
            "result": self.result.to_dict(),
            "warnings": list(self.warnings),
            "complete": self.complete,
            "reason": self.reason,
        }

    def records(self) -> list[Record]:
        """One for each rate."""
        pairs = self.elasticities.items()
        return [{"rate": key, "elasticity": x, "error": self.errors[key]} for key, x in pairs]

    @property
    def remark(self) -> str:
        why = reason_text(self.reason)
        simulated = f"They are from the paths of {self.method}.{why} Seed: {self.result.seed}."
        return (
            "An elasticity is the percentage by which the answer changes for each percent of a "
            f"small rise in that rate. {_FOUND.get(self.method, simulated)}"
        )

    def paragraphs(self) -> list[str | Table]:
        asked = f"{self.result.question} {value_text(self.result)}."
        return [filled(asked), self.table(), filled(self.remark)]


def sensitivity(
    network: Network,
    event: Event,
    method: str = "auto",
    *,
    max_memory: float = 0.25,
    rel_error: float | None = None,
    replications: int | None = None,
    progress: Progress = silent,
    **settings: Unpack[EngineSettings],
) -> Sensitivity:
    """Which rate matters most? The elasticity of the overflow probability in each.

    Each rate that is not 0 is scaled in every phase and regime. A station has "arrival", "service",
    "failure", "repair" and "abandon", as in "db.service[voice]" for a class. A fluid network has
    "arrival", and each node "drain" and "jobs", their size. "switching" is all rates of the
    background process together. A chain has the name of each transition. Parameters have one too.

    Parameters
    ----------
    network, event
        A model of any kind.
    method
        "exact" or "simulation"; "auto" takes the first that applies. A fluid network is simulated.
    max_memory
        In GiB. A larger exact system is simulated.
    rel_error, replications, progress, settings
        As for `estimate`. The relative error bounds every standard error, as a share of the
        largest elasticity; by default 0.02, or less where that is cheap. `max_seconds` bounds the
        whole, and "auto" simulates if half of it does not give an exact solution.

    Returns
    -------
    A `Sensitivity`.

    Examples
    --------
    >>> found = rn.sensitivity(*rn.load("feedback", level=20))
    >>> {key: round(value, 2) for key, value in found.elasticities.items()}
    {'cpu.arrival': 18.61, 'disk.service': -14.86, 'cpu.service': -3.75, 'p': 2.07}
    """
    method = choice(method, "method", ["auto", "exact", "simulation"])
    goal = None if rel_error is None and replications is None else Goal.of(rel_error, replications)
    max_memory = positive(max_memory, "max_memory")
    problem = problem_of(network, event)
    warn_of_one_fit(network, event)
    if method == "exact" and isinstance(problem, FluidProblem):
        raise NotApplicable(
            field="method", cause="a fluid network's elasticities are simulated.", fix="Use auto."
        )
    with limited(settings.get("max_seconds")), stopwatch() as seconds:
        directions = in_time("setting up", partial(_directions, problem), progress)

        def simulated(reason: str | None) -> Sensitivity:
            with running(progress=progress, **settings) as engine:
                result, values, errors, left_out = simulate(directions, goal, engine)
            return Sensitivity(result.method, values, errors, result, left_out, reason)

        if isinstance(directions, Directions):
            solve = partial(in_time, "solving", partial(_solved, directions, max_memory), progress)
            with directions.problem.naming_faults():
                found = exact_or_simulated(solve, simulated, method)
        else:
            found = simulated(None)
        keys = sorted(found.elasticities, key=lambda key: -abs(found.elasticities[key]))
        return replace(
            found,
            elasticities={key: found.elasticities[key] for key in keys},
            errors={key: found.errors[key] for key in keys},
            result=replace(found.result, **problem.rarity, seconds=seconds()),
        )


def _directions(problem: EitherProblem, progress: Progress) -> Directions | FluidDirections:
    if isinstance(problem, FluidProblem):
        return FluidDirections.of(problem)
    if isinstance(problem, GeneralProblem):
        return GeneralDirections.of_model(problem)
    if problem.event.needs_long_run:
        require_stable(problem.network, progress)
    return NetworkDirections.of_network(problem)


def _solved(directions: Directions, max_memory: float, progress: Progress) -> Sensitivity:
    solver = ChainSolver(_DIGITS, False, max_memory, progress)
    if isinstance(directions, NetworkDirections):
        if not directions.network_problem.question.has_horizon:
            queues.require_start(directions.network_problem)
        method, probability, values = exactly.solve(directions, solver)
    else:
        method, probability, values = of_any_chain.solve(directions, solver)
    with wide(64):
        value = to_mpmath(mpfr(min(probability, 1)))
    return Sensitivity(
        method=method,
        elasticities={
            key: round(x, _DIGITS + 1) + 0 for key, x in zip(directions.keys, values.tolist())
        },
        errors=dict.fromkeys(directions.keys, 0.0),
        result=Result(
            "exact",
            value,
            guarantee="converged",
            digits=_DIGITS - 2,
            warnings=(*directions.problem.assumptions, *solver.doubts),
        ),
        left_out=directions.left_out,
    )
