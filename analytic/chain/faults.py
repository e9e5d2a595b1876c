"""The message for a rate or a change that has no proper value in a state that the chain reaches."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import NoAnswer
from .chain import Chain
from .expressions import Fault


@contextmanager
def naming_faults(chain: Chain) -> Iterator[None]:
    """A kernel knows only the state of a `Fault`. Exact arithmetic there finds the cause."""
    try:
        yield
    except Fault as fault:
        state = fault.state[: len(chain.variables)]
        raise NoAnswer(
            field="chain",
            cause=f"{_cause(chain, state[None])} in the state {chain.state_text(state)}.",
            fix="Correct it, or keep the chain from that state by `when` or a range.",
        ) from None


def _cause(chain: Chain, states: np.ndarray) -> str:
    for row in chain.rows:
        name = row.label if row.label.startswith("transition ") else f"the transition '{row.label}'"
        subject = f"the rate of {name}"
        try:
            for variable in row.change if row.is_open(states)[0] else ():
                one = chain.variables[variable]
                subject = f"the change of {one.name} by {name}"
                subject = f"a condition of the event, after {name}," if one.is_derived else subject
                row.amount(variable, states)
        except Fault as fault:
            return f"{subject if fault.what.startswith('is ') else name} {fault.what}"
    return "a rate or a change is beyond double precision"
