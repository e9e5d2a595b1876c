"""`verify`: run claims, and judge their evidence."""

import html
import inspect
import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...analytic.clock import Progress, silent
from ...analytic.errors import InputError, NotApplicable, TooLarge, suggest
from ...analytic.files.model_file import load
from ...analytic.models.numbers import whole
from ...analytic.models.queueing import Overflow, QueueingNetwork
from ..table import Table
from . import blanchet, boxma, dhamodaran, juneja_nicola, splitting  # noqa: F401  (in catalogue order)
from .claim import FAILS, HOLDS, INCONCLUSIVE, NOT_APPLICABLE, Claim, Evidence
from .conjecture import conjecture as conjectured
from .levels import CATALOGUE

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

    @property
    def name(self) -> str:
        return self.claim.name

    @property
    def details(self) -> dict[str, Any]:
        """For a conjecture: its constant, and the decay rate and power that fit."""
        return {key: x for part in self.evidence for key, x in getattr(part, "details", {}).items()}

    def to_dict(self) -> dict[str, Any]:
        about = {"name": self.name, "verdict": self.verdict, "statement": self.claim.statement}
        about |= {"source": self.claim.source, "model": self.model, "remark": self.remark}
        return (
            about
            | self.details
            | {"evidence": [{"verdict": p.verdict, **vars(p.table())} for p in self.evidence]}
        )

    def text(self) -> str:
        source = f" ({self.claim.source})" * bool(self.claim.source)
        statement = textwrap.fill(self.claim.statement + source, 100)
        heading = f"{self.name}: {self.verdict} on {self.model}\n{statement}"
        return "\n\n".join(
            [
                heading,
                *[textwrap.fill(self.remark, 100)] * bool(self.remark),
                *(p.table().text() for p in self.evidence),
            ]
        )


@dataclass(frozen=True, repr=False)
class Verification(Sequence[Finding]):
    findings: tuple[Finding, ...]

    def __getitem__(self, index: Any) -> Any:
        return self.findings[index]

    def __len__(self) -> int:
        return len(self.findings)

    @property
    def failed(self) -> bool:
        return any(finding.verdict == FAILS for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        return {"claims": [finding.to_dict() for finding in self.findings], "caveat": CAVEAT}

    def table(self) -> Table:
        def gist(finding: Finding) -> str:
            parts = [part for part in finding.evidence if part.verdict == finding.verdict]
            return finding.remark or next(
                (note for part in parts for note in part.table().notes), ""
            )

        return Table.of(
            "",
            ["claim", "model", "verdict", "evidence"],
            [(f.name, f.model, f.verdict, gist(f)) for f in self.findings],
        )

    def text(self, evidence: bool = False) -> str:
        blocks = (
            [finding.text() for finding in self.findings] if evidence else [self.table().text()]
        )
        return "\n\n".join([*blocks, textwrap.fill(CAVEAT, 100)])

    def __repr__(self) -> str:
        return self.text(len(self) <= 3)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def claims() -> Mapping[str, Claim]:
    """The catalogue, by name."""
    return dict(CATALOGUE)


def verify(
    *chosen: str | Claim,
    model: Any = None,
    conjecture: str | None = None,
    seed: int = 1,
    progress: Progress = silent,
) -> Verification:
    """Run claims: by name, by the start of a name such as "boxma", or your own. By default, all.

    `model` is a path, an example's name, or a network and its event; without it each claim has its
    own. `conjecture` is a formula in N, which the probability may follow up to a constant.
    """
    seed = whole(seed, "seed", 0)
    given = None if model is None else _model(model)
    selected = [claim for one in chosen for claim in _matching(one)]
    if conjecture is not None:
        if given is None:
            raise InputError(field="conjecture", cause="it needs a model.", fix="Give --model too.")
        selected.append(conjectured(conjecture, given))
    selected = selected or list(CATALOGUE.values())
    findings = []
    for number, claim in enumerate(selected):
        progress(claim.name, number / len(selected))
        source = claim.model if model is None else model
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the given model"
        findings.append(_judge(claim, name, given or _model(source), seed))
    return Verification(tuple(findings))


def _model(source: Any) -> tuple[Any, Any]:
    network, event = source if isinstance(source, tuple) else load(source)
    return network, event or (Overflow(1) if isinstance(network, QueueingNetwork) else None)


def _matching(chosen: Any) -> list[Claim]:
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


def _judge(claim: Claim, name: str, model: tuple[Any, Any], seed: int) -> Finding:
    seeded = {"seed": seed} if "seed" in inspect.signature(claim.test).parameters else {}
    try:
        found = claim.test(*model, **seeded)
    except (NotApplicable, TooLarge) as error:
        cause = str(error).rstrip(".")
        verdict = NOT_APPLICABLE if isinstance(error, NotApplicable) else INCONCLUSIVE
        return Finding(claim, name, verdict, remark=f"{cause[:1].upper()}{cause[1:]}.")
    evidence = tuple(found) if isinstance(found, list | tuple) else (found,)
    if not evidence or not all(hasattr(part, "verdict") for part in evidence):
        raise InputError(
            field=claim.name,
            cause="its test returned no evidence.",
            fix="Return a Growth, a Limit or the like.",
        )
    verdicts = {part.verdict for part in evidence}
    verdict = next(v for v in (FAILS, INCONCLUSIVE, HOLDS) if v in verdicts)
    remark = " ".join(filter(None, (getattr(part, "remark", "") for part in evidence)))
    return Finding(claim, name, verdict, evidence, remark)
