"""Job-size laws inside a kernel: tables of their transforms beta, and their twisted draws."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, cast

import numba
import numpy as np
import sympy
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing.context import Context as TypingContext
from numba.core.typing.templates import Signature
from numba.extending import intrinsic

from ...analytic.compiled import hot, jit_enabled
from ...analytic.errors import NotApplicable
from ...analytic.formulas.shot_noise import transform
from ...analytic.models.laws import Constant, Exponential, Gamma, JobLaw, Uniform
from ..engine.random import exponential, exponentials, gamma, uniform
from .streams import GammaJumps

EXPONENTIAL, GAMMA, CONSTANT, UNIFORM, JUMPS, OWN = range(6)
_NODES = 4096  # of a table; the error of interpolation falls as the fourth power
# A table ends at this z, where s is within exp(-z) of the pole, or else at this log beta.
_LARGEST_Z = 16
_LARGEST_LOG_BETA = 60


class Laws(NamedTuple):
    """One entry for each distinct law.

    `tables` holds log beta and its slope at even steps of z, from the lambdified transform. Here z
    is -log(1 - s/limit), in which a gamma law's is linear, or s itself if there is no limit. Cubic
    interpolation between the steps is right to about 1e-12.
    """

    kinds: np.ndarray
    numbers: np.ndarray  # as `_kind` gives them
    limits: np.ndarray
    steps: np.ndarray
    tables: np.ndarray
    addresses: np.ndarray  # of the compiled samplers of users' own laws


def laws(jobs: Sequence[JobLaw]) -> Laws:
    kinds = [_kind(job) for job in jobs]
    tables = [_table(job) for job in jobs]
    return Laws(
        np.array([kind for kind, _ in kinds], np.int64),
        np.array([numbers for _, numbers in kinds], float).reshape(-1, 2),
        np.array([transform(job).limit for job in jobs], float),
        np.array([step for step, _ in tables], float),
        np.array([table for _, table in tables], float).reshape(-1, _NODES + 1, 2),
        np.zeros(len(jobs), np.int64),
    )


def linked(table: Laws, jobs: Sequence[JobLaw]) -> Laws:
    """With the addresses of users' samplers, which hold in this process alone."""
    addresses = [
        _compiled(job).address if kind == OWN else 0 for job, kind in zip(jobs, table.kinds)
    ]
    return table._replace(addresses=np.array(addresses, np.int64))


def _kind(job: JobLaw) -> tuple[int, tuple[sympy.Expr, sympy.Expr]]:
    """A law's kind, and the two numbers from which `draw` makes its jobs."""
    if type(job) in (Exponential, Gamma):
        shape = getattr(job, "shape", 1)
        return EXPONENTIAL if shape == 1 else GAMMA, (shape, job.limit())
    if type(job) is Constant:
        return CONSTANT, (job.value, 0)
    if type(job) is Uniform:
        return UNIFORM, (job.high, job.high - job.low)
    if type(job) is GammaJumps:
        return JUMPS, (job.slowest, job.fastest)
    if job.sampler() is None:
        raise NotApplicable(f"the law {type(job).__name__} has no sampler")
    return OWN, (0, 0)


@cache
@jit_enabled()
def _compiled(job: JobLaw) -> CFunc:
    draw = cast(Callable[[float, np.ndarray], float], numba.njit(job.sampler()))

    @numba.cfunc(types.float64(types.float64, types.CPointer(types.uint64)))
    def call(s: float, words: types.CPointer) -> float:
        return draw(s, numba.carray(words, 4))  # pyright: ignore

    return call


@lru_cache(maxsize=256)
def _table(job: JobLaw) -> tuple[float, np.ndarray]:
    mgf = transform(job)
    bounded = math.isfinite(mgf.limit)

    def twist(z: np.ndarray) -> np.ndarray:
        return -mgf.limit * np.expm1(-z) if bounded else z

    # By Jensen's inequality, log beta(s) is at least s times the mean.
    reach = np.geomspace(1e-9, 1, 300) * (_LARGEST_Z if bounded else _LARGEST_LOG_BETA / mgf.mean)
    z = np.linspace(0, reach[np.log(mgf(twist(reach))) < _LARGEST_LOG_BETA].max(), _NODES + 1)
    values = mgf(twist(z))
    slopes = mgf(twist(z), 1) / values * (mgf.limit * np.exp(-z) if bounded else 1)
    return z[1], np.column_stack([np.log(values), slopes * z[1]])


@hot
def cumulants(table: Laws, law: int, s: float) -> tuple[float, float, float]:
    """log beta(s), and the mean and variance of the twisted law. Infinite beyond the table."""
    gap = table.limits[law] - s
    step = table.steps[law]
    bounded = math.isfinite(gap)
    place = (-math.log1p(-s / table.limits[law]) if bounded else s) / step
    if not place < _NODES:
        return math.inf, math.inf, math.inf
    node = max(int(place), 0)
    t = place - node
    values = table.tables[law]
    first = values[node, 1]
    rise = values[node + 1, 0] - values[node, 0]
    cubic = first + values[node + 1, 1] - 2 * rise
    square = rise - first - cubic
    value = values[node, 0] + t * (first + t * (square + t * cubic))
    slope = (first + t * (2 * square + 3 * t * cubic)) / step
    bend = (2 * square + 6 * t * cubic) / step**2
    if bounded:
        return value, slope / gap, max(bend + slope, 0) / gap**2
    return value, slope, max(bend, 0)


@hot
def log_beta(table: Laws, law: int, s: float) -> float:
    value, _, _ = cumulants(table, law, s)
    return value


@hot
def draw(table: Laws, law: int, s: float, sizes: np.ndarray, rng: np.ndarray) -> None:
    """Fill `sizes` with jobs from the law twisted by s."""
    if table.kinds[law] == EXPONENTIAL:
        exponentials(rng, 1 / (table.numbers[law, 1] - s), sizes)
        return
    for k in range(len(sizes)):
        sizes[k] = draw_one(table, law, s, rng)


@hot
def draw_one(table: Laws, law: int, s: float, rng: np.ndarray) -> float:
    kind = table.kinds[law]
    a = table.numbers[law, 0]
    b = table.numbers[law, 1]
    if kind == EXPONENTIAL:
        return exponential(rng) / (b - s)
    if kind == GAMMA:
        return gamma(rng, a) / (b - s)
    if kind == CONSTANT:
        return a
    if kind == JUMPS:
        return exponential(rng) / (a - s) * math.exp(uniform(rng) * math.log((a - s) / (b - s)))
    if kind == UNIFORM and s * b > 1e-200:
        return a + math.log1p(uniform(rng) * math.expm1(-s * b)) / s
    if kind == UNIFORM:
        return a - b * uniform(rng)
    return _call(table.addresses[law], s, rng)


def _by_address(
    typing_context: TypingContext, address: types.Integer, s: types.Float, rng: types.Array
) -> tuple[Signature, Callable[..., ir.Value]]:
    """Call a compiled sampler by its address, so that the kernels need not know it to be cached."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        words = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        shape = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), words.type])
        return builder.call(
            builder.inttoptr(arguments[0], shape.as_pointer()), [arguments[1], words]
        )

    return types.float64(types.int64, types.float64, rng), generate


_call = cast(Callable[[int, float, np.ndarray], float], intrinsic(_by_address))
