"""Real recipes for the blends that a timing LP asks for, with as few solves as a given loss allows."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from dynsched.collocation.outcome import AMOUNT, DURATION, EXPENSES, Coordinates
from dynsched.problems.arrays import Array
from dynsched.recipes.blends import SAME_DURATION
from dynsched.recipes.column_generation import ColumnGeneration
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.solvers.background import in_parallel
from dynsched.solvers.run import Run

UNAFFORDABLE = 1e30  # the price of missing a hard demand; infinity times no shortage would not be a number
# A share of the turnover. A recipe that falls short of a blend by less may owe that to its mesh or its margins.
LEAST_SHORTFALL = 2e-3


@dataclass(eq=False)
class RecipeRequest:
    """What the LP asks of the recipe that these tasks run, and what it pays for more of each outcome."""

    columns: ColumnGeneration
    tasks: list[ScheduledTask]
    outcome: Array
    prices: Array
    # Where a demand or a cap binds, more than the amount asked for is worth less than the price, and less costs more.
    surplus_price: float
    shortage_price: float
    caps_amount: bool = False  # another stage's time follows the amount, so more of it would not fit

    def losses(self, outcomes: Array, may_shorten: bool) -> Array:
        """Of running each of these recipes in place of the blend, if time that is saved is worth nothing."""
        coordinates = self.columns.coordinates
        spare = coordinates.stage_durations(self.outcome) - coordinates.stage_durations(outcomes)
        slack = SAME_DURATION * self.outcome[DURATION]
        fits = ((spare >= -slack) & (may_shorten | (spare <= slack))).all(axis=1)
        extra = outcomes[:, AMOUNT] - self.outcome[AMOUNT]
        extra = np.where(np.abs(extra) < 1e-9 * abs(self.outcome[AMOUNT]), 0.0, extra)
        gains = extra * np.where(extra >= 0, self.surplus_price, self.shortage_price)
        gains += (outcomes - self.outcome)[:, EXPENSES] @ self._without_time()[EXPENSES]
        if self.caps_amount:
            fits &= extra <= 0
        return np.where(fits, -gains * len(self.tasks), math.inf)

    def _without_time(self) -> Array:
        return np.where(
            self.columns.coordinates.mask([DURATION, *self.columns.coordinates.durations]), 0.0, self.prices
        )

    def _solve_coupled(self) -> None:
        """Where the amount is capped and the recipe has no other way to yield less, it takes less time."""
        columns, amount = self.columns, float(self.outcome[AMOUNT])
        lasting = durations_of(self.outcome, columns.coordinates)
        prices, low, high = self._without_time(), dict(lasting), dict(lasting)
        prices[AMOUNT] = self.surplus_price
        if self.caps_amount:
            high["amount"] = amount
            prices[AMOUNT] = min(self.shortage_price, columns.prices[AMOUNT]) or 1.0
        elif self.surplus_price < self.shortage_price:
            low["amount"] = amount
        if not prices.any():
            prices = columns.prices
        if columns.table.add_best(prices, low, high) is not None:
            return
        if self.caps_amount:
            earlier = {name: time for name, time in lasting.items() if name != "duration"}
            columns.table.add_best(prices, earlier, high)
        elif low != lasting:
            columns.table.add_best(columns.prices, lasting, lasting)

    def adapt(self) -> None:
        self.columns.table.add_adapted(float(self.outcome[DURATION]), self.prices)

    def solve(self) -> None:
        """Add a recipe of just this duration to the table. Where it cannot match the blend, split the blends there."""
        columns = self.columns
        duration = float(self.outcome[DURATION])
        if self.caps_amount or columns.coordinates.durations:
            self._solve_coupled()
        else:
            self._solve_alone(duration)
        shortfall = self.losses(columns.outcomes(), may_shorten=self.caps_amount).min() / len(self.tasks)
        if shortfall > LEAST_SHORTFALL * columns.turnover(self.prices) and not columns.coordinates.durations:
            columns.splits.append(duration)

    def _solve_alone(self, duration: float) -> None:
        columns = self.columns
        amount_binds = self.surplus_price < self.shortage_price
        has_expenses = self.prices[EXPENSES].any()
        prices, found = self.prices.copy(), None
        prices[DURATION], prices[AMOUNT] = 0.0, self.surplus_price
        if amount_binds and has_expenses:
            found = columns.add_with_duration(duration, prices, float(self.outcome[AMOUNT]))
        if found is None:
            prices[AMOUNT] = 1.0 if amount_binds and not has_expenses else self.prices[AMOUNT]
            columns.add_with_duration(duration, prices if prices.any() else None)


def durations_of(outcome: Array, coordinates: Coordinates) -> dict[str, float]:
    """The whole one and those of a joint process's stages, by name."""
    return {coordinates.names[position]: float(outcome[position]) for position in (DURATION, *coordinates.durations)}


def fit_recipes(
    requests: list[RecipeRequest], allowed: float, may_shorten: bool, run: Run
) -> Iterator[dict[ScheduledTask, VerifiedRecipe]]:
    """Ever better recipes for the tasks, until together they lose no more than `allowed`. The first need no solve.

    With `may_shorten`, a task may run a shorter recipe than it asks for, so that one solve serves many tasks.
    """
    for request in sorted(requests, key=lambda each: each.outcome[DURATION]):
        if request.columns.has_expensive_solves and _nearest(request, may_shorten)[1] > allowed / len(requests):
            request.adapt()
    tables: dict[ColumnGeneration, list[RecipeRequest]] = defaultdict(list)
    for request in requests:
        tables[request.columns].append(request)
    chosen = {request: _nearest(request, may_shorten) for request in requests}
    solved: set[RecipeRequest] = set()
    # What each request would lose by another's blend, which stands for the recipe that a solve would give.
    losses_by_others = {}
    for columns, group in tables.items():
        outcomes = np.array([each.outcome for each in group])
        losses_by_others[columns] = np.array([each.losses(outcomes, may_shorten) for each in group])
    for turn in count():
        savings: dict[RecipeRequest, float] = {}
        for columns, group in tables.items():
            losses = np.array([0.0 if each in solved else min(chosen[each][1], UNAFFORDABLE) for each in group])
            saved = np.maximum(losses[:, None] - losses_by_others[columns], 0.0).sum(axis=0)
            savings |= {each: saving for each, saving in zip(group, saved, strict=True) if each not in solved}
        is_done = sum(chosen[each][1] for each in savings) <= allowed or max(savings.values()) <= 0
        # Each schedule costs an LP and a verdict, so one is given after 0, 1, 2, 4 and so on turns.
        if (is_done or turn.bit_count() <= 1) and all(found for found, _ in chosen.values()):
            yield {task: found for each, (found, _) in chosen.items() for task in each.tasks if found}
        if is_done:
            return
        best_of_table: dict[ColumnGeneration, RecipeRequest] = {}
        for request in sorted(savings, key=savings.__getitem__, reverse=True):
            best_of_table.setdefault(request.columns, request)
        solving = [each for each in best_of_table.values() if savings[each] > 0][: run.threads]
        in_parallel([each.solve for each in solving], run)
        solved.update(solving)
        chosen |= {each: _nearest(each, may_shorten) for request in solving for each in tables[request.columns]}
        if any(chosen[request][0] is None for request in solving):
            return


def covering_recipes(requests: list[RecipeRequest]) -> dict[ScheduledTask, VerifiedRecipe]:
    """For each blend, the known recipe that yields as much with the least further time. Empty if one has none.

    Where a process is not convex, a blend promises more than any recipe of its duration yields. A hard amount then
    needs longer ones, and retiming makes room for them.
    """
    recipes: dict[ScheduledTask, VerifiedRecipe] = {}
    for request in requests:
        outcomes, coordinates = request.columns.outcomes(), request.columns.coordinates
        longer = coordinates.stage_durations(outcomes) - coordinates.stage_durations(request.outcome)
        further = np.maximum(longer, 0.0).sum(axis=1)
        if request.shortage_price >= UNAFFORDABLE:
            further[outcomes[:, AMOUNT] < request.outcome[AMOUNT] * (1 - 1e-9)] = math.inf
        best = int(np.lexsort((request.losses(outcomes, may_shorten=True), further))[0])
        if math.isinf(further[best]):
            return {}
        recipes |= dict.fromkeys(request.tasks, request.columns.table.recipes[best])
    return recipes


def _nearest(request: RecipeRequest, may_shorten: bool) -> tuple[VerifiedRecipe | None, float]:
    """The table's recipe that fits the time and loses least, with that loss. Of equals, the longest."""
    outcomes = request.columns.outcomes()
    losses = request.losses(outcomes, may_shorten)
    best = int(np.lexsort((-outcomes[:, DURATION], losses))[0])
    loss = float(losses[best])
    if not math.isfinite(loss):
        return None, loss
    return request.columns.table.recipes[best], loss
