"""The decay, the tilt, the asymptote and the long run of a half strip.

Each quantity is shown in closed form where there is a short one, and otherwise by what defines it.
Its values always come from `matrix_analytic`, where no digits cancel and no root is mistaken.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import sympy

from ...errors import NotApplicable
from ...formulas.naming import expanded, highest, lowest
from ...formulas.requirement import NEARLY_TIED, Requirement, whole_level
from ...formulas.statements import SHORT, Words
from ..asymptote import NO_ASYMPTOTE
from ..decay import DECAY
from ..draft import Draft
from .closed_forms import ClosedForms
from .equation import SOURCE, characteristic_equation, generator
from .written import WrittenStrip

Value = TypeVar("Value")
_HARMONIC = "The harmonic function of the chain that ends at the stop"
_ROOT = "the least root above 1 of $det A(z) = 0$"
_LETTERS = {
    "v": "the right null vector of A(z_star)",
    "w": "the left null vector of A(z_star)",
    "v_eta": "the right null vector of A(eta)",
    "w_eta": "the left null vector of A(eta)",
    "pi": "the law of the phase, in proportion",
    "a": "v as a mix of 1 and v_eta",
    "b": "w as a mix of pi and w_eta",
}


class StripFormulas:
    """A formula that the draft already has is not added again. `hypotheses` go with each."""

    def __init__(self, draft: Draft, written: WrittenStrip, unknown: str, hypotheses: str) -> None:
        self.draft, self.written, self.blocks = draft, written, written.blocks
        self.unknown = draft.symbol(unknown)
        self.equation = characteristic_equation(draft, written, unknown)
        self.forms = ClosedForms(draft, written, self.equation)
        self.hypotheses = hypotheses
        self.needs = list(written.needs)
        self.solved: dict[sympy.Symbol, sympy.Expr] = {}  # what gives each name its values
        self.z = self.forms.z

    def _try(self, find: Callable[[], Value | None]) -> Value | None:
        return self.draft.attempt(np.errstate(all="ignore")(find))

    def _add(
        self,
        name: str,
        symbol: str,
        value: sympy.Basic | list[sympy.Basic],
        meaning: str,
        source: str = SOURCE,
        needs: Sequence[Requirement] = (),
        shown: sympy.Basic | None = None,
    ) -> None:
        if name not in self.draft:
            whole = sympy.ImmutableMatrix(value) if isinstance(value, list) else value
            stable = Requirement(1, "<", self.z, "the chain is stable")
            self.draft.add(
                name,
                symbol,
                value,
                meaning,
                source,
                self.hypotheses,
                branch=[stable] if name == "decay_root" and shown is None else [],
                needs=[*self.needs, *needs],
                general=expanded(whole, self.solved),
                shown=shown,
            )

    def _name(self, symbol: sympy.Symbol, closed: sympy.Expr | None, solved: sympy.Expr) -> None:
        self.draft.define(symbol, solved if closed is None else closed)
        self.solved[symbol] = solved

    def _define(
        self,
        name: str,
        symbol: sympy.Symbol,
        closed: sympy.Expr | None,
        solved: sympy.Expr,
        meaning: str,
        words: str,
        source: str = SOURCE,
    ) -> None:
        """`words` say what it is, where it has no closed form."""
        self._add_names_in(closed, name)
        self._name(symbol, closed, solved)
        shown = None if closed is not None else _in_words(symbol, words)
        self._add(name, "" if shown else symbol.name, symbol, meaning, source, shown=shown)

    def add_decay(self) -> None:
        draft, written = self.draft, self.written
        if 1 < self.blocks.phases <= SHORT:
            phases = "; ".join(map(written.phase_text, written.strip.phases))
            draft.notes.append(f"In their order, the phases are: {phases}.")
        elif self.blocks.phases > 1:
            draft.notes.append(
                f"The {self.blocks.phases} phases are in lexicographic order, from "
                f"{written.phase_text(written.strip.phases[0])}."
            )
        matrix = generator(self.blocks, self.unknown)
        definition = (
            "the generator of the phases far from level 0, each rate times $z^k$ for a rise by $k$"
        )
        draft.add(
            "tilted_generator",
            "" if matrix.rows > SHORT else f"A({sympy.latex(self.unknown)})",
            matrix[0] if matrix.rows == 1 else matrix,
            "the rates far from level 0, each times z to the power of the level's rise",
            SOURCE,
            needs=self.needs[:-1],
            shown=_in_words(Words("$A(z)$"), definition) if matrix.rows > SHORT else None,
        )
        meaning = "the characteristic equation det A(z) = 0, without the roots 0 and 1"
        stated = shown = sympy.Eq(Words("$det A(z)$"), 0, evaluate=False)
        if self.equation:
            stated, shown = (self.equation.statement(draft, x) for x in (False, True))
        about = {"needs": self.needs[:-1], "shown": sympy.Tuple(shown)}
        draft.add("decay_equations", "", [stated], meaning, SOURCE, **about)
        meaning = "the root that sets the decay: there the largest eigenvalue of A(z) is 0"
        root = written.far_blocks.solved(self.z.name, "root")
        self._define("decay_root", self.z, self._try(self._closed_root), root, meaning, _ROOT)
        self._add("decay_rate", r"\gamma", sympy.log(self.z), DECAY)

    def _closed_root(self) -> sympy.Expr | None:
        """The least of those of the classes."""
        if not self.equation:
            return None
        roots = [
            self.equation.closed_root(self.draft, self.written, x)
            for x, _ in self.written.decay.roots
        ]
        return None if None in roots else lowest(roots)  # pyright: ignore[reportArgumentType]

    def _require_leading_class(self) -> None:
        """What follows holds while the same class of phases sets the decay."""
        leading, *others = (
            self.blocks.among(own.phases).solved(f"z_class_{own.phases[0] + 1}", "root")
            for _, own in self.written.decay.roots
        )
        meaning = "the same phases set the decay"
        self.needs += [Requirement(leading, "<", x, meaning, margin=NEARLY_TIED) for x in others]

    def _add_names_in(self, form: sympy.Basic | None, name: str) -> None:
        """Define the root eta and the other symbols that the formula `name` is the first to use."""
        forms, draft = self.forms, self.draft
        used = set() if form is None else set(form.free_symbols)
        for symbol, meaning in reversed(forms.meanings.items()):
            used |= meaning.free_symbols if symbol in used else set()
        used -= draft.definitions.keys()
        if forms.eta in used:
            solved = self.written.far_blocks.solved(forms.eta.name, "inner_root")
            value = float(forms.values[forms.eta])
            closed = self.equation and self.equation.closed_root(draft, self.written, value)
            words = "the root of $det A(z) = 0$ with $0 < |z| < 1$"
            meaning = "the root inside the unit circle, which sets how fast level 0 is forgotten"
            self._define("inner_root", forms.eta, closed, solved, meaning, words)
        if entries := [symbol for symbol in forms.meanings if symbol in used]:
            for symbol in entries:
                meaning = forms.meanings[symbol]
                self._name(symbol, meaning, expanded(meaning, self.solved))
            letters = dict.fromkeys(
                symbol.name.rstrip("_").rpartition("_")[0] for symbol in entries
            )
            meaning = "; ".join(f"{letter} is {_LETTERS[letter]}" for letter in letters)
            self._add(f"{name}_terms", "v", list(entries), f"for {name}, {meaning}")

    def _why_no_constant(self) -> str | None:
        decay = self.written.decay
        if decay.is_tied:
            return "two classes of phases have the same decay, which may add a power of N"
        if decay.period > 1:
            return (
                f"the level moves on a lattice of period {decay.period}, and so does the constant"
            )
        return None

    def add_first_passage(self, level: sympy.Expr, needs: Sequence[Requirement]) -> None:
        """`level` is in the units of the strip, and `needs` are what the model asks of it."""
        draft, decay = self.draft, self.written.decay
        self._require_leading_class()
        has_asymptote = "overflow_asymptote" in draft
        why_not = self._why_no_constant()
        if why_not and not has_asymptote:
            draft.notes.append(f"{NO_ASYMPTOTE}: {why_not}.")
        if decay.why_no_tilt:
            draft.notes.append(f"There is no tilt: {decay.why_no_tilt}.")
        if decay.is_tied:
            return
        factors = None if decay.why_no_tilt else self._add_factors()
        start = draft.symbol("h_0")
        self._define(
            "harmonic_start",
            start,
            self._try(self.forms.start),
            self.blocks.solved(start.name, "start"),
            "the tilt's h at the start; h is harmonic, 0 at the stop, and z**level v far out",
            "$h$ at the start, for the harmonic $h$ that is 0 at the stop and $z_star^n v$ far out",
            _HARMONIC,
        )
        if factors:
            self._add_bound(start, factors, level, needs)
        if why_not or has_asymptote:
            return
        overshoot = draft.symbol("kappa")
        self._define(
            "overshoot_factor",
            overshoot,
            self._try(self.forms.overshoot),
            self.written.far_blocks.solved(overshoot.name, "overshoot"),
            "what the phase and the overshoot at a high level add to the constant",
            "the limit of $z_star^N / h$ at the overflow, in the mean under the tilt",
            _HARMONIC,
        )
        self._add(
            "overflow_asymptote",
            r"u_{\sim}",
            overshoot * start * self.z**-level,
            "the leading term of the overflow probability",
            _HARMONIC,
            needs,
        )

    def _add_factors(self) -> list[sympy.Expr]:
        """Returns v."""
        if self.blocks.phases == 1:
            meaning = "the factor by which the tilt multiplies a rate for each level that it rises"
            self._add("tilt_factors", "c", [self.z], meaning)
            return [sympy.S.One]
        closed = self._try(self.forms.factors)
        factors = self.draft.symbols("v", range(self.blocks.phases))
        for phase, symbol in enumerate(factors):
            solved = self.written.far_blocks.solved(symbol.name, "factors", phase)
            if len(self.written.strip.classes) > 1 and not self.written.numbers.factors[phase]:
                solved = sympy.S.Zero  # it does not lead to the class that sets the decay
            self._name(
                symbol,
                sympy.S.One if phase == self.blocks.unit else closed and closed[phase],
                solved,
            )
        shown = _in_words(
            Words("$v$"), f"the solution of $A(z_star) v = 0$ with $v_{self.blocks.unit + 1} = 1$"
        )
        if closed:
            shown = sympy.Tuple(*(sympy.Eq(*pair, evaluate=False) for pair in zip(factors, closed)))
        meaning = (
            "z_star, then v for each phase; the tilt multiplies a rate by the change of z**level v"
        )
        name = "phase_factors" if "tilt_factors" in self.draft else "tilt_factors"
        self._add(name, "", sympy.ImmutableMatrix([self.z, *factors]), meaning, shown=shown)
        return list(factors)

    def _add_bound(
        self,
        start: sympy.Symbol,
        factors: list[sympy.Expr],
        level: sympy.Expr,
        needs: Sequence[Requirement],
    ) -> None:
        """h falls short of z**level v by no more than that has in the highest low state."""
        entered = [factors[phase] for phase in self.written.strip.entered]
        least = lowest(entered)
        highest_low = highest(factors) * self.z ** (self.blocks.bottom - 1)
        bound = start / (least * self.z**level - highest_low)
        meaning = "a level at which the tilt outweighs the low states"
        low, high = (expanded(x, self.solved) for x in (highest_low, least * self.z**level))
        shown = None
        if len(factors) > 3:
            least, most = Words("$min v$"), Words("$max v$")
            shown = start / (least * self.z**level - most * self.z ** (self.blocks.bottom - 1))
        self._add(
            "phase_likelihood_bound" if "likelihood_bound" in self.draft else "likelihood_bound",
            r"L_{\max}",
            bound,
            "a bound on every path's likelihood ratio under the tilt, and so on the probability",
            _HARMONIC,
            [*needs, self._past_the_bottom(level), Requirement(low, "<", high, meaning)],
            shown,
        )

    def _past_the_bottom(self, level: sympy.Expr) -> Requirement:
        meaning = "below it, the rates still change"
        return Requirement(self.blocks.bottom, "<=", level, meaning)

    def add_long_run(self, level: sympy.Expr) -> None:
        """The matrix-geometric law: that of each rung is the one below it, times R."""
        draft, blocks = self.draft, self.blocks
        if not np.isfinite(self._try(lambda: self.written.numbers.tail(blocks.bottom)) or np.nan):
            raise NotApplicable("its low states are too unlike in probability for doubles")
        size, bottom = blocks.phases * blocks.height, blocks.bottom
        rung = f"the level {bottom}"
        if blocks.height > 1:
            rung = f"the levels {bottom} to {bottom + blocks.height - 1}"
            draft.notes.append(
                f"A rung has {blocks.height} levels, and R leads from one to the next."
            )
        matrix = size <= SHORT**2 and self._add_array(
            "rate_matrix",
            "R",
            self._try(self.forms.rate_matrix),
            [[("rate_matrix", i, j) for j in range(size)] for i in range(size)],
            "the stationary law at a high level is that of the one below it, times R",
            "the least solution of $R^2 A_{-1} + R A_0 + A_1 = 0$, for the blocks $A_k$",
        )
        law = self._add_array(
            "boundary_law",
            "p",
            self._try(self.forms.first_rung),
            [[("first_rung", 0, j) for j in range(size)]],
            f"the stationary law at {rung}, by phase",
            f"the stationary law at {rung}, from the balance equations",
        )
        tail = blocks.solved("u", "tail", level=level)
        needs = [self._past_the_bottom(level), whole_level(level)]
        shown = Words(f"$p R^{{N - {bottom}}} (I - R)^{{-1}} 1$")
        if blocks.height > 1 or not level.is_Symbol:
            shown = Words("the sum of $p R^k$ over the rungs $k$, at the level and above")
        value = tail
        if size == 1 and matrix and law:
            value, shown = law[0] * matrix[0] ** (level - bottom) / (1 - matrix[0]), None
        meaning = "the long-run share of time at or above the level, exactly"
        draft.add(
            "overflow_probability",
            "u",
            value,
            meaning,
            SOURCE,
            self.hypotheses,
            needs=[*self.needs, *needs],
            general=tail,
            shown=shown,
        )
        if why_not := self._why_no_constant():
            draft.notes.append(f"{NO_ASYMPTOTE}: {why_not}.")
        elif size > 1:
            self._require_leading_class()
            constant = draft.symbol("C")
            solved = blocks.solved(constant.name, "tail_constant")
            words = "the limit of $z_star^N u$, from the leading eigenvectors of $R$"
            self._define("tail_constant", constant, None, solved, "the constant of the tail", words)
            meaning = "the leading term of that share"
            self._add("overflow_asymptote", r"u_{\sim}", constant * self.z**-level, meaning)

    def _add_array(
        self,
        name: str,
        letter: str,
        closed: list[sympy.Expr] | None,
        places: list[list[tuple[str, int, int]]],
        meaning: str,
        words: str,
    ) -> list[sympy.Expr] | None:
        """A matrix or a row. Returns its closed entries, or the name of its only one."""
        rows = [
            [self.blocks.solved(f"{letter}_{i + 1}_{j + 1}", x, i, j) for x, i, j in row]
            for row in places
        ]
        solved = sympy.ImmutableMatrix(rows)
        symbol = self.draft.symbol(letter)
        if closed and len(closed) == 1:
            self._define(name, symbol, closed[0], solved[0], meaning, words)
            return [symbol]
        value = sympy.ImmutableMatrix(*solved.shape, closed) if closed else solved
        self._add_names_in(value, name)
        shown = None if closed else _in_words(Words(f"${letter}$"), words)
        symbol = letter if closed else ""
        self.draft.add(
            name, symbol, value, meaning, SOURCE, needs=self.needs, general=solved, shown=shown
        )
        return closed


def _in_words(symbol: sympy.Symbol, words: str) -> sympy.Tuple:
    return sympy.Tuple(sympy.Eq(symbol, Words(words), evaluate=False))
