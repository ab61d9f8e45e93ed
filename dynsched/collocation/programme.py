"""The NLP that finds one batch's best recipe for any prices, at one mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from dynsched.collocation.course import OUTCOMES
from dynsched.collocation.mesh import Array
from dynsched.collocation.model import BatchModel
from dynsched.problems.schedules import Recipe
from dynsched.solvers.ipopt import Ipopt, Multipliers, Solution
from dynsched.solvers.run import Run

MOST_ITERATIONS = 400


class Aim(NamedTuple):
    """Maximise `weights . outcome`, with the outcome between `low` and `high`."""

    weights: Array
    low: Array
    high: Array

    def gain(self, before: "Optimum", after: "Optimum") -> float:
        """Relative to the size of the objective's terms, so that it means something when they cancel."""
        size = np.abs(self.weights) @ np.maximum(np.abs(after.outcome), 1e-2 * after.model.scales.outcome)
        return float(self.weights @ (after.outcome - before.outcome) / (size or 1.0))


@dataclass(frozen=True, eq=False)
class Optimum:
    """`outcome` is [duration, amount, cost, impact], and `vector` is the w of `model`."""

    outcome: Array
    vector: Array
    model: BatchModel
    multipliers: Multipliers

    @cached_property
    def recipe(self) -> Recipe:
        return self.model.recipe(self.vector)


class Programme:
    """The weights are parameters and the outcome's limits are bounds, so Ipopt is built once."""

    def __init__(self, model: BatchModel, run: Run) -> None:
        self.model, self.run = model, run
        w, g, outcome = model.symbols
        self._outcome = ca.Function("outcome", [w], [outcome])
        self._rows = [number for number in (1, 2, 3) if getattr(model.process, OUTCOMES[number]) is not None]
        weights, scaled = type(w).sym("weights", 4), outcome / model.scales.outcome
        self.nlp = {
            "x": w,
            "p": weights,
            "f": -ca.dot(weights, scaled),
            "g": ca.vertcat(g, *(scaled[n] for n in self._rows)),
        }
        # Each bound adds a barrier term, and together they must not drown an objective of size one.
        barrier = min(1e-2, 1 / model.layout.size)
        self._ipopt = Ipopt(self.nlp, run, options={"max_iter": MOST_ITERATIONS}, barrier=barrier)
        self.last: Solution | None = None

    def direction(self, aim: Aim) -> Array:
        """The weights of the scaled outcome, at a size that suits Ipopt's tolerances."""
        scaled = aim.weights * self.model.scales.outcome
        return scaled / (np.abs(scaled).max() or 1.0)  # type: ignore[no-any-return]

    def bounds(self, aim: Aim) -> tuple[Array, Array, Array, Array]:
        model = self.model
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[0], upper[0] = max(lower[0], aim.low[0] / model.scale[0]), min(upper[0], aim.high[0] / model.scale[0])
        low, high = ((limit / model.scales.outcome)[self._rows] for limit in (aim.low, aim.high))
        return lower, upper, np.append(model.g_lower, low), np.append(model.g_upper, high)

    def solve(
        self, aim: Aim, start: Array, multipliers: Multipliers | None = None, near: bool = False
    ) -> Optimum | None:
        self._ipopt.run = self.run
        self.last = found = self._ipopt.solve(start, *self.bounds(aim), self.direction(aim), multipliers, near)
        if not found.success:
            return None
        outcome = self._outcome(found.x).full().ravel()
        slack = 1e-6 * self.model.scales.outcome  # an outcome that the process lacks has no row to hold it
        within = ((outcome >= aim.low - slack) & (outcome <= aim.high + slack)).all()
        return Optimum(outcome, found.x, self.model, found.multipliers) if within else None
