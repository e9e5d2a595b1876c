"""Boxma, Cahen, Koops and Mandjes (2017): Figures 1 to 7, and the numbers in their text."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import trapezoid

from ...analytic.derivation.derivation import Derivation
from ...analytic.derivation.derive import derive
from ...analytic.exact.solve import exact
from ...analytic.files.model_file import load
from ...analytic.formulas.shot_noise import transform
from ...analytic.models.fluid import FluidNetwork
from ...analytic.problems.fluid_problem import FluidProblem
from ...analytic.result import Z_95
from ...simulate.fluid.likeliest import RegimePath, likeliest_path
from ..claims.boxma import RUNS, twist_variance
from ..figures.chart import Chart, Series
from ..figures.moment_charts import moment_panels, moments_over_time
from ..figures.result_charts import probability_chart
from ..tables.table import Table
from .study import Exhibit, Figure, Study, fluid_example, misprint, printed

TITLE = "Boxma, Cahen, Koops and Mandjes (2017)"
_SCALES = (5, 10, 20, 50, 100, 200, 350, 500)
_WORK = 4e9
_ABOUT = {
    "single-node": "Figure 1. One node.",
    "fluid-tandem": "Figure 2. The second node of a tandem.",
    "tandem-joint": "Figure 3. Both nodes of a tandem, with the arrival rate 2.",
    "modulated-1": "Figure 6. The first example with regimes.",
    "modulated-2": "Figure 7. The second example with regimes.",
}
_PANELS = (
    " Above: the probability, and the runs for a 95% interval of half-width 10%. Below: when "
    "shots come, and the rate of their exponential jobs"
)
_NOTES = [
    "Figure 1: the printed alpha seems to have two digits swapped, and the printed tau comes from "
    "the rounded twist.",
    "Figure 3: the text has the arrival rate 1, but its numbers need 2.",
    "Figure 6: the printed path is the best of those sampled, and ours is optimised; the optimum "
    "is very flat. The first two printed means are also off on the printed path itself.",
]


class _Limit(NamedTuple):
    """The runs needed are about alpha n**(dimensions/2)."""

    dimensions: int
    alpha: float


def exhibits(study: Study) -> Iterator[Exhibit]:
    data = printed("boxma")
    rows: list[Sequence[object]] = []
    for number, (example, values) in enumerate(data["twists"].items(), 1):
        problem = fluid_example(example)
        derivation = derive(problem.network, problem.event, max_seconds=120)
        twist = {str(symbol): float(x) for symbol, x in derivation.solved.items()}
        for name, value in values.items():
            ours = twist[name] if name in twist else float(derivation.evaluate(name))
            rows.append(
                (number, name.replace("_", " "), value, f"{ours:.7g}", misprint(value, ours))
            )
        limit = _Limit(len(twist), float(derivation.evaluate("alpha")))
        charts = [*_runs(study, problem, limit), *_twisted_input(derivation, twist)]
        yield f"figure-{number}", Figure(f"{_ABOUT[example]}{_PANELS}, against their age.", charts)

    network, _ = load("moments-example-2")
    assert isinstance(network, FluidNetwork)
    mean, variance, correlation = moment_panels(moments_over_time(network, last=8))
    yield "figure-4", Figure("Figure 4. The means and variances of Example 2.", [mean, variance])
    yield "figure-5", Figure("Figure 5. The correlation of Example 2.", [correlation])

    for number, (example, values) in enumerate(data["paths"].items(), 6):
        problem = fluid_example(example)
        path = likeliest_path(problem)
        charts, arrivals = _along(problem, path)
        rows.append((number, "regimes", values["regimes"], list(path.regimes), ""))
        pairs = [("decay rate", values["decay_rate"], path.decay_rate)]
        for k, (value, ours) in enumerate(zip(values["jumps"], path.jumps), 1):
            pairs.append((f"jump {k}", value, ours))
        for k, (value, ours) in enumerate(zip(values["arrivals"], arrivals), 1):
            pairs.append((f"shots in part {k}", value, ours))
        rows += [(number, name, value, f"{x:.6g}", misprint(value, x)) for name, value, x in pairs]
        title = f"{_ABOUT[example]}{_PANELS}, on the likeliest path of regimes."
        yield f"figure-{number}", Figure(title, [*_runs(study, problem, None), *charts])
    headers = ["figure", "quantity", "printed", "ours", "note"]
    yield "table-numbers", Table.of("The numbers beside the figures.", headers, rows, _NOTES)


def _runs(study: Study, problem: FluidProblem, limit: _Limit | None) -> list[Chart]:
    """The probability, and the runs needed, against the scale."""
    scales = np.array(_SCALES[:4] if study.quick else _SCALES)
    has_one_level = limit is not None and limit.dimensions == 1
    results = []
    variances = []
    for scale in scales.tolist():
        study.progress(f"twisting at scale {scale}", None)
        variance = twist_variance(problem, scale, study.next_seed(), study.count(int(_WORK)))
        variances.append(variance)
        results.append(replace(variance.summary.result("twist"), scale=scale))
        if has_one_level:
            results.append(exact(problem.network, replace(problem.event, scale=scale), 5))
    runs = np.array([RUNS * variance.value for variance in variances])
    runs /= np.sqrt(scales) if has_one_level else scales
    spread = np.exp([Z_95 * one.error * (1 + 1 / one.value) for one in variances])
    series = [Series("simulated", scales, runs, "points", low=runs / spread, high=runs * spread)]
    if limit:
        ends = scales[[0, -1]]
        series.append(Series(r"$\alpha$", ends, [limit.alpha, limit.alpha], "guide", look=1))
    label = r"runs $/\sqrt{n}$" if has_one_level else "runs $/n$"
    needed = Chart("scale $n$", label, series, "log", "linear" if has_one_level else "log")
    return [probability_chart(results), needed]


def _pair(
    x_label: str, y_label: str, x: np.ndarray, twisted: np.ndarray, original: np.ndarray
) -> Chart:
    series = [Series("twisted", x, twisted), Series("original", x, original, "line", 1)]
    return Chart(x_label, y_label, series)


def _twisted_input(derivation: Derivation, twist: dict[str, float]) -> list[Chart]:
    """The examples have time 1 and jobs of mean 1."""
    ages = np.linspace(0, 1, 101)
    density = np.asarray(derivation.lambdify("epoch_density")(u=ages, **twist))
    rate = 1 - np.asarray(derivation.lambdify("job_twists")(u=ages, **twist))[0]
    return [
        _pair("age $u$", "density of shots", ages, density, np.ones_like(ages)),
        _pair("age $u$", "rate of the job size", ages, rate, np.ones_like(ages)),
    ]


def _along(problem: FluidProblem, path: RegimePath) -> tuple[list[Chart], list[float]]:
    """For one node: the twisted input on a path of regimes, and its mean shots in each part."""
    edges = np.array([0, *path.jumps, problem.time])
    regimes = [problem.regimes[j - 1] for j in path.regimes]
    drained = np.cumsum([0, *(np.diff(edges) * [float(regime.drain[0]) for regime in regimes])])
    # Each of these has a row for each part of the path.
    times = np.linspace(edges[:-1], edges[1:], 201, axis=1)
    twists = path.theta[0] * np.exp(np.interp(times, edges, drained) - drained[-1])
    laws = [transform(regime.jobs[0]) for regime in regimes]
    mgf = np.array([law(s) for law, s in zip(laws, twists)])
    slope = np.array([law(s, 1) for law, s in zip(laws, twists)])
    arrivals = np.array([[float(regime.arrival)] for regime in regimes]) * np.ones_like(times)
    job_rates = np.array([[1 / law.mean] for law in laws]) * np.ones_like(times)
    shots = trapezoid(arrivals * mgf, times)
    twisted = arrivals * mgf / shots.sum()
    original = arrivals / trapezoid(arrivals, times).sum()
    charts = [
        _pair("time", "density of shots", times.ravel(), twisted.ravel(), original.ravel()),
        _pair(
            "time", "rate of the job size", times.ravel(), (mgf / slope).ravel(), job_rates.ravel()
        ),
    ]
    return charts, shots.tolist()
