"""The docs' examples run as written, and their links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot
from support import ROOT

import rarenet as rn
from rarenet.analytic.exact.chains import uniformisation

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
INLINE_COMMANDS = re.findall(r"`rarenet ([^`]+)`", PAGES["README.md"].read_text("utf-8"))


def shows(printed, excerpt):
    """Whether the excerpt's lines begin consecutive lines of the output, word for word."""
    lines = [line.split() for line in printed.splitlines()]
    wanted = [line.split() for line in excerpt.splitlines()]
    return any(
        all(line[: len(words)] == words for line, words in zip(lines[first:], wanted))
        for first in range(len(lines) - len(wanted) + 1)
    )


def test_output_is_compared_in_its_order():
    printed = "level value seconds\n20 0.5 0.01\n100 0.25 0.02\n"
    assert shows(printed, "20 0.5\n100 0.25\n")
    assert not shows(printed, "20 0.25\n100 0.5\n")
    assert not shows(printed, "100 0.25\n20 0.5\n")


@pytest.mark.parametrize(
    "name", [name for name, path in PAGES.items() if b"```" in path.read_bytes()]
)
def test_examples(cli, name):
    printed = ""
    for language, file, text in BLOCK.findall(PAGES[name].read_text("utf-8")):
        if file:
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {"__name__": "__main__"})
        elif language == "text":
            assert shows(printed, text), printed
        elif language == "sh":
            for line in text.splitlines():
                status, printed, error = cli(shlex.split(line, comments=True)[1:])
                assert status == line.endswith("# exits with 1"), (line, error)
    pyplot.close("all")


@pytest.mark.parametrize("command", INLINE_COMMANDS)
def test_commands_in_the_text_and_the_table_of_the_readme(cli, monkeypatch, command):
    """Stepping through a time is refused past about twenty seconds, counted in operations."""
    monkeypatch.setattr(uniformisation, "_MOST_WORK", 2e10)
    words = shlex.split(command)
    is_random = words[0] in ("check", "estimate") and "--seed" not in words
    status, printed, error = cli([*words, "--seed", "1"] if is_random else words)
    assert status == 0 and printed, error


def test_the_readme_has_such_commands():
    assert len(INLINE_COMMANDS) >= 5


def test_the_notebook():
    cells, names = json.loads((ROOT / "docs/example.ipynb").read_text("utf-8"))["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["done"].agree
    pyplot.close("all")


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[name].read_text("utf-8")):
        text = (PAGES[name].parent / (target or name)).read_text("utf-8")
        headings = re.findall(r"^#+ (.*)", text.casefold(), re.MULTILINE)
        assert not anchor or anchor in [heading.replace(" ", "-") for heading in headings]


def test_the_formulas_listed_exist():
    table = PAGES["derive.md"].read_text("utf-8").partition("## What is derived")[2]
    listed = set(re.findall(r"`([a-z_0-9]+)`[,\s|]", table))
    models = ["feedback", "juneja-nicola-3", "thesis-gamma1-142", "single-node"]
    models += ["breakdowns", "bursty-tandem"]
    queue = {"network": {"arrival": [1], "service": [2]}}
    events = [{"level": 9, "within": 9}, {"level": 9, "long_run": True}]
    models += ["asymmetric-regimes", *(queue | {"event": event} for event in events)]
    models += ["long-and-rare", queue | {"measure": {"importance": "2**x1"}}]
    tied = {"arrival": [1, 0], "service": [3, 3], "routing": [[0, 1], [0, 0]]}
    models += [{"network": tied, "event": {"level": 9}}]
    models += [queue | {"event": {"condition": "x1 >= 9"}}]
    models += ["patient-callers", "repair-fleet"]
    lines = {"service": [1, 2], "routing": [[0, 1], [1, 0]], "population": [5, 0]}
    models += [{"network": lines | {"servers": [5, 2], "buffer": [5, 2], "when_full": "block"}}]
    shared = queue["network"] | {"service": [5], "class": [{}, {}], "discipline": "sharing"}
    models += [{"network": shared}]
    listed.remove("within")
    assert len(listed) > 30 and listed <= {name for x in models for name in rn.derive(*rn.load(x))}
