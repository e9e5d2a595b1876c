"""The event of a fluid network: at some moment, its nodes hold much more than usual."""

from __future__ import annotations  # so that help() shows the aliases, and not all they stand for

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy

from ..aliases import Entries, Entry, Record
from ..errors import InputError, brief
from .fields import Vector, offered_names, set_fields, truth
from .parameters import Parameters, substituted

MAX_SCALE = 10**12


@dataclass(frozen=True, init=False)
class Exceedance:
    """Every node holds at least `scale` times its `level`: at `time`, or at some moment `within`.

    Parameters
    ----------
    time, within, long_run
        Give one of the three: the moment itself, the time by which it comes, or the stationary
        state.
    level
        One for each node; 0 for a node that does not count.
    scale
        It makes the event rare: it multiplies the levels, the arrival rate and the start.
    epochs
        The density of the arrival times, up to a constant, at evenly spaced times from 0 to the
        event's. It is linear between them, and by default uniform.
    together
        With False, each node may reach its level at a moment of its own `within` the time.

    Examples
    --------
    >>> rn.Exceedance(time=1, level=[0, 1.5], scale=100).level
    (0, 3/2)
    >>> rn.Exceedance(within=24, level=[2]).end
    24
    """

    time: sympy.Expr | None
    level: Vector
    scale: sympy.Expr
    epochs: Vector | None
    within: sympy.Expr | None
    long_run: bool
    together: bool

    def __init__(
        self,
        time: Entry | None = None,
        level: Entries | None = None,
        scale: Entry = 1,
        epochs: Entries | None = None,
        within: Entry | None = None,
        long_run: bool = False,
        together: bool = True,
    ) -> None:
        long_run, together = truth(long_run, "event.long_run"), truth(together, "event.together")
        horizons = {"time": time, "within": within, "long_run": long_run or None}
        given = [key for key, value in horizons.items() if value is not None]
        if not given:
            raise InputError(
                field="event.time",
                cause="it is missing.",
                fix="Give time for one moment, within for any moment up to a time, or long_run.",
            )
        if len(given) > 1:
            cause = f"{given[0]} is given too."
            raise InputError(field=f"event.{given[1]}", cause=cause, fix="Give one of the two.")
        if long_run and epochs is not None:
            cause = "the long run needs a constant arrival rate."
            raise InputError(field="event.epochs", cause=cause, fix="Remove it.")
        if not together and within is None:
            cause = "the moments can differ only within a time."
            raise InputError(field="event.together", cause=cause, fix="Give within, or remove it.")
        if level is None:
            raise InputError(field="event.level", cause="it is missing.", fix="Add it to [event].")
        known = Parameters()
        set_fields(
            self,
            time=None if time is None else known.bounded(time, "event.time", positive=True),
            level=known.vector(level, "event.level"),
            scale=known.bounded(scale, "event.scale", positive=True),
            epochs=None if epochs is None else known.vector(epochs, "event.epochs"),
            within=None if within is None else known.bounded(within, "event.within", positive=True),
            long_run=long_run,
            together=together,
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

    def __dir__(self) -> list[str]:
        return offered_names(self, "symbols", "at")

    @property
    def end(self) -> sympy.Expr:
        """`time` or `within`, whichever is given; infinite in the long run."""
        if self.long_run:
            return sympy.oo
        return self.time if self.within is None else self.within

    @property
    def end_key(self) -> str:
        return "long_run" if self.long_run else "time" if self.within is None else "within"

    @property
    def symbols(self) -> frozenset[sympy.Symbol]:
        values = (self.end, *self.level, *(self.epochs or ()))
        return frozenset(symbol for value in values for symbol in value.free_symbols)

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> Exceedance:
        """The event with these values in place of their symbols."""
        return replace(
            self,
            level=substituted(self.level, values),
            epochs=self.epochs and substituted(self.epochs, values),
            **({} if self.long_run else {self.end_key: self.end.xreplace(values)}),
        )

    def fields(self) -> Record:
        rest = {"level": self.level, "scale": self.scale, "epochs": self.epochs}
        rest |= {} if self.together else {"together": False}
        return {self.end_key: self.long_run or self.end, **rest}
