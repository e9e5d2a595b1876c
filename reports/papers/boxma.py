"""Boxma, Cahen, Koops and Mandjes (2017): Figures 1 to 7, and the numbers in their text."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import trapezoid

from ...analytic.derivation.derivation import Derivation
from ...analytic.derivation.derive import derive
from ...analytic.exact.solve import exact
from ...analytic.files.model_file import load
from ...analytic.formulas.shot_noise import transform
from ...analytic.process.fluid_problem import FluidProblem
from ...simulate.fluid.likeliest import likeliest_path
from ..claims.boxma import RUNS, relative_variance
from ..figures import plots
from ..figures.chart import Chart, Series
from ..table import Table
from .study import Exhibit, Figure, Study, misprint, printed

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


def exhibits(study: Study) -> Iterator[Exhibit]:
    data = printed("boxma")
    rows = []
    for number, (example, values) in enumerate(data["twists"].items(), 1):
        network, event = load(example)
        derivation = derive(network, event, max_seconds=120)
        twist = {str(symbol): float(x) for symbol, x in derivation.solved.items()}
        for name, value in values.items():
            ours = twist[name] if name in twist else float(derivation.evaluate(name))
            rows.append(
                (number, name.replace("_", " "), value, f"{ours:.7g}", misprint(value, ours))
            )
        limit = (len(twist), float(derivation.evaluate("alpha")))
        charts = [*_runs(study, network, event, limit), *_twisted_input(derivation, twist)]
        yield f"figure-{number}", Figure(f"{_ABOUT[example]}{_PANELS}, against their age.", charts)

    over_time = plots.moments_over_time(load("moments-example-2")[0], 8)
    mean, variance, correlation = plots.moment_panels(over_time)
    yield "figure-4", Figure("Figure 4. The means and variances of Example 2.", [mean, variance])
    yield "figure-5", Figure("Figure 5. The correlation of Example 2.", [correlation])

    for number, (example, values) in enumerate(data["paths"].items(), 6):
        network, event = load(example)
        problem = FluidProblem.of(network, event)
        path = likeliest_path(problem)
        charts, arrivals = _along(problem, path)
        rows.append((number, "regimes", values["regimes"], path["regimes"], ""))
        pairs = [("decay rate", values["decay_rate"], path["decay_rate"])]
        for what, key, ours in (
            ("jump", "jumps", path["jumps"]),
            ("shots in part", "arrivals", arrivals),
        ):
            pairs += [(f"{what} {k}", *pair) for k, pair in enumerate(zip(values[key], ours), 1)]
        rows += [(number, name, value, f"{x:.6g}", misprint(value, x)) for name, value, x in pairs]
        title = f"{_ABOUT[example]}{_PANELS}, on the likeliest path of regimes."
        yield f"figure-{number}", Figure(title, [*_runs(study, network, event, None), *charts])
    headers = ["figure", "quantity", "printed", "ours", "note"]
    yield "table-numbers", Table.of("The numbers beside the figures.", headers, rows, _NOTES)


def _runs(study: Study, network: Any, event: Any, limit: tuple[int, float] | None) -> list[Chart]:
    """`limit` has the number of positive entries of the twist, and alpha."""
    scales = np.array(_SCALES[:4] if study.quick else _SCALES)
    results = []
    runs = []
    errors = []
    for scale in scales.tolist():
        study.progress(f"twisting at scale {scale}", None)
        work = study.count(int(_WORK))
        variance, error, summary = relative_variance(network, event, scale, study.next_seed(), work)
        results.append(replace(summary.result("twist"), scale=scale))
        runs = [*runs, RUNS * variance]
        errors = [*errors, 1.96 * error * (1 + 1 / variance)]
        if limit and limit[0] == 1:
            results.append(exact(network, replace(event, scale=scale), 5))
    root = bool(limit and limit[0] == 1)
    y = np.array(runs) / (np.sqrt(scales) if root else scales)
    series = [Series("simulated", scales, y, "points", 0, y / np.exp(errors), y * np.exp(errors))]
    if limit:
        series.append(Series(r"$\alpha$", scales[[0, -1]], [limit[1]] * 2, "guide", 1))
    label = r"runs $/\sqrt{n}$" if root else "runs $/n$"
    needed = Chart("scale $n$", label, series, "log", "linear" if root else "log")
    return [plots.probability_chart(results), needed]


def _pair(x_label: str, y_label: str, x: Any, twisted: Any, original: Any) -> Chart:
    series = [Series("twisted", x, twisted), Series("original", x, original, "line", 1)]
    return Chart(x_label, y_label, series)


def _twisted_input(derivation: Derivation, twist: dict[str, float]) -> list[Chart]:
    """The examples have time 1 and jobs of mean 1."""
    ages = np.linspace(0, 1, 101)
    density = derivation.lambdify("epoch_density")(u=ages, **twist)
    rate = 1 - derivation.lambdify("job_twists")(u=ages, **twist)[0]
    return [
        _pair("age $u$", "density of shots", ages, density, np.ones_like(ages)),
        _pair("age $u$", "rate of the job size", ages, rate, np.ones_like(ages)),
    ]


def _along(problem: FluidProblem, path: dict[str, Any]) -> tuple[list[Chart], list[float]]:
    """For one node: the twisted input on a path of regimes, and its mean shots in each part."""
    edges = [0, *path["jumps"], problem.time]
    regimes = [problem.regimes[j - 1] for j in path["regimes"]]
    drained = np.cumsum([0, *(np.diff(edges) * [float(r.drain[0]) for r in regimes])])
    parts = []
    for regime, low, high in zip(regimes, edges, edges[1:]):
        times = np.linspace(low, high, 201)
        law = transform(regime.jobs[0])
        s = path["theta"][0] * np.exp(np.interp(times, edges, drained) - drained[-1])
        plain = np.full_like(times, float(regime.arrival))
        parts.append([times, plain * law(s), plain, law(s) / law(s, 1), 0 * times + 1 / law.mean])
    shots, plain_shots = ([float(trapezoid(part[k], part[0])) for part in parts] for k in (1, 2))
    times, twisted, plain, rate, plain_rate = np.hstack(parts)
    return [
        _pair("time", "density of shots", times, twisted / sum(shots), plain / sum(plain_shots)),
        _pair("time", "rate of the job size", times, rate, plain_rate),
    ], shots
