"""Ratios of two measures in one run, each beside its goal."""

import compileall
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest import mock

import peers
from measure import best, clocked, command, python_seconds

import rarenet as rn
from rarenet.analytic.exact.chains.chain_bound import ChainBound
from rarenet.analytic.exact.chains.job_bound import JobBound
from rarenet.analytic.exact.chains.lower_bound import LowerBound
from rarenet.analytic.models.kinds import Model
from rarenet.analytic.problems.problem import Problem
from rarenet.analytic.reduction.reduce import as_chain
from rarenet.reports.tables.table import Table, duration
from rarenet.simulate.checks import cross_check
from rarenet.simulate.walks import walk


class Ratio(NamedTuple):
    what: str
    top: float
    bottom: float
    goal: str  # such as "at least 10"; or empty
    unit: str = "s"

    def row(self) -> tuple[str, ...]:
        ratio = self.top / self.bottom
        sides = " / ".join(map(self._shown, (self.top, self.bottom)))
        text = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
        if not self.goal:
            return self.what, sides, text, "", ""
        bound = float(self.goal.split()[-1])
        met = ratio >= bound if "least" in self.goal else ratio <= bound
        return self.what, sides, text, self.goal, "yes" if met else "**no**"

    def _shown(self, value: float) -> str:
        if self.unit != "s":
            return f"{value:,.0f} {self.unit}" if self.unit else f"{value:.3g}"
        return f"{value * 1e9:,.1f} ns" if value < 1e-4 else duration(value)


def table_of(ratios: Iterable[Ratio]) -> Table:
    rows = []
    for ratio in ratios:
        rows.append(ratio.row())
        print(*rows[-1], sep=" | ", flush=True)
    return Table.of("", ["what", "measured", "ratio", "goal", "met"], rows)


def exact_seconds(model: Model) -> float:
    return rn.exact(*model, 10).seconds


def command_seconds(model: Model) -> float:
    """The same as the one call of a new process."""
    return command("exact MODEL --digits 10", model).result["seconds"]


def estimate_seconds(model: Model, method: str, **settings: object) -> float:
    return rn.estimate(*model, method, seed=1, **settings).seconds


def step_seconds(model: Model, method: str, count: int) -> float:
    """On one thread, with all the work of a replication and of the engine in it."""
    result = rn.estimate(*model, method, replications=count, seed=1, workers=1)
    return result.seconds / result.steps


def crossings_wall(model: tuple[rn.QueueingNetwork, rn.Overflow]) -> float:
    return command("crossings MODEL", model).wall


def start_up() -> Iterator[Ratio]:
    """The package has its bytecode, as it does after `pip install`."""
    compileall.compile_dir(rn.__path__[0], quiet=1, rx=re.compile(r"[/\\]\.venv"))
    libraries = partial(python_seconds, "-c", "import sympy, numba, scipy.sparse.linalg")
    check = partial(python_seconds, "-m", "rarenet", "check", "feedback")

    def first_check() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return check(NUMBA_CACHE_DIR=cache)

    what = "`rarenet check feedback` / importing SymPy, Numba and SciPy's sparse solvers"
    yield Ratio(f"{what}, first run", *best(first_check, libraries), "at most 6")
    yield Ratio("The same, later runs", *best(check, libraries, rounds=15), "at most 1.3")


def against_storm() -> Iterator[Ratio]:
    cases = [("feedback", 400, 40), ("tandem-3", 200, 15), ("tandem-4", 40, 6), ("heavy", 200, 10)]
    for name, level, goal in cases:
        model = rn.load(name, level=level)
        storm, ours = best(partial(peers.storm_seconds, *model), partial(command_seconds, model))
        yield Ratio(
            f"Storm / `exact` to 10 digits, `{name}` at {level}", storm, ours, f"at least {goal}"
        )
        if name == "tandem-3":
            (ours,) = best(partial(estimate_seconds, model, "auto"))
            yield Ratio("Storm / `estimate` to 1%, the same model", storm, ours, "at least 500")
            (ours,) = best(lambda model=model: command("estimate MODEL", model).result["seconds"])
            yield Ratio("The same, as the first call of a process", storm, ours, "at least 500")


def steps() -> Iterator[Ratio]:
    for name, count in (("feedback", 4_000_000), ("heavy", 200_000)):
        model = rn.load(name)
        ours = partial(step_seconds, model, "reversal", count)
        pair = best(ours, partial(peers.c_step_seconds, *model, count))
        yield Ratio(f"A step of `reversal` / of the C loop, `{name}`", *pair, "at most 1.5")
    model = rn.load("feedback")
    pair = best(
        partial(step_seconds, model, "splitting", 100),
        partial(step_seconds, model, "reversal", 10**6),
    )
    yield Ratio("A step of `splitting` / of `reversal`, `feedback`", *pair, "at most 2")
    # A busy period has the arrivals and services of 1/P(0) jobs. Idle steps are no events.
    derivation = rn.derive(*model)
    jobs = 1 / float(derivation.evaluate("empty_probability"))
    events = jobs * (1 + float(sum(derivation.evaluate("flows")) / sum(model[0].arrival)))
    crude = partial(estimate_seconds, model, "crude", replications=4_000_000, workers=1)
    ciw, ours = best(peers.ciw_event_seconds, crude, rounds=3)
    yield Ratio(
        "An event of Ciw / of `crude` on one thread", ciw, ours / 4e6 / events, "at least 1000"
    )
    for scale in (100, 2000):
        model = rn.load("single-node", scale=scale)
        count = 20_000_000 // scale
        shots = count * scale * rn.estimate(*model, replications=1).details["twisted_arrivals"]
        twist = partial(estimate_seconds, model, "twist", replications=count, workers=1)
        ours, theirs = best(twist, partial(peers.numpy_shot_seconds, scale, count))
        yield Ratio(
            f"A shot of `twist` / of NumPy, `single-node` at {scale}",
            ours / shots,
            theirs,
            "at most 1",
        )


def scaling() -> Iterator[Ratio]:
    def feedback(level: int) -> Model:
        return rn.load("feedback", level=level)

    run = partial(estimate_seconds, method="reversal", replications=4_000_000)
    variation = rn.estimate(*feedback(100), replications=4_000_000, seed=1).relative_error * 2000
    yield Ratio("`reversal` on `feedback`: deviation / mean", variation, 1, "at most 0.8", "")
    pair = best(partial(run, feedback(10**6)), partial(run, feedback(100)))
    yield Ratio("`reversal`, 4 million replications: level 10⁶ / 100", *pair, "at most 2")
    pair = best(
        *(partial(run, feedback(100), replications=20_000_000, workers=n) for n in (1, 2)), rounds=3
    )
    yield Ratio("One thread / two, 20 million replications", *pair, "at least 1.7")
    pair = best(partial(exact_seconds, feedback(10_000)), partial(exact_seconds, feedback(1000)))
    yield Ratio("`exact` on `feedback`: level 10,000 / 1,000", *pair, "at most 10")
    queues = [rn.QueueingNetwork(["0.99"], [f"1/{c}"], servers=[c]) for c in (10_000, 1)]
    pair = best(*(partial(crossings_wall, (queue, rn.Overflow(11_000))) for queue in queues))
    yield Ratio("The command `crossings`: 10,000 servers / one", *pair, "at most 1.2")
    pair = best(*(partial(clocked, partial(rn.paths, *feedback(n), 10, 1)) for n in (10**5, 10**4)))
    yield Ratio("Ten paths on `feedback`: level 10⁵ / 10⁴", *pair, "at most 12")


def lower_bound() -> Iterator[Ratio]:
    def without_bound(run: Callable[[], float]) -> float:
        with mock.patch.object(JobBound, "improve"):
            return run()

    for name, level, goal in (("feedback", 100, 1.5), ("heavy", 200, 1.2), ("finite-6", 20, 1.2)):
        run = partial(estimate_seconds, rn.load(name, level=level), "auto")
        pair = best(run, partial(without_bound, run))
        what = f"`estimate` to 1% with its lower bound / without, `{name}` at {level}"
        yield Ratio(what, *pair, f"at most {goal}")


def fast_paths() -> Iterator[Ratio]:
    """What each buys, for chains that only move single jobs."""

    def by_general_walk(run: Callable[[], float]) -> float:
        with mock.patch.object(walk, "job_moves", return_value=None):
            return run()

    run = partial(estimate_seconds, rn.load("heavy"), "reversal", replications=50_000, workers=1)
    pair = best(partial(by_general_walk, run), run)
    yield Ratio("`reversal` on `heavy`: by the general walk / the uniformised", *pair, "at least 2")

    def bound_seconds(kind: type[LowerBound]) -> float:
        bound = kind(as_chain(Problem.of(*rn.load("finite-6", level=20))))
        return clocked(partial(bound.improve, 1e6))

    pair = best(partial(bound_seconds, ChainBound), partial(bound_seconds, JobBound))
    what = "The first lower bound of `finite-6` at 20: by the general solver / by levels"
    yield Ratio(what, *pair, "at least 2")


def windows() -> Iterator[Ratio]:
    """A cheap exact value would take their place, so that is switched off on both sides."""

    def seconds(model: Model, method: str, uses_windows: bool) -> float:
        with mock.patch.multiple(cross_check, USES_EXACT=False, USES_WINDOWS=uses_windows):
            return estimate_seconds(model, method)

    guided = ("finite-6", "bursty-tandem", "blocking-line", "breakdowns", "coxian-tandem")
    cases = [*((name, "guided", 1.3) for name in guided), ("feedback", "reversal", 1.05)]
    for name, method, goal in cases:
        pair = best(*(partial(seconds, rn.load(name), method, uses) for uses in (True, False)))
        what = f"`{method}` to 1% with the weight windows / without, `{name}`"
        yield Ratio(what, *pair, f"at most {goal}")


def memory() -> Iterator[Ratio]:
    queue = rn.load("feedback")
    node, event = rn.load("single-node")
    pair = [command(f"exact MODEL --level {n}", queue).mebibytes for n in (10_000, 1000)]
    yield Ratio("Memory of `exact`: level 10,000 / 1,000", *pair, "at most 10", "MiB")
    pair = [command(f"estimate MODEL --replications {n}", queue).mebibytes for n in (10**8, 10**6)]
    yield Ratio("Memory of `reversal`: 10⁸ / 10⁶ replications", *pair, "at most 1.05", "MiB")
    models = [(node, replace(event, scale=scale)) for scale in (10**7, 100)]
    pair = [command("estimate MODEL --replications 20", model).mebibytes for model in models]
    yield Ratio("Memory of `twist`: scale 10⁷ / 100", *pair, "at most 1.05", "MiB")


def horizons() -> Iterator[Ratio]:
    near, far = (rn.load("feedback", level=20, within=time) for time in (10**6, 10**9))
    storm, ours, later = best(
        lambda: peers.storm_seconds(*near),
        lambda: exact_seconds(near),
        lambda: exact_seconds(far),
    )
    what = "Storm / `exact` to 10 digits, `feedback` at 20 within 10⁶"
    yield Ratio(what, storm, ours, "at least 100")
    yield Ratio("`exact` on that model: within 10⁹ / 10⁶", later, ours, "at most 2")


GROUPS = (
    start_up,
    against_storm,
    horizons,
    steps,
    scaling,
    fast_paths,
    lower_bound,
    windows,
    memory,
)
