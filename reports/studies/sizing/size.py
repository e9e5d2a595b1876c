"""`size`: the level, buffer, servers, rate or mix with which a goal is just met."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Unpack

import sympy

from ....analytic.aliases import Entries, Entry, Precise
from ....analytic.clock import Progress, silent
from ....analytic.deadline import OutOfTime, in_time
from ....analytic.decimals import WIDE, public
from ....analytic.errors import InputError
from ....analytic.formulas.product_form import ProductForm
from ....analytic.models.cells import is_cell
from ....analytic.models.fields import choice
from ....analytic.models.fluid import FluidNetwork
from ....analytic.models.kinds import Event, Network
from ....analytic.models.markov_chain import MarkovChain
from ....analytic.models.overflow import ABANDONMENT, LOSS, Overflow
from ....analytic.models.queueing import QueueingNetwork
from ....analytic.models.units import read_wait
from ....analytic.problems.fluid_problem import FluidProblem
from ....analytic.problems.general_problem import GeneralProblem, needs_general_methods
from ....analytic.problems.latency import is_latency
from ....analytic.problems.problem import Problem
from ....simulate.engine.settings import Settings, limited
from ..goal_check import read_goal
from .condition_search import ConditionSearch
from .dials import Dials, Reload
from .fluid_search import FluidSearch
from .headroom_search import HeadroomSearch
from .level_search import BufferSearch, LevelSearch
from .mix_search import MixSearch
from .probing import Request
from .result import Size
from .search import Search
from .server_search import ServerSearch

KINDS = ("level", "buffer", "servers")


def size(
    network: Network,
    event: Event | Entry | None = None,
    below: Entry = 1e-9,
    *,
    vary: str | Sequence[str] | None = None,
    keep_buffer: bool = False,
    cost: Entries | None = None,
    wait: Entry | None = None,
    reload: Reload | None = None,
    progress: Progress = silent,
    **settings: Unpack[Settings],
) -> Size:
    """How large must it be, or how much can it take? The value at which the goal is just met.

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
        abandonment, a latency or a wait, and else the level. Or a cell or a parameter, such as
        "gateway.arrival"; or with `cost`, several that are whole numbers.
    cost
        That of one unit of each key. The answer is then the cheapest `mix`.
    wait
        A time. The goal is then for the share of the jobs that wait longer for service, at each
        station of the event's target.
    reload
        Gives the model for other values of its parameters, as `load` does. It is needed only to
        vary a parameter that sets a count, such as the servers.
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
    keys = _keys(network, vary, cost)
    vary = None if keys or vary is None else choice(vary, "vary", KINDS)
    time = None
    if wait is not None:
        time, given = _wait(network, wait), _waiting_at(given)
    is_late = wait is not None or is_latency(given)
    if vary is None and not keys and (is_late or getattr(given, "level", None) == ABANDONMENT):
        vary = "servers"
    if is_late and vary not in (None, "servers"):
        cause = f"for a latency or a wait, the {vary} of all stations is not what is sized."
        raise InputError(
            field="vary", cause=cause, fix="Give servers, or a cell such as db.buffer."
        )
    if keep_buffer and vary != "servers":
        raise InputError(
            field="keep_buffer", cause="it is for a search of servers.", fix="Give --vary servers."
        )
    request = Request(WIDE.mpf(goal), settings, progress, time)
    with limited(settings.get("max_seconds")):
        if keys:
            dials = Dials(network, given, keys, reload)
            if cost is None:
                return HeadroomSearch(dials, request).answer()
            return MixSearch(dials, cost, request).answer()
        search = in_time(
            "setting up", lambda _: _search(network, given, vary, keep_buffer, request), progress
        )
        return _answer(search, search.run(), keep_buffer)


def _keys(network: Network, vary: str | Sequence[str] | None, cost: Entries | None) -> list[str]:
    """The cells and parameters to vary, if those are what is asked for."""
    listed = vary.split(",") if isinstance(vary, str) else list(vary or ())
    keys = [str(key).strip() for key in listed]
    if cost is None and len(keys) == 1:
        is_key = is_cell(keys[0], []) or keys[0] in network.parameters.names
        return keys if is_key and keys[0].casefold() not in KINDS else []
    if (cost is None) == bool(keys) or len(set(keys)) < len(keys):
        raise InputError(
            field="cost",
            cause="a mix needs distinct keys to vary, and a cost for each.",
            fix="Write it as --vary a.servers,b.buffer --cost 5,1.",
        )
    return keys


def _wait(network: Network, wait: Entry) -> sympy.Rational:
    if not isinstance(network, QueueingNetwork):
        raise InputError(field="wait", cause="it is for a queueing network.", fix="Leave it out.")
    return read_wait(wait, network.time_unit)


def _waiting_at(event: Event | None) -> Overflow:
    """Of an event, only its target and its classes say whose waits count."""
    target, classes = (event.target, event.classes) if isinstance(event, Overflow) else (None, None)
    return Overflow(1, target, long_run=True, classes=classes)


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
    shedding = search.shedding(*search.model(value)) if isinstance(search, ServerSearch) else []
    is_doubtful = not complete or shedding or any(result.warnings for result in ends)
    return Size(
        level=search.shown(value) if search.what == "level" else search.values[tried[0]].rarity,
        below=public(search.below),
        certain=not (is_doubtful or search.straddles(value - 1) or search.straddles(value)),
        results=tuple(search.values[n] for n in tried),
        mean_time_between_overflows=_mean_time(search, value),
        warnings=(*_warnings(search, value), *shedding),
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
