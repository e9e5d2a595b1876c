"""The verbs that compute a number: check, exact, estimate, size, steady and crossings."""

import shlex
import sys
import textwrap
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from ..analytic.errors import InputError, SystemTooLarge, TooLarge
from . import console
from .options import Csv, Force, Json, Memory, Model, Run, grouped

if TYPE_CHECKING:  # these are slow to import
    from ..analytic.clock import Progress
    from ..analytic.models.kinds import Event, Network
    from ..analytic.result import Result


@grouped
def check(
    context: Context,
    source: Model,
    run: Run,
    method: Annotated[
        str, Option(help="auto, all, or names with commas.", metavar="NAMES")
    ] = "auto",
    report: Annotated[Path | None, Option(help="Write a report.", metavar="FILE.html")] = None,
    max_memory: Memory = 1,
    force: Force = False,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Derive, solve and simulate, and compare the three."""
    from ..analytic.files.output import require_writable
    from ..reports.check import check
    from ..simulate.engine.seed import seed_or_fresh

    console.one_format(as_json, as_csv)
    command = ["rarenet", *context.obj]
    if report:
        require_writable(report, force)
        if run.seed is None:  # so that the command in the report makes the same numbers again
            run = replace(run, seed=seed_or_fresh(None))
            command += ["--seed", str(run.seed)]
    network, event = source.load()
    with run.settings() as settings, console.progress() as progress:
        done = check(
            network,
            event,
            method,
            levels=source.levels,
            scales=source.scales,
            max_memory=max_memory,
            progress=progress,
            **settings,
        )
        if report:
            from ..reports.report import write_report

            write_report(
                done,
                report,
                title=Path(source.model).name,
                command=shlex.join(command),
                overwrite=force,
                progress=progress,
            )
    if as_json:
        console.print_json(done.to_dict())
    elif as_csv:
        console.print_csv(done.to_dict()["results"])
    else:
        print(done)
    console.warn_about(done.results)
    for note in done.notes if as_json or as_csv else ():
        print(note, file=sys.stderr)
    console.finish(done.agree and done.complete)


@grouped
def exact(
    source: Model,
    digits: Annotated[int, Option(help="The number of right digits.")] = 15,
    prove: Annotated[
        bool, Option("--prove", help="Give an interval that provably holds it.")
    ] = False,
    symbolic: Annotated[
        bool, Option("--symbolic", help="Give a formula in the parameters.")
    ] = False,
    solver: Annotated[
        str, Option(help="auto, band, full, or mpmath for up to 20,000 states.", metavar="NAME")
    ] = "auto",
    max_memory: Memory = 4,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Solve for the probability, without simulation."""
    from ..analytic.exact.solve import exact, require_choice_of_solver

    def solve(network: "Network", event: "Event", progress: "Progress") -> "Result":
        if solver != "auto":
            require_choice_of_solver(network, symbolic)
        try:
            return exact(
                network,
                event,
                digits,
                prove,
                symbolic=symbolic,
                max_memory=max_memory,
                solver=solver,
                progress=progress,
            )
        except SystemTooLarge as error:
            command = f"rarenet estimate {source.again()} --level {event.level}"
            raise TooLarge(
                field=error.field, cause=error.cause, fix=f"Run `{command}` instead."
            ) from None

    _each(source, solve, as_json, as_csv)


@grouped
def estimate(
    source: Model,
    run: Run,
    method: Annotated[str, Option(help="auto, or a method's name.", metavar="NAME")] = "auto",
    factor: Annotated[int | None, Option(help="For splitting: the copies at each level.")] = None,
    cut: Annotated[int | None, Option(help="For blanchet: the biased cut of Remark 1.")] = None,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Estimate the probability by simulation."""
    from ..simulate.estimate import estimate

    options = {
        key: value for key, value in {"factor": factor, "cut": cut}.items() if value is not None
    }
    with run.settings() as settings:
        _each(source, partial(estimate, method=method, **settings, **options), as_json, as_csv)


@grouped
def crossings(
    source: Model,
    run: Run,
    method: Annotated[
        str, Option(help="formula, juneja-nicola or crude.", metavar="NAME")
    ] = "formula",
    as_json: Json = False,
) -> None:
    """Find the mean time between crossings of the level."""
    from ..simulate.queues.crossing_time import crossing_time

    with run.settings() as settings:
        _each(source, partial(crossing_time, method=method, **settings), as_json, False)


@grouped
def size(
    source: Model,
    run: Run,
    below: Annotated[str, Option(help="The highest overflow probability allowed.", metavar="1e-9")],
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Find the smallest level that overflows seldom enough; for a loss, the smallest buffer."""
    from ..reports.size import size

    console.one_format(as_json, as_csv)
    if source.levels:
        raise InputError(
            field="--level", cause="size finds the level itself.", fix="Leave it out, or give loss."
        )
    with run.settings() as settings, console.progress() as progress:
        network, event = source.single() if source.scale else source.load(default_level=1)
        found = size(network, event, below, progress=progress, **settings)
    if as_json:
        console.print_json(found.to_dict())
    elif as_csv:
        record = {key: x for key, x in found.to_dict().items() if not isinstance(x, list)}
        console.print_rows([list(record), list(record.values())])
    else:
        print(found)
    for warning in found.warnings:
        console.warn(warning)


@grouped
def steady(
    source: Model,
    run: Run,
    wait: Annotated[
        str | None, Option(help="Also give the chance to wait longer.", metavar="T")
    ] = None,
    method: Annotated[
        str, Option(help="auto, product-form, exact or simulation.", metavar="NAME")
    ] = "auto",
    max_memory: Annotated[float, Option(help="Simulate what needs more.", metavar="GIB")] = 1,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Give each station's throughput, utilisation, jobs, time and loss in the long run."""
    from ..reports.steady import steady

    console.one_format(as_json, as_csv)
    network, _ = source.load(default_level=1)
    with run.settings() as settings, console.progress() as progress:
        found = steady(network, wait, method, max_memory=max_memory, progress=progress, **settings)
    record = found.to_dict()
    if as_json:
        console.print_json(record)
    elif as_csv:
        keys = [key for key in record["stations"][0] if key != "intervals"]
        console.print_rows([keys, *([one[key] for key in keys] for one in record["stations"])])
    else:
        print(found)
    for warning in found.warnings:
        console.warn(warning)
    console.finish(found.complete)


def _each(source: Model, compute: Callable[..., "Result"], as_json: bool, as_csv: bool) -> None:
    """Compute a result for each level or scale, and print them."""
    from ..reports import describe

    console.one_format(as_json, as_csv)
    network, events = source.events()
    results = []
    refusal = None
    with console.progress() as progress:
        for event in events:
            try:
                results.append(compute(network, event, progress=progress))
            except TooLarge as error:  # the levels already done are still printed
                refusal = error
            if refusal or results[-1].details.get("stopped") == "interrupt":
                break
    if results and as_json:
        console.print_json({"results": [result.to_dict() for result in results]})
    elif results and as_csv:
        console.print_csv([result.to_dict() for result in results])
    elif results:
        asked = results[0].question
        if len(results) > 1:
            asked = describe.event_text(network, events[0], results[0].quantity)
        print(f"{textwrap.fill(asked, 100)}\n\n{describe.results_table(results).text()}")
        for remark in describe.remarks(results):
            print(textwrap.fill(remark, 100))
    console.warn_about(results)
    if refusal:
        raise refusal
    console.finish(all(result.complete for result in results))
