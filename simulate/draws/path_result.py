"""What `paths` gives."""

from dataclasses import dataclass

import numpy as np

from ...analytic.aliases import Record
from ...analytic.errors import TooLarge

_MOST_ENTRIES = 2e8


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Paths given overflow, each from the start to the first overflow state. `paths` makes them.

    Parameters
    ----------
    stations, level, seed
        What they were drawn for. For a loss, the last state counts the lost job too. For a fluid
        network the stations are its nodes, and `level` has the content that each must hold.
    groups
        For queues: a state overflows when some entry of groups @ state reaches the level. For a
        condition they are 0.
    paths
        For each path, an array with a row for each change of state and a column for each station.
        Contents of fluid are given at 500 even times, and just before and after many of the shots.
    times
        For each path, when each state was entered, with the overflow at time 0.
    fluid_times, fluid_states
        The likeliest path, on the same axes: for queues the corners of the fluid limit. It is empty
        where no theorem gives it.
    regimes, broken
        For each path, the regime of each state, from 1; and an array like that of `paths`, which is
        True where a station is broken. Each is empty if the network has no such thing.
    weights
        None for exact samples. Other paths count by these, whose mean is 1.
    scale, moments
        For a fluid network: its scale, and for each path the time of the overflow.
    fluid_moment, fluid_regimes
        The same time for its likeliest path, and the regime of each of `fluid_states`.
    own_limits
        If some path ends far from the fluid limit, as with tied bottlenecks: for each of the first
        20, the times and the states of the limit that leads to its own end.
    is_chain
        Whether `stations` are the variables of a chain.

    Examples
    --------
    >>> drawn = rn.paths(*rn.load("feedback", level=10), count=3, seed=1)
    >>> len(drawn), drawn.stations
    (3, ('cpu', 'disk'))
    """

    stations: tuple[str, ...]
    level: int | tuple[float, ...] | None
    groups: np.ndarray
    paths: tuple[np.ndarray, ...]
    times: tuple[np.ndarray, ...]
    fluid_times: np.ndarray
    fluid_states: np.ndarray
    seed: int
    regimes: tuple[np.ndarray, ...] = ()
    broken: tuple[np.ndarray, ...] = ()
    weights: np.ndarray | None = None
    scale: int | float | None = None
    moments: tuple[float, ...] = ()
    fluid_moment: float | None = None
    fluid_regimes: np.ndarray | None = None
    own_limits: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    is_chain: bool = False

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> np.ndarray:
        return self.paths[index]

    @property
    def is_fluid(self) -> bool:
        return self.scale is not None

    @property
    def failing_stations(self) -> list[int]:
        """The places of those that are broken somewhere on some path."""
        return sorted({int(i) for flags in self.broken for i in np.flatnonzero(flags.any(axis=0))})

    def to_dict(self) -> Record:
        """The paths as `--json` prints them."""
        record = {
            "stations": list(self.stations),
            "level": self.level,
            "seed": self.seed,
            "paths": [path.tolist() for path in self.paths],
            "times": [times.tolist() for times in self.times],
        }
        if self.regimes:
            record["regimes"] = [regimes.tolist() for regimes in self.regimes]
        if self.broken:
            record["broken"] = [broken.tolist() for broken in self.broken]
        if self.weights is not None:
            record["weights"] = self.weights.tolist()
        if self.is_fluid:
            record["level"] = np.array(self.level).tolist()
            record |= {"scale": self.scale, "moments": list(self.moments)}
            record["likeliest"] = self._likeliest_record() if len(self.fluid_times) else None
        return record

    def _likeliest_record(self) -> Record:
        record = {
            "moment": self.fluid_moment,
            "times": self.fluid_times.tolist(),
            "path": self.fluid_states.tolist(),
        }
        if self.fluid_regimes is not None:
            record["regimes"] = self.fluid_regimes.tolist()
        return record

    def __repr__(self) -> str:
        if self.is_fluid:
            return f"{len(self)} paths to overflow at scale {self.scale}"
        changes = np.mean([len(path) - 1 for path in self.paths])
        goal = "the target" if self.level is None else f"level {self.level}"
        return f"{len(self)} paths to {goal}, of {changes:,.0f} changes on average"


def require_room(entries: float) -> None:
    """For so many numbers, in all paths together."""
    if entries > _MOST_ENTRIES:
        raise TooLarge(
            field="count",
            cause=f"the paths would hold over {_MOST_ENTRIES:,.0f} numbers.",
            fix="Lower it.",
        )


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
