"""Durations as a clock shows them: "0:04:30", and "4:30", which may be minutes or hours."""

import re

_CLOCK = re.compile(r"([0-9]{1,9})((?::[0-5][0-9]){1,2})([.,][0-9]+)?")
_LAYOUT = re.compile(r"\[?(h)h?\]?:mm(?::ss)?|\[?(m)m?\]?:ss")


def clock_parts(text: str) -> int:
    """3 for "0:04:30", 2 for "4:30", and 0 for what is no such time."""
    return text.count(":") + 1 if _CLOCK.fullmatch(text) else 0


def in_last_part(text: str) -> str:
    """A clock time as a decimal number of its last part's unit: "4:30,5" gives "270.5"."""
    match = _CLOCK.fullmatch(text)
    assert match
    total = int(match[1])
    for part in match[2].split(":")[1:]:
        total = 60 * total + int(part)
    return f"{total}{(match[3] or '').replace(',', '.')}"


def leading_unit(layout: str) -> str | None:
    """The unit before the first colon of "h:mm" or "mm:ss". None for any other text."""
    match = _LAYOUT.fullmatch(layout.casefold())
    return match and ("h" if match[1] else "min")
