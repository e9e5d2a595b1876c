"""Users' names in a figure: short enough to fit, never read as mathematics, and in a font that
has their characters."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from rich.cells import cell_len

_LONGEST = 24  # cells, of which a Chinese character takes two
_PLACEHOLDER_FONT = "Last Resort"  # it has a box for every character


def literal(name: str) -> str:
    """A user's name, so that Matplotlib does not read it as mathematics."""
    return name.replace("$", r"\$")


def short_names(names: Sequence[str], longest: int = _LONGEST) -> list[str]:
    """Each loses its middle if it is too long. Those that are then alike get their numbers."""
    short = [_shortened(name, longest) for name in names]
    return [
        literal(name if short.count(name) == 1 else f"{name} ({number})")
        for number, name in enumerate(short, 1)
    ]


def _shortened(name: str, longest: int) -> str:
    kept = len(name)
    short = name
    while cell_len(short) > longest:
        kept -= 1
        short = f"{name[: kept - kept // 2]}…{name[len(name) - kept // 2 :]}"
    return short


def give_fonts(ax: Axes) -> None:
    """Let each text fall back on a font that has the characters which its own lacks."""
    for text in ax.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily(families_for(text.get_text(), text.get_fontproperties()))


def families_for(words: str, font: FontProperties) -> list[str]:
    own = font_manager.get_font(font_manager.findfont(font))
    lacking = [x for x in words if x.isprintable() and not own.get_char_index(ord(x))]
    found: list[str] = []
    for character in lacking:
        if not any(ord(character) in _characters(family) for family in found):
            found += filter(None, [_family_with(character)])
    return [*font.get_family(), *found]


@cache
def _characters(family: str) -> frozenset[int]:
    file = font_manager.findfont(FontProperties(family=[family]))
    return frozenset(font_manager.get_font(file).get_charmap())


@cache
def _family_with(character: str) -> str | None:
    for entry in _installed():
        with suppress(OSError, RuntimeError):
            if font_manager.get_font(entry.fname).get_char_index(ord(character)):
                return entry.name
    warnings.warn(
        "No installed font has all characters of the names, so the figure shows boxes. For Chinese, "
        "Japanese and Korean, install Noto Sans CJK.",
        stacklevel=1,
    )
    return None


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Those without serifs first. Matplotlib's own list lacks any that came after its first run."""
    manager = font_manager.fontManager
    for file in sorted(set(font_manager.findSystemFonts()) - {x.fname for x in manager.ttflist}):
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(file)
    usable = (x for x in manager.ttflist if not x.name.startswith(_PLACEHOLDER_FONT))
    return sorted(usable, key=lambda x: ("Sans" not in x.name, "Mono" in x.name, x.name))


def wrapped(name: str, width: int, most_lines: int) -> Iterator[str]:
    """In lines of at most so many cells, broken after a space or a hyphen where there is one."""
    rest = _shortened(name, most_lines * (width - 2))
    while cell_len(rest) > width:
        fits = max(k for k in range(1, len(rest)) if cell_len(rest[:k]) <= width)
        after = max(rest.rfind(mark, 0, fits) for mark in " -_/") + 1
        end = after if after > fits / 2 else fits
        yield literal(rest[:end].strip())
        rest = rest[end:].strip()
    yield literal(rest)
