"""The verbs that look further: paths, moments, verify and reproduce."""

import json
import math
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from ..analytic.errors import InputError
from ..analytic.files.output import require_writable, write_file
from . import console
from .options import Files, Force, Json, Memory, Model, Output, Seed, grouped


@grouped
def paths(
    source: Model,
    files: Files,
    output: Output,
    count: Annotated[int, Option(help="The number of paths.")] = 1,
    seed: Seed = None,
    out: Annotated[Path | None, Option(help="Write a .csv or .json file.", metavar="FILE")] = None,
    max_memory: Memory = 1,
) -> None:
    """Draw samples of the path to overflow."""
    if out:
        require_writable(out, files.force)
        if out.suffix.lower() not in (".csv", ".json"):
            raise InputError(
                field=str(out), cause="its format is not known.", fix="Name it .csv or .json."
            )
    model = source.single()

    from ..reports.tables.path_tables import paths_csv, paths_table
    from ..simulate.paths import paths

    with console.progress() as progress:
        drawn = paths(*model, count, seed, progress, max_memory=max_memory)
    if out:
        text = paths_csv(drawn) if out.suffix.lower() == ".csv" else json.dumps(drawn.to_dict())
        write_file(out, text, files.force)
    if files.plot:
        from ..reports.figures import plots

        files.draw(plots.path_panels(drawn))
    if output.as_json:
        console.print_json(drawn.to_dict())
    else:
        print(paths_csv(drawn).rstrip() if output.as_csv else paths_table(drawn).text())


@grouped
def moments(
    source: Model,
    files: Files,
    output: Output,
    times: Annotated[
        str | None, Option(help="Times; inf is the stationary state.", metavar="0.5,1,inf")
    ] = None,
    order: Annotated[int, Option(help="The highest order.")] = 2,
    symbolic: Annotated[bool, Option("--symbolic", help="Keep the parameters as symbols.")] = False,
) -> None:
    """Solve the moment equations of a fluid network."""
    from ..analytic.models.exceedance import Exceedance
    from ..analytic.models.kinds import require_fluid

    if source.level or len(source.scales or ()) > 1:
        raise InputError(
            field="--level",
            cause="moments take no level, and one --scale at most.",
            fix="Leave it out.",
        )
    network, event = source.load()

    from ..analytic.exact.fluid.moments import moments
    from ..reports.tables.moment_tables import moments_csv, moments_tables

    scale = source.scale or 1
    network = require_fluid(network)
    found = moments(
        network,
        event if isinstance(event, Exceedance) else None,
        None if times is None else times.split(","),
        order,
        scale=scale,
        symbolic=symbolic,
    )
    if files.plot:
        from ..reports.figures import plots

        last = max((one.time for one in found if math.isfinite(one.time)), default=None)
        over_time = plots.moments_over_time(network, last, scale)
        files.draw(plots.moment_panels(over_time))
    if output.as_json:
        console.print_json(found.to_dict())
    elif output.as_csv:
        print(moments_csv(found), end="")
    else:
        print("\n\n".join(table.text() for table in moments_tables(found)))


def verify(
    context: Context,
    names: Annotated[
        list[str] | None, Argument(help="Claims or papers; all by default.", metavar="[CLAIM]...")
    ] = None,
    model: Annotated[
        str | None, Option(help="Use this model, not each claim's own.", metavar="MODEL")
    ] = None,
    conjecture: Annotated[
        str | None,
        Option(help="A guess at the probability, in N; or an inequality in u.", metavar="EXPR"),
    ] = None,
    where: Annotated[
        str | None, Option(help="The region of an inequality.", metavar="m=2..10,N=2..60")
    ] = None,
    max_seconds: Annotated[float, Option(help="Give up its search after this long.")] = 600,
    assignments: Annotated[
        list[str] | None, Option("--set", help="Set a parameter, or a cell.", metavar="p=0.2")
    ] = None,
    listing: Annotated[bool, Option("--list", help="List the claims.")] = False,
    seed: Annotated[int, Option(help="The seed of the claims that simulate.")] = 1,
    report: Annotated[Path | None, Option(help="Write the evidence.", metavar="FILE.html")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Check the papers' claims, or your conjecture, numerically."""
    from ..reports.claims.verify import claims, verify

    if listing:
        about = [
            {"name": c.name, "statement": c.statement, "source": c.source}
            for c in claims().values()
        ]
        lines = (f"{one['name']}\n    {one['statement']}" for one in about)
        if as_json:
            console.print_json({"claims": about})
        else:
            print("\n".join(lines))
        return
    if report:
        require_writable(report, force)
    if assignments and model is None:
        raise InputError(
            field="--set", cause="it changes a model's parameters.", fix="Give --model too."
        )
    source = None if model is None else Model(model, assignments=assignments)
    # A region reads the file anew at each point.
    loaded = model if where else source and source.load(default_level=1)
    parameters = source.parameters() if source and where else None
    with console.progress() as progress:
        done = verify(
            *names or (),
            model=loaded,
            conjecture=conjecture,
            where=where,
            parameters=parameters,
            seed=seed,
            max_seconds=max_seconds,
            progress=progress,
        )
        if report:
            from ..reports.html.report import write_report

            write_report(
                done, report, command=shlex.join(["rarenet", *context.obj]), overwrite=force
            )
    if as_json:
        console.print_json(done.to_dict())
    else:
        print(done.text(evidence=len(done) <= 3))
    console.finish(not done.failed)


def reproduce(
    out: Annotated[Path, Option(help="The folder to write to.", metavar="DIR")],
    papers: Annotated[
        list[str] | None, Argument(help="Papers; all five by default.", metavar="[PAPER]...")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Use few replications.")] = False,
    seed: Annotated[int, Option(help="The seed.")] = 1,
) -> None:
    """Recompute the tables and figures of the five papers."""
    from ..reports.papers.reproduce import reproduce

    with console.progress() as progress:
        print(reproduce(*papers or (), out=out, quick=quick, seed=seed, progress=progress))
