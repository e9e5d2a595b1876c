"""The report of a check or of a verification: one HTML file that opens offline."""

import warnings
from dataclasses import replace
from functools import partial

from ...analytic.clock import Progress, silent
from ...analytic.deadline import in_time
from ...analytic.derivation.derivation import Derivation
from ...analytic.display import latex, typeset
from ...analytic.errors import InputError, TooLarge, capitalised
from ...analytic.files.output import FilePath, require_writable, write_file
from ...analytic.models.exceedance import Exceedance
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.kinds import Event, Network
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.models.overflow import Overflow
from ...analytic.problems.latency import is_latency
from ...analytic.reduction.rising_fits import ONE_FIT
from ...analytic.result import Result
from ...simulate.paths import paths
from ..claims.verify import CAVEAT, Verification
from ..figures import plots
from ..figures.diagram import diagram_size, plot_network
from ..figures.style import render
from ..studies import describe, further
from ..studies.check_result import Check
from ..studies.comparison import interrupted
from ..studies.model_table import network_table
from ..studies.sweep_result import Sweep
from .assumptions import assumptions
from .latency import fits
from .opening import opening
from .page import Block, Bullets, Caution, Code, Equation, Picture, Section, page, picture, versions

_MOST_DRAWN = 128  # stations
_LONGEST_FORMULA = 3000  # characters of LaTeX
_CLEAREST_PATH = 500  # the highest level at which single steps still show
_LONGEST_PATH = 20_000  # the highest level at which paths are drawn at all


def write_report(
    done: Check | Sweep | Verification,
    path: FilePath,
    *,
    title: str | None = None,
    command: str | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> None:
    """Write a check or a verification as one HTML page, which opens offline.

    Parameters
    ----------
    done
        What `check`, a `sweep` of checks, or `verify` gave.
    path, overwrite
        The file, and whether to replace one that exists.
    title, command
        Words for the heading, and the command by which the numbers were made.
    progress
        Called with what is being done, and the share of it that is finished.

    Examples
    --------
    >>> rn.write_report(rn.verify("blanchet-proposition-1"), "evidence.html")
    """
    require_writable(path, overwrite)
    if isinstance(done, Sweep) and done.check:
        done = done.check
    if isinstance(done, Check):
        heading = "Latency report" if is_latency(done.event) else "Overflow report"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ONE_FIT)  # which the report says itself
            sections = _check_sections(done, progress)
    elif isinstance(done, Verification):
        heading = "Claims and their evidence"
        sections = _claim_sections(done)
    else:
        raise InputError(
            field="report", cause=f"expected what check or verify gives, not {type(done).__name__}."
        )
    made = Section("How this was made", [*([Code(command)] if command else []), f"{versions()}."])
    write_file(
        path, page(f"{heading}: {title}" if title else heading, [*sections, made]), overwrite
    )


def _claim_sections(done: Verification) -> list[Section]:
    sections = [Section("Verdicts", [done.table(), Caution(CAVEAT)])]
    for finding in done:
        claim = finding.claim
        blocks: list[Block] = [claim.cited]
        blocks.append(f"Verdict: {finding.outcome}. {finding.remark}")
        for part in finding.evidence:
            table = part.table()
            blocks += [table, picture([part.chart()], f"{table.title}: {part.verdict}.")]
        sections.append(Section(finding.name, blocks))
    return sections


def _check_sections(done: Check, progress: Progress) -> list[Section]:
    goes_on = not (interrupted(done.results) or further.is_swept(done))
    curve = further.lower_levels(done, progress) if goes_on else []
    return [
        *opening(done, progress),
        Section("Assumptions", _assumptions(done)),
        Section("Model", _model(done)),
        Section("Results", _results(done, curve)),
        Section("Fits to the laws of service", fits(done)),
        Section(
            "Paths to overflow", _paths(done, further.seed_of(done), progress) if goes_on else []
        ),
        Section("Moments over time", _moments(done.network)),
        Section("Formulas", _formulas(done.derivation) if done.derivation else []),
    ]


def _assumptions(done: Check) -> list[Block]:
    caveat = "The numbers are those of a model. They hold for a real system as far as these do."
    return [caveat, Bullets(assumptions(done.network, done.event))]


def _model(done: Check) -> list[Block]:
    network = done.network
    blocks = []
    if done.event:
        blocks.append(describe.event_text(network, done.event))
    if not isinstance(network, MarkovChain) and network.size <= _MOST_DRAWN:
        svg = render([partial(plot_network, network)], "svg", diagram_size(network))
        fluid = isinstance(network, FluidNetwork)
        about = (
            "in the regime that it starts in"
            if fluid
            else "with each station shaded up to its load"
        )
        blocks.append(Picture.embedded(svg, f"The network, {about}."))
    return [*blocks, network_table(network)]


def _results(done: Check, curve: list[Result]) -> list[Block]:
    blocks: list[Block] = [done.verdict if done.agree else Caution(done.verdict), *done.tables()]
    blocks += map(Caution, describe.warnings([*done.results, *curve]))
    blocks += [*describe.remarks(done.results), *done.notes]
    if not further.is_swept(done) and (panels := plots.level_panels(done, curve)):
        caption = "Estimates with their 95% intervals."
        if curve:
            caption += " Points that the table lacks were computed for this figure, to 3%."
        blocks.append(picture(panels, caption))
    return blocks


def _paths(done: Check, seed: int, progress: Progress) -> list[Block]:
    if isinstance(done.event, Exceedance) and done.results:
        scale = min(result.rarity for result in done.results)
        event = replace(done.event, scale=scale)
        return _drawn_paths(done.network, event, f"overflow at scale {scale}", seed, progress)
    levels = [result.level for result in done.results if isinstance(result.level, int)]
    if isinstance(done.event, Overflow) and done.results and not done.results[0].has_rarity:
        is_drawn = not done.event.needs_long_run
        goal = "the target, given that it is reached"
        return _drawn_paths(done.network, done.event, goal, seed, progress) if is_drawn else []
    if not levels or not isinstance(done.event, Overflow) or done.event.has_horizon:
        return []
    level = max((n for n in levels if n <= _CLEAREST_PATH), default=min(levels))
    if level > _LONGEST_PATH:
        return [f"Paths are drawn up to level {_LONGEST_PATH:,}. Run `rarenet paths` for more."]
    event = replace(done.event, level=level)
    goal = f"level {level}, given that it overflows"
    return _drawn_paths(done.network, event, goal, seed, progress)


def _drawn_paths(
    network: Network, event: Event, goal: str, seed: int, progress: Progress
) -> list[Block]:
    try:
        drawn = in_time("drawing paths", partial(paths, network, event, 3, seed), progress)
    except InputError as error:
        return [capitalised(error.cause)]
    kind = "exact" if drawn.weights is None else "approximate"
    return [picture(plots.path_panels(drawn), f"Three {kind} samples of the path to {goal}.")]


def _moments(network: Network) -> list[Block]:
    if not isinstance(network, FluidNetwork):
        return []
    try:
        panels = plots.moment_panels(plots.moments_over_time(network))
    except TooLarge:
        return []
    return [picture(panels, "The solution of the moment equations, at scale 1.")]


def _formulas(derivation: Derivation) -> list[Block]:
    point = ", ".join(f"{symbol} = {typeset.plain(x)}" for symbol, x in derivation.point.items())
    blocks: list[Block] = [f"Values are for {point}."] if point else []
    for formula, rows in zip(derivation.formulas, latex.broken(derivation)):
        title = capitalised(formula.meaning)
        if sum(map(len, rows)) > _LONGEST_FORMULA:
            blocks.append(f"{title} is too long to show. `rarenet derive` prints it.")
            continue
        value = typeset.shown_value(formula, derivation.known)
        about = {"Value": value, "Needs": formula.hypotheses, "Source": formula.source}
        note = " ".join(f"{label}: {words}." for label, words in about.items() if words)
        blocks.append(Equation(title, rows, note))
    return [*blocks, *derivation.notes]
