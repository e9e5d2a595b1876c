"""How the chance of an overflow by a time moves with the rate of every move.

With p(u) the law at time u, and h(u) the chance to overflow in a time u, a move from s to t at the
rate q has d P / d log q = q times the integral of p(u, s) (h(T - u, t) - h(T - u, s)). Uniformised,
that is one pass forwards for p, and one backwards for h. Only every so many p are kept, and those
between are made again.
"""

import math
from typing import NamedTuple

import flint
import numpy as np
from scipy.special import pdtrc

from ...background import interruptible
from ...clock import Progress
from ...compiled import kernel
from ...precision import flint_precision
from .adjoint import Moves
from .vector_steps import FLUSHED

MOST_WORK = 1e10  # steps times moves: about a minute
MOST_DENSE = 200  # states
_NEGLECTED = 1e-10  # of the probability, in the Poisson sum
_SPARE_RATE = 1.02


class Slopes(NamedTuple):
    chances: np.ndarray  # of an overflow by the time, from each state
    by_move: np.ndarray  # the derivative of the start's chance in the logarithm of each rate


def step_rate(moves: Moves) -> float:
    return _SPARE_RATE * float(np.bincount(moves.sources, moves.speeds).max())


def by_steps(moves: Moves, start: np.ndarray, time: float, progress: Progress) -> Slopes:
    """Every move that leaves the chain has the target `size`, and is an overflow."""
    rate = step_rate(moves)
    mean = rate * time
    arrays = (moves.sources.view(np.uint32), moves.targets.view(np.uint32), moves.speeds / rate)
    block = np.empty((math.isqrt(int(mean)) + 32, moves.size + 1))
    length = len(block) - 1
    kept = []
    law = np.append(start, 0.0)
    probability = 0.0
    while pdtrc(len(kept) * length, mean) > max(_NEGLECTED * probability, FLUSHED):
        progress(f"stepping {moves.size:,} states", min(len(kept) * length / mean, 1) / 3)
        later = pdtrc(len(kept) * length + np.arange(length), mean)
        kept.append(law)
        _forwards(*arrays, law, block)
        probability += float(block[1:, -1] @ later)
        law = block[-1].copy()
    chances = np.zeros(moves.size + 1)
    by_move = np.zeros(len(moves.sources))
    for number in reversed(range(len(kept))):
        progress(f"stepping {moves.size:,} states", 1 - 2 / 3 * number / len(kept))
        _forwards(*arrays, kept[number], block)
        later = pdtrc(number * length + np.arange(length), mean)
        chances = _backwards(*arrays, block, later, chances, by_move)
    return Slopes(chances[:-1], by_move)


@interruptible
@kernel
def _forwards(
    sources: np.ndarray, targets: np.ndarray, chances: np.ndarray, law: np.ndarray, laws: np.ndarray
) -> None:
    """Fill `laws`, from `law` on. The last entry of each is what overflowed at that step."""
    for s in range(len(law)):
        laws[0, s] = law[s]
    for step in range(1, len(laws)):
        old = laws[step - 1]
        new = laws[step]
        for s in range(len(law)):
            old[s] = old[s] if old[s] > FLUSHED else 0.0
            new[s] = old[s]
        new[-1] = 0.0
        for k in range(len(sources)):
            flow = old[sources[k]] * chances[k]
            new[sources[k]] -= flow
            new[targets[k]] += flow


@interruptible
@kernel
def _backwards(
    sources: np.ndarray,
    targets: np.ndarray,
    chances: np.ndarray,
    laws: np.ndarray,
    later: np.ndarray,
    old: np.ndarray,
    by_move: np.ndarray,
) -> np.ndarray:
    """`later` has the chance that each step comes in time, which is what an overflow is worth."""
    new = np.empty_like(old)
    for step in range(len(later) - 1, -1, -1):
        old[-1] = later[step]
        for s in range(len(old)):
            old[s] = old[s] if old[s] > FLUSHED else 0.0
            new[s] = old[s]
        for k in range(len(sources)):
            gain = chances[k] * (old[targets[k]] - old[sources[k]])
            new[sources[k]] += gain
            by_move[k] += laws[step, sources[k]] * gain
        old, new = new, old
    return old


def by_squaring(moves: Moves, start: np.ndarray, time: float) -> Slopes:
    """For a small chain with rates far apart. The integral is a corner of one matrix exponential.

    The identity is that of Van Loan (1978).
    """
    size = moves.size + 1
    bits = 2 * int(step_rate(moves) * time).bit_length() + 128
    listed = list(zip(moves.sources.tolist(), moves.targets.tolist(), moves.speeds.tolist()))
    while True:
        with flint_precision(bits):
            matrix = flint.arb_mat(2 * size, 2 * size)
            for source, target, speed in listed:
                for corner in (0, size):
                    matrix[corner + source, corner + target] += speed
                    matrix[corner + source, corner + source] -= speed
            for state, chance in enumerate(start.tolist()):
                matrix[moves.size, size + state] = chance
            after = (matrix * flint.arb(time)).exp()
            chances = [after[state, moves.size] for state in range(moves.size)]
            by_move = [(after[t, size + s] - after[s, size + s]) * speed for s, t, speed in listed]
            total = sum((x * weight for x, weight in zip(chances, start.tolist())), flint.arb(0))
            if all(x.rad() * 2**50 < total for x in (total, *by_move)):
                return Slopes(np.array(chances, float).clip(0), np.array(by_move, float))
        bits *= 2
