"""A diagram of a network: its stations, their loads, and the routes between them."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.patches import Circle, FancyArrowPatch, Wedge

from ...analytic.models.fluid import FluidNetwork
from ..describe import station_loads
from .style import COLOURS, literal, on_axes

_RADIUS = 0.3
_MOST_LABELS = 12


class _Graph(NamedTuple):
    names: list[str]
    captions: list[str]
    loads: list[float]
    inputs: list[str]
    routing: np.ndarray


def plot_network(network: Any, ax: Any = None) -> Any:
    """Each station is shaded by its load. A fluid network is shown in its first regime."""
    return on_axes(lambda ax: _draw(_graph(network), ax), ax)


def diagram_size(network: Any) -> tuple[float, float]:
    """In inches, so that text and stations keep their proportions."""
    width, height = np.ptp(_places(_graph(network)), axis=0) + np.array([2.2, 1.9])
    inch = min(0.75, 11 / width, 9 / height)
    return width * inch, height * inch


def _graph(network: Any) -> _Graph:
    def number(value: Any) -> float:
        return float(network.parameters.numeric(value))

    if isinstance(network, FluidNetwork):
        regime = network.regimes[network.start_regime - 1]
        captions = [f"drain\n{number(rate):.3g}" for rate in regime.drain]
        inputs = ["shots" if job else "" for job in regime.jobs]
        names = network.nodes
        loads = [0.0] * network.size
        rows = regime.routing
    else:
        names = network.stations
        loads = station_loads(network)
        rows = network.routing
        captions = [
            "∞\nservers" if servers == math.inf else f"load\n{load:.3g}"
            for servers, load in zip(network.servers, loads)
        ]
        inputs = [f"{number(rate):.3g}" if number(rate) else "" for rate in network.arrival]
    routing = np.array([[number(p) if p != 0 else 0 for p in row] for row in rows], float)
    return _Graph(
        [literal(n if len(n) < 19 else f"{n[:17]}…") for n in names],
        captions,
        loads,
        inputs,
        routing,
    )


def _is_line(graph: _Graph) -> bool:
    rows, columns = np.nonzero(graph.routing)
    return len(graph.names) < 3 or (
        not any(graph.inputs[1:]) and bool((abs(rows - columns) <= 1).all())
    )


def _places(graph: _Graph) -> np.ndarray:
    """A tandem in rows that snake, and anything else on a circle."""
    count = len(graph.names)
    if _is_line(graph):
        row, column = np.divmod(np.arange(count), 8 if count < 65 else 16)
        return np.column_stack([np.where(row % 2, column.max() - column, column) * 1.5, -1.7 * row])
    angles = math.pi - 2 * math.pi * np.arange(count) / count
    return 0.95 / math.sin(math.pi / count) * np.column_stack([np.cos(angles), np.sin(angles)])


def _draw(graph: _Graph, ax: Any) -> None:
    places = _places(graph)
    line = _is_line(graph)
    font = {"ha": "center", "va": "center", "fontsize": 7 if len(places) < 17 else 4}
    backed = {"bbox": {"facecolor": "white", "edgecolor": "none", "pad": 0.6}, **font}
    labelled = np.count_nonzero(graph.routing) <= max(_MOST_LABELS, 2 * len(places) * line)

    def arrow(
        tail: Any, head: Any, label: str, bend: float = 0, weight: float = 1, at: float = 0.5
    ) -> None:
        style = {
            "arrowstyle": "-|>",
            "mutation_scale": 7,
            "color": "0.3",
            "shrinkA": 0,
            "shrinkB": 0,
        }
        ax.add_patch(
            FancyArrowPatch(
                tail,
                head,
                connectionstyle=f"arc3,rad={bend}",
                linewidth=0.3 + 0.8 * weight,
                **style,
            )
        )
        aside = (head - tail) @ np.array([[0, -1], [1, 0]]) * bend * 2 * at * (1 - at)
        ax.text(*(tail + at * (head - tail) + aside), label, **backed)

    for i, place in enumerate(places):
        outward = np.array([0.0, 1.0]) if line else place / np.hypot(*place)
        way = math.atan2(*outward[::-1])

        def rim(angle: float, radius: float = _RADIUS, place: Any = place) -> np.ndarray:
            return place + radius * np.array([math.cos(angle), math.sin(angle)])

        ax.add_patch(
            Wedge(
                place,
                _RADIUS,
                90 - 360 * min(graph.loads[i], 1),
                90,
                color=COLOURS[5],
                alpha=0.5,
                linewidth=0,
            )
        )
        ax.add_patch(
            Circle(
                place,
                _RADIUS,
                fill=False,
                linewidth=1,
                edgecolor=COLOURS[1] if graph.loads[i] >= 1 else "black",
            )
        )
        ax.text(*place, graph.captions[i], **font)
        side = "center" if abs(outward[0]) < 0.7 else "left" if outward[0] > 0 else "right"
        name_place = rim(
            way + (math.pi if line else 0), _RADIUS + (0.15 if side == "center" else 0.08)
        )
        ax.text(*name_place, graph.names[i], **font | {"ha": side}, fontweight="bold", zorder=5)
        if graph.inputs[i]:
            arrow(rim(way + 0.9, 0.75), rim(way + 0.9), "")
            ax.text(*rim(way + 0.9, 0.9), graph.inputs[i], **font)
        if graph.routing[i].sum() < 1 - 1e-12:
            arrow(rim(way - 0.9), rim(way - 0.9, 0.75), "")
        for j in np.flatnonzero(graph.routing[i]):
            share = graph.routing[i, j]
            label = f"{share:.3g}" if labelled and share < 1 else ""
            if j == i:
                turn = way if line else way + 1.6
                arrow(rim(turn - 0.35), rim(turn + 0.35), label, 2.2, share)
                continue
            towards = math.atan2(*(places[j] - place)[::-1])
            skew = 0.3 * bool(graph.routing[j, i])
            arrow(
                rim(towards - skew),
                rim(towards + math.pi + skew, place=places[j]),
                label,
                skew / 2,
                share,
                0.5 if line else 0.35,
            )
    low = places.min(axis=0) - (1.1, 0.8)
    high = places.max(axis=0) + 1.1
    ax.set(xlim=(low[0], high[0]), ylim=(low[1] - 0.3 * (not line), high[1]), aspect="equal")
    ax.set_axis_off()
