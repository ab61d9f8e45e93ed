"""Exact times for a schedule whose decisions are taken: one linear programme."""

from collections.abc import Callable

from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import OutcomeCurve, RecipeModel
from dynsched.scheduling.sequential.core.chains import written
from dynsched.scheduling.sequential.core.objectives import LinearObjective
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Operation, Scope
from dynsched.solvers.milp.highs import solve_lp
from dynsched.solvers.milp.model import Expr, Solution
from dynsched.solvers.run import Run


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
    """The best times and durations for the schedule's units and sequence, with everything as early as that allows."""
    timing = PrecedenceModel(objective.instance, "timing", run, Scope(schedule, recipe_models=recipe_models))
    model = timing.model
    linear = objective.linear(timing.totals)
    # Where nothing has a choice of duration, the earliest times are the best under every objective but earliness.
    has_choice = any(variable.family not in _CLOCKS for variable in model.variables if variable.kind == "time")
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


_CLOCKS = ("enters", "departs", "changeover_start", "makespan", "late")


def _pull(family: str, key: tuple[object, ...]) -> float:
    """Everything is early, but a changeover waits for its task, so that replanning finds little of it begun."""
    if family == "changeover_start" and len(key) > 2:
        return 1e-3
    return -1.0 if family in _CLOCKS else 0.0
