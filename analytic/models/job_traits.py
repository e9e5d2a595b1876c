"""What jobs do besides being served and routed: give up, overflow, come in batches, or stay."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import sympy

from ..aliases import Record
from ..errors import InputError, brief
from .fields import Like, Matrix, Vector, entries, is_list
from .numbers import evaluate, number
from .parameters import Parameters
from .queue_regimes import by_names
from .regimes import Given
from .service_laws import shares_of_one
from .station_reading import job_count

MAX_BATCH = 1000

Batch: TypeAlias = int | Vector
"""One size, or the shares of the sizes 1, 2, 3 and so on."""


class Traits(NamedTuple):
    """What one table of a model file sets: the network's, or a class's. The rest is None."""

    abandon: Vector | None = None
    on_abandon: Matrix | None = None
    on_full: Matrix | None = None
    batch: tuple[Batch, ...] | None = None
    population: tuple[int, ...] | None = None

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "Traits":
        """The table with `change` applied to every rate and share."""

        def each(vector: Vector) -> Vector:
            return tuple(map(change, vector))

        return self._replace(
            abandon=self.abandon and each(self.abandon),
            on_abandon=self.on_abandon and tuple(map(each, self.on_abandon)),
            on_full=self.on_full and tuple(map(each, self.on_full)),
            batch=self.batch and tuple(x if isinstance(x, int) else each(x) for x in self.batch),
        )

    @property
    def numbers(self) -> list[sympy.Expr]:
        """Its rates and shares."""
        shares = [x for x in self.batch or () if not isinstance(x, int)]
        vectors = [self.abandon or (), *(self.on_abandon or ()), *(self.on_full or ()), *shares]
        return [entry for vector in vectors for entry in vector]

    def fields(self, names: Sequence[str]) -> Record:
        """The entries as a model file writes them."""
        ways = {key: by_names(getattr(self, key), names) for key in ("on_abandon", "on_full")}
        return {key: x for key, x in (self._asdict() | ways).items() if x is not None}


def given_traits(table: Record, section: str) -> dict[str, Given]:
    """Those that a table sets, not yet checked. Their lists can be read twice."""
    found = {}
    for key in (key for key in Traits._fields if table.get(key) is not None):
        field, value = f"{section}.{key}", table[key]
        found[key] = Given(field, value if key.startswith("on_") else entries(value, field))
    return found


def counts_in(given: Mapping[str, Given]) -> list[object]:
    """The entries that are numbers of jobs, so that a parameter in one can no longer vary."""
    lists = (given[key] for key in ("batch", "population") if key in given)
    return [x for field, value in lists for x in entries(value, field) if not is_list(x)]


def read_traits(
    given: Mapping[str, Given], known: Parameters, names: Sequence[str], like: Like
) -> Traits:
    found: Record = {}
    for key, (field, value) in given.items():
        if key == "abandon":
            found[key] = known.vector(value, field, like)
        elif key.startswith("on_"):
            found[key] = known.routing(value, names, field, like.field)
        else:
            read = read_batch if key == "batch" else _jobs
            items = enumerate(entries(value, field, like), 1)
            found[key] = tuple(read(x, f"{field}[{i}]", known) for i, x in items)
    return Traits(**found)


def _jobs(given: object, field: str, known: Parameters) -> int:
    return job_count(known.whole(given, field, 0), field)


def read_batch(given: object, field: str, known: Parameters) -> Batch:
    if is_list(given):
        return shares_of_one(known.vector(given, field), field, known)
    size = evaluate(number(given, field, known.names), known.values, field)
    if size.is_Rational and not size.is_Integer:
        raise InputError(
            field=field,
            cause=f"{brief(given)} is no whole size, and a mean size does not fix the risk.",
            fix="In a model file, give the shares of sizes 1, 2, 3 as a list: [[0.5, 0.3, 0.2]].",
        )
    if (jobs := known.whole(given, field, 1)) > MAX_BATCH:
        raise InputError(field=field, cause=f"{brief(jobs)} passes the limit of {MAX_BATCH:,}.")
    return jobs
