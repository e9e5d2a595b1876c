"""Seeded Markov chains that are hard on estimators, with questions on every horizon.

Each is small enough to solve.
"""

from dataclasses import dataclass, field

import numpy as np

import rarenet as rn

HORIZONS = ("until", "short time", "long time", "until, time", "long run")


@dataclass
class Draft:
    """`targets` are conditions to choose from, and `rest` holds in a usual state."""

    rng: np.random.Generator
    variables: dict = field(default_factory=dict)
    transitions: list = field(default_factory=list)
    targets: list = field(default_factory=list)
    start: dict = field(default_factory=dict)
    rest: str = ""
    rates: list = field(default_factory=list)

    def whole(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def rate(self, low, high):
        self.rates.append(float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.2g}"))
        return self.rates[-1]

    def one_of(self, *options):
        return options[self.rng.integers(len(options))]

    def add(self, rate, when=None, **change):
        self.transitions.append(rn.Transition(rate, change, when))


def two_queues(draft):
    """Routing, speeds and batches that depend on both."""
    top = draft.one_of("inf", "inf", 60)
    draft.variables = {"a": top, "b": top}
    demand, lead = draft.rate(0.3, 1), draft.whole(0, 6)
    if draft.one_of(True, False):
        draft.add(demand, f"a <= b + {lead}", a=1)
        draft.add(demand, f"a > b + {lead}", b=1)
    else:
        draft.add(demand, a=1)
        draft.add(f"{draft.rate(1.5, 5)} if b < {draft.whole(2, 12)} else 1.2", a=-1, b=1)
    draft.add(draft.rate(1e-5, 0.05), **{draft.one_of("a", "b"): draft.whole(2, 6)})
    speed = draft.rate(1.6, 4)
    draft.add(draft.one_of(speed, f"{speed}*(2 if b == 0 else 1)", f"{speed}*a/(a + b)"), a=-1)
    draft.add(draft.one_of(speed + 1, f"{speed}*min(b, 3)", f"{speed} + 0.1*b"), b=-1)
    if draft.one_of(True, False, False):
        draft.add(draft.rate(0.01, 0.3), a="-a")
    n = draft.whole(8, 26)
    draft.targets = [f"a + b >= {n + 8}", f"b >= {n}", f"a >= {n // 2} and b >= {n // 2}"]
    draft.targets += [f"a >= {n + 5} or b >= {n}", f"a*b >= {n * n // 4}", f"b - a >= {n // 2}"]
    draft.rest = "a + b == 0"


def hidden_flood(draft):
    """After a few rare steps in a row, a mode floods the queue, or stalls its server."""
    steps = draft.whole(1, 4)
    draft.variables = {"jobs": draft.one_of("inf", 90), "mode": steps}
    load = draft.rate(0.2, 0.7)
    draft.add(load, jobs=1)
    draft.add(1, draft.one_of(None, f"mode < {steps}"), jobs=-1)
    draft.add(draft.rate(0.5, 6), f"mode == {steps}", jobs=draft.whole(1, 2))
    n = draft.whole(15, 60)
    rare = (load**n) ** (draft.rng.uniform(0.5, 1.1) / steps)
    draft.add(draft.rate(max(rare, 1e-12), 2 * max(rare, 1e-12)), mode=1)
    draft.add(draft.rate(0.3, 2), f"mode < {steps}", mode="-mode")
    draft.add(draft.rate(0.02, 0.3), f"mode == {steps}", mode=-steps)
    draft.targets = [f"jobs >= {n}", f"jobs >= {n} and mode == 0"]
    draft.rest = "jobs + mode == 0"


def repair_shop(draft):
    """Groups of parts with common causes, and one repairer who has priorities."""
    names = ["p", "q", "r", "s"][: draft.whole(2, 4)]
    draft.variables = {name: draft.whole(3, 7) for name in names}
    for k, (name, parts) in enumerate(draft.variables.items()):
        others = f"(1 + {draft.one_of(0, 5, 50)}*{names[k - 1]})"
        draft.add(f"{draft.rate(1e-5, 1e-2)}*({parts} - {name})*{others}", **{name: 1})
        is_first = " + ".join(names[:k]) + " == 0" if k and draft.one_of(True, False) else None
        draft.add(draft.rate(0.05, 2), is_first, **{name: -1})
    for _ in range(draft.whole(1, 2)):
        struck = draft.rng.choice(names, 2, replace=False)
        draft.add(draft.rate(1e-10, 1e-5), **{str(name): draft.whole(1, 2) for name in struck})
    down = [f"{name} >= {parts}" for name, parts in draft.variables.items()]
    total = " + ".join(names)
    draft.targets = [" or ".join(down), down[-1], f"{down[0]} and {names[1]} >= 2"]
    draft.targets.append(f"{total} >= {sum(draft.variables.values()) * 2 // 3}")
    draft.rest = f"{total} == 0"


def reactions(draft):
    """An enzyme binds a substrate and gives a product. The enzyme is conserved."""
    enzymes, usual = draft.whole(2, 8), draft.whole(5, 20)
    draft.variables = {"free": "inf", "bound": "inf", "s": 70, "made": 45}
    draft.start = {"free": enzymes, "s": usual}
    decay = draft.rate(0.2, 1)
    draft.add(round(decay * usual, 3), s=1)
    draft.add(f"{decay}*s", s=-1)
    draft.add(f"{draft.rate(0.01, 0.3)}*free*s", free=-1, s=-1, bound=1)
    draft.add(f"{draft.rate(0.5, 20)}*bound", free=1, s=1, bound=-1)
    draft.add(f"{draft.rate(0.1, 1)}*bound", free=1, bound=-1, made=draft.whole(1, 2))
    draft.add(f"{draft.rate(0.4, 2)}*made", made=-1)
    draft.targets = [f"made >= {draft.whole(14, 26)}", f"s >= {2 * usual + draft.whole(10, 25)}"]
    draft.targets += [f"made >= {draft.whole(9, 16)} and s <= {usual // 4}"]
    draft.rest = f"made == 0 and s <= {usual}"


def epidemic(draft):
    """The target lies downwards, and some of the ill are carriers for a long time."""
    people = draft.whole(50, 140)
    draft.variables = {"ill": people, "carriers": draft.whole(1, 6)}
    draft.start = {"ill": people // 2}
    contact = draft.rate(1.7, 2.6)
    draft.add(f"{contact}*(ill + 0.2*carriers + 0.01)*({people} - ill)/{people}", ill=1)
    draft.add("ill", ill=-1)
    draft.add(f"{draft.rate(1e-4, 0.02)}*ill", ill=-1, carriers=1)
    draft.add(f"{draft.rate(0.2, 1)}*carriers", carriers=-1)
    if draft.one_of(True, False):
        draft.add(draft.rate(1e-7, 1e-2), ill="-floor(ill/2)")
    draft.targets = ["ill == 0", "ill + carriers == 0", f"ill <= {draft.whole(1, 6)}"]
    draft.rest = f"ill >= {people // 2}"


def two_modes(draft):
    """Retries, or a gene that feeds itself, may hold the chain in a second mode."""
    if draft.one_of(True, False):
        draft.variables = {"x": 40, "y": 90}
        draft.add(draft.rate(4, 7), x=1)
        slow = draft.whole(10, 22)
        draft.add(10, f"x <= {slow}", x=-1)
        draft.add(10, f"x > {slow}", x=-1, y=1)
        draft.add(f"{draft.rate(0.2, 1)}*y", x=1, y=-1)
        draft.add(f"{draft.rate(0.05, 0.6)}*y", y=-1)
        draft.targets = [f"y >= {draft.whole(15, 50)}", f"x >= 35 and y >= {draft.whole(5, 30)}"]
    else:
        draft.variables = {"x": 20, "y": 110}
        half = draft.whole(14, 30)
        draft.add(f"{draft.rate(0.3, 1)} + {draft.rate(3, 9)}*y**4/({half}**4 + y**4)", x=1)
        draft.add("2*x", x=-1)
        draft.add(f"{draft.rate(4, 9)}*x", y=1)
        draft.add("y", y=-1)
        draft.targets = [f"y >= {draft.whole(35, 80)}", f"x >= {draft.whole(9, 16)}"]
    draft.rest = "x + y == 0"


def tangle(draft):
    """Three variables, with transitions drawn at random."""
    names = ["u", "v", "w"]
    draft.variables = {name: draft.whole(10, 22) for name in names}
    for name in names:
        draft.add(draft.rate(1e-3, 0.6), **{name: 1})
        draft.add(f"{draft.rate(0.8, 3)}*{draft.one_of(1, name, f'min({name}, 3)')}", **{name: -1})
    for _ in range(draft.whole(2, 5)):
        x, y, z = map(str, draft.rng.permutation(names))
        form = draft.one_of(1, x, f"{x}*{z}/5", f"1/(1 + {z})", f"exp(-{z}/4)", f"max({z} - 3, 0)")
        when = draft.one_of(None, None, f"{x} > {y}", f"{z} >= 4", f"{z} == 0", f"mod({z}, 2) == 1")
        taken = draft.one_of(-1, -1, -2, 0, f"-{x}")
        draft.add(f"{draft.rate(1e-4, 0.8)}*{form}", when, **{x: taken, y: draft.whole(1, 3)})
    u, v, w = draft.variables.values()
    draft.targets = [f"u + v + w >= {(u + v + w) // 2}", f"u == {u}", f"v >= {v} or w >= {w}"]
    draft.targets += [f"u >= {u // 2} and v >= {v // 2} and w <= 1", f"2*u + w >= {2 * u}"]
    draft.rest = "u + v + w == 0"


KINDS = (two_queues, hidden_flood, repair_shop, reactions, epidemic, two_modes, tangle)


@dataclass(frozen=True)
class Case:
    kind: str
    horizon: str
    spread: float  # of its rates
    model: tuple

    @property
    def solvable(self):
        return self.model


def case(seed):
    draft = Draft(np.random.default_rng([seed, 32]))
    kind = KINDS[seed % len(KINDS)]
    kind(draft)
    horizon = HORIZONS[seed // len(KINDS) % len(HORIZONS)]
    spread = max(draft.rates) / min(draft.rates)
    asked = {"until": draft.rest} if "until" in horizon else {}
    if "time" in horizon:
        asked["within"] = draft.rate(100, 3000) if horizon == "long time" else draft.rate(1, 20)
    event = rn.Overflow(
        condition=draft.one_of(*draft.targets),
        start=draft.start,
        long_run=horizon == "long run",
        **asked,
    )
    chain = rn.MarkovChain(draft.variables, draft.transitions)
    return Case(kind.__name__.replace("_", " "), horizon, spread, (chain, event))
