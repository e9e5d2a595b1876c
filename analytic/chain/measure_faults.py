"""The refusal of a measure that is biased, or has no proper value in a state that is reached."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import sympy
from gmpy2 import mpq

from ..errors import InputError, TooLarge
from .expressions import Fault, Tabulated, tabulate
from .faults import naming_faults
from .measured import MeasuredChain

_SMALLEST = mpq(1, 2**90_000)  # exact arithmetic rounds values up that are somewhat smaller


def biased(
    measured: MeasuredChain, row: int, state: np.ndarray, is_sure: bool = True
) -> InputError:
    """It `is_sure` if the move is known to lie on a path to overflow."""
    chain = measured.chain
    verdict, why = ("is", "can lead to overflow") if is_sure else ("may be", "does not end the run")
    return InputError(
        field="measure",
        cause=f"it {verdict} biased: it gives no chance to '{chain.rows[row].label}' in the state "
        f"{chain.state_text(state)}, though that move {why}.",
        fix="Keep its rate, or the importance after it, above 0.",
    )


def nearest(measured: MeasuredChain, states: np.ndarray, is_faulty: np.ndarray | bool) -> int:
    """The place of the faulty state that is nearest to the start."""
    distances = np.abs(states - measured.query.initial).sum(axis=1)
    return int(np.where(is_faulty, distances, np.inf).argmin())


def evaluated(
    measured: MeasuredChain, expression: sympy.Expr, states: np.ndarray, what: str
) -> Tabulated:
    """An expression of the measure, which must be a number of 0 or more in these states."""

    def refusal(kind: Callable[..., InputError], words: str, state: np.ndarray) -> InputError:
        cause = f"{what} {words} in the state {measured.chain.state_text(state)}."
        return kind(field="measure", cause=cause, fix="Correct it.")

    try:
        table = tabulate(expression, states)
    except Fault as fault:
        raise refusal(InputError, "is no number, or above 1e30000,", fault.state) from None
    is_negative = table.array(lambda x: not isinstance(x, sympy.Basic) and x < 0, bool)
    is_tiny = table.array(lambda x: not isinstance(x, sympy.Basic) and 0 < x < _SMALLEST, bool)
    if is_negative.any():
        raise refusal(InputError, "is negative", states[nearest(measured, states, is_negative)])
    if is_tiny.any():
        raise refusal(TooLarge, "is below 1e-27000", states[nearest(measured, states, is_tiny)])
    return table


@contextmanager
def naming_faults_of(measured: MeasuredChain | None) -> Iterator[None]:
    """A kernel knows only the state of a `Fault`. Exact arithmetic there finds the cause."""
    try:
        yield
    except Fault as fault:
        if measured is None or len(fault.state) != len(measured.chain.variables):
            raise
        with naming_faults(measured.chain):
            _refuse(measured, fault.state[None])
            raise


def _refuse(measured: MeasuredChain, states: np.ndarray) -> None:
    query = measured.query
    for label, rate in measured.added:
        evaluated(measured, rate, states, f"the rate of '{label}'")
    for number, (row, rate) in enumerate(zip(measured.chain.rows, measured.rates)):
        if not row.is_open(states)[0] or ((after := row.after(states)) == states).all():
            continue
        value = 1
        if rate is not None:
            value = evaluated(measured, rate, states, f"the rate of '{row.label}'").values[0]
        if (importance := measured.importance) is not None:
            value = evaluated(measured, importance, after, "the importance function").values[0]
        stops = states[0] @ query.stop > 0 and after[0] @ query.stop == 0
        if value == 0 and (query.is_reached(after)[0] or not stops):
            raise biased(measured, number, states[0], is_sure=False)
