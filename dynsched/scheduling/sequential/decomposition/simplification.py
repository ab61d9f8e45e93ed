"""The last step of the decomposition: recipes with fewer moves, at a loss that the gap asked for allows."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from dynsched.collocation.outcome import AMOUNT
from dynsched.collocation.simplification import count_moves
from dynsched.problems.schedules import Recipe
from dynsched.recipes.column_generation import ColumnGeneration
from dynsched.recipes.verified import VerifiedRecipe
from dynsched.scheduling.sequential.core.schedule import amounts_by_order, amounts_made, with_recipes
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.core.tasks import ScheduledTask
from dynsched.scheduling.sequential.decomposition.tables import PlantTables
from dynsched.scheduling.sequential.models.retiming import as_scheduled, retime
from dynsched.scheduling.sequential.processes.prices import sales_price
from dynsched.solvers.background import in_parallel
from dynsched.solvers.run import Run, StoppedError


@dataclass(frozen=True)
class ScheduleSimplificationParams:
    gap_share: float = 0.1
    """Of the gap asked for: what may be lost. A gap that has been closed stays closed."""
    spare_time_share: float = 0.3
    """Of the time for simplifying: the most that goes on finding batches with time for a plainer recipe."""


PARAMS = ScheduleSimplificationParams()
ROUNDING = 1e-9  # of a score


def simplify_recipes(state: SequentialState, tables: PlantTables, run: Run) -> None:
    if state.best is None or not tables.of:
        return
    least = state.score - max(state.incumbent.allowed_loss(PARAMS.gap_share), 0.0)
    with state.incumbent.working_on("simplifying the recipes"):
        _use_spare_time(state, tables, run.part(PARAMS.spare_time_share * run.remaining))
        _remove_moves(state, tables, least, run)


def _use_spare_time(state: SequentialState, tables: PlantTables, run: Run) -> None:
    """Where only a recipe's duration counts, the first and plainest one does for each batch that has time for it."""
    best = state.best or []
    score = state.score
    instance = state.instance
    groups: dict[object, list[ScheduledTask]] = defaultdict(list)
    for batch in best:
        for task in batch.tasks:
            columns = tables.of.get(task.step) if task.step not in batch.group.own_recipe_models else None
            if columns and not columns.relevant and _moves(task.recipe) > _moves(columns.table.recipes[0].recipe):
                groups[task.step if instance.shares_recipe(task.step) else task].append(task)
    plainer: dict[ScheduledTask, VerifiedRecipe] = {}
    kept = None
    with suppress(StoppedError):
        for tasks in sorted(groups.values(), key=lambda tasks: -_moves(tasks[0].recipe)):
            trial = plainer | dict.fromkeys(tasks, tables.of[tasks[0].step].table.recipes[0])
            schedule = retime(state.objective(), with_recipes(best, trial), run, as_scheduled)
            if schedule is not None and state.score_of(schedule) >= score - ROUNDING * max(abs(score), 1.0):
                plainer, kept = trial, schedule
    if kept is not None:
        state.settle_for(kept, state.score_of(kept))


def _moves(recipe: Recipe | None) -> int:
    return 0 if recipe is None else count_moves(recipe)


def _remove_moves(state: SequentialState, tables: PlantTables, least_score: float, run: Run) -> None:
    """No process's time changes. Recipes that many batches run go first, in case time runs out."""
    best = state.best or []
    instance = state.instance
    loss = max(state.score - least_score, 0.0)
    made = amounts_made(instance, best)
    users: dict[tuple[ColumnGeneration, str, int], list[ScheduledTask]] = defaultdict(list)
    needed: dict[ScheduledTask, float] = defaultdict(float)  # the share of its amount that its order cannot spare
    supplied = amounts_by_order(instance, best)
    for batch in best:
        if (order := batch.group.order_number) is not None and supplied.get(order):
            needed |= dict.fromkeys(batch.runs, instance.order_amounts[order] / supplied[order])
        for task in batch.runs:
            if task.step in tables.of and task.step not in batch.group.own_recipe_models:
                users[tables.of[task.step], batch.group.product, id(task.recipe)].append(task)
    groups = {batch.group.product: batch.group for batch in best}
    per_run = 0.9 * loss * state.linear_scale() / max(sum(map(len, users.values())), 1)
    simpler: dict[ScheduledTask, VerifiedRecipe] = {}

    def simplify(columns: ColumnGeneration, product: str, tasks: list[ScheduledTask], by_solving: bool) -> None:
        found = VerifiedRecipe(tasks[0].outcome, tasks[0].recipe)
        prices = columns.prices.copy()
        demand = instance.plant.products[product].demand
        least = -math.inf
        if AMOUNT in columns.relevant and instance.plant.objective == "relative-impact":
            prices[AMOUNT] = -state.score
        elif sales_price(instance, groups[product]):
            if AMOUNT in columns.relevant:
                prices[AMOUNT] = sales_price(instance, groups[product])
            else:
                prices[AMOUNT] = 0.0
        share = max(
            demand.low / made[product] if demand and made[product] > 0 else 0.0, *map(needed.__getitem__, tasks)
        )
        if share > 0 and AMOUNT in columns.relevant:
            least = found.outcome.amount * min(share, 1.0)
        simplified = columns.table.simplified if by_solving else columns.table.levelled
        plainer = simplified(found, prices, per_run, least)
        if _moves(plainer.recipe) < _moves(simpler.get(tasks[0], found).recipe):
            simpler.update(dict.fromkeys(tasks, plainer))

    ranked = sorted(users.items(), key=lambda each: -len(each[1]))
    with suppress(StoppedError):
        for by_solving in (False, True):
            jobs = [partial(simplify, columns, product, tasks, by_solving) for (columns, product, _), tasks in ranked]
            in_parallel(jobs, run)
    schedule = with_recipes(best, simpler) if simpler else None
    if schedule is not None and any(batch.group.has_time_per_amount for batch in best):
        with suppress(StoppedError):
            schedule = retime(state.objective(), schedule, run, as_scheduled)
    if schedule is not None:
        state.settle_for(schedule, min(least_score, state.score))
