"""What `moments` gives: the moments of a fluid network at each of some times."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy

from ...aliases import Record


@dataclass(frozen=True)
class Snapshot:
    """The moments at one time. `raw` maps powers, such as (2, 1), to E[X1**2 * X2].

    They are exact in the stationary state, where `time` is infinite, and otherwise floats.
    """

    time: float
    mean: sympy.ImmutableMatrix
    covariance: sympy.ImmutableMatrix
    raw: Mapping[tuple[int, ...], sympy.Expr]

    @property
    def correlation(self) -> sympy.ImmutableMatrix:
        """NaN where a node's content does not vary."""
        spread = self.covariance.diagonal()

        def entry(i: int, j: int) -> sympy.Expr:
            both = spread[i] * spread[j]
            if i == j and not both.is_number:
                return sympy.S.One
            return sympy.nan if both.is_zero else self.covariance[i, j] / sympy.sqrt(both)

        return sympy.ImmutableMatrix(*self.covariance.shape, entry)

    def to_dict(self) -> Record:
        def plain(value: sympy.Expr) -> float | str | None:
            if value is sympy.nan:
                return None
            return float(value) if value.is_number else str(value)

        record = {
            "time": self.time if math.isfinite(self.time) else "inf",
            "mean": [plain(x) for x in self.mean],
            "covariance": [[plain(x) for x in row] for row in self.covariance.tolist()],
            "correlation": [[plain(x) for x in row] for row in self.correlation.tolist()],
            "moments": [{"powers": list(key), "value": plain(x)} for key, x in self.raw.items()],
        }
        if not math.isfinite(self.time):
            covariance = [list(map(str, row)) for row in self.covariance.tolist()]
            record["exact"] = {"mean": list(map(str, self.mean)), "covariance": covariance}
        return record


@dataclass(frozen=True, repr=False)
class Moments(Sequence[Snapshot]):
    """What `moments` gives: a sequence with a snapshot for each time asked for.

    Parameters
    ----------
    nodes
        Their names.
    results
        The snapshots. Each has its `time`, `mean`, `covariance`, `correlation` and `raw` moments.

    Examples
    --------
    >>> network, _ = rn.load("single-node")
    >>> [snapshot.time for snapshot in rn.moments(network, times=[1, "inf"])]
    [1.0, inf]
    """

    nodes: tuple[str, ...]
    results: tuple[Snapshot, ...]

    def __getitem__(self, index: int) -> Snapshot:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def to_dict(self) -> Record:
        return {"nodes": list(self.nodes), "results": [one.to_dict() for one in self.results]}

    def __repr__(self) -> str:
        return "\n".join(
            f"time {one.time:g}: mean {list(one.mean)}, covariance {one.covariance.tolist()}"
            for one in self.results
        )

    def _repr_latex_(self) -> str:
        rows = (
            rf"t = {sympy.latex(sympy.nsimplify(one.time))}:"
            rf" && \mathrm{{E}}X = {sympy.latex(one.mean)}"
            rf" && \mathrm{{Cov}}X = {sympy.latex(one.covariance)}"
            for one in self.results
        )
        return "$$\\begin{aligned}" + r" \\ ".join(rows) + "\\end{aligned}$$"
