"""Linear fluid networks, with or without Markov modulation."""

from __future__ import annotations  # so that help() shows the aliases, and not all they stand for

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy

from ..aliases import Entries, Entry, Record, Routing, Values
from ..errors import InputError
from .fields import Like, Matrix, Vector, choice, entries, names_of, offered_names, set_fields
from .inputs import GammaProcess, process
from .laws import JobLaw, law
from .numbers import evaluate
from .parameters import Parameters, substituted
from .regimes import Given, missing, read_generator, read_overrides, read_start_regime

MAX_NODES = 100
_KEYS = ["arrival", "jobs", "drain", "routing", "input"]


@dataclass(frozen=True)
class Regime:
    """The network while the background process is in one state."""

    arrival: sympy.Expr
    jobs: tuple[JobLaw | None, ...]
    drain: Vector
    routing: Matrix
    input: tuple[GammaProcess | None, ...] = field(default=(), compare=False)
    """Networks compare it as their `inputs`, so that regimes compare as they were released."""

    @cached_property
    def flow(self) -> sympy.ImmutableMatrix:
        """The matrix R of Boxma et al. (2017). Between shots, the contents obey x' = -R'x."""
        leaving = sympy.eye(len(self.drain)) - sympy.Matrix(self.routing)
        return sympy.ImmutableMatrix(sympy.diag(*self.drain) * leaving)

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> Regime:
        """The regime with `change` applied to every number."""
        return Regime(
            change(self.arrival),
            tuple(job and job.mapped(change) for job in self.jobs),
            tuple(map(change, self.drain)),
            tuple(tuple(map(change, row)) for row in self.routing),
            tuple(one and one.mapped(change) for one in self.input),
        )

    @property
    def mean_input(self) -> list[sympy.Expr]:
        """At each node, in a unit of time."""
        shots = (self.arrival * job.moment(1) if job else sympy.S.Zero for job in self.jobs)
        return [x + (one.mean if one else 0) for x, one in zip(shots, self.input)]

    @property
    def arguments(self) -> list[sympy.Expr]:
        """Those of all its laws and inputs."""
        return [x for one in (*self.jobs, *self.input) if one for x in one.arguments.values()]

    def numeric(self, known: Parameters) -> Regime:
        return self.mapped(known.numeric)


@dataclass(frozen=True, init=False)
class FluidNetwork:
    """Nodes that receive shots of work, and drain in proportion to their contents.

    This is the model of Boxma, Cahen, Koops and Mandjes (2017).

    Parameters
    ----------
    arrival
        The Poisson rate of shots. A shot brings an independent job to every node that has a law.
    jobs
        For each node a `JobLaw`, text such as "exponential(mean=1)", or "none".
    drain, routing
        Node i empties at `drain[i]` times its content, of which `routing[i][j]` goes to node j.
    start, nodes
        The contents at time 0, and names.
    switching, start_regime
        The generator of a background process, and its first state, from 1.
    regime
        A dictionary for each of its states, which overrides `input` or the first four arguments.
    shots
        With "switches", a shot comes at each change of regime instead, with the jobs of the regime
        entered.
    parameters
        Named numbers, which stay symbols in `derive`.
    input
        For each node a `GammaProcess`, text such as "gamma(mean=1, variance=2)", or "none". These
        are independent of each other and of the shots, which may then be left out.

    Examples
    --------
    >>> network = rn.FluidNetwork(arrival=1, jobs=[rn.Exponential(mean=3)], drain=[2])
    >>> rn.moments(network)[0].mean[0]
    3/2
    """

    regimes: tuple[Regime, ...]
    switching: Matrix
    start: Vector
    start_regime: int
    nodes: tuple[str, ...]
    shots: str
    parameters: Parameters
    inputs: tuple[tuple[GammaProcess | None, ...], ...] = field(repr=False)

    def __init__(
        self,
        arrival: Entry | None = None,
        jobs: Iterable[JobLaw | str | None] | JobLaw | str | None = None,
        drain: Entries | None = None,
        routing: Routing | None = None,
        start: Entries | None = None,
        switching: Iterable[Entries] | None = None,
        start_regime: Entry = 1,
        regime: Iterable[Record] | Record | None = None,
        nodes: Iterable[str] | None = None,
        shots: str = "poisson",
        parameters: Values | Parameters | None = None,
        input: Iterable[GammaProcess | str | None] | GammaProcess | str | None = None,
    ) -> None:
        known = Parameters.read(parameters).fixing(start_regime)
        shots = choice(shots, "fluid.shots", ["poisson", "switches"])
        generator = read_generator(switching, "fluid", known)
        shared: dict[str, object] = {
            "arrival": arrival,
            "jobs": jobs,
            "drain": drain,
            "routing": routing,
            "input": input,
        }
        tables = _tables(regime, shared, len(generator), shots)
        drains = tables[0]["drain"]
        like = Like(drains.field, len(entries(drains.value, drains.field)))
        if like.length > MAX_NODES:
            raise InputError(
                field=like.field, cause=f"{like.length} nodes pass the limit of {MAX_NODES}."
            )
        names = names_of(nodes, "fluid.nodes", like)
        regimes = tuple(_regime(fields, known, names, like) for fields in tables)
        set_fields(
            self,
            regimes=regimes,
            inputs=tuple(one.input for one in regimes),
            switching=generator,
            start=known.vector([0] * like.length if start is None else start, "fluid.start", like),
            start_regime=read_start_regime(start_regime, "fluid", len(generator), known),
            nodes=names,
            shots=shots,
            parameters=known,
        )

    def __dir__(self) -> list[str]:
        return offered_names(self, "size", "symbols", "at")

    @property
    def size(self) -> int:
        return len(self.nodes)

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        values = [*self.start, *(rate for row in self.switching for rate in row)]
        for regime in self.regimes:
            values += [regime.arrival, *regime.drain, *(p for row in regime.routing for p in row)]
            values += regime.arguments
        return frozenset(symbol for value in values for symbol in value.free_symbols)

    @property
    def has_input(self) -> bool:
        return any(map(any, self.inputs))

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> FluidNetwork:
        """The network with these values in place of their symbols."""
        regimes = (x.mapped(lambda y: evaluate(y, values, "parameters")) for x in self.regimes)
        return FluidNetwork(
            start=substituted(self.start, values),
            switching=[substituted(row, values) for row in self.switching],
            start_regime=self.start_regime,
            regime=list(map(self._table, regimes)),
            nodes=self.nodes,
            shots=self.shots,
            parameters=self.parameters.at(values),
        )

    def _table(self, regime: Regime) -> Record:
        """The arguments that give this regime."""
        table = {key: getattr(regime, key) for key in _KEYS}
        return table if self.shots == "poisson" else table | {"arrival": None}

    def in_first_regime(self) -> FluidNetwork:
        """The network whose background process never leaves the regime that it starts in."""
        regime = self.regimes[self.start_regime - 1]
        return FluidNetwork(
            arrival=regime.arrival,
            jobs=regime.jobs,
            drain=regime.drain,
            routing=regime.routing,
            input=regime.input,
            start=self.start,
            nodes=self.nodes,
            parameters=self.parameters,
        )

    def fields(self) -> Record:
        """The `[fluid]` table of a model file."""
        tables = list(map(self._table, self.regimes))
        for table in tables:
            table |= {key: [str(x or "none") for x in table[key]] for key in ("jobs", "input")}
            if not self.has_input:
                del table["input"]
        common = {"nodes": self.nodes, "start": self.start, "shots": self.shots}
        if len(tables) == 1:
            return common | tables[0]
        return common | {
            "switching": self.switching,
            "start_regime": self.start_regime,
            "regime": tables,
        }


def _tables(
    given: object, shared: dict[str, object], count: int, shots: str
) -> list[dict[str, Given]]:
    """For each regime, its own table laid over the shared keys."""
    overrides = read_overrides(given, "fluid", count, _KEYS)
    if shots == "switches" and count == 1:
        raise InputError(
            field="fluid.shots", cause='"switches" needs regimes.', fix="Add fluid.switching."
        )
    merged = []
    for j, own in enumerate(overrides, 1):
        fields = {key: Given(f"fluid.{key}", value) for key, value in shared.items()} | own
        if shots == "switches":
            if fields["arrival"].value is not None:
                raise InputError(
                    field=fields["arrival"].field,
                    cause='with shots = "switches" it has no use.',
                    fix="Remove it.",
                )
            fields["arrival"] = Given("fluid.arrival", 0)
        has_input = shared["input"] is not None or any("input" in x for x in overrides)
        if has_input and fields["arrival"].value is None and fields["jobs"].value is None:
            fields["arrival"] = Given("fluid.arrival", 0)
        for key in (
            ("arrival", "drain") if has_input and fields["arrival"].value == 0 else _KEYS[:3]
        ):
            if fields[key].value is None:
                raise missing("fluid", key, j, count)
        merged.append(fields)
    return merged


def _regime(
    fields: dict[str, Given], known: Parameters, names: tuple[str, ...], like: Like
) -> Regime:
    arrival, jobs, drain, routing, inputs = (fields[key] for key in _KEYS)
    laws, processes = (
        entries([None] * like.length if x.value is None else x.value, x.field, like)
        for x in (jobs, inputs)
    )
    return Regime(
        arrival=known.bounded(arrival.value, arrival.field),
        jobs=tuple(law(job, f"{jobs.field}[{i}]", known) for i, job in enumerate(laws, 1)),
        drain=known.vector(drain.value, drain.field, like),
        routing=known.routing(routing.value, names, routing.field, like.field),
        input=tuple(process(x, f"{inputs.field}[{i}]", known) for i, x in enumerate(processes, 1)),
    )
