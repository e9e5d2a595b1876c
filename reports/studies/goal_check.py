"""The goal of `check` and `size`: that the probability is at most `below`."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from ...analytic.aliases import Entry, Precise, Record
from ...analytic.decimals import WIDE, public, written
from ...analytic.errors import InputError
from ...analytic.models.numbers import number
from ...analytic.result import Result
from .comparison import best_by_place, interrupted
from .describe import value_text
from .exact_or_simulated import DIGITS

Outcome = Literal["met", "missed", "undecided"]

_HEADINGS = {"met": "PASS", "missed": "FAIL", "undecided": "UNDECIDED"}


class GoalRow(NamedTuple):
    """The best value at one level and point, and what it says of the goal."""

    result: Result
    outcome: Outcome
    reason: str

    def to_dict(self) -> Record:
        place = {
            self.result.rarity_name: self.result.scale or self.result.level,
            "sweep": self.result.sweep,
        }
        return place | {"outcome": self.outcome, "reason": self.reason}


def read_goal(below: Entry) -> Precise:
    goal = number(below, "below")
    if not (goal.is_Rational and 0 < goal < 1):
        raise InputError(
            field="below",
            cause=f"{below} is not between 0 and 1.",
            fix="Give a probability such as 1e-9.",
        )
    return public(WIDE.mpf(goal.p) / goal.q)


def straddles(result: Result, below: Precise) -> bool:
    """Whether the goal lies inside the result's interval, so that the result cannot decide it."""
    return result.interval is not None and bool(result.interval[0] <= below < result.interval[1])


def goal_rows(results: Sequence[Result], below: Precise, agree: bool) -> list[GoalRow]:
    doubt = None if agree else "the values of the check disagree"
    if interrupted(results):
        doubt = "the check was interrupted"
    return [_judged(best, below, doubt) for best in best_by_place(results).values()]


def _judged(result: Result, below: Precise, doubt: str | None) -> GoalRow:
    """An estimate decides only if its whole 95% interval lies on one side of the goal."""
    if result.probability is None:
        return GoalRow(result, "undecided", "there is no estimate")
    if result.warnings or not result.complete:
        doubt = doubt or "it has a warning, or fell short of its precision"
    value = value_text(result)
    if doubt:
        return GoalRow(result, "undecided", f"the value {result.text(3)} is in doubt: {doubt}")
    if straddles(result, below):
        reason = f"the value is {value}, which has the goal inside it; ask for a smaller error"
        return GoalRow(result, "undecided", reason)
    # An exact value is rounded to its right digits, so that 1/10 meets a goal of 0.1.
    high = result.interval[1] if result.interval else WIDE.mpf(result.text())
    return GoalRow(result, "met" if high <= below else "missed", f"the value is {value}")


def goal_lines(rows: Sequence[GoalRow], below: Precise) -> list[str]:
    """The verdict in a sentence. If there are several levels or points, each has a line too."""
    outcomes = {row.outcome for row in rows}
    worst = next((x for x in ("missed", "undecided") if x in outcomes), "met")
    words = "not shown to be met" if worst == "undecided" else worst
    verdict = f"{_HEADINGS[worst]}: the goal of at most {written(below, DIGITS)} is {words}"
    if len(rows) == 1:
        return [f"{verdict}, since {rows[0].reason}."]
    count = sum(row.outcome == worst for row in rows)
    each = (f"At {row.result.place} it is {row.outcome}: {row.reason}." for row in rows)
    return [f"{verdict} in {count} of {len(rows)} cases.", *each]
