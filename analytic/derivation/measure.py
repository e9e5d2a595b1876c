"""The formulas of a model's own measure: likelihood ratios, and an importance function's residual.

The residual is Σ rate · (h(after) / h − 1), the generator applied to h, over h. Where it is at most
0, h is a subsolution: a step's likelihood ratio is then at most h before it over h after it.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy

from ..chain.chain import UNBOUNDED, Variable
from ..chain.conditions import simplified
from ..chain.expressions import Fault, state_symbol, tabulate, variables_in
from ..chain.forms import box_of
from ..chain.intervals import Box, Interval, bounds
from ..models.branching import Choice, Greatest, Least, to_sympy
from ..models.markov_chain import MarkovChain
from ..models.measure import Measure
from ..models.queueing import QueueingNetwork
from ..problems.changed_network import ChangedNetwork
from ..problems.general_problem import LEVEL
from ..problems.network_chain import NetworkChain
from ..reduction.measured_chain import can_move, changed_rates, importance_of
from .draft import Draft

_SOURCE = "The jump chain under the model's measure"
_MOST_FACES = 32  # with more, only those on which a single variable is at an end are listed
_MOST_TRIED = 2000  # states of a face, where the residual depends on the state
_ROUNDING = 1e-30  # of an irrational residual that is 0


class _Move(NamedTuple):
    """The rates are 0 where it cannot happen. `ratio` is the one over the other, where it can."""

    label: str
    rate: sympy.Expr
    changed: sympy.Expr
    ratio: sympy.Expr
    after: Mapping[sympy.Symbol, sympy.Expr]


class _Written(NamedTuple):
    """In `state_symbol`s, each of which a reader sees as its entry of `shown`."""

    variables: list[Variable]
    moves: list[_Move]
    importance: sympy.Expr | None
    shown: list[sympy.Expr]


def derive_measure(
    draft: Draft, model: QueueingNetwork | MarkovChain, measure: Measure, level: int | None
) -> None:
    if isinstance(model, MarkovChain):
        written = _of_chain(model, measure)
    else:
        written = _of_network(draft, model, measure)
    variables, moves, importance, _ = written
    names = {state_symbol(v): x for v, x in enumerate(written.shown)} | {LEVEL: draft.symbol("N")}
    box = box_of(variables)

    def shown(value: sympy.Expr, where: Box = box) -> sympy.Expr:
        return to_sympy(_within(sympy.S(value), where).xreplace(names))

    if importance is not None:
        tilts = [_tilt(importance, move) for move in moves]
        moves = [x._replace(changed=x.rate * t, ratio=1 / t) for x, t in zip(moves, tilts)]
    totals = []
    for name, letter, rates in (
        ("total_rate", "R", [move.rate for move in moves]),
        ("changed_total_rate", "Q", [move.changed for move in moves]),
    ):
        totals.append(draft.name(letter, sympy.Add(*map(shown, rates))))
        draft.add(name, letter, totals[-1], f"{name.replace('_', ' ')} of the moves", _SOURCE)
    ratios = [shown(move.ratio) * totals[1] / totals[0] for move in moves]
    meaning = "chance of each move over its changed chance, where it can happen"
    draft.add("likelihood_ratios", r"L", ratios, meaning, _SOURCE)
    draft.notes.append(f"The likelihood ratios are of: {'; '.join(x.label for x in moves)}.")
    if importance is None:
        return

    faces = [face for face in _faces(box) if _within(importance, face) != 0]
    excess = sympy.Add(*(move.changed - move.rate for move in moves))
    residuals = draft.tidied(shown(excess, face) for face in faces)
    meaning = "Σ rate · (h after / h − 1) on each boundary; above 0, h is no subsolution"
    draft.add("residuals", "r", residuals, meaning, _SOURCE, "h is above 0")
    labels = [_face_text(face, box, variables) for face in faces]
    draft.notes.append(f"The residuals are for: {'; '.join(labels)}.")
    known = {**model.parameters.values, **({} if level is None else {LEVEL: sympy.S(level)})}
    signs = [_highest_sign(_within(excess, face).xreplace(known), face, level) for face in faces]
    for sign, words in (
        (1, "The importance function is no subsolution for"),
        (0, "The residual is at most 0, in the states that were tried, for"),
        (-1, "The residual is at most 0 for"),
    ):
        if own := [label for label, found in zip(labels, signs) if found == sign]:
            draft.notes.append(f"{words}: {'; '.join(own)}.")


def _highest_sign(residual: sympy.Expr, face: Box, level: int | None) -> int | None:
    """1 if it is above 0 somewhere on the face, and -1 if nowhere. 0 if in no state tried."""
    if len(residual.free_symbols) > len(read := variables_in(residual)):
        return None
    if not read:
        return 1 if residual.evalf(30, chop=True).is_positive else -1
    count = int(_MOST_TRIED ** (1 / len(read)))
    ends = [
        (low, min(high, low + (level or count)) if v in read else low)
        for v, (low, high) in enumerate(face)
    ]
    states = product(*(np.unique(np.linspace(float(a), float(b), count).round()) for a, b in ends))
    try:
        values = tabulate(residual, np.array(list(states), np.int64)).values
    except Fault:
        return None
    return int(max(values) > _ROUNDING)


def _tilt(importance: sympy.Expr, move: _Move) -> sympy.Expr:
    return sympy.powsimp(importance.xreplace(move.after) / importance, combine="exp")


def _of_chain(model: MarkovChain, measure: Measure) -> _Written:
    """A variable without a least value has no boundary, and keeps its own symbol."""
    variables, meanings, shown = [], {}, []
    for name, (least, most) in model.variables.items():
        if least > -math.inf:
            meanings[sympy.Symbol(name)] = state_symbol(len(variables)) + int(least)
            variables.append(Variable(name, int(min(most - least, UNBOUNDED)), origin=int(least)))
            shown.append(sympy.Symbol(name) - int(least))
    rates, importance = changed_rates(model, measure), importance_of(model, measure)
    moves = []
    for rule in model.rules:
        changed, can = rates.get(rule.name, rule.rate), can_move(model, rule)
        parts = (Choice(can, rule.rate, 0), Choice(can, changed, 0), rule.rate / changed)
        symbols = {x: meanings.get(x, x).free_symbols.pop() for x in map(sympy.Symbol, rule.change)}
        after = {y: y + rule.change[str(x)].xreplace(meanings) for x, y in symbols.items()}
        rate, changed, ratio = (sympy.S(x).xreplace(meanings) for x in parts)
        moves.append(_Move(rule.name, rate, changed, ratio, after))
    importance = None if importance is None else importance.xreplace(meanings)
    return _Written(variables, moves, importance, shown)


def _of_network(draft: Draft, model: QueueingNetwork, measure: Measure) -> _Written:
    changed = ChangedNetwork(model, measure)
    chain = NetworkChain.of(changed.network).chain
    meanings = {symbol: state_symbol(v) for v, symbol in enumerate(changed.state)}
    moves = []
    for move in changed.moves:
        rate, other = (changed.rate_of(move, read) for read in (changed.own, changed.other))
        after = {state_symbol(v): state_symbol(v) + x for v, x in move[0].change.items()}
        if any(changed.own(row.rate) != 0 or changed.other(row.rate) != 0 for row in move):
            ratio = 1 / changed.tilt_of(move) if rate != 0 else sympy.S.Zero
            rate, other, ratio = (sympy.S(x).xreplace(meanings) for x in (rate, other, ratio))
            moves.append(_Move(move[0].label, rate, other, ratio, after))
    shown = draft.symbols("x", range(len(chain.variables)))
    listed = ", ".join(f"{symbol} for {_name(one)}" for symbol, one in zip(shown, chain.variables))
    draft.notes.append(f"The measure's formulas have {listed}.")
    importance = None if changed.importance is None else changed.importance.xreplace(meanings)
    from_0 = [symbol - one.origin for symbol, one in zip(shown, chain.variables)]
    return _Written(chain.variables, moves, importance, from_0)


def _faces(box: Box) -> Iterator[Box]:
    """The inside, and then the faces on which ever more variables are at an end."""
    sides = []
    for _, most in box:
        inside = [Interval(1, most - 1)] if most > 1 else []
        sides.append([*inside, *(Interval(x, x) for x in sorted({0, most}) if x < math.inf)])
    if math.prod(map(len, sides)) <= _MOST_FACES:
        yield from sorted(map(list, product(*sides)), key=lambda x: sum(a == b for a, b in x))
        return
    yield (inside := [own[0] for own in sides])
    for variable, own in enumerate(sides):
        yield from ([*inside[:variable], side, *inside[variable + 1 :]] for side in own[1:])


def _face_text(face: Box, box: Box, variables: list[Variable]) -> str:
    ends = [
        f"{_name(one)} at {int(low) + one.origin}"
        for (low, high), (_, most), one in zip(face, box, variables)
        if low == high and low in (0, most)
    ]
    return " and ".join(ends) or "the inside"


def _name(variable: Variable) -> str:
    return f"station {variable.name}" if variable.name.isdigit() else variable.name


def _within(value: sympy.Expr, box: Box) -> sympy.Expr:
    """The expression, with every choice made that the box decides."""

    def decided(node: sympy.Expr) -> sympy.Expr:
        if isinstance(node, Choice):
            return Choice(simplified(node.args[0], box), *node.args[1:])
        for chosen in node.args:
            gaps = (bounds(other - chosen, box) for other in node.args)
            if all(low >= 0 if isinstance(node, Least) else high <= 0 for low, high in gaps):
                return chosen
        return node

    ends = {state_symbol(v): sympy.Integer(low) for v, (low, high) in enumerate(box) if low == high}
    return value.xreplace(ends).replace(lambda x: isinstance(x, Choice | Least | Greatest), decided)
