"""A symbolic-numeric toolkit for rare events in queues, fluid networks and Markov chains.

Names are imported when first used, so that `import rarenet` costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_MODULES = {
    "analytic.derivation.derivation": ["Derivation", "Formula"],
    "analytic.derivation.derive": ["derive"],
    "analytic.errors": ["InputError", "NotApplicable", "TooLarge"],
    "analytic.exact.fluid.moment_results": ["Moments"],
    "analytic.exact.fluid.moments": ["moments"],
    "analytic.exact.solve": ["exact"],
    "analytic.files.bundled": ["examples"],
    "analytic.files.ciw_import": ["from_ciw"],
    "analytic.files.model_file": ["from_frame", "load", "save"],
    "analytic.files.prism": ["export"],
    "analytic.formulas.kronecker": ["moment_equations"],
    "analytic.models.approximated_laws": ["Lognormal", "Samples"],
    "analytic.models.exceedance": ["Exceedance"],
    "analytic.models.fluid": ["FluidNetwork"],
    "analytic.models.inputs": ["GammaProcess"],
    "analytic.models.laws": ["Constant", "Exponential", "Gamma", "JobLaw", "Uniform"],
    "analytic.models.markov_chain": ["MarkovChain", "Transition"],
    "analytic.models.measure": ["Measure"],
    "analytic.models.overflow": ["Overflow"],
    "analytic.models.queueing": ["JacksonNetwork", "QueueingNetwork"],
    "analytic.models.service_laws": ["Coxian", "Erlang", "Fitted", "Hyperexponential"],
    "analytic.result": ["Result"],
    "reports.studies.audit.audit": ["audit"],
    "reports.studies.audit.result": ["Audit"],
    "reports.studies.check": ["check"],
    "reports.studies.check_result": ["Check"],
    "reports.claims.asymptotic_evidence": ["Growth", "Limit"],
    "reports.claims.claim": ["Claim"],
    "reports.claims.evidence": ["Agreement", "Bound", "Identity"],
    "reports.claims.verify": ["claims", "verify"],
    "reports.figures.diagram": ["plot_network"],
    "reports.figures.plots": [
        "plot_audit",
        "plot_comparison",
        "plot_evidence",
        "plot_fit",
        "plot_latency",
        "plot_map",
        "plot_moments",
        "plot_paths",
        "plot_plane",
        "plot_probability",
        "plot_sensitivity",
        "plot_sweep",
    ],
    "reports.papers.reproduce": ["reproduce"],
    "reports.html.report": ["write_report"],
    "reports.studies.sensitivity": ["Sensitivity", "sensitivity"],
    "reports.studies.sizing.result": ["Size"],
    "reports.studies.sizing.size": ["size"],
    "reports.studies.steady": ["steady"],
    "reports.studies.steady_result": ["Steady"],
    "reports.studies.sweep": ["sweep"],
    "reports.studies.sweep_result": ["Sweep"],
    "simulate.draws.path_result": ["Paths"],
    "simulate.estimate": ["estimate"],
    "simulate.paths": ["paths"],
    "simulate.networks.crossing_time": ["crossing_time"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:  # noqa: ANN401 (a public name may be of any type)
    if name not in _HOMES:
        raise AttributeError(f"module 'rarenet' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
