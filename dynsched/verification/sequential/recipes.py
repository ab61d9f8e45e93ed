"""What each batch yields and costs, with every process replayed."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from dynsched.problems.flat import FlatProcess
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.schedules import Recipe
from dynsched.problems.sequential import Product
from dynsched.verification.confirmation import Replayed
from dynsched.verification.recipes import Replays, recipe_difference
from dynsched.verification.resources import LoadCurve
from dynsched.verification.sequential.visits import RoutedBatch, Visit
from dynsched.verification.tolerances import TOLERANCES, same, show


@dataclass
class ReplayedOutcome:
    """One batch's figures. They are not `known` if one of its processes could not be replayed."""

    amount: float
    cost: float
    impact: float
    known: bool = True
    replays: list[Replayed] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    received: dict[int, dict[str, float]] = field(default_factory=dict)  # by stage, what its process was handed
    loads: dict[int, Mapping[str, LoadCurve]] = field(default_factory=dict)  # by stage, those of its process


def outcome_of(visits: RoutedBatch, product: Product, replays: Replays, tick: float) -> ReplayedOutcome:
    """A process has a recipe that fits its task and holds in the replay, from the end of the one before it."""
    outcome = ReplayedOutcome(product.amount, product.cost, product.impact)
    for visit in visits:
        step, recipe = visit.step, visit.task.recipe
        outcome.cost += step.cost + (_cost_on_curve(step.curve, visit.processing) if step.curve else 0.0)
        outcome.impact += step.impact
        if recipe is not None and not same(recipe.duration, visit.processing, tick):
            text = f"{visit} is processed for {show(visit.processing)}, but its recipe lasts {show(recipe.duration)}."
            outcome.violations.append(text)
        if step.process is None:
            if recipe is not None and (recipe.controls or recipe.decisions):
                outcome.violations.append(f"{visit} has controls or decisions, but its stage has no process.")
        elif recipe is None:
            outcome.violations.append(f"{visit} has no recipe for the process {step.process_name}.")
            outcome.known = False
        else:
            if step.process.previous and outcome.known:
                recipe = _as_handed_over(outcome, visit, step.process, recipe)
            if outcome.known or not step.process.previous:
                _add_replay(outcome, visit, step.process, replays.of(step.process, recipe))
    outcome.cost += outcome.amount * sum(visit.step.cost_per_amount for visit in visits)
    return outcome


def _as_handed_over(outcome: ReplayedOutcome, visit: Visit, process: FlatProcess, recipe: Recipe) -> Recipe:
    """The recipe with the values at which the replay of the process before it has ended."""
    received = {}
    for name in (each.removeprefix(PREVIOUS) for each in process.previous):
        value, size = outcome.replays[-1].handed_over.get(name, (math.nan, 0.0))
        stated = recipe.previous.get(name, value)
        if not math.isfinite(value):
            outcome.violations.append(f"{visit} needs {PREVIOUS}{name}, which has no finite value.")
            outcome.known = False
            return recipe
        if abs(stated - value) > TOLERANCES.final * size:
            text = (
                f"{visit} counts on {PREVIOUS}{name} = {show(stated)}, but the process before it ends at {show(value)}."
            )
            outcome.violations.append(text)
        received[name] = value
    outcome.received[visit.stage] = received
    return recipe.model_copy(update={"previous": received})


def _add_replay(outcome: ReplayedOutcome, visit: Visit, process: FlatProcess, replayed: Replayed) -> None:
    outcome.violations += (f"{visit}: {violation}." for violation in replayed.violations)
    if any(getattr(process, k) is not None and getattr(replayed, k) is None for k in ("amount", "cost", "impact")):
        outcome.known = False
    if len(replayed.loads) < len(process.loads):
        outcome.known = False
    outcome.loads[visit.stage] = replayed.loads
    if process.amount is not None:
        outcome.amount = replayed.amount or 0.0
    outcome.cost += replayed.cost or 0.0
    outcome.impact += replayed.impact or 0.0
    if replayed.note:
        replayed = replayed._replace(note=f"{replayed.note} The recipe is that of {visit}.")
    outcome.replays.append(replayed._replace(excused=tuple(f"{visit}: {text}" for text in replayed.excused)))


def _cost_on_curve(curve: Sequence[tuple[float, float]], time: float) -> float:
    after = bisect_left(curve, time, key=lambda point: point[0])
    if after in (0, len(curve)):
        return curve[min(after, len(curve) - 1)][1]
    time_before, cost_before = curve[after - 1]
    time_after, cost_after = curve[after]
    return cost_before + (cost_after - cost_before) * (time - time_before) / (time_after - time_before)


def check_shared_recipes(routed: Sequence[RoutedBatch], tick: float) -> Iterator[str]:
    """All tasks of one product's stage on one unit run alike, where that stage has a process or a curve.

    A batch that was replanned after its start has recipes of its own.
    """
    firsts: dict[tuple[str, int, str], Visit] = {}
    for visits in (each for each in routed if not each[0].batch.has_past):
        for visit in visits:
            if visit.step.process is not None or visit.step.curve is not None:
                first = firsts.setdefault((visit.batch.product, visit.stage, visit.task.unit), visit)
                if difference := _difference(visit, first, tick):
                    yield f"Recipes are shared, but {visit} differs from {first.batch.id} in {difference}."


def _difference(one: Visit, other: Visit, tick: float) -> str | None:
    if not same(one.processing, other.processing, tick):
        return f"its duration: {show(one.processing)} against {show(other.processing)}"
    return recipe_difference(one.task.recipe, other.task.recipe)
