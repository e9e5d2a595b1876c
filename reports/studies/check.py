"""`check`: the formula, the exact value and simulation, compared with each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Unpack

from ...analytic.aliases import Entries, Entry
from ...analytic.clock import Progress, silent
from ...analytic.deadline import in_time, seconds_left
from ...analytic.derivation.asymptote import NO_ASYMPTOTE
from ...analytic.derivation.derivation import Derivation
from ...analytic.derivation.derive import derive
from ...analytic.derivation.horizons import NO_FORMULA
from ...analytic.errors import InputError, NotApplicable
from ...analytic.exact.solve import exact
from ...analytic.models.fields import choice, entries
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.kinds import Event, Network
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.either_problem import problem_of, variations
from ...analytic.problems.latency import is_latency
from ...analytic.reduction.stability import require_stable
from ...analytic.result import Result
from ...simulate import methods
from ...simulate.engine.settings import Settings, limited
from ...simulate.estimate import estimate
from ...simulate.goal import Goal
from .check_result import Check
from .comparison import distances_from_best, interrupted
from .exact_or_simulated import DIGITS, OPTIONAL_SECONDS, Value, attempt
from .formula_check import FormulaRow, formula_rows
from .goal_check import read_goal
from .moment_check import moment_rows
from .variance_check import VarianceRow, variance_row

# Unlike a solve or a simulation, SymPy gives no estimate of its cost beforehand.
_SECONDS_TO_DERIVE = 4


def check(
    network: Network,
    event: Event | None = None,
    method: str | Sequence[str] = "auto",
    *,
    levels: Entries | None = None,
    scales: Entries | None = None,
    below: Entry | None = None,
    max_memory: float = 1,
    progress: Progress = silent,
    **settings: Unpack[Settings],
) -> Check:
    """Do the formula, the exact value and simulation agree? It finds all three, and compares.

    For a fluid network, the moment equations are compared with simulation as well.

    Parameters
    ----------
    network, event
        A model of any kind.
    method
        The name of a method, several, or "all", which gives five seconds to each that applies.
    levels, scales
        Values at which to check, in place of the event's own.
    below
        A goal: the probability is to be at most this. `meets_goal` says whether it is.
    max_memory
        In GiB. A larger exact system is left out, with a note.
    progress, settings
        As for `estimate`: `rel_error`, `seed`, and so on. `max_seconds` bounds the whole, and its
        parts share that time.

    Returns
    -------
    A `Check`, with every result and its distance from the exact value.

    Examples
    --------
    >>> done = rn.check(*rn.load("feedback"), levels=[20, 100], seed=1)
    >>> done.agree, len(done.results)
    (True, 4)
    >>> rn.check(*rn.load("feedback", level=19), below=1e-9, seed=1).meets_goal
    True
    """
    Goal.of(settings.get("rel_error"), settings.get("replications"))
    goal = None if below is None else read_goal(below)
    is_fluid = isinstance(network, FluidNetwork)
    has_probability = not is_fluid or (event is not None and network.shots == "poisson")
    if goal and not has_probability:
        raise InputError(
            field="below",
            cause="this model has no probability of overflow to hold against a goal.",
            fix="Give it an event and Poisson shots, or leave the goal out.",
        )
    with limited(settings.get("max_seconds")):
        events = variations(network, event, levels, scales) if has_probability else []
        if isinstance(network, QueueingNetwork) and getattr(event, "needs_long_run", False):
            stable = partial(require_stable, network)
            in_time("checking that the network is stable", stable, progress)
        names, is_all = _methods(method, network, event) if events else ([], False)
        if is_all and settings.get("max_seconds") is None:
            settings["max_seconds"] = OPTIONAL_SECONDS
        run = _Run(network, names, is_all, max_memory, progress, settings)

        results: list[Result] = []
        distances: list[float | None] = []
        for done, one in enumerate(events):
            # Each estimate, each exact value and the moments get an equal share of the time.
            found = run.values(one, parts=(len(events) - done) * (len(names) + 1) + is_fluid)
            if goal and not found:
                cause = f"no method gives a value to judge. {' '.join(run.notes)}"
                raise NotApplicable(field="below", cause=cause)
            results += found
            distances += distances_from_best(found)
            if interrupted(found):
                break
            run.compare_variances(one, found)

        goes_on = not interrupted(results)
        derivation, formulas = (
            run.formulas(events[0], results) if goes_on and events else (None, [])
        )
        moments = None
        if goes_on and is_fluid and not isinstance(event, Overflow):
            compare = partial(moment_rows, network, event, settings, progress)
            moments = run.optional("No moments", compare)
    estimates = [result for result in results if result.seed is not None]
    return Check(
        network=network,
        event=event if events else None,
        derivation=derivation,
        results=tuple(results),
        distances=tuple(distances),
        moments=tuple(moments or ()),
        notes=tuple(dict.fromkeys(run.notes)),
        complete=goes_on and (is_all or all(result.complete for result in estimates)),
        formulas=tuple(formulas),
        below=goal,
        variances=tuple(run.variances),
    )


def _methods(
    method: str | Sequence[str], network: Network, event: Event | None
) -> tuple[list[str], bool]:
    """The names of the methods to run, and whether "all" was asked for."""
    known = (
        list(methods.OF_LATENCY) if is_latency(event) else methods.names(problem_of(network, event))
    )
    given = method.split(",") if isinstance(method, str) else entries(method, "method")
    names = list(dict.fromkeys(choice(name, "method", ["auto", "all", *known]) for name in given))
    if getattr(network, "measure", None) is None:
        known = [name for name in known if name != methods.CUSTOM]
    return (known, True) if "all" in names else (names, False)


@dataclass
class _Run:
    """The steps of a check. `notes` collects the reasons why some were left out."""

    network: Network
    methods: list[str]
    is_all: bool  # then a method that does not apply gives a note, and no error
    max_memory: float
    progress: Progress
    settings: Settings
    notes: list[str] = field(default_factory=list)
    variances: list[VarianceRow] = field(default_factory=list)

    def optional(self, heading: str, compute: Callable[[], Value]) -> Value | None:
        found = attempt(compute)
        if isinstance(found, InputError):
            self.notes.append(f"{heading}: {found.cause}")
            return None
        return found

    def values(self, event: Event, parts: int) -> list[Result]:
        """The exact value, if there is one, and then the estimates."""
        simulate = partial(estimate, self.network, event, progress=self.progress, **self.settings)
        solved = None
        estimates: list[Result] = []
        for done, name in enumerate(self.methods):
            refusals = (NotApplicable,) if self.is_all else ()
            found = attempt(partial(simulate, name), parts - done, refusals)
            if isinstance(found, InputError):
                self.notes.append(found.cause)
            elif found.guarantee:  # "auto" found no simulation that serves, and solved instead
                self.notes.append(
                    f"No estimate{found.place and ' at '}{found.place}: {found.reason}."
                )
                solved = solved or found
            else:
                estimates.append(found)
            if interrupted(estimates):
                break
        else:
            solve = partial(exact, self.network, event, DIGITS, max_memory=self.max_memory)
            found = attempt(partial(solve, progress=self.progress), parts - len(self.methods))
            if not isinstance(found, InputError):
                solved = found
            elif not solved:
                self.notes.append(f"No exact value: {found.cause}")
        return [solved, *estimates] if solved else estimates

    def compare_variances(self, event: Event, results: Sequence[Result]) -> None:
        model = self.network
        if isinstance(model, FluidNetwork) or not (model.measure and isinstance(event, Overflow)):
            return
        if methods.CUSTOM not in self.methods and not event.has_horizon:
            self.notes.append("The model's measure was not run. For that, give --method custom.")
        for result in (x for x in results if "relative_variance" in x.details):
            compare = partial(variance_row, model, event, result, self.max_memory)
            timed = partial(in_time, "auditing", lambda _, run=compare: run(), self.progress)
            if row := self.optional("No exact variance", timed):
                self.variances.append(row)

    def formulas(
        self, event: Event, results: Sequence[Result]
    ) -> tuple[Derivation | None, list[FormulaRow]]:
        seconds = min(_SECONDS_TO_DERIVE, seconds_left())
        compute = partial(derive, self.network, event, max_seconds=seconds)
        derivation = self.optional("No formulas", compute) if seconds else None
        if not derivation:
            return derivation, []
        rows = []
        for _, at_one_level in groupby(results, lambda result: result.rarity):
            rows += formula_rows(self.network, derivation, list(at_one_level), self.notes)
        self.notes += [x for x in derivation.notes if x.startswith((NO_ASYMPTOTE, NO_FORMULA))]
        return derivation, rows
