"""The event of a fluid network: at one time, its nodes hold much more than usual."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from ..aliases import Entries, Entry, Record
from ..errors import InputError, brief
from .fields import Vector, settle
from .parameters import Parameters, substituted

MAX_SCALE = 10**12


@dataclass(frozen=True, init=False)
class Exceedance:
    """At `time`, every node holds at least `scale` times its `level`.

    Parameters
    ----------
    time, level
        The moment, and a level for each node; 0 for a node that does not count.
    scale
        It makes the event rare: it multiplies the levels, the arrival rate and the start.
    epochs
        The density of the arrival times, up to a constant, at evenly spaced times from 0 to `time`.
        It is linear between them, and by default uniform.

    Examples
    --------
    >>> rn.Exceedance(time=1, level=[0, 1.5], scale=100).level
    (0, 3/2)
    """

    time: sympy.Expr
    level: Vector
    scale: sympy.Expr
    epochs: Vector | None

    def __init__(
        self, time: Entry, level: Entries, scale: Entry = 1, epochs: Entries | None = None
    ) -> None:
        known = Parameters()
        settle(
            self,
            time=known.bounded(time, "event.time", positive=True),
            level=known.vector(level, "event.level"),
            scale=known.bounded(scale, "event.scale", positive=True),
            epochs=None if epochs is None else known.vector(epochs, "event.epochs"),
        )
        if all(level == 0 for level in self.level):
            raise InputError(
                field="event.level", cause="every entry is 0, which is certain.", fix="Raise one."
            )
        if not self.scale.is_Rational or self.scale > MAX_SCALE:
            raise InputError(
                field="event.scale", cause=f"{brief(self.scale)} must be a number up to 1e12."
            )
        if self.epochs and (len(self.epochs) < 2 or all(x == 0 for x in self.epochs)):
            raise InputError(
                field="event.epochs", cause="give two or more values, not all 0, such as [0, 2]."
            )

    @property
    def symbols(self) -> frozenset[sympy.Symbol]:
        values = (self.time, *self.level, *(self.epochs or ()))
        return frozenset(symbol for value in values for symbol in value.free_symbols)

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Exceedance":
        """The event with these values in place of their symbols."""
        epochs = self.epochs and substituted(self.epochs, values)
        level = substituted(self.level, values)
        return Exceedance(self.time.xreplace(values), level, self.scale, epochs)

    def fields(self) -> Record:
        return {"time": self.time, "level": self.level, "scale": self.scale, "epochs": self.epochs}
