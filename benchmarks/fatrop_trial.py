"""Fatrop beside Ipopt on the same collocation NLP, stated stage by stage: python benchmarks/fatrop_trial.py

Both ship with CasADi. A time covers building the solver and one solve from a simulated batch, as dynsched starts.
"""

import time
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

import casadi as ca
import numpy as np
from harness import table


class Batch(NamedTuple):
    """It has one control, and maximises the state at index `goal`."""

    rates: Callable
    initial: list
    duration: float
    limits: tuple
    goal: int


def consecutive(x, temperature):
    first, second = 4000 * ca.exp(-2500 / temperature) * x[0] ** 2, 620000 * ca.exp(-5000 / temperature) * x[1]
    return ca.vertcat(-first, first - second)


def catalyst_mixing(x, share):
    first, second = share * (x[0] - 10 * x[1]), (1 - share) * x[1]
    return ca.vertcat(-first, first - second, second)


def park_ramirez(x, feed):
    """The states are the secreted protein, all protein, the cells, the substrate and the volume."""
    substrate = x[3] / x[4]
    growth = 21.87 * substrate / ((substrate + 0.4) * (substrate + 62.5))
    secretion = 4.75 * growth / (0.12 + growth)
    expression = substrate * ca.exp(-5 * substrate) / (0.1 + substrate)
    cells = growth * x[2]
    return ca.vertcat(secretion * (x[1] - x[0]), expression * x[2], cells, 20 * feed - 7.3 * cells, feed)


BATCHES = {
    "consecutive": Batch(consecutive, [1, 0], 1, (298, 398), 1),
    "catalyst-mixing": Batch(catalyst_mixing, [1, 0, 0], 1, (0, 1), 2),
    "park-ramirez": Batch(park_ramirez, [0, 0, 1, 5, 1], 15, (0, 2), 0),
}


def transcribed(batch, elements):
    """In the order that Fatrop needs: each element's start, its other variables, its link, its other equations."""
    size = len(batch.initial)
    slopes = ca.collocation_coeff(ca.collocation_points(3, "radau"))[0]
    start, control = ca.SX.sym("start", size), ca.SX.sym("control")
    rates = ca.Function("rates", [start, control], [batch.rates(start, control)])
    variables, equations = [start], []
    for number in range(elements):
        move, points, end = ca.SX.sym("move"), ca.SX.sym("points", size, 3), ca.SX.sym("end", size)
        variables += [move, ca.vec(points), end]
        residuals = ca.horzcat(start, points) @ slopes - rates(points, move) * batch.duration / elements
        equations += [end - points[:, -1], ca.vec(residuals), *([start - batch.initial] if number == 0 else [])]
        start = end
    nlp = {"x": ca.vertcat(*variables), "f": -start[batch.goal], "g": ca.vertcat(*equations)}
    states = ([-1e-6] * size, [np.inf] * size)
    lower, upper = ([*own, *[end, *own * 4] * elements] for end, own in zip(batch.limits, states, strict=True))
    return nlp, {"x0": simulated(batch, elements), "lbx": lower, "ubx": upper, "lbg": 0, "ubg": 0}


def simulated(batch, elements):
    """The variables' values with the control in the middle of its range."""
    x, control = ca.SX.sym("x", len(batch.initial)), np.mean(batch.limits)
    times = np.array(ca.collocation_points(3, "radau")) * batch.duration / elements
    element = ca.integrator("element", "cvodes", {"x": x, "ode": batch.rates(x, control)}, 0, times)
    values = list(batch.initial)
    for _ in range(elements):
        points = element(x0=values[-x.numel() :])["xf"].full()
        values += [control, *points.T.ravel(), *points[:, -1]]
    return values


def measured(name, nlp, arguments):
    """The median seconds of three runs, and the objective."""
    settings = {"ipopt": {"print_level": 0, "sb": "yes"}}
    if name == "fatrop":
        settings = {"fatrop": {"print_level": 0}, "structure_detection": "auto", "equality": [True] * nlp["g"].numel()}
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        solver = ca.nlpsol("nlp", name, nlp, settings | {"print_time": False})
        found = solver(**arguments)
        seconds.append(time.perf_counter() - began)
    return f"{median(seconds):.3f}", f"{-float(found['f']):.6g}" if solver.stats()["success"] else "failed"


if __name__ == "__main__":
    row = table("Fatrop", "Problem", "Elements", "Ipopt, s", "Objective", "Fatrop, s", "Objective")
    for label, batch in BATCHES.items():
        for elements in (20, 100):
            problem = transcribed(batch, elements)
            row(f"`{label}`", elements, *measured("ipopt", *problem), *measured("fatrop", *problem))
