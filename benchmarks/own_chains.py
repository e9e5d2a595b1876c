"""Networks written out as chains, beside the same networks under the general methods."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import fmean

from measure import best, clocked
from ratios import Ratio, table_of

import rarenet as rn

Model = tuple[rn.QueueingNetwork | rn.MarkovChain, rn.Overflow]
Verb = Callable[..., rn.Result]
SEEDS = range(1, 6)  # one large weight can make a run four times as long, in either form
_BRIEF = 2  # seconds; a shorter run is timed again, since a busy moment would double it


def written_out(network: rn.QueueingNetwork, event: rn.Overflow) -> Model:
    """For a Jackson network whose full stations lose jobs."""
    names = [f"q{i}" for i in range(network.size)]
    moves = []
    for i, name in enumerate(names):
        moves.append(rn.Transition(network.arrival[i], {name: 1}))
        busy = f"{network.service[i]}*min({name}, {network.servers[i]})"
        moves.append(rn.Transition(f"({1 - sum(network.routing[i])})*{busy}", {name: -1}))
        for j, share in network.routes[i].items():
            moves.append(rn.Transition(f"{share}*{busy}", {name: -1, names[j]: 1}))
            if room := network.buffer[j]:
                moves.append(rn.Transition(f"{share}*{busy}", {name: -1}, f"{names[j]} == {room}"))
    variables = {name: room or "inf" for name, room in zip(names, network.buffer)}
    target = [names[i - 1] for i in event.target[0]] if event.target else names
    until = "network-empty" if event.has_horizon else f"{' + '.join(names)} == 0"
    asked = rn.Overflow(event.level, target, until, within=event.within, long_run=event.long_run)
    return rn.MarkovChain(variables, moves), asked


def line(*service: float, **more: object) -> rn.QueueingNetwork:
    onward = [[int(j == i + 1) for j in range(len(service))] for i in range(len(service))]
    return rn.QueueingNetwork([1] + [0] * (len(service) - 1), service, onward, **more)


def cases() -> Iterator[tuple[str, Callable[[], Model], list[Verb]]]:
    exact = [partial(rn.exact, digits=10, solver="full")]

    def by(method: str) -> list[Verb]:
        return [partial(rn.estimate, method=method, seed=seed, workers=1) for seed in SEEDS]

    loop = partial(rn.QueueingNetwork, [0.1, 0], [0.5, 0.4], [[0, 1], [0.1, 0]])
    three, four = partial(line, 3, 2.5, 2), partial(line, 3, 2.5, 2, 4)
    finite = partial(line, 1, 2.5, 2, servers=[2, 1, 1], buffer=[25, 25, 25])
    rows = {
        "exact, 2 stations, level 400": (loop, rn.Overflow(400), exact),
        "exact, 2 stations, level 1000": (loop, rn.Overflow(1000), exact),
        "exact, 3 stations, level 100": (three, rn.Overflow(100), exact),
        "exact, 4 stations, level 40": (four, rn.Overflow(40), exact),
        "exact, the last of 3, level 20": (three, rn.Overflow(20, [3]), exact),
        "exact, 3 buffers, by a time": (finite, rn.Overflow(20, [3], within=100), exact),
        "exact, 3 buffers, long run": (finite, rn.Overflow(20, [3], long_run=True), exact),
        "guided, 2 stations, level 100": (loop, rn.Overflow(100), by("guided")),
        "guided, 4 stations, level 40": (four, rn.Overflow(40), by("guided")),
        "restart, 3 buffers, by a time": (finite, rn.Overflow(20, [3], within=1000), by("restart")),
        "restart, 3 buffers, long run": (
            finite,
            rn.Overflow(20, [3], long_run=True),
            by("restart"),
        ),
        "crude, 3 stations, level 14": (three, rn.Overflow(14), by("crude")),
    }
    for name, (network, event, runs) in rows.items():
        yield name, lambda network=network, event=event: (network(), event), runs


def written_out_ratios(words: Sequence[str] = ()) -> Iterator[Ratio]:
    """The mean time of a case's runs. Each has a new model, so only the kernels are kept."""
    for name, build, runs in cases():
        if all(word in name for word in words):
            own, known = zip(*(_times(build, verb) for verb in runs))
            yield Ratio(
                f"Written as a chain / as a network: {name}", fmean(own), fmean(known), "at most 2"
            )


def _times(build: Callable[[], Model], verb: Verb) -> Sequence[float]:
    """As a chain and as a network, whose values must agree."""
    results = []

    def seconds(model: Model) -> float:
        return clocked(lambda: results.append(verb(*model)))

    measures = (lambda: seconds(written_out(*build())), lambda: seconds(build()))
    times = best(*measures, rounds=1)
    if min(times) < _BRIEF:
        times = best(*measures, rounds=3)
    own, known = results[-2:]
    allowed = 4 * math.hypot(known.relative_error or 0, own.relative_error or 0) + 1e-9
    assert abs(own.value / known.value - 1) < allowed and not own.warnings, results
    return times


if __name__ == "__main__":
    table_of(written_out_ratios(sys.argv[1:]))
