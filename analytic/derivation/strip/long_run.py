"""The long run of a half strip, in matrix-geometric form."""

import numpy as np
import sympy

from ...errors import NotApplicable
from ...formulas.requirement import whole_level
from ...formulas.statements import SHORT, Words
from ..asymptote import NO_ASYMPTOTE
from .equation import SOURCE
from .formulas import StripFormulas, in_words


def add_long_run(formulas: StripFormulas, level: sympy.Expr) -> None:
    """The matrix-geometric law: that of each rung is the one below it, times R."""
    draft, blocks = formulas.draft, formulas.blocks
    if not np.isfinite(
        formulas.attempt(lambda: formulas.written.numbers.tail(blocks.bottom)) or np.nan
    ):
        raise NotApplicable("its low states are too unlike in probability for doubles")
    size, bottom = blocks.phases * blocks.height, blocks.bottom
    rung = f"the level {bottom}"
    if blocks.height > 1:
        rung = f"the levels {bottom} to {bottom + blocks.height - 1}"
        draft.notes.append(f"A rung has {blocks.height} levels, and R leads from one to the next.")
    matrix = size <= SHORT**2 and _add_array(
        formulas,
        "rate_matrix",
        "R",
        formulas.attempt(formulas.forms.rate_matrix),
        [[("rate_matrix", i, j) for j in range(size)] for i in range(size)],
        "the stationary law at a high level is that of the one below it, times R",
        "the least solution of $R^2 A_{-1} + R A_0 + A_1 = 0$, for the blocks $A_k$",
    )
    law = _add_array(
        formulas,
        "boundary_law",
        "p",
        formulas.attempt(formulas.forms.first_rung),
        [[("first_rung", 0, j) for j in range(size)]],
        f"the stationary law at {rung}, by phase",
        f"the stationary law at {rung}, from the balance equations",
    )
    tail = blocks.solved("u", "tail", level=level)
    needs = [formulas.past_the_bottom(level), whole_level(level)]
    shown = Words(f"$p R^{{N - {bottom}}} (I - R)^{{-1}} 1$")
    if blocks.height > 1 or not level.is_Symbol:
        shown = Words("the sum of $p R^k$ over the rungs $k$, at the level and above")
    value = tail
    if size == 1 and matrix and law:
        value, shown = law[0] * matrix[0] ** (level - bottom) / (1 - matrix[0]), None
    meaning = "the long-run share of time at or above the level, exactly"
    draft.add(
        "overflow_probability",
        "u",
        value,
        meaning,
        SOURCE,
        formulas.hypotheses,
        needs=[*formulas.needs, *needs],
        general=tail,
        shown=shown,
    )
    if why_not := formulas.why_no_constant():
        draft.notes.append(f"{NO_ASYMPTOTE}: {why_not}.")
    elif size > 1:
        formulas.require_leading_class()
        constant = draft.symbol("C")
        solved = blocks.solved(constant.name, "tail_constant")
        words = "the limit of $z_star^N u$, from the leading eigenvectors of $R$"
        formulas.define("tail_constant", constant, None, solved, "the constant of the tail", words)
        meaning = "the leading term of that share"
        formulas.add("overflow_asymptote", r"u_{\sim}", constant * formulas.z**-level, meaning)


def _add_array(
    formulas: StripFormulas,
    name: str,
    letter: str,
    closed: list[sympy.Expr] | None,
    places: list[list[tuple[str, int, int]]],
    meaning: str,
    words: str,
) -> list[sympy.Expr] | None:
    """A matrix or a row. Returns its closed entries, or the name of its only one."""
    rows = [
        [formulas.blocks.solved(f"{letter}_{i + 1}_{j + 1}", x, i, j) for x, i, j in row]
        for row in places
    ]
    solved = sympy.ImmutableMatrix(rows)
    symbol = formulas.draft.symbol(letter)
    if closed and len(closed) == 1:
        formulas.define(name, symbol, closed[0], solved[0], meaning, words)
        return [symbol]
    value = sympy.ImmutableMatrix(*solved.shape, closed) if closed else solved
    formulas.add_names_in(value, name)
    shown = None if closed else in_words(Words(f"${letter}$"), words)
    symbol = letter if closed else ""
    formulas.draft.add(
        name, symbol, value, meaning, SOURCE, needs=formulas.needs, general=solved, shown=shown
    )
    return closed
