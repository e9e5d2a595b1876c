"""What the transitions of a network count. All but the first belong to a line of the `Layout`."""

from ...chain.chain import Count, Transition

ARRIVED = Count("arrived")
"""Jobs that come from outside, whether or not they find room."""

ADMITTED, LOST, SERVED, ABANDONED = "admitted", "lost", "served", "abandoned"
BLOCKED = "blocked"
"""Services that end, and begin again since the job cannot go on."""
DIVERTED = "diverted"
"""Jobs that find no place, and are sent elsewhere."""


def line_of(row: Transition, name: str) -> int | None:
    """The first line at which the transition has this count, if there is one."""
    return next((count.variable for count in row.counts if count.name == name), None)


def serving_line(row: Transition) -> int | None:
    """That at which it ends a service, or would if the job were not blocked."""
    return line_of(row, BLOCKED if line_of(row, SERVED) is None else SERVED)


def counting(row: Transition, name: str, line: int, jobs: int) -> Transition:
    """The transition with so many more of this count."""
    count = Count(name, line)
    counts = {**row.counts, count: row.counts.get(count, 0) + jobs}
    return row._replace(counts={count: number for count, number in counts.items() if number})


def admitting(row: Transition, line: int, jobs: int) -> Transition:
    """The transition with so many more jobs that come into the line."""
    return counting(row, ADMITTED, line, jobs).changing(line, jobs)
