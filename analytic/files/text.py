"""From the bytes of a file to its text, however it was saved."""

import codecs
import re
import warnings
from pathlib import Path

from ..errors import InputError

MAX_BYTES = 20 * 2**20

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            field=str(path), cause=f"it cannot be read ({error.strerror}).", fix="Check the path."
        ) from None
    if len(data) > MAX_BYTES:
        raise InputError(
            field=str(path), cause=f"it is larger than the limit of {MAX_BYTES // 2**20} MiB."
        )
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text, with plain line ends and spaces. Only an unmarked code page is a guess."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            field=name,
            cause="it is a workbook or an archive.",
            fix="Save it as .xlsx or as CSV, and name it so.",
        )
    marked = encoding or _marked(data)
    try:
        text = data.decode(marked or "utf-8")
    except LookupError:
        raise InputError(
            field="encoding", cause=f"'{encoding}' is not known.", fix="Use one such as cp1250."
        ) from None
    except UnicodeError:
        if marked:
            raise InputError(
                field=name, cause=f"it is not valid {marked}.", fix="Save it as UTF-8."
            ) from None
        text = data.decode("cp1252", "replace")
        warnings.warn(
            f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, give "
            "--encoding.",
            stacklevel=2,
        )
    if "\0" in text:
        raise InputError(field=name, cause="it is not a text file.", fix="Save it as UTF-8 text.")
    return re.sub(r"\r+\n?", "\n", text.translate(_SPACES).rstrip("\x1a"))


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even = data[0:400:2].count(0)
    odd = data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:  # UTF-16 without its mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
