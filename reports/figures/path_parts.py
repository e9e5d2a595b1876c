"""What the charts of paths share, for queues and for fluid networks."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ...simulate.draws.path_result import Paths
from ..tables.table import MOST_LISTED
from .chart import Curve, Series, family
from .names import short_names

MOST_PANELS = 3
REGIME_LOOKS = (4, 6, 5)
TIME = "time, with the overflow at 0"


def station_label(paths: Paths, station: int) -> str:
    name = short_names(paths.stations)[station]
    return f"{_kind(paths)} {name}" if name.isdigit() else name


def _kind(paths: Paths) -> str:
    return "node" if paths.is_fluid else "variable" if paths.is_chain else "station"


def samples(paths: Paths) -> list[tuple[np.ndarray, np.ndarray]]:
    """The times and the states of each path that is drawn."""
    return list(zip(paths.times, paths.paths[:MOST_LISTED]))


def station_series(
    paths: Paths,
    drawn: Iterable[tuple[np.ndarray, np.ndarray]],
    shown: Sequence[int],
    stresses_first: bool,
    curve: Callable[[np.ndarray, np.ndarray], Curve] = lambda times, values: (times, values),
) -> Iterator[Series]:
    """The `shown` stations along each path. The first path also has the other stations, in grey."""
    for number, (times, states) in enumerate(drawn):
        kind = ("faint" if number else "bold") if stresses_first else "trace"
        for look, i in enumerate(shown):
            label = "" if number else station_label(paths, i)
            yield Series(label, *curve(times, states[:, i]), kind, look)
        if not number:
            others = [curve(times, x) for i, x in enumerate(states.T) if i not in shown]
            yield from family(f"{len(others)} other {_kind(paths)}s", others, "others")


def sojourns(times: np.ndarray, holds: np.ndarray) -> Curve:
    """The coordinates of a series that shades the times at which a condition holds."""
    ends = np.flatnonzero(np.diff(holds[:-1], prepend=False, append=False))
    return times[ends], (np.arange(len(ends)) + 1) % 2


def regime_sojourns(times: np.ndarray, regimes: np.ndarray) -> Iterator[Series]:
    """Shade the regimes in which the path spends most time. Regime 1 stays white."""
    spent = np.bincount(regimes[:-1], np.diff(times))
    longest = [j for j in np.argsort(-spent, kind="stable").tolist() if spent[j]]
    shaded = sorted(longest[: len(REGIME_LOOKS) + 1])
    for look, j in zip(REGIME_LOOKS, (j for j in shaded if j != 1)):
        yield Series(f"regime {j}", *sojourns(times, regimes == j), "shaded", look)
