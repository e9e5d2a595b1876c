"""A diagram of a network: its stations, their loads, and the routes between them."""

from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle

from ...analytic.models.kinds import Network
from .chart import COLOURS
from .diagram_layout import LINE_HEIGHT, Arrow, Layout, layout_of
from .names import FONT_SIZE
from .network_graph import Graph, graph_of
from .style import POINTS, on_axes

_MARGIN = 0.1  # inches, that a figure keeps round its axes
_MOST_ENLARGED = 1.4


def plot_network(network: Network, ax: Axes | None = None) -> Axes:
    """Draw a network, with each station shaded up to its load.

    Parameters
    ----------
    network
        Of either kind. A fluid network is shown in its first regime, and a queueing network with
        the range of each rate. A move that can be blocked or held is dashed. That of jobs which
        give up or find no place is orange, and an arrival of batches is their rate × their size.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> rn.plot_network(rn.load("feedback")[0]).figure.savefig("network.pdf")
    """
    graph = graph_of(network)
    layout = layout_of(graph)
    return on_axes(lambda ax: _Drawing(graph, layout, ax).draw(), ax, _inches(layout))


def diagram_size(network: Network) -> tuple[float, float]:
    """The size in inches at which the diagram's text is as large as that of other figures."""
    return _inches(layout_of(graph_of(network)))


def _inches(layout: Layout) -> tuple[float, float]:
    width, height = layout.extent / POINTS + _MARGIN
    return float(width), float(height)


class _Drawing:
    """Text and lines shrink or grow with the axes, so that everything keeps its place."""

    def __init__(self, graph: Graph, layout: Layout, ax: Axes) -> None:
        self.graph = graph
        self.layout = layout
        self.ax = ax
        (left, bottom), (right, top) = layout.corners
        ax.set_axis_off()
        figure = cast(Figure, ax.figure.figure)  # the whole one, if the axes are in a subfigure
        if figure.get_layout_engine():
            figure.draw_without_rendering()
        pixels = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size)
        room = pixels * POINTS / figure.dpi
        self.scale = min(*(room / layout.extent), _MOST_ENLARGED)
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")

    def draw(self) -> None:
        for station in range(len(self.graph.names)):
            self._box(station)
        for arrow in self.layout.arrows:
            self._arrow(arrow)

    def _text(self, x: float, y: float, words: str, **look: object) -> None:
        size = FONT_SIZE * self.scale
        self.ax.text(x, y, words, ha="center", va="center", fontsize=size, zorder=4).set(**look)

    def _box(self, station: int) -> None:
        x, y = self.layout.centres[station]
        width, height = self.layout.sizes[station]
        corner = (x - width / 2, y - height / 2)
        load = self.graph.loads[station]
        shade = Rectangle(corner, width * min(load, 1), height, color=COLOURS[5], alpha=0.35, lw=0)
        edge = COLOURS[1] if load >= 1 else "black"
        self.ax.add_patch(shade)
        self.ax.add_patch(
            Rectangle(corner, width, height, fill=False, ec=edge, lw=0.8 * self.scale)
        )
        name = self.graph.names[station]
        lines = [*name, *self.graph.notes[station]]
        for number, line in enumerate(lines):
            weight = "bold" if number < len(name) else "normal"
            self._text(x, y + LINE_HEIGHT * ((len(lines) - 1) / 2 - number), line, weight=weight)

    def _arrow(self, arrow: Arrow) -> None:
        share = self.graph.routing[arrow.route] if arrow.route else 0.5
        is_detour = arrow.route in self.graph.detours
        is_blocked = bool(arrow.route and arrow.route[1] in self.graph.blocking) and not is_detour
        patch = FancyArrowPatch(
            path=arrow.path,
            arrowstyle="-|>",
            mutation_scale=6.5 * self.scale,
            color=COLOURS[1] if is_detour else "0.25" if arrow.route else "0.55",
            linewidth=(0.35 + 0.7 * share) * self.scale,
            linestyle=(0, (2.5, 1.2)) if is_blocked else "-",
        )
        self.ax.add_patch(patch)
        if arrow.label:
            x, y = arrow.label_place
            self._text(
                x, y, arrow.label, bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.4}
            )
