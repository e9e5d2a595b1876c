"""Writing files: never half of one, and never over one unasked."""

import os
import secrets
from pathlib import Path

from .errors import InputError


def require_writable(path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Refuse a destination before any work is spent on it."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    if target.is_dir():
        raise InputError(f"{path}: it is a folder. Name a file.")
    if os.path.lexists(target) and not overwrite:
        raise InputError(
            f"{path}: it exists already. Choose another name, or replace it with --force "
            "(overwrite=True in Python)."
        )


def write_file(path: str | os.PathLike[str], content: str | bytes, overwrite: bool = False) -> None:
    require_writable(path, overwrite)
    draft = Path(path).with_name(f".rarenet-{secrets.token_hex(6)}.part")
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Check it.") from None
