"""A first guess at shared recipes over a long horizon: one duration for each, and every batch full.

The model then needs none of the rules that tie batches together, and is far smaller.
"""

import random
from collections import defaultdict
from collections.abc import Mapping, Sequence

from dynsched.problems.network_tasks import Mode
from dynsched.scheduling.network.grid.slots import Grid, Option, Slot

Recipes = dict[Mode, Option]


def favourites(grid: Grid, batches: Mapping[Slot, float]) -> Recipes:
    """For each shared recipe, the duration that these batches, or parts of batches, use most. Else the shortest."""
    used: dict[Option, float] = defaultdict(float)
    for slot, count in batches.items():
        used[slot.option] += count
    ranked = sorted(grid.options, key=lambda option: (round(used[option], 6), -option.steps))
    return {option.mode: option for option in ranked if grid.network.shares_recipe(option.mode)}


def varied(grid: Grid, recipes: Recipes, chance: random.Random) -> Recipes:
    """The same recipes, or with one of them a step shorter or longer."""
    others = [o for o in grid.options if o.mode in recipes and abs(o.steps - recipes[o.mode].steps) == 1]
    return recipes | {each.mode: each for each in chance.sample(others, min(len(others), chance.randint(0, 1)))}


class FullBatches:
    def __init__(self, grid: Grid, recipes: Recipes) -> None:
        self._origin = {Option(o.mode, o.steps, o.curve[-1:], o.piece): o for o in recipes.values()}
        others = [option for option in grid.options if option.mode not in recipes]
        self.grid = Grid(grid.network, grid.step, [*others, *self._origin])

    def original(self, plan: Sequence[Slot]) -> list[Slot]:
        """The same slots on the grid from which this one was cut."""
        return [Slot(self._origin.get(slot.option, slot.option), slot.start) for slot in plan]
