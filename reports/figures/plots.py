"""The plots of each kind of result. Each takes it and an optional `ax`, and returns the axes.

The functions that build their charts can be imported from here too.
"""

from collections.abc import Sequence
from dataclasses import replace

from matplotlib.axes import Axes

from ...analytic.aliases import StationKey
from ...analytic.clock import Progress, silent
from ...analytic.errors import InputError
from ...analytic.exact.fluid.moment_results import Moments
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.reduction.rising_fits import approximated
from ...analytic.result import Result
from ...simulate.draws.path_result import Paths
from ..claims.verify import Finding
from ..studies import further
from ..studies.audit.result import Audit
from ..studies.check_result import Check
from ..studies.sensitivity import Sensitivity
from ..studies.sweep_result import AuditSweep, Sweep
from .audit_charts import audit_chart
from .latency_charts import fit_chart, tail_chart, time_ranking
from .maps import is_grid, map_of
from .moment_charts import moment_panels, moments_chart, moments_over_time  # noqa: F401
from .path_charts import path_panels, paths_chart, plane_chart  # noqa: F401
from .rankings import loss_ranking, sensitivity_ranking
from .result_charts import Results, comparison_chart, probability_chart, sweep_chart
from .style import Panel, on_axes


def check_panels(done: Check, progress: Progress) -> list[Panel]:
    """The figure of `check --plot`: a sweep, the decay with the level, or where jobs are lost."""
    if further.is_swept(done):
        return [sweep_panel(done)]
    if (answer := further.answer_of(done)) and answer[1].latency is not None:
        shares = further.time_shares(done, progress)
        tail = tail_chart(answer[1], done.below, done.network)
        return [tail, *([time_ranking(shares)] if len(shares) > 1 else [])]
    if panels := level_panels(done, further.lower_levels(done, progress)):
        return panels
    losses = {name: x for name, x in further.losses_by_station(done, progress).items() if x}
    if isinstance(done.network, QueueingNetwork) and approximated(done.network):
        return [*([loss_ranking(losses)] if losses else []), fit_chart(done.network)]
    if not losses:
        raise InputError(field="--plot", cause="the check found no probability to draw.")
    return [loss_ranking(losses)]


def sweep_panel(done: Sweep | Check, what: str = "value", progress: Progress = silent) -> Panel:
    return map_of(done, what, progress) if is_grid(done) else sweep_chart(done)


def audit_panel(
    done: Audit | AuditSweep, what: str = "value", progress: Progress = silent
) -> Panel:
    if isinstance(done, AuditSweep) and is_grid(done):
        return map_of(done, what, progress)
    return audit_chart(done)


def level_panels(done: Check, further_results: Sequence[Result]) -> list[Panel]:
    """The probability against the level or scale, and the methods compared.

    A loss has neither, and a condition without a level has only the second.
    """
    shown = [
        result for result in [*further_results, *done.results] if not isinstance(result.level, str)
    ]
    if all(result.log10 is None for result in shown):
        return []
    compared = [comparison_chart(shown)] if done.compares_probabilities else []
    if not shown[0].has_rarity:
        return [replace(x, x_label="", x_tick_labels=[""]) for x in compared]
    return [probability_chart(shown), *compared]


def plot_probability(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the probability against the level or the scale, with intervals.

    Parameters
    ----------
    results
        A `Check`, a `Result`, or several.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> results = [rn.exact(*rn.load("feedback", level=level)) for level in (10, 20, 30)]
    >>> rn.plot_probability(results).get_ylabel()
    'overflow probability'
    """
    return on_axes(probability_chart(results), ax)


def plot_comparison(results: Results, ax: Axes | None = None) -> Axes:
    """Draw each estimate and its interval, over the exact value or else the best estimate.

    Parameters
    ----------
    results
        A `Check`, a `Result`, or several.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> rn.plot_comparison(rn.check(*rn.load("feedback"), seed=1)).get_ylabel()
    'estimate / exact value'
    """
    return on_axes(comparison_chart(results), ax)


def plot_latency(result: Result | Check, ax: Axes | None = None) -> Axes:
    """Draw the tail of the latency up to the time that was asked about, and the goal of a check.

    Parameters
    ----------
    result
        What `exact`, `estimate` or `check` gave for a latency.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> rn.plot_latency(rn.exact(*rn.load("feedback", latency=50))).get_ylabel()
    'share still in the network'
    """
    if isinstance(result, Result):
        return on_axes(tail_chart(result), ax)
    if not (answer := further.answer_of(result)):
        raise InputError(field="result", cause="the check found no value to draw.")
    return on_axes(tail_chart(answer[1], result.below, result.network), ax)


def plot_fit(
    network: QueueingNetwork, ax: Axes | None = None, station: StationKey | None = None
) -> Axes:
    """Draw the tail of a law of service or of a log, beside its fits with 4, 16 and 64 phases.

    Parameters
    ----------
    network, station
        The station by name or by number from 1; by default the first whose law is fitted.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> rn.plot_fit(rn.QueueingNetwork([0.5], ["lognormal(mean=1, sd=2)"])).get_ylabel()
    'share that is longer'
    """
    return on_axes(fit_chart(network, station), ax)


def plot_sweep(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the probability against the values of a sweep, with intervals.

    Parameters
    ----------
    results
        A `Sweep`, or its results.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> rn.plot_sweep(rn.sweep(*rn.load("feedback"), {"p": [0.1, 0.2]}, rn.exact)).get_xlabel()
    'p'
    """
    is_whole = isinstance(results, Sweep | Check)
    return on_axes(sweep_panel(results) if is_whole else sweep_chart(results), ax)


def plot_map(grid: Sweep | AuditSweep, ax: Axes | None = None, what: str = "value") -> Axes:
    """Draw a sweep of two keys as a map.

    Parameters
    ----------
    grid
        What `sweep` gave. Of several levels, the highest is shown.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    what
        "value": the probability, or an audit's relative variance. "verdict": an audit's growth, or
        whether a check meets its goal. "route": the station that fills most on the way to overflow.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> over = {"first": [0.4, 0.6], "second": [0.3, 0.5]}
    >>> rn.plot_map(rn.sweep(*rn.load("swapped-rates"), over, rn.audit)).get_ylabel()
    'second'
    """
    return on_axes(map_of(grid, what), ax)


def plot_audit(done: Audit | AuditSweep, ax: Axes | None = None) -> Axes:
    """Draw the relative variance against the level, or against the values of a sweep.

    Parameters
    ----------
    done
        What `audit` gave, or a `sweep` of it.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> rn.plot_audit(rn.audit(*rn.load("swapped-rates"), levels=[4, 8, 16])).get_ylabel()
    'relative variance'
    """
    return on_axes(audit_panel(done), ax)


def plot_sensitivity(found: Sensitivity, ax: Axes | None = None) -> Axes:
    """Draw the twenty largest elasticities as bars, with their 95% intervals.

    Parameters
    ----------
    found
        What `sensitivity` gave.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> len(rn.plot_sensitivity(rn.sensitivity(*rn.load("feedback", level=20))).patches)
    4
    """
    return on_axes(sensitivity_ranking(found), ax)


def plot_paths(paths: Paths, ax: Axes | None = None) -> Axes:
    """Draw the jobs or contents along paths to overflow, under the likeliest path.

    The regimes and the broken stations of the first path are shaded.

    Parameters
    ----------
    paths
        What `paths` gave.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> rn.plot_paths(rn.paths(*rn.load("feedback"), seed=1)).get_ylabel()
    'jobs'
    """
    return on_axes(paths_chart(paths), ax)


def plot_plane(
    paths: Paths, ax: Axes | None = None, stations: Sequence[StationKey] = (1, 2)
) -> Axes:
    """Draw paths to overflow in the plane of two stations or nodes, under the likeliest path.

    Parameters
    ----------
    paths, stations
        What `paths` gave, and the two stations by name or by number from 1.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> rn.plot_plane(rn.paths(*rn.load("feedback"), seed=1)).get_ylabel()
    'jobs at disk'
    """
    return on_axes(plane_chart(paths, stations), ax)


def plot_moments(moments: Moments, ax: Axes | None = None, what: str = "mean") -> Axes:
    """Draw moments over time, with their stationary values as thin lines.

    Parameters
    ----------
    moments, what
        What `moments` gave, and which to show: "mean", "variance" or "correlation".
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> over_time = rn.moments(rn.load("single-node")[0], times=[0, 1, 2, "inf"])
    >>> rn.plot_moments(over_time, what="variance").get_ylabel()
    'variance of the content'
    """
    return on_axes(moments_chart(moments, what), ax)


def plot_evidence(finding: Finding, ax: Axes | None = None, part: int = 0) -> Axes:
    """Draw one piece of the evidence for a claim.

    Parameters
    ----------
    finding, part
        One finding of `verify`, and the number of the piece, from 0.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> rn.plot_evidence(rn.verify("blanchet-proposition-1")[0]).get_xlabel()
    'level'
    """
    return on_axes(finding.evidence[part].chart(), ax)
