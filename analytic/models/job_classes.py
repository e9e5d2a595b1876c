"""Classes of jobs. A class's table overrides the network's, and a network without any has one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import sympy

from ..aliases import Record
from ..errors import InputError
from .fields import Like, Matrix, Vector, choice, entries, is_list, names_of, table
from .job_traits import Traits, counts_in, given_traits, read_traits
from .parameters import Parameters
from .queue_regimes import KEYS, QueueRegime, Settings, given_tables, read_settings
from .regimes import Given, missing
from .units import TimeUnit

DISCIPLINES = ("priority", "preemptive", "sharing")
MAX_CLASSES = 20
_OWN_KEYS = ("name", *KEYS, "regime", *Traits._fields)
_SHARED_KEYS: str = (
    "stations servers buffer when_full failure repair switching start_regime discipline"
)

Overridden = TypeVar("Overridden", Settings, Traits)


class JobTable(NamedTuple):
    """What the network's table says of its jobs, or a class's table of its own."""

    name: str | None
    settings: Settings = Settings()
    regime: tuple[Settings, ...] = ()  # empty where none overrides anything
    traits: Traits = Traits()

    def over(self, shared: "JobTable") -> "JobTable":
        """With the entries of the shared table wherever this one has none."""
        regime = self.regime or shared.regime
        if self.regime and shared.regime:
            regime = tuple(map(_over, self.regime, shared.regime))
        settings, traits = _over(self.settings, shared.settings), _over(self.traits, shared.traits)
        return JobTable(self.name, settings, regime, traits)

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "JobTable":
        regime = tuple(one.mapped(change) for one in self.regime)
        return JobTable(self.name, self.settings.mapped(change), regime, self.traits.mapped(change))

    def arguments(self) -> Record:
        """The keys from which it can be read again, without its name."""
        return self.settings._asdict() | {"regime": self.regime} | self.traits._asdict()

    def fields(self, names: Sequence[str]) -> Record:
        """The table as a model file writes it."""
        regime = {"regime": [one.fields(names) for one in self.regime]} if self.regime else {}
        return (
            {"name": self.name} | self.settings.fields(names) | self.traits.fields(names) | regime
        )


def _over(own: Overridden, shared: Overridden) -> Overridden:
    return own._make(mine or theirs for mine, theirs in zip(own, shared))


class GivenTable(NamedTuple):
    """A `JobTable` that is not yet checked. `rates` has its own entries, and then each regime's."""

    section: str
    name: str | None
    rates: list[dict[str, Given]]
    traits: dict[str, Given]

    @classmethod
    def of(cls, given: Record, section: str, name: str | None, regimes: int) -> "GivenTable":
        own = {key: given.get(key) for key in KEYS}
        rates = given_tables(own, given.get("regime"), regimes, section)
        return cls(section, name, rates, given_traits(given, section))

    @property
    def counts(self) -> list[object]:
        return counts_in(self.traits)

    def read(
        self,
        known: Parameters,
        names: Sequence[str],
        like: Like,
        may_rest: bool,
        unit: TimeUnit | None,
    ) -> JobTable:
        """`may_rest` allows a service rate of 0."""
        shared, *own = (
            read_settings(one, known, names, like, may_rest, unit) for one in self.rates
        )
        regime = tuple(own) if set(own) != {Settings()} else ()
        return JobTable(self.name, shared, regime, read_traits(self.traits, known, names, like))


def given_classes(given: object, regimes: int) -> list[GivenTable]:
    field = "network.class"
    listed = [given] if isinstance(given, Mapping) else list(given) if is_list(given) else None
    if given is not None and listed is None:
        raise InputError(field=field, cause="expected a list of tables.", fix=f"Write [[{field}]].")
    if not listed:
        return []
    if len(listed) > MAX_CLASSES:
        raise InputError(field=field, cause=f"{len(listed)} pass the limit of {MAX_CLASSES}.")
    homes = dict.fromkeys(_SHARED_KEYS.split(), "All classes share it, so put it in [network].")
    records = (x.arguments() | {"name": x.name} if isinstance(x, JobTable) else x for x in listed)
    tables = [table(x, f"{field}[{k}]", _OWN_KEYS, homes) for k, x in enumerate(records, 1)]
    written = [own.get("name", k) for k, own in enumerate(tables, 1)]
    names = names_of(written, f"{field}.name", Like(field, len(tables)))
    return [GivenTable.of(own, f"{field}[{x}]", x, regimes) for own, x in zip(tables, names)]


def require_rates(shared: GivenTable, classes: Sequence[GivenTable]) -> Like:
    """Each class needs one service in each regime, and arrivals unless it has a population.

    Returns the list whose length is the number of stations.
    """
    regimes = len(shared.rates) - 1
    for own in classes or [shared]:
        is_closed = "population" in own.traits | shared.traits
        for key in ("service",) if is_closed else ("arrival", "service"):
            for j in range(1, regimes + 1):
                if not any(key in one.rates[0] | one.rates[j] for one in (own, shared)):
                    raise missing(own.section, key, j, regimes)
    by_regime = set().union(*shared.rates[1:])
    for own in classes:
        for key in sorted(by_regime & set().union(*own.rates)):
            raise InputError(
                field=f"{own.section}.{key}",
                cause="network.regime sets it too.",
                fix="Give each class its own tables [[network.class.regime]].",
            )
    if len(classes) > 1 and "population" in shared.traits:
        cause = "it does not say of which classes the jobs are."
        raise InputError(field="network.population", cause=cause, fix="Give it in each class.")
    tables = [table for one in (shared, *classes) for table in one.rates]
    field, rates = next(one[key] for key in ("arrival", "service") for one in tables if key in one)
    return Like(field, len(entries(rates, field)))


def read_disciplines(given: object, classes: int, like: Like) -> tuple[str, ...] | None:
    field = "network.discipline"
    if given is None and classes < 2:
        return None
    words = entries(given, field, like) if is_list(given) else [given] * like.length
    if any(x is None or str(x).strip().casefold() in ("fifo", "fcfs") for x in words):
        raise InputError(
            field=field,
            cause="order of arrival across classes is not modelled, since counts of jobs do not "
            "tell it. Without classes it is the default.",
            fix='With classes, give "priority", "preemptive" or "sharing".',
        )
    return tuple(choice(word, field, DISCIPLINES) for word in words)


@dataclass(frozen=True)
class JobClass:
    """All that holds for the jobs of one class. Each tuple but the first is by station."""

    name: str | None
    regimes: tuple[QueueRegime, ...]
    traits: Traits

    @classmethod
    def of(cls, table: JobTable, regimes: int) -> "JobClass":
        overrides = table.regime or [Settings()] * regimes
        rates = tuple(QueueRegime.of(own, table.settings) for own in overrides)
        return cls(table.name, rates, table.traits)

    @property
    def _size(self) -> int:
        return len(self.regimes[0].service)

    @cached_property
    def abandon(self) -> Vector:
        return self.traits.abandon or (sympy.S.Zero,) * self._size

    @cached_property
    def on_abandon(self) -> list[dict[int, sympy.Expr]]:
        return self._without_zeros(self.traits.on_abandon)

    @cached_property
    def on_full(self) -> list[dict[int, sympy.Expr]]:
        return self._without_zeros(self.traits.on_full)

    def _without_zeros(self, shares: Matrix | None) -> list[dict[int, sympy.Expr]]:
        rows = shares or [()] * self._size
        return [{j: p for j, p in enumerate(row) if p != 0} for row in rows]

    @cached_property
    def batches(self) -> list[dict[int, sympy.Expr]]:
        """The share of each size."""
        return [
            {x: sympy.S.One} if isinstance(x, int) else {n: p for n, p in enumerate(x, 1) if p != 0}
            for x in self.traits.batch or [1] * self._size
        ]

    def mean_batch(self, station: int) -> sympy.Expr:
        return sympy.Add(*(size * share for size, share in self.batches[station].items()))

    @property
    def population(self) -> tuple[int, ...] | None:
        return self.traits.population


def of_class(name: str, job_class: str | None) -> str:
    """Such as "db[voice]" or "db.service[voice]"."""
    return name if job_class is None else f"{name}[{job_class}]"
