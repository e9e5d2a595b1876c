"""Writing files: never half of one, and never over one unasked."""

import os
import secrets
import stat
from contextlib import suppress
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
    """A file that is replaced keeps its mode, and a symbolic link is written through."""
    require_writable(path, overwrite)
    data = content.encode() if isinstance(content, str) else content
    try:
        old = None
        with suppress(FileNotFoundError):
            old = os.stat(path)
        if old and not stat.S_ISREG(old.st_mode):  # a pipe or a device is not to be replaced
            Path(path).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data, old)
    except OSError as error:
        raise InputError(
            field=str(path), cause=f"it cannot be written ({error.strerror}).", fix="Check it."
        ) from None


def _replace(target: Path, data: bytes, old: os.stat_result | None) -> None:
    draft = target.with_name(f".rarenet-{secrets.token_hex(6)}.part")
    try:
        draft.touch(0o600 if old else 0o666, exist_ok=False)  # a private file's draft is private
        draft.write_bytes(data)
        if old:
            with suppress(AttributeError, OSError):  # Windows has no owners, and few may set one
                os.chown(draft, -1, old.st_gid)
                os.chown(draft, old.st_uid, -1)
            with suppress(OSError):  # some file systems have no modes
                draft.chmod(stat.S_IMODE(old.st_mode))
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
