"""Laws of job sizes in a fluid network."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import ClassVar

import numpy as np
import sympy

from ..errors import InputError, brief, suggest
from .fields import set_fields
from .law_text import law_arguments, law_name, law_text
from .numbers import number, without_floats
from .parameters import Parameters


def _exactly(method: Callable[..., sympy.Expr]) -> Callable[..., sympy.Expr]:
    """A float in a law's own formula counts as the fraction that it stands for."""

    @functools.wraps(method)
    def exact(law: "JobLaw", *arguments: object, **keywords: object) -> sympy.Expr:
        value = method(law, *arguments, **keywords)
        rounded = any(sympy.S(x).has(sympy.Float) for x in (*arguments, *keywords.values()))
        return value if rounded else without_floats(sympy.S(value))

    return exact


@dataclass(frozen=True)
class JobLaw(ABC):
    """The law of the work that a shot brings to a node.

    To add one, write a frozen dataclass with its parameters as fields, and give it `mgf`. That is
    enough for `derive`, `exact` and `moments`; simulation needs `sampler` too. Once the class is
    defined, model files can name it in lower case.

    Examples
    --------
    >>> import dataclasses, sympy
    >>> @dataclasses.dataclass(frozen=True)
    ... class Coin(rn.JobLaw):
    ...     size: float
    ...
    ...     def mgf(self, s):
    ...         return (1 + sympy.exp(self.size * s)) / 2
    >>> Coin(size=3).moment(2)
    9/2
    """

    known: ClassVar[dict[str, type["JobLaw"]]] = {}
    is_named: ClassVar[bool] = True  # in model files

    def __init_subclass__(cls) -> None:
        if cls.is_named:
            JobLaw.known.setdefault(cls.__name__.lower(), cls)
        if cls.__module__ != __name__:
            for name in ("mgf", "limit", "moment"):
                setattr(cls, name, _exactly(getattr(cls, name)))

    def __post_init__(self) -> None:
        name = type(self).__name__.lower()
        set_fields(self, **{key: number(x, f"{name}.{key}") for key, x in self.arguments.items()})

    @abstractmethod
    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        """E exp(s B), as an expression that also holds for complex s."""

    def limit(self) -> sympy.Expr:
        """The s at which the moment generating function stops being finite."""
        return sympy.oo

    def moment(self, order: int) -> sympy.Expr:
        """E B**order, from the series of `mgf`."""
        s = sympy.Dummy()
        series = self.mgf(s).series(s, 0, order + 1).removeO()
        return sympy.factorial(order) * series.coeff(s, order)

    def sampler(self) -> Callable[[float, np.ndarray], float] | None:
        """A function `(s, rng)` that Numba can compile, and that draws from the law twisted by s.

        It takes its random numbers from the functions in `rarenet.simulate.engine.random`.
        """
        return None

    def positive(self) -> list[tuple[str, sympy.Expr]]:
        """The quantities that must be positive, with their names."""
        return list(self.arguments.items())

    @property
    def arguments(self) -> dict[str, sympy.Expr]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "JobLaw":
        """The law with `change` applied to each argument."""
        return replace(self, **{key: change(x) for key, x in self.arguments.items()})

    def numeric(self, known: Parameters) -> "JobLaw":
        return self.mapped(known.numeric)

    def __str__(self) -> str:
        return law_text(type(self).__name__.lower(), self.arguments)


@dataclass(frozen=True)
class Gamma(JobLaw):
    """Jobs with a gamma law; in a queueing network, times of service.

    Parameters
    ----------
    shape, mean
        A larger shape makes the jobs more alike; 1 is the exponential law.

    Examples
    --------
    >>> rn.Gamma(shape=2, mean=1).moment(2)
    3/2
    """

    shape: sympy.Expr
    mean: sympy.Expr

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        return (1 - s / self.limit()) ** -self.shape

    def limit(self) -> sympy.Expr:
        return self.shape / self.mean

    def moment(self, order: int) -> sympy.Expr:
        return sympy.rf(self.shape, order) / self.limit() ** order


@dataclass(frozen=True)
class Exponential(JobLaw):
    """Jobs with an exponential law.

    Parameters
    ----------
    mean
        The mean size, not the rate.

    Examples
    --------
    >>> rn.Exponential(mean=3).moment(2)
    18
    """

    mean: sympy.Expr

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        return 1 / (1 - self.mean * s)

    def limit(self) -> sympy.Expr:
        return 1 / self.mean

    def moment(self, order: int) -> sympy.Expr:
        return sympy.factorial(order) * self.mean**order


@dataclass(frozen=True)
class Constant(JobLaw):
    """Jobs that all have one size; in a queueing network, one time of service.

    Parameters
    ----------
    value
        That size.

    Examples
    --------
    >>> rn.Constant(value=0.5).moment(2)
    1/4
    """

    value: sympy.Expr

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        return sympy.exp(self.value * s)

    def moment(self, order: int) -> sympy.Expr:
        return self.value**order


@dataclass(frozen=True)
class Uniform(JobLaw):
    """Jobs whose size is uniform on an interval.

    Parameters
    ----------
    low, high
        Its ends, of which the first may be 0.

    Examples
    --------
    >>> rn.Uniform(low=0, high=1).moment(2)
    1/3
    """

    low: sympy.Expr
    high: sympy.Expr

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        half = (self.high - self.low) * s / 2
        return sympy.exp((self.low + self.high) * s / 2) * sympy.sinh(half) / half

    def moment(self, order: int) -> sympy.Expr:
        return sum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    def positive(self) -> list[tuple[str, sympy.Expr]]:
        lowest = [] if self.low == 0 else [("low", self.low)]
        return [*lowest, ("high - low", self.high - self.low)]


def law(given: object, field: str, known: Parameters) -> JobLaw | None:
    """A law from its object or from text such as "gamma(shape=2, mean=1)"; None for "none"."""
    if given is None or str(given).strip().casefold() == "none":
        return None
    if not isinstance(given, JobLaw):
        given = _parse(given, field, known)
    for name, value in given.positive():
        known.bounded(value, f"{field}, {name}", positive=True)
    return given


def _parse(text: object, field: str, known: Parameters) -> JobLaw:
    name = law_name(text)
    if name is None:
        raise InputError(
            field=field,
            cause=f"{brief(text)} is no law.",
            fix='Write "exponential(mean=1)" or "none".',
        )
    kind = JobLaw.known.get(name)
    if kind is None or not is_dataclass(kind):
        raise InputError(
            field=field, cause=f"the law '{name}' is not known.", fix=suggest(name, JobLaw.known)
        )
    arguments = law_arguments(str(text), field, [argument.name for argument in fields(kind)])
    return kind(**{key: number(x, field, known.names) for key, x in arguments.items()})
