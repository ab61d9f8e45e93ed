"""Column generation on a recipe table: at which prices the pricing problem may give a better recipe.

A recipe that was best at some prices shows that no other is worth more there. Together those prices limit what a
solve at new prices can gain on the table, so most solves are never made.
"""

import math
import threading
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dynsched.collocation.outcome import BESIDES_DURATION, DURATION
from dynsched.problems.arrays import Array
from dynsched.recipes.blends import RecipeBlend
from dynsched.recipes.polytope import Polytope
from dynsched.recipes.table import RecipeTable
from dynsched.recipes.verified import VerifiedRecipe


@dataclass(frozen=True)
class ColumnParams:
    high_time_price: float = 30.0
    """In multiples of a recipe's turnover over its duration.

    It asks for the shortest recipe, and the rest breaks ties.
    """
    next_refinement: float = 0.4
    """Finer controls are expected to gain this share of what the last refinement gained. A quarter is usual."""
    refuting_gain: float = 0.02
    """Of the turnover. If a later recipe beats a solve by this at its own prices, that was only a local optimum."""
    reach: float = 10.0
    """No coordinate is expected beyond this multiple of the largest value that is known at first."""
    expensive_size: int = 5000
    """Variables times states, beyond which a solve costs as much as many replays."""


PARAMS = ColumnParams()


class ColumnGeneration:
    """Besides the duration, it prices the coordinates at the positions in `relevant`. Threads may share it.

    `prices` are the usual ones, which hold until a schedule has priced the process.
    """

    def __init__(self, table: RecipeTable, relevant: list[int], prices: Array) -> None:
        self.table = table
        self.relevant = relevant
        self.prices = prices
        self.coordinates = table.coordinates
        self.splits: list[float] = []  # durations at which a blend was better than the real recipe
        self.expected_refinement = math.inf  # what finer controls may gain, judged by the last try
        self._solved_at: list[Array] = [prices]  # the prices of the solves on the present mesh
        self._worths: list[float] = []  # of the best recipe at each of those, when its cut was made
        self._possible: tuple[Polytope, Array] | None = None  # the outcomes that those leave possible, and their scale
        self._outcomes: Array = np.empty((0, len(self.coordinates)))
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        """Of the pricing problem: its variables, each counted by the process's states."""
        return self.table.variables * len(self.table.process.states)

    @property
    def has_expensive_solves(self) -> bool:
        return self.size > PARAMS.expensive_size

    @property
    def solves(self) -> int:
        """On the present mesh."""
        return len(self._solved_at)

    def blend(self) -> RecipeBlend:
        """A recipe model for one scheduling model, from the recipes so far."""
        return RecipeBlend(list(self.table.recipes), self.relevant, self.prices, list(self.splits))

    def outcomes(self) -> Array:
        """A row for each of the table's recipes, in its order."""
        if len(self._outcomes) < len(self.table.recipes):
            self._outcomes = np.array([each.outcome for each in list(self.table.recipes)])
        return self._outcomes

    def turnover(self, prices: Array) -> float:
        """The size of what a recipe earns or spends at these prices. Time counts only if nothing else has a price."""
        sizes = np.abs(prices) * np.abs(self.outcomes()).max(axis=0)
        return float(sizes[BESIDES_DURATION].max() or sizes[DURATION])

    def possible_gain(self, prices: Array) -> float:
        """By how much the best recipe at these prices may beat the table."""
        priced = [DURATION, *self.relevant]
        outcomes = self.outcomes()[:, priced]
        with self._lock:
            self._forget_local_optima()
            self._possible = self._possible or self._first_box(outcomes, priced)
            possible, scale = self._possible
            for earlier in self._solved_at[possible.cuts :]:
                self._worths.append(self._most_worth(earlier))
                possible.cut(earlier[priced] * scale, self._worths[-1])
            return max(possible.most(prices[priced] * scale) - self._most_worth(prices), 0.0)

    def _forget_local_optima(self) -> None:
        """Their cuts would rule out the better recipes that the schedule needs."""
        refuted = [
            number
            for number, (prices, worth) in enumerate(zip(self._solved_at, self._worths, strict=False))
            if self._most_worth(prices) > worth + PARAMS.refuting_gain * self.turnover(prices)
        ]
        if refuted:
            for number in reversed(refuted):
                del self._solved_at[number]
            self._possible, self._worths = None, []

    def _most_worth(self, prices: Array) -> float:
        priced = [DURATION, *self.relevant]
        return float((self.outcomes()[:, priced] @ prices[priced]).max())

    def _first_box(self, outcomes: Array, priced: list[int]) -> tuple[Polytope, Array]:
        scale = np.maximum(np.abs(outcomes).max(axis=0), 1e-12)
        low = np.full(len(scale), -PARAMS.reach)
        high = np.full(len(scale), PARAMS.reach)
        time = priced.index(DURATION)
        low[time] = self.table.shortest / scale[time]
        high[time] = self.table.longest / scale[time]
        return Polytope(low, high), scale

    def add(self, prices: Array) -> VerifiedRecipe | None:
        """Solve the pricing problem, and add its recipe. Prices that give none are not tried again."""
        found = self.table.add_best(prices)
        self._solved_at.append(prices)
        return found

    def add_with_duration(
        self, duration: float, prices: Array | None = None, amount: float = -math.inf
    ) -> VerifiedRecipe | None:
        """Add the best recipe of this duration and at least this amount, at the usual prices or at these."""
        prices = self.prices if prices is None else prices
        return self.table.add_best(prices, low={"duration": duration, "amount": amount}, high={"duration": duration})

    def refine_controls(self, prices: Array, worth: float) -> bool:
        """Go on with finer controls, if they gain more than `worth` at these prices."""
        gain = self.table.refine_controls(prices, worth=worth)
        if gain <= worth:
            self.expected_refinement = gain
            return False
        self.expected_refinement = PARAMS.next_refinement * gain
        with self._lock:
            self._solved_at = [prices]
            self._possible, self._worths = None, []
        return True

    def prices_for_shortest(self, prices: Array) -> Array:
        """These prices, with time so expensive that the best recipe is about the shortest."""
        first = self.table.recipes[0].outcome
        turnover = float(np.abs(prices * first)[BESIDES_DURATION].max())
        return _with_time_price(prices, -PARAMS.high_time_price * turnover / (first.duration or 1.0))

    def time_prices(self, prices: Array) -> list[Array]:
        """These prices with each price of time that may find a recipe between those of the table."""
        points = self.blend().at_prices(prices).points
        worths = [float(prices[BESIDES_DURATION] @ point[BESIDES_DURATION]) for point in points]
        slopes = [0.0]
        for (left, before), (right, after) in pairwise(zip(points, worths, strict=True)):
            slopes.append((after - before) / (right.duration - left.duration))
        return [_with_time_price(prices, -slope) for slope in slopes]


def _with_time_price(prices: Array, price: float) -> Array:
    changed = np.array(prices, dtype=float)
    changed[DURATION] = price
    return changed
