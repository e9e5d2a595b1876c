"""`audit`: the exact variance and work of an estimator, against the level."""

import math
from dataclasses import replace
from functools import partial
from typing import cast

import mpmath

from ....analytic.aliases import Entries, Entry, Precise
from ....analytic.clock import Progress, silent
from ....analytic.deadline import OutOfTime, deadline, in_time
from ....analytic.decimals import WIDE, context, public
from ....analytic.errors import InputError, NotApplicable, TooLarge
from ....analytic.exact.audit.jump_chain import JumpChain
from ....analytic.exact.audit.moments import Conditioned
from ....analytic.exact.audit.solve import Auditor, Solution, formulas
from ....analytic.exact.audit.splitting import splitting as split
from ....analytic.exact.audit.splitting import stages_by_importance
from ....analytic.exact.linear.sparse import Stalled
from ....analytic.exact.solve import digits_given, exact
from ....analytic.models.fields import choice
from ....analytic.models.kinds import Event, Network
from ....analytic.models.markov_chain import MarkovChain
from ....analytic.models.measure import Measure
from ....analytic.models.numbers import positive, whole
from ....analytic.models.overflow import Overflow
from ....analytic.models.queueing import QueueingNetwork
from ....analytic.problems.either_problem import variations
from ....analytic.reduction.measured_chain import busy_period, measured
from .. import describe
from .best_rates import BestRates
from .growth import Trend, trend_of
from .named import BEST, NAMES, named
from .result import Audit, AuditRow, above_the_infinite

_OWN = "custom"  # the model's measure, by the name of the method that runs it


def audit(
    network: Network,
    event: Event,
    measure: Measure | str | None = None,
    *,
    levels: Entries | None = None,
    splitting: Entry | None = None,
    digits: int = 10,
    symbolic: bool = False,
    solver: str = "auto",
    max_memory: float = 4,
    max_seconds: float | None = None,
    progress: Progress = silent,
) -> Audit:
    """How does an estimator's variance grow with the level? It is solved for, and not sampled.

    The estimator walks the jump chain under a change of measure, and its value is the likelihood
    ratio of a path that overflows. A biased measure is refused.

    Parameters
    ----------
    network, event
        A queueing network or a chain, in a busy period.
    measure
        By default the model's own. Or a `Measure`; or "parekh-walrand", "juneja-nicola",
        "kroese-nicola", "tilt", "guided", or "best", the constant rates with the least second
        moment.
    levels
        In place of the event's own. A verdict on the growth needs three, and four are better.
    splitting
        A factor. The estimator is then splitting, with a threshold wherever the importance
        function has grown by that factor.
    digits
        Doubles give up to 12, and each row says how many it got. For more, mpmath takes over.
    symbolic
        For a small system: rational functions of the parameters.
    solver
        "auto", or "mpmath" for up to 20,000 states.
    max_memory, max_seconds, progress
        As for `exact`.

    Returns
    -------
    An `Audit`, with a row for each level and the `growth`.

    Examples
    --------
    >>> tandem = rn.load("swapped-rates", parameters={"first": 0.7, "second": 0.2})
    >>> rn.audit(*tandem, levels=[10, 20, 40, 80]).growth
    'bounded'
    >>> rn.audit(*rn.load("swapped-rates"), "best", levels=[10, 20, 40]).growth
    'exponential'
    """
    problem = busy_period(network, event)
    model = problem.network
    events = cast("list[Overflow]", variations(model, problem.event, levels))
    in_mpmath = choice(solver, "solver", ["auto", "mpmath"]) == "mpmath"
    auditor = Auditor(digits_given(digits), in_mpmath, positive(max_memory, "max_memory"))
    factor = None if splitting is None else whole(splitting, "splitting", 2)
    is_symbolic = symbolic or bool(model.symbols - model.parameters.values.keys())

    def run(progress: Progress) -> Audit:
        estimator = Estimator(
            model, events[0], measure, factor, replace(auditor, progress=progress)
        )
        return estimator.audit(events, is_symbolic)

    with deadline(math.inf if max_seconds is None else positive(max_seconds, "max_seconds")):
        return in_time("auditing", run, progress)


def audit_at_one_level(network: Network, event: Event, max_memory: float) -> AuditRow:
    """Of the model's own measure, without the search for the first infinite level."""
    problem = busy_period(network, event)
    estimator = Estimator(
        problem.network, problem.event, None, None, Auditor(max_memory=max_memory)
    )
    return in_time("auditing", lambda _: estimator.row(problem.event), silent)


class Estimator:
    """Importance sampling under a measure; or with a `factor`, splitting."""

    def __init__(
        self,
        model: QueueingNetwork | MarkovChain,
        event: Overflow,
        measure: Measure | str | None,
        factor: int | None,
        auditor: Auditor,
    ) -> None:
        self.model, self.factor, self.auditor = model, factor, auditor
        is_own = measure is None or isinstance(measure, Measure)
        self.name = _OWN if is_own else choice(measure, "measure", [*NAMES, _OWN])
        if self.name != _OWN:
            self._at = named(self.name, model, event)
        elif own := measure if isinstance(measure, Measure) else model.measure:
            self._at = measured(model, own)
        else:
            fix = f"Add a [measure] table, or give --measure with one of {', '.join(NAMES)}."
            raise InputError(field="measure", cause="the model has none.", fix=fix)
        self._best = BestRates(auditor) if self.name == BEST else None

    @property
    def words(self) -> str:
        measure = "the model's measure" if self.name == _OWN else f"the measure {self.name}"
        if self.factor:
            return f"splitting by the factor {self.factor}, on the level sets of {measure}"
        return f"importance sampling under {measure}"

    def audit(self, events: list[Overflow], is_symbolic: bool = False) -> Audit:
        rows = tuple(map(self.formulas if is_symbolic else self.row, events))
        question = describe.event_text(self.model, events[0])
        about = partial(Audit, rows, estimator=self.words, question=question)
        if is_symbolic:
            return about("inconclusive", reason="these are formulas")
        finite = above_the_infinite(rows)
        if not finite:
            return about("infinite", infinite_from=self._first_infinite(events[0], rows))
        growth, order, rate, reason = _trend(finite)
        return about(growth, order, rate, reason=reason)

    def row(self, event: Overflow) -> AuditRow:
        chain = self._at(event).numeric()
        solve = self._best.solve if self._best else None
        if self.factor:
            self._require_splitting(chain.has_importance, chain.query.is_stationary)
            solve = self._split
        solved = partial(self._probability, event)
        values, jumps, doubts, is_lower_bound, has_steps = self.auditor.audit(chain, solve, solved)
        if not has_steps:
            doubts += ("Some walks go far beyond the truncation, so the steps are a lower bound.",)
        digits, variance_digits = (
            min(self.auditor.digits, max(int(-math.log10(error)), 1))
            if error
            else self.auditor.digits
            for error in (values.error, values.error + values.variance_error)
        )
        mp = WIDE if digits + 10 <= WIDE.dps else context(digits + 10)
        second = mp.convert(values.probability) ** 2 * (mp.convert(values.relative_variance) + 1)
        return AuditRow(
            event.level,
            values.probability,
            public(second),
            values.relative_variance,
            values.steps,
            digits,
            variance_digits,
            jumps.space.size,
            is_lower_bound,
            doubts,
            has_steps=has_steps and not is_lower_bound,
            factors=self._best and self._best.factors,
            rates=self._best and self._best.rates,
        )

    def formulas(self, event: Overflow) -> AuditRow:
        if self.factor or self.name != _OWN or self.auditor.in_mpmath:
            cause = "it is for importance sampling under a measure that you write."
            raise NotApplicable(field="symbolic", cause=cause, fix="Leave it out.")
        probability, variance, steps, *_ = formulas(self._at(event))
        second = (probability**2 * (variance + 1)).factor()
        warning = "The second moment has this formula only where it is finite."
        if self.model.symbols <= self.model.parameters.values.keys():
            is_finite = mpmath.isfinite(self.row(event).relative_variance)
            warning += f" At the parameters' values it is {'' if is_finite else 'in'}finite."
        return AuditRow(event.level, probability, second, variance, steps, warnings=(warning,))

    def _probability(self, event: Overflow) -> Precise:
        found = exact(self.model, event, self.auditor.digits, max_memory=self.auditor.max_memory)
        if found.warnings:
            raise TooLarge(cause=found.warnings[0])
        return found.probability

    def _require_splitting(self, has_importance: bool, is_stationary: bool) -> None:
        needs = {
            "an importance function, and this measure has rates": not has_importance,
            "a fixed start": is_stationary,
            "at most 12 digits, in doubles": self.auditor.in_mpmath or self.auditor.digits > 12,
        }
        for need in (need for need, is_missing in needs.items() if is_missing):
            raise NotApplicable(field="splitting", cause=f"it needs {need}.")

    def _split(self, jumps: JumpChain) -> Solution:
        assert self.factor
        try:
            stages = stages_by_importance(jumps, self.factor)
            return Solution(split(Conditioned(jumps), stages, self.factor))
        except Stalled:
            cause = "the chain is too ill-conditioned for double precision."
            raise TooLarge(field="splitting", cause=cause, fix="Lower the level.") from None

    def _first_infinite(self, event: Overflow, rows: tuple[AuditRow, ...]) -> int | None:
        """By bisection, down from the lowest row from which on all are infinite.

        None if a level on the way cannot be decided.
        """
        known = {
            x.level: mpmath.isinf(x.relative_variance) for x in rows if isinstance(x.level, int)
        }
        if not known:
            return None
        low = max((level for level in known if not known[level]), default=min(min(known) - 1, 0))
        high = min(level for level in known if level > low)
        while high - low > 1:
            middle = (low + high) // 2
            try:
                row = self.row(replace(event, level=middle))
                if row.is_lower_bound and mpmath.isfinite(row.relative_variance):
                    return None
                is_infinite = mpmath.isinf(row.relative_variance)
            except TooLarge as error:
                if isinstance(error, OutOfTime):
                    raise
                return None
            except InputError:  # the start is at that level already, or the measure fails there
                is_infinite = False
            low, high = (low, middle) if is_infinite else (middle, high)
        return high


def _trend(rows: list[AuditRow]) -> Trend:
    if any(row.is_lower_bound for row in rows):
        return Trend("inconclusive", reason="some values are only lower bounds")
    by_level = sorted({x.level: x for x in rows if isinstance(x.level, int)}.items())
    if len(by_level) > 1 and by_level[-1][1].probability > by_level[0][1].probability:
        return Trend("inconclusive", reason="a higher level does not make this event rarer")
    return trend_of([level for level, _ in by_level], [x.relative_variance for _, x in by_level])
