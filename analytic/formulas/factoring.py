"""Rational functions in lowest terms and factored, by FLINT: SymPy takes a hundred times longer."""

from functools import reduce

import flint
import sympy

_MOST_TERMS = 20_000  # FLINT cannot be interrupted, so a larger product is never multiplied out

_READABLE = 60  # terms
_Fraction = tuple[flint.fmpz_mpoly, flint.fmpz_mpoly]


class _TooLong(Exception):
    pass


def is_rational(expression: sympy.Expr) -> bool:
    """Whether it is a rational function of its symbols, with rational coefficients."""
    if expression.is_Pow:
        return bool(expression.exp.is_Integer) and is_rational(expression.base)
    if expression.is_Add or expression.is_Mul:
        return all(map(is_rational, expression.args))
    return bool(expression.is_Symbol or expression.is_Rational)


def factors(expression: sympy.Expr) -> list[sympy.Expr]:
    """Numbers, and powers of irreducible polynomials. A sum that is too long stays as it is."""
    if not is_rational(expression):
        return list(sympy.Mul.make_args(sympy.factor(expression)))
    ring = _Ring(sorted(expression.free_symbols, key=str))
    powers: dict[sympy.Expr, int] = {}
    constant = sympy.S.One
    for base, exponent in (part.as_base_exp() for part in sympy.Mul.make_args(expression)):
        for factor, power in ring.factor(base):
            if factor.is_number:
                constant *= factor ** (power * exponent)
            else:
                powers[factor] = powers.get(factor, 0) + power * exponent
    found = [factor**power for factor, power in powers.items() if power]
    return found if constant == 1 else [constant, *found]


def determinant(matrix: sympy.MatrixBase) -> sympy.Expr | None:
    """Factored; None if it is too long. The entries are rational functions."""
    found = _eliminated(matrix, sympy.zeros(matrix.rows, 0), _MOST_TERMS)
    return None if found is None else found[0]


def solve(
    matrix: sympy.MatrixBase, right: sympy.MatrixBase, most_terms: float = _READABLE
) -> sympy.Matrix | None:
    """The solution of a linear system, factored; None if it is singular or has more terms."""
    found = _eliminated(matrix, right, most_terms)
    return None if found is None or found[0] == 0 else found[1]


def remainder(value: sympy.Expr, modulus: sympy.Expr, z: sympy.Symbol) -> sympy.Expr | None:
    """The polynomial in z of least degree that equals a rational function where `modulus` is 0."""
    top, bottom = sympy.fraction(value)
    degree = int(sympy.degree(modulus, z))
    size = int(max(sympy.degree(top, z) + 1, sympy.degree(bottom, z) + degree))
    terms = [bottom * z**k for k in range(degree)] + [modulus * z**k for k in range(size - degree)]
    columns = [sympy.Poly(term, z) for term in (*terms, top)]
    system = sympy.Matrix(size, size + 1, lambda power, k: columns[k].nth(power))
    solved = solve(system[:, :-1], system[:, -1])
    return solved and sympy.Add(*(solved[k] * z**k for k in range(degree)))


def _eliminated(
    matrix: sympy.MatrixBase, right: sympy.MatrixBase, most_terms: float
) -> tuple[sympy.Expr, sympy.Matrix] | None:
    """The determinant and the solution, by a Gauss-Jordan elimination without fractions."""
    system = sympy.Matrix.hstack(sympy.Matrix(matrix), sympy.Matrix(right))
    ring = _Ring(sorted(system.free_symbols, key=str) or [sympy.Dummy()])
    size = matrix.rows
    pivot = scale = ring.context.constant(1)
    rows = []
    try:
        for entries in system.tolist():
            fractions = list(map(ring.fraction, entries))
            common = reduce(lambda a, b: _product(a, b / a.gcd(b)), (x for _, x in fractions))
            rows.append([_product(top, common / bottom) for top, bottom in fractions])
            scale = _product(scale, common)
        for k in range(size):
            if (first := next((i for i in range(k, size) if rows[i][k] != 0), None)) is None:
                return sympy.S.Zero, sympy.Matrix(right)
            if first != k:
                rows[k], rows[first], scale = rows[first], rows[k], -scale
            for row in rows[:k] + rows[k + 1 :]:
                pairs = zip(row, rows[k])
                row[:] = [(_product(rows[k][k], a) - _product(row[k], b)) / pivot for a, b in pairs]
            pivot = rows[k][k]
    except (_TooLong, ZeroDivisionError):
        return None
    entries = [entry for row in rows for entry in row[size:]]
    if any(len(x / x.gcd(pivot)) + len(pivot / x.gcd(pivot)) > most_terms for x in entries):
        return None
    solution = [ring.quotient(entry, pivot) for entry in entries]
    return ring.quotient(pivot, scale), sympy.Matrix(size, right.cols, solution)


class _Ring:
    """The polynomials in some symbols."""

    def __init__(self, symbols: list[sympy.Symbol]) -> None:
        self.symbols = symbols
        self.context = flint.fmpz_mpoly_ctx.get(("x", len(symbols)), "lex")
        self.generators = dict(zip(symbols, self.context.gens()))

    def factor(self, expression: sympy.Expr) -> list[tuple[sympy.Expr, int]]:
        if expression.is_Atom:
            return [(expression, 1)]
        try:
            fraction = self.fraction(expression)
        except _TooLong:
            return [(expression, 1)]
        return self._factors(fraction)

    def quotient(self, top: flint.fmpz_mpoly, bottom: flint.fmpz_mpoly) -> sympy.Expr:
        common = top.gcd(bottom)
        return sympy.Mul(*(x**power for x, power in self._factors((top / common, bottom / common))))

    def _factors(self, fraction: _Fraction) -> list[tuple[sympy.Expr, int]]:
        found = []
        for polynomial, sign in zip(fraction, (1, -1)):
            content, parts = polynomial.factor()
            found.append((sympy.Integer(int(content)), sign))
            found += [(self._expression(part), sign * int(power)) for part, power in parts]
        return found

    def fraction(self, expression: sympy.Expr) -> _Fraction:
        one = self.context.constant(1)
        if expression.is_Symbol:
            return self.generators[expression], one
        if expression.is_Rational:
            return one * int(expression.p), one * int(expression.q)
        if expression.is_Pow:
            top, bottom = self.fraction(expression.base)
            parts = [(top, bottom) if expression.exp > 0 else (bottom, top)] * abs(expression.exp.p)
        else:
            parts = [self.fraction(part) for part in expression.args]
        top, bottom = parts[0]
        for other, divisor in parts[1:]:
            if expression.is_Add:
                top = _product(top, divisor) + _product(other, bottom)
            else:
                top = _product(top, other)
            bottom = _product(bottom, divisor)
            common = top.gcd(bottom)
            top = top / common
            bottom = bottom / common
        return top, bottom

    def _expression(self, polynomial: flint.fmpz_mpoly) -> sympy.Expr:
        terms = [
            sympy.Mul(int(coefficient), *(x ** int(k) for x, k in zip(self.symbols, powers) if k))
            for powers, coefficient in polynomial.terms()
        ]
        return sympy.Add(*terms)


def _product(first: flint.fmpz_mpoly, second: flint.fmpz_mpoly) -> flint.fmpz_mpoly:
    if len(first) * len(second) > _MOST_TERMS * 100 or len(product := first * second) > _MOST_TERMS:
        raise _TooLong
    return product
