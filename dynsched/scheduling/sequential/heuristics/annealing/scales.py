"""The sizes of time and worth in a plant, so that no setting of the search depends on the user's units."""

import math
from typing import Any

import numpy as np

from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.heuristics.annealing.kernel import records
from dynsched.scheduling.sequential.heuristics.annealing.kernel.loop import CURRENT

FEW_ORDERS = 30  # a delay may well reach all of so many
THIN_MARGIN = 0.1  # of a batch's sales: the least that a batch is taken to earn
LATENESS = 6.0  # lateness is rugged, as an order waits for its last batch, so it needs a hotter search


def batch_time(instance: Instance) -> float:
    """The mean time between batches, were each product's slowest stage to run without a pause."""
    cycles = []
    for group in {group.product: group for group in instance.groups}.values():
        stays = [
            [
                step.setup + step.load + instance.recipe_model(group, step).shortest + discharge(step)
                for step in stage.values()
            ]
            for stage in group.route
        ]
        cycles.append(max(sum(stage) / len(stage) ** 2 for stage in stays))
    return float(np.mean(cycles)) or 1.0


def batch_worth(arrays: Any) -> float:
    """What one batch means to the objective, near the current schedule."""
    plant, score = arrays.plant[0], arrays.scores[CURRENT]
    if plant.objective == records.MAKESPAN:
        return float(plant.batch_time)
    # A delay reaches several orders, but seldom all of them.
    lateness = float(plant.batch_time * np.linalg.norm(arrays.groups.weight) * LATENESS)
    if plant.objective in (records.TARDINESS, records.EARLINESS):
        lateness = min(lateness, _share_of_lateness(arrays))
        return lateness or float(plant.batch_time * LATENESS)
    count = max(int(arrays.search[0].count), 1)
    value = _batch_value(arrays, count)
    if lateness:  # with every batch and its yield settled, the margin is no part of what the search can change
        is_settled = (arrays.groups.most == arrays.groups.fewest).all() and not arrays.steps.gives_amount.any()
        value = max(lateness, _dearest(arrays)) if is_settled else max(value, lateness / LATENESS)
    if plant.objective == records.VALUE:
        return value
    if plant.objective == records.VALUE_PER_TIME:
        return value / float(max(score.makespan, plant.batch_time))
    return value / float(count * arrays.products.batch_amount.mean())


def _share_of_lateness(arrays: Any) -> float:
    """Where most of many orders have time to spare, a delay reaches far fewer of them."""
    weights = arrays.groups.weight[arrays.groups.weight > 0]
    if len(weights) <= FEW_ORDERS:
        return math.inf
    one_order = arrays.plant[0].batch_time * np.sqrt(np.mean(weights**2)) * LATENESS
    return float(max(-arrays.scores[CURRENT].objective / math.sqrt(len(weights)), one_order))


def saving_by_waiting(arrays: Any) -> float:
    """About the most that one task saves by waiting for a better price, as a share of a batch's margin."""
    saving = 0.0
    for number, resource in enumerate(arrays.resources):
        needs = arrays.needs[arrays.needs.resource == number]
        if resource.prices > 1 and len(needs):
            prices = arrays.levels.value[resource.first_price : resource.first_price + resource.prices]
            drawn = np.where(needs.cells > 0, needs.drawn, needs.amount * arrays.plant[0].batch_time)
            saving += float(np.ptp(prices) * np.abs(drawn).max())
    return saving / _batch_value(arrays, max(int(arrays.search[0].count), 1))


def _dearest(arrays: Any) -> float:
    """Of the steps and the changeovers."""
    return max(float(np.abs(each.expense).max()) for each in (arrays.steps, arrays.cleanings))


def _batch_value(arrays: Any, count: int) -> float:
    """The mean margin of a batch. Where nothing is sold, its mean expense."""
    products = arrays.products
    sales = float(np.mean(products.price * products.batch_amount))
    usual = arrays.sums[products.first_level + products.usual_level]
    expense = float(usual.expense.sum() + arrays.sums[-1].expense) / count
    listed = max(float(np.abs(arrays.groups.expense).max()), _dearest(arrays))
    expense += float(arrays.resources.peak_price @ arrays.resources.current_peak) / count
    return max(abs(sales - expense), THIN_MARGIN * sales) or listed or 1.0
