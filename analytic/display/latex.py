"""Formulas as LaTeX, broken into rows that fit the page of a plain article."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import sympy
from sympy.printing.latex import LatexPrinter

from ..formulas.evaluation import significant_digits
from ..formulas.statements import Phrase, Statement, Statements
from .latex_width import SIGN, width
from .names import latex_names
from .shown import AT_THE_VALUES, Condition, PositiveFirst, conditions, equalities, ordered_terms
from .typeset import readable

_PAGE = 31  # em: a line of the article class, less an equation's number
_TERM_MARGIN = 5  # em: the indent, a sign and a bracket
_SMALL = 0.6  # the width of a small matrix, as a share of the usual one
_LAST_LATIN = "\u017f"  # pdfLaTeX knows the letters up to here
_OFTEN = 3  # formulas with one condition, from which it has an equation of its own
_DIGITS = 6
_VALUES = "values"
_RELATIONS = {"<=": r"\leq", ">=": r"\geq", "!=": r"\neq"}


class _Piece(NamedTuple):
    """An unbreakable part of a formula. `space` precedes it, unless it starts a row."""

    latex: str
    width: float
    space: str = ""


class _Printer(PositiveFirst, LatexPrinter):
    def __init__(self, **settings: object) -> None:
        LatexPrinter.__init__(self, settings)


def equations(derivation: Statements) -> str:
    """A labelled equation for each formula, under comments that say what it is.

    The parameters' values, and any condition that many formulas share, are stated once.
    """
    setter = _Setter(derivation)
    blocks = []
    if derivation.parameters or any(x.expression.has(sympy.Float) for x in derivation.formulas):
        values = (setter.assignment(*pair) for pair in derivation.point.items())
        if pieces := list(_with_commas([piece] for piece in values)):
            setter.references[AT_THE_VALUES] = _VALUES
            blocks.append(_displayed(["the values of the parameters"], _VALUES, pieces))
    stated: dict[tuple[_Piece, ...], str] = {}
    uses = Counter(x for formula in derivation.formulas for x in setter.conditions(formula))
    for formula in derivation.formulas:
        for condition in setter.conditions(formula):
            if uses[condition] >= _OFTEN and condition.lefts and condition not in setter.references:
                label = (
                    f"condition-{len(setter.references) + (AT_THE_VALUES not in setter.references)}"
                )
                about = ["a condition of several formulas below"]
                blocks.append(_displayed(about, label, [setter.condition(condition)]))
                setter.references[condition] = label
        about = [f"{formula.name}: {formula.meaning}", formula.hypotheses, formula.source]
        pieces = tuple(setter.pieces(formula))
        if (first := stated.setdefault(pieces, formula.name)) == formula.name:
            blocks.append(_displayed(about, formula.name, list(pieces)))
        else:
            blocks.append(f"% {about[0]}. It is the same as {first}.")
    if any(letter > _LAST_LATIN for name in setter.names.values() for letter in name):
        blocks.insert(
            0, "% Some names need XeLaTeX or LuaLaTeX, and a font that has their letters."
        )
    return "\n\n".join([*blocks, *(f"% {note}" for note in derivation.notes)]) + "\n"


def _displayed(about: list[str], label: str, pieces: list[_Piece]) -> str:
    comments = [f"% {words}" for words in about if words]
    body = [rf"  \label{{{_label(label)}}}", f"  {_stacked(_in_rows(pieces))}"]
    return "\n".join([*comments, r"\begin{equation}", *body, r"\end{equation}"])


def _label(name: str) -> str:
    return f"eq:{name.replace('_', '-')}"


def _with_commas(statements: Iterable[list[_Piece]]) -> Iterator[_Piece]:
    listed = list(statements)
    for number, pieces in enumerate(listed, 1):
        pieces[0] = pieces[0]._replace(space=r" \quad")
        if number < len(listed):
            pieces[-1] = pieces[-1]._replace(latex=f"{pieces[-1].latex},")
        yield from pieces


def lines(derivation: Statements) -> list[str]:
    """Each formula with its conditions, for math mode. A symbol has one name in all of them."""
    return list(map(_stacked, broken(derivation)))


def broken(derivation: Statements) -> list[list[str]]:
    """The same as the rows of each formula."""
    setter = _Setter(derivation)
    return [_in_rows(list(setter.pieces(formula))) for formula in derivation.formulas]


def _in_rows(pieces: list[_Piece]) -> list[str]:
    rows: list[str] = []
    used = 0.0
    for piece in pieces:
        gap = 1 if piece.space else 0
        if rows and used + gap + piece.width <= _PAGE:
            rows[-1] += f"{piece.space} {piece.latex}"
            used += gap + piece.width
        elif rows and not piece.space:  # an expression goes on
            rows.append(rf"\qquad {{}} {piece.latex}")
            used = 2 + piece.width
        else:
            rows.append(piece.latex)
            used = piece.width
    return rows


def _stacked(rows: list[str]) -> str:
    if len(rows) == 1:
        return rows[0]
    body = r" \\[2ex] ".join(rf"\displaystyle {row}" for row in rows)
    return rf"\begin{{array}}{{l}} {body} \end{{array}}"


def _rounded(expression: sympy.Basic) -> sympy.Basic:
    """A number that was found numerically has the few digits that a paper prints."""
    floats = {x: x.evalf(significant_digits(x, _DIGITS)) for x in expression.atoms(sympy.Float)}
    floats |= {x: sympy.S.One for x in floats if float(x) == 1}
    with sympy.evaluate(False):
        return expression.xreplace(floats) if floats else expression


class _Setter:
    def __init__(self, derivation: Statements) -> None:
        conditional = [x for formula in derivation.formulas for x in formula.conditions]
        written = [formula.as_written.expression for formula in derivation.formulas]
        symbols = derivation.symbols.union(*(x.free_symbols for x in (*conditional, *written)))
        symbols = {x for x in symbols if x.is_Symbol and not isinstance(x, Phrase)}
        self.names = latex_names({*symbols, *derivation.definitions})
        has_words = any(r"\mathrm" in name or r"\text" in name for name in self.names.values())
        self.parameters = derivation.parameters
        self.references: dict[Condition, str] = {}  # the labels of those that were stated
        self.times = r" \, " if has_words else None  # or two words would read as one

    def latex(self, expression: sympy.Basic, **settings: str) -> str:
        printer = _Printer(symbol_names=self.names, mul_symbol=self.times, **settings)
        return printer.doprint(readable(_rounded(expression)))

    def conditions(self, formula: Statement) -> list[Condition]:
        return conditions(formula, self.parameters)

    def assignment(self, symbol: sympy.Symbol, value: sympy.Expr) -> _Piece:
        return _joined(list(self._equality("", [symbol, value])))

    def pieces(self, formula: Statement) -> Iterator[_Piece]:
        left = "" if formula.defines else formula.symbol
        yield from _with_commas(list(self._equality(left, x)) for x in equalities(formula))
        own = self.conditions(formula)
        cited = [rf"\eqref{{{_label(label)}}}" for x, label in self.references.items() if x in own]
        if cited:
            yield _Piece(rf"\text{{given {', '.join(cited)}}}", 2.6 + 2 * len(cited), r" \quad")
        for number, condition in enumerate(x for x in own if x not in self.references):
            latex, size, _ = self.condition(condition)
            if number == 0 and not cited:
                yield _Piece(rf"\text{{if }} {latex}", size + 1.2, r" \quad")
            else:
                yield _Piece(rf"\text{{and }} {latex}", size + 2, r" \;")

    def _equality(self, left: str, sides: list[sympy.Basic]) -> Iterator[_Piece]:
        """One piece if that fits. Otherwise it may break between sides, and within sums."""
        pieces = [_Piece(left, min(len(left) / 2, 5))] if left else []
        for side in sides:
            room = _PAGE - (pieces[0].width + SIGN if pieces else 0)
            first, *rest = self._side(side, room)
            if pieces:
                first = _Piece(f"= {first.latex}", SIGN + first.width)
            pieces += [first, *rest]
        if sum(piece.width for piece in pieces) <= _PAGE:
            yield _joined(pieces)
        else:
            yield _joined(pieces[:2])
            yield from pieces[2:]

    def _side(self, side: sympy.Basic, room: float) -> list[_Piece]:
        if isinstance(side, sympy.Tuple):
            return [_Piece(rf"\{{{', '.join(map(self.latex, side))}\}}", width(side))]
        if isinstance(side, sympy.MatrixBase):
            return self._matrix(side, room)
        if width(side) <= room:
            return [_Piece(self.latex(side), width(side))]
        if isinstance(side, sympy.Eq):
            return list(self._equality("", [side.lhs, side.rhs]))
        if side.is_Add:
            return self._terms(side)
        factors = sympy.Mul.make_args(side)
        sums = sorted((x for x in factors if x.is_Add), key=width, reverse=True)
        if not sums:
            return [_Piece(self.latex(side), width(side))]
        broken = [x for x in factors if x in sums and (x == sums[0] or width(x) > room / 2)]
        pieces = [piece for x in broken for piece in _bracketed(self._terms(x))]
        factor = sympy.Mul(*(x for x in factors if x not in broken))
        if factor != 1:
            written = rf"\left({self.latex(factor)}\right)" if factor.is_Add else self.latex(factor)
            pieces[0] = _joined(
                [_Piece("-" if factor == -1 else written, width(factor)), pieces[0]]
            )
        return pieces

    def _terms(self, total: sympy.Add) -> list[_Piece]:
        """A term that is too wide for a row of its own is broken in turn."""
        pieces = []
        for term in ordered_terms(total):
            first, *rest = self._side(term, _PAGE - _TERM_MARGIN)
            sign = "+ " if pieces and not first.latex.startswith("-") else ""
            pieces += [_Piece(sign + first.latex, SIGN + first.width), *rest]
        return pieces

    def _matrix(self, matrix: sympy.MatrixBase, room: float) -> list[_Piece]:
        """A vector is a row if that fits. A wide matrix is set small, if need be on its own row.

        What is wider still becomes a list of its entries, or of its rows.
        """
        if matrix.cols == 1 and width(matrix.T) <= room:
            matrix = matrix.T
        if width(matrix) <= room:
            return [_Piece(self.latex(matrix), width(matrix))]
        small = _Piece(self.latex(matrix, mat_str="smallmatrix"), _SMALL * width(matrix), r" \,")
        if matrix.cols > 1 and small.width <= _PAGE:
            return [small] if small.width <= room else [_Piece("{}", 0), small]
        parts = matrix if matrix.cols == 1 else (matrix.row(k).T for k in range(matrix.rows))
        first, *rest = _with_commas(self._side(part, room - _TERM_MARGIN) for part in parts)
        return _bracketed([first._replace(space=""), *rest])

    def condition(self, condition: Condition) -> _Piece:
        if condition == AT_THE_VALUES:
            return _Piece(r"\text{the parameters have their values}", 14)
        lefts = ", ".join(map(self.latex, condition.lefts))
        size = sum(width(left) + 0.5 for left in condition.lefts)
        if condition.right is None:
            return _Piece(rf"{lefts} \text{{ differ}}", size + 3)
        relation = _RELATIONS.get(condition.relation, condition.relation)
        size += 1 + width(condition.right)
        return _Piece(f"{lefts} {relation} {self.latex(condition.right)}", size)


def _bracketed(pieces: list[_Piece]) -> list[_Piece]:
    first, *rest = pieces
    pieces = [_joined([_Piece(r"\biggl(", 1), first]), *rest]
    last = _joined([pieces[-1], _Piece(r"\biggr)", 1)])
    return [*pieces[:-1], last._replace(space=pieces[-1].space)]


def _joined(pieces: list[_Piece]) -> _Piece:
    return _Piece(" ".join(x.latex for x in pieces), sum(x.width for x in pieces))
