"""Random streams for compiled kernels: xoshiro256++ (Blackman and Vigna, 2021), and a few laws.

A stream is an array of four 64-bit words, which each draw advances in place.
"""

import math
from typing import Any

import numpy as np

from ...analytic.compiled import compiled

inlined = compiled(inline="always", error_model="numpy")
# Helpers that allocate nothing skip Numba's reference counting, which would dwarf a short call.
helper = compiled(error_model="numpy", _nrt=False)
# A call passes every field of every array. Where that would dwarf the work, LLVM inlines it.
hot = compiled(error_model="numpy", _nrt=False, forceinline=True)
kernel = compiled(nogil=True, error_model="numpy")

_U = np.uint64


def stream(seed: int, *key: int) -> np.ndarray:
    """The stream of one block of work, which depends on the seed and the block's key alone."""
    return np.random.SeedSequence(seed, spawn_key=key).generate_state(4, np.uint64)


@inlined
def advance(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any, Any]:
    """One draw and the next four words, for a loop that keeps the stream in registers."""
    total = a + d
    draw = (total << _U(23) | total >> _U(41)) + a
    c, d = c ^ a, d ^ b
    return draw, a ^ d, b ^ c, c ^ (b << _U(17)), d << _U(45) | d >> _U(19)


@helper
def bits(rng: np.ndarray) -> Any:
    draw, rng[0], rng[1], rng[2], rng[3] = advance(rng[0], rng[1], rng[2], rng[3])
    return draw


@helper
def uniform(rng: np.ndarray) -> float:
    """Uniform on (0, 1), both ends excluded."""
    return (np.int64(bits(rng) >> _U(12)) + 0.5) * 2.0**-52


def _ziggurat() -> np.ndarray:
    """The widths of 256 layers of equal area under exp(-x), from the base up, and then 0."""
    edge = 7.697117470131487  # the one at which the layers end at the top
    area = (edge + 1) * math.exp(-edge)
    widths = [edge + 1, edge]
    while len(widths) < 256:
        widths.append(-math.log(area / widths[-1] + math.exp(-widths[-1])))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-_WIDTHS)


@inlined
def _layer(draw: Any) -> tuple[Any, Any]:
    layer = draw & _U(255)
    return layer, (np.int64(draw >> _U(12)) + 0.5) * 2.0**-52 * _WIDTHS[layer]


@helper
def _beyond_core(layer: Any, x: float, rng: np.ndarray) -> float:
    while x >= _WIDTHS[layer + _U(1)]:
        if layer == 0:
            return _WIDTHS[1] - math.log(uniform(rng))
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + _U(1)]
        if low + uniform(rng) * (high - low) < math.exp(-x):
            break
        layer, x = _layer(bits(rng))
    return x


@helper
def exponential(rng: np.ndarray) -> float:
    """Exponential with mean 1, by the ziggurat of Marsaglia and Tsang (2000)."""
    layer, x = _layer(bits(rng))
    return x if x < _WIDTHS[layer + _U(1)] else _beyond_core(layer, x, rng)


@helper
def exponentials(rng: np.ndarray, mean: float, out: np.ndarray) -> None:
    """Fill `out` with exponentials, keeping the stream in registers."""
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    for k in range(len(out)):
        draw, a, b, c, d = advance(a, b, c, d)
        layer, x = _layer(draw)
        if x >= _WIDTHS[layer + _U(1)]:
            rng[0], rng[1], rng[2], rng[3] = a, b, c, d
            x = _beyond_core(layer, x, rng)
            a, b, c, d = rng[0], rng[1], rng[2], rng[3]
        out[k] = mean * x
    rng[0], rng[1], rng[2], rng[3] = a, b, c, d


@helper
def normal(rng: np.ndarray) -> float:
    return math.sqrt(2 * exponential(rng)) * math.cos(2 * math.pi * uniform(rng))


@helper
def gamma(rng: np.ndarray, shape: float) -> float:
    """Gamma with scale 1, by Marsaglia and Tsang (2000)."""
    boost = 1.0
    if shape < 1:
        boost, shape = uniform(rng) ** (1 / shape), shape + 1
    middle = shape - 1 / 3
    while True:
        x = normal(rng)
        cube = (1 + x / math.sqrt(9 * middle)) ** 3
        if cube > 0 and -exponential(rng) < x * x / 2 + middle * (1 - cube + math.log(cube)):
            return boost * middle * cube


@helper
def poisson(rng: np.ndarray, mean: float) -> int:
    """By inversion for a small mean, and otherwise by transformed rejection (Hörmann, 1993)."""
    if mean < 30:
        count, left, mass = 0, uniform(rng), math.exp(-mean)
        while left > mass > 0:
            count, left = count + 1, left - mass
            mass *= mean / count
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        count = math.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
            if math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1):
                return count


@hot
def pick(rng: np.ndarray, cumulative: np.ndarray) -> int:
    """An index, drawn in proportion to the steps of an increasing array."""
    low, high = 0, len(cumulative) - 1
    point = uniform(rng) * cumulative[high] if high else 0.0
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > point:
            high = middle
        else:
            low = middle + 1
    return low
