"""The cells and parameters that a search turns, and the model's value at each setting."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import sympy

from ....analytic.aliases import Values
from ....analytic.decimals import WIDE, public
from ....analytic.errors import InputError, NotApplicable, ReadingNote, Unreachable, suggest
from ....analytic.models.cells import cell_of, entry_of, is_cell, with_cell
from ....analytic.models.kinds import Event, Network
from ....analytic.models.markov_chain import MarkovChain
from ....analytic.models.service_laws import ServiceLaw, mean_rate
from ....analytic.problems.either_problem import variations
from ....analytic.result import Result
from ..variants import changed_by
from .probing import Prober, Request

Reload = Callable[[Values], tuple[Network, Event | None]]
Setting = tuple[float, ...]

_FRACTION = 0.4142136  # that no likely factor, as in 2*n, makes whole


class Dials:
    """A setting has a number for each key. A law of service keeps its form, at another rate."""

    def __init__(
        self, network: Network, event: Event | None, keys: Sequence[str], reload: Reload | None
    ) -> None:
        (self.event,) = variations(network, event)
        self.network, self.keys, self._reload = network, list(keys), reload
        self.now: Setting = tuple(map(self._value_of, keys))

    def _is_cell(self, key: str) -> bool:
        return is_cell(key, list(self.network.parameters.names))

    def _value_of(self, key: str) -> float:
        """Infinite for a buffer without a limit."""
        network, known = self.network, self.network.parameters
        if not self._is_cell(key):
            if key not in known.names:
                fix = suggest(key, known.names) if known.names else "For a cell, write db.servers."
                raise InputError(
                    field="vary", cause=f"the model has no parameter '{key}'.", fix=fix
                )
            return float(known.numeric(known.names[key]))
        if isinstance(network, MarkovChain):
            raise InputError(field=key, cause="a chain has no cells.", fix="Vary a parameter.")
        entry = entry_of(network, key)
        if (entry is None and cell_of(network, key).field == "buffer") or entry == math.inf:
            return math.inf
        if not isinstance(entry, ServiceLaw | sympy.Expr | int | float):
            raise InputError(field=key, cause="it holds no one number.", fix="Vary another cell.")
        value = float(known.numeric(sympy.S(mean_rate(entry))))
        if cell_of(network, key).field == "patience":
            return 1 / value if value else math.inf
        return value

    def model(self, setting: Setting) -> tuple[Network, Event]:
        values = {key: sympy.Rational(repr(x)) for key, x in zip(self.keys, setting)}
        network, event = self.network, self.event
        named = {key: x for key, x in values.items() if not self._is_cell(key)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReadingNote)
            warnings.filterwarnings("ignore", message=".*some never work")
            if named and self._reload:
                network, loaded = self._reload(named)
                event = loaded or event  # a parameter may be in it
            for key, value in values.items():
                if key not in named:
                    entry = entry_of(network, key)  # pyright: ignore[reportArgumentType]
                    if isinstance(entry, ServiceLaw):
                        value = entry.faster(value * network.parameters.numeric(entry.mean_time()))
                    network = with_cell(network, key, value)
                elif not self._reload:
                    network = changed_by(network, key, value)
        return network, event

    def is_whole(self, place: int, setting: Setting) -> bool:
        """Whether the model takes a whole number for this key, and refuses fractions beside it."""

        def takes(value: float) -> bool:
            try:
                self.model((*setting[:place], value, *setting[place + 1 :]))
            except InputError:
                return False
            return True

        value = setting[place]
        return value == int(value) and not (
            takes(value + _FRACTION) or takes(abs(value - _FRACTION))
        )


class Probe(NamedTuple):
    """`excess` is log(probability / goal). Without a `result`, `why` says why there is none.

    The excess is then infinite if the network is unstable, and NaN if the setting is refused.
    """

    excess: float
    result: Result | None = None
    is_rough: bool = False
    why: InputError | None = None


class DialSearch(Prober):
    """`probes` keeps what it has found."""

    def __init__(self, dials: Dials, request: Request) -> None:
        super().__init__(request)
        self.dials = dials
        self.probes: dict[Setting, Probe] = {}

    def probe(self, setting: Setting, is_final: bool = False) -> Probe:
        """Unless it `is_final`, an estimate is only as precise as the comparison needs."""
        if setting not in self.probes or (is_final and self.probes[setting].is_rough):
            self.probes[setting] = self._probed(setting, is_final)
        return self.probes[setting]

    def _probed(self, setting: Setting, is_final: bool) -> Probe:
        try:
            find = partial(self.value, *self.dials.model(setting))
        except InputError as error:
            return Probe(math.nan, why=error)
        try:
            result, is_rough = (find(None), False) if is_final else self.placed(find)
        except Unreachable as error:
            result = Result("exact", public(WIDE.zero), guarantee="proved", reason=error.cause)
            return Probe(-math.inf, result)
        except NotApplicable as error:
            if "unstable" not in error.cause:
                raise
            return Probe(math.inf, why=error)
        return Probe(self.excess_of(result), result, is_rough)
