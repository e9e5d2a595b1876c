"""The problem of a model of either kind, and its event at other levels or scales."""

import warnings
from dataclasses import replace

from ..aliases import Entries
from ..clock import imported
from ..errors import InputError, NotApplicable
from ..models.exceedance import Exceedance
from ..models.fields import entries
from ..models.fluid import FluidNetwork
from ..models.kinds import Event, Network
from ..models.markov_chain import MarkovChain
from ..models.queueing import QueueingNetwork
from .fluid_problem import FluidProblem
from .general_problem import GeneralProblem, needs_general_methods
from .latency import LatencyProblem, is_latency
from .problem import Problem

EitherProblem = Problem | GeneralProblem | FluidProblem

_NO_LEVEL = "the condition has no N, or the model has an N of its own."


def problem_of(network: Network, event: Event | None) -> EitherProblem:
    """Every verb poses its question here, and so warns if the answer rests on a fitted law."""
    if event is None:
        flags = "--condition or --property" if isinstance(network, MarkovChain) else "--level"
        fix = f"Add an [event] table, or give {flags}."
        raise InputError(field="event", cause="the model has none.", fix=fix)
    if isinstance(network, FluidNetwork):
        return FluidProblem.of(network, event)
    if isinstance(network, MarkovChain):
        return GeneralProblem.of(network, event)
    is_general = isinstance(network, QueueingNetwork) and needs_general_methods(network, event)
    problem = (GeneralProblem if is_general else Problem).of(network, event)
    if network.fitted:
        imported("..reduction.poisson_flows", __package__).warn_of_fitted_laws(problem)
    return problem


def variations(
    network: Network,
    event: Event | None,
    levels: Entries | None = None,
    scales: Entries | None = None,
) -> list[Event]:
    """The event at each level or scale, every one checked before any work is done."""
    if is_latency(event):
        if levels is not None or scales is not None:
            cause = "the event is a latency, which has no level."
            raise InputError(field="level", cause=cause, fix="Leave it out.")
        return [LatencyProblem.of(network, event).event]
    event = problem_of(network, event).event
    given = {"level": levels, "scale": scales}
    rarity = "scale" if isinstance(event, Exceedance) else "level"
    values = given.pop(rarity)
    for other, unwanted in given.items():
        if unwanted is not None:
            raise NotApplicable(
                field=other,
                cause=f"this model's event is made rarer by its {rarity}.",
                fix=f"Give --{rarity}.",
            )
    if values is None:
        return [event]
    events = [replace(event, **{rarity: value}) for value in entries(values, rarity)]
    events = [problem_of(network, one).event for one in events]
    if events[0].level is None:
        if len(events) > 1:
            raise InputError(field="level", cause=_NO_LEVEL, fix="Write N in it, or use --sweep.")
        warnings.warn(f"the level is ignored: {_NO_LEVEL}", stacklevel=1)
    return events
