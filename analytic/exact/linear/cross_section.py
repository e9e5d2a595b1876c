"""What sparse elimination costs on a lattice, told from a section across its longest side."""

import math
from collections.abc import Sequence
from typing import NamedTuple

BYTES_PER_ENTRY = 16  # of the factors
_THICKEST_PLANE = 8


class CrossSection(NamedTuple):
    """`width` is the lattice's second side, and `thickness` the states for each value of the two.

    The costs are fitted to SuperLU on 19 grids of two to five dimensions, and are within a factor
    of about two.
    """

    width: float
    thickness: float

    @classmethod
    def of(cls, sides: Sequence[int], states: float | None = None) -> "CrossSection":
        """Without the number of `states`, the lattice fills the box of these sides."""
        length, width, *others = sorted([*sides, 1, 1], reverse=True)
        if states is None:
            return cls(width, math.prod(map(float, others)))
        across = max(states / length, 1)
        return cls(min(width, across), max(across / width, 1))

    @property
    def is_flat(self) -> bool:
        return self.thickness <= _THICKEST_PLANE

    @property
    def work(self) -> float:
        """The nanoseconds for each state. Every `width` levels, a whole section becomes dense."""
        operations = self.width * self.thickness * self.thickness
        return 250 * math.sqrt(operations) + operations

    @property
    def fill(self) -> float:
        """The entries of the factors for each state."""
        return 10 * math.log2(self.width + 1) * self.thickness**0.7
