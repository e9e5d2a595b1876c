"""Linear fluid networks, with or without Markov modulation, and their overflow event."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy

from ..errors import InputError, brief
from .fields import Like, Matrix, Vector, choice, entries, is_list, names_of, settle, table
from .laws import JobLaw, law
from .numbers import evaluate, is_float, number, spell
from .parameters import Parameters, substituted

MAX_NODES = 100
MAX_REGIMES = 100
MAX_SCALE = 10**12
_KEYS = ["arrival", "jobs", "drain", "routing"]


@dataclass(frozen=True)
class Regime:
    """The network while the background process is in one state."""

    arrival: sympy.Expr
    jobs: tuple[JobLaw | None, ...]
    drain: Vector
    routing: Matrix

    @cached_property
    def flow(self) -> sympy.ImmutableMatrix:
        """The matrix R of Boxma et al. (2017). Between shots, the contents obey x' = -R'x."""
        leaving = sympy.eye(len(self.drain)) - sympy.Matrix(self.routing)
        return sympy.ImmutableMatrix(sympy.diag(*self.drain) * leaving)

    def numeric(self, known: Parameters) -> "Regime":
        return Regime(
            known.numeric(self.arrival),
            tuple(job and job.numeric(known) for job in self.jobs),
            tuple(map(known.numeric, self.drain)),
            tuple(tuple(map(known.numeric, row)) for row in self.routing),
        )


@dataclass(frozen=True, init=False)
class FluidNetwork:
    """Nodes that receive shots of work, and drain in proportion to their contents.

    Shots come at rate `arrival`, and each brings an independent job to every node that has a law in
    `jobs`. Node i empties at `drain[i]` times its content, of which `routing[i][j]` goes to node j.
    With `switching`, the generator of a background process, each table in `regime` overrides some
    of those four. With `shots="switches"`, a shot comes at each change of regime instead, with the
    jobs of the regime entered.
    """

    regimes: tuple[Regime, ...]
    switching: Matrix
    start: Vector
    start_regime: int
    nodes: tuple[str, ...]
    shots: str
    parameters: Parameters

    def __init__(
        self,
        arrival: Any = None,
        jobs: Any = None,
        drain: Any = None,
        routing: Any = None,
        start: Any = None,
        switching: Any = None,
        start_regime: Any = 1,
        regime: Any = None,
        nodes: Any = None,
        shots: str = "poisson",
        parameters: Any = None,
    ) -> None:
        known = Parameters.read(parameters).fixing(start_regime)
        shots = choice(shots, "fluid.shots", ["poisson", "switches"])
        generator = _generator(switching, known)
        shared = {"arrival": arrival, "jobs": jobs, "drain": drain, "routing": routing}
        tables = _tables(regime, shared, len(generator), shots)
        first, drains = tables[0]["drain"]
        like = Like(first, len(entries(drains, first)))
        if like.length > MAX_NODES:
            raise InputError(
                field=first, cause=f"{like.length} nodes pass the limit of {MAX_NODES}."
            )
        names = names_of(nodes, "fluid.nodes", like)
        settle(
            self,
            regimes=tuple(_regime(fields, known, names, like) for fields in tables),
            switching=generator,
            start=known.vector([0] * like.length if start is None else start, "fluid.start", like),
            start_regime=known.whole(start_regime, "fluid.start_regime", 1),
            nodes=names,
            shots=shots,
            parameters=known,
        )
        if self.start_regime > len(generator):
            raise InputError(
                field="fluid.start_regime",
                cause=f"there is no regime {brief(self.start_regime)}.",
                fix=f"Give a number from 1 to {len(generator)}.",
            )

    @property
    def size(self) -> int:
        return len(self.nodes)

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        values = [*self.start, *(rate for row in self.switching for rate in row)]
        for regime in self.regimes:
            values += [regime.arrival, *regime.drain, *(p for row in regime.routing for p in row)]
            values += [x for job in regime.jobs if job for x in job.arguments.values()]
        return frozenset(symbol for value in values for symbol in value.free_symbols)

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "FluidNetwork":
        """The network with these values in place of their symbols."""

        def job_at(job: JobLaw) -> JobLaw:
            return replace(job, **{key: x.xreplace(values) for key, x in job.arguments.items()})

        tables = [
            {
                "arrival": regime.arrival.xreplace(values) if self.shots == "poisson" else None,
                "jobs": [job and job_at(job) for job in regime.jobs],
                "drain": substituted(regime.drain, values),
                "routing": [substituted(row, values) for row in regime.routing],
            }
            for regime in self.regimes
        ]
        return FluidNetwork(
            start=substituted(self.start, values),
            switching=[substituted(row, values) for row in self.switching],
            start_regime=self.start_regime,
            regime=tables,
            nodes=self.nodes,
            shots=self.shots,
            parameters=self.parameters.at(values),
        )

    def fields(self) -> dict[str, Any]:
        """The `[fluid]` table of a model file."""
        tables = [
            {
                "arrival": regime.arrival if self.shots == "poisson" else None,
                "jobs": [str(job or "none") for job in regime.jobs],
                "drain": regime.drain,
                "routing": regime.routing,
            }
            for regime in self.regimes
        ]
        common = {"nodes": self.nodes, "start": self.start, "shots": self.shots}
        if len(tables) == 1:
            return common | tables[0]
        return common | {
            "switching": self.switching,
            "start_regime": self.start_regime,
            "regime": tables,
        }


def _generator(given: Any, known: Parameters) -> Matrix:
    rows = entries([[0]] if given is None else given, "fluid.switching")
    if len(rows) > MAX_REGIMES:
        raise InputError(
            field="fluid.switching", cause=f"{len(rows)} regimes pass the limit of {MAX_REGIMES}."
        )
    generator = []
    for i, row in enumerate(rows):
        field = f"fluid.switching row {i + 1}"
        items = entries(row, field, Like("fluid.switching", len(rows)))
        rates = [known.bounded(x, f"{field}, entry {j + 1}") for j, x in enumerate(items) if j != i]
        own = number(items[i], field, known.names)
        leaving = sympy.Add(*rates)
        total = sympy.cancel(evaluate(own + leaving, known.values, field))
        rounded = all(map(is_float, [own, *rates])) and abs(total) <= leaving * len(rows) * 1e-15
        if total != 0 and not rounded:
            raise InputError(
                field=field,
                cause=f"it sums to {brief(spell(total))}, but a generator's rows sum to 0.",
                fix=f"Set its diagonal entry to {brief(spell(-leaving))}.",
            )
        generator.append((*rates[:i], -leaving, *rates[i:]))
    return tuple(generator)


def _tables(given: Any, shared: dict[str, Any], count: int, shots: str) -> list[dict[str, Any]]:
    """For each regime and key, the field that sets it and its value."""
    tables = [{}] * count if given is None else [given] if isinstance(given, Mapping) else given
    if not is_list(tables) or len(tables := list(tables)) != count:
        raise InputError(
            field="fluid.regime",
            cause=f"fluid.switching has {count} {'row' if count == 1 else 'rows'}.",
            fix="Give one [[fluid.regime]] table for each row of it.",
        )
    if shots == "switches" and count == 1:
        raise InputError(
            field="fluid.shots", cause='"switches" needs regimes.', fix="Add fluid.switching."
        )
    merged = []
    for j, own in enumerate(tables):
        place = f"fluid.regime[{j + 1}]"
        fields = {key: (f"fluid.{key}", value) for key, value in shared.items()}
        fields |= {key: (f"{place}.{key}", x) for key, x in table(own, place, _KEYS).items()}
        if shots == "switches":
            if fields["arrival"][1] is not None:
                raise InputError(
                    field=fields["arrival"][0],
                    cause='with shots = "switches" it has no use.',
                    fix="Remove it.",
                )
            fields["arrival"] = ("fluid.arrival", 0)
        for key in _KEYS[:3]:
            if fields[key][1] is None:
                where = "[fluid]" if count == 1 else f"[fluid] or to regime {j + 1}"
                raise InputError(
                    field=f"fluid.{key}", cause="it is missing.", fix=f"Add it to {where}."
                )
        merged.append(fields)
    return merged


def _regime(
    fields: dict[str, Any], known: Parameters, names: tuple[str, ...], like: Like
) -> Regime:
    (rate, arrival), (sizes, jobs), (speeds, drain), (shares, routing) = map(fields.get, _KEYS)  # pyright: ignore
    laws = entries(jobs, sizes, like)
    return Regime(
        known.bounded(arrival, rate),
        tuple(law(job, f"{sizes}[{i + 1}]", known) for i, job in enumerate(laws)),
        known.vector(drain, speeds, like),
        known.routing(routing, names, shares, like.field),
    )


@dataclass(frozen=True, init=False)
class Exceedance:
    """At `time`, every node holds at least `scale` times its `level`.

    `scale` also multiplies the arrival rate and the start. `epochs` gives the density of the
    arrival times, up to a constant, at evenly spaced times from 0 to `time`; it is linear between.
    """

    time: sympy.Expr
    level: Vector
    scale: sympy.Expr
    epochs: Vector | None

    def __init__(self, time: Any, level: Any, scale: Any = 1, epochs: Any = None) -> None:
        known = Parameters()
        settle(
            self,
            time=known.bounded(time, "event.time", positive=True),
            level=known.vector(level, "event.level"),
            scale=known.bounded(scale, "event.scale", positive=True),
            epochs=None if epochs is None else known.vector(epochs, "event.epochs"),
        )
        if all(level == 0 for level in self.level):
            raise InputError(
                field="event.level", cause="every entry is 0, which is certain.", fix="Raise one."
            )
        if not self.scale.is_Rational or self.scale > MAX_SCALE:
            raise InputError(
                field="event.scale", cause=f"{brief(self.scale)} must be a number up to 1e12."
            )
        if self.epochs and (len(self.epochs) < 2 or all(x == 0 for x in self.epochs)):
            raise InputError(
                field="event.epochs", cause="give two or more values, not all 0, such as [0, 2]."
            )

    @property
    def symbols(self) -> frozenset[sympy.Symbol]:
        values = (self.time, *self.level, *(self.epochs or ()))
        return frozenset(symbol for value in values for symbol in value.free_symbols)

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Exceedance":
        """The event with these values in place of their symbols."""
        epochs = self.epochs and substituted(self.epochs, values)
        level = substituted(self.level, values)
        return Exceedance(self.time.xreplace(values), level, self.scale, epochs)

    def fields(self) -> dict[str, Any]:
        return {"time": self.time, "level": self.level, "scale": self.scale, "epochs": self.epochs}
