"""The process of the `rarenet` command: how it starts, and every way in which it ends.

This file imports next to nothing, so that Ctrl-C is in our hands from the first moment.
"""

import atexit
import gc
import os
import signal
import sys
from types import FrameType

_REFUSED = 2
_INTERRUPTED = 130
# New objects between two searches for cycles. SymPy and Numba make millions that stay, so with
# Python's own 700 the searches take a third of a short command.
_COLLECTION_THRESHOLD = 1_000_000


def main(arguments: list[str] | None = None) -> None:
    """Run the command with these arguments, or else as a process of its own, with `sys.argv`."""
    if arguments is not None:
        sys.exit(_status(arguments))
    gc.set_threshold(_COLLECTION_THRESHOLD)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_interrupt)
        sys.unraisablehook = _on_unraisable
    ended: list[int] = []
    # The last of Python's exit handlers. Taking SymPy and Numba apart is slow, and serves nobody.
    atexit.register(lambda: ended and _exit(ended[0]))
    from .heartbeat import HEARTBEAT

    with HEARTBEAT.beating():
        status = _status(sys.argv[1:])
    ended.append(status)
    background = sys.modules.get("rarenet.analytic.background")
    if background and background.is_busy():  # with a computation that nobody waits for
        _leave_at_once(status)
    sys.exit(status)


def _status(arguments: list[str]) -> int:
    from ..analytic.errors import InputError
    from .app import run

    for stream in (sys.stdout, sys.stderr):  # a station's name may not suit the terminal's encoding
        if reconfigure := getattr(stream, "reconfigure", None):
            # A file or a pipe gets UTF-8. The code page of Windows would lose most scripts.
            is_data = stream is sys.stdout and not stream.isatty()
            reconfigure(encoding="utf-8" if is_data else None, errors="backslashreplace")
    try:
        try:
            run(arguments)
        finally:
            sys.stdout.flush()
    except SystemExit as ending:
        return int(ending.code or 0)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return _REFUSED
    except BrokenPipeError:
        _discard_output()
    except OSError as error:
        _discard_output()
        print(f"error: {error.filename or 'output'}: {error.strerror or error}.", file=sys.stderr)
        return _REFUSED
    return 0


def _discard_output() -> None:
    """If the output cannot be written, Python must not try again on its way out."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _on_interrupt(number: int, frame: FrameType | None) -> None:
    """A library that is being imported may swallow the interrupt, or turn it into an error."""
    while frame is not None:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            _leave_at_once(_INTERRUPTED)
        frame = frame.f_back
    raise KeyboardInterrupt


def _on_unraisable(event: "sys.UnraisableHookArgs") -> None:
    """Python would report an interrupt inside a destructor, and then carry on."""
    if event.exc_type is KeyboardInterrupt:
        _leave_at_once(_INTERRUPTED)
    sys.__unraisablehook__(event)


def _leave_at_once(status: int) -> None:
    _exit(status, restore="\x1b[?25h")  # a progress bar may have hidden the cursor


def _exit(status: int, restore: str = "") -> None:
    try:
        if sys.stderr.isatty():
            sys.stderr.write(restore)
        sys.stderr.flush()
        sys.stdout.flush()
    finally:
        os._exit(status)
