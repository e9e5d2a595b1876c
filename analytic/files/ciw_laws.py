"""The laws of the Ciw simulator that rarenet has too."""

import operator
from typing import TYPE_CHECKING, NoReturn

import sympy

from ..errors import InputError
from ..models.job_traits import MAX_BATCH
from ..models.numbers import number, without_floats
from ..models.phase_type import PhaseType
from ..models.service_laws import Coxian, Erlang, Hyperexponential, ServiceLaw, require_few_phases

if TYPE_CHECKING:
    import ciw

_LAWS_FIX = (
    "Use Exponential, Erlang, HyperExponential, HyperErlang, Coxian or a sum of them. Or write the "
    "network in rarenet, which fits phases to constant, gamma, lognormal and logged times."
)


def refuse(field: str, cause: str, fix: str) -> NoReturn:
    raise InputError(field=field, cause=f"{cause}, so rarenet has no such network.", fix=fix)


def exponential_rate(law: "ciw.dists.Distribution | None", key: str, node: int) -> float:
    """0 for none."""
    if law is not None and (kind := type(law).__name__) != "Exponential":
        refuse(f"{key}, node {node + 1}", f"it is {kind}", "Use ciw.dists.Exponential.")
    return 0 if law is None else vars(law)["rate"]


def service(law: "ciw.dists.Distribution", node: int) -> float | ServiceLaw:
    field = f"service_distributions, node {node + 1}"
    kind = type(law).__name__
    if kind == "Exponential":
        return vars(law)["rate"]
    if kind == "Gamma":
        shape = _whole_shape(law, field)
        return Erlang(shape, shape * number(vars(law)["scale"], field))
    if kind not in ("Erlang", "HyperExponential", "Coxian"):
        return _phase_type(law, field).coxian(field)
    # Only the generator is kept by every release of Ciw. Its last state is the end.
    rows = vars(law)["absorbing_matrix"][:-1]
    rates = tuple(number(-row[j], field) for j, row in enumerate(rows))
    if kind == "Erlang":
        return Erlang(sympy.S(len(rates)), len(rates) / rates[0])
    if kind == "HyperExponential":
        return Hyperexponential(vars(law)["initial_state"][:-1], rates)
    ends = (_exact(-row[-1] / row[j]) for j, row in enumerate(rows[:-1]))
    return Coxian(rates, tuple(1 - chance for chance in ends))


def _phase_type(law: "ciw.dists.Distribution", field: str) -> PhaseType:
    kind = type(law).__name__
    given = getattr(law, "__dict__", {})
    if kind == "Exponential":
        return PhaseType.erlang(1, _exact(given["rate"]))
    if kind == "Gamma":
        require_few_phases(shape := int(_whole_shape(law, field)), field)
        return PhaseType.erlang(shape, 1 / _exact(given["scale"]))
    if kind == "CombinedDistribution" and given.get("operator") is operator.add:
        return _phase_type(given["d1"], field).then(_phase_type(given["d2"], field))
    if kind not in ("PhaseType", "Erlang", "HyperExponential", "HyperErlang", "Coxian"):
        what = "a difference, product or quotient" if kind == "CombinedDistribution" else kind
        refuse(field, f"it is {what}", _LAWS_FIX)
    *start, at_once = given["initial_state"]
    if at_once:
        refuse(field, "a service may take no time", "Start it in one of its phases.")
    rows = given["absorbing_matrix"][:-1]
    return PhaseType(
        list(map(_exact, start)),
        [{j: _exact(x) for j, x in enumerate(row[:-1]) if x > 0} for row in rows],
        [_exact(row[-1]) for row in rows],
    )


def _whole_shape(law: "ciw.dists.Distribution", field: str) -> sympy.Expr:
    if not (shape := number(vars(law)["shape"], field)).is_Integer:
        refuse(field, "it is Gamma, with a shape that is not whole", _LAWS_FIX)
    return shape


def _exact(value: float) -> sympy.Expr:
    return without_floats(sympy.Float(float(value)))


def batch_shares(law: "ciw.dists.Distribution", node: int) -> list[sympy.Expr]:
    """Of the sizes 0, 1, 2 and so on."""
    field, kind = f"batching_distributions, node {node + 1}", type(law).__name__
    if kind not in ("Deterministic", "Pmf"):
        refuse(field, f"it is {kind}", "Use Deterministic or Pmf.")
    given = vars(law)
    sizes, chances = (given["values"], given["probs"]) if kind == "Pmf" else ([given["value"]], [1])
    if not all(size in range(MAX_BATCH + 1) for size in sizes):
        refuse(field, f"a size is no whole number up to {MAX_BATCH:,}", "Check it.")
    shares = [sympy.S.Zero] * (max(int(max(sizes)), 1) + 1)
    for size, chance in zip(sizes, chances):
        shares[int(size)] += _exact(chance)
    return [share / sum(shares) for share in shares]
