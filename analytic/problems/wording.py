"""The question that a model asks, and its answer, each in one plain sentence."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..models.exceedance import Exceedance
from ..models.fields import position
from ..models.fluid import FluidNetwork
from ..models.markov_chain import MarkovChain
from ..models.numbers import spell
from ..models.overflow import ENDS_BY_NAME, LOSS, Overflow
from ..models.queueing import QueueingNetwork
from ..models.units import time_text
from ..result import Rarity
from .question import line_names, start_jobs, target_groups, target_stations

Counted = QueueingNetwork | MarkovChain

_LONGEST_CONDITION = 200  # characters
_MOST_TERMS = 8
_MOST_NAMED = 3  # stations, where all of them are meant

BLOCKING = (
    "A blocked job stays in service where it is, and is routed afresh when it finishes again. This "
    "is not blocking after service, in which it would move as soon as a place came free. An "
    "arrival from outside that finds no place is lost."
)
HOLDING = (
    "A held job has ended its service. It keeps its server, and counts at its own station, until "
    "a place comes free: this is blocking after service. An arrival from outside is never held."
)


class Wording(NamedTuple):
    setting: str
    asking: str
    naming: str  # what is asked for

    @classmethod
    def of_chance(cls, setting: str, happens: str) -> "Wording":
        return cls(setting, f"how likely is it that {happens}", f"the probability that {happens}")

    @property
    def question(self) -> str:
        return f"{self.setting}, {self.asking}?"

    def answer(self, value: str) -> str:
        return f"{self.setting}, {self.naming} is {value}."


def rarity_of(network: Counted, event: Overflow) -> Rarity:
    """The fields of a result that say what was asked."""
    time = event.within
    is_whole = time is not None and time.is_Integer and time < 2**53
    rarity: Rarity = {
        "level": event.level,
        "within": None if time is None else int(time) if is_whole else float(time),
        "long_run": event.long_run,
        "question": question_text(network, event),
    }
    if event.latency is not None:
        rarity["latency"] = float(event.latency)
    return rarity


def question_text(network: Counted, event: Overflow, level: str | None = None) -> str:
    """`level` is a word for the level, in place of its number."""
    return wording(network, event, level).question


def wording(network: Counted, event: Overflow, level: str | None = None) -> Wording:
    words = _wording(network, event, level)
    return words._replace(setting=with_blocking(network, words.setting))


def with_blocking(network: Counted, setting: str) -> str:
    """The word has several meanings in the field, so every question says which one holds."""
    kind = ", with blocked jobs kept in service to try again (not blocking after service)"
    return setting + kind if isinstance(network, QueueingNetwork) and network.blocking else setting


def stations_text(network: QueueingNetwork, stations: Sequence[int]) -> str:
    """Such as "station db", "stations app and db" or "every station"."""
    *others, last = (network.stations[i] for i in stations)
    if not others:
        return f"station {last}"
    if len(stations) == network.size:
        return "every station"
    return f"stations {_shortened(others, ', ')} and {last}"


def _wording(network: Counted, event: Overflow, level: str | None) -> Wording:
    if event.latency is not None:
        unit, jobs = network.time_unit, f"the arriving jobs{_classes_text(event)}"
        time = time_text(event.latency, unit) if unit else f"a time of {spell(event.latency)}"
        late = f"is still in the network after {time}"
        return Wording(
            "In the long run", f"what share of {jobs} {late}", f"the share of {jobs} that {late}"
        )
    if event.condition or isinstance(network, MarkovChain):
        holds = _condition_text(network, event, level)
        if event.long_run:
            asking = f"for what share of the time does {holds} hold"
            return Wording("In the long run", asking, f"the share of the time with {holds}")
        happens = f"{holds} comes to hold"
    elif event.is_counted:
        is_loss, of = event.level == LOSS, _classes_text(event)
        stations = [i for i in target_stations(network, event) if _can_count(network, i, is_loss)]
        where = f"station {_shortened([network.stations[i] for i in stations], ' or ')}"
        if len(stations) == network.size > _MOST_NAMED:
            where = "any station"
        what = f"{'is lost' if is_loss else 'gives up'} at {where}"
        if event.long_run:
            again = " (each time counts)" if _may_give_up_again(network, is_loss) else ""
            asking = f"what share of the arriving jobs{of} {what}{again}"
            naming = f"the share of the arriving jobs{of} that {what}{again}"
            return Wording("In the long run", asking, naming)
        happens = f"a job{of} {what}"
    else:
        jobs = _jobs_text(network, event)
        level = level or str(event.level)
        if event.long_run:
            asking = f"for what share of the time are {jobs} at least {level}"
            naming = f"the share of the time for which {jobs} are at least {level}"
            return Wording("In the long run", asking, naming)
        happens = f"{jobs} reach {level}"
    return Wording.of_chance(_start_text(network, event), f"{happens} {_end_text(network, event)}")


def _can_count(network: QueueingNetwork, station: int, is_loss: bool) -> bool:
    if is_loss:
        return bool(network.buffer[station])
    return any(network.is_impatient(own, station) for own in network.job_classes)


def _may_give_up_again(network: QueueingNetwork, is_loss: bool) -> bool:
    return not is_loss and any(any(own.on_abandon) for own in network.job_classes)


def _classes_text(event: Overflow) -> str:
    return f" of class {' or '.join(event.classes)}" if event.classes else ""


def _end_text(network: Counted, event: Overflow) -> str:
    ends = []
    if event.until not in (*ENDS_BY_NAME, "false", "False"):
        ends.append(f"before {_abridged(event.until)}")
    elif event.until in ENDS_BY_NAME and event.within is None:
        ends.append(f"before the {event.until.removesuffix('-empty')} empties")
    if event.within is not None and network.time_unit:
        ends.append(f"within {time_text(event.within, network.time_unit)}")
    elif event.within is not None:
        ends.append(f"by time {spell(event.within)}")
    return ", and ".join(ends) or "at some time"


def _condition_text(network: Counted, event: Overflow, level: str | None) -> str:
    if event.condition:
        is_shown = event.level is not None and level is None
        text = _abridged(event.condition) + (f" (N = {event.level})" if is_shown else "")
        return f"{text} for the jobs{_classes_text(event)}" if event.classes else text
    assert isinstance(network, MarkovChain)
    names = list(network.variables)
    weights = dict(zip(names, event.weights or [1] * len(names)))
    sums = []
    for group in event.target or ():
        own = (names[position(key, names, "event.target")] for key in group)
        terms = [x if weights[x] == 1 else f"{spell(weights[x])}*{x}" for x in own if weights[x]]
        sums.append(f"{_shortened(terms, ' + ')} >= {'N' if level else event.level}")
    return _shortened(sums, " or ")


def _abridged(condition: str) -> str:
    return textwrap.shorten(condition, _LONGEST_CONDITION, placeholder=" ...")


def crossings_text(network: QueueingNetwork, event: Overflow, level: str | None = None) -> str:
    jobs = _jobs_text(network, event)
    setting = with_blocking(network, "In the long run")
    return f"{setting}, how much time passes between rises of {jobs} to {level or event.level}?"


def fluid_question_text(network: FluidNetwork, event: Exceedance, scale: str | None = None) -> str:
    """`scale` is a word for the scale, in place of its number."""
    return fluid_wording(network, event, scale).question


def fluid_wording(network: FluidNetwork, event: Exceedance, scale: str | None = None) -> Wording:
    pairs = [(name, level) for name, level in zip(network.nodes, event.level) if level != 0]
    held = [f"node {name} holds at least {spell(level)} n" for name, level in pairs]
    setting = f"At scale {scale or f'n = {event.scale}'}"
    happens = _shortened(held, " and ")
    if event.long_run:
        return Wording.of_chance(f"{setting} and in the long run", happens)
    if event.within is None:
        return Wording.of_chance(f"{setting} and time {spell(event.end)}", happens)
    moment = "some moment" if len(held) == 1 else "one and the same moment"
    if len(held) > 1 and not event.together:
        happens, moment = f"{happens}, each", "some moment of its own"
    return Wording.of_chance(setting, f"{happens} at {moment} up to time {spell(event.end)}")


def _start_text(network: Counted, event: Overflow) -> str:
    if event.start == "stationary":
        return "From the long-run state" if event.has_horizon else "In a typical busy period"
    if isinstance(network, MarkovChain):
        return f"From {values_text(network.state_at(event.start))}"
    if isinstance(event.start, Mapping):
        return f"From {values_text(event.start)}" if event.start else "From empty"
    if event.start == "empty" and not network.is_closed:
        return "From empty"
    start = start_jobs(network, event).tolist()
    if network.has_classes:
        held = {name: jobs for name, jobs in zip(line_names(network), start) if jobs}
        return f"From {values_text(held)}" if held else "From empty"
    return f"From [{_shortened([*map(str, start)], ', ')}]"


def values_text(state: Mapping[str, int]) -> str:
    return _shortened([f"{name} = {value}" for name, value in state.items()], ", ")


def _jobs_text(network: QueueingNetwork, event: Overflow) -> str:
    sums = (_sum_text(network, event, group) for group in target_groups(network, event))
    return (
        f"the jobs{_classes_text(event)} at station {_shortened([*filter(None, sums)], ' or at ')}"
    )


def _sum_text(network: QueueingNetwork, event: Overflow, group: list[int]) -> str:
    weights = event.weights or [1] * network.size
    terms = [
        network.stations[i] if weights[i] == 1 else f"{spell(weights[i])} x {network.stations[i]}"
        for i in group
        if weights[i] != 0
    ]
    return _shortened(terms, " + ")


def _shortened(terms: list[str], between: str) -> str:
    return between.join([*terms[:2], "...", terms[-1]] if len(terms) > _MOST_TERMS else terms)
