"""The processes of an earlier result that have begun by the time of replanning."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from dynsched.problems.control import ControlProblem
from dynsched.problems.flat import FlatProcess
from dynsched.problems.processes import Process
from dynsched.problems.results import ResultData
from dynsched.problems.schedules import Batch, Recipe
from dynsched.problems.sequential import SequentialPlant
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.begun_routes import entered_stages


@dataclass(frozen=True, eq=False)
class StartedTask:
    """Its batch has entered the unit. That of a control problem has no names."""

    process: Process  # with its stage's parameters
    flat: FlatProcess
    recipe: Recipe
    start: float
    elapsed: float  # from its start to the time of replanning, within its duration
    batch: str = ""
    product: str = ""
    stage: int = 0
    unit: str = ""
    process_name: str = ""

    @property
    def is_over(self) -> bool:
        return self.elapsed >= self.recipe.duration

    def __str__(self) -> str:
        return f"{self.batch} on {self.unit}" if self.batch else "the batch"


def started_tasks(request: Request) -> list[StartedTask]:
    """Those of one batch are in the order of its route."""
    kept, problem = request.kept, request.problem
    assert kept is not None
    if isinstance(problem, ControlProblem):
        assert kept.recipe is not None
        return [StartedTask(problem.process, problem.flat(), kept.recipe, 0.0, min(request.now, kept.recipe.duration))]
    return [task for batch in kept.batches for task in _of_batch(batch, request.plant, request.now)]


def _of_batch(batch: Batch, plant: SequentialPlant, now: float) -> Iterator[StartedTask]:
    """As far as the plant still routes it so. The method says what is wrong with any other."""
    if batch.product not in plant.products:
        return
    stages, route = plant.products[batch.product].stages, plant.route(batch.product)
    for number, task in enumerate(batch.tasks[: entered_stages(batch, route, now)]):
        step = route[number][task.unit]
        if step.process is not None and step.process_name is not None and task.recipe is not None:
            parameters = stages[number].on(task.unit).parameters or {}
            process = plant.processes[step.process_name].with_parameters(parameters)
            elapsed = min(max(now - task.start, 0.0), task.recipe.duration)
            names = batch.id, batch.product, number, task.unit, step.process_name
            yield StartedTask(process, step.process, task.recipe, task.start, elapsed, *names)


def with_recipes_of(kept: ResultData, recipes: Mapping[StartedTask, Recipe]) -> ResultData:
    """The earlier result, in which these tasks have these recipes. No other has a past."""
    if kept.recipe is not None:
        (recipe,) = recipes.values()
        return kept.model_copy(update={"recipe": recipe})
    by_place = {(task.batch, task.stage): recipe for task, recipe in recipes.items()}
    batches = []
    for batch in kept.batches:
        tasks = [
            task.model_copy(update={"recipe": by_place.get((batch.id, stage)) or _without_past(task.recipe)})
            for stage, task in enumerate(batch.tasks)
        ]
        batches.append(batch.model_copy(update={"tasks": tasks}))
    return kept.model_copy(update={"batches": batches})


def _without_past(recipe: Recipe | None) -> Recipe | None:
    return recipe.model_copy(update={"past": None}) if recipe and recipe.past else recipe
