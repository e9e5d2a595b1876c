"""The cross-entropy method, for the laws of a replication's background path and of its moment.

Given both, the weight is at most exp(-n I), so the proposal aims at their original law times
exp(-n I). Switching rates that depend on the time before the moment, and a law of moments, are
fitted to that target by weighted maximum likelihood, from paths alone and without any shots. While
few paths carry the weight, the target is tempered to a smaller scale n. A defensive mixture with
the first laws bounds the likelihood ratio. No seed changes these streams: the fit is part of the
method.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import count, islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...analytic.errors import TooLarge
from ...analytic.problems.fluid_problem import FluidProblem
from ..engine.random import stream
from ..engine.set_up import CutShort
from .arrays import MOST_SPEEDUP, net_of
from .cells import Net
from .grid import Grid, MomentLaw, only_the_end
from .pilot import PilotSample, pilot_sample
from .regime_paths import RegimeProposal
from .replication import DECAY_TOLERANCE, ChangeOfMeasure, own_twists

_CUT_SHORT = (
    "The time limit cut the pilot sample of background paths short, so rare paths that count may "
    "be missing, and the estimate too small. Raise --max-seconds."
)
_EVEN_BINS = 16
_BIN_RATIO = math.sqrt(2)  # of the ages of the finer bins, just before the moment
_FINEST_BIN = 0.25  # of the time of the quickest drain or switch
_FINEST_MOMENT = 1e-3  # of the time between shots
_MOST_MOMENTS = 1e290  # the chance of one of them must not underflow
_SHARES = np.array([0.08, 0.12, 0.8])  # of the original, the exploratory and the fitted switching
_DEFENCE = 0.1  # the share of the first law of moments
_SMOOTHING = 0.25  # the share of the last round's law of moments, which widens the next one's tails
_PATHS, _FOR_EACH_LEAD = 1000, 3  # of a round
_MOST_ROUNDS = 25
_ROUNDS_AT_SCALE = 3  # once no tempering is needed
_LEAST_EFFECTIVE = 1 / 25  # the effective sample size to which weights are tempered, as a share


class Round(NamedTuple):
    """A pilot sample, without the paths themselves, and the laws that it was drawn from."""

    proposal: RegimeProposal
    law: MomentLaw
    grid: Grid
    found: PilotSample
    leads: list[MomentLaw]  # of each node, if the levels are reached apart


class Training(NamedTuple):
    rounds: list[Round]
    warnings: tuple[str, ...]  # if the time ran out; there may then be no round at all

    def measure(self, problem: FluidProblem) -> ChangeOfMeasure:
        """At a fixed time, by the last round."""
        if not self.rounds:
            return own_twists(problem)
        last = self.rounds[-1]
        log_threshold = last.found.log_mean_bound(float(problem.event.scale))
        return own_twists(problem, last.proposal, min(log_threshold, 0.0))


@lru_cache(maxsize=1)  # `auto` may prepare two methods for one problem
def train(
    problem: FluidProblem, reach: float = math.inf, most_rounds: int = _MOST_ROUNDS
) -> Training:
    """No path goes further back from its moment than `reach`."""
    rounds = []
    with suppress(CutShort):
        for latest in islice(_rounds(problem, reach), most_rounds):
            rounds.append(latest)
        return Training(rounds, ())
    return Training(rounds, (_CUT_SHORT,))


def initial_grid(problem: FluidProblem, net: Net, reach: float) -> tuple[MomentLaw, Grid]:
    """A law of moments that overlooks no part of the time, on a grid far finer than the shots."""
    quickest = 1 / problem.time + net.scale * net.arrivals.max() + net.norms.max()
    finest = _FINEST_MOMENT / quickest
    if problem.time > _MOST_MOMENTS * float(finest):
        raise TooLarge(
            field=problem.time_field,
            cause="it holds more shots than doubles can count.",
            fix="Shorten it.",
        )
    law = MomentLaw.broad(problem.time, finest)
    if problem.is_within:
        return law, law.on_grid(problem.time, finest, reach)
    return law, only_the_end(problem.time)


def _first_proposal(problem: FluidProblem, net: Net, reach: float) -> RegimeProposal:
    """The original and the exploratory law, on even bins.

    If those are long beside the network's own times, the last few are refined geometrically.
    """
    span = min(problem.time, reach)
    ages = np.linspace(span, 0, _EVEN_BINS + 1)
    quickest = max(net.norms.max(), problem.switching.sum(axis=1).max())
    if problem.is_modulated and span * quickest > _EVEN_BINS:
        oldest = ages[-4]
        finer = math.ceil(math.log(oldest * quickest / _FINEST_BIN, _BIN_RATIO))
        ages = np.concatenate([ages[:-4], oldest / _BIN_RATIO ** np.arange(finer), [0]])
    original = np.repeat(problem.switching[None], len(ages) - 1, axis=0)
    rates = _exploratory(original, ages)
    return RegimeProposal(np.array([original, rates]), np.full(2, 0.5), ages)


def _exploratory(rates: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Each possible jump at a rate of at least one in `_EVEN_BINS` bins, so a pilot meets it."""
    least = -1 / (_EVEN_BINS * np.diff(ages)[:, None, None])
    return np.where(rates > 0, np.maximum(rates, least), 0)


def _rounds(problem: FluidProblem, reach: float) -> Iterator[Round]:
    net = net_of(problem, reach)
    proposal = first_proposal = _first_proposal(problem, net, reach)
    law, grid = initial_grid(problem, net, reach)
    first_law = law
    no_lead = MomentLaw(np.array([0, grid.spacing]), np.array([0, 1]))
    first_lead = law.mixed(no_lead, 1 / 2)
    leads = [first_lead] * len(problem.watched) * problem.is_apart
    at_scale = 0
    # Each lead is one more dimension to fit, and some draws of leads are no moments.
    most = _PATHS * _FOR_EACH_LEAD ** min(len(leads), 3)
    size = int(np.clip(2e7 / net.most_sojourns, 100, most))  # fewer paths, where each is long
    for number in count():
        rng = stream(0, number)
        found = pilot_sample(rng, net, proposal, grid, size, DECAY_TOLERANCE / net.scale, leads)
        yield Round(
            proposal, law, grid, found._replace(times=np.zeros(0), regimes=np.zeros(0)), leads
        )
        if not found.reaches_level:
            return
        scale = _tempered_scale(found, net.scale)
        at_scale += scale == net.scale
        if at_scale == _ROUNDS_AT_SCALE:
            return
        weights = softmax(found.log_bounds(scale))
        proposal = _refitted(proposal, found, weights, first_proposal)
        if problem.is_within:
            law = MomentLaw.fitted(found.moments, weights, grid.spacing).mixed(law, _SMOOTHING)
            law = law.mixed(first_law, _DEFENCE)
            grid = law.on_grid(problem.time, grid.spacing, reach)
        fitted = (MomentLaw.fitted(x + grid.spacing, weights, grid.spacing) for x in found.leads.T)
        leads = [x.mixed(y, _SMOOTHING).mixed(first_lead, _DEFENCE) for x, y in zip(fitted, leads)]


def _effective_size(weights: np.ndarray) -> float:
    return 1 / float(weights @ weights)


def _tempered_scale(found: PilotSample, scale: float) -> float:
    """The largest scale, up to the true one, at which the effective sample size suffices."""
    needed = _LEAST_EFFECTIVE * (found.log_ratios > -np.inf).sum()
    for trial in scale * 0.7 ** np.arange(80):
        if _effective_size(softmax(found.log_bounds(trial))) >= needed:
            return float(trial)
    return scale  # the weights are uneven for another reason


def _refitted(
    proposal: RegimeProposal, found: PilotSample, weights: np.ndarray, first: RegimeProposal
) -> RegimeProposal:
    """The rates' posterior mean: (weighted jumps + 1/2)/(weighted time + 1/(2 * previous rate)).

    Paths with one more rare jump may still count, and be too few to show in a pilot sample. So the
    mixture also has an exploratory law, which tries every jump.
    """
    rates = proposal.rates[-1]
    stays, jumps = _occupancy(found, weights * _effective_size(weights), proposal)
    original, first_rates = first.rates
    fitted = rates * (jumps + 0.5) / (rates * stays[:, :, None] + 0.5)
    fitted = np.minimum(fitted, MOST_SPEEDUP * first_rates)
    laws = [original, _exploratory(fitted, proposal.ages), fitted]
    return RegimeProposal(np.array(laws), _SHARES, proposal.ages)


def _occupancy(
    found: PilotSample, weights: np.ndarray, proposal: RegimeProposal
) -> tuple[np.ndarray, np.ndarray]:
    """The sufficient statistics: weighted time by bin and regime, and jumps by bin, from and to."""
    _, bins, regimes, _ = proposal.rates.shape
    row, k = np.nonzero(np.arange(found.sojourns.max()) < found.sojourns[:, None])
    end = found.times[row, found.sojourns[row]]
    oldest, youngest = end - found.times[row, k], end - found.times[row, k + 1]
    regime = found.regimes[row, k]
    weight = weights[row]
    edges = np.append(np.inf, proposal.ages[1:])
    stays = [
        np.bincount(regime, weight * (oldest.clip(low, high) - youngest.clip(low, high)), regimes)
        for high, low in pairwise(edges)
    ]
    jumps = np.zeros((bins, regimes, regimes))
    left = np.flatnonzero(k + 1 < found.sojourns[row])
    in_bin = np.searchsorted(-edges[1:-1], -youngest[left], side="right")
    np.add.at(jumps, (in_bin, regime[left], regime[left + 1]), weight[left])
    return np.array(stays), jumps
