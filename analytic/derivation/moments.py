"""The moment equations of a fluid network, and their solution. Boxma et al. (2017), Section 4.1."""

import sympy

from ..formulas.kronecker import MomentEquations, moment_equations
from ..formulas.matrix_exponential import MatrixExponential
from ..formulas.requirement import Requirement
from ..formulas.statements import Phrase
from ..models.fluid import FluidNetwork
from .draft import Draft
from .stationary_moments import SOURCE, derive_stationary_moments

_MOST_SHOWN = 12  # rows of a matrix


def derive_moments(draft: Draft, network: FluidNetwork) -> None:
    """Up to the second order, as far as the matrices fit on a page."""
    order = sum(len(network.regimes) * network.size**k <= _MOST_SHOWN for k in (1, 2))
    if order < 2:
        draft.notes.append(
            f"The moment equations of order {order + 1} have more than {_MOST_SHOWN} rows, and are "
            "left out. `rarenet.moment_equations` gives them."
        )
    if order == 0:
        return
    equations = moment_equations(network, order)
    _add_vectors(draft, order, is_modulated=len(network.regimes) > 1)
    _add_equations(draft, equations)
    _add_blocks(draft, equations)
    _add_solution(draft, equations)
    derive_stationary_moments(draft, network, order)


def _named(name: str) -> Phrase:
    """A matrix or a vector, as it is shown."""
    return Phrase(name, commutative=False)


def _block(k: int, m: int) -> Phrase:
    return _named(f"A_{{{k},{m}}}")


def _add_vectors(draft: Draft, order: int, is_modulated: bool) -> None:
    contents = ["1", "E[X]", "E[X (x) X]"]
    meaning = "the moments of the contents X"
    if is_modulated:
        contents = ["(P(J = j))_j", "(E[X; J = j])_j", "(E[X (x) X; J = j])_j"]
        meaning += ", stacked by the regime J"
    vectors = [
        sympy.Eq(_named(f"z_{k}"), _named(contents[k]), evaluate=False) for k in range(order + 1)
    ]
    meaning += "; (x) is the Kronecker product" if order > 1 else ""
    draft.add("moment_vectors", "", vectors, meaning, SOURCE)


def _add_equations(draft: Draft, equations: MomentEquations) -> None:
    sizes = [len(entries) for entries in equations.entries]
    vectors = [sympy.MatrixSymbol(f"z_{k}", size, 1) for k, size in enumerate(sizes)]
    explicit = []
    shown = []
    for k, blocks in enumerate(equations.blocks):
        slope = f"z_{k}'"
        terms = (sympy.MatMul(sympy.ImmutableMatrix(a), z) for a, z in zip(blocks, vectors))
        left = sympy.MatrixSymbol(slope, sizes[k], 1)
        explicit.append(sympy.Eq(left, sympy.MatAdd(*terms), evaluate=False))
        terms = (_block(k, m) * _named(f"z_{m}") for m in range(k + 1))
        shown.append(sympy.Eq(_named(slope), sympy.Add(*terms), evaluate=False))
    meaning = "the differential equations of the moments, at scale 1"
    draft.add("moment_equations", "", explicit, meaning, SOURCE, shown=sympy.Tuple(*shown))


def _add_blocks(draft: Draft, equations: MomentEquations) -> None:
    for k, blocks in enumerate(equations.blocks):
        source = "Boxma et al. (2017), equation (14)" if k == 1 else SOURCE
        for m in range(k, -1, -1):
            name = _block(k, m).name
            meaning = f"how the moments of order {m} drive those of order {k}: the matrix {name}"
            matrix = sympy.ImmutableMatrix(blocks[m])
            draft.add(f"moment_matrix_{k}_{m}", name, matrix, meaning, source)


def _add_solution(draft: Draft, equations: MomentEquations) -> None:
    whole = equations.matrix
    count = len(equations.entries)
    shown = sympy.ImmutableMatrix(count, count, lambda k, m: _block(k, m) if m <= k else 0)
    meaning = "the matrix of all the equations, z' = A z, where z stacks the vectors z_k"
    draft.add("moment_matrix", "A", whole, meaning, SOURCE, shown=shown)
    start = equations.start
    draft.add("initial_moments", "z(0)", start, "the moments z(0) at the start", SOURCE)
    time = draft.symbol("t")
    draft.add(
        "moment_solution",
        "z(t)",
        MatrixExponential(whole, time, start),
        "the moments at any time",
        SOURCE,
        needs=[Requirement(0, "<=", time, "a time")],
        shown=sympy.exp(time * _named("A")) * _named("z(0)"),
    )
