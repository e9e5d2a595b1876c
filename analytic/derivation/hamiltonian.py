"""The drift and the Hamiltonian of any chain: the mean and the cumulants of its jumps."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from ..chain.chain import UNBOUNDED
from ..chain.conditions import simplified
from ..chain.expressions import state_symbol
from ..chain.forms import box_of
from ..models.branching import Choice, to_sympy
from ..models.markov_chain import MarkovChain
from ..models.queueing import QueueingNetwork
from ..problems.network_chain import NetworkChain
from . import validity
from .derivation import Derivation
from .draft import Draft

_SOURCE = "The generator of the chain, applied to x and to exp(θ · x)"
_HYPOTHESES = "the state x lies within the variables' ranges"


class _Jump(NamedTuple):
    """`change` has an entry for each variable."""

    rate: sympy.Expr
    change: list[sympy.Expr]


def derive_hamiltonian(model: MarkovChain | QueueingNetwork, seconds: float) -> Derivation:
    """H(x, θ) = Σ rate(x) (exp(θ · change) − 1), and its gradient in θ at 0."""
    values = model.parameters.values
    if isinstance(model, MarkovChain):
        names = list(model.variables)
        state = list(map(sympy.Symbol, names))
        draft = Draft(values, {}, [*model.symbols, *state], seconds)
        jumps, needs = list(_of_chain(model)), list(validity.fixed_parameters(model.parameters))
    else:
        draft = Draft(values, {}, model.symbols, seconds)
        names = [variable.name for variable in NetworkChain.of(model).chain.variables]
        state = draft.symbols("x", range(len(names)))
        jumps, needs = list(_of_network(model, state)), list(validity.of_queues(model))
    tilts = draft.symbols("theta", range(len(names)))
    draft.notes.append(f"Vectors list {', '.join(names)}, in that order.")

    drift = [sympy.Add(*(rate * change[i] for rate, change in jumps)) for i in range(len(names))]
    draft.add("drift", "b(x)", drift, "mean change in a unit of time", _SOURCE, _HYPOTHESES)
    terms = (rate * (sympy.exp(sum(map(sympy.Mul, tilts, change))) - 1) for rate, change in jumps)
    meaning = "growth rate of E exp(θ · change), whose zeros give changes of measure"
    draft.add("hamiltonian", r"H(x, \theta)", sympy.Add(*terms), meaning, _SOURCE, _HYPOTHESES)
    return draft.derivation(needs)


def _of_chain(model: MarkovChain) -> Iterator[_Jump]:
    for _, rate, change, when in model.rules:
        for name, amount in change.items() if not model.strict_ranges else ():
            least, most = model.variables[name]
            after = sympy.Symbol(name) + amount
            is_number = amount.is_number
            if least > -math.inf and not (is_number and amount >= 0) and after != least:
                when &= after >= least if not is_number else sympy.Symbol(name) >= least - amount
            if most < math.inf and not (is_number and amount <= 0) and after != most:
                when &= after <= most if not is_number else sympy.Symbol(name) <= most - amount
        amounts = [to_sympy(change.get(name, sympy.S.Zero)) for name in model.variables]
        yield _Jump(to_sympy(Choice(when, rate, 0)), amounts)


def _of_network(model: QueueingNetwork, state: list[sympy.Symbol]) -> Iterator[_Jump]:
    chain = NetworkChain.of(model).chain
    named = {state_symbol(place): symbol for place, symbol in enumerate(state)}
    for row in (row for row in chain.rows if row.change):
        when = sympy.true
        for variable, least, most in row.guard:
            value = state_symbol(variable)
            when &= (value >= least) & (value <= most if most < UNBOUNDED else sympy.true)
        is_ample = row.workers and row.workers.most == UNBOUNDED
        multiplier = state_symbol(row.workers.variable) if row.workers and is_ample else None
        rate = row.rate * (multiplier or row.multiplier)
        rate = Choice(simplified(when, box_of(chain.variables)), rate, 0)
        amounts = (sympy.S(row.change.get(place, 0)) for place in range(len(state)))
        yield _Jump(to_sympy(rate.xreplace(named)), [to_sympy(x.xreplace(named)) for x in amounts])
