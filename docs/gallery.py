"""Draw the figures of the docs, and write docs/gallery.md."""

import tomllib
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import rarenet as rn
from rarenet.analytic.clock import silent
from rarenet.reports.figures import diagram, plots, style
from rarenet.reports.figures.chart import Chart

DOCS = Path(__file__).parent


def overview() -> list[Chart]:
    drawn = rn.paths(*rn.load("tandem-downstream", level=300), count=3, seed=1)
    done = rn.check(*rn.load("tandem-downstream"), levels=[15, 300, 600, 900, 1200], seed=1)
    return [plots.paths_chart(drawn), plots.probability_chart(done)]


def methods() -> list[Chart]:
    names = "juneja-nicola,kroese-nicola,balanced"
    fixed = rn.check(*rn.load("thesis-gamma1-142"), names, levels=[20, 40, 60], seed=1)
    typical = rn.load("juneja-nicola-5-mu2.5")
    settings = {"levels": [25, 50, 100, 200], "replications": 100_000, "seed": 1}
    slow = rn.check(*typical, "reversal,juneja-nicola", **settings)
    return [plots.comparison_chart(fixed), plots.comparison_chart(slow)]


def plane() -> list[Chart]:
    network, event = rn.load("two-bottlenecks", level=1000)
    events = (event, replace(event, target=[[1], [2]]))
    return [plots.plane_chart(rn.paths(network, one, count=5, seed=1)) for one in events]


def spells() -> list[Chart]:
    models = (rn.load("bursty-tandem"), rn.load("breakdowns", level=20))
    return [plots.paths_chart(rn.paths(*model, seed=1)) for model in models]


def fluid() -> list[Chart]:
    within = rn.paths(*rn.load("fluid-tandem", within=3, level=[0, 1.5]), count=3, seed=1)
    likeliest, *_ = plots.path_panels(rn.paths(*rn.load("modulated-1"), seed=1))
    return [plots.paths_chart(within), likeliest]


def shop() -> list[style.Panel]:
    sheet = (DOCS / "web-shop.md").read_text("utf-8").split("```")[1].partition("\n")[2]
    with TemporaryDirectory() as folder:
        (path := Path(folder, "web-shop.csv")).write_text(sheet, "utf-8")
        model = rn.load(path, level="loss", within="1d")
    growth = rn.sweep(*model, {"gateway.arrival": range(90, 121, 5)}, seed=1)
    return [plots.sensitivity_ranking(rn.sensitivity(*model, seed=1)), plots.sweep_chart(growth)]


def latency() -> list[style.Panel]:
    _, log, _, sheet, *_ = (DOCS / "service.md").read_text("utf-8").split("```")
    with TemporaryDirectory() as folder, chdir(folder):
        exec(log.partition("\n")[2], {})
        Path("service.csv").write_text(sheet.partition("\n")[2], "utf-8")
        network, event = rn.load("service.csv", latency="150ms")
    done = rn.check(network, event, below=1e-3, rel_error=0.03, seed=1)
    return [*plots.check_panels(done, silent), plots.fit_chart(network)]


def retries() -> list[Chart]:
    tables = tomllib.loads(
        (DOCS / "own-chain.md").read_text("utf-8").split("```")[1].partition("\n")[2]
    )
    return plots.path_panels(rn.paths(*rn.load(tables, within=30), count=3, seed=1))


def maps() -> list[style.Panel]:
    rates = [round(0.12 + 0.02 * k, 2) for k in range(40)]
    model, over = rn.load("swapped-rates"), {"first": rates, "second": rates}
    grids = {
        name: rn.sweep(*model, over, rn.audit, measure=name, levels=[10, 20, 40])
        for name in ("parekh-walrand", "best")
    }
    return [
        replace(plots.map_of(grid, what), title=name, limits=(-1, 10))
        for what in ("verdict", "value")
        for name, grid in grids.items()
    ]


def moments() -> list[Chart]:
    return plots.moment_panels(plots.moments_over_time(rn.load("moments-example-2")[0], 8))[::2]


def evidence() -> list[Chart]:
    holding, failing = rn.verify("boxma-bahadur-rao", "splitting-remark-1")
    shown = ((holding, holding.evidence[0]), (failing, failing.evidence[-1]))
    return [replace(part.chart(), title=f"{one.name}: {one.verdict}") for one, part in shown]


FIGURES = {
    maps: "`plot_map` of [an audit](audit.md) of the tandem `swapped-rates` with the arrival rate "
    "0.1, on 40 by 40 service rates. Above, the growth of the relative variance on levels 10, 20 "
    "and 40. With similar servers, no constant rates keep it bounded.",
    shop: "`plot_sensitivity` and `plot_sweep`, for a lost job within a day in [the web shop]"
    "(web-shop.md).",
    latency: "`plot_latency`, the time of the late jobs, and `plot_fit`, for [a service with a log]"
    "(service.md).",
    overview: "`plot_paths` and `plot_probability`. The target is the faster, second station of "
    "`tandem-downstream`. The first fills, and then floods it.",
    methods: "`plot_comparison`. Left: three methods on `thesis-gamma1-142`. Right: behind the "
    "slow feeder of `juneja-nicola-5-mu2.5`, the published tilt falls far short, and warns.",
    plane: "`plot_plane` on `two-bottlenecks`, for the sum of the queues and for either one. With "
    "tied loads, each path follows a fluid limit of its own.",
    spells: "`plot_paths` on `bursty-tandem` and on `breakdowns`: a run of bursts, or one long "
    "repair, makes the overflow.",
    fluid: "Paths of fluid networks. Left: the second node of `fluid-tandem` reaches its level at "
    "some moment up to time 3. Right: `modulated-1` rests in its slow regime on the way.",
    retries: "`plot_paths` and `plot_plane` for [a chain of your own](own-chain.md): retries feed "
    "on themselves.",
    moments: "`plot_moments` on `moments-example-2`.",
    evidence: "`plot_evidence`, for a claim that holds and for one that fails.",
}


def main() -> None:
    (DOCS / "figures").mkdir(exist_ok=True)
    network = rn.load("finite-6")[0]
    size = diagram.diagram_size(network)
    pictures = {
        draw.__name__: (style.render(draw(), "svg"), text) for draw, text in FIGURES.items()
    }
    svg = style.render([partial(rn.plot_network, network)], "svg", size)
    pictures["network"] = svg, "`plot_network` on `finite-6`."
    lines = [
        "# Gallery",
        "`make gallery` draws these with `docs/gallery.py`, and writes this page.",
    ]
    for name, (svg, text) in pictures.items():
        (DOCS / "figures" / f"{name}.svg").write_bytes(svg)
        lines += [f"![{name}](figures/{name}.svg)", text]
    (DOCS / "gallery.md").write_text("\n\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main()
