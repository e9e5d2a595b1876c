"""A model in the PRISM language, which the PRISM and Storm model checkers read."""

import re
from typing import Any

import numpy as np

from ..errors import InputError, NotApplicable, TooLarge
from .fields import choice
from .numbers import whole
from .problem import MOST_RATE, UNBOUNDED, Move, Problem

PROPERTY = 'P=? [ !"empty" U "overflow" ]'
_INTEGERS_END = 2**31  # PRISM's integers have 32 bits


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
    buffers = np.where(outside, min(depth, UNBOUNDED), problem.buffers)
    caps = np.minimum(buffers, problem.overflowing_jobs)
    if max(*(problem.groups @ caps), problem.stop @ caps, *(caps + 1)) >= _INTEGERS_END:
        raise TooLarge(
            "event.level: the sums of jobs pass PRISM's integers, which have 32 bits. Lower the "
            "level, the weights or the cut."
        )
    # The prefix keeps names such as "rate" and "init" clear of the language's reserved words.
    names = [
        f"q{i + 1}_{re.sub('[^A-Za-z0-9]', '_', name)}" for i, name in enumerate(problem.names)
    ]
    full = " | ".join(f"{_sum(group, names)} >= {problem.level}" for group in problem.groups)
    moves = problem.rates.moves()
    speeds = [_speed(problem, move, names, rate) for move, rate in zip(moves, _rates(problem))]
    rates = [f"rate{k + 1}" for k in range(len(moves))]
    jumps = [f"{r}/total : {_update(problem, move, names, caps)}" for r, move in zip(rates, moves)]
    lines = [
        f"// Property: {PROPERTY}",
        *(f"// {names[i]} is cut: it loses jobs beyond {depth}." for i in np.flatnonzero(outside)),
        "dtmc",
        "",
        *(f"formula {r} = {speed};" for r, speed in zip(rates, speeds)),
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


def _rates(problem: Problem) -> list[str]:
    """The rate of each move, as a fraction where PRISM's integers allow it.

    Only their ratios count, so rates that no double holds are put in another unit of time.
    """
    problem.require_comparable_rates()
    rates = [move.rate for move in problem.rates.moves()]
    if not 1 / MOST_RATE < min(rates) <= max(rates) < MOST_RATE:
        rates = [rate / max(rates) for rate in rates]
    total = sum(rates) * int(problem.servers.max())
    return [
        str(rate)
        if max(total, rate.numerator, rate.denominator) < _INTEGERS_END
        else f"{float(rate):.17e}"
        for rate in rates
    ]


def _speed(problem: Problem, move: Move, names: list[str], rate: str) -> str:
    source = move.source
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
