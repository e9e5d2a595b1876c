"""The verbs that compute a number: check, exact, estimate and crossings."""

import shlex
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from ..analytic.errors import SystemTooLarge, TooLarge
from ..analytic.files.output import require_writable
from . import console
from .options import Files, Json, MapKind, Memory, Model, Output, Run, Sweeps, grouped
from .rows import print_sweep

if TYPE_CHECKING:  # these are slow to import
    from ..analytic.clock import Progress
    from ..analytic.models.kinds import Event, Network
    from ..analytic.result import Result
    from ..reports.studies.variants import Variant


@grouped
def check(
    context: Context,
    source: Model,
    run: Run,
    files: Files,
    output: Output,
    method: Annotated[
        str, Option(help="auto, all, or names with commas.", metavar="NAMES")
    ] = "auto",
    below: Annotated[
        str | None, Option(help="A goal: exit with 1 unless it is met.", metavar="1e-9")
    ] = None,
    report: Annotated[Path | None, Option(help="Write a report.", metavar="FILE.html")] = None,
    sweeps: Sweeps = None,
    kind: MapKind = None,
    max_memory: Memory = 1,
) -> None:
    """Derive, solve and simulate, and compare the three."""
    files.require_map(kind, sweeps, has_verdict=below is not None)
    source, variants = source.swept(sweeps)

    from ..analytic.deadline import share_of_time
    from ..reports.studies.check import check
    from ..reports.studies.sweep_result import Sweep
    from ..simulate.engine.seed import seed_or_fresh

    command = ["rarenet", *context.obj]
    if report:
        require_writable(report, files.force)
        if run.seed is None:  # so that the command in the report makes the same numbers again
            run = replace(run, seed=seed_or_fresh(None))
            command += ["--seed", str(run.seed)]
    unswept = source.load()[0] if variants[0].point else None
    options = {"levels": source.levels, "scales": source.scales, "max_memory": max_memory}
    with run.settings() as settings:
        checked = partial(check, method=method, below=below, **options, **settings)
        with share_of_time(2 if report or files.plot else 1):  # those compute further values
            swept = print_sweep(variants, checked, output, unswept=unswept, may_leave_out=False)
        assert isinstance(swept, Sweep) and swept.check
        done = swept.check
        for line in (*done.notes, *done.goal_verdict) if output.as_json or output.as_csv else ():
            print(line, file=sys.stderr)
        with console.progress() as progress:
            if report:
                from ..reports.html.report import write_report

                write_report(
                    done,
                    report,
                    title=Path(source.model).name,
                    command=shlex.join(command),
                    overwrite=files.force,
                    progress=progress,
                )
            if files.plot:
                from ..reports.figures import plots

                panels = [plots.map_of(swept, kind, progress)] if kind else None
                files.draw(panels or plots.check_panels(done, progress))
    console.finish(done.agree and done.complete and done.meets_goal is not False)


@grouped
def exact(
    source: Model,
    files: Files,
    output: Output,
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
    max_seconds: Annotated[float | None, Option(help="Give up after this long.")] = None,
    sweeps: Sweeps = None,
    kind: MapKind = None,
) -> None:
    """Solve for the probability, without simulation."""
    files.require_map(kind, sweeps, has_verdict=False)
    cases = source.cases(sweeps)

    from ..analytic.exact.solve import exact, require_choice_of_solver
    from ..analytic.problems.either_problem import problem_of
    from ..analytic.problems.latency import is_latency
    from ..simulate.engine.settings import limited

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
            from ..simulate.advice import in_place_of_exact

            level = "" if event.level is None else f" --level {event.level}"
            command = f"rarenet estimate {source.again()}{level}"
            fix = f"Run `{command}`."
            if not is_latency(event):
                fix = in_place_of_exact(problem_of(network, event), command)
            raise TooLarge(field=error.field, cause=error.cause, fix=fix) from None

    with limited(max_seconds):
        _each(cases, solve, output, files, kind, shares_time=False)


@grouped
def estimate(
    source: Model,
    run: Run,
    files: Files,
    output: Output,
    method: Annotated[str, Option(help="auto, or a method's name.", metavar="NAME")] = "auto",
    factor: Annotated[int | None, Option(help="For splitting: the copies at each level.")] = None,
    cut: Annotated[
        int | None, Option(help="For blanchet: the biased truncation of Remark 1.")
    ] = None,
    sweeps: Sweeps = None,
    kind: MapKind = None,
) -> None:
    """Estimate the probability by simulation."""
    files.require_map(kind, sweeps, has_verdict=False)
    cases = source.cases(sweeps)

    from ..simulate.estimate import estimate

    options = {
        key: value for key, value in {"factor": factor, "cut": cut}.items() if value is not None
    }
    with run.settings() as settings:
        _each(cases, partial(estimate, method=method, **settings, **options), output, files, kind)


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
    cases = source.cases(None)

    from ..simulate.networks.crossing_time import crossing_time

    with run.settings() as settings:
        _each(cases, partial(crossing_time, method=method, **settings), Output(as_json), Files())


def _each(
    cases: list["Variant"],
    compute: Callable[..., "Result"],
    output: Output,
    files: Files,
    kind: str | None = None,
    shares_time: bool = True,
) -> None:
    """Print and plot the result of each case."""
    from ..reports.studies.sweep_result import Sweep

    done = print_sweep(cases, compute, output, shares_time)
    if files.plot and isinstance(done, Sweep):
        from ..reports.figures import plots

        if not cases[0].point and done.results[0].latency is not None:
            files.draw([plots.tail_chart(done.results[0], None, cases[0].network)])
        elif not cases[0].point:
            files.draw([plots.probability_chart(done)])
        else:
            with console.progress() as progress:
                files.draw([plots.sweep_panel(done, kind or "value", progress)])
    console.finish(done.complete)
