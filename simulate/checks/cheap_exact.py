"""The exact value of a problem that is being simulated, where it costs little beside the run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...analytic.errors import InputError, NoAnswer
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.result import Result
from ..engine.run import STEP_SECONDS, Engine, Stopped
from .lower_bound_check import WORTH_REPEATING

_DIGITS = 8
_GIB_PER_SECOND = 0.05  # about the size of a system that is solved in that time
_LEAST_SECONDS = 0.25
_LAST_RESORT_SECONDS = 1.0
_PATIENCE = 8  # times the seconds that its size suggests; a stiff system takes far longer


class _TooSlow(Exception):
    pass


class CheapExact:
    """`result` is None until an attempt succeeds. The size of a system decides, not the clock.

    The clock only ends an attempt that takes far longer than its size suggests.
    """

    def __init__(self, solve: Callable[[ChainSolver], Result], engine: Engine) -> None:
        self.result: Result | None = None
        self._solve = solve
        self._engine = engine
        self._seconds = 0.0

    def solve(self, is_last_resort: bool) -> Result | None:
        engine = self._engine
        least = _LAST_RESORT_SECONDS if is_last_resort else _LEAST_SECONDS
        seconds = max(engine.work * STEP_SECONDS, least)
        if self.result is None and seconds >= WORTH_REPEATING * self._seconds:
            self._seconds = seconds
            try:
                self.result = self._as_estimate(engine.set_up(partial(self._solved, seconds)))
            except NoAnswer:
                raise
            except (InputError, Stopped, _TooSlow):
                pass
        return self.result

    def _solved(self, seconds: float) -> Result:
        engine = self._engine
        started = engine.seconds()
        left = float("inf") if engine.deadline is None else engine.deadline - started

        def give_up_if_late(task: str, share: float | None) -> None:
            if engine.stopped or engine.seconds() - started > min(_PATIENCE * seconds, left / 2):
                raise _TooSlow

        solver = ChainSolver(_DIGITS, False, _GIB_PER_SECOND * seconds, give_up_if_late)
        return self._solve(solver)

    def _as_estimate(self, result: Result) -> Result:
        error = 10.0**-_DIGITS
        return replace(
            result,
            relative_error=error,
            interval=(result.probability * (1 - error), result.probability * (1 + error)),
            replications=0,
            steps=0,
            seed=self._engine.seed,
        )
