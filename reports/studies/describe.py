"""Questions and results in words and tables."""

from collections.abc import Sequence

from ...analytic.decimals import decimal, written
from ...analytic.models.kinds import Event, Network
from ...analytic.problems.either_problem import problem_of
from ...analytic.problems.general_problem import GeneralProblem
from ...analytic.problems.latency import LatencyProblem, is_latency
from ...analytic.problems.problem import Problem
from ...analytic.problems.wording import (
    crossings_text,
    fluid_question_text,
    question_text,
)
from ...analytic.result import Result
from ..tables.table import Table, cell, duration, interval, percent
from .formula_check import LABELS, FormulaRow

_COLUMNS = (
    *("sweep", "at", "method", "value", "ratio", "interval", "error", "guarantee", "distance"),
    *("replications", "time"),
)
_INTERVALS = {"proved": "enclosure", "approximate": "interval"}


def event_text(network: Network, event: Event, quantity: str = "probability") -> str:
    """The question in a sentence, for any level or scale."""
    if is_latency(event):
        return LatencyProblem.of(network, event).rarity.get("question", "")
    problem = problem_of(network, event)
    if isinstance(problem, GeneralProblem):
        return question_text(problem.network, problem.event, level="the level N")
    if isinstance(problem, Problem):
        text = question_text if quantity == "probability" else crossings_text
        return text(problem.network, problem.event, level="the level N")
    return fluid_question_text(problem.network, problem.event, scale="n")


def results_table(
    results: Sequence[Result],
    distances: Sequence[float | None] = (),
    formulas: Sequence[FormulaRow] = (),
) -> Table:
    """One row for each result. The formulas of a level come before its other values."""
    first = results[0]
    waiting = list(formulas)
    rows = []
    for result, distance in zip(results, distances or [None] * len(results)):
        place = {
            "sweep": ", ".join(map(str, (result.sweep or {}).values())),
            "at": result.rarity if result.has_rarity else None,
        }
        while waiting and (waiting[0].rarity, waiting[0].sweep) == (result.rarity, result.sweep):
            formula = waiting.pop(0)
            value = decimal(formula.probability, formula.digits)
            cells = {"method": LABELS[formula.name], "value": value, "ratio": formula.ratio_text}
            rows.append(place | cells)
        rows.append(place | _result_cells(result, distance, is_compared=bool(distances)))
    headers = {
        "sweep": ", ".join(first.sweep or ()),
        "at": first.rarity_name,
        "value": first.quantity.replace("_", " "),
        "interval": _INTERVALS.get(first.guarantee or "", "95% interval"),
    }
    cells = ([row.get(key) for key in _COLUMNS] for row in rows)
    return Table.of("", [headers.get(key, key) for key in _COLUMNS], cells)


def _result_cells(result: Result, distance: float | None, is_compared: bool) -> dict[str, object]:
    cells: dict[str, object] = {
        "method": result.method,
        "value": result,
        "interval": interval(result),
        "error": percent(result.relative_error),
        "distance": None if distance is None else f"{distance:+.1f}",
        "time": duration(result.seconds),
    }
    if not is_compared:
        cells["guarantee"] = result.guarantee
        cells["replications"] = None if result.replications is None else f"{result.replications:,}"
    return cells


def remarks(results: Sequence[Result]) -> list[str]:
    """Why each method was chosen, and what it found besides the probability; each said once."""
    lines = [f"auto chose {result.method}: {result.reason}." for result in results if result.reason]
    for result in results:
        details = result.details
        if path := details.get("likeliest_regimes"):
            regimes = ", ".join(map(str, path["regimes"]))
            if path["jumps"]:
                regimes += f", changing at {', '.join(map(cell, path['jumps']))}"
            if result.within is not None:
                regimes += f", with the overflow at {cell(path['moment'])}"
            lines.append(
                f"Likeliest regimes: {regimes}; decay rate {written(path['decay_rate'], 6)}."
            )
        if "particles" in details:
            lines.append(
                f"At level {result.level}, a run of splitting has {written(details['particles'])} "
                f"particles, {written(details['terminal_particles'])} terminal ones, and takes "
                f"{written(details['work'])} steps."
            )
    seeds = dict.fromkeys(str(result.seed) for result in results if result.seed is not None)
    if seeds:
        lines.append(f"Seed: {', '.join(seeds)}.")
    return list(dict.fromkeys(lines))


def warnings(results: Sequence[Result]) -> list[str]:
    places = ((f"{x.method} at {x.place}" if x.place else x.method, x) for x in results)
    return [f"{place}: {warning}" for place, x in places for warning in x.warnings]


def value_text(result: Result) -> str:
    """The number, and how far to trust it."""
    ends = None if result.guarantee in ("proved", "converged") else result.interval_text(3)
    return (
        f"{result.text(3)}, with a 95% interval from {ends[0]} to {ends[1]}"
        if ends
        else result.text()
    )
