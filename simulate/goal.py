"""When a run is done, and what its result says if it is not."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from ..analytic.errors import InputError, NotApplicable, capitalised
from ..analytic.models.numbers import positive, whole
from ..analytic.result import Result
from .engine.run import ORDINARY_BUDGET, Budget, Engine, Stopped
from .engine.sampler import Sampler
from .engine.summary import Summary
from .rivals import better_form

ENDINGS = {"time": "ran out of time", "interrupt": "was interrupted", "workers": "lost its workers"}


@dataclass(frozen=True)
class Goal:
    """A run is done at a relative error, or after a number of replications."""

    rel_error: float
    replications: int | None

    @classmethod
    def of(cls, rel_error: float | None, replications: int | None) -> "Goal":
        if rel_error is not None and replications is not None:
            raise InputError(
                field="rel_error", cause="replications is given too.", fix="Give one of the two."
            )
        precision = 0.01 if rel_error is None else positive(rel_error, "rel_error")
        if not 1e-9 <= precision < 1:
            raise InputError(
                field="rel_error",
                cause=f"{rel_error} is not between 1e-9 and 1.",
                fix="For 1%, write 0.01.",
            )
        count = None if replications is None else whole(replications, "replications", 1)
        return cls(precision, count)

    def run(self, engine: Engine, sampler: Sampler, budget: Budget = ORDINARY_BUDGET) -> Summary:
        with suppress(Stopped, NotApplicable):
            sampler = better_form(engine, sampler, self.rel_error)
            if sampler.sharpened and self.replications is None:
                sampler = engine.set_up(partial(sampler.sharpened, self.rel_error))
        if self.replications is None:
            return engine.precise(sampler, self.rel_error, budget)
        return engine.fixed(sampler, self.replications)

    def is_met(self, summary: Summary) -> bool:
        if self.replications is None:
            return summary.relative_error <= self.rel_error
        return summary.tally.count == self.replications

    def result(self, method: str, engine: Engine, summary: Summary, advice: str) -> Result:
        """The estimate, with its warnings. `advice` says what to do if it is in doubt."""
        sampler = summary.sampler
        warnings = list(sampler.warnings)
        if doubt := summary.doubt:
            warnings.append(f"{capitalised(doubt)}. {advice}".strip())
        if not self.is_met(summary):
            warnings.append(self._shortfall(engine, summary, "" if doubt else advice))
        details = {**sampler.details, **summary.observed()}
        if sampler.neglected:
            details["neglected"] = sampler.neglected
        if engine.stopped:
            details["stopped"] = engine.stopped
        return replace(
            summary.result(method),
            seed=engine.seed,
            warnings=tuple(warnings),
            complete=self.is_met(summary) and (summary.has_estimate or sampler.binary),
            details=details,
        )

    def _shortfall(self, engine: Engine, summary: Summary, advice: str) -> str:
        goal = f"the relative error {self.rel_error:g}"
        if self.replications is not None:
            goal = f"{self.replications:,} replications"
        if engine.stopped:
            return f"The run {ENDINGS[engine.stopped]}, short of {goal}."
        if summary.obstacle is None:
            return f"The run gave up, short of {goal}. {advice}".strip()
        return (
            f"The run gave up, short of {goal}, since {summary.obstacle}. With --max-seconds it "
            f"uses all the time given. {advice}"
        ).strip()
