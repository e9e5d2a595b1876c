"""Reading a station's servers, its buffer and what it does when full; and the limits of counts."""

import math

from ..errors import InputError, brief
from .fields import Like, choice, entries, is_list
from .numbers import INFINITE
from .parameters import Parameters

MAX_LEVEL = 10**9
MAX_SERVERS = 10_000
_UNBOUNDED = INFINITE | {"none", ""}  # for a buffer, where no limit is the default


def read_when_full(given: object, like: Like) -> tuple[str, ...]:
    field = "network.when_full"
    if not is_list(given):
        return (full_rule(given, field),) * like.length
    words = enumerate(entries(given, field, like), 1)
    return tuple(full_rule(word, f"{field}[{i}]") for i, word in words)


def full_rule(given: object, field: str) -> str:
    return choice(given, field, ["lose", "block", "hold"])


def read_servers(given: object, known: Parameters, like: Like) -> tuple[float, ...]:
    if given is None:
        return (1,) * like.length
    items = entries(given, "network.servers", like)
    return tuple(server_count(x, f"network.servers[{i}]", known) for i, x in enumerate(items, 1))


def server_count(given: object, field: str, known: Parameters) -> float:
    """A whole number, or infinite."""
    word = str(given).strip()
    if given == math.inf or (word.casefold() in INFINITE and word not in known.names):
        return math.inf
    count = known.whole(given, field, 1)
    if count > MAX_SERVERS:
        raise InputError(
            field=field,
            cause=f"{brief(count)} passes the limit, {MAX_SERVERS}.",
            fix='If no job ever waits there, write "inf".',
        )
    return count


def read_buffers(given: object, known: Parameters, like: Like) -> tuple[int | None, ...]:
    items = [None] * like.length if given is None else entries(given, "network.buffer", like)
    return tuple(buffer_size(x, f"network.buffer[{i}]", known) for i, x in enumerate(items, 1))


def buffer_size(given: object, field: str, known: Parameters) -> int | None:
    """The number of places, or None for an unlimited buffer."""
    if str(given).strip().casefold() in _UNBOUNDED or given == math.inf:
        return None
    return job_count(known.whole(given, field, 1), field)


def job_count(jobs: int, field: str) -> int:
    """A number of jobs, if it is within the limit."""
    if jobs > MAX_LEVEL:
        raise InputError(
            field=field,
            cause=f"{brief(jobs)} passes the limit of {MAX_LEVEL:,} jobs.",
            fix="Lower it.",
        )
    return jobs
