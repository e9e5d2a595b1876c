"""Blanchet, Leder and Shi (2011), which prints no numbers: its orders of growth, measured."""

from collections.abc import Iterator

import numpy as np

from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.problem import Problem
from ...analytic.result import Z_95
from ..claims.asymptotic_evidence import Growth
from ..claims.claim import FAILS
from ..claims.levels import RIPPLE
from ..claims.splitting_moments import Expectations, Quantities, expectations, smooth_levels
from ..figures.chart import Chart, Series
from ..tables.table import Table
from .study import Exhibit, Figure, Study

TITLE = "Blanchet, Leder and Shi (2011)"
# Tandems with arrival rate 1. The last has a station that is no bottleneck.
_SERVICE = ([4], [4, 4], [4, 4, 4], [4, 8])
_QUANTITIES = ("terminal particles", "steps", "relative variance", "steps times variance")
_SOURCES = ("Proposition 4", "Proposition 5", "Proposition 7", "Theorem 1")
_WORK = 1e9  # steps for each simulated point


def exhibits(study: Study) -> Iterator[Exhibit]:
    rows = []
    for service in _SERVICE:
        size = len(service)
        beta = service.count(min(service))
        network = QueueingNetwork(np.eye(size, dtype=int)[0], service, np.eye(size, k=1, dtype=int))
        law = ProductForm(Problem.of(network, Overflow(2)))
        levels = smooth_levels(law, 600 if study.quick else 25_000)
        known = [expectations(network, Overflow(level)) for level in levels]
        expected = np.transpose([one.quantities for one in known])
        runs = [_simulated(study, network, n, m) for n, m in zip(levels, known)]
        seen = np.transpose(runs, (1, 2, 0))
        charts = []
        for k, order in enumerate((beta - 1, beta + 1, beta, 2 * beta + 1)):
            charts.append(_chart(_QUANTITIES[k], levels, expected[k], seen[k], order))
            fit = Growth(
                "", levels, [*expected[k]], order, "at most", errors=[RIPPLE] * len(levels)
            )
            above = "above the proved order" if fit.verdict == FAILS else ""
            found = f"{round(fit.fit.value, 2) + 0:.2f} ± {fit.fit.uncertainty:.2f}"
            rows.append((size, beta, _QUANTITIES[k], _SOURCES[k], order, found, above))
        title = (
            f"Algorithm SA on a tandem with arrival rate 1 and service rates {service}, of which "
            f"{beta} {'is a bottleneck' if beta == 1 else 'are bottlenecks'}. The effect of "
            "rounding the number of stages is divided out."
        )
        yield f"figure-{beta}-of-{size}", Figure(title, charts)
    headers = ["stations", "bottlenecks", "quantity", "source", "proved order", "fitted", "note"]
    notes = [
        "Orders are fitted to exact expectations, for the total population from empty.",
        "With fewer bottlenecks than stations, the steps pass the order of Proposition 5: the "
        "level sets have faces in every direction, and particles enter all of them. The cause is "
        "step (41) in the proof of Lemma 1; see the claim splitting-lemma-1.",
        "Remark 1 reports experiments in which the cost had about the order of the bottlenecks. "
        "Counted in steps it is higher on each of these networks.",
    ]
    yield "table-orders", Table.of("Orders of growth in the level.", headers, rows, notes)


def _simulated(
    study: Study, network: QueueingNetwork, level: int, known: Expectations
) -> np.ndarray:
    """Each quantity, and the ends of its 95% interval. The variance is given none."""
    run = study.run(network, Overflow(level), "splitting", min(int(_WORK / known.work), 10**6))
    variance = (run.replications or 0) * (run.relative_error or np.nan) ** 2
    means = [run.details[name] for name in ("terminal_particles", "work")]
    errors = [run.details[f"{name}_error"] for name in ("terminal_particles", "work")]
    spread = [Z_95 * error / (mean or np.nan) for error, mean in zip(errors, means)] + [0, 0]
    values = np.array(Quantities.of(means[0], means[1], variance, known.rounding))
    return values[:, None] * np.exp(np.outer(spread, [0, -1, 1]))


def _chart(
    what: str, levels: list[int], expected: np.ndarray, seen: np.ndarray, order: int
) -> Chart:
    value, low, high = seen
    line = expected[0] * (np.array(levels) / levels[0]) ** order
    series = [
        Series("exact", levels, expected),
        Series("simulated", levels, value, "points", 1, low, high),
        Series(f"proved order {order}", levels, line, "guide", 1),
    ]
    return Chart("level $n$", what, series, "log", "log")
