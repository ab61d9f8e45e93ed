"""The batches that have begun, finished as early as the new plant allows, so that a search can plan around them."""

from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import RecipeModel
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, tasks_of
from dynsched.scheduling.sequential.models.precedence.model import PrecedenceModel
from dynsched.scheduling.sequential.models.precedence.operations import Operation, Scope
from dynsched.scheduling.sequential.models.retiming import as_scheduled
from dynsched.solvers.milp.highs import solve_milp
from dynsched.solvers.milp.model import Effort, total
from dynsched.solvers.run import Run

EFFORT = Effort(gap=1e-4, work=1.0)


def finish_begun_batches(
    instance: Instance, earlier: Schedule, run: Run, keeps_recipes: bool = True
) -> Schedule | None:
    """These batches alone, with the recipes that `earlier` gave them or the instance's. None if no way is found."""
    groups = [group for group in instance.groups if group.begun]
    if not groups:
        return []
    # The demand and the orders' amounts are for the other batches to meet.
    products = {name: each.model_copy(update={"demand": None}) for name, each in instance.plant.products.items()}
    plant = instance.plant.model_copy(update={"products": products})
    alone = instance.changed(groups=groups, plant=plant, order_amounts={}, batch_ranges={})
    scheduled = [batch for batch in earlier if batch.group.begun]
    waiting = {task for task in tasks_of(scheduled) if task.enters >= instance.now}
    part = PrecedenceModel(
        alone,
        "general-precedence",
        run,
        Scope(scheduled, free=waiting, recipe_models=_earlier_recipe if keeps_recipes else None),
    )
    part.model.objective = total(instance.now - operation.leaves for operation in part.build.operations)
    solution = solve_milp(part.model, run, EFFORT)
    return None if solution.values is None else part.schedule(solution)


def _earlier_recipe(operation: Operation, step: Step) -> RecipeModel | None:
    if operation.was is not None and operation.was.step is step:
        return as_scheduled(operation, step)
    return None
