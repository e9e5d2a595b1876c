"""Models with parameters, random values for them, and the truth there by plain numerics.

The values fall on both sides of every condition: on ties, past stability, and outside the model.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
import sympy
from scipy import integrate, linalg, optimize, special

import rarenet as rn

TANDEM = [[0, 1], [0, 0]]
LINE = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
SHOTS = ["exponential(mean=m)", "none"]
RATES = [0.5, 1, 1.5, 2, 2, 3, 3, 4, 4, 6, 8, 12]  # few and round, so that ties are common
SHARES = [0, 0, 0.1, 0.25, 0.5, 0.5, 0.75, 1, 1.25]


class Case(NamedTuple):
    fields: dict
    event: object
    parameters: dict

    def network(self, values=None):
        kind = rn.FluidNetwork if "drain" in self.fields else rn.JacksonNetwork
        return kind(**self.fields, parameters=self.parameters | (values or {}))

    def draw(self, rng):
        values = {}
        for name, own in self.parameters.items():
            choices = {"p": SHARES, "a": RATES[:4]}.get(name, RATES)
            kinds = [own, rng.choice(choices), round(rng.uniform(-0.03, 1) * max(choices), 3)]
            values[name] = float(kinds[rng.choice(3, p=[0.3, 0.45, 0.25])])
        return values


def queues(arrival, service, routing, event, servers=None, **parameters):
    fields = {"arrival": arrival, "service": service, "routing": routing, "servers": servers}
    return Case(fields, event, parameters)


def fluid(jobs, drain, routing, level, **parameters):
    fields = {"arrival": "a", "jobs": jobs, "drain": drain, "routing": routing}
    return Case(fields, rn.Exceedance(1, level, 10), parameters)


OWN_PERIOD = rn.Overflow(9, [2], "target-empty", [1, 1])
LOOP = [[0, 1], ["p", 0]]
QUEUES = {
    "tandem": queues(["a", 0], ["m", "n"], TANDEM, rn.Overflow(9), a=1, m=2, n=3),
    "tied": queues(["a", 0], ["m", "n"], TANDEM, rn.Overflow(9), a=1, m=3, n=3),
    "feedback": queues([1, 0], ["m", "n"], LOOP, rn.Overflow(9), m=4, n=6, p=0.1),
    "closed-branch": queues([1, 0], ["m", "n"], [[0, "p"], [0, 0]], rn.Overflow(9), m=4, n=1, p=0),
    "subset": queues([1, 0, 0], ["m", 4, "n"], LINE, rn.Overflow(9, [2, 3]), m=3, n=6),
    "three-servers": queues(["a", 0], ["m", "n"], TANDEM, rn.Overflow(9), [3, 2], a=1, m=1, n=2),
    "thirty-servers": queues(["10*a"], ["m"], None, rn.Overflow(20), [30], a=2, m=1),
    "many-and-one": queues(["a", 0], ["m/8", "n"], TANDEM, rn.Overflow(30), [8, 1], a=1, m=2, n=3),
    "many-tied": queues([1, 0], ["m/8", "n/6"], TANDEM, rn.Overflow(30), [8, 6], m=2, n=2),
    "many-low": queues([1, 0, 0], ["m/8", "n/6", 2], LINE, rn.Overflow(5), [8, 6, 1], m=2, n=3),
    "weights": queues([1, 0], ["m", "n"], TANDEM, rn.Overflow(9, weights=[1, 2]), m=2, n=6),
    "union": queues([1, 0], ["m", "n"], LOOP, rn.Overflow(9, [[1], [2]]), m=4, n=3, p=0.25),
    "fast-feeder": queues(["a", 0], ["m", "n"], TANDEM, OWN_PERIOD, a=1, m=4, n=2),
    "slow-feeder": queues(["a", 0], ["m", "n"], TANDEM, OWN_PERIOD, a=1, m=2, n=4),
    "own-loop": queues([1, 0], ["m", "n"], LOOP, OWN_PERIOD, m=6, n=3, p=0),
}
FLUIDS = {
    "one-node": fluid(SHOTS[:1], ["r"], None, [3], a=1, m=1, r=1),
    "two-drains": fluid(SHOTS, ["r", "d"], TANDEM, [0, 2], a=1, m=1, r=2, d=1),
    "tied-drains": fluid(SHOTS, ["r", "d"], TANDEM, [0, 2], a=1, m=1, r=2, d=2),
    "joint": fluid(SHOTS, ["r", 1], TANDEM, [1.2, 1.1], a=1, m=1, r=2),
}


def station_law(load, servers, top):
    """By the balance equations of a birth and death process, in logarithms."""
    jobs = np.arange(1, max(top, servers) + 1)
    with np.errstate(divide="ignore"):
        logs = np.append(0, np.cumsum(np.log(load * servers / np.minimum(jobs, servers))))
    total = special.logsumexp(np.append(logs[:-1], logs[-1] - math.log1p(-load)))
    return np.exp(logs - total)[: top + 1]


def queue_truth(case, values, level):
    """The value of each formula that has one. Those of the tilt come from a model of numbers."""
    network = case.network(values)
    point = network.parameters.values
    arrival, service = (
        np.array([float(x.subs(point)) for x in rates])
        for rates in (network.arrival, network.service)
    )
    routing = np.array(sympy.Matrix(network.routing).subs(point), float)
    flows = np.linalg.solve(np.eye(network.size) - routing.T, arrival)
    loads = flows / service / network.servers
    truth = {"flows": flows, "loads": loads}
    if loads.max() >= 1 - 1e-12:
        return truth
    event = case.event
    groups = [[i - 1 for i in group] for group in event.target or [range(1, network.size + 1)]]
    target = sorted({i for group in groups for i in group})
    ratios = (loads ** (1 / np.array(event.weights or 1, float)))[target]
    laws = [station_law(load, c, level) for load, c in zip(loads, network.servers)]
    truth["empty_probability"] = math.prod(law[0] for law in laws)
    truth["bottleneck_load"] = ratios.max()
    truth["decay_rate"] = -math.log(ratios.max())
    truth["bottlenecks"] = np.array(target)[ratios > ratios.max() * (1 - 1e-12)] + 1
    truth["reversed_arrival"] = flows * (1 - routing.sum(axis=1))
    law = np.ones(1)
    for i in target:
        law = np.convolve(law, laws[i])
    outside = np.setdiff1d(range(network.size), target)
    entering = arrival[target].sum() + flows[outside] @ routing[np.ix_(outside, target)].sum(axis=1)
    truth["level_probability"] = law[level]
    truth["mean_time_between_crossings"] = 1 / (entering * law[level - 1])
    if flows.min() > 0:
        truth["reversed_routing"] = routing.T * flows / flows[:, None]
        truth["leading_term"] = _leading_term(
            loads[target], np.array(network.servers)[target], level
        )
    if np.count_nonzero(flows) == 1:
        truth["tilt_factors"] = 1 / loads[flows > 0]
    if event.until == "target-empty":
        numbers = rn.derive(
            rn.JacksonNetwork(arrival, service, routing),
            rn.Overflow(level, [2], event.until, event.start),
        )
        names = ["decay_rate", "tilt_factors", "tilted_arrival", "tilted_service", "balanced_bound"]
        truth |= {
            name: np.array(numbers.evaluate(name), float) for name in names if name in numbers
        }
    return truth


def _leading_term(loads, servers, level):
    """From the generating function near its first pole."""
    highest = loads.max()
    constant = 1.0
    count = 0
    for load, c in zip(loads, servers):
        law = station_law(load, c, c)
        if load > highest * (1 - 1e-12):
            count += 1
            constant *= law[c] / load**c
        else:
            constant *= law[:c] @ highest ** -np.arange(c) + law[c] / highest**c / (
                1 - load / highest
            )
    return constant * level ** (count - 1) / math.factorial(count - 1) * highest**level


def fluid_truth(case, values):
    """The twist by a general optimiser, on a transform by a general quadrature."""
    network = case.network(values)
    flow = np.array(network.regimes[0].flow.subs(network.parameters.values), float)
    levels = np.array(case.event.level, float)
    watched = np.flatnonzero(levels)
    roots = np.linspace(0, 1, 2049)
    ages = roots**3  # the integrands are steepest at young ages
    shares = values["m"] * linalg.expm(-ages[:, None, None] * flow)[:, 0, watched]

    def mean_over_ages(function):
        return values["a"] * integrate.romb(function.T * 3 * roots**2, roots[1])

    def loss(theta):
        left = 1 - shares @ theta
        return 1e9 if left.min() <= 0 else mean_over_ages(1 / left - 1) - theta @ levels[watched]

    options = {"xatol": 1e-10, "fatol": 1e-15}
    bounds = [(0, None)] * len(watched)
    start = np.full(len(watched), 0.3 / shares.sum(axis=1).max())
    best = optimize.minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options)
    truth = {"decay_rate": -best.fun}
    if best.x.max() > 1e-6:
        left = 1 - shares @ best.x
        active = shares[:, best.x > 1e-6]
        products = active[:, :, None] * active[:, None, :]
        truth["twist"] = best.x
        truth["twisted_arrivals"] = mean_over_ages(1 / left)
        truth["tau"] = np.linalg.det(mean_over_ages(2 * products / left[:, None, None] ** 3))
    return truth


class Ways:
    """The four ways to evaluate a formula."""

    def __init__(self, derivation):
        self.derivation = derivation
        self.module = {}
        exec(derivation.to_python(), self.module)
        self.functions = {}

    def answers(self, name, values):
        """For each way, the value, or None where it refuses."""
        if name not in self.functions:
            lambdify = self.derivation.lambdify
            self.functions[name] = lambdify(name), lambdify(name, "mpmath"), self.module[name]
        numpy, mpmath, module = self.functions[name]
        own = {k: x for k, x in values.items() if k in module.__wrapped__.__code__.co_varnames}
        ways = {
            "evaluate": lambda: self.derivation.evaluate(name, **values),
            "numpy": lambda: numpy(**own),
            "mpmath": lambda: mpmath(**own),
            "module": lambda: module(**own),
        }
        return {way: _or_refusal(compute, way) for way, compute in ways.items()}


def _or_refusal(compute, way):
    refusal = ValueError if way == "module" else rn.InputError
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            value = compute()
        except refusal:
            return None
    return np.array(value.tolist() if hasattr(value, "tolist") else value, float).ravel()


def compare(case, rng, draws):
    """For each draw, formula and way: the way, and "right", "refused", "invalid" or what is wrong.

    "invalid" is a refusal where there is no true value.
    """
    ways = Ways(rn.derive(case.network(), case.event))
    is_fluid = "drain" in case.fields
    for _ in range(draws):
        values = case.draw(rng)
        level = int(rng.choice([2, 3, 5, 9, 20, 45]))
        try:
            truth = fluid_truth(case, values) if is_fluid else queue_truth(case, values, level)
        except rn.InputError:
            truth = {}
        values |= {} if is_fluid else {"N": level}
        for name in ways.derivation.keys() & (_FLUID_NAMES if is_fluid else _QUEUE_NAMES):
            for way, value in ways.answers(name, values).items():
                yield way, _verdict(name, value, truth, values)


_FLUID_NAMES = {"decay_rate", "twist", "twisted_arrivals", "tau"}
_QUEUE_NAMES = {"flows", "loads", "empty_probability", "bottleneck_load", "decay_rate"}
_QUEUE_NAMES |= {"bottlenecks", "reversed_arrival", "level_probability", "leading_term"}
_QUEUE_NAMES |= {"mean_time_between_crossings", "reversed_routing", "tilt_factors"}
_QUEUE_NAMES |= {"tilted_arrival", "tilted_service", "balanced_bound"}
# With a station that no job visits, these have a limit but no value to compare it with.
_LIMITS = {"reversed_routing", "leading_term"}


def _verdict(name, value, truth, values):
    if value is None:
        return "refused" if name in truth else "invalid"
    if name not in truth:
        is_limit = name in _LIMITS and "level_probability" in truth
        return "right" if is_limit else f"{name} at {values} is {value}, but has no value"
    expected = np.ravel(truth[name])
    if name in ("flows", "loads", "reversed_arrival") and len(value) < len(expected):
        expected = expected[truth["flows"] > 0]  # vectors list the stations that matter
    tolerance = {"rtol": 1e-5, "atol": 1e-7} if "r" in values else {"rtol": 1e-8, "atol": 1e-300}
    if value.shape == expected.shape and np.allclose(value, expected, **tolerance):
        return "right"
    return f"{name} at {values} is {value}, not {expected}"
