"""What each step yields and costs over its durations, at a few prices of the product's amount."""

from typing import NamedTuple

import numpy as np

from dynsched.collocation.outcome import AMOUNT, BESIDES_DURATION, COST, IMPACT, Outcome
from dynsched.problems.stages import Step
from dynsched.recipes.blends import RecipeBlend
from dynsched.recipes.recipe_models import OutcomeCurve, RecipeChoice
from dynsched.scheduling.sequential.core.groups import BatchGroup, decides_amount
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.heuristics.annealing.kernel.records import CURVE_POINTS
from dynsched.scheduling.sequential.processes.prices import own_prices, prices_at_level


class StepCurve(NamedTuple):
    """`yields` has the amount and the expense by point and price level, or is None if both are always zero."""

    shortest: float
    longest: float
    useful: float
    amount: float  # at the useful duration
    yields: np.ndarray | None


def expense_of(instance: Instance, paid: object) -> float:
    """The cost or the impact of a product, step, changeover or outcome: whichever the objective charges for."""
    for measure, key in (("profit", "cost"), ("impact", "impact")):
        if measure in instance.measures:
            return float(getattr(paid, key))
    return 0.0


def step_curve(instance: Instance, group: BatchGroup, step: Step, levels: list[float]) -> StepCurve:
    recipe_model = instance.recipe_model(group, step)
    if isinstance(recipe_model, RecipeChoice):
        listed = [(each.outcome.amount, expense_of(instance, each.outcome)) for each in recipe_model.recipes]
        return StepCurve(0.0, 1.0, 1.0, recipe_model.typical().amount, np.array([*listed, listed[-1]])[:, None])
    levels = levels if decides_amount(group, step) else [1.0]
    if isinstance(recipe_model, RecipeBlend):
        curves = [recipe_model.at_prices(prices_at_level(recipe_model.prices, recipe_model, level)) for level in levels]
        prices = prices_at_level(recipe_model.prices, recipe_model, 1.0)
    else:
        assert isinstance(recipe_model, OutcomeCurve)
        curves = [recipe_model] * len(levels)
        prices = own_prices(instance, group, [AMOUNT, COST, IMPACT])
    usual = curves[levels.index(1.0)].points
    useful = max(reversed(usual), key=lambda point: float(prices[BESIDES_DURATION] @ point[BESIDES_DURATION]))
    yields = None
    if decides_amount(group, step) or any(expense_of(instance, point) for point in usual):
        durations = np.linspace(
            recipe_model.shortest,
            recipe_model.longest,
            CURVE_POINTS if recipe_model.longest > recipe_model.shortest else 2,
        )
        yields = np.stack([_sampled(instance, curve.points, durations) for curve in curves], axis=1)
    return StepCurve(recipe_model.shortest, recipe_model.longest, useful.duration, useful.amount, yields)


def _sampled(instance: Instance, points: list[Outcome[float]], durations: np.ndarray) -> np.ndarray:
    known = [point.duration for point in points]
    amounts = np.interp(durations, known, [point.amount for point in points])
    expenses = np.interp(durations, known, [expense_of(instance, point) for point in points])
    return np.column_stack([amounts, expenses])
