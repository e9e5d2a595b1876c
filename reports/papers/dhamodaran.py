"""Dhamodaran (2004): Tables 4.1 to 4.10."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from ...analytic.exact.solve import exact
from ...analytic.models.queueing import Overflow, QueueingNetwork
from ..table import Table, interval, percent
from .study import Exhibit, Study, misprint, printed, remark

TITLE = "Dhamodaran (2004)"
_CYCLES = 10**6
_HEADERS = ["rates", "B", "printed numerical", "exact", "method", "printed", "printed RE", "ours"]
_HEADERS += ["95% interval", "our RE", "printed events", "our events", "note"]
_HIGH = (
    "The printed means of Kroese and Nicola's method run high at the rates 1, 4, 2, by more as B "
    "grows. The thesis does not state that method, so the cause cannot be traced."
)
_HEAVY = (
    "Where the first server is not the faster, the weights of balanced have a heavy tail. A run's "
    "relative error is then itself unstable, and its mean is mostly a little low."
)
_NOTES = {
    1: [_HIGH],
    5: [_HIGH, "The printed mean of balanced at B = 100 is low."],
    9: ["With a slower first server, the weights of kroese-nicola have a heavy tail too."],
    10: [_HIGH],
}


def exhibits(study: Study) -> Iterator[Exhibit]:
    for number, group in groupby(printed("dhamodaran")["rows"], lambda row: row[0]):
        cases = list(group)
        rows = [row for case in cases for row in _rows(study, *case)]
        start = "from empty" if number > 8 else "from one job at each queue"
        buffer = (
            f"a first buffer of {cases[0][2]}" if cases[0][2] else "no limit on the first queue"
        )
        notes = [*_NOTES.get(number, ()), *[_HEAVY] * any(r[1] <= r[2] for _, r, *_ in cases)]
        if any("numerical" in row[-1] for row in rows):
            notes.append("The numerical column is misprinted in its last digit where noted.")
        rates = f" The rates are {', '.join(map(str, cases[0][1]))}." * (number <= 8)
        title = f"Table 4.{number}. Overflow of the second queue {start}, with {buffer}.{rates}"
        yield f"table-4-{number}", Table.of(title, _HEADERS, rows, notes)


def _rows(
    study: Study, table: int, rates: list[int], buffer: Any, level: int, numerical: Any, *runs: Any
) -> Iterator[tuple[Any, ...]]:
    network = QueueingNetwork([rates[0], 0], rates[1:], [[0, 1], [0, 0]], buffer=[buffer, None])
    event = Overflow(level, [2], "target-empty", "empty" if table > 8 else [1, 1])
    truth = exact(network, event, 5)
    case: tuple[Any, ...] = (
        ", ".join(map(str, rates)) if table > 8 else None,
        level,
        numerical,
        truth,
    )
    wrong = misprint(numerical, truth.value).replace("print", "numerical")
    for method, (mean, _, error, events) in zip(("balanced", "kroese-nicola"), runs):
        ours = study.run(network, event, method, _CYCLES)
        fault = "; ".join(filter(None, [wrong, misprint(mean, truth.value, float(error))]))
        found = (ours, interval(ours), percent(ours.relative_error))
        work = (events, round((ours.steps or 0) / (ours.replications or 1)))
        note = remark(fault, ours, truth.value)
        yield *case, method, mean, percent(float(error)), *found, *work, note
        case = (case[0], level, None, None)
        wrong = ""
