"""The verbs that compute a number: check, exact, estimate and crossings."""

import shlex
import sys
import textwrap
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Context, Option

from ..analytic.errors import InputError, SystemTooLarge, TooLarge
from . import console
from .options import Csv, Force, Json, Memory, Model, Plot, Run, Sweeps, Variant, grouped

if TYPE_CHECKING:  # these are slow to import
    from ..analytic.clock import Progress
    from ..analytic.models.kinds import Event, Network
    from ..analytic.result import Result


class _Output(NamedTuple):
    as_json: bool
    as_csv: bool = False
    plot: Path | None = None
    force: bool = False


@grouped
def check(
    context: Context,
    source: Model,
    run: Run,
    method: Annotated[
        str, Option(help="auto, all, or names with commas.", metavar="NAMES")
    ] = "auto",
    report: Annotated[Path | None, Option(help="Write a report.", metavar="FILE.html")] = None,
    sweeps: Sweeps = None,
    plot: Plot = None,
    max_memory: Memory = 1,
    force: Force = False,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Derive, solve and simulate, and compare the three."""
    from ..analytic.files.output import require_writable

    console.one_format(as_json, as_csv)
    variants = source.variants(sweeps)

    from ..reports.check import check
    from ..reports.comparison import interrupted
    from ..reports.sweep import joined, naming
    from ..simulate.engine.seed import seed_or_fresh

    console.require_plot(plot, force)
    command = ["rarenet", *context.obj]
    if report:
        require_writable(report, force)
        if run.seed is None:  # so that the command in the report makes the same numbers again
            run = replace(run, seed=seed_or_fresh(None))
            command += ["--seed", str(run.seed)]
    unswept = source.load()[0] if sweeps else variants[0].network
    with run.settings() as settings, console.progress() as progress:
        checked = partial(
            check,
            method=method,
            levels=source.levels,
            scales=source.scales,
            max_memory=max_memory,
            progress=progress,
            **settings,
        )
        checks = []
        for point, network, event in variants:
            with naming(point):
                checks.append((point, checked(network, event)))
            if interrupted(checks[-1][1].results):
                break
        done = joined(unswept, checks)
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
    if plot:
        from ..reports.figures import plots, style

        with console.progress() as progress:
            style.save_figure(plot, plots.check_panels(done, progress), force)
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
    sweeps: Sweeps = None,
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Solve for the probability, without simulation."""
    variants = source.variants(sweeps)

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

    _each(source, variants, solve, _Output(as_json, as_csv, plot, force))


@grouped
def estimate(
    source: Model,
    run: Run,
    method: Annotated[str, Option(help="auto, or a method's name.", metavar="NAME")] = "auto",
    factor: Annotated[int | None, Option(help="For splitting: the copies at each level.")] = None,
    cut: Annotated[int | None, Option(help="For blanchet: the biased cut of Remark 1.")] = None,
    sweeps: Sweeps = None,
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Estimate the probability by simulation."""
    variants = source.variants(sweeps)

    from ..simulate.estimate import estimate

    options = {
        key: value for key, value in {"factor": factor, "cut": cut}.items() if value is not None
    }
    with run.settings() as settings:
        compute = partial(estimate, method=method, **settings, **options)
        _each(source, variants, compute, _Output(as_json, as_csv, plot, force))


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
    variants = source.variants(None)

    from ..simulate.queues.crossing_time import crossing_time

    with run.settings() as settings:
        compute = partial(crossing_time, method=method, **settings)
        _each(source, variants, compute, _Output(as_json))


def _each(
    source: Model, variants: list[Variant], compute: Callable[..., "Result"], output: _Output
) -> None:
    """Compute a result for each point of a sweep and each level or scale, and print them."""
    from ..reports import describe
    from ..reports.sweep import naming

    console.one_format(output.as_json, output.as_csv)
    console.require_plot(output.plot, output.force)
    models = []
    for point, network, event in variants:
        with naming(point):
            models += [(point, network, one) for one in source.events(network, event)]
    results = []
    refusal = None
    with console.progress() as progress:
        for point, network, event in models:
            try:
                with naming(point):
                    results.append(replace(compute(network, event, progress=progress), sweep=point))
            except InputError as error:  # those already done are still printed
                refusal = error
            if refusal or results[-1].details.get("stopped") == "interrupt":
                break
    if results and output.as_json:
        console.print_json({"results": [result.to_dict() for result in results]})
    elif results and output.as_csv:
        console.print_csv([result.to_dict() for result in results])
    elif results:
        asked = results[0].question
        if any(result.question != asked for result in results):
            _, network, event = models[0]
            asked = describe.event_text(network, event, results[0].quantity)
        print(f"{textwrap.fill(asked, 100)}\n\n{describe.results_table(results).text()}")
        for remark in describe.remarks(results):
            print(textwrap.fill(remark, 100))
    console.warn_about(results)
    if refusal:
        raise refusal
    if output.plot:
        from ..reports.figures import plots, style

        is_swept = variants[0].point is not None
        chart = plots.sweep_chart(results) if is_swept else plots.probability_chart(results)
        style.save_figure(output.plot, [chart], output.force)
    console.finish(all(result.complete for result in results))
