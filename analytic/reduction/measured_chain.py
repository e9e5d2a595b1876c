"""A model's `Measure`, read against the model and laid beside the rows of its chain."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import sympy

from ..chain.chain import Chain, Transition
from ..chain.expressions import state_symbol
from ..chain.measured import AddedMove, MeasuredChain
from ..chain.problem import with_level_for_counts
from ..errors import InputError, NotApplicable, brief, suggest
from ..formulas.product_form import ProductForm
from ..models.branching import Choice
from ..models.kinds import Event, Network
from ..models.markov_chain import MarkovChain, Rule
from ..models.measure import Measure
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from ..problems.changed_network import ChangedNetwork, read_in_the_measure
from ..problems.either_problem import problem_of
from ..problems.general_problem import LEVEL, GeneralProblem, needs_general_methods
from ..problems.network_chain import NetworkChain
from ..problems.problem import Problem
from .rising_fits import warn_of_one_fit

MeasuredAt = Callable[[Overflow], MeasuredChain]


def busy_period(network: Network, event: Event | None) -> Problem | GeneralProblem:
    """The problem, which must be one that a change of measure of the jump chain can answer."""
    problem = problem_of(network, event)
    if not isinstance(problem, Problem | GeneralProblem):
        raise NotApplicable(field="model", cause="a measure is for queueing networks and chains.")
    warn_of_one_fit(network, event)
    if problem.event.has_horizon:
        raise NotApplicable(
            field="event",
            cause="a measure of the jump chain is for a busy period, and this has a horizon.",
            fix="Leave out `within` and `long_run`.",
        )
    return problem


def measured(
    model: QueueingNetwork | MarkovChain, measure: Measure, keeps_all: bool = True
) -> MeasuredAt:
    """Unless it `keeps_all`, a network's stations that cannot affect the event are left out."""
    if isinstance(model, MarkovChain):
        rates, importance = changed_rates(model, measure), importance_of(model, measure)
        return lambda event: _of_chain(model, rates, importance, event)
    changed = ChangedNetwork(model, measure)
    return lambda event: _of_network(changed, event, keeps_all)


def unchanged(model: QueueingNetwork | MarkovChain, keeps_all: bool = True) -> MeasuredAt:
    """Under the true rates."""
    at = measured(model, Measure(importance=1), keeps_all)
    return lambda event: replace(at(event), importance=None)


def changed_rates(model: MarkovChain, measure: Measure) -> dict[str, sympy.Expr]:
    """By the names of the transitions, in the model's own symbols and `LEVEL`."""
    if others := measure.given.keys() - {"importance", "rates"}:
        raise InputError(
            field=f"measure.{min(others)}",
            cause="it is for a network.",
            fix="For a chain, write rates = { name = ... }.",
        )
    given = measure.rates if isinstance(measure.rates, Mapping) else {}
    names = [rule.name for rule in model.rules]
    for name in given.keys() - names:
        cause = f"no transition has the name {brief(name)}."
        raise InputError(field="measure.rates", cause=cause, fix=suggest(name, names))
    state = {name: sympy.Symbol(name) for name in model.variables}
    return {x: read_in_the_measure(given[x], f"measure.rates.{x}", model, state) for x in given}


def importance_of(model: MarkovChain, measure: Measure) -> sympy.Expr | None:
    if measure.importance is None:
        return None
    state = {name: sympy.Symbol(name) for name in model.variables}
    return read_in_the_measure(measure.importance, "measure.importance", model, state)


def _of_chain(
    model: MarkovChain, rates: dict[str, sympy.Expr], importance: sympy.Expr | None, event: Overflow
) -> MeasuredChain:
    problem = GeneralProblem.of(model, event)
    chain, query = problem.symbolic_chain
    rows = [row for row in chain.rows if not chain.vanishes(row)]
    added = []
    for rule in (rule for rule in model.rules if rule.name in rates):
        is_idle = sympy.Eq(rule.rate.xreplace(model.parameters.values), 0) & can_move(model, rule)
        added.append(AddedMove(rule.name, Choice(is_idle, rates[rule.name], 0)))
    meanings = {sympy.Symbol(name): value for name, value in problem.encoded.values.items()}
    meanings |= {symbol: model.parameters.numeric(symbol) for symbol in problem.encoded.fixed}
    changed = [rates.get(row.label) for row in rows]
    written = MeasuredChain(chain.with_rows(rows), query, changed, importance, added)
    return _with_meanings(written, meanings, problem.event.level)


def can_move(model: MarkovChain, rule: Rule) -> sympy.Basic:
    """That the transition may happen, and changes the state, if only it has a rate."""
    condition = rule.when & sympy.Or(*(sympy.Ne(amount, 0) for amount in rule.change.values()))
    for name, amount in rule.change.items():
        least, most = model.variables[name]
        after = sympy.Symbol(name) + amount
        condition &= after >= least if least > -math.inf else sympy.true
        condition &= after <= most if most < math.inf else sympy.true
    return condition


def _of_network(changed: ChangedNetwork, event: Overflow, keeps_all: bool) -> MeasuredChain:
    whole = NetworkChain.of(changed.network).chain
    kept: Sequence[int] = range(len(whole.variables))
    if needs_general_methods(changed.network, event):
        chain, query = GeneralProblem.of(changed.network, event).symbolic_chain
        level = event.level
    else:
        problem = Problem.of(changed.network, event, is_whole=keeps_all)
        (chain, query), kept, level = problem.symbolic_chain, problem.lumping.kept, problem.level
    law = None
    if query.is_stationary:
        law = ProductForm.find(Problem.of(changed.model, event, is_whole=keeps_all))
        if law is None:
            raise NotApplicable("the start of a typical busy period needs a product form")
    chain, query = with_level_for_counts(chain, query)
    rows = [row for row in chain.rows if not chain.vanishes(row)]
    rates = [_changed_rate(changed, row, kept) for row in rows]
    added = [
        AddedMove(move[0].label, changed.rate_of(move, changed.other))
        for move in changed.moves
        if all(map(whole.vanishes, move)) and changed.tilt_of(move) != 1
    ]
    rows = [row._replace(rate=changed.own(row.rate)) for row in rows]
    chain = Chain(chain.variables, rows, changed.model.parameters.values)
    meanings = dict.fromkeys(changed.state, sympy.S.Zero)
    meanings |= {changed.state[v]: state_symbol(place) for place, v in enumerate(kept)}
    written = MeasuredChain(chain, query, rates, changed.importance, added, law)
    return _with_meanings(written, meanings, level)


def _changed_rate(
    changed: ChangedNetwork, row: Transition, kept: Sequence[int]
) -> sympy.Expr | None:
    """None if it is the row's own. The rows of one move all change by one factor."""
    own, other = changed.own(row.rate), changed.other(row.rate)
    change = {kept[v]: amount for v, amount in row.change.items() if v < len(kept)}
    for move in changed.moves:
        if len(move) > 1 and (move[0].label, move[0].change) == (row.label, change):
            other = own * changed.tilt_of(move)
    return None if own == other else other * row.multiplier


def _with_meanings(
    written: MeasuredChain, meanings: Mapping[sympy.Symbol, sympy.Expr], level: object
) -> MeasuredChain:
    """With the measure's expressions in the state of the chain, and at the level."""
    if isinstance(level, int):
        meanings = {**meanings, LEVEL: sympy.Integer(level)}
    elif sympy.Tuple(*written.expressions).has(LEVEL):
        cause = "it has N, but the event has no level."
        raise InputError(field="measure", cause=cause, fix="Write a number or a parameter.")
    importance = written.importance
    added = (AddedMove(label, sympy.S(rate).xreplace(meanings)) for label, rate in written.added)
    return replace(
        written,
        rates=[None if rate is None else rate.xreplace(meanings) for rate in written.rates],
        importance=None if importance is None else importance.xreplace(meanings),
        added=[move for move in added if move.rate != 0],
    )
