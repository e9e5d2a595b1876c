"""A network with a symbol in place of each entry that a `Measure` changes.

The builders then carry those symbols into the rows of the chain. So a row's own rate and its
changed one are two substitutions, whatever features the network has.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import cast

import sympy

from ..aliases import Exact, Record
from ..chain.chain import Transition
from ..chain.expressions import state_symbol
from ..chain.forms import rate_anywhere
from ..errors import InputError, NotApplicable, brief
from ..models.cells import arguments_of, rebuilt
from ..models.expression_text import read_expression
from ..models.fields import Like, entries, table
from ..models.markov_chain import MarkovChain
from ..models.measure import Measure, is_law
from ..models.parameters import routing_rows
from ..models.queue_regimes import KEYS
from ..models.queueing import QueueingNetwork
from ..models.service_laws import Service, ServiceLaw, has_phases, mean_rate, scaled_service
from ..models.service_reading import read_service
from .general_problem import LEVEL, numbered_stations
from .network_chain import NetworkChain


def read_in_the_measure(
    given: object, field: str, model: QueueingNetwork | MarkovChain, state: Mapping[str, sympy.Expr]
) -> sympy.Expr:
    """An expression in the `state`, the parameters and the level."""
    if not isinstance(given, str | sympy.Basic):
        raise InputError(field=field, cause=f"expected one expression, not {brief(given)}.")
    names = {"N": LEVEL, **model.parameters.names, **state}
    return sympy.S(read_expression(given, field, names, model.parameters.values))


class ChangedNetwork:
    """`network` is the `model` with those symbols, which are the keys of `originals` and of
    `replacements`. These and `importance` read the chain's variables by the symbols `state`."""

    def __init__(self, model: QueueingNetwork, measure: Measure) -> None:
        if measure.rates is not None:
            raise InputError(
                field="measure.rates",
                cause="it is for a chain.",
                fix="For a network, give arrival, service and so on.",
            )
        if model.has_classes and measure.importance is None:
            raise NotApplicable(
                field="measure",
                cause="its rates do not say of which classes they are.",
                fix="Give an importance, in lines such as `db[voice]`.",
            )
        self.model = model
        self.network = model
        self.originals: dict[sympy.Symbol, sympy.Expr] = {}
        self.replacements: dict[sympy.Symbol, sympy.Expr] = {}
        self._symbols: dict[tuple[sympy.Expr, sympy.Expr], sympy.Symbol] = {}
        self._like = Like("the network", model.size)
        self.importance = None
        if measure.importance is None:
            self.network = self._with_symbols(measure.given)
        else:
            self.importance = self._read(measure.importance, "measure.importance")
        variables = NetworkChain.of(self.network).chain.variables
        self.state = list(map(_state, range(len(variables))))

    def own(self, rate: Exact) -> sympy.Expr:
        return sympy.S(rate).xreplace(self.originals)

    def other(self, rate: Exact) -> sympy.Expr:
        return sympy.S(rate).xreplace(self.replacements)

    @cached_property
    def moves(self) -> list[list[Transition]]:
        """The rows of each. The next phase of a service has one for each way on from its station,
        but is a single move, whose rate is their sum."""
        alike: dict[object, list[Transition]] = {}
        for row in (row for row in NetworkChain.of(self.network).chain.rows if row.change):
            alike.setdefault((row.label, *sorted(row.change.items())), []).append(row)
        moves = []
        for rows in alike.values():
            are_apart = all(one.excludes(other) for one, other in combinations(rows, 2))
            moves += [[row] for row in rows] if are_apart else [rows]
        return moves

    def rate_of(self, move: list[Transition], read: Callable[[Exact], sympy.Expr]) -> sympy.Expr:
        """By `own` or `other`, in any `state`. It is 0 where the move cannot happen."""
        variables = NetworkChain.of(self.network).chain.variables
        by_guard = {
            row.guard: row._replace(rate=sum(read(x.rate) for x in move if x.guard == row.guard))
            for row in move
        }
        rates = (rate_anywhere(variables, row) for row in by_guard.values())
        return sympy.Add(*rates).xreplace({state_symbol(v): x for v, x in enumerate(self.state)})

    def tilt_of(self, move: list[Transition]) -> sympy.Expr:
        """Its changed rate over its own, where it can happen."""
        pairs = [(self.own(row.rate), self.other(row.rate)) for row in move]
        if len({row.guard for row in move}) == 1:
            pairs = [[sympy.Add(*rates) for rates in zip(*pairs)]]
        tilts = {sympy.S.One if own == other else other / own for own, other in pairs}
        if len(tilts) == 1:
            return tilts.pop()
        return self.rate_of(move, self.other) / self.rate_of(move, self.own)

    def _read(self, given: object, field: str) -> sympy.Expr:
        if isinstance(given, sympy.Rational):
            return given
        variables = NetworkChain.of(self.model).chain.variables
        jobs = {name: _state(i) for i, name in enumerate(self.model.stations)}
        others = {
            one.name: _state(v) + one.origin
            for v, one in enumerate(variables)
            if one.name not in jobs and one.name not in self.model.parameters.names
        }
        return read_in_the_measure(given, field, self.model, others | numbered_stations(jobs))

    def _with_symbols(self, given: Mapping[str, object]) -> QueueingNetwork:
        arguments = arguments_of(self.model)
        regimes = arguments["regime"]
        overrides = entries(
            given.get("regime", [{}] * len(regimes)),
            "measure.regime",
            Like("network.switching", len(regimes)),
        )
        for number, (regime, own) in enumerate(zip(regimes, overrides), 1):
            own = table(own, f"measure.regime[{number}]", KEYS)
            for key in (key for key in KEYS if key in own or key in given):
                field = f"measure.regime[{number}].{key}" if key in own else f"measure.{key}"
                regime[key] = self._changed(key, regime, own.get(key, given.get(key)), field)
        if "abandon" in given:
            arguments["abandon"] = self.model.job_classes[0].abandon
        for key in given.keys() & {"failure", "repair", "switching", "abandon"}:
            arguments[key] = self._changed(key, arguments, given[key], f"measure.{key}")
        known = self.model.parameters
        values = {symbol: x.xreplace(known.values) for symbol, x in self.originals.items()}
        known = replace(
            known.at({s: x for s, x in values.items() if x.is_Rational}), fixed=known.fixed
        )
        return cast(QueueingNetwork, rebuilt(self.model, arguments, known))

    def _changed(self, key: str, own: Record, given: object, field: str) -> list[object]:
        """The value of one key, from the model's `own` table and the measure's entries."""
        if key == "switching":
            return self._generator(own[key], given, field)
        if key == "routing":
            rows = routing_rows(given, self.model.stations, field, self._like.field)
            return [
                [self._entry(*pair, f"{field} row {name}") for pair in zip(shares, row)]
                for name, shares, row in zip(self.model.stations, own[key], rows)
            ]
        change = {"arrival": self._entry, "service": self._service}.get(key, self._existing)
        pairs = enumerate(zip(own[key], entries(given, field, self._like)), 1)
        return [change(old, new, f"{field}[{place}]") for place, (old, new) in pairs]

    def _entry(self, original: sympy.Expr, given: object, field: str) -> sympy.Expr:
        changed = self._read(sympy.S.Zero if given == 0 else given, field)
        if changed == original:
            return original
        symbol = self._symbols.setdefault(
            (original, changed), sympy.Symbol(f"rate#{len(self._symbols)}")
        )
        self.originals[symbol], self.replacements[symbol] = original, changed
        return symbol

    def _existing(self, original: sympy.Expr, given: object, field: str) -> sympy.Expr:
        """For a rate without which the chain lacks a variable."""
        entry = self._entry(original, given, field)
        if self.model.vanishes(original) and not self.model.vanishes(self._read(given, field)):
            cause = "the model's own rate is 0, and a measure cannot add such a move."
            raise NotApplicable(field=field, cause=cause, fix="Leave it 0.")
        return entry

    def _service(self, original: Service, given: object, field: str) -> Service:
        """A law keeps its shape, and all its phases change speed alike."""
        if is_law(given):
            law = read_service(given, field, self.model.parameters, positive=True)
            if _shape(law) != _shape(original):
                cause = "a measure may change the mean of a law, but not its shape."
                raise NotApplicable(field=field, cause=cause, fix="Give one over the new mean.")
            given = mean_rate(law)
        if not isinstance(original, ServiceLaw):
            return self._entry(original, given, field)
        factor = self._read(given, field) / mean_rate(original)
        return scaled_service(original, self._entry(sympy.S.One, factor, field))

    def _generator(self, own: list[list[sympy.Expr]], given: object, field: str) -> list[object]:
        """The diagonal follows from the other entries, whatever the measure has there."""
        like = Like("network.switching", len(own))
        rows = []
        for i, (rates, row) in enumerate(zip(own, entries(given, field, like))):
            pairs = enumerate(zip(rates, entries(row, f"{field} row {i + 1}", like)))
            changed = [self._existing(*pair, f"{field} row {i + 1}") for j, pair in pairs if j != i]
            rows.append([*changed[:i], -sum(changed), *changed[i:]])
        return rows


def _state(variable: int) -> sympy.Symbol:
    """It differs from `state_symbol`, since a question may number the variables anew."""
    return sympy.Symbol(f"state#{variable}")


def _shape(service: Service) -> tuple[object, ...]:
    if not (isinstance(service, ServiceLaw) and has_phases(service)):
        return ()
    rates, proceed, _ = service.phases()
    return tuple(sympy.simplify(x) for x in (*(rate / rates[0] for rate in rates), *proceed))
