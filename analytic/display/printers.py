"""Expressions as Python source. The helpers that it calls are in the two `_support` files."""

import math
import sys
from collections.abc import Callable, Mapping

import sympy
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.pycode import MpmathPrinter

from ..formulas.finite_sum import FiniteSum
from ..formulas.naming import lowest
from ..formulas.requirement import Requirement
from ..formulas.solved import Blocks, Solved

STRIP = "_strip_"
_FORGOTTEN = 250


class _Shared:
    """What both printers do alike. `names` has the identifier of each symbol."""

    _print: Callable[[object], str]
    names: Mapping[sympy.Symbol, str]

    def failure(self, requirement: Requirement) -> str:
        """Code that is true where the requirement fails, and false where a side is NaN."""
        gap = f"_gap({self._print(requirement.left)}, {self._print(requirement.right)})"
        margin = requirement.margin
        code = {
            "<": f"{gap} <= {self._least_gap(margin)}",
            "<=": f"{gap} < -{margin:.2g}",
            "=": f"abs({gap}) > {margin:.2g}",
            "!=": f"abs({gap}) <= {self._least_gap(margin)}",
        }[requirement.relation]
        if requirement.over:
            age, time = map(self._print, requirement.over)
            return f"_at_some_age(lambda {age}: {code}, {time})"
        return code

    def _least_gap(self, margin: float) -> str:
        return f"{margin:.2g}"

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return self.names[symbol]

    def _print_Equality(self, equation: sympy.Eq) -> str:
        return f"({self._print(equation.lhs)}) - ({self._print(equation.rhs)})"

    def _print_Tuple(self, parts: sympy.Tuple | list) -> str:
        return f"[{', '.join(map(self._print, parts))}]"

    _print_list = _print_Tuple

    def _print_Determinant(self, determinant: sympy.Determinant) -> str:
        return self._print(determinant.arg.det("laplace"))

    def _print_Add(self, total: sympy.Add, order: str | None = None) -> str:
        """Terms such as load**N have large coefficients of both signs, if loads are nearly tied."""
        if sum(any(map(_is_steep, sympy.Mul.make_args(term))) for term in total.args) > 1:
            return f"_total({', '.join(map(self._print, total.args))})"
        return super()._print_Add(total, order)  # pyright: ignore[reportAttributeAccessIssue]

    def _print_Integral(self, integral: sympy.Integral) -> str:
        ((age, low, high),) = integral.limits
        slopes = {power.exp.diff(age) for power in integral.function.atoms(sympy.exp)}
        rates = sorted((slope for slope in slopes if not slope.has(age)), key=str)
        if high is sympy.oo:  # by then the slowest exponential has fallen below any precision
            high = _FORGOTTEN / lowest(abs(rate) for rate in rates)
        arguments = ", ".join(map(self._print, [integral.function, low, high, *rates]))
        return f"_integral(lambda {self._print(age)}: {arguments})"


def is_moderate(expression: sympy.Expr) -> bool:
    """Whether it can be computed apart from the factors beside it, with no risk of underflow."""
    factors = sympy.Mul.make_args(expression)
    return not (expression.has(FiniteSum) or any(map(_is_steep_or_exp, factors)))


def _is_steep(factor: sympy.Expr) -> bool:
    """Whether a factor may leave the range of doubles: a sum, a factorial, or load**N."""
    base, exponent = factor.as_base_exp()
    is_power = base is not sympy.E and not exponent.is_number
    return is_power or isinstance(base, FiniteSum | sympy.factorial)


def _is_steep_or_exp(factor: sympy.Expr) -> bool:
    """An exponential counts too, since it may cancel the magnitude of a steep factor."""
    return _is_steep(factor) or isinstance(factor, sympy.exp)


class ForNumPy(_Shared, NumPyPrinter):
    """A product with sums or factorials in it is computed in logarithms."""

    def __init__(self) -> None:
        super().__init__()
        self.strips: dict[Blocks, str] = {}  # the variable that holds each one's solution

    def _print_Solved(self, solved: Solved) -> str:
        quantity = solved.quantity
        variable = self.strips.setdefault(quantity.blocks, f"{STRIP}{len(self.strips) + 1}")
        code = f"{variable}.{quantity.attribute}"
        if levels := solved.args[1 + len(quantity.blocks.parameters) :]:
            code += f"({self._print(levels[0])})"
        return f"{code}[..., {', '.join(map(str, quantity.index))}]" if quantity.index else code

    def _print_Mul(self, product: sympy.Mul) -> str:
        is_balanced = product.has(sympy.exp) and any(map(_is_steep, product.args))
        if not (is_balanced or product.has(FiniteSum, sympy.factorial)):
            return super()._print_Mul(product)
        steep, moderate = sympy.sift(product.args, _is_steep_or_exp, binary=True)
        factors = [f"({self._print(factor)})" for factor in moderate]
        if steep:
            factors.append(f"numpy.exp({' + '.join(map(self._logarithm, steep))})")
        return "*".join(factors)

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if isinstance(power.base, FiniteSum | sympy.factorial):
            return f"numpy.exp({self._logarithm(power)})"
        # NumPy's integers overflow in silence, and refuse negative powers.
        if power.base.is_Integer and power.exp.free_symbols:
            return f"({_double(power.base)})**({self._print(power.exp)})"
        return super()._print_Pow(power, rational)

    def _print_polylog(self, dilogarithm: sympy.polylog) -> str:
        return f"_dilogarithm({self._print(dilogarithm.args[1])})"

    def _print_FiniteSum(self, total: FiniteSum) -> str:
        return f"numpy.exp({self._logarithm(total)})"

    def _logarithm(self, positive: sympy.Expr) -> str:
        if isinstance(positive, FiniteSum):
            ((index, _, last),) = positive.limits
            inside = sorted(positive.free_symbols, key=str)
            term = f"lambda {self._print(index)}: {self._logarithm(positive.function)}"
            return f"_log_sum({', '.join([term, *map(self._print, [last, *inside])])})"
        if isinstance(positive, sympy.factorial):
            return f"_log_factorial({self._print(positive.args[0])})"
        if isinstance(positive, sympy.exp):
            return f"({self._print(positive.exp)})"
        if positive.is_Mul and any(map(_is_steep, positive.args)):
            return f"({' + '.join(map(self._logarithm, positive.args))})"
        if isinstance(positive, sympy.Rational) and positive > 0:  # it may be beyond the doubles
            return repr(math.log(positive.p) - math.log(positive.q))
        if positive.is_Pow and (_is_steep(positive) or positive.base.is_positive):
            return f"({self._print(positive.exp)})*{self._logarithm(positive.base)}"
        return f"numpy.log({self._print(positive)})"

    def _print_Rational(self, number: sympy.Rational) -> str:
        if max(abs(number.p), number.q) > 2**sys.float_info.mant_dig:
            return _double(number)
        return str(number)

    _print_Integer = _print_Rational


def _double(number: sympy.Rational) -> str:
    """NaN for a number beyond the doubles, so that the formula refuses."""
    value = float(number)
    return repr(value) if math.isfinite(value) and (value or not number) else "numpy.nan"


class ForMpmath(_Shared, MpmathPrinter):
    """A `FiniteSum` or a `Solved` is printed as a reference into `sums`, the code's `_sums`."""

    def __init__(self) -> None:
        super().__init__()
        self.sums: list[tuple[sympy.Expr, list[sympy.Symbol]]] = []

    def _least_gap(self, margin: float) -> str:
        return f"mpmath.mpf({margin:.2g}) ** (mpmath.mp.prec / 53)"

    def _print_FiniteSum(self, total: FiniteSum | Solved) -> str:
        symbols = sorted(total.free_symbols, key=str)
        self.sums.append((total, symbols))
        return f"_sum(*_sums[{len(self.sums) - 1}], {', '.join(map(self._print, symbols))})"

    _print_Solved = _print_FiniteSum

    def _print_Rational(self, number: sympy.Rational) -> str:
        return f"(mpmath.mpf({number.p:#x})/{number.q:#x})"

    def _print_Integer(self, number: sympy.Integer) -> str:
        return f"mpmath.mpf({number.p:#x})"
