"""Formulas derived by rarenet.

Arguments default to the model's values. An equation gives its left side less its right.

Outside its conditions a formula raises ValueError, or in an array gives NaN and a warning. An
argument that defaults to NaN only appears in a condition, which is checked if you give it.
"""

import functools  # noqa: F401  (formulas with Max or Min use it)
import math
import warnings
from collections.abc import Callable

import numpy

_Array = numpy.ndarray
_Refusal = ValueError
_DOUBLES = "a value that doubles can hold, without a division by 0 or a loss of most digits"


def _gap(left: _Array, right: _Array) -> _Array:
    """By how much the right side is larger, relative to both."""
    left = numpy.clip(left, -1e300, 1e300)
    right = numpy.clip(right, -1e300, 1e300)
    return (right - left) / (abs(left) + abs(right) + 1e-300)


def _at_some_age(fails: Callable[[_Array], _Array], time: _Array) -> _Array:
    shares = [k / 32 for k in range(33)] + [0.5**k for k in range(6, 31)]
    return numpy.any(numpy.broadcast_arrays(*(fails(share * time) for share in shares)), axis=0)


def _outside(name: str, failures: dict[str, _Array]) -> _Array:
    """Where some condition fails. `failures` says for each condition where it does."""
    outside = numpy.asarray(False)
    for condition, fails in failures.items():
        if numpy.ndim(fails) == 0 and fails:
            raise _Refusal(f"{name}: it needs {condition}, which fails at these values.")
        if numpy.any(fails & ~outside):
            message = f"{name}: it needs {condition}, and is NaN where that fails."
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        outside = outside | fails
    return outside


def _answer(name: str, outside: _Array, value: _Array | list) -> _Array | list:
    """The value, or each of a list of them, with NaN wherever it would be wrong."""
    if isinstance(value, list):
        return [_answer(name, outside, entry) for entry in value]
    value = numpy.broadcast_arrays(value, outside)[0]
    outside = outside | _outside(name, {_DOUBLES: ~numpy.isfinite(value) & ~outside})
    return (numpy.where(outside, numpy.nan, value) if outside.any() else value.copy())[()]


def _matrix(rows: list[list[_Array]]) -> _Array:
    """Entries that are arrays broadcast against the others, along the last axes."""
    entries = numpy.broadcast_arrays(*(numpy.asarray(x) for row in rows for x in row))
    shape = (len(rows), len(rows[0])) if len(rows[0]) > 1 else (len(rows),)
    return numpy.reshape(entries, shape + entries[0].shape)


def _total(*terms: _Array) -> _Array:
    """The sum, or NaN if the terms cancel in their first 7 digits."""
    total = sum(terms)
    return numpy.where(sum(map(abs, terms)) > 1e7 * abs(total), numpy.nan, total)


def _dilogarithm(x: _Array) -> _Array:
    """Li2(x) for x < 1: the integral of t / expm1(t) up to -log(1 - x), and Euler's reflection."""
    x = numpy.asarray(x, float)
    nodes, weights = numpy.polynomial.legendre.leggauss(24)
    end = -numpy.log1p(-numpy.where(x > 0.5, 1 - x, x))[..., None]
    places = numpy.where(end == 0, 1, end * (nodes + 1) / 2)
    near = (end / 2 * places / numpy.expm1(places)) @ weights
    return numpy.where(x > 0.5, math.pi**2 / 6 - numpy.log(x) * numpy.log1p(-x) - near, near)


def _log_factorial(count: _Array) -> _Array:
    return numpy.vectorize(math.lgamma, otypes=[float])(numpy.maximum(count, 0) + 1)


def _log_sum(log_term: Callable[[_Array], _Array], last: _Array, *inside: _Array) -> _Array:
    """The logarithm of a sum over an index from 0 to `last`. The terms depend on `inside`.

    An endless sum is taken until its terms no longer count.
    """
    is_endless = numpy.isinf(last).all()
    count = 64 if is_endless else int(numpy.nan_to_num(last).max(initial=0)) + 1
    axes = max(map(numpy.ndim, (last, *inside)))
    while True:
        index = numpy.arange(count, dtype=float).reshape((count,) + (1,) * axes)
        log_terms = numpy.where(index <= last, log_term(index), -numpy.inf)
        goes_on = is_endless and count < 2**19
        if not (goes_on and (log_terms[-1] > log_terms.max(axis=0) - 60).any()):
            break
        count *= 2
    largest = log_terms.max(axis=0)
    return largest + numpy.log(numpy.exp(log_terms - largest).sum(axis=0))


def _integral(
    integrand: Callable[[_Array], _Array], low: _Array, high: _Array, *rates: _Array
) -> _Array:
    """Gauss-Legendre quadrature, or NaN if it does not converge as its panels are halved.

    The panels shrink towards `low`, until they resolve the fastest of the exponential `rates`.
    """
    width = high - low
    reach = max([1, *(numpy.nan_to_num(abs(rate * width)).max() for rate in rates)])
    edges = numpy.append(0, 0.5 ** numpy.arange(math.ceil(math.log2(reach)) + 2, -1, -1))
    nodes, weights = numpy.polynomial.legendre.leggauss(16)
    shape = (16,) + (1,) * numpy.ndim(integrand(low + width / 2))
    nodes = (nodes.reshape(shape) + 1) / 2
    weights = weights.reshape(shape) / 2
    total = error = size = numpy.asarray(numpy.nan)
    for _ in range(8):
        previous = total
        total = size = numpy.asarray(0.0)
        for start, step in zip(edges, numpy.diff(edges)):
            terms = weights * step * width * integrand(low + width * (start + step * nodes))
            total = total + terms.sum(axis=0)
            size = size + abs(terms).sum(axis=0)
        error = abs(total - previous)
        if numpy.all((error <= 1e-11 * size) | numpy.isnan(total)):
            break
        edges = numpy.union1d(edges, edges[:-1] + numpy.diff(edges) / 2)
    return numpy.where(error <= 1e-8 * size, total, numpy.nan)
