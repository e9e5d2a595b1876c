"""Input that flows into a fluid network's node without shots: an increasing Lévy process."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy

from ..errors import InputError, brief
from .fields import set_fields
from .law_text import law_arguments, law_name, law_text
from .numbers import number
from .parameters import Parameters


@dataclass(frozen=True)
class GammaProcess:
    """Input whose total over any time has a gamma law. Boxma et al. (2017), Remark 1.

    Parameters
    ----------
    mean, variance
        Of the input in one unit of time. The event's scale multiplies both.

    Examples
    --------
    >>> network = rn.FluidNetwork(drain=[1], input=[rn.GammaProcess(mean=1, variance=2)])
    >>> rn.moments(network)[0].covariance[0, 0]
    1
    """

    mean: sympy.Expr
    variance: sympy.Expr

    def __post_init__(self) -> None:
        set_fields(self, **{key: number(x, f"gamma.{key}") for key, x in self.arguments.items()})

    @property
    def arguments(self) -> dict[str, sympy.Expr]:
        return {"mean": self.mean, "variance": self.variance}

    @property
    def shape(self) -> sympy.Expr:
        """That of the input in one unit of time."""
        return self.mean**2 / self.variance

    def limit(self) -> sympy.Expr:
        """The s at which `exponent` stops being finite."""
        return self.mean / self.variance

    def exponent(self, s: sympy.Expr) -> sympy.Expr:
        """log E exp(s I), for the input I in one unit of time."""
        return -self.shape * sympy.log(1 - s / self.limit())

    def cumulant(self, order: int) -> sympy.Expr:
        return self.shape * sympy.factorial(order - 1) / self.limit() ** order

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "GammaProcess":
        return GammaProcess(change(self.mean), change(self.variance))

    def __str__(self) -> str:
        return law_text("gamma", self.arguments)


def process(given: object, field: str, known: Parameters) -> GammaProcess | None:
    """From its object, or from text such as "gamma(mean=1, variance=2)"; None for "none"."""
    if given is None or str(given).strip().casefold() == "none":
        return None
    if not isinstance(given, GammaProcess):
        if law_name(given) != "gamma":
            fix = 'Write "gamma(mean=1, variance=2)" or "none".'
            raise InputError(field=field, cause=f"{brief(given)} is no known input.", fix=fix)
        arguments = law_arguments(str(given), field, ["mean", "variance"])
        given = GammaProcess(**{key: number(x, field, known.names) for key, x in arguments.items()})
    for name, value in given.arguments.items():
        known.bounded(value, f"{field}, {name}", positive=True)
    return given
