"""`sweep`: the same question for several values of one cell or parameter."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import sympy

from ..analytic.aliases import Entry, Point, Record
from ..analytic.errors import InputError, suggest
from ..analytic.frames import frame_of_results
from ..analytic.models.cells import is_cell, with_cell
from ..analytic.models.fields import entries
from ..analytic.models.kinds import Event, Network
from ..analytic.models.numbers import number
from ..analytic.models.scaling import with_parameter
from ..analytic.process.either_problem import problem_of
from ..analytic.result import Result, point_text
from ..simulate.estimate import estimate
from . import describe
from .check import Check
from .comparison import interrupted
from .table import ShownAsText

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, repr=False)
class Sweep(ShownAsText):
    """What `sweep` gives. It is also a sequence of its results.

    Parameters
    ----------
    results
        Each has its point as `sweep`.
    check
        Where `check` was run, all its findings together; and otherwise None.

    Examples
    --------
    >>> found = rn.sweep(*rn.load("feedback", level=20), {"p": [0.1, 0.2]}, rn.exact, digits=3)
    >>> found[1]
    8.57e-10 (level 20, p = 0.2, exact, converged)
    """

    results: tuple[Result, ...]
    check: Check | None = None

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> Result:
        return self.results[index]

    def to_dict(self) -> Record:
        """The sweep as `--json` prints it."""
        return (
            self.check.to_dict() if self.check else {"results": [x.to_dict() for x in self.results]}
        )

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each result. Its first column is what was swept."""
        return frame_of_results(self.to_dict()["results"])

    def __repr__(self) -> str:
        if self.check:
            return repr(self.check)
        asked = textwrap.fill(self.results[0].question, 100)
        lines = [describe.results_table(self.results).text(), *describe.warnings(self.results)]
        return "\n".join([asked, "", *lines])


def sweep(
    network: Network,
    event: Event,
    over: Mapping[str, Iterable[Entry]],
    run: Callable[..., Result | Check] = estimate,
    **options: object,
) -> Sweep:
    """What happens when traffic grows? The answer for each value of one cell or parameter.

    Parameters
    ----------
    network, event
        A model of either kind.
    over
        One key with its values, such as {"db.service": [30, 35, 40]} or {"p": [0.1, 0.2]}.
    run, options
        `estimate`, `exact` or `check`, and its keywords.

    Returns
    -------
    A `Sweep`.

    Examples
    --------
    >>> found = rn.sweep(*rn.load("feedback"), {"disk.service": [0.4, 0.5, 0.6]}, seed=1)
    >>> found.to_frame().columns[0], len(found)
    ('disk.service', 3)
    """
    if not isinstance(over, Mapping) or len(over) != 1:
        raise InputError(
            field="over", cause="a sweep has one key.", fix='Write {"db.service": [30, 35, 40]}.'
        )
    ((key, values),) = over.items()
    variants = [
        (point_of(str(key), value), _changed(network, str(key), value))
        for value in entries(values, str(key))
    ]
    for point, changed in variants:  # before any work is done
        with naming(point):
            problem_of(changed, event)
    checks: list[tuple[Point | None, Check]] = []
    results: list[Result] = []
    for point, changed in variants:
        with naming(point):
            found = run(changed, event, **options)
        if isinstance(found, Check):
            checks.append((point, found))
        results += (replace(x, sweep=point) for x in getattr(found, "results", [found]))
        if interrupted(results):
            break
    return Sweep(tuple(results), joined(network, checks) if checks else None)


def point_of(key: str, value: object) -> Point:
    """A plain number is kept as one, and anything else as its text."""
    with suppress(InputError):
        exact = number(value, key)
        if exact.is_Rational:
            return {key: int(exact) if exact.is_Integer else float(exact)}
    return {key: str(value).strip()}


@contextmanager
def naming(point: Point | None) -> Iterator[None]:
    """A refusal says at which point it came."""
    try:
        yield
    except InputError as error:
        if point is None:
            raise
        where = point_text(point)
        field = error.field if error.field == where else f"{where}, {error.field}".rstrip(", ")
        raise type(error)(field=field, cause=error.cause, fix=error.fix) from None


def joined(network: Network, checks: Sequence[tuple[Point | None, Check]]) -> Check:
    """One check with the findings at all points. `network` is the one that was changed."""
    (point, first), *_ = checks
    if point is None:
        return first
    labels = [point_text(point) for point, _ in checks]
    return Check(
        network=network,
        event=first.event,
        derivation=None,
        results=tuple(replace(x, sweep=point) for point, one in checks for x in one.results),
        distances=tuple(x for _, one in checks for x in one.distances),
        moments=tuple(
            row._replace(name=f"{row.name} at {label}")
            for label, (_, one) in zip(labels, checks)
            for row in one.moments
        ),
        notes=tuple(dict.fromkeys(note for _, one in checks for note in one.notes)),
        complete=all(one.complete for _, one in checks),
        formulas=tuple(x._replace(sweep=point) for point, one in checks for x in one.formulas),
    )


def _changed(network: Network, key: str, value: object) -> Network:
    known = network.parameters
    symbols = {str(symbol): symbol for symbol in (*network.symbols, *known.values)}
    if is_cell(key, list(symbols)):
        return with_cell(network, key, value)
    if key in symbols and symbols[key] not in known.fixed:
        exact: sympy.Expr = number(value, key)
        with naming(point_of(key, value)):
            return with_parameter(network, symbols[key], exact)
    if key in known.names:
        raise InputError(
            field=key,
            cause="its value has gone into a count, the event or other formulas.",
            fix="Load the model once for each value, with `parameters`.",
        )
    fix = suggest(key, symbols) if symbols else "For a cell, write db.service."
    raise InputError(field="over", cause=f"the model has no parameter '{key}'.", fix=fix)
