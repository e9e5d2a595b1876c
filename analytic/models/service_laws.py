"""Laws of service times in a queueing network. Each is a chain of exponential phases."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import sympy

from ..aliases import Exact
from ..errors import InputError, brief
from .fields import Like, Vector, entries, is_list, offered_names
from .law_text import law_text
from .numbers import evaluate, is_float, spell
from .parameters import FLOAT_ROUNDING, Parameters

MAX_PHASES = 200
_ZERO = sympy.S.Zero
_ONE = sympy.S.One
FIT_WARNING = (
    "fitted(mean, scv) matches two moments, but a rare overflow's probability depends on the "
    "whole law: other fits may give a value that is a hundred times higher or lower."
)


class Phases(NamedTuple):
    """Every service begins in the first phase. Phase j ends at `rates[j]`.

    The job then goes on to the next phase with probability `proceed[j]`, and else its service is
    over. If its next move is blocked, the probability is `proceed_if_blocked[j]`, and else it stays
    in phase j. So a mixture needs no draw at the start of a service; docs/mathematics.md says why.
    """

    rates: tuple[Exact, ...]
    proceed: tuple[Exact, ...]
    proceed_if_blocked: tuple[Exact, ...]


class ServiceLaw(ABC):
    """A frozen dataclass whose fields are numbers or lists of them. The network checks them.

    One field sets its scale of time: either `mean` or `rates`.
    """

    @abstractmethod
    def checked(self, field: str, known: Parameters) -> "ServiceLaw":
        """The law with its arguments validated, as exact numbers or formulas in the parameters."""

    @abstractmethod
    def phases(self) -> Phases: ...

    @abstractmethod
    def mean_time(self) -> sympy.Expr: ...

    @abstractmethod
    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        """E exp(s S), for a service time S."""

    def rates_and_times(self) -> Vector:
        """The arguments that must be positive."""
        return vars(self).get("rates") or (vars(self)["mean"],)

    def faster(self, factor: sympy.Expr) -> Self:
        """The law with the rate of every phase multiplied by `factor`."""
        own = vars(self)
        if "mean" in own:
            return type(self)(**own | {"mean": own["mean"] / factor})
        return type(self)(**own | {"rates": tuple(factor * rate for rate in own["rates"])})

    def ordered(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> Self:
        """The same law, written so that its `phases` are proper at the parameters' values."""
        return self

    def chances(self) -> Vector:
        """The arguments that are probabilities."""
        return ()

    @property
    def arguments(self) -> dict[str, sympy.Expr | Vector]:
        return dict(vars(self))

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return sympy.Tuple(*self.arguments.values()).free_symbols

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> Self:
        """The law with `change` applied to every number."""
        arguments = {
            key: tuple(map(change, value)) if isinstance(value, tuple) else change(value)
            for key, value in self.arguments.items()
        }
        return type(self)(**arguments)

    def __dir__(self) -> list[str]:
        return offered_names(self, "mean_time", "mgf", "phases")

    def __str__(self) -> str:
        return law_text(type(self).__name__.lower(), self.arguments)


Service: TypeAlias = sympy.Expr | ServiceLaw
"""A rate of exponential service, or a law."""


@dataclass(frozen=True)
class Erlang(ServiceLaw):
    """Service in `shape` phases of equal length, which varies less than an exponential one.

    Parameters
    ----------
    shape, mean
        The number of phases, and the mean of the whole service time.

    Examples
    --------
    >>> print(rn.QueueingNetwork([1], [rn.Erlang(shape=2, mean=0.5)]).service[0])
    erlang(shape=2, mean=0.5)
    """

    shape: sympy.Expr
    mean: sympy.Expr

    def checked(self, field: str, known: Parameters) -> "Erlang":
        shape = known.whole(self.shape, f"{field}, shape", 1)
        require_few_phases(shape, field)
        return Erlang(sympy.S(shape), known.bounded(self.mean, f"{field}, mean", positive=True))

    def phases(self) -> Phases:
        proceed = (_ONE,) * (self.shape - 1) + (_ZERO,)
        return Phases((self.shape / self.mean,) * self.shape, proceed, proceed)

    def mean_time(self) -> sympy.Expr:
        return self.mean

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        return (1 - self.mean * s / self.shape) ** -self.shape


@dataclass(frozen=True)
class Hyperexponential(ServiceLaw):
    """A mixture of exponential services, such as many short jobs and a few long ones.

    Parameters
    ----------
    shares, rates
        The share of the jobs of each kind, which sum to 1, and the rate at which each is served.

    Examples
    --------
    >>> law = rn.Hyperexponential(shares=[0.9, 0.1], rates=[2, 0.2])
    >>> rn.QueueingNetwork([1], [law]).service[0].mean_time()
    19/20
    """

    shares: Vector
    rates: Vector

    def checked(self, field: str, known: Parameters) -> "Hyperexponential":
        rates = known.vector(self.rates, f"{field}, rates", positive=True)
        shares = known.vector(self.shares, f"{field}, shares", Like("rates", len(rates)))
        require_few_phases(len(rates), field)
        return Hyperexponential(shares_of_one(shares, f"{field}, shares", known), rates)

    def ordered(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Hyperexponential":
        rates = [rate.xreplace(values) for rate in self.rates]
        if not all(rate.is_number for rate in rates):
            return self
        order = sorted(range(len(rates)), key=lambda k: -rates[k])
        return Hyperexponential(*(tuple(x[k] for k in order) for x in (self.shares, self.rates)))

    def phases(self) -> Phases:
        """The Coxian form of Cumani (1982), whose phases have the rates in decreasing order."""
        law = self if self.free_symbols else self.ordered({})
        kinds = [(rate, share) for rate, share in zip(law.rates, law.shares) if share != 0]
        rates = []
        proceed = []
        while kinds:
            fastest = kinds[0][0]
            total = sum(share for _, share in kinds)
            kinds = [(x, share * (1 - x / fastest)) for x, share in kinds if x != fastest]
            rates.append(fastest)
            proceed.append(sympy.expand(sum(share for _, share in kinds) / total))
        return Phases(tuple(rates), tuple(proceed), (_ZERO,) * len(rates))

    def mean_time(self) -> sympy.Expr:
        return sympy.Add(*(share / rate for share, rate in zip(self.shares, self.rates)))

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(p * rate / (rate - s) for p, rate in zip(self.shares, self.rates)))

    def chances(self) -> Vector:
        return self.shares


@dataclass(frozen=True)
class Coxian(ServiceLaw):
    """Service in phases, after each of which it may be over.

    Parameters
    ----------
    rates
        The rate of each phase.
    proceed
        For each phase but the last, the probability that the job goes on to the next.

    Examples
    --------
    >>> law = rn.Coxian(rates=[2, 2], proceed=[0.1])
    >>> rn.QueueingNetwork([1], [law]).service[0].mean_time()
    11/20
    """

    rates: Vector
    proceed: Vector

    def checked(self, field: str, known: Parameters) -> "Coxian":
        rates = known.vector(self.rates, f"{field}, rates", positive=True)
        require_few_phases(len(rates), field)
        own = f"{field}, proceed"
        given = list(self.proceed) if is_list(self.proceed) else entries(self.proceed, own)
        if len(given) != len(rates) - 1:
            raise InputError(
                field=own,
                cause=f"its length is {len(given)}, and that of rates is {len(rates)}.",
                fix="Give one chance fewer than rates.",
            )
        proceed = known.vector(given, own) if given else ()
        for chance in proceed:
            if (evaluate(chance, known.values, own) - 1).is_positive:
                raise InputError(
                    field=own,
                    cause=f"{brief(spell(chance))} is above 1.",
                    fix="Give a probability.",
                )
        return Coxian(rates, proceed)

    def phases(self) -> Phases:
        proceed = (*self.proceed, _ZERO)
        reached = proceed.index(_ZERO) + 1
        return Phases(self.rates[:reached], proceed[:reached], proceed[:reached])

    def mean_time(self) -> sympy.Expr:
        return sympy.Add(*(sympy.Mul(*self.proceed[:j]) / x for j, x in enumerate(self.rates)))

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        rest = _ONE
        for rate, chance in reversed(list(zip(self.rates, (*self.proceed, _ZERO)))):
            rest = rate / (rate - s) * (1 - chance + chance * rest)
        return rest

    def chances(self) -> Vector:
        return self.proceed


@dataclass(frozen=True)
class Fitted(ServiceLaw):
    """A law with this mean and variability, after Tijms (2003).

    Using it gives a warning, unless the question depends on the mean alone.

    Above an scv of 1 it is two exponentials with balanced means. Below, it is a mixture of the
    Erlang laws with k - 1 and k phases at one rate.

    Parameters
    ----------
    mean, scv
        The mean service time, and its variance over the square of the mean.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     network = rn.QueueingNetwork([1], [rn.Fitted(mean=0.5, scv=0.25)])
    >>> network.service[0].phases().rates
    (8, 8, 8, 8)
    """

    mean: sympy.Expr
    scv: sympy.Expr

    def checked(self, field: str, known: Parameters) -> "Fitted":
        mean = known.bounded(self.mean, f"{field}, mean", positive=True)
        scv = known.numeric(known.bounded(self.scv, f"{field}, scv", positive=True))
        require_few_phases(int(sympy.ceiling(1 / scv)), field)
        return Fitted(mean, scv)

    def phases(self) -> Phases:
        if self.scv >= 1:
            share = (1 + sympy.sqrt((self.scv - 1) / (self.scv + 1))) / 2
            shares = (share, 1 - share)
            return Hyperexponential(shares, tuple(2 * p / self.mean for p in shares)).phases()
        k, shorter = self._mixture
        rates = ((k - shorter) / self.mean,) * k
        onward = (_ONE,) * (k - 1) + (_ZERO,)
        return Phases(rates, (*onward[:-2], 1 - shorter, _ZERO), onward)

    @property
    def _mixture(self) -> tuple[int, sympy.Expr]:
        """k, and the share of the jobs that have k - 1 phases."""
        scv = self.scv
        k = int(sympy.ceiling(1 / scv))
        return k, (k * scv - sympy.sqrt(k * (1 + scv) - k**2 * scv)) / (1 + scv)

    def mean_time(self) -> sympy.Expr:
        return self.mean

    def mgf(self, s: sympy.Expr) -> sympy.Expr:
        rates, proceed, _ = self.phases()
        return Coxian(rates, proceed[:-1]).mgf(s)


def shares_of_one(shares: Vector, field: str, known: Parameters) -> Vector:
    """They must sum to 1, but for the rounding of floats."""
    total = sympy.cancel(evaluate(sympy.Add(*shares), known.values, field))
    if all(map(is_float, shares)) and abs(total - 1) <= len(shares) * FLOAT_ROUNDING:
        return tuple(share / total for share in shares)
    if total != 1:
        cause = f"they sum to {brief(spell(total))}."
        raise InputError(field=field, cause=cause, fix="Make them sum to 1.")
    return shares


def has_phases(service: Service) -> bool:
    return isinstance(service, ServiceLaw) and len(service.phases().rates) > 1


def mean_rate(service: Service) -> sympy.Expr:
    """One over the mean service time."""
    return 1 / service.mean_time() if isinstance(service, ServiceLaw) else service


def scaled_service(service: Service, factor: sympy.Expr) -> Service:
    """This many times as fast."""
    return service.faster(factor) if isinstance(service, ServiceLaw) else factor * service


def require_few_phases(phases: int, field: str) -> None:
    if phases > MAX_PHASES:
        raise InputError(
            field=field,
            cause=f"it needs {brief(phases)} phases, and the limit is {MAX_PHASES}.",
            fix="Use a law with fewer, which varies more.",
        )
