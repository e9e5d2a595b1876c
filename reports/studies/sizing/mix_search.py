"""The search for the cheapest whole numbers of servers and places with which the goal is met."""

import math
from bisect import bisect_left
from dataclasses import replace

from ....analytic.aliases import Entries
from ....analytic.decimals import public
from ....analytic.errors import InputError
from ....analytic.models.fields import Like, entries
from ....analytic.models.numbers import positive
from ....analytic.result import point_text
from ..goal_check import straddles
from .dials import Dials, DialSearch, Setting
from .probing import Request
from .result import Size

MOST_KEYS = 6
_DOUBLINGS = 8  # from the model's own values, in search of a mix that meets the goal
_MOST_TRIED = 400  # settings of the dearer keys, that are all tried


class MixSearch(DialSearch):
    """Branch and bound, from the dearest key to the cheapest.

    For each setting of the others, the last key is tried at 1 and at the most that the best cost so
    far allows, and bisected between them. So the goal must be crossed at most once along that key.
    Only where the settings are too many is a branch cut by its corner, on the further assumption
    that more of a key never does harm.
    """

    def __init__(self, dials: Dials, costs: Entries, request: Request) -> None:
        super().__init__(dials, request)
        keys = dials.keys
        if len(keys) > MOST_KEYS:
            cause = f"{len(keys)} keys pass the limit of {MOST_KEYS}."
            raise InputError(field="vary", cause=cause, fix="Vary those that matter most.")
        self.costs = [positive(x, "cost") for x in entries(costs, "cost", Like("vary", len(keys)))]
        self.start = tuple(max(round(x), 1) if x < math.inf else 1 for x in dials.now)
        dials.model(self.start)
        for place, key in enumerate(keys):
            if not dials.is_whole(place, self.start):
                cause = "a mix is of whole numbers, such as servers and buffers."
                raise InputError(field=key, cause=cause, fix="Vary it alone, without a cost.")
        self.order = sorted(range(len(keys)), key=lambda place: -self.costs[place])
        self.best = self.start
        self.is_cut = False

    def nearest_so_far(self) -> list[str]:
        found = self.probes.get(self.best)
        is_met = found and found.excess <= 0
        return [f"{point_text(self._mix(self.best))} meets the goal"] if is_met else []

    def _cost(self, setting: Setting) -> float:
        return round(sum(cost * count for cost, count in zip(self.costs, setting)), 9)

    def _meets(self, setting: Setting) -> bool:
        return self.probe(setting).excess <= 0

    def _mix(self, setting: Setting) -> dict[str, int]:
        return dict(zip(self.dials.keys, map(int, setting)))

    def answer(self) -> Size:
        self.best = self._first_that_meets()
        for place in self.order:
            self._try_least(self.best, place, int(self.best[place]))
        self._branch((1,) * len(self.order), 0)
        best, cost = self.best, self._cost(self.best)
        shown = [best, *(_with(best, k, best[k] - 1) for k in self.order if best[k] > 1)]
        probes = {x: self.probe(x, is_final=x == best).result for x in shown}
        results = {x: replace(y, sweep=self._mix(x)) for x, y in probes.items() if y}
        deciding = [y.result for x, y in self.probes.items() if y.result and self._cost(x) < cost]
        deciding.append(results[best])
        warnings = list(dict.fromkeys(warning for x in deciding for warning in x.warnings))
        if any(straddles(x, self.below) for x in deciding):
            warnings.append("An interval straddles the goal, so another mix may be the answer.")
        warnings += self.shedding(*self.dials.model(best))
        complete = all(x.complete for x in deciding)
        last = self.dials.keys[self.order[-1]]
        assumed = f"the probability moves one way with {last}"
        assumed = "more of a key never does harm" if self.is_cut else assumed
        return Size(
            level=results[best].level,  # pyright: ignore[reportArgumentType]
            below=public(self.below),
            certain=complete and not warnings,
            results=tuple(results.values()),
            mean_time_between_overflows=None,
            warnings=tuple(warnings),
            vary=",".join(self.dials.keys),
            value=cost,
            values=tuple(map(self._cost, results)),
            complete=complete,
            mix=self._mix(best),
            remark=f"Of all mixes, {len(self.probes):,} were tried. That assumes that {assumed}.",
        )

    def _first_that_meets(self) -> Setting:
        doubled = [tuple(2**k * x for x in self.start) for k in range(_DOUBLINGS + 1)]
        for together in doubled:
            alone = (_with(self.start, k, together[k]) for k in self.order[::-1])
            against = (_with(together, k, 1) for k in self.order)
            for setting in (together, *alone, *against):
                if self._meets(setting):
                    return setting
        raise InputError(
            field="below",
            cause=f"no mix up to {point_text(self._mix(doubled[-1]))} was seen to meet the goal.",
            fix="Ask for a higher one, or vary other keys.",
        )

    def _try_least(self, setting: Setting, place: int, most: int) -> None:
        """The least value of this key, up to `most`, with which the setting meets the goal."""

        def meets(value: int) -> bool:
            return self._meets(_with(setting, place, value))

        if not (meets(1) or meets(most)):
            return
        least = 1 if meets(1) else bisect_left(range(most), True, 2, key=meets)
        rivals = (self.best, _with(setting, place, least))
        self.best = min(rivals, key=lambda x: (self._cost(x), self.probe(x).excess))

    def _most(self, setting: Setting, place: int) -> int:
        """That of this key which costs no more than the best mix does."""
        spare = self._cost(self.best) - self._cost(setting)
        return int(setting[place] + math.floor(spare / self.costs[place] + 1e-9))

    def _branch(self, setting: Setting, depth: int) -> None:
        """The keys from this depth on are still 1."""
        place, *later = self.order[depth:]
        if not later:
            self._try_least(setting, place, self._most(setting, place))
            return
        count = math.prod(self._most((1,) * len(setting), k) for k in self.order[:-1])
        is_large = len(later) > 1 and count > _MOST_TRIED * math.factorial(len(self.order) - 1)
        while self._most(setting, place) >= setting[place]:
            corner = tuple(
                self._most(setting, k) if k in later else x for k, x in enumerate(setting)
            )
            if is_large and not self._meets(corner):
                self.is_cut = True
            else:
                self._branch(setting, depth + 1)
            setting = _with(setting, place, setting[place] + 1)


def _with(setting: Setting, place: int, value: float) -> Setting:
    return (*setting[:place], value, *setting[place + 1 :])
