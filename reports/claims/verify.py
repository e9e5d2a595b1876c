"""`verify`: run claims, and judge their evidence."""

import inspect
import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

from ...analytic.aliases import Record, Values
from ...analytic.clock import Progress, silent
from ...analytic.errors import InputError, NotApplicable, TooLarge, capitalised, suggest
from ...analytic.files import schema
from ...analytic.files.model_file import read
from ...analytic.files.output import FilePath
from ...analytic.models.kinds import Event, Model, Network
from ...analytic.models.numbers import positive, spell, whole
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ..tables.table import ShownAsText, Table
from . import (  # noqa: F401  (in catalogue order)
    asymptote,
    blanchet,
    boxma,
    dhamodaran,
    juneja_nicola,
    juneja_nicola_appendix,
    splitting,
)
from .claim import CATALOGUE, FAILS, HOLDS, INCONCLUSIVE, NOT_APPLICABLE, Claim, Evidence
from .conjecture import conjecture as conjectured
from .inequality import Inequality, is_inequality
from .region import Search, search
from .region_models import Region, Where

CAVEAT = (
    "Numerical evidence is not proof: it covers one model and finitely many levels. "
    'Only rows marked "proved equal" are proved.'
)


@dataclass(frozen=True)
class Finding:
    """A claim's verdict on one model. `remark` gives its reason, where the evidence does not."""

    claim: Claim
    model: str
    verdict: str
    evidence: tuple[Evidence, ...] = ()
    remark: str = ""
    is_model_chosen: bool = True  # a claim of one's own gets a default, which its test may ignore

    @property
    def outcome(self) -> str:
        """The verdict, and the model."""
        if self.is_model_chosen:
            return f"{self.verdict} on {self.model}"
        return f"{self.verdict} (no model was named, so its test was given {self.model})"

    @property
    def name(self) -> str:
        return self.claim.name

    @property
    def details(self) -> Record:
        """For a conjecture: its constant, decay rate and power; or its counterexample."""
        return {key: x for part in self.evidence for key, x in getattr(part, "details", {}).items()}

    def to_dict(self) -> Record:
        return {
            "name": self.name,
            "verdict": self.verdict,
            "statement": self.claim.statement,
            "source": self.claim.source,
            "model": self.model,
            "remark": self.remark,
            **self.details,
            "evidence": [{"verdict": part.verdict, **vars(part.table())} for part in self.evidence],
        }

    def text(self) -> str:
        heading = f"{self.name}: {self.outcome}"
        blocks = [f"{heading}\n{textwrap.fill(self.claim.cited, 100)}"]
        if self.remark:
            blocks.append(textwrap.fill(self.remark, 100))
        return "\n\n".join([*blocks, *(part.table().text() for part in self.evidence)])

    @property
    def gist(self) -> str:
        """The reason for the verdict, in one line."""
        deciding = [part for part in self.evidence if part.verdict == self.verdict]
        notes = (note for part in deciding for note in part.table().notes)
        return self.remark or next(notes, "")


@dataclass(frozen=True, repr=False)
class Verification(ShownAsText, Sequence[Finding]):
    """What `verify` gives: a finding for each claim."""

    findings: tuple[Finding, ...]

    def __getitem__(self, index: int) -> Finding:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.findings[index]

    def __len__(self) -> int:
        return len(self.findings)

    @property
    def failed(self) -> bool:
        return any(finding.verdict == FAILS for finding in self.findings)

    def to_dict(self) -> Record:
        return {"claims": [finding.to_dict() for finding in self.findings], "caveat": CAVEAT}

    def table(self) -> Table:
        rows = [(one.name, one.model, one.verdict, one.gist) for one in self.findings]
        return Table.of("", ["claim", "model", "verdict", "evidence"], rows)

    def text(self, evidence: bool = False) -> str:
        blocks = (
            [finding.text() for finding in self.findings] if evidence else [self.table().text()]
        )
        return "\n\n".join([*blocks, textwrap.fill(CAVEAT, 100)])

    def __repr__(self) -> str:
        return self.text(len(self) <= 3)


def claims() -> Mapping[str, Claim]:
    """Which claims can `verify` check?

    Returns
    -------
    The claims of the papers, and two of rarenet's own, by name.

    Examples
    --------
    >>> rn.claims()["blanchet-corollary-2"].statement
    'The overflow probability is at most a constant times P(V = N).'
    """
    return dict(CATALOGUE)


def verify(
    *chosen: str | Claim,
    model: FilePath | Model | None = None,
    conjecture: str | None = None,
    where: Where | None = None,
    parameters: Values | None = None,
    seed: int = 1,
    max_seconds: float = 600,
    progress: Progress = silent,
) -> Verification:
    """Does a theorem, or your conjecture, hold on a model? It gives evidence, and no proof.

    Parameters
    ----------
    chosen
        Claims by name, by the start of a name such as "boxma", or your own. By default, all.
    model
        A path, an example's name, or a network and its event. By default each claim has its own.
    conjecture
        A formula in N, which the model's overflow probability may follow up to a constant. Or an
        inequality in N, the parameters, the probability `u`, and the `relative_variance`,
        `second_moment` and `steps` of the model's measure.
    where
        The region in which to look for a counterexample to an inequality: "m=2..10,N=2..60", or
        {"m": (2, 10), "N": (2, 60)}.
    parameters
        As for `load`, where the model is a path or a name.
    seed, max_seconds
        For the claims that simulate, and for that search; and the time after which it gives up.
    progress
        Called with what is being done, and the share of it that is finished.

    Returns
    -------
    A finding for each claim. Its `verdict` is "holds", "fails", "inconclusive" or "not applicable",
    and its `evidence` has the numbers.

    Examples
    --------
    >>> rn.verify("blanchet-proposition-1")[0].verdict
    'holds'
    >>> rn.verify(model="feedback", conjecture="(1/4)**N")[0].verdict
    'fails'
    >>> rn.verify(model="feedback", conjecture="u <= 0.3**N", where="p=0..0.2,N=5..20")[0].details[
    ...     "counterexample"
    ... ]
    {'p': 0, 'N': 5}
    """
    seed = whole(seed, "seed", 0)
    if parameters and (model is None or isinstance(model, tuple)):
        cause = "they change a model's file."
        raise InputError(field="parameters", cause=cause, fix="Give its path as the model.")
    given = None if model is None else _model(model, parameters)
    if where is not None and not (conjecture and is_inequality(conjecture)):
        cause = "it is the region of a conjecture that is an inequality."
        raise InputError(field="where", cause=cause, fix='Give one such as "u <= (1/2)**N".')
    selected = [claim for one in chosen for claim in _matching(one)]
    if conjecture is not None:
        if model is None or given is None:
            raise InputError(field="conjecture", cause="it needs a model.", fix="Give --model too.")
        if is_inequality(conjecture):
            region = Region(model, where or {}, parameters or {})
            seconds = positive(max_seconds, "max_seconds")
            selected.append(_over_region(conjecture, region, given, seconds, progress))
        else:
            selected.append(conjectured(conjecture, given))
    selected = selected or list(CATALOGUE.values())
    findings = []
    for number, claim in enumerate(selected):
        progress(claim.name, number / len(selected))
        source = claim.model if model is None else model
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the given model"
        finding = _judge(claim, name, given or _model(source), seed)
        is_chosen = bool(given) or claim.model != Claim.model or claim in CATALOGUE.values()
        findings.append(replace(finding, is_model_chosen=is_chosen))
    return Verification(tuple(findings))


def _over_region(
    text: str, region: Region, model: Model, seconds: float, progress: Progress
) -> Claim:
    inequality = Inequality(text, [*region.names, *region.ranges])
    if inequality.needs_measure and not getattr(region.network, "measure", None):
        cause = "it is about the model's measure, and the model has none."
        raise InputError(field="conjecture", cause=cause, fix="Add a [measure] table.")

    def test(network: Network, event: Event | None, seed: int) -> Search:
        return search(inequality, region, seed, seconds, progress)

    spans = ", ".join(
        f"{key} from {spell(x.low)} to {spell(x.high)}" for key, x in region.ranges.items()
    )
    return Claim("conjecture", f"{text.strip()}{spans and ', for '}{spans}.", test, model)


def _model(source: FilePath | Model, parameters: Values | None = None) -> Model:
    if isinstance(source, tuple):
        network, event = source
    else:
        network, event = schema.build(*read(source, parameters=parameters), default_level=1)
    if event is None and isinstance(network, QueueingNetwork):
        event = Overflow(1)
    return network, event


def _matching(chosen: str | Claim) -> list[Claim]:
    if isinstance(chosen, Claim):
        return [chosen]
    found = [
        claim for name, claim in CATALOGUE.items() if f"{name}-".startswith(f"{chosen}-".casefold())
    ]
    if not found:
        raise InputError(
            field="claim", cause=f"there is none named '{chosen}'.", fix=suggest(chosen, CATALOGUE)
        )
    return found


def _judge(claim: Claim, name: str, model: Model, seed: int) -> Finding:
    seeded = {"seed": seed} if "seed" in inspect.signature(claim.test).parameters else {}
    try:
        found = claim.test(*model, **seeded)
    except (NotApplicable, TooLarge) as error:
        cause = str(error).rstrip(".")
        verdict = NOT_APPLICABLE if isinstance(error, NotApplicable) else INCONCLUSIVE
        return Finding(claim, name, verdict, remark=f"{capitalised(cause)}.")
    parts = found if isinstance(found, list | tuple) else [found]
    evidence = tuple(cast(Sequence[Evidence], parts))
    if not evidence or not all(hasattr(part, "verdict") for part in evidence):
        raise InputError(
            field=claim.name,
            cause="its test returned no evidence.",
            fix="Return a Growth, a Limit or the like.",
        )
    verdicts = {part.verdict for part in evidence}
    verdict = next(v for v in (FAILS, INCONCLUSIVE, HOLDS) if v in verdicts)
    remarks = (getattr(part, "remark", "") for part in evidence if part.verdict == verdict)
    remark = " ".join(dict.fromkeys(filter(None, remarks)))
    return Finding(claim, name, verdict, evidence, remark)
