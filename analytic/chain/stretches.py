"""The stretches of a variable's values along which an expression does not depend on it."""

from bisect import bisect_left
from collections.abc import Iterator

import sympy

from .conditions import narrowed
from .expressions import variables_in
from .intervals import Box, Interval


def varying_ranges(expression: sympy.Basic, variable: int, box: Box) -> Iterator[tuple[int, int]]:
    """Ranges of the variable with both ends. A step that lies in none never changes the expression.

    They may be wider than they must. The variable is bounded in the box.
    """
    top = int(box[variable].high)

    def varies(least: int, most: int) -> bool:
        part = [*box[:variable], Interval(least, most), *box[variable + 1 :]]
        return variable in variables_in(narrowed(expression, part))

    first = 0
    while first < top and varies(first, top):
        first += bisect_left(range(first + 1, top), True, key=lambda most: varies(first, most))
        width = 1
        while first + width < top and varies(first + width, first + width + 1):
            width *= 2
        yield first, min(first + width, top)
        first += width
