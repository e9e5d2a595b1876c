"""The twist of a fluid network without regimes, and what follows from it. Boxma et al. (2017).

log M is stated in SymPy, and the tilt equations grad log M(theta) = level are its derivatives. They
are solved in closed form where they are linear or quadratic (Example 1). Otherwise they are solved
by Newton's method, from the start that `ShotNoise` finds. In the long run the ages have no end.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy

from ..display import python_code
from ..errors import InputError
from ..formulas.requirement import NEARLY_TIED, AllAges, Requirement
from ..formulas.shot_noise import ShotNoise, Twist, bahadur_rao, runs_constant, shot_mgf
from ..formulas.statements import Statement, Statements
from ..models.laws import Exponential, JobLaw
from ..problems.fluid_problem import FluidProblem
from .draft import Draft
from .flow_shares import flow_shares

_PAPER = "Boxma et al. (2017)"
_DIGITS = 12  # of a number that was found by quadrature
_NEWTON_STEPS = 2  # from a start that has most of those
_STAYS = 2  # times the mean stays of fluid from all nodes
_SOLVED = 1e-6  # the relative error up to which a given twist solves its equations


def _rounded(expression: sympy.Expr) -> sympy.Expr:
    """Where a number was found numerically, exact factors beside it are only clutter."""
    if not expression.has(sympy.Float):
        return expression
    constant, rest = expression.as_independent(*expression.free_symbols, as_Add=False)
    return constant.evalf(12) * rest


def _under_one_root(
    theta: list[sympy.Expr], tau: sympy.Expr, decay: sympy.Expr, scale: sympy.Symbol
) -> sympy.Expr:
    """`bahadur_rao` as the paper writes it. SymPy would give each factor a root of its own."""
    spread = sympy.Pow((2 * sympy.pi * scale) ** len(theta) * tau, sympy.S.Half, evaluate=False)
    divisors = (sympy.Pow(factor, -1, evaluate=False) for factor in (*theta, spread))
    return sympy.Mul(sympy.exp(-scale * decay), *divisors, evaluate=False)


def _twisted_mgf(job: JobLaw | None, twist: sympy.Expr, s: sympy.Symbol) -> sympy.Expr:
    if job is None:
        return sympy.S.One
    return job.mgf(s) if twist == 0 else job.mgf(s + twist) / job.mgf(twist)


class _Piece(NamedTuple):
    """Ages over which the arrival rate of shots is linear."""

    rate: sympy.Expr
    youngest: sympy.Expr
    oldest: sympy.Expr


class _AtTwist(NamedTuple):
    """The positive entries of the twist, and the quantities that follow from it."""

    theta: list[sympy.Expr]
    decay: sympy.Expr
    tau: sympy.Expr
    shots: sympy.Expr | None


class LargeDeviations:
    """Adds the formulas to a draft, each built from those before it.

    `twists` is exp(-R u) theta, the twist of each node's job of age u. `beta` is the jobs' joint
    transform there, and `shots` its integral against the arrival rate: equation (4).
    """

    def __init__(self, draft: Draft, problem: FluidProblem) -> None:
        self.draft = draft
        self.problem = problem
        (self.regime,) = problem.network.regimes
        self.theta = draft.symbols("theta", problem.watched)
        self.levels = [problem.event.level[i] for i in problem.watched]
        self.age = draft.symbol("u")
        self.time = problem.event.end
        self.needs: list[Requirement] = []  # of every formula that uses exp(-R u)
        self.rare = "the event is rare"
        if not problem.is_numeric:
            self.rare += ", and every theta is positive"

    def derive(self) -> None:
        draft = self.draft
        problem = self.problem
        closed = draft.attempt(lambda: flow_shares(draft, problem.network, self.age))
        self.is_closed = closed is not None
        if closed:
            carried, self.needs = closed
        else:
            draft.notes.append("SymPy found no closed form for exp(-R u), so E(u) stands for it.")
            size = problem.network.size
            carried = sympy.Matrix(
                size, size, lambda i, k: sympy.Function(f"E_{i + 1}_{k + 1}")(self.age)
            )
        self.twists = list(carried[:, problem.watched] * sympy.Matrix(self.theta))
        self.beta = shot_mgf(self.regime.jobs, self.twists)
        self.log_mgf = self._of_shots() + self._of_input()
        if not problem.event.long_run:
            starts = zip(problem.network.start, self.twists)
            self.log_mgf += sum(x * s.subs(self.age, self.time) for x, s in starts)
        self.finite = [*self.needs, *self._within_limits()] if self.is_closed else []
        meaning = "the log moment generating function of the contents, per unit of scale"
        source = f"{_PAPER}, (2) and Section 3.1"
        draft.add("log_mgf", r"\log M(\theta)", self.log_mgf, meaning, source, needs=self.finite)
        self.gradient = [self._slope(self.log_mgf, theta) for theta in self.theta]
        equations = [sympy.Eq(*pair, evaluate=False) for pair in zip(self.gradient, self.levels)]
        hypotheses = (
            "each holds where its theta is positive; where it is 0, the left side is no smaller"
        )
        draft.add(
            "tilt_equations",
            "",
            equations,
            "the equations of the twist",
            f"{_PAPER}, (7)",
            hypotheses,
            needs=self.finite,
        )
        if self._add_solution() and self.shots is not None:
            self._twisted_input()

    def _of_shots(self) -> sympy.Expr:
        """Their part of log M. It sets `shots`, unless those are endless."""
        arrival, is_endless = self.regime.arrival, self.problem.event.long_run
        self.shots = None
        if arrival == 0:
            return sympy.S.Zero
        gain = self.draft.attempt(self._closed_shots)
        if is_endless:
            return self._integral(self.beta - 1, arrival) if gain is None else arrival * gain
        shots = self._integral(self.beta, arrival) if gain is None else arrival * (self.time + gain)
        self.shots = shots
        return shots - arrival * self.time

    def _of_input(self) -> sympy.Expr:
        """A twist c exp(-r u) gives a difference of dilogarithms."""
        total = sympy.S.Zero
        for inflow, twist in zip(self.regime.input, self.twists):
            if not inflow or twist == 0:
                continue
            rate = sympy.simplify(-twist.diff(self.age) / twist)
            if rate.has(self.age) or self.problem.event.epochs or self.draft.value(rate) == 0:
                total += self._integral(inflow.exponent(twist), sympy.S.One)
                continue
            young = twist.subs(self.age, 0) / inflow.limit()
            old = 0 if self.problem.event.long_run else young * sympy.exp(-rate * self.time)
            ends = (sympy.polylog(2, x, evaluate=x == 0) for x in (young, old))
            total += inflow.shape / rate * (next(ends) - next(ends))
            self.needs.append(Requirement(0, "<", rate, "the formula divides by this drain"))
        return total

    def _add_solution(self) -> bool:
        """Solve the tilt equations, and say whether they may have a solution above 0."""
        draft = self.draft
        if (root := draft.attempt(self._closed_twist)) is not None:
            self._add_with_root(root)
            return True
        twist = ShotNoise(self.problem).twist() if self.problem.is_numeric else None
        if twist is None or (twist.solved and len(twist.active)):
            self._add_without_root(twist)
            return True
        cause = (
            "have no solution in doubles" if len(twist.active) else "give 0: the event is not rare"
        )
        draft.notes.append(f"The tilt equations {cause}.")
        if twist.solved:
            meaning = "the probability does not decay with the scale"
            pinned = draft.pinned(self.problem.network.symbols)
            draft.add("decay_rate", "I", 0, meaning, f"{_PAPER}, (7)", needs=pinned)
        return False

    def _within_limits(self, more: sympy.Expr = sympy.S.Zero) -> list[Requirement]:
        """The transform of each job is finite at its twist, plus `more`."""
        oldest = self.time
        if self.problem.event.long_run:  # by then every twist is falling
            oldest = _STAYS * sum(self.regime.flow.inv())
        ages = AllAges(self.age, oldest) if more == 0 else None
        meaning = "the jobs at node {} have a finite transform"
        laws = (self.regime.jobs, self.regime.input) if more == 0 else (self.regime.jobs,)
        return [
            Requirement(twist + more, "<", job.limit(), meaning.format(name), over=ages)
            for own in laws
            for name, job, twist in zip(self.problem.network.nodes, own, self.twists)
            if job and twist + more != 0 and job.limit().is_finite is not False
        ]

    def _solves_the_equations(self, active: list[int]) -> list[Requirement]:
        """The Karush-Kuhn-Tucker conditions, which a formula in the unknown twist needs."""
        needs = list(self.finite)
        for k, (theta, mean, level) in enumerate(zip(self.theta, self.gradient, self.levels)):
            meaning = (
                f"{theta} solves the tilt equations; at other values, evaluate solves them anew"
            )
            about = {"meaning": meaning, "margin": _SOLVED, "unknowns": (theta,)}
            if k in active:
                needs.append(Requirement(0, "<", theta, "the event is rare"))
                needs.append(Requirement(mean, "=", level, **about))
            else:
                needs.append(Requirement(theta, "=", 0, "this level is reached without a twist"))
                needs.append(Requirement(level, "<=", mean, **about))
        return needs

    def _density(self) -> list[_Piece]:
        """The factor of the arrival rate."""
        if not self.problem.event.epochs:
            return [_Piece(sympy.S.One, sympy.S.Zero, self.time)]
        values = self.problem.density[::-1]
        width = self.time / (len(values) - 1)
        pieces = []
        for k, (first, last) in enumerate(pairwise(values)):
            rate = first + (last - first) * (self.age / width - k)
            pieces.append(_Piece(rate, youngest=k * width, oldest=(k + 1) * width))
        return pieces

    def _integral(self, integrand: sympy.Expr, factor: sympy.Expr) -> sympy.Expr:
        return sum(
            sympy.Integral(factor * rate * integrand, (self.age, low, high))
            for rate, low, high in self._density()
        )

    def _closed_shots(self) -> sympy.Expr | None:
        """The integral of beta - 1. With one exponential factor w, that may be rational in w."""
        factors = self.beta.atoms(sympy.exp)
        if len(factors) != 1 or self.problem.event.epochs:
            return None
        (factor,) = factors
        w = sympy.Dummy(positive=True)
        integrand = (self.beta.xreplace({factor: w}) - 1) / (w * factor.exp.diff(self.age))
        if integrand.has(self.age) or not integrand.is_rational_function(w):
            return None
        integrand = sympy.cancel(integrand)
        _, poles = sympy.factor_list(sympy.denom(integrand), w)
        if any(sympy.degree(pole, w) > 1 for pole, _ in poles):
            return None  # the roots may be complex, and their logarithms would cross branch cuts
        primitive = sympy.integrate(sympy.apart(integrand, w), w)
        primitive = primitive.replace(
            sympy.log, lambda x: sympy.log(sympy.expand(x / x.subs(w, 0)))
        )
        if primitive.has(sympy.nan, sympy.zoo):
            return None
        left = sympy.S.Zero if self.problem.event.long_run else factor.subs(self.age, self.time)
        change = primitive.subs(w, left) - primitive.subs(w, factor.subs(self.age, 0))
        meaning = "the formula divides by this drain"
        shown = sympy.Gt(-factor.exp.diff(self.age), 0, evaluate=False)
        need = Requirement(left, "!=", 1, meaning, shown, NEARLY_TIED)
        self.needs.append(Requirement(0, "<", shown.lhs, meaning) if left == 0 else need)
        return change

    def _slope(self, expression: sympy.Expr, theta: sympy.Symbol) -> sympy.Expr:
        slope = expression.diff(theta).replace(
            lambda x: isinstance(x, sympy.polylog) and x.args[0] == 1,
            lambda x: -sympy.log(1 - x.args[1]),
        )
        return slope if slope.has(sympy.Integral) else sympy.factor_terms(slope)

    def _closed_twist(self) -> sympy.Expr | None:
        """Example 1: with one exponential job, the smaller root of a quadratic.

        Where every parameter has a value, the root must lie between 0 and the job's pole.
        """
        jobs = [(job, s) for job, s in zip(self.regime.jobs, self.twists) if job and s != 0]
        if len(self.theta) > 1 or len(jobs) != 1 or self.log_mgf.has(sympy.Integral, sympy.polylog):
            return None
        ((job, job_twist),) = jobs
        if not isinstance(job, Exponential):
            return None
        (theta,) = self.theta
        top = sympy.numer(sympy.together(self.gradient[0] - self.levels[0])).as_poly(theta)
        if top is None or top.degree() not in (1, 2):
            return None
        *_, linear, constant = (
            sympy.factor_terms(sympy.expand(c / top.LC())) for c in top.all_coeffs()
        )
        root = self.draft.tidy(-constant)
        if top.degree() == 2:
            radical = sympy.sqrt(sympy.factor_terms(sympy.expand(linear**2 / 4 - constant)))
            root = constant / (radical - linear / 2)  # the usual form would cancel
        if not self.problem.is_numeric:
            return root
        value = self.draft.number(root).evalf(15)
        youngest = job_twist.xreplace({theta: value, self.age: sympy.S.Zero})
        share_of_pole = self.draft.number(youngest / job.limit())
        if not (share_of_pole.is_real and _SOLVED < share_of_pole < 1):
            return None
        self.draft.solved[theta] = value
        return root

    def _at_twist(self, active: list[int]) -> _AtTwist:
        """In terms of theta, whose entries `active` are positive."""
        theta = [self.theta[k] for k in active]
        hessian = sympy.Matrix([[self._slope(self.gradient[k], x) for x in theta] for k in active])
        decay = sum(a * x for a, x in zip(self.levels, self.theta)) - self.log_mgf
        tau = hessian.det("laplace") if len(active) <= 3 else sympy.Determinant(hessian)
        return _AtTwist(theta, decay, tau, self.shots)

    def _add_without_root(self, twist: Twist | None) -> None:
        """The twist as numbers, or as the unknown of its equations."""
        draft = self.draft
        active = list(range(len(self.theta))) if twist is None else twist.active.tolist()
        if twist:
            values = draft.attempt(lambda: self._newton(twist)) if self.is_closed else None
            values = values or [sympy.Float(value, _DIGITS) for value in twist.theta]
            draft.solved |= zip(self.theta, values)
            pinned = draft.pinned(self.problem.network.symbols)
            about = (f"{_PAPER}, (7)", f"{self.rare}; solved for the parameters' values")
            draft.add("twist", r"\theta^*", values, "the twist", *about, needs=pinned)
            if not (self.problem.network.symbols and self.is_closed):
                found = (twist.decay, twist.tau, twist.arrivals)
                decay, tau, shots = (sympy.Float(x, _DIGITS) for x in found)
                is_counted = self.shots is not None and not self.problem.network.has_input
                at_twist = _AtTwist(
                    [values[k] for k in active], decay, tau, shots if is_counted else None
                )
                self._add_consequences(at_twist, pinned)
                return
        self._add_consequences(self._at_twist(active), self._solves_the_equations(active))

    def _newton(self, start: Twist) -> list[sympy.Float] | None:
        """The root of the tilt equations, lambdified as they are stated. None if that fails."""
        gaps = [self.draft.number(level - mean) for level, mean in zip(self.levels, self.gradient)]
        stated = Statement("gaps", "", sympy.ImmutableMatrix(gaps), "", "")
        gaps_at = python_code.function(Statements((stated,), {}, {}), stated, "numpy")
        theta, active = start.theta.copy(), start.active
        names = [symbol.name for symbol in self.theta]
        try:
            for _ in range(_NEWTON_STEPS):
                found = np.asarray(gaps_at(**dict(zip(names, theta))))
                theta[active] += np.linalg.solve(
                    start.hessian[np.ix_(active, active)], found[active]
                )
        except InputError:
            return None
        is_near = np.allclose(theta, start.theta, rtol=_SOLVED, atol=0)
        return [sympy.Float(value, _DIGITS) for value in theta] if is_near else None

    def _add_with_root(self, root: sympy.Expr) -> None:
        found = self._at_twist([0])
        rare = self.rare
        (theta,) = self.theta
        (mean,) = self.gradient
        (level,) = self.levels
        twist = self.draft.name("theta_star", root)
        kept_digits = "a twist that keeps its digits beside the pole of the jobs' transform"
        needs = [
            *self.needs,
            Requirement(mean.xreplace({theta: sympy.S.Zero}), "<", level, rare, margin=_SOLVED),
            Requirement(mean.xreplace({theta: twist}), "=", level, kept_digits, margin=_SOLVED),
        ]
        source = f"{_PAPER}, Example 1"
        self.draft.add("twist", r"\theta^*", [twist], "the twist", source, rare, needs=needs)
        at_root = (x if x is None else x.xreplace({theta: twist}) for x in found[1:])
        self._add_consequences(_AtTwist([twist], *at_root), needs)

    def _add_consequences(self, found: _AtTwist, needs: list[Requirement]) -> None:
        draft = self.draft
        rare = self.rare
        theta, decay, tau, shots = found
        scale = draft.symbol("n", self.problem.event.scale)
        if not decay.is_Float:
            decay = draft.name("I", decay)
            tau = draft.name("tau", tau)
        meaning = "the probability falls as exp(-I n) in the scale n"
        draft.add("decay_rate", "I", decay, meaning, f"{_PAPER}, (7)", rare, needs=needs)
        meaning = "the mean number of shots under the twist, per unit of scale"
        source = f"{_PAPER}, (4)"
        if shots is not None:
            draft.add("twisted_arrivals", r"\lambda^*", shots, meaning, source, rare, needs=needs)
        meaning = "the determinant of the Hessian of log M, over the positive entries of the twist"
        source = f"{_PAPER}, Section 3.3"
        draft.add("tau", r"\tau", tau, meaning, source, rare, needs=needs)
        if self.problem.is_within:  # what follows is for one fixed time
            return
        smooth = f"{rare}; the contents have a density"
        draft.add(
            "bahadur_rao",
            r"p_{\sim}",
            _rounded(bahadur_rao(theta, tau, decay, scale)),
            "the Bahadur-Rao approximation, too high at a small scale",
            source,
            smooth,
            needs=[*needs, Requirement(0, "<", scale, "the scale")],
            shown=None if decay.is_Float else _under_one_root(theta, tau, decay, scale),
        )
        draft.add(
            "alpha",
            r"\alpha",
            _rounded(runs_constant(theta, tau)),
            f"about alpha n**({len(theta)}/2) runs give a 95% interval of half-width 10%",
            f"{_PAPER}, (5) and (9)",
            smooth,
            needs=needs,
        )

    def _twisted_input(self) -> None:
        draft = self.draft
        source = f"{_PAPER}, Section 3.2 and Remark 2"
        *younger, oldest = self._density()
        pieces = [(piece.rate, self.age <= piece.oldest) for piece in younger]
        rate = sympy.Piecewise(*pieces, (oldest.rate, True))
        meaning = "the density of a shot's age u under the twist"
        ages = [
            Requirement(0, "<=", self.age, "an age"),
            Requirement(self.age, "<=", self.time, "an age up to the event's time"),
        ]
        density = self.regime.arrival * rate * self.beta / self.shots
        draft.add("epoch_density", r"f^*(u)", density, meaning, source, needs=[*self.finite, *ages])
        s = draft.symbol("s")
        laws = [_twisted_mgf(job, x, s) for job, x in zip(self.regime.jobs, self.twists)]
        draft.add(
            "job_twists",
            r"\vartheta(u)",
            self.twists,
            "the twist of each node's job of age u",
            source,
            needs=[*self.needs, *ages],
        )
        meaning = "the moment generating function of each node's job of age u, under the twist"
        needs = [*self.finite, *ages, *(self._within_limits(s) if self.is_closed else ())]
        draft.add("twisted_job_mgf", r"\beta^*(s)", laws, meaning, source, needs=needs)
