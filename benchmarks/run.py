"""Measure everything in one run, and write docs/performance.md."""

import sys
import textwrap
from importlib.metadata import version

import cliffs
import costs
import fluids
import importance_sampling
import latency
import own_chains
import ratios
from measure import DOCS, machine

PAGE = """# Performance

`make bench` measures all of this in about 40 minutes, and writes this page. It needs a C compiler.

{machine}

## Ratios

Each side is the best of three to fifteen runs in turn. A step or a shot is on one thread, with
set-up and the engine's work included. Storm has its default settings, and builds and solves our
PRISM export. The C loop, `benchmarks/walk.c`, runs the same replications as `reversal`. The values
of Storm, C and NumPy are checked against `exact`. In a busy period, `exact` runs in a new process.

{ratios}

## Time to 1%, and peak memory

Each cell is one command in a new process, on all cores: its `seconds`, then its peak memory in MiB,
most of which is Python and the libraries. `exact` gives 10 digits, within 1 GiB. A run stops after
{seconds} seconds. `~` marks a time extrapolated from there, and "too slow" a run that had not
reached 30%. `!` marks a warning. An empty cell means that the method refuses the model.

### The whole network, from empty

{whole_network}

### One queue, in its own busy period

{one_queue}

### Fluid networks

{fluid}

## Large networks

{large}

### The largest exact systems

Tandems with all loads 0.5, at the highest level that `exact` solves to 10 digits with
`--max-memory 1`. The peak memory has that of Python and the libraries on top.

{largest_exact}

{cliffs}

{importance_sampling}

{fluids}

{latency}

## Start-up

The wall time of the whole command. A first run compiles the kernels that it needs, and keeps them.

{start_up}

## Where rarenet loses

- Start-up. Python, SymPy and Numba take longer to load than Storm takes to solve a small model.
  For many models, use the Python interface or `--level 20,100,1000`.
- A first run is spent in Numba and LLVM, about evenly, and no kernel stands out. A lower level of
  optimisation gains less than a tenth.
- On two stations, `exact` is often faster than any simulation, and gives ten digits.
- In heavy traffic `exact` can leave out no state. On `heavy`, SuperLU's factors are two thirds of
  its time, and the iteration that is tried first an eighth. Nested dissection and a first
  elimination of unconnected states are no faster.
- With features, a busy period of two or more long queues is only two or three times as fast as in
  Storm. The iteration takes over half of the time. Building the states and their equations takes a
  third, which alone is a tenth of Storm's time or more.
- Without a product form or a tilt, an importance function must first be made, which takes up to a
  few seconds.
  Each of its steps weighs every open move, and so costs dozens of plain ones. A bare loop in C,
  which weighs all moves in vector registers, still takes about twenty. A loose precision hardly
  shortens a fit: cut short on the on-off sources, its 95% intervals covered in 60% of the runs.
- On the on-off sources `tilt` is found and run in a third of the time. The rest goes to the exact
  shares of the 72 regimes, the lower bound and the pilot runs.
- The weight windows have a least cost of some hundredths of a second, which shows in a short run.
  With much blocking their value is slow to converge, and may take half as long as the run.
- Under regimes, each replication solves for its own twist, which outweighs its shots at small
  scales.
- Within a time, a fluid network is followed from shot to shot, which costs some fifteen times what
  a shot does at a fixed time.
- In the long run, one large weight can make a run of `restart` four times as long as that of
  another seed. So the rows "Written as a chain" are means over five seeds.
"""


def main() -> None:
    groups = (*ratios.GROUPS, own_chains.written_out_ratios)
    measured = ratios.table_of(ratio for group in groups for ratio in group())
    parts = {
        "ratios": measured.markdown(),
        "importance_sampling": importance_sampling.section().rstrip(),
    }
    parts["cliffs"] = cliffs.section(*sys.argv[1:]).rstrip()
    parts["latency"] = latency.section().rstrip()
    parts["fluids"] = fluids.section().rstrip()
    tables = (costs.whole_network, costs.one_queue, costs.fluid, costs.large, costs.largest_exact)
    for table in (*tables, costs.start_up):
        parts[table.__name__] = table().markdown()
        print(parts[table.__name__], flush=True)
    about = f"Measured on {machine()}, stormpy {version('stormpy')}, Ciw {version('ciw')}."
    page = PAGE.format(machine=textwrap.fill(about, 100), seconds=costs.SECONDS, **parts)
    (DOCS / "performance.md").write_text(page, "utf-8")


if __name__ == "__main__":
    main()
