"""Random streams for compiled kernels: xoshiro256++ (Blackman and Vigna, 2021), and a few laws.

A stream is an array of four 64-bit words, which each draw advances in place.
"""

import math

import numpy as np

from ...analytic.compiled import helper, hot

Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
"""A stream in registers. A hot loop takes its `words`, and must `store` them when it ends."""

_U = np.uint64
_LAYERS = 256  # of the ziggurat
_BASE_EDGE = 7.697117470131487  # the one at which that many layers end at the top
_MOST_INVERTED = 30  # the largest mean of a Poisson draw by inversion


def stream(seed: int, *key: int) -> np.ndarray:
    """The stream of one block of work, which depends on the seed and the block's key alone."""
    return np.random.SeedSequence(seed, spawn_key=key).generate_state(4, np.uint64)


@hot
def words(rng: np.ndarray) -> Words:
    return rng[0], rng[1], rng[2], rng[3]


@hot
def store(rng: np.ndarray, stream: Words) -> None:
    rng[0], rng[1], rng[2], rng[3] = stream


@hot
def advance(stream: Words) -> tuple[np.uint64, Words]:
    """One draw, and the stream after it."""
    a, b, c, d = stream
    total = a + d
    draw = (total << _U(23) | total >> _U(41)) + a
    c ^= a
    d ^= b
    return draw, (a ^ d, b ^ c, c ^ (b << _U(17)), d << _U(45) | d >> _U(19))


@helper
def bits(rng: np.ndarray) -> np.uint64:
    """64 random bits."""
    draw, stream = advance(words(rng))
    store(rng, stream)
    return draw


@hot
def coin(rng: np.ndarray) -> bool:
    return bool(bits(rng) >> _U(63))


@helper
def uniform(rng: np.ndarray) -> float:
    """Uniform on (0, 1), both ends excluded."""
    return (np.int64(bits(rng) >> _U(12)) + 0.5) * 2.0**-52


def _ziggurat() -> np.ndarray:
    """The widths of layers of equal area under exp(-x), from the base up, and then 0."""
    edge = _BASE_EDGE
    area = (edge + 1) * math.exp(-edge)
    widths = [edge + 1, edge]
    while len(widths) < _LAYERS:
        widths.append(-math.log(area / widths[-1] + math.exp(-widths[-1])))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-_WIDTHS)


@hot
def _layer(draw: np.uint64) -> tuple[np.uint64, float]:
    """A layer of the ziggurat, and a uniform point along it."""
    layer = draw & _U(_LAYERS - 1)
    return layer, (np.int64(draw >> _U(12)) + 0.5) * 2.0**-52 * _WIDTHS[layer]


@helper
def _beyond_core(layer: np.uint64, x: float, rng: np.ndarray) -> float:
    while x >= _WIDTHS[layer + _U(1)]:
        if layer == 0:
            return _WIDTHS[1] - math.log(uniform(rng))
        low = _HEIGHTS[layer]
        high = _HEIGHTS[layer + _U(1)]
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
    stream = words(rng)
    for k in range(len(out)):
        draw, stream = advance(stream)
        layer, x = _layer(draw)
        if x >= _WIDTHS[layer + _U(1)]:
            store(rng, stream)
            x = _beyond_core(layer, x, rng)
            stream = words(rng)
        out[k] = mean * x
    store(rng, stream)


@helper
def normal(rng: np.ndarray) -> float:
    """Standard normal, by Box and Muller (1958)."""
    return math.sqrt(2 * exponential(rng)) * math.cos(2 * math.pi * uniform(rng))


@helper
def gamma(rng: np.ndarray, shape: float) -> float:
    """Gamma with scale 1, by Marsaglia and Tsang (2000)."""
    boost = 1.0
    if shape < 1:
        boost = uniform(rng) ** (1 / shape)
        shape += 1
    middle = shape - 1 / 3
    while True:
        x = normal(rng)
        cube = (1 + x / math.sqrt(9 * middle)) ** 3
        if cube > 0 and -exponential(rng) < x * x / 2 + middle * (1 - cube + math.log(cube)):
            return boost * middle * cube


@helper
def poisson(rng: np.ndarray, mean: float) -> int:
    """By inversion for a small mean, and otherwise by transformed rejection (Hörmann, 1993)."""
    if mean < _MOST_INVERTED:
        count = 0
        left = uniform(rng)
        mass = math.exp(-mean)
        while left > mass > 0:
            count += 1
            left = left - mass
            mass *= mean / count
        return count
    # The constants are those of his Algorithm PTRS.
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u = uniform(rng) - 0.5
        v = uniform(rng)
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
    low = 0
    high = len(cumulative) - 1
    point = uniform(rng) * cumulative[high] if high else 0.0
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > point:
            high = middle
        else:
            low = middle + 1
    return low


@helper
def total_of(weights: np.ndarray) -> float:
    total = 0.0
    for weight in weights:
        total += weight
    return total


@helper
def draw_index(weights: np.ndarray, rng: np.ndarray) -> int:
    """An index, drawn in proportion to a few weights, which are not added up beforehand."""
    point = uniform(rng) * total_of(weights)
    drawn = 0
    for index in range(len(weights)):
        if weights[index] > 0 and point > 0:
            drawn = index
            point -= weights[index]
    return drawn
