import math
from dataclasses import replace

import pytest
import sympy

import rarenet as rn

FALSE = {"splitting-lemma-1", "splitting-remark-1"}
# These orders are upper bounds with one power to spare.
LOOSE = {"splitting-proposition-7", "splitting-theorem-1"}


def overstated(part, name):
    """The same evidence, for a statement that is wrong."""
    if isinstance(part, rn.Identity):
        return replace(
            part, cases=[(x, a, b * sympy.Rational(1001, 1000)) for x, a, b in part.cases]
        )
    if isinstance(part, rn.Bound):
        tighter = [b - math.log(100) if part.logs else b / 100 - 0.01 for b in part.bounds]
        return replace(part, bounds=tighter)
    if isinstance(part, rn.Agreement):
        return replace(part, exact=[1.1 * value for value in part.exact])
    if isinstance(part, rn.Limit):
        return replace(part, limit=part.limit + 0.3 * (part.size or part.limit))
    lower = 2 if name in LOOSE else 1
    return replace(part, order=part.order + (1 if part.sense == "at least" else -lower))


@pytest.mark.parametrize("name", rn.claims())
def test_each_claim_has_its_verdict_and_a_wrong_version_fails(name):
    (finding,) = rn.verify(name)
    assert finding.verdict == ("fails" if name in FALSE else "holds")
    assert finding.claim.statement and finding.claim.source
    for part in finding.evidence:
        assert part.table().rows and part.chart().series
        wrong = rn.Claim("wrong", "", lambda network, event, part=part: overstated(part, name))
        assert rn.verify(wrong)[0].verdict == "fails", part.what


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("splitting-proposition-5", "feedback"),
        ("splitting-proposition-6", "feedback"),
        ("splitting-theorem-1", "feedback"),
    ],
)
def test_the_counterexamples_of_the_docs(name, model):
    assert rn.verify(name, model=model)[0].verdict == "fails"


@pytest.mark.parametrize(
    ("name", "model", "cause"),
    [
        ("juneja-nicola-theorem-3", "juneja-nicola-5-mu3.5", "(32) fails"),
        ("blanchet-theorem-1", "several-servers", "single servers"),
        ("boxma-proposition-1", "feedback", "fluid"),
        ("juneja-nicola-lemma-6", "juneja-nicola-7", "critical feeder"),
        ("overflow-asymptote", "finite-6", "product form"),
        ("dhamodaran-lemma-4", "tandem-downstream", "no slower"),
    ],
)
def test_a_failed_hypothesis_is_no_failed_claim(name, model, cause):
    (finding,) = rn.verify(name, model=model)
    assert finding.verdict == "not applicable" and cause in finding.remark
