"""`size`: the smallest level, buffer or number of servers that overflows seldom enough."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Unpack

from ....analytic.aliases import Entry, Precise, Record
from ....analytic.clock import Progress, silent
from ....analytic.deadline import OutOfTime, in_time
from ....analytic.decimals import WIDE, decimal, public
from ....analytic.errors import InputError
from ....analytic.formulas.product_form import ProductForm
from ....analytic.frames import frame_of_results
from ....analytic.models.fields import choice, set_fields
from ....analytic.models.fluid import FluidNetwork
from ....analytic.models.kinds import Event, Network
from ....analytic.models.markov_chain import MarkovChain
from ....analytic.models.overflow import ABANDONMENT, LOSS, Level, Overflow
from ....analytic.problems.fluid_problem import FluidProblem
from ....analytic.problems.general_problem import GeneralProblem, needs_general_methods
from ....analytic.problems.problem import Problem
from ....analytic.result import Result
from ....simulate.engine.settings import Settings, limited
from ...tables.table import Table
from ..describe import results_table
from ..exact_or_simulated import DIGITS
from ..goal_check import read_goal
from ..study_result import StudyResult, filled
from .condition_search import ConditionSearch
from .fluid_search import FluidSearch
from .level_search import BufferSearch, LevelSearch
from .search import Request, Search
from .server_search import ServerSearch

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, repr=False)
class Size(StudyResult):
    """What `size` gives.

    Parameters
    ----------
    level, below
        The answer, and the probability that was asked for. Where the level was not varied, it is
        the event's. For a fluid network it is a real number, per unit of scale.
    vary, value
        What was searched for, "level", "buffer" or "servers", and the answer in every case.
    values
        That value for each result.
    buffers, keep_buffer
        Where the servers were varied: the buffer that the answer needs at each station of the
        target that has one, jobs in service included; and whether those are the model's own.
    certain, complete, warnings
        The answer rests on two values: at the answer, and one step below it. `complete` is False if
        one fell short of its precision. `certain` is False then too, and if one has a warning, or
        an interval that straddles `below`.
    is_largest
        Whether a lower level is the rarer one, as in "stock <= N", and the answer the largest.
    results
        The values that led to the answer, by level.
    mean_time_between_overflows
        The long-run mean time between busy periods that reach the level, in a stable network. It
        is None unless the level of a queueing network was varied, in a busy period.

    Examples
    --------
    >>> found = rn.size(*rn.load("feedback"), below=1e-9)
    >>> found.certain, found.probability < 1e-9
    (True, True)
    """

    level: Level | float
    below: Precise
    certain: bool
    results: tuple[Result, ...]
    mean_time_between_overflows: Precise | None
    warnings: tuple[str, ...]
    vary: str = "level"
    value: int | float = 0
    values: tuple[int | float, ...] = ()
    buffers: Mapping[str, int] = field(default_factory=dict, hash=False)
    keep_buffer: bool = False
    complete: bool = True
    is_largest: bool = False

    def __post_init__(self) -> None:
        if not self.value:  # a program for release 0.1.0 gives the level alone
            set_fields(
                self, value=self.level, values=tuple(result.level for result in self.results)
            )

    @property
    def probability(self) -> Precise:
        """The probability at the answer. It is 0 if the event cannot happen there."""
        found = (x for value, x in zip(self.values, self.results) if value == self.value)
        return next((result.probability for result in found), public(WIDE.zero))

    def to_dict(self) -> Record:
        time = self.mean_time_between_overflows
        return {
            "level": self.level,
            "vary": self.vary,
            "value": self.value,
            "below": decimal(self.below, DIGITS),
            "probability": decimal(self.probability, DIGITS),
            "certain": self.certain,
            "mean_time_between_overflows": time and decimal(time, self._digits),
            "warnings": list(self.warnings),
            "complete": self.complete,
            "buffers": dict(self.buffers),
            "results": [
                result.to_dict() | {"value": value}
                for value, result in zip(self.values, self.results)
            ],
        }

    def records(self) -> list[Record]:
        """The answer as one row, with a column for each buffer."""
        row = {key: x for key, x in self.to_dict().items() if not isinstance(x, list | dict)}
        return [row | {f"{name}.buffer": places for name, places in self.buffers.items()}]

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each value that was tried."""
        return frame_of_results(self.to_dict()["results"])

    @property
    def _digits(self) -> int:
        return DIGITS if all(result.guarantee for result in self.results) else 3

    def paragraphs(self) -> list[str | Table]:
        what = "number of servers" if self.vary == "servers" else self.vary
        lines = [
            f"{self.value} is the {'largest' if self.is_largest else 'smallest'} {what} with an "
            f"overflow probability of at most {decimal(self.below, 3)}."
        ]
        if self.buffers:
            sizes = " and ".join(f"{places} at {name}" for name, places in self.buffers.items())
            said = (
                f"That is with a buffer of {sizes}, jobs in service included: the waiting room is "
                "kept, so the buffer changes with the servers. --keep-buffer holds it fixed."
            )
            if self.keep_buffer:
                said = f"The buffer stays {sizes}, jobs in service included."
            lines.append(filled(said))
        if time := self.mean_time_between_overflows:
            lines.append(
                f"The mean time between overflows is {decimal(time, min(self._digits, 4))}."
            )
        if not self.results:
            return ["\n".join(lines)]
        table = results_table(self.results)
        rows = [[str(value), *row[1:]] for value, row in zip(self.values, table.rows)]
        table = replace(table, headers=[self.vary, *table.headers[1:]], rows=rows)
        asked = dict(zip(self.values, self.results)).get(self.value, self.results[-1]).question
        return ["\n".join(lines), filled(asked), table]


def size(
    network: Network,
    event: Event | Entry | None = None,
    below: Entry = 1e-9,
    *,
    vary: str | None = None,
    keep_buffer: bool = False,
    progress: Progress = silent,
    **settings: Unpack[Settings],
) -> Size:
    """How large must it be? The smallest level, buffer or number of servers that is safe enough.

    Every station of the target gets the same. In a fluid network it is the smallest level, to three
    or more digits, which every node that has one gets.

    Parameters
    ----------
    network, event
        A model of any kind. For queues, no event means the whole network from empty, and
        `below` may stand in its place.
    below
        The highest overflow probability allowed.
    vary
        "level"; "buffer", which asks about a loss; or "servers", which keeps the event's level and
        each station's waiting room. By default the buffer for a loss, the servers for
        abandonment, and else the level.
    keep_buffer
        With "servers": each station keeps its buffer, such as the lines of a call centre, so that
        one more server leaves one place less to wait in.
    progress, settings
        As for `estimate`, which takes over where `exact` does not serve. `max_seconds` bounds the
        whole search, which raises `TooLarge` if it has no answer by then.

    Returns
    -------
    A `Size`, whose `value` is the answer.

    Examples
    --------
    >>> rn.size(*rn.load("feedback"), below=1e-9).level
    19
    """
    goal = read_goal(below if event is None or isinstance(event, Event) else event)
    given = event if isinstance(event, Event) else None
    vary = vary and choice(vary, "vary", ["level", "buffer", "servers"])
    if vary is None and isinstance(given, Overflow) and given.level == ABANDONMENT:
        vary = "servers"
    if keep_buffer and vary != "servers":
        raise InputError(
            field="keep_buffer", cause="it is for a search of servers.", fix="Give --vary servers."
        )
    request = Request(WIDE.mpf(goal), settings, progress)
    with limited(settings.get("max_seconds")):
        search = in_time(
            "setting up", lambda _: _search(network, given, vary, keep_buffer, request), progress
        )
        return _answer(search, search.run(), keep_buffer)


def _answer(search: Search, value: int, keep_buffer: bool) -> Size:
    if value > search.most and search.is_downward:
        cause = "no level brings the probability that low."
        raise InputError(field="below", cause=cause, fix="Ask for a higher one.")
    if value > search.most and search.what != "level":
        raise InputError(
            field="below",
            cause=f"no {search.what} up to {search.most:,} bring the probability that low.",
            fix="Ask for a higher one.",
        )
    tried = sorted(search.values)
    ends = [search.values[n] for n in (value - 1, value) if n in search.values]
    complete = all(result.complete for result in ends)
    is_doubtful = not complete or any(result.warnings for result in ends)
    return Size(
        level=search.shown(value) if search.what == "level" else search.values[tried[0]].rarity,
        below=public(search.below),
        certain=not (is_doubtful or search.straddles(value - 1) or search.straddles(value)),
        results=tuple(search.values[n] for n in tried),
        mean_time_between_overflows=_mean_time(search, value),
        warnings=tuple(_warnings(search, value)),
        vary=search.what,
        value=search.shown(value),
        values=tuple(map(search.shown, tried)),
        buffers=search.buffers(value) if isinstance(search, ServerSearch) else {},
        keep_buffer=keep_buffer,
        complete=complete,
        is_largest=search.is_downward,
    )


def _search(
    network: Network, event: Event | None, vary: str | None, keep_buffer: bool, request: Request
) -> Search:
    if isinstance(network, FluidNetwork):
        if vary not in (None, "level"):
            raise InputError(
                field="vary", cause=f"a fluid network has no {vary}.", fix="Vary the level."
            )
        if event is None:
            raise InputError(
                field="event",
                cause="the model has none, so nothing says which nodes count, or when.",
                fix="Add an [event] table.",
            )
        return FluidSearch(FluidProblem.of(network, event), request)
    overflow = event or Overflow(1)
    if not isinstance(overflow, Overflow):
        raise InputError(field="event", cause="a queueing network needs an Overflow.")
    if isinstance(network, MarkovChain) or overflow.has_conditions:
        if vary not in (None, "level") or overflow.is_counted:
            cause = "for a chain, or with a condition, only the level N can be varied."
            raise InputError(field="vary", cause=cause, fix="Compare values with --sweep.")
        return ConditionSearch(GeneralProblem.of(network, replace(overflow, level=1)), request)
    if vary == "servers":
        if event is None:
            raise InputError(
                field="event", cause="to vary the servers, it needs a level.", fix="Give --level."
            )
        return ServerSearch(network, overflow, request, keep_buffer)
    if vary == "buffer" or (vary is None and overflow.level == LOSS):
        return BufferSearch(network, replace(overflow, level=LOSS), request)
    if needs_general_methods(network, overflow):
        return ConditionSearch(GeneralProblem.of(network, replace(overflow, level=1)), request)
    problem = Problem.of(network, replace(overflow, level=1), any_level=True)
    return LevelSearch(problem, request)


def _warnings(search: Search, level: int) -> Iterator[str]:
    sides = dict(zip((level - 1, level), ("lower", "higher")[:: -1 if search.is_downward else 1]))
    for n in sides:
        if n in search.values:
            yield from search.values[n].warnings
    for n, side in sides.items():
        if search.straddles(n):
            yield (
                f"At {search.what} {search.shown(n)} the interval straddles the goal, so the "
                f"answer may be a little {side}. A smaller --rel-error may decide it."
            )
    if isinstance(search, ServerSearch) and level == search.least > 1:
        yield "With fewer servers the network is unstable, or has no room for the level or start."
    if level > search.most and isinstance(search, ConditionSearch):
        yield f"Level {level} is never reached."
    elif level > search.most and search.what == "level":
        yield f"The target holds at most {search.most} jobs, so level {level} is never reached."


def _mean_time(search: Search, level: int) -> Precise | None:
    """1 / (the rate of busy periods × the probability that a typical one overflows)."""
    if type(search) is not LevelSearch or search.problem.event.has_horizon:
        return None
    problem = search.problem
    start = "empty" if problem.event.until == "network-empty" else "stationary"
    typical = replace(problem.event, level=level, start=start)
    try:
        law = ProductForm(Problem.of(problem.network, typical, any_level=True))
    except InputError:
        return None
    if problem.question.regenerates:
        result = search.values[level]
    else:
        try:
            result = search.value(problem.network, typical)
        except OutOfTime:
            return None
    return public(1 / (WIDE.exp(law.log_busy_periods) * result.probability))
