"""Loading and saving model files."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import tomli_w
import yaml

from ..aliases import Record, Values
from ..errors import InputError, suggest
from ..models.kinds import Event, Model, Network
from ..models.law_text import with_log_moved
from ..models.queueing import QueueingNetwork
from . import schema, syntax
from .bundled import examples
from .output import FilePath, write_file
from .tables import csv_sheet
from .tables.sheet import Sheet
from .tables.station_table import network_of
from .text import decode, read_bytes

if TYPE_CHECKING:
    import pandas

_KINDS = {".toml": "toml", ".json": "json", ".yaml": "yaml", ".yml": "yaml"}
_KINDS |= {".csv": "csv", ".tsv": "csv", ".txt": "csv", ".xlsx": "xlsx", ".xlsm": "xlsx"}
_KINDS |= {".prism": "prism", ".sm": "prism"}


def load(
    source: FilePath | Record,
    *,
    parameters: Values | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    property: str | None = None,
    **event: object,
) -> Model:
    """Read a model.

    Parameters
    ----------
    source
        The path of a .toml, .json, .yaml, .csv, .xlsx or .prism file, the name of a bundled
        example, or a dictionary with a file's tables.
    parameters
        New values for named parameters, PRISM constants, or cells such as "db.service".
    encoding
        The code page of a file that is not Unicode, such as "cp1250".
    sheet
        The title of a workbook's sheet, if several have a table of stations.
    property
        The event of a PRISM model, such as 'P=? [F<=10 x>=5]'.
    event
        Fields of the event to set, such as `level`. If the model has a unit, `within` may be "1d".

    Returns
    -------
    The network or chain, and its event. The event is None if nothing describes one.

    Examples
    --------
    >>> network, event = rn.load("feedback", parameters={"p": 0.2}, level=50)
    >>> network.stations, event.level
    (('cpu', 'disk'), 50)
    """
    return schema.build(*read(source, encoding, sheet, property, parameters), event)


def read(
    source: FilePath | Record,
    encoding: str | None = None,
    sheet: str | None = None,
    property: str | None = None,
    parameters: Values | None = None,
) -> tuple[object, Values | None]:
    """The tables of a model, not yet checked, and the parameters that are yet to be set in them."""
    kind = _KINDS.get(Path(str(source)).suffix.lower())
    if sheet is not None and kind != "xlsx":
        raise InputError(field="sheet", cause="the model is no workbook.", fix="Leave it out.")
    if kind == "prism" and not isinstance(source, Mapping):
        from .prism_reader import prism_tables

        text = decode(read_bytes(Path(source)), str(source), encoding)
        return prism_tables(text, str(source), property, parameters or {}), None
    if property is not None:
        raise InputError(
            field="property", cause="it is for a .prism or .sm file.", fix="Give a --condition."
        )
    return _tables(source, encoding, sheet), parameters


def _tables(source: FilePath | Record, encoding: str | None, sheet: str | None) -> object:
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
    data = read_bytes(path)

    def beside(text: str) -> str:
        """A log is named from the folder of the model's file."""
        return with_log_moved(text, lambda log: str(path.parent / log))

    def of_sheet(table: Sheet) -> Record:
        rows = [row._replace(cells=list(map(beside, row.cells))) for row in table.rows]
        return {"network": network_of(replace(table, rows=rows))}

    if kind == "xlsx":
        from .tables.workbook import of_workbook  # openpyxl is slow to import

        return of_sheet(of_workbook(data, str(path), sheet))
    text = decode(data, str(path), encoding)
    if not text.strip():
        raise InputError(
            field=str(path), cause="it is empty.", fix="`rarenet examples feedback` prints a model."
        )
    if kind == "csv":
        return of_sheet(csv_sheet.of_csv(text, str(path)))
    tables = syntax.parse(text, kind, str(path))
    return _with_texts(tables, beside) if "samples" in text.casefold() else tables


def _with_texts(value: object, change: Callable[[str], str]) -> object:
    if isinstance(value, Mapping):
        return {key: _with_texts(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def from_frame(frame: "pandas.DataFrame") -> QueueingNetwork:
    """The network of a pandas frame.

    Parameters
    ----------
    frame
        One station a row, with the columns of a CSV table: arrival, service, and so on.

    Returns
    -------
    A `QueueingNetwork`.

    Examples
    --------
    >>> import pandas
    >>> rn.from_frame(pandas.DataFrame({"name": ["db"], "arrival": [1], "service": [4]})).stations
    ('db',)
    """
    network = QueueingNetwork(**network_of(csv_sheet.of_frame(frame)))
    schema.warn_of_idle_servers(network)
    return network


def save(
    path: FilePath, network: Network, event: Event | None = None, *, overwrite: bool = False
) -> None:
    """Write a model to a file, such that `load` gives an equal one.

    Parameters
    ----------
    path
        Its ending chooses the format: .toml, .json or .yaml.
    network, event
        The model. Every symbol must have a value.
    overwrite
        Whether to replace a file that exists.

    Examples
    --------
    >>> model = rn.load("feedback")
    >>> rn.save("model.toml", *model)
    >>> rn.load("model.toml") == model
    True
    """

    def from_there(text: str) -> str:
        return with_log_moved(text, lambda log: os.path.relpath(log, Path(path).parent))

    tables = {key: _with_texts(x, from_there) for key, x in schema.document(network, event).items()}
    kind = _kind(Path(path))
    if kind == "prism":
        raise InputError(field=str(path), cause="`export` writes PRISM.", fix="Save as .toml.")
    if kind in ("csv", "xlsx"):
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
            fix="Name it .toml, .json, .yaml, .csv, .xlsx or .prism.",
        )
    return _KINDS[path.suffix.lower()]
