"""The inner approximation of a process: blends, or convex combinations, of its verified recipes.

Where recipes form a convex set, a real recipe matches or beats every blend. Where one has been seen to fall short,
the durations are split there, and only recipes on the same side are blended.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsched.collocation.outcome import AMOUNT, BESIDES_DURATION, DURATION, Outcome
from dynsched.problems.arrays import Array
from dynsched.recipes.envelope import concave_envelope
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.solvers.milp.model import Expr, Key, LinearModel, Solution, Value, equal, total

SAME_DURATION = 1e-7  # relative


@dataclass(frozen=True)
class BlendParams:
    """Each recipe is a variable for each run, so a run blends only some of a large table's."""

    first_recipes: int = 24
    """The table's earliest recipes come from the survey, and so span it."""
    nearest_recipes: int = 20
    """By duration, to what the run has now. They carry the prices."""
    best_recipes: int = 12
    """Spread over those that are best for their duration at the usual prices."""


PARAMS = BlendParams()


class BlendUse(NamedTuple):
    """Where a model has taken runs from a blend."""

    runs: Value
    outcome: Outcome[Value]
    constraints: dict[int, int]  # the number of the one that defines each coordinate, by position


def add_shares(model: LinearModel, key: Key, numbers: Sequence[int], runs: Value, most: float) -> list[Expr]:
    """The weights of a blend of the recipes with these numbers. They add up to the runs."""
    shares = [model.variable("recipe_share", (*key, number), "amount", 0, most) for number in numbers]
    model.require("one_blend", equal(total(shares), runs))
    return shares


def require_blend(model: LinearModel, value: Value, shares: Sequence[Expr], known: Array, scale: float = 1.0) -> int:
    """Make a value the blend of the recipes' `known` values. Gives the constraint, whose dual is the value's price."""
    blend = total(share * each for share, each in zip(shares, known.tolist(), strict=True))
    number = len(model.constraints)
    model.require("blend_recipes", equal((value - blend) * (1 / scale), 0.0))
    return number


class RecipeBlend:
    """A `RecipeModel`. Besides the duration, it models the coordinates at the positions in `relevant`.

    `prices` are the usual ones, and `splits` are the durations across which no recipes are blended.
    """

    def __init__(
        self, recipes: Sequence[VerifiedRecipe], relevant: list[int], prices: Array, splits: Sequence[float]
    ) -> None:
        by_duration = sorted(range(len(recipes)), key=lambda number: recipes[number].outcome)
        self.recipes = [recipes[number] for number in by_duration]
        self.relevant = relevant
        self.prices = prices
        self.coordinates = recipes[0].outcome.coordinates
        self.uses: dict[Key, BlendUse] = {}
        self._outcomes = np.array([each.outcome for each in self.recipes])
        self.shortest = self.recipes[0].outcome.duration
        self.longest = self.recipes[-1].outcome.duration
        self.most_amount = float(self._outcomes[:, AMOUNT].max())
        self.scale = np.maximum(np.abs(self._outcomes).max(axis=0), 1e-12)
        self._edges = self._edges_of_parts(splits)
        self._usual = self.at_prices(prices)
        first = {place for place, number in enumerate(by_duration) if number < PARAMS.first_recipes}
        best = self._envelope(prices)
        stride = math.ceil(len(best) / PARAMS.best_recipes)
        self._always_blended = {*first, *best[::stride], best[-1]}

    def at_prices(self, prices: Array) -> OutcomeCurve:
        """For each duration, the blend that is worth most."""
        return OutcomeCurve([self.recipes[number].outcome for number in self._envelope(prices)])

    def typical(self, duration: float | None = None) -> Outcome[float]:
        if duration is None:
            return max(self._usual.points, key=lambda point: float(self.prices @ point))
        return self._usual.typical(duration)

    def add_to(self, model: LinearModel, key: Key, runs: Value, near: Outcome[float] | None = None) -> Outcome[Value]:
        if near is None:
            numbers = sorted(self._always_blended)
        else:
            numbers = self._blended_around(near.duration)
        shares = add_shares(model, key, numbers, runs, math.inf)
        _, most_runs = model.extent(runs)
        values: list[Value] = [0.0] * len(self.coordinates)
        constraints = {}
        for position in (DURATION, *self.relevant):
            scale = float(self.scale[position])
            high = 2 * scale * max(most_runs, 1.0)  # loose, so that the blend's own constraint carries the price
            low = 0.0 if position == DURATION else -high
            value = values[position] = model.variable("outcome", (*key, position), "amount", low, high)
            constraints[position] = require_blend(model, value, shares, self._outcomes[numbers, position], scale)
        self.uses[key] = BlendUse(runs, self.coordinates.outcome(values), constraints)
        return self.uses[key].outcome

    def priced(self, key: Key, solution: Solution) -> Array:
        """What the last LP to which this run was added would pay for more of each coordinate."""
        assert solution.prices is not None
        prices = self.coordinates.vector()
        for position, number in self.uses[key].constraints.items():
            prices[position] = solution.prices[number] / self.scale[position]
        return prices

    def _edges_of_parts(self, splits: Sequence[float]) -> list[float]:
        """The durations between which recipes are blended. No part is left without a recipe."""
        edges = [self.shortest]
        for split in sorted(splits):
            if edges[-1] < split < self.longest and self._between(edges[-1], split):
                edges.append(split)
        return [*edges, self.longest]

    def _envelope(self, prices: Array) -> list[int]:
        """The recipes at which the best worth, as a function of the duration, bends."""
        durations = self._outcomes[:, DURATION]
        worths = self._outcomes[:, BESIDES_DURATION] @ prices[BESIDES_DURATION]
        vertices: list[int] = []
        for since, until in pairwise(self._edges):
            part = concave_envelope(durations, worths, self._between(since, until), SAME_DURATION * self.longest)
            vertices += [number for number in part if number not in vertices]
        return vertices

    def _between(self, since: float, until: float) -> list[int]:
        durations = self._outcomes[:, DURATION]
        slack = SAME_DURATION * self.longest
        return np.flatnonzero((durations >= since - slack) & (durations <= until + slack)).tolist()

    def _blended_around(self, duration: float) -> list[int]:
        after = min(max(bisect_right(self._edges, duration), 1), len(self._edges) - 1)
        within = self._between(self._edges[after - 1], self._edges[after])
        nearest = sorted(within, key=lambda number: abs(self._outcomes[number, DURATION] - duration))
        return sorted({*nearest[: PARAMS.nearest_recipes], *self._always_blended.intersection(within)})
