"""What figures must get right, with many stations and with any names."""

import io
import warnings
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib import image, pyplot
from matplotlib.patches import FancyArrowPatch, Rectangle
from support import tandem

import rarenet as rn
from rarenet.reports.figures import names, plots, style


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def branching(count):
    """A tree, with some routes that lead back."""
    routing = np.zeros((count, count))
    for station in range(1, count):
        routing[(station - 1) // 2, station] = 0.4
        routing[station, 0] = 0.1 * (station % 5 == 0)
    long_names = [f"the order processing service of region {k}" for k in range(count)]
    return rn.QueueingNetwork(np.eye(count)[0], [4] * count, routing, long_names)


@pytest.mark.parametrize(
    "network", [branching(2), branching(7), branching(20), tandem(1, *[2] * 20)]
)
def test_text_stays_in_its_box_and_off_other_routes(network):
    ax = rn.plot_network(network)
    ax.figure.canvas.draw()
    boxes = [x.get_window_extent() for x in ax.patches if type(x) is Rectangle and not x.get_fill()]
    texts = [(text, text.get_window_extent()) for text in ax.texts]
    assert len(boxes) == network.size and min(text.get_size() for text in ax.texts) > 6.5
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    arrows = [x for x in ax.patches if isinstance(x, FancyArrowPatch)]
    routes = [x.get_transform().transform_path(x.get_path()) for x in arrows]
    for text, extent in texts:
        if text.get_bbox_patch():
            crossed = [x for x in routes if any(extent.contains(*p) for p in points_of(x))]
            assert len(crossed) <= 1 and not any(extent.overlaps(box) for box in boxes)
        else:
            assert any(all(box.contains(*corner) for corner in extent.corners()) for box in boxes)


def points_of(path):
    return [point for curve, _ in path.iter_bezier() for point in curve(np.linspace(0, 1, 12))]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_legend_leaves_no_station_out():
    for count, last in ((7, "station 7"), (20, "14 other stations")):
        drawn = rn.paths(tandem(1, *range(8, 8 + count)), rn.Overflow(6), seed=1)
        assert last in legend_of(rn.plot_paths(drawn))
    ax = rn.plot_paths(rn.paths(branching(7), rn.Overflow(6), seed=1))
    ax.figure.canvas.draw()
    assert (
        len(set(legend_of(ax))) == 8 and ax.get_legend().get_window_extent().x1 < ax.figure.bbox.x1
    )


@pytest.mark.parametrize("levels", [[1, 2], [1, 9]])
def test_a_probability_axis_ends_at_1_and_a_method_has_one_colour(levels):
    done = rn.check(*rn.load("feedback"), "reversal", levels=levels, seed=1)
    ax = rn.plot_probability(done)
    assert max(ax.get_yticks()) == 0 and ax.get_ylim()[1] < 0.2
    charts = [plots.probability_chart(done.results[:2]), plots.comparison_chart(done)]
    assert len({x.look for chart in charts for x in chart.series if x.label == "reversal"}) == 1


def test_with_tied_loads_each_path_has_its_own_fluid_limit():
    drawn = rn.paths(*rn.load("two-bottlenecks", level=300), count=5, seed=1)
    limits = [x for x in plots.plane_chart(drawn).series if x.kind == "guide"]
    ends = np.array([path[-1] for path in drawn.paths])
    assert np.ptp(ends[:, 0]) > 100
    assert abs(np.array([(limit.x[-1], limit.y[-1]) for limit in limits]) - ends).max() <= 9


def test_no_panel_is_empty():
    panels = plots.moment_panels(plots.moments_over_time(rn.load("moments-example-2")[0]))
    pixels = image.imread(io.BytesIO(style.render(panels, "png")))[..., :3]
    height, width, _ = pixels.shape
    assert len(panels) == 3 and pixels[height // 2 :, width // 2 :].min() < 0.5


def test_the_moments_of_a_far_node_are_right_at_an_early_time():
    """Node 12 of a line of equal drains holds t**11 exp(-t)/11! of a job of age t."""
    line = rn.FluidNetwork(1, ["constant(value=1)"] + ["none"] * 11, [1] * 12, np.eye(12, k=1))
    (early,) = rn.moments(line, times=["1e-4"])
    assert float(early.covariance[11, 11]) == pytest.approx(
        1e-92 / 23 / 39916800**2, rel=1e-3, abs=0
    )


def test_chinese_names_are_drawn_or_warned_of(monkeypatch):
    network = replace(rn.load("feedback")[0], stations=["网关", "数据库"])
    with monkeypatch.context() as patch:
        patch.setattr(names, "_installed", list)
        names._family_with.cache_clear()
        with pytest.warns(UserWarning, match="No installed font"):
            style.render([lambda ax: ax.set_title("网")], "png")
    names._family_with.cache_clear()
    with warnings.catch_warnings(action="ignore"):
        if not names._family_with("网"):
            pytest.skip("no Chinese font is installed")
    with warnings.catch_warnings(action="error"):
        rn.plot_network(network).figure.canvas.draw()
        rn.plot_paths(rn.paths(network, rn.Overflow(5), seed=1)).figure.canvas.draw()
        rn.plot_sensitivity(rn.sensitivity(network, rn.Overflow(5))).figure.canvas.draw()


@pytest.mark.parametrize(
    "flags", ["--level 8,12", "--level loss --long-run", "--level 9 --sweep db.service=2,3"]
)
def test_check_plots_what_was_asked(cli, tmp_path, flags):
    rn.save("pair.toml", tandem(1, 3, 2, stations=["web", "db"], buffer=[9, 9]))
    assert cli(f"check pair.toml {flags} --rel-error 0.1 --seed 1 --plot a.svg")[0] == 0
    label = {"8,12": "level $N$", "long-run": "share of jobs lost", "sweep": "db.service"}
    assert next(x for key, x in label.items() if key in flags) in (tmp_path / "a.svg").read_text()
