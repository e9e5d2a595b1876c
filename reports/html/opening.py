"""How a report opens: the answer in a sentence, where jobs are lost, and what would help most."""

from collections.abc import Mapping

from ...analytic.clock import Progress
from ...analytic.decimals import decimal
from ...analytic.errors import InputError, capitalised
from ...analytic.models.exceedance import Exceedance
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.kinds import Event, Network
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.wording import fluid_wording, wording
from ...analytic.result import Result, point_text
from ..figures import plots
from ..figures.result_charts import quantity_label
from ..studies import describe, further
from ..studies.check_result import Check
from ..studies.comparison import interrupted, uninterrupted
from ..tables.table import Table, interval, percent
from .advice import advice
from .latency import late_jobs
from .page import Block, Caution, Lead, Section, Verdict, picture

_LEAST_AS_ODDS = 1e-6  # beyond one in a million, a power of ten reads better


def opening(done: Check, progress: Progress) -> list[Section]:
    answer = further.answer_of(done)
    if answer is None:
        return []
    event, best = answer
    blocks: list[Block] = [Lead(_sentence(done.network, event, best))]
    if goal := done.goal_verdict:
        blocks += [Verdict(goal[0], bool(done.meets_goal)), *goal[1:]]
    blocks += map(Caution, best.warnings)
    blocks += [] if done.agree else [Caution(done.verdict)]
    if further.is_swept(done):
        caption = "The best value at each point, with its 95% interval."
        return [Section("Answer", [*blocks, picture([plots.sweep_panel(done)], caption)])]
    if interrupted(done.results):
        return [Section("Answer", blocks)]
    if best.latency is not None:
        tail = late_jobs(done, best, progress)
        return [Section("Answer", blocks), Section("The tail of the latency", tail)]
    return [
        Section("Answer", blocks),
        Section("Where jobs are lost", _where_lost(further.losses_by_station(done, progress))),
        Section("What would help most", _what_helps(done, event, progress)),
    ]


def _sentence(network: Network, event: Event, result: Result) -> str:
    if isinstance(network, FluidNetwork) and isinstance(event, Exceedance):
        words = fluid_wording(network, event)
    else:
        assert not isinstance(network, FluidNetwork) and isinstance(event, Overflow)
        words = wording(network, event)
    value = "not known" if result.probability is None else describe.value_text(result)
    sentence = words.answer(value)
    if result.sweep:
        sentence = f"With {point_text(result.sweep)}, {sentence[0].lower()}{sentence[1:]}"
    if result.probability and _LEAST_AS_ODDS < result.probability < 0.1:
        sentence += f" That is about 1 in {float(f'{1 / float(result.probability):.2g}'):,.0f}."
    return sentence


def _where_lost(losses: Mapping[str, Result | None]) -> list[Block]:
    known = {name: result for name, result in losses.items() if result}
    blocks: list[Block] = []
    if len(losses) == 1:
        return [f"Of the target, only station {next(iter(losses))} can lose a job."]
    if known:
        total = sum(result.probability for result in known.values())
        shares = {name: float(result.probability / total) for name, result in known.items()}
        first = next(iter(known))
        part = percent(shares[first])
        blocks.append(f"A loss is likeliest at station {first}, which has {part} of the sum.")
        shown = {name: percent(x) if x > 1e-3 else "under 0.1%" for name, x in shares.items()}
        rows = [
            (name, decimal(x.probability, 3), interval(x), shown[name], x.method)
            for name, x in known.items()
        ]
        value = quantity_label(known[first])
        blocks.append(
            picture([plots.loss_ranking(known)], "The same question, of each station alone.")
        )
        blocks.append(
            Table.of("", ["station", value, "95% interval", "of the sum", "method"], rows)
        )
    if unknown := [name for name in losses if name not in known]:
        blocks.append(
            Caution(
                f"A few seconds gave no value for {', '.join(unknown)}. Run `rarenet estimate` "
                "with one of them as --target."
            )
        )
    return blocks


def _what_helps(done: Check, event: Event, progress: Progress) -> list[Block]:
    try:
        found = further.elasticities(done, event, progress)
    except InputError as error:
        return [f"{capitalised(error.cause)} `rarenet sensitivity` allows more time and memory."]
    uninterrupted(found.result)
    caption = (
        "The elasticities. A rise in an orange rate makes overflow likelier; in a blue, rarer."
    )
    if isinstance(done.network, QueueingNetwork):
        caption += " A higher rate of service is a shorter service time."
    ranking = picture([plots.sensitivity_ranking(found)], caption)
    advised = advice(done.network, found)
    return [advised, *map(Caution, found.warnings), ranking, found.table(), found.remark]
