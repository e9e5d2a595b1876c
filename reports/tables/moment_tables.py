"""The moments of a fluid network as tables and as CSV."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import chain, combinations_with_replacement, repeat

import sympy

from ...analytic.display.typeset import plain
from ...analytic.exact.fluid.moment_results import Moments, Snapshot
from .table import Table, as_csv

_FORMULA_WIDTH = 72
_MOST_CORRELATED = 4  # nodes; the table of more would be too wide


def moments_tables(moments: Moments) -> list[Table]:
    """Means and covariances; and, in a second table, any moments of a higher order."""
    nodes = moments.nodes
    has_correlations = 1 < len(nodes) <= _MOST_CORRELATED
    headers = ["time", "node", "mean", *(f"cov with {node}" for node in nodes)]
    if has_correlations:
        headers += [f"corr with {node}" for node in nodes]
    rows = []
    higher = []
    formulas = []
    for snapshot in moments:
        time = f"{snapshot.time:g}"
        if snapshot.covariance.free_symbols | snapshot.mean.free_symbols:
            formulas += [[name and time, name, x] for name, x in _formula_rows(nodes, snapshot)]
            continue
        for i, node in enumerate(nodes):
            values = [snapshot.mean[i], *snapshot.covariance[i, :]]
            if has_correlations:
                values += snapshot.correlation[i, :]
            rows.append([time, node, *map(_text, values)])
        for powers, value in snapshot.raw.items():
            if sum(powers) > 2:
                higher.append([time, product_name(nodes, powers), _text(value)])
    tables = [Table.of("", headers, rows)] if rows else []
    if formulas:
        tables.append(Table.of("", ["time", "moment", "formula"], formulas))
    if higher:
        tables.append(Table.of("", ["time", "moment", "value"], higher))
    return tables


def _formula_rows(nodes: Sequence[str], snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    """A formula takes as many rows as it needs. The correlations follow from the covariances."""
    named = {f"E[X({node})]": x for node, x in zip(nodes, snapshot.mean)}
    for i, k in combinations_with_replacement(range(len(nodes)), 2):
        name = f"Var X({nodes[i]})" if i == k else f"Cov(X({nodes[i]}), X({nodes[k]}))"
        named[name] = snapshot.covariance[i, k]
    named |= {product_name(nodes, key): x for key, x in snapshot.raw.items() if sum(key) > 2}
    for name, value in named.items():
        lines = textwrap.wrap(
            plain(value), _FORMULA_WIDTH, break_on_hyphens=False, break_long_words=False
        )
        yield from zip(chain([name], repeat("")), lines)


def _text(value: sympy.Expr) -> str:
    if value.is_Rational and 1 < value.q < 10**6:
        return f"{value} = {float(value):.6g}"
    if not value.is_number:
        return str(value)
    return f"{float(value):.6g}" if value.is_finite else ""


def moments_csv(moments: Moments) -> str:
    nodes = moments.nodes
    rows: list[Sequence[object]] = [("time", "moment", "value")]
    for snapshot in moments:
        record = snapshot.to_dict()
        time = record["time"]
        for kind in ("covariance", "correlation"):
            for node, row in zip(nodes, record[kind]):
                rows += [(time, f"{kind}({node}; {other})", x) for other, x in zip(nodes, row)]
        rows += [(time, product_name(nodes, x["powers"]), x["value"]) for x in record["moments"]]
    return as_csv(rows)


def product_name(nodes: Sequence[str], powers: Sequence[int]) -> str:
    factors = [
        f"X({node})" if power == 1 else f"X({node})^{power}"
        for node, power in zip(nodes, powers)
        if power
    ]
    return f"E[{' '.join(factors)}]"
