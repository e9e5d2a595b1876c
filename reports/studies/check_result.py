"""The result of `check`, and its verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...analytic.aliases import Point, Precise, Record
from ...analytic.decimals import decimal
from ...analytic.derivation.derivation import Derivation
from ...analytic.models.kinds import Event, Network
from ...analytic.result import Result, point_text
from ...simulate.engine.summary import MOST_DISTANCE
from ..tables.table import Table
from . import describe
from .comparison import is_refuted
from .exact_or_simulated import DIGITS
from .formula_check import FormulaRow
from .goal_check import GoalRow, goal_lines, goal_rows
from .headline import headline
from .model_table import network_table
from .moment_check import MomentRow, moment_table
from .study_result import Probabilities, filled
from .variance_check import VarianceRow, variance_table


@dataclass(frozen=True, repr=False)
class Check(Probabilities):
    """What `check` gives. Print it for the whole comparison, or read `agree`.

    Parameters
    ----------
    network, event, derivation
        The model, and its formulas.
    results, distances
        `distances[k]` is that of `results[k]` from the exact value, in standard errors. Without an
        exact value it is from the most precise estimate that has no warning.
    moments
        For a fluid network, its moment equations against simulation.
    notes, complete
        What was left out, and whether every estimate reached its precision.
    formulas
        The value of the formula at each level or scale, with its ratio to the best other value. An
        asymptote may be far off at a low level, so its ratio has no bearing on `agree`.
    below
        The goal, if one was given. `meets_goal` says whether it is met.
    variances
        For the method "custom": the relative variance of its sample, against the exact one.

    Examples
    --------
    >>> done = rn.check(*rn.load("feedback"), seed=1)
    >>> [result.method for result in done.results]
    ['exact', 'reversal']
    """

    network: Network
    event: Event | None
    derivation: Derivation | None
    results: tuple[Result, ...]
    distances: tuple[float | None, ...]
    moments: tuple[MomentRow, ...]
    notes: tuple[str, ...]
    complete: bool
    formulas: tuple[FormulaRow, ...] = ()
    below: Precise | None = None
    variances: tuple[VarianceRow, ...] = ()

    @property
    def _judged(self) -> list[float]:
        """The distances that `agree` rests on."""
        rows = (*self.moments, *self.formulas, *self.variances)
        found = [*self.distances, *(row.distance for row in rows)]
        return [abs(distance) for distance in found if distance is not None]

    @property
    def _asymptotes(self) -> list[FormulaRow]:
        """The formulas whose ratio is shown, but has no bearing on `agree`."""
        return [row for row in self.formulas if row.ratio is not None and row.distance is None]

    @property
    def compared(self) -> int:
        """The number of comparisons made: each distance, and each ratio of a formula."""
        return len(self._judged) + len(self._asymptotes)

    @property
    def compares_probabilities(self) -> bool:
        return any(distance is not None for distance in self.distances)

    @property
    def agree(self) -> bool:
        return max(self._judged, default=0) <= MOST_DISTANCE and not self._is_refuted

    @property
    def _is_refuted(self) -> bool:
        return any(map(is_refuted, self.results))

    @property
    def verdict(self) -> str:
        if not self.compared and self.agree:
            return "Nothing was compared: there is no second value."
        count = f"The check made {self.compared} comparison{'' if self.compared == 1 else 's'}"
        if self._asymptotes:
            count += f", {len(self._asymptotes)} of them with an asymptote, which cannot fail"
        return f"{self._finding} {count}."

    @property
    def _finding(self) -> str:
        largest = max(self._judged, default=0)
        if self._is_refuted and largest <= MOST_DISTANCE:
            return "DISAGREEMENT: an estimate lies under an exact lower bound."
        if any(row.distance == math.inf for row in self.formulas):
            return "DISAGREEMENT: the exact formula and the exact value differ."
        if not self._judged:
            return "Nothing is confirmed: the only second value is an asymptote."
        worst = f"the largest distance is {largest:.1f} standard errors"
        if not self.agree:
            return f"DISAGREEMENT: {worst}, above {MOST_DISTANCE}."
        has_formula = any(row.distance is not None for row in self.formulas)
        if self.results and not (self.compares_probabilities or has_formula):
            return f"The moments agree: {worst}. Nothing confirms the probability."
        return f"All agree: {worst}."

    @property
    def goal_rows(self) -> list[GoalRow]:
        return [] if self.below is None else goal_rows(self.results, self.below, self.agree)

    @property
    def meets_goal(self) -> bool | None:
        """Whether the probability is at most `below` at every level; None without a goal.

        It is False also where a 95% interval has the goal inside it, or a value is in doubt.
        """
        if self.below is None:
            return None
        return {row.outcome for row in self.goal_rows} == {"met"}

    @property
    def goal_verdict(self) -> list[str]:
        """A sentence on the goal; then one for each level or point, if there are several."""
        return [] if self.below is None else goal_lines(self.goal_rows, self.below)

    def tables(self) -> list[Table]:
        tables = []
        if self.results:
            tables.append(describe.results_table(self.results, self.distances, self.formulas))
        if self.moments:
            tables.append(moment_table(self.moments))
        if self.variances:
            tables.append(variance_table(self.variances))
        return tables

    def to_dict(self) -> Record:
        """The check as `--json` prints it."""
        return {
            "results": [
                r.to_dict() | {"distance": d} for r, d in zip(self.results, self.distances)
            ],
            "formulas": [row.to_dict() for row in self.formulas],
            "moments": [row._asdict() for row in self.moments],
            "variances": [row.to_dict() for row in self.variances],
            "compared": self.compared,
            "agree": self.agree,
            "notes": list(self.notes),
            "below": None if self.below is None else decimal(self.below, DIGITS),
            "meets_goal": self.meets_goal,
            "goal": [row.to_dict() for row in self.goal_rows],
        }

    def paragraphs(self) -> list[str | Table]:
        model = network_table(self.network)
        return [
            replace(model, notes=list(map(filled, model.notes))).text(),
            filled(describe.event_text(self.network, self.event)) if self.event else "",
            headline(self.network, self.derivation) if self.derivation else "",
            *self.tables(),
            filled(*describe.remarks(self.results), *self.notes, self.verdict),
            filled(*self.goal_verdict),
        ]


def joined(network: Network, checks: Sequence[tuple[Point | None, Check]]) -> Check:
    """Join the checks at the points of a sweep. `network` is the model before any change."""
    point, first = checks[0]
    moments = (
        row._replace(name=f"{row.name} at {point_text(at)}")
        for at, one in checks
        for row in one.moments
    )
    return replace(
        first,
        network=network,
        derivation=None if point else first.derivation,
        results=tuple(replace(x, sweep=point) for point, one in checks for x in one.results),
        distances=tuple(x for _, one in checks for x in one.distances),
        moments=tuple(moments) if point else first.moments,
        notes=tuple(dict.fromkeys(note for _, one in checks for note in one.notes)),
        complete=all(one.complete for _, one in checks),
        formulas=tuple(x._replace(sweep=point) for point, one in checks for x in one.formulas),
        variances=tuple(x._replace(sweep=point) for point, one in checks for x in one.variances),
    )
