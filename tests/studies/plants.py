"""Plants whose fronts and sweeps can be worked out by hand, and cases that misbehave."""

import os
import time

import dynsched as ds
from dynsched.studies.solves import solve_one

# A batch takes 2 hours and earns 3, so the profit is 3 for every whole 2 hours of the horizon.
KETTLE = """horizon = 4
[products.A]
price = 5
cost = 2
impact = 1
batches = { max = 20 }
stages = [{ unit = "R", time = 2 }]
"""


def kettle():
    stages = [{"unit": "R", "time": 2}]
    product = {"price": 5, "cost": 2, "impact": 1, "batches": {"max": 20}, "stages": stages}
    return ds.SequentialPlant(horizon=4, products={"A": product})


def three_units():
    """Two batches, each on a unit of its choice. The slow one lies in a dent of the front, which no weights find."""
    units = {"dirty": {"cost": 0, "impact": 4}, "slow": {"cost": 3, "impact": 3}, "clean": {"cost": 4, "impact": 0}}
    return ds.SequentialPlant(products={"A": {"price": 10, "batches": 2, "stages": [{"unit": units, "time": 1}]}})


THREE_UNITS = [[20, 8], [17, 7], [16, 4], [13, 3], [12, 0]]  # profit and impact; both on the slow one give (14, 6)


def dies_at_six(solve, run):
    if solve.request.problem.horizon == 6:
        os._exit(1)
    return solve_one(solve, run)


def breaks_at_six(solve, run):
    if solve.request.problem.horizon == 6:
        raise ZeroDivisionError
    return solve_one(solve, run)


def dawdles(solve, run):
    time.sleep(0.2)
    return solve_one(solve, run)
