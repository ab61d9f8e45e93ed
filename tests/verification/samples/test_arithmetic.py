"""The pieces of the integrator for many samples, against calculus and NumPy."""

import math

import numpy as np
import pytest

import dynsched as ds
from dynsched.problems.expressions import FUNCTIONS, call, evaluate
from dynsched.problems.flattening import flatten
from dynsched.problems.lookups import Lookup
from dynsched.problems.parser import parse
from dynsched.verification.arithmetic import VECTOR
from dynsched.verification.samples.equations import SampleEquations
from dynsched.verification.samples.gradients import Gradients
from dynsched.verification.samples.rosenbrock import take_step
from dynsched.verification.samples.sparse_lu import SparseLU
from dynsched.verification.tape import CompactTape

INNER = "x * y + 0.1"
TREES = [
    *(parse(f"{name}({INNER})") for name, count in FUNCTIONS.items() if count == 1 and name != "acosh"),
    *map(parse, ("acosh(2 + x * y)", "min(x, y^2)", "max(x, y^2)", "x^y", "-x / y", "(x - y)^3", "abs(x - y)")),
    *(
        call(Lookup.through("table", [0, 0.3, 0.5, 1], [1, 3, 2, 5], kind), parse(INNER))
        for kind in ("constant", "linear", "cubic")
    ),
]


@pytest.mark.parametrize("tree", TREES, ids=range(len(TREES)))
def test_a_gradient_is_the_limit_of_differences(tree):
    point = {"x": 0.4, "y": 0.7}
    gradient = Gradients(point, {})(tree)
    for name, value in point.items():
        ahead, behind = (evaluate(tree, point | {name: value + step}, VECTOR) for step in (1e-6, -1e-6))
        assert evaluate(gradient[name], point, VECTOR) == pytest.approx((ahead - behind) / 2e-6, abs=1e-7)


def test_a_gradient_goes_through_definitions_and_a_tape_that_reuses_its_slots():
    gradients = Gradients(["x"], {"a": parse("x^2"), "b": parse("a * a + c"), "unused": parse("exp(c)")})
    tape = CompactTape(["x"], ["b", gradients(parse("3 * b"))["x"], "x"], gradients.definitions, {"c": 5.0})
    assert tape.rows(np.array([[1.0, 2.0]])).tolist() == [[6, 21], [12, 96], [1, 2]]


@pytest.mark.parametrize("seed", range(5))
def test_sparse_systems_are_solved_together(seed):
    random = np.random.default_rng(seed)
    pattern = (random.random((9, 9)) < 0.25) | np.eye(9, dtype=bool)
    matrices = (random.normal(size=(4, 9, 9)) + 6 * np.eye(9)) * pattern
    sides = random.normal(size=(9, 4))
    expected = np.linalg.solve(matrices, sides.T[:, :, None])[:, :, 0].T
    entries = {(int(row), int(column)): matrices[:, row, column] for row, column in np.argwhere(pattern)}
    lu = SparseLU(9, entries)
    lu.solve(lu.factorised(entries), sides)
    assert sides == pytest.approx(expected)


def test_a_step_has_order_four_and_its_cubic_order_three():
    """x' = -x^2 cos(t) has the solution 1 / (1 + sin(t))."""
    process = flatten(ds.Process(duration=1, states={"x": {"initial": 1, "rate": "-x^2 * cos(t)"}}))
    sizes, start = np.array([0.04, 0.02]), 0.5
    before = np.full((1, 2), 1 / (1 + math.sin(start)))
    step = take_step(SampleEquations(process, (), [], {}, []), np.full(2, start), sizes, before, [])
    for share, order in ((1.0, 4), (0.4, 3)):
        long, short = np.abs(step.at(share)[0] - 1 / (1 + np.sin(start + share * sizes)))
        assert math.log2(long / short) > order + 0.6
