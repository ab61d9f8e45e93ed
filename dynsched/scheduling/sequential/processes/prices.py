"""What a recipe's duration, amount, cost and impact are worth to its product, before a schedule has priced them."""

import math

from dynsched.collocation.outcome import AMOUNT, COST, DURATION, EXPENSES, IMPACT, STANDARD, Coordinates, coordinates_of
from dynsched.problems.arrays import Array
from dynsched.problems.stages import Step
from dynsched.recipes.blends import RecipeBlend
from dynsched.scheduling.sequential.core.groups import BatchGroup, decides_amount
from dynsched.scheduling.sequential.core.instance import Instance

# Multiples of the amount's price. A cap on sales lowers what more is worth, and a demand raises it.
BELOW_THE_PRICE = (1e-3, 0.4, 0.7)
ABOVE_THE_PRICE = (1.4, 2.2, 4.0, 1e3)


def sales_price(instance: Instance, group: BatchGroup) -> float:
    """The product's price, if the objective counts sales."""
    if "profit" in instance.measures:
        return instance.plant.products[group.product].price
    return 0.0


def relevant_coordinates(instance: Instance, group: BatchGroup, step: Step) -> list[int]:
    """The positions in a recipe's outcome, besides the duration, on which an objective or the demand depends."""
    assert step.process is not None
    product = instance.plant.products[group.product]
    measures = instance.watched
    amount_counts = "amount" in measures or product.demand or ("profit" in measures and product.price)
    amount_counts = amount_counts or instance.needs_amount(group.product)
    amount_counts = amount_counts or any(each.follows_amount for each in group.steps())
    wanted = {
        AMOUNT: decides_amount(group, step) and amount_counts,
        COST: step.process.cost is not None and "profit" in measures,
        IMPACT: step.process.impact is not None and "impact" in measures,
    }
    return [*(position for position, matters in wanted.items() if matters), *coordinates_of(step.process).durations]


def own_prices(
    instance: Instance, group: BatchGroup, relevant: list[int], coordinates: Coordinates = STANDARD
) -> Array:
    """Where the objective pays for nothing in a recipe, they ask for the most amount, or else the least time."""
    money = float("profit" in instance.measures)
    impact = float("impact" in instance.measures)
    by_amount = sum(min(step.cost_per_amount for step in stage.values()) for stage in group.route)
    worth = max(sales_price(instance, group) - money * by_amount, 0.0)
    prices = coordinates.vector({"amount": worth, "cost": -money, "impact": -impact})
    prices *= coordinates.mask(relevant)
    if prices.any():
        return prices
    if AMOUNT in relevant:
        return coordinates.only(AMOUNT)
    return coordinates.only(DURATION, -1.0)


def price_levels(instance: Instance, group: BatchGroup) -> list[float]:
    """The multiples of the amount's price that a schedule may put on it, where recipes trade amount for expense."""
    recipe_models = [instance.recipe_models.get(step) for step in group.steps()]
    if not any(
        isinstance(recipe_model, RecipeBlend) and AMOUNT in recipe_model.relevant and len(recipe_model.relevant) > 1
        for recipe_model in recipe_models
    ):
        return [1.0]
    demand = instance.plant.products[group.product].demand
    unpriced = sales_price(instance, group) == 0
    lower = BELOW_THE_PRICE if unpriced or (demand and demand.high < math.inf) else ()
    higher = ABOVE_THE_PRICE if unpriced or (demand and demand.low > 0) or instance.needs_amount(group.product) else ()
    return [*lower, 1.0, *higher]


def prices_at_level(prices: Array, blend: RecipeBlend, level: float) -> Array:
    """With the amount's price multiplied. An amount with no price is priced at its expense in the fullest recipe."""
    prices = prices.copy()
    if AMOUNT in blend.relevant and prices[AMOUNT] == 0:
        fullest = max((each.outcome for each in blend.recipes), key=lambda outcome: outcome.amount)
        prices[AMOUNT] = abs(float(prices[EXPENSES] @ fullest[EXPENSES])) / (abs(fullest.amount) or 1.0) or 1.0
    prices[AMOUNT] *= level
    return prices
