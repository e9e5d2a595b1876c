"""A fluid network and its event, checked against each other and in numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy

from ..chain.doubles import MOST_RATE
from ..clock import imported
from ..errors import InputError, NotApplicable, TooLarge
from ..models.exceedance import Exceedance
from ..models.fields import Like, entries
from ..models.fluid import FluidNetwork, Regime
from ..models.graphs import reachable
from ..models.numbers import spell
from ..result import Rarity
from .wording import fluid_question_text

_SCANNED_TIMES = 700  # 5% apart


@dataclass(frozen=True, eq=False)
class FluidProblem:
    """`watched` lists the nodes whose level is above 0.

    The long run is a fixed time, by which the start is forgotten to so many `digits`.
    """

    network: FluidNetwork
    event: Exceedance
    digits: int = 3

    @classmethod
    def of(cls, network: FluidNetwork, event: object) -> "FluidProblem":
        if not isinstance(event, Exceedance):
            raise InputError(
                field="event",
                cause=f"a fluid network needs an Exceedance, not {type(event).__name__}.",
            )
        entries(event.level, "event.level", Like("fluid.drain", network.size))
        if network.shots != "poisson":
            raise NotApplicable(
                field="fluid.shots",
                cause='with "switches" there is no arrival rate to scale, so only moments applies.',
                fix="Run `rarenet moments`.",
            )
        problem = cls(network, event)
        if problem.is_numeric:
            problem._require_doubles()
            problem._require_reachable()
        return problem

    @property
    def is_numeric(self) -> bool:
        network = self.network
        return not self.event.symbols and network.symbols <= network.parameters.values.keys()

    @property
    def is_modulated(self) -> bool:
        return len(self.network.regimes) > 1

    @property
    def is_within(self) -> bool:
        return self.event.within is not None

    @property
    def is_apart(self) -> bool:
        """Whether several levels may be reached at different moments."""
        return not self.event.together and len(self.watched) > 1

    def require_shots_and_one_moment(self, verb: str) -> None:
        if self.network.has_input:
            cause = f"{verb} needs a network that has shots alone."
            raise NotApplicable(field="fluid.input", cause=cause, fix="Use estimate, with --sweep.")
        if self.is_apart:
            cause = f"{verb} needs levels that are reached at one moment."
            raise NotApplicable(field="event.together", cause=cause, fix="Leave it out.")

    @property
    def time_field(self) -> str:
        return f"event.{self.event.end_key}"

    def at_moment(self, moment: sympy.Expr) -> "FluidProblem":
        """The same levels at one fixed time. Any `epochs` are stretched to that time."""
        return FluidProblem(
            self.network,
            replace(self.event, time=moment, within=None, long_run=False, together=True),
        )

    @property
    def rarity(self) -> Rarity:
        """The fields of a result that say what was asked."""
        return {
            "scale": _plain(self.event.scale),
            "within": _plain(self.end) if self.is_within else None,
            "long_run": self.event.long_run,
            "question": fluid_question_text(self.network, self.event),
        }

    @cached_property
    def watched(self) -> list[int]:
        return [i for i, level in enumerate(self.event.level) if level != 0]

    @cached_property
    def regimes(self) -> list[Regime]:
        return [regime.numeric(self.network.parameters) for regime in self.network.regimes]

    def floats(self, values: Iterable[sympy.Expr]) -> np.ndarray:
        return np.array([float(self.network.parameters.numeric(value)) for value in values])

    @cached_property
    def end(self) -> sympy.Expr:
        if self.event.long_run:
            return imported("..formulas.fluid_memory", __package__).stationary_time(self)
        return self.network.parameters.numeric(self.event.end)

    @cached_property
    def time(self) -> float:
        """The event's `time`, or its `within`."""
        return float(self.end)

    @cached_property
    def flows(self) -> np.ndarray:
        """The matrix R of each regime."""
        return np.array([np.array(regime.flow, float) for regime in self.regimes])

    @cached_property
    def reachable_regimes(self) -> list[int]:
        switches = [np.flatnonzero(row).tolist() for row in self.switching]
        return sorted(reachable([self.network.start_regime - 1], switches))

    @cached_property
    def levels(self) -> np.ndarray:
        return self.floats(self.event.level)[self.watched]

    @cached_property
    def switching(self) -> np.ndarray:
        """The rates of the background process, with 0 on the diagonal."""
        return np.array([self.floats(row) for row in self.network.switching]).clip(0)

    @cached_property
    def density(self) -> list[sympy.Expr]:
        """The arrival rate's factor at evenly spaced times, as exact numbers with mean 1."""
        values = [
            self.network.parameters.numeric(x) for x in self.event.epochs or [sympy.S.One] * 2
        ]
        mean = sum(a + b for a, b in pairwise(values)) / (2 * len(values) - 2)  # of trapezoids
        return [value / mean for value in values]

    def density_at(self, shares: np.ndarray | float) -> np.ndarray:
        """That factor after these shares of the time."""
        knots = np.linspace(0, 1, len(self.density))
        return np.asarray(np.interp(shares, knots, np.array(self.density, float)))

    def _require_doubles(self) -> None:
        network = self.network
        event = self.event
        values = [
            sympy.S.One if event.long_run else event.end,
            event.scale,
            *event.level,
            *network.start,
        ]
        values += [rate for row in network.switching for rate in row]
        for regime in network.regimes:
            values += [regime.arrival, *regime.flow, *regime.arguments]
        for value in map(network.parameters.numeric, values):
            if value and not 1 / MOST_RATE < abs(float(value)) < MOST_RATE:
                raise TooLarge(
                    field="fluid",
                    cause=f"the number {value.evalf(3)} lies outside {1 / MOST_RATE:g} to "
                    f"{MOST_RATE:g}, which is what doubles can hold.",
                    fix="Choose other units.",
                )

    def _require_reachable(self) -> None:
        """Refuse a level at a node that no shot feeds, unless the start can bring it there."""
        regimes = [self.regimes[j] for j in self.reachable_regimes]
        nodes = range(self.network.size)
        links = [[k for k in nodes if any(r.flow[i, k] < 0 for r in regimes)] for i in nodes]
        shot = [i for i in nodes if any(r.input[i] or (r.arrival and r.jobs[i]) for r in regimes)]
        fed = reachable(shot, links)
        start = self.floats(self.network.start)
        if self.event.long_run and self.end:  # which refuses a network that has no long run
            start[:] = 0
        for node, level in zip(self.watched, self.levels):
            if node in fed:
                continue
            most = sum(start[i] for i in nodes if node in reachable([i], links))
            if not self.is_modulated and most:
                most = min(most, self._most_of_the_start(node))
            if most < level * (1 - 1e-12):
                raise InputError(
                    field="event.level",
                    cause=f"node {self.network.nodes[node]} can never reach "
                    f"{spell(self.event.level[node])}, since no shot feeds it and it holds at "
                    f"most {most:.6g} {'by then' if self.is_within else 'then'}.",
                    fix="Check jobs and routing, or set its level to 0.",
                )

    def _most_of_the_start(self, node: int) -> float:
        """What the initial contents leave at a node at the event's time.

        Within a time, the maximum over a geometric grid, plus the largest step between its points.
        """
        times = np.array([self.time])
        if self.is_within:
            times = np.append(0, self.time * np.geomspace(1e-15, 1, _SCANNED_TIMES))
        shares = imported("scipy.linalg").expm(-np.multiply.outer(times, self.flows[0]))
        held = shares[:, :, node] @ self.floats(self.network.start)
        return float(held.max() + np.abs(np.diff(held)).max(initial=0))


def _plain(number: sympy.Expr) -> int | float:
    return int(number) if number.is_Integer else float(number)
