"""The decay of a half strip, and the names that its other formulas share.

Each quantity is shown in closed form where there is a short one, and otherwise by what defines it.
Its values always come from `matrix_analytic`, where no digits cancel and no root is mistaken.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import sympy

from ...formulas.naming import expanded, lowest
from ...formulas.requirement import NEARLY_TIED, Requirement
from ...formulas.statements import SHORT, Words
from ..decay import DECAY
from ..draft import Draft
from .closed_forms import ClosedForms
from .equation import SOURCE, characteristic_equation, generator
from .written import WrittenStrip

Value = TypeVar("Value")
_ROOT = "the least root above 1 of $det A(z) = 0$"
_LETTERS = {
    "v": "the right null vector of A(z_star)",
    "w": "the left null vector of A(z_star)",
    "v_eta": "the right null vector of A(eta)",
    "w_eta": "the left null vector of A(eta)",
    "q": "the law of the phase, in proportion",
    "a": "v as a mix of 1 and v_eta",
    "b": "w as a mix of q and w_eta",
}


class StripFormulas:
    """A formula that the draft already has is not added again. `hypotheses` go with each."""

    def __init__(self, draft: Draft, written: WrittenStrip, unknown: str, hypotheses: str) -> None:
        draft.reserve_names()
        self.draft, self.written, self.blocks = draft, written, written.blocks
        self.unknown = draft.symbol(unknown)
        self.equation = characteristic_equation(draft, written, unknown)
        self.forms = ClosedForms(draft, written, self.equation)
        self.hypotheses = hypotheses
        self.needs = list(written.needs)
        self.solved: dict[sympy.Symbol, sympy.Expr] = {}  # what gives each name its values
        self.z = self.forms.z

    def attempt(self, find: Callable[[], Value | None]) -> Value | None:
        return self.draft.attempt(np.errstate(all="ignore")(find))

    def add(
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

    def name(self, symbol: sympy.Symbol, closed: sympy.Expr | None, solved: sympy.Expr) -> None:
        self.draft.define(symbol, solved if closed is None else closed)
        self.solved[symbol] = solved

    def define(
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
        self.add_names_in(closed, name)
        self.name(symbol, closed, solved)
        shown = None if closed is not None else in_words(symbol, words)
        self.add(name, "" if shown else symbol.name, symbol, meaning, source, shown=shown)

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
        definition = "the phases' generator far out, each rate times $z^k$ for a rise by $k$"
        draft.add(
            "tilted_generator",
            "" if matrix.rows > SHORT else f"A({sympy.latex(self.unknown)})",
            matrix[0] if matrix.rows == 1 else matrix,
            "the rates far from level 0, each times z to the power of the level's rise",
            SOURCE,
            needs=self.needs[:-1],
            shown=in_words(Words("$A(z)$"), definition) if matrix.rows > SHORT else None,
        )
        meaning = "the characteristic equation det A(z) = 0, without the roots 0 and 1"
        stated = shown = sympy.Eq(Words("$det A(z)$"), 0, evaluate=False)
        if self.equation:
            stated, shown = (self.equation.statement(draft, x) for x in (False, True))
        about = {"needs": self.needs[:-1], "shown": sympy.Tuple(shown)}
        draft.add("decay_equations", "", [stated], meaning, SOURCE, **about)
        meaning = "the root that sets the decay: there the largest eigenvalue of A(z) is 0"
        root = written.far_blocks.solved(self.z.name, "root")
        self.define("decay_root", self.z, self.attempt(self._closed_root), root, meaning, _ROOT)
        self.add("decay_rate", r"\gamma", sympy.log(self.z), DECAY)

    def _closed_root(self) -> sympy.Expr | None:
        """The least of those of the classes."""
        if not self.equation:
            return None
        roots = [
            self.equation.closed_root(self.draft, self.written, x)
            for x, _ in self.written.decay.roots
        ]
        return None if None in roots else lowest(roots)  # pyright: ignore[reportArgumentType]

    def require_leading_class(self) -> None:
        """What follows holds while the same class of phases sets the decay."""
        leading, *others = (
            self.blocks.among(own.phases).solved(f"z_class_{own.phases[0] + 1}", "root")
            for _, own in self.written.decay.roots
        )
        meaning = "the same phases set the decay"
        self.needs += [Requirement(leading, "<", x, meaning, margin=NEARLY_TIED) for x in others]

    def add_names_in(self, form: sympy.Basic | None, name: str) -> None:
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
            self.define("inner_root", forms.eta, closed, solved, meaning, words)
        if entries := [symbol for symbol in forms.meanings if symbol in used]:
            for symbol in entries:
                meaning = forms.meanings[symbol]
                self.name(symbol, meaning, expanded(meaning, self.solved))
            letters = dict.fromkeys(
                symbol.name.rstrip("_").rpartition("_")[0] for symbol in entries
            )
            meaning = "; ".join(f"{letter} is {_LETTERS[letter]}" for letter in letters)
            self.add(f"{name}_terms", "v", list(entries), f"for {name}, {meaning}")

    def why_no_constant(self) -> str | None:
        decay = self.written.decay
        if decay.is_tied:
            return "two classes of phases have the same decay, which may add a power of N"
        if decay.period > 1:
            return (
                f"the level moves on a lattice of period {decay.period}, and so does the constant"
            )
        return None

    def past_the_bottom(self, level: sympy.Expr) -> Requirement:
        meaning = "below it, the rates still change"
        return Requirement(self.blocks.bottom, "<=", level, meaning)


def in_words(symbol: sympy.Symbol, words: str) -> sympy.Tuple:
    return sympy.Tuple(sympy.Eq(symbol, Words(words), evaluate=False))
