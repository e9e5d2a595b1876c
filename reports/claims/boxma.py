"""The claims of Boxma, Cahen, Koops and Mandjes (2017)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.exact.moments import moments
from ...analytic.exact.solve import exact
from ...analytic.formulas.shot_noise import ShotNoise, Twist, bahadur_rao, runs_constant
from ...analytic.models.fluid import FluidNetwork
from ...analytic.process.fluid_problem import FluidProblem
from ...simulate import methods
from ...simulate.engine.settings import running
from ...simulate.engine.summary import Summary
from ...simulate.fluid.likeliest import likeliest_path
from ...simulate.fluid.moments import simulated_moments
from ..describe import product_name
from .claim import Agreement, Bound, Growth, Limit
from .levels import claim

PAPER = "Boxma et al. (2017)"
RUNS = (1.96 / 0.1) ** 2  # per unit of relative variance, for the paper's 10% at 95%


def _fluid(network: Any, event: Any) -> FluidProblem:
    if not isinstance(network, FluidNetwork) or event is None:
        raise NotApplicable("it is about the overflow of a fluid network")
    return FluidProblem.of(network, event)


def _rare(network: Any, event: Any) -> tuple[Twist, list[int]]:
    """The twist, and scales from where the approximation begins to work."""
    twist = ShotNoise(_fluid(network, event)).twist()
    if not (len(twist.active) and twist.solved and twist.tau > 0):
        raise NotApplicable("it needs a rare event, and contents with a density")
    spread = (twist.theta**2 * twist.hessian.diagonal())[twist.active].min()
    return twist, [math.ceil(max(3 / spread, 5 / twist.arrivals)) * 2**k for k in range(6)]


def relative_variance(
    network: Any, event: Any, scale: int, seed: int, work: float = 1e9
) -> tuple[float, float, Summary]:
    """That of one replication of `twist`, its own relative error, and the run that gave them."""
    with running(seed + scale) as engine:
        sampler = methods.prepare("twist", FluidProblem.of(network, replace(event, scale=scale)))
        summary = engine.fixed(sampler, 1_000_000, most_work=work)
    if engine.stopped:
        raise KeyboardInterrupt
    tally = summary.tally
    if not summary.has_estimate:
        raise TooLarge("the simulation saw no overflow")
    first = tally.sums[0]
    second = tally.products[0, 0]
    (third, fourth) = tally.higher
    error = math.sqrt(
        max(fourth / second**2 - 4 * third / (first * second) + 4 * second / first**2, 0)
    )
    return tally.count * summary.relative_error**2, error, summary


@claim("boxma-bahadur-rao", f"{PAPER}, Sections 2.3 and 3.3", "single-node")
def _bahadur_rao(network: Any, event: Any) -> Any:
    """The probability over its Bahadur-Rao approximation tends to 1."""
    twist, scales = _rare(network, event)
    if len(twist.theta) > 1:
        raise NotApplicable("its exact values need a level at one node only")
    scales = [4 * scale for scale in scales]
    ratios = []
    for scale in scales:
        approximation = bahadur_rao([twist.theta[0]], twist.tau, sympy.Float(twist.decay), scale)
        ratios.append(
            float(
                exact(network, replace(event, scale=scale), 8).probability / approximation.evalf()
            )
        )
    return Limit("The exact value over the approximation", scales, ratios, 1, "scale")


def _runs(network: Any, event: Any, seed: int) -> list[Any]:
    twist, scales = _rare(network, event)
    variances, errors, _ = zip(
        *(relative_variance(network, event, scale, seed) for scale in scales)
    )
    order = len(twist.active) / 2
    alpha = float(runs_constant(twist.theta[twist.active], twist.tau))
    # The second moment has the same leading term as the variance, and settles sooner.
    runs = [RUNS * (variance + 1) for variance in variances]
    ratios = [count / scale**order for count, scale in zip(runs, scales)]
    settled = len(twist.active) == len(twist.theta)  # a level that does not bind fades slowly
    return [
        Growth(
            "The runs needed", scales, runs, order, x_label="scale", errors=errors, settled=settled
        ),
        Limit(
            f"The runs over n^{order:g}",
            scales,
            ratios,
            alpha,
            "scale",
            [*np.multiply(ratios, errors)],
            settled=settled,
        ),
    ]


@claim("boxma-proposition-1", f"{PAPER}, Proposition 1", "single-node")
def _proposition_1(network: Any, event: Any, seed: int) -> Any:
    """For one node, the runs that twisting needs are about alpha times the square root of n."""
    if _fluid(network, event).network.size > 1:
        raise NotApplicable("it is about a single node")
    return _runs(network, event, seed)


@claim("boxma-proposition-2", f"{PAPER}, Proposition 2", "fluid-tandem")
def _proposition_2(network: Any, event: Any, seed: int) -> Any:
    """In a network they are about alpha n^(D/2), where D entries of the twist are positive."""
    return _runs(network, event, seed)


@claim("boxma-proposition-3", f"{PAPER}, Proposition 3", "modulated-1")
def _proposition_3(network: Any, event: Any, seed: int) -> Any:
    """Under modulation, no weight passes exp(-n I), and the runs needed grow less than
    exponentially."""
    problem = _fluid(network, event)
    if not problem.is_modulated:
        raise NotApplicable("it is about a network with regimes")
    if (decay := likeliest_path(problem)["decay_rate"]) <= 0:
        raise NotApplicable("it needs an event that is rare on every background path")
    scales = [math.ceil(min(5 / decay, 100)) * 2**k for k in range(5)]
    variances, errors, runs = zip(
        *(relative_variance(network, event, n, seed, 4e8) for n in scales)
    )
    steps = np.diff(scales)
    slopes = np.diff(np.log(variances)) / steps
    spread = np.hypot(errors[1:], errors[:-1]) / steps
    places = (steps / math.log(2)).round().tolist()
    largest = [run.tally.shift for run in runs]
    return [
        Bound(
            "The largest weight",
            scales,
            largest,
            [2e-3 - decay * n for n in scales],
            "scale",
            logs=True,
        ),
        Limit(
            "The growth of log(runs) per unit of scale",
            places,
            [*slopes],
            0,
            "scale",
            [*spread],
            size=decay,
            settled=decay > 0.05,
        ),
    ]


@claim("boxma-moment-equations", f"{PAPER}, Section 4.1 and Remark 3", "moments-example-2")
def _moment_equations(network: Any, event: Any, seed: int) -> Any:
    """The Kronecker equations give the moments of the contents."""
    if not isinstance(network, FluidNetwork):
        raise NotApplicable("it is about a fluid network")
    time = event.time if event else 1
    raw = moments(network, times=[time], order=3 if network.size < 4 else 2)[0].raw
    with running(seed) as engine:
        simulated = simulated_moments(engine, network, time, list(raw), 400_000)
    if engine.stopped or simulated is None:
        raise KeyboardInterrupt
    names = [product_name(network.nodes, powers) for powers in raw]
    what = f"Plain simulation at time {time}, against the equations"
    means, errors = (values.tolist() for values in simulated)
    return Agreement(what, names, means, errors, [float(x) for x in raw.values()])
