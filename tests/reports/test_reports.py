import csv
import json
import shutil
from pathlib import Path

import matplotlib
import mpmath
import numpy as np
import pytest
from matplotlib import pyplot
from playwright.sync_api import sync_playwright
from support import WEB_SHOP, compile_latex, tandem

import rarenet as rn
from rarenet.reports.papers.study import misprint
from rarenet.reports.studies.model_table import network_table
from rarenet.reports.tables.path_tables import paths_csv

ODD = ["<img src=x>&", "$a_1^{%#\\", "=1+1"]


@pytest.fixture(scope="module")
def browse():
    """Opens a file. Gives the page, and every address that it asked for beyond files and data."""
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if not program:
        pytest.skip("no Chromium is on the PATH")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=program, args=quiet)

        def visit(path):
            page, asked = browser.new_page(offline=True), []
            page.on("request", lambda request: asked.append(request.url))
            page.on("console", lambda message: asked.append(message.text))  # a blocked request
            page.goto(Path(path).resolve().as_uri())
            return page, [url for url in asked if not url.startswith(("file:", "data:"))]

        yield visit
        browser.close()


def drawn(page, selector, size):
    sizes = page.eval_on_selector_all(selector, f"all => all.map(one => {size})")
    assert min(sizes) > 10
    return len(sizes)


def test_the_report_opens_offline_with_its_figures_and_formulas(cli, browse):
    rn.save("odd.toml", tandem(1, 2, 3, 4, stations=ODD), rn.Overflow(20))
    assert cli("check odd.toml --level 20,1200 --seed 1 --report odd.html")[0] == 0
    Path("odd.toml").unlink()
    page, requests = browse("odd.html")
    assert requests == []
    assert drawn(page, "img", "one.naturalWidth") == 4
    assert drawn(page, "math", "one.getBoundingClientRect().height") >= 10
    assert not any("\\" in text for text in page.locator("math").all_text_contents())
    text = page.inner_text("body")
    assert "asymptote" in page.inner_text("table >> nth=2") and "ex]" not in text
    assert all(name in text for name in ODD) and "rarenet check odd.toml --level 20,1200" in text


def test_the_report_opens_with_the_answer_the_losses_and_the_advice(cli, browse):
    Path("shop.csv").write_text(WEB_SHOP, "utf-8")
    assert cli("check shop.csv --level loss --within 1d --seed 1 --report shop.html")[0] == 0
    page, requests = browse("shop.html")
    headings = page.locator("h2").all_text_contents()
    assert requests == [] and drawn(page, "img", "one.naturalWidth") == 3
    assert headings[:3] == ["Answer", "Where jobs are lost", "What would help most"]
    answer, where = page.locator("p").all_text_contents()[:2]
    assert "lost at any station within 1 day is 3.2" in answer and "at station db" in where
    assert "A shorter service time at station db helps most" in page.inner_text("body")
    command = "check feedback --level 9 --sweep p=0.1,0.2 --seed 1 --report sweep.html"
    assert cli(command)[0] == 0
    page, _ = browse("sweep.html")
    assert page.inner_text("p >> nth=0").startswith("With p = 0.1")


def test_verify_writes_its_evidence(cli, browse):
    assert cli("verify blanchet-proposition-1 dhamodaran-lemma-2 --report a.html")[0] == 0
    page, requests = browse("a.html")
    assert requests == [] and drawn(page, "img", "one.naturalWidth") == 3
    assert "not proof" in page.inner_text("body")


def test_names_stay_text_in_latex_and_csv(tmp_path):
    network = tandem(1, 2, 3, 4, stations=ODD)
    header = next(csv.reader(paths_csv(rn.paths(network, rn.Overflow(3))).splitlines()))
    assert header[3:] == [*ODD[:2], "'=1+1"]
    compile_latex(network_table(network).latex(), tmp_path)


def test_probabilities_below_the_smallest_double_are_plotted():
    ax = rn.plot_probability(rn.check(*rn.load("feedback"), levels=[20, 1000], seed=1))
    ax.figure.canvas.draw()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [-10.0175, -555.1886], atol=1e-3)
    assert "$10^{-500}$" in [label.get_text() for label in ax.get_yticklabels()]


def test_each_plot_draws_on_given_axes_and_changes_no_setting():
    before = dict(matplotlib.rcParams), np.random.get_state()[1].tolist()
    model = rn.load("feedback", level=10)
    done, paths = rn.check(*model, seed=1), rn.paths(*model, seed=1)
    plots = [
        (rn.plot_probability, done),
        (rn.plot_comparison, done),
        (rn.plot_paths, paths),
        (rn.plot_plane, paths),
        (rn.plot_moments, rn.moments(rn.load("single-node")[0], times=[1, 2, "inf"])),
        (rn.plot_evidence, rn.verify("blanchet-proposition-1")[0]),
    ]
    for plot, result in plots:
        ax = pyplot.subplots()[1]
        assert plot(result, ax) is ax and ax.lines and ax.get_xlabel() and ax.get_ylabel()
    assert len(rn.plot_network(model[0]).patches) > 4
    pyplot.close("all")
    assert (dict(matplotlib.rcParams), np.random.get_state()[1].tolist()) == before
    assert mpmath.mp.dps == 15


def test_results_show_themselves_in_a_notebook():
    model = rn.load("feedback")
    assert rn.exact(*model, 4)._repr_latex_() == r"$3.046 \times 10^{-55}$"
    assert "95%" in rn.estimate(*model)._repr_html_()
    assert r"\gamma = \log" in rn.derive(*model)._repr_latex_()


def test_all_five_papers_are_reproduced(tmp_path, browse):
    index = rn.reproduce(out=tmp_path / "out", quick=True)
    out = index.parent
    counts = {
        path.name: [len([*path.glob(f"*.{kind}")]) for kind in ("tex", "pdf", "svg", "png", "csv")]
        for path in out.iterdir()
        if path.is_dir()
    }
    assert counts == {
        "blanchet": [1, 3, 3, 3, 2],
        "splitting": [1, 4, 4, 4, 5],
        "juneja-nicola": [7, 0, 0, 0, 7],
        "dhamodaran": [10, 0, 0, 0, 10],
        "boxma": [1, 7, 7, 7, 8],
    }
    assert "5.4 times too small" in (out / "juneja-nicola/table-3.csv").read_text()
    with (out / "dhamodaran/table-4-1.csv").open() as file:
        first = next(csv.DictReader(file))
    assert first["printed VRR"] == "3.8" and abs(float(first["our VRR"]) - 3.8) < 0.5
    page, requests = browse(index)
    assert requests == [] and drawn(page, "img", "one.naturalWidth") == 14
    compile_latex(
        "\\clearpage\n".join(path.read_text("utf-8") for path in out.glob("*/*.tex")), tmp_path
    )


def test_reproduce_repeats_itself_and_replaces_only_its_own_files(tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*.*")}

    (tmp_path / "notes.txt").write_text("mine")
    rn.reproduce("blanchet", out=tmp_path)
    first = contents()
    rn.reproduce("blanchet", out=tmp_path, seed=2)
    assert contents() != first
    assert (
        json.loads((tmp_path / "rarenet-manifest.json").read_text())["papers"]["blanchet"]["seed"]
        == 2
    )
    rn.reproduce("blanchet", out=tmp_path)
    assert contents() == first
    (tmp_path / "blanchet/table-section-8.tex").write_text("edited")
    edited = contents()
    with pytest.raises(rn.InputError, match="table-section-8.tex is not as rarenet wrote it"):
        rn.reproduce("blanchet", out=tmp_path, seed=2)
    assert contents() == edited


def test_a_strangers_index_is_left_alone(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(rn.InputError, match="index.html"):
        rn.reproduce(out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_misprint_is_what_rounding_and_error_do_not_explain():
    assert misprint("1.43e-6", 1.4349e-6) == misprint("1.50e-6", 1.43e-6, 0.02) == ""
    assert misprint("1.22e-30", 1.1833e-30, 0.001) == "print is 3.1% high"
