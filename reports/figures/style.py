"""The one style of figure. It applies while a figure is made, and changes no global setting."""

import io
import logging
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.colors import to_rgba
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ...analytic.errors import InputError
from ...analytic.files.output import FilePath, write_file
from .chart import COLOURS, Chart, Coordinates, Ranking, Series
from .names import FONT_SIZE, give_fonts, text_width

if TYPE_CHECKING:
    from matplotlib.typing import RcKeyType

COLUMN = 3.4  # inches: one column of a journal
HEIGHT = 2.6
POINTS = 72  # in an inch
AXES_WIDTH = 0.7 * COLUMN * POINTS  # what is left of a column beside the labels of the y axis
_ROW = 1.5 * FONT_SIZE / POINTS  # inches, of a ranking or a legend
_LEGEND_WIDTH = 215  # points, across one column
_HANDLE_WIDTH = 24  # points, of a legend's line and the gaps around it
_ROUNDING = 0.05  # decades, by which an estimate of a probability may pass 1
_HEADROOM = 0.03  # of an axis that ends at 1, so that a marker there is whole
FORMATS = ("pdf", "svg", "png")

_MARKERS = "osD^v<>PXph"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
_SETTINGS: dict["RcKeyType", object] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": FONT_SIZE,
    "xtick.labelsize": FONT_SIZE,
    "ytick.labelsize": FONT_SIZE,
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

Panel = Chart | Ranking | Callable[[Axes], object]
"""A chart, or a function that draws on the axes that it is given."""


def on_axes(
    panel: Panel, ax: Axes | None = None, size: tuple[float, float] = (COLUMN, HEIGHT)
) -> Axes:
    """Draw on `ax`, or else on a new pyplot figure of about this size. Returns the axes."""
    if ax is None:
        from matplotlib import pyplot

        # A notebook's first figure turns its display on, which the context below would undo.
        figure = pyplot.figure(figsize=(size[0], _height(panel, size[1])), layout="constrained")
        with matplotlib.rc_context(_SETTINGS):
            return on_axes(panel, figure.add_subplot())
    if isinstance(panel, Chart):
        _draw(panel, ax)
    elif isinstance(panel, Ranking):
        _draw_ranking(panel, ax)
    else:
        panel(ax)
    give_fonts(ax)
    return ax


def render(
    panels: Sequence[Panel], kind: str, size: tuple[float, float] = (COLUMN, HEIGHT)
) -> bytes:
    """A figure of panels of this size, two to a row, as the bytes of a file.

    One that is left over takes the whole last row.
    """
    rows = [panels[k : k + 2] for k in range(0, len(panels), 2)]
    heights = [max(_height(panel, size[1]) for panel in row) for row in rows]
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `give_fonts` says so once
        figure = Figure(figsize=(size[0] * len(rows[0]), sum(heights)))
        grid = figure.add_gridspec(len(rows), len(rows[0]))
        for number, row in enumerate(rows):
            for column, panel in enumerate(row):
                place = grid[number, column] if len(row) > 1 else grid[number, :]
                on_axes(panel, figure.add_subplot(place))
        content = io.BytesIO()
        # It would warn of the dates inside Matplotlib's own fonts, as it embeds them.
        logging.getLogger("fontTools.ttLib.tables._h_e_a_d").setLevel(logging.ERROR)
        figure.savefig(content, format=kind, metadata=_UNDATED[kind])
    return content.getvalue()


def _height(panel: Panel, usual: float) -> float:
    """A panel's height in inches, with room for every row of a ranking or a long legend."""
    if isinstance(panel, Ranking):
        return 0.75 + _ROW * max(len(panel.labels), 3)
    labels = [x.label for x in panel.series if x.label] if isinstance(panel, Chart) else []
    rows = math.ceil(len(labels) / _legend_columns(labels)) if labels else 0
    return usual + _ROW * max(rows - 2, 0)


def _legend_columns(labels: Sequence[str]) -> int:
    return max(
        1, min(len(labels), int(_LEGEND_WIDTH / (max(map(text_width, labels)) + _HANDLE_WIDTH)))
    )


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
        label_decades(ax.yaxis, ax.set_ylim)
    else:
        ax.set_yscale(chart.y_scale)
    if chart.x_scale == "log":
        _label_plainly(ax.xaxis)
    if chart.y_scale == "log":
        low, high = ax.get_ylim()
        if high < 2 * low:
            ax.set_ylim(low / 1.5, high * 1.5)
        _label_plainly(ax.yaxis)
    if chart.y_scale == "linear" and all(_is_whole(series.y) for series in chart.series):
        ax.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    if chart.x_scale == "linear":
        whole = all(_is_whole(series.x) for series in chart.series)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=whole, steps=[1, 2, 2.5, 5, 10]))
    if chart.x_ticks:
        ax.set_xticks(chart.x_ticks, chart.x_tick_labels or [f"{x:g}" for x in chart.x_ticks])
        ax.set_xticks([], minor=True)
    draw_legend([(handle, label) for handle, label in handles if label], ax, bool(chart.title))


def _is_whole(values: Coordinates) -> bool:
    return bool(np.all(np.asarray(values) % 1 == 0))


def _draw_ranking(ranking: Ranking, ax: Axes) -> None:
    places = np.arange(len(ranking.labels))
    values = np.asarray(ranking.values, float)
    bars = np.abs(np.array([ranking.low, ranking.high], float) - values)
    if ranking.decades:
        ax.errorbar(values, places, None, bars, fmt="o", color=COLOURS[0], markersize=3.5)
        label_decades(ax.xaxis, ax.set_xlim)
    else:
        colours = [COLOURS[int(value > 0)] for value in values]
        ax.barh(places, values, 0.7, color=colours)
        ax.errorbar(values, places, None, bars, fmt="none", color="black", elinewidth=0.8)
        ax.axvline(0, color="black", linewidth=0.6)
        ax.use_sticky_edges = False
        ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.set_yticks(places, ranking.labels)
    ax.set(xlabel=ranking.x_label, ylim=(len(places) - 0.4, -0.6))
    ax.set_title(ranking.title, loc="left")
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="both" if ranking.decades else "x", color="0.92", linewidth=0.5)
    ax.set_axisbelow(True)


def _label_plainly(axis: Axis) -> None:
    """A short logarithmic axis reads better with 20 and 50 than with powers of ten."""
    low, high = axis.get_view_interval()
    if high < 300 * low and 1e-4 < low < high < 1e6:
        steps = (1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 4, 5, 7)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def label_decades(axis: Axis, set_limits: Callable[[float, float], object]) -> None:
    """Label an axis of logarithms. It ends at 1 if no value is higher, as for probabilities."""
    low, high = axis.get_view_interval()
    has_room = isinstance(axis, YAxis)
    ends_at_one = axis.get_data_interval()[1] <= _ROUNDING and high > 0
    if high - low < 2:
        high = 0 if ends_at_one else math.ceil(high)
        low = min(math.floor(low), high - 1)
        marks = [
            (x, power) for power in range(low, high) for x in ((1, 2, 5) if has_room else (1,))
        ]
        marks.append((1, high))
    else:
        high = 0 if ends_at_one else high
        ticks = MaxNLocator(6 if has_room else 4, integer=True).tick_values(low, high)
        marks = [(1, int(tick)) for tick in ticks if low <= tick <= high]
    axis.set_ticks([k + math.log10(digit) for digit, k in marks], [_power(*x) for x in marks])
    set_limits(low, high + _HEADROOM * (high - low) * ends_at_one)


def _power(digit: int, power: int) -> str:
    if power == 0:
        return str(digit)
    return f"$10^{{{power}}}$" if digit == 1 else rf"${digit} \times 10^{{{power}}}$"


def draw_legend(entries: list[tuple[Artist | Container, str]], ax: Axes, titled: bool) -> None:
    """Above the axes, where it covers no data."""
    if not entries:
        return
    handles, labels = zip(*entries)
    columns = _legend_columns(labels)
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
    for line in legend.get_lines():  # the colour of a thin trace would be hard to tell
        line.set(linewidth=max(line.get_linewidth(), 1.0), alpha=1)
    if titled:
        rows = math.ceil(len(labels) / columns)
        ax.set_title(ax.get_title("left"), loc="left", pad=8 + 9.5 * rows)


def _draw_series(series: Series, ax: Axes) -> Artist | Container:
    colour = COLOURS[series.look % len(COLOURS)]
    dash = _DASHES[series.look % len(_DASHES)]
    if series.kind == "points":
        return _draw_points(series, colour, ax)
    if series.kind in ("shaded", "hatched"):
        return _draw_shading(series, colour, ax)
    looks = {
        "line": {"color": colour, "linestyle": dash, "linewidth": 1.3},
        "guide": {"color": "black", "linestyle": dash, "linewidth": 0.9, "zorder": 3},
        "level": {"color": colour, "linestyle": _DASHES[2], "linewidth": 1.1, "zorder": 3},
        "trace": {"color": colour, "linewidth": 0.45 if series.look % 2 else 0.9, "alpha": 0.6},
        "bold": {"color": colour, "linewidth": 1.0},
        "others": {"color": "0.7", "linewidth": 0.5, "zorder": 1.5},
        "faint": {"color": colour, "linewidth": 0.4, "alpha": 0.2},
    }
    (line,) = ax.plot(series.x, series.y, **looks[series.kind])
    return line


def _draw_shading(series: Series, colour: str, ax: Axes) -> Artist:
    """Over the whole height of the axes."""
    starts = series.x[::2]
    spans = list(zip(starts, np.subtract(series.x[1::2], starts)))
    look = {"facecolor": colour, "alpha": 0.22}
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
