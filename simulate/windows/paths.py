"""The paths to overflow in a tree that the weight windows have grown."""

from functools import partial

import numpy as np

from ...analytic.compiled import bare_kernel
from ..engine.coverage import Excursion
from .main_trials import Visits
from .passage import Passage
from .rounds import SOURCE, Tree


def drawn_lines(
    rng: np.random.Generator, tree: Tree, gains: np.ndarray, draws: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """The nodes of each path, and its share. They are drawn systematically by the summed gains."""
    points = (np.arange(draws) + rng.random()) / draws * gains[-1]
    ends, counts = np.unique(np.searchsorted(gains, points), return_counts=True)
    found = np.empty(len(gains), np.int32)
    lines = [found[: _trace(tree.parents, end, found)][::-1].copy() for end in ends.tolist()]
    return lines, counts / draws


def excursions(
    passage: Passage,
    tree: Tree,
    visits: Visits,
    sources: np.ndarray,
    lines: list[np.ndarray],
    shares: np.ndarray,
    log_steps: float,
    discount: float,
) -> list[Excursion]:
    """`sources` are the visits from which the tree grew.

    `log_steps` is for the steps of a main trial, in the units of the weights.
    """
    course = passage.course
    passing = np.zeros(len(tree.totals))  # the share of the paths that has each bin as its rarest
    for nodes, share in zip(lines, shares):
        passing[tree.rarest_bins[nodes[1:]]] += share
    paths = []
    for nodes in lines:
        rows, bins, times = tree.rows[nodes[1:]], tree.rarest_bins[nodes[1:]], tree.times[nodes]
        source = int(sources[nodes[0]])
        states = np.cumsum(np.vstack([visits.states[source], passage.changes[rows]]), axis=0)
        sums = states[1:, course.first_sum : course.first_sum + course.groups]
        overflows = passage.is_loss[rows] | (sums >= course.level).any(axis=1)
        logs = np.log(tree.totals[bins] / passing[bins]) + discount * times[1:] - log_steps
        paths.append(
            Excursion(
                states=states[:, :-1],
                times_left=times[-1] - times,
                log_frequencies=np.append(0.0, np.minimum(logs, 0)),
                passage=1 + int(np.append(overflows, True).argmax()),
                lead_in=partial(visits.lead_in, passage.changes, source),
            )
        )
    return paths


@bare_kernel
def _trace(parents: np.ndarray, node: int, found: np.ndarray) -> int:
    """Write the nodes from this one back to its source, and return their number."""
    count = 0
    while node != SOURCE:
        found[count] = node
        node = parents[node]
        count += 1
    return count
