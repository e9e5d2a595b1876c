"""The decay rate of the total of a tandem with phases, failures or regimes.

The total has the least of the decay rates that its stations would have in isolation, each fed by
the tandem's arrivals. With exponential service this follows from the product form. Beyond that it
is checked numerically, and not proved.

While a queue is long, its c servers count as one that is c times as fast: the tilted generator is
a Kronecker sum over them. So this serves one station too, if its servers have too many phases.
"""

import numpy as np
import sympy

from ..chain.chain import UNBOUNDED, Chain
from ..chain.query import Query
from ..errors import NotApplicable
from ..formulas.naming import lowest
from ..problems.builders.layout import Layout, Station
from ..problems.builders.pipeline import build_chain
from ..problems.problem import Problem
from ..problems.rates import Rates
from .decay import DECAY
from .draft import Draft
from .network import Traffic
from .strip.equation import SOURCE, characteristic_equation
from .strip.written import WrittenStrip


def derive_line_decay(draft: Draft, problem: Problem, net: Traffic) -> str | None:
    """Add the decay rate and its equations, or return why there is none."""
    if why_not := _fault(problem):
        return why_not
    if net.numbers and max(net.numbers) >= 1:
        return "some load is not below 1"
    target = problem.question.target
    equations, roots, solved, needs = [], [], [], list(net.stable)
    for i in target:
        chain, query = _in_isolation(problem, i)
        try:
            written = WrittenStrip.of(draft, chain, query, whole=chain)
        except NotApplicable as error:
            return error.cause
        name = f"z_{problem.kept[i] + 1}"
        solved.append(written.far_blocks.solved(f"{name}_star", "root"))
        equation = characteristic_equation(draft, written, name)
        closed = None
        if equation:
            equations.append(equation.statement(draft))
            closed = equation.closed_root(draft, written, written.decay.root)
        roots.append(solved[-1] if closed is None else closed)
        needs += written.needs
    if len(equations) == len(target):
        meaning = "for each station of the target, the equation that sets its decay"
        draft.add("decay_equations", "", equations, meaning, SOURCE, "z is its least root above 1")
    hypotheses = "every load is below 1"
    if problem.network.buffer[problem.kept[target[0]]]:
        hypotheses += "; the buffer grows with N"
    decay, general = (sympy.log(lowest(x)) for x in (roots, solved))
    draft.add(
        "decay_rate", r"\gamma", decay, DECAY, SOURCE, hypotheses, needs=needs, general=general
    )
    return None


def _fault(problem: Problem) -> str | None:
    question = problem.question
    target = set(question.target)
    if question.within is not None:
        return "by a fixed time, the probability falls faster than exponentially"
    if problem.is_delay[question.target].any():
        return "a station of the target has infinitely many servers"
    if not (question.is_plain_sum and question.per_level == 1 and _is_line(problem, target)):
        return "one is known for the jobs at a station, or in a line, that only the outside feeds"
    if (problem.blocks < UNBOUNDED).any():
        return "a station blocks"
    if len(target) > 1 and any(problem.network.buffer[problem.kept[i]] for i in target):
        return "the target has a finite buffer"
    return None


def _is_line(problem: Problem, target: set[int]) -> bool:
    """Whether every job that comes to these stations passes each of them in turn."""
    regimes = problem.subnetwork.regimes
    entered = {i for rates in regimes for i in target if rates.arrival[i] != 0}
    onward = [{j for x in regimes for j in x.routes[i]} - {i} for i in range(problem.size)]
    if len(entered) != 1 or any(onward[i] & target for i in set(range(problem.size)) - target):
        return False
    line = [*entered]
    while len(line) < len(target):
        last = line[-1]
        leaks = any(sympy.simplify(rates.exit(last)) != 0 for rates in regimes)
        if leaks or len(onward[last]) != 1 or not onward[last] <= target.difference(line):
            return False
        line += onward[last]
    return not onward[line[-1]] & target


def _in_isolation(problem: Problem, i: int) -> tuple[Chain, Query]:
    """The long run of station i with one fast server, fed by all that comes to the target."""
    part = problem.subnetwork
    phases = part.laws[i].phases() if i in part.laws else None
    station = Station(problem.names[i], 1, UNBOUNDED, "lose", phases, *part.failures.get(i, (0, 0)))
    layout = Layout([station])
    if part.is_modulated:
        layout = Layout([station], problem.network.switching, problem.network.start_regime - 1)
    moves = []
    for rates in part.regimes:
        arrival = sympy.Add(*(rates.arrival[j] for j in problem.question.target))
        speed = int(problem.servers[i]) * (sympy.S.One if phases else rates.service[i])
        returns = {0: rates.routes[i][i]} if i in rates.routes[i] else {}
        moves.append(Rates([arrival], [speed], [returns]).moves(with_returns=True))
    chain = build_chain(layout, [[own] for own in moves])[0].counting(())
    jobs = np.eye(1, len(chain.variables), dtype=np.int64)
    empty = layout.state(np.zeros(1, np.int64))
    return chain, Query(jobs, 1, 0 * empty, empty, is_stationary=True, long_run=True)
