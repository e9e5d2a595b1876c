"""The verbs that print a model in some form: derive, export and examples."""

import codecs
import sys
from typing import Annotated

from typer import Argument, Option

from .console import print_json
from .options import Json, Model, grouped


@grouped
def derive(
    source: Model,
    form: Annotated[
        str, Option("--format", help="text, latex or python.", metavar="FORM")
    ] = "text",
    max_seconds: Annotated[float, Option(help="Give up on a closed form after this long.")] = 20,
    as_json: Json = False,
) -> None:
    """Derive the formulas of a model."""
    from ..analytic.models.fields import choice

    form = choice(form, "--format", ["text", "latex", "python"])
    model = source.single() if source.level or source.scale else source.load()

    from ..analytic.derivation.derive import derive

    derivation = derive(*model, max_seconds=max_seconds)
    if as_json:
        print_json(derivation.to_dict())
    elif form == "python":
        # Python reads its source as UTF-8, whatever the encoding in which it was written.
        is_utf8 = codecs.lookup(sys.stdout.encoding or "utf-8").name == "utf-8"
        print(derivation.to_python(ascii_only=not is_utf8).rstrip())
    else:
        print((derivation.to_latex() if form == "latex" else repr(derivation)).rstrip())


@grouped
def export(
    source: Model,
    to: Annotated[str, Option(help="The language: prism.", metavar="LANGUAGE")] = "prism",
    cut: Annotated[
        int | None, Option(help="Truncate unbounded stations outside the target here.")
    ] = None,
) -> None:
    """Print a queueing model or a chain, and its property for PRISM or Storm."""
    from ..analytic.files.prism import export

    print(export(*source.single(), to, cut), end="")


def examples(
    name: Annotated[str | None, Argument(help="Print this example's file.")] = None,
    as_json: Json = False,
) -> None:
    """List the bundled models, or print one."""
    from ..analytic.files.bundled import examples

    if name is not None and as_json:
        print_json({"name": name, "text": examples(name)})
    elif name is not None:
        print(examples(name), end="")
    elif as_json:
        print_json(
            {"examples": [{"name": key, "about": about} for key, about in examples().items()]}
        )
    else:
        width = max(map(len, examples()))
        print("\n".join(f"{key:<{width}}  {about}" for key, about in examples().items()))
