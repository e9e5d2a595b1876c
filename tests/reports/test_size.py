import json
import math

import pytest
from support import close, tandem

import rarenet as rn


def test_feedback_below_1e_50(cli):
    status, text, _ = cli("size feedback --below 1e-50 --json")
    assert (status, json.loads(text)["level"]) == (0, 92)


@pytest.mark.parametrize("below", ["0.5", "1/1023", "1e-9", "1e-400"])
def test_a_single_queue(below):
    """The probability is 1/(2**N - 1), and busy periods start at the rate 1/2."""
    found = rn.size(tandem(1, 2), below=below)
    inverse = {"0.5": 2, "1/1023": 1023, "1e-9": 10**9, "1e-400": 10**400}[below]
    assert found.certain and found.level == math.ceil(math.log2(inverse + 1))
    assert close(found.mean_time_between_overflows, 2 * (2**found.level - 1), 1e-9)


def test_a_critical_queue_has_a_size_but_no_mean_time():
    found = rn.size(tandem(1, 1), below=1e-3)
    assert (found.level, found.mean_time_between_overflows) == (1000, None)


def test_an_overloaded_queue_has_none():
    with pytest.raises(rn.InputError, match="overloaded"):
        rn.size(tandem(2, 1), below=1e-3)


def test_a_large_network_is_simulated_and_a_straddle_is_reported():
    network = tandem(1, *[3] * 10)
    found = rn.size(network, below=1e-20, seed=1)
    above, at = (rn.estimate(network, rn.Overflow(found.level - k), seed=2) for k in (1, 0))
    assert above.probability > 1e-20 > at.probability and found.certain
    tight = rn.size(network, below=float(found.probability), seed=1, rel_error=0.05)
    assert not tight.certain and "straddles" in tight.warnings[0]
