"""Laws as model files write them, such as "coxian(rates=[2, 1], proceed=[0.1])"."""

import re
from collections.abc import Callable, Mapping, Sequence

import sympy

from ..aliases import Record
from ..errors import InputError, brief
from .fields import is_list
from .numbers import spell

_LAW = re.compile(r"\s*([^\W\d]\w*)\s*\((.*)\)\s*", re.S)
_COMMA_OUTSIDE_LISTS = re.compile(r",(?![^\[]*\])")
_VALUE = r"""(?:"[^"]*"|'[^']*'|[“„][^“”]*[“”]|‘[^’]*’|\[[^\]]*\]|[^\s"'“„‘\[,=][^,=]*?)"""
_OPTION = re.compile(rf"\s*,\s*(\w+)\s*=\s*({_VALUE})(?=\s*(?:,|$))")
_SAMPLES = re.compile(
    rf"\s*samples\s*\(\s*(?:file\s*=\s*)?(?P<source>{_VALUE})"
    rf"(?P<options>(?:\s*,\s*\w+\s*=\s*{_VALUE}){{0,3}})\s*\)\s*",
    re.IGNORECASE,
)


def law_name(text: object) -> str | None:
    """The name of the law in lower case, or None if the text does not have the form of a law."""
    match = _LAW.fullmatch(text) if isinstance(text, str) else None
    return match[1].casefold() if match else None


def law_arguments(text: str, field: str, keys: Sequence[str]) -> Record:
    """The text of each argument, or of each entry where it is a list."""
    inside = text[text.index("(") + 1 : text.rindex(")")]
    pairs = [part.partition("=") for part in _COMMA_OUTSIDE_LISTS.split(inside) if part.strip()]
    if sorted(key.strip().casefold() for key, _, _ in pairs) != sorted(keys):
        form = ", ".join(f"{key}=..." for key in keys)
        raise InputError(
            field=field,
            cause=f"{brief(text)} has the wrong arguments.",
            fix=f"Write {law_name(text)}({form}).",
        )
    return {key.strip().casefold(): _entry_or_list(value.strip()) for key, _, value in pairs}


def samples_arguments(text: str, field: str) -> Record:
    """Those of a law such as `samples("log.csv", column="time")`. Quotes may be left out."""
    match = _SAMPLES.fullmatch(text)
    pairs = [(key.casefold(), x) for key, x in _OPTION.findall(match["options"] if match else "")]
    if not match or len(dict(pairs).keys() & {"column", "scale"}) < len(pairs):
        raise InputError(
            field=field,
            cause=f"{brief(text)} has the wrong arguments.",
            fix='Write samples("log.csv", column="time").',
        )
    options = {key: _unquoted(value) for key, value in pairs}
    is_list = match["source"].startswith("[")
    return {"source": (_entry_or_list if is_list else _unquoted)(match["source"]), **options}


def with_log_moved(text: str, move: Callable[[str], str]) -> str:
    """If the text is a law with a log's path, that is changed."""
    match = _SAMPLES.fullmatch(text)
    if not match or match["source"].startswith("["):
        return text
    path = quoted(move(_unquoted(match["source"])))
    return text[: match.start("source")] + path + text[match.end("source") :]


def quoted(text: object) -> str:
    return f"'{text}'" if '"' in str(text) else f'"{text}"'


def _unquoted(text: str) -> str:
    return text[1:-1] if text[0] in "\"'“„‘" else text.strip()


def _entry_or_list(text: str) -> str | list[str]:
    if not (text.startswith("[") and text.endswith("]")):
        return text
    inside = text[1:-1].strip()
    return inside.split(",") if inside else []


def law_text(name: str, arguments: Mapping[str, object]) -> str:
    def spelt(value: object) -> str:
        if is_list(value):
            return f"[{', '.join(map(spelt, value))}]"
        return str(spell(value) if isinstance(value, sympy.Expr) else value)

    return f"{name}({', '.join(f'{key}={spelt(value)}' for key, value in arguments.items())})"
