"""The derivatives of a fluid problem's data in the logarithm of each rate and parameter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy

from ..models.fluid import FluidNetwork
from ..models.laws import JobLaw
from ..models.scaling import switching_key
from .directions import NUDGE, nudged_parameters
from .fluid_problem import FluidProblem

_ORDERS = (1, 2, 3, 4)  # the moments that show whether a law is only rescaled


class _Direction(NamedTuple):
    """Derivatives in log(key): of `flows` and `start`, and of the logarithms of the others."""

    arrivals: np.ndarray  # by regime
    switches: np.ndarray
    flows: np.ndarray
    jobs: np.ndarray  # of their sizes: regime, node
    start: np.ndarray


@dataclass(frozen=True, eq=False)
class FluidDirections:
    """Each array is one of `_Direction`, with a first axis for the key."""

    problem: FluidProblem
    keys: list[str]
    left_out: dict[str, str]
    arrivals: np.ndarray
    switches: np.ndarray
    flows: np.ndarray
    jobs: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, problem: FluidProblem) -> "FluidDirections":
        problem.require_shots_and_one_moment("sensitivity")
        network = problem.network
        left_out: dict[str, str] = {}
        found = dict(_of_rates(problem))
        fixed = network.parameters.fixed | problem.event.symbols
        for key, nudged in nudged_parameters(network, fixed, left_out):
            assert isinstance(nudged, FluidNetwork)
            if direction := _of_parameter(problem, FluidProblem(nudged, problem.event)):
                found[key] = direction
            else:
                left_out[key] = "it changes the shape of a law of jobs, and not only their size"
        return cls(problem, list(found), left_out, *map(np.array, zip(*found.values())))

    @property
    def changing_contents(self) -> list[int]:
        """The indices of the keys that change the contents along a path, and not only its law."""
        arrays = (self.flows, self.jobs, self.starts)
        return [k for k in range(len(self.keys)) if any(array[k].any() for array in arrays)]


def _of_rates(problem: FluidProblem) -> Iterator[tuple[str, _Direction]]:
    network = problem.network
    regimes = len(problem.regimes)
    still = _Direction(
        arrivals=np.zeros(regimes),
        switches=np.zeros((regimes, regimes)),
        flows=np.zeros(problem.flows.shape),
        jobs=np.zeros((regimes, network.size)),
        start=np.zeros(network.size),
    )
    if any(regime.arrival for regime in problem.regimes):
        key = "network.arrival" if "arrival" in network.parameters.names else "arrival"
        yield key, still._replace(arrivals=still.arrivals + 1)
    for name, own in zip(network.nodes, np.eye(network.size)):
        if (drained := problem.flows * own[:, None]).any():
            yield f"{name}.drain", still._replace(flows=drained)
        if any(regime.jobs[own.argmax()] for regime in problem.regimes):
            yield f"{name}.jobs", still._replace(jobs=still.jobs + own)
    if problem.switching.any():
        yield switching_key(network), still._replace(switches=still.switches + 1)


def _of_parameter(problem: FluidProblem, nudged: FluidProblem) -> _Direction | None:
    pairs = list(zip(problem.regimes, nudged.regimes))
    growths = np.array([list(map(_growth, old.jobs, new.jobs)) for old, new in pairs])
    if np.isnan(growths).any():
        return None
    before, after = (
        [
            list(map(x.network.parameters.numeric, row))
            for row in (*x.network.switching, x.network.start)
        ]
        for x in (problem, nudged)
    )
    return _Direction(
        arrivals=np.array([_log_slope(old.arrival, new.arrival) for old, new in pairs]),
        switches=np.array([list(map(_log_slope, *rows)) for rows in zip(before[:-1], after[:-1])]),
        flows=np.array([np.array((new.flow - old.flow) / NUDGE, float) for old, new in pairs]),
        jobs=growths,
        start=_slopes(before[-1], after[-1]),
    )


def _log_slope(old: sympy.Expr, new: sympy.Expr) -> float:
    return float((new / old - 1) / NUDGE) if old else 0.0


def _slopes(old: Sequence[sympy.Expr], new: Sequence[sympy.Expr]) -> np.ndarray:
    return np.array([float((after - before) / NUDGE) for before, after in zip(old, new)])


def _growth(old: JobLaw | None, new: JobLaw | None) -> float:
    """d log(job size)/d log(key); NaN unless the key only rescales the law."""
    if old is None or new is None or old == new:
        return 0.0
    first, *others = (_log_slope(old.moment(k), new.moment(k)) / k for k in _ORDERS)
    return first if np.allclose(others, first) else np.nan
