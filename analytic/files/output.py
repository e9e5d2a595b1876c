"""Writing files: never half of one, and never over one unasked."""

import os
import secrets
from pathlib import Path

from ..errors import InputError

FilePath = str | os.PathLike[str]


def require_writable(path: FilePath, overwrite: bool = False) -> None:
    """Refuse a destination before any work is spent on it."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(
            field=str(path),
            cause=f"the folder {target.parent} does not exist.",
            fix="Create it first.",
        )
    if target.is_dir():
        raise InputError(field=str(path), cause="it is a folder.", fix="Name a file.")
    if os.path.lexists(target) and not overwrite:
        raise InputError(
            field=str(path),
            cause="it exists already.",
            fix="Choose another name, or replace it with --force (overwrite=True in Python).",
        )


def write_file(path: FilePath, content: str | bytes, overwrite: bool = False) -> None:
    require_writable(path, overwrite)
    draft = Path(path).with_name(f".rarenet-{secrets.token_hex(6)}.part")
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            field=str(path), cause=f"it cannot be written ({error.strerror}).", fix="Check it."
        ) from None
