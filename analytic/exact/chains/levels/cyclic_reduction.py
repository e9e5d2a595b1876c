"""Taking the rungs of a ladder out of its chain, in ball arithmetic.

The chain is watched only on the rungs that are left. Taking every other one out of a stretch leaves
a stretch of like rungs again, and so n of them cost about log n eliminations. Only positive
numbers are added, multiplied and divided.

Radii that were carried from one inverse to the next would swamp the values. So each inverse must
have so many right `bits` in every entry, and then counts as exact. That is a relative change of
some rates, which grows by at most twice the number of states (O'Cinneide, 1993).

Each state has a row of *gains*: the rates at which some quantities grow there. The last is the rate
at which the run ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb_mat


class Rung(NamedTuple):
    """The rates of the moves within it, and its gains."""

    inner: arb_mat
    gains: arb_mat


class Side(NamedTuple):
    """What becomes of the moves from a rung towards one neighbour.

    Their rates of coming `back` and of getting `across`, by phase, and what they gain on the way.
    """

    back: arb_mat
    across: arb_mat
    gains: arb_mat

    @classmethod
    def direct(cls, across: arb_mat, gains: int) -> "Side":
        """With no rung between."""
        return cls(arb_mat(across.nrows(), across.nrows()), across, arb_mat(across.nrows(), gains))


class Link(NamedTuple):
    """All that lies between two rungs, as seen from the lower one and from the upper one."""

    up: Side
    down: Side


def totals(rungs: Sequence[Rung], links: Sequence[Link], start: int, bits: int) -> arb_mat:
    """For each phase of the rung `start`, the gains expected until the run ends.

    Rung k lies between the links k and k + 1.
    """
    below, above = links[0], links[-1]
    for k in range(start):
        below = _without(rungs[k], below, links[k + 1], bits)
    for k in range(len(rungs) - 1, start, -1):
        above = _without(rungs[k], links[k], above, bits)
    times, gains = _stay(rungs[start], below.down, above.up, bits)
    return times * gains


def repeated(link: Link, rung: Rung, count: int, bits: int) -> Link:
    """So many of these links in a row, with this rung between them."""
    whole = link
    for bit in f"{count:b}"[1:]:
        whole = _without(rung, whole, whole, bits)
        if bit == "1":
            whole = _without(rung, whole, link, bits)
    return whole


def _without(rung: Rung, below: Link, above: Link, bits: int) -> Link:
    """The link between the rung's two neighbours."""
    times, gains = _stay(rung, below.down, above.up, bits)

    def passing(side: Side, homewards: Side, onwards: Side) -> Side:
        entered = side.across * times
        return Side(
            back=side.back + entered * homewards.across,
            across=entered * onwards.across,
            gains=side.gains + entered * gains,
        )

    return Link(passing(below.up, below.down, above.up), passing(above.down, above.up, below.down))


def _stay(rung: Rung, down: Side, up: Side, bits: int) -> tuple[arb_mat, arb_mat]:
    """From each phase, the time in each until a neighbour is reached; and the rates of gain."""
    rates = rung.inner + down.back + up.back
    gains = rung.gains + down.gains + up.gains
    ending = arb_mat([[row[-1]] for row in gains.tolist()])
    times = _times(rates, ending + _row_sums(down.across) + _row_sums(up.across))
    if any(time.rel_accuracy_bits() < bits for time in times.entries()):
        raise ZeroDivisionError("no way out of the rung is known to this precision")
    return times.mid(), gains


def _times(rates: arb_mat, exits: arb_mat) -> arb_mat:
    """The same for any states with these rates between them, and out. The diagonal is passed over.

    It is the elimination of Grassmann, Taksar and Heyman (1985), by halves. Nothing is subtracted,
    so the exits may be any number of orders below the rates.
    """
    if (half := rates.nrows() // 2) == 0:
        return arb_mat([[1 / exits[0, 0]]])
    rows, ways = rates.tolist(), exits.tolist()
    first, onwards, back, second = (
        arb_mat([row[columns] for row in part])
        for part in (rows[:half], rows[half:])
        for columns in (slice(half), slice(half, None))
    )
    first_exits, second_exits = arb_mat(ways[:half]), arb_mat(ways[half:])
    within_second = _times(second, second_exits + _row_sums(back))
    entered = onwards * within_second
    in_first = _times(first + entered * back, first_exits + entered * second_exits)
    returned = within_second * back * in_first
    blocks = ((in_first, in_first * entered), (returned, within_second + returned * entered))
    return arb_mat([a + b for left, right in blocks for a, b in zip(left.tolist(), right.tolist())])


def _row_sums(matrix: arb_mat) -> arb_mat:
    return matrix * arb_mat(matrix.ncols(), 1, [1] * matrix.ncols())
