"""The simulation behind `steady`, for a network or a chain."""

from collections.abc import Callable

from ...analytic.clock import Progress
from ...analytic.deadline import in_time
from ...analytic.errors import NotApplicable, TooLarge
from ...simulate.engine.sampler import Sampler
from ...simulate.engine.settings import EngineSettings, running_as
from ...simulate.engine.summary import Summary
from ...simulate.goal import Goal
from .steady_result import Steady


def simulated_long_run(
    prepare: Callable[[], Sampler],
    field: str,
    goal: Goal,
    progress: Progress,
    settings: EngineSettings,
) -> tuple[Summary, Steady]:
    """The replications, and a result that as yet says only how the run went."""
    try:
        sampler = in_time("setting up", lambda _: prepare(), progress)
    except NotApplicable as error:
        raise TooLarge(
            field=field,
            cause=f"it mixes too slowly to simulate: {error}.",
            fix="Raise --max-memory, for an exact solution.",
        ) from None
    with running_as(settings, progress) as engine:
        summary = goal.run(engine, sampler)
        result = goal.result("simulation", engine, summary, "")
    interrupted = engine.stopped == "interrupt"
    if summary.tally.count < 2:
        if interrupted:
            raise KeyboardInterrupt
        fix = "Raise --max-seconds." if engine.stopped == "time" else "Allow more."
        raise TooLarge(field=field, cause="too few replications finished.", fix=fix)
    return summary, Steady(
        method="simulation",
        stations=(),
        seed=engine.seed,
        warnings=result.warnings,
        complete=result.complete,
        interrupted=interrupted,
    )
