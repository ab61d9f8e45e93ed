"""The batches whose processes are running at the time of replanning, and whose rest is optimised anew."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from dynsched.problems.errors import InputError
from dynsched.problems.hand_overs import links_of
from dynsched.problems.parser import PREVIOUS
from dynsched.problems.schedules import Batch, Past, Recipe, Task
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.stages import Route
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.begun_routes import entered_stages
from dynsched.scheduling.sequential.core.chains import written
from dynsched.scheduling.sequential.core.flat_prices import with_flat_prices_as_costs
from dynsched.solvers.run import Run
from dynsched.verification.recipes import Replays

if TYPE_CHECKING:
    from dynsched.recipes.rests.rest import Rest


def with_rests(request: Request, run: Run) -> Request:
    """A method that can optimise them calls this before it builds its instance."""
    from dynsched.recipes.rests.params import PARAMS
    from dynsched.recipes.rests.rest import Rest

    running = list(_running_tasks(request))
    if not running:
        return request
    plant, rests = request.plant, {}
    if profiled := plant.profiled_resources():
        text = f"the rest of a running batch cannot be optimised while a process has a load on {min(profiled)}."
        remedy = "Move uses from the process to its stage, as a constant load, or replan without measurements."
        raise InputError(f"{text} {remedy}", "measured")
    conceding = run.part(PARAMS.time_share * run.remaining)
    for number, (batch, stage) in enumerate(running):
        route = _route_of(batch, plant)
        task = with_replayed_hand_overs(batch, route, Replays()).tasks[stage]
        process = route[stage][task.unit].process
        assert process is not None
        assert task.recipe is not None
        part = conceding.part(conceding.remaining / (len(running) - number))
        rests[batch.id, stage] = Rest.of(process, task.recipe, part)
    return replace(request, rests=rests)


def with_conceded_stages(request: Request, run: Run) -> Request:
    """A stage that has not begun gets a rest too, if its limits cannot be kept after what it is known to take over."""
    from dynsched.recipes.rests.params import PARAMS
    from dynsched.recipes.rests.rest import Rest

    rests, conceding = dict(request.rests), run.part(PARAMS.time_share * run.remaining)
    for kept in (each for each in request.kept.batches if each.has_past) if request.kept else ():
        route = _route_of(kept, request.plant)
        batch, running = as_it_goes_on(request, kept)
        entered = entered_stages(batch, route, request.now)
        stage = next((taking for giving, taking in links_of(route) if giving < entered <= taking), None)
        if stage is None or running:
            continue
        task = with_replayed_hand_overs(batch, route, Replays()).tasks[stage]
        own = route[stage].get(task.unit)
        if own is None or own.process is None or task.recipe is None:
            continue
        planned = task.recipe.model_copy(update={"past": Past(until=0.0)})
        processes = {step.process for step in route[stage].values() if step.process}
        if not all(name.removeprefix(PREVIOUS) in planned.previous for each in processes for name in each.previous):
            continue
        by_process = {each: Rest.of(each, planned, conceding) for each in processes}
        if all(each.past.allowances for each in by_process.values()):
            rests[batch.id, stage] = by_process[own.process]
    return replace(request, rests=rests)


def _route_of(batch: Batch, plant: SequentialPlant) -> Route:
    if batch.product not in plant.products:
        return []
    return with_flat_prices_as_costs(plant.route(batch.product), plant, plant.profiled_resources())


def check_rests(request: Request) -> None:
    if not request.rests and any(_running_tasks(request)):
        raise InputError('this method cannot optimise the rest of a running batch. Use "decomposition".', "method")


def _running_tasks(request: Request) -> Iterator[tuple[Batch, int]]:
    for batch in request.kept.batches if request.kept is not None and request.reopens else ():
        yield from ((batch, stage) for stage, task in enumerate(batch.tasks) if task.recipe and task.recipe.is_open)


def as_it_goes_on(request: Request, batch: Batch) -> tuple[Batch, dict[int, "Rest"]]:
    """The batch with the known recipe of each rest, and by stage, those rests that the method may still change."""
    tasks, rests = list(batch.tasks), {}
    for stage, task in enumerate(batch.tasks):
        if (rest := request.rests.get((batch.id, stage))) is None:
            continue
        end = task.start + rest.known.duration
        times = {"end": end, "leaves": task.leaves + end - task.end}
        tasks[stage] = _with_recipe(task.model_copy(update=times), rest.whole(rest.known))
        if rest.process not in request.failed_processes:
            rests[stage] = rest
    return batch.model_copy(update={"tasks": tasks}), rests


def with_replayed_hand_overs(batch: Batch, route: Route, replays: Replays) -> Batch:
    """Measurements and new parameters change what a process hands over, and each scenario has values of its own."""
    tasks, before = list(batch.tasks), None
    for number, (task, stage) in enumerate(zip(batch.tasks, route, strict=False)):
        process = written(stage[task.unit]).process if task.unit in stage else None
        if process is None or task.recipe is None:
            continue
        recipe = task.recipe
        if process.previous and before is not None:
            given = replays.for_a_method(*before).handed_over
            names = (name.removeprefix(PREVIOUS) for name in process.previous)
            recipe = recipe.model_copy(update={"previous": {name: given[name][0] for name in names if name in given}})
            tasks[number] = _with_recipe(task, recipe)
        before = process, recipe
    return batch.model_copy(update={"tasks": tasks})


def _with_recipe(task: Task, recipe: Recipe) -> Task:
    return task.model_copy(update={"recipe": recipe})
