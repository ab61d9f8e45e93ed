"""Exact times for a schedule whose decisions are taken: one linear programme."""

from collections.abc import Callable
from dataclasses import replace

from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import OutcomeCurve, RecipeModel
from dynsched.scheduling.sequential.core.chains import written
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.schedule import Schedule, totals_of
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Operation, Scope
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Expr, Solution
from dynsched.solvers.run import Run

MOST_PASSES = 12  # over the steps of a price


def as_scheduled(operation: Operation, step: Step) -> RecipeModel | None:
    """A task that runs a process keeps the recipe that it has."""
    was = operation.was
    if was is not None and written(step).process is not None:
        return OutcomeCurve([was.outcome], was.recipe)
    return None


def retime(
    objective: LinearObjective,
    schedule: Schedule,
    run: Run,
    recipe_models: Callable[[Operation, Step], RecipeModel | None] | None = None,
) -> Schedule | None:
    """The best times and durations for the schedule's units and sequence, with everything as early as that allows.

    Under a tariff one LP is exact only within the steps of the price that the times lie in. So the times that reach a
    change of price go on beyond it, to one side and then to the other, for as long as that gains.
    """
    instance, scope = objective.instance, Scope(schedule, recipe_models=recipe_models)
    best = _retimed(objective, scope, run)
    if best is None or not instance.timing_follows_prices:
        return best
    score, failures = objective.score(totals_of(instance, best)), 0
    for _ in range(MOST_PASSES):
        scope = replace(scope, start=best, lean=-scope.lean)
        if (moved := _retimed(objective, scope, run)) is None:
            break
        gain = objective.score(totals_of(instance, moved)) - score
        if gain > 1e-9 * abs(score):
            best, score, failures = moved, score + gain, 0
        elif (failures := failures + 1) == 2:
            break
    return best


def _retimed(objective: LinearObjective, scope: Scope, run: Run) -> Schedule | None:
    timing = PrecedenceModel(objective.instance, "timing", run, scope)
    model = timing.model
    linear = objective.linear(timing.totals)
    # Without a bill or a choice of duration, the earliest times are the best under every objective but earliness.
    has_choice = any(variable.family not in _CLOCKS for variable in model.variables if variable.kind == "time")
    has_choice |= objective.instance.pays_bills
    best = Solution()
    if has_choice:
        model.objective = linear
        best = solve_lp(model, run)
        if best.values is None:
            return None
        model.require("stay_optimal", linear >= best.objective)
    model.objective = Expr({index: _pull(each.family, each.key) for index, each in enumerate(model.variables)})
    tidy = solve_lp(model, run)
    found = best if tidy.values is None else tidy
    return None if found.values is None else timing.schedule(found)


_CLOCKS = ("enters", "departs", "changeover_start", "cleaning_start", "order_complete", "makespan", "late")


def _pull(family: str, key: tuple[object, ...]) -> float:
    """Everything is early, but a changeover waits for its task, so that replanning finds little of it begun."""
    if family == "changeover_start" and len(key) > 2:
        return 1e-3
    return -1.0 if family in _CLOCKS else 0.0
