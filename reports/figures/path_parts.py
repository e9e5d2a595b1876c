"""What the charts of paths share, for queues and for fluid networks."""

from collections.abc import Iterator

import numpy as np

from ...simulate.draws.path_result import Paths
from .chart import Series
from .style import literal

MOST_STATIONS = 6
MOST_PATHS = 20
MOST_PANELS = 3
REGIME_LOOKS = (4, 6, 5)
TIME = "time, with the overflow at 0"


def station_label(paths: Paths, station: int) -> str:
    name = paths.stations[station]
    kind = "node" if paths.is_fluid else "station"
    return literal(f"{kind} {name}" if name.isdigit() else name)


def spells(times: np.ndarray, holds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of a series that shades where something holds."""
    ends = np.flatnonzero(np.diff(holds[:-1], prepend=False, append=False))
    return times[ends], (np.arange(len(ends)) + 1) % 2


def regime_spells(times: np.ndarray, regimes: np.ndarray) -> Iterator[Series]:
    """Regime 1 stays white, and so do the briefest of many."""
    spent = np.bincount(regimes[:-1], np.diff(times))
    longest = [j for j in np.argsort(-spent, kind="stable").tolist() if spent[j]]
    shaded = sorted(longest[: len(REGIME_LOOKS) + 1])
    for look, j in zip(REGIME_LOOKS, (j for j in shaded if j != 1)):
        yield Series(f"regime {j}", *spells(times, regimes == j), "spells", look)
