"""What a latency costs. Run alone, it rewrites its part of the page."""

import ordinary
from measure import command, python_seconds, rewrite_section, tandem

import rarenet as rn
from rarenet.analytic.models.kinds import Model
from rarenet.reports.tables.table import Table

HEADING = "## Latency"
SECTION = """{heading}

`benchmarks/latency.py` measures this part alone. Each row is one whole command, which is `estimate`
to 5% unless it says otherwise. The unit is that of [the ordinary questions](#ordinary-questions).
A run stops after a minute, and `!` marks a warning. The cost of `tagged` grows faster than the
square of the number of decades.

{table}
"""
_SETTINGS = "--seed 1 --max-seconds 60"
_ESTIMATE = f"estimate MODEL --rel-error 0.05 {_SETTINGS}"


def cases() -> dict[str, tuple[str, Model]]:
    loop = rn.QueueingNetwork([1, 0], [5, 2], [[0, 0.8], [0.2, 0]], servers=[1, 2])
    ring = [[0.5 * (j == (i + 1) % 8) + 0.3 * (j == i - 2) for j in range(8)] for i in range(8)]
    pools = ordinary.pools(5000)
    models = {
        "two in tandem": (tandem(0.25, 1 / 6), 10),
        "a loop with two servers": (loop, 30),
        "the same, further out": (loop, 90),
        "eight with feedback": (rn.QueueingNetwork([0.2] * 8, [3] * 8, ring), 60),
        "`bursty-tandem`": (rn.load("bursty-tandem")[0], 40),
        "`blocking-line`": (rn.load("blocking-line")[0], 60),
        "seven thread pools": (pools, 0.6),
    }
    found = {name: (_ESTIMATE, (x, rn.Overflow(latency=t))) for name, (x, t) in models.items()}
    found["`exact`, the loop"] = "exact MODEL", (loop, rn.Overflow(latency=30))
    return found


def section() -> str:
    unit = min(python_seconds("-c", "import sympy, numba, scipy.sparse.linalg") for _ in range(5))
    rows = []
    for name, (arguments, model) in cases().items():
        result, wall, _ = command(arguments, model)
        share = f"{float(result['probability'] or 0):.1e}{'!' * bool(result['warnings'])}"
        error = f"{result['relative_error']:.0%}" if result["relative_error"] else ""
        method = f"`{result['method']}`"
        rows.append([name, share, error, method, f"{wall:.1f} s", f"{wall / unit:.0f}"])
        print(rows[-1], result["warnings"], flush=True)
    table = Table.of("", ["model", "share of late jobs", "error", "method", "time", "ratio"], rows)
    return SECTION.format(heading=HEADING, table=table.markdown())


if __name__ == "__main__":
    rewrite_section(HEADING, section())
