"""Loading and saving model files."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
import yaml

from ..aliases import FilePath
from ..errors import InputError, suggest
from ..models.kinds import Model
from ..models.queueing import QueueingNetwork
from . import schema, station_table, syntax
from .bundled import examples
from .output import write_file
from .text import read_text

_KINDS = {".toml": "toml", ".json": "json", ".yaml": "yaml", ".yml": "yaml"}
_KINDS |= {".csv": "csv", ".tsv": "csv", ".txt": "csv"}


def load(
    source: FilePath | Mapping[str, Any],
    *,
    parameters: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    **event: Any,
) -> Model:
    """The network and event of a file, a bundled example, or a dictionary with a file's tables.

    `parameters` replaces the values of named parameters. Other keywords, such as `level`, set
    fields of the event. The event is None if nothing describes one.
    """
    return schema.build(read(source, encoding), parameters, event)


def read(source: FilePath | Mapping[str, Any], encoding: str | None = None) -> Any:
    """The tables of a model, not yet checked."""
    if isinstance(source, Mapping):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            field="model",
            cause=f"expected a path or an example's name, not {type(source).__name__}.",
        )
    path = Path(source)
    if not os.path.isfile(path):
        if str(source) in (known := examples()):
            return syntax.parse(examples(str(source)), "toml", str(source))
        if not os.path.exists(path):
            fix = "Check the path." if path.suffix.lower() in _KINDS else suggest(source, known)
            raise InputError(
                field="model", cause=f"there is no file or example '{source}'.", fix=fix
            )
    kind = _kind(path)
    text = read_text(path, encoding)
    if not text.strip():
        raise InputError(
            field=str(path), cause="it is empty.", fix="`rarenet examples feedback` prints a model."
        )
    if kind == "csv":
        return {"network": station_table.from_csv(text, str(path))}
    return syntax.parse(text, kind, str(path))


def from_frame(frame: Any) -> QueueingNetwork:
    """The network of a pandas frame with the columns of a CSV table."""
    return QueueingNetwork(**station_table.from_frame(frame))


def save(path: FilePath, network: Any, event: Any = None, *, overwrite: bool = False) -> None:
    """Write a model as TOML, JSON or YAML, such that `load` gives an equal one."""
    tables = schema.document(network, event)
    kind = _kind(Path(path))
    if kind == "csv":
        raise InputError(
            field=str(path),
            cause="a table cannot hold every model.",
            fix="Save as .toml, .json or .yaml.",
        )
    if kind == "toml":
        text = tomli_w.dumps(tables)
    elif kind == "json":
        text = json.dumps(tables, indent=1, ensure_ascii=False) + "\n"
    else:
        text = yaml.safe_dump(tables, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_file(path, text, overwrite)


def _kind(path: Path) -> str:
    if path.suffix.lower() not in _KINDS:
        raise InputError(
            field=str(path),
            cause="its format is not known.",
            fix="Name it .toml, .json, .yaml or .csv.",
        )
    return _KINDS[path.suffix.lower()]
