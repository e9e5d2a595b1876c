"""Blanchet (2011): the diagrams, the table and the path pictures of Section 8."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ...analytic.exact.solve import exact
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.rule import rational
from ...analytic.formulas.traffic import converted
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.problem import Problem
from ...analytic.problems.rates import Rates
from ...analytic.result import Z_95
from ...simulate.paths import paths
from ..figures import plots
from ..figures.diagram import plot_network
from ..figures.state_space import draw_state_space
from ..tables.table import Table, interval
from .study import Exhibit, Figure, Study, misprint, printed, queueing_example, remark

TITLE = "Blanchet (2011)"
_REPLICATIONS = 2000  # as in the paper
_KAPPA = 10  # of Remark 1


def exhibits(study: Study) -> Iterator[Exhibit]:
    network, event = queueing_example("feedback")
    problem = Problem.of(network, event)
    yield "figure-network", _diagrams("The network", problem.rates, "y")
    backwards = ProductForm(problem).reversed
    yield "figure-reversed", _diagrams("The time-reversed network", backwards, "y'")

    rows = []
    for level, system, estimate, variation, error in printed("blanchet")["rows"]:
        at = replace(event, level=level)
        truth = exact(network, at, 5)
        ours = study.run(network, at, "blanchet", _REPLICATIONS, cut=_KAPPA)
        spread = ours.relative_error or math.inf
        fault = misprint(system, truth.value) or misprint(
            estimate, truth.value, float(error) / (100 * Z_95)
        )
        # The warning of Remark 1's bias holds for every row, and is in the table's note.
        note = remark(fault, replace(ours, warnings=()), truth.value)
        accuracy = (
            variation,
            spread * math.sqrt(_REPLICATIONS),
            error,
            f"{100 * Z_95 * spread:.2f}",
        )
        rows.append(
            (level, system or "none", truth, estimate, ours, interval(ours), *accuracy, note)
        )
    headers = ["N", "printed LS", "exact", "printed B", "our B", "95% interval", "printed CV"]
    headers += ["our CV", "printed % error", "our % error", "note"]
    notes = [
        f"Algorithm B has {_REPLICATIONS:,} replications and stops early as in Remark 1, with "
        f"kappa = {_KAPPA}. That bias is far below the error here. Times depend on the machine, "
        "and are left out."
    ]
    title = "Section 8. The linear system (LS) against Algorithm B."
    yield "table-section-8", Table.of(title, headers, rows, notes)

    charts = []
    for level in (20, 50, 100, 200, 500):
        drawn = paths(network, replace(event, level=level), 1, study.next_seed(), study.progress)
        charts.append(replace(plots.plane_chart(drawn), title=f"$N = {level}$"))
    yield "figure-paths", Figure("Section 8. Paths given overflow, by Algorithm A.", charts)


def _diagrams(what: str, rates: Rates, state: str) -> Figure:
    arrival, service, routes = converted(rates, rational)
    network = QueueingNetwork(arrival, service, [[row.get(j, 0) for j in (0, 1)] for row in routes])
    axes = (f"${state}(1)$", f"${state}(2)$")
    return Figure(
        f"Section 8. {what}, and its transition probabilities from each kind of "
        "state. The remainder is the probability of staying.",
        [partial(plot_network, network), partial(draw_state_space, rates.moves(), axes)],
    )
