"""States of the solver libraries that must not reach a solve."""

import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest

from dynsched.solvers.milp import highs
from dynsched.solvers.milp.highs import solve_lp, solve_milp
from dynsched.solvers.milp.integer_scaling import IntegerScaling
from dynsched.solvers.milp.model import Effort, LinearModel, total
from dynsched.solvers.run import Run

NARROW = """
import casadi as ca
from dynsched.solvers.nlp.ipopt import Ipopt
from dynsched.solvers.run import Run

x = ca.SX.sym("x", 2)
solver = Ipopt({"x": x, "f": ca.sumsqr(x), "g": x[0] + x[1]}, Run())
for power in range(6, 17):
    print(solver.solve([1, 0], [1 - 10.0**-power, -5], [1, 5], [0], [9], near=True).objective)
"""


def test_limits_that_differ_by_rounding_do_not_crash_ipopt():
    ran = subprocess.run([sys.executable, "-c", NARROW], capture_output=True, text=True, check=True)
    assert list(map(float, ran.stdout.split())) == pytest.approx([1.0] * 11, abs=1e-5)


def test_an_lp_is_solved_after_the_user_has_run_highs_with_more_threads():
    def in_a_new_thread():
        theirs = highspy.Highs()
        theirs.setOptionValue("output_flag", False)
        theirs.setOptionValue("threads", 2)
        theirs.addVar(0, 1)
        theirs.run()
        model = LinearModel()
        model.objective = model.variable("x", (), "amount", 0, 3)
        assert solve_lp(model, Run()).objective == 3

    with ThreadPoolExecutor(1) as users:
        users.submit(in_a_new_thread).result()


OVERRUN = """
import time
from dynsched import solving
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.solvers.run import Options, Run

def deaf(run):
    time.sleep(solving.GRACE_SECONDS + 2)
    print("the solver has ended")

solving.supervise(deaf, Incumbent(Run(Options(time_limit=0.1)), maximizes=True, gap=0))
print("the answer is given")
"""


@pytest.mark.slow
def test_a_solver_that_overruns_delays_the_exit_and_not_the_answer():
    ran = subprocess.run([sys.executable, "-c", OVERRUN], capture_output=True, text=True, check=True)
    assert ran.stdout.splitlines() == ["the answer is given", "the solver has ended"]


@pytest.mark.parametrize("seed", range(3))
def test_no_bound_comes_from_the_search_that_completes_the_hints(seed, monkeypatch):
    """A knapsack whose one hint leaves out a prize of 1000. Every report is kept, however soon the next follows."""
    chance, model, heard = random.Random(seed), LinearModel(), []
    weights = [chance.randint(20, 60) for _ in range(24)]
    taken = [model.binary("taken", (number,)) for number in range(24)]
    prize = model.binary("prize", (), hint=False)
    model.require("room", total(w * flag for w, flag in zip(weights, taken, strict=True)) + prize <= sum(weights) // 2)
    values = (w + chance.randint(0, 9) for w in weights)
    model.objective = total(value * flag for value, flag in zip(values, taken, strict=True)) + 1000 * prize

    def keep_every_report(solver, news, listen, run):
        with ThreadPoolExecutor(1) as own:  # another test may have fixed this thread's count of HiGHS threads
            own.submit(solver.run).result()
        heard.extend(news.get() for _ in range(news.qsize()))

    monkeypatch.setattr(highs, "_run", keep_every_report)
    assert solve_milp(model, Run(), Effort(), heard.append, {"start_from_hints": True}).holds(prize)
    assert not heard[0].holds(prize)
    assert min(report.bound for report in heard) >= 1000


@pytest.mark.parametrize("hour", [1, 60, 3600, 0.5])
def test_the_grid_of_whole_numbers_does_not_depend_on_the_unit_of_time(hour):
    model = LinearModel()
    first, second = (model.variable("start", (n,), "time", 0, 12 * hour) for n in range(2))
    model.require("follows", second >= first + 1.5 * hour)
    assert IntegerScaling(model).domains == [(0, 8), (0, 8)]
