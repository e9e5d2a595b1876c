"""A closed population: no station ever holds more of its jobs than there are."""

from dataclasses import replace

from ...chain.chain import UNBOUNDED, Chain
from .layout import Layout


def with_populations(layout: Layout, chain: Chain) -> Chain:
    if not any(jobs.population for jobs in layout.classes):
        return chain
    most = {line: layout.jobs_of(line).population or UNBOUNDED for line in layout.lines}
    most |= {variable: most[line] for (line, _), variable in layout.held.items()}
    most |= {i: sum(most[x] for x in layout.lines_at(i)) for i in range(len(layout.stations))}
    variables = [
        one._replace(most=min(one.most, most[v])) if v in most and one.part_of is None else one
        for v, one in enumerate(chain.variables)
    ]
    return replace(chain, variables=variables)
