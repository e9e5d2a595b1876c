import numpy as np
import pytest
import sympy
from support import FLUID

import rarenet as rn
from rarenet.simulate.engine.settings import running
from rarenet.simulate.fluid.moments import simulated_moments

ASYMMETRIC = FLUID["moments-asymmetric"]["model"]


@pytest.mark.parametrize("name", ["moments-example-2", "moments-asymmetric"])
def test_reference_moments(name):
    expected = FLUID[name]["moments"]
    found = rn.moments(rn.load(FLUID[name]["model"])[0], times=list(expected))
    for one, (time, truth) in zip(found, expected.items(), strict=True):
        for ours, theirs in ((one.mean, truth["mean"]), (one.covariance, truth["covariance"])):
            if time == "inf":
                assert ours == sympy.Matrix(theirs)
            else:
                np.testing.assert_allclose(np.array(ours, float).squeeze(), theirs, 1e-9)


def test_the_correlation_of_example_2():
    start, least, last = rn.moments(rn.load("moments-example-2")[0], times=[0, 0.92, "inf"])
    assert start.correlation[0, 1] is sympy.nan
    assert float(least.correlation[0, 1]) == pytest.approx(0.630, abs=5e-4)
    assert last.correlation[0, 1] == sympy.Rational(173, 221)


def test_symbolic_stationary_moments_are_those_of_a_gamma_law():
    a, m, r = sympy.symbols("a m r", positive=True)
    raw = rn.moments(rn.FluidNetwork(a, [rn.Exponential(m)], [r]), order=4)[0].raw
    for order in range(1, 5):
        assert sympy.expand(raw[order,] - sympy.rf(a / r, order) * m**order) == 0


def test_the_kronecker_equations_have_the_papers_shape():
    equations = rn.moment_equations(rn.load(ASYMMETRIC)[0], 3)
    assert [row[-1].shape[0] for row in equations.blocks] == [2, 4, 8, 16]
    flows = sympy.diag(sympy.Matrix([[2, -2], [0, 1]]), sympy.Matrix([[1, 0], [-1, 3]]))
    switching = sympy.kronecker_product(sympy.Matrix([[-1, 1], [2, -2]]).T, sympy.eye(2))
    assert equations.blocks[1][1] == switching - flows.T


@pytest.mark.parametrize("shots", ["poisson", "switches"])
def test_third_moments_and_remark_3_agree_with_simulation(shots):
    regimes = ASYMMETRIC["fluid"]["regime"]
    if shots == "switches":
        regimes = [regime | {"arrival": None} for regime in regimes]
    network = rn.FluidNetwork(**ASYMMETRIC["fluid"] | {"regime": regimes, "shots": shots})
    raw = rn.moments(network, times=[1.5], order=3)[0].raw
    with running(seed=1) as engine:
        means, errors = simulated_moments(engine, network, 1.5, list(raw), 200_000)
    assert len(raw) == 9 and (errors < 0.03 * means).all()
    assert (abs(means - np.array(list(raw.values()), float)) < 4 * errors).all()
