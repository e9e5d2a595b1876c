"""The claims of Boxma, Cahen, Koops and Mandjes (2017)."""

import math
from dataclasses import replace

import numpy as np
import sympy

from ...analytic.errors import NotApplicable
from ...analytic.exact.fluid.moments import moments
from ...analytic.exact.solve import exact
from ...analytic.formulas.shot_noise import (
    RUNS_PER_VARIANCE,
    ShotNoise,
    Twist,
    bahadur_rao,
    runs_constant,
)
from ...analytic.models.exceedance import Exceedance
from ...analytic.models.fluid import FluidNetwork
from ...analytic.models.kinds import Event, Network
from ...analytic.problems.fluid_problem import FluidProblem
from ...simulate import methods
from ...simulate.engine.settings import running
from ...simulate.fluid.likeliest import likeliest_path
from ...simulate.fluid.moments import simulated_moments
from ...simulate.fluid.replication import DECAY_TOLERANCE
from ..tables.moment_tables import product_name
from .asymptotic_evidence import Growth, Limit
from .claim import Evidence, claim
from .evidence import Agreement, Bound
from .extrapolation import slopes
from .simulation import Variance, relative_variance

PAPER = "Boxma et al. (2017)"
RUNS = float(RUNS_PER_VARIANCE)


def _fluid(network: Network, event: Event | None) -> FluidProblem:
    if not isinstance(network, FluidNetwork) or event is None:
        raise NotApplicable("it is about the overflow of a fluid network")
    problem = FluidProblem.of(network, event)
    if problem.is_within:
        raise NotApplicable("it is about one fixed time")
    return problem


def _rare(problem: FluidProblem) -> tuple[Twist, list[int]]:
    """The twist, and a ladder of scales from where the Bahadur-Rao approximation applies."""
    twist = ShotNoise(problem).twist()
    if not (len(twist.active) and twist.solved and twist.tau > 0):
        raise NotApplicable("it needs a rare event, and contents with a density")
    spread = (twist.theta**2 * twist.hessian.diagonal())[twist.active].min()
    lowest = math.ceil(max(3 / spread, 5 / twist.arrivals))
    return twist, [lowest * 2**k for k in range(6)]


def twist_variance(problem: FluidProblem, scale: int, seed: int, work: float = 1e9) -> Variance:
    """The relative variance of method `twist` at this scale."""
    scaled = FluidProblem.of(problem.network, replace(problem.event, scale=scale))
    return relative_variance(methods.prepare("twist", scaled), 1_000_000, seed + scale, work)


@claim("boxma-bahadur-rao", f"{PAPER}, Sections 2.3 and 3.3", "single-node")
def _bahadur_rao(network: Network, event: Event | None) -> Evidence:
    """The probability over its Bahadur-Rao approximation tends to 1."""
    problem = _fluid(network, event)
    twist, scales = _rare(problem)
    if len(twist.theta) > 1:
        raise NotApplicable("its exact values need a level at one node only")
    scales = [4 * scale for scale in scales]
    ratios = []
    for scale in scales:
        approximation = bahadur_rao([twist.theta[0]], twist.tau, sympy.Float(twist.decay), scale)
        value = exact(network, replace(problem.event, scale=scale), 8).probability
        ratios.append(float(value / approximation.evalf()))
    return Limit("The exact value over the approximation", scales, ratios, 1, "scale")


def _runs(problem: FluidProblem, seed: int) -> list[Evidence]:
    twist, scales = _rare(problem)
    variances = [twist_variance(problem, scale, seed) for scale in scales]
    errors = [variance.error for variance in variances]
    order = len(twist.active) / 2
    alpha = float(runs_constant(twist.theta[twist.active].tolist(), twist.tau))
    # The second moment has the same leading term as the variance, and converges sooner.
    runs = [RUNS * (variance.value + 1) for variance in variances]
    ratios = [count / scale**order for count, scale in zip(runs, scales)]
    spreads = np.multiply(ratios, errors).tolist()
    # The effect of a level that does not bind vanishes only slowly with the scale.
    all_bind = len(twist.active) == len(twist.theta)
    what = f"The runs over n^{order:g}"
    return [
        Growth("The runs needed", scales, runs, order, "exactly", "scale", errors, all_bind),
        Limit(what, scales, ratios, alpha, "scale", spreads, settled=all_bind),
    ]


@claim("boxma-proposition-1", f"{PAPER}, Proposition 1", "single-node")
def _proposition_1(network: Network, event: Event | None, seed: int) -> list[Evidence]:
    """For one node, the runs that twisting needs are about alpha times the square root of n."""
    if _fluid(network, event).network.size > 1:
        raise NotApplicable("it is about a single node")
    return _runs(_fluid(network, event), seed)


@claim("boxma-proposition-2", f"{PAPER}, Proposition 2", "fluid-tandem")
def _proposition_2(network: Network, event: Event | None, seed: int) -> list[Evidence]:
    """In a network they are about alpha n^(D/2), where D entries of the twist are positive."""
    return _runs(_fluid(network, event), seed)


@claim("boxma-proposition-3", f"{PAPER}, Proposition 3", "modulated-1")
def _proposition_3(network: Network, event: Event | None, seed: int) -> list[Evidence]:
    """Under modulation, no weight exceeds exp(-n I), and the runs needed grow less than
    exponentially."""
    problem = _fluid(network, event)
    if not problem.is_modulated:
        raise NotApplicable("it is about a network with regimes")
    if (decay := likeliest_path(problem).decay_rate) <= 0:
        raise NotApplicable("it needs an event that is rare on every background path")
    scales = [math.ceil(min(5 / decay, 100)) * 2**k for k in range(5)]
    variances = [twist_variance(problem, scale, seed, work=4e8) for scale in scales]
    largest = [variance.summary.tally.shift for variance in variances]
    bounds = [2 * DECAY_TOLERANCE - decay * scale for scale in scales]
    logs = [math.log(variance.value) for variance in variances]
    x, rates, errors = slopes(scales, logs, [variance.error for variance in variances])
    what = "The growth of log(runs) per unit of scale"
    growth = Limit(what, x, rates, 0, "scale", errors, size=decay, settled=decay > 0.05)
    return [Bound("The largest weight", scales, largest, bounds, "scale", logs=True), growth]


@claim("boxma-moment-equations", f"{PAPER}, Section 4.1 and Remark 3", "asymmetric-regimes")
def _moment_equations(network: Network, event: Event | None, seed: int) -> Evidence:
    """The Kronecker equations give the moments of the contents."""
    if not isinstance(network, FluidNetwork):
        raise NotApplicable("it is about a fluid network")
    time = event.end if isinstance(event, Exceedance) and not event.long_run else 1
    raw = moments(network, times=[time], order=3 if network.size < 4 else 2)[0].raw
    with running(seed) as engine:
        simulated = simulated_moments(engine, network, time, list(raw), 400_000)
    if engine.stopped or simulated is None:
        raise KeyboardInterrupt
    names = [product_name(network.nodes, powers) for powers in raw]
    what = f"Plain simulation at time {time}, against the equations"
    means, errors = (values.tolist() for values in simulated)
    return Agreement(what, names, means, errors, [float(x) for x in raw.values()])
