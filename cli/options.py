"""The options that several verbs share."""

import functools
import inspect
import math
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..analytic.errors import InputError
from ..analytic.files.output import require_writable

if TYPE_CHECKING:  # these are slow to import
    from typer.models import OptionInfo

    from ..analytic.models.kinds import Event, Network
    from ..reports.figures.style import Panel
    from ..reports.studies.variants import Variant
    from ..simulate.engine.settings import Settings

Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Memory = Annotated[float, Option(help="Refuse an exact system that needs more.", metavar="GIB")]
Force = Annotated[bool, Option("--force", help="Replace a file that exists.")]
Sweeps = Annotated[
    list[str] | None,
    Option(
        "--sweep",
        help="Try each value of a cell or a parameter; 30..40:6 is six of them. Twice, a grid.",
        metavar="db.service=30,40",
    ),
]
MapKind = Annotated[
    str | None,
    Option("--map", help="What the plot of a grid shows: value, verdict or route.", metavar="WHAT"),
]
Seed = Annotated[int | None, Option(help="The seed; by default a fresh one, which is reported.")]


def _text(help: str, metavar: str, *names: str) -> "OptionInfo":
    return Option(*names, help=help, metavar=metavar)


@dataclass(frozen=True)
class Model:
    """A model, and what the command line changes in it."""

    model: Annotated[
        str, Argument(help="A model file, or the name of an example.", metavar="MODEL")
    ]
    level: Annotated[str | None, _text("Levels, loss or abandonment.", "20,100")] = None
    scale: Annotated[str | None, _text("Scales, for fluid.", "10,100")] = None
    assignments: Annotated[
        list[str] | None, _text("Set a parameter, or a cell.", "db.service=40", "--set")
    ] = None
    target: Annotated[
        str | None, _text("Stations or variables; a | separates groups.", "a,b|c")
    ] = None
    condition: Annotated[
        str | None, _text("In place of a target; N is the level.", "'a>=N and b>=5'")
    ] = None
    prism_property: Annotated[
        str | None, _text("The question, for a PRISM model.", "'P=? [F<=9 x>5]'", "--property")
    ] = None
    until: Annotated[str | None, _text("network-empty, target-empty or a condition.", "END")] = None
    start: Annotated[str | None, _text("empty, stationary or a state, as 1,1 or a=3.", "STATE")] = (
        None
    )
    weights: Annotated[str | None, _text("A weight for each station.", "1,2")] = None
    classes: Annotated[str | None, _text("Count only these classes of jobs.", "voice")] = None
    within: Annotated[str | None, _text("Ask about overflow by this time, such as 1d.", "T")] = None
    long_run: Annotated[bool, Option("--long-run", help="Ask about the long-run share.")] = False
    latency: Annotated[
        str | None, _text("Ask what share of the jobs stays longer, such as 250ms.", "T")
    ] = None
    encoding: Annotated[str | None, _text("The file's code page.", "cp1250")] = None
    sheet: Annotated[str | None, _text("The workbook's sheet.", "TITLE")] = None

    @property
    def levels(self) -> list[str] | None:
        """None also for a word such as "loss": only the model can tell if it names a parameter."""
        return None if self.level is None or self._is_word else self.level.split(",")

    @property
    def _is_word(self) -> bool:
        return str(self.level).strip().casefold() in ("loss", "abandonment")

    @property
    def scales(self) -> list[str] | None:
        return None if self.scale is None else self.scale.split(",")

    def load(self, default_level: int | None = None) -> "tuple[Network, Event | None]":
        """The network, and the event at the first level; None if there is no event."""
        from ..analytic.files import model_file, schema

        document, parameters = model_file.read(
            self.model, self.encoding, self.sheet, self.prism_property, self.parameters()
        )
        event: dict[str, object] = {
            "condition": self.condition,
            "until": self.until,
            "within": self.within,
            "latency": self.latency,
            "long_run": self.long_run or None,
            "weights": self.weights and self.weights.split(","),
            "classes": self.classes and self.classes.split(","),
        }
        if self.target is not None:
            event["target"] = [group.split(",") for group in self.target.split("|")]
        if self.start is not None and "=" in self.start:
            event["start"] = _assigned([self.start], "--start")
        elif self.start is not None:
            event["start"] = self.start.split(",") if "," in self.start else self.start
        fluid = isinstance(document, dict) and "fluid" in map(str.casefold, map(str, document))
        if self.level is not None and (self._is_word or not fluid):
            event["level"] = self.level.split(",")[0]
        return schema.build(document, parameters, event, default_level)

    def swept(self, sweeps: list[str] | None) -> "tuple[Model, list[Variant]]":
        """The same as `variants`, but a sweep of the level or scale becomes a list of them."""
        grid = _grid(sweeps or [])
        rarities = self._rarities(grid)
        if len(grid) == len(rarities) == 1:
            return replace(self, **{x: ",".join(grid[x]) for x in grid}).swept(None)
        return self, self.variants(sweeps, rarities=rarities)

    def _rarities(self, grid: dict[str, list[str]]) -> list[str]:
        """The keys that are the level or the scale, and no parameter."""
        keys = [key for key in grid if key in ("level", "scale")]
        keys = [key for key in keys if key not in self.load(1)[0].parameters.names]
        for key in (key for key in keys if getattr(self, key) is not None):
            raise InputError(
                field="--sweep", cause=f"--{key} is given too.", fix="Give one of the two."
            )
        return keys

    def variants(
        self,
        sweeps: list[str] | None,
        default_level: int | None = None,
        rarities: Sequence[str] = (),
    ) -> "list[Variant]":
        """The model at each point of a sweep, all read before any work is done."""
        from ..reports.studies.variants import Variant, naming, point_of

        if not (grid := _grid(sweeps or [])):
            return [Variant(None, *self.load(default_level))]
        variants = []
        for values in product(*grid.values()):
            given = dict(zip(grid, values))
            point = {key: point_of(key, value)[key] for key, value in given.items()}
            asked = {key: given.pop(key) for key in rarities}
            assigned = [*(self.assignments or ()), *(f"{key}={x}" for key, x in given.items())]
            changed = replace(self, assignments=assigned, **asked)
            with naming(point):
                model = changed.single() if asked else changed.load(default_level)
            variants.append(Variant(point, *model))
        return variants

    def cases(self, sweeps: list[str] | None) -> "list[Variant]":
        """The model at each value of a sweep, and there at each level or scale."""
        from ..reports.studies.variants import Variant, naming

        source, variants = self.swept(sweeps)
        cases = []
        for point, network, event in variants:
            with naming(point):
                cases += [Variant(point, network, one) for one in source.events(network, event)]
        return cases

    def events(self, network: "Network", event: "Event | None") -> "list[Event]":
        """The event at each level or scale."""
        from ..analytic.problems.either_problem import variations

        return variations(network, event, self.levels, self.scales)

    def single(self) -> "tuple[Network, Event]":
        network, event = self.load()
        events = self.events(network, event)
        if len(events) > 1:
            raise InputError(
                field="--level",
                cause="this verb takes one level or scale.",
                fix="Give a single number.",
            )
        return network, events[0]

    def again(self) -> str:
        """The same arguments but for the level, as a shell takes them."""
        keys = ("target", "condition", "until", "start", "weights", "classes", "within")
        keys += ("latency", "encoding", "sheet")
        flags = {key: getattr(self, key) for key in keys} | {"property": self.prism_property}
        pairs = [*flags.items(), *(("set", given) for given in self.assignments or ())]
        given = [f"--{key}={x}" for key, x in pairs if x is not None]
        return shlex.join([self.model, *given, *(["--long-run"] if self.long_run else [])])

    def parameters(self) -> dict[str, str]:
        return _assigned(self.assignments or [], "--set")


def _grid(sweeps: list[str]) -> dict[str, list[str]]:
    """The values of each key."""
    from ..reports.studies.variants import require_small_grid

    grid = {}
    for given in sweeps:
        key, sign, listed = given.partition("=")
        values = [value for part in _parts(listed) for value in _spread(part)]
        is_one_key = sign and all(values) and not re.search(r"^[^(]*=", listed)
        if len(sweeps) > 2 or key.strip() in grid or not is_one_key:
            raise InputError(
                field="--sweep",
                cause="it takes one key, with its values; and may be given for two keys.",
                fix="Write it as db.service=30,35,40.",
            )
        grid[key.strip()] = values
    require_small_grid(list(map(len, grid.values())))
    return grid


def _spread(text: str) -> list[str]:
    """a..b:n is n values that are evenly spaced, each to six digits; a..b is the whole numbers."""
    from ..analytic.models.numbers import number, whole
    from ..reports.studies.variants import require_small_grid

    if not (match := re.fullmatch(r"([^(]+?)\.\.([^:]+)(?::(.*))?", text)):
        return [text]
    low, high = (number(end.strip(), "--sweep") for end in match.group(1, 2))
    if match[3] is None and not (low.is_Integer and high.is_Integer):
        cause = f"{text} does not say how many values to take."
        raise InputError(field="--sweep", cause=cause, fix=f"Write {text}:20.")
    count = abs(int(high - low)) + 1 if match[3] is None else whole(match[3], "--sweep", 2)
    require_small_grid([count])
    values = (low + (high - low) * k / max(count - 1, 1) for k in range(count))
    digits = 6 + max(math.ceil(math.log10(abs(high / (high - low or high or 1)) or 1)), 0)
    return [str(x) if x.is_Integer else f"{float(x):.{digits}g}" for x in values]


def _assigned(texts: list[str], flag: str) -> dict[str, str]:
    pairs = [part.partition("=") for given in texts for part in _parts(given)]
    for name, sign, _ in pairs:
        if not sign:
            raise InputError(field=flag, cause=f"'{name}' has no value.", fix="Write it as p=0.2.")
    return {name.strip(): value for name, _, value in pairs}


def _parts(text: str) -> list[str]:
    """Split at the commas outside brackets, so that a law stays whole."""
    return [part.strip() for part in re.split(r",(?![^(]*\))", text)]


@dataclass(frozen=True)
class Run:
    """How a simulation runs."""

    rel_error: Annotated[
        float | None, Option(help="The standard error over the estimate; 0.01 by default.")
    ] = None
    replications: Annotated[str | None, _text("Run exactly this many instead.", "M")] = None
    max_seconds: Annotated[float | None, Option(help="Stop the command after this long.")] = None
    seed: Seed = None
    workers: Annotated[int | None, Option(help="Threads; all cores by default.")] = None
    cluster: Annotated[str | None, _text("A Dask scheduler, or local.", "ADDRESS")] = None

    @contextmanager
    def settings(self) -> Iterator["Settings"]:
        """The keywords of `estimate`. One seed, cluster and deadline serve the whole command."""
        from ..analytic.models.numbers import whole
        from ..simulate.engine.executors import cluster
        from ..simulate.engine.seed import seed_or_fresh
        from ..simulate.engine.settings import limited

        given: Settings = {
            "rel_error": self.rel_error,
            "max_seconds": self.max_seconds,
            "seed": seed_or_fresh(self.seed),
            "workers": self.workers,
        }
        if self.replications is not None:
            given["replications"] = whole(self.replications, "replications", 1)
        with ExitStack() as stack:
            if self.cluster is not None:
                executor, threads = stack.enter_context(cluster(self.cluster, self.workers))
                given |= {"executor": executor, "workers": threads}
            with limited(self.max_seconds):
                yield given


@dataclass(frozen=True)
class Output:
    """The format of standard output."""

    as_json: Json = False
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False

    def __post_init__(self) -> None:
        if self.as_json and self.as_csv:
            raise InputError(
                field="--json", cause="--csv is given too.", fix="Give one of the two."
            )


@dataclass(frozen=True)
class Files:
    """The figure to write, whose path is checked before any work is done."""

    plot: Annotated[Path | None, _text("Draw a .pdf, .svg or .png file.", "FILE")] = None
    force: Force = False

    def __post_init__(self) -> None:
        if self.plot:
            from ..reports.figures.style import format_of

            format_of(self.plot)
            require_writable(self.plot, self.force)

    def require_map(self, kind: str | None, sweeps: list[str] | None, has_verdict: bool) -> None:
        """That `--map` can be drawn, before any work is done."""
        if kind is None:
            return
        from ..analytic.models.fields import choice

        if choice(kind, "--map", ["value", "verdict", "route"]) == "verdict" and not has_verdict:
            cause = "there is no verdict to draw."
            raise InputError(field="--map", cause=cause, fix="Use `audit`, or `check --below`.")
        if not self.plot or len(sweeps or ()) != 2:
            cause = "it says what the plot of a grid shows."
            raise InputError(field="--map", cause=cause, fix="Give --plot, and --sweep twice.")

    def draw(self, panels: "Sequence[Panel]") -> None:
        from ..reports.figures.style import save_figure

        if self.plot:
            save_figure(self.plot, panels, self.force)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each `Model`, `Run`, `Files` or `Output` argument by the options that it holds."""
    groups: dict[str, type] = {}
    options = []
    for argument in inspect.signature(command).parameters.values():
        if argument.annotation in (Model, Run, Files, Output):
            groups[argument.name] = argument.annotation
        else:
            options.append(argument)
    for group in groups.values():
        options += inspect.signature(group).parameters.values()

    @functools.wraps(command)
    def run(**given: object) -> None:
        for name, group in groups.items():
            keys = inspect.signature(group).parameters
            given[name] = group(**{key: given.pop(key) for key in keys})
        command(**given)

    by_keyword = [option.replace(kind=option.KEYWORD_ONLY) for option in options]
    run.__signature__ = inspect.Signature(by_keyword)  # pyright: ignore[reportAttributeAccessIssue]
    run.__annotations__ = {option.name: option.annotation for option in options}
    return run
