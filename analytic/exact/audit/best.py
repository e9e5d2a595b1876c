"""The constant rates with the least second moment, by Newton's method.

Let θ be the logarithms of the factors on the rates. The second moment is a sum over paths of
exp(Σ -log q(θ)) times a constant, and each -log q is convex in θ. So its logarithm is convex. With
paths drawn by their share of that sum, the gradient is the mean of the paths' own, and the Hessian
is their covariance plus the mean of the paths' own Hessians.
"""

import numpy as np

from ..linear.sparse import Stalled
from .jump_chain import NO_ROW
from .moments import ROOT, Conditioned
from .path_sums import PathSums, surely_finite

_CLOSE = 1e-11  # to the least logarithm of the second moment, by Newton's decrement
_LONGEST_STEP = 2.0  # in any logarithm. A rate whose best value is 0 would otherwise leap
_MOST_STEPS = 200
_SHORTEST = 2.0**-30  # share of a step


def best_factors(given: Conditioned, groups: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """θ for each group, where row r of the chain is in `groups[r]`.

    The search starts from the guess, or else from the true rates, whose second moment is finite.
    """
    problem = _Program(given, groups)
    logs, second = guess, problem.second_moment(guess)
    if second is None:
        logs = 0 * guess
        second = surely_finite(given.moment(given.jumps.log_p))
    for _ in range(_MOST_STEPS):
        gradient, hessian = problem.derivatives(logs, second)
        step = -np.linalg.lstsq(hessian, gradient, rcond=1e-13)[0]
        if -gradient @ step < _CLOSE:
            break
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        share = 1.0
        while share > _SHORTEST:
            tried = problem.second_moment(logs + share * step)
            if tried and tried.logs[ROOT] <= second.logs[ROOT] + share * (gradient @ step) / 4:
                logs, second = logs + share * step, tried
                break
            share /= 2
        else:  # rounding hides any further gain
            break
    return logs


class _Program:
    def __init__(self, given: Conditioned, groups: np.ndarray) -> None:
        self.given = given
        self.jumps = given.jumps
        self.count = int(groups.max()) + 1
        rows = self.jumps.moves.rows
        self.groups = np.where(rows == NO_ROW, self.count, groups[rows])  # of each move

    def _log_q(self, logs: np.ndarray) -> np.ndarray:
        return self.jumps.log_chances(self.jumps.log_p + np.append(logs, 0)[self.groups])

    def second_moment(self, logs: np.ndarray) -> PathSums | None:
        try:
            return self.given.moment(self._log_q(logs))
        except Stalled:  # on the edge of being infinite
            return None

    def derivatives(self, logs: np.ndarray, second: PathSums) -> tuple[np.ndarray, np.ndarray]:
        given, log_q = self.given, self._log_q(logs)
        size, sources, targets, _ = given.graph
        shares = np.zeros((self.jumps.graph.size, self.count + 1))  # of each group, under q
        np.add.at(shares, (self.jumps.moves.sources, self.groups), np.exp(log_q))
        shares = shares[given.nodes, :-1]
        chances = np.exp(given.log_weights(log_q) + second.logs[targets] - second.logs[sources])
        slopes = shares[sources] - np.eye(self.count + 1)[self.groups[given.edges], :-1]
        rewards = np.zeros((size, self.count))
        np.add.at(rewards, sources, chances[:, None] * slopes)
        ahead, visits = second.means(rewards), second.visits(ROOT)
        surprises = slopes + ahead[targets] - ahead[sources]  # a martingale's increments
        covariance = surprises.T @ (surprises * (visits[sources] * chances)[:, None])
        curvature = np.diag(visits @ shares) - shares.T @ (shares * visits[:, None])
        return ahead[ROOT], covariance + curvature
