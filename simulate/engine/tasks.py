"""What a worker does: a few numbered blocks of replications."""

import platform
import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .sampler import Kernel
from .tally import Tally, tally_block


class Block(NamedTuple):
    number: int
    replications: int


@dataclass(frozen=True)
class Task:
    """A worker in another process never sees `halt` raised, so it keeps the time itself."""

    seed: int
    key: int
    blocks: list[Block]
    halt: np.ndarray
    seconds_left: float | None = None  # for the whole run, when the task was sent
    seconds_each: float | None = None  # for one block
    sent: float = field(default_factory=time.time)
    sender: str = field(default_factory=platform.node)


def perform(kernel: Kernel, task: Task) -> list[Tally] | None:
    """The tally of each block, or None if one was cut short."""
    halt = task.halt if task.halt.flags.writeable else task.halt.copy()
    # Another machine's clock may differ from ours, so its time in the queue cannot be counted.
    began = task.sent if task.sender == platform.node() else time.time()
    if task.seconds_each is not None:
        kernel.compile()
    tallies = []
    for number, replications in task.blocks:
        limits = [] if task.seconds_each is None else [task.seconds_each]
        if task.seconds_left is not None:
            limits.append(began + task.seconds_left - time.time())
        alarm = threading.Timer(min(limits, default=0), halt.fill, [1])
        if limits:
            alarm.start()
        try:
            key = (task.key, number)
            tallies.append(tally_block(kernel, replications, task.seed, key, halt))
        finally:
            alarm.cancel()
        if halt[0]:
            return None
    return tallies
