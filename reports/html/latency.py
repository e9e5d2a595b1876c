"""The parts of a report on the tail of the latency, and on the fits to laws of service."""

from ...analytic.clock import Progress
from ...analytic.models.approximated_laws import USUAL_ORDER
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.reduction.rising_fits import approximated
from ...analytic.result import Result
from ..figures.latency_charts import fit_chart, tail_chart, time_ranking
from ..studies import further
from ..studies.check_result import Check
from ..tables.table import MOST_LISTED, Table, percent
from .page import Block, Caution, picture


def late_jobs(done: Check, best: Result, progress: Progress) -> list[Block]:
    if not (best.latency and best.probability):
        return []
    caption = "The share of the arriving jobs that is still in the network, by the time since."
    if done.below:
        caption += " The goal is met if the tail passes under the corner of the dotted line."
    blocks: list[Block] = [picture([tail_chart(best, done.below, done.network)], caption)]
    if not isinstance(done.network, QueueingNetwork) or done.network.size == 1:
        return blocks
    if not (shares := further.time_shares(done, progress)):
        return [*blocks, Caution("A few seconds did not show where late jobs spend their time.")]
    first = max(shares, key=shares.__getitem__)
    said = (
        f"Station {first} adds most to the tail: by the time that they are late, jobs have spent "
        f"{percent(shares[first])} of it there, waiting or in service."
    )
    return [*blocks, said, picture([time_ranking(shares)], "Where late jobs spend their time.")]


def fits(done: Check) -> list[Block]:
    network = done.network
    if not (isinstance(network, QueueingNetwork) and (laws := approximated(network))):
        return []
    found = next((x.details["fits"] for x in done.results if "fits" in x.details), [])
    if not found:
        return ["No value here rests on a fit of phases to the laws of service."]
    said = (
        "Laws that are not made of phases are replaced by fits with ever more phases. The interval "
        "of the answer holds the error of that, as judged from the last three values. "
        f"Elasticities and paths are those of the fit with {USUAL_ORDER} phases alone."
    )
    rows = [(fit["phases"], fit["probability"]) for fit in found]
    blocks: list[Block] = [said, Table.of("", ["phases", "probability"], rows)]
    orders = [fit["phases"] for fit in found][::-2][:3][::-1]
    for station in list(laws)[:MOST_LISTED]:
        chart = fit_chart(network, station + 1, orders)
        blocks.append(picture([chart], f"The tail of the service at {network.stations[station]}."))
    return blocks
