"""The one style of figure. It applies while a figure is made, and changes no global setting."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ...analytic.errors import InputError
from ...analytic.files.output import FilePath, write_file
from .chart import Chart, Series

COLUMN = 3.4  # inches: one column of a journal
HEIGHT = 2.6
_LEGEND_WIDTH = 54  # characters, across one column
FORMATS = ("pdf", "svg", "png")

# The colours of Okabe and Ito (2008). Markers and dashes tell series apart in grey print too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#882255")
_MARKERS = "osD^v<>P"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "rarenet",
    "text.usetex": False,
    "hatch.linewidth": 0.5,
    "agg.path.chunksize": 10_000,
}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}

Panel = Chart | Callable[[Axes], object]
"""A chart, or a function that draws on the axes that it is given."""


def literal(name: str) -> str:
    """A user's name, so that Matplotlib does not read it as mathematics."""
    return name.replace("$", r"\$")


def on_axes(panel: Panel, ax: Axes | None = None) -> Axes:
    """Draw on `ax`, or else on a new pyplot figure one column wide. Returns the axes."""
    if ax is None:
        from matplotlib import pyplot

        # A notebook's first figure turns its display on, which the context below would undo.
        figure = pyplot.figure(figsize=(COLUMN, HEIGHT), layout="constrained")
        with matplotlib.rc_context(_SETTINGS):
            return on_axes(panel, figure.add_subplot())
    if isinstance(panel, Chart):
        _draw(panel, ax)
    else:
        panel(ax)
    return ax


def render(
    panels: Sequence[Panel], kind: str, size: tuple[float, float] = (COLUMN, HEIGHT)
) -> bytes:
    """A figure of panels of this size, two to a row, as the bytes of a file."""
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(size[0] * columns, size[1] * rows))
        for number, panel in enumerate(panels, 1):
            on_axes(panel, figure.add_subplot(rows, columns, number))
        content = io.BytesIO()
        figure.savefig(content, format=kind, metadata=_UNDATED[kind])
    return content.getvalue()


def format_of(path: FilePath) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(
            field=str(path), cause="its format is not known.", fix="Name it .pdf, .svg or .png."
        )
    return kind


def save_figure(path: FilePath, panels: Sequence[Panel], overwrite: bool = False) -> None:
    write_file(path, render(panels, format_of(path)), overwrite)


def _draw(chart: Chart, ax: Axes) -> None:
    handles = [(_draw_series(series, ax), series.label) for series in chart.series]
    ax.set(xlabel=chart.x_label, ylabel=chart.y_label, xscale=chart.x_scale)
    ax.set_title(chart.title, loc="left")
    ax.grid(color="0.92", linewidth=0.5)
    ax.set_axisbelow(True)
    if chart.y_scale == "decades":
        _label_decades(ax)
    else:
        ax.set_yscale(chart.y_scale)
    if chart.x_scale == "log":
        _label_plainly(ax.xaxis)
    if chart.y_scale == "log":
        low, high = ax.get_ylim()
        if high < 2 * low:
            ax.set_ylim(low / 1.5, high * 1.5)
        _label_plainly(ax.yaxis)
    if chart.x_scale == "linear":
        whole = all(np.all(np.asarray(series.x) % 1 == 0) for series in chart.series)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=whole, steps=[1, 2, 2.5, 5, 10]))
    if chart.x_ticks:
        ax.set_xticks(chart.x_ticks, [f"{tick:g}" for tick in chart.x_ticks])
        ax.set_xticks([], minor=True)
    _legend([(handle, label) for handle, label in handles if label], ax, bool(chart.title))


def _label_plainly(axis: Axis) -> None:
    """A short logarithmic axis reads better with 20 and 50 than with powers of ten."""
    low, high = axis.get_view_interval()
    if high < 300 * low and 1e-4 < low < high < 1e6:
        steps = (1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 4, 5, 7)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _label_decades(ax: Axes) -> None:
    low, high = ax.get_ylim()
    if high - low < 2:
        low = math.floor(low)
        high = math.ceil(high)
        marks = [(digit, power) for power in range(low, high + 1) for digit in (1, 2, 5)][:-2]
        labels = [rf"${digit} \times 10^{{{k}}}$".replace(r"$1 \times", "$") for digit, k in marks]
        ax.set_yticks([power + math.log10(digit) for digit, power in marks], labels)
        ax.set_ylim(low, high)
    else:
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"$10^{{{y:.0f}}}$"))


def _legend(entries: list[tuple[Artist | Container, str]], ax: Axes, titled: bool) -> None:
    """Above the axes, where it covers no data."""
    if not entries:
        return
    handles, labels = zip(*entries)
    columns = max(1, min(len(labels), _LEGEND_WIDTH // (max(map(len, labels)) + 6)))
    legend = ax.legend(
        handles,
        [" "] * len(labels),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        columnspacing=1,
        handletextpad=0.4,
        borderpad=0,
        labelspacing=0.3,
    )
    for text, label in zip(legend.get_texts(), labels):  # Matplotlib would drop "_name"
        text.set_text(label)
    if titled:
        rows = math.ceil(len(labels) / columns)
        ax.set_title(ax.get_title("left"), loc="left", pad=8 + 9.5 * rows)


def _draw_series(series: Series, ax: Axes) -> Artist | Container:
    colour = COLOURS[series.look % len(COLOURS)]
    dash = _DASHES[series.look % len(_DASHES)]
    if series.kind == "points":
        return _draw_points(series, colour, ax)
    if series.kind in ("spells", "hatched"):
        return _draw_spells(series, colour, ax)
    looks = {
        "line": {"color": colour, "linestyle": dash, "linewidth": 1.3},
        "guide": {"color": "black", "linestyle": dash, "linewidth": 0.9, "zorder": 3},
        "level": {"color": colour, "linestyle": _DASHES[2], "linewidth": 1.1, "zorder": 3},
        "trace": {"color": colour, "linewidth": 0.45 if series.look % 2 else 0.9, "alpha": 0.6},
        "bold": {"color": colour, "linewidth": 1.0},
        "faint": {"color": colour, "linewidth": 0.4, "alpha": 0.2},
    }
    (line,) = ax.plot(series.x, series.y, **looks[series.kind])
    return line


def _draw_spells(series: Series, colour: str, ax: Axes) -> Artist:
    """Over the whole height of the axes."""
    starts = series.x[::2]
    spans = list(zip(starts, np.subtract(series.x[1::2], starts)))
    look: dict[str, Any] = {"facecolor": colour, "alpha": 0.22}
    if series.kind == "hatched":
        # In SVG, an alpha of its own would fade the legend's hatching twice.
        look = {"facecolor": "none", "edgecolor": to_rgba(colour, 0.45), "hatch": "////"}
    bars = ax.broken_barh(spans, (0, 1), linewidth=0, zorder=0.8, **look)
    bars.set_transform(ax.get_xaxis_transform())
    return Patch(linewidth=0, **look)


def _draw_points(series: Series, colour: str, ax: Axes) -> Container:
    bars = None
    if series.low is not None and series.high is not None:
        bars = np.abs(np.array([series.low, series.high], float) - np.asarray(series.y, float))
    return ax.errorbar(
        series.x,
        series.y,
        bars,
        fmt=_MARKERS[series.look % len(_MARKERS)],
        color=colour,
        markersize=3.5,
        markerfacecolor="white",
        markeredgewidth=0.9,
        elinewidth=0.8,
        zorder=4,
    )
