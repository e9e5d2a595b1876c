"""The verb audit."""

from functools import partial
from typing import Annotated

from typer import Option

from ..analytic.errors import InputError
from . import console
from .options import Files, MapKind, Memory, Model, Output, Sweeps, grouped
from .rows import print_sweep


@grouped
def audit(
    source: Model,
    files: Files,
    output: Output,
    measure: Annotated[
        str | None,
        Option(
            help="parekh-walrand, juneja-nicola, kroese-nicola, tilt, guided or best; by default "
            "the model's own.",
            metavar="NAME",
        ),
    ] = None,
    splitting: Annotated[
        int | None, Option(help="Audit splitting by this factor instead.", metavar="FACTOR")
    ] = None,
    digits: Annotated[int, Option(help="The number of right digits, at most.")] = 10,
    symbolic: Annotated[
        bool, Option("--symbolic", help="Give formulas in the parameters.")
    ] = False,
    solver: Annotated[
        str, Option(help="auto, or mpmath for up to 20,000 states.", metavar="NAME")
    ] = "auto",
    as_latex: Annotated[bool, Option("--latex", help="Print the table as LaTeX.")] = False,
    max_memory: Memory = 4,
    max_seconds: Annotated[float | None, Option(help="Give up after this long.")] = None,
    sweeps: Sweeps = None,
    kind: MapKind = None,
) -> None:
    """Solve for an estimator's variance and work, and say how they grow."""
    if as_latex and (output.as_json or output.as_csv):
        raise InputError(field="--latex", cause="another format is given too.", fix="Give one.")
    if symbolic and (sweeps or files.plot):
        raise InputError(field="--symbolic", cause="a formula has no sweep or plot.")
    files.require_map(kind, sweeps, has_verdict=True)
    source, variants = source.swept(sweeps)

    from ..reports.studies.audit.audit import audit
    from ..reports.studies.sweep_result import AuditSweep
    from ..simulate.engine.settings import limited

    options = {"splitting": splitting, "digits": digits, "symbolic": symbolic, "solver": solver}
    run = partial(audit, measure=measure, levels=source.levels, max_memory=max_memory, **options)
    with limited(max_seconds):
        if variants[0].point:
            done = print_sweep(variants, run, None if as_latex else output, shares_time=False)
            assert isinstance(done, AuditSweep)
        else:
            with console.progress() as progress:
                done = run(variants[0].network, variants[0].event, progress=progress)
            console.show(done, None if as_latex else output)
    if as_latex:
        print(done.table().latex(), end="")
    if files.plot:
        from ..reports.figures import plots

        with console.progress() as progress:
            files.draw([plots.audit_panel(done, kind or "value", progress)])
