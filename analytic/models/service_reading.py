"""A station's service from what a user wrote: a rate, the text of a law, or its object."""

import inspect
from collections.abc import Iterable, Iterator

from ..errors import InputError, brief, suggest
from .approximated_laws import ConstantService, GammaService, Lognormal, Samples
from .law_text import law_arguments, law_name, samples_arguments
from .laws import Constant, Exponential, Gamma, JobLaw
from .parameters import Parameters
from .regimes import Given
from .service_laws import Coxian, Erlang, Fitted, Hyperexponential, Service, ServiceLaw
from .units import TimeUnit

_LAWS: dict[str, type[ServiceLaw]] = {
    **{kind.__name__.lower(): kind for kind in (Erlang, Hyperexponential, Coxian, Fitted)},
    **{kind.name: kind for kind in (ConstantService, GammaService, Lognormal, Samples)},
}


def read_service(
    given: object, field: str, known: Parameters, positive: bool, unit: TimeUnit | None = None
) -> Service:
    """A rate or a law, from its object or its text. `positive` refuses the rate 0.

    `unit` is the model's, into which the times of a log are converted.
    """
    given = _parsed(given, field)
    if isinstance(given, Samples):
        return given.checked(field, known).in_unit(unit)
    if isinstance(given, ServiceLaw):
        return given.checked(field, known)
    if isinstance(given, Exponential):
        return 1 / known.bounded(given.mean, f"{field}, mean", positive=True)
    if isinstance(given, JobLaw):
        raise _unknown_law(type(given).__name__.lower(), field)
    return known.bounded(given, field, positive)


def phase_counts(services: Iterable[Given]) -> Iterator[object]:
    """The arguments, as they were given, that set a number of phases or the form of a fit."""
    for field, given in services:
        law = _parsed(given, field)
        if isinstance(law, Erlang | GammaService | Fitted):
            yield law.scv if isinstance(law, Fitted) else law.shape
        elif isinstance(law, Lognormal):
            yield from (law.mean, law.sd)


def _parsed(given: object, field: str) -> object:
    if isinstance(given, Constant | Gamma):
        return _LAWS[type(given).__name__.lower()](**given.arguments)
    name = law_name(given)
    if name is None and isinstance(given, str) and law_name(f"{given})") in _LAWS:
        raise InputError(
            field=field, cause=f"{brief(given)} is incomplete.", fix="Close its bracket."
        )
    if name is None:
        return given
    if name == "exponential":
        return Erlang(1, **law_arguments(str(given), field, ["mean"]))
    if name not in _LAWS:
        raise _unknown_law(name, field)
    if name == Samples.name:
        return Samples(**samples_arguments(str(given), field))
    keys = list(inspect.signature(_LAWS[name]).parameters)
    return _LAWS[name](**law_arguments(str(given), field, keys))


def _unknown_law(name: str, field: str) -> InputError:
    fix = suggest(name, _LAWS)
    if name == "deterministic":
        fix = "Write constant(value=)."
    elif name in ("uniform", "normal", "weibull", "pareto", "triangular"):
        fix = 'Draw times from it into a file, and write samples("file.csv").'
    return InputError(field=field, cause=f"'{name}' is not a law of service.", fix=fix)
