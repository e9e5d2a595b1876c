"""Where blocks run: on threads, on a Dask cluster, or on the user's own executor."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from ...analytic.clock import imported
from ...analytic.errors import InputError


@dataclass(frozen=True)
class Pool:
    """`window` tasks are kept in flight, each of `bundle` blocks. Neither affects any digit."""

    executor: Executor
    window: int
    bundle: int


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def pool(workers: int | None, executor: Executor | None) -> Iterator[Pool]:
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError("executor: it has no submit method. Give a concurrent.futures one.")
        yield Pool(executor, 3 * (workers or max(cores(), 8)), 8)
        return
    with ThreadPoolExecutor(workers or cores(), "rarenet") as threads:
        yield Pool(threads, 3 * (workers or cores()), 1)


@contextmanager
def cluster(address: str, workers: int | None = None) -> Iterator[tuple[Executor, int]]:
    """An executor on a Dask scheduler, and its number of threads. "local" starts a cluster."""
    try:
        distributed = imported("distributed")
    except ImportError:
        raise InputError(
            'cluster: Dask is not installed. In the rarenet folder, run pip install ".[dask]".'
        ) from None
    with ExitStack() as stack:
        scheduler = address
        if address == "local":
            scheduler = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers or cores(),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    silence_logs=50,
                )
            )
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cluster: no scheduler answers at {address} ({error}). Start one with "
                '`dask scheduler`, or use "local".'
            ) from None
        stack.enter_context(client)
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise InputError(
                f"cluster: {address} has no workers. Start some with `dask worker {address}`."
            ) from None
        yield client.get_executor(pure=False), sum(client.nthreads().values())
