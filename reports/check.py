"""`check`: the formula, the exact value and simulation, held against each other."""

import html
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy

from ..analytic.clock import Progress, silent
from ..analytic.derivation.derivation import Derivation
from ..analytic.derivation.derive import derive
from ..analytic.display import typeset
from ..analytic.errors import NotApplicable, TooLarge
from ..analytic.exact.solve import exact
from ..analytic.formulas.evaluation import evaluated
from ..analytic.models.fields import choice, entries
from ..analytic.models.fluid import FluidNetwork
from ..analytic.models.queueing import QueueingNetwork
from ..analytic.process.either_problem import problem_of, variations
from ..analytic.result import Result
from ..simulate import methods
from ..simulate.engine.summary import MOST_DISTANCE, binomial_score
from ..simulate.estimate import estimate
from ..simulate.goal import Goal
from . import describe
from .moment_check import MomentRow, moment_rows
from .table import Table

HEADLINE = {
    "level_probability": "stationary P(V = N)",
    "leading_term": "its leading term",
    "twist": "twist",
    "decay_rate": "decay rate",
    "bahadur_rao": "Bahadur-Rao",
}
_SECONDS_EACH = 5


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
        return max(self._compared, default=0) <= MOST_DISTANCE and not self._is_refuted

    @property
    def _is_refuted(self) -> bool:
        return any(map(is_under_floor, self.results))

    @property
    def verdict(self) -> str:
        if self._is_refuted and max(self._compared, default=0) <= MOST_DISTANCE:
            return "DISAGREEMENT: an estimate lies under an exact lower bound."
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
            names = [name for name in HEADLINE if name in self.derivation]
            blocks.append("\n".join(_formula_line(self.network, self.derivation, n) for n in names))
        blocks += [table.text() for table in self.tables()]
        remarks = [*describe.remarks(self.results), *self.notes, self.verdict]
        blocks.append("\n".join(textwrap.fill(remark, 100) for remark in remarks))
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _formula_line(
    network: QueueingNetwork | FluidNetwork, derivation: Derivation, name: str
) -> str:
    """The formula with the parameters' values in it, unless it is too long for a line."""
    formula = derivation.formula(name)
    rarity = derivation.point.keys() - network.parameters.values.keys()  # the level or the scale
    fixed = {s: x for s, x in derivation.known.items() if s not in rarity}
    expression = formula.expression.xreplace(fixed)
    text = typeset.plain(expression)
    if not expression.free_symbols:
        number = typeset.plain(evaluated(expression, {}, 6))
        text = f"{text} = {number}" if len(text) < 30 and text != number else number
    elif expression.is_Mul and expression.has(sympy.factorial):
        constant, rest = expression.as_independent(*expression.free_symbols)
        text = typeset.plain(constant.evalf(6) * rest)
    elif 80 < len(text) < 2000 and not expression.is_Add:  # rounded terms might cancel
        text = typeset.plain(expression.evalf(6))
    lowest = [need for need in formula.needs if need.right in rarity and need.left > 0]
    text += "".join(f", for {need.right} >= {need.left}" for need in lowest)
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
    solve = partial(exact, network, digits=10, max_memory=max_memory, progress=progress)
    derivation = None
    rows = []
    settings = settings | {"progress": progress}
    for one in events:
        found = _estimates(network, one, names, everything, notes, **settings)
        with _noted(notes, "No exact value"):
            found = found if interrupted(found) else [solve(one), *found]
        results += found
        distances += _distances(found)
        if interrupted(found):
            break
    goes_on = not interrupted(results)
    with _noted(notes, "No formulas"):
        derivation = derive(network, events[0], max_seconds=4) if goes_on and events else None
    with _noted(notes, "No moments"):
        rows = moment_rows(network, event, settings) if goes_on and fluid else []
    reached = everything or all(result.complete for result in results if result.seed is not None)
    parts = tuple(results), tuple(distances), tuple(rows), tuple(dict.fromkeys(notes))
    shown = None if only_moments else event
    return Check(network, shown, derivation, *parts, reached and goes_on)


@contextmanager
def _noted(notes: list[str], heading: str) -> Iterator[None]:
    """A part of the check that the model does not allow becomes a note."""
    try:
        yield
    except (NotApplicable, TooLarge) as error:
        notes.append(f"{heading}: {error.cause}")


def _distances(results: list[Result]) -> list[float | None]:
    trusted = [r for r in results if r.guarantee or (r.relative_error and not r.warnings)]
    best = min(trusted, key=lambda result: result.relative_error or 0, default=None)
    return [distance(result, best) if best and result is not best else None for result in results]


def interrupted(results: Sequence[Result]) -> bool:
    return any(result.details.get("stopped") == "interrupt" for result in results)


def is_under_floor(result: Result) -> bool:
    return bool(result.details.get("under_floor"))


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

    For crude simulation against an exact value, it is the normal score of the binomial tail.
    """
    if result.probability is None or not reference.probability:
        return None
    count = result.replications or 0
    if result.method == "crude" and reference.guarantee:
        hits = round(float(result.probability) * count)
        return binomial_score(hits, count, float(reference.probability))
    if result.log10 is None or reference.log10 is None:
        return None
    spread = math.hypot(result.relative_error or 0, reference.relative_error or 0)
    return (result.log10 - reference.log10) * math.log(10) / spread
