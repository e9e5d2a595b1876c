"""The verbs that lead to a decision: steady, sensitivity and size."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..analytic.errors import InputError
from . import console
from .options import Files, Model, Output, Run, Sweeps, grouped
from .rows import print_sweep

if TYPE_CHECKING:  # these are slow to import
    from ..analytic.aliases import Values
    from ..analytic.clock import Progress
    from ..analytic.models.kinds import Event, Network
    from ..reports.studies.steady_result import Steady

Simulated = Annotated[float, Option(help="Simulate what needs more.", metavar="GIB")]


@grouped
def size(
    source: Model,
    run: Run,
    output: Output,
    below: Annotated[str, Option(help="The highest overflow probability allowed.", metavar="1e-9")],
    vary: Annotated[
        str | None,
        Option(help="level, buffer, servers, or cells and parameters.", metavar="db.servers"),
    ] = None,
    keep_buffer: Annotated[
        bool, Option("--keep-buffer", help="Vary the servers within the buffer as it is.")
    ] = False,
    cost: Annotated[
        str | None, Option(help="Find the cheapest mix, at these prices.", metavar="5,1")
    ] = None,
    wait: Annotated[
        str | None, Option(help="The goal is for the share that waits longer.", metavar="T")
    ] = None,
) -> None:
    """Find the level, buffer, servers, rate or mix with which a goal is just met."""
    kind = vary and vary.strip().casefold()
    if wait is not None and (source.level or source.latency or source.condition or source.within):
        cause = "another event is given too."
        raise InputError(field="--wait", cause=cause, fix="Give one of the two.")
    if source.levels and kind == "buffer":
        raise InputError(
            field="--level",
            cause="a larger buffer makes no level rarer; it is sized against a loss.",
            fix="Give --level loss.",
        )
    if (source.levels and not vary) or (source.level and kind == "level"):
        raise InputError(
            field="--level",
            cause="size finds the level itself.",
            fix="Leave it out; or give loss, or --vary servers.",
        )
    is_whole = wait is None and (source.scale or kind not in (None, "level", "buffer"))

    def load(values: "Values") -> "tuple[Network, Event | None]":
        given = [*(source.assignments or ()), *(f"{key}={x}" for key, x in values.items())]
        changed = replace(source, assignments=given)
        return changed.single() if is_whole else changed.load(default_level=1)

    network, event = load({})

    from ..reports.studies.sizing.size import size

    options = {"vary": vary, "keep_buffer": keep_buffer, "wait": wait, "reload": load}
    with run.settings() as settings, console.progress() as progress:
        costs = None if cost is None else cost.split(",")
        found = size(network, event, below, cost=costs, progress=progress, **options, **settings)
    console.show(found, output)
    console.finish(found.complete)


@grouped
def steady(
    source: Model,
    run: Run,
    output: Output,
    wait: Annotated[
        str | None, Option(help="Also give P(wait > T), for a T such as 200ms.", metavar="T")
    ] = None,
    percentile: Annotated[
        str | None, Option(help="Also give the latency at these percents.", metavar="99,99.99")
    ] = None,
    method: Annotated[
        str, Option(help="auto, product-form, exact or simulation.", metavar="NAME")
    ] = "auto",
    max_memory: Simulated = 1,
    sweeps: Sweeps = None,
) -> None:
    """Give each station's throughput, utilisation, jobs, time and loss; or a chain's means."""
    if source.latency is not None:
        cause = "steady gives the latency for a share of the jobs, and not the share for a latency."
        raise InputError(field="--latency", cause=cause, fix="Give --percentile, or run `check`.")
    variants = source.variants(sweeps, default_level=1)  # only a chain's start plays a part
    from ..analytic.models.overflow import Overflow
    from ..reports.studies.steady import steady

    def measured(network: "Network", event: object, progress: "Progress") -> "Steady":
        start = event.start if isinstance(event, Overflow) else "empty"
        options = {"start": start, "max_memory": max_memory, "progress": progress}
        classes = event.classes if isinstance(event, Overflow) else None
        options |= {"percentiles": percentile, "classes": classes}
        return steady(network, wait, method, **options, **settings)

    with run.settings() as settings:
        if sweeps:
            found = print_sweep(variants, measured, output)
        else:
            with console.progress() as progress:
                found = measured(variants[0].network, variants[0].event, progress)
            console.show(found, output)
    console.finish(found.complete)


@grouped
def sensitivity(
    source: Model,
    run: Run,
    files: Files,
    output: Output,
    method: Annotated[str, Option(help="auto, exact or simulation.", metavar="NAME")] = "auto",
    max_memory: Simulated = 0.25,
) -> None:
    """Rank the rates by how much a change of each moves the probability."""
    model = source.single()

    from ..reports.studies.sensitivity import sensitivity

    with run.settings() as settings, console.progress() as progress:
        found = sensitivity(*model, method, max_memory=max_memory, progress=progress, **settings)
    console.show(found, output)
    if files.plot:
        from ..reports.figures import plots

        files.draw([plots.sensitivity_ranking(found)])
    console.finish(found.complete)
