"""The `rarenet` command. Each verb imports what it needs when it runs, so `--help` is quick."""

import os
import sys
import warnings
from typing import Annotated

import typer

from .. import __version__
from ..analytic.errors import InputError
from . import models, numbers, research
from .console import warn

app = typer.Typer(
    help="Rare overflows in queueing and fluid networks: formulas, exact values and simulation.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *(numbers.check, models.derive, numbers.exact, numbers.estimate, research.paths),
    *(research.moments, numbers.size, numbers.crossings, research.verify, research.reproduce),
    *(models.export, models.examples),
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rarenet {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):  # a station's name may not suit the terminal's encoding
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            app(
                arguments, prog_name="rarenet", obj=sys.argv[1:] if arguments is None else arguments
            )
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
