"""Laws of service that are not made of phases. Each has fits of rising order that are."""

import hashlib
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import sympy

from ..errors import InputError, NotApplicable
from .fields import Vector
from .law_text import law_text, quoted
from .numbers import spell
from .parameters import Parameters
from .service_laws import MAX_PHASES, Coxian, Erlang, Phases, ServiceLaw
from .units import TimeUnit

if TYPE_CHECKING:
    from .phase_fit import Fit, Target

ORDERS = {2: 1e-3, 4: 1e-4, 8: 1e-7, 16: 1e-11, 32: 1e-18, 64: 1e-28, 128: 1e-40}
"""The phases of each fit, and down to where it follows a tail that has no end."""
USUAL_ORDER = 16
"""For the verbs that take one fit alone."""

_DIGITS = 10  # of a fitted rate
_SHORTEST, _LONGEST = 1e-2, 1e6  # times the mean, between which a tail is fitted
_FIRST_SHARE = 0.02  # of the services, which are too short to matter
_MOST_MOMENTS = 8  # of a sample, beyond its mean
_MOST_SPREAD = 100  # the standard deviation over the mean


def _module(name: str) -> ModuleType:
    from ..clock import imported  # which loads Numba, and a model is read without that

    return imported(name, __package__)


class ApproximatedLaw(ServiceLaw):
    """Its `outline` decides the fits, and is free of the scale of time."""

    name: ClassVar[str]

    @property
    @abstractmethod
    def outline(self) -> "Outline": ...

    def fit(self, order: int) -> Coxian:
        """With at most so many phases."""
        fit = fit_of(self.outline, order)

        def exact(values: np.ndarray) -> Vector:
            return tuple(sympy.Rational(f"{x:.{_DIGITS}g}") for x in values)

        return Coxian(tuple(x / self.mean_time() for x in exact(fit.rates)), exact(fit.proceed))

    def phases(self) -> Phases:
        return _phases(self)

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        raise NotApplicable(f"the law {self.name} is known only by its fits")

    def rates_and_times(self) -> Vector:
        return (self.mean_time(),)

    def __str__(self) -> str:
        return law_text(self.name, self.arguments)


@lru_cache(maxsize=64)
def _phases(law: ApproximatedLaw) -> Phases:
    return law.fit(USUAL_ORDER).phases()


@dataclass(frozen=True)
class Outline:
    """A law with the mean 1: "constant"; or "lognormal" or "gamma" with this variance."""

    kind: str
    variance: float = 0.0

    def tail(self, times: np.ndarray) -> np.ndarray:
        return (times < 1.0).astype(float) if self.kind == "constant" else self._law.sf(times)

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """The times that have a chance of their own, and those chances."""
        count = int(self.kind == "constant")
        return np.ones(count), np.ones(count)

    def neglected(self, order: int) -> float:
        """The chance of a service so long that the fit ignores it, if that may decide an answer."""
        target = self.target(order) if self.kind == "lognormal" else None
        return float(self.tail(np.array(target.last))) if target else 0.0

    def target(self, order: int) -> "Target":
        target = _module(".phase_fit").Target
        if self.kind == "constant":
            return target(self.tail, 1.0, 1.0, 1.0, [1.0])
        first = max(self._law.ppf(_FIRST_SHARE), _SHORTEST)
        last = min(max(self._law.isf(ORDERS[order]), 2.0), _LONGEST)
        return target(self.tail, first, last, self._law.sf(last), [1 + self.variance])

    @cached_property
    def _law(self):  # noqa: ANN202 (SciPy has no public type for it)
        from scipy import stats

        if self.kind == "gamma":
            return stats.gamma(1 / self.variance, scale=self.variance)
        width = math.sqrt(math.log1p(self.variance))
        return stats.lognorm(width, scale=1 / math.sqrt(1 + self.variance))


@dataclass(frozen=True)
class Log(Outline):
    """Measured times, in rising order, and divided by their `mean`. `kind` tells logs apart."""

    times: np.ndarray = field(default_factory=lambda: np.ones(1), compare=False, repr=False)
    mean: float = 1.0
    unit: TimeUnit | None = None

    @classmethod
    def of(cls, times: np.ndarray, unit: TimeUnit | None, name: str) -> "Log":
        if not len(times) or not 0 < times.sum() < math.inf or times.min() < 0:
            cause = "a log needs times of 0 or more, and one above 0."
            raise InputError(field=name, cause=cause, fix="Check its values.")
        own = np.sort(times) / (mean := math.fsum(times) / len(times))
        return cls(hashlib.sha256(own.tobytes()).hexdigest(), float(own.var()), own, mean, unit)

    def tail(self, times: np.ndarray) -> np.ndarray:
        return 1 - np.searchsorted(self.times, times, "right") / len(self.times)

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        times, counts = np.unique(self.times, return_counts=True)
        return times, counts / len(self.times)

    def target(self, order: int) -> "Target":
        """No law of phases has a longest time. The moments say how far beyond it a fit may go."""
        times = self.times
        first = max(float(np.quantile(times, _FIRST_SHARE)), _SHORTEST)
        least = max(self.atoms[1][-1], 3 / len(times))
        moments = [float(np.mean(times**k)) for k in range(2, 2 + min(order // 2, _MOST_MOMENTS))]
        target = _module(".phase_fit").Target
        reach = max(times[-1] - 1, 1 - times[0])
        return target(
            self.tail, first, 1.5 * times[-1], min(least, 0.5), moments, self._excess, reach
        )

    @cached_property
    def _sums(self) -> np.ndarray:
        """Of the times from each on."""
        return np.append(np.cumsum(self.times[::-1])[::-1], 0)

    def _excess(self, times: np.ndarray) -> np.ndarray:
        longer = self._sums[np.searchsorted(self.times, times, "right")] / len(self.times)
        return longer - times * self.tail(times)


@lru_cache(maxsize=128)
def fit_of(outline: Outline, order: int) -> "Fit":
    return _module(".phase_fit").fit(outline.target(order), order)


def _require_moderate(variance: float, field: str) -> None:
    if variance > _MOST_SPREAD**2:
        cause = f"its standard deviation passes the limit of {_MOST_SPREAD} times its mean."
        raise InputError(field=field, cause=cause, fix="Check the units of its numbers.")


@dataclass(frozen=True)
class ConstantService(ApproximatedLaw):
    """What `Constant` becomes in a queueing network."""

    value: sympy.Expr
    name = "constant"

    def checked(self, field: str, known: Parameters) -> Self:
        return replace(self, value=known.bounded(self.value, f"{field}, value", positive=True))

    @property
    def outline(self) -> Outline:
        return Outline(self.name)

    def mean_time(self) -> sympy.Expr:
        return self.value

    def faster(self, factor: sympy.Expr) -> Self:
        return replace(self, value=self.value / factor)


@dataclass(frozen=True)
class GammaService(ApproximatedLaw):
    """What `Gamma` becomes in a queueing network, unless it is an Erlang law."""

    shape: sympy.Expr
    mean: sympy.Expr
    name = "gamma"

    def checked(self, field: str, known: Parameters) -> ServiceLaw:
        shape = known.numeric(known.bounded(self.shape, f"{field}, shape", positive=True))
        _require_moderate(float(1 / shape), field)
        kind = Erlang if shape.is_Integer and shape <= MAX_PHASES else GammaService
        return kind(shape, known.bounded(self.mean, f"{field}, mean", positive=True))

    @property
    def outline(self) -> Outline:
        return Outline(self.name, float(1 / self.shape))

    def mean_time(self) -> sympy.Expr:
        return self.mean


@dataclass(frozen=True)
class Lognormal(ApproximatedLaw):
    """Service times whose logarithm is normal. A result then has an interval for its fit.

    Parameters
    ----------
    mean, sd
        The mean and the standard deviation of the time itself, not of its logarithm.

    Examples
    --------
    >>> network = rn.QueueingNetwork([0.6], [rn.Lognormal(mean=1, sd=1.5)], buffer=[80])
    >>> result = rn.exact(network, rn.Overflow("loss", long_run=True))
    >>> f"{result:.3g}", result.guarantee
    ('6.43e-06', 'approximate')
    """

    mean: sympy.Expr
    sd: sympy.Expr
    name = "lognormal"

    def checked(self, field: str, known: Parameters) -> Self:
        mean, sd = (
            known.numeric(known.bounded(value, f"{field}, {key}", positive=True))
            for key, value in self.arguments.items()
        )
        _require_moderate(float(sd / mean) ** 2, field)
        return replace(self, mean=mean, sd=sd)

    @property
    def outline(self) -> Outline:
        return Outline(self.name, float(self.sd / self.mean) ** 2)

    def mean_time(self) -> sympy.Expr:
        return self.mean

    def faster(self, factor: sympy.Expr) -> Self:
        return replace(self, mean=self.mean / factor, sd=self.sd / factor)


@dataclass(frozen=True)
class Samples(ApproximatedLaw):
    """Service times that are drawn from a log. None is longer than the longest there.

    Parameters
    ----------
    source
        The path of a .csv or .xlsx file, or the times themselves.
    column
        Its header, or its number from 1. A unit there, as in "time (ms)", is converted.
    scale
        A factor on every time.
    log, per_unit
        The network fills these in: the times that were read, and their unit in its own.

    Examples
    --------
    >>> rn.QueueingNetwork([0.1], [rn.Samples([1, 2, 2, 7])]).service[0].mean_time()
    3
    """

    source: str | PathLike[str] | Iterable[float] = field(compare=False)  # `log` has its times
    column: str | int | None = None
    scale: sympy.Expr = sympy.S.One
    log: Log | None = field(default=None, repr=False)
    per_unit: sympy.Expr = field(default=sympy.S.One, repr=False)
    name = "samples"

    def checked(self, field: str, known: Parameters) -> Self:
        scale = known.bounded(self.scale, f"{field}, scale", positive=True)
        if self.log:
            return replace(self, scale=scale)
        if isinstance(self.source, str | PathLike):
            read = _module("..files.tables.service_log").read_log
            source, log = str(self.source), read(str(self.source), self.column)
        else:
            source = tuple(float(known.numeric(known.bounded(x, field))) for x in self.source)
            log = Log.of(np.array(source), None, field)
        _require_moderate(log.variance, field)
        return replace(self, source=source, scale=scale, log=log)

    def in_unit(self, unit: TimeUnit | None) -> Self:
        """For a model whose rates are in this unit."""
        own = self.outline.unit
        return replace(self, per_unit=own.seconds / unit.seconds if own and unit else sympy.S.One)

    @property
    def outline(self) -> Log:
        assert self.log, "the law has not been checked"
        return self.log

    def mean_time(self) -> sympy.Expr:
        return sympy.Rational(repr(self.outline.mean)) * self.scale * self.per_unit

    def faster(self, factor: sympy.Expr) -> Self:
        return replace(self, scale=self.scale / factor)

    @property
    def arguments(self) -> dict[str, sympy.Expr | Vector]:
        return {"scale": self.scale}

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> Self:
        return replace(self, scale=change(self.scale))

    def __str__(self) -> str:
        parts = [str(list(self.source)) if isinstance(self.source, tuple) else quoted(self.source)]
        if self.column is not None:
            parts.append(f"column={quoted(self.column)}")
        if self.scale != 1:
            parts.append(f"scale={spell(self.scale)}")
        return f"{self.name}({', '.join(parts)})"
