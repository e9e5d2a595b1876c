"""The plots of each kind of result. Each takes it and an optional `ax`, and returns the axes."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from ...analytic.aliases import StationKey
from ...analytic.exact.moment_results import Moments
from ...simulate.draws.path_result import Paths
from ..claims.verify import Finding
from .moment_charts import moment_panels, moments_chart, moments_over_time
from .path_charts import path_panels, paths_chart, plane_chart
from .result_charts import Results, comparison_chart, probability_chart
from .style import on_axes

__all__ = [
    "comparison_chart",
    "moment_panels",
    "moments_over_time",
    "path_panels",
    "paths_chart",
    "plane_chart",
    "plot_comparison",
    "plot_evidence",
    "plot_moments",
    "plot_paths",
    "plot_plane",
    "plot_probability",
    "probability_chart",
]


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
