"""The tilt of a half strip, the bound on its likelihood ratio, and the overflow asymptote."""

from collections.abc import Sequence

import sympy

from ...formulas.naming import expanded, highest, lowest
from ...formulas.requirement import Requirement
from ...formulas.statements import Words
from ..asymptote import NO_ASYMPTOTE
from .formulas import StripFormulas, in_words

_HARMONIC = "The harmonic function of the chain that ends at the stop"


def add_first_passage(
    formulas: StripFormulas, level: sympy.Expr, needs: Sequence[Requirement]
) -> None:
    """`level` is in the units of the strip, and `needs` are what the model asks of it."""
    draft, decay = formulas.draft, formulas.written.decay
    formulas.require_leading_class()
    has_asymptote = "overflow_asymptote" in draft
    why_not = formulas.why_no_constant()
    if why_not and not has_asymptote:
        draft.notes.append(f"{NO_ASYMPTOTE}: {why_not}.")
    if decay.why_no_tilt:
        draft.notes.append(f"There is no tilt: {decay.why_no_tilt}.")
    if decay.is_tied:
        return
    factors = None if decay.why_no_tilt else _add_factors(formulas)
    start = draft.symbol("h_0")
    formulas.define(
        "harmonic_start",
        start,
        formulas.attempt(formulas.forms.start),
        formulas.blocks.solved(start.name, "start"),
        "the tilt's h at the start; h is harmonic, 0 at the stop, and z**level v far out",
        "$h$ at the start, for the harmonic $h$ that is 0 at the stop and $z_star^n v$ far out",
        _HARMONIC,
    )
    if factors:
        _add_bound(formulas, start, factors, level, needs)
    if why_not or has_asymptote:
        return
    overshoot = draft.symbol("kappa")
    formulas.define(
        "overshoot_factor",
        overshoot,
        formulas.attempt(formulas.forms.overshoot),
        formulas.written.far_blocks.solved(overshoot.name, "overshoot"),
        "what the phase and the overshoot at a high level add to the constant",
        "the limit of $z_star^N / h$ at the overflow, in the mean under the tilt",
        _HARMONIC,
    )
    formulas.add(
        "overflow_asymptote",
        r"u_{\sim}",
        overshoot * start * formulas.z**-level,
        "the leading term of the overflow probability",
        _HARMONIC,
        needs,
    )


def _add_factors(formulas: StripFormulas) -> list[sympy.Expr]:
    """Returns v."""
    if formulas.blocks.phases == 1:
        meaning = "the factor by which the tilt multiplies a rate for each level that it rises"
        formulas.add("tilt_factors", "c", [formulas.z], meaning)
        return [sympy.S.One]
    closed = formulas.attempt(formulas.forms.factors)
    factors = formulas.draft.symbols("v", range(formulas.blocks.phases))
    for phase, symbol in enumerate(factors):
        solved = formulas.written.far_blocks.solved(symbol.name, "factors", phase)
        if len(formulas.written.strip.classes) > 1 and not formulas.written.numbers.factors[phase]:
            solved = sympy.S.Zero  # it does not lead to the class that sets the decay
        formulas.name(
            symbol,
            sympy.S.One if phase == formulas.blocks.unit else closed and closed[phase],
            solved,
        )
    shown = in_words(
        Words("$v$"), f"the solution of $A(z_star) v = 0$ with $v_{formulas.blocks.unit + 1} = 1$"
    )
    if closed:
        shown = sympy.Tuple(*(sympy.Eq(*pair, evaluate=False) for pair in zip(factors, closed)))
    meaning = (
        "z_star, then v for each phase; the tilt multiplies a rate by the change of z**level v"
    )
    name = "phase_factors" if "tilt_factors" in formulas.draft else "tilt_factors"
    formulas.add(name, "", sympy.ImmutableMatrix([formulas.z, *factors]), meaning, shown=shown)
    return list(factors)


def _add_bound(
    formulas: StripFormulas,
    start: sympy.Symbol,
    factors: list[sympy.Expr],
    level: sympy.Expr,
    needs: Sequence[Requirement],
) -> None:
    """h falls short of z**level v by no more than that has in the highest low state."""
    entered = [factors[phase] for phase in formulas.written.strip.entered]
    least = lowest(entered)
    highest_low = highest(factors) * formulas.z ** (formulas.blocks.bottom - 1)
    bound = start / (least * formulas.z**level - highest_low)
    meaning = "a level at which the tilt outweighs the low states"
    low, high = (expanded(x, formulas.solved) for x in (highest_low, least * formulas.z**level))
    shown = None
    if len(factors) > 3:
        least, most = Words("$min v$"), Words("$max v$")
        shown = start / (
            least * formulas.z**level - most * formulas.z ** (formulas.blocks.bottom - 1)
        )
    formulas.add(
        "phase_likelihood_bound" if "likelihood_bound" in formulas.draft else "likelihood_bound",
        r"L_{\max}",
        bound,
        "a bound on every path's likelihood ratio under the tilt, and so on the probability",
        _HARMONIC,
        [*needs, formulas.past_the_bottom(level), Requirement(low, "<", high, meaning)],
        shown,
    )
