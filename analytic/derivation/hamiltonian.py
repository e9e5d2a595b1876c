"""The drift and the Hamiltonian of any chain: the mean and the cumulants of its jumps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import sympy

from ..chain.expressions import state_symbol
from ..chain.forms import rate_anywhere
from ..formulas.requirement import Point
from ..models.branching import Choice, may_be_undefined, to_sympy
from ..models.markov_chain import Domain, MarkovChain, Rule
from ..models.queueing import QueueingNetwork
from ..problems.general_problem import GeneralProblem
from ..problems.network_chain import NetworkChain
from . import validity
from .decay import NO_DECAY
from .derivation import Derivation
from .draft import Draft
from .general_network import derive_general_network
from .measure import derive_measure
from .strip.models import derive_for_condition

_SOURCE = "The generator of the chain, applied to x and to exp(θ · x)"
_HYPOTHESES = "the state x lies within the variables' ranges"


class _Jump(NamedTuple):
    """`change` has an entry for each variable."""

    rate: sympy.Expr
    change: list[sympy.Expr]


def derive_hamiltonian(
    model: MarkovChain | QueueingNetwork,
    problem: GeneralProblem | None,
    seconds: float,
    point: Point,
    wanted: str | None,
) -> Derivation:
    """H(x, θ) = Σ rate(x) (exp(θ · change) − 1), its gradient in θ at 0, and what else is known.

    The parameters have the values of `point`. All formulas are derived, whichever is `wanted`.
    """
    own = model.symbols | model.parameters.values.keys()
    values = {symbol: x for symbol, x in point.items() if symbol in own}
    if isinstance(model, MarkovChain):
        names = list(model.variables)
        state = list(map(sympy.Symbol, names))
        draft = Draft(values, {}, [*model.symbols, *state], seconds)
        jumps, needs = list(_of_chain(model)), list(validity.fixed_parameters(model.parameters))
    else:
        draft = Draft(values, {}, model.symbols, seconds)
        if NetworkChain.of(model).general_features:
            derive_general_network(draft, model, problem)
            draft.reserve_names()
        names = [variable.name for variable in NetworkChain.of(model).chain.variables]
        state = draft.symbols("x", range(len(names)))
        jumps, needs = list(_of_network(model, state)), list(validity.of_queues(model))
    tilts = draft.symbols("theta", range(len(names)))
    draft.notes.append(f"The drift and θ list {', '.join(names)}, in that order.")

    drift = [sympy.Add(*(rate * change[i] for rate, change in jumps)) for i in range(len(names))]
    draft.add("drift", "b(x)", drift, "mean change in a unit of time", _SOURCE, _HYPOTHESES)
    terms = (rate * (sympy.exp(sum(map(sympy.Mul, tilts, change))) - 1) for rate, change in jumps)
    meaning = "growth rate of E exp(θ · change), whose zeros give changes of measure"
    draft.add("hamiltonian", r"H(x, \theta)", sympy.Add(*terms), meaning, _SOURCE, _HYPOTHESES)
    if problem:
        needs += validity.fixed_parameters(replace(model.parameters, fixed=problem.fixed))
        is_solved = "overflow_probability" in draft
        if why_not := not is_solved and derive_for_condition(draft, problem, values):
            draft.notes.append(f"{NO_DECAY}: {why_not}.")
    if model.measure:
        level = problem.event.level if problem and isinstance(problem.event.level, int) else None
        derive_measure(draft, model, model.measure, level)
    return draft.derivation(needs)


def _of_chain(model: MarkovChain) -> Iterator[_Jump]:
    for _, rate, change, when in (case for rule in model.rules for case in _cases(rule)):
        for name, amount in change.items() if not model.strict_ranges else ():
            when &= _stays_in(model.variables[name], sympy.Symbol(name), amount, rate)
        amounts = [to_sympy(change.get(name, sympy.S.Zero)) for name in model.variables]
        yield _Jump(to_sympy(Choice(_implied_dropped(when), rate, 0)), amounts)


def _implied_dropped(condition: sympy.Basic) -> sympy.Basic:
    """Where one part fixes a variable, the others are read at that value."""
    parts = sympy.And.make_args(condition)
    fixing = [x for x in parts if isinstance(x, sympy.Eq) and x.lhs.is_Symbol and x.rhs.is_Integer]
    values = {x.lhs: x.rhs for x in fixing}
    others = (x if may_be_undefined(x) else x.xreplace(values) for x in parts)
    return sympy.And(*(sympy.Eq(*pair) for pair in values.items()), *others)


def _cases(rule: Rule) -> list[Rule]:
    """A change that is one of two gives a term for each."""
    tests = [amount.args[0] for amount in rule.change.values() if isinstance(amount, Choice)]
    if len(set(tests)) != 1:
        return [rule]
    return [
        rule._replace(
            change={name: x.xreplace({tests[0]: truth}) for name, x in rule.change.items()},
            when=rule.when & (tests[0] if truth else ~tests[0]),
        )
        for truth in (sympy.true, sympy.false)
    ]


def _stays_in(domain: Domain, x: sympy.Symbol, amount: sympy.Expr, rate: sympy.Expr) -> sympy.Basic:
    """No condition is needed for a step of one from an end at which the rate is 0 anyway."""
    condition = sympy.true
    for end, outwards in zip(domain, (-1, 1)):
        is_inwards = (amount.is_number and amount * outwards <= 0) or x + amount == end
        if abs(end) == math.inf or is_inwards or (amount == outwards and _vanishes(rate, x, end)):
            continue
        left, right = (x, end - amount) if amount.is_number else (x + amount, end)
        condition &= left >= right if outwards < 0 else left <= right
    return condition


def _vanishes(rate: sympy.Expr, x: sympy.Symbol, value: float) -> bool:
    return not may_be_undefined(rate) and rate.xreplace({x: sympy.Integer(value)}) == 0


def _of_network(model: QueueingNetwork, state: list[sympy.Symbol]) -> Iterator[_Jump]:
    chain = NetworkChain.of(model).chain
    named = {state_symbol(place): symbol for place, symbol in enumerate(state)}
    for row in (row for row in chain.rows if row.change):
        rate = rate_anywhere(chain.variables, row)
        amounts = (sympy.S(row.change.get(place, 0)) for place in range(len(state)))
        yield _Jump(to_sympy(rate.xreplace(named)), [to_sympy(x.xreplace(named)) for x in amounts])
