"""Juneja and Nicola (2005): Tables 1 to 6, and the tilts of its examples."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

from ...analytic.exact.solve import exact
from ...analytic.files.model_file import load
from ...analytic.process.problem import Problem
from ...analytic.result import Result
from ...simulate import methods
from ...simulate.queues.crossing_time import crossing_time
from ..check import interrupted
from ..table import Table, interval, percent
from .study import Exhibit, Study, misprint, printed, remark

TITLE = "Juneja and Nicola (2005)"
_TITLES = {
    1: "The tandem of Example 3, from one job at each queue.",
    2: "The five queues of Example 4, from one job at each.",
    3: "The tandems of Example 5, from a stationary start.",
    4: "The five queues of Example 6, from a stationary start.",
    5: "The five queues of Example 7, from a stationary start.",
}
_CRF = (
    "CRF is the factor by which the tilt saves effort. The paper measures effort in time, and we "
    "in steps, so the two differ by the cost of a step."
)
_TOO_LARGE = "The exact system is too large, so the reference is a long run of method reversal."
_NOTES = {
    2: ["The exact system is too large."],
    3: [
        "Condition (32) fails unless the first service rate is above 4.5. The weights then have a "
        "heavy tail, so that a run, the paper's or ours, is mostly too low and understates its "
        "error. Method reversal has no such fault."
    ],
    4: [_TOO_LARGE, "Condition (32) fails at two feeders, so the errors are not to be trusted."],
    5: [_TOO_LARGE, "The print runs high, for no cause that the paper shows."],
}


def exhibits(study: Study) -> Iterator[Exhibit]:
    data = printed("juneja-nicola")
    for number, rows in groupby(data["rows"], lambda row: row[0]):
        headers = ["first service", "N", "printed", "printed RE", "ours", "95% interval", "our RE"]
        headers += ["exact" if number in (1, 3) else "reference", "printed CRF", "our CRF", "note"]
        title = f"Table {number}. {_TITLES[number]}"
        notes = [*_NOTES.get(number, ()), _CRF]
        yield f"table-{number}", Table.of(title, headers, [_row(study, *x) for x in rows], notes)
    yield "table-6", _crossings(study, data["crossings"])
    yield "table-tilts", _tilts(data["tilts"])


def _row(
    study: Study, table: int, example: str, first: Any, level: int, value: str, error: str, crf: str
) -> tuple[Any, ...]:
    network, event = load(example, level=level, start="stationary" if table == 4 else None)
    if first:
        network = replace(network, service=[first, network.service[1]])
    ours = study.run(network, event, "juneja-nicola", 10**6 if network.size == 2 else 10**5)
    reference = None
    if network.size == 2:
        reference = exact(network, event, 5)
    elif event.start == "stationary":
        reference = study.run(network, event, "reversal", 10**7)
    truth = reference and reference.probability
    spread = float(error) / 100 + ((reference and reference.relative_error) or 0)
    found = (ours, interval(ours), percent(ours.relative_error), reference)
    saving = _saving(study.run(network, event, "crude", 10**5), ours)
    note = remark(misprint(value, truth, spread), ours, truth)
    return first, level, value, f"{error}%", *found, crf, saving, note


def _saving(plain: Result, tilted: Result) -> str:
    if not (tilted.relative_error and tilted.steps and plain.steps and plain.replications):
        return ""
    plain_effort = plain.steps / plain.replications / float(tilted.probability)
    return f"{plain_effort / (tilted.steps * tilted.relative_error**2):.2e}".replace(
        "e+0", "e"
    ).replace("+", "")


def _crossings(study: Study, cases: list[Any]) -> Table:
    rows = []
    for level, method, batches, value, error in cases:
        network, event = load("juneja-nicola-7", level=level)
        settings = {"replications": study.count(batches, 200), "seed": study.next_seed()}
        ours = crossing_time(network, event, method, progress=study.progress, **settings)
        if interrupted([ours]):
            raise KeyboardInterrupt
        truth = replace(crossing_time(network, event), digits=6)
        note = remark(misprint(value, truth.value, float(error) / 100), ours, truth.value)
        found = (ours, interval(ours), percent(ours.relative_error), truth)
        rows.append((level, method, value, f"{error}%", *found, note))
    headers = ["N", "method", "printed", "printed RE", "ours", "95% interval", "our RE", "exact"]
    notes = [
        "The product form gives the exact value. Where the print is low, the paper shows no cause."
    ]
    title = "Table 6. The mean time between level crossings in Example 7."
    return Table.of(title, [*headers, "note"], rows, notes)


def _tilts(examples: dict[str, Any]) -> Table:
    rows = []
    for example, kinds in examples.items():
        details = methods.prepare("juneja-nicola", Problem.of(*load(example))).details
        for kind, values in kinds.items():
            rows += [
                (example.split("-")[2], kind, name, value, f"{ours:.6f}", misprint(value, ours))
                for value, (name, ours) in zip(values, details[kind].items())
            ]
    headers = ["example", "rate", "station", "printed", "ours", "note"]
    notes = ["In Example 4, the printed rates of the last queue do not solve the program exactly."]
    return Table.of("The tilted rates of Section 6.", headers, rows, notes)
