"""The verbs of the command.

Each imports what it needs only once it has read the model, so `--help` and an error are quick.
"""

import sys
import textwrap
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Annotated

import typer

from .. import __version__
from ..analytic.errors import ReadingNote
from . import auditing, models, numbers, planning, research
from .console import warn

_VERBS = (
    numbers.check,
    models.derive,
    numbers.exact,
    numbers.estimate,
    auditing.audit,
    research.paths,
    research.moments,
    planning.size,
    planning.steady,
    planning.sensitivity,
    numbers.crossings,
    research.verify,
    research.reproduce,
    models.export,
    models.examples,
)


def application(asked: Sequence[str] = ()) -> typer.Typer:
    """Build the command. If a verb is `asked` for, build only that, since each takes time."""
    app = typer.Typer(
        help="A symbolic-numeric toolkit for rare events in queues, fluids and Markov chains.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for verb in [verb for verb in _VERBS if verb.__name__ in asked] or _VERBS:
        app.command()(verb)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rarenet {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


def _show_once(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    if str(message) in shown:
        return
    shown.add(str(message))
    if isinstance(message, ReadingNote):
        print(textwrap.fill(f"note: {message}", 100, break_on_hyphens=False), file=sys.stderr)
    else:
        warn(str(message))


def run(arguments: list[str]) -> None:
    """Run one command. It ends by raising `SystemExit`, or an error."""
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_once, set())
        application(arguments[:1])(arguments, prog_name="rarenet", obj=arguments)
