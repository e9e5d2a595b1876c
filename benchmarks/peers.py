"""What rarenet is measured against. Each peer's answer is checked, so that it does the same job."""

import ctypes
import math
import re
import subprocess
import tempfile
import time
from pathlib import Path

import ciw
import numpy as np
import stormpy

import rarenet as rn
from rarenet.analytic.aliases import Precise
from rarenet.analytic.formulas.product_form import ProductForm
from rarenet.analytic.problems.problem import Problem
from rarenet.simulate import methods


def require_close(peer: str, value: Precise, truth: Precise, tolerance: float) -> None:
    if not abs(value / truth - 1) < tolerance:
        raise SystemExit(f"{peer} gives {value}, but rarenet gives {truth}")


def storm_seconds(network: rn.QueueingNetwork, event: rn.Overflow) -> float:
    """To build and solve our export, with Storm's default settings."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.prism"
        text = rn.export(network, event)
        path.write_text(text)
        program = stormpy.parse_prism_program(str(path), prism_compatibility=event.has_horizon)
    formulas = stormpy.parse_properties(re.findall("Property: (.*)", text)[0], program)
    return _storm_seconds(program, formulas, rn.exact(network, event, 8).probability)


def storm_seconds_on(path: Path, question: str, truth: Precise) -> float:
    """The same for a PRISM model that gives a value to every constant."""
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    return _storm_seconds(program, stormpy.parse_properties(question, program), truth)


def _storm_seconds(program: object, formulas: list[object], truth: Precise) -> float:
    started = time.perf_counter()
    model = stormpy.build_model(program, formulas)
    value = stormpy.model_checking(model, formulas[0]).get_value(model.initial_states[0])
    seconds = time.perf_counter() - started
    require_close("Storm", value, truth, 1e-4)
    return seconds


def c_step_seconds(network: rn.QueueingNetwork, event: rn.Overflow, count: int) -> float:
    """A step of walk.c, on the table that `reversal` uses."""
    problem = Problem.of(network, event)
    sampler = methods.prepare("reversal", problem)
    logs = ProductForm(problem).log_loads
    chain = sampler.kernel.arguments["table"]
    spacing = sampler.kernel.arguments["roulette"].spacing
    parts = np.resize(chain.thresholds, 8), np.resize(chain.moves, (16, 3)), np.int64(chain.shift)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("walk.c")
        library = f"{folder}/walk.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
        replicate = ctypes.CDLL(library).replicate
    replicate.restype = ctypes.c_int64
    mean = ctypes.c_double()
    table = b"".join(part.tobytes() for part in parts)
    whole = map(ctypes.c_int64, (count, event.level, spacing, int(logs.argmin())))
    started = time.perf_counter()
    steps = replicate(table, *whole, ctypes.c_double(-np.ptp(logs)), ctypes.byref(mean))
    seconds = time.perf_counter() - started
    truth = rn.exact(network, event, 6).probability
    require_close("C", mean.value * math.exp(sampler.log_factor), truth, 20 / math.sqrt(count))
    return seconds / steps


def ciw_event_seconds() -> float:
    """An arrival or a service of the example `feedback`."""
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.1), None],
        service_distributions=[ciw.dists.Exponential(0.5), ciw.dists.Exponential(0.4)],
        routing=[[0.0, 1.0], [0.1, 0.0]],
        number_of_servers=[1, 1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    started = time.perf_counter()
    simulation.simulate_until_max_time(150_000)
    seconds = time.perf_counter() - started
    return seconds / (len(simulation.get_all_records()) + simulation.nodes[0].number_of_individuals)


def numpy_shot_seconds(scale: int, count: int) -> float:
    """A shot of the paper's sampler for `single-node`, vectorised in batches that fit the cache."""
    network, event = rn.load("single-node", scale=scale)
    found = rn.estimate(network, event, replications=1).details
    (theta,) = found["theta"]
    rng = np.random.default_rng(1)
    total = 0.0
    shots = 0
    growth = math.log((math.e - theta) / (1 - theta))
    batch = max(1, 30_000 // scale)
    started = time.perf_counter()
    for _ in range(count // batch):
        counts = rng.poisson(scale * found["twisted_arrivals"], batch)
        size = counts.sum()
        # By inversion, a shot's job is twisted and then drained to an exponential of this mean.
        means = np.exp(-growth * rng.random(size)) / (1 - theta)
        excess = (
            np.add.reduceat(means * rng.standard_exponential(size), counts.cumsum() - counts)
            - scale
        )
        total = total + np.exp(-theta * excess[excess >= 0]).sum()
        shots = shots + size
    seconds = time.perf_counter() - started
    value = total / (count // batch * batch) * math.exp(-scale * found["decay_rate"])
    require_close("NumPy", value, rn.exact(network, event, 5).probability, 25 / math.sqrt(count))
    return seconds / shots
