"""Where blocks run: on threads, on a Dask cluster, or on the user's own executor."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from ...analytic.background import cores
from ...analytic.clock import imported
from ...analytic.errors import InputError
from .sampler import Kernel

if TYPE_CHECKING:
    import distributed

MAX_THREADS = 1024


@dataclass(frozen=True)
class Pool:
    """Where blocks run. None of its fields affects any digit."""

    executor: Executor
    threads: int
    is_ours: bool  # threads of this process, which one flag can stop
    client: "distributed.Client | None" = None

    def shared(self, kernel: Kernel) -> Kernel:
        """What stands for the kernel in a task. Dask gets it only once, since it may be large.

        It is sent as a task, which the scheduler can repeat if the workers that hold it die.
        """
        if self.client is None:
            return kernel
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return cast(Kernel, self.client.submit(_itself, kernel, pure=False))

    @property
    def window(self) -> int:
        """The tasks that are kept in flight."""
        return 3 * self.threads

    @property
    def bundle(self) -> int:
        """The blocks in one task: several, where sending a task takes time."""
        return 1 if self.is_ours else 8


def _itself(kernel: Kernel) -> Kernel:
    return kernel


@contextmanager
def pool(workers: int | None, executor: Executor | None) -> Iterator[Pool]:
    """The user's executor or Dask client, or else threads of our own."""
    if hasattr(executor, "get_executor"):
        client = cast("distributed.Client", executor)
        threads = workers or _threads(client)
        yield Pool(client.get_executor(pure=False), threads, is_ours=False, client=client)
    elif executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError(
                field="executor",
                cause="it has no submit method.",
                fix="Give a concurrent.futures one.",
            )
        yield Pool(executor, workers or max(cores(), 8), is_ours=False)
    else:
        _require_startable(workers)
        with ThreadPoolExecutor(workers or cores(), "rarenet") as own:
            yield Pool(own, workers or cores(), is_ours=True)


def _require_startable(workers: int | None) -> None:
    if workers and workers > MAX_THREADS:
        raise InputError(
            field="workers", cause=f"{workers} passes the limit.", fix=f"Use at most {MAX_THREADS}."
        )


def _threads(client: "distributed.Client") -> int:
    by_worker = cast(dict[str, int], client.nthreads())
    return max(sum(by_worker.values()), 1)


@contextmanager
def cluster(address: str, workers: int | None = None) -> Iterator[tuple[Executor, int]]:
    """A client of a Dask scheduler, and its number of threads. "local" starts a cluster."""
    try:
        distributed = imported("distributed")
    except ImportError:
        raise InputError(
            field="cluster",
            cause="Dask is not installed.",
            fix='In the rarenet folder, run pip install ".[dask]".',
        ) from None
    with ExitStack() as stack:
        scheduler = address
        if address == "local":
            _require_startable(workers)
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
                field="cluster",
                cause=f"no scheduler answers at {address} ({error}).",
                fix='Start one with `dask scheduler`, or use "local".',
            ) from None
        stack.enter_context(client)
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise InputError(
                field="cluster",
                cause=f"{address} has no workers.",
                fix=f"Start some with `dask worker {address}`.",
            ) from None
        yield client, _threads(client)
