"""An HTML page of text, tables, figures and formulas. It has no script, and fetches nothing."""

import base64
import platform
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import jinja2
from latex2mathml.converter import convert

from ... import __version__
from ..figures.style import Panel, render
from ..tables.table import Table

_LIBRARIES = ("numpy", "scipy", "numba", "sympy", "mpmath", "matplotlib")
_EXPONENTIAL = re.compile(r"(\d[\d.]*e-\d+)")


class Caution(NamedTuple):
    text: str


class Lead(NamedTuple):
    text: str


class Verdict(NamedTuple):
    text: str
    passes: bool


class Code(NamedTuple):
    text: str


class Bullets(NamedTuple):
    items: Sequence[str]


class Links(NamedTuple):
    paths: Sequence[str]


class Picture(NamedTuple):
    source: str
    caption: str

    @classmethod
    def embedded(cls, svg: bytes, caption: str) -> "Picture":
        return cls(f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}", caption)


def picture(panels: Sequence[Panel], caption: str) -> Picture:
    return Picture.embedded(render(panels, "svg"), caption)


class Equation(NamedTuple):
    title: str
    rows: Sequence[str]  # of LaTeX
    note: str

    @property
    def mathml(self) -> str:
        return "".join(convert(row, display="block") for row in self.rows)


Block = str | Lead | Verdict | Caution | Code | Bullets | Links | Picture | Equation | Table


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


def page(title: str, sections: Sequence[Section]) -> str:
    """Sections without blocks are left out."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=title,
        sections=[section for section in sections if section.blocks],
        kind_of=lambda block: type(block).__name__,
        around_numbers=_EXPONENTIAL.split,
    )


def versions() -> str:
    """The versions of everything that can change a digit or a pixel."""
    libraries = (f"{name} {version(name)}" for name in _LIBRARIES)
    return ", ".join([f"rarenet {__version__}", f"Python {platform.python_version()}", *libraries])
