"""Imports point one way, between folders and between files."""

import ast
import graphlib
import tomllib
from pathlib import Path

import pytest
from support import ROOT

import rarenet as rn

# A folder may import only those before it. The files directly in `analytic` serve all others.
FOLDERS = [
    "analytic",
    "analytic/models",
    "analytic/chain",
    "analytic/exact/linear",
    "analytic/exact/chains",
    "analytic/problems",
    "analytic/formulas",
    "analytic/reduction",
    "analytic/display",
    "analytic/exact",
    "analytic/derivation",
    "analytic/files",
    "simulate/engine",
    "simulate/walks",
    "simulate/draws",
    "simulate/importance",
    "simulate/windows",
    "simulate/checks",
    "simulate/chains",
    "simulate/fluid",
    "simulate",
    "simulate/networks",
    "simulate/latency",
    "reports",
    "cli",
]
LAYERS = ["analytic", "simulate", "reports", "cli"]
SOURCES = [path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]


def nodes(path):
    return ast.walk(ast.parse((ROOT / path).read_text("utf-8")))


def imports(path):
    """The files of the package that a file imports: at its top, in a function, or for types."""
    found = set()
    for node in nodes(path):
        if isinstance(node, ast.ImportFrom) and node.level:
            home = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = [Path(f"{home}.py"), *(home / f"{one.name}.py" for one in node.names)]
            found.update(file for file in candidates if file in SOURCES)
    return found


def place(path):
    return FOLDERS.index(next(x.as_posix() for x in path.parents if x.as_posix() in FOLDERS))


def test_imports_point_one_way():
    pairs = [(path, used) for path in SOURCES for used in imports(path)]
    assert len(pairs) > len(SOURCES)
    assert [pair for pair in pairs if place(pair[0]) < place(pair[1])] == []


def test_no_files_import_each_other_in_a_circle():
    graph = {path: imports(path) for path in SOURCES}
    graphlib.TopologicalSorter(graph).prepare()
    graph[Path("analytic/errors.py")].add(Path("analytic/exact/solve.py"))
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()


def test_the_list_of_packages_is_complete():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    folders = {".".join(["rarenet", *path.parent.parts]) for path in SOURCES}
    assert set(project["tool"]["setuptools"]["packages"]) == {"rarenet", *folders}
    assert project["project"]["version"] == rn.__version__


def test_few_annotations_contain_any():
    fields = ("annotation", "returns")
    found = [
        getattr(node, name, None) for path in SOURCES for node in nodes(path) for name in fields
    ]
    annotations = [ast.unparse(annotation) for annotation in found if annotation]
    assert sum("Any" in text for text in annotations) < len(annotations) / 100
