"""What the charts of paths share, for queues and for fluid networks."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...simulate.draws.path_result import Paths
from .chart import Kind, Series
from .names import short_names

Curve = Callable[[int], tuple[np.ndarray, np.ndarray]]  # of a station

_WIDEST_LABEL = 80  # points
MOST_PATHS = 20
MOST_PANELS = 3
REGIME_LOOKS = (4, 6, 5)
TIME = "time, with the overflow at 0"


def station_label(paths: Paths, station: int) -> str:
    name = short_names(paths.stations, _WIDEST_LABEL)[station]
    return f"{_kind(paths)} {name}" if name.isdigit() else name


def _kind(paths: Paths) -> str:
    return "node" if paths.is_fluid else "station"


def station_series(
    paths: Paths, shown: Sequence[int], curve: Curve, kind: Kind, is_first: bool
) -> Iterator[Series]:
    """Of one path. The first has the legend, and the stations that get no colour, in grey."""
    for look, i in enumerate(shown):
        yield Series(station_label(paths, i) if is_first else "", *curve(i), kind, look)
    others = [i for i in range(len(paths.stations)) if is_first and i not in shown]
    for number, i in enumerate(others):
        label = "" if number else f"{len(others)} other {_kind(paths)}s"
        yield Series(label, *curve(i), "others")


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
