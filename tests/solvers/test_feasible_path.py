"""The feasible-path method, on small NLPs whose optima are known."""

import casadi as ca
import numpy as np
import pytest

from dynsched.solvers.nlp.feasible_path import FeasiblePath, NlpFunctions
from dynsched.solvers.nlp.status import IpoptStatus
from dynsched.solvers.run import Options, Run

OPEN = np.inf


def solve(objective, other, start, *, low=(-OPEN,) * 3, high=(OPEN,) * 3, limits=(-OPEN, OPEN), run=None):
    """The variables are a, b and y, where y is the root of y + y^3 = a + b."""
    x, p, sigma, multipliers = ca.MX.sym("x", 3), ca.MX.sym("p"), ca.MX.sym("sigma"), ca.MX.sym("multipliers", 2)
    a, b, y = ca.vertsplit(x)
    f, g = objective(a, b, y), ca.vertcat(y + y**3 - a - b, other(a, b, y))
    hessian, _ = ca.hessian(sigma * f + ca.dot(multipliers, g), x)
    functions = NlpFunctions(
        ca.Function("values", [x, p], [f, g]),
        ca.Function("gradient", [x, p], [ca.gradient(f, x)]),
        ca.Function("jacobian", [x, p], [ca.jacobian(g, x)]),
        ca.Function("hessian", [x, p, sigma, multipliers], [ca.triu(hessian)]),
    )
    bounds = np.array(low, float), np.array(high, float), np.array([0.0, limits[0]]), np.array([0.0, limits[1]])
    method = FeasiblePath(functions, np.array([0]), np.array([2]))
    return method.solve(np.array(start, float), bounds, np.zeros(1), run or Run(Options()))


def test_a_curved_constraint_binds():
    """On the disc of radius sqrt(2), a + b is at most 2, so y is 1. Its price is (dy/ds) (ds/dr2) = 1/4 * 1/2."""
    found = solve(lambda a, b, y: -y, lambda a, b, y: a**2 + b**2, [0.2, -0.5, 0], limits=(-OPEN, 2))
    assert found.success
    assert found.x == pytest.approx([1, 1, 1], abs=1e-4)
    assert found.multipliers.constraints[1] == pytest.approx(1 / 8, rel=1e-2)


def test_an_equation_and_the_bounds_of_both_kinds_of_variable_hold():
    found = solve(lambda a, b, y: -y, lambda a, b, y: a - 3 * b, [0, 1, 0], high=(9, 9, 1), limits=(0, 0))
    assert found.x == pytest.approx([1.5, 0.5, 1], abs=1e-6)
    found = solve(lambda a, b, y: -y, lambda a, b, y: a, [0, 0, 0], high=(4, 6, OPEN))
    assert found.x == pytest.approx([4, 6, 2], abs=1e-6)


def test_constraints_that_are_out_of_reach_give_no_solution():
    found = solve(lambda a, b, y: a, lambda a, b, y: y, [0, 0, 0], low=(0, 0, -OPEN), high=(1, 1, OPEN), limits=(2, 3))
    assert (found.success, found.status) == (False, IpoptStatus.INFEASIBLE)


def test_it_stops_with_its_run():
    run = Run(Options())
    run.stop()
    assert solve(lambda a, b, y: y**2, lambda a, b, y: a, [1, 1, 1], run=run).status == IpoptStatus.STOPPED
