"""A plant whose schedule is under way: the work that has started, and the rest as a place to start from."""

from dataclasses import replace
from typing import TYPE_CHECKING

from dynsched.collocation.outcome import Outcome
from dynsched.problems.changeovers import Cleaning
from dynsched.problems.errors import InputError
from dynsched.problems.flat import FlatProcess
from dynsched.problems.results import ResultData
from dynsched.problems.schedules import Batch, ChangeoverSpan, Recipe, Task
from dynsched.problems.sequential import SequentialPlant
from dynsched.problems.stages import Route, Step
from dynsched.recipes.recipe_models import OutcomeCurve
from dynsched.scheduling.common.request import Request
from dynsched.scheduling.sequential.core.begun_routes import route_after
from dynsched.scheduling.sequential.core.chains import ChainedStep, own_process, written
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.running_batches import as_it_goes_on, check_rests, with_replayed_hand_overs
from dynsched.scheduling.sequential.core.schedule import Schedule, ScheduledBatch
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.core.tasks import ScheduledChangeover, ScheduledTask
from dynsched.verification.replay import replay

if TYPE_CHECKING:
    from dynsched.recipes.rests.rest import Rest


def build_instance(
    request: Request, unlimited_units: frozenset[str] = frozenset(), rivals: tuple[str, ...] = ()
) -> tuple[Instance, Schedule]:
    """The instance, with a group for each started batch, and what still applies of the earlier schedule."""
    instance = Instance.of(request.plant, request.now, unlimited_units, rivals)
    if request.failed_processes:
        instance = instance.changed(
            groups=[each for group in instance.groups if (each := _without(group, request.failed_processes))]
        )
    if request.kept is None:
        return instance, []
    check_rests(request)
    instance.begun_cleanings = _begun_cleanings(instance, request.kept)
    is_shared = instance.plant.recipes == "shared"
    whole_routes = {group.product: group.route for group in instance.groups}
    if is_shared:
        _follow_the_first_batches(instance, request.kept)
    open_groups, schedule = list(instance.groups), []
    room = {group: group.most for group in open_groups}
    for kept in sorted(request.kept.batches, key=lambda batch: batch.tasks[0].start >= request.now):
        batch, rests = as_it_goes_on(request, kept)
        batch = with_replayed_hand_overs(batch, whole_routes.get(batch.product, []), instance.replays)
        group = _group_for(request.kept, batch, [group for group in open_groups if room[group] > 0])
        route = group.route if group else []
        if group is not None and (batch.has_past or (group.is_coupled and not is_shared)):
            processes = {stage: rest.process for stage, rest in rests.items()}
            route = route_after(whole_routes[batch.product], batch, request.now, False, processes)
            instance.add_plain_recipe_models(step for stage in route for step in stage.values())
        tasks = _read_tasks(instance, batch, route, rests)
        started = any(task.start < request.now for task in batch.tasks)
        if group is None or any(t.start < request.now and n not in tasks for n, t in enumerate(batch.tasks)):
            if started:
                cause = "has no room for it" if group is None else "routes it otherwise"
                remedy = "Keep its product, its route, and its order or batch count in the new file."
                raise InputError(f"batch {batch.id} has started, but the new plant {cause}. {remedy}", "keep")
            continue
        room[group] -= 1
        if begun := {number: task for number, task in tasks.items() if _has_begun(task, request.now)}:
            group = _set_apart(instance, group, route, batch.id, begun, rests)
        if len(tasks) == len(group.route):
            schedule.append(ScheduledBatch(group, [tasks[number] for number in range(len(tasks))]))
    instance.groups[:] = [group for group in instance.groups if group.most > 0]
    return instance, sorted(schedule, key=lambda batch: batch.tasks[0].enters)


def _begun_cleanings(instance: Instance, kept: ResultData) -> dict[str, float]:
    """Periodic ones, whose tasks have not started. One that a new closed period cuts short does not count."""
    begun: dict[str, float] = {}
    for task in (task for batch in kept.batches for task in batch.tasks if task.unit in instance.periodic_cleanings):
        if task.periodic_cleaning and (start := task.periodic_cleaning.start) < instance.now - 1e-9 <= task.start:
            end = start + instance.periodic_cleanings[task.unit].time
            if not any(closes < end - 1e-9 and start < opens - 1e-9 for closes, opens in instance.closed[task.unit]):
                begun[task.unit] = max(start, begun.get(task.unit, start))
    return begun


def _follow_the_first_batches(instance: Instance, kept: ResultData) -> None:
    """Under shared recipes, what a product's earliest batch has begun holds for all its batches, on every unit."""
    routes = {}
    for batch in sorted(kept.batches, key=lambda batch: batch.tasks[0].start):
        group = next((each for each in instance.groups if each.product == batch.product and each.is_coupled), None)
        if group is None or batch.product in routes or batch.has_past:
            continue
        route = routes[batch.product] = route_after(group.route, batch, instance.now, is_shared=True, rests={})
        instance.add_plain_recipe_models(step for stage in route for step in stage.values())
        for number, task in _read_tasks(instance, batch, route, {}).items():
            was_chained = isinstance(group.route[number][task.step.unit], ChainedStep)
            if task.recipe is not None and task.enters < instance.now - 1e-9:
                steps = route[number].values() if was_chained else [task.step]
                instance.recipe_models |= dict.fromkeys(steps, OutcomeCurve([task.outcome], task.recipe))
    instance.groups[:] = [replace(group, route=routes.get(group.product, group.route)) for group in instance.groups]


def _without(group: BatchGroup, processes: tuple[FlatProcess, ...]) -> BatchGroup | None:
    route = [
        {unit: step for unit, step in stage.items() if written(step).process not in processes} for stage in group.route
    ]
    return replace(group, route=route) if all(route) else None


def _has_begun(task: ScheduledTask, now: float) -> bool:
    return min(task.taken, task.changeover.start if task.changeover else now) < now - 1e-9


def _group_for(kept: ResultData, batch: Batch, groups: list[BatchGroup]) -> BatchGroup | None:
    """The same order if the new file still has it, though perhaps elsewhere in its list or with other dates."""
    orders = kept.problem.orders if isinstance(kept.problem, SequentialPlant) else []
    old = orders[batch.order] if batch.order is not None and batch.order < len(orders) else None

    def likeness(group: BatchGroup) -> tuple[bool, ...]:
        if old is None or group.order is None:
            return (old is group.order,)
        is_new = group.order not in orders
        in_time = group.release <= batch.tasks[0].start
        named = old.name is not None and group.order.name == old.name
        return True, named, group.order == old, in_time, is_new, group.order_number == batch.order

    return max((group for group in groups if group.product == batch.product), key=likeness, default=None)


def _set_apart(
    instance: Instance,
    group: BatchGroup,
    route: Route,
    batch_id: str,
    begun: dict[int, ScheduledTask],
    rests: "dict[int, Rest]",
) -> BatchGroup:
    own = replace(group, route=route, fewest=1, most=1, batch_id=batch_id, begun=begun, own_recipe_models={})
    own.rests = rests
    for task in filter(None, (instance.pinned(own, stage) for stage in begun if stage not in rests)):
        own.own_recipe_models[task.step] = OutcomeCurve([task.outcome], task.recipe)
        if instance.shares_recipe(task.step):
            instance.recipe_models[task.step] = own.own_recipe_models[task.step]
    group.fewest = max(group.fewest - 1, 0)
    group.most = group.most - 1
    instance.groups.insert(instance.groups.index(group), own)
    return own


def _read_tasks(instance: Instance, batch: Batch, route: Route, rests: "dict[int, Rest]") -> dict[int, ScheduledTask]:
    """The batch's tasks that the new route still has, by stage."""
    tasks: dict[int, ScheduledTask] = {}
    inbound = 0.0
    for number, (task, stage) in enumerate(zip(batch.tasks, route, strict=False)):
        step = stage.get(task.unit)
        recipe = rests[number].known if number in rests else task.recipe
        if step is None or (outcome := _outcome(instance, step, task, recipe, number in rests)) is None:
            continue
        enters = task.start - step.load - inbound
        departs = task.leaves - discharge(step)
        placed = tasks[number] = ScheduledTask(step, outcome, enters, task.start, task.end, departs)
        if written(step).process:
            placed.recipe = recipe
        if task.periodic_cleaning and task.unit in instance.periodic_cleanings:
            placed.cleaned_from = task.periodic_cleaning.start
        if task.tank:
            placed.tank = task.tank.name
        placed.changeover, placed.final_changeover = _changeover(task.changeover), _changeover(task.final_changeover)
        if number - 1 in tasks:
            before = tasks[number - 1]
            before.stored = before.step.storage == "UIS" and enters >= before.leaves - 1e-7
        inbound = step.transfer
        if isinstance(step, ChainedStep) and step.gives_amount and own_process(step).amount is None:
            placed.outcome = Outcome(outcome.duration, batch.amount, outcome.cost, outcome.impact)
    return tasks


def _outcome(
    instance: Instance, step: Step, task: Task, recipe: Recipe | None, may_fail: bool
) -> Outcome[float] | None:
    """`may_fail` is for a running task, which stays in its place even if no recipe is known for its rest."""
    if (process := written(step).process) is None:
        return instance.recipe_models[step].typical(task.end - task.start - sum(b - a for a, b in task.pauses or ()))
    if recipe is None:
        return None
    found = replay(process, recipe)
    if not (found.ok or may_fail):
        return None
    return Outcome(recipe.duration, found.amount or 0.0, found.cost or 0.0, found.impact or 0.0)


def _changeover(span: ChangeoverSpan | None) -> ScheduledChangeover | None:
    """Only the method and the times are known; the model looks the rest up."""
    if span is None:
        return None
    return ScheduledChangeover(Cleaning(span.method, span.end - span.start), span.start)
