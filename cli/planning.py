"""The verbs that lead to a decision: steady, sensitivity and size."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..analytic.errors import InputError
from . import console
from .options import Files, Model, Output, Run, Sweeps, grouped
from .rows import print_sweep

if TYPE_CHECKING:  # these are slow to import
    from ..analytic.clock import Progress
    from ..analytic.models.kinds import Network
    from ..reports.studies.steady_result import Steady

Simulated = Annotated[float, Option(help="Simulate what needs more.", metavar="GIB")]


@grouped
def size(
    source: Model,
    run: Run,
    output: Output,
    below: Annotated[str, Option(help="The highest overflow probability allowed.", metavar="1e-9")],
    vary: Annotated[
        str | None, Option(help="level, buffer or servers; for a loss, buffer.", metavar="WHAT")
    ] = None,
    keep_buffer: Annotated[
        bool, Option("--keep-buffer", help="Vary the servers within the buffer as it is.")
    ] = False,
) -> None:
    """Find the smallest level, buffer or number of servers that overflows seldom enough."""
    from ..analytic.models.fields import choice

    vary = vary and choice(vary, "--vary", ["level", "buffer", "servers"])
    if source.levels and vary == "buffer":
        raise InputError(
            field="--level",
            cause="a larger buffer makes no level rarer; it is sized against a loss.",
            fix="Give --level loss.",
        )
    if (source.levels and not vary) or (source.level and vary == "level"):
        raise InputError(
            field="--level",
            cause="size finds the level itself.",
            fix="Leave it out; or give loss, or --vary servers.",
        )
    is_whole = source.scale or vary == "servers"
    network, event = source.single() if is_whole else source.load(default_level=1)

    from ..reports.studies.sizing.size import size

    with run.settings() as settings, console.progress() as progress:
        found = size(
            network, event, below, vary=vary, keep_buffer=keep_buffer, progress=progress, **settings
        )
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
    method: Annotated[
        str, Option(help="auto, product-form, exact or simulation.", metavar="NAME")
    ] = "auto",
    max_memory: Simulated = 1,
    sweeps: Sweeps = None,
) -> None:
    """Give each station's throughput, utilisation, jobs, time and loss; or a chain's means."""
    variants = source.variants(sweeps, default_level=1)  # only a chain's start plays a part
    from ..analytic.models.overflow import Overflow
    from ..reports.studies.steady import steady

    def measured(network: "Network", event: object, progress: "Progress") -> "Steady":
        start = event.start if isinstance(event, Overflow) else "empty"
        options = {"start": start, "max_memory": max_memory, "progress": progress}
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
