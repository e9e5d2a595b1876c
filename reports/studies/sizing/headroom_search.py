"""The search for the value of one cell or parameter at which the goal is just met."""

import math
from itertools import pairwise

from ....analytic.decimals import decimal, public
from ....analytic.errors import InputError
from ....analytic.models.cells import MEAN_TIMES, cell_of, is_cell
from ....analytic.models.queueing import QueueingNetwork
from ....analytic.models.units import unit_word
from ....analytic.result import Z_95
from ..goal_check import straddles
from .dials import Dials, DialSearch, Probe
from .probing import Request
from .result import Size

_DIGITS, _ROUGH_DIGITS = 7, 4  # of a real answer, and of one that rests on estimates
_FIRST_FACTOR = 1.1  # between the first two values, which tell the direction
_FARTHEST = 1e9  # factor from the model's own value
_FAR = 100  # the same, while the search moves away from the goal
_MOST_PROBES = 100


class HeadroomSearch(DialSearch):
    """It walks from the model's own value until the goal is crossed, and then closes in on that.

    A real value is searched for in logarithms, by the secant method with bisection as a safeguard.
    """

    def __init__(self, dials: Dials, request: Request) -> None:
        super().__init__(dials, request)
        (self.key,), (self.now,) = dials.keys, dials.now
        self.start = self.now if 0 < self.now < math.inf else 1.0
        self.is_whole = dials.is_whole(0, (self.start,))

    def nearest_so_far(self) -> list[str]:
        found = sorted(self.probes.items(), key=lambda pair: abs(pair[1].excess))
        return [f"{x.result.text(2)} at {self.key} {n:g}" for (n,), x in found[:2] if x.result]

    def _at(self, value: float) -> Probe:
        return self.probe((value,))

    @property
    def _digits(self) -> int:
        is_rough = any(x.result and x.result.relative_error for x in self.probes.values())
        return _ROUGH_DIGITS if is_rough else _DIGITS

    def _rounded(self, value: float) -> float:
        return max(round(value), 1) if self.is_whole else float(f"{value:.{self._digits}g}")

    def answer(self) -> Size:
        meets, misses = self._closed_in(*self._bracket())
        found = self.probe((meets,), is_final=True)
        assert found.result
        tried = sorted((n, x.result) for (n,), x in self.probes.items() if x.result)
        ends = [x for n, x in tried if n in (meets, misses)]
        warnings = list(dict.fromkeys(warning for x in ends for warning in x.warnings))
        interval = None if self.is_whole else self._interval(meets)
        if self.is_whole and any(straddles(x, self.below) for x in ends):
            warnings.append("An interval straddles the goal, so the answer may be one off.")
        if (why := self._at(misses).why) and misses:
            warnings.append(f"The goal is met up to where the model is refused: {why.cause}")
        warnings += self.shedding(*self.dials.model((meets,)))
        complete = all(x.complete for x in ends)
        return Size(
            level=found.result.level,  # pyright: ignore[reportArgumentType]
            below=public(self.below),
            certain=complete and not warnings,
            results=tuple(x for _, x in tried),
            mean_time_between_overflows=None,
            warnings=tuple(warnings),
            vary=self.key,
            value=meets,
            values=tuple(n for n, _ in tried),
            complete=complete,
            is_largest=misses > meets,
            interval=interval,
            remark=self._remark(meets),
        )

    def _bracket(self) -> tuple[float, float]:
        """A value that meets the goal, and one that does not."""
        first = self._rounded(self.start)
        for halvings in range(1, 10):  # a share that is 0 has to start below 1
            if math.isnan(self._at(first).excess):
                first = self._rounded(self.start / 2**halvings)
        if math.isnan(self._at(first).excess):
            raise self._at(first).why or AssertionError
        is_met = self._at(first).excess <= 0
        sign = 1 if is_met else -1  # of the change of the excess that is wanted
        ends = {+1: first, -1: first}  # how far each direction has been walked
        factors = {+1: _FIRST_FACTOR, -1: _FIRST_FACTOR}
        while factors and len(self.probes) < _MOST_PROBES:
            # The direction that has come nearest to the other side, or else has gone less far.
            way = max(factors, key=lambda x: (self._gain(ends[x], first, sign), -factors[x], x))
            value = self._rounded(ends[way] * factors[way] ** way)
            value = self._rounded(value + way) if self.is_whole and value == ends[way] else value
            excess = self._at(value).excess
            if value == ends[way] or not 1 / _FARTHEST < value / first < _FARTHEST:
                del factors[way]
            elif math.isnan(excess):  # so the model ends in between
                factors[way] **= 0.25
                if factors[way] < 1.001 or abs(value - ends[way]) <= self.is_whole:
                    del factors[way]
            elif (excess <= 0) != is_met:
                return (ends[way], value) if is_met else (value, ends[way])
            else:
                is_astray = self._gain(value, ends[way], sign) < 0
                ends[way], factors[way] = value, min(factors[way] ** 2, 2 + 8 * (way < 0))
                if is_astray and not 1 / _FAR < value / first < _FAR:
                    del factors[way]
        if is_met and self.is_whole and self._at(ends[-1]).excess >= self._at(first).excess:
            return ends[-1], 0  # even the least will do
        raise self._no_crossing(is_met)

    def _gain(self, value: float, first: float, sign: int) -> float:
        """By how much the excess has moved towards the other side, beyond its noise."""
        here, there = self._at(first), self._at(value)
        if here.excess == there.excess:
            return 0.0
        noise = sum(x.result.relative_error or 0 for x in (here, there) if x.result)
        gain = sign * (there.excess - here.excess)
        return math.copysign(max(abs(gain) - 2 * noise - 1e-7, 0), gain)

    def _no_crossing(self, is_met: bool) -> InputError:
        known = {n: x.result.probability for (n,), x in self.probes.items() if x.result}
        span = f"from {min(self.probes)[0]:.3g} to {max(self.probes)[0]:.3g}"
        if is_met:
            cause = f"the goal is met at every value of {self.key} that was tried, {span}."
            return InputError(
                field="below", cause=cause, fix="Ask for a lower one, or vary another."
            )
        cause = f"no value of {self.key} that was tried, {span}, meets the goal."
        if known:
            best = min(known, key=known.__getitem__)
            cause += f" The least probability was {decimal(known[best], 3)}, at {best:.4g}."
        return InputError(field="below", cause=cause, fix="Ask for a higher one, or vary another.")

    def _closed_in(self, meets: float, misses: float) -> tuple[float, float]:
        widths = [math.inf, math.inf]
        while misses:
            low, high = sorted((meets, misses))
            if self._is_within_noise(meets, misses):
                break
            widths.append(math.log(high / low))
            guess = self._secant() if widths[-1] < widths[-3] / 2 else math.nan
            value = self._rounded(guess if low <= guess <= high else math.sqrt(low * high))
            if value in (low, high):  # so try the next value inside
                step = (
                    1 if self.is_whole else 10.0 ** (math.floor(math.log10(low)) + 1 - self._digits)
                )
                value = self._rounded(low + step if value == low else high - step)
            if not low < value < high:
                break
            meets, misses = (value, misses) if self._at(value).excess <= 0 else (meets, value)
        return meets, misses

    def _is_within_noise(self, meets: float, misses: float) -> bool:
        """Whether a real value that meets the goal is as close to it as its estimate can tell."""
        probe = self._at(meets)
        if self.is_whole or probe.is_rough or not probe.result:
            return False
        return -probe.excess < Z_95 * (probe.result.relative_error or 0)

    def _nearest(self) -> list[tuple[float, float]]:
        """The logarithm of each value, and its excess; the nearest to the goal first."""
        finite = ((n, x.excess) for (n,), x in self.probes.items() if math.isfinite(x.excess))
        return [(math.log(n), excess) for n, excess in sorted(finite, key=lambda x: abs(x[1]))]

    def _secant(self) -> float:
        for (a, at_a), (b, at_b) in pairwise(self._nearest()[:2]):
            if at_a != at_b:
                return math.exp(min(a - at_a * (b - a) / (at_b - at_a), 700))
        return math.nan

    def _interval(self, value: float) -> tuple[float, float] | None:
        """From the estimate's, by the flatter of the slopes to a clearly other value each way."""
        probe = self._at(value)
        if not (probe.result and (error := Z_95 * (probe.result.relative_error or 0))):
            return None
        place, runs = math.log(value), []
        for side in (-1, 1):
            others = [
                (x - place, y - probe.excess) for x, y in self._nearest() if side * (x - place) > 0
            ]
            clear = [(run, rise) for run, rise in others if abs(rise) > 3 * error]
            runs += [run / rise for run, rise in clear[:1]]
        if not runs:
            return min(self.probes)[0], max(self.probes)[0]
        run = max(runs, key=abs)
        low, high = sorted(math.exp(place + run * (y - probe.excess)) for y in (-error, error))
        return min(low, value), max(high, value)

    def _remark(self, value: float) -> str:
        network, said = self.dials.network, []
        if not self.is_whole and 0 < self.now < math.inf:
            said.append(f"That is {value / self.now:.4g} times the model's {self.now:g}.")
        if not (isinstance(network, QueueingNetwork) and is_cell(self.key, [])):
            return " ".join(said)
        cell, unit = cell_of(network, self.key), network.time_unit
        if cell.field in MEAN_TIMES:
            time = f"a mean {MEAN_TIMES[cell.field]} of {1 / value:.6g}"
            said.append(
                f"It is a rate per {unit_word(unit)}: {time} {unit}."
                if unit
                else f"It is a rate: {time}."
            )
        elif cell.field == "servers" and (places := network.buffer[cell.stations[0]]):
            said.append(f"The buffer stays {places}, jobs in service included.")
        return " ".join(said)
