"""`check`: the formula, the exact value and simulation, held against each other."""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from scipy.special import betainc, ndtri

from ..analytic.clock import Progress, silent
from ..analytic.errors import NotApplicable, TooLarge
from ..analytic.exact.moments import moments
from ..analytic.exact.verb import exact
from ..analytic.formulas import typeset
from ..analytic.formulas.derivation import Derivation
from ..analytic.formulas.verb import derive
from ..analytic.models.fields import choice, entries
from ..analytic.models.fluid import FluidNetwork
from ..analytic.models.fluid_problem import problem_of, variations
from ..analytic.result import Result
from ..simulate import methods
from ..simulate.estimate import Goal, estimate, running
from ..simulate.fluid.moments import simulated_moments
from . import describe
from .table import Table

MOST_DISTANCE = 4
HEADLINE = {
    "level_probability": "stationary P(V = N)",
    "leading_term": "its leading term",
    "twist": "twist",
    "decay_rate": "decay rate",
    "bahadur_rao": "Bahadur-Rao",
}
_SECONDS_EACH = 5
_MOMENT_REPLICATIONS = 200_000
_MOST_MOMENT_NODES = 8


class MomentRow(NamedTuple):
    name: str
    time: float
    exact: float
    simulated: float
    standard_error: float
    distance: float


@dataclass(frozen=True, repr=False)
class Check:
    """`distances[k]` is that of `results[k]` from the exact value, in standard errors.

    Without an exact value it is the distance from the most precise estimate that has no warning.
    """

    network: Any
    event: Any
    derivation: Derivation | None
    results: tuple[Result, ...]
    distances: tuple[float | None, ...]
    moments: tuple[MomentRow, ...]
    notes: tuple[str, ...]
    complete: bool

    @property
    def _compared(self) -> list[float]:
        found = [*self.distances, *(row.distance for row in self.moments)]
        return [abs(distance) for distance in found if distance is not None]

    @property
    def compares_probabilities(self) -> bool:
        return any(distance is not None for distance in self.distances)

    @property
    def agree(self) -> bool:
        return max(self._compared, default=0) <= MOST_DISTANCE

    @property
    def verdict(self) -> str:
        if not self._compared:
            return "Nothing was compared: there is no second value."
        worst = f"the largest distance is {max(self._compared):.1f} standard errors"
        if not self.agree:
            return f"DISAGREEMENT: {worst}, above {MOST_DISTANCE}."
        if self.results and not self.compares_probabilities:
            return f"The moments agree: {worst}. The probability has no second value."
        return f"All agree: {worst}."

    def tables(self) -> list[Table]:
        tables = [describe.results_table(self.results, self.distances)] if self.results else []
        headers = ["moment", "time", "exact", "simulated", "standard error", "distance"]
        rows = [(*row[:-1], f"{row.distance:+.1f}") for row in self.moments]
        return tables + [Table.of("", headers, rows)] * bool(rows)

    def to_dict(self) -> dict[str, Any]:
        """The check as `--json` prints it."""
        return {
            "results": [
                r.to_dict() | {"distance": d} for r, d in zip(self.results, self.distances)
            ],
            "moments": [row._asdict() for row in self.moments],
            "agree": self.agree,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        blocks = [describe.network_table(self.network).text()]
        blocks += [describe.event_text(self.network, self.event)] if self.event else []
        if self.derivation:
            blocks.append(
                "\n".join(
                    _formula_line(self.derivation, n) for n in HEADLINE if n in self.derivation
                )
            )
        blocks += [table.text() for table in self.tables()]
        remarks = [*describe.remarks(self.results), *self.notes, self.verdict]
        blocks.append("\n".join(textwrap.fill(remark, 100) for remark in remarks))
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _formula_line(derivation: Derivation, name: str) -> str:
    """The formula with the parameters' values in it, unless it is too long for a line."""
    fixed = {s: x for s, x in derivation.known.items() if str(s).rstrip("_") not in ("N", "n")}
    expression = derivation[name].xreplace(fixed)
    text = typeset.plain(expression)
    if not expression.free_symbols:
        number = typeset.plain(typeset.evaluated(expression, {}, 6))
        text = f"{text} = {number}" if len(text) < 30 and text != number else number
    elif len(text) > 80 and len(text) < 2000:
        text = typeset.plain(expression.evalf(6))
    return f"{HEADLINE[name]:<20} {text if len(text) <= 80 else 'see `rarenet derive`'}"


def check(
    network: Any,
    event: Any = None,
    method: str | Sequence[str] = "auto",
    *,
    levels: Any = None,
    scales: Any = None,
    max_memory: float = 1,
    progress: Progress = silent,
    **settings: Any,
) -> Check:
    """Derive, solve and simulate, at the event's level or at each of `levels` or `scales`.

    `method` is a name, several, or "all", which gives five seconds to each one that applies.
    `settings` are those of `estimate`. For a fluid network, moments are checked as well.
    """
    Goal.of(settings.get("rel_error"), settings.get("replications"))
    fluid = isinstance(network, FluidNetwork)
    only_moments = fluid and (event is None or network.shots == "switches")
    events = [] if only_moments else variations(network, event, levels, scales)
    names, everything = _method_names(method, problem_of(network, event)) if events else ([], False)
    if everything and settings.get("max_seconds") is None:
        settings["max_seconds"] = _SECONDS_EACH
    results: list[Result] = []
    distances: list[float | None] = []
    notes: list[str] = []
    for one in events:
        estimates = _estimates(
            network, one, names, everything, notes, progress=progress, **settings
        )
        reference = None
        try:
            if not interrupted(estimates):
                reference = exact(network, one, 10, max_memory=max_memory, progress=progress)
        except (TooLarge, NotApplicable) as error:
            notes.append(f"No exact value: {error.cause}")
        trusted = [result for result in estimates if result.relative_error and not result.warnings]
        yardstick = reference or min(trusted, key=lambda r: r.relative_error or 0, default=None)
        for result in [reference, *estimates] if reference else estimates:
            results.append(result)
            distances.append(
                distance(result, yardstick) if yardstick and yardstick is not result else None
            )
        if interrupted(results):
            break
    derivation = None
    try:
        derivation = derive(network, events[0], max_seconds=4) if events else None
    except NotApplicable as error:
        notes.append(f"No formulas: {error.cause}")
    rows = (
        _moment_rows(network, event, notes, settings, progress)
        if fluid and not interrupted(results)
        else []
    )
    complete = not interrupted(results) and (
        everything or all(r.complete for r in results if r.seed is not None)
    )
    shown = None if only_moments else event
    return Check(
        network,
        shown,
        derivation,
        (*results,),
        (*distances,),
        (*rows,),
        (*dict.fromkeys(notes),),
        complete,
    )


def interrupted(results: Sequence[Result]) -> bool:
    return any(result.details.get("stopped") == "interrupt" for result in results)


def _method_names(method: str | Sequence[str], problem: Any) -> tuple[list[str], bool]:
    known = methods.names(problem)
    given = method.split(",") if isinstance(method, str) else entries(method, "method")
    names = list(dict.fromkeys(choice(name, "method", ["auto", "all", *known]) for name in given))
    return (known, True) if "all" in names else (names, False)


def _estimates(
    network: Any, event: Any, names: list[str], everything: bool, notes: list[str], **settings: Any
) -> list[Result]:
    results: list[Result] = []
    for name in names:
        try:
            results += [] if interrupted(results) else [estimate(network, event, name, **settings)]
        except NotApplicable as error:
            if not everything:
                raise
            notes.append(error.cause)
    return results


def distance(result: Result, reference: Result) -> float | None:
    """How many standard errors an estimate lies above the reference, in the sense of its interval.

    For crude simulation against an exact value, it is the normal score of the binomial tail. That
    stays meaningful with few hits, or none.
    """
    if result.probability is None or not reference.probability:
        return None
    count = result.replications or 0
    if result.method == "crude" and reference.guarantee:
        hits, chance = round(float(result.probability) * count), float(reference.probability)
        above = betainc(hits, count - hits + 1, chance) if hits else 1.0
        below = betainc(count - hits, hits + 1, 1 - chance) if hits < count else 1.0
        score = -float(ndtri(max(min(above, below, 0.5), 1e-300)))
        return math.copysign(score, below - above) + 0.0 if score else 0.0
    if result.log10 is None or reference.log10 is None:
        return None
    spread = math.hypot(result.relative_error or 0, reference.relative_error or 0)
    return (result.log10 - reference.log10) * math.log(10) / spread


def _moment_rows(
    network: FluidNetwork,
    event: Any,
    notes: list[str],
    settings: dict[str, Any],
    progress: Progress,
) -> list[MomentRow]:
    if network.size > _MOST_MOMENT_NODES or (event and event.epochs):
        notes.append(
            f"Moments are checked for up to {_MOST_MOMENT_NODES} nodes, at a constant arrival rate."
        )
        return []
    time = event.time if event else 1
    shared = {key: settings.get(key) for key in ("seed", "workers", "executor", "cluster")}
    try:
        raw = moments(network, times=[time])[0].raw
        with running(
            **shared, max_seconds=settings.get("max_seconds") or 30, progress=progress
        ) as engine:
            simulated = simulated_moments(engine, network, time, list(raw), _MOMENT_REPLICATIONS)
    except (NotApplicable, TooLarge) as error:
        notes.append(f"Moments were not checked: {error}")
        return []
    rows = []
    for (powers, value), mean, error in zip(raw.items(), *simulated or ([], [])):
        # With hardly a shot in the sample, the standard error says little.
        spread = max(float(error), 1e-6 * float(value), 1e-300) if mean else math.inf
        name = describe.product_name(network.nodes, powers)
        rows.append(
            MomentRow(
                name,
                float(time),
                float(value),
                float(mean),
                float(error),
                float(mean - value) / spread,
            )
        )
    return rows
