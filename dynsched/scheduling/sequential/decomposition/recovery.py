"""Primal recovery: verified recipes for a sequence, by column generation on the recipe tables.

With the units and the sequence fixed, an LP over blends of known recipes gives the times. It also prices each batch's
duration and amount, and at those prices the batches are small separate problems.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from dynsched.collocation.outcome import AMOUNT, BESIDES_DURATION, DURATION, Outcome
from dynsched.problems.arrays import Array
from dynsched.recipes.blends import RecipeBlend
from dynsched.recipes.column_generation import ColumnGeneration
from dynsched.scheduling.sequential.core.groups import BatchGroup, decides_amount
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.schedule import Schedule, amounts_by_order, amounts_made, with_recipes
from dynsched.scheduling.sequential.core.spare_batches import without_needless_batches
from dynsched.scheduling.sequential.core.state import SequentialState
from dynsched.scheduling.sequential.decomposition.fitting import (
    UNAFFORDABLE,
    RecipeRequest,
    covering_recipes,
    durations_of,
    fit_recipes,
)
from dynsched.scheduling.sequential.decomposition.tables import PlantTables
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Scope
from dynsched.scheduling.sequential.models.retiming import as_scheduled, retime
from dynsched.scheduling.sequential.processes.prices import own_prices, sales_price
from dynsched.solvers.background import in_parallel
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.run import Run


@dataclass(frozen=True)
class PrimalRecoveryParams:
    gap_share: float = 0.1
    """Of the gap asked for: what a schedule's recipes together may fall short of the best."""
    gain_share: float = 0.3
    """Of what a sequence's blends would gain: it may be given up to reuse recipes, as a better sequence may follow."""
    largest_gain: float = 0.1
    """A share of the turnover. A first schedule gains without limit, and counts as gaining this."""
    refinement_share: float = 0.5
    """Of the gap asked for: what finer controls must gain if all the processes gained alike."""
    unpriced_accuracy: float = 0.003
    """Of a recipe's turnover: what finer controls must gain in a process that the sequence gives no price."""
    most_rounds: int = 4
    """Of the LP and new recipes in turn, for one sequence."""
    most_columns: int = 12
    """Recipes added at the prices of one LP, before it is solved again. The tables share them equally."""


PARAMS = PrimalRecoveryParams()
BINDING = 1e-3  # of a batch's amount: a demand that is met this closely binds
NOISE = 1e-6  # in what a recipe is worth, as a share of its turnover


class TimedSequence(NamedTuple):
    """A sequence at its best by the blends. `gain` is over the best schedule, in the linear objective."""

    objective: LinearObjective
    schedule: Schedule
    requests: list[RecipeRequest]
    gain: float
    turnover: float


class PrimalRecovery:
    """Threads may share it."""

    def __init__(self, state: SequentialState, tables: PlantTables, run: Run) -> None:
        self.state = state
        self.tables = tables
        self.run = run

    def recover(self, schedule: Schedule | None) -> bool:
        """Offer the schedule's sequence with real recipes, if its blends beat the best. Tells whether it was."""
        state, before = self.state, self.state.score
        timed = None if schedule is None else self.timed(without_needless_batches(state.instance, schedule))
        if timed is None or timed.gain <= 0.5 * PARAMS.gap_share * state.gap_worth():
            return False
        with state.incumbent.working_on("fitting recipes to a schedule"):
            gain = min(timed.gain, PARAMS.largest_gain * timed.turnover)
            allowed = max(PARAMS.gap_share * state.gap_worth(), PARAMS.gain_share * gain)
            blended_score = state.score_of(timed.schedule)
            for may_shorten in (True, False):
                for recipes in fit_recipes(timed.requests, allowed, may_shorten, self.run):
                    state.offer(retime(timed.objective, with_recipes(timed.schedule, recipes), self.run, as_scheduled))
                if state.best is not None and self._gain_over_best(blended_score) <= 2 * allowed:
                    break
            is_hard = any(each.shortage_price >= UNAFFORDABLE for each in timed.requests)
            if is_hard and state.score <= before and (recipes := covering_recipes(timed.requests)):
                state.offer(retime(timed.objective, with_recipes(timed.schedule, recipes), self.run, as_scheduled))
        return state.score > before

    def improve(self, schedule: Schedule) -> None:
        """Recover the sequence, and again as long as better recipes are found for it."""
        if self.timed(schedule) is None:
            self._cover(schedule)
        self.recover(schedule)
        for _ in range(PARAMS.most_rounds):
            if self.state.closed or not self.add_columns(schedule):
                return
            self.recover(schedule)

    def _cover(self, schedule: Schedule) -> None:
        """Add the extremes that a master's schedule asks for, as no blend so far can follow its sequence."""
        asked: dict[ColumnGeneration, list[Outcome[float]]] = defaultdict(list)
        for batch in schedule:
            for task in batch.runs:
                if task.step in self.tables.of and task.step not in batch.group.own_recipe_models:
                    asked[self.tables.of[task.step]].append(task.outcome)
        for columns, outcomes in asked.items():
            if columns.coordinates.durations:
                stages = columns.coordinates.stage_durations(np.array(outcomes))
                for number in {*stages.argmin(axis=0), *stages.argmax(axis=0)}:
                    lasting = durations_of(np.array(outcomes[number]), columns.coordinates)
                    columns.table.add_best(columns.prices, lasting, lasting)
                continue
            for outcome in sorted({min(outcomes), max(outcomes), max(outcomes, key=lambda each: each.amount)}):
                if AMOUNT in columns.relevant and columns.add_with_duration(outcome.duration, amount=outcome.amount):
                    continue
                columns.add_with_duration(outcome.duration)

    def _gain_over_best(self, score: float) -> float:
        """Of a score over the best schedule's, in the linear objective."""
        return (score - self.state.score) * self.state.linear_scale()

    def timed(self, schedule: Schedule) -> TimedSequence | None:
        state, instance = self.state, self.tables.blended()
        objective = LinearObjective(instance).at(max(state.score, state.score_of(schedule)))
        timing = PrecedenceModel(instance, "timing", self.run, Scope(schedule))
        timing.model.objective = objective.linear(timing.totals)
        solution = solve_lp(timing.model, self.run)
        if solution.values is None:
            return None
        timed = timing.schedule(solution)
        made, supplied = amounts_made(instance, timed), amounts_by_order(instance, timed)
        sharing: dict[Hashable, list[RecipeRequest]] = defaultdict(list)
        for operation, placed in timing.placed.items():
            group, task = operation.batch.group, placed.joint or placed
            if isinstance(blend := instance.recipe_model(group, task.step), RecipeBlend):
                prices = blend.priced(timing.key_of(operation, task), solution)
                slopes = self._amount_slopes(operation.batch.group, made[group.product], prices[AMOUNT], blend)
                if (order := group.order_number) is not None and order in supplied and AMOUNT in blend.relevant:
                    slopes = self._slopes_for_order(
                        group, supplied[order] - instance.order_amounts[order], slopes, blend
                    )
                request = RecipeRequest(self.tables.of[task.step], [task], np.array(task.outcome), prices, *slopes)
                # No recipe yields an amount exactly. Where less will not do, retiming has to make room for more.
                may_yield_less = request.shortage_price < UNAFFORDABLE or order not in supplied
                request.caps_amount = group.has_time_per_amount and decides_amount(group, task.step) and may_yield_less
                # The last stage's recipe follows from the first's, so all the units of a chain run alike.
                owner = (group.product, request.columns) if placed.joint else task.step
                sharing[owner if instance.shares_recipe(task.step) else task].append(request)
        requests = [_merged(each) for each in sharing.values()]
        turnover = sum(len(each.tasks) * each.columns.turnover(each.prices) for each in requests)
        return TimedSequence(objective, timed, requests, self._gain_over_best(state.score_of(timed)), turnover)

    def _amount_slopes(self, group: BatchGroup, made: float, price: float, blend: RecipeBlend) -> tuple[float, float]:
        """What more of the product's amount is worth, and what less costs."""
        plant = self.state.instance.plant
        demand = plant.products[group.product].demand
        sales = sales_price(self.state.instance, group)
        if group.has_time_per_amount and AMOUNT in blend.relevant:  # the time that less amount saves earns nothing
            price = max(price, own_prices(self.state.instance, group, [AMOUNT])[AMOUNT] if sales else 0.0)
        if demand is None or AMOUNT not in blend.relevant:
            return price, price
        near = BINDING * blend.most_amount
        surplus, shortage = price, price
        if abs(made - demand.high) <= near:
            surplus, shortage = 0.0, max(sales, price)
        if abs(made - demand.low) <= near:
            surplus = min(sales, surplus)
            if plant.demand_is_hard(group.product):
                shortage = math.inf
            else:
                shortage = max(sales + (demand.penalty or 0.0), price)
        return surplus, min(shortage, UNAFFORDABLE)

    def _slopes_for_order(
        self, group: BatchGroup, excess: float, slopes: tuple[float, float], blend: RecipeBlend
    ) -> tuple[float, float]:
        """An order's amount that is only just met is like a hard demand."""
        if excess > BINDING * blend.most_amount:
            return slopes
        return min(sales_price(self.state.instance, group), slopes[0]), UNAFFORDABLE

    def add_columns(self, schedule: Schedule, accuracy: float = 0.0) -> bool:
        """Add the recipes that may gain most at the prices of this sequence. Tells whether any was worth a solve."""
        if (timed := self.timed(schedule)) is None:
            return False
        tolerance = PARAMS.gap_share * self.state.gap_worth() / max(sum(len(each.tasks) for each in timed.requests), 1)
        distinct = {(each.columns, *(f"{price:.3g}" for price in each.prices)): each for each in timed.requests}
        gains = {each: each.columns.possible_gain(each.prices) for each in distinct.values() if each.prices.any()}
        added: list[RecipeRequest] = []

        def is_worth_a_solve(request: RecipeRequest) -> bool:
            least = max(tolerance, max(accuracy / 2, NOISE) * request.columns.turnover(request.prices))
            return request.columns.possible_gain(request.prices) > least

        def add(requests: list[RecipeRequest], most: int) -> None:
            for request in islice(filter(is_worth_a_solve, requests), most):
                request.columns.add(request.prices)
                added.append(request)

        by_table: dict[ColumnGeneration, list[RecipeRequest]] = defaultdict(list)
        for request in sorted(gains, key=gains.__getitem__, reverse=True):
            by_table[request.columns].append(request)
        with self.state.incumbent.working_on("improving the recipes that the schedule uses"):
            most = math.ceil(PARAMS.most_columns / max(len(by_table), 1))
            in_parallel([partial(add, requests, most) for requests in by_table.values()], self.run)
        return bool(added)

    def refine_controls(self, schedule: Schedule, accuracy: float, everywhere: bool) -> bool:
        """Try finer controls for the processes that this sequence prices, most used first. Tells whether any stay.

        `everywhere` adds the others, at their usual prices: a better sequence may need them.
        """
        if (timed := self.timed(schedule)) is None:
            return False
        uses: dict[ColumnGeneration, list[RecipeRequest]] = defaultdict(list)
        for request in timed.requests:
            if request.prices[BESIDES_DURATION].any() or (request.prices.any() and not request.columns.relevant):
                uses[request.columns] += [request] * len(request.tasks)
        least = PARAMS.refinement_share * self.state.gap_worth() / max(sum(map(len, uses.values())), 1)
        refined: list[bool] = []

        def refine(columns: ColumnGeneration, prices: Array, worth: float) -> None:
            while columns.expected_refinement > worth:
                with self.state.incumbent.working_on(f"refining the controls of {columns.table.label}"):
                    refined.append(columns.refine_controls(prices, worth))

        jobs = []
        for columns in sorted(uses, key=lambda each: -len(uses[each])):
            typical = sorted(uses[columns], key=lambda request: request.outcome[DURATION])[len(uses[columns]) // 2]
            jobs.append(
                partial(refine, columns, typical.prices, max(least, accuracy * columns.turnover(typical.prices)))
            )
        for columns in (each for each in self.tables.users if everywhere and each not in uses):
            worth = max(accuracy, PARAMS.unpriced_accuracy) * columns.turnover(columns.prices)
            jobs.append(partial(refine, columns, columns.prices, worth))
        in_parallel(jobs, self.run)
        return any(refined)


def _merged(requests: list[RecipeRequest]) -> RecipeRequest:
    """Tasks that share a recipe ask for their mean, at their mean prices."""
    outcome, prices = np.mean([(each.outcome, each.prices) for each in requests], axis=0)
    return replace(requests[0], tasks=[each.tasks[0] for each in requests], outcome=outcome, prices=prices)
