"""The choice between the iteration and elimination."""

import math

import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array, eye_array, kron
from support import close, tandem

import rarenet as rn
from rarenet.analytic.clock import silent
from rarenet.analytic.exact.linear import sparse
from rarenet.analytic.exact.linear.cross_section import CrossSection
from rarenet.analytic.exact.linear.region import Region
from rarenet.analytic.exact.linear.solver import ChainSolver
from rarenet.analytic.problems.problem import Problem


def random_walk(*sides):
    """I - P of the simple walk on a box, which it leaves at every face."""
    total = 0
    for axis, side in enumerate(sides):
        line = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        before, after = (eye_array(math.prod(part)) for part in (sides[:axis], sides[axis + 1 :]))
        total = total + kron(kron(before, line), after)
    matrix = csr_array(total / (2 * len(sides)))
    matrix.eliminate_zeros()
    return matrix


@pytest.fixture
def factored(monkeypatch):
    """The sizes of the matrices that are eliminated."""
    sizes, factors = [], sparse.Factors
    monkeypatch.setattr(sparse, "Factors", lambda x: sizes.append(x.shape[0]) or factors(x))
    return sizes


@pytest.mark.parametrize(("work", "eliminations"), [(500, [6400]), (1e5, []), (math.inf, [])])
def test_the_iteration_gives_way_to_a_cheap_elimination(factored, work, eliminations):
    matrix, truth = random_walk(80, 80), np.random.default_rng(0).random(6400)
    solver = sparse.LinearSolver(matrix, work)
    assert solver.solve(matrix @ truth, 1e-14) == pytest.approx(truth, abs=1e-9)
    assert factored == eliminations
    assert 0 < solver.spent <= work / 4


def test_what_was_spent_at_other_scales_counts(factored):
    sparse.LinearSolver(random_walk(80, 80), 1e5, spent=1e5)
    assert factored == [6400]


def test_a_lightly_loaded_plane_needs_no_factors(factored, monkeypatch):
    model = rn.load("breakdowns", level=150)
    iterated = rn.exact(*model, 14).probability
    assert not factored
    monkeypatch.setattr(sparse, "_PATIENCE", 0)
    assert close(rn.exact(*model, 14).probability, iterated, 1e-13)
    assert factored


def test_factors_count_against_the_memory():
    problem = Problem.of(tandem(1, 2, 2, 2), rn.Overflow(60))
    region = Region(problem.question.groups, 60, problem.capacities)

    def work(gibibytes):
        solver = ChainSolver(10, False, gibibytes, silent)
        return solver.space(problem.chain, problem.question.stop, region).elimination_work

    assert work(1) < work(0.05) == math.inf


@pytest.mark.parametrize("sides", [(300, 20), (70, 70), (40, 40, 3), (16, 16, 16), (20, 5, 5, 5)])
def test_the_fill_of_the_factors_is_foreseen(sides):
    factors = sparse.m_matrix_factors(random_walk(*sides).T)
    fill = (factors.L.nnz + factors.U.nnz) / math.prod(sides)
    assert 0.35 < fill / CrossSection.of(sides).fill < 1.3
