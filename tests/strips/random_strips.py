"""Seeded chains with one unbounded direction, and what makes them hard.

They have jumps of several sizes, thresholds, phases that are left for good, lattices and resets.
Every rate is a multiple of a parameter, so that a formula can be followed to other values.
"""

import random

import rarenet as rn


def random_strip(seed):
    """The chain and its event without a level. One in ten is overloaded."""
    draw = random.Random(seed)
    count = draw.choice([1, 2, 2, 3, 3, 4])
    step = draw.choice([1] * 7 + [2])
    is_one_way = count > 1 and draw.random() < 0.2
    moves = []

    def add(letter, size, when, **change):
        rate = f"{letter} * {draw.randint(1, 9) * size:g}"
        change = {name: x for name, x in change.items() if x != 0}
        moves.append(rn.Transition(rate, change, when=when))

    for phase in range(count):
        here = f"s == {phase}"
        other = draw.randrange(phase if is_one_way else 0, count) - phase
        add("a", 0.1, here, n=step, s=draw.choice([0, other]))
        if draw.random() < 0.4:
            add("a", 0.02, here, n=step * draw.randint(2, 3))
        if phase == count - 1 or draw.random() < 0.8:
            servers = draw.choice([1, 1, 2, 4])
            moves.append(rn.Transition(f"m * min(n, {servers})", {"n": -step}, when=here))
        if draw.random() < 0.3:
            add("m", 0.1, here, n=-2 * step, s=other)
        if count > 1 and not (is_one_way and phase == count - 1):
            add("w", draw.choice([0.1, 1]), here, s=(phase + 1) % count - phase)
    if draw.random() < 0.3:
        add("a", 0.2, f"n < {draw.randint(1, 6)}", n=step * draw.randint(1, 4))
    if draw.random() < 0.2:
        add("w", 0.01, "n > 4", n=draw.choice(["-n", f"{step} - n"]))
    values = {"a": 6 if draw.random() < 0.1 else 0.7, "m": 1.5, "w": 1}
    chain = rn.MarkovChain({"n": "inf", "s": count - 1}, moves, values)
    event = {
        "target": draw.choice([["n"], ["n"], ["n", "s"]]),
        "until": draw.choice(["n == 0", "n == 0", "n == 0", "n <= 1"]),
        "start": {"n": draw.choice([0, 2, 4]) if step > 1 else draw.choice([0, 2, 5])},
    }
    return chain, event
