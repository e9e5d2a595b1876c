"""An estimate for a network whose laws of service are not made of phases."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ..analytic.clock import Progress, imported
from ..analytic.deadline import share_of_time
from ..analytic.errors import TooLarge
from ..analytic.exact.solve import exact
from ..analytic.models.overflow import Overflow
from ..analytic.models.queueing import QueueingNetwork
from ..analytic.problems.latency import LatencyProblem
from ..analytic.reduction.rising_fits import probability_by_fits
from ..analytic.result import Result
from .engine.settings import Settings, running_as
from .goal import Goal

_DIGITS = 7
_MEMORY = 0.25  # GiB


def estimate_with_laws(
    network: QueueingNetwork,
    event: Overflow,
    method: str,
    estimate: Callable[[QueueingNetwork], Result],
    run: Settings,
    progress: Progress,
) -> Result:
    """A latency that plain simulation reaches needs no fit. Otherwise each fit is `estimate`d."""
    name = str(method).strip().casefold()
    is_timed = imported(".networks.timers", __package__).can_be_timed
    if event.latency is not None and name in ("auto", "crude") and is_timed(network):
        goal = Goal.of(run.get("rel_error"), run.get("replications"))
        by_true_laws = imported(".latency.estimate", __package__).by_true_laws
        with running_as(run, progress) as engine:
            found = by_true_laws(LatencyProblem.of(network, event), name == "crude", goal, engine)
        if found is not None:
            return found
    solved: list[Result] = []

    def of_fit(fitted: QueueingNetwork) -> Result:
        """Once `auto` has had to solve a fit, it would with the next one too, and later."""
        with share_of_time(2):  # so that there is time for the next
            with suppress(TooLarge):
                if solved:
                    found = exact(fitted, event, _DIGITS, max_memory=_MEMORY, progress=progress)
                    return replace(solved[0], **_values_of(found))
            result = estimate(fitted)
        solved.extend([result] if result.guarantee else [])
        return result

    return probability_by_fits(network, event, of_fit, first_order=4)


def _values_of(result: Result) -> dict[str, object]:
    keys = ("probability", "details", "warnings")
    return {key: getattr(result, key) for key in keys}
