"""What ordinary questions cost. Run alone, it rewrites its part of the page.

`python cliffs.py FOLDER` also reads tandem.prism, cluster.prism and 12react.prism from there.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import ordinary
import peers
from against_release import check_out
from measure import best, command, python_seconds, rewrite_section
from ratios import Ratio, command_seconds, table_of

import rarenet as rn
from rarenet.analytic.aliases import Record
from rarenet.analytic.models.kinds import Model

HEADING = "## Ordinary questions"
SECTION = """{heading}

`benchmarks/cliffs.py` measures this part alone, on the models of `benchmarks/ordinary.py`. The unit
is the time of `python -c "import sympy, numba, scipy.sparse.linalg"`. Each row is the wall time of
one whole command, whose answer is checked and has no warning. An estimate is to 5%.

{commands}

Below, each of our times is the `seconds` of a command in a new process. `tandem` and `cluster` are
from the benchmark set QVBS, and `12react` from RAGTIMER; `make bench PRISM=folder` reads them.

{ratios}
"""
RELEASE = "8350a45"
_PRISM_MODELS = (
    ("tandem", {"c": 255}, "P=? [F<=0.2 sc=c]"),
    ("cluster", {"N": 128}, 'P=? [F<=2000 !"minimum"]'),
    ("12react", {}, "P=? [true U<=10 CodY=20]"),
)
_ESTIMATE = "estimate --rel-error 0.05 --seed 1"

unit_seconds = partial(python_seconds, "-c", "import sympy, numba, scipy.sparse.linalg")


def questions() -> Iterator[tuple[str, str, Model, float]]:
    """A name, the command, its model, and the answer."""
    line = rn.load("blocking-line", level="loss", within=1440)
    yield "`blocking-line`, a loss within 1,440", "exact", line, 2.105831351e-7
    yield "outages in a month", "exact", ordinary.outages(), 9.703295425e-4
    yield "its buffer", "size --below 1e-4", ordinary.outages(), 6638
    yield "a ward with phases", "exact", ordinary.ward(), 2.763564608e-5
    yield "its beds", "size --vary servers --below 1e-3", ordinary.ward(), 128
    yield "a hospital within 90 days", "exact", ordinary.hospital(), 0.01284657432
    yield "pools with phases", _ESTIMATE, ordinary.pools_with_phases(), 3.576e-8
    # Its stations are all but independent M/M/c/K queues.
    yield "pools at 7,000", _ESTIMATE, (ordinary.pools(7000), ordinary.LOSS), 1.714e-5
    sizing = "size --vary servers --below 2.5e-10 --seed 1"
    yield "their servers at 6,500", sizing, (ordinary.pools(6500), ordinary.LOSS), 188
    yield "a switch's buffer", "size --below 1e-12", ordinary.switch(), 466
    yield "a slow third station", _ESTIMATE, ordinary.slow_third(), 4.46731e-6
    yield "a stall behind six stations", _ESTIMATE, ordinary.behind_six(), 3.969759e-9


def answered(arguments: str, model: Model, truth: float) -> float:
    """The wall time. An estimate must be within four standard errors."""
    with tempfile.TemporaryDirectory() as folder:
        rn.save(f"{folder}/model.json", *model)
        line = [
            sys.executable,
            "-m",
            "rarenet",
            *arguments.split(),
            f"{folder}/model.json",
            "--json",
        ]
        started = time.perf_counter()
        done = subprocess.run(line, capture_output=True, text=True, check=True)
        wall = time.perf_counter() - started
    found = json.loads(done.stdout)
    if "warning:" in done.stderr:
        raise SystemExit(done.stderr)
    if isinstance(truth, int):
        peers.require_close("The known size", truth, found["value"], 1e-9)
    else:
        (result,) = found["results"]
        tolerance = 4 * (result["relative_error"] or 0) + 1e-6
        peers.require_close("The known value", truth, float(result["probability"]), tolerance)
    return wall


def commands() -> Iterator[Ratio]:
    for name, arguments, model, truth in questions():
        verb = arguments.split()[0]
        pair = best(partial(answered, arguments, model, truth), unit_seconds, rounds=2)
        yield Ratio(f"`{verb}`, {name}", *pair, f"at most {10 if verb == 'exact' else 40}")

    def first_run(arguments: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            return python_seconds("-m", "rarenet", *arguments.split(), NUMBA_CACHE_DIR=cache)

    for arguments in ("estimate finite-6", "check single-node"):
        pair = best(partial(first_run, arguments), unit_seconds, rounds=3)
        yield Ratio(f"`{arguments}`, with no kernel compiled", *pair, "at most 10")


def result_of(arguments: str, model: Model, **environment: str) -> Record:
    return command(arguments.replace(" ", " MODEL ", 1), model, **environment).result


def prism_models(folder: Path) -> Iterator[Ratio]:
    for name, constants, question in _PRISM_MODELS:
        text = (folder / f"{name}.prism").read_text("utf-8")
        for constant, value in constants.items():
            text = re.sub(rf"const int {constant}\s*;", f"const int {constant} = {value};", text)
        with tempfile.TemporaryDirectory() as own:
            (path := Path(own, f"{name}.prism")).write_text(text, "utf-8")
            line = [sys.executable, "-m", "rarenet", "exact", path, "--property", question]
            runs = (subprocess.check_output([*line, "--digits", "10", "--json"]) for _ in range(3))
            results = [json.loads(run)["results"][0] for run in runs]
            ours = min(result["seconds"] for result in results)
            storm = partial(
                peers.storm_seconds_on, path, question, float(results[0]["probability"])
            )
            (theirs,) = best(storm, rounds=3 if ours < 2 else 1)
        at = "".join(f" at {constant} = {value}" for constant, value in constants.items())
        yield Ratio(f"Storm / `exact` to 10 digits, `{name}`{at}", theirs, ours, "at least 10")


def features() -> Iterator[Ratio]:
    """At sizes where Storm needs about a second."""
    line, full = rn.load("blocking-line")
    centre, lost = rn.load("call-centre")
    models = {
        "`bursty-tandem` at 80": rn.load("bursty-tandem", level=80),
        "`blocking-line` at 200": (line.with_buffers({0: 200}), replace(full, level=200)),
        "`breakdowns` at 560": rn.load("breakdowns", level=560),
        "`call-centre` with 170 lines": (centre.with_buffers({0: 170}), lost),
        "`coxian-tandem` at c = 230": rn.load("coxian-tandem", parameters={"c": 230}),
    }
    for name, model in models.items():
        storm, ours = partial(peers.storm_seconds, *model), partial(command_seconds, model)
        yield Ratio(
            f"Storm / `exact` to 10 digits, {name}", *best(storm, ours, rounds=3), "at least 10"
        )


def growth() -> Iterator[Ratio]:
    pair = best(*(partial(command_seconds, ordinary.bursts(level)) for level in (10**6, 100)))
    yield Ratio("`exact` on one queue with bursts: level 10⁶ / 100", *pair, "at most 3")
    models = {
        "`blocking-line`": rn.load("blocking-line", level="loss", within=1440),
        "`call-centre`": rn.load("call-centre"),
        "the outages": ordinary.outages(),
        "the hospital": ordinary.hospital(),
    }

    def seconds(digits: int, model: Model) -> float:
        return result_of(f"exact --digits {digits}", model)["seconds"]

    for name, model in models.items():
        pair = best(*(partial(seconds, digits, model) for digits in (15, 10)), rounds=3)
        yield Ratio(f"`exact` by a time: 15 digits / 10, {name}", *pair, "at most 3")


def against_release() -> Iterator[Ratio]:
    def seconds(arguments: str, model: Model, **environment: str) -> float:
        return result_of(arguments, model, **environment)["seconds"]

    estimate = partial(seconds, _ESTIMATE, ordinary.on_off_sources())
    symbolic = partial(seconds, "exact --symbolic", ordinary.one_symbol())
    with tempfile.TemporaryDirectory() as folder:
        check_out(RELEASE, Path(folder))
        pair = best(partial(estimate, PYTHONPATH=folder), estimate)
        formula = best(partial(symbolic, PYTHONPATH=folder), symbolic, rounds=2)
    yield Ratio("`estimate` to 5%, on-off sources at 80: 0.2.0 / now", *pair, "at least 5")
    yield Ratio(
        "`exact --symbolic`, one symbol and 152 states: 0.2.0 / now", *formula, "at least 10"
    )


def section(prism_folder: str | None = None) -> str:
    groups = [features(), growth(), against_release()]
    if prism_folder:
        groups.insert(0, prism_models(Path(prism_folder)))
    return SECTION.format(
        heading=HEADING,
        commands=table_of(commands()).markdown(),
        ratios=table_of(ratio for group in groups for ratio in group).markdown(),
    )


if __name__ == "__main__":
    rewrite_section(HEADING, section(*sys.argv[1:]))
