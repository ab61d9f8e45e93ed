"""Threads that build, solve and drop NLPs at once. A crash takes the process with it, so this runs in its own."""

import gc
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import dynsched as ds
from dynsched.problems.flattening import flatten
from dynsched.recipes.table import RecipeTable
from dynsched.solvers.nlp.ipopt import Ipopt
from dynsched.solvers.nlp.symbolic import builds_expressions
from dynsched.solvers.run import Options, Run

THREADS = 4


def decay(number):
    """Each has its own text, and so its own expressions, with constants that they all share."""
    states = {"A": {"initial": 1, "rate": f"-(0.25 * u + 0.5 + 0.25) * A * {1 + number / 1000}"}}
    controls = {"u": {"min": 0, "max": 1}}
    return ds.Process(duration={"min": 0.5, "max": 3}, states=states, controls=controls, amount="1 - A")


def table_of(number, backend="casadi"):
    return RecipeTable(flatten(decay(number)), "decay", 3, Run(Options(time_limit=1e4, backend=backend)))


@builds_expressions
def parabolas():
    """Many constants that other threads look up and free at the same time. The least is at x = 20.5."""
    x, centres = ca.SX.sym("x"), ca.DM(np.linspace(0.5, 40.5, 200))
    for _ in range(400):
        ca.SX(centres)
    return Ipopt({"x": x, "f": ca.sumsqr(x - centres) / 100, "g": x}, Run(Options(time_limit=1e4)))


def stress(rounds):
    shared = table_of(0)

    def work(number):
        duration = 1 + number % 7 / 4
        limits = [duration, None, None, None]
        own = table_of(number, "pyomo" if number % 5 == 0 else "casadi")
        for table, speed in ((shared, 1), (own, 1 + number / 1000)):
            exact = 1 - math.exp(-speed * duration)
            assert table.add_best([0, 1, 0, 0], limits, limits).outcome.amount == pytest.approx(exact, rel=1e-5)
            cut = table.optimiser_for_cuts().refine_for([0, 1, 0, 0], limits, limits)
            assert cut.outcome[1] == pytest.approx(exact, rel=1e-5)
        gc.collect(1)

    def churn(_):
        assert parabolas().solve([0], [-99], [99], [-99], [99]).x == pytest.approx([20.5])

    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(churn, range(3 * rounds)))
        list(pool.map(work, range(rounds)))


@pytest.mark.slow
def test_threads_in_casadi_neither_crash_nor_disturb_each_other():
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-X", "faulthandler", __file__]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    stress(rounds=300)
