"""Recipe models for the heuristics, which choose each stage's duration by itself.

Where stages hand over, or follow the amount, that cannot be exact. The heuristics then only propose sequences, and the
LPs of primal recovery time those with the stages coupled.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dynsched.collocation.outcome import AMOUNT, COST, DURATION, IMPACT, Outcome
from dynsched.problems.arrays import Array
from dynsched.problems.stages import Step
from dynsched.recipes.envelope import concave_envelope
from dynsched.recipes.recipe_models import OutcomeCurve, RecipeModel
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.steps import gives_amount


class Reference(NamedTuple):
    """The outcome at which the plant as a whole would run a process, its prices there, and all that it could do."""

    outcome: Outcome[float]
    prices: Array
    runs: float
    known: Array  # a row for each recipe


def separable(instance: Instance, references: Mapping[Step, Reference], is_flexible: bool) -> Instance:
    """Each chained step lasts as in its reference, or if it `is_flexible`, has a curve of what other durations gain."""
    models: dict[Step, RecipeModel] = {}
    for group in (each for each in instance.groups if each.is_coupled):
        open_paths = [path for path in group.paths if path.joint in references and instance.is_open(group, path)]
        for path in sorted(open_paths, key=lambda path: references[path.joint].runs):  # the most used comes last
            for place, steps in enumerate(path.steps):
                curve = _curve(instance, references[path.joint], place, is_flexible)
                models |= dict.fromkeys(steps, curve)
        if group.has_time_per_amount:
            own = {step: references[step] for step in group.steps() if step in references and gives_amount(step)}
            if not is_flexible:
                blends = (step for step in own if not isinstance(instance.recipe_models[step], OutcomeCurve))
                models |= {step: OutcomeCurve([own[step].outcome]) for step in blends}
            amount = _usual_amount(instance, group, models, own)
            for step in (step for step in group.steps() if step.time_per_amount):
                models[step] = OutcomeCurve([Outcome(step.for_amount(amount).shortest, 0.0, 0.0, 0.0)])
    return instance.with_recipe_models(models)


def _usual_amount(
    instance: Instance, group: BatchGroup, models: Mapping[Step, RecipeModel], references: Mapping[Step, Reference]
) -> float:
    giving = [stage for stage in group.route if any(map(gives_amount, stage.values()))][-1]
    amounts = []
    for step in giving.values():
        if not gives_amount(step):
            amounts.append(instance.plant.products[group.product].amount)
        elif step in references and step not in group.own_recipe_models:
            amounts.append(references[step].outcome.amount)
        else:
            model = group.own_recipe_models.get(step) or models.get(step) or instance.recipe_models[step]
            amounts.append(model.typical().amount)
    return max(amounts)


class _CurveAround(OutcomeCurve):
    """Its typical outcome is that of the reference, and not the shortest."""

    def __init__(self, points: list[Outcome[float]], duration: float) -> None:
        super().__init__(points)
        self._usual = super().typical(duration)

    def typical(self, duration: float | None = None) -> Outcome[float]:
        return self._usual if duration is None else super().typical(duration)


def _curve(instance: Instance, reference: Reference, place: int, is_flexible: bool) -> OutcomeCurve:
    """The last stage yields and costs all. What another stage's duration gains is a negative cost of that stage."""
    coordinates, outcome, prices = reference.outcome.coordinates, reference.outcome, reference.prices
    durations = outcome.stage_durations()
    is_last = place == len(durations) - 1
    fixed = Outcome(durations[place], *(outcome[each] if is_last else 0.0 for each in (AMOUNT, COST, IMPACT)))
    if not is_flexible or "profit" not in instance.measures or not prices[[AMOUNT, COST]].any():
        return OutcomeCurve([fixed])
    known = coordinates.stage_durations(reference.known)
    time_prices = prices[DURATION] + np.append(prices[coordinates.durations], 0.0)
    time_prices[place] = 0.0
    for_other_stages = (known - durations) @ time_prices
    gains = (reference.known - outcome)[:, [AMOUNT, COST]] @ prices[[AMOUNT, COST]] + for_other_stages
    vertices = concave_envelope(known[:, place], gains, np.argsort(known[:, place]).tolist(), 1e-6 * outcome.duration)
    points = []
    for number in vertices:
        row, duration = reference.known[number], float(known[number, place])
        if is_last:
            points.append(Outcome(duration, row[AMOUNT], row[COST] - for_other_stages[number], row[IMPACT]))
        else:
            points.append(Outcome(duration, 0.0, -float(gains[number]), 0.0))
    return _CurveAround(points, durations[place])
