"""`export`: a model and its question for the PRISM and Storm model checkers."""

from collections.abc import Iterator

import numpy as np

from ..chain.chain import UNBOUNDED
from ..errors import InputError
from ..models.fields import choice
from ..models.kinds import Event, Network
from ..models.numbers import whole
from ..problems.either_problem import problem_of
from ..problems.general_problem import GeneralProblem
from ..problems.problem import Problem
from ..reduction.reduce import as_chain
from ..reduction.rising_fits import warn_of_one_fit
from ..reduction.stability import require_stable
from .prism_writer import PrismWriter

_SPARE_JOBS = 100  # of the default cut, beyond twice the level


def export(network: Network, event: Event, to: str = "prism", cut: int | None = None) -> str:
    """The model as text for the PRISM or Storm model checker.

    For a busy period it is the jump chain, which Storm reads without any option. On a horizon it is
    the chain in continuous time. The first comment has the property to check.

    Parameters
    ----------
    network, event
        A queueing model or a chain, with an empty or a fixed start.
    to
        The language: "prism".
    cut
        A model checker needs finitely many states. So an unbounded station outside the target
        loses its jobs beyond this many: by default, twice the level plus 100, or plus twice its
        servers if that is more. In the long run the target's stations are cut too. In a chain, a
        move beyond it does not happen.

    Returns
    -------
    The text of the file.

    Examples
    --------
    >>> print(rn.export(*rn.load("feedback")).splitlines()[0])
    // Property: P=? [ !"empty" U "overflow" ]
    """
    choice(to, "to", ["prism"])
    problem = problem_of(network, event)
    warn_of_one_fit(network, event)
    if not isinstance(problem, GeneralProblem):
        problem = Problem.of(network, event)  # which refuses a fluid network
        if problem.question.long_run:
            require_stable(problem.network)
    general = as_chain(problem)
    is_truncated, start = general.is_unbounded, general.query.initial
    if cut is None:
        bulk = general.hints.bulk[is_truncated].max(initial=0)
        last = max(general.climb, int(general.chain.thresholds[is_truncated].max(initial=0)))
        level = problem.level if isinstance(problem, Problem) else last
        depth = int(start.max()) + 2 * level + max(_SPARE_JOBS, 2 * int(bulk))
    else:
        depth = min(whole(cut, "cut", 1), UNBOUNDED)
    if (start[is_truncated] > depth).any():
        raise InputError(field="cut", cause=f"{depth} is below the start.", fix="Raise it.")

    loses = isinstance(problem, Problem)
    writer = PrismWriter(general, depth, loses)
    how = "it loses jobs" if loses else "no move takes it"
    comments = [
        f"{writer.names[i]} is truncated: {how} beyond {depth}."
        for i in np.flatnonzero(is_truncated)
    ]
    for name, variable in zip(writer.names, general.chain.variables):
        if variable.is_written and variable.origin:
            comments.append(f"{name} counts from 0, which stands for {variable.origin}.")
        if isinstance(problem, GeneralProblem) and variable.is_derived:
            what = (
                "is their sum"
                if variable.name in problem.names
                else "measures the way to a condition"
            )
            comments.append(f"{name} follows from the others, and {what}.")
    return writer.text([*comments, *(_remarks(problem) if isinstance(problem, Problem) else ())])


def _remarks(problem: Problem) -> Iterator[str]:
    if problem.question.is_loss and not problem.question.long_run:
        yield "A job that is lost at the target takes its station past the buffer here."
    if problem.subnetwork.laws:
        yield "Every service begins in its first phase: a mixture is in Coxian form."
    if problem.subnetwork.is_modulated:
        yield "The regimes are numbered from 0."
