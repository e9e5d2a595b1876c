"""A model in the PRISM language, which the PRISM and Storm model checkers read."""

import re
from typing import Any

import numpy as np

from ..errors import InputError, NotApplicable
from .fields import choice
from .numbers import whole
from .problem import UNBOUNDED, Move, Problem

PROPERTY = 'P=? [ !"empty" U "overflow" ]'


def export(network: Any, event: Any, to: str = "prism", cut: int | None = None) -> str:
    """The model as its jump chain, with the property to check in the first comment.

    A jump chain has the same overflow probability, and Storm reads it without any option.

    A model checker needs finitely many states. So an unbounded station outside the target gets a
    buffer: `cut`, or by default twice the level plus 100.
    """
    choice(to, "to", ["prism"])
    problem = Problem.of(network, event)
    if problem.start is None:
        raise NotApplicable(
            "event.start: a PRISM model has one initial state. Give an empty or a fixed start."
        )
    outside = (problem.buffers == UNBOUNDED) & ~problem.groups.any(axis=0)
    depth = (
        int(problem.start.max()) + 2 * event.level + 100 if cut is None else whole(cut, "cut", 1)
    )
    if (problem.start[outside] > depth).any():
        raise InputError(f"cut: {depth} is below the start. Raise it.")
    buffers = np.where(outside, depth, problem.buffers)
    weights = problem.groups.max(axis=0)
    caps = np.minimum(buffers, [-(-problem.level // w) if w else UNBOUNDED for w in weights])
    # The prefix keeps names such as "rate" and "init" clear of the language's reserved words.
    names = [
        f"q{i + 1}_{re.sub('[^A-Za-z0-9]', '_', name)}" for i, name in enumerate(problem.names)
    ]
    full = " | ".join(f"{_sum(group, names)} >= {problem.level}" for group in problem.groups)
    moves = problem.rates.moves()
    rates = [f"rate{k + 1}" for k in range(len(moves))]
    jumps = [f"{r}/total : {_update(problem, move, names, caps)}" for r, move in zip(rates, moves)]
    lines = [
        f"// Property: {PROPERTY}",
        *(f"// {names[i]} is cut: it loses jobs beyond {depth}." for i in np.flatnonzero(outside)),
        "dtmc",
        "",
        *(f"formula {r} = {_rate(problem, move, names)};" for r, move in zip(rates, moves)),
        f"formula total = {' + '.join(rates)};",
        f"formula is_full = {full};",
        f"formula is_over = begun & {_sum(problem.stop, names)} = 0;",
        "",
        "module network",
        "  // The busy period begins with its first job, so an empty start is not its end.",
        f"  begun : bool init {str(not problem.waits).lower()};",
        *(f"  {n} : [0..{cap}] init {x};" for n, cap, x in zip(names, caps, problem.start)),
        "  [] !is_full & !is_over ->\n      " + "\n    + ".join(jumps) + ";",
        "  [] is_full | is_over -> true;",
        "endmodule",
        "",
        'label "overflow" = is_full;',
        'label "empty" = is_over;',
    ]
    return "\n".join(lines) + "\n"


def _sum(weights: np.ndarray, names: list[str]) -> str:
    return " + ".join(name if w == 1 else f"{w}*{name}" for w, name in zip(weights, names) if w)


def _rate(problem: Problem, move: Move, names: list[str]) -> str:
    source, _, exact = move
    small = max(exact.numerator, exact.denominator) < 2**31  # PRISM's integers have 32 bits
    rate = str(exact) if small else f"{float(exact):.17e}"
    if source == problem.size:
        return rate
    return f"min({names[source]}, {problem.servers[source]}) * ({rate})"


def _update(problem: Problem, move: Move, names: list[str], caps: np.ndarray) -> str:
    source, destination, _ = move
    updates = []
    if source < problem.size:
        updates.append(f"({names[source]}' = max({names[source]} - 1, 0))")
    if destination < problem.size:
        name = names[destination]
        updates.append(f"({name}' = min({name} + 1, {caps[destination]}))")
        updates += ["(begun' = true)"] * problem.stop[destination]
    return " & ".join(updates)
