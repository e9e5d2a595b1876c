"""A problem's importance function: one is fitted for each route to overflow, and they add up."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...analytic.aliases import Record
from ...analytic.chain.chain import Chain
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.row_arrays import starts_of
from ...analytic.errors import NotApplicable
from ..engine.coverage import Excursion, LogShares
from ..engine.set_up import USUAL_ERROR, wanted_error
from ..walks.walk import require_few_steps
from .chain_arrays import ChainArrays, arrays_of, is_end, with_sums, with_sums_of
from .function import ANY_GROUP, ImportanceFunction, Table, importance_function
from .pilot import sample_along, steps_along
from .policy_iteration import POOR_SPREAD, PolicyIteration
from .route import Route, routes_of
from .shape import MOST_COEFFICIENTS
from .values import log_chances, residuals_at

_MOST_ROUTES = 30
_MOST_CELLS = 5_000_000
_LOG_NEGLIGIBLE = math.log(1e-5)  # a route's share of the chance from the start
_LOG_COVERED = -1.0  # a route whose h is never far below another's makes that one idle
_LOG_MINOR = math.log(1e-3)  # an older part's share, below which a refit drops it
_LOG_DRAWN = 2.0  # the most by which h underrates the walks of a route that it draws well
_WALKS_FOR_RICH = 10_000  # of a run; they take about twice as long as fitting the rich shape
_LOG_WORTH_ENRICHING = math.log(0.05)  # a part's weight, over that of the heaviest
_EXAMPLE_STEPS = 300_000  # of the paths that a refit learns from, the heaviest first


@dataclass(frozen=True, eq=False)
class Fit:
    """`chain` is the problem's own with sums, and `firsts` its starts. The likeliest part leads."""

    chain: Chain
    problem: ChainProblem
    arrays: ChainArrays
    firsts: np.ndarray
    parts: list[PolicyIteration]
    usual: np.ndarray  # the states of the first fit's walks
    refits: int = 0

    @property
    def first(self) -> np.ndarray:
        return self.firsts[0]

    def importance(self, chain: Chain, log_constant: float | None = None) -> ImportanceFunction:
        """For a table with the same variables, and perhaps with a constant added to h."""
        routes = [part.tables for part in self.parts]
        if log_constant is not None:
            nothing = len(self.chain.variables) - 1
            routes.append([Table((nothing, nothing), np.array([[log_constant]]), (0, 0))])
        return importance_function(chain, routes)

    def log_importance(self, states: np.ndarray) -> np.ndarray:
        """log h, for states of the problem's chain."""
        wide = with_sums_of(states, self.problem)
        return log_chances(self.arrays, self.importance(self.chain), wide)

    def with_route_of(self, paths: Sequence[Excursion]) -> "Fit":
        """With one more part, fitted from these paths. It is for the group that most overflow."""
        lead = self.parts[0]
        (route, examples), *_ = self._examples(paths, _EXAMPLE_STEPS)
        examples += [
            x for old in self.parts if old.route.group == route.group for x in old.examples
        ]
        shape = route.shape_for(np.concatenate(examples)[:, :-1], self.usual)
        for order in (examples, examples[::-1]):  # another order gives other draws
            part = PolicyIteration(route, self.arrays, self.firsts, lead.time, order, shape)
            if part.trial.walks.spread < POOR_SPREAD:
                break
        else:
            raise NotApplicable("no importance function follows that route")
        parts = [part, *(old for old in self.parts if _is_still_needed(old, part))]
        parts.sort(key=lambda one: -one.trial.log_weight)
        return replace(self, parts=parts, refits=self.refits + 1)

    def _examples(
        self, paths: Sequence[Excursion], steps: int
    ) -> list[tuple[Route, list[np.ndarray]]]:
        """A route and about so many steps for each group that overflows, the commonest first."""
        sums = slice(self.arrays.first_sum, self.arrays.first_sum + self.arrays.groups)
        passages = self._passages(paths)
        groups = [int(states[-1, sums].argmax()) for states in passages]
        routes = {route.group: route for route in routes_of(self.problem, self.chain)[::-1]}
        found = []
        for group in sorted(routes.keys() & groups, key=lambda x: (-groups.count(x), x)):
            own = [states for states, one in zip(passages, groups) if one == group]
            count = np.searchsorted(np.cumsum([len(states) for states in own]), steps) + 1
            route = replace(routes[group], visited=np.concatenate(own).max(axis=0))
            found.append((route, [steps_along(self.chain, states) for states in own[:count]]))
        if not found:
            raise NotApplicable("no importance function follows that route")
        return found

    def guessed_from(self, paths: Sequence[Excursion], time: float | None) -> list[PolicyIteration]:
        """A part for each group, which first imitates its paths; and if need be, keeps to them."""
        parts = []
        for route, examples in self._examples(paths, _EXAMPLE_STEPS // 10):
            fitted = partial(PolicyIteration, route, self.arrays, self.firsts, time, examples)
            tries = [fitted(keeps_examples=False)]
            if not (tries[0].trial.is_consistent and tries[0].trial.walks.spread < POOR_SPREAD):
                tries.append(fitted())
            parts.append(max(tries, key=lambda part: part.trial.merit))
        return parts

    def log_shares(self) -> LogShares:
        """Each path's chance in a mixture of the present parts, over its chance given overflow."""
        parts = [(part.importance, part.trial.walks.spread) for part in self.parts]

        def of(paths: Sequence[Excursion]) -> np.ndarray:
            passages = self._passages(paths)
            return np.logaddexp.reduce([self._log_shares(*part, 0.0, passages) for part in parts])

        return of

    def log_shares_under(
        self, importance: ImportanceFunction, discount: float, paths: Sequence[Excursion]
    ) -> np.ndarray:
        """The same for walks that give the routes of this importance function no credit."""
        return self._log_shares(importance, self.spread, discount, self._passages(paths))

    def _log_shares(
        self,
        importance: ImportanceFunction,
        spread: float,
        discount: float,
        passages: list[np.ndarray],
    ) -> np.ndarray:
        """The answer over the likelihood ratio. Resampling makes up for the usual spread."""
        states = np.concatenate(passages, dtype=np.int32)
        residuals = residuals_at(self.arrays, importance, ANY_GROUP, discount, states)
        sums = np.add.reduceat(residuals, starts_of(map(len, passages))[:-1])
        return min(spread, POOR_SPREAD) ** 2 - sums

    def _passages(self, paths: Sequence[Excursion]) -> list[np.ndarray]:
        """The states of each from its last start to its first overflow, with this chain's sums.

        The way to a typical state counts too. A long job may be typical, and yet seldom begin.
        """
        arrays = self.arrays
        pieces = [piece for x in paths for piece in (x.lead_in(), x.states[: x.passage])]
        edges = starts_of(map(len, pieces))
        begins, sources, ends = edges[:-1:2], edges[1::2], edges[2::2]
        states = with_sums_of(np.concatenate(pieces)[:, : arrays.first_sum], self.problem)
        sums = states[:, arrays.first_sum + arrays.groups]
        is_start = np.append(False, is_end(arrays, sums[:-1], sums[1:]))
        is_start[begins] = False
        is_start |= (states == self.first).all(axis=1)
        lasts = np.maximum.reduceat(np.where(is_start, np.arange(len(states)), -1), begins)
        firsts = np.where(lasts < 0, sources, lasts)
        return [states[first:end] for first, end in zip(firsts, ends)]

    def enrich_for(self, rel_error: float | None = None) -> bool:
        """Fit richer tables, if the walks that those spare repay them. Returns whether it did."""
        rel_error = rel_error or max(wanted_error(), USUAL_ERROR)
        walks = math.expm1(min(self.spread, POOR_SPREAD) ** 2) / rel_error**2
        least = max(part.trial.log_weight for part in self.parts) + _LOG_WORTH_ENRICHING
        parts = [x for x in self.parts if x.can_be_enriched and x.trial.log_weight > least]
        if walks <= _WALKS_FOR_RICH:
            return False
        for part in parts:
            part.enrich()
        return bool(parts)

    @property
    def log_chance(self) -> float:
        """Of the start."""
        return float(np.logaddexp.reduce([part.trial.log_chance for part in self.parts]))

    @property
    def spread(self) -> float:
        return max(part.trial.walks.spread for part in self.parts)

    @property
    def steps(self) -> float:
        """Of a walk, on average."""
        return float(self.parts[0].trial.walks.lengths.mean())

    @property
    def details(self) -> Record:
        quality = {
            "routes": len(self.parts),
            "coefficients": sum(len(part.trial.coefficients) for part in self.parts),
            "rounds": sum(part.rounds for part in self.parts),
            "refits": self.refits,
            "spread": round(self.spread, 3),
        }
        return {"guide": quality}

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.spread < POOR_SPREAD:
            return ()
        return (
            f"The importance function is poor: the weights of its walks spread by a factor of "
            f"{math.exp(min(self.spread, 700)):.2g}, so the estimate may be too low.",
        )


def require_walks(problem: ChainProblem) -> None:
    """What is known without a fit: that walks have one start, and come to an end."""
    if problem.query.is_stationary:
        raise NotApplicable("it needs an empty or a fixed start")
    if not problem.query.has_horizon and problem.hints.log_run_length == math.inf:
        require_few_steps(math.inf, 0)


def require_room(problem: ChainProblem) -> None:
    """That an importance function for walks from the problem's start is small enough to fit."""
    _routes_to_fit(problem, with_sums(problem))


def _routes_to_fit(problem: ChainProblem, chain: Chain) -> list[Route]:
    routes = routes_of(problem, chain)
    if not 0 < len(routes) <= _MOST_ROUTES:
        raise NotApplicable(f"it needs 1 to {_MOST_ROUTES} routes to overflow, not {len(routes)}")
    if (cells := sum(route.rich_shape.cells for route in routes)) > _MOST_CELLS:
        raise NotApplicable(
            f"its importance function would have {cells:,} entries, and may have {_MOST_CELLS:,}"
        )
    if (size := max(route.rich_shape.size for route in routes)) > MOST_COEFFICIENTS:
        raise NotApplicable(
            f"its importance function would have {size:,} coefficients, which is too many to fit"
        )
    return routes


def fit(problem: ChainProblem, time: float | None = None, paths: Sequence[Excursion] = ()) -> Fit:
    """From a fixed start: in a busy period, or else for walks that take at most about `time`."""
    require_walks(problem)
    if problem.hints.seldom_stops and not problem.query.has_horizon:
        raise NotApplicable("it must follow the network until it empties, which takes too long")
    found = fit_from(problem.query.initial[None], problem, time, paths)
    found.enrich_for()
    return found


def fit_from(
    starts: np.ndarray,
    problem: ChainProblem,
    time: float | None,
    paths: Sequence[Excursion],
    bottom: int = 0,
) -> Fit:
    """From any of these states. `bottom` is as in a `ChainArrays`.

    The first guess imitates the `paths`. Without any, it raises the target at its decay rate.
    """
    chain = with_sums(problem)
    arrays = arrays_of(chain, problem, bottom)
    firsts = with_sums_of(starts, problem)
    routes = _routes_to_fit(problem, chain)
    fitted: Iterable[PolicyIteration] = (PolicyIteration(x, arrays, firsts, time) for x in routes)
    if paths:
        fitted = Fit(chain, problem, arrays, firsts, [], firsts).guessed_from(paths, time)
    parts = []
    for part in fitted:
        if part.trial.walks.spread == math.inf:
            name = problem.chain.variables[part.route.variable].name
            raise NotApplicable(f"its walks to an overflow of {name} take too many steps")
        parts.append(part)
    parts = _needed(arrays, parts)
    return Fit(chain, problem, arrays, firsts, parts, parts[0].trial.walks.steps[:, :-1])


def _needed(arrays: ChainArrays, parts: list[PolicyIteration]) -> list[PolicyIteration]:
    """Each makes every step dearer, and two fits may well have found the same route."""

    def covers(part: PolicyIteration, other: PolicyIteration) -> bool:
        states = other.trial.walks.steps
        gaps = log_chances(arrays, part.importance, states) - log_chances(
            arrays, other.importance, states
        )
        return bool(np.quantile(gaps, 0.02) > _LOG_COVERED)

    best, *others = sorted(parts, key=lambda part: -part.trial.log_chance)
    kept = [best]
    for other in others:
        matters = other.trial.log_chance > best.trial.log_chance + _LOG_NEGLIGIBLE
        is_unsure = other.trial.walks.spread > POOR_SPREAD
        if (matters or is_unsure) and not any(covers(part, other) for part in kept):
            kept.append(other)
    return kept


def _is_still_needed(old: PolicyIteration, new: PolicyIteration) -> bool:
    """Even a poor one is while its route matters, since the windows may not know that route."""
    walks = old.trial.walks
    paths = np.split(walks.steps, np.cumsum(walks.lengths)[:-1])
    along = sample_along(new.arrays, new.importance, new.route.group, new.discount, paths)
    usual = np.median(new.trial.walks.residual_sums) + new.trial.walks.spread**2
    is_drawn = np.quantile(along.residual_sums, 0.9) < usual + _LOG_DRAWN
    matters = old.trial.log_weight > new.trial.log_weight + _LOG_MINOR
    return old.route.group != new.route.group or bool(matters and not is_drawn)
