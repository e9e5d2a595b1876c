"""Retries in a table: a station that has them gains an orbit, where jobs wait to try again."""

import math

import sympy

from ...aliases import Record
from ...errors import InputError
from .cells import Cells

_IN_AN_ORBIT = {"servers": math.inf, "buffer": None, "when_full": "lose", "batch": 1}  # or else 0


def with_orbits(network: Record, cells: Cells) -> Record:
    """The `[network]` table with the orbits as its last stations, in place of the "retry delay"."""
    network = dict(network)
    size = len(cells.rows)
    rates = network.pop("retry delay", [0] * size)
    column = next((one for one in cells.columns if one.field == "retries"), None)
    if column is None and any(rates):
        cause = "it has a retry delay, but not the share that retries."
        raise InputError(field=cells.sheet.name, cause=cause, fix="Add a column 'retries'.")
    shares = [cells.share(row, column) for row in cells.rows] if column else []
    retrying = [i for i, share in enumerate(shares) if share != 0]
    if column is None or not retrying:
        return network
    names = [f"{network['stations'][i]} orbit" for i in retrying]
    for i, name in zip(retrying, names):
        place = cells.sheet.place(cells.rows[i], column.place)
        if rates[i] == 0:
            cause = "it does not say how long a job waits before it tries again."
            raise InputError(field=place, cause=cause, fix="Give the mean under 'retry delay'.")
        if name.casefold() in map(str.casefold, network["stations"]):
            cause = f"its orbit would be '{name}', which is taken."
            raise InputError(field=place, cause=cause, fix="Rename that station.")

    def row(place: int | None, share: sympy.Expr | int) -> list[sympy.Expr | int]:
        return [share if j == place else 0 for j in range(size + len(retrying))]

    orbits = {i: j for j, i in enumerate(retrying, size)}
    detours = [row(orbits.get(i), shares[i]) for i in range(size)] + [row(None, 0)] * len(orbits)
    added = {key: [_IN_AN_ORBIT.get(key, 0)] * len(orbits) for key in network} | {
        "stations": names,
        "service": [rates[i] for i in retrying],
        "routing": [row(i, 1) for i in retrying],
    }
    network["routing"] = [[*own, *[0] * len(orbits)] for own in network["routing"]]
    widened = {key: [*entries, *added[key]] for key, entries in network.items()}
    return widened | {"on_full": detours, "on_abandon": detours}
