"""From the bytes of a file to its text, however it was saved."""

import math
import re
import warnings
from pathlib import Path

from charset_normalizer import from_bytes

from ..errors import InputError

MAX_BYTES = 20 * 2**20

# In order of preference. Latin-1 takes the five bytes that Windows-1252 lacks.
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
_CODE_PAGES = {"cp1252": "Windows-1252", "latin_1": "Latin-1"}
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
    try:
        text = data.decode(encoding) if encoding else _detected(data, name)
    except LookupError:
        raise InputError(
            field="encoding", cause=f"'{encoding}' is not known.", fix="Use one such as cp1250."
        ) from None
    except UnicodeError:
        raise InputError(
            field=name, cause=f"it is not valid {encoding}.", fix="Save it as UTF-8."
        ) from None
    if "\0" in text:
        raise _not_text(name)
    return re.sub(r"\r+\n?", "\n", text.translate(_SPACES).rstrip("\x1a"))


def _detected(data: bytes, name: str) -> str:
    """The first reading in which the text has ASCII characters, as any model does, and no NUL.

    The library's own ranking is for prose: it takes a short UTF-8 table with a λ for Windows-1252.
    """
    matches = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    texts = {x: str(match) for match in matches for x in match.could_be_from_charset}
    for encoding in _ENCODINGS:
        text = texts.get(encoding)
        if text == "" or (text and "\0" not in text and re.search("[\t-~]", text)):
            if encoding in _CODE_PAGES:
                warnings.warn(
                    f"{name} is not UTF-8, and was read as {_CODE_PAGES[encoding]}. If names look "
                    "wrong, give --encoding.",
                    stacklevel=3,
                )
            return text
    raise _not_text(name)


def _not_text(name: str) -> InputError:
    return InputError(field=name, cause="it is not a text file.", fix="Save it as UTF-8 text.")
